"""Would a cheaper picture of who meets whom have given the same answer?"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.answer import Answer
from epispace.analysis.comparison.ladder import NO_INDIVIDUALS, PROXIMITY, plan_levels
from epispace.analysis.comparison.summary import summarize_comparison, with_agreement_notices
from epispace.analysis.fronts import tracking
from epispace.analysis.fronts.following import followed
from epispace.analysis.fronts.speed import measure_speed
from epispace.errors import EpispaceError, listing, located
from epispace.running.planning.formulas import stage_notices
from epispace.running.planning.jobs import Job
from epispace.running.results import dataset
from epispace.running.results.assumptions import assumptions, formula_assumptions, stage_assumptions
from epispace.running.results.breakdown import matrix_coordinates
from epispace.running.results.notices import notices, resolution_notices
from epispace.running.results.stacking import Stack
from epispace.running.resuming import Path, holding, open_store, seeded_for, stored_notices
from epispace.running.room import require_room
from epispace.running.simulate import Subject, summaries_only
from epispace.running.workers.ensemble import Runner
from epispace.scenario.scenario import as_scenario
from epispace.scenario.schema import checked
from epispace.scenario.spec import CompareOptions, ScenarioSpec
from epispace.spaces.space import Space

DEFAULT_RUNS = 1000
_LEAST_CELLS = 50  # for a front to be followed
_LEAST_FRONTS = 100


def compare(
    model: Subject,
    space: Space | None = None,
    *,
    tolerance: float | None = None,
    by: str | Sequence[str] | None = None,
    bands: Sequence[float] | None = None,
    cluster: Any = None,
    checkpoint: Path | None = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Run a model on a space and on each coarser one, and test which give the same mean cases.

    Where a front crosses patches or a continuum, its speed must agree as well.

    Args:
        tolerance: How far from the finest level's mean cases still agrees; 0.1 unless given.
        by: An attribute, or a list of them. Adds the level of the groups that share its values.
        bands: The lowest value of each band of a numeric ``by``, like ``[0, 18, 65]``.
        options: As for `simulate`, but ``runs`` is 1000 unless given.

    Returns:
        An answer with ``levels``, the finest first, and a ``verdict``.
    """
    with holding(checkpoint) as folder:
        scenario = seeded_for(as_scenario(model, space, options), folder)
        with located(scenario.place):
            scenario = _with_choices(scenario, tolerance=tolerance, by=by, bands=bands)
            if not scenario.model.infected:
                raise EpispaceError(
                    "`compare` measures cases, but no compartment counts as infected. Set "
                    "`infected` in the model."
                )
            scenario, noticed = summaries_only(scenario, DEFAULT_RUNS)
            levels, left_out = plan_levels(scenario)
            jobs = list(levels.values())
            lacks_individuals = any(NO_INDIVIDUALS in each for each in left_out)
            if len(jobs) < 2 and not lacks_individuals:
                raise EpispaceError(
                    "there is no cheaper level to compare with. Start from a finer space or "
                    "method. " + " ".join(left_out)
                )
        require_room(jobs)
        store = open_store(folder, scenario, jobs, command="compare")
        with Runner(scenario.options.threads, cluster, progress) as runner:
            finished = runner.all(jobs, f"Comparing {len(jobs)} levels", store)
            for job, each in zip(jobs, finished, strict=True):
                if _has_front(job, jobs[0]):
                    each.arrays["speed"] = _speeds(job, runner)

    stack = Stack(jobs, {"level": len(jobs)})
    for number, (job, each) in enumerate(zip(jobs, finished, strict=True)):
        if number:
            left_out += [
                f"At the level {list(levels)[number]}: {n}"
                for n in (
                    *resolution_notices(job, each.arrays),
                    *_on_stages(job),
                    *_on_services(job, jobs[0]),
                )
            ]
        stack.add(number, each.arrays)
    found = stack.variables()
    spaces, methods = zip(
        *((job.task.method.space, job.task.method.name) for job in jobs), strict=True
    )
    spaces = tuple(
        PROXIMITY if name == PROXIMITY else each for name, each in zip(levels, spaces, strict=True)
    )
    costs = [each.seconds for each in finished]
    for name, values in (("space", spaces), ("method", methods), ("seconds", costs)):
        found[name] = ("level",), np.array(values), {}
    assumed = assumptions(jobs[0])
    assumed += [line for job in jobs[1:] for line in job.scenario.space.assumptions]
    for job in jobs[1:]:
        assumed += [*formula_assumptions(job), *stage_assumptions(job)]
    noticed += notices(jobs[0], finished[0].arrays) + left_out
    attrs = dataset.attributes("compare", scenario, assumed, stored_notices(store) + noticed)
    coords = {"level": np.array(list(levels)), **stack.coords}
    coords |= next(filter(None, map(matrix_coordinates, reversed(jobs))), {})
    attrs["tolerance"] = float(scenario.compare.tolerance)
    attrs["major_above"] = jobs[0].task.major_cases
    if lacks_individuals:
        services = (each.name for each in scenario.checked_interventions if each.is_service)
        attrs["needs_individuals"] = listing(services)
    if any(_on_services(job, jobs[0]) for job in jobs[1:]):
        attrs["loses_lookback"] = 1
    result = dataset.labelled(found, coords, attrs)
    return summarize_comparison(with_agreement_notices(result))


def _with_choices(scenario: ScenarioSpec, **choices: Any) -> ScenarioSpec:
    given = {
        key: np.asarray(value).tolist() if isinstance(value, tuple | range | np.ndarray) else value
        for key, value in choices.items()
        if value is not None
    }
    if not given:
        return scenario
    chosen = scenario.compare.model_dump(exclude_unset=True) | given
    return replace(scenario, compare=checked(CompareOptions, "[compare]", chosen))


def _on_stages(job: Job) -> list[str]:
    return [] if job.task.method.has_timers else stage_notices(job.task.problem.tables)


def _on_services(job: Job, finest: Job) -> list[str]:
    names = tuple(f"{each.service.name} " for each in job.start.actions if each.service)
    return [each for each in job.notices if each.startswith(names) and each not in finest.notices]


def _has_front(job: Job, finest: Job) -> bool:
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


def _speeds(job: Job, runner: Runner) -> Floats:
    """Of the first runs, and NaN for the rest: speeds differ far less than sizes do."""
    runs = min(job.runs, max(job.runs // 5, _LEAST_FRONTS))
    filmed, arrays = followed(job.scenario.with_options(runs=runs), runner)
    speed = measure_speed(tracking.frame_times(filmed), arrays, job.task.method.stochastic)
    return np.pad(speed.of_runs, (0, job.runs - runs), constant_values=np.nan)
