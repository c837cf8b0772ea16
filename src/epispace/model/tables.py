"""A model as numbers: the one description from which every engine works."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError
from epispace.model.expressions import TIME
from epispace.model.movement import Force
from epispace.model.transitions import Transition

NOBODY = -1
MAX_RATE = 1e100  # leaves room for products of a rate with counts and weights


@dataclass(frozen=True, eq=False)
class Tables:
    """Compartments by number, one entry per transition; `NOBODY` where a role is empty."""

    source: Ints
    target: Ints
    catalyst: Ints
    parent: Ints
    infected: Bools  # one entry per compartment
    per_contact: bool  # frequency incidence: exposure is divided by the number of contacts
    saturating: bool
    diffusion: Floats  # one entry per compartment
    forces: tuple[Force, ...]
    transitions: tuple[Transition, ...]
    parameters: Mapping[str, float]

    @property
    def compartments(self) -> int:
        return len(self.infected)

    @cached_property
    def varies_in_time(self) -> bool:
        return any(TIME in each.rate.names for each in self.transitions)

    @cached_property
    def closed(self) -> bool:
        """Whether nobody is born, arrives or dies."""
        return NOBODY not in self.source and NOBODY not in self.target

    @cached_property
    def change(self) -> Ints:
        """The stoichiometry: what each transition (row) adds to each compartment (column)."""
        columns = np.arange(self.compartments)
        return (self.target[:, None] == columns).astype(np.int64) - (
            self.source[:, None] == columns
        )

    @cached_property
    def makes_case(self) -> Bools:
        """Which transitions lead into the infected set from outside it."""
        return self.change @ self.infected > 0

    def rates(self, time: float = 0.0) -> Floats:
        """The rate of each transition at ``time``, checked to be usable."""
        return self._rates_at(time) if self.varies_in_time else self._constant_rates

    def rates_over(self, times: Floats) -> Floats:
        """[time, transition]."""
        values = {**self.parameters, TIME: times}
        rates = np.stack([each.rate(values) + 0 * times for each in self.transitions], axis=1)
        for time in times[~((rates >= 0) & (rates <= MAX_RATE)).all(axis=1)][:1]:
            self._rates_at(float(time))  # raises
        return rates

    @cached_property
    def _constant_rates(self) -> Floats:
        return self._rates_at(0.0)

    def _rates_at(self, time: float) -> Floats:
        values = {**self.parameters, TIME: time}
        rates = np.array([each.rate(values) for each in self.transitions], dtype=float)
        for each, rate in zip(self.transitions, rates, strict=True):
            if not 0 <= rate <= MAX_RATE:
                given = ", ".join(f"{name} = {values[name]:g}" for name in each.rate.names)
                raise EpispaceError(
                    f'transition "{each.text}": its rate is {rate:g}{given and " with "}{given}, '
                    "but a rate must be finite and not negative. Change the values or the formula."
                )
        return rates
