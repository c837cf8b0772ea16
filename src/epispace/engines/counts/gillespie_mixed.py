"""Exact well-mixed runs with rates in time, drawn durations or interventions.

Gillespie's direct method, thinned, races the earliest timer. Each compartment that has a duration
keeps its members' timers in a heap, and one who leaves in another way is a random entry of it.
"""

from typing import NamedTuple

import numpy as np

from epispace import _agenda as queue
from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, is_raised, kernel, seldom
from epispace._memory import require_memory
from epispace.engines.common import thinning as plan
from epispace.engines.common.interventions import actions as acts
from epispace.engines.common.mass_action import MassAction, mass_action, whole_flow_rates
from epispace.engines.common.problem import Arrays, Batch, Problem
from epispace.engines.common.random import below, exponential, new_stream, start_stream, uniform
from epispace.engines.common.start import Start
from epispace.engines.common.tally import Tally, log_event, slot_of, tallied
from epispace.engines.counts.identities import name_individuals
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing


class Run(NamedTuple):
    schedule: plan.Schedule
    law: MassAction
    target: Ints
    x: Floats  # the counts, 1, and 1 / contacts
    rates: Floats
    heap_of: Ints  # per compartment, or NOBODY
    timers: Floats  # [heap, entry]
    timed_by: Ints
    lengths: Ints  # per heap
    overflowed: Array
    stream: Array


def run_scheduled(mixing: Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables, schedule = problem.tables, plan.schedule_for(problem, start.actions, batch.runs)
    timed = np.unique(tables.source[schedule.form != NOBODY])
    heap_of = np.full(tables.compartments, NOBODY)
    heap_of[timed] = np.arange(len(timed))

    def fill(tally: Tally) -> None:
        room = int(max(start.totals[timed].max(initial=0), min(start.size, 2**20))) + 8
        while True:
            require_memory(12 * len(timed) * room, f"{room:,} timers", "Use a smaller population.")
            run = Run(
                *(schedule, mass_action(tables, mixing), tables.target),
                *(np.ones(tables.compartments + 2), np.zeros(len(tables.source)), heap_of),
                *(np.empty((len(timed), room)), np.empty((len(timed), room), np.int32)),
                *(np.zeros(len(timed), np.int64), np.zeros(1, bool), new_stream()),
            )
            _run_batch(run, start.totals, tally, problem.key, batch.first, batch.stop)
            if not run.overflowed[0]:
                return
            room, tally.flows[:], tally.logged[:] = 4 * room, 0, 0

    arrays = tallied(fill, start, problem, batch)
    plan.check_fault(schedule, tables)
    if "events" in problem.record:
        name_individuals(arrays, start, problem)
    return arrays | plan.logged(schedule.log, schedule.until)


@kernel
def _run_batch(run: Run, totals: Floats, tally: Tally, key: Array, first: int, stop: Array) -> None:
    schedule = run.schedule
    for row in range(len(tally.flows)):
        start_stream(run.stream, key, first + row)
        plan.rewind(schedule, row)
        plan.begin_epoch(schedule, 0.0)
        for compartment in range(len(totals)):
            run.x[compartment] = 0
            if run.heap_of[compartment] != NOBODY:
                queue.clear(_heap(run, run.heap_of[compartment]))
            _add(run, compartment, int(totals[compartment]), 0.0)
        now = 0.0
        while now < schedule.until:
            _intervene(run, tally, row, now)
            horizon = plan.begin_epoch(schedule, now)
            while not (is_raised(stop) or run.overflowed[0] or plan.has_failed(schedule)):
                now = _step(run, tally, row, now, horizon)
                if now > horizon or plan.any_reached(schedule, run.x):
                    break
            else:
                return
            now = min(now, horizon)


@inlined
def _step(run: Run, tally: Tally, row: int, now: float, horizon: float) -> float:
    """Make the next event, unless it lies past the horizon. Gives its time."""
    total = whole_flow_rates(run.law, run.schedule.bounds, run.x, run.rates)
    now, ringing = now + exponential(run.stream) / total, as_index(NOBODY)
    for heap in range(len(run.lengths)):
        if run.timers[heap, 0] < now:
            now, ringing = run.timers[heap, 0], heap
    if now > horizon:
        return now
    transition, left = as_index(0), uniform(run.stream) * total
    if ringing != NOBODY:
        transition = as_index(run.timed_by[ringing, 0])
    else:
        for k in range(len(run.rates)):
            if run.rates[k] > 0 and left >= 0:
                transition, left = k, left - run.rates[k]
    if plan.accepts(run.schedule, transition, now, run.stream):
        _change(run, tally, row, transition, as_index(1), now, ringing != NOBODY)
    return now


@seldom
def _intervene(run: Run, tally: Tally, row: int, now: float) -> None:
    while True:
        k, what = plan.next_turn(run.schedule, row, now, run.x)
        if k == NOBODY:
            return
        action = run.schedule.actions[k]
        if action.kind == acts.MOVE and what != acts.ENDS:
            plan.begin_epoch(run.schedule, now)  # so that their timers use what has just been set
            moved = int(acts.batch_size(action, run.x[action.compartment], whole=True))
            run.schedule.log[row, k, acts.REACH] += moved
            _change(run, tally, row, action.transition, moved, now, False)


@inlined
def _change(
    run: Run, tally: Tally, row: int, transition: int, count: int, now: float, rang: bool
) -> None:
    source, target, nobody = (
        run.schedule.source[transition],
        run.target[transition],
        as_index(NOBODY),
    )
    if source != NOBODY:
        run.x[source] -= count
        for _ in range(count * (run.heap_of[source] != NOBODY) * (not run.overflowed[0])):
            heap = _heap(run, run.heap_of[source])
            queue.remove(heap, 0 if rang else below(run.stream, heap.length[0]))
    if target != NOBODY:
        _add(run, target, count, now)
    tally.flows[row, slot_of(tally, now), transition] += count
    for _ in range(count * (len(tally.events) > 0)):
        log_event(tally, row, now, transition, nobody, nobody, nobody)


@inlined
def _add(run: Run, compartment: int, count: int, now: float) -> None:
    run.x[compartment] += count
    for _ in range(count * (run.heap_of[compartment] != NOBODY)):
        heap = _heap(run, run.heap_of[compartment])
        if queue.is_full(heap):
            run.overflowed[0] = True
            return
        time, transition = plan.first_timer(run.schedule, compartment, now, run.stream)
        queue.push(heap, time, transition)


@inlined
def _heap(run: Run, heap: int) -> queue.Agenda:
    return queue.Agenda(run.timers[heap], run.timed_by[heap], run.lengths[heap : heap + 1])
