"""A model that does by itself what it did on a space that remembered a finer one.

There its formulas took means of attributes and scaled counts, and contact had a weight. A space
that is read from a file remembers nothing, so all this goes into the formulas.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.errors import EpispaceError, located
from epispace.model.durations import FORMS, Drawn
from epispace.model.formulas.expression import Attribute, Expression, Steps
from epispace.model.formulas.grammar import split_outside_brackets
from epispace.model.formulas.operations import Op
from epispace.model.spec import Binding, ModelSpec
from epispace.model.surroundings import SHARE
from epispace.model.transitions import Transition
from epispace.running.writing.fields import field_formula
from epispace.running.writing.formulas import spelt
from epispace.running.writing.toml import spell_number
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.axes import NAMES
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.continuum import Continuum, Domain
from epispace.spaces.structure import Structure

_LONGEST_FIELD = 9000  # characters, so that the formula around it has room too


class Alone(NamedTuple):
    model: ModelSpec
    group_columns: dict[str, Floats]  # the attributes that its formulas need, and the groups lack
    notes: list[str]


def standing_alone(scenario: ScenarioSpec) -> Alone:
    structure, model = scenario.structure, scenario.model
    if structure.finer is None or structure.family in ("contacts", "network"):
        return Alone(model, {}, [])
    model = model.settled()
    speller = _Speller(scenario, model)
    weight = _weight_of_contact(scenario)
    transitions = [
        speller.line(given, adapted, weight if adapted.catalyst else 1)
        for given, adapted in zip(model.resolved, model.tables.transitions, strict=True)
        if not given.branch
    ]
    arguments: dict[str, Any] = {**model.arguments(), "transitions": transitions}
    arguments |= speller.diffusion()
    if model.incidence == "saturating":  # only patches have it
        arguments["incidence"] = "frequency"

    def made(**more: Any) -> ModelSpec:
        return ModelSpec(
            **arguments | more,
            parameters=model.given_parameters,
            inputs=model.inputs,
            binding=Binding(model.binding.start),
            drops_unused=True,
        )

    alone = made()
    if alone.known_infected != model.known_infected:
        alone = made(infected=model.known_infected)
    notes = []
    if weight != 1 and any(each.catalyst for each in model.resolved):
        notes.append(f"Contact rates are multiplied by {weight:.4g}, to keep the mean contacts.")
    if speller.has_adapted:
        notes.append("Formulas take the finer space's attributes and counts as this one has them.")
    return Alone(alone, speller.columns, notes)


def _weight_of_contact(scenario: ScenarioSpec) -> float:
    """What the written space lacks. Frequency incidence cancels it, unless nobody meets."""
    geometry = scenario.structure.geometry
    if not (
        isinstance(geometry, Domain) or (isinstance(geometry, Mixing) and not geometry.excluded)
    ):
        return 1.0
    return float(geometry.weight if scenario.model.incidence == "density" else geometry.weight > 0)


class _Speller:
    def __init__(self, scenario: ScenarioSpec, model: ModelSpec) -> None:
        self._space = scenario.space
        self._model = model
        self.columns: dict[str, Floats] = {}
        self.has_adapted = False

    def line(self, given: Transition, adapted: Transition, weight: float) -> str:
        """As the user wrote it, but for the formulas that have changed."""
        before, arrow, after = given.text.replace("→", "->").partition("->")
        right, *rest = split_outside_brackets(after, ":")
        rate = ":".join(rest)
        adapted = replace(adapted, rate=_without_idle_steps(adapted.rate, given.rate))
        if not self._differ(adapted.formulas, given.formulas) and weight == 1:
            return given.text
        taken = {*self._model.parameters, *self._model.inputs, *given.compartments}
        with located(given.place):
            if self._differ(adapted.shares, given.shares):
                *branches, last = split_outside_brackets(right, "|")
                shares = (self._spelt(each, taken) for each in adapted.shares)
                sides = (each.partition("(")[0] for each in branches)
                right = "".join(f"{a}({b}) |" for a, b in zip(sides, shares, strict=True)) + last
            if (drawn := adapted.duration) and given.duration:
                if self._differ(drawn.arguments, given.duration.arguments):
                    rate = f" after {self._distribution(drawn, taken)}"
            elif self._differ([adapted.rate], [given.rate]):
                rate = f" {self._spelt(adapted.rate, taken)}"
        if weight != 1:
            factor = rate.strip() if re.fullmatch(r"\s*[\w.]+", rate) else f"({rate.strip()})"
            rate = f" {factor} * {spell_number(weight)}"
        return f"{before}{arrow}{right}:{rate}"

    def diffusion(self) -> dict[str, Any]:
        """Groups have no map, and their own movement in the place of it."""
        given = self._model.movement
        if "diffusion" not in given.given or Structure(self._space).family == "groups":
            return {}
        found = dict(given.given["diffusion"])
        for name in found:
            place = f"diffusion of {name}"
            adapted = self._model.tables.movement.formulas[place]
            if self._differ([adapted], [given.formulas[place]]):
                with located(f"the {place}"):
                    found[name] = self._spelt(adapted, {*self._model.parameters})
        return {"diffusion": found}

    def _differ(self, adapted: Sequence[Expression], given: Sequence[Expression]) -> bool:
        """An attribute that is left is that of a finer space, even where it has the same name."""
        named = (name for each in adapted for name in each.variables)
        return adapted != given or any(isinstance(name, Attribute) for name in named)

    def _distribution(self, drawn: Drawn, taken: set[str]) -> str:
        family, names = FORMS[drawn.form]
        values = [self._spelt(each, taken) for each in drawn.arguments]
        named = [f"{name}={value}" for name, value in zip(names, values, strict=True)]
        return f"{family}({', '.join(values if family == 'fixed' else named)})"

    def _spelt(self, formula: Expression, taken: set[str]) -> str:
        self.has_adapted = True
        return spelt(formula, self._attribute, taken)

    def _attribute(self, attribute: Attribute) -> tuple[str, Floats]:
        model = self._model
        if attribute in model.tables.derived:
            values = model.tables.derived[attribute]
            return self._column(values, "share" if attribute == SHARE else "mean"), values
        assert model.binding.surroundings is not None and isinstance(self._space, Continuum)
        values = model.binding.surroundings.attributes[attribute]
        return _of_patch(attribute.column, values, self._space), values

    def _column(self, values: Floats, stem: str) -> str:
        """The name of a column of the groups that has these values; a new one if need be."""
        model, table = self._model, Structure(self._space).attributes
        assert table is not None
        named = [table.get_column(each.column, default=None) for each in model.attributes]
        known = {c.name: c.to_numpy() for c in named if c is not None and c.dtype.is_numeric()}
        for name, column in (known | self.columns).items():
            if name != "place" and np.allclose(column, values, rtol=1e-12, atol=0):
                return name
        taken = {*table.columns, *self.columns, *model.parameters, *model.inputs}
        taken |= {*model.compartments}
        name = next(n for k in range(1, len(taken) + 2) if (n := f"{stem}_{k}") not in taken)
        self.columns[name] = values
        return name


def _without_idle_steps(adapted: Expression, given: Expression) -> Expression:
    """The rate of an arrival is divided by 1, and shared among groups, as it will be again."""
    by_one: Steps = (1.0, Op.DIVIDE)
    if adapted.steps in ((*given.steps, *by_one), (*given.steps, *by_one, SHARE, Op.MULTIPLY)):
        return given
    return adapted


def _of_patch(name: str, values: Floats, space: Continuum) -> str:
    """An attribute of the patch that each cell of the continuum came from."""
    if name in NAMES and (levels := np.unique(values)).size > 1:
        step = spell_number(space.length[NAMES.index(name)] / len(levels))
        return f"floor({name})" if step == "1" else f"(floor({name} / {step}) * {step})"
    if (formula := field_formula(space, values, _LONGEST_FIELD)) is None:
        raise EpispaceError(
            f"it names each patch's {name}, which differs among too many patches for a formula of "
            "the continuum. Run this level with `compare`."
        )
    return formula
