"""The draws of one binomial step, which every patch makes from the state at its start.

Of those in a compartment, Binomial(n, 1 - exp(-total hazard × step)) leave, and they are shared
among the competing transitions and moves in proportion to their hazards. Only *live* patches, where
something can happen, are visited, so a front costs its band and not the grid.
"""

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, seldom, unsigned
from epispace.engines.common.random import exponential
from epispace.engines.common.rate_law import RateLaw, hazard, linear_hazard
from epispace.engines.common.strata.exposure import count_met, expose
from epispace.engines.counts.census import Census
from epispace.engines.counts.coupling import (
    Contact,
    Hops,
    sum_met,
)
from epispace.engines.counts.samplers import FEW, binomial, one_by_one, poisson
from epispace.engines.counts.steps import binomial_rates
from epispace.engines.counts.steps.binomial_rates import Local
from epispace.engines.counts.steps.binomial_run import Plan, Run
from epispace.engines.counts.steps.live_patches import LIVE, POSITION, Lists, list_marked
from epispace.engines.counts.steps.many_binomials import Binomials, draw_binomials
from epispace.engines.counts.steps.moves import (
    CAME,
    GOING,
    Moves,
    Turnover,
    close_draws,
    hazard_made_up,
    made_up,
    note,
    note_all,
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
            _draw(run, run.binomials, turnover, plan.order[position], length, 2 * weight)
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
        for cell in range(unsigned(len(counts))):
            run.lists.marks[cell] |= force.exposure[cell, unsigned(channel)] > 0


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
    for compartment in plan.active:
        members = counts[:, compartment]
        for patch in live:
            lists.marks[patch] |= members[patch] > 0
    if len(plan.births):
        for each in range(len(counts)):
            lists.marks[each] = 1
    list_marked(lists)


@inlined
def _draw(
    run: Run,
    binomials: Binomials | None,
    turnover: Turnover | None,
    compartment: int,
    length: float,
    ratio: float,
) -> None:
    if binomials is None:
        _draw_exits(run, turnover, compartment, length, ratio)
    else:
        _draw_all_exits(run, binomials, turnover, compartment, length, ratio)


@seldom
def _draw_all_exits(
    run: Run,
    binomials: Binomials,
    turnover: Turnover | None,
    compartment: int,
    length: float,
    ratio: float,
) -> None:
    """`_draw_exits` among strata, whose hazards do not saturate and so equal their bounds."""
    law, census, contact, hops, plan = run.law, run.census, run.contact, run.hops, run.plan
    coefficients, totals, moves, local = run.coefficients, run.bounds, run.moves, run.local
    exits = plan.exits[plan.first_exit[compartment] : plan.first_exit[compartment + 1]]
    hop = binomial_rates.hop_transition(local, compartment)
    diffusivity = hops.diffusivity[compartment] if hop == NOBODY else 1.0
    live = run.lists.live[: run.lists.lengths[LIVE]]
    _bound_hazards(law, contact, coefficients, exits, 0.0, live, totals)
    for k in range(unsigned(len(live) * (diffusivity > 0))):
        totals[k] += diffusivity * hops.total[live[k]]
    _bound_by_own_rates(run, local, exits, diffusivity, hop)
    members, trials, in_step = census.counts[:, compartment], binomials.trials, binomials.hazards
    for k in range(unsigned(len(live))):
        trials[k] = members[live[k]]
        in_step[k] = totals[k] * length
    if turnover is not None:
        came = binomials.drawn
        for k in range(unsigned(len(live))):
            came[k] = turnover[live[k], unsigned(compartment), CAME]
        for k in range(unsigned(len(live))):
            share = min(came[k], trials[k]) / max(trials[k], 1.0)
            in_step[k] += hazard_made_up(share, in_step[k] * ratio)
    hit = binomials.hit[: draw_binomials(binomials, len(live), census.stream)]
    if turnover is not None:
        for k in hit:
            turnover[live[k], unsigned(compartment), GOING] = binomials.drawn[k]
    if len(exits) == 1 and not diffusivity:
        ends = compartment, census.target[exits[0]]
        note_all(moves, exits[0], ends, live, hit, binomials.drawn)
        return
    for k in hit:
        patch, leaving = live[k], as_index(binomials.drawn[k])
        hopping = diffusivity * binomial_rates.hop_rate(local, hops, hop, as_index(patch))
        binomial_rates.adopt(local, law, coefficients, exits, patch)
        total = _sum_hazards(law, contact, coefficients, exits, hopping, patch, run.hazards)
        at = as_index(patch), compartment
        leaving = _share_out(census, moves, exits, run.hazards, hopping, total, at, leaving)
        if leaving:
            _hop(local, hops, moves, census.stream, at, leaving)


@inlined
def _draw_exits(
    run: Run, turnover: Turnover | None, compartment: int, length: float, ratio: float
) -> None:
    """Most patches lose nobody in a step, so one exponential draw skips to the next that may.

    It is spent against a bound on each patch's hazard, and what is left of it on arrival is that
    patch's first draw. ``ratio`` is the last step's length over this one's.
    """
    law, census, contact, hops, plan = run.law, run.census, run.contact, run.hops, run.plan
    coefficients, bounds, hazards = run.coefficients, run.bounds, run.hazards
    moves, lists, local = run.moves, run.lists, run.local
    exits = plan.exits[plan.first_exit[compartment] : plan.first_exit[compartment + 1]]
    hop = binomial_rates.hop_transition(local, compartment)
    diffusivity = hops.diffusivity[compartment] if hop == NOBODY else 1.0
    if not (len(exits) or diffusivity):
        return
    live = lists.live[: lists.lengths[LIVE]]
    _bound_hazards(law, contact, coefficients, exits, diffusivity * plan.most_hops, live, bounds)
    _bound_by_own_rates(run, local, exits, diffusivity, hop)
    members = census.counts[:, compartment]
    wait = exponential(census.stream)
    for k in range(len(live)):
        patch = live[k]
        count = members[patch]
        came = 0.0
        if turnover is not None:
            came = min(turnover[patch, unsigned(compartment), CAME], count)
        most = (count + came * ratio) * length * bounds[k]
        if wait >= most and most <= FEW:
            wait -= most
        elif most > 0:
            hopping = 0.0
            if diffusivity:
                hopping = diffusivity * binomial_rates.hop_rate(local, hops, hop, as_index(patch))
            binomial_rates.adopt(local, law, coefficients, exits, patch)
            total = _sum_hazards(law, contact, coefficients, exits, hopping, patch, hazards)
            in_step = total * length
            if came:
                in_step += hazard_made_up(came / count, in_step * ratio)
            if most > FEW:
                leaving = binomial(census.stream, count, -np.expm1(-in_step))
            else:
                leaving = one_by_one(census.stream, count, in_step, wait)
            if turnover is not None:
                turnover[patch, unsigned(compartment), GOING] = leaving
            at = as_index(patch), compartment
            leaving = _share_out(census, moves, exits, hazards, hopping, total, at, leaving)
            if leaving:
                _hop(local, hops, moves, census.stream, at, leaving)
            if most <= FEW:
                wait = exponential(census.stream)


@inlined
def _bound_hazards(
    law: RateLaw,
    contact: Contact,
    coefficients: Floats,
    exits: Ints,
    most_hopping: float,
    live: Array,
    bounds: Floats,
) -> None:
    spontaneous = most_hopping
    for transition in exits:
        if law.catalyst[transition] == NOBODY:
            spontaneous += coefficients[transition]
    for k in range(len(live)):
        bounds[k] = spontaneous
    met = contact.met
    for transition in exits:
        if law.catalyst[transition] != NOBODY:
            exposure = contact.exposure[:, contact.channel[transition]]
            coefficient = coefficients[transition]
            for k in range(len(live)):
                bounds[k] += linear_hazard(law, coefficient, exposure[live[k]], met[live[k]])


@inlined
def _bound_by_own_rates(
    run: Run, local: Local | None, exits: Ints, diffusivity: float, hop: int
) -> None:
    if local is not None:
        for k in range(run.lists.lengths[LIVE]):
            patch = run.lists.live[k]
            hopping = diffusivity * binomial_rates.hop_rate(local, run.hops, hop, as_index(patch))
            binomial_rates.adopt(local, run.law, run.coefficients, exits, patch)
            run.bounds[k] = _sum_hazards(
                run.law, run.contact, run.coefficients, exits, hopping, patch, run.hazards
            )


@inlined
def _sum_hazards(
    law: RateLaw,
    contact: Contact,
    coefficients: Floats,
    exits: Ints,
    hopping: float,
    patch: int,
    hazards: Floats,
) -> float:
    total = hopping
    for k in range(len(exits)):
        transition = unsigned(exits[k])
        exposure = contact.exposure[patch, unsigned(contact.channel[transition])]
        met = contact.met[patch]
        hazards[k] = hazard(law, transition, coefficients[transition], patch, exposure, met)
        total += hazards[k]
    return total


@inlined
def _share_out(
    census: Census,
    moves: Moves,
    exits: Ints,
    hazards: Floats,
    hopping: float,
    total: float,
    at: tuple[int, int],
    leaving: int,
) -> int:
    """Among the transitions, in proportion to their hazards. Gives how many are left to hop."""
    for k in range(len(exits)):
        transition = unsigned(exits[k])
        these = leaving
        if (hopping or k + 1 < len(exits)) and leaving and hazards[k] < total:
            these = binomial(census.stream, leaving, hazards[k] / total)
            total -= hazards[k]
        leaving -= these
        note(moves, as_index(transition), at, (at[0], census.target[transition]), these)
    return leaving


@inlined
def _hop(
    local: Local | None, hops: Hops, moves: Moves, stream: Array, at: tuple[int, int], leaving: int
) -> None:
    patch, compartment = at
    first, row, _ = hops.links
    hop = binomial_rates.hop_transition(local, compartment)
    link = first[patch]
    last = first[patch + 1] - 1
    while not binomial_rates.link_rate(local, hops, hop, patch, last):
        last -= 1
    weight_left = binomial_rates.hop_rate(local, hops, hop, patch)
    while leaving and link <= last:
        weight = binomial_rates.link_rate(local, hops, hop, patch, link)
        these = binomial(stream, leaving, weight / weight_left) if link < last else leaving
        leaving -= these
        weight_left -= weight
        note(moves, len(moves.drawn) - 1, at, (as_index(row[link]), compartment), these)
        link += 1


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
