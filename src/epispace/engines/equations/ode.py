"""Integrates ordinary differential equations to a tolerance, and says when it cannot."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import LSODA, RK45

from epispace._arrays import Floats
from epispace.engines.common.problem import Batch, Problem, check_stop
from epispace.errors import EpispaceError

_LOOKS = 2000  # a rate that varies in time is looked at this often at least, so as not to step over
_STRETCH, _MOST_STEPS = 5000, 1e8  # after each stretch of steps, its pace must promise an end


def integrate(
    slope: Callable[[float, Floats], Floats],
    state: Floats,
    problem: Problem,
    batch: Batch,
    *,
    rtol: float,
    atol: float | Floats,
    longest: float = np.inf,
) -> Iterator[Floats]:
    """The state at each of the problem's times. The steps do not depend on those times."""
    until = float(problem.times[-1])
    longest = min(longest, until / _LOOKS) if problem.tables.varies_in_time else longest
    method = LSODA if len(state) <= 500 else RK45  # LSODA copes with stiffness, by a dense Jacobian
    solver = method(slope, 0.0, state, until, rtol=rtol, atol=atol, max_step=longest)
    yield state
    between, steps, checked_at = None, 0, 0.0
    for time in problem.times[1:]:
        while solver.t < time:
            check_stop(batch)
            before, between = solver.t, None
            with np.errstate(all="ignore"):
                solver.step()
            steps, is_stalled = steps + 1, solver.t == before
            if steps % _STRETCH == 0:
                is_stalled = (
                    solver.t < 4 * checked_at + 1e-300
                    and (solver.t - checked_at) * _MOST_STEPS < until * _STRETCH
                )
                checked_at = solver.t
            if solver.status == "failed" or is_stalled or not np.isfinite(solver.y).all():
                raise EpispaceError(
                    f"the equations cannot be solved past t = {before:.6g}: the solution grows "
                    "without bound or changes too fast. Lower the rates, or stop earlier."
                )
        between = between or solver.dense_output()
        yield between(time)
