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
_ROUNDING = 1e-14  # how far below zero a rate in time may come where it only touches it
_GOLDEN = 0.6180339887498949  # its multiples are in step with no period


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
    def varies(self) -> Bools:
        """Per transition: whether its rate depends on t."""
        return np.array([TIME in each.rate.names for each in self.transitions])

    @cached_property
    def varies_in_time(self) -> bool:
        return bool(self.varies.any())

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
    def acting(self) -> Ints:
        """Per transition: whose number multiplies its hazard; `NOBODY` for arrivals."""
        return np.maximum(self.source, self.parent)

    def exposure(self, most_met: float) -> Floats:
        """Per transition: its hazard, at most, for each unit of rate."""
        return np.where((self.catalyst == NOBODY) | self.per_contact, 1.0, most_met)

    def steady_hazards(self, most_met: float) -> Floats:
        """Per compartment: the most that its members face from the rates that do not vary."""
        hazards = self._scaled_rates * self.exposure(most_met)
        is_own = self.acting != NOBODY
        return np.bincount(self.acting[is_own], hazards[is_own], self.compartments).astype(float)

    @cached_property
    def rise(self) -> Floats:
        """What each transition adds to the number infected."""
        return self.change @ self.infected.astype(float)

    @cached_property
    def makes_case(self) -> Bools:
        """Which transitions lead into the infected set from outside it."""
        return self.rise > 0

    @cached_property
    def seeds(self) -> Bools:
        """The compartments from a trace of which an epidemic, or a population, can grow again."""
        found = np.append(self.infected, False)  # the last entry, at `NOBODY`, is the outside
        found[[*self.catalyst, *self.parent]] = True
        for _ in range(self.compartments):
            found[NOBODY] = False
            leading = self.source[(self.catalyst == NOBODY) & found[self.target]]
            if found[leading[leading != NOBODY]].all():
                break
            found[leading] = True
        return found[:-1]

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
        if not self.varies_in_time:
            return self._scaled_rates
        rates = self._constant_rates.copy()
        values = {**self.parameters, TIME: time}
        for k in self.varies.nonzero()[0].tolist():
            rates[k] = self._checked_rate(k, values)
        return rates * self.scale

    def mean_rates(self, until: float = 0.0) -> Floats:
        """About the largest of each rate up to a time; for a duration, one over its mean."""
        shares = np.append(np.arange(2000) * _GOLDEN % 1, 1) if self.varies_in_time else np.zeros(1)
        rates = self.rates_over(np.sort(shares) * until)
        means = [
            t.duration.mean(self.parameters) if t.duration else np.inf for t in self.transitions
        ]
        return rates.max(axis=0) + 1 / np.array(means)

    def rates_over(self, times: Floats) -> Floats:
        """[time, transition]."""
        values = {**self.parameters, TIME: times}
        rates = np.stack([each.rate(values) + 0 * times for each in self.transitions], axis=1)
        rates[(rates < 0) & (rates > -_ROUNDING) & self.varies] = 0
        is_usable = ((rates >= 0) & (rates <= MAX_RATE)).all(axis=1)
        if not is_usable.all():
            self.rates(float(times[~is_usable][0]))  # raises
        return rates * self.scale

    @cached_property
    def _constant_rates(self) -> Floats:
        """With 0 for those that vary."""
        rates = np.zeros(len(self.transitions))
        for k in np.flatnonzero(~self.varies).tolist():
            rates[k] = self._checked_rate(k, self.parameters)
        return rates

    @cached_property
    def _scaled_rates(self) -> Floats:
        return self._constant_rates * self.scale

    def _checked_rate(self, transition: int, values: Mapping[str, float]) -> float:
        each = self.transitions[transition]
        rate = float(each.rate(values))
        if 0 <= rate <= MAX_RATE:
            return rate
        if -_ROUNDING < rate < 0 and self.varies[transition]:
            return 0.0
        given = ", ".join(f"{name} = {values[name]:g}" for name in each.rate.names)
        with_values = f" with {given}" if given else ""
        raise EpispaceError(
            f'transition "{each.text}": its rate is {rate:g}{with_values}, '
            "but a rate must be finite and not negative. Change the values or the formula."
        )
