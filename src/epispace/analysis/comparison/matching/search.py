"""Finds where a costly and perhaps noisy function is zero, in few evaluations.

SciPy's solvers need a bracket, and know neither noise nor points at which there is no value.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

_STRIDE = math.log(4)
_LEAST_FIRST_STEP = 0.02
_NEAREST_TO_EDGE = 0.01
_MOST_STEPS = 60


class Gap(NamedTuple):
    value: float  # about a logarithm of a ratio, so that it has a slope near 1
    slack: float  # how near to 0 is near enough


class Search:
    def __init__(self, gap: Callable[[float], Gap | None], low: float, high: float) -> None:
        self._gap = gap
        self._limits = {-1: low, 1: high}
        self.seen: dict[float, Gap] = {}
        self._failed: set[float] = set()

    @property
    def nearest(self) -> float:
        return min(self.seen, key=self._distance)

    def root(self, starts: Iterable[float], resolution: float) -> float | None:
        """None if the gap keeps its sign. Where it jumps, the place of that to ``resolution``."""
        for each in starts:
            self._try(each)
        is_gaining = True
        for _ in range(_MOST_STEPS if self.seen else 0):
            best = self.nearest
            if self._distance(best) <= self.seen[best].slack:
                return best
            if (bracket := self._bracket()) and bracket[1] - bracket[0] < resolution:
                return min(bracket, key=self._distance)
            at = self._between(*bracket, is_gaining) if bracket else self._beyond()
            if at is None:
                break
            self._try(at)
            is_gaining = self._distance(self.nearest) < self._distance(best) / 2
            if bracket and at in self._failed:
                break
        return None

    def _try(self, at: float) -> None:
        at = min(max(at, self._limits[-1]), self._limits[1])
        if (found := self._gap(at)) is None:
            self._failed.add(at)
        else:
            self.seen[at] = found

    def _distance(self, at: float) -> float:
        return abs(self.seen[at].value)

    def _bracket(self) -> tuple[float, float] | None:
        """Of several, that nearest the first point."""
        first = next(iter(self.seen))
        pairs = itertools.pairwise(sorted(self.seen))
        crossing = [(a, b) for a, b in pairs if self.seen[a].value * self.seen[b].value < 0]
        return min(crossing, key=lambda ends: abs(sum(ends) / 2 - first), default=None)

    def _between(self, low: float, high: float, is_gaining: bool) -> float:
        """By a parabola through the best three, or else a line; or by halving, if those stall."""
        for points in (sorted(self.seen, key=self._distance)[:3], [low, high]) * is_gaining:
            if low < (at := self._interpolated(points)) < high:
                return at
        return (low + high) / 2

    def _interpolated(self, points: list[float]) -> float:
        """Lagrange's formula, for the point as a function of the gap."""
        gaps = [self.seen[each].value for each in points]
        if len(set(gaps)) < len(gaps):
            return math.nan
        weights = [
            math.prod(other / (other - own) for other in gaps if other != own) for own in gaps
        ]
        return float(np.dot(weights, points))

    def _beyond(self) -> float | None:
        """On the side where the gap is smaller; if that cannot be told, as if it rose."""
        ordered = sorted(self.seen)
        lowest, highest = self.seen[ordered[0]], self.seen[ordered[-1]]
        lean = abs(lowest.value) - abs(highest.value)
        side = int(math.copysign(1, lean if abs(lean) > lowest.slack else -lowest.value))
        steps = (self._outwards(each, ordered[::-each]) for each in (side, -side))
        return next((at for at in steps if at is not None), None)

    def _outwards(self, side: int, inwards: list[float]) -> float | None:
        end = inwards[0]
        if side * end >= side * self._limits[side] or self._has_levelled_off(inwards):
            return None
        step = _STRIDE
        if len(inwards) == 1:
            step = min(max(self._distance(end), _LEAST_FIRST_STEP), _STRIDE)
        elif (gain := self._distance(inwards[1]) - self._distance(end)) > 0:
            step = min(self._distance(end) / gain * abs(end - inwards[1]), _STRIDE)
        room = min((side * (at - end) for at in self._failed if side * (at - end) > 0), default=9.0)
        if step < room:
            return end + side * step
        return end + side * room / 2 if room > _NEAREST_TO_EDGE else None

    def _has_levelled_off(self, inwards: list[float]) -> bool:
        """Then more strides would gain next to nothing, and very high rates are slow to run."""
        if len(inwards) < 3 or abs(inwards[0] - inwards[1]) < 0.9 * _STRIDE:
            return False
        end, before, far = (self.seen[inwards[k]] for k in (0, 1, -1))
        gain = abs(end.value - before.value)
        has_moved = abs(end.value - far.value) > 3 * max(gain, end.slack)
        return has_moved and gain < 0.1 * abs(end.value)
