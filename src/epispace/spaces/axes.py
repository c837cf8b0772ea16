"""Arguments that are given once, or once for each axis of a grid."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import polars as pl

from epispace._arrays import Array
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.errors import EpispaceError, is_number, marked, whole_number

NAMES = ("x", "y", "z")
MAX_CELLS = 2**31 - 1
_LEAST_PER_CELL = 200  # bytes, in the leanest run; so a grid that cannot be run is not even built

Value = TypeVar("Value")


def per_axis(
    what: str, given: Any, check: Callable[[str, Any], Value], axes: int | None = None
) -> tuple[Value, ...]:
    values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * (axes or 1)
    if axes is not None and len(values) != axes:
        raise EpispaceError(
            f"{marked(what)} is {given!r}. Give one value, or one for each of {axes} axes."
        )
    return tuple(check(what, value) for value in values)


def grid_shape(what: str, given: Any, most_axes: int) -> tuple[int, ...]:
    shape = per_axis(what, given, lambda name, value: whole_number(name, value, least=1))
    if not 1 <= len(shape) <= most_axes:
        raise EpispaceError(f"{marked(what)} is {given!r}, but it must have 1 to {most_axes} axes.")
    check_limit(
        "cells", np.prod(shape, dtype=float), f"{marked(what)} gives {{}} cells", "Use fewer"
    )
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise EpispaceError(
            f"{marked(what)} is {given!r}, but the most cells is {MAX_CELLS:,}. Use fewer."
        )
    return shape


def yes_or_no(what: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise EpispaceError(f"{marked(what)} is {value!r}, but it must be true or false.")
    return bool(value)


def cell_table(axes: dict[str, Array]) -> pl.DataFrame:
    """The coordinates of every cell, in the order of a flattened field."""
    cells = math.prod(map(len, axes.values()))
    require_memory(9 * len(axes) * cells, f"the coordinates of {cells:,} cells", "Use fewer.")
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return pl.DataFrame({name: grid.ravel() for name, grid in zip(axes, grids, strict=True)})


def describe_edges(periodic: tuple[bool, ...], otherwise: str) -> str:
    if len(set(periodic)) == 1:
        return "periodic" if periodic[0] else otherwise
    kinds = ("periodic" if each else otherwise for each in periodic)
    return " and ".join(f"{kind} in {name}" for kind, name in zip(kinds, NAMES, strict=False))


def positive(what: str, value: Any) -> float:
    if not (is_number(value) and 1e-100 < value < 1e100):
        raise EpispaceError(f"{marked(what)} is {value!r}, but it must be a number above zero.")
    return float(value)


def field(what: str, given: Any, shape: tuple[int, ...]) -> Array:
    """One number, or one for each cell; none negative."""
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if (
        isinstance(given, bool | str)
        or values.shape not in ((), shape)
        or not (np.isfinite(values) & (values >= 0)).all()
    ):
        shown = f"an array of shape {values.shape}" if values.ndim else repr(given)
        raise EpispaceError(
            f"{marked(what)} is {shown}, but it must be a number or an array of shape {shape}, "
            "finite and not negative."
        )
    cells = math.prod(shape)
    require_memory(_LEAST_PER_CELL * cells, f"{cells:,} cells", "Use fewer.")
    return np.broadcast_to(values, shape).copy()
