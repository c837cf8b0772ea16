"""The part of a map that a town can use: where one can both drive and walk, there and back."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from epispace._arrays import Floats, Ints
from epispace.city.roads.graph import Graph, graph_of, largest_part
from epispace.city.roads.streets import Streets
from epispace.errors import EpispaceError, counted
from epispace.readers.roads.road_map import RoadMap
from epispace.readers.table import Remarks

_MUCH = 0.1  # of the roads


class Ground(NamedTuple):
    roads: RoadMap
    streets: Streets
    paths: Graph  # for walkers
    path_length: Floats
    points: Floats  # of every node
    usable: Ints  # the nodes at which trips may begin and end
    tree: KDTree  # of those
    remarks: Remarks

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """A usable node for each point, and the metres to it."""
        far, found = self.tree.query(points)
        return self.usable[found], far


def ground_of(roads: RoadMap, streets: Streets) -> Ground:
    by_car = largest_part(streets.graph)
    if by_car.sum() < 2:
        raise EpispaceError(
            f"{roads.name}: no two nodes can be driven between both ways, so nobody could come "
            "home. Check that the roads are connected, and which are one-way."
        )
    notes: list[str] = []
    notices: list[str] = []
    paths, length = _paths(roads, roads.links.filter("walkers"))
    usable = by_car & largest_part(paths, by_car)
    if usable.sum() < 2:
        notes.append("No path for walkers joins them, so people walk along any road.")
        paths, length = _paths(roads, roads.links)
        usable = by_car
    is_cut_off = ~(by_car[streets.graph.start] & by_car[streets.graph.end])
    if is_cut_off.any():
        is_much = streets.length @ is_cut_off > _MUCH * streets.length.sum()
        (notices if is_much else notes).append(
            f"{counted(int(is_cut_off.sum()), 'link')} of {len(is_cut_off):,} for cars "
            f"({streets.length @ is_cut_off / streets.length.sum():.0%} of their length) cannot be "
            "both reached and left from the largest connected part, and carry no trips. Places "
            "beside them use the nearest connected node."
        )
    points = roads.nodes.select("x", "y").to_numpy()
    remarks = Remarks(*(tuple(f"{roads.name}: {s}" for s in each) for each in (notes, notices)))
    nodes = np.flatnonzero(usable).astype(np.int32)
    return Ground(roads, streets, paths, length, points, nodes, KDTree(points[nodes]), remarks)


def _paths(roads: RoadMap, links: pl.DataFrame) -> tuple[Graph, Floats]:
    both = [
        links.select("start", "end", "length"),
        links.select(start="end", end="start", length="length"),
    ]
    ways = pl.concat(both).group_by("start", "end").min().sort("start", "end")
    start, end, length = (column.to_numpy() for column in ways)
    return graph_of(roads.nodes.height, start, end), length
