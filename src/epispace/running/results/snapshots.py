"""The state in space of one typical run, at enough times for a picture or an animation."""

from dataclasses import replace

import numpy as np

from epispace._arrays import Array, Floats
from epispace.engines.common.problem import Arrays, Output
from epispace.engines.common.strata.breakdown import BY_PLACE, summed
from epispace.running.planning.jobs import Job, frame_count
from epispace.running.workers.ensemble import Runner


def snapshots(job: Job, arrays: Arrays, runner: Runner) -> Arrays:
    found = _film(job, arrays, runner)
    if (groups := job.task.problem.tables.groups) > 1:
        found["snapshots"] = summed(BY_PLACE, found["snapshots"], groups)
    if job.task.problem.tables.infected.any():
        found["arrival"] = _arrival(job, found["snapshots"], found["frame"])
    return found


def _arrival(job: Job, film: Array, times: Floats) -> Floats:
    """The first snapshot with a case; for equations, with 1% infected. NaN where there is none."""
    tables = job.task.problem.tables
    start = job.start
    infected = film[:, tables.infected].sum(axis=1)
    reached = infected >= (
        1 if job.task.method.whole else 0.01 * film[:, tables.people].sum(axis=1).clip(1e-30)
    )
    leaves_by_infection_alone = tables.makes_case[tables.source == start.background].all()
    if (
        job.task.method.whole
        and leaves_by_infection_alone
        and not (tables.diffuses or start.transfers)
    ):
        reached |= film[:, start.background] < film[0, start.background]  # over between snapshots
    return np.where(reached.any(axis=0), times[reached.argmax(axis=0)], np.nan)


def _film(job: Job, arrays: Arrays, runner: Runner) -> Arrays:
    """A run is fixed by its number, so the typical one is simply made again with its fields."""
    problem = job.task.problem
    if problem.frames:
        return {"snapshots": arrays["snapshots"][0], "frame": problem.times[sorted(problem.frames)]}
    run = _typical(job, arrays)
    end = problem.times[-1]
    if "counts" in arrays:
        changes = np.flatnonzero(np.diff(arrays["flows"][run], axis=0).any(axis=1))
        end = problem.times[changes[-1] + 1] if len(changes) else end
    frames = np.linspace(problem.times[0], end, frame_count(job.scenario))
    # The run must still end at the same time, since that is part of the scenario.
    filmed = replace(
        problem, times=np.union1d(frames, problem.times[-1:]), record=frozenset([Output.FIELDS])
    )
    task = job.task._replace(problem=filmed, summarise=False, offset=run)
    fields = runner.all([replace(job, task=task, runs=1)], "Filming")[0].arrays["fields"]
    return {"snapshots": fields[0, : len(frames)], "frame": frames, "snapshot_run": np.array(run)}


def _typical(job: Job, arrays: Arrays) -> int:
    """The median major outbreak, or else the largest outbreak."""
    if "cases" not in arrays:
        return 0
    order = np.argsort(arrays["cases"], kind="stable")
    majors = int((arrays["cases"] > job.task.major_cases).sum())
    return int(order[-(majors // 2) - 1])
