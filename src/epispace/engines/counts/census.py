"""Whole counts in patches, and what interventions do to them."""

from typing import NamedTuple, Protocol

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, seldom
from epispace.engines.common.interventions.cuts import candidate, mark_chosen
from epispace.engines.common.interventions.mechanism import Effects, Order, intervening
from epispace.engines.common.interventions.schedule import ActionRecord
from epispace.engines.common.random import new_stream
from epispace.engines.common.start import Start
from epispace.engines.counts.samplers import hypergeometric
from epispace.model.tables import NOBODY, Tables


class Census(NamedTuple):
    counts: Ints  # [patch, compartment]
    totals: Floats  # per compartment
    flows: Ints  # per transition, so far
    target: Ints
    cuts: Array  # per patch: a bit for each cut that chose it; empty if none chooses
    stream: Array


def new_census(tables: Tables, start: Start, patches: int) -> Census:
    return Census(
        counts=np.zeros((patches, tables.compartments), np.int64),
        totals=np.zeros(tables.compartments + 16)[8:-8],  # in cache lines of its own
        flows=np.zeros(len(tables.source) + 16, np.int64)[8:-8],
        target=tables.target,
        cuts=np.zeros(patches if start.has_targeted_cuts else 0, np.uint64),
        stream=new_stream(),
    )


def reset(census: Census, start: Start, key: Array, run: int) -> None:
    census.counts[:] = start.drawn(key, run).T
    census.totals[:] = census.counts.sum(axis=0)
    census.flows[:] = 0
    census.cuts[:] = 0


@inlined
def _eligible(census: Census, action: ActionRecord, pool: Ints) -> float:
    eligible = 0
    for position in range(action["candidates"]):
        eligible += census.counts[candidate(pool, position), action["compartment"]]
    return float(eligible)


@seldom
def _move(census: Census, action: ActionRecord, order: Order) -> None:
    """Patch by patch, each giving its hypergeometric share of those still wanted."""
    source = action["compartment"]
    target = census.target[action["transition"]]
    wanted = int(order.number)
    eligible = int(order.eligible)
    for position in range(action["candidates"]):
        patch = candidate(order.pool, position)
        present = census.counts[patch, source]
        eligible = max(eligible - present, as_index(0))
        taken = min(wanted, present)
        if not action["ranked"]:
            taken = hypergeometric(census.stream, present, eligible, wanted)
        wanted -= taken
        census.flows[action["transition"]] += taken
        census.counts[patch, source] -= taken
        census.totals[source] -= taken
        if target != NOBODY:
            census.counts[patch, target] += taken
            census.totals[target] += taken


@inlined
def _cut(census: Census, action: ActionRecord, order: Order) -> float:
    mark_chosen(census.cuts, action, order, census.stream)
    if action["on_places"]:
        return order.number
    people = 0  # a cut takes all of the patches that it names
    for position in range(action["candidates"]):
        for compartment in range(len(census.totals)):
            people += census.counts[candidate(order.pool, position), compartment]
    return float(people)


intervene_in_patches = intervening(Effects(True, _eligible, _move, _cut))


class OnePatch(Protocol):
    """The state of an engine that holds one well-mixed population."""

    @property
    def counts(self) -> Floats: ...


@inlined
def eligible_in_one_patch(state: OnePatch, action: ActionRecord, pool: Ints) -> float:
    return state.counts[action["compartment"]]


@inlined
def cut_one_patch(state: OnePatch, action: ActionRecord, order: Order) -> float:
    population = 0.0
    for compartment in range(len(state.counts)):
        population += state.counts[compartment]
    return population
