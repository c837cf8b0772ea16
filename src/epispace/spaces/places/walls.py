"""Barriers within a continuum, and what its edges do to each compartment."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats
from epispace.errors import EpispaceError, is_number, listing, located, one_of
from epispace.model.formulas.expression import Values
from epispace.model.formulas.grammar import parse_expression
from epispace.model.formulas.operations import Op
from epispace.readers.where.select import select
from epispace.spaces.axes import NAMES, cell_table
from epispace.spaces.places.stencils import Grid

SIDES = ("left", "right", "bottom", "top")  # the low and the high end of x, and then of y
_MOST_SAMPLES = 10**6
_EXAMPLE = '{I = "absorbing", B = {left = 100}}'


class Edge(NamedTuple):
    """A side at which a compartment's density is held at a value. The others are closed."""

    compartment: str
    side: int
    density: float


class Walls(NamedTuple):
    is_open: Bools  # per cell: False within a barrier
    edges: tuple[Edge, ...]


def read_walls(
    barriers: Any, boundary: Any, cells: pl.DataFrame, has_ends: tuple[bool, ...]
) -> Walls | None:
    """``has_ends`` is for each axis."""
    if barriers is None and boundary is None:
        return None
    is_open = np.ones(cells.height, bool)
    if barriers is not None:
        with located("`barriers`"):
            is_open[select(cells, barriers)] = False
        if is_open.all() or not is_open.any():
            raise EpispaceError(
                f'`barriers = "{barriers}"` holds at {"no" if is_open.all() else "every"} '
                "cell's centre. Check it against `length`, and make it at least a cell wide."
            )
    if not isinstance(boundary, Mapping | None):
        raise EpispaceError(f"`boundary` is {boundary!r}, but it must be a table, like {_EXAMPLE}.")
    edges = [
        edge for name, each in (boundary or {}).items() for edge in _edges(name, each, has_ends)
    ]
    return Walls(is_open, tuple(edges))


def _edges(name: str, given: Any, has_ends: tuple[bool, ...]) -> list[Edge]:
    sides = SIDES[: 2 * len(has_ends)]
    ends = [side for k, side in enumerate(sides) if has_ends[k // 2]]
    found = []
    by_side = given if isinstance(given, Mapping) else dict.fromkeys(ends or sides, given)
    for side, value in by_side.items():
        one_of(f"a side of `boundary.{name}`", side, sides)
        if side not in ends:
            raise EpispaceError(
                f"`boundary.{name}` is for the {side} edge, but that axis wraps around or has one "
                "cell. Set `periodic = false`."
            )
        if not (value in ("closed", "absorbing") or (is_number(value) and value >= 0)):
            raise EpispaceError(
                f'`boundary.{name}` is {value!r}, but it must be "closed", "absorbing", a density '
                f"to hold there, or one of these for any of {listing(ends)}."
            )
        if value != "closed":
            found.append(Edge(name, SIDES.index(side), 0.0 if value == "absorbing" else value))
    return found


def thin_barriers(barriers: str, is_open: Bools, grid: Grid) -> tuple[str, ...]:
    """A notice if a part of them lies between the cells' centres, as far as a finer grid shows."""
    from scipy import ndimage

    finer = int(np.clip((_MOST_SAMPLES / len(is_open)) ** (1 / len(grid.shape)), 1, 9))
    along = [(np.arange(n * finer) + 0.5) * h / finer for n, h, _ in zip(*grid, strict=True)]
    points = cell_table(dict(zip(NAMES, along, strict=False)))
    within = select(points, barriers)
    cells = np.array(np.unravel_index(within, [len(each) for each in along])) // finer
    is_near = ndimage.maximum_filter(~is_open.reshape(grid.shape), 3)
    if (is_kept := is_near[tuple(cells)]).all():
        return ()
    point = points.row(int(within[is_kept.argmin()]), named=True)
    at = ", ".join(f"{name} = {value:.3g}" for name, value in point.items())
    return (f"The barrier near {at} holds no cell's centre, so it stops nobody. Widen it.",)


def describe_walls(walls: Walls | None) -> list[str]:
    if walls is None:
        return []
    found = []
    if blocked := int((~walls.is_open).sum()):
        found.append(f"Barriers fill {blocked:,} cells, which nobody lives in or moves through.")
    held = [f"{e.compartment} at {e.density:g} on the {SIDES[e.side]}" for e in walls.edges]
    if held:
        found.append(f"The edges hold the density of {listing(held)}. Entering there is no case.")
    return found


def density_of(formula: str, cells: pl.DataFrame, parameters: Values) -> Floats:
    """At the centres of the cells."""
    parsed = parse_expression(formula, "the density")
    values = {name: cells[name].to_numpy() for name in cells.columns} | dict(parameters)
    for step in parsed.steps:
        if not isinstance(step, float | Op) and step not in values:
            raise EpispaceError(
                f'the density "{formula}" uses "{step}", but it may name only {listing(values)}.'
            )
    found = np.broadcast_to(parsed(values), cells.height).astype(float)
    if not (is_usable := (found >= 0) & (found < 1e100)).all():
        cell = int(is_usable.argmin())
        at = ", ".join(f"{name} = {value:g}" for name, value in cells.row(cell, named=True).items())
        raise EpispaceError(
            f'the density "{formula}" is {found[cell]:g} at {at}, but it must be finite and not '
            "negative. Change the formula."
        )
    return found
