"""Patches and groups as the engines see them."""

from functools import cached_property
from typing import Any

from scipy import sparse

from epispace._arrays import Floats
from epispace._forking import ProcessLock
from epispace.spaces.places.kernels import Kernel
from epispace.spaces.places.reach import Layout, Reach, hop_matrix, reach_of
from epispace.spaces.places.strata import Strata, moves_among_cells

_BUILDING = ProcessLock()


class Cells:
    """``sizes`` are per cell; the layout and the kernel are of places.

    Weights are built where they are first needed, and once. With commuting the kernel is local.
    """

    def __init__(
        self, layout: Layout, kernel: Kernel, sizes: Floats, strata: Strata | None = None
    ) -> None:
        self.layout = layout
        self.kernel = kernel
        self.sizes = sizes
        self.strata = strata
        self._built: dict[bool, Reach] = {}

    @property
    def groups(self) -> int:
        return 1 if self.strata is None else self.strata.groups

    @property
    def shape(self) -> tuple[int, int]:
        """Places and groups."""
        return len(self.sizes) // self.groups, self.groups

    @property
    def migrates(self) -> bool:
        return self.strata is not None and self.strata.migrates

    def reach(self, *, explicit: bool = False) -> Reach:
        """Among places."""
        with _BUILDING:
            if explicit not in self._built:
                sizes = self.sizes.reshape(self.shape).sum(axis=1)
                self._built[explicit] = reach_of(self.layout, self.kernel, sizes, explicit=explicit)
        return self._built[explicit]

    @cached_property
    def hops(self) -> sparse.csr_array:
        """[to, from]: the rates of migration; or, without any, those of a unit diffusivity."""
        if self.strata is None:
            return hop_matrix(self.layout)
        if self.strata.migrates:
            return moves_among_cells(self.strata.migration, self.strata.ageing, self.shape)
        return moves_among_cells(hop_matrix(self.layout), None, self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        strata = () if self.strata is None else (self.strata,)  # as stored pieces know it
        return Cells, (self.layout, self.kernel, self.sizes, *strata)
