"""Each trip's links."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import kernel
from epispace.city.roads.graph import Graph, group_on
from epispace.city.routing.link_times import LinkTimes, after_link


class Routes(NamedTuple):
    """Trip k takes ``links[first[k] : first[k] + length[k]]``."""

    first: Ints  # 64 bits
    length: Ints
    links: Ints

    def of(self, trip: int) -> Ints:
        return self.links[self.first[trip] : self.first[trip] + self.length[trip]]


def packed_routes(count: Ints, links: Ints) -> Routes:
    """From the links of one trip after another."""
    first = np.cumsum(count, dtype=np.int64) - count
    return Routes(first, np.array(count, np.int32), np.require(links, np.int32, ["C", "W"]))


def no_routes(trips: int) -> Routes:
    return packed_routes(np.zeros(trips, np.int32), np.zeros(0, np.int32))


def replaced(old: Routes, new: Routes) -> Routes:
    """The new route of each trip that has one, and the old one of the others; packed."""
    count = np.where(new.length > 0, new.length, old.length)
    routes = packed_routes(count, np.empty(count.sum(dtype=np.int64), np.int32))
    _copy(old._replace(length=old.length * (new.length == 0)), routes)
    _copy(new, routes)
    return routes


def durations_along(
    graph: Graph, routes: Routes, times: LinkTimes, departure: Floats | Ints
) -> Floats:
    durations = np.empty(len(departure))
    _follow(graph, routes, times, np.array(departure, float), durations)
    return durations


def sums_along(routes: Routes, values: Floats) -> Floats:
    sums = np.zeros(len(routes.length))
    _add_up(routes, np.array(values, float), sums)
    return sums


@kernel
def _copy(source: Routes, target: Routes) -> None:
    for trip in range(len(source.length)):
        for k in range(source.length[trip]):
            target.links[target.first[trip] + k] = source.links[source.first[trip] + k]


@kernel
def _add_up(routes: Routes, values: Floats, sums: Floats) -> None:
    for trip in range(len(sums)):
        for k in range(routes.length[trip]):
            sums[trip] += values[routes.links[routes.first[trip] + k]]


@kernel
def _follow(
    graph: Graph, routes: Routes, times: LinkTimes, departure: Floats, durations: Floats
) -> None:
    for trip in range(len(departure)):
        time = departure[trip]
        for k in range(routes.length[trip]):
            leg = routes.first[trip] + k
            group = group_on(graph, routes.links, leg, routes.length[trip] - 1 - k)
            time = after_link(times, group, time, k == 0)
        durations[trip] = time - departure[trip]
