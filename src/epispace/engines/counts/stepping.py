"""Fixed time steps: how long they are, and the rates during each."""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.engines.common.problem import Problem
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY, Tables

MAX_STEPS = 10**8


class Steps(NamedTuple):
    """Steps do not depend on the times that are recorded, so neither do the runs."""

    length: float
    times: Floats
    rates: Floats  # [step, transition], at the middle of the step; one row if they are constant


def steps_for(problem: Problem) -> Steps:
    assert problem.step is not None
    count = math.ceil(problem.times[-1] / problem.step) + 1 if problem.tables.varies_in_time else 1
    middles = np.minimum((np.arange(count) + 0.5) * problem.step, problem.times[-1])
    return Steps(problem.step, problem.times, problem.tables.rates_over(middles))


def fastest_rate(tables: Tables, until: float, most_met: float) -> float:
    """The largest hazard that anybody can face. ``most_met`` bounds exposure by density."""
    rates = tables.rates_over(np.linspace(0, until, 2001)).max(axis=0)
    rates = rates * np.where((tables.catalyst == NOBODY) | tables.per_contact, 1, most_met)
    acting = np.maximum(tables.source, tables.parent)
    return float(np.bincount(acting[acting != NOBODY], rates[acting != NOBODY], 1).max())


def checked_step(step: float, until: float) -> float:
    if until / step > MAX_STEPS:
        raise EpispaceError(
            f"steps of {step:.3g} would number {until / step:.3g}, but the most is {MAX_STEPS:,}. "
            "Lower the rates or until, raise step, or use another method."
        )
    return step
