"""The chance of a count, given how many there were to be counted in each particle."""

import math

import numpy as np

from epispace._arrays import Floats
from epispace._compiling import inlined, seldom, unsigned
from epispace.engines.common.vector_math import log1p_of, log_of

FAMILIES = ("poisson", "negative-binomial", "binomial", "normal")
POISSON, NEGATIVE_BINOMIAL, BINOMIAL, NORMAL = range(4)
_TINY = 1e-300


@seldom
def add_log_chances(
    out: Floats,
    family: int,
    count: float,
    latent: Floats,
    share: Floats,
    dispersion: Floats,
    factor: float,
) -> None:
    """``factor`` multiplies the ``share`` that is reported."""
    size = unsigned(len(out))
    ways = -math.lgamma(count + 1)
    if family == NEGATIVE_BINOMIAL:
        last = constant = math.nan
        for i in range(size):
            if dispersion[i] != last:
                last = dispersion[i]
                constant = _log_rising(last, count) + ways
            out[i] += constant
        for i in range(size):
            mean, k = max(latent[i], 0.0) * share[i] * factor, dispersion[i]
            found = count * log_of(max(mean, _TINY)) - (count + k) * log1p_of(mean / k)
            out[i] += found if (mean > 0) | (count == 0) else -math.inf
    elif family == POISSON:
        for i in range(size):
            mean = max(latent[i], 0.0) * share[i] * factor
            found = count * log_of(max(mean, _TINY)) - mean + ways
            out[i] += found if (mean > 0) | (count == 0) else -math.inf
    else:
        for i in range(size):
            there, chance = max(latent[i], 0.0), share[i] * factor
            if family == BINOMIAL:
                out[i] += ways + _binomial(count, np.floor(there + 0.5), min(chance, 1.0))
            else:
                mean = there * chance
                variance = mean * max(1 - chance, 0.0) + mean * mean / dispersion[i]
                out[i] += _rounded_normal(count, mean, math.sqrt(variance))


@inlined
def _log_rising(k: float, count: float) -> float:
    """ln Γ(k + count) / (Γ(k) k^count), which the plain difference loses for a large k."""
    if k < 1e6:
        return math.lgamma(k + count) - math.lgamma(k) - count * math.log(k)
    return (k + count - 0.5) * math.log1p(count / k) - count


@inlined
def _binomial(count: float, trials: float, chance: float) -> float:
    if count > trials or (count and not chance) or (count < trials and chance == 1):
        return -math.inf
    found = math.lgamma(trials + 1) - math.lgamma(trials - count + 1)
    found += count * math.log(chance) if count else 0.0
    return found + ((trials - count) * math.log1p(-chance) if count < trials else 0.0)


@inlined
def _rounded_normal(count: float, mean: float, sd: float) -> float:
    """Whatever rounds to less than 0 is a count of 0."""
    low, high = (count - 0.5 - mean) / sd if count else -math.inf, (count + 0.5 - mean) / sd
    if not sd > 0:
        return 0.0 if low < 0 < high else -math.inf
    near, far = (low, high) if low + high > 0 else (-high, -low)
    beyond = _log_tail(near)
    return beyond + math.log(-math.expm1(_log_tail(far) - beyond))


@seldom
def _log_tail(z: float) -> float:
    if z < 30:
        return math.log(math.erfc(z / math.sqrt(2)) / 2)
    return -z * z / 2 - math.log(z * math.sqrt(2 * math.pi)) + math.log1p(-1 / (z * z))
