"""New cases per unit of time: their mean over the runs, their spread, and their peak."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.estimates import LEAST_RUNS
from epispace.analysis.summaries.over_time.pooled import Pooled, jackknife
from epispace.analysis.summaries.parts import MIDDLE

_ENOUGH = 400  # cases of all the runs, whose count is then within 5% of its expectation


class Peak(NamedTuple):
    value: float
    error: float
    time: float
    span: float  # over which it is a mean
    at_end: bool = False  # of the runs, so that it may be no peak


class Incidence(NamedTuple):
    starts: Floats  # of each period
    ends: Floats
    values: Floats
    errors: Floats
    band: Floats | None  # [low or high, period], if each run's curve was kept
    peak: Peak


def incidence_of(pool: Pooled) -> Incidence:
    columns = pool.columns("transition", pool.pathways.makes_case)
    edges = pool.edges
    time = pool.time[edges]
    so_far = pool.flows[:, edges][..., columns].sum(axis=2)
    values, errors = _mean_rate(pool, np.diff(so_far), np.diff(time))
    band = None
    if "flows" in pool.result and pool.runs.sum() > 1:
        flows = pool.result["flows"].transpose("time", "transition", "run").values
        each = np.diff(sum((flows[edges, k] for k in columns), 0 * flows[edges, 0]), axis=0)
        band = np.quantile(each, MIDDLE, axis=1, method="inverted_cdf") / np.diff(time)
    return Incidence(time[:-1], time[1:], values, errors, band, _peak(pool, time, so_far))


def _mean_rate(pool: Pooled, cases: Floats, span: Floats) -> tuple[Floats, Floats]:
    """From [batch, period]."""
    runs = pool.runs.sum()
    total = cases.sum(axis=0)
    values = total.clip(0) / runs / span  # a solver's error can be negative
    if len(cases) < LEAST_RUNS:
        return values, np.full(len(span), np.nan if pool.stochastic else 0.0)
    without_each = (total - cases) / (runs - pool.runs)[:, None] / span
    return values, jackknife(without_each, np.ones(cases.shape))


def _peak(pool: Pooled, time: Floats, so_far: Floats) -> Peak:
    """The highest of few cases is mostly chance, so periods are joined until it has enough."""
    total = so_far.sum(axis=0)
    if total[-1] <= total[0]:
        return Peak(0.0, np.nan, np.nan, np.nan)
    wanted = min(_ENOUGH, (total[-1] - total[0]) / 4) if pool.stochastic else 0
    for width in range(1, len(time)):
        cases, spans = total[width:] - total[:-width], time[width:] - time[:-width]
        # The last period may be a sliver.
        k = int((cases / np.maximum(spans, spans[0] if pool.stochastic else 0)).argmax())
        if cases[k] >= wanted:
            break
    values, errors = _mean_rate(pool, so_far[:, [k + width]] - so_far[:, [k]], spans[[k]])
    at_end = bool(time[-1] - time[k + width] < (time[1] - time[0]) * (1 - 1e-9))
    middle = float(time[k] + spans[k] / 2)
    return Peak(float(values[0]), float(errors[0]), middle, float(spans[k]), at_end)
