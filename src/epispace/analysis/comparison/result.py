"""The Dataset of a comparison."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from epispace.analysis.comparison.arms import Arms
from epispace.analysis.comparison.ensembles import Ensemble
from epispace.analysis.comparison.ladder import NO_INDIVIDUALS, PROXIMITY
from epispace.analysis.decisions.ranking import BASELINE
from epispace.errors import listing
from epispace.running.planning.formulas import stage_notices
from epispace.running.planning.jobs import Job
from epispace.running.results import dataset
from epispace.running.results.assumptions import assumptions, formula_assumptions, stage_assumptions
from epispace.running.results.breakdown import matrix_coordinates
from epispace.running.results.notices import notices, resolution_notices
from epispace.running.results.stacking import Stack
from epispace.scenario.spec import ScenarioSpec

Made = Mapping[str, Mapping[str, Ensemble]]  # by level and strategy


def lacks_individuals(arms: Arms) -> bool:
    return any(NO_INDIVIDUALS in each for each in arms.left_out)


def comparison_result(
    scenario: ScenarioSpec, arms: Arms, made: Made, assumed: list[str], noticed: list[str]
) -> xr.Dataset:
    baselines = [each[BASELINE] for each in made.values()]
    jobs = [each.job for each in baselines]
    stack = Stack(jobs, {"level": len(jobs)})
    for number, each in enumerate(baselines):
        stack.add(number, each.arrays)
    found = stack.variables()
    by_level = {
        "space": [
            PROXIMITY if name == PROXIMITY else job.task.method.space
            for name, job in zip(made, jobs, strict=True)
        ],
        "method": [job.task.method.name for job in jobs],
        "seconds": [each.seconds for each in baselines],
    }
    found |= {name: (("level",), np.array(values), {}) for name, values in by_level.items()}
    coords = {"level": np.array(list(made)), **stack.coords}
    coords |= next(filter(None, map(matrix_coordinates, reversed(jobs))), {})
    if len(arms.strategies) > 1:
        coords["strategy"] = np.array(arms.strategies)
        found |= _strategy_cases(made, arms.strategies, jobs[0].runs)

    every = [*noticed, *_notices(arms, made)]
    attrs = dataset.attributes("compare", scenario, [*_assumptions(jobs), *assumed], every)
    attrs["tolerance"] = float(scenario.compare.tolerance)
    attrs["major_above"] = jobs[0].task.major_cases
    if lacks_individuals(arms):
        services = (each.name for each in scenario.checked_interventions if each.is_service)
        attrs["needs_individuals"] = listing(services)
    if any(_on_services(job, jobs[0]) for job in jobs[1:]):
        attrs["loses_lookback"] = 1
    return dataset.labelled(found, coords, attrs)


def _strategy_cases(made: Made, strategies: list[str], runs: int) -> dataset.Variables:
    cases = np.full((len(made), len(strategies), runs), np.nan)
    for row, own in zip(cases, made.values(), strict=True):
        for name, each in own.items():
            row[strategies.index(name), : each.job.runs] = each.arrays["cases"]
    meaning = {"long_name": "cases under each strategy"}
    return {"strategy_cases": (("level", "strategy", "run"), cases, meaning)}


def _assumptions(jobs: list[Job]) -> list[str]:
    assumed = assumptions(jobs[0])
    assumed += [line for job in jobs[1:] for line in job.scenario.space.assumptions]
    for job in jobs[1:]:
        assumed += [*formula_assumptions(job), *stage_assumptions(job)]
    return assumed


def _notices(arms: Arms, made: Made) -> list[str]:
    finest = made[arms.finest][BASELINE]
    shared = notices(finest.job, finest.arrays)
    noticed = [*shared, *arms.left_out]
    for level, own in list(made.items())[1:]:
        job, arrays, _ = own[BASELINE]
        on_stages = [] if job.task.method.has_timers else stage_notices(job.task.problem.tables)
        on_level = *resolution_notices(job, arrays), *on_stages, *_on_services(job, finest.job)
        noticed += [f"At the level {level}: {each}" for each in on_level]
    for name, each in made[arms.finest].items():
        noticed += [f"{name}: {n}" for n in notices(each.job, each.arrays) if n not in shared]
    return noticed + arms.refusals


def _on_services(job: Job, finest: Job) -> list[str]:
    names = tuple(f"{each.service.name} " for each in job.start.actions if each.service)
    return [each for each in job.notices if each.startswith(names) and each not in finest.notices]
