"""From lists of nodes and links, as GMNS and MATSim give them, to a map."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError, counted
from epispace.readers import values
from epispace.readers.roads.length_units import settle_units
from epispace.readers.roads.plane import NamedPlane, coordinates_of
from epispace.readers.roads.road_map import Projection, RoadMap
from epispace.readers.roads.tally import Tally

SHORTEST = 1.0  # metres
_USUAL_SPEED = 50.0  # km/h
_FASTEST = 200.0  # km/h, of the typical link


class Stated(NamedTuple):
    """What a file and its reader say of the units."""

    crs: str | None
    long_length: str | None  # of the links
    short_length: str | None
    length_unit: str | None  # of the coordinates, from the user


def map_of(nodes: pl.DataFrame, links: pl.DataFrame, stated: Stated, tally: Tally) -> RoadMap:
    """``nodes`` are as in a `RoadMap`, but in the file's units.

    So are ``links``, which name their ends in ``from`` and ``to``, and may be ``two_way``. Their
    speeds are in metres a second. A length, a speed, lanes and ``two_way`` may be null.
    """
    tally.counts |= {"nodes": nodes.height, "links": links.height, "length_km": 0.0}
    nodes = _distinct_nodes(nodes, tally)
    links = _joined(_distinct_links(links, tally), nodes["id"], tally)
    x, y = nodes["x"].to_numpy(), nodes["y"].to_numpy()
    at = coordinates_of(tally.name, x, y, _steps(x, y, links), stated.crs, stated.length_unit)
    if at.globe is not None:
        x, y = at.globe(x, y)
    steps = _steps(x, y, links)
    lengths = links["length"].fill_null(np.nan).to_numpy()
    units = settle_units(tally.name, lengths, steps, at, stated.long_length, stated.short_length)
    tally.notes += [at.note, units.note]
    tally.notices.append(units.notice)
    links = links.with_columns(length=_lengths(lengths * units.length, steps * units.scale, tally))
    tally.counts["length_km"] = float(links["length"].sum()) / 1000
    links = _in_each_direction(_with_defaults(links, tally), nodes.height, tally)
    nodes = nodes.with_columns(x=x * units.scale, y=y * units.scale)
    projection: Projection | None = at.globe
    if at.code:
        projection = NamedPlane(tally.name, at.code, units.scale)
    scale = None if at.globe else units.scale
    count_uses(nodes, links, tally)
    return RoadMap(tally.name, nodes, links, None, projection, scale, tally.counts, tally.remarks)


def count_uses(nodes: pl.DataFrame, links: pl.DataFrame, tally: Tally) -> None:
    tally.counts |= {
        "directed_links": links.height,
        "car_links": int(links["cars"].sum()),
        "walking_links": int(links["walkers"].sum()),
        "signals": int(nodes["has_signal"].sum()),
        "zones": nodes["zone"].drop_nulls().n_unique(),
        "centroids": int(nodes["is_centroid"].sum()),
    }
    closed = int((~links["cars"] & ~links["walkers"]).sum())
    tally.count("closed_links", closed, "link", "Neither cars nor walkers may use {}.")


def _steps(x: Floats, y: Floats, links: pl.DataFrame) -> Floats:
    start, end = links["start"].to_numpy(), links["end"].to_numpy()
    return np.hypot(x[end] - x[start], y[end] - y[start])


def _distinct_nodes(nodes: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    distinct = nodes.unique(maintain_order=True)
    twice = distinct["id"].filter(~distinct["id"].is_first_distinct())
    if len(twice):
        more = f" The same goes for {counted(len(twice) - 1, 'more node')}." * (len(twice) > 1)
        raise EpispaceError(
            f'{tally.name}: the node "{twice[0]}" is listed twice, with different values. Give '
            f"each node an id of its own.{more}"
        )
    tally.count(
        "repeated_nodes", nodes.height - distinct.height, "node", "Left out {} listed again."
    )
    return distinct


def _distinct_links(links: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    distinct = links.unique(maintain_order=True)
    tally.count(
        "repeated_links", links.height - distinct.height, "link", "Left out {} listed again."
    )
    renamed = int((~distinct["id"].is_first_distinct()).sum())
    tally.count("renamed_links", renamed, "link", 'Added "#2" and so on to {} whose id was taken.')
    return distinct.with_columns(id=_told_apart(distinct["id"]))


def _told_apart(ids: pl.Series) -> pl.Series:
    number = pl.int_range(1, pl.len() + 1).over("id")
    numbered = pl.when(number > 1).then(pl.format("{}#{}", "id", number)).otherwise("id")
    while ids.n_unique() < len(ids):
        ids = ids.to_frame("id").select(id=numbered).to_series()
    return ids


def _joined(links: pl.DataFrame, ids: pl.Series, tally: Tally) -> pl.DataFrame:
    """Those that lead from one known node to another, with the rows of these."""
    start, end = (values.positions(links[side], ids) for side in ("from", "to"))
    is_loose = (start < 0) | (end < 0)
    loose = int(is_loose.sum())
    tally.counts["links_with_missing_nodes"] = loose
    if loose:
        row = int(is_loose.argmax())
        node = links["from" if start[row] < 0 else "to"][row]
        example = f'the link "{links["id"][row]}" names the node "{node}", which is not listed'
        if 2 * loose > links.height:
            raise EpispaceError(
                f"{tally.name}: {example}. Nodes are missing for {loose:,} of "
                f"{counted(links.height, 'link')}. Check that the nodes and links belong together."
            )
        tally.notices.append(
            f"Left out {counted(loose, 'link')} with a missing node: {example}. Add the nodes."
        )
    is_loop = (start == end) & ~is_loose
    tally.count("loops", is_loop.sum(), "link", "Left out {} from a node to itself.")
    if (is_loose | is_loop).all():
        raise EpispaceError(
            f"{tally.name}: no link joins two different nodes. Give a ring two nodes or more."
        )
    ends = links.with_columns(start=start.astype(np.int32), end=end.astype(np.int32))
    return ends.filter(~(is_loose | is_loop))


def _lengths(given: Floats, straight: Floats, tally: Tally) -> Floats:
    is_given = given > 0
    if not is_given.any() and not np.median(straight) > 2 * SHORTEST:
        raise EpispaceError(
            f"{tally.name}: no link has a length, and the nodes are typically "
            f"{np.median(straight):.3g} m apart. Give each link a `length`, or give the "
            "coordinates' unit as `length_unit`."
        )
    rule = f"The straight line, of {SHORTEST:g} m at least, stands in for {{}}"
    tally.count("links_without_length", np.isnan(given).sum(), "missing length", f"{rule}.")
    tally.count("links_of_zero_length", (given == 0).sum(), "length", f"{rule} of 0.")
    return np.where(is_given, given, np.maximum(straight, SHORTEST))


def _with_defaults(links: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    has_speed = ((links["speed"] > 0) & links["speed"].is_finite()).fill_null(False)
    slow = (links["cars"] & ~has_speed).sum()
    rule = f"Cars go at {_USUAL_SPEED:g} km/h on {{}} without a speed."
    tally.count("links_without_speed", int(slow), "link", rule)
    narrow = (links["cars"] & links["lanes"].is_null()).sum()
    tally.count("links_without_lanes", int(narrow), "link", "Gave one lane to {} without `lanes`.")
    speeds = 3.6 * links["speed"].filter(has_speed & links["cars"]).to_numpy()
    if len(speeds) and not 3 <= np.median(speeds) <= _FASTEST:
        tally.notices.append(
            f"Its typical speed is {np.median(speeds):,.4g} km/h. Check the unit of the speeds."
        )
    return links.with_columns(
        speed=pl.when(has_speed).then("speed").otherwise(_USUAL_SPEED / 3.6),
        lanes=(pl.col("lanes").fill_null(1) + 0.5).floor().clip(1).cast(pl.Int32),
    )


def _in_each_direction(links: pl.DataFrame, nodes: int, tally: Tally) -> pl.DataFrame:
    is_two_way = links["two_way"].fill_null(False).to_numpy() | _open_both_ways(links, nodes, tally)
    rule = 'Made a second link, whose id ends in ":reverse", for {} going both ways.'
    tally.count("two_way_links", is_two_way.sum(), "row", rule)
    back = links.filter(is_two_way).with_columns(
        id=pl.col("id") + ":reverse", start="end", end="start"
    )
    both = pl.concat([links, back])
    return both.select(
        _told_apart(both["id"]), "start", "end", "length", "speed", "lanes", "cars", "walkers"
    )


def _open_both_ways(links: pl.DataFrame, nodes: int, tally: Tally) -> Bools:
    """Which of the rows that do not say are two-way."""
    is_blank = links["two_way"].is_null().to_numpy()
    if not is_blank.any():
        return is_blank
    start, end = (links[side].to_numpy().astype(np.int64) for side in ("start", "end"))
    is_single = is_blank & ~np.isin(end * nodes + start, start * nodes + end)
    blank = f"`directed` is not given for {counted(int(is_blank.sum()), 'row')}."
    if 2 * is_single.sum() < is_blank.sum():
        tally.notes.append(f"{blank} Most come with their reverse, so each is one way.")
    elif _all_lie_on_circuits(start, end, nodes):
        tally.notes.append(f"{blank} There is always a way back, as on a ring, so each is one way.")
    else:
        tally.notes.append(
            f"{blank} As one-way links they would leave no way back, so those that come without "
            "their reverse go both ways."
        )
        return is_single
    return np.zeros_like(is_blank)


def _all_lie_on_circuits(start: Ints, end: Ints, nodes: int) -> bool:
    from scipy.sparse import csgraph, csr_array

    graph = csr_array((np.ones(len(start)), (start, end)), (nodes, nodes))
    _, part = csgraph.connected_components(graph, connection="strong")
    return bool((part[start] == part[end]).all())
