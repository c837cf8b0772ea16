"""Routes as lists of nodes. ``7[2]`` is node 7, by the second quickest of parallel links."""

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.city.roads.streets import Streets
from epispace.city.routing.routes import Routes, packed_routes
from epispace.readers.roads.road_map import RoadMap
from epispace.readers.travel.trips import TripRows
from epispace.readers.values import positions


def spelt_routes(routes: Routes, origin: Ints, roads: RoadMap, streets: Streets) -> pl.Series:
    """``routes`` must be packed. Null for a trip without links."""
    names = roads.nodes["id"].cast(pl.String)
    between = " > " if names.str.contains(r"[\s,;]").any() else " "
    pairs, order = _by_ends(streets)
    rank = pl.Series(np.argsort(order) - np.searchsorted(pairs[order], pairs) + 1)
    reached = names.gather(streets.graph.end)
    reached = reached.zip_with(rank == 1, reached + "[" + rank.cast(pl.String) + "]")
    trip = np.repeat(np.arange(len(origin), dtype=np.int32), routes.length)
    passed = pl.DataFrame({"trip": trip, "node": reached.gather(routes.links)}).set_sorted("trip")
    spelt = passed.group_by("trip").agg(pl.col("node").str.join(between))
    rest = names.clear(len(origin)).scatter(spelt["trip"], spelt["node"])
    return names.gather(origin) + between + rest


def _by_ends(streets: Streets) -> tuple[Ints, Ints]:
    """A number for each link's two ends; and the links in that order, the quickest first."""
    graph = streets.graph
    pairs = graph.start.astype(np.int64) * len(graph.is_closed) + graph.end
    return pairs, np.lexsort((streets.free_time, pairs))


def given_routes(
    rows: TripRows, route: pl.Series, row: Ints, roads: RoadMap, streets: Streets
) -> Routes:
    lengths = route.list.len().fill_null(0).to_numpy().astype(np.int64)
    names = route.filter(lengths > 0).explode()
    node = positions(names, roads.nodes["id"]).astype(np.int64)
    choice = np.zeros(len(node), np.int64)
    if len(marked := np.flatnonzero(node < 0)):
        parts = names.gather(marked).str.extract_groups(r"^(.*)\[([1-9]\d{0,5})\]$").struct
        node[marked] = positions(parts[0].fill_null(""), roads.nodes["id"])
        choice[marked] = parts[1].cast(pl.Int64).fill_null(1).to_numpy() - 1
    owner = np.repeat(np.arange(len(lengths)), lengths)

    def refuse(bad: Ints, problem: str) -> None:
        if len(bad):
            at = int(bad[0])
            words = problem.format(names[at], names[min(at + 1, len(names) - 1)])
            is_bad = np.bincount(owner[bad], minlength=len(lengths)) > 0
            rows.table.refuse_rows(is_bad, lambda _: f"the route {words}. Correct or empty it.")

    refuse(np.flatnonzero(node < 0), 'names "{}", which is no node')
    last = np.cumsum(lengths)[lengths > 0] - 1
    for at, end in ((last + 1 - lengths[lengths > 0], rows.origin), (last, rows.destination)):
        is_apart = node[at] != positions(end, roads.nodes["id"])[lengths > 0]
        refuse(
            at[is_apart], 'has "{}" at one end, but must lead from the origin to the destination'
        )
    pairs, order = _by_ends(streets)
    step = np.flatnonzero(owner[1:] == owner[:-1])
    wanted = node[step] * roads.nodes.height + node[step + 1]
    rank = np.searchsorted(pairs[order], wanted) + choice[step + 1]
    links = order[rank.clip(max=len(order) - 1)]
    is_lacking = (pairs[links] != wanted) | (rank >= len(order))
    refuse(step[is_lacking], 'goes from "{}" to "{}", where no link for cars leads')
    by_row = packed_routes(np.maximum(lengths - 1, 0), links)
    return Routes(by_row.first[row], by_row.length[row], by_row.links)
