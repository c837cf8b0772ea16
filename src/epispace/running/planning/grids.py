"""A grid of values for a scenario's keys, and a job for each of its points."""

import itertools
import math
import operator
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epispace._arrays import Array
from epispace._memory import require_memory
from epispace.errors import EpispaceError, counted, is_number
from epispace.running.planning.jobs import Job, plan
from epispace.running.planning.replanning import replanned
from epispace.running.results import dataset
from epispace.running.room import require_room, result_bytes
from epispace.scenario.sections import full_key
from epispace.scenario.spec import ScenarioSpec

MAX_POINTS = 100_000
_PER_JOB = 10_000  # bytes, for a small model
_MOST_KINDS = 5
_FIXED = ("run.threads", "run.keep", "run.record", "compare.tolerance", "model.time_unit")

Grid = dict[str, list[Any]]


def describe_point(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{k} = {v:g}" if is_number(v) else f"{k} = {v}" for k, v in point.items())


def checked_grid(vary: Any, scenario: ScenarioSpec) -> Grid:
    if not isinstance(vary, Mapping) or not vary:
        raise EpispaceError('`vary` must map keys to values, like {"beta": [0.1, 0.2]}.')
    if refused := sorted(scenario.options.recorded - {"fields"}):
        raise EpispaceError(
            f'a sweep cannot record "{refused[0]}". Run one point with `simulate` or `run`.'
        )
    grid: Grid = {}
    seen = set()
    for key, given in vary.items():
        full = ".".join(full_key(key, scenario.sections()))
        if full.startswith("strategies"):
            raise EpispaceError(
                f"`{full}` is of a strategy, and a sweep runs none. Move that intervention to "
                "[[interventions]], and vary it there."
            )
        if full in _FIXED or full in seen:
            why = "is varied twice" if full in seen else "cannot vary within one sweep"
            raise EpispaceError(f"`{full}` {why}. Take it out of `vary`.")
        seen.add(full)
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        listed = given if is_list else []
        _check_points(operator.length_hint(listed))
        values = [v.tolist() if hasattr(v, "tolist") else v for v in listed]
        if not values or len(set(coordinate(values).tolist())) < len(values):
            raise EpispaceError(f"`vary` gives `{key}` {given!r}. Give a list of different values.")
        taken = *dataset.NAMES, *scenario.structure.axes, "method", "failure"
        is_taken = key in taken or (scenario.has_services and key in dataset.RESPONSE_NAMES)
        grid[full if is_taken else key] = values
    _check_points(math.prod(map(len, grid.values())))
    return grid


def _check_points(points: int) -> None:
    if points > MAX_POINTS:
        raise EpispaceError(
            f"the grid has {points:,} points, but the most is {MAX_POINTS:,}. Use fewer values."
        )


def points_of(grid: Grid) -> list[dict[str, Any]]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def plan_points(
    scenario: ScenarioSpec, grid: Grid, *, stacked: bool = True
) -> tuple[list[Job | None], dict[int, str]]:
    """A job for each point that has a valid scenario. Points with the same space share it.

    Results that are ``stacked`` each take the room of the largest. So one point can show that they
    will not fit, long before all are planned; and the last is often the largest.
    """
    points = points_of(grid)
    require_memory(_PER_JOB * len(points), f"{len(points):,} points", "Use fewer values.")
    jobs: list[Job | None] = [None] * len(points)
    largest = 0.0
    errors: dict[int, EpispaceError] = {}
    by_space: dict[str, ScenarioSpec] = {}
    alike: dict[str, Job] = {}  # by what they vary besides the parameters
    for number in (len(points) - 1, *range(len(points) - 1)):
        point = points[number]
        spatial = {key: value for key, value in point.items() if key.startswith("space.")}
        try:
            if repr(spatial) not in by_space:
                by_space[repr(spatial)] = scenario.replace(spatial)
            values = {
                key: value for key, value in point.items() if key in scenario.model.parameters
            }
            others = repr([value for key, value in point.items() if key not in values])
            jobs[number] = replanned(alike[others], values) if others in alike else None
            if jobs[number]:
                continue
            rest = {key: value for key, value in point.items() if key not in spatial}
            jobs[number] = alike[others] = job = plan(by_space[repr(spatial)].replace(rest))
        except EpispaceError as error:
            errors[number] = error
            continue
        if stacked and result_bytes(job) > largest:
            largest = result_bytes(job)
            require_room([job], copies=len(points))
    if not any(jobs):
        raise errors[0]
    return jobs, {number: cause_of(error, scenario) for number, error in errors.items()}


def cause_of(error: Exception, scenario: ScenarioSpec) -> str:
    if isinstance(error, EpispaceError):
        return str(error).removeprefix(f"{scenario.place}: ")
    return f"{type(error).__name__}: {error}"


def gathered_notices(
    grid: Grid, noticed: dict[int, list[str]], failures: dict[int, str]
) -> list[str]:
    """The first few failures, what holds at every point, and an example of each other kind."""
    points = points_of(grid)
    found = [f"Failed at {describe_point(points[k])}: {failures[k]}" for k in sorted(failures)[:5]]
    if len(failures) > 5:
        found.append(
            f"{counted(len(failures) - 5, 'more point')} failed, each with its cause in the "
            "summary."
        )
    if not noticed:
        return found
    shared = [n for n in noticed[min(noticed)] if all(n in each for each in noticed.values())]
    kinds: dict[str, dict[int, str]] = {}  # notices that differ only in their numbers, by point
    for k in sorted(noticed):
        for notice in (each for each in noticed[k] if each not in shared):
            kinds.setdefault(re.sub(r"\d[\d.,]*", "", notice), {}).setdefault(k, notice)
    for (k, notice), *others in (each.items() for each in list(kinds.values())[:_MOST_KINDS]):
        more = f" There are notices like this at {counted(len(others), 'more point')}."
        shared.append(f"At {describe_point(points[k])}: {notice}{more if others else ''}")
    if len(kinds) > _MOST_KINDS:
        shared.append("Some points have other notices too. Run one alone to see them.")
    return found + shared


def coordinate(values: list[Any]) -> Array:
    return np.array(values if all(map(is_number, values)) else [str(value) for value in values])
