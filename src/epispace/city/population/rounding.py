"""From weights to whole households, with the totals kept."""

import numpy as np
from scipy import sparse

from epispace._arrays import Floats, Ints

_LEAVING, _JOINING = 96, 192  # how many kinds of household are offered for swaps at once
_FINE_OFFERS = 6
_OFFERS = 100
_PATIENCE = 5  # offers in a row that bring nothing
_GRAIN = 1024  # errors are multiples of its inverse, so no sum depends on the order of its terms


def systematic(weights: Floats, total: int, offset: float) -> Ints:
    """Round each up or down so that they add up to ``total``, and no run of them is off by 1."""
    whole = np.floor(weights + 1e-6)
    reached = np.cumsum(np.maximum(weights - whole, 0))
    if (spare := total - whole.sum()) > 0:
        whole += np.diff(np.floor(reached / reached[-1] * spare + offset), prepend=0)
    return whole.astype(np.int64)


def whole_households(
    weights: Floats, total: int, fine: Floats, totals: Floats, random: np.random.Generator
) -> Ints:
    """Round systematically, and then swap households while that brings the tallies nearer.

    The tallies have whole numbers, in a row for each weight. ``fine`` guides the first swaps, and
    ``totals`` has the last word. A swap only changes which weights are rounded up, so each stays
    within 1 of its fitted value.
    """
    if total == 0:
        return np.zeros(len(weights), np.int64)
    shares = weights * total / weights.sum()
    made = systematic(shares, total, random.random())
    floor = np.floor(shares + 1e-6).astype(np.int64)
    chance = shares - floor
    open_ = np.flatnonzero((chance > 1e-6) | (made > floor))
    is_up = (made > floor)[open_]
    chance = chance[open_].clip(1e-6, 1 - 1e-6)
    for tally, offers in ((fine, _FINE_OFFERS), (totals, _OFFERS)):
        made[open_] = floor[open_] + is_up
        error = np.round(np.einsum("k,kt->t", made - weights, tally) * _GRAIN) / _GRAIN
        idle = 0
        for _ in range(offers):
            if idle >= _PATIENCE or abs(error).max() <= 0.5 or is_up.all() or not is_up.any():
                break
            # Those that were least likely to be as they are come up first.
            wait = random.exponential(size=len(chance)) / np.where(is_up, 1 - chance, chance)
            leaving = _soonest(np.flatnonzero(is_up), wait, _LEAVING)
            joining = _soonest(np.flatnonzero(~is_up), wait, _JOINING)
            left, joined = _swaps(tally[open_[leaving]], tally[open_[joining]], error)
            is_up[leaving[left]] = False
            is_up[joining[joined]] = True
            is_all = len(leaving) + len(joining) == len(is_up)
            idle = 0 if left else _PATIENCE if is_all else idle + 1
    made[open_] = floor[open_] + is_up
    return made


def _soonest(among: Ints, wait: Floats, count: int) -> Ints:
    if len(among) > count:
        among = among[np.argpartition(wait[among], count)[:count]]
    return among[np.argsort(wait[among])]


def _swaps(leaving: Floats, joining: Floats, error: Floats) -> tuple[list[int], list[int]]:
    """Make the swap that most lowers the squared error, until none does. Updates ``error``."""
    shared = sparse.csr_array(leaving) @ joining.T  # on one thread, which is quicker at this size
    apart = (leaving**2).sum(axis=1)[:, None] + (joining**2).sum(axis=1) - 2 * shared
    left: list[int] = []
    joined: list[int] = []
    while True:
        rise = apart + 2 * (joining @ error)
        best = rise.min(axis=1) - 2 * (leaving @ error)
        out = int(best.argmin())
        if best[out] >= 0:
            return left, joined
        into = int(rise[out].argmin())
        error += joining[into] - leaving[out]
        apart[out] = np.inf
        apart[:, into] = np.inf
        left.append(out)
        joined.append(into)
