"""Each resident's age and role, and who has a household's cars."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Array, Bools, Floats, Ints
from epispace.city.days.columns import CARS, WORKERS, Columns
from epispace.city.days.days import NO_JOB, PUPIL, WORKER
from epispace.city.population.residents import Residents
from epispace.city.settings import Settings
from epispace.errors import counted
from epispace.readers.table import Remarks

ADULT = 18


class People(NamedTuple):
    """Residents, or those who were surveyed. They are listed by household."""

    household: Ints
    age: Ints  # -1 where a survey does not tell
    role: Ints
    cars: Ints  # of each household; likewise
    own: pl.DataFrame  # the columns of each person
    shared: pl.DataFrame  # and of each household


def describe_residents(
    residents: Residents, settings: Settings, random: np.random.Generator
) -> tuple[People, Remarks]:
    household = residents.people["household"].to_numpy().astype(np.int32)
    own = Columns(residents.people, "the residents")
    shared = Columns(residents.households, "their households")
    notes: list[str] = []
    works = own.works()
    studies = own.studies()
    age = _ages(own.ages(random), household, works, studies, random, notes)
    role = stated_roles(age, works, studies)
    if np.isnan(works).all():
        _give_jobs(role, age, household, shared.count(WORKERS, "workers"), settings, random, notes)
    elif blank := int((np.isnan(works) & (age >= ADULT)).sum()):
        notes.append(f"Where that is blank, as for {counted(blank, 'adult')}, there is no job.")
    notes.append("Pupils are those aged 2 to 17, unless a column says otherwise.")
    cars = shared.count(CARS, "cars")
    if np.isnan(cars).all():  # a sample in one table has them on each person's row
        cars = of_households(own.count(CARS, "their household's cars"), household, len(cars))
    adults = np.bincount(household[age >= ADULT], minlength=len(cars))
    if (is_open := np.isnan(cars) & (adults > 0)).any():
        cars[is_open] = random.binomial(adults[is_open], settings["car_owners"])
        notes.append(f"Cars are drawn by `car_owners` in {counted(is_open.sum(), 'household')}.")
    notes.append("A household's cars go to its adults, one each, and first to those who drive.")
    people = People(
        household,
        age,
        role,
        np.nan_to_num(cars).astype(np.int8),
        residents.people.drop("id", "household"),
        residents.households.drop("id"),
    )
    return people, own.remarks.joined(shared.remarks, Remarks((" ".join(notes),)))


def stated_roles(age: Ints, works: Floats, studies: Floats) -> Ints:
    """One who both works and studies is a pupil until 18, and then a worker."""
    is_pupil = np.where(np.isnan(studies), (age >= 2) & (age < ADULT), studies == 1)
    is_worker = (works == 1) & ~((studies == 1) & (age >= 0) & (age < ADULT))
    return np.select([is_worker, is_pupil], [WORKER, PUPIL], NO_JOB).astype(np.int8)


def of_households(values: Floats, household: Ints, households: int) -> Floats:
    found = np.full(households, np.nan, np.float32)
    np.fmax.at(found, household, values)
    return found


def give_cars(people: People, claim: Ints, random: np.random.Generator) -> Bools:
    """Adults with a higher ``claim`` come first."""
    is_adult = people.age >= ADULT
    rank = ranks(people.household, np.where(is_adult, claim.max() - claim, claim.max() + 1), random)
    return is_adult & (rank < people.cars[people.household])


def ranks(household: Ints, key: Array, random: np.random.Generator) -> Ints:
    """Each one's place in their household by a key from 0 to 255, with ties settled by lot."""
    packed = household.astype(np.int64) << 28 | key.astype(np.int64) << 20
    packed |= random.integers(0, 2**20, len(packed))
    found = np.empty(len(packed), np.int32)
    found[np.argsort(packed, kind="stable")] = _places(household)
    return found


def _places(household: Ints) -> Ints:
    sizes = np.bincount(household)
    return np.arange(len(household)) - (np.cumsum(sizes) - sizes)[household]


def _ages(
    age: Floats,
    household: Ints,
    works: Floats,
    studies: Floats,
    random: np.random.Generator,
    notes: list[str],
) -> Ints:
    if len(who := np.flatnonzero(np.isnan(age))):
        place = _places(household)[who]
        kinds = [works[who] == 1, (studies[who] == 1) & (place > 0), place < 2]
        low = np.select(kinds, [ADULT, 5, ADULT], 0)
        age[who] = random.integers(low, np.select(kinds, [65, ADULT, 80], ADULT))
        notes.append(
            f"No age is given for {counted(len(who), 'person', 'people')}, so it is drawn: 18 to "
            "64 for a worker, 5 to 17 for a pupil, 18 to 79 for the first two in a household, and "
            "under 18 for the rest."
        )
    return age.astype(np.int8)


def _give_jobs(
    role: Ints,
    age: Ints,
    household: Ints,
    workers: Floats,
    settings: Settings,
    random: np.random.Generator,
    notes: list[str],
) -> None:
    is_likely = (role == NO_JOB) & (age >= ADULT) & (age < 65)
    wanted = workers[household]
    if not np.isnan(workers).all():
        # After those of working age come the old, and pupils rank with those of 74.
        order = np.select([is_likely, age >= 65, age >= 15], [0, age.astype(int) - 64, 10], 255)
        is_chosen = (ranks(household, order, random) < wanted) & (age >= 15)
        role[is_chosen] = WORKER
        notes.append("A household's jobs go first to those aged 18 to 64, and to nobody under 15.")
        if short := int(np.nansum(workers, dtype=float) - is_chosen.sum()):
            notes.append(f"That leaves {counted(short, 'job')} with nobody to do them.")
    if len(who := np.flatnonzero(is_likely & np.isnan(wanted))):
        role[who[random.random(len(who)) < settings["employed"]]] = WORKER
        notes.append(f"Jobs are drawn by `employed` for {counted(len(who), 'adult')}.")
