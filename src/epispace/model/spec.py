"""A model as the rest of the product sees it."""

import copy
import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Bools
from epispace._limits import check_limit
from epispace.errors import EpispaceError, listing, located, marked, one_of, suggestion
from epispace.model import hints
from epispace.model.dates import Calendar, as_moment
from epispace.model.formulas.expression import RESERVED, Attribute, Expression, Values
from epispace.model.formulas.grammar import date_as_arithmetic, split_outside_brackets
from epispace.model.formulas.rewriting import plain_factors
from epispace.model.infected import (
    infer_infected,
    likely_infected,
    reservoirs,
    with_implied_contacts,
)
from epispace.model.inputs import read_inputs
from epispace.model.movement import Movement
from epispace.model.names import Names
from epispace.model.parameters import as_numbers, checked_parameters, target_of
from epispace.model.surroundings import Derived, Surroundings
from epispace.model.tables import NOBODY, Tables
from epispace.model.traits import checked_traits
from epispace.model.transitions import Transition, parse_transitions
from epispace.model.uncertain import uncertain_of
from epispace.model.units import unit_name


class Binding(NamedTuple):
    """What a scenario has settled, and passes on to each model that is made from this one."""

    start: dt.datetime | None = None
    surroundings: Surroundings | None = None
    solution: float | None = None  # of the parameter that has a target
    solved: str = ""  # a sentence on how


class ModelSpec:
    """The arguments of a `Model`, checked and parsed. It does not change once it is made."""

    def __init__(
        self,
        transitions: Sequence[str],
        *,
        parameters: Mapping[str, Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
        incidence: str = "frequency",
        infected: Sequence[str] | None = None,
        reservoirs: Sequence[str] | None = None,
        time_unit: str = "day",
        diffusion: Mapping[str, float | str] | None = None,
        forces: Sequence[Mapping[str, Any]] | None = None,
        susceptibility: str | None = None,
        infectiousness: str | None = None,
        binding: Binding = Binding(),  # noqa: B008 - it cannot change
        drops_unused: bool = False,
    ) -> None:
        if not isinstance(transitions, list | tuple) or not transitions:
            raise EpispaceError(
                '`transitions` must be a list with at least one line, such as ["I -> R : gamma"].'
            )
        self._parsed = tuple(each for text in transitions for each in parse_transitions(text))
        self.compartments = tuple(
            dict.fromkeys(name for each in self._parsed for name in each.compartments)
        )
        check_limit(
            "compartments", len(self.compartments), "the model has {} compartments", "Merge some"
        )
        self.incidence = one_of("incidence", incidence, ("frequency", "density", "saturating"))
        self.time_unit = unit_name("time_unit", time_unit)
        self._movement = Movement(diffusion, forces, self.index)
        self.flows = hints.distinct_names(self._parsed)
        self.traits, self._drawn = checked_traits(susceptibility, infectiousness)
        self.declared_reservoirs = self._listed("reservoirs", reservoirs) or ()
        self.given_parameters = checked_parameters({} if parameters is None else parameters)
        self.inputs = read_inputs(inputs)
        if drops_unused:
            self._drop_unused()
        self.target = target_of(self.given_parameters)
        self.uncertain = uncertain_of(self.given_parameters)
        self._bind(binding)
        self._check_names()
        self.infected_given = infected is not None
        # None if that is ambiguous.
        self.known_infected = (
            self._listed("infected", infected) if self.infected_given else self._inferred()
        )
        self._check()

    @property
    def transitions(self) -> tuple[str, ...]:
        return tuple(each.text for each in self._parsed if not each.branch)

    @property
    def parameters(self) -> Mapping[str, float]:
        """As numbers."""
        return MappingProxyType(self._parameters)

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that count as infected. Asks for them if they cannot be inferred."""
        if self.known_infected is None:
            cure = "Name them in the model, as the list `infected`"
            if setting := hints.infected_setting(self.as_contacts, self.compartments):
                cure = f"Name them in the model, like {setting}"
            raise EpispaceError(
                f"the transitions do not show which of {listing(self.compartments)} count as "
                f"infected. {cure}. Each entry into them from outside counts as a case."
            )
        return self.known_infected

    @cached_property
    def as_contacts(self) -> list[Transition]:
        """The transitions, with a catalyst for each infection that is written as a formula."""
        if not any(each.rate.variables for each in self.resolved):
            return list(self.resolved)
        return with_implied_contacts(self.resolved, self._parameters, self.declared_reservoirs)

    @cached_property
    def reservoirs(self) -> tuple[str, ...]:
        """Those that are declared, and those that hold what hosts shed, and no hosts."""
        found = {*reservoirs(self.as_contacts), *self.declared_reservoirs}
        return tuple(name for name in self.compartments if name in found)

    @property
    def attributes(self) -> dict[Attribute, str]:
        """Those that the formulas name, each with the place where one does."""
        return {
            each: place
            for place, formula in self.formulas()
            for each in formula.variables
            if isinstance(each, Attribute)
        }

    def formulas(self) -> Iterator[tuple[str, Expression]]:
        """Each with its place, and with what its names mean."""
        yield from ((each.place, formula) for each in self.resolved for formula in each.formulas)
        yield from ((f"the {place}", each) for place, each in self.movement.formulas.items())
        yield from ((f"`{key}`", f) for key, each in self.drawn.items() for f in each.arguments)

    def capped_factors(self) -> Iterator[tuple[Transition, str]]:
        """The lines that may be total rates with a cap, each with its source."""
        for each in self._parsed:
            is_factor = each.source in plain_factors(each.rate, up_to_a_cap=True)
            if each.source and is_factor and each.source not in (*self._parameters, *RESERVED):
                yield from [] if each.branch else [(each, each.source)]

    def with_parameters(self, **values: Any) -> "ModelSpec":
        parameters = {**self.given_parameters, **values}
        return ModelSpec(
            **self.arguments(), parameters=parameters, inputs=self.inputs, binding=self.binding
        )

    def with_numbers(self, values: Mapping[str, float]) -> "ModelSpec":
        """`with_parameters` without parsing, where no formula has variables and none is solved."""
        tables = self.tables.with_parameters(values)
        tables.check()
        changed = copy.copy(self)
        given = {**self.given_parameters, **values}
        vars(changed).update(tables=tables, _parameters=tables.parameters, given_parameters=given)
        return changed

    def with_arguments(self, **arguments: Any) -> "ModelSpec":
        """The same model with other arguments. Parameters that are then unused are dropped."""
        given = {**self.arguments(), "parameters": self.given_parameters, **arguments}
        return ModelSpec(**given, inputs=self.inputs, binding=self.binding, drops_unused=True)

    def bound(self, binding: Binding) -> "ModelSpec":
        return copy.copy(self)._rebound(binding)  # noqa: SLF001 - one of its own kind

    def _rebound(self, binding: Binding) -> "ModelSpec":
        for stale in ("tables", "as_contacts"):
            vars(self).pop(stale, None)
        self._bind(binding)
        self._check()
        return self

    def settled(self) -> "ModelSpec":
        """With the value that was solved for as a plain number, so that it stays as it is."""
        if self.target is None:
            return self
        return self.with_parameters(**{self.target.name: self._parameters[self.target.name]})

    def scaled(self, factor: float, which: Bools) -> "ModelSpec":
        """The same model with the rates of some transitions multiplied, and of their branches."""
        chosen = {each.text for each, is_so in zip(self._parsed, which, strict=True) if is_so}
        lines = []
        for each in (each for each in self._parsed if not each.branch):
            before = ":".join(split_outside_brackets(each.text, ":")[:-1])
            is_scaled = each.text in chosen and not each.duration
            lines.append(
                f"{before}: ({each.rate.text}) * {float(factor)!r}" if is_scaled else each.text
            )
        return self.with_arguments(transitions=lines)

    def arguments(self) -> dict[str, Any]:
        """The [model] section of a scenario."""
        return {
            "transitions": list(self.transitions),
            "incidence": self.incidence,
            **({"infected": list(self.infected)} if self.infected_given else {}),
            **({"reservoirs": list(self.declared_reservoirs)} if self.declared_reservoirs else {}),
            "time_unit": self.time_unit,
            **self.movement.given,
            **self.traits,
        }

    def index(self, place: str, name: Any) -> int:
        """The number of the compartment that ``place`` names."""
        if name not in self.compartments:
            raise EpispaceError(
                f'{marked(place)} names "{name}", but the compartments are '
                f"{', '.join(self.compartments)}."
                + hints.compartment_suggestion(name, self.compartments)
            )
        return self.compartments.index(name)

    @cached_property
    def tables(self) -> Tables:
        number = {None: NOBODY} | {name: k for k, name in enumerate(self.compartments)}
        roles: dict[str, Any] = {
            role: np.array([number[getattr(each, role)] for each in self._parsed])
            for role in ("source", "target", "catalyst", "parent")
        }
        around = self.binding.surroundings or Surroundings()
        transitions, movement = self.resolved, self.movement
        if around.migrates or not around.has_map:
            people = [name for name in self.compartments if name not in self.declared_reservoirs]
            movement = movement.as_migration(people * around.migrates, self.index)
        derived: Derived = {}
        samples: list[Values] = [{}]
        if any(each.variables for _, each in self.formulas()):
            values = self._parameters
            transitions = tuple(around.of_transition(t, values, derived) for t in transitions)
            movement = movement.mapped(lambda formula: around.adapted(formula, values, derived))
            formulas = [*(f for t in transitions for f in t.formulas), *movement.formulas.values()]
            variables = list(dict.fromkeys(v for each in formulas for v in each.variables))
            known = replace(around, attributes={**around.attributes, **derived})
            samples = known.samples(variables, self.compartments)
        return Tables(
            **roles,
            names=self.compartments,
            owner=np.arange(len(self.compartments)),
            infected=np.array([name in (self.known_infected or ()) for name in self.compartments]),
            people=np.array([name not in self.declared_reservoirs for name in self.compartments]),
            per_contact=self.incidence != "density",
            saturating=self.incidence == "saturating",
            movement=movement,
            transitions=transitions,
            parameters=self._parameters,
            drawn_traits=self.drawn,
            samples=tuple(samples),
            groups=around.groups,
            derived=derived,
        )

    def _written(self) -> list[Expression]:
        formulas = [formula for each in self._parsed for formula in each.formulas]
        formulas += [formula for each in self._drawn.values() for formula in each.arguments]
        return [*formulas, *self._movement.formulas.values()]

    def _drop_unused(self) -> None:
        used = {name for formula in self._written() for name in formula.names}
        self.given_parameters = {k: v for k, v in self.given_parameters.items() if k in used}
        self.inputs = {name: each for name, each in self.inputs.items() if name in used}

    def _bind(self, binding: Binding) -> None:
        self.binding = binding
        self.calendar = calendar = Calendar(self.time_unit, binding.start)
        # Outside a scenario, dates count from any one of them, and so give no values to check.
        self._awaits_start = False
        if binding.surroundings is None and binding.start is None and (date := self._any_date()):
            calendar = Calendar(self.time_unit, date)
            self._awaits_start = True
        given = self.given_parameters, self.uncertain
        self._parameters = as_numbers(*given, calendar, binding.solution)
        for formula in self._written() if binding.start else ():
            if cure := date_as_arithmetic(formula.text):
                raise EpispaceError(f'in the formula "{formula.text}", {cure}')
        for each in self.inputs.values():
            each.series(calendar)  # so that a fault in it is not laid at a transition
        names = Names(self._parameters, self.compartments, self.inputs, calendar)
        per_contact = self.incidence != "density"
        self.resolved = tuple(names.of_transition(each, per_contact) for each in self._parsed)
        self.movement = self._movement.mapped(names.resolved)
        self.drawn = {key: each.mapped(names.resolved) for key, each in self._drawn.items()}

    def _any_date(self) -> dt.datetime | None:
        dates = [each.first_date for each in self.inputs.values()]
        dates += [as_moment(v) for v in self.given_parameters.values() if not isinstance(v, float)]
        dates += [s for each in self._written() for s in each.steps if isinstance(s, dt.datetime)]
        return next(filter(None, dates), None)

    def _check(self) -> None:
        if counted := [c for c in self.declared_reservoirs if c in (self.known_infected or ())]:
            raise EpispaceError(
                f"{listing(counted)} is among both the `reservoirs` and the `infected`, but what "
                "is shed is nobody's infection. Take it out of one of them."
            )
        if len(self.declared_reservoirs) == len(self.compartments):
            raise EpispaceError("`reservoirs` lists every compartment. Leave some for people.")
        if not self._awaits_start:
            self.tables.check()

    def _check_names(self) -> None:
        used = {name: None for formula in self._written() for name in formula.names}
        for name in self.inputs:
            if name in (*self.given_parameters, *self.compartments, *RESERVED):
                raise EpispaceError(
                    f'[inputs] has "{name}", which is a parameter, a compartment or built in. '
                    "Rename it."
                )
        unused = [str(name) for name in (*self.given_parameters, *self.inputs) if name not in used]
        for attribute, place in self.attributes.items():
            # One that another formula uses is never suggested: it would run, and be wrong.
            if cure := suggestion(attribute.column, unused):
                raise EpispaceError(
                    f'{place} uses "{attribute.column}", which is not in [parameters].{cure}'
                )
        for name in unused:
            section = "[inputs] has" if name in self.inputs else "[parameters] sets"
            raise EpispaceError(
                f'{section} "{name}", which no rate uses.'
                + (suggestion(name, used.keys() - RESERVED) or " Remove it, or use it in a rate.")
            )
        for key, each in self.drawn.items():
            with located(f"`{key}`"):
                if not all(formula.is_constant for formula in each.arguments):
                    raise EpispaceError("its distribution may name only parameters.")

    def _listed(self, key: str, names: Sequence[str] | None) -> tuple[str, ...] | None:
        if names is None:
            return None
        if not isinstance(names, list | tuple | set):
            example = "I" if key == "infected" else "B"
            raise EpispaceError(f'`{key}` is {names!r}, but it must be a list, like ["{example}"].')
        chosen = {self.index(key, name) for name in names}
        return tuple(self.compartments[k] for k in sorted(chosen))

    def _inferred(self) -> tuple[str, ...] | None:
        transitions = self.as_contacts
        chosen = infer_infected(transitions)
        has_implied = any(each not in self.resolved for each in transitions)
        if self.declared_reservoirs or (has_implied and self.reservoirs):
            chosen = chosen or likely_infected(transitions, self.declared_reservoirs) or chosen
            chosen = chosen and chosen - {*self.declared_reservoirs}
        return None if chosen is None else tuple(c for c in self.compartments if c in chosen)
