"""Exact runs among patches: Gillespie's direct method, with the patches' rates in a sum tree.

An event costs O(patches in reach × log patches). Rates that vary in time are thinned.
"""

import numpy as np
from scipy import sparse

from epispace._arrays import Ints
from epispace._compiling import as_index, inlined, is_raised, kernel, seldom
from epispace.engines.common.durations import update_durations
from epispace.engines.common.formulas.context import seen_at_fault
from epispace.engines.common.gathering import stacked
from epispace.engines.common.interventions.mechanism import Effects, Order, intervening
from epispace.engines.common.interventions.schedule import (
    SAME_TIME,
    ActionRecord,
    Schedule,
    has_set_parameters,
    is_due,
    is_triggered,
    logged,
    next_due,
    rewind,
    schedule_for,
)
from epispace.engines.common.peaks import note_level, prevalence
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.random import exponential, start_stream
from epispace.engines.common.rate_law import coefficient_of, law_of_strata, population_of, rate_law
from epispace.engines.common.rates import check_fault, find_diffusivities, has_failed
from epispace.engines.common.start import Start
from epispace.engines.common.strata.transfers import is_transfer_due, rewind_ledger
from epispace.engines.common.thinning import begin_epoch, forget_epochs, is_wasteful, thinning_for
from epispace.engines.counts.census import (
    cut_patches,
    eligible_in_patches,
    move_in_patches,
    new_census,
    reset,
)
from epispace.engines.counts.coupling import apply_cuts, contact_for, hops_for, sum_met
from epispace.engines.counts.course import NEW, State, course_arrays, follow_run, new_course, record
from epispace.engines.counts.exact import patch_formulas
from epispace.engines.counts.exact.patch_events import HORIZON, NEXT_EVENT, NOW, Run, fire, refresh
from epispace.engines.counts.exact.patch_formulas import PatchFormulas
from epispace.engines.counts.exact.patch_timers import has_overflowed, next_ring
from epispace.engines.counts.exact.spreading import Spreading, gather_afresh, spreading_for
from epispace.engines.counts.stratified import (
    make_transfer,
    shortfall,
    stratified_for,
    take_up_cuts,
    through_force,
)
from epispace.model.tables import NOBODY
from epispace.spaces.places.cells import Cells

_GRAIN = 2.0**-34  # weights are multiples of this, so adding and removing them leaves no residue


class _Overflow(Exception):
    """The timers need more room."""


def run_patches(cells: Cells, start: Start, problem: Problem, batch: Batch) -> Arrays:
    room = 16 * len(cells.sizes) + 4 * int(min(start.size, 2**20))
    while True:
        try:
            return _run_with_room(cells, start, problem, batch, room)
        except _Overflow:
            room *= 4


def _run_with_room(cells: Cells, start: Start, problem: Problem, batch: Batch, room: int) -> Arrays:
    tables = problem.tables
    patches = len(cells.sizes)
    hops = hops_for(tables, cells, start.actions)
    if stratified := stratified_for(tables, cells, start, hops):
        matrix = sparse.csr_array((0, 0))
        law = law_of_strata(tables, cells)
        # A moment early, so that the state of their time includes them.
        times = stratified.ledger.time * (1 - 10 * SAME_TIME)
        stratified = stratified._replace(ledger=stratified.ledger._replace(time=times))
    else:
        weights = cells.reach(explicit=True).matrix
        assert weights is not None
        matrix = (weights / _GRAIN).rint() * _GRAIN
        law = rate_law(tables, cells, matrix.diagonal())
    census = new_census(problem, start, patches)
    contact = contact_for(law, census, matrix)
    schedule = schedule_for(problem, start.actions, batch.runs, units=patches)
    formulas = patch_formulas.patch_formulas(tables, start, patches, room)
    course = new_course(problem, start, batch, patches, np.int64)
    run = Run(
        law=law,
        census=census,
        contact=through_force(contact, stratified) if stratified else contact,
        hops=hops,
        thinning=thinning_for(problem, schedule),
        formulas=formulas,
        spreading=stratified and spreading_for(stratified),
        coefficients=np.zeros(len(law.source)),
        tree=np.zeros(2 << (patches - 1).bit_length()),
        clock=np.array([0.0, np.inf, np.inf]),
        course=course,
    )
    interventions = schedule if start.actions or formulas or stratified else None

    def advance() -> None:
        if not _advance(run, interventions):
            raise _Overflow
        check_stop(batch)
        seen = seen_at_fault(formulas and formulas.context, tables, start)
        check_fault(run.thinning.rates, tables, census.totals, seen)

    state = State(census.counts, census.flows, census.breakdown)
    found = []
    for row in range(batch.runs):
        reset(census, start, problem.key, batch.first + row)
        if not stratified:
            catalysts = contact.catalysts
            contact.exposure[:, : len(catalysts)] = matrix @ census.counts[:, catalysts]
            contact.met[:] = matrix @ (census.counts @ law.people)
        local = follow_run(advance, course, state, problem, batch.first + row, row)
        found.append(local | shortfall(stratified))
    if not batch.runs:
        course.progress["last_slot"] = NOBODY
        advance()
    return stacked(found) | course_arrays(course, problem) | logged(schedule, problem)


@kernel
def _advance(run: Run, schedule: Schedule | None) -> bool:
    """Go on until the last slot is recorded. False if the timers overflow."""
    course = run.course
    progress = course.progress[0]
    while progress.slot <= progress.last_slot:
        if progress.phase == NEW:
            progress.phase += 1
            _set_out(run, schedule)
        if not _advance_to(run, schedule, course.times[progress.slot]):
            return False
        record(course, run.census.counts, run.census.flows)
    return True


@seldom
def _set_out(run: Run, schedule: Schedule | None) -> None:
    progress = run.course.progress[0]
    start_stream(run.census.stream, run.course.key, progress.run)
    forget_epochs(run.thinning)
    run.clock[NEXT_EVENT] = np.inf
    run.clock[HORIZON] = 0.0
    if schedule is not None:
        rewind(schedule, progress.row)
    run.clock[NOW] = -1.0


@inlined
def _advance_to(run: Run, schedule: Schedule | None, until: float) -> bool:
    """The state at an intervention is recorded before it."""
    clock = run.clock
    while not (is_raised(run.course.stop) or has_failed(run.thinning.rates)):
        ring = _next_ring(run.formulas, clock[NOW])
        if np.isnan(ring):
            return False
        now = min(clock[NEXT_EVENT], ring)
        if clock[HORIZON] < now:
            if clock[HORIZON] >= until * (1 - SAME_TIME):
                break
            _begin_epoch(run, run.formulas, schedule, clock[HORIZON])
            continue
        if now > until:
            break
        clock[NOW] = now
        fire(run, run.formulas, now, ring < clock[NEXT_EVENT])
        clock[NEXT_EVENT] = now + exponential(run.census.stream) / run.tree[1]
        ends_epoch = is_wasteful(run.thinning) or patch_formulas.is_stale(run.formulas, run.census)
        if schedule is not None:
            ends_epoch |= is_triggered(schedule, run.census.totals)
        if ends_epoch:
            _end_epoch(run, now)
    return True


@inlined
def _next_ring(formulas: PatchFormulas | None, now: float) -> float:
    """NaN after an overflow."""
    if formulas is None:
        return np.inf
    if has_overflowed(formulas.timers):
        return np.nan
    return next_ring(formulas.timers) if now >= 0 else np.inf  # or they are the last run's


@inlined
def _end_epoch(run: Run, now: float) -> None:
    run.clock[HORIZON] = now
    run.clock[NEXT_EVENT] = np.inf


@seldom
def _begin_epoch(
    run: Run, formulas: PatchFormulas | None, schedule: Schedule | None, now: float
) -> None:
    is_first = run.clock[NOW] < 0
    run.clock[NOW] = now
    if formulas is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if is_first:
            patch_formulas.set_out(formulas, run.thinning, run.census)
    latest = np.inf
    if schedule is not None:
        if is_first or is_due(schedule, now, run.census.totals):
            _transfer(run, run.spreading, schedule, is_first)
            _intervene(schedule, run, now, run.census.totals)
            _take_up(run, formulas, schedule, is_first)
            level = prevalence(run.course.infected, run.census.totals)
            note_level(run.course.peaks, as_index(run.course.progress[0].row), level, now)
        latest = next_due(schedule)
    if formulas is not None:
        patch_formulas.place_box(formulas, run.thinning, run.census)
    horizon = begin_epoch(run.thinning, now, latest)
    run.clock[HORIZON] = horizon if horizon < run.thinning.until else np.inf
    for k in range(len(run.coefficients)):
        run.coefficients[k] = coefficient_of(run.law, k, run.thinning.bounds[k])
    for patch in range(len(run.census.counts)):
        if formulas is not None:
            patch_formulas.find_bounds(formulas, run.thinning, run.census, patch, now)
        refresh(run, patch)
    run.clock[NEXT_EVENT] = now + exponential(run.census.stream) / run.tree[1]
    if patch_formulas.is_stale(formulas, run.census):
        _end_epoch(run, now)


@inlined
def _take_up(run: Run, formulas: PatchFormulas | None, schedule: Schedule, is_first: bool) -> None:
    """The counts or the interventions in force have changed."""
    now = run.clock[NOW]
    if formulas is not None:
        update_durations(formulas.timers.durations, run.thinning.rates, now)
        if is_first and has_set_parameters(schedule):
            patch_formulas.set_out(formulas, run.thinning, run.census)
    if len(run.hops.links.row):
        find_diffusivities(run.thinning.rates, now, run.hops.diffusivity)
    _sum_afresh(run, run.spreading, schedule)


@inlined
def _transfer(run: Run, spreading: Spreading | None, schedule: Schedule, is_first: bool) -> None:
    if spreading is None:
        return
    stratified, now = spreading.stratified, run.clock[NOW]
    if is_first:
        rewind_ledger(stratified.ledger, schedule)
    while is_transfer_due(stratified.ledger, schedule, now):
        leaves, enters = make_transfer(stratified, run.census, schedule)
        _carry_timers(run, run.formulas, (leaves, enters), stratified.taken)


@inlined
def _carry_timers(
    run: Run, formulas: PatchFormulas | None, ends: tuple[int, int], taken: Ints
) -> None:
    if formulas is not None:
        now = run.clock[NOW]
        patch_formulas.carry_timers(formulas, run.thinning, run.census, ends, taken, now)


@inlined
def _sum_afresh(run: Run, spreading: Spreading | None, schedule: Schedule) -> None:
    if spreading is not None:
        take_up_cuts(spreading.stratified, run.hops, run.census.cuts, schedule)
        gather_afresh(spreading, run.census)
    else:
        _sum_by_weights(run, schedule)


@inlined
def _sum_by_weights(run: Run, schedule: Schedule) -> None:
    contact, counts = run.contact, run.census.counts
    apply_cuts(contact, run.law, run.census, schedule)
    first, row, weight = contact.weights
    for k in range(len(weight)):
        weight[k] = np.rint(weight[k] / _GRAIN) * _GRAIN
    for patch in range(len(counts)):
        run.law.own[patch] = np.rint(run.law.own[patch] / _GRAIN) * _GRAIN
    for channel in range(len(contact.catalysts)):
        for patch in range(len(counts)):
            contact.exposure[patch, channel] = 0.0
        for patch in range(len(counts)):
            present = counts[patch, contact.catalysts[channel]]
            for k in range(first[patch], first[patch + 1]):
                contact.exposure[row[k], channel] += weight[k] * present
    for patch in range(len(counts)):
        contact.sizes[patch] = population_of(run.law, counts[patch])
    sum_met(contact)


@inlined
def _eligible(run: Run, action: ActionRecord, pool: Ints) -> float:
    return eligible_in_patches(run.census, action, pool)


@inlined
def _move(run: Run, action: ActionRecord, order: Order) -> None:
    move_in_patches(run.census, action, order)
    _match_timers(run, run.formulas, order.now)


@inlined
def _match_timers(run: Run, formulas: PatchFormulas | None, now: float) -> None:
    if formulas is not None:
        patch_formulas.match_timers(formulas, run.thinning, run.census, now)


@inlined
def _cut(run: Run, action: ActionRecord, order: Order) -> float:
    return cut_patches(run.census, action, order)


_intervene = intervening(Effects(True, _eligible, _move, _cut))
