"""Model, space, start and options as one value."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field

from epispace.errors import EpispaceError, listing, located, one_of
from epispace.model.spec import Model
from epispace.model.units import unit_name
from epispace.scenario.initial import Initial, describe_initial, with_implied_density
from epispace.scenario.interventions import (
    Intervention,
    Interventions,
    read_interventions,
    read_strategies,
    with_moves,
)
from epispace.scenario.options import Options
from epispace.scenario.schema import Section, check_call, check_keys, checked
from epispace.scenario.sections import (
    SECTIONS,
    Sections,
    changed,
    read_sections,
    with_paths_from,
)
from epispace.spaces.individuals.contacts import Contacts
from epispace.spaces.individuals.gregarious import Gregarious
from epispace.spaces.individuals.lattice import Lattice
from epispace.spaces.individuals.network import Network
from epispace.spaces.individuals.town import Town
from epispace.spaces.individuals.visits import Visits
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.places.patches import Patches
from epispace.spaces.places.well_mixed import WellMixed
from epispace.spaces.space import Space

SPACES: dict[str, type[Space]] = {
    each.kind: each
    for each in (
        Visits,
        Contacts,
        Network,
        Lattice,
        Patches,
        Continuum,
        WellMixed,
        Town,
        Gregarious,
    )
}


class CompareOptions(Section):
    tolerance: float = Field(0.1, gt=0, lt=1, description="a share above 0 and below 1, like 0.1")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Everything that a run needs. `read_scenario` makes one from a file."""

    model: Model
    space: Space
    initial: Initial
    _options: Options
    _compare: CompareOptions = field(default_factory=CompareOptions)  # type: ignore[arg-type]
    _path: Path | None = None
    interventions: Interventions = ()
    strategies: Mapping[str, Interventions] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._intervened  # noqa: B018 - checks them
        read_strategies(self.strategies, self.interventions, self.model)
        object.__setattr__(
            self, "space", with_implied_density(self.space, self.initial, self.model)
        )

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with keys changed, named as in the file: ``{"beta": 2, "run.runs": 50}``."""
        before = self._sections()
        with located(self._place):
            after = changed(before, changes)
            space = self.space if after["space"] is before["space"] else None
            return _build(after, self._path, space)

    @cached_property
    def _intervened(self) -> tuple[list[Intervention], Model]:
        """The interventions, and the model with a transition for each move."""
        found = read_interventions(self.interventions, self.model)
        return found, with_moves(self.model, found)

    @property
    def _place(self) -> str | None:
        return str(self._path) if self._path else None

    def _with_options(self, **options: Any) -> "Scenario":
        given = {**self._options.model_dump(exclude_unset=True), **options}
        return replace(self, _options=checked(Options, "[run]", given))

    def _sections(self) -> Sections:
        given = {key: value for key, value in self.space._given.items() if value is not None}
        space = with_paths_from(Path(), given)
        return {
            "model": self.model._arguments(),
            "parameters": dict(self.model.parameters),
            "space": {"kind": self.space.kind, **space},
            "initial": self.initial,
            "run": self._options.model_dump(exclude_unset=True, exclude_none=True),
            "compare": self._compare.model_dump(exclude_unset=True),
            "interventions": self.interventions,
            "strategies": self.strategies,
        }

    def _described(self) -> Sections:
        """The sections in plain values, less what cannot change a result."""
        sections = self._sections()
        sections["space"] = self.space._arguments()
        sections["initial"] = describe_initial(self.initial)
        sections["run"].pop("threads", None)
        return {name: table for name, table in sections.items() if table}


def read_scenario(
    path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario file. ``changes`` override its keys: ``{"beta": 2, "run.runs": 50}``."""
    with located(str(path)):
        return _build(read_sections(Path(path), changes or {}), Path(path))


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
        sections = read_sections(Path(scenario), changes or {})
        check_keys("the scenario", sections, SECTIONS)
        if not isinstance(sections.get("space"), Mapping):
            raise EpispaceError("the section [space] is missing. Add it.")
        model = sections.get("model")
        unit = model.get("time_unit", "day") if isinstance(model, Mapping) else "day"
        space = _build_space(sections["space"], Path(scenario).parent)
        return space._in_time_unit(unit_name("time_unit", unit))


def as_scenario(
    model: "Model | Scenario | str | os.PathLike[str]",
    space: Space | None,
    given: Mapping[str, Any],
) -> Scenario:
    """The arguments of a public function as a scenario. Those that are None were not given."""
    options = {key: value for key, value in given.items() if value is not None}
    check_keys(
        "the call", options, ["initial", *Options.model_fields, "interventions", "strategies"]
    )
    plans = {key: options.pop(key) for key in ("interventions", "strategies") if key in options}
    initial = options.pop("initial", None)
    if initial is not None and not isinstance(initial, Mapping):
        raise EpispaceError(f'initial is {initial!r}, but it must be a mapping, like {{"I": 1}}.')
    if isinstance(model, str | os.PathLike):
        model = read_scenario(model)
    if isinstance(model, Scenario):
        space, initial = space or model.space, model.initial if initial is None else initial
        base, model = model._with_options(**options), model.model
    elif not isinstance(model, Model):
        raise EpispaceError(
            f"the first argument is a {type(model).__name__}. Give a Model, or a scenario."
        )
    else:
        base = None
    if not isinstance(space, Space):
        kinds = listing((each.__name__ for each in SPACES.values()), "or")
        raise EpispaceError(f"the space is a {type(space).__name__}. Give a {kinds}.")
    if initial is None:
        raise EpispaceError('initial is missing. Say who starts where, like initial={"I": 1}.')
    space = space._in_time_unit(model.time_unit)
    if base is not None:
        return replace(base, space=space, initial=initial, **plans)
    return Scenario(model, space, initial, checked(Options, "[run]", options), **plans)


def _build(sections: Sections, path: Path | None, space: Space | None = None) -> Scenario:
    check_keys("the scenario", sections, SECTIONS)
    for name in ("model", "space", "initial", "run"):
        if not isinstance(sections.get(name), Mapping):
            raise EpispaceError(
                f"the section [{name}] is missing. Add it; `epispace example` shows how."
            )
    check_call("[model]", sections["model"], Model, "parameters")
    model = Model(**sections["model"], parameters=sections.get("parameters"))
    for name in sections["initial"]:
        model._index("[initial]", name)
    options = checked(Options, "[run]", sections["run"])
    compare = checked(CompareOptions, "[compare]", sections.get("compare", {}))
    space = space or _build_space(sections["space"], path.parent if path else Path())
    space = space._in_time_unit(model.time_unit)
    plans = sections.get("interventions", ()), sections.get("strategies", {})
    return Scenario(model, space, sections["initial"], options, compare, path, *plans)


def _build_space(section: Mapping[str, Any], folder: Path) -> Space:
    arguments = with_paths_from(folder, section)
    if "kind" not in arguments:
        raise EpispaceError(f"[space] lacks kind. Give {listing(SPACES, 'or')}.")
    space = SPACES[one_of("[space] kind", arguments.pop("kind"), SPACES)]
    check_call("[space]", arguments, space)
    with located("[space]"):
        return space(**arguments)
