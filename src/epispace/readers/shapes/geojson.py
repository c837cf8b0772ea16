"""GeoJSON as a table: a row for each feature, with its properties and its centroid."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted, is_number
from epispace.readers.headers import unique_names
from epispace.readers.options import Reading
from epispace.readers.table import Table

Polygon = list[Floats]  # the outer ring and then its holes, each as [vertex, (x, y)]

_PEN_UP = np.full((1, 2), np.nan)


def features_in(source: Any) -> Mapping[str, Any] | None:
    """Of GeoJSON in memory, or of what offers it, as a GeoPandas frame does."""
    source = getattr(source, "__geo_interface__", source)
    kind = source.get("type") if isinstance(source, Mapping) else None
    return source if isinstance(kind, str) and kind == "FeatureCollection" else None


def parsed(name: str, text: bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise EpispaceError(f"{name}: the GeoJSON is damaged ({error}). Export it again.") from None


def read_features(name: str, collection: Any, reading: Reading) -> Table:
    features = collection.get("features") if isinstance(collection, Mapping) else None
    if not isinstance(features, list | tuple) or not features:
        raise EpispaceError(f"{name}: the GeoJSON has no features. Give one for each place.")
    shapes = [_shape(f"{name}, feature {k + 1}", each) for k, each in enumerate(features)]
    largest = np.max([abs(ring).max(axis=0) for s in shapes for p in s for ring in p], axis=0)
    degrees = largest[0] <= 360 and largest[1] <= 90 and not reading.length_unit
    centres = np.array([_centroid(shape, degrees) for shape in shapes])
    position = dict(zip(("lon", "lat") if degrees else ("x", "y"), centres.T, strict=True))
    table = Table(name, _with_properties(position, features), True, reading=reading)
    table.outlines = list(map(_outline, shapes))
    table.notes.append(f"Read {counted(len(shapes), 'feature')} of GeoJSON, each at its centroid.")
    if not degrees and re.search(r"3857|900913|3395", str(collection.get("crs"))):
        table.notices.append(
            "It is in a Mercator projection, which stretches distances away from the equator. "
            "Export it in longitude and latitude."
        )
    return table


def _with_properties(position: dict[str, Floats], features: Any) -> pl.DataFrame:
    rows = [
        ({"id": each["id"]} if "id" in each else {}) | dict(each.get("properties") or {})
        for each in features
    ]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    if [str(row.get("id")) for row in rows] == list(map(str, range(len(rows)))):
        keys.remove("id")  # the index of a data frame, which would hide the places' own ids
    names = unique_names([*position, *map(str, keys)], ["property"] * (2 + len(keys)))
    columns = [*position.values(), *(_column([row.get(key) for row in rows]) for key in keys)]
    return pl.DataFrame(dict(zip(names, columns, strict=True)))


def _column(cells: list[Any]) -> pl.Series:
    cells = [None if isinstance(cell, float) and np.isnan(cell) else cell for cell in cells]
    present = [cell for cell in cells if cell is not None]
    if present and all(isinstance(cell, bool) for cell in present):
        return pl.Series(cells, dtype=pl.Boolean)
    if present and all(is_number(cell) and abs(cell) < 2**63 for cell in present):
        are_whole = all(isinstance(cell, int) for cell in present)
        return pl.Series(cells, dtype=pl.Int64 if are_whole else pl.Float64, strict=False)
    texts = [c if c is None else str(c).encode(errors="replace").decode() for c in cells]
    return pl.Series(texts, dtype=pl.String)


def _shape(place: str, feature: Any) -> list[Polygon]:
    """A point is a polygon of one vertex."""
    try:
        dict(feature.get("properties") or {})
        polygons = [p for p in _polygons(place, feature["geometry"]) if p]
        is_sound = all(r.shape[1] == 2 and (abs(r) < 1e15).all() for p in polygons for r in p)
    except EpispaceError:
        raise
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError):
        polygons, is_sound = [], False
    if not (polygons and is_sound):
        raise EpispaceError(
            f"{place}: its geometry is missing or damaged. Give it a polygon or a point, or "
            "remove it."
        )
    return polygons


def _polygons(place: str, geometry: Mapping[str, Any]) -> Iterator[Polygon]:
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for each in geometry["geometries"]:
            yield from _polygons(place, each)
        return
    parts = geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]
    if kind.removeprefix("Multi") not in ("Point", "Polygon"):
        raise EpispaceError(f"{place}: a {kind} is not supported. Give polygons or points.")
    for part in parts:
        rings = [[part]] if kind.endswith("Point") else part
        yield [np.array([vertex[:2] for vertex in ring], float) for ring in rings]


def _centroid(shape: list[Polygon], degrees: bool) -> Floats:
    """Of its area, in the plane of its coordinates; or of its vertices, if it has no area."""
    vertices = np.concatenate([ring for polygon in shape for ring in polygon])
    is_cut = degrees and np.ptp(vertices[:, 0] % 360) < 180 < np.ptp(vertices[:, 0])  # at 180°

    def joined(ring: Floats) -> Floats:
        return np.column_stack([ring[:, 0] % 360, ring[:, 1]]) if is_cut else ring

    centre = joined(vertices).mean(axis=0)
    area, moment = 0.0, np.zeros(2)
    for polygon in shape:
        for k, ring in enumerate(polygon):
            here = joined(ring) - centre
            after = np.roll(here, -1, axis=0)
            cross = here[:, 0] * after[:, 1] - after[:, 0] * here[:, 1]
            sign = np.sign(cross.sum()) * (-1 if k else 1)  # files wind either way
            area += sign * cross.sum() / 2
            moment += sign * cross @ (here + after) / 6
    if area > 0:
        centre += moment / area
    if is_cut and centre[0] > 180:
        centre[0] -= 360
    return centre


def _outline(shape: list[Polygon]) -> Floats:
    """Outer rings go anticlockwise and holes clockwise, so that a map can tell them apart."""
    parts = [np.empty((0, 2))]
    for polygon in shape:
        for k, ring in enumerate(polygon if len(polygon[0]) > 2 else ()):
            x, y = (ring - ring[0]).T
            is_anticlockwise = x @ np.roll(y, -1) > y @ np.roll(x, -1)
            parts += [ring if is_anticlockwise == (k == 0) else ring[::-1], _PEN_UP]
    return np.concatenate(parts)
