"""A run's way through the timetable: where its next step ends, and the rates until then.

A step that the user gave is always taken whole. Any other ends at a dated intervention, and shrinks
as a trigger's level comes near, so that neither acts late.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import by_reference, inlined, seldom
from epispace.engines.common.interventions.schedule import (
    SAME_TIME,
    Schedule,
    excess,
    has_set_parameters,
    is_triggered,
    is_watching,
    next_due,
    schedule_for,
)
from epispace.engines.common.problem import Batch, Problem
from epispace.engines.common.rates import FORMULAS, Rates, fail, rate_at, rates_for
from epispace.engines.common.start import Start
from epispace.engines.counts.steps.dependence import needs_dependence
from epispace.engines.counts.steps.timetable import Steps, rate_in_step
from epispace.model.faults import MAX_RATE
from epispace.model.tables import NOBODY, Tables

_CLOCK = np.dtype(
    [
        *((name, "f8") for name in ("now", "end", "length", "last_length", "due", "span")),
        *((name, "i8") for name in ("row", "is_watching", "is_set", "are_rates_stale")),
    ]
)
_ROUNDING = 1e-6  # of a step
_SHORTEST = 1 / 32  # of a step, near a level


@by_reference
class Walk(NamedTuple):
    clock: Array  # its ``row`` is that of the timetable
    recent: Floats  # per transition: its flow in the clock's latest ``span`` of time
    source: Ints
    target: Ints
    people: Bools


def new_walk(tables: Tables) -> Walk:
    recent = np.zeros(len(tables.source) + 16)[8:-8]  # in cache lines of its own
    return Walk(np.zeros(3, _CLOCK)[1:2], recent, tables.source, tables.target, tables.people)


def interventions_for(
    start: Start, problem: Problem, batch: Batch, patches: int, has_strata: bool = False
) -> tuple[Schedule | None, Rates | None]:
    """Each is None, and so compiled away, unless needed."""
    depends = needs_dependence(problem.tables)
    if not (start.actions or depends or has_strata):
        return None, None
    step = None if problem.pace else problem.step
    schedule = schedule_for(problem, start.actions, batch.runs, units=patches, step=step)
    sets_parameters = any(action.parameters for action in start.actions)
    return schedule, rates_for(problem.tables, schedule) if sets_parameters or depends else None


@seldom
def set_out(walk: Walk) -> None:
    clock = walk.clock[0]
    clock.now = clock.last_length = 0.0
    clock.due = 0.0
    clock.row = 0
    clock.is_watching = clock.is_set = False
    clock.are_rates_stale = True


@inlined
def slack(steps: Steps, time: float) -> float:
    """Times so near to a step's end are at it."""
    return time * SAME_TIME + steps.is_given * _ROUNDING * steps.length


@inlined
def must_intervene(walk: Walk, steps: Steps, schedule: Schedule, totals: Floats) -> bool:
    clock = walk.clock[0]
    if clock.due <= clock.now + slack(steps, clock.now):
        return True
    return clock.is_watching != 0 and is_triggered(schedule, totals)


@seldom
def note_interventions(walk: Walk, schedule: Schedule) -> None:
    clock = walk.clock[0]
    clock.due = next_due(schedule)
    clock.is_watching = is_watching(schedule)
    clock.is_set = has_set_parameters(schedule)
    clock.are_rates_stale = True
    clock.span = 0.0
    walk.recent[:] = 0.0


@inlined
def plan_step(walk: Walk, steps: Steps, schedule: Schedule | None, totals: Floats) -> None:
    clock = walk.clock[0]
    clock.end = steps.ends[clock.row] if len(steps.ends) else (clock.row + 1) * steps.length
    clock.length = steps.length
    if steps.is_given:
        return
    longest = steps.length
    if len(steps.ends):
        longest = clock.end - (steps.ends[clock.row - 1] if clock.row else 0.0)
    length = longest
    if steps.crowded < np.inf:
        population = 0.0
        for compartment in range(len(totals)):
            population += totals[compartment] * walk.people[compartment]
        length = longest / min(max(np.ceil(population / steps.crowded), 1.0), 1e4)
    if schedule is not None:
        if clock.is_watching:
            near = min(_time_to_levels(walk, schedule, totals), 4 * clock.span)
            length = min(max(near, _SHORTEST * length), length)
        if clock.due < clock.end:
            clock.end = clock.due
    if clock.now + length * 1.001 < clock.end:
        clock.end = clock.now + length
    clock.length = clock.end - clock.now


@inlined
def shorten_step(walk: Walk, steps: Steps, longest: float) -> None:
    clock = walk.clock[0]
    if not steps.is_given and longest * 1.001 < clock.length:
        clock.end = clock.now + longest
        clock.length = clock.end - clock.now


@inlined
def _time_to_levels(walk: Walk, schedule: Schedule, totals: Floats) -> float:
    """A time in which, at the recent flows, neither drift nor chance is likely to reach one."""
    least = np.inf
    for action in range(len(schedule.actions)):
        level = schedule.levels[action, schedule.actions[action]["phase"]]
        if level[len(level) - 1] == np.inf:
            continue
        gap = -excess(level, totals)
        drift = variance = 1e-300
        for k in range(len(walk.recent)):
            gain = level[walk.target[k]] if walk.target[k] != NOBODY else 0.0
            gain -= level[walk.source[k]] if walk.source[k] != NOBODY else 0.0
            drift += gain * walk.recent[k]
            variance += abs(gain * walk.recent[k])
        least = min(least, gap / max(1.25 * drift, 4 * variance / gap))
    return min(least, 1e300) * walk.clock[0].span


@inlined
def plan_wait(walk: Walk, steps: Steps, schedule: Schedule | None) -> None:
    """Where nothing can happen by itself, one step lasts until the next intervention."""
    clock = walk.clock[0]
    clock.end = np.inf
    if schedule is not None:
        clock.end = clock.due
        if steps.is_given:
            row = np.ceil(clock.due / steps.length - 2 * _ROUNDING)
            clock.end = max(row, clock.row + 1.0) * steps.length
    clock.length = clock.end - clock.now


@inlined
def end_step(walk: Walk, steps: Steps, schedule: Schedule | None, flows: Array) -> None:
    """``flows`` are those of the step."""
    clock = walk.clock[0]
    if schedule is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if clock.is_watching and not steps.is_given:
            kept = max(1 - clock.length / steps.length, 0.0)
            if len(steps.ends):
                kept = min(kept, 0.9)
            clock.span = kept * clock.span + clock.length
            for k in range(len(walk.recent)):
                walk.recent[k] = kept * walk.recent[k] + flows[k]
    clock.now = clock.end
    clock.last_length = clock.length
    if not len(steps.ends):
        clock.row = int(clock.now / steps.length + _ROUNDING)
    while clock.row + 1 < len(steps.ends) and steps.ends[clock.row] <= clock.now * (1 + SAME_TIME):
        clock.row += 1


@inlined
def find_rates(
    walk: Walk, steps: Steps, schedule: Schedule | None, rates: Rates | None, out: Floats
) -> bool:
    """Those in force during the step that is planned. Tells whether they may have changed."""
    clock = walk.clock[0]
    if not clock.are_rates_stale:
        return False
    clock.are_rates_stale = len(steps.knots) > 0
    plain = steps.rates[min(clock.row, len(steps.rates) - 1)]
    for k in range(len(out)):
        out[k] = plain[k]
        if schedule is not None:
            out[k] *= schedule.scale[k]
    if rates is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if clock.is_set:
            _find_set_rates(steps, rates, clock.now, clock.end, out)
    return True


@seldom
def _find_set_rates(steps: Steps, rates: Rates, begin: float, end: float, out: Floats) -> None:
    for k in range(len(out)):
        if rates.depends[k]:
            continue
        if rates.varies[k]:
            rate = rate_in_step(steps, rates.programs, FORMULAS * k, rates.values, begin, end)
            rate *= rates.scale[k]
        else:
            rate = rate_at(rates, k, begin)
        if not -1e-14 <= rate <= MAX_RATE:
            fail(rates, k, (begin + end) / 2)
            rate = 0.0
        out[k] = max(rate, 0.0) * steps.scale[k]
