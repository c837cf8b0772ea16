"""Each patch's own rates in a binomial step, where they depend on counts or attributes."""

from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom, unsigned
from epispace.engines.common.formulas.context import see_counts, see_place, see_siblings, siblings
from epispace.engines.common.rate_law import RateLaw, coefficient_of
from epispace.engines.common.rates import Rates
from epispace.engines.counts.census import Census
from epispace.engines.counts.coupling import Contact, Hops, across
from epispace.engines.counts.steps import dependence
from epispace.engines.counts.steps.dependence import Dependence
from epispace.engines.counts.steps.moves import Turnover, present
from epispace.engines.counts.steps.timetable import Steps
from epispace.model.tables import NOBODY


@by_reference
class Local(NamedTuple):
    dependence: Dependence
    rates: Rates
    steps: Steps
    span: Floats  # of this step
    has_hops: bool  # which need the rates of the neighbours too


@seldom
def longest_step(
    local: Local, law: RateLaw, census: Census, hops: Hops, live: Array, now: float
) -> float:
    dependence.begin_survey(local.dependence, census.totals)
    for patch in live:
        place = as_index(patch), hops.total[patch], now
        see_siblings(local.dependence.context, as_index(patch), census.counts)
        dependence.survey(local.dependence, law, local.rates, place, census.counts[patch])
    return dependence.longest_step(local.dependence, local.rates, census.totals, now)


@seldom
def find_rates(
    local: Local,
    parts: tuple[RateLaw, Census, Contact],
    turnover: Turnover | None,
    live: Array,
    has_drawn: Bools,
    weight: float,
) -> None:
    """From those who act during the step, as for contact; or if that fails, from the counts."""
    law, census, _ = parts
    following = local.dependence
    context, acting = following.context, following.counts
    patches = len(census.counts)
    span = local.span[0], local.span[1]
    if context.totals:
        following.hazards[:] = 0.0
        for patch in range(patches):
            _count_acting(acting, turnover, census.counts, patch, has_drawn, weight)
            for compartment in range(len(acting)):
                following.hazards[compartment] += acting[compartment]
        see_counts(context, following.hazards, 0, context.totals)
    seen_up_to = as_index(0)
    for position in range(patches if local.has_hops else len(live)):
        patch = position if local.has_hops else as_index(live[position])
        if patch >= seen_up_to and context.shared > context.totals:
            first, seen_up_to = siblings(context, patch)
            following.in_place[:] = 0.0
            for sibling in range(first, seen_up_to):
                _count_acting(acting, turnover, census.counts, sibling, has_drawn, weight)
                for compartment in range(len(acting)):
                    following.in_place[compartment] += acting[compartment]
        see_counts(context, following.in_place, context.totals, context.shared)
        _count_acting(acting, turnover, census.counts, patch, has_drawn, weight)
        see_place(context, patch, acting)
        for k in range(len(following.factors)):
            rate = following.factors[k]
            if local.rates.depends[k]:
                rate = dependence.rate_during(following, local.rates, local.steps, k, span)
            if np.isnan(rate):
                rate = _from_counts(local, parts, k, patch)
                see_counts(context, following.hazards, 0, context.totals)
                see_counts(context, following.in_place, context.totals, context.shared)
                see_place(context, patch, acting)
            if following.is_everywhere[k] and law.arrivals[patch]:
                rate /= law.arrivals[patch]
            following.rates[patch, k] = rate


@inlined
def _count_acting(
    out: Floats,
    turnover: Turnover | None,
    counts: Ints,
    patch: int,
    has_drawn: Bools,
    weight: float,
) -> None:
    for compartment in range(len(out)):
        at = unsigned(patch), unsigned(compartment)
        out[compartment] = present(turnover, counts, at, weight, has_drawn[compartment])


@seldom
def _from_counts(
    local: Local, parts: tuple[RateLaw, Census, Contact], transition: int, patch: int
) -> float:
    law, census, contact = parts
    acting = law.acting[transition]
    is_alone = law.catalyst[transition] == NOBODY
    is_met = is_alone or contact.exposure[patch, contact.channel[transition]] > 0
    if not (is_met and (law.arrivals[patch] if acting == NOBODY else census.counts[patch, acting])):
        return 0.0
    context = local.dependence.context
    see_counts(context, census.totals, 0, context.totals)
    see_siblings(context, patch, census.counts)
    see_place(context, patch, census.counts[patch])
    span = local.span[0], local.span[1]
    event = transition, patch
    return dependence.rate_or_fault(local.dependence, local.rates, local.steps, event, span)


@inlined
def adopt(local: Local | None, law: RateLaw, coefficients: Floats, exits: Ints, patch: Any) -> None:
    """Make the coefficients those of one patch."""
    if local is not None:
        for k in exits:
            if local.rates.depends[k]:
                coefficients[k] = coefficient_of(law, k, local.dependence.rates[patch, k])


@inlined
def hop_transition(local: Local | None, compartment: int) -> int:
    if local is None:
        return as_index(NOBODY)
    return local.dependence.hop_of[compartment]


@inlined
def link_rate(local: Local | None, hops: Hops, hop: int, patch: int, link: int) -> float:
    """For an even diffusivity, only in proportion."""
    if local is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if hop != NOBODY:
            rates = local.dependence.rates
            there = rates[hops.links.row[link], hop]
            return hops.links.value[link] * across(rates[patch, hop], there)
    return hops.links.value[link]


@inlined
def hop_rate(local: Local | None, hops: Hops, hop: int, patch: int) -> float:
    """The sum of `link_rate`."""
    if local is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if hop != NOBODY:
            total = 0.0
            for link in range(hops.links.first[patch], hops.links.first[patch + 1]):
                total += link_rate(local, hops, hop, patch, link)
            return total
    return hops.total[patch]
