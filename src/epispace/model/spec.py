"""A model as the rest of the product sees it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from epispace._arrays import Bools
from epispace._limits import check_limit
from epispace.errors import EpispaceError, is_number, listing, marked, one_of, suggestion
from epispace.model import hints
from epispace.model.expressions import RESERVED, TIME
from epispace.model.infected import infer_infected, reservoirs
from epispace.model.movement import Movement
from epispace.model.tables import NOBODY, Tables
from epispace.model.transitions import Transition, parse_transition
from epispace.model.units import unit_name


class ModelSpec:
    """The arguments of a `Model`, checked and parsed. It does not change once it is made."""

    def __init__(
        self,
        transitions: Sequence[str],
        *,
        parameters: Mapping[str, float] | None = None,
        incidence: str = "frequency",
        infected: Sequence[str] | None = None,
        time_unit: str = "day",
        diffusion: Mapping[str, float | str] | None = None,
        forces: Sequence[Mapping[str, Any]] | None = None,
        susceptibility: str | None = None,
        infectiousness: str | None = None,
    ) -> None:
        if not isinstance(transitions, list | tuple) or not transitions:
            raise EpispaceError(
                '`transitions` must be a list with at least one line, such as ["I -> R : gamma"].'
            )
        self._transitions = tuple(parse_transition(text) for text in transitions)
        self.compartments = tuple(
            dict.fromkeys(name for each in self._transitions for name in each.compartments)
        )
        check_limit(
            "compartments", len(self.compartments), "the model has {} compartments", "Merge some"
        )
        self.incidence = one_of("incidence", incidence, ("frequency", "density", "saturating"))
        self.time_unit = unit_name("time_unit", time_unit)
        self.movement = Movement(diffusion, forces, self.index)
        self.flows = self._flow_names()
        self._parameters = self._checked_parameters({} if parameters is None else parameters)
        self.infected_given = infected is not None
        self.known_infected = self._checked_infected(infected)  # None if that is ambiguous
        self.traits = _checked_traits(susceptibility=susceptibility, infectiousness=infectiousness)
        self.tables.check()

    @property
    def transitions(self) -> tuple[str, ...]:
        return tuple(each.text for each in self._transitions)

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._parameters)

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that count as infected. Asks for them if they cannot be inferred."""
        if self.known_infected is None:
            cure = "Name them in the model, as the list `infected`"
            if setting := hints.infected_setting(self._transitions, self.compartments):
                cure = f"Name them in the model, like {setting}"
            raise EpispaceError(
                f"the transitions do not show which of {listing(self.compartments)} count as "
                f"infected. {cure}. Each entry into them from outside counts as a case."
            )
        return self.known_infected

    @cached_property
    def reservoirs(self) -> tuple[str, ...]:
        """The compartments that hold what hosts shed, and no hosts."""
        found = reservoirs(self._transitions)
        return tuple(name for name in self.compartments if name in found)

    def with_parameters(self, **values: float) -> "ModelSpec":
        return ModelSpec(**self.arguments(), parameters={**self._parameters, **values})

    def with_arguments(self, **arguments: Any) -> "ModelSpec":
        """The same model with other arguments. Parameters that are then unused are dropped."""
        given = {**self.arguments(), **arguments}
        movement = Movement(given.get("diffusion"), given.get("forces"), self.index)
        formulas = [f for each in self._transitions for f in each.formulas]
        used = {name for f in (*formulas, *movement.formulas.values()) for name in f.names}
        return ModelSpec(
            **given, parameters={k: v for k, v in self._parameters.items() if k in used}
        )

    def scaled(self, factor: float, which: Bools) -> "ModelSpec":
        """The same model with the rates of some transitions multiplied."""
        lines = [
            f"{each.text.rpartition(':')[0]}: ({each.rate.text}) * {float(factor)!r}"
            if is_scaled and not each.duration
            else each.text
            for each, is_scaled in zip(self._transitions, which, strict=True)
        ]
        return self.with_arguments(transitions=lines)

    def arguments(self) -> dict[str, Any]:
        """The [model] section of a scenario."""
        return {
            "transitions": list(self.transitions),
            "incidence": self.incidence,
            **({"infected": list(self.infected)} if self.infected_given else {}),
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
            role: np.array([number[getattr(each, role)] for each in self._transitions])
            for role in ("source", "target", "catalyst", "parent")
        }
        return Tables(
            **roles,
            infected=np.array([name in (self.known_infected or ()) for name in self.compartments]),
            per_contact=self.incidence != "density",
            saturating=self.incidence == "saturating",
            movement=self.movement,
            transitions=self._transitions,
            parameters=self._parameters,
        )

    def _flow_names(self) -> tuple[str, ...]:
        names: dict[str, Transition] = {}
        for each in self._transitions:
            if each.name in names:
                raise EpispaceError(
                    f'two transitions are called "{each.name}". '
                    + hints.same_name(names[each.name], each)
                )
            names[each.name] = each
        return tuple(names)

    def _checked_parameters(self, parameters: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(parameters, Mapping):
            raise EpispaceError('`parameters` must map names to numbers, like {"beta": 0.5}.')
        formulas = [(f'transition "{t.text}"', f) for t in self._transitions for f in t.formulas]
        formulas += [(f"the {place}", each) for place, each in self.movement.formulas.items()]
        used = {name: place for place, each in formulas for name in each.names}
        used.pop(TIME, None)
        for name, place in used.items():
            if name not in parameters:
                cure = self._cure_for_missing(name, [str(p) for p in parameters if p not in used])
                raise EpispaceError(f'{place} uses "{name}", which is not in [parameters].{cure}')
        for name, value in parameters.items():
            if name in RESERVED:
                raise EpispaceError(f'[parameters] sets "{name}", which is built in. Rename it.')
            if name not in used:
                raise EpispaceError(
                    f'[parameters] sets "{name}", which no rate uses.'
                    + (suggestion(name, used) or " Remove it, or use it in a rate.")
                )
            if not is_number(value):
                raise EpispaceError(
                    f"[parameters] {name} is {value!r}, but it must be a finite number. "
                    "Arithmetic belongs in the rate."
                )
        return {name: float(value) for name, value in parameters.items()}

    def _cure_for_missing(self, name: str, unused: list[str]) -> str:
        """A parameter that another rate uses is never suggested: it would run, and be wrong."""
        users = [t for t in self._transitions if any(name in f.names for f in t.formulas)]
        per_contact = self.incidence != "density"
        if name in self.compartments and users:
            return hints.size_in_rate(name, users[-1], per_contact)
        if name in ("N", "n") and per_contact and any(each.catalyst for each in users):
            return hints.population_in_rate(name)
        return suggestion(name, unused) or " Give it a value there."

    def _checked_infected(self, infected: Sequence[str] | None) -> tuple[str, ...] | None:
        if infected is None:
            chosen = infer_infected(self._transitions)
        elif isinstance(infected, list | tuple | set):
            chosen = {self.compartments[self.index("infected", name)] for name in infected}
        else:
            raise EpispaceError(f'`infected` is {infected!r}, but it must be a list, like ["I"].')
        return None if chosen is None else tuple(c for c in self.compartments if c in chosen)


def _checked_traits(**columns: Any) -> dict[str, str]:
    for key, column in columns.items():
        if not isinstance(column, str | None):
            raise EpispaceError(
                f"`{key}` is {column!r}, but it must name a column of the people table. A factor "
                "for everybody belongs in the rate."
            )
    return {key: column for key, column in columns.items() if column is not None}
