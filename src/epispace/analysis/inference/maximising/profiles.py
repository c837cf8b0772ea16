"""The profile likelihood of each value, and the interval that it gives.

A value is here its *share* of the way through its range. Normal scores would stretch the ends.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import interpolate, stats
from scipy.special import ndtr, ndtri

from epispace._arrays import Array, Floats
from epispace.analysis.inference.filtering.likelihood import pooled_likelihood
from epispace.analysis.inference.filtering.searching import Target
from epispace.analysis.inference.filtering.surface import Surface
from epispace.analysis.inference.maximising.climbing import climb
from epispace.engines.common.problem import Arrays
from epispace.storage.pieces import Piece

MOST_POINTS = 24  # on each side
EDGE = 4.5  # normal score: as good as a bound
AT_BOUND = 5e-4  # share
_INSIDE = 3.0  # score from which a search can still leave a bound
_AIMS = 0.7, 1.3, 1.8, 2.2, 2.7  # of the root: √(2 × the fall)
_FALL = float(stats.chi2.ppf(0.95, 1)) / 2
_ROOT = math.sqrt(2 * _FALL)
_PASSES, _FILTERS = 14, 3
_PROFILING = 301  # key of the random streams


@dataclass(frozen=True, eq=False)
class Profiling:
    """Errands 2 k and 2 k + 1 go down and up from the maximum in unknown k."""

    surface: Surface
    best: Floats
    top: float
    spread: Floats
    round: int

    def __call__(self, number: int, earlier: Piece | None, stop: Array) -> Iterator[Arrays]:
        k, sign = number // 2, number % 2 * 2 - 1
        across = self.spread - np.outer(self.spread[k], self.spread[k]) / self.spread[k, k]
        across[k] = across[:, k] = 0
        first = {"scores": self.best[None], "levels": np.full(1, self.top)}
        state, target = earlier.arrays if earlier else first, Target(self.surface, stop)
        while (offset := self._next_offset(state, k, sign)) is not None:
            start = self._start(state["scores"], k, float(ndtr(self.best[k])) + sign * offset)
            keys = _PROFILING, self.round, number, len(state["scores"])
            found = climb(self.surface, start, across, _PASSES, keys, stop).copy()
            found[k] = start[k]
            target.rekey(*keys, 1)
            values = [target(found) for _ in range(_FILTERS if self.surface.is_noisy else 1)]
            state = {
                "scores": np.vstack([state["scores"], found]),
                "levels": np.append(state["levels"], pooled_likelihood(np.array(values))[0]),
            }
            yield state
        yield state

    def _start(self, scores: Floats, k: int, share: float) -> Floats:
        """From the nearest point so far, along the ridge."""
        shares, wanted = ndtr(scores), float(ndtri(share))
        nearest = int(abs(shares[:, k] - share).argmin())
        if nearest and not self.surface.is_noisy:
            along = (shares[nearest] - shares[0]) / (shares[nearest, k] - shares[0, k])
            start = ndtri((shares[nearest] + along * (share - shares[nearest, k])).clip(0, 1))
        else:
            step = np.clip(wanted - scores[nearest, k], -1, 1)
            start = scores[nearest] + self.spread[k] / self.spread[k, k] * step
        start = start.clip(-_INSIDE, _INSIDE)
        start[k] = wanted
        return start

    def _next_offset(self, state: Arrays, k: int, sign: int) -> float | None:
        offsets = abs(ndtr(state["scores"][:, k]) - ndtr(self.best[k]))
        roots = np.sqrt(2 * (self.top - state["levels"]).clip(0, 200))
        room = float(ndtr(EDGE) - ndtr(sign * self.best[k]))
        if len(offsets) == 1:
            step = _AIMS[0] * math.sqrt(self.spread[k, k])
            offset = abs(ndtr(self.best[k] + sign * step) - ndtr(self.best[k]))
            is_at_bound = min(room, 1 - room) < AT_BOUND
            return min(max(offset, 0.004 * is_at_bound), room) if room > AT_BOUND / 10 else None
        # Points that are nearly at the top say little of the way down.
        useful = int(((roots > _AIMS[0] / 2) & (roots < 2 * _AIMS[-1])).sum())
        aim = _AIMS[useful] if useful < len(_AIMS) else _ROOT
        is_found = abs(roots - _ROOT).min() < (0.35 if self.surface.is_noisy else 0.01)
        if useful >= len(_AIMS) and is_found and roots.max() > _ROOT:
            return None
        if useful >= len(_AIMS) and roots.max() <= _ROOT:
            aim = _AIMS[-1]
        if not (roots > aim).any():
            far = int(offsets.argmax())
            if offsets[far] >= room * (1 - 1e-6):
                if roots.max() <= _ROOT or is_found:
                    return None
                aim = _ROOT
            else:
                growth = np.clip(aim / max(roots[far], 1e-9), 1.15, 2.5 if roots[far] > 0.3 else 4)
                return float(min(offsets[far] * growth, room))
        outer = int(np.where(roots > aim, offsets, np.inf).argmin())
        inner = int(np.where(offsets < offsets[outer], offsets, -1).argmax())
        part = np.clip((aim - roots[inner]) / (roots[outer] - roots[inner]), 0.1, 0.9)
        return float(offsets[inner] + part * (offsets[outer] - offsets[inner]))


class Profile(NamedTuple):
    shares: Floats  # in order
    levels: Floats
    curve: Floats  # [share or level, point]
    best: float  # a share, as are the next two
    low: float
    high: float
    cutoff: float


def profile_of(shares: Floats, levels: Floats, is_noisy: bool) -> Profile:
    """An end that was not reached is that of the range."""
    shares, first = np.unique(shares, return_index=True)
    levels = np.maximum(levels[first], levels.max() - 200)
    grid = np.interp(np.linspace(0, len(shares) - 1, 2001), np.arange(len(shares)), shares)
    curve, fall = np.interp(grid, shares, levels), _FALL
    is_near = levels > levels.max() - 12
    near, heights = shares[is_near], levels[is_near]
    smooth = _smoothed(near, heights, grid) if is_noisy and len(near) >= 6 else None
    if smooth is not None:
        curve = np.where((grid < near[0]) | (grid > near[-1]), curve, smooth)
        fall = _adjusted_fall(near, heights, grid[curve.argmax()])
    elif len(shares) > 2:  # the signed root of the fall is nearly straight
        roots = np.sqrt(levels.max() - levels) * np.sign(shares - shares[levels.argmax()])
        curve = levels.max() - interpolate.PchipInterpolator(shares, roots)(grid) ** 2
    inside = np.flatnonzero(curve >= curve.max() - fall)
    low = grid[inside[0]] if inside[0] else 0.0
    high = grid[inside[-1]] if inside[-1] < len(grid) - 1 else 1.0
    shown = np.stack([grid, curve])[:, ::10]
    return Profile(shares, levels, shown, grid[curve.argmax()], low, high, curve.max() - fall)


def _smoothed(shares: Floats, levels: Floats, grid: Floats) -> Floats | None:
    """None where parabolas miss the points by far more than noise would."""
    found = np.array([_local_quadratic(shares, levels, at)[0][0] for at in grid[::20]])
    misses = abs(np.interp(shares, grid[::20], found) - levels)[levels > levels.max() - 4]
    return np.interp(grid, grid[::20], found) if np.sqrt(np.mean(misses**2)) < 0.5 else None


def _local_quadratic(shares: Floats, levels: Floats, at: float) -> tuple[Floats, Floats]:
    """Its coefficients about a point, with tricube weights; and their covariance."""
    apart = shares - at
    reach = 1.05 * np.sort(abs(apart))[min(max(int(0.8 * len(apart)), 5), len(apart) - 1)]
    weights = (1 - (abs(apart) / reach).clip(max=1) ** 3) ** 3
    design = np.vander(apart / reach, 3, increasing=True)
    solver = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    found = solver @ levels
    left = weights.sum() - weights @ (design * solver.T).sum(axis=1)
    variance = weights @ (levels - design @ found) ** 2 / max(left, 0.5)
    units = reach ** -np.arange(3.0)
    return found * units, variance * solver @ solver.T * np.outer(units, units)


def _adjusted_fall(shares: Floats, levels: Floats, best: float) -> float:
    """Widened by the Monte Carlo error of the maximum (Ionides et al., 2017)."""
    (_, _, bend), covariance = _local_quadratic(shares, levels, best)
    if bend >= 0:
        return _FALL
    return _FALL * (1 + min(covariance[1, 1] / (2 * -bend), 1))
