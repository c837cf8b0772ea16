"""The scenario that users hold, and the way from a public function's arguments to its spec."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError, listing, located
from epispace.model.model import Model, model_of, model_spec
from epispace.model.units import unit_name
from epispace.scenario.earlier import as_initial
from epispace.scenario.initial import Initial
from epispace.scenario.interventions import Interventions
from epispace.scenario.options import Options
from epispace.scenario.schema import check_keys, checked
from epispace.scenario.sections import SECTIONS, read_sections
from epispace.scenario.spec import SPACES, ScenarioSpec, build_scenario, build_space
from epispace.spaces.space import Space
from epispace.spaces.structure import in_time_unit

_SHARED = ("space", "initial", "interventions", "strategies")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Everything that a run needs. `read_scenario` makes one from a file."""

    model: Model
    space: Space
    initial: Initial
    _spec: ScenarioSpec = field(repr=False)
    interventions: Interventions = ()
    strategies: Mapping[str, Interventions] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """`dataclasses.replace` may have changed a field, and the spec follows."""
        given = {name: getattr(self, name) for name in _SHARED}
        given["model"] = model_spec(self.model)
        if any(value is not getattr(self._spec, name) for name, value in given.items()):
            object.__setattr__(self, "_spec", replace(self._spec, **given))
            object.__setattr__(self, "space", self._spec.space)

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with keys changed, named as in the file: ``{"beta": 2, "run.runs": 50}``."""
        return scenario_of(self._spec.replace(changes))


def scenario_spec(scenario: Scenario) -> ScenarioSpec:
    return scenario._spec


def scenario_of(spec: ScenarioSpec) -> Scenario:
    shared = {name: getattr(spec, name) for name in _SHARED}
    return Scenario(model=model_of(spec.model), _spec=spec, **shared)


def read_scenario(
    path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario file. ``changes`` override its keys: ``{"beta": 2, "run.runs": 50}``."""
    with located(str(path)):
        sections, said = read_sections(Path(path), changes or {})
        return scenario_of(build_scenario(sections, Path(path), read=said, keys=changes or ()))


def read_space(
    scenario: Scenario | str | os.PathLike[str], changes: Mapping[str, Any] | None = None
) -> Space:
    """The space of a scenario, whose file need hold nothing else."""
    if isinstance(scenario, Scenario):
        return scenario.space
    if not isinstance(scenario, str | os.PathLike):
        raise EpispaceError(
            f"the space is a {type(scenario).__name__}. Give a space or a scenario."
        )
    with located(str(scenario)):
        sections, _ = read_sections(Path(scenario), changes or {})
        check_keys("the scenario", sections, SECTIONS)
        if not isinstance(sections.get("space"), Mapping):
            raise EpispaceError("the section [space] is missing. Add it.")
        model = sections.get("model")
        unit = model.get("time_unit", "day") if isinstance(model, Mapping) else "day"
        space = build_space(sections["space"], Path(scenario).parent)
        return in_time_unit(space, unit_name("time_unit", unit))


def as_scenario(
    model: Model | Scenario | str | os.PathLike[str], space: Space | None, given: Mapping[str, Any]
) -> ScenarioSpec:
    """The arguments of a public function as a scenario. Those that are None were not given."""
    options = {key: value for key, value in given.items() if value is not None}
    check_keys(
        "the call", options, ["initial", *Options.model_fields, "interventions", "strategies"]
    )
    plans = {key: options.pop(key) for key in ("interventions", "strategies") if key in options}
    initial = as_initial(options.pop("initial", None))
    if initial is not None and not isinstance(initial, Mapping):
        raise EpispaceError(
            f'`initial` is {initial!r}, but it must be a mapping, like {{"I": 1}}, or a result.'
        )
    if isinstance(model, str | os.PathLike):
        model = read_scenario(model)
    if isinstance(model, Scenario):
        base = scenario_spec(model)
        run = checked(Options, "[run]", base.options.model_dump(exclude_unset=True) | options)
        space = _checked_space(space or base.space, base.model.time_unit)
        initial = base.initial if initial is None else initial
        return replace(base, space=space, initial=initial, options=run, **plans)
    if not isinstance(model, Model):
        raise EpispaceError(
            f"the first argument is a {type(model).__name__}. Give a Model, or a scenario."
        )
    space = _checked_space(space, model.time_unit)
    if initial is None:
        raise EpispaceError('`initial` is missing. Say who starts where, like `initial={"I": 1}`.')
    run = checked(Options, "[run]", options)
    return ScenarioSpec(model_spec(model), space, initial, run, **plans)


def _checked_space(space: object, time_unit: str) -> Space:
    if not isinstance(space, Space):
        kinds = listing((each.__name__ for each in SPACES.values()), "or")
        raise EpispaceError(f"the space is a {type(space).__name__}. Give a {kinds}.")
    return in_time_unit(space, time_unit)
