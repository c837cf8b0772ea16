"""Reduces curves to means and quantile bands, in sums that any split of the runs leaves alone.

Bands come from a histogram of the counts at each time: exact below 512, and above that with 256
bins to each doubling, so within 0.2%.
"""

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import bits_of, inlined, kernel

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_EXACT, _PER_DOUBLING = 512, 256
_GRAIN = 1024  # multiples of 1 / 1024 add up without rounding, and so in any order


def curve_sums(counts: Array, is_major: Array) -> Floats:
    """[all runs or major ones, time, compartment]."""
    if counts.dtype.kind == "f":
        counts = np.round(counts * _GRAIN) / _GRAIN
    return np.stack([counts.sum(axis=0), counts[is_major].sum(axis=0)]).astype(float)


class Histogram:
    """How many runs had each count, for each time and compartment."""

    def __init__(self, cells: int) -> None:
        self._tallies = np.zeros((cells, 0), np.int64)

    def add(self, counts: Array) -> None:
        flat = counts.reshape(len(counts), -1)
        flat = np.rint(flat).astype(np.int64) if flat.dtype.kind == "f" else flat
        self._widen(int(np.searchsorted(_LOWER_EDGES, flat.max(), side="right")))
        _tally(flat, self._tallies)

    def filled(self) -> Ints:
        """Rows of (cell, bin, runs) for the bins that are not empty."""
        cells, bins = np.nonzero(self._tallies)
        return np.stack([cells, bins, self._tallies[cells, bins]], axis=1)

    def merge(self, filled: Ints) -> None:
        cells, bins, runs = filled.T
        self._widen(int(bins.max()) + 1)
        self._tallies[cells, bins] += runs

    def quantiles(self) -> Floats:
        """[quantile, cell]: the least count that this share of the runs does not exceed."""
        below = self._tallies.cumsum(axis=1)
        bins = np.stack([(below < q * below[:, -1:]).sum(axis=1) for q in QUANTILES])
        return (_LOWER_EDGES[bins] + _LOWER_EDGES[bins + 1] - 1) / 2

    def _widen(self, bins: int) -> None:
        if bins > self._tallies.shape[1]:
            wider = np.zeros((len(self._tallies), bins + 16), np.int64)
            wider[:, : self._tallies.shape[1]] = self._tallies
            self._tallies = wider


_LOWER_EDGES = np.concatenate(
    [np.arange(_EXACT), *(np.arange(_PER_DOUBLING, _EXACT) * 2.0**k for k in range(1, 57))]
)


@inlined
def _bin(count: int) -> int:
    if count < _EXACT:
        return count
    # A float's exponent and its next eight bits number the bins in order.
    return int(bits_of(float(count)) >> np.uint64(44)) - (1023 + 7) * _PER_DOUBLING


@kernel
def _tally(counts: Ints, tallies: Ints) -> None:
    for first in range(0, counts.shape[1], 32):  # a few cells at a time, to stay in the cache
        for run in range(len(counts)):
            for cell in range(first, min(first + 32, counts.shape[1])):
                tallies[cell, _bin(counts[run, cell])] += 1
