"""Finds the value of the parameter that has a target, such as ``beta = {r0 = 2.5}``."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from epispace.errors import EpispaceError, located
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY
from epispace.scenario.initial import Initial, describe_initial
from epispace.scenario.solving.competing import races
from epispace.scenario.solving.next_generation import next_generation
from epispace.scenario.solving.proportion import check_proportion
from epispace.scenario.solving.susceptible import outset_of
from epispace.scenario.solving.two_generations import Estimate, by_formula, simulated
from epispace.spaces.geometry import Links, Rooms, Sites, lattice_links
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
        self._outset = outset_of(model, space, initial)
        self.among = self._outset.among
        tables = model.tables
        geometry = Structure(space).geometry
        is_contact = tables.catalyst[tables.makes_case] != NOBODY
        is_among_people = isinstance(geometry, Links | Rooms | Sites)
        self.simulates = is_among_people
        self._geometry = lattice_links(geometry) if isinstance(geometry, Sites) else geometry
        is_by_formula = by_formula(tables).any()
        if is_among_people and (is_by_formula or not (is_contact.any() and tables.closed)):
            raise EpispaceError(
                "among individuals it is supported only where all infection is by contact, like "
                '"S + I -> I + I : beta", and nobody is born or dies. Give a number.'
            )

    def exactly(self, value: float) -> float:
        model, geometry = self._model, self._geometry
        assert model.target is not None and not isinstance(geometry, Links | Rooms | Sites)
        tables = model.tables.with_parameters({model.target.name: value})
        tables.check()
        check_proportion(tables, self._outset)
        return next_generation(tables, geometry, self._outset)

    def by_runs(self, value: float, runs: int) -> Estimate:
        model, geometry = self._model, self._geometry
        assert model.target is not None and isinstance(geometry, Links | Rooms)
        tables = model.tables.with_parameters({model.target.name: value})
        tables.check()
        check_proportion(tables, self._outset)
        return simulated(tables, geometry, self._outset, runs)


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
        raise EpispaceError(
            "somebody stays infected for ever, so no finite R₀ can be found. Give a number."
        )
    raise EpispaceError(
        f"no value of {name} gives that on this space, where it takes R₀ only from "
        f"{min(reached):.3g} to {max(reached):.3g}. Change the target, or solve for another "
        "parameter."
    )
