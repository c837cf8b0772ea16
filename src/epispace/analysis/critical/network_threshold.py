"""The threshold of one finite network: the peak of the susceptibility.

Where infection recurs, that is var(n) / mean(n) of the number infected in the quasi-stationary
state (Ferreira, Castellano & Pastor-Satorras, 2012), sampled by reseeding at each extinction.
Where it does not, it is var(s) / mean(s)² of the size of an outbreak from one seed (Castellano &
Pastor-Satorras, 2016); the first form would peak far above the threshold there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.critical.seeding import (
    Seeding,
    geometric_times,
    prevalence,
    recurs,
    resampled_means,
    value_and_error,
)
from epispace.engines.problem import Arrays, Problem
from epispace.model.model import Model
from epispace.running.summaries import outcomes

_POINTS = 7
_SHOULDER = 0.6  # the peak is fitted above this share of its height
_LONG_RUNS = 12  # so many runs that fill the time or the network show a value to be far above


class Peak(NamedTuple):
    critical: float
    error: float  # from sampling alone
    width: float  # the standard deviation of a Gaussian fitted to the peak


class Scan:
    def __init__(
        self,
        seeding: Seeding,
        model_at: Callable[[float], Model],
        until: float,
        random: np.random.Generator,
    ) -> None:
        self._seeding, self._model_at, self._random = seeding, model_at, random
        self._until = until
        self.recurs = False
        self.measured: dict[float, Floats] = {}  # the data, then the bootstraps
        self.spreads: dict[float, bool] = {}

    def find(self, bounds: tuple[float, float], runs: int) -> Peak | None:
        """Zoom in on the highest value until the window is the peak's own shoulders."""
        self.recurs = recurs(self._model_at(sum(bounds) / 2))
        low, high = bounds
        for _ in range(12):
            values = np.linspace(low, high, _POINTS)
            heights = np.array([self._measure(value, max(runs // 4, 1000))[0] for value in values])
            if not heights.max() > 0:
                return None
            top = np.flatnonzero(heights >= _SHOULDER * heights.max())
            if len(top) >= _POINTS - 3:
                low, high = values[top[0]], values[top[-1]]
                break
            low, high = values[max(top[0] - 1, 0)], values[min(top[-1] + 1, _POINTS - 1)]
            if top[-1] - top[0] >= _POINTS - 3:
                break
        for _ in range(4):
            values, half = np.linspace(low, high, _POINTS), (high - low) / 2
            logs = np.log(np.maximum([self._measure(value, runs) for value in values], 1e-12))
            bow, slope, _ = np.polyfit(np.linspace(-1, 1, _POINTS), logs, 2)
            with np.errstate(all="ignore"):
                top_at = np.where(bow < 0, -slope / (2 * bow), np.nan)
            critical, error = value_and_error(low + half + half * top_at)
            if low < critical < high and bow[0] < -2 * bow[1:].std():
                return Peak(critical, error, half / np.sqrt(-2 * bow[0]))
            shift = 0.0 if low < critical < high else np.sign(slope[0]) * half
            wider = max(low - half / 2 + shift, bounds[0]), min(high + half / 2 + shift, bounds[1])
            if wider == (low, high) or (shift < 0 and low == bounds[0]) or (shift > 0 and high == bounds[1]):
                break
            low, high = wider
        return None

    def _measure(self, value: float, runs: int) -> Floats:
        """Runs above the threshold are long and say much, so fewer of them are made."""
        seeding, parts, wanted = self._seeding, [], 50
        times = geometric_times(self._until, 14, 8) if self.recurs else np.array([0, self._until])
        reduce = _time_moments if self.recurs else _size_moments
        made, long_runs, enough = 0, 0, _LONG_RUNS * runs / (1000 if self.recurs else 100)
        while made < runs and long_runs < enough:
            job = seeding.job(self._model_at(value), seeding.scenario.space, times, wanted, reduce)
            arrays = seeding.run([job])[0]
            parts.append(arrays["moments"])
            made, long_runs = made + wanted, long_runs + int(arrays["long"].sum())
            wanted = int(min(runs - made, 1.1 * made * (enough / max(long_runs, 1) - 1) + 50, 8 * made))
        weight, first, second = resampled_means(np.concatenate(parts), self._random).T
        mean = first / weight
        self.measured[value] = (second / weight - mean**2) / mean ** (1 if self.recurs else 2)
        self.spreads[value] = long_runs > 0.02 * made
        return self.measured[value]


def _time_moments(arrays: Arrays, problem: Problem) -> Arrays:
    """Time alive, and the time integrals of n and n². Runs that last are counted once settled."""
    infected, weights = prevalence(arrays, problem).astype(float), np.gradient(problem.times)
    weights[[0, -1]] /= 2
    lasts = infected[:, -1] > 0
    infected[lasts] *= problem.times >= problem.times[-1] / 4
    moments = np.stack([infected > 0, infected, infected**2], axis=1) @ weights
    # A run that lasts would go on far longer than this, and so outweigh the short ones.
    return {"moments": moments, "long": lasts}


def _size_moments(arrays: Arrays, problem: Problem) -> Arrays:
    cases = outcomes(arrays, problem)["cases"].astype(float)
    is_large = cases > 0.05 * arrays["counts"][:, 0].sum(axis=1)
    return {"moments": np.stack([np.ones_like(cases), cases, cases**2], axis=1), "long": is_large}
