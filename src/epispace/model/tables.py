"""A model as numbers: the one description from which every engine works."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NoReturn, TypeVar

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError
from epispace.model.durations import Drawn
from epispace.model.faults import MAX_RATE, ROUNDING, fault_of, with_values
from epispace.model.formulas.expression import TIME, Attribute, Count, Expression, Values
from epispace.model.movement import Force, Movement
from epispace.model.transitions import Transition

NOBODY = -1
MOST_STAGES = 32
_GOLDEN = 0.6180339887498949  # its multiples are in step with no period
Kept = TypeVar("Kept")


def _for_any_values(find: Callable[["Tables"], Kept]) -> "cached_property[Kept]":
    """A property that no parameter's value changes, so that a sweep or a fit finds it once."""

    @wraps(find)
    def kept(tables: "Tables") -> Kept:
        return tables.kept(find.__name__, lambda: find(tables))

    return cached_property(kept)


@dataclass(frozen=True, eq=False)
class Tables:
    """Compartments by number, one entry per transition; `NOBODY` where a role is empty.

    A rate that `depends` on the state or on attributes has no one value. `rates` gives 1 for it,
    times any cuts, and engines multiply that by its formula.
    """

    source: Ints
    target: Ints
    catalyst: Ints
    parent: Ints
    names: tuple[str, ...]  # of the model's own compartments
    owner: Ints  # per compartment, as are the next two: which of those it is, or is a stage of
    infected: Bools
    people: Bools  # False for a reservoir
    per_contact: bool  # frequency incidence: exposure is divided by the number of contacts
    saturating: bool
    movement: Movement
    transitions: tuple[Transition, ...]
    parameters: Mapping[str, float]
    drawn_traits: Mapping[str, Drawn]
    samples: tuple[Values, ...]  # likely values of the formulas' variables, for planning only
    scale: Floats | float = 1.0  # per transition: the share of its rate that interventions leave
    most_stages: int = MOST_STAGES  # of one duration, where they are hidden
    begins: float = 0.0  # the user's time at an engine's time 0, for messages
    groups: int = 1  # in each place
    derived: Mapping[Attribute, Floats] = field(default_factory=dict)  # attributes of our making
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What is the same for any values of the parameters. Nobody may change it."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    @property
    def compartments(self) -> int:
        return len(self.infected)

    @_for_any_values
    def stages(self) -> Ints:
        """Per compartment: how many stages begin with it. A contact meets them all."""
        is_first = np.diff(self.owner, prepend=NOBODY) > 0
        return np.where(is_first, np.bincount(self.owner)[self.owner], 1)

    @cached_property
    def diffusion(self) -> Floats:
        """One entry per compartment; 0 where it is uneven."""
        return self.movement.diffusivities(self.parameters, len(self.names))[self.owner]

    @property
    def diffuses(self) -> bool:
        return bool(self.diffusion.any() or self.movement.uneven)

    @cached_property
    def forces(self) -> tuple[Force, ...]:
        return tuple(
            force._replace(on=on, by=by)
            for force in self.movement.forces(self.parameters)
            for on in np.flatnonzero(self.owner == force.on).tolist()
            for by in np.flatnonzero(self.owner == force.by).tolist()
        )

    def with_parameters(self, values: Mapping[str, float]) -> "Tables":
        changed = object.__new__(Tables)
        given = {name: vars(self)[name] for name in self.__dataclass_fields__}
        found = {key: each for key, each in self._kept.copy().items() if isinstance(key, str)}
        vars(changed).update(given | found, parameters={**self.parameters, **values})
        return changed

    def mapped(self, change: Callable[[Expression], Expression]) -> "Tables":
        """With each formula changed."""
        transitions = tuple(each.mapped(change) for each in self.transitions)
        return replace(self, transitions=transitions, movement=self.movement.mapped(change))

    def check(self) -> None:
        """Raise if a formula that the parameters settle is unusable, at time 0 if it varies."""
        self.rates(), self.diffusion, self.forces
        for each in self.transitions:
            if (each.duration or each.shares) and (fault := fault_of(each, self.parameters)):
                raise EpispaceError(f"{each.place}: {fault}")
        for key, drawn in self.drawn_traits.items():
            if fault := drawn.fault(self.parameters):
                given = with_values(drawn.arguments, self.parameters)
                raise EpispaceError(f"`{key}`: {fault.replace('{}', given)}")

    def refuse(
        self, transition: int, time: float, values: Values, totals: Floats | None, who: str = ""
    ) -> NoReturn:
        """Stop a run in which a formula has failed. ``values`` are those that it saw."""
        each = self.transitions[transition]
        fault = fault_of(each, {**self.parameters, **values, TIME: time}) or (
            "its rate or duration is negative, undefined or far too steep. Change the values or "
            "the formula."
        )
        state = ""
        if totals is not None:
            counts = zip(self.names, np.bincount(self.owner, totals), strict=True)
            state = f" The state was {', '.join(f'{name} = {n:.7g}' for name, n in counts)}."
        raise EpispaceError(f"{each.place}: near t = {time + self.begins:.6g}{who} {fault}{state}")

    @_for_any_values
    def hazards(self) -> tuple[Expression, ...]:
        """Per transition: the formula of its rate, with its branch's share."""
        return tuple(each.hazard for each in self.transitions)

    @_for_any_values
    def varies(self) -> Bools:
        """Per transition: whether its rate depends on t."""
        return np.array([TIME in each.names for each in self.hazards])

    @_for_any_values
    def depends(self) -> Bools:
        """Per transition: whether its rate names a count or an attribute."""
        return np.array([bool(each.variables) for each in self.hazards])

    @_for_any_values
    def variables(self) -> tuple[Count | Attribute, ...]:
        """Those that any formula names: totals, counts of a place, of a group, and attributes."""
        formulas = [formula for each in self.transitions for formula in each.formulas]
        formulas += self.movement.uneven.values()
        found = dict.fromkeys(each for formula in formulas for each in formula.variables)
        return tuple(
            sorted(found, key=lambda v: v.is_own - v.is_total if isinstance(v, Count) else 2)
        )

    @_for_any_values
    def counts(self) -> tuple[Count, ...]:
        return tuple(each for each in self.variables if isinstance(each, Count))

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        return tuple(each for each in self.variables if isinstance(each, Attribute))

    @_for_any_values
    def counted(self) -> Floats:
        """[count, compartment]: 1 where the compartment is part of it."""
        rows = [
            self.owner == self.names.index(each.compartment) if each.compartment else self.people
            for each in self.counts
        ]
        return np.reshape(rows, (len(rows), self.compartments)).astype(float)

    @_for_any_values
    def is_hop(self) -> Bools:
        return np.array([each.is_hop for each in self.transitions])

    @_for_any_values
    def has_fixed_formulas(self) -> bool:
        """Whether the time and the parameters settle every rate, and the parameters all else."""
        timed = [each for each in self.transitions if each.duration]
        is_plain = all(f.is_constant and not each.shares for each in timed for f in each.formulas)
        return is_plain and not (self.depends.any() or self.drawn_traits)

    @_for_any_values
    def are_rates_constant(self) -> bool:
        return not (self.varies_in_time or self.has_durations or self.depends.any())

    @_for_any_values
    def varies_in_time(self) -> bool:
        return bool(self.varies.any())

    @_for_any_values
    def jumps_in_time(self) -> bool:
        return any(each.may_jump and TIME in each.names for each in self.hazards)

    @_for_any_values
    def has_durations(self) -> bool:
        return any(each.duration for each in self.transitions)

    @_for_any_values
    def closed(self) -> bool:
        """Whether nobody is born, arrives or dies."""
        return NOBODY not in self.source and NOBODY not in self.target

    @_for_any_values
    def keeps_population(self) -> bool:
        """Whether only reservoirs gain or lose."""
        return not (self.change @ self.people).any()

    @_for_any_values
    def change(self) -> Ints:
        """The stoichiometry: what each transition (row) adds to each compartment (column)."""
        columns = np.arange(self.compartments)
        return (self.target[:, None] == columns).astype(np.int64) - (
            self.source[:, None] == columns
        )

    @_for_any_values
    def acting(self) -> Ints:
        """Per transition: whose number multiplies its hazard; `NOBODY` for arrivals."""
        return np.maximum(self.source, self.parent)

    def exposure(self, most_met: float) -> Floats:
        """Per transition: its hazard, at most, for each unit of rate."""
        return np.where((self.catalyst == NOBODY) | self.per_contact, 1.0, most_met)

    @_for_any_values
    def urgency(self) -> Floats:
        """Per transition: how much its hazard counts toward the length of a step.

        Passing to the next of many stages changes little, so it may be likelier within a step.
        Shedding does not change the host at all.
        """
        chains = np.bincount(self.owner)[self.owner][self.source]
        is_timed = np.array([bool(each.stage_of) for each in self.transitions])
        is_shedding = (self.source == NOBODY) & ~self.people[self.target]
        return np.where(is_timed, 1 / np.minimum(chains, 4), ~is_shedding)

    def steady_hazards(self, most_met: float) -> Floats:
        """Per compartment: the most that its members face from the rates that do not vary."""
        hazards = self._scaled_rates * ~self.depends * self.exposure(most_met) * self.urgency
        is_own = self.acting != NOBODY
        return np.bincount(self.acting[is_own], hazards[is_own], self.compartments).astype(float)

    @_for_any_values
    def rise(self) -> Floats:
        """What each transition adds to the number infected."""
        return self.change @ self.infected.astype(float)

    @_for_any_values
    def makes_case(self) -> Bools:
        """Which transitions lead into the infected set from outside it."""
        return self.rise > 0

    @_for_any_values
    def seeds(self) -> Bools:
        """The compartments from a trace of which an epidemic, or a population, can grow again."""
        found = np.append(self.infected, False)  # the last entry, at `NOBODY`, is the outside
        found[[*self.catalyst, *self.parent]] = True
        found[:-1] |= self.counted[[bool(each.compartment) for each in self.counts]].any(axis=0)
        found[:-1] = np.bincount(self.owner, found[:-1])[self.owner] > 0
        for _ in range(self.compartments):
            found[NOBODY] = False
            leading = self.source[(self.catalyst == NOBODY) & found[self.target]]
            if found[leading[leading != NOBODY]].all():
                break
            found[leading] = True
        return found[:-1]

    def infection_ends(self, active: Bools) -> bool:
        """Whether the ``active`` transitions must use up infection, so that it is never endemic."""
        return self.kept(("ends", active.tobytes()), lambda: self._infection_ends(active))

    def _infection_ends(self, active: Bools) -> bool:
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
        for k in (self.varies & ~self.depends).nonzero()[0].tolist():
            rates[k] = self._checked_rate(k, values)
        return rates * self.scale

    def mean_rates(self, until: float = 0.0) -> Floats:
        """About the largest of each rate up to a time; for a duration, one over its mean."""
        if self.are_rates_constant:
            return self._scaled_rates.copy()
        shares = np.append(np.arange(2000) * _GOLDEN % 1, 1) if self.varies_in_time else np.zeros(1)
        rates = self.rates_over(np.sort(shares) * until)
        for k, each in enumerate(self.transitions):
            if each.duration:
                with np.errstate(all="ignore"):
                    rate = np.divide(each.share(self.typical), each.duration.mean(self.typical))
                rates[:, k] = rate if 0 <= rate <= MAX_RATE else 1.0
        return rates.max(axis=0)

    @cached_property
    def typical(self) -> Values:
        return {**self.parameters, **self.samples[0], TIME: 0.0}

    def rates_over(self, times: Floats) -> Floats:
        """[time, transition]; for a rate that depends, the largest among the samples."""
        rates = np.stack([self.sampled(k, times).max(axis=0) for k in range(len(self.source))], 1)
        rates[(rates < 0) & (rates > -ROUNDING) & self.varies] = 0
        is_usable = ((rates >= 0) & (rates <= MAX_RATE)).all(axis=1)
        if not is_usable.all():
            self.rates(float(times[~is_usable][0]))  # raises
        return rates * self.scale

    def sampled(self, transition: int, times: Floats) -> Floats:
        """[sample, time]. A sample may never occur, so it gives 0 in place of an unusable rate."""
        hazard = self.hazards[transition]
        values = {**self.parameters, TIME: times}
        if not self.depends[transition]:
            return (hazard(values) + 0 * times)[None]
        given = {v: np.array([[each[v]] for each in self.samples]) for v in hazard.variables}
        rates = hazard(values | given) + 0 * times
        return np.where((rates >= 0) & (rates <= MAX_RATE), rates, 0.0)

    @cached_property
    def _constant_rates(self) -> Floats:
        """With 1 for those that depend, and 0 for the others that vary."""
        rates = self.depends.astype(float)
        for k, hazard in enumerate(self.hazards):
            if hazard.is_constant:
                rates[k] = self._checked_rate(k, self.parameters)
        return rates

    @cached_property
    def _scaled_rates(self) -> Floats:
        return self._constant_rates * self.scale

    def _checked_rate(self, transition: int, values: Mapping[str, float]) -> float:
        rate = float(self.hazards[transition](values))
        if 0 <= rate <= MAX_RATE:
            return rate
        if -ROUNDING < rate < 0 and self.varies[transition]:
            return 0.0
        each = self.transitions[transition]
        if self.begins or not (fault := fault_of(each, values)):
            self.refuse(transition, values.get(TIME, 0.0), {}, None)
        raise EpispaceError(f"{each.place}: {fault}")
