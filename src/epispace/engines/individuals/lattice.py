"""Exact runs of any model on a lattice, by lists of active sites and null events.

Each compartment that can act keeps a list of its sites, and all of them act at one rate: their own
exits, plus attempts on a random neighbour at the largest hazard that they can put on anybody. An
attempt that finds nobody to change is a null event (Marro & Dickman, 1999). So an event costs O(1),
and a run costs what its outbreak touches, not the lattice. While a large lattice is mostly active,
`lattice_dense` takes over.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import as_index, inlined, is_raised, kernel, seldom
from epispace.engines.common.peaks import note_flow
from epispace.engines.common.problem import Arrays, Batch, Output, Problem
from epispace.engines.common.random import below, exponential, new_stream, start_stream, uniform
from epispace.engines.common.start import Placing, Start, place
from epispace.engines.common.tally import Tally, log_event, note_change, note_start, tallied
from epispace.engines.individuals.lattice_dense import (
    Dense,
    dense_for,
    neighbour,
    run_block,
    time_the_peak,
)
from epispace.engines.individuals.rules import Rules, choose, rules_for
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Sites, lattice_links

_MOST_ATTEMPTS = 200  # per stay in a compartment; beyond that, nearly all would be null
_DENSE_ABOVE = 0.22  # the share of steps at random sites that would do something
_LAG = 0.7  # lists come back only well below that, since they must be made again


class Run(NamedTuple):
    rules: Rules
    length: Array  # per axis
    stride: Array
    periodic: Bools
    dense: Dense
    dense_above: float  # the total pace; infinite if lists are always kept
    pace_change: Floats  # per transition: what it adds to that total
    list_of: Ints  # per compartment: its list, or NOBODY
    listed: Ints  # per list: its compartment
    pace: Floats  # per list: the rate at which each member acts
    members: Ints
    held: Ints  # per list: how many members it has
    position: Ints  # per site: its place in its list, if contact can take it out
    state: Array
    is_touched: Array
    touched: Ints
    stream: Array


class Spread(NamedTuple):
    """How far infection gets from the first site placed. Empty unless "spread" is recorded."""

    infected: Bools
    squares: Floats  # [run, time]: the sum of the squared distances of the infected
    extent: Ints  # [run]: sites touched; negative if one of them is at the edge
    ceiling: int  # a run that touches more sites than this is frozen


def run_lattice(sites: Sites, start: Start, problem: Problem, batch: Batch) -> Arrays:
    rules = rules_for(problem.tables, 2 * len(sites.shape))
    tables = problem.tables
    exits = rules.hazard[:, rules.alone]
    attempts = 2 * len(sites.shape) * rules.reach
    measured = batch.runs if Output.SPREAD in problem.record else 0
    is_wasteful = (attempts > _MOST_ATTEMPTS * exits).any()
    if (is_wasteful and not measured) or not start.is_homogeneous(tables):
        from epispace.engines.individuals.people import run_people

        return run_people(lattice_links(sites), start, problem, batch)

    listed = np.flatnonzero((exits + attempts > 0) | tables.infected)
    list_of = np.full(tables.compartments, NOBODY)
    list_of[listed] = np.arange(len(listed))
    state = np.zeros(start.size, np.int8)  # memory that is never touched costs nothing
    if start.background:
        state[:] = start.background
    fastest = float((exits + attempts).max())
    may_be_dense = _pays(start) and start.size <= problem.ceiling and not measured
    run = Run(
        rules=rules,
        length=np.array(sites.shape, np.uint32),
        stride=(start.size // np.cumprod(sites.shape)).astype(np.uint32),
        periodic=np.array(sites.periodic),
        dense=dense_for(sites, tables, fastest, may_be_dense),
        dense_above=_DENSE_ABOVE * fastest * start.size if may_be_dense else np.inf,
        pace_change=tables.change @ (exits + attempts),
        list_of=list_of,
        listed=listed,
        pace=(exits + attempts)[listed],
        members=np.empty((len(listed), start.size), np.int32),
        held=np.zeros(len(listed) + 16, np.int64)[8:-8],  # in cache lines of its own
        position=np.empty(start.size, np.int32),
        state=state,
        is_touched=np.zeros(start.size, np.uint8),
        touched=np.empty(start.size, np.int32),
        stream=new_stream(),
    )
    spread = Spread(
        tables.infected,
        np.zeros((measured, len(problem.times))),
        np.zeros(measured, np.int64),
        min(problem.ceiling, start.size),
    )

    def fill(tally: Tally) -> None:
        _run_batch(run, start.placing, tally, spread, problem.key, batch.first, batch.stop)

    arrays = tallied(fill, start, problem, batch)
    return arrays | {"squares": spread.squares, "extent": spread.extent} if measured else arrays


def _pays(start: Start) -> bool:
    """Whether the lattice is large enough to be worth a table of pairs of compartments."""
    return start.size >= max(8192, 100 * start.compartments**2)


@kernel
def _run_batch(
    run: Run, placing: Placing, tally: Tally, spread: Spread, key: Array, first: int, stop: Array
) -> None:
    rules, stream = run.rules, run.stream
    for row in range(len(tally.flows)):
        start_stream(stream, key, first + row)
        touched = _set_out(run, placing)
        note_start(tally, row, run.state)
        now, slot = 0.0, 1
        while not is_raised(stop):
            total = 0.0
            for k in range(len(run.held)):
                total += run.held[k] * run.pace[k]
            if total > run.dense_above:
                now, slot = _while_dense(run, tally, key, stop, row, slot, now, total)
                touched = len(run.state)
                if slot == len(tally.times):
                    break
                continue
            now += exponential(stream) / total if touched <= spread.ceiling else np.inf
            if not now <= tally.times[slot]:
                slot = _pass_slots(run, tally.times, spread, row, slot, now)
                if slot == len(tally.times):
                    break

            chosen = 0
            left = uniform(stream) * total
            for k in range(len(run.held) - 1):
                left -= run.held[k] * run.pace[k]
                chosen += left >= 0
            if not run.held[chosen]:  # rounding, once in an age
                continue
            index = below(stream, run.held[chosen])
            source = run.listed[chosen]
            site = as_index(run.members[chosen, index])
            by = as_index(NOBODY)
            catalyst = rules.alone
            action = uniform(stream) * run.pace[chosen] - rules.hazard[source, rules.alone]
            if action >= 0:
                by = site
                catalyst = source
                directions = 2 * len(run.length)
                site = neighbour(run.dense.ways, by, below(stream, directions))
                source = as_index(run.state[site])
                if site == by or action >= directions * rules.hazard[source, catalyst]:
                    continue
                chosen = run.list_of[source]
                index = run.position[site] if chosen != NOBODY else 0

            transition = choose(rules, source, catalyst, stream)
            if chosen != NOBODY:
                _unlist(run, chosen, index)
            if source == placing.background and not run.is_touched[site]:
                run.is_touched[site] = 1
                run.touched[touched] = site
                touched += 1
            _enlist(run, site, rules.target[transition])
            note_change(tally, row, slot, transition, site, rules.target[transition])
            note_flow(tally.peaks, row, transition, 1.0, now)
            log_event(tally, row, now, transition, site, by, as_index(NOBODY))
        if is_raised(stop):
            return
        _clear_up(run, spread, row, touched, placing.background)


@seldom
def _while_dense(
    run: Run, tally: Tally, key: Array, stop: Array, row: int, slot: int, now: float, total: float
) -> tuple[float, int]:
    """Afterwards the lists are made again, and every site counts as touched."""
    least = run.dense_above * _LAG
    while total > least and slot < len(tally.times) and not is_raised(stop):
        now, slot = run_block(
            run.dense, run.rules, run.state, run.stream, key, tally, row, slot, now
        )
        for transition in range(len(run.pace_change)):
            total += run.dense.made[transition] * run.pace_change[transition]
    time_the_peak(run.dense, tally, key, row)
    run.held[:] = 0
    for site in range(len(run.state)):
        run.touched[site] = site
        run.is_touched[site] = 1
        _enlist(run, site, as_index(run.state[site]))
    return now, slot


@inlined
def _enlist(run: Run, site: int, compartment: int) -> None:
    run.state[site] = compartment
    k = run.list_of[compartment]
    if k != NOBODY:
        run.members[k, run.held[k]] = site
        if run.rules.exposed[compartment]:
            run.position[site] = run.held[k]
        run.held[k] += 1


@inlined
def _unlist(run: Run, k: int, index: int) -> None:
    run.held[k] -= 1
    moved = run.members[k, run.held[k]]
    run.members[k, index] = moved
    if run.rules.exposed[run.listed[k]]:
        run.position[moved] = index


@seldom
def _set_out(run: Run, placing: Placing) -> int:
    placed = place(placing, run.state, run.is_touched, run.touched, run.stream)
    run.held[:] = 0
    everybody = run.list_of[placing.background] != NOBODY
    for k in range(len(run.state) if everybody else placed):
        site = k if everybody else as_index(run.touched[k])
        _enlist(run, site, as_index(run.state[site]))
    return placed


@seldom
def _pass_slots(run: Run, times: Floats, spread: Spread, row: int, slot: int, now: float) -> int:
    squares = 0.0
    for k in range(len(run.held) if len(spread.extent) else 0):
        for site in run.members[k, : run.held[k] * spread.infected[run.listed[k]]]:
            for axis in range(len(run.length)):
                squares += _distance(run, site, axis) ** 2
    while slot < len(times) and not now <= times[slot]:
        if len(spread.extent):
            spread.squares[row, slot] = squares
        slot += 1
    return slot


@seldom
def _clear_up(run: Run, spread: Spread, row: int, touched: int, background: int) -> None:
    at_edge = False
    for site in run.touched[:touched]:
        run.state[site] = background
        run.is_touched[site] = 0
        for axis in range(len(run.length) if len(spread.extent) else 0):
            at_edge |= _distance(run, site, axis) >= max((run.length[axis] - 1) // 2, 1)
    if len(spread.extent):
        spread.extent[row] = -touched if at_edge else touched


@inlined
def _distance(run: Run, site: int, axis: int) -> int:
    length, stride = as_index(run.length[axis]), as_index(run.stride[axis])
    apart = abs(site // stride % length - run.touched[0] // stride % length)
    return min(apart, length - apart) if run.periodic[axis] else apart
