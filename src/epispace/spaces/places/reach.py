"""The weights with which the people of one place meet those of each other. Each row sums to 1."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Bools, Floats
from epispace._memory import require_memory
from epispace.errors import EpispaceError
from epispace.spaces.places import stencils
from epispace.spaces.places.kernels import Kernel, distances, positions
from epispace.spaces.places.stencils import Grid, Stencil

_FEW_PLACES = 1000  # up to here, all pairs are cheaper than a tree
MOST_PAIRS = 5e7
BYTES_TO_WEIGH = 60  # at the peak, for each pair of a matrix


class Layout(NamedTuple):
    """Where the patches are. A grid in degrees has a shape, but no even steps."""

    x: Floats
    y: Floats
    degrees: bool
    present: Bools  # False where a raster has no data
    grid: Grid | None


class Reach:
    """met = own × u + scale × Σ over others of K × attraction × u."""

    def __init__(
        self,
        kernel: Kernel,
        others: Callable[[Floats], Floats] | sparse.csr_array,
        attraction: Floats,
        itself: float,
    ) -> None:
        """``itself`` is the kernel's weight at distance 0, which ``others`` leaves out."""
        self._attraction = attraction
        self._others = others.__matmul__ if isinstance(others, sparse.csr_array) else others
        total = self._others(attraction)
        own = itself * attraction
        share = own / np.maximum(own + total, 1e-300) if kernel.own is None else kernel.own
        self.own: Floats = np.where(
            total > 0, share, 1.0
        )  # with nobody in reach, all contact is at home
        self.scale: Floats = (1 - self.own) / np.maximum(total, 1e-300)
        self.matrix: sparse.csr_array | None = None
        if isinstance(others, sparse.csr_array):
            outside = sparse.diags_array(self.scale) @ others @ sparse.diags_array(attraction)
            self.matrix = (outside + sparse.diags_array(self.own)).tocsr()

    def __call__(self, values: Floats) -> Floats:
        if self.matrix is not None:
            return self.matrix @ values
        return self.own * values + self.scale * np.maximum(
            self._others(self._attraction * values), 0
        )


def reach_of(layout: Layout, kernel: Kernel, sizes: Floats, *, explicit: bool = False) -> Reach:
    """``explicit`` asks for a matrix even where a faster sum exists."""
    attraction = layout.present * (sizes / sizes.mean() if kernel.name == "gravity" else 1.0)
    if kernel.name == "local":
        return Reach(kernel, sparse.csr_array((len(sizes),) * 2), attraction, 1.0)
    grid = layout.grid
    if kernel.name == "neighbours":
        assert grid is not None
        return Reach(kernel, sum(neighbour_matrices(grid)), attraction, 0.0)
    if grid is not None and not layout.degrees:
        offsets = stencils.offsets_within(grid, kernel)
        apart = np.sqrt(sum(each**2 for each in stencils.lengths(grid, offsets)))
        weights = kernel(apart) * (apart > 0)
        if not kernel.is_heavy:
            negligible = 1e-10 if explicit else 1e-14
            weights[weights < negligible] = 0
        stencil = Stencil(grid, offsets, weights, stencils.beyond(grid, kernel, offsets, weights))
        is_line = sum(n > 1 for n in grid.shape) == 1
        if explicit or stencil.entries <= (1e7 if is_line else 3e5):
            _check_pairs(stencil.entries)
            return Reach(kernel, stencil.matrix(), attraction, 1.0)
        return Reach(kernel, stencil, attraction, 1.0)
    present = np.flatnonzero(layout.present)
    if explicit or len(present) <= _FEW_PLACES:
        return Reach(kernel, all_pairs(layout, kernel), attraction, 1.0)
    from epispace.spaces.places.fast_sum import FastSum

    fast = FastSum(layout.x[present], layout.y[present], layout.degrees, kernel)

    def others(values: Floats) -> Floats:
        found = np.zeros(len(values))
        found[present] = fast(values[present])
        return found

    return Reach(kernel, others, attraction, 1.0)


def neighbour_matrices(grid: Grid) -> list[sparse.csr_array]:
    """For each axis, 1 between next-door cells. On a periodic axis of one cell, it is its own
    twice.
    """
    cells = np.arange(math.prod(grid.shape)).reshape(grid.shape)
    matrices = []
    for axis, (length, wraps) in enumerate(zip(grid.shape, grid.periodic, strict=True)):
        starts = np.arange(length - (not wraps))
        ends = cells.take(starts, axis).ravel(), cells.take(starts + 1, axis, mode="wrap").ravel()
        forward = sparse.csr_array((np.ones(len(ends[0])), ends), (cells.size,) * 2)
        matrices.append((forward + forward.T).tocsr())
    return matrices


def hop_matrix(layout: Layout) -> sparse.csr_array:
    """1 / distance² between next-door cells: times a diffusivity, the rate of moving there."""
    assert layout.grid is not None
    at = positions(layout.x, layout.y, layout.degrees)
    hops = []
    for step, matrix in zip(layout.grid.steps, neighbour_matrices(layout.grid), strict=True):
        links = matrix.tocoo()
        apart = distances(at[links.row], at[links.col], True) if layout.degrees else step
        is_open = layout.present[links.row] & layout.present[links.col] & (links.row != links.col)
        rates = is_open * links.data / np.maximum(apart, 1e-150) ** 2
        hops.append(sparse.csr_array((rates, (links.row, links.col)), matrix.shape))
    return sum(hops).tocsr()  # type: ignore[union-attr]


def all_pairs(layout: Layout, kernel: Kernel) -> sparse.csr_array:
    at = positions(layout.x, layout.y, layout.degrees)
    parts = []
    entries = 0
    for rows in np.array_split(np.arange(len(at)), -(-(len(at) ** 2) // 2_000_000)):
        weights = kernel(distances(at[rows, None], at, layout.degrees))
        weights *= (
            layout.present[rows, None] & layout.present & (rows[:, None] != np.arange(len(at)))
        )
        weights[weights < (0 if kernel.is_heavy else 1e-14)] = 0
        parts.append(sparse.csr_array(weights))
        _check_pairs(entries := entries + parts[-1].nnz)
    return sparse.vstack(parts, "csr")


def _check_pairs(entries: float) -> None:
    if entries > MOST_PAIRS:
        raise EpispaceError(
            "the exact method needs every pair of patches in reach, and there are more than "
            f'{MOST_PAIRS:,.0f}. Use the "binomial" method, or a shorter `range`.'
        )
    require_memory(
        BYTES_TO_WEIGH * entries,
        f"{entries:,.0f} pairs of patches in reach",
        "Use fewer patches, or a shorter `range`.",
    )


def cut_sum(
    total: Callable[[Floats], Floats], contact_left: Floats | None
) -> Callable[[Floats], Floats]:
    """A weighted sum in which two cells keep the smaller of their shares of contact.

    It is a sum among the cells that keep at least each share, so it needs no matrix.
    """
    if contact_left is None:
        return total
    shares = np.unique(contact_left)
    layers = [
        (step, contact_left >= share)
        for step, share in zip(np.diff(shares, prepend=0), shares, strict=True)
    ]
    return lambda values: np.sum([step * at * total(values * at) for step, at in layers], axis=0)
