"""Drawn durations inside kernels. The forms are numbered as in `model.durations.FORMS`."""

import math

import numpy as np

from epispace._arrays import Array
from epispace._compiling import inlined, seldom
from epispace.engines.common.random import exponential, normal, uniform

_FIXED, _GAMMA_MOMENTS, _GAMMA, _LOGNORMAL_MOMENTS, _LOGNORMAL, _WEIBULL_MOMENTS, _WEIBULL = range(
    7
)


@seldom
def natural(form: int, first: float, second: float) -> tuple[float, float]:
    """From a mean and a standard deviation to the arguments that `draw` takes."""
    spread = (second / first) ** 2
    if form == _GAMMA_MOMENTS:
        return 1 / spread, first * spread
    if form == _LOGNORMAL_MOMENTS:
        return math.log(first) - math.log1p(spread) / 2, math.sqrt(math.log1p(spread))
    if form != _WEIBULL_MOMENTS:
        return first, second
    low, high = 1e-9, 20.0  # around 1 / shape, with which the spread grows
    for _ in range(60):
        middle = math.sqrt(low * high)
        if math.lgamma(1 + 2 * middle) - 2 * math.lgamma(1 + middle) < math.log1p(spread):
            low = middle
        else:
            high = middle
    return 1 / low, first / math.exp(math.lgamma(1 + low))


@seldom
def draw(form: int, first: float, second: float, stream: Array) -> float:
    if form == _FIXED:
        return first
    if form <= _GAMMA:
        return second * gamma(first, stream)
    if form <= _LOGNORMAL:
        return np.exp(first + second * normal(stream))
    return second * exponential(stream) ** (1 / first)


@inlined
def gamma(shape: float, stream: Array) -> float:
    """Marsaglia & Tsang (2000)."""
    boost = uniform(stream) ** (1 / shape) if shape < 1 else 1.0
    centre = shape + (shape < 1) - 1 / 3
    if centre > 1e12:  # the test below would be lost in rounding
        return shape + math.sqrt(shape) * normal(stream)
    while True:
        x = normal(stream)
        cube = (1 + x / math.sqrt(9 * centre)) ** 3
        if cube > 0 and -exponential(stream) < x * x / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube * boost
