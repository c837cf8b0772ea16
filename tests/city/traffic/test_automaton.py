"""The automaton against its known flows, and what must hold in every second."""

import itertools

import numpy as np
import pytest

from epispace.city.roads.streets import SPEED_BITS
from epispace.city.routing.router import quickest
from epispace.city.routing.routes import durations_along, packed_routes
from epispace.city.traffic.automaton import advance
from epispace.city.traffic.driving import drive, new_traffic, separate_trips
from epispace.city.traffic.state import SPEED_MASK
from support import assert_mean
from support.roads import ring, roads, streets

SEED = np.random.SeedSequence(0)
NEVER = 10**6


def on_routes(road, paths, departure=0):
    """``paths`` are lists of links."""
    routes = packed_routes(np.array([len(path) for path in paths]), np.concatenate(paths))
    origin = road.graph.start[[path[0] for path in paths]]
    return separate_trips(origin, origin, np.broadcast_to(departure, len(paths))), routes


def quickest_routes(road, origin, destination, departure):
    trips = separate_trips(*map(np.asarray, (origin, destination, departure)))
    return trips, quickest(road.graph, road.empty_times(), *trips[:3]).routes


def driven(road, trips, routes, patience=120):
    return drive(road, trips, routes, period=600, patience=patience, seed=SEED)


def ring_flows(limit, dawdle, density, parts=40, cells=100, lanes=1):
    """Cars a second past a point, in each of 20 spells, once the ring has filled and settled."""
    road = streets(ring(parts, cells, limit, lanes), dawdle=dawdle)
    cars = round(density * parts * cells * lanes)
    laps = np.arange(24_000 * limit // cells + parts)
    paths = [(car * parts // cars + laps) % parts for car in range(cars)]  # evenly spread
    traffic = new_traffic(road, *on_routes(road, paths), NEVER, NEVER, SEED)
    advance(traffic, 4000)
    assert traffic.lanes["cars"].sum() == cars
    passed = [traffic.crossed.sum()]
    for until in range(5000, 24_001, 1000):
        advance(traffic, until)
        passed.append(traffic.crossed.sum())
    return np.diff(passed) / 1000 / parts, traffic


@pytest.mark.parametrize(("dawdle", "density"), [(0.25, 0.3), (0.5, 0.6), (0.1, 0.1)])
def test_a_ring_with_a_limit_of_one_has_the_exact_flow(dawdle, density):
    exact = (1 - np.sqrt(1 - 4 * (1 - dawdle) * density * (1 - density))) / 2
    assert_mean(ring_flows(1, dawdle, density)[0], exact)


@pytest.mark.parametrize(("density", "flow"), [(0.1, 0.5), (0.4, 0.6)])
def test_a_ring_without_dawdling_has_the_exact_flow(density, flow):
    assert ring_flows(5, 0, density)[0].mean() == pytest.approx(flow, abs=1e-4)


@pytest.mark.parametrize(("density", "flow", "digit"), [(0.05, 0.2368, 1e-4), (0.3, 0.431, 1e-3)])
@pytest.mark.parametrize("cells", [100, 10])
def test_a_ring_has_the_known_flow_however_it_is_cut_into_links(density, flow, digit, cells):
    flows, _ = ring_flows(5, 0.25, density, parts=4000 // cells, cells=cells)
    assert_mean(flows, flow, also=digit / 12**0.5)


def test_cars_change_lanes_and_two_lanes_carry_twice_as_much():
    flows, traffic = ring_flows(5, 0.25, 0.3, parts=10, lanes=2)
    assert traffic.clock["lane_changes"] > 1000
    assert 2 * 0.42 < flows.mean() < 2 * 0.48
    in_lane = np.bincount(traffic.lanes["index"], traffic.lanes["cars"])
    assert abs(in_lane[0] - in_lane[1]) < 0.2 * in_lane.sum()


@pytest.mark.parametrize("limit", [1, 1.1, 1.49, 2, 3.7, 5])
def test_a_lone_car_averages_the_limit_less_the_dawdling(limit):
    road = streets(roads([(0, 0), (150_000, 0)], [(0, 1, 20_000, limit, 1)]))
    found = driven(road, *on_routes(road, [[0]] * 12, 30_000 * np.arange(12)))
    assert_mean(20_000 / (found.arrival - found.departure), limit - 0.25)
    assert road.free_time[0] == pytest.approx(20_000 / (limit - 0.25))


def random_town(random, side=4):
    points = list(itertools.product(range(0, 60 * side, 60), repeat=2))
    pairs = [
        (a, b)
        for a, b in itertools.permutations(range(side**2), 2)
        if np.abs(np.subtract(points[a], points[b])).sum() == 60
    ]
    links = [(a, b, *random.integers(1, [14, 6, 4])) for a, b in pairs]
    control = random.choice(["signal", "none"], side**2)
    return streets(roads(points, links, ctrl_type=control), cycle=20)


def cars_on(traffic):
    """For each trip on the road: its link, lane, cell and speed."""
    found = {}
    for number, lane in enumerate(traffic.lanes):
        own = slice(lane["first"], lane["first"] + lane["cars"])
        cells = traffic.motion[own] >> SPEED_BITS
        assert (np.diff(cells) < 0).all()
        assert ((cells >= 0) & (cells < lane["cells"])).all()
        for trip, cell, motion in zip(traffic.driver[own], cells, traffic.motion[own], strict=True):
            assert trip not in found
            found[trip] = lane["link"], number, cell, motion & SPEED_MASK
    return found


@pytest.mark.parametrize("seed", range(4))
def test_no_car_is_lost_or_jumps_or_passes_through_another(seed):
    random = np.random.default_rng(seed)
    road = random_town(random)
    origin = random.integers(16, size=700)
    destination = (origin + random.integers(1, 16, 700)) % 16
    trips, routes = quickest_routes(road, origin, destination, random.integers(60, size=700))
    traffic = new_traffic(road, trips, routes, NEVER, 30, SEED)
    cells = road.lanes["cells"][road.first_lane[:-1]]
    before, visited, lifted = {}, [[] for _ in origin], 0
    while traffic.clock["unfinished"]:
        advance(traffic, int(traffic.clock["now"][0]) + 1)
        now = cars_on(traffic)
        for trip, (link, lane, cell, speed) in now.items():
            if trip not in before:
                assert (cell, speed) == (0, 1)
            else:
                was_on, was_in, was_at, old_speed = before[trip]
                assert cell - was_at + cells[was_on] * (link != was_on) == speed <= old_speed + 1
                assert link != was_on or abs(lane - was_in) <= 1
                if link == was_on:  # it drove through no cell that a car of this lane had held
                    held = [before[t][2] for t in now if now[t][1] == lane and t in before]
                    others = [t for t in now if now[t][1] == lane and t in before]
                    for other, at in zip(others, held, strict=True):
                        assert before[other][0] != link or not was_at < at <= cell
            if visited[trip][-1:] != [link]:
                visited[trip].append(link)
        for trip in before.keys() - now.keys():
            is_at_end = traffic.trips[trip]["arrival"] == traffic.clock["now"] - 1
            lifted += not is_at_end
        before = now
    assert (traffic.trips["arrival"] > trips.earliest).all()
    assert lifted == traffic.clock["gridlocks"]
    detours = sum(visited[trip] != routes.of(trip).tolist() for trip in range(700))
    assert detours <= lifted


CROSSROADS = [(-750, 0), (0, -750), (0, 0), (750, 0), (0, 750)]


def arms(*pairs, lanes=1):
    return [(a, b, 100, 2, lanes) for a, b in pairs]


def crossing_seconds(road, paths):
    """For each stream, the seconds in which one of its cars entered its last link."""
    trips, routes = on_routes(road, [path for path in paths for _ in range(150)])
    traffic = new_traffic(road, trips, routes, NEVER, NEVER, SEED)
    seconds = [set() for _ in paths]
    while traffic.clock["unfinished"]:
        left = traffic.trips["legs_left"].copy()
        advance(traffic, int(traffic.clock["now"][0]) + 1)
        for trip in np.flatnonzero(traffic.trips["legs_left"] < left):
            seconds[trip // 150].add(int(traffic.clock["now"][0]) - 1)
    return seconds


def test_paths_that_cross_take_turns_and_those_that_do_not_go_together():
    road = streets(roads(CROSSROADS, arms((0, 2), (1, 2), (2, 0), (2, 3), (2, 4), (3, 2))))
    eastward, northward, westward = crossing_seconds(road, [[0, 3], [1, 4], [5, 2]])
    assert not northward & (eastward | westward)
    assert len(eastward & westward) > 20


def test_a_signal_gives_each_road_half_of_its_cycle():
    control = ["", "", "signal", "", ""]
    source = roads(CROSSROADS, arms((0, 2), (1, 2), (2, 3), (2, 4)), ctrl_type=control)
    eastward, northward = crossing_seconds(streets(source, cycle=40), [[0, 2], [1, 3]])
    assert {time % 40 // 20 for time in eastward} == {0}
    assert {time % 40 // 20 for time in northward} == {1}


def test_a_queue_spills_back_and_holds_up_cars_that_turn_off_before_its_cause():
    points = [(0, 0), (750, 0), (900, 0), (1650, 0), (750, 750)]
    links = [(0, 1, 100, 5, 1), (1, 2, 20, 5, 1), (1, 4, 100, 5, 1), (2, 3, 100, 1, 1)]
    road = streets(roads(points, links))
    paths = [[0, 1, 3]] * 300 + [[0, 2]]
    found = driven(road, *on_routes(road, paths, np.r_[2 * np.arange(300), 599]))
    assert found.gridlocks == 0
    assert found.arrival[-1] - found.departure[-1] > 5 * road.free_time[[0, 2]].sum()
    assert found.times.crossing[0, 0] > 3 * road.free_time[0]


def test_a_queue_for_a_narrow_turn_keeps_to_its_lane_and_others_pass_it():
    points = [(0, 0), (3000, 0), (3000, -750), (3750, 0)]
    road = streets(roads(points, [(0, 1, 400, 3, 2), (1, 2, 100, 1, 1), (1, 3, 100, 3, 2)]))
    trips, routes = on_routes(road, [[0, 1]] * 300 + [[0, 2]], np.r_[2 * np.arange(300), 599])
    traffic = new_traffic(road, trips, routes, NEVER, NEVER, SEED)
    advance(traffic, 599)
    assert traffic.lanes["cars"][0] > 100 and traffic.lanes["cars"][1] == 0
    found = driven(road, trips, routes)
    taken = found.arrival - found.departure
    assert taken[-2] > 3 * taken[-1]


def test_gridlock_is_resolved_and_counted():
    road = streets(ring(4, 3, 2))
    trips, routes = on_routes(road, [(car + np.arange(4)) % 4 for car in range(60)])
    stuck = new_traffic(road, trips, routes, NEVER, NEVER, SEED)
    advance(stuck, 5000)
    assert stuck.lanes["cars"].sum() == 12
    assert stuck.clock["unfinished"] > 40
    found = driven(road, trips, routes, patience=60)
    assert found.gridlocks > 0
    assert (found.arrival > 0).all()


def test_a_driver_sets_out_again_only_after_arriving_and_staying():
    road = streets(ring(2, 400, 1))
    trips, routes = on_routes(road, [[0], [1], [0]], np.array([0, 10, 200_000]))
    trips = trips._replace(then=np.array([1, 2, -1]), lag=np.array([0, 300, 300]))
    found = driven(road, trips, routes)
    assert found.departure.tolist() == [0, found.arrival[0] + 300, 200_000]


def test_the_measured_link_times_give_back_the_travellers_total_time():
    random = np.random.default_rng(1)
    links = [(0, 1, 200, 3, 2), (1, 2, 200, 2, 1), (2, 3, 200, 3, 1)]
    road = streets(roads([(1500 * k, 0) for k in range(4)], links))
    trips, routes = on_routes(road, [[0, 1, 2]] * 3000, random.integers(5400, size=3000))
    found = driven(road, trips, routes)
    taken = (found.arrival - found.departure).sum()
    assert taken > 2 * 3000 * road.free_time.sum()
    assert durations_along(road.graph, routes, found.times, found.departure).sum() == pytest.approx(
        taken, 0.03
    )
