"""From the day as it was lived to visits, which fit into one day that repeats."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints, sorted_order
from epispace.city.journeys.timing import Outcome, Plans
from epispace.readers.times import DAY


class Stays(NamedTuple):
    person: Ints
    place: Ints
    start: Ints
    end: Ints


def stays_of(plans: Plans, outcome: Outcome, home: Ints, first_vehicle: int) -> tuple[Stays, int]:
    """By person and time; and how many people were still out a whole day after they first left.

    Run k of the timetable is the place ``first_vehicle + k``. What happens after midnight is put at
    the start of the day.
    """
    person, rides = plans.trips.person, outcome.rides
    is_first = np.diff(person, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    day_ends = np.full(len(home), DAY, np.int32)
    day_ends[person[is_first]] += outcome.departure[is_first]
    at_home = np.flatnonzero(np.bincount(person, minlength=len(home)) == 0)
    leaves = np.where(is_last, day_ends[person], np.roll(outcome.departure, -1))
    parts: tuple[tuple[Ints, ...], ...] = (
        (person, plans.destination, outcome.arrival, leaves),
        (person[rides.trip], first_vehicle + rides.run, rides.start, rides.end),
        (at_home, home[at_home], 0 * at_home, day_ends[at_home]),
    )
    who, place, start, end = (
        np.concatenate(column, dtype=np.int32, casting="unsafe")
        for column in zip(*parts, strict=True)
    )
    end = np.minimum(end, day_ends[who]) - start // DAY * DAY
    start %= DAY
    late = np.flatnonzero(end > DAY)
    pieces = Stays(
        np.r_[who, who[late]],
        np.r_[place, place[late]],
        np.r_[start, 0 * start[late]],
        np.r_[np.minimum(end, DAY), end[late] - DAY],
    )
    order = sorted_order(pieces.person, pieces.start)
    order = order[(pieces.start < pieces.end)[order]]
    overrun = int((outcome.arrival > day_ends[person])[is_last].sum())
    return _joined(Stays._make(column[order] for column in pieces)), overrun


def _joined(stays: Stays) -> Stays:
    """Two activities in a row may be at one place."""
    goes_on = (np.diff(stays.person) == 0) & (np.diff(stays.place) == 0)
    goes_on &= stays.start[1:] == stays.end[:-1]
    is_first, is_last = np.r_[True, ~goes_on], np.r_[~goes_on, True]
    person, place, start, end = stays
    return Stays(person[is_first], place[is_first], start[is_first], end[is_last])


def weights_of(stays: Stays, places: int, close_contacts: float) -> Floats:
    """In a crowd one is near only a few, so the weight falls as one's mean company grows."""
    place, time = np.tile(stays.place, 2), np.r_[stays.start, stays.end]
    order = sorted_order(place, time)
    present = np.cumsum(np.where(order < len(stays.place), np.int8(1), np.int8(-1)), dtype=np.int32)
    place = place[order[:-1]]
    person_seconds = np.diff(time[order]) * present[:-1].astype(float)
    pair_seconds = np.bincount(place, person_seconds * (present[:-1] - 1), places)
    company = pair_seconds / np.maximum(np.bincount(place, person_seconds, places), 1)
    return np.maximum(np.minimum(close_contacts / np.maximum(company, 1e-9), 1).round(5), 1e-5)
