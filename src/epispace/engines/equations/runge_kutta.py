"""A compiled solver for the equations of strata while their rates stay as they are.

It is Dormand & Prince's (1980) pair with its interpolant, as in SciPy's RK45, and gives up on stiff
equations. Its tolerances follow the infection as `tolerances` has them do, but at every step.
"""

from typing import Any

import numpy as np
from scipy.integrate import RK45

from epispace._arrays import Array, Bools, Floats
from epispace._compiling import inlined, is_raised, kernel, unsigned
from epispace.engines.common.interventions.equations import Block, Stretch
from epispace.engines.common.peaks import HEIGHT, TIME
from epispace.engines.common.row_sums import total_of, weighted_sum
from epispace.engines.equations.strata_equations import Packed, Terms, find_slope
from epispace.engines.equations.tolerances import Accuracy

_STAGES = 7
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])  # of each stage's state
_ERROR, _DENSE = np.array(RK45.E), np.ascontiguousarray(RK45.P.T)
_MOST_STEPS = 20_000
_MOST_KEPT = 5_000_000  # numbers, at all the times
_SAME_HEIGHT = 1e-7


def solve_at_once(
    packed: Packed, first: Floats, stretch: Stretch, accuracy: Accuracy, stop: Array
) -> Block | None:
    """None if it is for another solver."""
    times = np.ascontiguousarray(stretch.times, float)
    if len(times) * len(first) > _MOST_KEPT:
        return None
    tables = stretch.tables
    states = np.empty((len(times), len(first)))
    crest = np.array([*stretch.peaks.found[0].tolist(), 0.0])  # and then the latest gain
    longest = min(accuracy.longest, stretch.longest_step)
    limits = accuracy.rtol, float(accuracy.atol), float(longest), stretch.may_return
    step = float(stretch.begin), min(1e-2 / max(Terms(*packed[0]).rates.max(), 1e-6), limits[2])
    work = np.zeros((_STAGES + 4 + 3, len(first)))
    work[-1] = first
    marks = tables.infected, tables.seeds, np.zeros(tables.compartments)
    if not _solve(packed, step, times, limits, marks, work, states, crest, stop):
        return None
    stretch.peaks.found[0], stretch.trend[0] = crest[:-1], crest[-1]
    size = stretch.amounts.size
    amounts = states[:, :size].reshape(len(times), *stretch.amounts.shape)
    return Block(times, amounts, states[:, size:])


@kernel
def _solve(
    packed: Packed,
    step: tuple[float, float],
    times: Floats,
    limits: tuple[float, float, float, bool],
    marks: tuple[Bools, Bools, Floats],
    work: Floats,
    states: Floats,
    crest: Floats,
    stop: Array,
) -> bool:
    """The steps do not depend on the times, or on their end. ``step`` is the first."""
    slopes, powers = work[:_STAGES], work[_STAGES : _STAGES + 4]
    error, ahead, state = work[-3], work[-2], work[-1]
    cells = len(Terms(*packed[0]).flow)
    now, length = step
    slot = 0
    for tried in range(_MOST_STEPS):
        for stage in range(min(tried, 1), _STAGES):  # a step's last slope is the next one's first
            _combine(state, 1.0, slopes, _WEIGHTS[stage, :stage], length, ahead)
            find_slope(packed, ahead, slopes[stage])
        _combine(state, 0.0, slopes, _ERROR, length, error)
        excess = _error_norm(error, state, ahead, cells, limits, marks)
        if excess <= 1:
            for power in range(4):
                _combine(state, 0.0, slopes, _DENSE[power], length, powers[power])
            while slot < len(times) and times[slot] <= now + length:
                _interpolate(state, powers, (times[slot] - now) / length, states[slot])
                slot += 1
            last = (times[-1] - now) / length if slot == len(times) else np.inf
            _climb(crest, state, powers, marks[0], cells, (now, length, last))
            if slot == len(times):
                return True
            now += length
            for k in range(unsigned(len(state))):
                state[k], slopes[0, k] = ahead[k], slopes[_STAGES - 1, k]
        factor = min(max(0.9 * excess**-0.2, 0.2), 10.0) if excess < np.inf else 0.2
        length = min(length * factor, limits[2])
        if is_raised(stop) or now + length == now:
            break
    return False


@inlined
def _combine(
    state: Floats, share: float, slopes: Floats, weights: Floats, length: float, out: Floats
) -> None:
    weighted_sum(out, slopes, None, weights)
    for k in range(unsigned(len(out))):
        out[k] = share * state[k] + length * out[k]


@inlined
def _interpolate(state: Floats, powers: Floats, x: float, out: Floats) -> None:
    for k in range(unsigned(len(out))):
        change = powers[0, k] + x * (powers[1, k] + x * (powers[2, k] + x * powers[3, k]))
        out[k] = max(state[k] + x * change, 0.0)


@inlined
def _error_norm(
    error: Floats, state: Floats, ahead: Floats, cells: int, limits: Any, marks: Any
) -> float:
    """Of the amounts alone, so that what else is recorded changes no step. NaN is too large."""
    rtol, most_atol, _, may_return = limits
    _, seeds, sizes = marks
    largest = 0.0
    for c in range(len(sizes)):
        size = 0.0
        for amount in state[c * cells : (c + 1) * cells * seeds[c]]:
            size = max(size, amount)
        sizes[c] = size if may_return else max(size, sizes[c])
        largest = max(largest, sizes[c] * seeds[c])
    for c in range(len(sizes)):
        atol = most_atol
        if seeds[c] and largest > 0:
            atol = min(max(1e-2 * rtol * (sizes[c] if sizes[c] > 0 else largest), 1e-290), atol)
        for k in range(unsigned(c * cells), unsigned((c + 1) * cells)):
            error[k] = (error[k] / (atol + rtol * max(abs(state[k]), abs(ahead[k])))) ** 2
    return np.sqrt(total_of(error[: len(sizes) * cells]) / (len(sizes) * cells))


@inlined
def _climb(
    crest: Floats, state: Floats, powers: Floats, infected: Bools, cells: int, step: Any
) -> None:
    """Note the peak, if it is within this step. The stretch may end at the part ``last`` of it."""
    now, length, last = step
    level = a = b = c = d = 0.0
    for compartment in range(len(infected)):
        for k in range(compartment * cells, (compartment + infected[compartment]) * cells):
            level += state[k]
            a, b, c, d = a + powers[0, k], b + powers[1, k], c + powers[2, k], d + powers[3, k]
    low, high = 0.0, min(last, 1.0)
    crest[-1] = high * (a + high * (b + high * (c + high * d)))
    turns = a > 0 >= a + high * (2 * b + high * (3 * c + high * 4 * d))
    for _ in range(40 * turns):
        x = (low + high) / 2
        is_rising = a + x * (2 * b + x * (3 * c + x * 4 * d)) > 0
        low, high = (x, high) if is_rising else (low, x)
    top = level + high * (a + high * (b + high * (c + high * d)))
    if (turns or last < np.inf) and top > crest[HEIGHT] * (1 + _SAME_HEIGHT):
        crest[HEIGHT], crest[TIME] = top, now + high * length
