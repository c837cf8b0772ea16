"""A job for other values of the parameters. Planning one afresh can cost more than running it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epispace.errors import is_number, located
from epispace.running.planning.effort import check_effort
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import Feature
from epispace.scenario.spec import ScenarioSpec


def replanned(job: Job, values: Mapping[str, Any]) -> Job | None:
    """What `plan` would give, with the same start and times. None if more might differ."""
    scenario, method = job.scenario, job.task.method
    if not (_has_plain_plan(job) and all(map(is_number, values.values()))):
        return None
    with located(scenario.place):
        model = scenario.model.with_numbers({name: float(value) for name, value in values.items()})
        if model.tables.rates().astype(bool).tolist() != _active(job):
            return None  # what can happen at all decides the notices
        problem = replace(job.task.problem, tables=model.tables)
        check_effort(method, problem, job.start, scenario.structure)
    changed = object.__new__(ScenarioSpec)
    vars(changed).update(
        vars(scenario), model=model, model_with_moves=model, regimes=[model.tables]
    )
    return replace(job, scenario=changed, task=job.task._replace(problem=problem))


def _active(job: Job) -> list[bool]:
    return job.task.problem.tables.rates().astype(bool).tolist()


def _has_plain_plan(job: Job) -> bool:
    scenario = job.scenario
    model = scenario.model

    def has_plain_formulas() -> bool:
        has_variables = any(formula.variables for _, formula in model.formulas())
        return not (has_variables or model.movement.given or model.tables.has_durations)

    return (
        not (scenario.interventions or scenario.strategies or model.target or model.uncertain)
        and Feature.STEP not in job.task.method.features
        and model.tables.kept(("has plain formulas",), has_plain_formulas)
    )
