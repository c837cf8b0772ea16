"""From a scenario to its file, and the tables that stand beside that."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError, counted
from epispace.model.spec import ModelSpec
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import methods_of
from epispace.running.writing.initial import initial_section
from epispace.running.writing.model import standing_alone
from epispace.running.writing.space import space_as_given, space_section
from epispace.running.writing.stages import with_most_stages
from epispace.running.writing.tables import Beside, OnlyNamed
from epispace.running.writing.toml import as_toml, comment
from epispace.scenario.interventions import Interventions
from epispace.scenario.sections import Sections
from epispace.scenario.spec import ScenarioSpec

_USUAL_MODEL = {"incidence": "frequency", "time_unit": "day"}


def job_files(job: Job, name: str, heading: str = "") -> dict[str, bytes]:
    """Those of its scenario, with durations as it runs them, if it was given fewer stages."""
    scenario, most = job.scenario, job.task.problem.tables.most_stages
    if (model := with_most_stages(scenario.model, most)) is not scenario.model:
        plans = {name: _within(model, each) for name, each in scenario.strategies.items()}
        interventions = _within(model, scenario.interventions)
        scenario = replace(scenario, model=model, interventions=interventions, strategies=plans)
        heading += f"\nDurations keep their means, with at most {counted(most, 'hidden stage')}."
    return scenario_files(scenario, name, heading)


def scenario_files(scenario: ScenarioSpec, name: str, heading: str = "") -> dict[str, bytes]:
    """``name``.toml, and what it needs in the same folder. The user's files are named in full."""
    if not name or Path(name).name != name:
        raise EpispaceError(f'"{name}" cannot name a scenario file. Give a name without a folder.')
    beside = Beside(name)
    alone = standing_alone(scenario)
    space = space_section(scenario.space, beside, alone.group_columns)
    sections = _sections(scenario, alone.model, space, beside)
    if (method := methods_of(scenario.structure.family).get(scenario.options.method or "")) is None:
        method = next(iter(methods_of(scenario.structure.family).values()))
    if not (method.stochastic or scenario.model.uncertain):
        sections["run"].pop("runs", None)
    text = as_toml(sections, "\n".join([heading, *alone.notes]))
    return {f"{name}.toml": text.encode(), **beside.files}


def scenario_text(scenario: ScenarioSpec, heading: str) -> str:
    """For where nothing can stand beside the file: tables held in memory are only named."""
    named = OnlyNamed()
    try:
        alone = standing_alone(scenario)
    except EpispaceError as error:
        return comment(f"{heading}\nThe scenario cannot be written: {error}")
    sections = _sections(scenario, alone.model, space_as_given(scenario.space, named), named)
    sections["compare"] = scenario.compare.model_dump(exclude_unset=True)
    advice = ["Put the path of a file in place of each <…>."] * named.is_used
    means = [f"Give the groups a column {k}: {v.tolist()}." for k, v in alone.group_columns.items()]
    return as_toml(sections, "\n".join([heading, *alone.notes, *advice, *means]))


def _sections(
    scenario: ScenarioSpec, model: ModelSpec, space: dict[str, Any], beside: Beside
) -> Sections:
    return {
        "model": {k: v for k, v in model.arguments().items() if v != _USUAL_MODEL.get(k)},
        "parameters": model.given_parameters,
        "inputs": {
            name: {**each.given, "source": beside.table(each.given["source"], name)}
            for name, each in model.inputs.items()
        },
        "space": space,
        "initial": initial_section(scenario, beside),
        "run": _run(scenario),
        "interventions": _within(model, scenario.interventions),
        "strategies": {name: _within(model, each) for name, each in scenario.strategies.items()},
    }


def _run(scenario: ScenarioSpec) -> dict[str, Any]:
    """Without `threads`, which suit one machine."""
    run = scenario.options.model_dump(exclude_defaults=True, exclude={"threads"})
    if run.get("method") == next(iter(methods_of(scenario.structure.family))):
        del run["method"]
    if scenario.begins:  # as many as the earlier result has, unless they are given
        run["runs"] = scenario.options.runs
    return run


def _within(model: ModelSpec, interventions: Interventions | Mapping[str, Any]) -> Interventions:
    """A parameter that has gone into a mean is no longer there to be set."""

    def settable(given: Mapping[str, Any]) -> Mapping[str, Any]:
        if not given.get("parameters"):
            return given
        kept = {k: v for k, v in given["parameters"].items() if k in model.parameters}
        return {**given, "parameters": kept}

    listed = [interventions] if isinstance(interventions, Mapping) else interventions
    return list(map(settable, listed))
