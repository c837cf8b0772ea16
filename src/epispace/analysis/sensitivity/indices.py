"""Sobol indices of a noisy model's mean outcome.

The estimators are those of Saltelli et al. (2010). Each product takes its two factors from two
independent halves of the runs, so that the model's own noise adds nothing to it on average.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats

_RESAMPLES = 1000


class Indices(NamedTuple):
    """Each has its value, and the low and high end of a 95% interval, along the first axis."""

    first: Floats  # [value or end, input], as is the next
    total: Floats
    noise: Floats  # its share of the variance of a single run
    variance: float  # of the mean outcome


def indices_of(outcomes: Floats, random: np.random.Generator) -> Indices:
    """From [matrix, row, run]. The matrices are A, B, and then A with each column of B in turn."""
    outcomes = outcomes - outcomes[:2].mean()
    one, other = outcomes[..., ::2].mean(axis=2), outcomes[..., -1::-2].mean(axis=2)
    within = outcomes.var(axis=2, ddof=1) if outcomes.shape[2] > 1 else 0 * one
    gain, other_gain = one[2:] - one[0], other[2:] - other[0]
    terms = np.vstack(
        [
            (one[1] * other_gain + other[1] * gain) / 2,
            gain * other_gain / 2,
            within[:2].mean(axis=0),
            (one[:2] * other[:2]).mean(axis=0),
            one[:2].mean(axis=0),
            other[:2].mean(axis=0),
        ]
    )
    rows = terms.shape[1]
    weights = random.multinomial(rows, np.full(rows, 1 / rows), _RESAMPLES)
    means = terms @ np.vstack([np.ones(rows), weights]).T / rows
    variance = means[-3] - means[-2] * means[-1]
    with np.errstate(all="ignore"):
        shares = np.where(variance > 0, means[:-4] / variance, np.nan)
        shares = np.vstack([shares, means[-4] / (variance.clip(0) + means[-4])])
    # Where chance leaves no variance to share out, the indices could be anything.
    low = np.quantile(np.nan_to_num(shares[:, 1:], nan=-1e9), 0.025, axis=1).clip(-1, None)
    high = np.quantile(np.nan_to_num(shares[:, 1:], nan=1e9), 0.975, axis=1).clip(None, 2)
    found = np.where(np.isnan(shares[:, 0]), np.nan, np.stack([shares[:, 0], low, high]))
    return Indices(*np.split(found[:, :-1], 2, axis=1), found[:, -1], float(variance[0]))  # type: ignore[call-arg, arg-type]
