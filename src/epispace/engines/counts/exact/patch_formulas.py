"""Formulas and timers in an exact run among patches.

A patch's own counts and attributes are known exactly, so its rates are worked out again when it
changes. Totals lie in a box, as in `feedback`, and only leaving that costs a pass over the patches.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.durations import (
    choose_branch,
    first_timer,
    fit_durations,
    update_durations,
)
from epispace.engines.common.formulas.context import (
    Context,
    context_for,
    fail_with,
    see_counts,
    see_place,
    see_siblings,
    worked_out,
)
from epispace.engines.common.formulas.intervals import extent
from epispace.engines.common.formulas.programs import set_range
from epispace.engines.common.rates import FORMULAS, RATE
from epispace.engines.common.start import Start
from epispace.engines.common.thinning import Thinning, epoch_span, give_up_epoch, is_wasteful
from epispace.engines.counts.census import Census
from epispace.engines.counts.exact import patch_timers
from epispace.engines.counts.exact.patch_timers import PatchTimers, heap_at, new_timers
from epispace.model.faults import MAX_RATE, ROUNDING
from epispace.model.formulas.expression import Count
from epispace.model.tables import NOBODY, Tables

_STATE = np.dtype([("width", "f8"), ("held", "f8"), ("is_stale", "i8")])
_WIDTH, _LEAST_REACH = 1 / 16, 32.0  # a box reaches the width × (the count + so many) each way
_HELD = 256  # epochs for which a box stays a point


@by_reference
class PatchFormulas(NamedTuple):
    context: Context
    timers: PatchTimers
    is_thinned: Bools  # per transition: whether its rate names the time or a total
    is_everywhere: Bools  # whether it is an arrival at a rate for each place
    bounds: Floats  # [patch, transition]: on its formula, with cuts; NaN where that has none
    box: Floats  # [total, low or high]
    state: Array


def patch_formulas(tables: Tables, start: Start, patches: int, room: int) -> PatchFormulas | None:
    if tables.has_fixed_formulas and not (tables.has_durations or tables.is_hop.any()):
        return None
    context = context_for(tables, start)
    has_totals = [
        any(isinstance(v, Count) and v.is_total for v in each.variables) for each in tables.hazards
    ]
    return PatchFormulas(
        context=context,
        timers=new_timers(tables, patches, room),
        is_thinned=tables.varies | has_totals,
        is_everywhere=np.array([each.arrives_everywhere for each in tables.transitions]),
        bounds=np.zeros((patches, len(tables.source))),
        box=np.zeros((context.totals, 2)),
        state=np.zeros(5, _STATE)[2:3],
    )


@seldom
def set_out(formulas: PatchFormulas, thinning: Thinning, census: Census) -> None:
    """At time 0 everybody has just entered their compartment, under the parameters in force."""
    formulas.state[0].width = _WIDTH
    formulas.state[0].held = 0.0
    patch_timers.clear(formulas.timers)
    match_timers(formulas, thinning, census, 0.0)


@seldom
def match_timers(formulas: PatchFormulas, thinning: Thinning, census: Census, now: float) -> None:
    """Take timers from those who have been moved out, and give them to those moved in."""
    timers = formulas.timers
    update_durations(timers.durations, thinning.rates, now)
    for patch in range(len(census.counts)):
        for compartment in range(len(census.totals)):
            heap = heap_at(timers, patch, compartment)
            if heap == NOBODY:
                continue
            more = census.counts[patch, compartment] - timers.lengths[heap]
            for _ in range(-more):
                patch_timers.take_any(timers, heap, census.stream)
            start_timers(formulas, thinning, census, (compartment, patch, now), more)


@seldom
def carry_timers(
    formulas: PatchFormulas,
    thinning: Thinning,
    census: Census,
    ends: tuple[int, int],
    taken: Ints,
    now: float,
) -> None:
    """Of a transfer, between the first cells of two places. An empty end is negative."""
    timers = formulas.timers
    leaves, enters = ends
    for group in range(len(taken)):
        for compartment in range(taken.shape[1]):
            number = taken[group, compartment]
            if leaves < 0:
                entry = compartment, enters + group, now
                start_timers(formulas, thinning, census, entry, number)
                continue
            heap = heap_at(timers, leaves + group, compartment)
            for _ in range(number * (heap != NOBODY and not patch_timers.has_overflowed(timers))):
                time, transition = patch_timers.take_any(timers, heap, census.stream)
                if enters >= 0:
                    there = heap_at(timers, enters + group, compartment)
                    patch_timers.add(timers, there, time, transition)


@seldom
def start_timers(
    formulas: PatchFormulas,
    thinning: Thinning,
    census: Census,
    entry: tuple[int, int, float],
    count: int,
) -> None:
    """``entry`` has the compartment, the patch and the time."""
    compartment, patch, now = entry
    timers = formulas.timers
    heap = heap_at(timers, patch, compartment)
    if heap == NOBODY or count <= 0:
        return
    look_at(formulas, census, patch)
    fit_durations(timers.durations, thinning.rates, formulas.context, entry)
    for _ in range(count):
        time, transition = first_timer(timers.durations, compartment, now, census.stream)
        patch_timers.add(timers, heap, time, transition)


@seldom
def ring(
    formulas: PatchFormulas, thinning: Thinning, census: Census, now: float
) -> tuple[int, int]:
    """The patch and the transition of the timer that is due."""
    patch, first = patch_timers.take_earliest(formulas.timers)
    look_at(formulas, census, patch)
    durations, rates = formulas.timers.durations, thinning.rates
    return patch, choose_branch(
        durations, rates, formulas.context, (first, patch, now), census.stream
    )


@inlined
def look_at(formulas: PatchFormulas, census: Census, patch: int) -> None:
    see_counts(formulas.context, census.totals, 0, formulas.context.totals)
    see_siblings(formulas.context, patch, census.counts)
    see_place(formulas.context, patch, census.counts[patch])


@seldom
def place_box(formulas: PatchFormulas, thinning: Thinning, census: Census) -> None:
    """Before an epoch, whose length is chosen for the rates of one patch."""
    state = formulas.state[0]
    state.is_stale = False
    state.held -= 1
    if is_wasteful(thinning):
        state.held = _HELD
    state.width = _WIDTH if state.held < 0 else 0.0
    fullest = as_index(0)
    for patch in range(len(census.counts)):
        if census.counts[patch, 0] > census.counts[fullest, 0]:
            fullest = patch
    look_at(formulas, census, fullest)
    values = formulas.context.values
    for k in range(len(values)):
        set_range(thinning.rates.programs, k, values[k], values[k])
        if k < len(formulas.box):
            reach = np.floor(state.width * (values[k] + _LEAST_REACH))
            formulas.box[k, 0], formulas.box[k, 1] = max(values[k] - reach, 0.0), values[k] + reach


@inlined
def is_stale(formulas: PatchFormulas | None, census: Census) -> bool:
    """Whether the bounds no longer hold."""
    if formulas is None:
        return False
    context, box = formulas.context, formulas.box
    see_counts(context, census.totals, 0, context.totals)
    found = formulas.state[0].is_stale != 0
    for k in range(len(box)):
        found |= not box[k, 0] <= context.values[k] <= box[k, 1]
    return found


@seldom
def find_bounds(
    formulas: PatchFormulas, thinning: Thinning, census: Census, patch: int, now: float
) -> None:
    context, rates, box = formulas.context, thinning.rates, formulas.box
    see_siblings(context, patch, census.counts)
    see_place(context, patch, census.counts[patch])
    for k in range(len(context.values)):
        if k < len(box):
            set_range(rates.programs, k, box[k, 0], box[k, 1])
        else:
            set_range(rates.programs, k, context.values[k], context.values[k])
    for k in range(len(rates.depends)):
        if not rates.depends[k]:
            continue
        if formulas.is_thinned[k]:
            ends = epoch_span(thinning)[1]
            low, high = extent(rates.programs, FORMULAS * k + RATE, rates.values, now, ends)
            if low < 0 and not formulas.state[0].width * len(box):  # later, perhaps, but not now
                low = extent(rates.programs, FORMULAS * k + RATE, rates.values, now, now)[0]
        else:
            low = high = worked_out(context, rates, k, RATE, now)
        is_usable = low >= -ROUNDING and high <= MAX_RATE
        formulas.bounds[patch, k] = max(high, 0.0) * rates.scale[k] if is_usable else np.nan


@seldom
def true_rate(
    formulas: PatchFormulas, thinning: Thinning, census: Census, event: tuple[int, int, float]
) -> float:
    """``event`` has a transition, a patch and a time."""
    transition, patch, now = event
    look_at(formulas, census, patch)
    rate = worked_out(formulas.context, thinning.rates, transition, RATE, now)
    if not -ROUNDING <= rate <= MAX_RATE:
        fail_with(formulas.context, thinning.rates, transition, now, patch)
        return 0.0
    return max(rate, 0.0) * thinning.rates.scale[transition]


@seldom
def note_no_bound(
    formulas: PatchFormulas, thinning: Thinning, census: Census, event: tuple[int, int, float]
) -> None:
    """Somebody could take a transition that has none. Unless it is at fault now, narrow it down."""
    true_rate(formulas, thinning, census, event)
    formulas.state[0].is_stale = True
    is_wide = formulas.state[0].width * len(formulas.box) > 0
    formulas.state[0].held = _HELD
    if not is_wide:
        give_up_epoch(thinning, event[0])
