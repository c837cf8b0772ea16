"""Gives every resident a day."""

from typing import Any

import numpy as np

from epispace._arrays import Ints
from epispace.city.days.days import USUAL_PURPOSES, WORKER, Days, Trips
from epispace.city.days.made_up import draw_riders, make_up_trips
from epispace.city.days.people import describe_residents, give_cars
from epispace.city.population.residents import Residents
from epispace.city.settings import Settings
from epispace.errors import EpispaceError
from epispace.readers.times import DAY


def make_days(
    residents: Residents, diaries: Any, diary_people: Any, settings: Settings, seed: int
) -> Days:
    if diaries is not None or diary_people is not None:
        raise EpispaceError("Diaries cannot be read yet. Leave them out.")
    random = np.random.default_rng(seed)
    people, remarks = describe_residents(residents, settings, random)
    rides = draw_riders(people.role, settings, random)
    has_car = give_cars(people, 1 * ((people.role == WORKER) & ~rides), random)
    trips, _ = make_up_trips(people.age, people.role, has_car, rides, settings, random)
    _move(trips, people.household, settings, random)
    counts = {"household": 0, "person": 0, "made_up": len(has_car)}
    return Days(people.age, people.role, has_car, trips, USUAL_PURPOSES, counts, remarks)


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
