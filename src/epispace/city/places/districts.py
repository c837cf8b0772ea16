"""Cuts a map into compact parts."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.city.roads.ground import Ground
from epispace.city.routing.link_times import LinkTimes
from epispace.city.routing.router import durations_between

_HALVINGS = 9


class Districts(NamedTuple):
    """Places are chosen by the driving time between these, which are at most 512."""

    of_node: Ints
    centre: Ints  # a node


def compact_parts(points: Floats, halvings: int = _HALVINGS) -> list[Ints]:
    """Each part is halved across its longer side. Neighbours in the list tend to lie together."""
    parts: list[Ints] = [np.arange(len(points))]
    for _ in range(halvings):
        halves = []
        for part in parts:
            along = points[part, np.ptp(points[part], axis=0).argmax()]
            halves += np.array_split(part[np.argsort(along, kind="stable")], min(len(part), 2))
        parts = halves
    return parts


def districts_of(ground: Ground, used: Ints) -> Districts:
    nodes = np.unique(used)
    of_node = np.zeros(len(ground.points), np.int32)
    centres = []
    for number, part in enumerate(compact_parts(ground.points[nodes])):
        points = ground.points[nodes[part]]
        of_node[nodes[part]] = number
        centres.append(nodes[part][np.hypot(*(points - points.mean(axis=0)).T).argmin()])
    return Districts(of_node, np.array(centres))


def minutes_between(
    ground: Ground, districts: Districts, times: LinkTimes, departure: float, threads: int
) -> Floats:
    """Within a district, half the time to the nearest other."""
    graph = ground.streets.graph
    minutes = durations_between(graph, times, districts.centre, departure, threads) / 60
    if len(minutes) > 1:
        np.fill_diagonal(minutes, np.partition(minutes, 1, axis=1)[:, 1] / 2)
    return minutes
