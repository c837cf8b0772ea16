import numpy as np
import pytest

from epispace.city.roads.graph import graph_of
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
    times = link_times(crossing, random.exponential(60, shape) * (random.random(shape) < 0.3), 120)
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
    along = durations_along(found.routes, times, departure)
    np.testing.assert_allclose(along[has_way], found.duration[has_way], rtol=1e-9, atol=1e-9)
    for trip in np.flatnonzero(has_way):
        links = found.routes.of(trip)
        assert [origin[trip], *graph.end[links]] == [*graph.start[links], destination[trip]]


def test_to_set_out_later_is_never_to_arrive_sooner():
    times = link_times(np.array([[900.0], [10], [10], [10]]), np.zeros((4, 1)), 300)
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
