"""Which trips go on foot, by car or by transit."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace._compiling import inlined, kernel
from epispace.city.days.days import CAR, HOME, TRANSIT, WALK, Trips
from epispace.city.roads.ground import Ground
from epispace.city.routing.link_times import steady_times
from epispace.city.routing.router import quickest
from epispace.city.routing.transit import NEVER, Journeys, Rides, Transit, by_transit
from epispace.city.settings import Settings

_LEAST = 60  # seconds that any trip takes
_OFF_ROAD = 6  # metres a second, by car between a place and its node


class Legs(NamedTuple):
    """Of each trip."""

    mode: Ints
    is_own_car: Bools  # others who go by car get a lift, in a car of their own
    walk: Ints  # seconds, if that is no more than the longest walk; else `NEVER`
    seconds: Ints  # on foot; by transit, with the wait; or by car, off the road


class Travel:
    """The ways to get from place to place, other than by road."""

    def __init__(
        self,
        ground: Ground,
        transit: Transit | None,
        places: pl.DataFrame,
        settings: Settings,
        threads: int,
    ) -> None:
        self.node = places["node"].to_numpy()
        self.to_road = (_LEAST / 2 + places["access"].to_numpy() / _OFF_ROAD).astype(np.int32)
        self._ground = ground
        self._transit = transit
        self._points = places.select("x", "y").to_numpy()
        self._access = places["access"].to_numpy()
        self._speed = settings["walk_speed"] / 3.6
        self._path_times = steady_times(ground.paths, ground.path_length / self._speed)
        self._short = 60 * settings["short_walk"]
        self._longest = 60 * settings["longest_walk"]
        self._threads = threads

    def legs(self, trips: Trips, origin: Ints, destination: Ints, has_car: Bools) -> Legs:
        """For whole days. A wish that cannot be met gives way to transit, a walk, and a lift."""
        walk = self._walks(origin, destination, np.where(trips.mode == CAR, self._short, np.inf))
        is_short = walk <= self._short
        is_own_car = np.zeros(len(origin), bool)
        wants_car = (trips.mode == CAR) & has_car[trips.person]
        _keep_cars(origin, destination, trips.purpose == HOME, wants_car, is_short, is_own_car)
        walks = is_short | ((trips.mode == WALK) & (walk <= self._longest))
        asks = np.flatnonzero(~walks & ~is_own_car & (trips.mode != CAR))
        found, _ = self.by_transit(origin[asks], destination[asks], trips.departure[asks])
        ride = np.full(len(origin), NEVER, np.int32)
        ride[asks] = np.where(found.arrival < NEVER, found.arrival - trips.departure[asks], NEVER)
        mode = np.where(walks | ((trips.mode != CAR) & (walk <= self._longest)), WALK, CAR)
        mode[(ride < NEVER) & ((ride < walk) | (mode == CAR))] = TRANSIT
        mode[is_own_car] = CAR
        walk = np.where((mode == WALK) | (walk <= self._longest), walk, NEVER)
        off_road = self.to_road[origin] + self.to_road[destination]
        seconds = np.choose(mode, [walk, off_road, ride])
        return Legs(mode.astype(np.int8), is_own_car, walk, seconds)

    def by_transit(self, origin: Ints, destination: Ints, time: Ints) -> tuple[Journeys, Rides]:
        if self._transit is None:
            return Journeys(time, np.full(len(time), NEVER)), Rides(*np.zeros((4, 0), int))
        ends = self._points[origin], self._points[destination]
        return by_transit(self._transit, *ends, time, self._threads)

    def _walks(self, origin: Ints, destination: Ints, wanted: Floats) -> Ints:
        """Along the paths, where a straight line takes no more than is ``wanted`` or allowed."""
        straight = np.hypot(*(self._points[origin] - self._points[destination]).T) / self._speed
        is_apart = self.node[origin] != self.node[destination]
        seconds = np.where(is_apart, NEVER, straight)
        tried = np.flatnonzero(is_apart & (straight <= np.minimum(wanted, self._longest)))
        start, end = origin[tried], destination[tried]
        found = quickest(
            self._ground.paths,
            self._path_times,
            self.node[start],
            self.node[end],
            np.zeros(len(tried)),
            keep_below=0,
            threads=self._threads,
        )
        seconds[tried] = found.duration + (self._access[start] + self._access[end]) / self._speed
        return np.ceil(seconds).clip(_LEAST, NEVER).astype(np.int32) * (origin != destination)


@kernel
def _keep_cars(
    origin: Ints,
    destination: Ints,
    goes_home: Bools,
    wants_car: Bools,
    is_short: Bools,
    drives: Bools,
) -> None:
    """A car is where its owner left it, and comes home with them.

    It is taken on an outing whose first trip wants it, unless every trip that does is a short walk.
    It is left on the way only by one who comes back to it.
    """
    first = 0
    while first < len(origin):
        last = first
        while not goes_home[last]:
            last += 1
        is_needed = False
        for trip in range(first, last + 1):
            is_needed |= wants_car[trip] and not is_short[trip]
        if wants_car[first] and is_needed:
            parked = origin[first]
            for trip in range(first, last + 1):
                if origin[trip] != parked or destination[trip] == parked:
                    continue
                if not _may_leave(destination, wants_car, is_short, trip, last, parked):
                    drives[trip] = True
                    parked = destination[trip]
        first = last + 1


@inlined
def _may_leave(
    destination: Ints, wants_car: Bools, is_short: Bools, first: int, last: int, parked: int
) -> bool:
    """Whether the owner is back at the car before any trip needs it."""
    for trip in range(first, last + 1):
        if wants_car[trip] and not is_short[trip]:
            return False
        if destination[trip] == parked:
            return True
    return False
