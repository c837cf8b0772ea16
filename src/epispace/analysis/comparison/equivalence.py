"""Whether one level's mean is within a tolerance of another's: two one-sided tests.

A level agrees when the whole 90% interval of its relative difference lies within the tolerance
(Schuirmann, 1987), and differs when the whole interval lies outside. Otherwise the runs cannot
tell. Levels share their random streams, so runs are paired.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from epispace._arrays import Array, Bools, Floats
from epispace.analysis.estimates import LEAST_RUNS, added, influence

_ROUGH = 0.2  # as a share of a difference
_EARLY = 3 / 1.645  # three standard errors, in place of the 90% interval's


class Sample(NamedTuple):
    values: Array
    included: Bools
    stochastic: bool
    drift: Floats | None = None  # shares in the error of its mean that the noise of a match brings

    @property
    def mean(self) -> float:
        return float(self.values[self.included].mean()) if self.included.any() else math.nan

    @property
    def shares(self) -> Floats:
        """In the error of its mean; the squares add up."""
        own = influence(self.values, self.included) if self.stochastic else np.zeros(0)
        return own if self.drift is None else added(own, self.drift)


def sample_of(
    measure: str, outcomes: Mapping[str, Array], is_major: Bools, stochastic: bool
) -> Sample:
    """Of an outcome such as ``peak``; or of that in major outbreaks, as ``major_peak``."""
    if measure == "major_chance":
        return Sample(is_major.astype(float), np.ones_like(is_major), stochastic)
    name = measure.removeprefix("major_")
    values = outcomes.get(name, np.full(len(is_major), np.nan))
    is_of_major = stochastic and name != measure
    return Sample(values, is_major if is_of_major else np.isfinite(values), stochastic)


class Difference(NamedTuple):
    """Relative to the reference: -0.07 is 7% lower."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    agrees: bool | None = None
    more_runs: float = math.nan  # by what factor the runs must grow to tell, if the value holds

    @property
    def is_rough(self) -> bool:
        """Whether a sentence should quote its interval, in place of its value."""
        return self.high - self.value > _ROUGH * abs(self.value)

    def numbers(self) -> dict[str, float | bool | None]:
        return {"value": self.value, "low": self.low, "high": self.high, "agrees": self.agrees}

    def is_settled(self, tolerance: float) -> bool:
        """Whether it is so clear that runs may stop early (Haybittle, 1971; Peto et al., 1976)."""
        margin = abs(abs(self.value) - tolerance)
        return self.agrees is not None and not _EARLY * (self.high - self.value) > margin


def difference(level: Sample, reference: Sample, tolerance: float, extreme: float) -> Difference:
    """``extreme`` is the largest value that a run could plausibly have.

    Outbreak sizes are so skewed that a few runs may all miss the large ones, and show no spread.
    So the variance also holds the shift that one extreme run would make.
    """
    if not (level.included.any() and reference.included.any()):
        return Difference()
    mean, base = level.mean, reference.mean
    if base == 0:
        return Difference()
    value = mean / base - 1
    random = [each for each in (level, reference) if each.stochastic]
    if not random:
        return Difference(value, value, value, abs(value) <= tolerance)
    runs = min(int(each.included.sum()) for each in random)
    shares = added(level.shares, -mean / base * reference.shares)
    if runs < LEAST_RUNS or not np.isfinite(shares).all():
        return Difference(value)
    unseen = max(extreme - min(mean, base), 0) / runs
    reach = float(stdtrit(runs - 1, 0.95)) * math.hypot(np.linalg.norm(shares), unseen) / base
    low, high = max(value - reach, -1), value + reach
    if -tolerance < low and high < tolerance:
        return Difference(value, low, high, True)
    if low > tolerance or high < -tolerance:
        return Difference(value, low, high, False)
    margin = max(abs(abs(value) - tolerance), 1e-3)
    return Difference(value, low, high, None, (1.5 * reach / margin) ** 2)
