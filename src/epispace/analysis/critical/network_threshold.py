"""The threshold of one finite network: the peak of the susceptibility.

Where infection recurs, that is var(n) / mean(n) of the number infected in the quasi-stationary
state (Ferreira, Castellano & Pastor-Satorras, 2012), over the runs that survive longest.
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
from epispace.engines.common.problem import Arrays, Problem
from epispace.model.spec import ModelSpec
from epispace.running.planning.first_cases import least_major
from epispace.running.results.outcomes import outcomes

_POINTS = 7
_SHOULDER = 0.6  # the peak is fitted above this share of its height
_SURVIVORS = 0.01  # runs have forgotten their start by the time that only this share is left


class Peak(NamedTuple):
    critical: float
    error: float  # from sampling alone
    width: float  # the standard deviation of a Gaussian fitted to the peak


class Scan:
    def __init__(
        self,
        seeding: Seeding,
        model_at: Callable[[float], ModelSpec],
        until: float,
        random: np.random.Generator,
    ) -> None:
        self._seeding = seeding
        self._model_at = model_at
        self._random = random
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
            heights = np.array([self._measure(value, 1000)[0] for value in values])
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
            values = np.linspace(low, high, _POINTS)
            half = (high - low) / 2
            logs = np.log(np.maximum([self._measure(value, runs) for value in values], 1e-12))
            bow, slope, _ = np.polyfit(np.linspace(-1, 1, _POINTS), logs, 2)
            with np.errstate(all="ignore"):
                top_at = np.where(bow < 0, -slope / (2 * bow), np.nan)
            critical, error = value_and_error(low + half + half * top_at)
            if low < critical < high and bow[0] < -2 * bow[1:].std():
                return Peak(critical, error, half / np.sqrt(-2 * bow[0]))
            shift = 0.0 if low < critical < high else np.sign(slope[0]) * half
            wider = max(low - half / 2 + shift, bounds[0]), min(high + half / 2 + shift, bounds[1])
            if (
                wider == (low, high)
                or (shift < 0 and low == bounds[0])
                or (shift > 0 and high == bounds[1])
            ):
                break
            low, high = wider
        return None

    def _measure(self, value: float, effort: int) -> Floats:
        """Runs below the threshold are short and say little, so more of them are made."""
        seeding = self._seeding
        parts = []
        wanted = 4
        made = 0
        long_runs = 0
        times = np.array([0, self._until])
        reduce = _size_moments
        runs = 4 * effort
        enough = effort / 4
        if self.recurs:
            times = geometric_times(self._until, 10, 8)
            reduce = _infected
            runs = 8 * effort
            enough = effort**2 / 2e5
        while made < runs and long_runs < enough:
            job = seeding.job(self._model_at(value), seeding.scenario.space, times, wanted, reduce)
            arrays = seeding.run([job])[0]
            parts.append(arrays["values"])
            made = made + wanted
            long_runs = long_runs + int(arrays["long"].sum())
            wanted = int(min(runs - made, made * (enough / max(long_runs, 1) - 1) + 4, 8 * made))
        values = np.concatenate(parts)
        moments = _surviving_moments(values, times) if self.recurs else values
        weight, first, second = resampled_means(moments, self._random).T
        with np.errstate(all="ignore"):
            mean = first / weight
            self.measured[value] = (second / weight - mean**2) / mean ** (1 if self.recurs else 2)
        self.spreads[value] = long_runs > 0.02 * made
        return np.nan_to_num(self.measured[value])


def _infected(arrays: Arrays, problem: Problem) -> Arrays:
    infected = prevalence(arrays, problem).astype(np.int32)
    return {"values": infected, "long": infected[:, -1] > 0}


def _surviving_moments(infected: Floats, times: Floats) -> Floats:
    """Time alive and the time integrals of n and n², for the runs that outlast nearly all."""
    few = (infected > 0).mean(axis=0) <= _SURVIVORS
    first = max(int(np.argmax(few | (times >= times[-1] / 3))) - 1, 0)
    late = infected[infected[:, first] > 0, first:].astype(float)
    return np.stack([late > 0, late, late**2], axis=1) @ np.gradient(times)[first:]


def _size_moments(arrays: Arrays, problem: Problem) -> Arrays:
    cases = outcomes(arrays, problem)["cases"].astype(float)
    is_large = cases > np.maximum(0.05 * arrays["counts"][:, 0].sum(axis=1), least_major(1))
    return {"values": np.stack([np.ones_like(cases), cases, cases**2], axis=1), "long": is_large}
