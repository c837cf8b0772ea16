"""Maximum likelihood for equations, with intervals from the profile likelihood."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from epispace._arrays import Floats
from epispace.analysis.inference.likelihoods import Likelihood
from epispace.analysis.inference.unknowns import Unknown

_STEP = 1e-3  # of central differences: well above any solver's error
_FAILED = 1e8  # the residual where the model cannot be run
_SCREENED = 16  # guesses for each unknown


class Maximum(NamedTuple):
    value: Floats
    low: Floats
    high: Floats
    correlation: Floats
    mean: Floats  # the expected counts


class _Point(NamedTuple):
    cost: float
    at: Floats
    mean: Floats


class _Search:
    """In logarithms, where the bounds allow, and otherwise in shares of the range."""

    def __init__(
        self, means: Callable[[Floats], Floats], unknowns: Sequence[Unknown], likelihood: Likelihood
    ) -> None:
        self._means = means
        self.likelihood = likelihood
        guess, low, high = np.array([(each.guess, each.low, each.high) for each in unknowns]).T
        self._is_log = low >= 0
        self._width = high - low
        self._shift = np.where(low == 0, 1e-9 * high, 0)
        self.guess, self.low, self.high = (self._inward(each) for each in (guess, low, high))

    def _inward(self, values: Floats) -> Floats:
        logs = np.log(np.where(self._is_log, values + self._shift, 1))
        return np.where(self._is_log, logs, values / self._width)

    def values(self, at: Floats) -> Floats:
        at = np.clip(at, self.low, self.high)
        positive = np.maximum(np.exp(at * self._is_log) - self._shift, 0)
        return np.where(self._is_log, positive, at * self._width)

    def points(self, places: Floats) -> list[_Point]:
        means = self._means(self.values(places))
        return [_Point(self.likelihood.cost(m), at, m) for at, m in zip(places, means, strict=True)]

    def slopes(self, at: Floats, spread: float, free: list[int]) -> Floats:
        """Of the residuals, [observation, unknown]."""
        steps = _STEP * np.eye(len(at))[free]
        places = np.clip(np.concatenate([at + steps, at - steps]), self.low, self.high)
        above, below = np.split(
            self.likelihood.residuals(self._means(self.values(places)), spread), 2
        )
        widths = np.subtract(*np.split(places, 2)).sum(axis=1)
        return np.nan_to_num((above - below).T / widths)

    def descend(self, start: _Point, free: list[int], enough: float) -> _Point:
        """By Gauss–Newton at a fixed spread, which is then fitted again, until little is gained."""
        for _ in range(8 if free and start.cost < math.inf else 0):
            found = self._descend_once(start, free, enough)
            gain = start.cost - found.cost
            start = min(start, found, key=lambda point: point.cost)
            if gain < 0.1 or self.likelihood.name == "poisson":
                break
        return start

    def _descend_once(self, start: _Point, free: list[int], enough: float) -> _Point:
        spread = self.likelihood.spread(start.mean)
        seen = {start.at[free].tobytes(): start.mean}

        def whole(part: Floats) -> Floats:
            at = start.at.copy()
            at[free] = part
            return at

        def mean_at(part: Floats) -> Floats:
            if part.tobytes() not in seen:
                seen[part.tobytes()] = self._means(self.values(whole(part))[None])[0]
            return seen[part.tobytes()]

        solved = least_squares(
            lambda part: np.nan_to_num(
                self.likelihood.residuals(mean_at(part), spread), nan=_FAILED
            ),
            start.at[free],
            lambda part: self.slopes(whole(part), spread, free),
            (self.low[free], self.high[free]),
            method="dogbox",
            ftol=enough,
            xtol=1e-7,
            max_nfev=100,
        )
        mean = mean_at(solved.x)
        return _Point(self.likelihood.cost(mean), whole(solved.x), mean)

    def end(self, best: _Point, k: int, side: int, covariance: Floats) -> float:
        """Where the profile of unknown k has risen enough; its bound if it never does."""
        others = [other for other in range(len(best.at)) if other != k]
        wanted = math.sqrt(self.likelihood.rise(len(best.at)))
        room = abs((self.high if side > 0 else self.low)[k] - best.at[k])
        heading = side * covariance[k] / covariance[k, k]
        inside = 0.0
        outside = math.inf
        distance = min(wanted * math.sqrt(covariance[k, k]), 1.0, room)
        for _ in range(25 if room else 0):
            at = np.clip(best.at + distance * heading, self.low, self.high)
            found = self.descend(self.points(at[None])[0], others, 1e-3)
            root = math.sqrt(max(found.cost - best.cost, 1e-12))  # nearly linear in the distance
            if root < wanted and distance >= room:
                break
            inside, outside = (distance, outside) if root < wanted else (inside, distance)
            heading = (found.at - best.at) / distance if found.cost < math.inf else heading
            distance = min(distance * min(wanted / root, 3), room)
            if abs(root / wanted - 1) < 0.02:
                break
            if not inside < distance < outside:
                distance = (inside + outside) / 2
        return float(best.at[k] + side * distance)


def maximise(
    means: Callable[[Floats], Floats], unknowns: Sequence[Unknown], likelihood: Likelihood
) -> Maximum | None:
    """``means`` gives the expected counts at each of some points. None if it nowhere can."""
    search = _Search(means, unknowns, likelihood)
    everything = list(range(len(unknowns)))
    reach = np.array([np.inf if each.bounded else math.log(10) for each in unknowns])
    low = np.maximum(search.guess - reach, search.low)
    high = np.minimum(search.guess + reach, search.high)
    low = np.maximum(low, high - math.log(1000))
    spread_out = qmc.Halton(len(unknowns), scramble=False).random(_SCREENED * len(unknowns) + 1)[1:]
    guess, *others = search.points(np.vstack([search.guess, low + spread_out * (high - low)]))
    others.sort(key=lambda point: point.cost)
    best = min(
        (search.descend(each, everything, 1e-4) for each in (guess, others[0])),
        key=lambda point: point.cost,
    )
    if best.cost == math.inf:
        return None
    best = search.descend(best, everything, 1e-10)
    slopes = search.slopes(best.at, likelihood.spread(best.mean), everything)
    information = slopes.T @ slopes
    covariance = np.linalg.inv(
        information + (1e-12 * information.trace() + 1e-9) * np.eye(len(best.at))
    )
    ends = [
        np.array([search.end(best, k, side, covariance) for k in everything]) for side in (-1, 1)
    ]
    sd = np.sqrt(covariance.diagonal())
    value, lowest, highest = map(search.values, (best.at, *ends))
    return Maximum(value, lowest, highest, covariance / np.outer(sd, sd), best.mean)
