"""The links that cars may use, cut into lanes and cells, and how those meet at junctions."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Array, Floats, Ints
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.city.roads.graph import Graph, graph_of
from epispace.city.roads.turning import LaneGroups, with_turning_lanes
from epispace.city.routing.link_times import LinkTimes, steady_times
from epispace.city.settings import Settings
from epispace.errors import EpispaceError, counted
from epispace.readers.roads.road_map import RoadMap
from epispace.readers.table import Remarks

CELL = 7.5  # metres
SPEED_BITS = 4
NO_SIGNAL = -1
_FASTEST = 45  # metres a second; more is likely to be a mistake
LANE = np.dtype(
    [
        ("first", "i8"),  # its place in the arrays of cars
        ("cars", "i4"),
        ("cells", "i4"),
        ("top", "i4"),  # the highest speed, in cells a second
        ("slowing", "u4"),  # the chance to slow down from it, times 2³²
        ("room", "i4"),  # the free cells at its start, as the second began
        ("link", "i4"),
        ("node", "i4"),  # at its end
        ("waited", "i4"),  # seconds that its first car has stood at the end
        ("blocked", "i4"),  # those of them in which the next link was full
        ("entrance", "i4"),  # its place in the circle of lanes round the junction at its start
        ("exit", "i4"),  # the same at its end
        ("index", "i2"),  # among its link's lanes, from the kerb
        ("lanes", "i2"),
        ("phase", "i2"),  # the half of the signal's cycle in which it has green
        ("is_listed", "i2"),
    ],
    align=True,
)


class Streets(NamedTuple):
    graph: Graph
    rows: Ints  # each link's row in the map
    length: Floats  # in metres
    free_time: Floats  # of a lone car, on average
    first_lane: Ints
    lanes: Array  # empty of cars
    groups: LaneGroups
    dawdle: float
    cycle: int
    remarks: Remarks

    def empty_times(self) -> LinkTimes:
        return steady_times(self.graph, self.free_time)


def streets_of(roads: RoadMap, settings: Settings) -> Streets:
    links = roads.links.with_row_index("row").filter("cars").sort("start", maintain_order=True)
    if links.is_empty():
        raise EpispaceError(f"{roads.name}: it has no link that cars may use. Check the file.")
    graph = graph_of(roads.nodes.height, links["start"].to_numpy(), links["end"].to_numpy())
    length = links["length"].to_numpy().astype(float)
    count = links["lanes"].to_numpy().astype(np.int64).clip(1, 32)
    dawdle = settings["dawdle"]
    top, pace = _speeds(links["speed"].to_numpy(), dawdle)
    cells = np.maximum(np.rint(length / CELL), top)  # a car crosses one junction a second, at most
    check_limit(
        "cells", cells @ count, f"{roads.name}: its lanes have {{}} cells", "Check its units"
    )
    require_memory(8 * (cells @ count), f"the lanes of {roads.name}", "Use a part of the map.")
    first_lane = np.r_[0, np.cumsum(count)].astype(np.int32)
    link = np.repeat(np.arange(links.height), count)
    lanes = np.zeros(len(link), LANE)
    lanes["link"] = link
    lanes["node"] = graph.end[link]
    lanes["cells"] = lanes["room"] = cells[link]
    lanes["first"] = np.cumsum(lanes["cells"], dtype=np.int64) - lanes["cells"]
    lanes["top"] = top[link]
    lanes["slowing"] = ((top - pace) * 2.0**32)[link].clip(0, 2**32 - 1)
    lanes["index"] = np.arange(len(link)) - first_lane[link]
    lanes["lanes"] = count[link]
    x, y = (roads.nodes[axis].to_numpy() for axis in "xy")
    east, north = x[graph.end] - x[graph.start], y[graph.end] - y[graph.start]
    lanes["entrance"], lanes["exit"] = _circles(lanes, graph, east, north)
    bearing = np.arctan2(north, east)
    phase = _phases(graph, roads.nodes["has_signal"], bearing)
    lanes["phase"] = phase[link]
    graph, groups = with_turning_lanes(graph, first_lane, bearing)
    return Streets(
        graph=graph._replace(is_closed=np.array(roads.nodes["is_centroid"], bool)),
        rows=links["row"].to_numpy(),
        length=length,
        free_time=cells / pace,
        first_lane=first_lane,
        lanes=lanes,
        groups=groups,
        dawdle=dawdle,
        cycle=int(settings["cycle"]) if (phase != NO_SIGNAL).any() else 2,
        remarks=_remarks(roads, links, cells, len(np.unique(graph.end[phase != NO_SIGNAL]))),
    )


def _remarks(roads: RoadMap, links: pl.DataFrame, cells: Floats, working_signals: int) -> Remarks:
    """Where the automaton departs from the map."""
    notes, notices = [], []
    speed, length = links["speed"].to_numpy(), links["length"].to_numpy()
    if slow := int((speed < 0.99 * CELL).sum()):
        notes.append(f"The limit of {counted(slow, 'link')} is raised to 27 km/h, a cell a second.")
    if fast := int((speed > _FASTEST).sum()):
        notices.append(
            f"The limit of {counted(fast, 'link')} is over {3.6 * _FASTEST:.0f} km/h, and up to "
            f"{3.6 * speed.max():,.0f}. Check the unit of speed."
        )
    if (added := CELL * cells.sum() / length.sum() - 1) > 0.05:
        notices.append(
            f"A link takes a second at least, so short ones make the roads {added:.0%} longer. "
            "Join links that have no junction between them."
        )
    if dark := int(roads.nodes["has_signal"].sum()) - working_signals:
        notes.append(f"Without a road across, {counted(dark, 'signal')} never turned red.")
    if roads.nodes["is_centroid"].any():
        notes.append("No route passes through a centroid, if there is another way.")
    return Remarks(*(tuple(f"{roads.name}: {s}" for s in each) for each in (notes, notices)))


def _speeds(limit: Floats, dawdle: float) -> tuple[Floats, Floats]:
    """The highest whole speed, and a lone car's mean, which is the limit less ``dawdle``.

    A limit between two whole speeds is met by slowing down from the top more or less often.
    """
    cells = np.clip(limit / CELL, 1, 2**SPEED_BITS - 1)
    cells = np.where(abs(cells - np.rint(cells)) < 0.01, np.rint(cells), cells)
    return np.ceil(cells - dawdle - 1e-9), cells - dawdle


def _circles(lanes: Array, graph: Graph, east: Floats, north: Floats) -> tuple[Ints, Ints]:
    """Numbers the ends of lanes anticlockwise round each junction, for driving on the right."""
    link = lanes["link"]
    from_middle = lanes["lanes"] - lanes["index"]
    node = np.r_[graph.start[link], graph.end[link]]
    # Adding 0.0 turns -0.0 into 0.0, so that both ways of a road have the same bearing.
    bearing = np.r_[np.arctan2(north, east)[link], np.arctan2(-north + 0.0, -east + 0.0)[link]]
    side = np.repeat([-1, 1], len(link))
    order = np.lexsort((side * np.tile(from_middle, 2), np.tile(link, 2), side, bearing, node))
    place = np.argsort(order)
    return place[: len(link)], place[len(link) :]


def _phases(graph: Graph, has_signal: pl.Series, bearing: Floats) -> Ints:
    """Roads within 45° of a junction's first approach share its green, and the rest the other.

    A signal with only one road is left dark.
    """
    first = graph.incoming[graph.first_in[graph.end]]
    is_across = np.cos(2 * (bearing - bearing[first])) < 0
    is_crossed = np.bincount(graph.end, is_across, len(has_signal)) > 0
    return np.where((has_signal.to_numpy() & is_crossed)[graph.end], is_across, NO_SIGNAL)
