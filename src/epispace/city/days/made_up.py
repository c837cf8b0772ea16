"""Makes up a weekday for those whom no survey gives one."""

from typing import Any

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace.city.days.days import (
    CAR,
    HOME,
    NO_JOB,
    PUPIL,
    SCHOOL,
    SHOP,
    TRANSIT,
    WALK,
    WORK,
    WORKER,
    Trips,
)
from epispace.city.settings import Settings

_HOUR = 3600
_TRIP = 900  # seconds allowed for any trip
_LATEST = 24 * _HOUR  # by which an errand is over
_EARLIEST = 4 * _HOUR
# Kinds of day: the share, the mean and spread of the hour of arrival, and of the hours spent.
_SCHOOL_DAYS = np.array([[0.8, 8.3, 0.35, 6.8, 0.5], [0.2, 8.0, 0.5, 8.6, 0.7]])
_SHIFTS = np.array(
    [
        [0.70, 8.3, 0.8, 8.4, 0.8],
        [0.11, 6.4, 0.6, 8.2, 0.7],
        [0.13, 9.4, 1.2, 4.5, 1.0],
        [0.06, 12.8, 1.2, 7.0, 1.0],
    ]
)
# The share of first outings, and the mean and spread of their hour.
_OUTINGS = np.array([[0.58, 9.7, 1.1], [0.34, 13.0, 1.8], [0.08, 17.0, 1.5]])
_ERRANDS = np.array([1.9, 0.45, 0.8])  # relative numbers, by role
_ON_THE_WAY_IN = 0.12  # of a worker's errands, as far as one stop goes
_GOES_ON = 0.6  # the chance that the next errand comes before going home
_DONE_BY = np.array([17, 19, 20]) * _HOUR  # by role: the rests at home are spread towards it
_CARLESS = 1.5  # how much likelier transit is on an outing without a car


def draw_riders(role: Ints, settings: Settings, random: np.random.Generator) -> Bools:
    """Who goes to work or school by transit."""
    commutes = role != NO_JOB
    if not commutes.any():
        return commutes
    return commutes & (random.random(len(role)) < settings["transit"])


def make_up_trips(
    age: Ints,
    role: Ints,
    has_car: Bools,
    rides: Bools,
    settings: Settings,
    random: np.random.Generator,
) -> tuple[Trips, int]:
    """The trips, and the number of errands for which the day had no room."""
    errands = _errand_counts(age, role, settings, random)
    day = _Day(len(age))
    own_mode = np.where(has_car, CAR, WALK).astype(np.int8)
    day.mode[:] = np.where(rides, TRANSIT, own_mode)

    def lengths(count: int) -> Ints:
        mean = 60 * settings["errand_minutes"] if count else 0
        return np.ceil(random.gamma(2, mean / 2, count)).astype(np.int32)

    for kind, purpose, kinds in ((PUPIL, SCHOOL, _SCHOOL_DAYS), (WORKER, WORK, _SHIFTS)):
        who = np.flatnonzero(role == kind)
        arrives, stays = _hours(kinds, len(who), random)
        day.free[who] = np.maximum(arrives - _TRIP, _EARLIEST)
        if kind == WORKER:
            early = who[random.binomial(errands[who], _ON_THE_WAY_IN) > 0]
            stop = lengths(len(early))
            fits = day.free[early] - stop - _TRIP >= _EARLIEST
            early, stop = early[fits], stop[fits]
            day.free[early] -= stop + _TRIP
            day.go(early, SHOP, stop)
            errands[early] -= 1
        day.go(who, purpose, np.clip(stays, 2 * _HOUR, 11 * _HOUR))

    idle = np.flatnonzero(role == NO_JOB)
    day.free[idle] = np.maximum(_hours(_OUTINGS, len(idle), random)[0], _EARLIEST)
    left_out = 0
    while len(who := np.flatnonzero(errands)):
        stay = lengths(len(who))
        turns = day.is_out[who] & (random.random(len(who)) > _GOES_ON)
        spare = np.maximum(_DONE_BY[role[who]] - day.free[who], 0) / (errands[who] + 1)
        rest = (_TRIP + spare * random.gamma(2, 0.4, len(who))).astype(np.int32)
        ends = day.free[who] + _TRIP + stay
        turns &= ends + _TRIP + rest <= _LATEST
        fits = ends <= _LATEST
        day.go(who[turns], HOME, rest[turns])
        errands[who] -= 1
        left_out += int((~fits).sum())
        who, stay = who[fits], stay[fits]
        sets_out = who[~day.is_out[who]]
        day.mode[sets_out] = own_mode[sets_out]
        if len(carless := sets_out[~has_car[sets_out]]):
            day.mode[carless[random.random(len(carless)) < _CARLESS * settings["transit"]]] = (
                TRANSIT
            )
        day.go(who, SHOP, stay)
    out = np.flatnonzero(day.is_out)
    day.go(out, HOME, np.zeros(len(out), np.int32))
    return day.trips(), left_out


def _errand_counts(age: Ints, role: Ints, settings: Settings, random: np.random.Generator) -> Ints:
    share = _ERRANDS[role] * (age >= 5)
    if not share.any():
        return np.zeros(len(age), np.int16)
    return random.poisson(share * settings["errands"] / share[age >= 5].mean()).astype(np.int16)


def _hours(kinds: Floats, count: int, random: np.random.Generator) -> list[Ints]:
    """Draws from a mixture, in seconds: one for each pair of mean and spread."""
    kind = random.choice(len(kinds), count, p=kinds[:, 0])
    return [
        (_HOUR * random.normal(kinds[kind, k], kinds[kind, k + 1])).astype(np.int32)
        for k in range(1, kinds.shape[1], 2)
    ]


class _Day:
    """Everybody's day, built one trip at a time."""

    def __init__(self, size: int) -> None:
        self.free = np.zeros(size, np.int32)  # when each can next set out
        self.is_out = np.zeros(size, bool)
        self.mode = np.zeros(size, np.int8)
        self._count = np.zeros(size, np.int16)
        self._parts: list[tuple[Any, ...]] = []

    def go(self, who: Ints, purpose: int, stay: Ints) -> None:
        number = self._count[who]
        self._parts.append(
            (who.astype(np.int32), number, purpose, self.mode[who], self.free[who], stay)
        )
        self._count[who] += 1
        self.free[who] += _TRIP + stay
        self.is_out[who] = purpose != HOME

    def trips(self) -> Trips:
        first = np.cumsum(self._count) - self._count
        types = (np.int32, np.int8, np.int8, np.int32, np.int32)
        trips = Trips._make(np.empty(self._count.sum(), each) for each in types)
        while self._parts:
            who, number, *others = self._parts.pop()
            rows = first[who] + number
            for column, values in zip(trips, (who, *others), strict=True):
                column[rows] = values
        return trips
