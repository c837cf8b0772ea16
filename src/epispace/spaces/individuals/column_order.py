"""Which of three columns without names is the time: ``t i j``, or ``i j t``."""

import numpy as np
import polars as pl

from epispace.readers.times import form_of

_JUDGED = 100_000  # rows
_CLEAR = 2  # by how much the evidence for one order must outweigh that for the other


def time_position(frame: pl.DataFrame) -> int | None:
    """0 or 2; None if both are plausible."""
    first, middle, last = frame.head(_JUDGED)[:, :3]
    for is_time in (form_of, _are_numbers):
        if bool(is_time(first)) != bool(is_time(last)):
            return 0 if is_time(first) else 2
    if not _are_numbers(first):
        return 0  # either order will be refused, with its line
    if not _are_numbers(middle) and _shared(first, middle) == _shared(last, middle):
        as_first, as_last = int(_rises(first)), int(_rises(last))
    else:
        as_first = _evidence(first, middle, last, if_in_order=1)  # so is many an edge list
        as_last = _evidence(last, middle, first, if_in_order=min(1 + len(last) // 4, 3))
    if as_first == as_last or (min(as_first, as_last) and abs(as_first - as_last) < _CLEAR):
        return None
    return 0 if as_first > as_last else 2


def _evidence(time: pl.Series, middle: pl.Series, person: pl.Series, if_in_order: int) -> int:
    """For the reading in which ``time`` is the time."""
    shares_ids = _shared(person, middle) > max(2 * _shared(time, middle), 0.1)
    is_in_order = _rises(time) and not _rises(person)
    is_apart = _is_unlike(time, middle) and not _is_unlike(person, middle)
    meets_others = _meets_themself(time, middle) > 3 * _meets_themself(person, middle)
    return 2 * shares_ids + if_in_order * is_in_order + 2 * is_apart + meets_others


def _numbers(cells: pl.Series) -> pl.Series:
    if not (cells.dtype == pl.String or cells.dtype.is_numeric()):
        return pl.Series([], dtype=pl.Float64)
    texts = cells.str.replace(",", ".") if cells.dtype == pl.String else cells
    numbers = texts.cast(pl.Float64, strict=False).drop_nulls()
    return numbers.filter(numbers.abs() < 2**62)


def _are_numbers(cells: pl.Series) -> bool:
    return 2 * len(_numbers(cells)) > len(cells)


def _shared(one: pl.Series, other: pl.Series) -> float:
    ones, others = (set(_numbers(c) if _are_numbers(c) else map(str, c)) for c in (one, other))
    return len(ones & others) / len(ones | others)


def _rises(cells: pl.Series) -> bool:
    numbers = _numbers(cells)
    return numbers.n_unique() > 1 and numbers.is_sorted()


def _is_unlike(cells: pl.Series, ids: pl.Series) -> bool:
    """Whether they have fractions, a coarser grid or another size than the ids."""
    numbers = _numbers(cells).to_numpy()
    if (numbers % 1).any():
        return True
    if not _are_numbers(ids):
        return False
    known = _numbers(ids).to_numpy()
    grid, own_grid = (np.gcd.reduce(each.astype(np.int64)) for each in (numbers, known))
    is_coarse = len(set(numbers)) > 1 and grid >= 5 * max(own_grid, 1)
    is_far_below = numbers.max() < known.min() - 2 * np.ptp(known) - 20
    return bool(is_coarse or is_far_below or abs(numbers).max() > 5 * abs(known).max() + 5)


def _meets_themself(one: pl.Series, other: pl.Series) -> int:
    return sum(a == b for a, b in zip(one.head(5000), other.head(5000), strict=True))
