"""Finds the moment within a solver's step at which a level is first reached."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # loads each part when it is first used

from epispace._arrays import Floats
from epispace._compiling import inlined
from epispace.engines.common.interventions.schedule import excess

_SAMPLES = 5  # in a step that comes near a level


class Watch(NamedTuple):
    """The levels that can be reached next, and how the solution has been approaching each."""

    levels: Floats  # [level, weights and then the level]
    before: Floats  # the excess at the start of this step
    change: Floats  # by how much it changed in the step before


def watching(levels: Floats, totals: Floats) -> Watch:
    return Watch(levels, levels[:, :-1] @ totals - levels[:, -1], np.full(len(levels), np.inf))


@inlined
def is_near(watch: Watch, totals: Floats) -> bool:
    """Whether a step that ends at these totals may have reached a level, if only at a peak."""
    for k in range(len(watch.levels)):
        now = excess(watch.levels[k], totals)
        change = max(abs(now - watch.before[k]), watch.change[k])
        if max(now, watch.before[k]) + change >= 0:
            return True
    return False


@inlined
def note_step(watch: Watch, totals: Floats) -> None:
    for k in range(len(watch.levels)):
        now = excess(watch.levels[k], totals)
        watch.change[k] = abs(now - watch.before[k])
        watch.before[k] = now


def first_crossing(
    watch: Watch, totals_at: Callable[[float], Floats], begin: float, end: float
) -> float | None:
    """The first time in a step at which a level has been reached, to rounding; or None."""
    times = np.linspace(begin, end, _SAMPLES)
    totals = np.array([totals_at(time) for time in times])
    roots = [_root(level, totals_at, times, totals) for level in watch.levels]
    return min((root for root in roots if root is not None), default=None)


def _root(
    level: Floats, totals_at: Callable[[float], Floats], times: Floats, totals: Floats
) -> float | None:
    def excess_at(time: float) -> float:
        return float(totals_at(time) @ level[:-1] - level[-1])

    sampled = totals @ level[:-1] - level[-1]
    tolerance = 1e-13 * (times[-1] - times[0]) + 4 * np.spacing(times[-1])
    best = int(np.argmax(np.minimum(sampled, 0)))  # the first that has reached it, or the nearest
    low, high = times[max(best - 1, 0)], times[best]
    if sampled[best] + abs(np.diff(sampled)).max() < 0:
        return None
    if sampled[best] < 0:  # a peak between the samples may still reach it
        around = low, times[min(best + 1, len(times) - 1)]
        high = scipy.optimize.minimize_scalar(
            lambda time: -excess_at(time),
            bounds=around,
            options={"xatol": 1e-4 * (around[1] - around[0])},
        ).x
    if excess_at(high) < 0:
        return None
    if excess_at(low) >= 0:
        return float(low)
    root = scipy.optimize.brentq(excess_at, low, high, xtol=tolerance, disp=False)
    while root < high and excess_at(root) < 0:  # it must lie on the far side
        root = min(root + tolerance, high)
        tolerance *= 2
    return float(root)
