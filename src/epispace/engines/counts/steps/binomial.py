"""Binomial runs among patches, or in one well-mixed population.

The kernel makes a whole run, interventions included. It comes back only where the state in space is
to be recorded, and at each step where exposures are summed by FFT or by a tree.
"""

from typing import Any

import numpy as np
from scipy import sparse

from epispace._arrays import Array
from epispace._compiling import as_index, inlined, is_raised, kernel, seldom
from epispace.engines.common.formulas.context import seen_at_fault
from epispace.engines.common.gathering import stacked
from epispace.engines.common.interventions.schedule import SAME_TIME, Schedule, logged, rewind
from epispace.engines.common.peaks import note_level, prevalence
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.random import start_stream, to_uniform
from epispace.engines.common.rate_law import (
    among_individuals,
    coefficient_of,
    law_of_strata,
    rate_law,
)
from epispace.engines.common.rates import Rates, check_fault, find_diffusivities, has_failed
from epispace.engines.common.start import Start
from epispace.engines.common.strata.force import needs_force
from epispace.engines.common.strata.transfers import is_transfer_due, rewind_ledger
from epispace.engines.counts.census import intervene_in_patches, reset
from epispace.engines.counts.coupling import apply_cuts
from epispace.engines.counts.course import (
    NEW,
    Course,
    State,
    course_arrays,
    follow_run,
    new_course,
    record,
)
from epispace.engines.counts.steps import moves, stepping
from epispace.engines.counts.steps.binomial_rates import Local, longest_step
from epispace.engines.counts.steps.binomial_run import Run, new_run
from epispace.engines.counts.steps.binomial_step import count_people, draw_step
from epispace.engines.counts.steps.dependence import contact_weight, dependence_for, keep_factors
from epispace.engines.counts.steps.live_patches import LIVE, wake_all
from epispace.engines.counts.steps.many_binomials import Binomials, start_lanes
from epispace.engines.counts.steps.moves import Turnover
from epispace.engines.counts.steps.stepping import Walk
from epispace.engines.counts.steps.timetable import Steps, steps_for
from epispace.engines.counts.stratified import Stratified, make_transfer, shortfall, take_up_cuts
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.reach import Reach, cut_sum

_BETWEEN_STEPS, _DRAWING, _DRAWN = range(NEW + 1, NEW + 4)
_RECORDED, _ASKING, _UNBOUNDED = range(3)
_TOO_MANY = 2**50


def run_binomial(geometry: Cells | Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables = problem.tables
    run = _run_on(geometry, start, problem)
    is_plain = run.stratified is None
    reach = geometry.reach() if isinstance(geometry, Cells) and is_plain else None
    census = run.census
    patches = len(census.counts)
    turnover = np.zeros((*census.counts.shape, 3)) if problem.pace else None
    steps = steps_for(problem, start)
    walk = stepping.new_walk(tables)
    schedule, rates = stepping.interventions_for(start, problem, batch, patches, not is_plain)
    if following := dependence_for(problem, start, patches, contact_weight(geometry, problem)):
        assert rates is not None
        run = run._replace(
            local=Local(following, rates, steps, np.zeros(2), bool(tables.is_hop.any()))
        )
    course = new_course(problem, start, batch, patches, np.int64)

    def advance() -> None:
        while (outcome := _advance(run, turnover, walk, steps, schedule, rates, course)) == _ASKING:
            assert reach is not None
            _supply_sums(run, reach)
        check_stop(batch)
        seen = seen_at_fault(following and following.context, tables, start)
        check_fault(rates, tables, census.totals, seen)
        if outcome == _UNBOUNDED:
            raise EpispaceError(
                "the population grows without bound. Lower the rates, or stop earlier."
            )

    if not batch.runs:
        course.progress["last_slot"] = NOBODY
        advance()
    state = State(census.counts, census.flows, census.breakdown)
    found = []
    for row in range(batch.runs):
        reset(census, start, problem.key, batch.first + row)
        if is_plain:
            sizes = census.counts[:, tables.people].sum(axis=1, dtype=float)
            run.contact.met[:] = reach(sizes) if reach else run.contact.uncut_own * sizes
        if turnover is not None:
            turnover[:] = 0
        local = follow_run(advance, course, state, problem, batch.first + row, row)
        found.append(local | shortfall(run.stratified))
    return stacked(found) | course_arrays(course, problem) | logged(schedule, problem)


def _run_on(geometry: Cells | Mixing, start: Start, problem: Problem) -> Run:
    tables = problem.tables
    if isinstance(geometry, Mixing):
        law = among_individuals(tables, geometry)
        matrix = sparse.csr_array([[geometry.weight]])
    elif needs_force(geometry, start.actions):
        law = law_of_strata(tables, geometry)
        matrix = sparse.csr_array((0, 0))
    elif (matrix := geometry.reach().matrix) is None:
        law = rate_law(tables, geometry, geometry.reach().own)
        matrix = sparse.csr_array((0, 0))
    else:
        law = rate_law(tables, geometry, matrix.diagonal())
    return new_run(problem, geometry, start, law, matrix)


def _supply_sums(run: Run, reach: Reach) -> None:
    """The kernel has put what is to be summed in place of the exposures."""
    contact = run.contact
    exposure = cut_sum(reach, contact.left if len(contact.left) else None)
    for channel in range(len(contact.catalysts)):
        contact.exposure[:, channel] = exposure(contact.exposure[:, channel].copy())
    if run.plan.recount:
        contact.met[:] = reach(contact.sizes)
    run.lists.marks[: len(contact.met)] |= contact.exposure.any(axis=1)


@kernel
def _advance(
    run: Run,
    turnover: Turnover | None,
    walk: Walk,
    steps: Steps,
    schedule: Schedule | None,
    rates: Rates | None,
    course: Course,
) -> int:
    """Go on until the last slot is recorded, or Python is needed."""
    progress, clock = course.progress[0], walk.clock[0]
    while progress.slot <= progress.last_slot and not is_raised(course.stop):
        if progress.phase == NEW:
            _set_out(run, walk, schedule, course)
        time = course.times[progress.slot]
        slack = stepping.slack(steps, time)
        if progress.phase == _BETWEEN_STEPS:
            if progress.slot:
                _transfer(run, run.stratified, walk, schedule, course)
            # The state at the very moment of an intervention is recorded before it.
            if time <= clock.now + slack:
                _record(run, course)
                continue
            if schedule is not None:  # noqa: SIM102 - compiled away only where it stands alone
                if stepping.must_intervene(walk, steps, schedule, run.census.totals):
                    _intervene(run, walk, schedule, rates, course)
            progress.phase = _DRAWING
            if not run.lists.lengths[LIVE]:
                stepping.plan_wait(walk, steps, schedule)
                progress.phase = _DRAWN
            else:
                stepping.plan_step(walk, steps, schedule, run.census.totals)
                are_new = stepping.find_rates(walk, steps, schedule, rates, run.coefficients)
                _pace(run, run.local, walk, are_new)
                if are_new:
                    for k in range(len(run.coefficients)):
                        run.coefficients[k] = coefficient_of(run.law, k, run.coefficients[k])
        if progress.phase == _DRAWING:
            if not draw_step(run, turnover, clock.length, clock.last_length):
                return _ASKING
            progress.phase = _DRAWN
            if rates is not None:  # noqa: SIM102 - compiled away only where it stands alone
                if has_failed(rates):
                    break
            for k in run.plan.births:
                if run.census.flows[k] + run.moves.drawn[k] > _TOO_MANY:
                    return _UNBOUNDED
        if time < clock.end - slack:
            if turnover is not None:
                run.moves.ends[0] = clock.end
                part = (time - clock.now) / clock.length
                dither = to_uniform(run.census.stream[2])  # draws nothing, so records change no run
                moves.make_part(run.moves, run.census, turnover, course.peaks.rise, part, dither)
            _record(run, course)
        else:
            _end_step(run, turnover, course, clock.end)
            stepping.end_step(walk, steps, schedule, run.moves.drawn)
            moves.clear_sums(run.moves)
            progress.phase = _BETWEEN_STEPS
    return _RECORDED


@inlined
def _pace(run: Run, local: Local | None, walk: Walk, are_new: bool) -> None:
    if local is not None:
        clock = walk.clock[0]
        if are_new:
            keep_factors(local.dependence, run.coefficients)
        if not local.steps.is_given:
            live = run.lists.live[: run.lists.lengths[LIVE]]
            longest = longest_step(local, run.law, run.census, run.hops, live, clock.now)
            stepping.shorten_step(walk, local.steps, longest)
        local.span[0], local.span[1] = clock.now, clock.end


@seldom
def _set_out(run: Run, walk: Walk, schedule: Schedule | None, course: Course) -> None:
    progress = course.progress[0]
    progress.phase = _BETWEEN_STEPS
    start_stream(run.census.stream, course.key, progress.run)
    _start_lanes(run.binomials, run.census.stream)
    stepping.set_out(walk)
    moves.forget(run.moves)
    run.lists.marks[:] = 0
    wake_all(run.lists)
    if schedule is not None:
        rewind(schedule, progress.row)
    _rewind_transfers(run.stratified, schedule)


@inlined
def _start_lanes(binomials: Binomials | None, stream: Array) -> None:
    if binomials is not None:
        start_lanes(binomials, stream)


@inlined
def _rewind_transfers(stratified: Stratified | None, schedule: Any) -> None:
    if stratified is not None:
        rewind_ledger(stratified.ledger, schedule)


@inlined
def _transfer(
    run: Run, stratified: Stratified | None, walk: Walk, schedule: Any, course: Course
) -> None:
    """The clock is then due, so all else follows as after an intervention."""
    if stratified is None:
        return
    now = walk.clock[0].now
    if schedule.appointment[0] <= now * (1 + SAME_TIME) + schedule.slack:
        while is_transfer_due(stratified.ledger, schedule, now):
            make_transfer(stratified, run.census, schedule)
        walk.clock[0].due = now
        level = prevalence(course.infected, run.census.totals)
        note_level(course.peaks, as_index(course.progress[0].row), level, now)


@inlined
def _take_up_cuts(run: Run, stratified: Stratified | None, schedule: Schedule) -> None:
    if stratified is None:
        apply_cuts(run.contact, run.law, run.census, schedule)
    else:
        take_up_cuts(stratified, run.hops, run.census.cuts, schedule)
        count_people(run, stratified, None, 0.0)


@seldom
def _intervene(
    run: Run, walk: Walk, schedule: Schedule, rates: Rates | None, course: Course
) -> None:
    census = run.census
    now = walk.clock[0].now
    intervene_in_patches(schedule, census, now, census.totals)
    stepping.note_interventions(walk, schedule)
    _take_up_cuts(run, run.stratified, schedule)
    if rates is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if len(run.hops.links.row):
            find_diffusivities(rates, now, run.hops.diffusivity)
    wake_all(run.lists)
    level = prevalence(course.infected, census.totals)
    note_level(course.peaks, as_index(course.progress[0].row), level, now)


@inlined
def _end_step(run: Run, turnover: Turnover | None, course: Course, now: float) -> None:
    totals, drawn = run.census.totals, run.moves.drawn
    run.moves.ends[0] = now
    moves.make_rest(run.moves, run.census, turnover, run.lists.marks)
    for k in range(len(run.law.source)):
        if run.law.source[k] != NOBODY:
            totals[run.law.source[k]] -= drawn[k]
        if run.law.target[k] != NOBODY:
            totals[run.law.target[k]] += drawn[k]
    level = prevalence(course.infected, totals)
    note_level(course.peaks, as_index(course.progress[0].row), level, now)


@inlined
def _record(run: Run, course: Course) -> None:
    level = record(course, run.census.counts, run.census.flows)
    progress = course.progress[0]
    if progress.slot == len(course.times):  # the run may end within a step
        note_level(course.peaks, as_index(progress.row), level, course.times[progress.slot - 1])
