"""A scenario as the rest of the product sees it, and how one is built from its sections."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from epispace.errors import EpispaceError, listing, located, one_of
from epispace.model.dates import as_moment, spell_moment
from epispace.model.posteriors import posteriors_from
from epispace.model.spec import Binding, ModelSpec
from epispace.model.tables import Tables
from epispace.readers.table import NO_REMARKS, Remarks
from epispace.scenario.earlier import GoingOn, as_initial
from epispace.scenario.initial import Initial, describe_initial, with_implied_density
from epispace.scenario.intervention_keys import Intervention
from epispace.scenario.interventions import (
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
    inputs_from,
    with_paths_from,
)
from epispace.scenario.surroundings import surroundings_of
from epispace.spaces.individuals.contacts import Contacts
from epispace.spaces.individuals.generated.gregarious import Gregarious
from epispace.spaces.individuals.generated.random_network import RandomNetwork
from epispace.spaces.individuals.generated.town import Town
from epispace.spaces.individuals.lattice import Lattice
from epispace.spaces.individuals.network import Network
from epispace.spaces.individuals.visits import Visits
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.places.groups import Groups
from epispace.spaces.places.patches import Patches
from epispace.spaces.places.well_mixed import WellMixed
from epispace.spaces.space import Space
from epispace.spaces.structure import Geometry, Structure, in_time_unit

SPACES: dict[str, type[Space]] = {
    each.kind: each
    for each in (
        Visits,
        Contacts,
        Network,
        Lattice,
        Patches,
        Groups,
        Continuum,
        WellMixed,
        Town,
        Gregarious,
        RandomNetwork,
    )
}

_NOT_IN_MODEL = ("parameters", "inputs", "binding", "drops_unused")


class CompareOptions(Section):
    tolerance: float = Field(0.1, gt=0, lt=1, description="a share above 0 and below 1, like 0.1")
    by: str | list[str] | None = Field(None, description="an attribute, or a list of them")
    bands: list[float] | None = Field(None, description="the lowest of each, like [0, 18, 65]")
    match: Literal["cases", "size", "growth", "r0"] | None = Field(
        None, description='"cases", "size", "growth" or "r0"'
    )
    free: str | dict[str, list[float]] | None = Field(
        None, description='one parameter, like "beta"; or with its bounds, like {beta = [0.1, 5]}'
    )
    budget: int | None = Field(None, ge=1, le=2**40, description="a whole number, 1 or more")


@dataclass(frozen=True, eq=False)
class ScenarioSpec:
    """Model, space, start, options and interventions, checked against each other."""

    model: ModelSpec
    space: Space
    initial: Initial
    options: Options
    compare: CompareOptions = field(default_factory=CompareOptions)  # type: ignore[arg-type]
    path: Path | None = None
    interventions: Interventions = ()
    strategies: Mapping[str, Interventions] = field(default_factory=dict)
    read: Remarks = NO_REMARKS  # of the file itself
    changed: frozenset[str] = frozenset()  # the keys that were set from outside the file

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        settle("initial", as_initial(self.initial))
        if isinstance(self.initial, GoingOn):
            settle("options", _going_on(self.options, self.initial))
        settle("model", _dated(self.model, self.options))
        settle("space", with_implied_density(self.space, self.initial, self.model))
        settle("model", _placed(self.model, self.space))
        if self.model.target:
            from epispace.scenario.solving.solve import solved

            settle("model", solved(self.model, self.space, self.initial))
        self.model_with_moves  # noqa: B018 - checks the interventions
        read_strategies(self.strategies, self.interventions, self.model)

    @property
    def begins(self) -> float:
        """The time at which the runs do."""
        return self.initial.time if isinstance(self.initial, GoingOn) else 0.0

    @property
    def until(self) -> float:
        return self.options.end(self.model.time_unit)

    def replace(self, changes: Mapping[str, Any]) -> "ScenarioSpec":
        before = self.sections()
        if self.path and self.path.parent != Path():  # its paths have been joined to that folder
            before["space"] = with_paths_from(Path.cwd(), before["space"])
        with located(self.place):
            after = changed(before, changes)
            space = self.space if after["space"] is before["space"] else None
            return build_scenario(after, self.path, space, self.read, {*self.changed, *changes})

    @cached_property
    def checked_interventions(self) -> list[Intervention]:
        return read_interventions(self.interventions, self.model)

    @property
    def has_services(self) -> bool:
        """Whether there are tests or traces, though they may do nothing."""
        return any(each.is_service for each in self.checked_interventions)

    @cached_property
    def model_with_moves(self) -> ModelSpec:
        """With a transition for each intervention that moves people."""
        return with_moves(self.model, self.checked_interventions)

    @cached_property
    def regimes(self) -> list[Tables]:
        """The model as it is given, and under each intervention that sets parameters."""
        tables = self.model_with_moves.tables
        changes = [each.parameters for each in self.checked_interventions if each.parameters]
        return [tables, *map(tables.with_parameters, changes)]

    @property
    def structure(self) -> Structure[Geometry]:
        return Structure(self.space)

    @property
    def place(self) -> str | None:
        """What an error message begins with."""
        return str(self.path) if self.path else None

    def with_options(self, **options: Any) -> "ScenarioSpec":
        given = {**self.options.model_dump(exclude_unset=True), **options}
        return replace(self, options=checked(Options, "[run]", given))

    def sections(self) -> Sections:
        given = {key: value for key, value in self.structure.given.items() if value is not None}
        return {
            "model": self.model.arguments(),
            "parameters": dict(self.model.given_parameters),
            "inputs": dict(self.model.inputs),
            "space": with_paths_from(Path(), {"kind": self.space.kind, **given}),
            "initial": self.initial,
            "run": self.options.model_dump(exclude_unset=True, exclude_none=True),
            "compare": self.compare.model_dump(exclude_unset=True),
            "interventions": self.interventions,
            "strategies": self.strategies,
        }

    def described(self) -> Sections:
        """The sections in plain values, less what cannot change a result."""
        sections = self.sections()
        sections["space"] = self.structure.arguments()
        sections["inputs"] = {name: each.described() for name, each in self.model.inputs.items()}
        sections["initial"] = describe_initial(self.initial)
        sections["run"].pop("threads", None)
        return {name: _dates_as_text(table) for name, table in sections.items() if table}


def _dates_as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _dates_as_text(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_dates_as_text, value))
    moment = as_moment(value) if isinstance(value, dt.date | np.datetime64) else None
    return spell_moment(moment) if moment else value


def _going_on(options: Options, earlier: GoingOn) -> Options:
    """The runs and the calendar are the earlier result's, unless they are given."""
    start = earlier.result.attrs.get("start")
    if start and options.start and options.first_date != as_moment(start):
        raise EpispaceError(
            f"[run] start is {options.start}, but time 0 of the earlier result is {start}, and "
            "the clock runs on. Leave it out."
        )
    is_ensemble = earlier.runs > 1 and "runs" not in options.model_fields_set
    taken = ({"runs": earlier.runs} if is_ensemble else {}) | ({"start": start} if start else {})
    return checked(Options, "[run]", options.model_dump(exclude_unset=True) | taken)


def _dated(model: ModelSpec, options: Options) -> ModelSpec:
    if (start := options.first_date) == model.binding.start:
        return model
    return model.bound(Binding(start))


def _placed(model: ModelSpec, space: Space) -> ModelSpec:
    around = model.binding.surroundings
    if around is not None and around.space is space:
        return model
    if isinstance(space, Continuum):
        for name in Structure(space).given["boundary"] or ():
            model.index("[space] boundary", name)
    return model.bound(model.binding._replace(surroundings=surroundings_of(model, space)))


def build_scenario(
    sections: Sections,
    path: Path | None,
    space: Space | None = None,
    read: Remarks = NO_REMARKS,
    keys: Iterable[str] = (),
) -> ScenarioSpec:
    """``keys`` are those that were changed after the file was read."""
    check_keys("the scenario", sections, SECTIONS)
    folder = path.parent if path else Path()
    sections = {**sections, "initial": as_initial(sections.get("initial"), folder)}
    for name in ("model", "space", "initial", "run"):
        if not isinstance(sections.get(name), Mapping):
            raise EpispaceError(
                f"the section [{name}] is missing. Add it; `epispace example` shows how."
            )
    check_call("[model]", sections["model"], ModelSpec, *_NOT_IN_MODEL)
    inputs = inputs_from(folder, sections.get("inputs"))
    parameters = posteriors_from(folder, sections.get("parameters"))
    model = ModelSpec(**sections["model"], parameters=parameters, inputs=inputs)
    for name, value in sections["initial"].items():
        if name in ("initial", "from", "source") and name not in model.compartments:
            raise EpispaceError(
                f"[initial] has `{name}`. To go on from an earlier result, write `initial = "
                f'"{value}"` above the first section, in place of [initial].'
            )
        model.index("[initial]", name)
    options = checked(Options, "[run]", sections["run"])
    compare = checked(CompareOptions, "[compare]", sections.get("compare", {}))
    space = space or build_space(sections["space"], folder)
    space = in_time_unit(space, model.time_unit)
    plans = sections.get("interventions", ()), sections.get("strategies", {})
    return ScenarioSpec(
        model, space, sections["initial"], options, compare, path, *plans, read, frozenset(keys)
    )


def build_space(section: Mapping[str, Any], folder: Path) -> Space:
    arguments = with_paths_from(folder, section)
    if "kind" not in arguments:
        raise EpispaceError(f"[space] lacks `kind`. Give {listing(SPACES, 'or')}.")
    space = SPACES[one_of("[space] kind", arguments.pop("kind"), SPACES)]
    check_call("[space]", arguments, space)
    with located("[space]"):
        return space(**arguments)
