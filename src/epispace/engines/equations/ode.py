"""Integrates ordinary differential equations to a tolerance, and says when it cannot."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA, RK45, OdeSolver

from epispace._arrays import Floats
from epispace._compiling import interpreted
from epispace.engines.common.interventions.crossing import (
    Watch,
    first_crossing,
    is_near,
    note_step,
    watching,
)
from epispace.engines.common.interventions.equations import Stretch
from epispace.engines.common.problem import Batch, Problem, check_stop
from epispace.errors import EpispaceError

_LOOKS = 2000  # a rate that varies in time is looked at this often at least, so as not to step over
_PACE_CHECK = 5000  # after so many steps, their pace must promise an end
_MOST_STEPS = 1e8
_SMALL = 500  # equations; LSODA copes with stiffness, but by a dense Jacobian


class Accuracy(NamedTuple):
    rtol: float
    atol: float | Floats
    longest: float = np.inf  # of a step


def integrate(
    slope: Callable[[float, Floats], Floats],
    state: Floats,
    totals_of: Callable[[Floats], Floats],
    stretch: Stretch,
    problem: Problem,
    batch: Batch,
    accuracy: Accuracy,
) -> Iterator[tuple[float, Floats]]:
    """The state at each of the stretch's times, or last where its totals reach a level.

    The steps do not depend on those times.
    """
    until = float(problem.times[-1])
    longest = accuracy.longest
    if problem.tables.varies_in_time:
        longest = min(longest, until / _LOOKS)
    method = LSODA if len(state) <= _SMALL else RK45
    solver = method(
        slope,
        stretch.begin,
        state,
        float(stretch.times[-1]),
        rtol=accuracy.rtol,
        atol=accuracy.atol,
        max_step=longest,
    )
    watch = watching(stretch.levels, totals_of(state)) if len(stretch.levels) else None
    times = stretch.times.tolist()
    done = 0
    for _ in _steps(solver, until, batch):
        crossing = None if watch is None else _crossing(solver, watch, totals_of)
        if crossing is None:
            wanted = times[done : bisect.bisect_right(times, solver.t)]
        else:
            wanted = [*times[done : bisect.bisect_left(times, crossing)], crossing]
        if wanted:
            between = solver.dense_output()
            for time in wanted:
                yield time, between(time)
        done += len(wanted)
        if crossing is not None or done == len(times):
            return


def _steps(solver: OdeSolver, until: float, batch: Batch) -> Iterator[None]:
    checked_at = solver.t
    for count in itertools.count(1):
        check_stop(batch)
        before = solver.t
        with np.errstate(all="ignore"):
            solver.step()
            is_finite = math.isfinite(np.add.reduce(solver.y))
        is_stalled = solver.t == before
        if count % _PACE_CHECK == 0:
            is_speeding_up = solver.t >= 4 * checked_at + 1e-300
            would_end = (solver.t - checked_at) * _MOST_STEPS >= until * _PACE_CHECK
            is_stalled = not (is_speeding_up or would_end)
            checked_at = solver.t
        if solver.status == "failed" or is_stalled or not is_finite:
            raise EpispaceError(
                f"the equations cannot be solved past t = {before:.6g}: the solution grows "
                "without bound or changes too fast. Lower the rates, or stop earlier."
            )
        yield


def _crossing(
    solver: OdeSolver, watch: Watch, totals_of: Callable[[Floats], Floats]
) -> float | None:
    """Within the step just taken."""
    totals = totals_of(solver.y)
    crossing = None
    if interpreted(is_near)(watch, totals):
        between = solver.dense_output()
        crossing = first_crossing(watch, lambda t: totals_of(between(t)), solver.t_old, solver.t)
    interpreted(note_step)(watch, totals)
    return crossing
