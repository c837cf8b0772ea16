"""The draws of one binomial step, which every patch makes from the state at its start.

Only *live* patches, where something can happen, are visited, so a front costs its band and not the
grid.
"""

from epispace._arrays import Ints
from epispace._compiling import as_index, inlined, seldom, unsigned
from epispace.engines.common.strata.exposure import count_met, expose
from epispace.engines.counts.coupling import (
    sum_met,
)
from epispace.engines.counts.samplers import poisson
from epispace.engines.counts.steps import binomial_rates
from epispace.engines.counts.steps.binomial_exits import draw_leavers
from epispace.engines.counts.steps.binomial_rates import Local
from epispace.engines.counts.steps.binomial_run import Plan, Run
from epispace.engines.counts.steps.live_patches import (
    LIVE,
    POSITION,
    Lists,
    are_all_marked,
    list_marked,
)
from epispace.engines.counts.steps.moves import (
    Turnover,
    close_draws,
    made_up,
    note,
    present,
)
from epispace.engines.counts.stratified import Stratified
from epispace.model.tables import NOBODY

_ONE = unsigned(1)


@inlined
def draw_step(run: Run, turnover: Turnover | None, length: float, last_length: float) -> bool:
    """False if Python must sum the exposures, and call again."""
    plan, lists = run.plan, run.lists
    weight = made_up(length, last_length)
    is_answered = lists.lengths[POSITION] > 0
    first = max(lists.lengths[POSITION] - 1, 0)
    lists.lengths[POSITION] = 0
    if plan.most_hops and not is_answered:  # those who moved may be in patches not yet listed
        for patch in lists.live[: lists.lengths[LIVE]]:
            lists.marks[patch] = 1
        list_marked(lists)
    for position in range(first, len(plan.order) + 1):
        if position == plan.early:
            if not (is_answered or _find_exposures(run, run.stratified, turnover, weight)):
                lists.lengths[POSITION] = position + 1
                return False
            _find_live(plan, lists, run.census.counts)
            _find_local_rates(run, run.local, turnover, weight)
        if position < len(plan.order):
            draw_leavers(run, run.binomials, turnover, plan.order[position], length, 2 * weight)
    for transition in plan.births:
        _draw_births(run, turnover, transition, length, weight)
    close_draws(run.moves, turnover)
    return True


@inlined
def _find_local_rates(
    run: Run, local: Local | None, turnover: Turnover | None, weight: float
) -> None:
    if local is not None:
        live = run.lists.live[: run.lists.lengths[LIVE]]
        parts = run.law, run.census, run.contact
        binomial_rates.find_rates(local, parts, turnover, live, run.plan.is_early, weight)


@inlined
def _find_exposures(
    run: Run, stratified: Stratified | None, turnover: Turnover | None, weight: float
) -> bool:
    if stratified is None:
        return _sum_exposures(run, turnover, weight)
    _expose_strata(run, stratified, turnover, weight)
    return True


@seldom
def _expose_strata(
    run: Run, stratified: Stratified, turnover: Turnover | None, weight: float
) -> None:
    force, counts = stratified.force, run.census.counts
    if run.plan.recount and len(force.catalysts):
        count_people(run, stratified, turnover, weight)
    amounts = stratified.amounts
    for channel in range(len(force.catalysts)):
        catalyst = unsigned(force.catalysts[channel])
        has_drawn = run.plan.is_early[catalyst]
        amounts[:] = 0.0
        for stage in range(catalyst, catalyst + unsigned(run.law.stages[catalyst])):
            for cell in range(unsigned(len(counts))):
                amounts[cell] += present(turnover, counts, (cell, stage), weight, has_drawn)
        expose(force, channel)
        marks, exposure = run.lists.marks, force.exposure[:, channel]
        for cell in range(unsigned(len(counts))):
            marks[cell] |= exposure[cell] > 0


@seldom
def count_people(
    run: Run, stratified: Stratified, turnover: Turnover | None, weight: float
) -> None:
    counts, amounts = run.census.counts, stratified.amounts
    amounts[:] = 0.0
    for compartment in range(unsigned(counts.shape[1])):
        has_drawn = run.plan.is_early[compartment]
        for cell in range(unsigned(len(counts) * run.census.people[compartment])):
            amounts[cell] += present(turnover, counts, (cell, compartment), weight, has_drawn)
    count_met(stratified.force)


@inlined
def _sum_exposures(run: Run, turnover: Turnover | None, weight: float) -> bool:
    """Mark the patches that are exposed. Without weights, only set out what is to be summed."""
    plan, contact, lists, counts = run.plan, run.contact, run.lists, run.census.counts
    live = lists.live[: lists.lengths[LIVE]]
    first, row, weights = contact.weights
    has_weights = len(first) > 1
    for channel in range(len(contact.catalysts)):
        exposure = contact.exposure[:, channel]
        catalyst = unsigned(contact.catalysts[channel])
        has_drawn = plan.is_early[catalyst]
        stages = run.law.stages[catalyst]
        for patch in live:
            exposure[patch] = 0
        for patch in live:
            if stages == 1 and not counts[patch, catalyst]:
                continue
            acting = present(turnover, counts, (unsigned(patch), catalyst), weight, has_drawn)
            for stage in range(1, stages):
                at = unsigned(patch), catalyst + unsigned(stage)
                acting += present(turnover, counts, at, weight, has_drawn)
            if not has_weights:
                exposure[patch] = acting
            elif acting or stages == 1:
                for k in range(unsigned(first[patch]), unsigned(first[patch + _ONE])):
                    exposure[row[k]] += weights[k] * acting
                    lists.marks[row[k]] = 1
    if plan.recount and len(contact.catalysts):
        for each in range(len(counts)):
            size = 0.0
            for compartment in range(counts.shape[1]):
                at = unsigned(each), unsigned(compartment)
                acting = present(turnover, counts, at, weight, plan.is_early[compartment])
                size += acting * run.law.people[compartment]
            contact.sizes[each] = size
        if has_weights:
            sum_met(contact)
    return has_weights


@inlined
def _find_live(plan: Plan, lists: Lists, counts: Ints) -> None:
    """List in order the patches that are exposed, have just changed, or hold somebody active."""
    live = lists.live[: lists.lengths[LIVE]]
    if len(live) == lists.patches > 8 and are_all_marked(lists):
        lists.words[:] = 0
        return
    for compartment in plan.active:
        members = counts[:, compartment]
        for patch in live:
            lists.marks[patch] |= members[patch] > 0
    if len(plan.births):
        for each in range(len(counts)):
            lists.marks[each] = 1
    list_marked(lists)


@inlined
def _draw_births(
    run: Run, turnover: Turnover | None, transition: int, length: float, weight: float
) -> None:
    law, census = run.law, run.census
    parent = law.acting[transition]
    births = run.plan.births
    for patch in run.lists.live[: run.lists.lengths[LIVE]]:
        parents = law.arrivals[patch]
        if parent != NOBODY:
            at = unsigned(patch), unsigned(parent)
            parents = present(turnover, census.counts, at, weight, has_drawn=True)
        binomial_rates.adopt(run.local, law, run.coefficients, births, patch)
        mean = run.coefficients[transition] * length * parents
        born = poisson(census.stream, mean) if mean else 0
        leaves = as_index(patch), as_index(NOBODY)
        note(run.moves, transition, leaves, (as_index(patch), law.target[transition]), born)
