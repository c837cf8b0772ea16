"""Which lanes serve which turn."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.city.roads.graph import Graph, turns_of


class LaneGroups(NamedTuple):
    """The lanes of each of a graph's groups, from ``first`` up to ``last``, which is left out."""

    first: Ints
    last: Ints


def with_turning_lanes(graph: Graph, first_lane: Ints, bearing: Floats) -> tuple[Graph, LaneGroups]:
    """At a fork, a narrower road is reached from only as many lanes as it has, on its own side."""
    come, go = turns_of(graph)
    lanes = np.diff(first_lane)
    is_onward = graph.end[go] != graph.start[come]
    ways = np.bincount(come, is_onward, len(lanes))[come]
    leftwards = (bearing[go] - bearing[come] + np.pi) % (2 * np.pi)
    order = np.lexsort((leftwards, ~is_onward, come))
    rank = np.argsort(order) - np.searchsorted(come, come)
    narrow = np.flatnonzero(is_onward & (ways > 1) & (lanes[go] < lanes[come]))
    link, width = come[narrow], lanes[go[narrow]]
    first = first_lane[link] + np.rint((lanes[link] - width) * rank[narrow] / (ways[narrow] - 1))
    own, which = np.unique(
        np.c_[first, first + width, link].astype(np.int32), axis=0, return_inverse=True
    )
    group = graph.group.copy()
    group[narrow] = len(lanes) + which.ravel()
    groups = LaneGroups(np.r_[first_lane[:-1], own[:, 0]], np.r_[first_lane[1:], own[:, 1]])
    return graph._replace(group=group, group_link=np.r_[graph.group_link, own[:, 2]]), groups


def filled_in(means: Floats, has_cars: Ints, groups: LaneGroups, free_time: Floats) -> Floats:
    """By period and group. One without cars is as quick as its quickest lane.

    A lane is as slow as the slowest group with cars that it belongs to.
    """
    width = groups.last - groups.first
    first = np.cumsum(width) - width
    group = np.repeat(np.arange(len(width)), width)
    lane = groups.first[group] + np.arange(len(group)) - first[group]
    by_lane = np.argsort(lane, kind="stable")
    lane_first = np.flatnonzero(np.diff(lane[by_lane], prepend=-1))
    for row, is_known in zip(means, has_cars, strict=True):
        known = np.where(is_known, row, free_time)
        of_lanes = np.maximum.reduceat(known[group[by_lane]], lane_first)
        row[:] = np.where(is_known, row, np.minimum.reduceat(of_lanes[lane], first))
    return means
