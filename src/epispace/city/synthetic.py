"""Makes up a town: its people, its places, and one working day of visits."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Array, Floats, Ints, sorted_order
from epispace.errors import EpispaceError

KINDS = ("home", "school", "workplace", "shop", "transit")
JOBS = ("none", "pupil", "teacher", "cashier", "worker")
_HOME, _SCHOOL, _WORKPLACE, _SHOP, _TRANSIT = range(5)
_NONE, _PUPIL, _TEACHER, _CASHIER, _WORKER = range(5)
_HOUR, _DAY = 3600, 86_400
# By job: the mean and the spread of the hour of arrival, and the hours spent there.
_ARRIVAL, _SPREAD, _HOURS = np.array(
    [[0, 8.4, 8, 10, 8.6], [0, 0.1, 0.2, 2, 0.9], [0, 6.5, 7.5, 7, 8]]
)
_LONGEST_TRIP = 1.5 * _HOUR
_LAST_ERRAND = 22 * _HOUR


class TownTables(NamedTuple):
    people: pl.DataFrame
    places: pl.DataFrame
    visits: pl.DataFrame  # times in seconds from midnight


class _Visits(NamedTuple):
    person: Ints
    place: Ints
    start: Ints
    end: Ints


class _Sites:
    """Places of one kind, and the choice among them: near and attractive ones are likelier."""

    def __init__(
        self, count: int, first: int, side: float, spread: float, random: np.random.Generator
    ) -> None:
        self._side = side
        self._first = first
        self._random = random
        self._cells = max(int(math.sqrt(count / 6)), 1)
        at = random.uniform(0, side, (count, 2))
        self.at = at[np.argsort(self._cell(at))]
        self._drawn = np.concatenate([[0], np.cumsum(random.lognormal(0, spread, count))])
        self._by_cell = self._drawn[
            np.searchsorted(self._cell(self.at), np.arange(self._cells**2 + 1))
        ]

    def choose(self, origins: Floats, km: float) -> Ints:
        """Go an exponential distance in any direction, and take a place there by its attraction."""
        random = self._random
        count = len(origins)
        angle = random.uniform(0, 2 * np.pi, count)
        far = random.exponential(km, count)
        aims = origins + far[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=1)
        cell = self._cell(
            abs((aims + self._side) % (2 * self._side) - self._side)
        )  # turn at the edge
        low, high = self._by_cell[cell], self._by_cell[cell + 1]
        chosen = (
            np.searchsorted(self._drawn, low + random.random(count) * (high - low), "right") - 1
        )
        return (self._first + np.minimum(chosen, len(self.at) - 1)).astype(np.int32)

    def _cell(self, at: Floats) -> Ints:
        """Rows run back and forth, so that the next cell is always a near one."""
        column, row = np.minimum((at * self._cells / self._side).astype(int), self._cells - 1).T
        return row * self._cells + np.where(row % 2, self._cells - 1 - column, column)


def make_town(size: int, seed: int, places: int | None, plan: Mapping[str, float]) -> TownTables:
    random = np.random.default_rng(seed)
    side = math.sqrt(size / plan["density"])
    household, age = draw_households(size, plan["household"], random)
    job = _jobs(age, plan, random)
    rides = (job != _NONE) & (random.random(size) < plan["transit"])
    counts = _place_counts(int(household[-1]) + 1, job, int(rides.sum()), places, plan)
    first = np.cumsum(counts) - counts
    sites = [
        _Sites(counts[kind], first[kind], side, spread, random)
        for kind, spread in enumerate((0, 0.5, 1.3, 0.8))
    ]
    at = np.concatenate([*(each.at for each in sites), np.zeros((counts[_TRANSIT], 2))])
    home = (household * counts[_HOME] // (household[-1] + 1)).astype(np.int32)
    work = np.full(size, -1, np.int32)
    for role, kind in (
        (_PUPIL, _SCHOOL),
        (_TEACHER, _SCHOOL),
        (_CASHIER, _SHOP),
        (_WORKER, _WORKPLACE),
    ):
        km = plan["commute_km"] / (4 if role == _PUPIL else 1)
        work[job == role] = sites[kind].choose(at[home[job == role]], km)
    day = _Day(home, at, plan["speed"], random)
    day.commute(job, work, rides, first[_TRANSIT], counts[_TRANSIT])
    day.run_errands(age >= 5, sites[_SHOP], plan)
    stays = day.finished()
    kinds = np.repeat(np.arange(len(KINDS)), counts)
    people = {"id": np.arange(size), "age": age, "job": pl.Series(JOBS).gather(job)}
    sited = {
        "id": np.arange(len(kinds)),
        "kind": pl.Series(KINDS).gather(kinds),
        "x": at[:, 0].round(3),
        "y": at[:, 1].round(3),
    }
    return TownTables(
        pl.DataFrame({**people, "household": household, "home": home}),
        pl.DataFrame({**sited, "weight": _weights(stays, kinds, plan["close_contacts"])}),
        pl.DataFrame(stays._asdict()),
    )


def draw_households(size: int, mean: float, random: np.random.Generator) -> tuple[Ints, Ints]:
    """An adult, mostly a partner of like age, and then mostly children."""
    members = 1 + random.poisson(mean - 1, size)
    begins = np.cumsum(members) - members
    members = members[begins < size]
    household = np.repeat(np.arange(len(members)), members)[:size]
    rank = np.arange(size) - begins[household]
    head = np.where(
        members > 2, random.integers(24, 56, len(members)), random.integers(18, 88, len(members))
    )[household]
    child = np.minimum(random.integers(0, 21, size), head - 18)
    partner = np.clip(head + random.integers(-4, 5, size), 18, None)
    return household, np.where(rank == 0, head, np.where(rank == 1, partner, child))


def _jobs(age: Ints, plan: Mapping[str, float], random: np.random.Generator) -> Ints:
    job = np.where((age >= 2) & (age <= 17), _PUPIL, _NONE)
    working = np.flatnonzero(
        (age >= 18) & (age <= 64) & (random.random(len(age)) < plan["employed"])
    )
    job[working] = np.where(random.random(len(working)) < plan["shop_staff"], _CASHIER, _WORKER)
    teachers = math.ceil((job == _PUPIL).sum() / plan["pupils_per_teacher"])
    job[random.permutation(working)[:teachers]] = _TEACHER
    return job


def _place_counts(
    households: int, job: Ints, riders: int, places: int | None, plan: Mapping[str, float]
) -> Ints:
    users = [(job == _PUPIL).sum(), (job == _WORKER).sum(), len(job), riders]
    sizes = [
        plan[key] for key in ("school_size", "workplace_size", "people_per_shop", "vehicle_size")
    ]
    others = np.maximum(np.ceil(np.divide(users, sizes)), 1).astype(int)
    homes = households if places is None else places - others.sum()
    if not 1 <= homes <= households:
        raise EpispaceError(
            f"`places` is {places:,}, but this town can have from {others.sum() + 1:,} to "
            f"{others.sum() + households:,}. Choose within that, or change `plan`."
        )
    return np.array([homes, *others])


class _Day:
    """Everybody's day, built one outing at a time. It begins and ends at home."""

    def __init__(self, home: Ints, at: Floats, speed: float, random: np.random.Generator) -> None:
        self._home = home
        self._at = at
        self._speed = speed
        self._random = random
        self._here = home.copy()
        self._leaves = np.full(len(home), _DAY, np.int32)
        self._free = random.uniform(9 * _HOUR, 17 * _HOUR, len(home)).astype(np.int32)
        self._parts: list[_Visits] = []

    def commute(
        self, job: Ints, work: Ints, rides: Array, first_vehicle: int, vehicles: int
    ) -> None:
        who = np.flatnonzero(job != _NONE)
        hours = np.clip(self._random.normal(_ARRIVAL[job[who]], _SPREAD[job[who]]), 5, 14)
        arrives = (hours * 60).astype(np.int32) * 60
        leaves = arrives + (_HOURS[job[who]] * _HOUR).astype(np.int32)
        trip = self._trip(self._home[who], work[who])
        self._add(who, work[who], arrives, leaves)
        self._leaves[who] = arrives - trip
        self._here[who] = work[who]
        self._free[who] = leaves
        # Riders from one district at one hour share a vehicle, there and back.
        on = np.flatnonzero(rides[who])
        district = (
            self._home[who[on]].astype(np.int64) * math.ceil(vehicles / 8) // (self._home.max() + 1)
        )
        on = on[np.lexsort((arrives[on], district))]
        vehicle = first_vehicle + np.arange(len(on)) * vehicles // max(len(on), 1)
        self._at[vehicle] = self._at[self._home[who[on]]]
        self._add(who[on], vehicle, arrives[on] - trip[on], arrives[on])
        self._add(who[on], vehicle, leaves[on], leaves[on] + trip[on])
        self._here[who[on]] = self._home[who[on]]
        self._free[who[on]] = leaves[on] + trip[on]

    def run_errands(self, able: Array, shops: _Sites, plan: Mapping[str, float]) -> None:
        errands = self._random.poisson(plan["errands"], len(able)) * able
        for number in range(errands.max()):
            who = np.flatnonzero(errands > number)
            shop = shops.choose(self._at[self._home[who]], plan["commute_km"] / 4)
            arrives = self._free[who] + self._trip(self._here[who], shop)
            minutes = self._random.gamma(2, plan["errand_minutes"] / 2, len(who))
            leaves = arrives + 60 * np.ceil(minutes).astype(np.int32)
            fits = leaves < _LAST_ERRAND
            who = who[fits]
            shop = shop[fits]
            arrives = arrives[fits]
            leaves = leaves[fits]
            self._add(who, shop, arrives, leaves)
            self._leaves[who] = np.minimum(self._leaves[who], self._free[who])
            self._here[who] = shop
            self._free[who] = leaves

    def finished(self) -> _Visits:
        everybody = np.arange(len(self._home))
        out = np.flatnonzero(self._leaves < _DAY)
        self._add(everybody, self._home, 0 * everybody, self._leaves)
        here = self._here[out]
        home = self._home[out]
        back = self._free[out] + self._trip(here, home) * (here != home)
        self._add(out, home, back, np.full(len(out), _DAY))
        stays = _Visits(*map(np.concatenate, zip(*self._parts, strict=True)))
        order = sorted_order(stays.person, stays.start)
        return _Visits._make(column[order] for column in stays)

    def _trip(self, origin: Ints, aim: Ints) -> Ints:
        """In seconds: whole minutes, and three to set out."""
        km = np.hypot(*(self._at[origin] - self._at[aim]).T)
        return np.minimum(60 * np.ceil(3 + 60 * km / self._speed), _LONGEST_TRIP).astype(np.int32)

    def _add(self, *columns: Array) -> None:
        self._parts.append(_Visits._make(each.astype(np.int32) for each in columns))


def _weights(stays: _Visits, kind: Ints, close_contacts: float) -> Floats:
    """In a crowd one is near only a few, so the weight falls as the usual crowd grows."""
    hours_open = np.array([16, 7, 9, 10, 1])[kind]
    crowd = np.bincount(stays.place, stays.end - stays.start, len(kind)) / (_HOUR * hours_open)
    return np.maximum(np.minimum(close_contacts / np.maximum(crowd - 1, 1e-9), 1).round(5), 1e-5)
