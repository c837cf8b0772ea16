"""Over which period each count was made, where the rows are unevenly spaced or cumulative."""

import bisect
from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats, Ints

_ALIKE = 1.12  # months differ in length by this much
_LONG = 1.5  # times the usual gap
_RHYTHM = 3  # gaps in a row that make a new usual one


class Spacing(NamedTuple):
    usual: Floats  # the length of each row's period, if no row is missing before it
    is_late: Bools  # whether the row before lies much further back than that
    is_regular: bool  # whether missing rows would explain the late ones


def spacing_of(times: Floats, lengths: Floats | None, alone: float) -> Spacing:
    """``times`` are distinct and in order. ``alone`` is the period of a single row."""
    gaps = np.diff(times)
    if lengths is not None:
        return Spacing(lengths, np.append(False, gaps > lengths[1:] * (1 + 1e-9)), True)
    if not len(gaps):
        return Spacing(np.array([alone]), np.array([False]), True)
    usual = _usual_gaps(gaps)
    ratio = gaps / usual
    is_late = ratio >= _LONG
    are_multiples = (abs(ratio / ratio.round().clip(1) - 1) < _ALIKE - 1)[is_late].all()
    are_most_usual = 2 * ((ratio < _ALIKE) & (ratio > 1 / _ALIKE)).sum() >= len(gaps)
    if are_multiples and are_most_usual:
        return Spacing(np.append(usual[0], usual), np.append(False, is_late), True)
    # Among irregular rows, only the shortest gap is sure to be one period.
    is_late = gaps >= _LONG * gaps.min()
    return Spacing(np.full(len(times), gaps.min()), np.append(False, is_late), not is_late.any())


def _usual_gaps(gaps: Floats) -> Floats:
    """The commonest gap; or, where reporting changes its rhythm, the one that holds there."""
    ordered = np.sort(gaps)
    alike = np.searchsorted(ordered, ordered * _ALIKE) - np.arange(len(ordered))
    commonest = ordered[alike.argmax()]
    firsts = np.flatnonzero(abs(np.diff(np.log(gaps), prepend=np.inf)) > np.log(_ALIKE))
    is_rhythm = np.diff(firsts, append=len(gaps)) >= _RHYTHM
    if not is_rhythm.any():
        return np.full(len(gaps), commonest)
    rhythms = np.minimum.reduceat(gaps, firsts)[is_rhythm]
    rhythms[abs(np.log(rhythms / commonest)) < np.log(_ALIKE)] = commonest
    latest = np.searchsorted(firsts[is_rhythm], np.arange(len(gaps)), side="right") - 1
    return rhythms[latest.clip(0)]


def late_rows_hold_more(times: Floats, counts: Floats, spacing: Spacing) -> bool:
    """Whether counts after long gaps are about as many times larger as the gaps are longer."""
    rows = np.flatnonzero(spacing.is_late[:-1])
    rows = rows[~spacing.is_late[rows - 1] & ~spacing.is_late[rows + 1]]
    rows = rows[(counts[rows - 1] >= 3) & (counts[rows] >= 3) & (counts[rows + 1] >= 3)]
    if len(rows) < 3:
        return False
    gap = times[rows] - times[rows - 1]
    share = gap / (times[rows + 1] - times[rows - 1])
    expected = counts[rows - 1] ** (1 - share) * counts[rows + 1] ** share
    power = np.log(counts[rows] / expected) / np.log(gap / spacing.usual[rows])
    return bool(np.median(power) > 0.7)


def reporting_gap(counts: Floats) -> int | None:
    """Every how many rows there is a count, where those between have 0 for a long stretch."""
    rows = np.flatnonzero(counts > 0)
    gaps = np.diff(rows) * (np.minimum(counts[rows][1:], counts[rows][:-1]) >= 5)
    for k in np.flatnonzero(gaps[:-3] >= 3):
        if (gaps[k : k + 4] == gaps[k]).all():
            return int(gaps[k])
    return None


def never_falling(totals: Floats) -> Ints:
    """The most rows of a running total that agree with each other; on a tie, the later ones.

    So a total that was corrected downward gives way, and so does one that was mistyped.
    """
    tails: list[float] = []  # the least total that ends a sequence of each length
    tail_rows: list[int] = []
    before = np.full(len(totals), -1)
    for row, total in enumerate(totals.tolist()):
        length = bisect.bisect_right(tails, total)
        before[row] = tail_rows[length - 1] if length else -1
        tails[length : length + 1] = [total]
        tail_rows[length : length + 1] = [row]
    kept = tail_rows[-1:]
    while kept and before[kept[-1]] >= 0:
        kept.append(int(before[kept[-1]]))
    return np.array(kept[::-1], int)


def seldom_falls(counts: Floats) -> bool:
    steps = np.diff(counts)
    return bool(
        len(steps) >= 2
        and (steps < 0).sum() <= 0.1 * len(steps)
        and not (np.convolve(steps < 0, np.ones(3), "full") == 3).any()  # a decline, no correction
        and counts[-1] > max(counts[0], 0.9 * np.quantile(counts, 0.9))
    )


def levels_off(times: Floats, counts: Floats) -> bool:
    """While growth is exponential, a total and its new cases have one shape; later they differ."""
    pace = np.diff(counts) / np.diff(times)
    return len(pace) >= 5 and bool(pace[-2:].mean() < 0.5 * np.quantile(pace, 0.9))
