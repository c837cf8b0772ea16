"""Reads a table of places: what kind each is, where, and how large."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.columns import note_columns, read_columns
from epispace.readers.roads.plane import STRAY_KM, is_stray
from epispace.readers.table import Table, as_text

ROLES = {
    "kind": ("kind", "land_use", "type", "use", "activity", "category", "purpose"),
    "x": ("x", "x_coord", "easting"),
    "y": ("y", "y_coord", "northing"),
    "lon": ("lon", "longitude", "lng", "long"),
    "lat": ("lat", "latitude"),
    "node": ("node", "node_id"),
    "zone": ("zone", "zone_id", "taz"),
    "capacity": ("capacity", "size"),
    "name": ("id", "place", "place_id", "name"),
}
_WORDS = {
    "home": "homes house houses housing residential residence apartments dwelling",
    "school": "schools education kindergarten nursery",
    "workplace": "workplaces work office offices industrial industry factory commercial employment",
    "shop": "shops shopping retail store supermarket",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}


class LandUse(NamedTuple):
    """A place lies at its point, or else at its node, or else somewhere in its zone."""

    table: Table
    kind: pl.Series
    points: Floats | None
    are_degrees: bool
    node: pl.Series | None
    zone: pl.Series | None
    capacity: Floats  # NaN where it is not given
    name: pl.Series | None


def read_land_use(source: Any) -> LandUse:
    table, found = read_columns(source, ROLES, None, what="land_use", takes=["length_unit"])
    axes = next((pair for pair in (("lon", "lat"), ("x", "y")) if {*pair} <= found.keys()), ())
    if "kind" not in found or not (axes or "node" in found or "zone" in found):
        raise EpispaceError(
            f"{table.name}: its columns are {listing(table.frame.columns)}, but land use needs "
            "`kind`, and a position: `x` and `y`, `lon` and `lat`, `node`, or `zone`. Name them so."
        )
    unused = {"x", "y", "lon", "lat", *["node"] * bool(axes)} - {*axes}
    found = {role: column for role, column in found.items() if role not in unused}
    note_columns(table, found)
    if axes != ("x", "y"):
        table.reading.refuse(["length_unit"], f"{table.name} is not placed by `x` and `y`")
    points = np.column_stack([values.numbers(table, found[a]) for a in axes]) if axes else None
    if points is not None and axes == ("lon", "lat"):
        table.refuse_rows(
            (abs(points[:, 0]) > 360) | (abs(points[:, 1]) > 90),
            lambda row: f"{tuple(points[row].tolist())} is no longitude and latitude. Correct it.",
        )
    if points is not None and axes == ("lon", "lat"):
        table.refuse_rows(
            is_stray(points),
            lambda row: (
                f"{tuple(points[row].tolist())} lies over {STRAY_KM} km from the middle of the "
                "others. Correct it, or remove the row."
            ),
        )
    node, zone = (
        values.labels(table, found[role]) if role in found else None for role in ("node", "zone")
    )
    name = as_text(table.frame[found["name"]]) if "name" in found else None
    capacity = _capacities(table, found.get("capacity"))
    kind = _kinds(table, found["kind"])
    return LandUse(table, kind, points, axes == ("lon", "lat"), node, zone, capacity, name)


def _kinds(table: Table, column: str) -> pl.Series:
    given = values.folded(values.filled(table, column))
    table.refuse_rows(
        given.str.contains(r"^[\d.]+$|^transit$"),
        lambda row: (
            f'{column} is "{given[row]}", which is no kind of place. Use home, school, workplace, '
            "shop, or a word of your own; vehicles come from `--transit`."
        ),
    )
    meant = {name: _kind_of(name) for name in given.unique().sort()}
    if renamed := [f"{name} as {kind}" for name, kind in meant.items() if name != kind]:
        table.notes.append(f"Took {listing(renamed)}.")
    return given.replace(meant)


def _kind_of(name: str) -> str:
    """A last word tells, as in "primary school"; but a "care home" is no household's."""
    last = name.replace("_", " ").split(" ")[-1]
    kind = _KINDS.get(last, last)
    return kind if kind in _WORDS and (kind != "home" or last == name) else name


def _capacities(table: Table, column: str | None) -> Floats:
    if column is None:
        return np.full(table.frame.height, np.nan)
    cells = table.frame[column]
    has_value = table.has_value(column).to_numpy()
    capacity = values.as_floats(table, cells, strict=True).fill_null(np.nan).to_numpy()
    table.refuse_rows(
        has_value & ~((capacity >= 0) & (capacity < 1e12)),
        lambda row: f'{column} is "{cells[row]}", but must be a number, 0 or more. Correct it.',
    )
    if empty := int((~has_value).sum()):
        table.notes.append(f"{counted(empty, 'place')} without {column} took their kind's median.")
    return np.where(has_value, capacity, np.nan)
