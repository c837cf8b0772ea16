"""Gives every resident a day: that of a surveyed person like them, or a made-up one."""

from typing import Any

import numpy as np

from epispace._arrays import Bools, Ints
from epispace.city.days.days import CAR, ROLES, USUAL_PURPOSES, WORKER, Days, Trips
from epispace.city.days.made_up import draw_riders, make_up_trips
from epispace.city.days.matching import Match, match
from epispace.city.days.people import ADULT, People, describe_residents, give_cars
from epispace.city.population.residents import Residents
from epispace.city.settings import Settings
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.table import NO_REMARKS, Remarks
from epispace.readers.times import DAY
from epispace.readers.travel import diary_words
from epispace.readers.travel.diaries import Survey, read_diaries

_STREAM = 0xDA75  # so that one seed for all stages does not repeat the residents' draws
_FEW_DIARIES = 200
_MANY_MADE_UP = 0.1  # as a share of the residents


def make_days(
    residents: Residents, diaries: Any, diary_people: Any, settings: Settings, seed: int
) -> Days:
    """The keys of `Days.counts` are "household", "person" and "made_up"."""
    if diaries is None and diary_people is not None:
        raise EpispaceError(
            "`diary_people` lists the people of a travel survey, but its trips are not given. "
            "Give `diaries` too, or leave it out."
        )
    survey = None if diaries is None else read_diaries(diaries, diary_people)
    random = np.random.default_rng([seed, _STREAM])
    people, remarks = describe_residents(residents, settings, random)
    size = len(people.age)
    found = Match(np.full(size, -1, np.int32), np.zeros(size, bool), NO_REMARKS)
    drives = np.zeros(size, bool)
    if survey:
        found = match(people, survey, random)
        remarks = remarks.joined(survey.remarks, found.remarks)
        drives = _drivers(survey, found.diary)

    rest = np.flatnonzero(found.diary < 0)
    rides = draw_riders(people.role[rest], settings, random)
    claim = 2 * drives.astype(np.int8)
    claim[rest] = (people.role[rest] == WORKER) & ~rides
    has_car = give_cars(people, claim, random)
    trips, left_out = make_up_trips(
        people.age[rest], people.role[rest], has_car[rest], rides, settings, random
    )
    if survey:
        trips = _with_surveyed(trips, rest, survey, found.diary)
    _move(trips, people.household, settings, random)

    together = int(found.as_household.sum())
    counts = {"household": together, "person": size - together - len(rest), "made_up": len(rest)}
    if survey:
        carless = int((drives & ~has_car & (people.age >= ADULT)).sum())
        remarks = remarks.joined(_of_survey(survey, counts, people, rest, carless))
    if len(rest):
        remarks = remarks.joined(_of_made_up(left_out, size))
    purposes = survey.purposes if survey else USUAL_PURPOSES
    return Days(people.age, people.role, has_car, trips, purposes, counts, remarks)


def _drivers(survey: Survey, diary: Ints) -> Bools:
    drives = np.zeros(len(survey.household) + 1, bool)  # the last stands for no diary
    drives[survey.trips.diary[survey.trips.mode == diary_words.CAR]] = True
    return drives[diary]


def _with_surveyed(made_up: Trips, rest: Ints, survey: Survey, diary: Ints) -> Trips:
    """Everybody's trips. The made-up days of ``rest`` are put after the survey's, as diaries."""
    reported = survey.trips
    surveyed = len(survey.household)
    lengths = np.concatenate(
        [
            np.bincount(reported.diary, minlength=surveyed),
            np.bincount(made_up.person, minlength=len(rest)),
        ]
    )
    source = diary.copy()
    source[rest] = surveyed + np.arange(len(rest))
    count = lengths[source]
    offset = (np.cumsum(lengths) - lengths)[source] - (np.cumsum(count) - count)
    rows = np.repeat(offset.astype(np.int32), count)
    rows += np.arange(len(rows), dtype=np.int32)
    mode = np.where(reported.mode == diary_words.PASSENGER, np.int8(CAR), reported.mode)
    columns = zip(
        (reported.purpose, mode, reported.departure, reported.stay), made_up[1:], strict=True
    )
    return Trips(
        np.repeat(np.arange(len(diary), dtype=np.int32), count),
        *(np.concatenate(parts)[rows] for parts in columns),
    )


def _move(trips: Trips, household: Ints, settings: Settings, random: np.random.Generator) -> None:
    """One draw for each household, among those that keep its first departures within the day."""
    if not len(trips.person):
        return
    most = round(60 * settings["jitter"])
    first = np.flatnonzero(np.diff(trips.person, prepend=np.int32(-1)))
    of_first = household[trips.person[first]]
    low = np.full(household[-1] + 1, -most, np.int32)
    high = -low
    np.maximum.at(low, of_first, -trips.departure[first])
    np.minimum.at(high, of_first, DAY - 1 - trips.departure[first])
    shift = random.integers(low, high, endpoint=True, dtype=np.int32)
    trips.departure[:] += shift[household][trips.person]


def _of_survey(
    survey: Survey, counts: dict[str, int], people: People, rest: Ints, carless: int
) -> Remarks:
    note = (
        f"{counted(counts['household'], 'person', 'people')} took the days of a surveyed household "
        f"like theirs, {counts['person']:,} the day of a surveyed person like them, and "
        f"{counts['made_up']:,} a made-up day."
    )
    if carless:
        note += f" {counted(carless, 'adult')} took a day with driving, but had no car."
    notices = []
    if len(rest) > _MANY_MADE_UP * len(people.age):
        lacking = dict(zip(ROLES, ("people without a job", "pupils", "workers"), strict=True))
        names = [lacking[ROLES[role]] for role in np.unique(people.role[rest])]
        notices.append(
            f"{len(rest) / len(people.age):.0%} of the residents have a made-up day, because the "
            f"survey has no {listing(names, 'or')}. Add their diaries, and list those who stayed "
            "at home in `diary_people`."
        )
    if (usable := int((survey.weight > 0).sum())) < min(_FEW_DIARIES, len(people.age)):
        notices.append(
            f"The survey has only {counted(usable, 'diary', 'diaries')}, so many residents share "
            "each day, and their departures bunch. Use a larger survey, or increase `plan.jitter`."
        )
    return Remarks((note,), tuple(notices))


def _of_made_up(left_out: int, size: int) -> Remarks:
    note = (
        "In a made-up day, pupils reach school at about 08:15, and most workers their work between "
        "07:00 and 10:00. Errands are at shops, on the way or as outings from home, and those "
        "without a job have the most."
    )
    if not left_out:
        return Remarks((note,))
    late = f"Left out {counted(left_out, 'errand')} that would have ended after midnight."
    if left_out < 0.1 * size:
        return Remarks((f"{note} {late}",))
    return Remarks((note,), (f"{late} Decrease `plan.errands` or `plan.errand_minutes`.",))
