"""A front's speed from its positions.

A pulled front lags as v t − (3 / 2λ) ln t (Bramson, 1983), and a round one lags more, so a straight
line is biased low. Equations and round fronts are therefore fitted with a free multiple of ln t.
Among individuals the lag ends early, and a line is right. The first half is left out as a
transient.
"""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.estimates import estimate
from epispace.analysis.fronts.tracking import AT_EDGE, TRAVELLING
from epispace.engines.common.problem import Arrays

_LEAST_FRAMES = 24


class Speed(NamedTuple):
    value: float
    error: float
    of_runs: Floats  # NaN for a run without a front
    acceleration: float  # the relative gain in speed, from the earlier part of the fit to the later


def measure_speed(times: Floats, arrays: Arrays, stochastic: bool) -> Speed:
    """The error joins the sampling error, the drift, and a quarter of what ln t changes."""
    fits = np.full((len(arrays["fate"]), 4), np.nan)
    for run, (position, fate, planar) in enumerate(
        zip(arrays["position"], arrays["fate"], arrays["planar"], strict=True)
    ):
        valid = int(np.isfinite(position).sum())
        if fate in (TRAVELLING, AT_EDGE) and valid >= _LEAST_FRAMES:
            parts = [
                slice(valid // 2, valid),
                slice(valid // 4, 3 * valid // 4),
                slice(3 * valid // 4, valid),
                slice(valid // 2, valid),
            ]
            lags = not (stochastic and planar)
            fits[run] = [_fit(times[p], position[p], lags and k < 2) for k, p in enumerate(parts)]
    speeds, earlier, last, straight = fits[np.isfinite(fits[:, 0])].T
    if not len(speeds):
        return Speed(math.nan, math.nan, fits[:, 0], math.nan)
    found = estimate(speeds, stochastic=stochastic)
    drift = estimate(speeds - earlier)
    # A drift within its own noise is no evidence of a transient.
    excess = drift.mean**2 - (drift.error**2 if len(speeds) > 1 else 0)
    error = math.sqrt(
        np.nan_to_num(found.error) ** 2 + max(excess, 0) + (np.mean(speeds - straight) / 4) ** 2
    )
    return Speed(found.mean, error, fits[:, 0], float(last.mean() / earlier.mean() - 1))


def _fit(times: Floats, position: Floats, lags: bool) -> float:
    scaled = times / times[-1]
    terms = [scaled, np.ones_like(scaled), *([np.log(scaled)] if lags else [])]
    return float(np.linalg.lstsq(np.stack(terms, axis=1), position)[0][0] / times[-1])
