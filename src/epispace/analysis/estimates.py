"""Means over runs with their sampling errors, and how they are written."""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats

NONE = "–"
LEAST_RUNS = 10  # fewer say too little of their spread for any test


class Estimate(NamedTuple):
    mean: float
    sd: float
    error: float  # the standard error of the mean
    runs: int

    def numbers(self) -> dict[str, float]:
        return {"mean": self.mean, "sd": self.sd, "error": self.error}

    def __str__(self) -> str:
        return with_error(self.mean, self.error)

    def as_percent(self) -> str:
        text = with_error(100 * self.mean, 100 * self.error)
        return text if text == NONE else f"{text}%"


def estimate(values: Array, *, stochastic: bool = True) -> Estimate:
    """One random run shows no spread, so its error is unknown."""
    count = len(values)
    mean = float(values.mean()) if count else math.nan
    if count < 2:
        return Estimate(mean, 0.0 if count else math.nan, math.nan if stochastic else 0.0, count)
    sd = float(values.std(ddof=1))
    return Estimate(mean, sd, sd / math.sqrt(count), count)


def chance(happened: Bools) -> Estimate:
    """A share. Its error is Agresti & Coull's at one standard deviation, which is never zero."""
    count = len(happened)
    smoothed = (int(happened.sum()) + 0.5) / (count + 1)
    error = math.sqrt(smoothed * (1 - smoothed) / (count + 1))
    return estimate(happened)._replace(error=error)


def influence(values: Array, included: Bools) -> Floats:
    """Each run's share in the error of the mean over the included runs; the squares add up."""
    count = int(included.sum())
    deviation = np.where(included, values - values[included].mean(), 0)
    return deviation / math.sqrt(count * max(count - 1, 1))


def added(*shares: Floats) -> Floats:
    """Run by run. A run that one of them lacks has no share in it."""
    most = max(map(len, shares))
    return np.sum([np.pad(each, (0, most - len(each))) for each in shares], axis=0)


def number(value: float, digits: int = 3) -> str:
    """About ``digits`` significant figures, without an exponent unless it is tiny."""
    if not math.isfinite(value):
        return NONE
    if abs(value) < 1e-15:
        return "0"
    if value == int(value) or abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:.2g}" if abs(value) < 1e-4 else f"{value:#.{digits}g}".rstrip(".")


def with_error(value: float, error: float) -> str:
    """A value to the precision of its error: "68.2 ± 0.2"."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 1e-9 * abs(value)):
        return number(value, 4)
    places = max(-math.floor(math.log10(error / 2)), 0)
    return f"{value:,.{places}f} ± {error:,.{places}f}"


def percent(share: float, sign: str = "") -> str:
    if not math.isfinite(share):
        return NONE
    is_near_an_end = 0 < abs(share) < 0.01 or 0.99 < share < 1
    return f"{100 * share:{sign}z,.{int(is_near_an_end)}f}%"


def share_of(some: int, among: int) -> str:
    """A percentage, or the counts where that would read as none or all."""
    text = percent(some / among)
    return f"{some:,} of {among:,}" if text in ("0.0%", "100.0%") else text
