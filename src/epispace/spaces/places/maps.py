"""Patches from a population raster, or from a table of places."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted, listing, one_of
from epispace.readers import formats, values
from epispace.readers.attributes import attribute
from epispace.readers.columns import Columns, names_in, read_columns, spelt_as
from epispace.readers.files import is_file
from epispace.readers.groups import choose_one
from epispace.readers.opening import opened
from epispace.readers.options import KILOMETRES
from epispace.readers.table import Table, words_of
from epispace.spaces.places.patch_map import MAX_PER_PATCH, Map, doubt_of_unit, whole
from epispace.spaces.places.raster_map import raster_map
from epispace.spaces.places.reach import Layout
from epispace.spaces.places.travel.pairs import amounts_in
from epispace.spaces.places.travel.place_ids import id_column
from epispace.spaces.space import labels_array

POSITION_ROLES = {
    "lon": ("lon", "longitude", "long", "lng"),
    "lat": ("lat", "latitude"),
    "x": ("x", "easting", "x_km", "east", "x_m", "utm_x", "x_coord"),
    "y": ("y", "northing", "y_km", "north", "y_m", "utm_y", "y_coord"),
}
PLACE_ROLES = {
    **POSITION_ROLES,
    "size": ("size", "population", "pop", "people", "n", "count", "animals", "inhabitants"),
    "id": ("id", "name", "place", "place_id"),
}
_ON_THE_GLOBE = [pl.col("x").alias("lon"), pl.col("y").alias("lat")]


class Needs(NamedTuple):
    """What groups and travel ask of a table of places."""

    named: Sequence[pl.Series]  # the ids that other tables use
    positions: bool
    group_columns: Callable[[Sequence[str]], list[str | None]] | None


def read_map(
    source: Any, columns: Columns | None, degrees: bool | None, needs: Needs | None = None
) -> Map:
    source = opened(source) if is_file(source) else source
    if not is_file(source) or source.format not in formats.RASTERS:
        return _places(source, columns, degrees, needs)
    if columns is not None:
        raise EpispaceError(
            f"{source.path.name} is a raster, so `columns` has no meaning. Remove it."
        )
    return raster_map(source, degrees)


def read_positions(
    table: Table, found: dict[str, str], degrees: bool | None
) -> tuple[Floats, Floats, bool]:
    """Coordinates, in km if `length_unit` is given; and whether they are longitude and latitude."""
    unit = table.reading.length_unit
    pairs = [("x", "y"), ("lon", "lat")] if unit else [("lon", "lat"), ("x", "y")]
    roles = next((pair for pair in pairs if set(pair) <= found.keys()), None)
    if roles is None:
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) are "
            'the coordinates. Name them in `columns`: "lon" and "lat" for degrees, or "x" and "y".'
        )
    x, y = (values.numbers(table, found[role]) for role in roles)
    if roles[0] == "x" and degrees is None and not unit and _may_be_degrees(x, y):
        table.notices.append(
            f"{found['x']} and {found['y']} are taken as plane coordinates, but all {len(x):,} "
            f"would fit as degrees, about ({x.mean():.3g}, {y.mean():.3g}). If they are, use "
            f"`--columns lon={found['x']},lat={found['y']}` or the same in `columns`; if not, give "
            "their `length_unit`."
        )
    degrees = roles[0] == "lon" if degrees is None else degrees
    if degrees:
        table.reading.refuse(["length_unit"], f"{table.name} is in degrees")
        table.refuse_rows(
            (abs(y) > 90) | (abs(x) > 360),
            lambda row: (
                f"longitude {x[row]:g}, latitude {y[row]:g} is not on the globe. Check the "
                "columns' order."
            ),
        )
    how = "degrees, and distances are km on the globe" if degrees else "plane coordinates"
    how = f"in {unit}, and distances are in km" if unit else how
    table.notes.append(f"{found[roles[0]]} and {found[roles[1]]} are {how}.")
    scale = KILOMETRES[unit or "km"]
    return x * scale, y * scale, degrees


def _may_be_degrees(x: Floats, y: Floats) -> bool:
    """A plane's own origin usually lies among its places, or at their corner."""
    fits = abs(x).max() <= 180 and abs(y).max() <= 90 and (x % 1).any() and (y % 1).any()
    return bool(fits and len(x) > 2 and any(abs(c).min() > np.ptp(c) > 0 for c in (x, y)))


def _places(source: Any, columns: Columns | None, degrees: bool | None, needs: Needs | None) -> Map:
    names_in(columns)  # refuses what is neither a list nor a mapping
    parts: Any = None  # the columns that add up to the size
    if isinstance(columns, Mapping) and isinstance(columns.get("size"), list | tuple):
        parts = columns["size"]
        columns = {role: column for role, column in columns.items() if role != "size"}
    table, found = read_columns(source, PLACE_ROLES, columns, what="source", takes=["length_unit"])
    names = table.frame.columns
    if table.outlines is not None:
        if POSITION_ROLES.keys().isdisjoint(columns or ()):  # the centroids, and no property
            found = {role: c for role, c in found.items() if role not in POSITION_ROLES}
            found |= {name: name for name in names[:2]}
        needs = needs or Needs((), True, None)
    may_lack_positions = needs is not None and not needs.positions
    if not table.has_header and columns is None and len(names) == 2 and may_lack_positions:
        found = {"id": names[0], "size": names[1]}
    if parts is None and "size" not in found and needs and needs.group_columns:
        of_groups = needs.group_columns(names)
        parts = None if None in of_groups else of_groups
    if parts is not None:
        found["size"] = _add_up(table, parts)
    if not table.has_header and columns is None and len(names) >= 3:
        x, y = (values.numbers(table, name) for name in names[:2])
        could_be = abs(x).max() <= 180 and abs(y).max() <= 90 and not table.reading.length_unit
        # A first column that reaches beyond 90 and below 0 can hardly be anything but longitude.
        if degrees is None and could_be and not (abs(x).max() > 90 and x.min() < 0):
            raise EpispaceError(
                f"{table.name}: it has no header, and its first two columns could be degrees or "
                'not. Name the columns, like `columns = ["lon", "lat", "size"]` or `["x", "y", '
                '"size"]`.'
            )
        in_degrees = could_be if degrees is None else degrees
        order = ("lon", "lat", "size") if in_degrees else ("x", "y", "size")
        found = dict(zip(order, names, strict=False))
    if table.reading.missing:
        is_missing = [table.is_missing(found[role]) for role in ("id", "size") if role in found]
        if is_missing and (count := table.keep(~pl.select(pl.any_horizontal(is_missing))[:, 0])):
            table.notes.append(f"Left out {counted(count, 'row')} whose id or size is `missing`.")
        if table.frame.is_empty():
            raise EpispaceError(f"{table.name}: every row has a `missing` id or size. List fewer.")
    has_positions = not may_lack_positions or bool(found.keys() & POSITION_ROLES.keys())
    if has_positions or degrees is not None or table.reading.length_unit:
        x, y, degrees = read_positions(table, found, degrees)
    else:
        x, y, degrees = np.zeros(table.frame.height), np.zeros(table.frame.height), False
    if "size" not in found:
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(names)}) is the number of "
            'individuals. Name it, like `columns = {size = "herd"}`.'
        )
    sizes = values.numbers(table, found["size"])
    table.refuse_rows(
        (sizes < 0) | (sizes > MAX_PER_PATCH),
        lambda row: f"the size is {sizes[row]:g}. Give one from 0 to {MAX_PER_PATCH:.0g}.",
    )
    ids = pl.Series(np.arange(len(x)))
    if needs is not None and "id" not in (columns or ()):
        _find_ids(table, found, needs.named)
    if "id" in found:
        ids = values.labels(table, found["id"])
    name_of = {column: name for name, column in found.items()}
    typed = {c: attribute(table, c) for c in names}
    others = {name_of.get(c, c): typed[c] for c in names} | (typed if table.has_header else {})
    if any("dens" in word for word in words_of(found["size"])):
        table.notices.append(
            f"{found['size']} is taken as the number of individuals at each place. If it is a "
            "density, multiply it by each place's area first."
        )
    if has_positions:
        notice_repeated_places(table, x, y, list(found.values()), "each row's size counts")
    sizes = whole(sizes, table.notes)
    position = {"x": x, "y": y} if has_positions else {}
    attributes = pl.DataFrame(others | {"id": ids, **position, "size": sizes})
    attributes = attributes.with_columns(_ON_THE_GLOBE * degrees)
    layout = Layout(x, y, degrees, np.ones(len(x), bool), None)
    table.notes.append(f"Sizes are in {found['size']}.")
    return Map(
        layout,
        sizes,
        {"place": labels_array(ids)},
        attributes,
        table.remarks,
        axes_in_degrees=degrees,
        doubt=None if table.reading.length_unit else doubt_of_unit(table.name, x, y),
        has_positions=has_positions,
        outlines=_outlines(table),
    )


def _outlines(table: Table) -> Floats | None:
    if table.outlines is None:
        return None
    kept = table.outlines if table.lines is None else [table.outlines[k - 1] for k in table.lines]
    place = np.repeat(np.arange(len(kept)), list(map(len, kept)))
    vertices = np.concatenate(kept) * KILOMETRES[table.reading.length_unit or "km"]
    return np.column_stack([vertices, place]) if len(place) else None


def _find_ids(table: Table, found: dict[str, str], named: Sequence[pl.Series]) -> None:
    if (column := id_column(table, found, named)) is None:
        table.notes.append("It has no ids, so its places are numbered from 0.")
    else:
        found["id"] = column
        table.notes.append(f"Ids are in {column}.")


def _add_up(table: Table, parts: Sequence[Any]) -> str:
    """Gives the table a column for their sum, and names it."""
    present = table.frame.columns
    names = [one_of("a column for `size`", spelt_as(str(p), present), present) for p in parts]
    if not names or len(set(names)) < len(names):
        raise EpispaceError(f"`columns` gives {parts!r} for `size`. List each column once.")
    total = " + ".join(names)
    summed = np.sum([amounts_in(table, name) for name in names], axis=0)
    table.frame = table.frame.with_columns(pl.Series(total, summed))
    return total


def notice_repeated_places(table: Table, x: Floats, y: Floats, used: list[str], harm: str) -> None:
    """As when a table has a row for each place and year."""
    key = pl.DataFrame({"x": x, "y": y})
    places = key.n_unique()
    others = [name for name in table.frame.columns if name not in used]
    cure = choose_one(table, key, others) if places < len(x) else None
    if 2 * places <= len(x) or (cure and 3 * places <= 2 * len(x)):
        table.notices.append(
            f"Its {len(x):,} rows lie at only {counted(places, 'place')}, and {harm}. "
            + (cure or "If a place is listed again, keep one row for it, or choose with `where`.")
        )
