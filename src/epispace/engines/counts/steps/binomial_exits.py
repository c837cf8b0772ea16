"""Who leaves a compartment in a binomial step, and which way.

Of those in it, Binomial(n, 1 - exp(-total hazard × step)) leave, and they are shared among the
competing transitions and moves in proportion to their hazards.
"""

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, seldom, unsigned
from epispace.engines.common.random import exponential
from epispace.engines.common.rate_law import RateLaw, hazard, linear_hazard
from epispace.engines.counts.census import Census
from epispace.engines.counts.coupling import (
    Contact,
    Hops,
)
from epispace.engines.counts.samplers import FEW, binomial, one_by_one
from epispace.engines.counts.steps import binomial_rates
from epispace.engines.counts.steps.binomial_rates import Local
from epispace.engines.counts.steps.binomial_run import Run
from epispace.engines.counts.steps.live_patches import (
    LIVE,
)
from epispace.engines.counts.steps.many_binomials import Binomials, draw_binomials
from epispace.engines.counts.steps.moves import (
    CAME,
    GOING,
    Moves,
    Turnover,
    hazard_made_up,
    note,
    note_all,
)
from epispace.model.tables import NOBODY


@inlined
def draw_leavers(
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
    """`_draw_exits` among strata, where few cells lose nobody."""
    law, census, contact, hops, plan = run.law, run.census, run.contact, run.hops, run.plan
    coefficients, totals, moves, local = run.coefficients, run.bounds, run.moves, run.local
    exits = plan.exits[plan.first_exit[compartment] : plan.first_exit[compartment + 1]]
    hop = binomial_rates.hop_transition(local, compartment)
    diffusivity = hops.diffusivity[compartment] if hop == NOBODY else 1.0
    live = run.lists.live[: run.lists.lengths[LIVE]]
    _total_hazards(law, contact, coefficients, exits, live, totals)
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
def _total_hazards(
    law: RateLaw, contact: Contact, coefficients: Floats, exits: Ints, live: Array, totals: Floats
) -> None:
    """A force has already divided each exposure by those met."""
    spontaneous = 0.0
    for transition in exits:
        spontaneous += coefficients[transition] * (law.catalyst[transition] == NOBODY)
    for k in range(unsigned(len(live))):
        totals[k] = spontaneous
    for transition in exits:
        exposure = contact.exposure[:, contact.channel[transition]]
        coefficient = coefficients[transition]
        for k in range(unsigned(len(live) * (law.catalyst[transition] != NOBODY))):
            totals[k] += coefficient * exposure[live[k]]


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
