import numpy as np
import pytest

from epispace.city.roads.graph import graph_of, turns_of
from epispace.city.routing import router
from epispace.city.routing.link_times import link_times
from epispace.city.routing.router import durations_between, quickest
from epispace.city.routing.routes import durations_along, replaced
from support.roads import plain_arrivals


def random_case(seed, trips=150):
    """With parallel links, loops, dead ends, and times that swing widely."""
    random = np.random.default_rng(seed)
    nodes = random.integers(2, 40)
    links = random.integers(nodes, 4 * nodes)
    graph = graph_of(
        nodes, np.sort(random.integers(nodes, size=links)), random.integers(nodes, size=links)
    )
    shape = random.integers(1, 12), links
    crossing = random.uniform(5, 200, links) * random.lognormal(0, random.choice([0.05, 1]), shape)
    times = link_times(
        graph, crossing, random.exponential(60, shape) * (random.random(shape) < 0.3), 120
    )
    return graph, times, *random.integers(nodes, size=(2, trips)), random.uniform(0, 1500, trips)


@pytest.mark.parametrize("seed", range(25))
def test_it_matches_a_plain_time_dependent_dijkstra(seed):
    graph, times, origin, destination, departure = random_case(seed, 40)
    found = quickest(graph, times, origin, destination, departure)
    expected = [
        plain_arrivals(graph.start, graph.end, times, start, time)(end) - time
        for start, end, time in zip(origin, destination, departure, strict=True)
    ]
    np.testing.assert_allclose(found.duration, expected, rtol=1e-9, atol=1e-9)
    has_way = np.isfinite(expected)
    along = durations_along(graph, found.routes, times, departure)
    np.testing.assert_allclose(along[has_way], found.duration[has_way], rtol=1e-9, atol=1e-9)
    for trip in np.flatnonzero(has_way):
        links = found.routes.of(trip)
        assert [origin[trip], *graph.end[links]] == [*graph.start[links], destination[trip]]


@pytest.mark.parametrize("seed", range(10))
def test_it_matches_a_plain_search_of_links_where_times_depend_on_the_turn(seed):
    graph, _, origin, destination, departure = random_case(seed, 30)
    random = np.random.default_rng(seed)
    come, go = turns_of(graph)
    links = len(graph.end)
    own = (links + np.arange(len(come))).astype(np.int32)
    graph = graph._replace(group=own, group_link=np.r_[graph.group_link, come])
    crossing = random.lognormal(4, 1, (5, len(graph.group_link)))
    times = link_times(graph, crossing, 0 * crossing, 120)
    found = quickest(graph, times, origin, destination, departure)
    # Links become nodes and turns become links; the last two nodes are the trip's ends.
    for trip in np.flatnonzero(origin != destination):
        may = (graph.end[go] != graph.start[come]) & (graph.end[come] != origin[trip])
        may &= graph.end[come] != destination[trip]
        first, last = (
            np.flatnonzero(graph.start == origin[trip]),
            np.flatnonzero(graph.end == destination[trip]),
        )
        start = np.r_[come[may], last, np.full(len(first), links)]
        end = np.r_[go[may], np.full(len(last), links + 1), first]
        table = np.c_[times.crossing[:, np.r_[own[may], last]], np.zeros((6, len(first)))]
        plain = times._replace(crossing=table, waiting=0 * table)
        arrival = plain_arrivals(start, end, plain, links, departure[trip])(links + 1)
        assert found.duration[trip] == pytest.approx(arrival - departure[trip], abs=1e-7)
    along = durations_along(graph, found.routes, times, departure)
    np.testing.assert_allclose(along, np.nan_to_num(found.duration, posinf=0), atol=1e-7)


def test_to_set_out_later_is_never_to_arrive_sooner():
    graph = graph_of(2, np.array([0]), np.array([1]))
    times = link_times(graph, np.array([[900.0], [10], [10], [10]]), np.zeros((4, 1)), 300)
    assert times.crossing[:, 0].tolist() == [900, 600, 300, 10, 10]


@pytest.mark.parametrize("seed", range(3))
def test_routes_do_not_depend_on_threads_or_on_how_the_work_is_cut(seed, monkeypatch):
    case = random_case(seed, 2000)
    whole = quickest(*case)
    monkeypatch.setattr(router, "_PART", 2000)
    monkeypatch.setattr(router, "_ROOM", 10)
    cut = quickest(*case, threads=3)
    assert np.array_equal(whole.duration, cut.duration)
    assert all(map(np.array_equal, whole.routes, cut.routes))


def test_only_routes_that_are_quick_enough_are_kept_and_replace_the_old():
    case = random_case(3)
    every = quickest(*case)
    middle = np.median(every.duration[np.isfinite(every.duration)])
    some = quickest(*case, keep_below=middle)
    assert np.array_equal(some.routes.length, every.routes.length * (every.duration < middle))
    backwards = every.routes._replace(links=every.routes.links[::-1].copy())
    joined = replaced(backwards, some.routes)
    for trip, is_new in enumerate(some.routes.length > 0):
        assert np.array_equal(joined.of(trip), (some.routes if is_new else backwards).of(trip))


def test_the_times_between_districts_match_too():
    graph, times, *_ = random_case(4)
    times = times._replace(waiting=0 * times.waiting)
    nodes = np.arange(len(graph.first_out) - 1)
    plain = [plain_arrivals(graph.start, graph.end, times, node, 100) for node in nodes]
    expected = [[arrival(node) - 100 for node in nodes] for arrival in plain]
    np.testing.assert_allclose(durations_between(graph, times, nodes, 100), expected, atol=1e-9)
