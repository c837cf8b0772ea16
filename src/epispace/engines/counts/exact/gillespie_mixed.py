"""Exact well-mixed runs with rates in time, drawn durations or interventions.

Gillespie's direct method, thinned, races the earliest timer. Each compartment that has a duration
keeps its members' timers in a heap, and one who leaves in another way is a random entry of it.
"""

from typing import NamedTuple

import numpy as np

from epispace import _agenda as queue
from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, is_raised, kernel, seldom
from epispace._memory import require_memory
from epispace.engines.common.durations import (
    Durations,
    choose_branch,
    durations_for,
    first_timer,
    fit_durations,
    update_durations,
)
from epispace.engines.common.formulas import feedback
from epispace.engines.common.formulas.context import seen_at_fault
from epispace.engines.common.formulas.feedback import Feedback
from epispace.engines.common.interventions.mechanism import Effects, Order, intervening
from epispace.engines.common.interventions.schedule import (
    ActionRecord,
    Schedule,
    has_set_parameters,
    is_triggered,
    logged,
    next_due,
    rewind,
    schedule_for,
)
from epispace.engines.common.peaks import new_peaks, note_flow
from epispace.engines.common.problem import Arrays, Batch, Output, Problem
from epispace.engines.common.random import below, exponential, new_stream, start_stream, uniform
from epispace.engines.common.rate_law import RateLaw, among_individuals, one_patch_flow_rates
from epispace.engines.common.rates import check_fault, has_failed
from epispace.engines.common.start import Start
from epispace.engines.common.tally import Tally, log_event, slot_after, slot_of, tallied
from epispace.engines.common.thinning import (
    Thinning,
    accepts,
    forget_epochs,
    is_wasteful,
    thinning_for,
)
from epispace.engines.counts.census import cut_one_patch, eligible_in_one_patch
from epispace.engines.counts.exact.identities import name_individuals
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing

_EPOCH_COST = 8.0  # in proposals


@by_reference
class Timers(NamedTuple):
    durations: Durations
    heap_of: Ints  # per compartment, or NOBODY
    time: Floats  # [heap, entry]
    transition: Ints
    lengths: Ints  # per heap
    overflowed: Array


@by_reference
class Run(NamedTuple):
    law: RateLaw
    weight: float
    thinning: Thinning
    feedback: Feedback | None
    timers: Timers
    counts: Floats
    flow_rates: Floats
    tally: Tally
    stream: Array


def run_inhomogeneous(mixing: Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables = problem.tables
    schedule = schedule_for(problem, start.actions, batch.runs, units=1)
    thinning = thinning_for(problem, schedule)
    durations = durations_for(tables)
    following = feedback.feedback_for(tables, start)
    timed = np.unique(tables.source[durations.form != NOBODY])
    heap_of = np.full(tables.compartments, NOBODY)
    heap_of[timed] = np.arange(len(timed))

    def fill(tally: Tally) -> None:
        room = int(max(start.totals[timed].max(initial=0), min(start.size, 2**20))) + 8
        while True:
            require_memory(12 * len(timed) * room, f"{room:,} timers", "Use a smaller population.")
            timers = Timers(
                durations,
                heap_of,
                time=np.empty((len(timed), room)),
                transition=np.empty((len(timed), room), np.int32),
                lengths=np.zeros(len(timed), np.int64),
                overflowed=np.zeros(1, bool),
            )
            run = Run(
                law=among_individuals(tables, mixing),
                weight=float(mixing.weight),
                thinning=thinning,
                feedback=following,
                timers=timers,
                counts=np.zeros(tables.compartments),
                flow_rates=np.zeros(len(tables.source)),
                tally=tally,
                stream=new_stream(),
            )
            _run_batch(run, schedule, start.totals, problem.key, batch.first, batch.stop)
            seen = seen_at_fault(following and following.context, tables, start)
            check_fault(thinning.rates, tables, run.counts, seen)
            if not timers.overflowed[0]:
                return
            room *= 4
            tally.flows[:] = 0
            tally.logged[:] = 0
            tally.peaks.found[:] = new_peaks(tables, start.totals, batch.runs).found

    arrays = tallied(fill, start, problem, batch)
    if Output.EVENTS in problem.record:
        name_individuals(arrays, start, problem)
    return arrays | logged(schedule, problem)


@kernel
def _run_batch(
    run: Run, schedule: Schedule, totals: Floats, key: Array, first: int, stop: Array
) -> None:
    thinning, timers = run.thinning, run.timers
    for row in range(len(run.tally.flows)):
        start_stream(run.stream, key, first + row)
        rewind(schedule, row)
        forget_epochs(thinning)
        for compartment in range(len(totals)):
            run.counts[compartment] = totals[compartment]
        feedback.set_out(run.feedback, totals)
        _start_first_timers(run)
        now = 0.0
        while now < thinning.until:
            _intervene(schedule, run, now, run.counts)
            if now == 0 and has_set_parameters(schedule):
                _start_first_timers(run)
            update_durations(timers.durations, thinning.rates, now)
            times = now, next_due(schedule)
            horizon = feedback.begin_bounds(run.feedback, thinning, run.counts, times, _EPOCH_COST)
            while True:
                if is_raised(stop) or timers.overflowed[0] or has_failed(thinning.rates):
                    return
                now = _next_event(run, row, now, horizon)
                if now > horizon or is_wasteful(thinning) or is_triggered(schedule, run.counts):
                    break
                if feedback.needs_new_bounds(run.feedback, thinning, run.counts, now):
                    break
            now = min(now, horizon)


@seldom
def _start_first_timers(run: Run) -> None:
    """At time 0 everybody has just entered their compartment, under the parameters in force."""
    timers = run.timers
    update_durations(timers.durations, run.thinning.rates, 0.0)
    for compartment in range(len(run.counts)):
        if timers.heap_of[compartment] != NOBODY:
            queue.clear(_heap(timers, compartment))
            _fit(run, run.feedback, compartment, 0.0)
            _start_timers(timers, compartment, int(run.counts[compartment]), 0.0, run.stream)


@inlined
def _next_event(run: Run, row: int, now: float, horizon: float) -> float:
    """Make it, unless it lies past the horizon. Gives its time."""
    timers, flow_rates = run.timers, run.flow_rates
    total = one_patch_flow_rates(run.law, run.weight, run.thinning.bounds, run.counts, flow_rates)
    now += exponential(run.stream) / total
    ringing = as_index(NOBODY)
    for heap in range(len(timers.lengths)):
        if timers.time[heap, 0] < now:
            now = timers.time[heap, 0]
            ringing = heap
    if now > horizon:
        return now
    transition = as_index(0)
    left = uniform(run.stream) * total
    if ringing != NOBODY:
        transition = _branch(run, run.feedback, as_index(timers.transition[ringing, 0]), now)
    else:
        for k in range(len(flow_rates)):
            if flow_rates[k] > 0 and left >= 0:
                transition = k
                left -= flow_rates[k]
    if _accepts(run, run.feedback, transition, now):
        _change(run, row, slot_of(run.tally, now), transition, as_index(1), now, ringing)
    return now


@inlined
def _accepts(run: Run, following: Feedback | None, transition: int, now: float) -> bool:
    thinning = run.thinning
    if following is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if thinning.rates.depends[transition]:
            proposal = transition, as_index(NOBODY), now, thinning.bounds[transition]
            return feedback.is_accepted(following, thinning, proposal, run.stream)
    return accepts(thinning, transition, now, run.stream)


@inlined
def _branch(run: Run, following: Feedback | None, transition: int, now: float) -> int:
    if following is None:
        return transition
    ring = transition, as_index(NOBODY), now
    rates = run.thinning.rates
    return choose_branch(run.timers.durations, rates, following.context, ring, run.stream)


@inlined
def _fit(run: Run, following: Feedback | None, compartment: int, now: float) -> None:
    if following is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if run.counts[compartment]:
            entry = compartment, as_index(NOBODY), now
            fit_durations(run.timers.durations, run.thinning.rates, following.context, entry)


@inlined
def _change(
    run: Run, row: int, slot: int, transition: int, count: int, now: float, ringing: int
) -> None:
    """``ringing`` is the heap whose first timer brings it about, or NOBODY."""
    timers, tally = run.timers, run.tally
    source, target = run.law.source[transition], run.law.target[transition]
    feedback.note_change(run.feedback, transition, count)
    if source != NOBODY:
        run.counts[source] -= count
        if timers.heap_of[source] != NOBODY and not timers.overflowed[0]:
            heap = _heap(timers, source)
            for _ in range(count):
                leaver = below(run.stream, heap.length[0]) if ringing == NOBODY else 0
                queue.remove(heap, leaver)
    if target != NOBODY:
        run.counts[target] += count
        if timers.heap_of[target] != NOBODY:
            _fit(run, run.feedback, target, now)
            _start_timers(timers, target, count, now, run.stream)
    tally.flows[row, slot, transition] += count
    note_flow(tally.peaks, row, transition, count, now)
    nobody = as_index(NOBODY)
    for _ in range(count if len(tally.events) else 0):
        log_event(tally, row, now, transition, nobody, nobody, nobody)


@inlined
def _start_timers(timers: Timers, compartment: int, count: int, now: float, stream: Array) -> None:
    heap = _heap(timers, compartment)
    for _ in range(count):
        if queue.is_full(heap):
            timers.overflowed[0] = True
            return
        time, transition = first_timer(timers.durations, compartment, now, stream)
        queue.push(heap, time, transition)


@inlined
def _heap(timers: Timers, compartment: int) -> queue.Agenda:
    k = timers.heap_of[compartment]
    return queue.Agenda(timers.time[k], timers.transition[k], timers.lengths[k : k + 1])


@seldom
def _move(run: Run, action: ActionRecord, order: Order) -> None:
    # Their timers use whatever has just been set.
    update_durations(run.timers.durations, run.thinning.rates, order.now)
    nobody = as_index(NOBODY)
    slot = slot_after(run.tally, order.now)
    _change(run, action["row"], slot, action["transition"], int(order.number), order.now, nobody)


_intervene = intervening(Effects(True, eligible_in_one_patch, _move, cut_one_patch))
