"""Binomial, Poisson and hypergeometric draws that are exact for any number of individuals."""

import math

from epispace._arrays import Array
from epispace._compiling import as_index, inlined, seldom
from epispace.engines.common.random import exponential, uniform

FEW = 12.0  # below this mean, events are drawn one by one
_MANY_TRIALS = as_index(2**52)


@inlined
def one_by_one(stream: Array, count: int, hazard: float, wait: float) -> int:
    """Binomial(count, 1 - exp(-hazard)), by ringing clocks. ``wait`` is the first draw."""
    left = count
    while wait < hazard * left:
        hazard = hazard - wait / left
        left = left - 1
        wait = exponential(stream)
    return count - left


@seldom
def poisson(stream: Array, mean: float) -> int:
    return binomial(stream, _MANY_TRIALS, min(mean / _MANY_TRIALS, 1.0))


@seldom
def binomial(stream: Array, count: int, chance: float) -> int:
    rarer = max(min(chance, 1 - chance), 0.0)
    if count * rarer < 10:
        drawn = one_by_one(stream, count, -math.log1p(-rarer), exponential(stream))
    else:
        drawn = _by_rejection(stream, count, rarer)
    return drawn if chance <= 0.5 else count - drawn


@seldom
def hypergeometric(stream: Array, good: int, bad: int, wanted: int) -> int:
    """How many of ``wanted``, drawn without replacement, are good.

    Each is taken by chance. If that gives too few, the rest are drawn from those left; if too many,
    all are drawn again from those taken. Nobody is treated differently, so this is exact.
    """
    drawn = 0
    while good and 0 < wanted < good + bad and bad:
        chance = wanted / (good + bad)
        good_taken = binomial(stream, good, chance)
        bad_taken = binomial(stream, bad, chance)
        if good_taken + bad_taken > wanted:
            good, bad = good_taken, bad_taken
        else:
            drawn += good_taken
            wanted -= good_taken + bad_taken
            good = good - good_taken
            bad = bad - bad_taken
    return drawn + min(good, wanted)


@inlined
def _by_rejection(stream: Array, n: int, p: float) -> int:
    """Hörmann's (1993) BTRS. The test is written in ratios, which keep their digits at any n."""
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = int((n + 1) * p)
    while True:
        u = uniform(stream) - 0.5
        v = uniform(stream)
        edge = 0.5 - abs(u)
        at = (2 * a / edge + b) * u + n * p + 0.5
        if not 0 <= at < n + 1:
            continue
        k = int(at)
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        bound = (
            (k - mode) * math.log(p / (1 - p) * (n - k + 1) / (k + 1))
            - (mode + 0.5) * math.log1p((k - mode) / (mode + 1))
            - (n - mode + 0.5) * math.log1p((mode - k) / (n - mode + 1))
            + _stirling(mode)
            + _stirling(n - mode)
            - _stirling(k)
            - _stirling(n - k)
        )
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)) <= bound:
            return k


@seldom
def _stirling(k: int) -> float:
    """ln k! less (k + 1/2) ln(k + 1) - (k + 1) + ln √2π."""
    x = k + 1.0
    if k < 20:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi)
    return (1 / 12 - (1 / 360 - 1 / 1260 / (x * x)) / (x * x)) / x
