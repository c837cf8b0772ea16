"""Whether one level's mean is within a tolerance of another's: two one-sided tests.

A level agrees when the whole 90% interval of its relative difference lies within the tolerance
(Schuirmann, 1987), and differs when the whole interval lies outside. Otherwise the runs cannot
tell. Levels share their random streams, so runs are paired.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from epispace._arrays import Array, Bools
from epispace.analysis.estimates import LEAST_RUNS, influence


class Sample(NamedTuple):
    values: Array
    included: Bools
    stochastic: bool


class Difference(NamedTuple):
    """Relative to the reference: -0.07 is 7% lower."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    agrees: bool | None = None
    more_runs: float = math.nan  # by what factor the runs must grow to tell, if the value holds


def difference(level: Sample, reference: Sample, tolerance: float, extreme: float) -> Difference:
    """``extreme`` is the largest value that a run could plausibly have.

    Outbreak sizes are so skewed that a few runs may all miss the large ones, and show no spread.
    So the variance also holds the shift that one extreme run would make.
    """
    if not (level.included.any() and reference.included.any()):
        return Difference()
    mean, base = (float(each.values[each.included].mean()) for each in (level, reference))
    if base == 0:
        return Difference()
    value = mean / base - 1
    random = [(each, w) for each, w in ((level, 1), (reference, -mean / base)) if each.stochastic]
    if not random:
        return Difference(value, value, value, abs(value) <= tolerance)
    runs = min(int(each.included.sum()) for each, _ in random)
    if runs < LEAST_RUNS:
        return Difference(value)
    shares = sum(weight * influence(each.values, each.included) for each, weight in random)
    unseen = max(extreme - min(mean, base), 0) / runs
    reach = float(stdtrit(runs - 1, 0.95)) * math.hypot(np.linalg.norm(shares), unseen) / base
    low, high = max(value - reach, -1), value + reach
    if -tolerance < low and high < tolerance:
        return Difference(value, low, high, True)
    if low > tolerance or high < -tolerance:
        return Difference(value, low, high, False)
    margin = max(abs(abs(value) - tolerance), 1e-3)
    return Difference(value, low, high, None, (1.5 * reach / margin) ** 2)
