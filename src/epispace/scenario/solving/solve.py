"""Finds the value of the parameter that has a target, such as ``beta = {r0 = 2.5}``."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from epispace.engines.common.start import Start
from epispace.engines.common.unfolding import unfolded_for
from epispace.errors import EpispaceError, listing, located
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY
from epispace.scenario.earlier import GoingOn
from epispace.scenario.initial import Initial, describe_initial, resolve_initial
from epispace.scenario.solving.competing import races, with_rates_for_races
from epispace.scenario.solving.next_generation import next_generation
from epispace.scenario.solving.susceptible import all_susceptible, can_be_infected
from epispace.scenario.solving.two_generations import Estimate, simulated
from epispace.scenario.targets import with_people
from epispace.spaces.geometry import Links, Mixing, Rooms, Sites, lattice_links
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

_STRIDE, _MOST_STRIDES = math.log(4), 30
_ROUGH_RUNS, _MOST_RUNS = 4096, 2**19
_WANTED_ERROR = 0.003  # of a simulated R₀


def solved(model: ModelSpec, space: Space, initial: Initial) -> ModelSpec:
    """Remembered with the space, since a scenario is put together many times over."""
    assert model.target is not None
    name, r0 = model.target
    inputs = [each.digest for each in model.inputs.values()]
    described = model.arguments(), model.given_parameters, inputs, model.calendar
    key = repr((described, describe_initial(initial)))
    known = Structure(space).solutions
    if key not in known:
        with located(f"[parameters] {name} = {{r0 = {r0:g}}}"):
            known[key] = _solution(model, space, initial)
    value, how = known[key]
    if (value, how) == (model.binding.solution, model.binding.solved):
        return model
    return model.bound(model.binding._replace(solution=value, solved=how))


def _solution(model: ModelSpec, space: Space, initial: Initial) -> tuple[float, str]:
    assert model.target is not None
    name, r0 = model.target
    counter = _Counter(model, space, initial)
    opening = "{} = {:.6g} gives R₀ = {:g}{} on this space, at time 0 and " + counter.among
    if not counter.simulates:
        value = _root(counter.exactly, r0, name, 1e-12)
        how = ", by the next-generation matrix"
        if (strata := Structure(space).strata) and strata.transfers is not None:
            how += ", without the transfers"
        if None in races(model.tables).values():
            how += ", with hidden stages for the durations that compete"
        return value, f"{opening.format(name, value, r0, '')}{how}."
    value = _root(lambda value: counter.by_runs(value, _ROUGH_RUNS).value, r0, name, 0.02)
    low, high = (counter.by_runs(value * each, 4 * _ROUGH_RUNS) for each in (0.7, 1 / 0.7))
    slope = math.log(max(high.value, 1e-9) / max(low.value, 1e-9)) / (-2 * math.log(0.7))
    wanted = low.runs * ((low.error / max(low.value, 1e-9)) / _WANTED_ERROR) ** 2
    for runs in (low.runs, int(np.clip(wanted, low.runs, _MOST_RUNS))):
        found = counter.by_runs(value, runs)
        value *= float(np.clip((r0 / max(found.value, 1e-9)) ** (1 / (slope or 1)), 0.5, 2))
    return value, (
        f"{opening.format(name, value, r0, f' ± {found.error:.2g}')}. That is the cases caused by "
        f"one whom a random first case infected, in {found.runs:,} runs."
    )


class _Counter:
    """R₀ at a value of the parameter."""

    def __init__(self, model: ModelSpec, space: Space, initial: Initial) -> None:
        self._model = model
        self._is_susceptible = can_be_infected(model)
        tables = model.tables
        geometry = Structure(space).geometry
        if isinstance(initial, GoingOn):
            initial = {model.compartments[self._is_susceptible.argmax()]: "rest"}
        start = resolve_initial(initial, model, space, whole=False)
        self._start = with_people(start, model, space) if _has_people(model, space) else start
        self._free = all_susceptible(tables, start, self._is_susceptible)
        shares = self._free.sum(axis=1) / self._free.sum()
        present = [
            f"{100 * s:.3g}% in {c}" for c, s in zip(model.compartments, shares, strict=True) if s
        ]
        self.among = "with nobody immune" if len(present) == 1 else f"with {listing(present)}"
        is_contact = tables.catalyst[tables.makes_case] != NOBODY
        is_among_people = isinstance(geometry, Links | Rooms | Sites)
        self.simulates = is_among_people
        self._geometry = lattice_links(geometry) if isinstance(geometry, Sites) else geometry
        by_formula = [
            t
            for t, is_case in zip(tables.transitions, tables.makes_case, strict=True)
            if is_case and not t.catalyst and any(v in tables.counts for v in t.rate.variables)
        ]
        if is_among_people and (by_formula or not (is_contact.any() and tables.closed)):
            raise EpispaceError(
                "among individuals it is supported only where all infection is by contact, like "
                '"S + I -> I + I : beta", and nobody is born or dies. Give a number.'
            )

    def exactly(self, value: float) -> float:
        model, geometry = self._model, self._geometry
        assert model.target is not None and not isinstance(geometry, Links | Rooms | Sites)
        tables = model.tables.with_parameters({model.target.name: value})
        tables.check()
        factor = math.prod(each.mean(tables.parameters) for each in tables.drawn_traits.values())
        tables = replace(tables, scale=np.where(tables.catalyst == NOBODY, 1.0, factor))
        carries = tables.infected | np.isin(model.compartments, model.reservoirs)
        free = self._free
        tables = with_rates_for_races(tables)
        if found := unfolded_for(tables, geometry, has_timers=False):
            tables = found.tables
            free = np.zeros((tables.compartments, free.shape[1]))
            free[found.first_stages] = self._free
        return next_generation(tables, geometry, self._start, free, carries[tables.owner])

    def by_runs(self, value: float, runs: int) -> Estimate:
        model, geometry = self._model, self._geometry
        assert model.target is not None and isinstance(geometry, Links | Rooms)
        tables = model.tables.with_parameters({model.target.name: value})
        tables.check()
        start = _whole(self._start)
        return simulated(tables, geometry, start, self._is_susceptible, self._free[:, 0], runs)


def _has_people(model: ModelSpec, space: Space) -> bool:
    """Traits in a space without a people table are refused when the run is planned."""
    is_counted = Structure(space).capacity is not None or isinstance(
        Structure(space).geometry, Mixing
    )
    return not (is_counted and model.traits.keys() - model.drawn.keys())


def _whole(start: Start) -> Start:
    return replace(start, groups=tuple(g._replace(number=int(g.number)) for g in start.groups))


def _root(r0_at: Callable[[float], float], r0: float, name: str, tolerance: float) -> float:
    """R₀ is most often in proportion to the parameter. Otherwise the search widens both ways."""
    seen: dict[float, float] = {}

    def excess(log_value: float) -> float:
        if log_value not in seen:
            try:
                seen[log_value] = r0_at(math.exp(log_value))
            except EpispaceError:
                seen[log_value] = math.nan
        return math.log(float(np.clip(seen[log_value], 1e-30, 1e30)) / r0)

    first = math.log(0.5)
    seen[first] = r0_at(0.5)
    centre = first - excess(first) if 0 < seen[first] < math.inf else first
    if abs(excess(centre)) < tolerance:
        return math.exp(centre)
    for stride in range(1, _MOST_STRIDES):
        known = sorted(each for each in seen if not math.isnan(seen[each]))
        for low, high in itertools.pairwise(known):
            if excess(low) * excess(high) <= 0:
                return math.exp(brentq(excess, low, high, xtol=tolerance))
        for sign in (1, -1):
            excess(first + sign * stride * _STRIDE)
        # A value such as a share has an end, toward which the search closes in.
        ordered = sorted(seen)
        for low, high in itertools.pairwise(ordered):
            if math.isnan(seen[low]) != math.isnan(seen[high]):
                excess((low + high) / 2)
    reached = [each for each in seen.values() if not math.isnan(each)]
    if min(reached) == math.inf:
        raise EpispaceError("somebody stays infected for ever, so R₀ is infinite. Give a number.")
    raise EpispaceError(
        f"no value of {name} gives that on this space, where it takes R₀ only from "
        f"{min(reached):.3g} to {max(reached):.3g}. Change the target, or solve for another "
        "parameter."
    )
