"""What a run keeps for each group and place: cases, when infection arrived, and curves.

Engines give ``local_cases(run, cell)`` and ``local_arrival(run, place)``, and sums over the runs of
the counts by group and by place. For a fit they give ``local_flows(run, time, transition, cell)``.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import by_reference, inlined
from epispace.engines.common.problem import Arrays, Output, Problem
from epispace.model.tables import NOBODY

BY_GROUP, BY_PLACE = "sum_group_counts", "sum_place_counts"
_MOST_CURVE_POINTS = 2_000_000


@by_reference
class Breakdown(NamedTuple):
    """Its arrays are empty unless they are wanted."""

    groups: int
    infected: Bools
    row_of: Ints  # per transition: the row of ``flows`` that counts it, or NOBODY
    flows: Array  # [row, cell]
    arrival: Floats  # per place; NaN until then


def breakdown_for(problem: Problem, cells: int, kind: type) -> Breakdown:
    tables = problem.tables
    row_of = np.full(len(tables.source), NOBODY)
    if Output.LOCAL_FLOWS in problem.record:
        row_of = np.arange(len(tables.source))
    elif Output.LOCAL_CASES in problem.record:
        row_of[tables.makes_case] = 0
    places = cells // tables.groups
    has_arrival = Output.LOCAL_ARRIVAL in problem.record and tables.infected.any()
    return Breakdown(
        tables.groups,
        tables.infected,
        row_of,
        np.zeros((row_of.max() + 1, cells), kind),
        np.full(places * has_arrival, np.nan),
    )


def curve_lengths(problem: Problem, cells: int) -> dict[str, int]:
    """The curves that are wanted, and how many groups or places each has."""
    tables = problem.tables
    lengths = {BY_GROUP: tables.groups * (Output.GROUP_CURVES in problem.record)}
    lengths[BY_PLACE] = cells // tables.groups * (Output.PLACE_CURVES in problem.record)
    return {name: length for name, length in lengths.items() if length}


def curves_fit(problem: Problem, length: int) -> bool:
    return len(problem.times) * problem.tables.compartments * length <= _MOST_CURVE_POINTS


def summed(name: str, states: Array, groups: int) -> Array:
    """[..., cell] over the places, or over the groups."""
    if states.shape[-1] == groups and name == BY_GROUP:
        return states
    by_place = states.reshape(*states.shape[:-1], -1, groups)
    return by_place.sum(axis=-2 if name == BY_GROUP else -1)


def local_outcomes(breakdown: Breakdown, problem: Problem, first: Array) -> Arrays:
    """Of one run, which began in the state ``first``, as [compartment, cell]."""
    found = {}
    if Output.LOCAL_CASES in problem.record and problem.tables.infected.any():
        rows = sorted(set(breakdown.row_of[problem.tables.makes_case].tolist()))
        cases = first[breakdown.infected].sum(axis=0) + breakdown.flows[rows].sum(axis=0)
        found["local_cases"] = cases[None]
    if len(breakdown.arrival):
        found["local_arrival"] = breakdown.arrival.clip(max=problem.times[-1])[None]
    return found


@inlined
def note_entry(
    breakdown: Breakdown, transition: int, entry: tuple[int, int], number: float, now: float
) -> None:
    """``entry`` has a cell and a compartment. Past the transitions come the hops."""
    cell, compartment = entry
    if transition < len(breakdown.row_of) and breakdown.row_of[transition] != NOBODY:
        breakdown.flows[breakdown.row_of[transition], cell] += number
    if len(breakdown.arrival) and compartment != NOBODY and breakdown.infected[compartment]:
        place = cell // breakdown.groups
        if number > 0 and np.isnan(breakdown.arrival[place]):
            breakdown.arrival[place] = now


@inlined
def is_wanted(breakdown: Breakdown) -> bool:
    return len(breakdown.flows) + len(breakdown.arrival) > 0


@inlined
def is_awaited(breakdown: Breakdown) -> bool:
    """Whether infection has yet to arrive somewhere."""
    for time in breakdown.arrival:  # noqa: SIM110 - a kernel takes no generator
        if np.isnan(time):
            return True
    return False


def note_whole_cases(breakdown: Breakdown, amounts: Floats, now: float) -> None:
    """In equations, infection has arrived where one whole individual is infected, or has been."""
    if len(arrival := breakdown.arrival):
        infected = amounts[breakdown.infected].sum(axis=0).reshape(len(arrival), -1).sum(axis=1)
        arrival[np.isnan(arrival) & (infected >= 1 - 1e-9)] = now


class LocalRecord:
    """Of equations, whose flows carry those of the breakdown after their own."""

    def __init__(self, problem: Problem, breakdown: Breakdown | None, first: Floats) -> None:
        self._problem = problem
        self._breakdown = breakdown
        self._first = first
        curves = () if breakdown is None else curve_lengths(problem, first.shape[1])
        self._curves: dict[str, list[Floats]] = {name: [] for name in curves}
        self._flows: list[Floats] = []

    def take(self, states: Floats, flows: Floats) -> Floats:
        """Of some times in order. Gives the flows of the whole space."""
        transitions = len(self._problem.tables.source)
        if self._breakdown is not None:
            local = flows[:, transitions:].reshape(len(flows), *self._breakdown.flows.shape)
            self._breakdown.flows[:] = local[-1]
            if Output.LOCAL_FLOWS in self._problem.record:
                self._flows.append(local)
            for name, parts in self._curves.items():
                parts.append(summed(name, states, self._breakdown.groups))
        return flows[:, :transitions]

    def arrays(self) -> Arrays:
        if self._breakdown is None:
            return {}
        found = {name: np.concatenate(parts) for name, parts in self._curves.items()}
        if self._flows:
            found["local_flows"] = np.concatenate(self._flows)[None]
        return found | local_outcomes(self._breakdown, self._problem, self._first)
