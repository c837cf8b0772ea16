"""Where there is room to live, learn, work and shop: as given, from buildings, or made up."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from epispace._arrays import Floats
from epispace.city.roads.ground import Ground
from epispace.city.settings import Settings
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.roads.plane import METRES
from epispace.readers.roads.road_map import Projection
from epispace.readers.table import Remarks
from epispace.readers.travel.land_use import LandUse
from epispace.readers.values import positions

# The key that sizes made-up places of each kind, and the spread of the logarithm of their sizes.
_MADE_UP = {
    "school": ("school_size", 0.5),
    "workplace": ("workplace_size", 1.3),
    "shop": ("people_per_shop", 0.8),
}
_FLOOR = 20  # m² for each person, so that places from different sources compare
_USUAL = 15  # people in a made-up place, likewise
_SETBACK = 15  # metres from the street
_NEAR = 500  # metres from a stop or a given place, over which made-up places thin out
_FAR, _TOO_FAR = 2000, 50_000  # metres from a road


class Sites(NamedTuple):
    """``frame`` has ``kind``, ``x``, ``y``, ``node``, ``access`` (metres to it), ``zone`` and
    ``name``; and ``capacity``, which only compares places of one kind unless it ``is_limit``."""

    frame: pl.DataFrame
    remarks: Remarks


def sites_of(
    ground: Ground,
    land_use: LandUse | None,
    users: Mapping[str, int],
    near: Floats | None,
    settings: Settings,
    random: np.random.Generator,
) -> Sites:
    """Each kind comes from the first source that has it. Made-up ones lie ``near`` these points."""
    roads = ground.roads
    parts = [] if land_use is None else [_given(ground, land_use, random)]
    notes, notices = [], []
    if roads.buildings is not None:
        taken = parts[0]["kind"].unique().to_list() if parts else []
        buildings = roads.buildings.filter(~pl.col("kind").is_in(taken), pl.col("floor_area") > 0)
        if buildings.height:
            capacity = pl.col("floor_area") / _FLOOR
            parts.append(buildings.select("kind", "x", "y", capacity=capacity, is_limit=False))
            kinds = listing(sorted(buildings["kind"].unique()))
            notes.append(f"Places are the map's buildings, filled by floor area: {kinds}.")
    present = {kind for part in parts for kind in part["kind"].unique()}
    if lacking := [kind for kind, count in users.items() if count and kind not in present]:
        if parts:
            notices.append(
                f"No place is a {listing(lacking, 'or')}, so those are made up. "
                f"The kinds that are there are {listing(sorted(present))}."
            )
        else:
            notes.append("Places are made up, along the streets.")
        parts += [_made_up(ground, kind, users[kind], near, settings, random) for kind in lacking]
    frame = pl.concat(parts, how="diagonal_relaxed")
    node, access = ground.nearest(frame.select("x", "y").to_numpy())
    nothing = pl.repeat(None, frame.height, dtype=pl.String, eager=True)
    frame = frame.with_columns(
        node=node,
        access=access,
        name=frame.get_column("name", default=nothing),
        zone=frame.get_column("zone", default=nothing).fill_null(
            roads.nodes["zone"].cast(pl.String).gather(node)
        ),
    )
    if far := int((access > _FAR).sum()):
        notices.append(
            f"{counted(far, 'place')} of {frame.height:,} lie over {_FAR / 1000:g} km from a "
            f"connected junction, up to {access.max() / 1000:,.1f} km. That stretch is covered in "
            "a straight line, without traffic."
        )
    remarks = Remarks(tuple(notes), tuple(notices))
    return Sites(frame, remarks if land_use is None else land_use.table.remarks.joined(remarks))


def on_the_plane(
    land_use: LandUse, points: Floats, projection: Projection | None, unit: float | None
) -> Floats:
    """``unit`` is that of the roads' own coordinates, which `x` and `y` share; None for degrees."""
    table = land_use.table
    if table.reading.length_unit:
        return points * METRES[table.reading.length_unit]
    if not land_use.are_degrees and unit is not None:
        return points * unit
    if projection is None:
        raise EpispaceError(
            f"{table.name}: it has longitudes and latitudes, but the roads do not say where on "
            "Earth they lie. Give `x` and `y` in the roads' coordinates, or give the roads a `crs`."
        )
    return np.column_stack(projection(*points.T))


def _given(ground: Ground, land_use: LandUse, random: np.random.Generator) -> pl.DataFrame:
    table, roads = land_use.table, ground.roads
    if land_use.points is not None:
        points = on_the_plane(land_use, land_use.points, roads.projection, roads.metres_per_unit)
        _, access = ground.nearest(points)
        if np.median(access) > 5 * _FAR:
            raise EpispaceError(
                f"{table.name}: half of its places lie {np.median(access) / 1000:,.0f} km or more "
                f"from any road. Give `lon` and `lat`, or `x` and `y` in the "
                "roads' own coordinates, and check that they are of the same town."
            )
        table.refuse_rows(
            access > _TOO_FAR,
            lambda row: (
                f"this place lies {access[row] / 1000:,.0f} km from any connected road. Correct "
                "it, or remove the row."
            ),
        )
    else:
        role, names = (
            ("node", land_use.node) if land_use.node is not None else ("zone", land_use.zone)
        )
        assert names is not None
        keys = roads.nodes.select(key="id" if role == "node" else "zone").with_row_index("row")
        groups = keys.drop_nulls().group_by("key", maintain_order=True).agg("row")
        found = positions(names, groups["key"]) if groups.height else np.full(len(names), -1)
        table.refuse_rows(
            found < 0,
            lambda row: (
                f'"{names[row]}" is no {role} of {roads.name}. Correct it, or give a point.'
            ),
        )
        choices = groups["row"].gather(found)
        node = choices.list.get(pl.Series(random.integers(choices.list.len().to_numpy())))
        points = ground.points[node.to_numpy()]
    columns = {"kind": land_use.kind, "x": points[:, 0], "y": points[:, 1]}
    frame = pl.DataFrame({**columns, "capacity": land_use.capacity}).fill_nan(None)
    usual = pl.col("capacity").median().over("kind")
    frame = frame.with_columns(
        pl.col("capacity").fill_null(usual).fill_null(1),
        is_limit=usual.is_not_null(),
        name=pl.lit(None, pl.String) if land_use.name is None else land_use.name,
        zone=pl.lit(None, pl.String) if land_use.zone is None else land_use.zone.cast(pl.String),
    )
    if closed := int((frame["capacity"] == 0).sum()):
        table.notes.append(f"Left out {counted(closed, 'place')} with a capacity of 0.")
    return frame.filter(pl.col("capacity") > 0)


def _made_up(
    ground: Ground,
    kind: str,
    users: int,
    near: Floats | None,
    settings: Settings,
    random: np.random.Generator,
) -> pl.DataFrame:
    """Each link is as likely, so places are dense where junctions are."""
    graph = ground.streets.graph
    is_usable = np.zeros(len(ground.points), bool)
    is_usable[ground.usable] = True
    start, end = ground.points[graph.start], ground.points[graph.end]
    chance = (is_usable[graph.start] & is_usable[graph.end]) + 1e-9 * is_usable[graph.start]
    if near is not None:
        far, _ = KDTree(near).query((start + end) / 2)
        chance *= np.exp((far.min() - far) / _NEAR)
    if kind == "home":
        count, spread = max(users, 4 * len(start)), 0.0  # enough for every zone to have some
    else:
        key, spread = _MADE_UP[kind]
        count = math.ceil(users / settings[key])
    link = random.choice(len(start), count, p=chance / chance.sum())
    points = start[link] + random.random((count, 1)) * (end - start)[link]
    points += random.normal(0, _SETBACK, (count, 2))
    columns = {
        "x": points[:, 0],
        "y": points[:, 1],
        "capacity": _USUAL * random.lognormal(0, spread, count),
    }
    return pl.DataFrame(columns).with_columns(kind=pl.lit(kind), is_limit=False)
