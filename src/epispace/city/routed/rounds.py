"""Places, modes, routes and traffic, each fed back to the others."""

import hashlib
from collections.abc import Callable

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace.city.days.days import Trips
from epispace.city.journeys.modes import Legs, Travel
from epispace.city.journeys.timing import Outcome, Plans, car_trips, lived, origins_of
from epispace.city.places.destinations import Destinations
from epispace.city.routed.setting import Setting
from epispace.city.routing.link_times import LinkTimes
from epispace.city.routing.router import quickest
from epispace.city.settings import Settings
from epispace.city.traffic.driving import Driven
from epispace.city.traffic.feedback import Feedback

_PLACES = 2  # the stream, beside those of `Feedback`


class Rounds:
    """A town between two rounds. What `stored` gives is enough to go on to the same result."""

    def __init__(
        self,
        setting: Setting,
        settings: Settings,
        seed: int,
        threads: int,
        say: Callable[[str], None],
    ) -> None:
        self._setting = setting
        self._seed = seed
        self._threads = threads
        self._say = say
        self._movers = settings["movers"]
        self._trips = setting.days.trips
        self.home = setting.residents.people["household"].to_numpy().astype(np.int32)
        ground, places = setting.ground, setting.places
        random = self._random(0)
        self.destinations = Destinations(ground, places, setting.days, self.home, settings, random)
        self._travel = Travel(ground, setting.transit, places, settings, threads)
        count = len(self._trips.person)
        self._legs = Legs(*(np.zeros(count, kind) for kind in (np.int8, bool, np.int32, np.int32)))
        nowhere = car_trips(self.plans, self._travel)
        self.feedback = Feedback(ground.streets, nowhere, settings, seed, threads, say)

    @property
    def plans(self) -> Plans:
        place = self.destinations.place
        return Plans(self._trips, origins_of(self._trips, place, self.home), place, self._legs)

    @property
    def digest(self) -> str:
        """Of all that the rounds depend on, but for the settings and the seed."""
        setting, ground = self._setting, self._setting.ground
        arrays: list[Array] = [*self._trips, self.home, setting.days.role, setting.days.has_car]
        arrays += [
            *ground.streets.graph,
            *ground.paths,
            ground.path_length,
            ground.streets.free_time,
        ]
        arrays += [ground.streets.lanes[name] for name in ("cells", "phase", "entrance", "exit")]
        arrays += [setting.places.select("x", "y", "capacity", "is_limit").to_numpy()]
        if setting.transit is not None:
            arrays += [setting.transit.connections.hops, setting.transit.stops.data]
        digest = hashlib.sha256(repr(setting.days.purposes).encode())
        digest.update(setting.places["kind"].str.join("\n").item().encode())
        for array in arrays:
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()

    def stored(self) -> dict[str, Array]:
        return {**self.feedback.stored(), "place": self.destinations.place}

    def run(
        self, stored: dict[str, Array] | None, after_round: Callable[[], None]
    ) -> tuple[Driven, Outcome]:
        everybody = np.ones(len(self.home), bool)
        if stored is None:
            self._say("Choosing places")
            empty_roads = self._setting.ground.streets.empty_times()
            self.destinations.choose(everybody, empty_roads, self._random(1), self._threads)
        else:
            self.destinations.place[:] = stored["place"]
            self.feedback.restore(stored)
            self._say(f"Going on from round {len(self.feedback.rounds)}")
        self._say("Choosing modes")
        self._choose_modes(everybody)
        self.feedback.trips = car_trips(self.plans, self._travel)

        def between(times: LinkTimes) -> None:
            self._reconsider(times)
            after_round()

        driven = self.feedback.settle(between)
        self._say("Following everybody's day")
        return driven, self._lived(driven)

    def _reconsider(self, times: LinkTimes) -> None:
        random = self._random(len(self.feedback.rounds) + 1)
        movers = random.random(len(self.home)) < self._movers
        self.destinations.choose(movers, times, random, self._threads)
        self._choose_modes(movers)
        self.feedback.follow(car_trips(self.plans, self._travel), times)

    def _choose_modes(self, people: Bools) -> None:
        plans, own = self.plans, people[self._trips.person]
        trips = Trips._make(column[own] for column in self._trips)
        ends = plans.origin[own], plans.destination[own]
        found = self._travel.legs(trips, *ends, self._setting.days.has_car)
        for column, new in zip(self._legs, found, strict=True):
            column[own] = new

    def _lived(self, driven: Driven) -> Outcome:
        plans, graph = self.plans, self._setting.ground.streets.graph

        def lift(trips: Ints, time: Ints) -> Floats:
            ends = (self._travel.node[end[trips]] for end in (plans.origin, plans.destination))
            return quickest(
                graph, driven.times, next(ends), next(ends), time, keep_below=0
            ).duration

        return lived(plans, self._travel, driven, lift)

    def _random(self, step: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(_PLACES, step)))
