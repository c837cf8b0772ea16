"""The profile likelihood of each value, and the interval that it gives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import interpolate, stats

from epispace._arrays import Array, Floats
from epispace.analysis.inference.filtering.likelihood import pooled_likelihood
from epispace.analysis.inference.filtering.searching import Target
from epispace.analysis.inference.filtering.surface import Surface
from epispace.analysis.inference.maximising.climbing import climb
from epispace.engines.common.problem import Arrays
from epispace.storage.pieces import Piece

MOST_POINTS = 10  # on each side
EDGE = 4.5  # normal score: as good as a bound
_AIMS = 0.7, 1.3, 1.8, 2.2, 2.7  # of √(2 × the fall); 1.96 ends a 95% interval
_FALL = float(stats.chi2.ppf(0.95, 1)) / 2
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
        along = self.spread[k] / self.spread[k, k]
        across = self.spread - np.outer(along, self.spread[k])
        across[k] = across[:, k] = 0
        state = (
            earlier.arrays
            if earlier
            else {"scores": self.best[None], "levels": np.full(1, self.top)}
        )
        target = Target(self.surface, stop)
        while (offset := self._next_offset(state, k, sign)) is not None:
            scores, wanted = state["scores"], self.best[k] + sign * offset
            nearest = scores[abs(scores[:, k] - wanted).argmin()]
            if len(scores) > 1 and not self.surface.is_noisy:
                along = (scores[-1] - self.best) / (scores[-1, k] - self.best[k])
            start = (nearest + along * (wanted - nearest[k])).clip(-EDGE, EDGE)
            keys = _PROFILING, self.round, number, len(scores)
            found = climb(self.surface, start, across, _PASSES, keys, stop).copy()
            found[k] = wanted
            target.rekey(*keys, 1)
            values = [target(found) for _ in range(_FILTERS if self.surface.is_noisy else 1)]
            level = pooled_likelihood(np.array(values))[0]
            state = {
                "scores": np.vstack([scores, found]),
                "levels": np.append(state["levels"], level),
            }
            yield state
        yield state

    def _next_offset(self, state: Arrays, k: int, sign: int) -> float | None:
        offsets = abs(state["scores"][1:, k] - self.best[k])
        roots = np.sqrt(2 * (self.top - state["levels"][1:]).clip(0.02, 200))
        room = EDGE - sign * self.best[k]
        if not len(offsets):
            return min(_AIMS[0] * math.sqrt(self.spread[k, k]), room) if room > 0.05 else None
        has_ended = offsets.max() >= room - 1e-9 and roots[offsets.argmax()] < _AIMS[-2]
        is_bracketed = len(offsets) >= len(_AIMS) and roots.max() > _AIMS[-2]
        if has_ended or (is_bracketed and abs(roots - 1.96).min() < 0.5):
            return None
        aim = _AIMS[min(len(offsets), len(_AIMS) - 1)] if not is_bracketed else 1.96
        near = np.argsort(abs(roots - aim))[: 2 if self.surface.is_noisy else 1]
        offset = aim * (offsets[near] @ roots[near]) / (roots[near] @ roots[near])
        return float(min(offset, 2.5 * offsets.max(), room))


class Profile(NamedTuple):
    scores: Floats  # of its own unknown, in order
    levels: Floats
    curve: Floats  # [score or level, point]
    best: float  # the score, as are the next two; infinite at a bound
    low: float
    high: float
    cutoff: float


def profile_of(scores: Floats, levels: Floats, is_noisy: bool) -> Profile:
    scores, first = np.unique(scores, return_index=True)
    levels = np.maximum(levels[first], levels.max() - 200)
    if len(scores) < 3:
        flat = np.stack([scores, levels])
        return Profile(
            scores, levels, flat, scores[levels.argmax()], -math.inf, math.inf, levels.max() - _FALL
        )
    is_near = levels > levels.max() - 12
    grid = np.linspace(scores[0], scores[-1], 2001)
    fall = _FALL
    if is_noisy and is_near.sum() >= 6:
        near, heights = scores[is_near], levels[is_near]
        smooth = np.array([_local_quadratic(near, heights, at)[0][0] for at in grid[::20]])
        curve = np.interp(grid, grid[::20], smooth)
        is_beyond = (grid < near[0]) | (grid > near[-1])
        curve[is_beyond] = np.interp(grid[is_beyond], scores, levels)
        fall = _adjusted_fall(near, heights, grid[curve.argmax()])
    else:  # the signed root of the fall is nearly straight
        roots = np.sqrt(levels.max() - levels) * np.sign(scores - scores[levels.argmax()])
        curve = levels.max() - interpolate.PchipInterpolator(scores, roots)(grid) ** 2
    inside = np.flatnonzero(curve >= curve.max() - fall)
    low = grid[inside[0]] if inside[0] else -math.inf
    high = grid[inside[-1]] if inside[-1] < len(grid) - 1 else math.inf
    shown = np.stack([grid, curve])[:, ::20]
    return Profile(scores, levels, shown, grid[curve.argmax()], low, high, curve.max() - fall)


def _local_quadratic(scores: Floats, levels: Floats, at: float) -> tuple[Floats, Floats]:
    """Its coefficients about a point, with tricube weights; and their covariance."""
    apart = scores - at
    reach = 1.05 * np.sort(abs(apart))[min(max(int(0.8 * len(apart)), 5), len(apart) - 1)]
    weights = (1 - (abs(apart) / reach).clip(max=1) ** 3) ** 3
    design = np.vander(apart / reach, 3, increasing=True)
    solver = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    found = solver @ levels
    left = weights.sum() - weights @ (design * solver.T).sum(axis=1)
    variance = weights @ (levels - design @ found) ** 2 / max(left, 0.5)
    units = reach ** -np.arange(3.0)
    return found * units, variance * solver @ solver.T * np.outer(units, units)


def _adjusted_fall(scores: Floats, levels: Floats, best: float) -> float:
    """Widened by the Monte Carlo error of the maximum (Ionides et al., 2017)."""
    (_, _, bend), covariance = _local_quadratic(scores, levels, best)
    if bend >= 0:
        return _FALL
    return _FALL * (1 + min(covariance[1, 1] / (2 * -bend), 1))
