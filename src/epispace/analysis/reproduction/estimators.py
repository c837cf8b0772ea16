"""The three numbers from the cases of two generations, with errors by the delta method over runs.

With L(s) = Σ exp(−s t) over a generation's cases, the ratio of one L to the last stands for the
spectral radius of K(s). R₀ is that ratio at 0, and the growth rate makes it 1.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from epispace._arrays import Array, Floats
from epispace.analysis.reproduction.generations import Cases
from epispace.analysis.reproduction.spread import UNDEFINED, Measured

_LEAST_RUNS = 30  # that must, in effect, carry a generation's L
_MOST_TRIES = 12


def reproduction_number(parents: Cases, children: Cases) -> Measured:
    return ratio(children.counts, parents.counts) if parents.counts.any() else Measured(0.0)


def generation_time(cases: Sequence[Cases]) -> Measured:
    """The mean over all but the first of these generations."""
    if not all(each.counts.any() for each in cases):
        return UNDEFINED
    if any(np.isnan(each.intervals).any() for each in cases[1:]):
        # Nobody is known as the infector, but each generation is that much later than the last.
        (early, before), (late, after) = (_mean(each, each.times) for each in (cases[0], cases[-1]))
        total, influences = late - early, after - before
    else:
        means, shares = zip(*(_mean(each, each.intervals) for each in cases[1:]), strict=True)
        total, influences = sum(means), np.sum(shares, axis=0)
    return Measured(total / (len(cases) - 1), _error(influences) / (len(cases) - 1))


def _mean(cases: Cases, values: Floats) -> tuple[float, Floats]:
    """With each run's share in its error."""
    mean = float(values.mean())
    return mean, _by_run(cases, values - mean) / len(values)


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
    return math.sqrt(float((influences**2).sum()))


def growth_rate(parents: Cases, children: Cases) -> Measured:
    """Undefined if it rests on a few runs, as it does on the latest far below the threshold."""
    if not children.counts.any():
        return UNDEFINED
    r0 = len(children.times) / len(parents.times)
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
