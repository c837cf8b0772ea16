"""Rates that name counts or attributes, in the methods that step; and the steps that they allow.

Such a rate has no bound beforehand. So each step is short enough for the hazards of the moment, and
for each count that a rate names to change by only a share (Cao, Gillespie & Petzold, 2006).
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import by_reference, inlined, seldom
from epispace.engines.common.formulas.context import (
    Context,
    context_for,
    fail_with,
    see_counts,
    see_place,
    worked_out,
)
from epispace.engines.common.formulas.programs import set_range
from epispace.engines.common.problem import Problem
from epispace.engines.common.rate_law import DENSITY, SHARES, RateLaw, members, population_of
from epispace.engines.common.rates import RATE, Rates, fail, upper_bound
from epispace.engines.common.start import Start
from epispace.engines.counts.steps.timetable import Steps, first_knot_after
from epispace.model.faults import MAX_RATE, ROUNDING
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells

_GAUSS = 0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6
_STIRRING = 0.5  # a count's comings and its goings each take half of the share
_REACH = 2.0  # of that share
_MOST_STEPS = 1e9  # at the present pace, in the time so far


@by_reference
class Dependence(NamedTuple):
    context: Context
    factors: Floats  # per transition, as are the next six: its rate; or the cuts, if it depends
    is_everywhere: Bools  # whether it is an arrival at a rate for each place
    is_sharp: Bools  # whether it may jump as the counts change
    exposure: Floats  # its hazard, at most, for each unit of rate; but see `_met_here`
    urgency: Floats
    flows: Floats  # room for the work, as are the next three, per compartment
    hazards: Floats
    counts: Floats
    in_place: Floats
    watched: Floats  # [count, compartment]: those that rates name, and reservoirs that are met
    stirs: Floats  # [count, transition]: by how much it changes that count
    hop_of: Ints  # per compartment: the transition of its uneven diffusivity, or NOBODY
    rates: Floats  # [patch, transition]: in this step, of those that depend
    weight: float  # of contact within a patch
    share: float
    individual: float
    fastest: Floats  # the largest hazard so far, and its transition


def needs_dependence(tables: Tables) -> bool:
    return bool(tables.depends.any() or tables.is_hop.any() or len(_met_reservoirs(tables)))


def _met_reservoirs(tables: Tables) -> Ints:
    return np.intersect1d(tables.catalyst, np.flatnonzero(~tables.people))


def contact_weight(geometry: Cells | Mixing, problem: Problem) -> float:
    """Of a pair within a patch; among groups, about that of all of somebody's contacts."""
    if isinstance(geometry, Mixing):
        return geometry.weight
    has_groups = geometry.strata is not None and geometry.strata.contact is not None
    is_by_matrix = has_groups and not problem.tables.per_contact
    return problem.pace.most_met if is_by_matrix and problem.pace else 1.0


def dependence_for(
    problem: Problem, start: Start, patches: int, weight: float
) -> Dependence | None:
    tables, pace = problem.tables, problem.pace
    if not needs_dependence(tables):
        return None
    transitions = len(tables.source)
    watched = np.vstack([tables.counted, np.eye(tables.compartments)[_met_reservoirs(tables)]])
    hop_of = np.full(tables.compartments, NOBODY)
    hop_of[tables.source[tables.is_hop]] = np.flatnonzero(tables.is_hop)
    return Dependence(
        context=context_for(tables, start),
        factors=np.zeros(transitions),
        is_everywhere=np.array([each.arrives_everywhere for each in tables.transitions]),
        is_sharp=np.array([each.may_jump and bool(tables.counts) for each in tables.hazards]),
        exposure=tables.exposure(pace.most_met if pace else 1.0),
        urgency=tables.urgency,
        flows=np.zeros(transitions),
        hazards=np.zeros(tables.compartments),
        counts=np.zeros(tables.compartments),
        in_place=np.zeros(tables.compartments),
        watched=watched,
        stirs=abs(watched @ tables.change.T),
        hop_of=hop_of,
        rates=np.zeros((patches, transitions)),
        weight=float(weight),
        share=pace.share if pace else np.inf,
        individual=1 / pace.individual if pace else 1.0,
        fastest=np.zeros(2),
    )


@inlined
def keep_factors(dependence: Dependence, rates: Floats) -> None:
    for k in range(len(rates)):
        dependence.factors[k] = rates[k]


@inlined
def is_usable(rate: float) -> bool:
    return -ROUNDING <= rate <= MAX_RATE


@seldom
def begin_survey(dependence: Dependence, totals: Floats) -> None:
    see_counts(dependence.context, totals, 0, dependence.context.totals)
    dependence.flows[:] = 0.0
    dependence.fastest[0] = 0.0


@seldom
def survey(
    dependence: Dependence,
    law: RateLaw,
    rates: Rates,
    place: tuple[int, float, float],
    counts: Array,
) -> None:
    """Add a patch's hazards and flows. ``place`` has it, its rate of hops, and the time."""
    patch, hopping, now = place
    see_place(dependence.context, patch, counts)
    dependence.hazards[:] = 0.0
    for k in range(len(dependence.factors)):
        acting, catalyst = law.acting[k], law.catalyst[k]
        present = law.arrivals[patch] if acting == NOBODY else float(counts[acting])
        if not present:
            continue
        rate = highest = dependence.factors[k]
        if rates.depends[k]:
            value = worked_out(dependence.context, rates, k, RATE, now)
            value = max(value, 0.0) if is_usable(value) else 0.0
            rate *= value
            highest *= _highest_nearby(dependence, rates, k, now, value)
        met = most = dependence.exposure[k] * (
            hopping if acting == law.target[k] == law.source[k] else 1
        )
        if catalyst != NOBODY:
            met = _met_here(dependence, law, counts, catalyst)
            most = most if law.people[catalyst] else met
        dependence.flows[k] += rate * met * (1.0 if dependence.is_everywhere[k] else present)
        if acting != NOBODY:
            dependence.hazards[acting] += highest * most * dependence.urgency[k]
            if dependence.hazards[acting] > dependence.fastest[0]:
                dependence.fastest[0], dependence.fastest[1] = dependence.hazards[acting], k


@inlined
def reach_of(dependence: Dependence, count: float) -> float:
    """How far from its value at the start of a step a count can be taken to be within it."""
    return _REACH * dependence.share * count + dependence.individual


@seldom
def _highest_nearby(
    dependence: Dependence, rates: Rates, transition: int, now: float, value: float
) -> float:
    """A step must be short enough for the rate on the other side of a jump that is near."""
    if not dependence.is_sharp[transition]:
        return value
    seen = dependence.context.values
    for k in range(len(seen)):
        reach = reach_of(dependence, seen[k]) if k < len(dependence.context.counted) else 0.0
        set_range(rates.programs, k, max(seen[k] - reach, min(seen[k], 0.0)), seen[k] + reach)
    high = upper_bound(rates, transition, RATE, now, now)
    return high if value < high <= MAX_RATE else value


@inlined
def _met_here(dependence: Dependence, law: RateLaw, counts: Array, catalyst: int) -> float:
    """The exposure, if the patches around were like this one. A reservoir's has no other bound."""
    present = float(members(law, counts, catalyst))
    if law.incidence == DENSITY:
        return dependence.weight * present
    share = present / max(population_of(law, counts), 1.0)
    return share * dependence.weight if law.incidence == SHARES else share


@seldom
def longest_step(dependence: Dependence, rates: Rates, totals: Floats, now: float) -> float:
    """After a survey."""
    pace, culprit = dependence.fastest[0], int(dependence.fastest[1])
    for count in range(len(dependence.watched)):
        size = turnover = 0.0
        for compartment in range(len(totals)):
            size += dependence.watched[count, compartment] * totals[compartment]
        for k in range(len(dependence.flows)):
            turnover += dependence.stirs[count, k] * dependence.flows[k]
        pace = max(pace, _STIRRING * turnover / max(size, dependence.individual))
    if dependence.fastest[0] * max(now, 1e-3) > _MOST_STEPS * dependence.share:
        fail(rates, culprit, now)
    return max(dependence.share / pace, 1e-12 * now)


@seldom
def rate_during(
    dependence: Dependence, rates: Rates, steps: Steps, transition: int, span: tuple[float, float]
) -> float:
    """With what was last seen; NaN if that is unusable.

    Steps that are not given are short enough for the middle. Others take a mean, knot by knot.
    """
    begin, end = span[0], min(span[1], steps.until)
    context = dependence.context
    rate = 0.0
    if rates.varies[transition] and steps.is_given and begin < end:
        knot = first_knot_after(steps.knots, begin)
        left = begin
        while left < end:
            length = min(steps.knots[knot], end) - left
            for part in _GAUSS:
                value = worked_out(context, rates, transition, RATE, left + part * length)
                rate += value * length / (2 * (end - begin)) if is_usable(value) else np.nan
            left = min(steps.knots[knot], end)
            knot += 1
    else:
        middle = min((span[0] + span[1]) / 2, steps.until)
        rate = worked_out(context, rates, transition, RATE, middle)
    return max(rate, 0.0) * dependence.factors[transition] if is_usable(rate) else np.nan


@seldom
def rate_or_fault(
    dependence: Dependence,
    rates: Rates,
    steps: Steps,
    event: tuple[int, int],
    span: tuple[float, float],
) -> float:
    """``event`` has a transition that somebody could take, and the patch, whose counts are seen."""
    transition, patch = event
    rate = rate_during(dependence, rates, steps, transition, span)
    if np.isnan(rate):
        is_now = not is_usable(worked_out(dependence.context, rates, transition, RATE, span[0]))
        time = span[0] if is_now else min((span[0] + span[1]) / 2, steps.until)
        fail_with(dependence.context, rates, transition, time, patch)
        return 0.0
    return rate
