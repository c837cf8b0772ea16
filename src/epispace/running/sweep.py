"""Runs a scenario over a grid of values."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Array
from epispace.errors import EpispaceError, counted, is_number, located
from epispace.running import dataset
from epispace.running.ensemble import Runner
from epispace.running.jobs import Job, plan
from epispace.running.resuming import Path, open_store, seeded_for
from epispace.running.simulate import Subject, require_room
from epispace.running.stacking import Stack
from epispace.scenario.scenario import Scenario, as_scenario
from epispace.scenario.sections import full_key
from epispace.spaces.space import Space

MAX_POINTS = 100_000
_FIXED = ("run.threads", "run.keep", "run.record", "compare.tolerance", "model.time_unit")

Grid = dict[str, list[Any]]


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
    scenario = seeded_for(as_scenario(model, space, options), checkpoint)
    with located(scenario._place):
        grid = _checked_grid(vary, scenario)
    jobs, failures = _plan_points(scenario, grid)
    planned = [job for job in jobs if job]
    require_room(planned)
    store = open_store(checkpoint, scenario, jobs, command="sweep", vary=_in_order(grid))
    stack = Stack(jobs, {key: len(values) for key, values in grid.items()})
    noticed: dict[int, list[str]] = {}
    with Runner(scenario._options.threads, cluster, progress) as runner:
        for number, outcome in runner.each(jobs, "Sweeping", store):
            if isinstance(outcome, Exception):
                failures[number] = _cause(outcome, scenario)
            elif job := jobs[number]:
                stack.add(number, outcome.arrays)
                noticed[number] = dataset.notices(job, outcome.arrays)

    if not noticed:
        first = min(failures)
        with located(scenario._place):
            raise EpispaceError(
                f"every point failed. At {describe_point(_points(grid)[first])}: {failures[first]}"
            )
    dims, shape = tuple(grid), [len(values) for values in grid.values()]
    causes = np.array([failures.get(k, "") for k in range(len(jobs))]).reshape(shape)
    sizes = np.array([job.task.major_cases if job else np.nan for job in jobs]).reshape(shape)
    found = stack.variables()
    found["failure"] = dims, causes, {"long_name": "why the point failed; empty if it did not"}
    methods = np.array([job.task.method.name if job else "" for job in jobs]).reshape(shape)
    found["method"] = dims, methods, {"long_name": "method"}
    found["major_above"] = dims, sizes, {"long_name": "cases that a major outbreak passes"}
    shared = set.intersection(*(set(dataset.assumptions(job)) for job in planned))
    assumed = [each for each in dataset.assumptions(planned[0]) if each in shared]
    assumed.append("Every point uses the same random streams.")
    attrs = dataset.attributes("sweep", scenario, assumed, _notices(grid, noticed, failures))
    coords = {key: _coordinate(values) for key, values in grid.items()} | stack.coords
    return dataset.labelled(found, coords, attrs | {"varied": json.dumps(dims)})


def describe_point(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{k} = {v:g}" if is_number(v) else f"{k} = {v}" for k, v in point.items())


def _checked_grid(vary: Any, scenario: Scenario) -> Grid:
    if not isinstance(vary, Mapping) or not vary:
        raise EpispaceError('vary must map keys to values, like {"beta": [0.1, 0.2]}.')
    for record in sorted(scenario._options.recorded - {"fields"}):
        raise EpispaceError(
            f'a sweep cannot record "{record}". Run one point with simulate or run.'
        )
    grid: Grid = {}
    seen = set()
    for key, given in vary.items():
        full = ".".join(full_key(key, scenario._sections()))
        if full in _FIXED or full in seen:
            why = "is varied twice" if full in seen else "cannot vary within one sweep"
            raise EpispaceError(f"{full} {why}. Take it out of vary.")
        seen.add(full)
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values = [v.tolist() if hasattr(v, "tolist") else v for v in given] if is_list else []
        if not values or len(set(_coordinate(values).tolist())) < len(values):
            raise EpispaceError(f"vary gives {key} {given!r}. Give a list of different values.")
        grid[full if key in (*dataset.NAMES, "method", "failure") else key] = values
    if (points := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise EpispaceError(
            f"the grid has {points:,} points, but the most is {MAX_POINTS:,}. Use fewer values."
        )
    return grid


def _points(grid: Grid) -> list[dict[str, Any]]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _plan_points(scenario: Scenario, grid: Grid) -> tuple[list[Job | None], dict[int, str]]:
    """A job for each point that has a valid scenario. Points with the same space share it."""
    jobs: list[Job | None] = []
    errors: dict[int, EpispaceError] = {}
    by_space: dict[str, Scenario] = {}
    for number, point in enumerate(_points(grid)):
        spatial = {key: value for key, value in point.items() if key.startswith("space.")}
        try:
            if repr(spatial) not in by_space:
                by_space[repr(spatial)] = scenario.replace(spatial)
            rest = {key: value for key, value in point.items() if key not in spatial}
            jobs.append(plan(by_space[repr(spatial)].replace(rest)))
        except EpispaceError as error:
            jobs.append(None)
            errors[number] = error
    if not any(jobs):
        raise errors[0]
    return jobs, {number: _cause(error, scenario) for number, error in errors.items()}


def _cause(error: Exception, scenario: Scenario) -> str:
    if isinstance(error, EpispaceError):
        return str(error).removeprefix(f"{scenario._place}: ")
    return f"{type(error).__name__}: {error}"


def _notices(grid: Grid, noticed: dict[int, list[str]], failures: dict[int, str]) -> list[str]:
    """The first few failures, what holds at every point, and one example of the rest."""
    points = _points(grid)
    found = [f"Failed at {describe_point(points[k])}: {failures[k]}" for k in sorted(failures)[:5]]
    if len(failures) > 5:
        found.append(
            f"{counted(len(failures) - 5, 'more point')} failed; points.csv has the causes."
        )
    shared = [n for n in noticed[min(noticed)] if all(n in each for each in noticed.values())]
    own = [(k, n) for k in sorted(noticed) for n in noticed[k] if n not in shared]
    if own:
        others = len({k for k, _ in own}) - 1
        more = f" There are notices like this at {counted(others, 'more point')}." * (others > 0)
        shared.append(f"At {describe_point(points[own[0][0]])}: {own[0][1]}{more}")
    return found + shared


def _coordinate(values: list[Any]) -> Array:
    return np.array(values if all(map(is_number, values)) else [str(value) for value in values])


def _in_order(grid: Grid) -> dict[str, Any]:
    return {"keys": list(grid), **{k: _coordinate(v).tolist() for k, v in grid.items()}}
