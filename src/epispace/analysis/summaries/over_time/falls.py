"""When Rt falls from above 1 to below it, by more than chance would make it."""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats

_JUMP = 0.25  # from one period to the next, beyond which a straight line is no guide


class Fall(NamedTuple):
    time: float
    between: tuple[float, float] | None = None  # where the time is only a guess between two


def find_falls(
    edges: Floats, values: Floats, whole: Floats, variances: Floats | None, switches: Floats
) -> tuple[list[Fall], bool]:
    """Each fall, and whether Rt was ever above 1.

    The infections beyond one for each ``whole`` case add up to a curve that peaks there. In
    stochastic runs, with the ``variances`` of those infections, that curve must rise and then fall
    by more than chance. ``switches`` are the times at which interventions begin or end.
    """
    is_told = np.isfinite(values)
    excess = np.append(0, np.where(is_told, (values - 1) * whole, 0).cumsum())
    noise = np.append(0, np.where(is_told, whole if variances is None else variances, 0).cumsum())

    def is_clear(high: int, low: int) -> bool:
        change, between = excess[high] - excess[low], abs(noise[high] - noise[low])
        if variances is None or between <= 0:
            return bool(between > 0 and change > 1e-5 * between)
        # 3.5 standard errors, and more for each stretch like this one that there has been: so
        # the chances of a false fall have a small sum, however long the runs are.
        last = max(high, low)
        looks = min(noise[last] / between, last)
        return bool(change > math.sqrt((3.5**2 + 3 * math.log(looks)) * between))

    falls = []
    lowest, top = 0, None
    for k in range(1, len(excess)):
        if top is None:
            lowest = k if excess[k] <= excess[lowest] else lowest
            top = k if is_clear(k, lowest) else None
        elif excess[k] > excess[top]:
            top = k
        elif is_clear(top, k):
            falls.append(_placed(edges, values, top - 1, switches))
            lowest, top = k, None
    return falls, bool(falls) or top is not None


def _placed(edges: Floats, values: Floats, above: int, switches: Floats) -> Fall:
    """From the last period ``above`` 1, and the next that has a value."""
    below = above + 1 + int(np.isfinite(values[above + 1 :]).argmax())
    first, last = ((edges[k] + edges[k + 1]) / 2 for k in (above, below))
    drop = values[above] - values[below]
    time = float(first + (values[above] - 1) / drop * (last - first))
    if drop < _JUMP and below == above + 1:
        return Fall(time)
    between = float(edges[above]), float(edges[below + 1])
    causes = switches[(switches > first) & (switches < last)]
    return Fall(float(causes[0]) if len(causes) == 1 else time, between)
