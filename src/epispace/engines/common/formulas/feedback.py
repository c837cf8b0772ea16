"""Exact events at rates that name the counts, without a pass over everybody when one changes.

The counts lie in a *box* around their present values, over which interval arithmetic bounds each
rate (Thanh, Priami & Zunino, 2014). Leaving the box costs only a new box. Events are proposed at
bounds that stay in force as long as they are high enough, and thinned.

New bounds mean that every pending event is drawn again. So they are lowered only once the wasted
proposals have cost as much as that would, and where they must be raised often, they are raised by
ever more.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.formulas.context import (
    Context,
    context_for,
    fail_with,
    see_attributes,
    see_everybody,
    worked_out,
)
from epispace.engines.common.formulas.intervals import Interval, extent
from epispace.engines.common.formulas.programs import set_range
from epispace.engines.common.random import uniform
from epispace.engines.common.rates import FORMULAS, RATE
from epispace.engines.common.start import Start
from epispace.engines.common.thinning import (
    Thinning,
    begin_epoch,
    epoch_span,
    note_verdict,
    shorten,
)
from epispace.model.faults import MAX_RATE, ROUNDING
from epispace.model.tables import NOBODY, Tables

_STATE = np.dtype(
    [
        *((name, "f8") for name in ("width", "headroom", "cost", "stale", "loose", "held")),
        *((name, "i8") for name in ("is_outside", "must_restart")),
    ]
)
_WIDTH = 1 / 32  # of a box, as a share of each count
_LEAST_HEADROOM, _MOST_HEADROOM = 1.05, 100.0
_SLACK = 1.2  # a bound is worth lowering if it is so many times too high
_PATIENCE = 64  # rejections that narrow the box


@by_reference
class Feedback(NamedTuple):
    context: Context
    steps: Floats  # [transition, count]: what it adds
    box: Floats  # [count, low or high]
    widest: Floats  # [variable, low or high]: all that it can be
    ranges: Floats  # [transition, low or high]: its rate within the box and the epoch, with cuts
    dependent: Ints  # the transitions whose rates name a count or an attribute
    acting: Ints  # per transition, as in `Tables`
    catalyst: Ints
    state: Array


def feedback_for(tables: Tables, start: Start) -> Feedback | None:
    if tables.has_fixed_formulas:
        return None
    context = context_for(tables, start)
    steps = tables.change @ tables.counted.T
    most = start.totals.sum() if tables.closed else np.inf
    first = tables.counted @ start.totals
    is_fixed = ~steps.any(axis=0)
    counts = np.stack([np.where(is_fixed, first, 0), np.where(is_fixed, first, most)], axis=1)
    return Feedback(
        context=context,
        steps=steps,
        box=np.zeros((len(tables.counts) + 8, 2))[4:-4],  # in cache lines of its own
        widest=np.vstack([counts, start.attribute_ranges[context.columns]]),
        ranges=np.zeros((len(steps) + 8, 2))[4:-4],
        dependent=np.flatnonzero(tables.depends),
        acting=tables.acting,
        catalyst=tables.catalyst,
        state=np.zeros(3, _STATE)[1:2],
    )


@inlined
def set_out(feedback: Feedback | None, totals: Floats) -> None:
    if feedback is not None:
        state = feedback.state[0]
        state.width = _WIDTH
        state.headroom = _LEAST_HEADROOM
        state.loose = state.held = 0.0
        see_everybody(feedback.context, totals)


@inlined
def note_change(feedback: Feedback | None, transition: int, count: int) -> None:
    if feedback is not None:
        values, box = feedback.context.values, feedback.box
        for k in range(len(box)):
            values[k] += count * feedback.steps[transition, k]
            feedback.state[0].is_outside |= (values[k] < box[k, 0]) | (values[k] > box[k, 1])


@inlined
def needs_new_bounds(
    feedback: Feedback | None, thinning: Thinning, totals: Floats, now: float
) -> bool:
    """After each event, or rejection."""
    if feedback is None:
        return False
    state = feedback.state[0]
    if state.is_outside:
        _follow(feedback, thinning, totals, now)
    return state.must_restart != 0


@inlined
def begin_bounds(
    feedback: Feedback | None, thinning: Thinning, totals: Floats, times: Interval, cost: float
) -> float:
    """As `begin_epoch`, from now until the latest end. ``cost`` is its own, in proposals."""
    if feedback is None:
        return begin_epoch(thinning, times[0], times[1])
    return _begin_bounds(feedback, thinning, totals, times, cost)


@seldom
def _begin_bounds(
    feedback: Feedback, thinning: Thinning, totals: Floats, times: Interval, cost: float
) -> float:
    now, latest = times
    state = feedback.state[0]
    _place_box(feedback, thinning, 0.0)
    horizon = begin_epoch(thinning, now, latest)
    while True:
        culprit = _find_ranges(feedback, thinning, totals, now)
        if culprit == NOBODY:
            break
        length = epoch_span(thinning)[1] - now
        if not 1e-12 * max(now, 1.0) < length < np.inf:
            fail_with(feedback.context, thinning.rates, culprit, now, as_index(NOBODY))
            return horizon
        horizon = shorten(thinning, now + length / 2)
    _see_widest(feedback, thinning, as_index(NOBODY))
    for k in feedback.dependent:
        high = feedback.ranges[k, 1]
        highest = _extent(thinning, k, now)[1] * thinning.rates.scale[k]
        roomy = high * state.headroom
        thinning.bounds[k] = highest if high <= highest < roomy else roomy
    state.cost = cost
    state.stale = 0.0
    state.must_restart = False
    return horizon


@seldom
def _follow(feedback: Feedback, thinning: Thinning, totals: Floats, now: float) -> None:
    state = feedback.state[0]
    state.held -= 1
    if state.held < 0:
        state.width = min(2 * state.width + 1e-9, _WIDTH)
    must_rise = _find_ranges(feedback, thinning, totals, now) != NOBODY
    for k in feedback.dependent:
        must_rise |= feedback.ranges[k, 1] > thinning.bounds[k]
    if must_rise:
        state.must_restart = True
        _adapt_headroom(feedback, state.stale < state.cost / 2)


@inlined
def _adapt_headroom(feedback: Feedback, is_too_low: bool) -> None:
    state = feedback.state[0]
    headroom = state.headroom**2 if is_too_low else np.sqrt(state.headroom)
    state.headroom = min(max(headroom, _LEAST_HEADROOM), _MOST_HEADROOM)


@seldom
def _find_ranges(feedback: Feedback, thinning: Thinning, totals: Floats, now: float) -> int:
    """Over a new box. Gives a transition that has no bound until the epoch ends, or NOBODY.

    Where a rate may be unusable within the box, the box is only the present state. So a run stops
    just when it gets to such a state, with somebody there to take the transition.
    """
    state = feedback.state[0]
    state.is_outside = False
    is_usable = _bound_all(feedback, thinning, state.width, now)
    if is_usable or _bound_all(feedback, thinning, 0.0, now):
        return NOBODY
    culprit = as_index(NOBODY)
    for k in feedback.dependent:
        if _is_usable(feedback.ranges[k, 0], feedback.ranges[k, 1]):
            continue
        acting, catalyst = feedback.acting[k], feedback.catalyst[k]
        if (acting != NOBODY and not totals[acting]) or (
            catalyst != NOBODY and not totals[catalyst]
        ):
            feedback.ranges[k, 0] = feedback.ranges[k, 1] = 0.0
            state.is_outside = True  # to look again after the next event
            continue
        high = feedback.ranges[k, 1]
        if not feedback.context.is_personal[k]:
            _true_rate(feedback, thinning, k, now, as_index(NOBODY))
        elif not high <= MAX_RATE:
            high = _highest_of_anybody(feedback, thinning, k, now)
        feedback.ranges[k, 0] = 0.0
        feedback.ranges[k, 1] = max(high, 0.0)
        if not high <= MAX_RATE:
            culprit = k
    return culprit


@inlined
def _is_usable(low: float, high: float) -> bool:
    return low >= -ROUNDING and high <= MAX_RATE


@seldom
def _bound_all(feedback: Feedback, thinning: Thinning, width: float, now: float) -> bool:
    _place_box(feedback, thinning, width)
    is_usable = True
    for k in feedback.dependent:
        low, high = _extent(thinning, k, now)
        scale = thinning.rates.scale[k]
        is_usable &= _is_usable(low, high)
        feedback.ranges[k, 0] = low * scale if low >= -ROUNDING else -1.0
        feedback.ranges[k, 1] = max(high, 0.0) * scale if high <= MAX_RATE else np.inf
    return is_usable


@seldom
def _place_box(feedback: Feedback, thinning: Thinning, width: float) -> None:
    box, widest, values = feedback.box, feedback.widest, feedback.context.values
    for k in range(len(widest)):
        low, high = widest[k, 0], widest[k, 1]
        if k < len(box):
            reach = np.floor(values[k] * width)
            low = box[k, 0] = max(values[k] - reach, low)
            high = box[k, 1] = min(values[k] + reach, high)
        set_range(thinning.rates.programs, k, low, high)


@seldom
def _highest_of_anybody(
    feedback: Feedback, thinning: Thinning, transition: int, now: float
) -> float:
    """One by one, for a formula that has no bound over the whole range of the attributes."""
    context = feedback.context
    highest = 0.0
    for person in range(len(context.table)):
        see_attributes(context, person)
        for k in range(len(feedback.box), len(context.values)):
            set_range(thinning.rates.programs, k, context.values[k], context.values[k])
        high = _extent(thinning, transition, now)[1]
        if not high <= MAX_RATE:
            _true_rate(feedback, thinning, transition, now, person)
            return np.inf
        highest = max(highest, high)
    return highest * thinning.rates.scale[transition]


@inlined
def _extent(thinning: Thinning, transition: int, early: float) -> Interval:
    rates = thinning.rates
    formula = FORMULAS * transition + RATE
    return extent(rates.programs, formula, rates.values, early, epoch_span(thinning)[1])


@inlined
def _see_widest(feedback: Feedback, thinning: Thinning, person: int) -> None:
    """Any state; and a person's attributes, or for NOBODY anybody's."""
    context = feedback.context
    if person != NOBODY:
        see_attributes(context, person)
    for k in range(len(feedback.widest)):
        low, high = feedback.widest[k, 0], feedback.widest[k, 1]
        if person != NOBODY and k >= len(feedback.box):
            low = high = context.values[k]
        set_range(thinning.rates.programs, k, low, high)


@seldom
def own_bound(feedback: Feedback, thinning: Thinning, transition: int, person: int) -> float:
    """On one person's rate. It stays the same for as long as the bounds in force do."""
    bound = thinning.bounds[transition]
    if not feedback.context.is_personal[transition]:
        return bound
    _see_widest(feedback, thinning, person)
    begins = epoch_span(thinning)[0]
    high = _extent(thinning, transition, begins)[1]
    if high < -ROUNDING:
        fail_with(feedback.context, thinning.rates, transition, begins, person)
    high = max(high, 0.0) * thinning.rates.scale[transition]
    return high if high < bound else bound


@seldom
def _true_rate(
    feedback: Feedback, thinning: Thinning, transition: int, now: float, person: int
) -> float:
    if person != NOBODY:
        see_attributes(feedback.context, person)
    rate = worked_out(feedback.context, thinning.rates, transition, RATE, now)
    if not _is_usable(rate, rate):
        fail_with(feedback.context, thinning.rates, transition, now, person)
    return rate * thinning.rates.scale[transition]


@inlined
def is_accepted(
    feedback: Feedback, thinning: Thinning, proposal: tuple[int, int, float, float], stream: Array
) -> bool:
    """``proposal`` has a transition that depends, whose it is, its time, and the bound it had."""
    transition, person, now, bound = proposal
    state = feedback.state[0]
    proposed = uniform(stream) * bound
    high = feedback.ranges[transition, 1]
    if proposed >= high:
        state.stale += 1
        if state.stale > state.cost and thinning.bounds[transition] > _SLACK * high:
            state.must_restart = True
            _adapt_headroom(feedback, False)
        return False
    is_sure = proposed < feedback.ranges[transition, 0]
    if is_sure or proposed < _true_rate(feedback, thinning, transition, now, person):
        state.loose = max(state.loose - 4, 0.0)
        note_verdict(thinning, transition, True)
        return True
    _note_rejection(feedback, thinning, transition)
    return False


@seldom
def _note_rejection(feedback: Feedback, thinning: Thinning, transition: int) -> None:
    """The rate is well below its range. A narrower box may cure that, or else a shorter epoch."""
    state = feedback.state[0]
    state.loose += 1
    if state.loose > _PATIENCE and state.width > 0:
        state.width = state.width / 4 if state.width > 1e-9 else 0.0
        state.loose = 0.0
        state.held = state.cost + _PATIENCE
        state.is_outside = True
    is_by_time = thinning.rates.varies[transition] and not feedback.context.is_personal[transition]
    if is_by_time:
        note_verdict(thinning, transition, False)
