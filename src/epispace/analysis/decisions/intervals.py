"""Intervals from paired runs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from epispace._arrays import Floats
from epispace.analysis.estimates import estimate, number


class Interval(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def __str__(self) -> str:
        if not self.low < self.high:
            return number(self.value)
        places = max(-math.floor(math.log10((self.high - self.low) / 8)), 0)
        return "{1:,.{0}f} ({2:,.{0}f} to {3:,.{0}f})".format(places, *self)


def ratio(gains: Floats, costs: Floats | None = None) -> Interval:
    """Of the means over paired runs, with its 95% interval by the delta method."""
    costs = np.ones(len(gains)) if costs is None else costs
    if costs.mean() <= 0:
        return Interval()
    value = float(gains.mean() / costs.mean())
    if len(gains) < 2:
        return Interval(value)
    error = estimate(gains - value * costs).error / costs.mean()
    reach = float(stdtrit(len(gains) - 1, 0.975) * error)
    return Interval(value, value - reach, value + reach)
