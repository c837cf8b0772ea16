"""What every reader of roads gives."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import polars as pl

from epispace._arrays import Floats
from epispace.readers.table import Remarks

Projection = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From longitudes and latitudes to metres east and north on a map's plane."""


class RoadMap(NamedTuple):
    """Lengths are in metres, and speeds in metres a second. It need not be connected.

    Attributes:
        nodes: ``id``, ``x``, ``y``, ``zone`` (null where unknown), ``is_centroid``, ``has_signal``.
        links: A row for each direction: ``id``, ``start`` and ``end`` (rows of ``nodes``),
            ``length``, ``speed``, ``lanes``, and whether ``cars`` and ``walkers`` may use it.
            Walkers go both ways along any link that is theirs.
        buildings: ``kind``, ``x``, ``y`` and ``floor_area``, if the file has any.
        projection: None if the file does not say where on Earth it lies.
        metres_per_unit: Of the file's own coordinates; None if they are degrees.
        counts: What the file holds, as `inspect` shows it.
    """

    name: str
    nodes: pl.DataFrame
    links: pl.DataFrame
    buildings: pl.DataFrame | None
    projection: Projection | None
    metres_per_unit: float | None
    counts: Mapping[str, float]
    remarks: Remarks
