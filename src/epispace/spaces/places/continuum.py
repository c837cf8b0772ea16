"""Densities on a line or a plane."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Array, Bools, Floats
from epispace.errors import EpispaceError
from epispace.spaces import axes
from epispace.spaces.places import stencils
from epispace.spaces.places.kernels import Contact, Kernel, parse_kernel
from epispace.spaces.places.reach import Reach
from epispace.spaces.places.stencils import Grid, Stencil
from epispace.spaces.places.walls import (
    Walls,
    density_of,
    describe_walls,
    read_walls,
    thin_barriers,
)
from epispace.spaces.places.well_mixed import WellMixed, diluted
from epispace.spaces.space import Space

_KERNELS = ("local", "kendall", "exponential", "gaussian", "power", "gravity")


class Domain(NamedTuple):
    """A continuum as the engines see it."""

    grid: Grid
    kernel: Kernel
    density: Floats  # flattened
    weight: float  # of contact, under density incidence
    walls: Walls | None = None

    @property
    def is_open(self) -> Bools:
        return np.ones(len(self.density), bool) if self.walls is None else self.walls.is_open

    @property
    def cell_area(self) -> float:
        return math.prod(self.grid.steps)

    def reach(self) -> Reach:
        """For a kernel by distance. Along one axis it is a matrix, which keeps far tails exact."""
        offsets = stencils.offsets_within(self.grid, self.kernel, most=2.5e5)

        def profile(*apart: Floats) -> Floats:
            return self.kernel(np.sqrt(sum(each**2 for each in apart)))

        weights = stencils.integrated(self.grid, offsets, profile, self.kernel.range)
        stencil = Stencil(
            self.grid, offsets, weights, stencils.beyond(self.grid, self.kernel, offsets, weights)
        )
        is_gravity = self.kernel.name == "gravity"
        attraction = (
            self.density / self.density.mean() if is_gravity else np.ones_like(self.density)
        )
        is_line = sum(n > 1 for n in self.grid.shape) == 1
        return Reach(
            self.kernel,
            stencil.matrix() if is_line and stencil.entries <= 2e7 else stencil,
            attraction,
            0.0,
        )


class Continuum(Space[Domain]):
    """A population spread over a line or a plane, whose densities follow PDEs.

    ``where`` sees x and y, the centres of the cells.

    Args:
        length: The extent of each of one or two axes.
        cells: How many cells resolve each axis.
        periodic: Whether an axis wraps around, or is closed; one value, or one for each axis.
        density: Individuals per unit length or area: a number, a formula of x and y, or an array
            with a value for each cell. Without it, it is 1, or what ``initial`` gives if that lists
            the susceptible.
        contact: How far contact reaches, like ``{"kernel": "kendall", "range": 1}``; ``"local"``
            unless given.
        barriers: Where nobody lives or passes, as a condition like ``"x BETWEEN 4 AND 5"``.
        boundary: For each compartment, what the edges do: ``"closed"`` (unless given),
            ``"absorbing"``, or hold a density. ``{"B": {"left": 100}}`` is for one of left, right,
            bottom and top.
    """

    kind = "continuum"
    _unit_density: "Continuum | None" = None  # set where the density follows from ``initial``

    def __init__(
        self,
        length: float | Sequence[float],
        cells: int | Sequence[int],
        *,
        periodic: bool | Sequence[bool] = True,
        density: Any = None,
        contact: Contact = "local",
        barriers: str | None = None,
        boundary: Mapping[str, Any] | None = None,
    ) -> None:
        self._given = {
            "length": length,
            "cells": cells,
            "periodic": periodic,
            "density": density,
            "contact": contact,
            "barriers": barriers,
            "boundary": boundary,
        }
        count = max(
            len(each) if isinstance(each, list | tuple | np.ndarray) else 1
            for each in (length, cells)
        )
        if count > 2:
            raise EpispaceError(
                f"`length` and `cells` give {count} axes, but a continuum has one or two."
            )
        self.length = axes.per_axis("length", length, axes.positive, count)
        self.cells = axes.grid_shape(
            "cells", axes.per_axis("cells", cells, lambda _, n: n, count), 2
        )
        self.periodic = axes.per_axis("periodic", periodic, axes.yes_or_no, count)
        steps = tuple(extent / n for extent, n in zip(self.length, self.cells, strict=True))
        grid = Grid(self.cells, steps, self.periodic)
        is_formula = isinstance(density, str)
        values = axes.field("density", 1 if density is None or is_formula else density, self.cells)
        kernel = parse_kernel(contact, _KERNELS)
        self._domain = Domain(grid, kernel, values.ravel(), 1.0)
        if is_formula or barriers is not None or boundary is not None:
            has_ends = tuple(n > 1 and not wraps for n, _, wraps in zip(*grid, strict=True))
            walls = read_walls(barriers, boundary, self._attributes, has_ends)
            values = density_of(density, self._attributes, {}) if is_formula else values.ravel()
            self._domain = self._domain._replace(walls=walls)
            self._domain = self._domain._replace(density=values * self._domain.is_open)
        if not self._domain.density.any():
            raise EpispaceError("`density` is 0 everywhere. Give some population.")
        self.assumptions = (
            f"The continuum is {' × '.join(f'{each:g}' for each in self.length)} in "
            f"{' × '.join(map(str, self.cells))} cells, "
            f"{axes.describe_edges(self.periodic, 'closed')}.",
            f"Contact is by {kernel}.",
            *describe_walls(self._domain.walls),
        )
        if barriers is not None:
            self._notices = thin_barriers(barriers, self._domain.is_open, grid)
        if kernel.by_distance and not self._domain.is_open.all():
            self.assumptions += ("Contact at a distance reaches across barriers.",)

    @property
    def size(self) -> float:  # type: ignore[override]
        """The integral of the density."""
        total = float(f"{self._capacity.sum():.13g}")
        return int(total) if total.is_integer() else total

    @cached_property
    def _attributes(self) -> pl.DataFrame:
        return axes.cell_table(self._axes)

    @property
    def mean_contacts(self) -> float:
        domain = self._domain
        is_smoothed = domain.kernel.by_distance and np.ptp(domain.density) > 0
        met = domain.reach()(domain.density) if is_smoothed else domain.density
        return domain.weight * float(met @ domain.density / domain.density.sum())

    def coarsen(self) -> WellMixed:
        return diluted(self)

    def _weigh(self, mean_contacts: float) -> None:
        self._domain = self._domain._replace(weight=mean_contacts / self.mean_contacts)

    @property
    def _capacity(self) -> Floats:
        return self._domain.density * self._domain.cell_area

    @property
    def _cell_area(self) -> float:
        return self._domain.cell_area

    @property
    def _geometry(self) -> Domain:
        return self._domain

    @property
    def _axes(self) -> dict[str, Array]:
        grid = self._domain.grid
        return {
            name: (np.arange(n) + 0.5) * h
            for name, n, h in zip(axes.NAMES, grid.shape, grid.steps, strict=False)
        }


def with_density(space: Continuum, density: Floats, *, implied: bool = False) -> Continuum:
    """``implied`` is for a density that follows from the start, which was placed on ``space``."""
    other = copy.copy(space)
    other._domain = space._domain._replace(density=density * space._domain.is_open)
    other._unit_density = space if implied else None
    return other


def unit_density_of(space: Space) -> Continuum | None:
    """The continuum on which the start was placed, if the density follows from it."""
    return space._unit_density if isinstance(space, Continuum) else None
