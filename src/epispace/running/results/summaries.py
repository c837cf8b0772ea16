"""Reduces curves to means and quantile bands, in sums that any split of the runs leaves alone.

Bands come from a histogram of the counts at each time: exact below 512, and above that with 256
bins to each doubling, so within 0.2%.
"""

import math

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import bits_of, inlined, kernel
from epispace._memory import require_memory

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_EXACT, _PER_DOUBLING = 512, 256
_GRAIN = 1024  # multiples of 1 / 1024 add up without rounding, and so in any order
_BINS = 2**14  # more than any count needs
_SPARE = 16  # bins, so that a table is seldom widened
_LARGEST_TABLE = 2**24  # cells × bins
_LEAST_SORTED = 2**21  # keys at a time
_WHILE_LISTING = 24  # bytes for each key


def on_grain(counts: Array) -> Array:
    return np.round(counts * _GRAIN) / _GRAIN if counts.dtype.kind == "f" else counts


def curve_sums(counts: Array, is_major: Array) -> Floats:
    """[all runs or major ones, time, compartment]."""
    counts = on_grain(counts)
    return np.stack([counts.sum(axis=0), counts[is_major].sum(axis=0)]).astype(float)


class Histogram:
    """How many runs had each count, for each time and compartment: a cell.

    It is a table of cells and bins while that is small, and then a list of the filled bins.
    """

    def __init__(self, cells: int) -> None:
        self._cells = cells
        self._table: Ints | None = np.zeros((cells, 0), np.int64)
        self._keys: Ints = np.zeros(0, np.int64)  # cell × _BINS + bin, in order
        self._runs: Ints = np.zeros(0, np.int64)
        self._unlisted: list[Ints] = []  # keys of one run each

    def add(self, counts: Array) -> None:
        flat = counts.reshape(len(counts), -1)
        flat = np.rint(flat).astype(np.int64) if flat.dtype.kind == "f" else flat
        if (table := self._widened(bins_up_to(flat.max()))) is not None:
            _tally(flat, table)
            return
        keys = np.empty(flat.shape, np.int64)
        _find_keys(flat, keys)
        self._unlisted.append(keys.ravel())
        if sum(map(len, self._unlisted)) >= max(len(self._keys), _LEAST_SORTED):
            self._catch_up()

    def filled(self) -> Ints:
        """Rows of (cell, bin, runs) for the bins that are not empty."""
        keys, runs = self._listed()
        return np.stack([*np.divmod(keys, _BINS), runs], axis=1)

    def merge(self, filled: Ints) -> None:
        cells, bins, runs = filled.T
        if (table := self._widened(int(bins.max()) + 1)) is not None:
            table[cells, bins] += runs
        else:
            self._list(cells * _BINS + bins, runs)

    def quantiles(self) -> Floats:
        """[quantile, cell]: the least count that this share of the runs does not exceed."""
        keys, runs = self._listed()
        below = runs.cumsum()
        total = below[-1] // self._cells  # each run is once in every cell
        before = total * np.arange(self._cells)
        places = [np.searchsorted(below, before + math.ceil(q * total)) for q in QUANTILES]
        bins = keys[np.stack(places)] % _BINS
        return (_LOWER_EDGES[bins] + _LOWER_EDGES[bins + 1] - 1) / 2

    def _widened(self, bins: int) -> Ints | None:
        """The table, with so many bins at least; None once it has given way to the list."""
        if self._table is None or bins <= self._table.shape[1]:
            return self._table
        if self._cells * (bins + _SPARE) > _LARGEST_TABLE:
            self._keys, self._runs = self._listed()
            self._table = None
        else:
            wider = np.zeros((self._cells, bins + _SPARE), np.int64)
            wider[:, : self._table.shape[1]] = self._table
            self._table = wider
        return self._table

    def _listed(self) -> tuple[Ints, Ints]:
        if self._table is None:
            self._catch_up()
            return self._keys, self._runs
        cells, bins = np.nonzero(self._table)
        return cells * _BINS + bins, self._table[cells, bins]

    def _catch_up(self) -> None:
        if self._unlisted:
            keys = np.concatenate(self._unlisted)
            self._unlisted = []
            self._list(*np.unique(keys, return_counts=True))

    def _list(self, keys: Ints, runs: Ints) -> None:
        """Add distinct keys, which are in order."""
        require_memory(
            _WHILE_LISTING * (len(self._keys) + len(keys)),
            f"the quantile bands of {self._cells:,} times and compartments",
            "Increase `run.every`.",
        )
        places = np.searchsorted(self._keys, keys)
        is_new = np.append(self._keys, -1)[places] != keys
        self._runs[places[~is_new]] += runs[~is_new]
        self._keys = np.insert(self._keys, places[is_new], keys[is_new])
        self._runs = np.insert(self._runs, places[is_new], runs[is_new])


def histogram_bytes(times: int, compartments: int, population: float, runs: int) -> float:
    """The likely peak. Few compartments at a time can hold much more than an equal share."""
    cells = times * compartments
    table = cells * (bins_up_to(population) + _SPARE)
    filled = cells * min(runs, bins_up_to(min(4 * population / compartments + 4, population)))
    if table <= _LARGEST_TABLE:
        return 8 * table + 32 * filled
    return (32 + _WHILE_LISTING) * filled + 24 * min(cells * runs, _LEAST_SORTED)


def bins_up_to(count: float) -> int:
    return int(np.searchsorted(_LOWER_EDGES, count, side="right"))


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


@kernel
def _find_keys(counts: Ints, keys: Ints) -> None:
    for run in range(len(counts)):
        for cell in range(counts.shape[1]):
            keys[run, cell] = cell * _BINS + _bin(counts[run, cell])
