"""Whole counts in patches, and what interventions do to them."""

from typing import NamedTuple, Protocol

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.interventions.cuts import candidate, mark_chosen
from epispace.engines.common.interventions.mechanism import Effects, Order, intervening
from epispace.engines.common.interventions.schedule import ActionRecord
from epispace.engines.common.problem import Problem
from epispace.engines.common.random import new_stream
from epispace.engines.common.rate_law import RateLaw, members, population_of
from epispace.engines.common.start import Start
from epispace.engines.common.strata.breakdown import Breakdown, breakdown_for, note_entry
from epispace.engines.counts.samplers import hypergeometric
from epispace.model.tables import NOBODY


@by_reference
class Census(NamedTuple):
    counts: Array  # [patch, compartment]; whole, but for the Langevin equation
    totals: Floats  # per compartment
    flows: Array  # per transition, so far
    target: Ints
    people: Bools  # per compartment
    cuts: Array  # per patch: a bit for each cut that chose it; empty if none chooses
    stream: Array
    breakdown: Breakdown


def new_census(problem: Problem, start: Start, patches: int) -> Census:
    tables = problem.tables
    return Census(
        counts=np.zeros((patches, tables.compartments), np.int64),
        totals=np.zeros(tables.compartments + 16)[8:-8],  # in cache lines of its own
        flows=np.zeros(len(tables.source) + 16, np.int64)[8:-8],
        target=tables.target,
        people=tables.people,
        cuts=np.zeros(patches if start.has_targeted_cuts else 0, np.uint64),
        stream=new_stream(),
        breakdown=breakdown_for(problem, patches, np.int64),
    )


def reset(census: Census, start: Start, key: Array, run: int) -> None:
    census.counts[:] = start.drawn(key, run).T
    census.totals[:] = census.counts.sum(axis=0)
    census.flows[:] = 0
    census.cuts[:] = 0
    census.breakdown.flows[:] = 0
    if len(arrival := census.breakdown.arrival):
        infected = (census.counts @ census.breakdown.infected).reshape(len(arrival), -1)
        arrival[:] = np.where(infected.any(axis=1), 0.0, np.nan)


@inlined
def _present(census: Census, action: ActionRecord, patch: int) -> int:
    present = as_index(0)
    for stage in range(action["stages"]):
        present += census.counts[patch, action["compartment"] + stage]
    return present


@inlined
def eligible_in_patches(census: Census, action: ActionRecord, pool: Ints) -> float:
    eligible = 0
    for position in range(action["candidates"]):
        eligible += _present(census, action, candidate(pool, position))
    return float(eligible)


@seldom
def move_in_patches(census: Census, action: ActionRecord, order: Order) -> None:
    """Patch by patch, each giving its hypergeometric share of what is wanted of its rank."""
    wanted = int(order.number)
    eligible = int(order.eligible)
    tier_end = as_index(0) if action["ranked"] else action["candidates"]
    for position in range(action["candidates"]):
        if position == tier_end:
            tier_end, eligible = as_index(order.tier_ends[position]), as_index(0)
            for equal in range(position, tier_end):
                eligible += _present(census, action, candidate(order.pool, equal))
        patch = candidate(order.pool, position)
        present = _present(census, action, patch)
        eligible = max(eligible - present, as_index(0))
        taken = hypergeometric(census.stream, present, eligible, wanted)
        wanted -= taken
        for stage in range(action["stages"]):
            source = action["compartment"] + stage
            present -= census.counts[patch, source]
            these = taken
            if present:
                these = hypergeometric(census.stream, census.counts[patch, source], present, taken)
            taken -= these
            _take(census, patch, source, action["transition"] + stage, these)
            entry = patch, census.target[action["transition"] + stage]
            note_entry(census.breakdown, action["transition"] + stage, entry, these, order.now)


@inlined
def _take(census: Census, patch: int, source: int, transition: int, number: int) -> None:
    census.flows[transition] += number
    census.counts[patch, source] -= number
    census.totals[source] -= number
    target = census.target[transition]
    if target != NOBODY:
        census.counts[patch, target] += number
        census.totals[target] += number


@inlined
def cut_patches(census: Census, action: ActionRecord, order: Order) -> float:
    mark_chosen(census.cuts, action, order, census.stream)
    if action["on_places"]:
        return order.number
    people = 0  # a cut takes all of the patches that it names
    for position in range(action["candidates"]):
        for compartment in range(len(census.totals)):
            present = census.counts[candidate(order.pool, position), compartment]
            people += present * census.people[compartment]
    return float(people)


intervene_in_patches = intervening(Effects(True, eligible_in_patches, move_in_patches, cut_patches))


class OnePatch(Protocol):
    """The state of an engine that holds one well-mixed population."""

    @property
    def counts(self) -> Floats: ...

    @property
    def law(self) -> RateLaw: ...


@inlined
def eligible_in_one_patch(state: OnePatch, action: ActionRecord, pool: Ints) -> float:
    return members(state.law, state.counts, action["compartment"])


@inlined
def cut_one_patch(state: OnePatch, action: ActionRecord, order: Order) -> float:
    return population_of(state.law, state.counts)
