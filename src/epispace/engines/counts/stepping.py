"""Fixed time steps: how long they are, and the rates during each."""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace._compiling import inlined
from epispace.engines.common.interventions.schedule import Schedule, schedule_for
from epispace.engines.common.problem import Batch, Problem
from epispace.engines.common.rates import Rates, fail, rate_at, rates_for
from epispace.engines.common.start import Start
from epispace.model.tables import MAX_RATE


class Steps(NamedTuple):
    """Steps do not depend on the times that are recorded, so neither do the runs."""

    length: float
    until: float
    given: Floats  # [step, transition]: the rates at its middle; one row if they are constant


def steps_for(problem: Problem) -> Steps:
    assert problem.step is not None
    until = float(problem.times[-1])
    count = math.ceil(until / problem.step) + 1 if problem.tables.varies_in_time else 1
    middles = np.minimum((np.arange(count) + 0.5) * problem.step, until)
    return Steps(float(problem.step), until, problem.tables.rates_over(middles))


def interventions_for(
    start: Start, problem: Problem, batch: Batch, patches: int
) -> tuple[Schedule | None, Rates | None]:
    """Each is None, and so compiled away, unless needed: the formulas only to set parameters."""
    if not start.actions:
        return None, None
    schedule = schedule_for(problem, start.actions, batch.runs, units=patches, step=problem.step)
    sets_parameters = any(action.parameters for action in start.actions)
    return schedule, rates_for(problem.tables, schedule) if sets_parameters else None


@inlined
def find_rates(
    steps: Steps, schedule: Schedule | None, rates: Rates | None, step: int, out: Floats
) -> None:
    """Those in force during a step."""
    given = steps.given[min(step, len(steps.given) - 1)]
    for k in range(len(out)):
        out[k] = given[k]
        if schedule is not None:
            out[k] *= schedule.scale[k]
        if rates is not None:
            middle = min((step + 0.5) * steps.length, steps.until)
            out[k] = rate_at(rates, k, middle)
            if not 0 <= out[k] <= MAX_RATE:
                fail(rates, k, middle)
                out[k] = 0.0
