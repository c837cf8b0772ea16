"""One individual on each site of a line, a square lattice or a cubic one."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import overload

import numpy as np
import polars as pl

from epispace._arrays import Array
from epispace._memory import require_memory
from epispace.spaces import axes
from epispace.spaces.geometry import Sites
from epispace.spaces.individuals.by_group import Bands, By, as_groups
from epispace.spaces.places.well_mixed import WellMixed, mixed
from epispace.spaces.space import Space


class Lattice(Space[Sites]):
    """Each site meets its nearest neighbours, with weight 1. ``where`` sees x, y and z, from 0.

    Args:
        shape: The number of sites along each of one to three axes.
        periodic: Whether an axis wraps around; one value, or one for each axis.
    """

    kind = "lattice"

    def __init__(
        self, shape: int | Sequence[int], *, periodic: bool | Sequence[bool] = True
    ) -> None:
        self.shape = axes.grid_shape("shape", shape, most_axes=3)
        self.periodic = axes.per_axis("periodic", periodic, axes.yes_or_no, len(self.shape))
        self.size = math.prod(self.shape)
        same = len(set(self.periodic)) == 1
        self._given = {
            "shape": list(self.shape),
            "periodic": self.periodic[0] if same else list(self.periodic),
        }
        self.assumptions = (
            f"The lattice is {' × '.join(map(str, self.shape))}, "
            f"{axes.describe_edges(self.periodic, 'open')}.",
        )

    @property
    def mean_contacts(self) -> float:
        """The coordination number, also where an open edge leaves some sites fewer neighbours."""
        return 2.0 * len(self.shape)

    @cached_property
    def _attributes(self) -> pl.DataFrame:
        return axes.cell_table(self._axes)

    @overload
    def coarsen(self) -> WellMixed: ...
    @overload
    def coarsen(self, *, by: By | None, bands: Bands | None = None) -> Space: ...
    def coarsen(self, *, by: By | None = None, bands: Bands | None = None) -> Space:
        """Well mixed; or, with ``by``, `Groups` with the contact matrix measured here.

        Args:
            by: The attribute that sorts people into groups, or a list of them.
            bands: The lowest value of each band of its first numeric one, like ``[0, 18, 65]``.
        """
        if by is not None or bands is not None:
            return as_groups(self, by, bands)
        return mixed(self)

    @property
    def _geometry(self) -> Sites:
        return Sites(self.shape, self.periodic)

    @property
    def _axes(self) -> dict[str, Array]:
        require_memory(8 * sum(self.shape), f"the axes of {self.size:,} sites", "Use fewer.")
        return {name: np.arange(n) for name, n in zip(axes.NAMES, self.shape, strict=False)}
