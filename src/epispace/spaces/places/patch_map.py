"""Patches as they were read: where they are, and who lives there."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Array, Floats
from epispace.errors import counted
from epispace.readers.options import how_to_set
from epispace.readers.table import Remarks
from epispace.spaces.places.reach import Layout

MAX_PER_PATCH = 1e12
LONGEST_KM = 40_075  # the equator: no coordinate in km is larger


class Map(NamedTuple):
    layout: Layout
    sizes: Floats
    axes: dict[str, Array]
    attributes: pl.DataFrame
    remarks: Remarks
    axes_in_degrees: bool = False
    doubt: str | None = None  # of the coordinates' unit; it holds unless the kernel dispels it
    has_positions: bool = True
    outlines: Floats | None = None  # [vertex, (x, y, place)]; a NaN follows each ring


def doubt_of_unit(name: str, x: Floats, y: Floats) -> str | None:
    """For coordinates in no stated unit."""
    largest = np.maximum(abs(x), abs(y))
    if largest.max() <= LONGEST_KM:
        return None
    setting = how_to_set("length_unit", '"m"')
    return (
        f"{name}: the coordinates of {counted(int((largest > LONGEST_KM).sum()), 'place')} are too "
        f"large for km (up to {largest.max():,.0f}), and a kernel's `range` is in their unit. If "
        f"they are metres and you work in km, {setting}."
    )


def whole(sizes: Floats, notes: list[str]) -> Floats:
    """Rounded so that the total is kept: the largest remainders round up."""
    whole = np.floor(sizes)
    if (whole != sizes).any():
        whole[np.argsort(whole - sizes, kind="stable")[: round((sizes - whole).sum())]] += 1
        notes.append("Sizes were rounded to whole individuals, keeping the total.")
    return whole
