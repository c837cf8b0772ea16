"""When each trip begins and ends. Nobody leaves a place before they have come to it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace.city.days.days import CAR, SHOP, TRANSIT, WALK, Trips
from epispace.city.journeys.modes import Legs, Travel
from epispace.city.routing.transit import NEVER, Rides
from epispace.city.traffic.driving import CarTrips, Driven
from epispace.city.traffic.state import NOBODY

_SHORTEST = 600  # seconds at home, work or school, for one who comes late


class Plans(NamedTuple):
    trips: Trips
    origin: Ints  # places
    destination: Ints
    legs: Legs


class Outcome(NamedTuple):
    """Of each trip."""

    departure: Ints
    arrival: Ints
    mode: Ints
    has_missed: Bools  # came too late for any journey by transit
    rides: Rides


def origins_of(trips: Trips, destination: Ints, home: Ints) -> Ints:
    is_first = np.diff(trips.person, prepend=-1) != 0
    return np.where(is_first, home[trips.person], np.roll(destination, 1)).astype(np.int32)


def car_trips(plans: Plans, travel: Travel) -> CarTrips:
    """So that the automaton lets a car go only when its driver can be back in it."""
    trips, legs = plans.trips, plans.legs
    is_driven = (legs.mode == CAR) & (travel.node[plans.origin] != travel.node[plans.destination])
    people = int(trips.person.max(initial=0)) + 1
    stay = _least_stays(trips)
    earliest, lag = np.zeros((2, len(stay)), np.int32)
    then = np.full(len(stay), NOBODY, np.int32)
    ready, since_car = np.zeros((2, people), np.int64)  # if driving took no time
    last_driven = np.full(people, NOBODY)
    for own in _by_rank(trips):
        person, drives = trips.person[own], is_driven[own]
        before = travel.to_road[plans.origin[own]] * drives
        after = np.where(drives, travel.to_road[plans.destination[own]], legs.seconds[own])
        earliest[own] = np.maximum(trips.departure[own], ready[person]) + before
        lag[own] = since_car[person] + before
        ready[person] = earliest[own] + after + stay[own]
        since_car[person] = since_car[person] * ~drives + after + stay[own]
        follows = drives & (last_driven[person] != NOBODY)
        then[last_driven[person[follows]]] = own[follows]
        last_driven[person[drives]] = own[drives]
    origin = travel.node[plans.origin]
    destination = np.where(is_driven, travel.node[plans.destination], origin)
    return CarTrips(origin, destination, earliest, then, lag)


def lived(
    plans: Plans, travel: Travel, driven: Driven, lift: Callable[[Ints, Ints], Floats]
) -> Outcome:
    """The day, with the automaton's times. ``lift`` gives trips' seconds by road, at times."""
    trips, legs = plans.trips, plans.legs
    stay = _least_stays(trips)
    departure, arrival = np.zeros((2, len(stay)), np.int32)
    mode = legs.mode.copy()
    ready = np.zeros(int(trips.person.max(initial=0)) + 1, np.int64)
    rides = [Rides(*np.zeros((4, 0), int))]
    for own in _by_rank(trips):
        person, origin, destination = trips.person[own], plans.origin[own], plans.destination[own]
        leaves = np.maximum(trips.departure[own], ready[person])
        before, after = travel.to_road[origin], travel.to_road[destination]
        drives = mode[own] == CAR
        on_road = driven.arrival[own] - driven.departure[own]
        leaves = np.maximum(leaves, (driven.departure[own] - before) * (on_road > 0))
        seconds = np.where(drives, before + on_road + after, legs.walk[own])
        asks = np.flatnonzero(mode[own] == TRANSIT)
        found, taken = travel.by_transit(origin[asks], destination[asks], leaves[asks])
        rides.append(taken._replace(trip=own[asks][taken.trip]))
        caught, missed = asks[found.arrival < NEVER], asks[found.arrival == NEVER]
        leaves[caught] = found.departure[found.arrival < NEVER]
        seconds[caught] = found.arrival[found.arrival < NEVER] - leaves[caught]
        mode[own[missed]] = WALK
        far = missed[seconds[missed] == NEVER]
        mode[own[far]] = CAR
        seconds[far] = before[far] + lift(own[far], leaves[far] + before[far]) + after[far]
        departure[own] = leaves
        arrival[own] = leaves + seconds
        ready[person] = arrival[own] + stay[own]
    every_ride = Rides._make(map(np.concatenate, zip(*rides, strict=True)))
    return Outcome(departure, arrival, mode, mode != legs.mode, every_ride)


def _least_stays(trips: Trips) -> Ints:
    """An errand keeps its length. Home, work and school keep their time to leave."""
    return np.where(trips.purpose >= SHOP, trips.stay, np.minimum(trips.stay, _SHORTEST))


def _by_rank(trips: Trips) -> Iterator[Ints]:
    """Everybody's first trip, then their second, and so on."""
    is_first = np.r_[np.diff(trips.person, prepend=-1) != 0, True]
    own = np.flatnonzero(is_first[:-1])
    while len(own):
        yield own
        own = own[~is_first[own + 1]] + 1
