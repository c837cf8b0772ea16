"""Finds for each household a surveyed one like it, or else for each member a surveyed person."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.city.days.columns import CARS, Columns
from epispace.city.days.days import PUPIL, ROLES, SCHOOL, WORK, WORKER
from epispace.city.days.likeness import Trait, compare
from epispace.city.days.people import ADULT, People, of_households, stated_roles
from epispace.errors import counted, listing
from epispace.readers.table import Remarks
from epispace.readers.travel.diaries import Survey

ENOUGH = 5  # donors must remain for an attribute to count, lest a few days be copied to all


class Match(NamedTuple):
    diary: Ints  # of each resident; -1 for none
    as_household: Bools
    remarks: Remarks


def match(town: People, survey: Survey, random: np.random.Generator) -> Match:
    donors, remarks = _describe(survey, random)
    likeness = compare(town, donors)
    notes = []
    make_up = Trait("numbers of workers, pupils and others", _make_up(town), _make_up(donors))
    traits = [make_up, *likeness.of_households]
    donor, depth = _draw(traits, survey.household_weight, random)
    notes += _agreement("household", "households", traits, depth)
    diary = _paired(town, donors, donor)
    as_household = diary >= 0

    rest = np.flatnonzero(~as_household)
    traits = [Trait("role", town.role, donors.role), *likeness.of_people]
    traits = [trait._replace(wanted=trait.wanted[rest]) for trait in traits]
    diary[rest], depth = _draw(traits, survey.weight, random)
    notes += _agreement("other person", "other people", traits, depth)
    if likeness.unlike:
        notes.append(
            f"The census and the survey both have {listing(likeness.unlike)}, but with other "
            "values or too many, so that was not matched."
        )
    return Match(diary, as_household, remarks.joined(Remarks((" ".join(notes),) * bool(notes))))


def _describe(survey: Survey, random: np.random.Generator) -> tuple[People, Remarks]:
    household = survey.household
    attributes = pl.DataFrame(
        {"id": household, **survey.attributes.to_dict()}
    )  # never without rows
    columns = Columns(attributes, "the surveyed people")
    age = np.nan_to_num(columns.ages(random), nan=-1).astype(np.int8)
    works = columns.works()
    studies = columns.studies()

    def goes_to(purpose: int) -> Bools:
        diaries = survey.trips.diary[survey.trips.purpose == purpose]
        return np.bincount(diaries, minlength=len(age)) > 0

    is_child = (age >= 0) & (age < ADULT)
    role = stated_roles(age, works, studies)
    is_open = np.isnan(studies) & (role != WORKER)
    role[is_open & goes_to(SCHOOL) & ((age < 0) | (age >= 2))] = PUPIL
    at_school = (role == PUPIL) & (is_child | (studies == 1))
    role[np.isnan(works) & goes_to(WORK) & ~at_school] = WORKER
    first = np.flatnonzero(np.diff(household, prepend=-1))
    cars = of_households(columns.count(CARS, "cars"), household, len(first))
    donors = People(
        household,
        age,
        role,
        np.nan_to_num(cars, nan=-1).astype(np.int8),
        attributes,
        attributes[first],
    )
    others, pupils, workers = np.bincount(role, minlength=len(ROLES))
    note = (
        f"The survey has {counted(workers, 'worker')}, {counted(pupils, 'pupil')} and "
        f"{counted(others, 'other')}. Where no column tells, a trip to work makes a worker, and a "
        "trip to school or an age of 2 to 17 a pupil."
    )
    return donors, columns.remarks.joined(Remarks((note,)))


def _make_up(people: People) -> Ints:
    """A household's numbers in each role, as one number."""
    each = (2**17) ** np.arange(len(ROLES))
    return np.bincount(people.household, each[people.role]).astype(np.int64)


def _draw(traits: list[Trait], weight: Floats, random: np.random.Generator) -> tuple[Ints, Ints]:
    """A donor for each, or -1; and in how many of the traits, from the first, they had to agree."""
    size = len(traits[0].wanted)
    chosen = np.full(size, -1, np.int32)
    depth = np.zeros(size, np.int8)
    who = np.arange(size)
    donors = np.flatnonzero(weight > 0)
    group = np.zeros(size, np.int64)
    donor_group = np.zeros(len(donors), np.int64)
    luck = random.random(size)
    for level, trait in enumerate(traits):
        is_known = trait.offered[donors] >= 0
        donors = donors[is_known]
        if not len(donors) or not len(who):
            break
        span = int(max(trait.wanted.max(), trait.offered.max())) + 2
        keys, donor_group, sizes = np.unique(
            donor_group[is_known] * span + trait.offered[donors],
            return_inverse=True,
            return_counts=True,
        )
        key = group * span + trait.wanted[who]
        group = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
        goes_on = (keys[group] == key) & (sizes[group] >= (ENOUGH if level else 1))
        who, group = who[goes_on], group[goes_on]
        # Group g shares out the stretch from g to g + 1 by weight. A closer match replaces this.
        order = np.argsort(donor_group, kind="stable")
        shares = weight[donors] / np.bincount(donor_group, weight[donors])[donor_group]
        place = np.searchsorted(np.cumsum(shares[order]), group + luck[who], "right")
        ends = np.cumsum(sizes)
        chosen[who] = donors[order[np.clip(place, (ends - sizes)[group], ends[group] - 1)]]
        depth[who] = level + 1
    return chosen, depth


def _paired(town: People, donors: People, donor: Ints) -> Ints:
    """Within a role, the youngest takes the day of the youngest."""

    def lined_up(people: People) -> tuple[Ints, Ints]:
        key = people.household.astype(np.int64) * 1024 + people.role.astype(np.int16) * 256
        sizes = np.bincount(people.household)
        return np.argsort(key + people.age + 1, kind="stable"), np.cumsum(sizes) - sizes

    order, first = lined_up(town)
    donor_order, donor_first = lined_up(donors)
    places = np.flatnonzero(donor[town.household] >= 0)
    household = town.household[places]
    diary = np.full(len(order), -1, np.int32)
    diary[order[places]] = donor_order[donor_first[donor[household]] + places - first[household]]
    return diary


def _agreement(one: str, many: str, traits: list[Trait], depth: Ints) -> list[str]:
    counts = [int((depth > level).sum()) for level in range(len(traits))]
    if not counts[0]:
        return []
    closer = [f"{n:,} also in {trait.name}" for n, trait in zip(counts, traits, strict=True)][1:]
    return [
        f"{counted(counts[0], one, many)} matched in {traits[0].name}"
        + f"; of those, {listing(closer)}" * bool(closer)
        + "."
    ]
