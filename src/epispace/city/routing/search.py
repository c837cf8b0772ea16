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
    after_waiting,
    moment_of,
    value_at,
)

_LABEL = np.dtype(
    [("to_go", "f8"), ("arrival", "f8"), ("trip", "i4"), ("settled", "i4"), ("link", "i4")],
    align=True,
)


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
    labels: Array
    heap: Heap
    links: Ints  # of the routes that are kept


def new_workspace(graph: Graph, room: int) -> Workspace:
    nodes = len(graph.first_out) - 1
    labels = np.zeros(nodes, _LABEL)
    labels["trip"] = labels["settled"] = -1
    return Workspace(labels, new_heap(len(graph.end)), np.empty(room + nodes, np.int32))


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
            origin = as_index(queries.origin[trip])
            departure = queries.departure[trip]
            arrival = math.inf
            if work.labels[origin].to_go < math.inf:
                arrival = _explore(graph, times, work, trip, origin, destination, departure, radius)
            queries.duration[trip] = arrival - departure
            if arrival - departure < queries.keep_below[trip]:
                queries.kept[trip] = _trace(graph, work, origin, destination, used)
                used += queries.kept[trip]
        first = high
    return first, used


@inlined
def _bound(
    graph: Graph, times: LinkTimes, queries: Queries, work: Workspace, low: int, high: int
) -> float:
    """Search backwards until every origin is met. Gives the least time of the nodes beyond."""
    labels, heap = work.labels, work.heap
    for node in range(len(labels)):
        labels[node].to_go = math.inf
    destination = as_index(queries.destination[low])
    labels[destination].to_go = 0.0
    size = push(heap, as_index(0), 0.0, destination)
    while size:
        to_go = heap.key[1]
        node = heap.node[1]
        while low < high and labels[queries.origin[low]].to_go <= to_go:
            low += 1
        if low == high:
            return to_go
        size = pop(heap, size)
        if to_go > labels[unsigned(node)].to_go:
            continue
        for k in range(graph.first_in[unsigned(node)], graph.first_in[unsigned(node + 1)]):
            link = unsigned(graph.incoming[unsigned(k)])
            before = as_index(graph.start[link])
            further = to_go + times.least[link]
            if further < labels[unsigned(before)].to_go:
                labels[unsigned(before)].to_go = further
                size = push(heap, size, further, before)
    return math.inf


@inlined
def _explore(
    graph: Graph,
    times: LinkTimes,
    work: Workspace,
    trip: int,
    origin: int,
    destination: int,
    departure: float,
    radius: float,
) -> float:
    labels, heap = work.labels, work.heap
    labels[origin].trip = trip
    labels[origin].arrival = departure
    size = as_index(0)
    node = origin
    while node != destination:
        labels[unsigned(node)].settled = trip
        time = labels[unsigned(node)].arrival
        row, weight = moment_of(times, time)
        # The most promising neighbour is usually next of all, and so skips the heap.
        best_key = math.inf
        best = as_index(-1)
        for link in range(graph.first_out[unsigned(node)], graph.first_out[unsigned(node + 1)]):
            ahead = as_index(graph.end[unsigned(link)])
            label = labels[unsigned(ahead)]
            if label.settled == trip:
                continue
            if node == origin:
                arrival = after_link(times, link, after_waiting(times, link, time))
            else:
                arrival = time + value_at(times.crossing, row, weight, link)
            if label.trip == trip and label.arrival <= arrival:
                continue
            label.trip = trip
            label.arrival = arrival
            label.link = link
            key = arrival + min(label.to_go, radius)
            if key < best_key:
                key, best_key = best_key, key
                ahead, best = best, ahead
            if key < math.inf:
                size = push(heap, size, key, ahead)
        node = best
        if size and heap.key[1] < best_key:
            if best >= 0:
                size = push(heap, size, best_key, best)
            node = as_index(-1)
        while node < 0 or labels[unsigned(node)].settled == trip:
            if not size:
                return math.inf
            node = as_index(heap.node[1])
            size = pop(heap, size)
    return labels[destination].arrival


@inlined
def _trace(graph: Graph, work: Workspace, origin: int, node: int, first: int) -> int:
    links = work.links
    last = first
    while node != origin:
        link = work.labels[unsigned(node)].link
        links[unsigned(last)] = link
        last += 1
        node = as_index(graph.start[unsigned(link)])
    for k in range((last - first) // 2):
        links[first + k], links[last - 1 - k] = links[last - 1 - k], links[first + k]
    return last - first


@kernel
def spread_from(
    graph: Graph, times: LinkTimes, heap: Heap, origin: int, departure: float, arrival: Floats
) -> None:
    """The earliest arrival at every node, by Dijkstra's method, without the wait to set out."""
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
