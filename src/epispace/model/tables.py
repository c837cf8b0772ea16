"""A model as numbers: the one description from which every engine works."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError, located
from epispace.model.expressions import TIME
from epispace.model.movement import Force, Movement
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
    movement: Movement
    transitions: tuple[Transition, ...]
    parameters: Mapping[str, float]
    scale: Floats | float = 1.0  # per transition: the share of its rate that interventions leave

    @property
    def compartments(self) -> int:
        return len(self.infected)

    @cached_property
    def diffusion(self) -> Floats:
        """One entry per compartment."""
        return self.movement.diffusivities(self.parameters, self.compartments)

    @cached_property
    def forces(self) -> tuple[Force, ...]:
        return tuple(self.movement.forces(self.parameters))

    def with_parameters(self, values: Mapping[str, float]) -> "Tables":
        return replace(self, parameters={**self.parameters, **values})

    def check(self) -> None:
        """Raise if a rate, a duration or a movement is unusable with these parameters."""
        self.rates(), self.diffusion, self.forces
        for each in self.transitions:
            with located(f'transition "{each.text}"'):
                if each.duration:
                    each.duration.check(self.parameters)

    @cached_property
    def varies_in_time(self) -> bool:
        return any(TIME in each.rate.names for each in self.transitions)

    @cached_property
    def has_durations(self) -> bool:
        return any(each.duration for each in self.transitions)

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

    def infection_ends(self, active: Bools) -> bool:
        """Whether the ``active`` transitions must use up infection, so that it is never endemic."""
        # The last entry, at `NOBODY`, is the outside: births come from it and deaths go to it.
        is_infected = np.append(self.infected, False)
        recovers = ~is_infected
        is_refilled = np.zeros_like(is_infected)
        is_refilled[[NOBODY, *self.target[self.makes_case]]] = True
        spontaneous = active & (self.catalyst == NOBODY)
        for _ in range(self.compartments):
            recovers[self.source[spontaneous & recovers[self.target]]] = True
            is_refilled[self.target[active & is_refilled[self.source]]] = True
        new_cases_go_on = is_refilled[self.source[active & self.makes_case]].any()
        return bool(recovers.all() and not new_cases_go_on)

    def rates(self, time: float = 0.0) -> Floats:
        """The rate of each transition at ``time``, checked to be usable."""
        return self._rates_at(time) if self.varies_in_time else self._constant_rates

    def mean_rates(self, until: float = 0.0) -> Floats:
        """The largest of each rate up to a time; for a duration, one over its mean."""
        rates = self.rates_over(np.linspace(0, until, 2001 if self.varies_in_time else 1))
        means = [
            t.duration.mean(self.parameters) if t.duration else np.inf for t in self.transitions
        ]
        return rates.max(axis=0) + 1 / np.array(means)

    def rates_over(self, times: Floats) -> Floats:
        """[time, transition]."""
        values = {**self.parameters, TIME: times}
        rates = np.stack([each.rate(values) + 0 * times for each in self.transitions], axis=1)
        is_usable = ((rates >= 0) & (rates <= MAX_RATE)).all(axis=1)
        if not is_usable.all():
            self._rates_at(float(times[~is_usable][0]))  # raises
        return rates * self.scale

    @cached_property
    def _constant_rates(self) -> Floats:
        return self._rates_at(0.0)

    def _rates_at(self, time: float) -> Floats:
        values = {**self.parameters, TIME: time}
        rates = np.array([each.rate(values) for each in self.transitions], dtype=float)
        for each, rate in zip(self.transitions, rates, strict=True):
            if not 0 <= rate <= MAX_RATE:
                given = ", ".join(f"{name} = {values[name]:g}" for name in each.rate.names)
                with_values = f" with {given}" if given else ""
                raise EpispaceError(
                    f'transition "{each.text}": its rate is {rate:g}{with_values}, '
                    "but a rate must be finite and not negative. Change the values or the formula."
                )
        return rates * self.scale
