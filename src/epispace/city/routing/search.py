"""Quickest paths over times that vary through the day, exactly.

Trips to one destination share one search backwards from it, over each link's least time. That gives
a lower bound on the time still to go from every node. Each trip is then an A* search forwards
(Hart, Nilsson & Raphael, 1968), which on empty roads looks at little but its own path.
"""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, kernel, unsigned
from epispace.city.roads.graph import Graph
from epispace.city.routing.heap import Heap, new_heap, pop, push
from epispace.city.routing.link_times import (
    LinkTimes,
    after_link,
    moment_of,
    value_at,
)

_LABEL = np.dtype([("entered", "f8"), ("trip", "i4"), ("before", "i4")], align=True)
_NO_LINK = -1
_ROUNDING = 1e-9  # seconds; a smaller gain could reopen a link, and overfill the heap


@by_reference
class Queries(NamedTuple):
    """In the order of their destination."""

    origin: Ints
    destination: Ints
    departure: Floats
    keep_below: Floats  # the route is wanted if it takes less than this
    duration: Floats  # found; infinite if there is no way
    kept: Ints  # links


@by_reference
class Workspace(NamedTuple):
    to_go: Floats  # from each node, at least
    labels: Array  # of the links, since a time depends on the turn
    heap: Heap
    links: Ints  # of the routes that are kept


def new_workspace(graph: Graph, room: int) -> Workspace:
    links = len(graph.end)
    labels = np.zeros(links, _LABEL)
    labels["trip"] = -1
    heap = new_heap(links + len(graph.group))
    return Workspace(np.empty(len(graph.is_closed)), labels, heap, np.empty(room + links, np.int32))


@kernel
def search(
    graph: Graph, times: LinkTimes, queries: Queries, work: Workspace, first: int
) -> tuple[int, int]:
    """Answer queries from ``first`` until ``work.links`` is full. Gives how far both have got."""
    used = 0
    trips = len(queries.origin)
    while first < trips:
        destination = as_index(queries.destination[first])
        # All of a destination's trips, so that the bounds are the same however the work is cut.
        low = first
        while low > 0 and queries.destination[low - 1] == destination:
            low -= 1
        high = first
        while high < trips and queries.destination[high] == destination:
            high += 1
        radius = _bound(graph, times, queries, work, low, high)
        for trip in range(first, high):
            if used + len(work.labels) > len(work.links):
                return trip, used
            duration, last = _explore(graph, times, queries, work, trip, radius)
            queries.duration[trip] = duration
            if duration < queries.keep_below[trip]:
                queries.kept[trip] = _trace(work, last, used)
                used += queries.kept[trip]
        first = high
    return first, used


@inlined
def _bound(
    graph: Graph, times: LinkTimes, queries: Queries, work: Workspace, low: int, high: int
) -> float:
    """Search backwards until every origin is met. Gives the least time of the nodes beyond."""
    least, heap = work.to_go, work.heap
    for node in range(len(least)):
        least[node] = math.inf
    destination = as_index(queries.destination[low])
    least[destination] = 0.0
    size = push(heap, as_index(0), 0.0, destination)
    while size:
        to_go = heap.key[1]
        node = heap.node[1]
        while low < high and least[queries.origin[low]] <= to_go:
            low += 1
        if low == high:
            return to_go
        size = pop(heap, size)
        if to_go > least[unsigned(node)] or (graph.is_closed[node] and node != destination):
            continue
        for k in range(graph.first_in[unsigned(node)], graph.first_in[unsigned(node + 1)]):
            link = unsigned(graph.incoming[unsigned(k)])
            before = as_index(graph.start[link])
            further = to_go + times.least[link]
            if further < least[unsigned(before)]:
                least[unsigned(before)] = further
                size = push(heap, size, further, before)
    return math.inf


@inlined
def _explore(
    graph: Graph, times: LinkTimes, queries: Queries, work: Workspace, trip: int, radius: float
) -> tuple[float, int]:
    """The duration and the last link. No route turns back along its link, or passes its origin."""
    labels, heap = work.labels, work.heap
    origin, destination = queries.origin[trip], queries.destination[trip]
    departure = queries.departure[trip]
    last = as_index(_NO_LINK)
    if origin == destination or work.to_go[origin] == math.inf:
        return work.to_go[origin], last
    size = as_index(0)
    for link in range(graph.first_out[origin], graph.first_out[origin + 1]):
        labels[link].trip = trip
        labels[link].entered = departure
        labels[link].before = _NO_LINK
        size = push(heap, size, departure + _still_to_go(graph, times, work, link, radius), link)
    arrival = math.inf
    while size and heap.key[1] < arrival:
        key = heap.key[1]
        link = as_index(heap.node[1])
        size = pop(heap, size)
        time = labels[unsigned(link)].entered
        if key > time + _still_to_go(graph, times, work, link, radius):
            continue  # it was reached sooner since
        is_first = labels[unsigned(link)].before == _NO_LINK
        node = graph.end[unsigned(link)]
        if node == destination:
            there = after_link(times, link, time, is_first)
            if there < arrival:
                arrival = there
                last = link
        if (node == destination) | (node == origin) | graph.is_closed[unsigned(node)]:
            continue
        for ahead in range(graph.first_out[unsigned(node)], graph.first_out[unsigned(node + 1)]):
            if graph.end[unsigned(ahead)] == graph.start[unsigned(link)]:
                continue
            group = as_index(graph.group[unsigned(graph.turn_base[unsigned(link)] + ahead)])
            entered = after_link(times, group, time, is_first)
            label = labels[unsigned(ahead)]
            if label.trip == trip and label.entered <= entered + _ROUNDING:
                continue
            label.trip = trip
            label.entered = entered
            label.before = link
            size = push(
                heap, size, entered + _still_to_go(graph, times, work, ahead, radius), ahead
            )
    return arrival - departure, last


@inlined
def _still_to_go(
    graph: Graph, times: LinkTimes, work: Workspace, link: int, radius: float
) -> float:
    beyond = work.to_go[unsigned(graph.end[unsigned(link)])]
    return times.least[unsigned(link)] + min(beyond, radius)


@inlined
def _trace(work: Workspace, link: int, first: int) -> int:
    links = work.links
    last = first
    while link != _NO_LINK:
        links[unsigned(last)] = link
        last += 1
        link = as_index(work.labels[unsigned(link)].before)
    for k in range((last - first) // 2):
        links[first + k], links[last - 1 - k] = links[last - 1 - k], links[first + k]
    return last - first


@kernel
def spread_from(
    graph: Graph, times: LinkTimes, heap: Heap, origin: int, departure: float, arrival: Floats
) -> None:
    """The earliest arrival at every node, by Dijkstra's method, without waits or turning lanes."""
    for node in range(len(arrival)):
        arrival[node] = math.inf
    arrival[origin] = departure
    size = push(heap, as_index(0), departure, origin)
    while size:
        time = heap.key[1]
        node = heap.node[1]
        size = pop(heap, size)
        if time > arrival[node]:
            continue
        row, weight = moment_of(times, time)
        for link in range(graph.first_out[node], graph.first_out[node + 1]):
            ahead = as_index(graph.end[link])
            later = time + value_at(times.crossing, row, weight, link)
            if later < arrival[ahead]:
                arrival[ahead] = later
                size = push(heap, size, later, ahead)
