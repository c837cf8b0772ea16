"""Ways, cut into links between junctions."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError
from epispace.readers.roads.listed import SHORTEST
from epispace.readers.roads.osm.extract import Extract
from epispace.readers.roads.osm.street_tags import Street, street_of
from epispace.readers.roads.tally import Tally

_LONGEST = 300.0  # metres, of a link for walkers, since people set out from nodes
_STUB = 50.0  # no cut for length leaves less
_SIGNAL_REACH = 30.0
_LINKS = ("id", "start", "end", "length", "speed", "lanes", "cars", "walkers")


def streets_of(
    extract: Extract, x: Floats, y: Floats, tally: Tally
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The nodes and the links. ``x`` and ``y`` are of the extract's points."""
    way = np.repeat(np.arange(len(extract.ids)), np.diff(extract.first))
    ways = _usable_ways(extract, np.unique(way[np.isnan(x)]), tally)
    points = pl.DataFrame({"way": way, "node": extract.nodes, "x": x, "y": y})
    points = _with_steps(points.join(ways, on="way", maintain_order="left"))
    if points.is_empty():
        raise EpispaceError(
            f"{tally.name}: it has no street or path whose nodes are in the file. Export the ways "
            "that have `highway`, together with their nodes."
        )
    points = _filled_in(points, min(int(extract.nodes.min()), 0), tally)
    signals = _signals(points, extract, tally)
    is_cut = pl.col("node").is_duplicated() | pl.col("node").is_in(signals)
    starts, ends = _pieces(points, points.select(is_cut).to_series().to_numpy())
    nodes = points[np.r_[starts, ends]].unique("node").sort("node")
    nodes = nodes.select(
        pl.col("node").alias("id"),
        "x",
        "y",
        zone=pl.lit(None, pl.String),
        is_centroid=False,
        has_signal=pl.col("node").is_in(signals),
    )
    along = np.r_[0, points["step"].fill_null(0).to_numpy().cumsum()]
    rows = np.searchsorted(nodes["id"].to_numpy(), points["node"].to_numpy()).astype(np.int32)
    links = points[starts].with_columns(
        id=pl.format("{}:{}", "way_id", pl.int_range(1, pl.len() + 1).over("way")),
        start=rows[starts],
        end=rows[ends],
        length=np.maximum(along[ends] - along[starts], SHORTEST),
    )
    tally.counts |= {"road_nodes": nodes.height, "links": links.height}
    tally.counts["length_km"] = float(links["length"].sum()) / 1000
    tally.notes.append(
        f"Ways are cut into links at junctions, and about every {_LONGEST:g} m where people walk. "
        "Paths are for walkers alone, and motorways for cars. Bans on turning are not read."
    )
    return nodes, _in_each_direction(links)


def _usable_ways(extract: Extract, broken: Ints, tally: Tally) -> pl.DataFrame:
    highways = [way for way, tags in enumerate(extract.tags) if "highway" in tags]
    streets = {way: street for way in highways if (street := street_of(extract.tags[way]))}
    tally.counts["highways"] = len(highways)
    tally.count(
        "highways_with_missing_nodes",
        np.isin(highways, broken).sum(),
        "highway",
        "Nodes are missing from {}, as at the edge of an extract; the stretches that are there "
        "were kept.",
    )
    rule = "Left out {} that neither cars nor walkers may use."
    tally.count("highways_left_out", len(highways) - len(streets), "highway", rule)
    rule = "Took the usual speed of their class for {} without a `maxspeed`."
    tally.count("roads_without_speed", sum(s.lacks_speed for s in streets.values()), "road", rule)
    rule = "Gave one lane each way, or two on a motorway, to {} without `lanes`."
    tally.count("roads_without_lanes", sum(s.lacks_lanes for s in streets.values()), "road", rule)
    schema = {"way": int, "way_id": int, "cars": bool} | Street.__annotations__
    rows = [(way, extract.ids[way], street.cars, *street) for way, street in streets.items()]
    return pl.DataFrame(rows, schema, orient="row")


def _with_steps(points: pl.DataFrame) -> pl.DataFrame:
    """With the ``step`` to the next point, or null at a stretch's end. Lone points go."""
    way, node, x, y = map(pl.col, ("way", "node", "x", "y"))
    is_repeat = way.eq_missing(way.shift()) & node.eq_missing(node.shift())
    distance = ((x.shift(-1) - x) ** 2 + (y.shift(-1) - y) ** 2).sqrt().fill_nan(None)
    points = points.filter(~is_repeat).with_columns(
        step=pl.when(way == way.shift(-1)).then(distance)
    )
    has_step = pl.col("step").is_not_null()
    return points.filter(has_step | has_step.shift(fill_value=False))


def _filled_in(points: pl.DataFrame, lowest_id: int, tally: Tally) -> pl.DataFrame:
    """With new points on long straight stretches, so that these can be cut."""
    steps = (points["step"].fill_null(0) * points["walkers"]).to_numpy()
    parts = np.where(steps > _LONGEST + _STUB, np.ceil(steps / _LONGEST), 1).astype(int)
    row = np.repeat(np.arange(points.height), parts)
    share = (np.arange(len(row)) - (parts.cumsum() - parts)[row]) / parts[row]
    is_new = share > 0
    tally.count(
        "nodes_added", is_new.sum(), "node", "Added {} with negative ids on long straights."
    )
    x, y = points["x"].to_numpy(), points["y"].to_numpy()
    following = row + is_new
    return points[row].with_columns(
        node=np.where(is_new, lowest_id - is_new.cumsum(), points["node"].to_numpy()[row]),
        x=x[row] + share * (x[following] - x[row]),
        y=y[row] + share * (y[following] - y[row]),
        step=pl.col("step") / pl.Series(parts[row]),
    )


def _signals(points: pl.DataFrame, extract: Extract, tally: Tally) -> list[int]:
    """The nodes that have one. Mappers put them at the stop lines, just before a junction."""
    from scipy.sparse import csgraph, csr_array

    tagged = [spot.id for spot in extract.spots if spot.tags.get("highway") == "traffic_signals"]
    roads = points.filter("cars")
    ids, node = np.unique(roads["node"].to_numpy(), return_inverse=True)
    signals = np.flatnonzero(np.isin(ids, tagged))
    before = np.flatnonzero(roads["step"].is_not_null().to_numpy())
    ends = node[before], node[before + 1]
    junctions = np.flatnonzero(np.bincount(np.concatenate(ends)) > 2)
    moved = signals
    if len(signals) and len(junctions):
        graph = csr_array((roads["step"].to_numpy()[before] + 1e-6, ends), (len(ids),) * 2)
        *_, nearest = csgraph.dijkstra(
            graph, False, junctions, return_predecessors=True, limit=_SIGNAL_REACH, min_only=True
        )
        moved = np.where(nearest[signals] >= 0, nearest[signals], signals)
    rule = f"Moved {{}} to a junction within {_SIGNAL_REACH:g} m."
    tally.count("signals_moved", (moved != signals).sum(), "signal", rule)
    return ids[moved].tolist()


def _pieces(points: pl.DataFrame, is_cut: Bools) -> tuple[Ints, Ints]:
    """The first and last point of each link."""
    steps = points["step"].fill_null(0).to_numpy()
    is_last = points["step"].is_null().to_numpy()
    cuts = np.flatnonzero(is_cut | is_last | np.roll(is_last, 1)).tolist()
    node, walkers = points["node"].to_numpy(), points["walkers"].to_numpy()
    pieces: list[tuple[int, int]] = []
    for start, end in pairwise(cuts):
        if is_last[start]:
            continue
        between = [start + k for k in _cuts(steps[start:end].tolist())] if walkers[start] else []
        if node[start] == node[end] and not between:  # a loop needs a second node
            between = [(start + end) // 2]
        pieces += pairwise([start, *between, end])
    first, last = np.array(pieces).T
    return first, last


def _cuts(steps: list[float]) -> Iterator[int]:
    behind = 0.0
    ahead = sum(steps)
    for point, step in enumerate(steps):
        if behind + step > _LONGEST and min(behind, ahead) >= _STUB:
            yield point
            behind = 0.0
        behind += step
        ahead -= step


def _in_each_direction(links: pl.DataFrame) -> pl.DataFrame:
    forward = links.with_columns(lanes="forward_lanes")
    backward = links.with_columns(
        id=pl.col("id") + ":reverse", start="end", end="start", lanes="backward_lanes"
    )
    both = pl.concat([forward, backward]).filter((pl.col("lanes") > 0) | ~pl.col("cars"))
    return both.with_columns(pl.col("lanes").clip(1).cast(pl.Int32)).select(_LINKS)
