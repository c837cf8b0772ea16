"""The three numbers from the cases of two generations, with errors by the delta method over runs.

With L(s) = Σ exp(−s t) over a generation's cases, the ratio of one L to the last stands for the
spectral radius of K(s). R₀ is that ratio at 0, and the growth rate makes it 1.
"""

import math

import numpy as np
from scipy.optimize import brentq

from epispace._arrays import Array, Floats
from epispace.analysis.reproduction.generations import Cases
from epispace.analysis.reproduction.spread import UNDEFINED, Measured, Spread

_LEAST_RUNS = 30  # that must, in effect, carry a generation's L
_MOST_TRIES = 12


def spread_of(parents: Cases, children: Cases) -> Spread:
    r0 = ratio(children.counts, parents.counts)
    if not parents.counts.any():
        return Spread(Measured(0.0), UNDEFINED, UNDEFINED)
    if not children.counts.any():
        return Spread(r0, UNDEFINED, UNDEFINED)
    time = mean_interval(children) if len(children.intervals) else _lag(parents, children)
    return Spread(r0, _growth_rate(parents, children, r0.value), time)


def ratio(above: Array, below: Array) -> Measured:
    """Of two sums over the runs."""
    if not (total := below.sum()):
        return UNDEFINED
    value = float(above.sum() / total)
    return Measured(value, _error((above - value * below) / total))


def mean_interval(cases: Cases) -> Measured:
    return ratio(_by_run(cases, cases.intervals), cases.counts)


def _by_run(cases: Cases, values: Floats) -> Floats:
    return np.bincount(cases.run, values, len(cases.counts)).astype(float)


def _error(influences: Floats) -> float:
    """Unknown, if all comes from one run."""
    return math.sqrt(float((influences**2).sum())) if len(influences) > 1 else math.nan


def _lag(parents: Cases, children: Cases) -> Measured:
    """How much later a generation is than the last, where it is not known who infected whom."""
    early, late = (
        (_by_run(each, each.times) - each.times.mean() * each.counts) / len(each.times)
        for each in (parents, children)
    )
    return Measured(float(children.times.mean() - parents.times.mean()), _error(late - early))


def _growth_rate(parents: Cases, children: Cases, r0: float) -> Measured:
    """Undefined if it rests on a few runs, as it does on the latest far below the threshold."""
    both = parents, children

    def weights(s: float) -> list[Floats]:
        origin = parents.times.min() if s > 0 else max(each.times.max() for each in both)
        return [np.exp(-s * (each.times - origin)) for each in both]

    def excess(s: float) -> float:
        below, above = (max(float(each.sum()), 1e-300) for each in weights(s))
        return math.log(above) - math.log(below)

    near, far = 0.0, math.log(r0) / float(children.times.mean())
    for _ in range(_MOST_TRIES):
        if excess(far) * math.log(r0) <= 0:
            break
        near, far = far, far * (2.5 if r0 > 1 else 1.5)
    else:
        return UNDEFINED
    rate = float(brentq(excess, near, far, xtol=1e-7 * abs(far))) if far else 0.0
    shares = [each / each.sum() for each in weights(rate)]
    early, late = (_by_run(*each) for each in zip(both, shares, strict=True))
    slope = float((shares[1] * children.times).sum() - (shares[0] * parents.times).sum())
    if slope <= 0 or max((early**2).sum(), (late**2).sum()) > 1 / _LEAST_RUNS:
        return UNDEFINED
    return Measured(rate, _error(late - early) / slope)
