"""The quickest paths of many trips at once."""

import itertools
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints, sorted_order
from epispace.city.roads.graph import Graph
from epispace.city.routing.heap import new_heap
from epispace.city.routing.link_times import LinkTimes
from epispace.city.routing.routes import Routes
from epispace.city.routing.search import Queries, new_workspace, search, spread_from
from epispace.city.routing.threads import on_threads

_PART = 2e7  # trips times nodes in one thread's turn, which bounds its time
_ROOM = 2**20  # links


class Quickest(NamedTuple):
    duration: Floats  # infinite where there is no way
    routes: Routes


def quickest(
    graph: Graph,
    times: LinkTimes,
    origin: Ints,
    destination: Ints,
    departure: Floats | Ints,
    *,
    keep_below: Floats | float = np.inf,
    threads: int = 1,
) -> Quickest:
    """A trip's route is kept if it takes less than ``keep_below``; otherwise it has no links."""
    keep_below = np.broadcast_to(keep_below, len(origin))
    found = _searched(graph, times, origin, destination, departure, keep_below, threads)
    if graph.is_closed.any() and len(barred := np.flatnonzero(np.isinf(found.duration))):
        opened = graph._replace(is_closed=np.zeros_like(graph.is_closed))
        asked = origin[barred], destination[barred], departure[barred], keep_below[barred]
        duration, more = _searched(opened, times, *asked, threads)
        found.duration[barred] = duration
        found.routes.first[barred] = more.first + len(found.routes.links)
        found.routes.length[barred] = more.length
        links = np.concatenate([found.routes.links, more.links])
        return found._replace(routes=found.routes._replace(links=links))
    return found


def _searched(
    graph: Graph,
    times: LinkTimes,
    origin: Ints,
    destination: Ints,
    departure: Floats | Ints,
    keep_below: Floats,
    threads: int,
) -> Quickest:
    trips = len(origin)
    order = sorted_order(destination, departure // times.period) if trips else np.zeros(0, int)
    queries = Queries(
        origin[order].astype(np.int32),
        destination[order].astype(np.int32),
        departure[order].astype(float),
        keep_below[order].astype(float),
        np.empty(trips),
        np.zeros(trips, np.int32),
    )

    def answer(part: tuple[int, int]) -> list[Ints]:
        own = Queries._make(column[slice(*part)] for column in queries)
        work = new_workspace(graph, _ROOM)
        found = []
        done = 0
        while done < len(own.origin):
            done, used = search(graph, times, own, work, done)
            found.append(work.links[:used].copy())
        return found

    stride = max(int(_PART / len(graph.first_out)), 1)
    cuts = np.unique(np.searchsorted(queries.destination, queries.destination[::stride]))
    found = on_threads(answer, list(itertools.pairwise([*cuts, trips])), threads)
    links = np.concatenate([np.zeros(0, np.int32), *itertools.chain(*found)])
    routes = Routes(np.empty(trips, np.int64), np.empty(trips, np.int32), links)
    routes.first[order] = np.cumsum(queries.kept, dtype=np.int64) - queries.kept
    routes.length[order] = queries.kept
    duration = np.empty(trips)
    duration[order] = queries.duration
    return Quickest(duration, routes)


def durations_between(
    graph: Graph, times: LinkTimes, nodes: Ints, departure: float, threads: int = 1
) -> Floats:
    """From each of ``nodes`` to each, for those who set out at one time."""

    def row(origin: int) -> Floats:
        arrival = np.empty(len(graph.first_out) - 1)
        spread_from(graph, times, new_heap(len(graph.end)), origin, float(departure), arrival)
        return arrival[nodes] - departure

    return np.array(on_threads(row, nodes.tolist(), threads))
