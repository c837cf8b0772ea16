"""How particles advance: the part of the program that each way of stepping needs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from epispace.engines.particles import machine as codes
from epispace.engines.particles.flows import Flow, Flows
from epispace.engines.particles.program import CHANGING, FIXED, HELD, Program, Value
from epispace.engines.particles.state import State
from epispace.model.tables import NOBODY, Tables

_MANY_TRIALS = 2.0**52  # with which a binomial draw is a Poisson one


def write_rates(program: Program, flows: Flows, amounts: Value, time: Value) -> Value:
    """How often each flow happens in each cell, as [flow, cell]."""
    cells = flows.each[0].change.shape[1]
    out = program.room(len(flows.each) * cells * program.lanes)
    rates = [flows.hazard(f, amounts, time) * flows.actors(f, amounts) for f in flows.each]
    for k, rate in enumerate(rates):
        program.assign(out.rows(k * cells, cells), rate)
    return out


def write_slope(program: Program, flows: Flows, state: State) -> Value:
    amounts, time = program.larger(state.amounts, 0), program.reserved(codes.CLOCK, CHANGING)
    rates = [flows.hazard(f, amounts, time) * flows.actors(f, amounts) for f in flows.each]
    slope = program.room(state.counted.size)
    program.assign(slope, 0)
    for flow, rate in zip(flows.each, rates, strict=True):
        program.add_product(slope, flow.change, rate)
    return slope


def write_plain_step(program: Program, flows: Flows, state: State) -> None:
    """The chain binomial: all draw from the state before the step."""
    time, span = program.reserved(codes.CLOCK, HELD), program.reserved(codes.SPAN, HELD)
    hazards = {k: flows.hazard(f, state.amounts, time) for k, f in enumerate(flows.each)}
    drawn = _drawn(program, flows, hazards, (state.amounts, state.amounts), span)
    _apply(program, flows, state.counted, drawn)


def write_pace(program: Program, flows: Flows, state: State, tables: Tables) -> list[Value]:
    """Gives how often each flow happens now."""
    time = program.reserved(codes.CLOCK, CHANGING)
    rates = []
    leaving: dict[int, Any] = {}
    cases: Any = 0
    for flow in flows.each:
        hazard = flows.hazard(flow, state.amounts, time)
        rates.append(hazard * flows.actors(flow, state.amounts))
        is_hop = flow.transition == NOBODY
        if flow.acting != NOBODY:
            urgency = 1.0 if is_hop else float(tables.urgency[flow.transition])
            leaving[flow.acting] = leaving.get(flow.acting, 0) + hazard * urgency
        if not flows.is_spontaneous(flow) and tables.makes_case[flow.transition]:
            cases = cases + rates[-1]
    for compartment, hazard in leaving.items():
        is_there = 1 if hazard.lasts == FIXED else flows.members(state.amounts, compartment) >= 1
        program.hurry(hazard * is_there)
    if cases != 0:
        infected = program.product(tables.infected.repeat(state.cells)[None] * 1.0, state.amounts)
        program.hurry(program.product(np.ones((1, state.cells)), cases) / (infected + 1))
    return rates


def write_midpoint_step(
    program: Program, flows: Flows, state: State, rates: Sequence[Value]
) -> None:
    """Right in the mean to second order.

    Hazards are those of the state halfway, which follows the draws that need no such state. Those
    who enter a compartment have half the step in which to leave it.
    """
    time, step = (program.reserved(at, CHANGING) for at in (codes.CLOCK, codes.STEP))
    waits = {f.source for f in flows.each if not flows.is_spontaneous(f)} | {NOBODY}
    early = [k for k, flow in enumerate(flows.each) if flow.source not in waits]
    late = [k for k in range(len(flows.each)) if k not in early]
    hazards = {k: flows.hazard(flows.each[k], state.amounts, time) for k in early}
    drawn = _drawn(program, flows, hazards, (state.amounts, state.amounts), step)
    rows = state.compartments * state.cells
    changes = [drawn[k] if k in drawn else rate * step for k, rate in enumerate(rates)]
    halfway = program.room(state.amounts.size)
    program.assign(halfway, state.amounts)
    for flow, change in zip(flows.each, changes, strict=True):
        program.add_product(halfway, flow.change[:rows] / 2, change)
    halfway = program.larger(halfway, 0)
    of_late = {k: flows.hazard(flows.each[k], halfway, time) for k in late}
    drawn |= _drawn(program, flows, of_late, (state.amounts, halfway), step)
    hazards |= of_late
    entered = program.room(state.amounts.size)
    program.assign(entered, 0)
    for compartment in range(NOBODY, state.compartments):
        if compartment != NOBODY:
            own = {k: h for k, h in hazards.items() if flows.each[k].source == compartment}
            drawn = _drawn(program, flows, own, (entered, halfway), step / 2)
        for k, moved in drawn.items():
            program.add_product(entered, flows.each[k].change[:rows].maximum(0), moved)
        _apply(program, flows, state.counted, drawn)


def _drawn(
    program: Program,
    flows: Flows,
    hazards: Mapping[int, Value],
    states: tuple[Value, Value],
    step: Value,
) -> dict[int, Value]:
    """By flow. ``states`` hold those who may leave, and those who may give birth."""
    present, parents = states
    size = flows.members(present, 0).size
    drawn = {}
    for source in dict.fromkeys(flows.each[k].source for k in hazards):
        own = [k for k in hazards if flows.each[k].source == source]
        if source == NOBODY:
            for k in own:
                mean = hazards[k] * (step / _MANY_TRIALS) * flows.actors(flows.each[k], parents)
                drawn[k] = program.random(codes.BINOMIAL, size, _MANY_TRIALS, mean)
            continue
        rest = [hazards[own[-1]]]
        for k in reversed(own[:-1]):
            rest.insert(0, hazards[k] + rest[0])
        chance = program.apply(codes.CHANCE, rest[0] * step)
        left = program.random(codes.BINOMIAL, size, flows.members(present, source), chance)
        for k, remaining in zip(own[:-1], rest, strict=False):
            drawn[k] = program.random(codes.BINOMIAL, size, left, hazards[k] / remaining)
            left = left - drawn[k]
        drawn[own[-1]] = left
    return drawn


def _apply(program: Program, flows: Flows, target: Value, drawn: Mapping[int, Value]) -> None:
    for k, moved in drawn.items():
        program.add_product(target, flows.each[k].change, moved)


def changes_by_event(flows: Sequence[Flow]) -> Any:
    """[flow and cell, row of the state]."""
    return sparse.csr_array(sparse.hstack([each.change for each in flows]).T)
