"""Patches from a population raster, or from a table of places."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Array, Floats
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.columns import Columns, read_columns
from epispace.readers.files import Reading, is_file, path_of, read_bytes, reading_of
from epispace.readers.rasters import Raster, read_raster
from epispace.readers.table import Table
from epispace.spaces.axes import cell_table
from epispace.spaces.places.reach import Layout
from epispace.spaces.places.stencils import Grid
from epispace.spaces.space import labels_array

POSITION_ROLES = {
    "lon": ("lon", "longitude", "long", "lng"),
    "lat": ("lat", "latitude"),
    "x": ("x", "easting", "x_km", "east"),
    "y": ("y", "northing", "y_km", "north"),
}
_ROLES = {
    **POSITION_ROLES,
    "size": ("size", "population", "pop", "people", "n", "count", "animals", "inhabitants"),
    "id": ("id", "name", "place", "place_id"),
}
MAX_PER_PATCH = 1e12
_ON_THE_GLOBE = [pl.col("x").alias("lon"), pl.col("y").alias("lat")]


class Map(NamedTuple):
    layout: Layout
    sizes: Floats
    axes: dict[str, Array]
    attributes: pl.DataFrame
    notes: list[str]


def read_map(source: Any, columns: Columns | None, degrees: bool | None) -> Map:
    if not is_file(source):
        return _places(source, columns, degrees)
    path = path_of(source)
    reading = reading_of(source)
    if (raster := read_raster(path, read_bytes(path, reading.sheet))) is None:
        return _places(source, columns, degrees)
    if columns is not None or reading != Reading(sheet=reading.sheet):
        raise EpispaceError(
            f"{path.name} is a raster, so `columns` and a table's options have no meaning. Remove "
            "them."
        )
    return _cells(path.name, raster, degrees)


def read_positions(
    table: Table, found: dict[str, str], degrees: bool | None
) -> tuple[Floats, Floats, bool]:
    """Coordinates, and whether they are longitude and latitude."""
    roles = next((pair for pair in (("lon", "lat"), ("x", "y")) if set(pair) <= found.keys()), None)
    if roles is None:
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) are "
            'the coordinates. Name them in `columns`: "lon" and "lat" for degrees, or "x" and "y".'
        )
    x, y = (values.numbers(table, found[role]) for role in roles)
    degrees = roles[0] == "lon" if degrees is None else degrees
    if degrees:
        table.refuse_rows(
            (abs(y) > 90) | (abs(x) > 360),
            lambda row: (
                f"longitude {x[row]:g}, latitude {y[row]:g} is not on the globe. Check the "
                "columns' order."
            ),
        )
    how = "degrees, and distances are km on the globe" if degrees else "plane coordinates"
    table.notes.append(f"{found[roles[0]]} and {found[roles[1]]} are {how}.")
    return x, y, degrees


def _places(source: Any, columns: Columns | None, degrees: bool | None) -> Map:
    table, found = read_columns(source, _ROLES, columns, what="source")
    names = table.frame.columns
    if not table.has_header and columns is None and len(names) >= 3:
        x, y = (values.numbers(table, name) for name in names[:2])
        could_be = abs(x).max() <= 180 and abs(y).max() <= 90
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
    x, y, degrees = read_positions(table, found, degrees)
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
    if "id" in found:
        ids = values.labels(table, found["id"])
    name_of = {column: name for name, column in found.items()}
    others = {name_of.get(c, c): values.attribute(table, c) for c in names} | {
        c: values.attribute(table, c) for c in names if table.has_header
    }
    sizes = _whole(sizes, table.notes)
    attributes = pl.DataFrame(others | {"id": ids, "x": x, "y": y, "size": sizes})
    attributes = attributes.with_columns(_ON_THE_GLOBE * degrees)
    layout = Layout(x, y, degrees, np.ones(len(x), bool), None)
    table.notes.append(f"Sizes are in {found['size']}.")
    return Map(
        layout,
        sizes,
        {"place": labels_array(ids)},
        attributes,
        [f"{table.name}: {' '.join(table.notes)}"],
    )


def _cells(name: str, raster: Raster, degrees: bool | None) -> Map:
    amounts = raster.values.ravel()
    present = ~np.isnan(raster.values.ravel())
    if (bad := amounts[present][(amounts[present] < 0) | (amounts[present] > MAX_PER_PATCH)]).size:
        raise EpispaceError(
            f"{name}: {counted(bad.size, 'cell')} hold a population such as {bad[0]:g}. If that "
            "means no data, declare it as the file's no-data value."
        )
    notes = [
        f"{raster.values.shape[1]} rows of {raster.values.shape[0]} cells, {present.sum():,} with "
        "data."
    ]
    if degrees is None and (degrees := raster.degrees) is None:
        degrees = bool(
            max(raster.steps) < 1 and abs(raster.x).max() <= 360 and abs(raster.y).max() <= 90
        )
        notes.append(
            f"The file names no unit; by its extent it is {'' if degrees else 'not '}in degrees "
            "(`geographic` changes that)."
        )
    if degrees and abs(raster.y).max() > 90:
        raise EpispaceError(
            f"{name}: y reaches {abs(raster.y).max():g}, which is no latitude. Set `geographic = "
            "false`."
        )
    scale = raster.km_per_unit if raster.km_per_unit and not degrees else 1.0
    notes.append(
        "Distances are in km."
        if degrees or raster.km_per_unit
        else "Distances are in the file's unit."
    )
    axes = {"x": raster.x * scale, "y": raster.y * scale}
    sizes = _whole(np.nan_to_num(amounts), notes)
    attributes = cell_table(axes).with_columns(_ON_THE_GLOBE * degrees, size=sizes)
    grid = Grid(
        raster.values.shape, (raster.steps[0] * scale, raster.steps[1] * scale), (False, False)
    )
    layout = Layout(attributes["x"].to_numpy(), attributes["y"].to_numpy(), degrees, present, grid)
    return Map(layout, sizes, axes, attributes, [f"{name}: {' '.join(notes)}"])


def _whole(sizes: Floats, notes: list[str]) -> Floats:
    """Rounded so that the total is kept: the largest remainders round up."""
    whole = np.floor(sizes)
    if (whole != sizes).any():
        whole[np.argsort(whole - sizes, kind="stable")[: round((sizes - whole).sum())]] += 1
        notes.append("Sizes were rounded to whole individuals, keeping the total.")
    return whole
