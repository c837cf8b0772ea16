"""Patches that each hold a number of individuals: on a grid, on a raster, or at places."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Array, Floats
from epispace.errors import EpispaceError
from epispace.readers.columns import Columns
from epispace.readers.table import Remarks
from epispace.spaces import axes
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.places.kernels import Contact, Kernel, parse_kernel
from epispace.spaces.places.maps import read_map
from epispace.spaces.places.patch_map import MAX_PER_PATCH, Map
from epispace.spaces.places.reach import Layout
from epispace.spaces.places.stencils import Grid
from epispace.spaces.places.well_mixed import diluted
from epispace.spaces.space import Space

_KERNELS = ("neighbours", "local", "exponential", "gaussian", "power", "gravity")
_LEAST_METRES = 100  # a `range` from which the user seems to work in metres too


class Patches(Space[Cells]):
    """A metapopulation: patches that are each well mixed, and in contact with each other.

    Give either ``shape`` and ``per_patch``, or ``source``. ``where`` sees x, y, size and
    attributes.

    Args:
        shape: The number of patches along one or two axes.
        per_patch: How many individuals each holds: one number, or an array of that shape.
        spacing: The distance between neighbours; 1 unless given.
        periodic: Whether an axis wraps around, as it does unless given; one value, or one per axis.
        source: A population raster (GeoTIFF or ESRI ASCII grid), or a table of places with ``x``
            and ``y`` or ``lon`` and ``lat``, and ``size``.
        contact: How far contact reaches, like ``{"kernel": "exponential", "range": 2, "own":
            0.8}``. On a grid or a raster it is ``"neighbours"`` unless given.
        columns: Which column of a table is which, where the header does not tell.
        geographic: Whether the source is in longitude and latitude, where it does not tell.
    """

    kind = "patches"

    def __init__(
        self,
        shape: int | Sequence[int] | None = None,
        *,
        per_patch: Any = None,
        spacing: float | None = None,
        periodic: bool | Sequence[bool] | None = None,
        source: Any = None,
        contact: Contact | None = None,
        columns: Columns | None = None,
        geographic: bool | None = None,
    ) -> None:
        of_grid = {"shape": shape, "per_patch": per_patch, "spacing": spacing, "periodic": periodic}
        of_map = {"source": source, "columns": columns, "geographic": geographic}
        self._given = {**of_grid, **of_map, "contact": contact}
        for key, value in (of_map if source is None else of_grid).items():
            if value is not None:
                other = "needs a `source`" if source is None else "is for a grid, not a `source`"
                raise EpispaceError(f"`{key}` {other}. Give `shape` and `per_patch`, or `source`.")
        if source is not None:
            found = read_map(
                source,
                columns,
                None if geographic is None else axes.yes_or_no("geographic", geographic),
            )
        elif shape is None or per_patch is None:
            raise EpispaceError(
                "patches need `shape` and `per_patch`, or `source`. For a file, write `source=...`"
            )
        else:
            found = _grid(shape, per_patch, spacing, periodic)
        if found.layout.grid is None and contact is None:
            raise EpispaceError(
                'places have no neighbours, so give `contact`, like {kernel = "exponential", '
                "range = 5}."
            )
        kernel = parse_kernel(
            "neighbours" if contact is None else contact, _KERNELS[found.layout.grid is None :]
        )
        self.size = int(found.sizes.sum())
        if not 0 < self.size <= 2**62:
            raise EpispaceError(
                f"the patches hold {self.size:,} individuals. Give from 1 to 2^62 in all."
            )
        self._map = found
        self._cells = Cells(found.layout, kernel, found.sizes)
        self.assumptions = (*found.remarks.assumptions, f"Contact is by {kernel}.")
        self._notices = found.remarks.notices
        if found.doubt and kernel.range < _LEAST_METRES:
            self._notices += (found.doubt,)

    @property
    def places(self) -> pl.DataFrame:
        """A row for each patch, with the attributes that ``where`` can use."""
        return self._map.attributes

    @property
    def _attributes(self) -> pl.DataFrame:
        return self.places

    @cached_property
    def mean_contacts(self) -> float:
        return float(self._met @ self._map.sizes / self.size)

    def coarsen(self) -> Space:
        """A continuum for a regular grid, and otherwise well mixed."""
        grid = self._map.layout.grid
        kernel = self._cells.kernel
        if grid is None or self._given["shape"] is None or not self._map.sizes.all():
            return diluted(self)
        if kernel.name == "neighbours":
            spread = (1 - (kernel.own or 0)) / (2 * len(grid.shape))
            kernel = (
                Kernel("kendall", grid.steps[0] * math.sqrt(spread)) if spread else Kernel("local")
            )
        area = math.prod(grid.steps)
        continuum = Continuum(
            [n * step for n, step in zip(grid.shape, grid.steps, strict=True)],
            [n * finer for n, finer in zip(grid.shape, self._refinement, strict=True)],
            periodic=grid.periodic,
            density=as_densities(self, self._map.sizes)
            if np.ptp(self._map.sizes)
            else self._map.sizes[0] / area,
            contact=kernel.written(),
        )
        continuum._weigh(self.mean_contacts)
        return continuum._derived_from(
            self, f"Continuum: densities in place of patches, with {kernel}."
        )

    @property
    def _refinement(self) -> list[int]:
        """Cells of the continuum to a patch, along each axis."""
        shape = [len(axis) for axis in self._axes.values()]
        is_line = sum(n > 1 for n in shape) == 1
        cells = 4 if is_line else 2
        return [cells if n > 1 else 1 for n in shape]

    @cached_property
    def _met(self) -> Floats:
        is_even = np.ptp(self._map.sizes) == 0 and self._map.layout.present.all()
        return self._map.sizes if is_even else self._cells.reach()(self._map.sizes)

    @property
    def _most_met(self) -> float:
        return float(self._met.max())

    @property
    def _capacity(self) -> Floats:
        return self._map.sizes

    @property
    def _geometry(self) -> Cells:
        return self._cells

    @property
    def _axes(self) -> dict[str, Array]:
        return self._map.axes

    @property
    def _strength(self) -> Floats:
        return self._capacity

    @property
    def _map_coordinates(self) -> dict[str, Any]:
        layout = self._map.layout
        sizes = np.where(self._map.layout.present, self._map.sizes, np.nan)
        found = {
            "patch_size": (
                tuple(self._axes),
                sizes.reshape([len(a) for a in self._axes.values()]),
                {"geographic": int(self._map.axes_in_degrees)},
            )
        }
        if layout.grid:
            return found
        return found | {"x": ("place", layout.x), "y": ("place", layout.y)}


def as_densities(patches: Patches, counts: Floats) -> Floats:
    """Counts per patch as densities in the continuum that the patches coarsen to."""
    grid = patches._map.layout.grid
    assert grid is not None
    refined = np.kron(counts.reshape(grid.shape), np.ones(patches._refinement))
    return refined / math.prod(grid.steps)


def _grid(shape: Any, per_patch: Any, spacing: Any, periodic: Any) -> Map:
    lengths = axes.grid_shape("shape", shape, most_axes=2)
    step = axes.positive("spacing", 1 if spacing is None else spacing)
    wraps = axes.per_axis(
        "periodic", True if periodic is None else periodic, axes.yes_or_no, len(lengths)
    )
    sizes = axes.field("per_patch", per_patch, lengths).ravel()
    if (sizes != sizes.round()).any() or sizes.max() > MAX_PER_PATCH:
        raise EpispaceError(
            f"`per_patch` must be whole numbers up to {MAX_PER_PATCH:.0g}. Round it."
        )
    along = {name: step * np.arange(n) for name, n in zip(axes.NAMES, lengths, strict=False)}
    table = axes.cell_table(along).with_columns(size=sizes)
    x = table["x"].to_numpy()
    y = table["y"].to_numpy() if len(lengths) > 1 else 0 * x
    layout = Layout(
        x, y, False, np.ones(len(x), bool), Grid(lengths, (step,) * len(lengths), wraps)
    )
    note = (
        f"The grid is {' × '.join(map(str, lengths))} patches, "
        f"{axes.describe_edges(wraps, 'closed')}."
    )
    return Map(layout, sizes, along, table, Remarks((note,)))
