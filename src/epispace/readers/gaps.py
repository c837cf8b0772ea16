"""A long stretch without rows, as a clock that was never set or a mistyped year leaves."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats

_LEAST = 28 * 86_400.0  # seconds
_SAMPLE = 20_000


class Gap(NamedTuple):
    begins: float
    ends: float
    before: int  # rows
    after: int


def long_gap(start: Floats, end: Floats) -> Gap | None:
    """One that takes a third of the whole, and far more than is usual. Times are in seconds."""
    span = float(end.max() - start.min())
    least = max(_LEAST, span / 3)
    if span < least:
        return None
    # A sample's gaps are at least as long as those of the whole, and spare us sorting it.
    few = np.r_[0 : len(start) : 1 + len(start) // _SAMPLE, start.argmin(), end.argmax()]
    for rows in (few, slice(None)):
        order = np.argsort(start[rows])
        starts = start[rows][order]
        covered = np.maximum.accumulate(end[rows][order])
        gaps = starts[1:] - covered[:-1]
        if gaps.max(initial=0) < least:
            return None
    at = int(gaps.argmax())
    others = np.delete(gaps, at)
    if (others > 0).any() and gaps[at] < 10 * np.median(others[others > 0]):
        return None
    return Gap(float(covered[at]), float(starts[at + 1]), at + 1, len(gaps) - at)
