"""Which of three columns without names is the time: ``t i j``, or ``i j t``."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.readers.table import as_text
from epispace.readers.times import form_of

_JUDGED = 20_000  # rows
_CLEAR = 2  # by how much the evidence for one order must outweigh that for the other


class _Column(NamedTuple):
    cells: Floats  # NaN where one is no number
    distinct: Floats

    @property
    def rises(self) -> bool:
        return len(self.distinct) > 1 and not (np.diff(self.cells) < 0).any()

    def shares_with(self, other: "_Column") -> float:
        both = len(np.intersect1d(self.distinct, other.distinct, assume_unique=True))
        return both / (len(self.distinct) + len(other.distinct) - both)

    def equals(self, other: "_Column") -> int:
        """In how many rows."""
        return int((self.cells == other.cells).sum())


def time_position(frame: pl.DataFrame) -> int | None:
    """0 or 2; None if both are plausible."""
    sample = frame.gather_every(1 + frame.height // _JUDGED)[:, :3]
    is_dated = [form_of(sample[:, k]) is not None for k in (0, 2)]
    if is_dated[0] != is_dated[1]:
        return 0 if is_dated[0] else 2
    first, middle, last = map(_numbers, sample)
    if first is None or last is None:
        return 0 if last is None else 2  # if neither is, the first is refused with its line
    if middle is None:
        as_first, as_last = int(first.rises), int(last.rises)
    else:
        as_first = _evidence(first, middle, last, if_in_order=1)  # so is many an edge list
        as_last = _evidence(last, middle, first, if_in_order=min(1 + sample.height // 4, 3))
    if as_first == as_last or (min(as_first, as_last) and abs(as_first - as_last) < _CLEAR):
        return None
    return 0 if as_first > as_last else 2


def _numbers(cells: pl.Series) -> _Column | None:
    """None if most cells are text."""
    if not cells.dtype.is_numeric():
        cells = as_text(cells).str.replace(",", ".", literal=True)
    values = cells.cast(pl.Float64, strict=False).fill_null(np.nan).to_numpy()
    numbers = values[abs(values) < 2**62]
    return _Column(values, np.unique(numbers)) if 2 * len(numbers) > len(values) else None


def _evidence(time: _Column, middle: _Column, person: _Column, if_in_order: int) -> int:
    """For the reading in which ``time`` is the time."""
    shares_ids = person.shares_with(middle) > max(2 * time.shares_with(middle), 0.1)
    is_in_order = time.rises and not person.rises
    is_apart = _is_unlike(time, middle) and not _is_unlike(person, middle)
    meets_others = time.equals(middle) > 3 * person.equals(middle)
    return 2 * shares_ids + if_in_order * is_in_order + 2 * is_apart + meets_others


def _is_unlike(column: _Column, ids: _Column) -> bool:
    """Whether it has fractions, a coarser grid or another size than the ids."""
    numbers, known = column.distinct, ids.distinct
    if (numbers % 1).any():
        return True
    grid, own_grid = (np.gcd.reduce(each.astype(np.int64)) for each in (numbers, known))
    is_coarse = len(numbers) > 1 and grid >= 5 * max(own_grid, 1)
    is_far_below = numbers.max() < known.min() - 2 * np.ptp(known) - 20
    return bool(is_coarse or is_far_below or abs(numbers).max() > 5 * abs(known).max() + 5)
