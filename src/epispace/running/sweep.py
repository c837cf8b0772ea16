"""Runs a scenario over a grid of values."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from epispace.errors import EpispaceError, located
from epispace.running.planning.grids import (
    Grid,
    cause_of,
    checked_grid,
    coordinate,
    describe_point,
    gathered_notices,
    plan_points,
    points_of,
)
from epispace.running.planning.jobs import Job
from epispace.running.results import dataset
from epispace.running.results.assumptions import assumptions
from epispace.running.results.breakdown import with_breakdown
from epispace.running.results.notices import notices
from epispace.running.results.stacking import Stack
from epispace.running.resuming import Path, holding, open_store, seeded_for, stored_notices
from epispace.running.room import require_room
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.scenario.scenario import as_scenario
from epispace.spaces.space import Space


def sweep(
    model: Subject,
    space: Space | None = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    cluster: Any = None,
    checkpoint: Path | None = None,
    progress: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Run every combination of the values in ``vary``. All points share their random streams.

    Args:
        vary: Values for parameters or scenario keys, such as
            ``{"beta": [0.1, 0.2], "space.size": [100, 1000]}``.
        options: As for `simulate`.

    Returns:
        What `simulate` returns, with a dimension for each key of ``vary``. A point that fails
        holds NaN, and its cause is in ``failure``.
    """
    with holding(checkpoint) as folder:
        scenario = seeded_for(as_scenario(model, space, options), folder)
        with located(scenario.place):
            grid = checked_grid(vary, scenario)
        jobs, failures = plan_points(scenario, grid)
        unlike = {job.likeness: job for job in jobs if job}
        if len({tuple(job.scenario.structure.axes) for job in unlike.values()}) == 1:
            kept = {
                key: with_breakdown(job, is_point=True, arrivals=False)
                for key, job in unlike.items()
            }
            jobs = [job and _keeping(job, kept[job.likeness]) for job in jobs]
        planned = [job for job in jobs if job]
        require_room(planned)
        store = open_store(folder, scenario, jobs, command="sweep", vary=_in_order(grid))
        stack = Stack(jobs, {key: len(values) for key, values in grid.items()})
        noticed: dict[int, list[str]] = {}
        with Runner(scenario.options.threads, cluster, progress) as runner:
            for number, outcome in runner.each(jobs, "Sweeping", store):
                if isinstance(outcome, Exception):
                    failures[number] = cause_of(outcome, scenario)
                elif job := jobs[number]:
                    stack.add(number, outcome.arrays)
                    noticed[number] = notices(job, outcome.arrays)

    if not noticed:
        first = min(failures)
        with located(scenario.place):
            raise EpispaceError(
                f"every point failed. At {describe_point(points_of(grid)[first])}: "
                f"{failures[first]}"
            )
    dims = tuple(grid)
    shape = [len(values) for values in grid.values()]
    causes = np.array([failures.get(k, "") for k in range(len(jobs))]).reshape(shape)
    sizes = np.array([job.task.major_cases if job else np.nan for job in jobs]).reshape(shape)
    found = stack.variables()
    found["failure"] = dims, causes, {"long_name": "why the point failed; empty if it did not"}
    methods = np.array([job.task.method.name if job else "" for job in jobs]).reshape(shape)
    found["method"] = dims, methods, {"long_name": "method"}
    found["major_above"] = dims, sizes, {"long_name": "cases that a major outbreak passes"}
    shared = set.intersection(*(set(assumptions(job)) for job in unlike.values()))
    assumed = [each for each in assumptions(planned[0]) if each in shared]
    assumed.append("Every point uses the same random streams.")
    said = [*stored_notices(store), *gathered_notices(grid, noticed, failures)]
    attrs = dataset.attributes("sweep", scenario, assumed, said)
    if "run.start" in grid:  # a time is then another date at each point
        attrs.pop("start", None)
    coords = {key: coordinate(values) for key, values in grid.items()} | stack.coords
    return dataset.labelled(found, coords, attrs | {"varied": json.dumps(dims)})


def _keeping(job: Job, other: Job) -> Job:
    """The job, recording what the other does."""
    if other.task.problem.record == job.task.problem.record and other.notices == job.notices:
        return job
    problem = replace(job.task.problem, record=other.task.problem.record)
    return replace(job, task=job.task._replace(problem=problem), notices=other.notices)


def _in_order(grid: Grid) -> dict[str, Any]:
    return {"keys": list(grid), **{k: coordinate(v).tolist() for k, v in grid.items()}}
