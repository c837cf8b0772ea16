"""The Langevin equation of groups: that of `langevin`, with a noise for each flow of each group."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, is_raised, kernel, seldom
from epispace.engines.common.formulas.context import seen_at_fault
from epispace.engines.common.gathering import stacked
from epispace.engines.common.interventions.cuts import candidate
from epispace.engines.common.interventions.mechanism import Effects, Order, intervening
from epispace.engines.common.interventions.schedule import ActionRecord, Schedule, logged, rewind
from epispace.engines.common.peaks import note_amount, prevalence
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.random import start_stream
from epispace.engines.common.rate_law import (
    RateLaw,
    actors,
    hazard,
    law_of_strata,
    members,
    population_of,
)
from epispace.engines.common.rates import Rates, check_fault, has_failed
from epispace.engines.common.start import Start
from epispace.engines.common.strata.breakdown import Breakdown, breakdown_for, note_entry
from epispace.engines.common.strata.exposure import count_met, expose
from epispace.engines.counts.census import Census, cut_patches, new_census
from epispace.engines.counts.coupling import Contact, Hops, contact_for, hops_for
from epispace.engines.counts.course import (
    NEW,
    Course,
    State,
    course_arrays,
    follow_run,
    new_course,
    record,
)
from epispace.engines.counts.steps import binomial_rates, langevin, stepping
from epispace.engines.counts.steps.binomial_rates import Local
from epispace.engines.counts.steps.dependence import contact_weight, dependence_for, keep_factors
from epispace.engines.counts.steps.stepping import Walk
from epispace.engines.counts.steps.timetable import Steps, steps_for
from epispace.engines.counts.stratified import (
    Stratified,
    stratified_for,
    take_up_cuts,
    through_force,
)
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells

_BETWEEN_STEPS, _DRAWN = NEW + 1, NEW + 2
_DRIFT, _MOVED = range(2)
_ROUNDING = 1e-12


@by_reference
class Run(NamedTuple):
    law: RateLaw
    census: Census  # at the start of the step
    ahead: Census  # at its end; only the counts are its own
    contact: Contact
    hops: Hops
    stratified: Stratified
    local: Local | None
    groups: Ints  # all of them, in order
    rates: Floats  # per transition, as is the next
    moved: Floats
    flows: Floats  # [drift or moved, group, transition]
    ageing: Floats  # [the same, link, compartment]
    shown: State  # as it was last recorded


def run_langevin(geometry: Cells | Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    """Well mixed too, for the pilot that measures the error of the steps."""
    if isinstance(geometry, Mixing):
        return langevin.run_langevin(geometry, start, problem, batch)
    tables, groups = problem.tables, len(geometry.sizes)
    steps, walk = steps_for(problem, start), stepping.new_walk(tables)
    schedule, rates = stepping.interventions_for(start, problem, batch, groups, has_strata=True)
    run = _new_run(geometry, start, problem)
    if following := dependence_for(problem, start, groups, contact_weight(geometry, problem)):
        assert rates is not None
        run = run._replace(local=Local(following, rates, steps, np.zeros(2), False))
    course = new_course(problem, start, batch, groups, float)
    census = run.census

    def advance() -> None:
        assert schedule is not None
        _advance(run, walk, steps, schedule, rates, course)
        check_stop(batch)
        seen = seen_at_fault(following and following.context, tables, start)
        check_fault(rates, tables, census.totals, seen)

    if not batch.runs:
        course.progress["last_slot"] = NOBODY
        advance()
    first = start.expected().T
    found = []
    for row in range(batch.runs):
        census.counts[:] = run.shown.counts[:] = first
        census.totals[:] = first.sum(axis=0)
        census.flows[:] = census.cuts[:] = census.breakdown.flows[:] = 0
        found.append(follow_run(advance, course, run.shown, problem, batch.first + row, row))
    if not np.isfinite(course.counts).all():
        raise EpispaceError("the population grows without bound. Lower the rates, or stop earlier.")
    return stacked(found) | course_arrays(course, problem) | logged(schedule, problem)


def _new_run(cells: Cells, start: Start, problem: Problem) -> Run:
    tables, groups = problem.tables, len(cells.sizes)
    transitions, shape = len(tables.source), (groups, tables.compartments)
    law = law_of_strata(tables, cells)
    census = new_census(problem, start, groups)._replace(
        counts=np.zeros(shape),
        flows=np.zeros(transitions),
        breakdown=breakdown_for(problem, groups, float),
    )
    hops = hops_for(tables, cells, start.actions)
    stratified = stratified_for(tables, cells, start, hops)
    assert stratified is not None
    return Run(
        law=law,
        census=census,
        ahead=census._replace(counts=np.zeros(shape)),
        contact=through_force(contact_for(law, census, sparse.csr_array((0, 0))), stratified),
        hops=hops,
        stratified=stratified,
        local=None,
        groups=np.arange(groups, dtype=np.uint32),
        rates=np.zeros(transitions),
        moved=np.zeros(transitions),
        flows=np.zeros((2, groups, transitions)),
        ageing=np.zeros((2, len(hops.links.row), tables.compartments)),
        shown=State(np.zeros(shape), np.zeros(transitions), breakdown_for(problem, groups, float)),
    )


@kernel
def _advance(
    run: Run, walk: Walk, steps: Steps, schedule: Schedule, rates: Rates | None, course: Course
) -> None:
    progress, clock, census = course.progress[0], walk.clock[0], run.census
    while progress.slot <= progress.last_slot and not is_raised(course.stop):
        row = as_index(progress.row)
        if progress.phase == NEW:
            start_stream(census.stream, course.key, progress.run)
            rewind(schedule, row)
            stepping.set_out(walk)
            _show(run, 0.0)
            record(course, run.shown.counts, run.shown.flows)
            progress.phase = _BETWEEN_STEPS
        elif progress.phase == _BETWEEN_STEPS:
            if stepping.must_intervene(walk, steps, schedule, census.totals):
                _intervene(schedule, census, clock.now, census.totals)
                stepping.note_interventions(walk, schedule)
                take_up_cuts(run.stratified, run.hops, census.cuts, schedule)
                level = prevalence(course.infected, census.totals)
                note_amount(course.peaks, row, level, clock.now, _ROUNDING)
            stepping.plan_step(walk, steps, schedule, census.totals)
            are_new = stepping.find_rates(walk, steps, schedule, rates, run.rates)
            _pace(run, run.local, walk, are_new)
            _look_ahead(run, clock.length)
            progress.phase = _DRAWN
            if rates is not None:  # noqa: SIM102 - compiled away only where it stands alone
                if has_failed(rates):
                    return
        elif course.times[progress.slot] <= clock.end + stepping.slack(steps, clock.end):
            time = course.times[progress.slot]
            _show(run, min((time - clock.now) / clock.length, 1.0))
            level = record(course, run.shown.counts, run.shown.flows)
            if progress.slot == len(course.times):
                note_amount(course.peaks, row, level, time, _ROUNDING)
        else:
            _end_step(run)
            level = prevalence(course.infected, census.totals)
            note_amount(course.peaks, row, level, clock.end, _ROUNDING)
            stepping.end_step(walk, steps, schedule, run.moved)
            progress.phase = _BETWEEN_STEPS


@inlined
def _pace(run: Run, local: Local | None, walk: Walk, are_new: bool) -> None:
    if local is not None:
        clock = walk.clock[0]
        if are_new:
            keep_factors(local.dependence, run.rates)
        longest = binomial_rates.longest_step(
            local, run.law, run.census, run.hops, run.groups, clock.now
        )
        stepping.shorten_step(walk, local.steps, longest)
        local.span[0], local.span[1] = clock.now, clock.end


@inlined
def _look_ahead(run: Run, length: float) -> None:
    """Heun's step for the drift, and then the noise."""
    flows, ageing = run.flows, run.ageing
    _find_flows(run, run.local, run.census, as_index(_DRIFT))
    for each in (flows, ageing):
        for row in range(each.shape[1]):
            for k in range(each.shape[2]):
                each[_MOVED, row, k] = each[_DRIFT, row, k] * length
    _move(run)
    _find_flows(run, run.local, run.ahead, as_index(_MOVED))
    for each in (flows, ageing):
        for row in range(each.shape[1]):
            for k in range(each.shape[2]):
                each[_MOVED, row, k] = (each[_DRIFT, row, k] + each[_MOVED, row, k]) / 2 * length
    _move(run)
    _shake(run)


@seldom
def _find_flows(run: Run, local: Local | None, census: Census, which: int) -> None:
    law, force, counts, hops = run.law, run.stratified.force, census.counts, run.hops
    for group in range(len(counts)):
        run.stratified.amounts[group] = population_of(law, counts[group])
    count_met(force)
    for channel in range(len(force.catalysts)):
        for group in range(len(counts)):
            run.stratified.amounts[group] = members(law, counts[group], force.catalysts[channel])
        expose(force, channel)
    if local is not None:
        parts = law, census, run.contact
        binomial_rates.find_rates(local, parts, None, run.groups, census.people, 0.0)
    for group in range(len(counts)):
        for k in range(len(run.rates)):
            rate = run.rates[k]
            if local is not None:
                rate = local.dependence.rates[group, k]
            exposure = force.exposure[group, run.contact.channel[k]]
            each = hazard(law, k, rate, group, exposure, 1.0)
            run.flows[which, group, k] = each * actors(law, k, group, counts[group])
        for link in range(hops.links.first[group], hops.links.first[group + 1]):
            for c in range(counts.shape[1]):
                rate = hops.diffusivity[c] * hops.links.value[link]
                run.ageing[which, link, c] = rate * counts[group, c]


@seldom
def _move(run: Run) -> None:
    """Into ``ahead``. Each flow is cut to as much as there is."""
    ahead, links = run.ahead.counts, run.hops.links
    for group in range(len(ahead)):
        for c in range(ahead.shape[1]):
            ahead[group, c] = run.census.counts[group, c]
        for k in range(len(run.rates)):
            amount = run.flows[_MOVED, group, k]
            run.flows[_MOVED, group, k] = langevin.flow(run.law, ahead[group], k, amount)
    for group in range(len(ahead)):
        for link in range(links.first[group], links.first[group + 1]):
            for c in range(ahead.shape[1]):
                amount = min(run.ageing[_MOVED, link, c], ahead[group, c])
                ahead[group, c] -= amount
                ahead[links.row[link], c] += amount


@seldom
def _shake(run: Run) -> None:
    """Add each flow's noise to ``ahead``."""
    ahead, links, stream = run.ahead.counts, run.hops.links, run.census.stream
    for group in range(len(ahead)):
        for k in range(len(run.rates)):
            variance = run.flows[_MOVED, group, k]
            run.flows[_MOVED, group, k] += langevin.shake(
                run.law, ahead[group], k, variance, stream
            )
        for link in range(links.first[group], links.first[group + 1]):
            other = links.row[link]
            for c in range(ahead.shape[1]):
                variance = run.ageing[_MOVED, link, c]
                amount = langevin.noise(variance, ahead[group, c], ahead[other, c], stream)
                ahead[group, c] -= amount
                ahead[other, c] += amount
        langevin.drop_traces(ahead[group])


@seldom
def _show(run: Run, part: float) -> None:
    """The state at that part of the step."""
    census, shown = run.census, run.shown
    for group in range(len(census.counts)):
        for c in range(len(census.totals)):
            change = run.ahead.counts[group, c] - census.counts[group, c]
            shown.counts[group, c] = max(census.counts[group, c] + part * change, 0.0)
        for row in range(len(shown.breakdown.flows)):
            shown.breakdown.flows[row, group] = census.breakdown.flows[row, group]
    for k in range(len(run.rates)):
        shown.flows[k] = census.flows[k]
    _add_flows(run, part, shown.flows, shown.breakdown)


@inlined
def _add_flows(run: Run, part: float, flows: Floats, breakdown: Breakdown) -> None:
    for k in range(len(flows)):
        run.moved[k] = 0.0
        for group in range(len(run.groups)):
            moved = run.flows[_MOVED, group, k]
            run.moved[k] += moved
            note_entry(breakdown, k, (group, as_index(NOBODY)), part * moved, 0.0)
        flows[k] += part * run.moved[k]


@inlined
def _end_step(run: Run) -> None:
    census = run.census
    _add_flows(run, 1.0, census.flows, census.breakdown)
    census.totals[:] = 0.0
    for group in range(len(census.counts)):
        for c in range(len(census.totals)):
            census.counts[group, c] = run.ahead.counts[group, c]
            census.totals[c] += census.counts[group, c]


@inlined
def _among(census: Census, action: ActionRecord, pool: Ints, positions: Any) -> float:
    present = 0.0
    for position in range(positions[0], positions[1]):
        for stage in range(action["stages"]):
            present += census.counts[candidate(pool, position), action["compartment"] + stage]
    return present


@inlined
def _eligible(census: Census, action: ActionRecord, pool: Ints) -> float:
    return _among(census, action, pool, (as_index(0), action["candidates"]))


@inlined
def _take(census: Census, action: ActionRecord, order: Order) -> None:
    """Rank by rank; among equals, each group and stage gives its share."""
    wanted, begin = order.number, as_index(0)
    while begin < action["candidates"]:
        end = as_index(order.tier_ends[begin]) if action["ranked"] else action["candidates"]
        present = _among(census, action, order.pool, (begin, end))
        share = min(wanted / max(present, 1e-300), 1.0)
        wanted = max(wanted - present, 0.0)
        for position in range(begin, end):
            group = candidate(order.pool, position)
            for stage in range(action["stages"]):
                source, transition = action["compartment"] + stage, action["transition"] + stage
                taken, target = share * census.counts[group, source], census.target[transition]
                census.counts[group, source] -= taken
                census.totals[source] -= taken
                census.flows[transition] += taken
                note_entry(census.breakdown, transition, (group, target), taken, order.now)
                if target != NOBODY:
                    census.counts[group, target] += taken
                    census.totals[target] += taken
        begin = end


_intervene = intervening(Effects(False, _eligible, _take, cut_patches))
