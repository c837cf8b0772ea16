"""Diffusion, and forces by which one compartment attracts or repels another."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.errors import EpispaceError, is_number, listing, located, marked, suggestion
from epispace.model.formulas.expression import Expression
from epispace.model.formulas.grammar import parse_expression

_FORCE_KEYS = ("on", "by", "strength", "range")
_FORCE = '{on = "S", by = "Z", strength = 1, range = 1}'


class Force(NamedTuple):
    """``on`` moves at K ∗ ``by``, with K = strength · (x / |x|) · exp(−|x| / range)."""

    on: int
    by: int
    strength: float
    range: float


class Movement:
    """As it was written: compartments by name, and values that may be expressions."""

    def __init__(self, diffusion: Any, forces: Any, index: Callable[[str, Any], int]) -> None:
        if not isinstance(diffusion, Mapping | None):
            raise EpispaceError(
                f"`diffusion` is {diffusion!r}, but it must be a table, like {{S = 0.1}}."
            )
        if not isinstance(forces, list | tuple | None):
            raise EpispaceError(f"`forces` is {forces!r}, but it must be a list, like [{_FORCE}].")
        self.formulas: dict[str, Expression] = {}  # by the place that an error would name
        self._diffusing = {name: index("diffusion", name) for name in diffusion or {}}
        for name, value in (diffusion or {}).items():
            self._add(f"diffusion of {name}", value)
        self._pairs = []
        for number, force in enumerate(forces or (), 1):
            _check_force(f"force {number}", force)
            self._pairs.append(tuple(index(f"force {number}", force[key]) for key in ("on", "by")))
            for key in ("strength", "range"):
                self._add(f"{key} of force {number}", force[key])
        given = {
            "diffusion": dict(diffusion or {}),
            "forces": [dict(each) for each in forces or ()],
        }
        self.given = {key: value for key, value in given.items() if value}

    def mapped(self, change: Callable[[Expression], Expression]) -> "Movement":
        other = copy.copy(self)
        other.formulas = {}
        for place, formula in self.formulas.items():
            with located(f"the {place}"):
                other.formulas[place] = change(formula)
        return other

    def as_migration(self, moving: Sequence[str], index: Callable[[str, Any], int]) -> "Movement":
        """In place of this. Migration is diffusion at 1, along links that carry its rates."""
        return Movement(dict.fromkeys(moving, 1), None, index)

    @property
    def uneven(self) -> dict[str, Expression]:
        """By compartment: the diffusivities that vary in time, in space or with the state."""
        formulas = {name: self.formulas[f"diffusion of {name}"] for name in self._diffusing}
        return {name: formula for name, formula in formulas.items() if not formula.is_constant}

    def diffusivities(self, parameters: Mapping[str, float], compartments: int) -> Floats:
        """With 0 for those that are `uneven`."""
        values = np.zeros(compartments)
        for name, k in self._diffusing.items():
            if name not in self.uneven:
                values[k] = self._value(f"diffusion of {name}", parameters, least=0)
        return values

    def diffusion_formulas(self, compartments: int) -> list[Expression]:
        formulas = [parse_expression("0")] * compartments
        for name, k in self._diffusing.items():
            if name not in self.uneven:
                formulas[k] = self.formulas[f"diffusion of {name}"]
        return formulas

    def forces(self, parameters: Mapping[str, float]) -> Sequence[Force]:
        forces = [
            Force(
                on,
                by,
                self._value(f"strength of force {number}", parameters, least=-1e100),
                self._value(f"range of force {number}", parameters, least=1e-100),
            )
            for number, (on, by) in enumerate(self._pairs, 1)
        ]
        return tuple(force for force in forces if force.strength)

    def _add(self, place: str, value: Any) -> None:
        if not (is_number(value) or isinstance(value, str)):
            raise EpispaceError(f"the {place} is {value!r}. Give a number, or a formula as text.")
        with located(f"the {place}"):
            self.formulas[place] = parse_expression(
                value if isinstance(value, str) else repr(float(value)), "its formula"
            )

    def _value(self, place: str, parameters: Mapping[str, float], least: float) -> float:
        if not self.formulas[place].is_constant:
            raise EpispaceError(
                f"the {place} names more than parameters, which is not supported for forces."
            )
        value = float(self.formulas[place](parameters))
        if not least <= value <= 1e100:
            bound = " and above zero" if least else " and not negative"
            wanted = "" if least < 0 else bound
            raise EpispaceError(f"the {place} is {value:g}, but it must be finite{wanted}.")
        return value


def _check_force(place: str, force: Any) -> None:
    keys = list(force) if isinstance(force, Mapping) else []
    if unknown := [key for key in keys if key not in _FORCE_KEYS]:
        raise EpispaceError(
            f'{place} has the unknown key "{unknown[0]}"; it takes '
            f"{listing(map(marked, _FORCE_KEYS))}." + suggestion(unknown[0], _FORCE_KEYS)
        )
    if missing := [key for key in _FORCE_KEYS if key not in keys]:
        raise EpispaceError(
            f"{place} lacks {listing(map(marked, missing))}. Write it like {_FORCE}."
        )
