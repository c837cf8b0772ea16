"""Rounds of routing and driving, until few could do better by another route."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats
from epispace.city.roads.streets import Streets
from epispace.city.routing.link_times import LinkTimes
from epispace.city.routing.router import Quickest, quickest
from epispace.city.routing.routes import (
    Routes,
    durations_along,
    no_routes,
    packed_routes,
    replaced,
)
from epispace.city.settings import Settings
from epispace.city.traffic.driving import CarTrips, Driven, drive

_DRIVING, _SWITCHING = range(2)  # the streams of a round


class Round(NamedTuple):
    gap: float
    mean_seconds: float
    gridlocks: float


class Feedback:
    """The routes in use, and what each round has given.

    Args:
        given: Routes that some trips must keep.
        say: Is told what is under way.
    """

    def __init__(
        self,
        streets: Streets,
        trips: CarTrips,
        settings: Settings,
        seed: int,
        threads: int,
        say: Callable[[str], None],
        given: Routes | None = None,
    ) -> None:
        self.streets = streets
        self.trips = trips
        self.routes = given or no_routes(len(trips.origin))
        self.rounds: list[Round] = []
        self.target = settings["gap"]
        self._most_rounds = settings["rounds"]
        self._period = 60 * int(settings["interval"])
        self._patience = int(settings["patience"])
        self._is_free = self.routes.length == 0
        self._seed = seed
        self._threads = threads
        self._say = say

    @property
    def has_settled(self) -> bool:
        return self.rounds[-1].gap < self.target

    @property
    def can_switch(self) -> bool:
        return bool((self._is_free & self.trips.is_driven).any())

    def settle(self, between: Callable[[LinkTimes], None] = lambda times: None) -> Driven:
        """Gives the last round. ``between`` is called after each of the others."""
        if not self.rounds:
            self._say("Routing on empty roads")
            self._route(self.routes.length == 0, self.streets.empty_times())
        while True:
            driven = self._drive()
            better = self._measure(driven)
            if self.has_settled or len(self.rounds) >= self._most_rounds or not self.can_switch:
                return driven
            self.routes = replaced(self.routes, better)
            times = driven.times
            del driven, better
            between(times)

    def follow(self, trips: CarTrips, times: LinkTimes) -> None:
        """Those trips whose ends have changed take the quickest route under ``times``."""
        is_new = (trips.origin != self.trips.origin) | (trips.destination != self.trips.destination)
        self.trips = trips
        self.routes = self.routes._replace(length=self.routes.length * ~is_new)
        self._route(is_new, times)

    def stored(self) -> dict[str, Array]:
        """The routes are packed between rounds."""
        routes = self.routes
        return {"count": routes.length, "links": routes.links, "rounds": np.array(self.rounds)}

    def restore(self, arrays: dict[str, Array]) -> None:
        self.routes = packed_routes(arrays["count"], arrays["links"])
        self.rounds = [Round(*row) for row in arrays["rounds"].tolist()]

    def _route(self, chosen: Bools, times: LinkTimes) -> None:
        found = self._quickest(chosen & self.trips.is_driven, times, self.trips.earliest, np.inf)
        self.routes = replaced(self.routes, found.routes)

    def _drive(self) -> Driven:
        total = int(np.count_nonzero(self.routes.length))
        return drive(
            self.streets,
            self.trips,
            self.routes,
            period=self._period,
            patience=self._patience,
            seed=self._stream(_DRIVING),
            watch=lambda done: self._say(f"{self._name}: {done:,} of {total:,} cars have arrived"),
        )

    def _measure(self, driven: Driven) -> Routes:
        """Adds the round, and gives new routes for those who will switch.

        The chance to switch grows with the share of time to be saved (Lu, Mahmassani & Zhou, 2009),
        and falls each time that the gap has risen, so that crowds do not swing between routes.
        """
        self._say(f"{self._name}: looking for quicker routes")
        has_links = self.routes.length > 0
        own = durations_along(self.streets.graph, self.routes, driven.times, driven.departure)
        setbacks = np.count_nonzero(np.diff([each.gap for each in self.rounds]) > 0)
        draw = np.random.default_rng(self._stream(_SWITCHING)).random(len(own))
        needed_saving = draw * (1.5 + setbacks / 2)
        keep_below = own * (1 - needed_saving) * self._is_free
        best = self._quickest(has_links, driven.times, driven.departure, keep_below)
        least = best.duration.sum()
        taken = (driven.arrival - driven.departure)[has_links]
        gap = max(own.sum() / least - 1, 0) if least else 0.0
        self.rounds.append(Round(gap, taken.mean() if len(taken) else np.nan, driven.gridlocks))
        return best.routes

    def _quickest(
        self, chosen: Bools, times: LinkTimes, departure: Array, keep_below: Floats | float
    ) -> Quickest:
        """For every trip; those not ``chosen`` take no time."""
        found = quickest(
            self.streets.graph,
            times,
            self.trips.origin[chosen],
            self.trips.destination[chosen],
            departure[chosen],
            keep_below=np.broadcast_to(keep_below, len(chosen))[chosen],
            threads=self._threads,
        )
        routes = no_routes(len(chosen))._replace(links=found.routes.links)
        routes.first[chosen] = found.routes.first
        routes.length[chosen] = found.routes.length
        duration = np.zeros(len(chosen))
        duration[chosen] = found.duration
        return Quickest(duration, routes)

    @property
    def _name(self) -> str:
        return f"Round {len(self.rounds) + 1}"

    def _stream(self, purpose: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._seed, spawn_key=(purpose, len(self.rounds)))
