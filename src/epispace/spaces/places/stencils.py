"""A kernel on a regular grid: its weights by offset, and sums with them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads each part when it is first used
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError
from epispace.spaces.places.kernels import Kernel

_TAIL = 1e-14  # a front's speed is set by its far tail, so kernels are cut only here
_ROUNDING = 1e-13
_MOST_OFFSETS = 4e6


class Grid(NamedTuple):
    shape: tuple[int, ...]
    steps: tuple[float, ...]
    periodic: tuple[bool, ...]


class Stencil:
    """Weights by the offset from source to target, with a periodic axis summed over its images."""

    def __init__(
        self, grid: Grid, offsets: Sequence[Ints], weights: Floats, uniform: float = 0.0
    ) -> None:
        """``uniform`` is the weight beyond the offsets, which is spread evenly."""
        self.grid = grid
        reaches = [min(int(abs(o).max()), n - 1) for o, n in zip(offsets, grid.shape, strict=True)]
        self._sizes = [
            n
            if wraps
            else scipy.fft.next_fast_len(n + max(reach, min(n - 1, reach + 1)), real=True)
            for n, reach, wraps in zip(grid.shape, reaches, grid.periodic, strict=True)
        ]
        fits = [
            wraps | (abs(o) < n)
            for o, n, wraps in zip(offsets, grid.shape, grid.periodic, strict=True)
        ]
        places = [o[fit] % size for o, fit, size in zip(offsets, fits, self._sizes, strict=True)]
        self.folded = np.zeros(self._sizes)
        np.add.at(self.folded, np.ix_(*places), weights[np.ix_(*fits)])
        self.folded += uniform / self.folded.size
        self._transform = scipy.fft.rfftn(self.folded)

    @property
    def entries(self) -> int:
        """About how many its matrix has."""
        return int(np.count_nonzero(self.folded)) * math.prod(self.grid.shape)

    def __call__(self, values: Floats) -> Floats:
        """By FFT. Its rounding errors are cleared, since ahead of a front they would grow."""
        spectrum = scipy.fft.rfftn(values.reshape(self.grid.shape), self._sizes) * self._transform
        found = scipy.fft.irfftn(spectrum, self._sizes)[tuple(map(slice, self.grid.shape))].ravel()
        found[abs(found) < _ROUNDING * abs(found).max()] = 0
        return found

    def matrix(self) -> sparse.csr_array:
        """[target, source]."""
        shape = self.grid.shape
        taps = np.argwhere(self.folded)
        cells = np.indices(shape, np.int32).reshape(len(shape), -1)
        sources = (cells[:, :, None] - taps.T[:, None, :].astype(np.int32)) % np.array(
            self._sizes, np.int32
        )[:, None, None]
        target, tap = np.nonzero((sources < np.array(shape)[:, None, None]).all(axis=0))
        source = np.ravel_multi_index(tuple(sources[:, target, tap]), shape)
        return sparse.csr_array(
            (self.folded[tuple(taps[tap].T)], (target, source)), (cells.shape[1],) * 2
        )


def offsets_within(grid: Grid, kernel: Kernel, most: float = _MOST_OFFSETS) -> list[Ints]:
    """Along each axis: as far as the kernel reaches, or as the grid and some of its images do."""
    if kernel.is_heavy and kernel.exponent <= sum(grid.periodic):
        raise EpispaceError(
            f"with exponent {kernel.exponent:g}, the sum over a periodic grid's images is "
            f"infinite. Give an `exponent` above {sum(grid.periodic)}, or set `periodic = false`."
        )
    cutoff = kernel.cutoff(_TAIL)
    widest = most ** (1 / len(grid.shape)) / 2
    reaches = [
        math.ceil(min(cutoff / step, max(widest, n) if wraps else n))
        for n, step, wraps in zip(*grid, strict=True)
    ]
    return [np.arange(-reach, reach + 1) for reach in reaches]


def lengths(grid: Grid, offsets: Sequence[Floats | Ints]) -> list[Floats]:
    return list(
        np.meshgrid(
            *(o * h for o, h in zip(offsets, grid.steps, strict=True)), indexing="ij", sparse=True
        )
    )


def beyond(grid: Grid, kernel: Kernel, offsets: Sequence[Ints], weights: Floats) -> float:
    """The weight of a heavy tail past the offsets of a periodic grid, from how its last shells
    fall.
    """
    if not (kernel.is_heavy and any(grid.periodic)):
        return 0.0
    inner = [
        abs(o) <= o.max() // 2 if wraps else np.ones(len(o), bool)
        for o, wraps in zip(offsets, grid.periodic, strict=True)
    ]
    shell = weights.sum() - weights[np.ix_(*inner)].sum()
    return float(shell / (2 ** (kernel.exponent - sum(grid.periodic)) - 1))


def integrated(
    grid: Grid, offsets: Sequence[Ints], function: Callable[..., Floats], scale: float
) -> Floats:
    """Weights whose sum with a field's values is ∫ function × field, to fourth order.

    The field is the cubic through its four nearest values. Gauss's rule is applied between
    centres, so the kink or jump of a kernel at zero never lies inside an interval.
    """
    points = int(np.clip(6 * math.sqrt(max(grid.steps) / scale), 4, 48))
    nodes, shares = np.polynomial.legendre.leggauss(points)
    nodes = (nodes + 1) / 2
    shares = shares / 2
    cubic = nodes[:, None] ** np.arange(4) @ np.linalg.inv(
        np.arange(-1.0, 3)[:, None] ** np.arange(4)
    )
    values = function(*lengths(grid, [(o[:-1, None] + nodes).ravel() for o in offsets]))
    for axis, step in enumerate(grid.steps):
        along = np.moveaxis(values, axis, -1)
        parts = along.reshape(*along.shape[:-1], -1, points) @ (cubic * shares[:, None] * step)
        total = np.zeros((*parts.shape[:-2], parts.shape[-2] + 3))
        for k in range(4):
            total[..., k : k + parts.shape[-2]] += parts[..., k]
        values = np.moveaxis(total[..., 1:-1], -1, axis)
    return values
