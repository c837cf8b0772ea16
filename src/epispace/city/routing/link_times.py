"""How long each link takes, through the day."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import by_reference, inlined, unsigned
from epispace.city.roads.graph import Graph


@by_reference
class LinkTimes(NamedTuple):
    """Seconds, by period and group of lanes. A value holds at its period's middle.

    To set out later is never to arrive sooner, which makes Dijkstra's method exact (Dreyfus, 1969).
    """

    crossing: Floats  # from entering the link to entering the next
    waiting: Floats  # to get onto it, for a trip that begins there
    least: Floats  # of each link's crossing times
    period: float


def link_times(graph: Graph, crossing: Floats, waiting: Floats, period: float) -> LinkTimes:
    """Holds back any value that would overtake the period before."""
    tables = []
    for given in (crossing, waiting):
        table = np.vstack([given, given[-1:]], dtype=np.float32)  # so that each row has a next
        for row in range(1, len(table)):
            np.maximum(table[row], table[row - 1] - np.float32(period), out=table[row])
        tables.append(table)
    least = np.full(len(graph.end), np.inf, np.float32)
    np.minimum.at(least, graph.group_link, tables[0].min(axis=0))
    return LinkTimes(tables[0], tables[1], least, float(period))


def steady_times(graph: Graph, seconds: Floats) -> LinkTimes:
    return link_times(
        graph, seconds[None, graph.group_link], np.zeros((1, len(graph.group_link))), 86_400
    )


def measured_means(total: Floats, count: Ints, usual: Floats | float) -> Floats:
    """Never less than ``usual``, which also stands where no car came."""
    return np.maximum(total / np.maximum(count, 1).astype(np.float32), usual, dtype=np.float32)


@inlined
def moment_of(times: LinkTimes, time: float) -> tuple[int, float]:
    """The row before ``time``, and the weight of the next."""
    last = times.crossing.shape[0] - 1
    rows = min(max(time / times.period - 0.5, 0.0), last)
    row = min(int(rows), last - 1)
    return row, rows - row


@inlined
def value_at(table: Floats, row: int, weight: float, column: int) -> float:
    before = np.float64(table[unsigned(row), unsigned(column)])
    return before + weight * (table[unsigned(row + 1), unsigned(column)] - before)


@inlined
def after_link(times: LinkTimes, group: int, time: float, is_first: bool) -> float:
    """When a car leaves a link. On a trip's first, it has to wait to get onto the road."""
    row, weight = moment_of(times, time)
    if is_first:
        time += value_at(times.waiting, row, weight, group)
        row, weight = moment_of(times, time)
    return time + value_at(times.crossing, row, weight, group)
