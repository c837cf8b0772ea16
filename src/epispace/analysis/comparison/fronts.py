"""The speed of a front, which a comparison measures where one crosses a map."""

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.fronts import tracking
from epispace.analysis.fronts.following import followed
from epispace.analysis.fronts.speed import measure_speed
from epispace.running.planning.jobs import Job
from epispace.running.workers.ensemble import Runner

_LEAST_CELLS = 50  # for a front to be followed
_LEAST_FRONTS = 100


def has_front(job: Job, finest: Job) -> bool:
    """Where the first cases are in one place on a map, the front's speed is a measure too."""
    if finest.scenario.structure.strata is not None:  # travel leaps, and groups are no map
        return False
    infected = finest.task.problem.tables.infected
    start = finest.start
    cells = 0 if start.capacity is None else len(start.capacity)
    groups = [group for group in start.groups if infected[group.compartment]]
    is_local = all(
        g.number <= 1 or (g.pool is not None and 4 * len(g.pool) < cells) for g in groups
    )
    is_seeded = (
        bool(groups) and is_local and not infected[start.background] and cells >= _LEAST_CELLS
    )
    return is_seeded and job.start.capacity is not None


def speeds(job: Job, runner: Runner) -> Floats:
    """Of the first runs, and NaN for the rest: speeds differ far less than sizes do."""
    runs = min(job.runs, max(job.runs // 5, _LEAST_FRONTS))
    filmed, arrays = followed(job.scenario.with_options(runs=runs), runner)
    speed = measure_speed(tracking.frame_times(filmed), arrays, job.task.method.stochastic)
    return np.pad(speed.of_runs, (0, job.runs - runs), constant_values=np.nan)
