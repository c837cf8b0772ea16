"""How good a forecast was, as the forecast hubs judge it (Bracher et al., 2021)."""

import numpy as np

from epispace._arrays import Bools, Floats

LEVELS = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])


def position(level: float) -> int:
    return int(abs(LEVELS - level).argmin())


def interval_scores(quantiles: Floats, count: Floats) -> Floats:
    """The weighted interval score of each row: twice its mean pinball loss. Lower is better."""
    errors = count[:, None] - quantiles
    return 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=1)


def is_covered(quantiles: Floats, count: Floats, share: float) -> Bools:
    low, high = (quantiles[:, position((1 + sign * share) / 2)] for sign in (-1, 1))
    return (low <= count) & (count <= high)


def flat_quantiles(time: Floats, count: Floats, ahead: float) -> Floats:
    """The last count, give or take as much as the counts have changed over so long a time.

    Changes count in both directions, so its median is flat. Without any over so long, those from
    one count to the next grow as a random walk's.
    """
    later = np.searchsorted(time, time + ahead * (1 - 1e-9)).clip(max=len(time) - 1)
    is_pair = np.isclose(time[later] - time, ahead, rtol=0.15)
    changes = (count[later] - count)[is_pair]
    if len(changes) < 2:
        changes = np.diff(count) * np.sqrt(ahead / np.diff(time)) if len(count) > 1 else np.zeros(1)
    return (count[-1] + np.quantile(np.append(changes, -changes), LEVELS)).clip(0)
