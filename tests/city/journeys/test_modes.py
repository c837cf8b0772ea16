import itertools

import numpy as np
import polars as pl

from epispace.city.days.days import CAR, HOME, SHOP, TRANSIT, WALK, Trips
from epispace.city.journeys.modes import Travel
from epispace.city.roads.grid import grid_over
from epispace.city.roads.ground import ground_of
from epispace.city.roads.streets import streets_of
from epispace.city.settings import ROUTED_TOWN, Settings

SETTINGS = Settings(ROUTED_TOWN, {})


def travel_among(points):
    roads = grid_over(np.array([[0, 0], [6000, 500]]), None)
    ground = ground_of(roads, streets_of(roads, SETTINGS))
    points = np.array(points, float)
    node, access = ground.nearest(points)
    places = pl.DataFrame({"x": points[:, 0], "y": points[:, 1], "node": node, "access": access})
    return Travel(ground, None, places, SETTINGS, 1)


def legs_of(travel, days):
    """Each day is a list of (place, wished mode), and place 0 is home."""
    person = np.repeat(np.arange(len(days)), list(map(len, days)))
    place, mode = np.array(list(itertools.chain(*days))).T
    trips = Trips(person, np.where(place, SHOP, HOME), mode, 0 * place, 0 * place)
    origin = np.roll(place, 1)
    return travel.legs(trips, origin, place, np.ones(len(days), bool)), person, origin, place


def test_a_car_is_where_its_owner_left_it_and_comes_home():
    random = np.random.default_rng(0)
    travel = travel_among([(0, 0), (10, 0), (500, 0), (2000, 0), (2250, 0), (2260, 0), (6000, 0)])
    days = [
        list(
            zip(
                [*random.integers(7, size=n), 0],
                random.choice([CAR, CAR, WALK, TRANSIT], n + 1),
                strict=True,
            )
        )
        for n in random.integers(1, 7, 3000)
    ]
    legs, person, origin, place = legs_of(travel, days)
    assert 0.2 < legs.is_own_car.mean() < 0.8
    assert (legs.mode[legs.is_own_car] == CAR).all()
    parked = np.full(len(days), 0)
    for trip, who in enumerate(person):
        if legs.is_own_car[trip]:
            assert parked[who] == origin[trip]
            parked[who] = place[trip]
        assert place[trip] or parked[who] == 0


def test_wishes_give_way_as_the_manual_says():
    travel = travel_among([(0, 0), (500, 0), (2000, 0), (2250, 0), (6000, 0)])
    days = [
        [(2, CAR), (3, WALK), (2, WALK), (0, CAR)],  # out to lunch, and back to the car
        [(2, CAR), (0, WALK)],  # the car must come home
        [(2, WALK), (0, CAR)],  # it is at home, so a lift
        [(1, CAR), (0, CAR)],  # too short to drive
        [(4, WALK), (0, TRANSIT)],  # too far, and no bus
        [(2, TRANSIT), (0, TRANSIT)],
    ]
    legs, *_ = legs_of(travel, days)
    made = np.where(legs.is_own_car, "D", np.array(list("wlt"))[legs.mode])
    assert "".join(made) == "DwwD" + "DD" + "wl" + "ww" + "ll" + "ww"
    assert legs.seconds[-1] == 2000 / 4.8 * 3.6
