"""Exact runs of any model in a well-mixed population: Gillespie's (1977) direct method.

One run is a chain of dependent steps, which leaves most of a processor idle. So up to 64 runs
advance side by side, an event each per step, in loops that compile to vector instructions. A lane
has its own random stream, and takes the next run when its own ends. An event costs O(transitions).

This is the fast path for rates that name at most the counts, with the rate law of one patch
multiplied out.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import as_index, inlined, is_raised, kernel, seldom
from epispace.engines.common.formulas.arrays import seen
from epispace.engines.common.peaks import HEIGHT, note_level
from epispace.engines.common.problem import Arrays, Batch, Output, Problem
from epispace.engines.common.random import advance, start_stream, to_exponential, to_uniform
from epispace.engines.common.rate_law import FREQUENCY, rate_law
from epispace.engines.common.start import Start
from epispace.engines.common.tally import Tally, log_event, tallied
from epispace.engines.counts.exact.identities import name_individuals
from epispace.engines.counts.exact.lane_formulas import Assembler, LaneFormulas, is_usable, run_code
from epispace.model.faults import MAX_RATE
from epispace.model.formulas.expression import Count, Expression
from epispace.model.formulas.operations import Op
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing

LANES = 64
_NO_EVENT = -1.0
_HEADROOM = 16


class Reactions(NamedTuple):
    """A transition happens at rate × x[acting] × (x[met] - itself) × x[per], in rows of Lanes.x."""

    rate: Floats
    acting: Ints
    met: Ints
    itself: Floats
    per: Ints
    excluded: float
    source: Ints
    target: Ints
    start: Floats  # a fresh column of Lanes.x
    closed: bool
    infected: Ints  # their rows
    is_contact: Bools  # per transition
    is_target_read: Bools  # counts come from the flows, so one that no rate uses need not be kept


class Lanes(NamedTuple):
    """The last axis is the lane."""

    x: Floats  # the counts, 1, 1 / contacts, and those outside the population less those inside
    bounds: Floats  # running sums of the transitions' rates, from 0
    fired: Floats  # events of each transition in the current slot
    time: Floats
    slot_end: Floats
    peak: Floats  # [the infected but for their last compartment, their peak, and its time]
    pick: Floats  # where between the bounds the next event falls
    streams: Array
    slot: Ints
    row: Ints


def run_mixed(mixing: Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables = problem.tables
    if start.actions or tables.varies_in_time or tables.has_durations:
        from epispace.engines.counts.exact.gillespie_mixed import run_inhomogeneous

        return run_inhomogeneous(mixing, start, problem, batch)

    reactions, formulas = _with_formulas(_reactions(tables, mixing, start), tables, start)
    transitions = len(reactions.rate)
    lanes = Lanes(
        x=_aligned(len(reactions.start)),
        bounds=_aligned(transitions + 1),
        fired=_aligned(transitions),
        time=_aligned(1)[0],
        slot_end=_aligned(1)[0],
        peak=_aligned(3),
        pick=_aligned(1)[0],
        streams=_aligned(4).view(np.uint64),
        slot=np.zeros(LANES, np.int64),
        row=np.zeros(LANES, np.int64),
    )

    def fill(tally: Tally) -> None:
        _run_batch(reactions, formulas, lanes, tally, problem.key, batch.first, batch.stop)
        if formulas and formulas.fault[0] != NOBODY:
            _refuse(tables, lanes, *map(int, formulas.fault))

    arrays = tallied(fill, start, problem, batch)
    if Output.EVENTS in problem.record:
        name_individuals(arrays, start, problem)
    return arrays


def _reactions(tables: Tables, mixing: Mixing, start: Start) -> Reactions:
    law = rate_law(tables, mixing)
    one, per_contact, outside = range(tables.compartments, tables.compartments + 3)
    is_contact = law.catalyst != NOBODY
    size = float(start.totals @ tables.people)
    by_frequency = law.incidence == FREQUENCY
    # Frequency incidence cancels the weight, unless nobody meets at all.
    weight = float(mixing.weight > 0) if by_frequency else mixing.weight
    read = [*law.acting, *law.catalyst, *np.flatnonzero(tables.infected), NOBODY]
    return Reactions(
        rate=tables.rates() * np.where(is_contact, weight, 1.0),
        acting=np.where(law.acting == NOBODY, one, law.acting),
        met=np.where(is_contact, law.catalyst, one),
        itself=(is_contact & (law.catalyst == law.source)).astype(float),
        per=np.where(is_contact & by_frequency, per_contact, one),
        excluded=float(mixing.excluded),
        source=np.where(law.source == NOBODY, outside, law.source),
        target=np.where(law.target == NOBODY, outside, law.target),
        start=np.array([*start.totals, 1, 1 / max(size - mixing.excluded, 1), -size]),
        closed=tables.closed,
        is_contact=is_contact,
        is_target_read=np.isin(law.target, read),
        infected=np.flatnonzero(tables.infected),
    )


def _with_formulas(
    reactions: Reactions, tables: Tables, start: Start
) -> tuple[Reactions, LaneFormulas | None]:
    """Each rate that depends takes the place of its transition's ``per``, and includes that."""
    if not tables.depends.any() and tables.people.all():
        return reactions, None
    column = reactions.start.tolist()
    assembler = Assembler(tables, start.totals, column)
    per = reactions.per.copy()
    met = Expression("", (Count(None), reactions.excluded, Op.SUBTRACT, 1.0, Op.MAX))
    rates: list[tuple[int, int, int]] = []
    for k, hazard in enumerate(tables.hazards):
        formula = hazard if tables.depends[k] else Expression("", (1.0,))
        if per[k] != tables.compartments:
            formula = formula.then(1.0, *met.steps, Op.DIVIDE, Op.MULTIPLY)
        if tables.depends[k]:
            per[k] = assembler.new_row()
            rates.append((k, assembler.row(formula), per[k]))
        else:
            per[k] = assembler.row(formula)
    extended = reactions._replace(
        per=per,
        start=np.array(column, float),
        closed=True,
        is_contact=reactions.is_contact | tables.depends,
        is_target_read=np.ones(len(per), bool),
    )
    return extended, assembler.finished(rates)


def _refuse(tables: Tables, lanes: Lanes, transition: int, lane: int) -> NoReturn:
    totals = lanes.x[: tables.compartments, lane]
    tables.refuse(transition, float(lanes.time[lane]), seen(tables, totals, totals), totals)


def _aligned(rows: int) -> Floats:
    """Zeros [rows, LANES] that begin on a cache line."""
    room = np.zeros(rows * LANES + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + rows * LANES].reshape(rows, LANES)


@kernel
def _run_batch(
    reactions: Reactions,
    formulas: LaneFormulas | None,
    lanes: Lanes,
    tally: Tally,
    key: Array,
    first: int,
    stop: Array,
) -> None:
    runs = len(tally.flows)
    active = begun = min(runs, LANES)
    for lane in range(active):
        _begin(reactions, lanes, tally, lane, lane, key, first)
    headroom = 0
    while active and not is_raised(stop):
        if formulas is not None:  # noqa: SIM102 - compiled away only where it stands alone
            if not _work_out(reactions, formulas, lanes, active):
                return
        _sum_rates(reactions, lanes, active)
        if _draw(lanes, active):
            for lane in range(active - 1, -1, -1):
                if lanes.time[lane] <= lanes.slot_end[lane] or _close_slot(lanes, tally, lane):
                    continue
                if begun < runs:
                    _begin(reactions, lanes, tally, lane, begun, key, first)
                    begun += 1
                    headroom = 0
                else:
                    active -= 1
                    _move(lanes, active, lane)
        _fire(reactions, lanes, active)
        headroom -= 1
        if headroom < 0 and len(reactions.infected):
            headroom = _note_peaks(reactions, lanes, active)
        if len(tally.events):
            _log(lanes, tally, active)


@inlined
def _work_out(reactions: Reactions, formulas: LaneFormulas, lanes: Lanes, active: int) -> bool:
    """False after a fault. A rate that nobody could take may be anything."""
    run_code(formulas.code, lanes.x, active)
    for row in range(len(formulas.rates)):
        k = formulas.rates[row, 0]
        rate, out = lanes.x[formulas.rates[row, 1]], lanes.x[formulas.rates[row, 2]]
        unusable = 0
        for lane in range(active):
            out[lane] = rate[lane] if (rate[lane] > 0) & (rate[lane] <= MAX_RATE) else 0.0
            unusable += not is_usable(rate[lane])
        for lane in range(active if unusable else 0):
            met = lanes.x[reactions.met[k], lane] - reactions.itself[k]
            if not is_usable(rate[lane]) and lanes.x[reactions.acting[k], lane] * met > 0:
                formulas.fault[0], formulas.fault[1] = k, lane
                return False
    return True


@inlined
def _sum_rates(reactions: Reactions, lanes: Lanes, active: int) -> None:
    if not reactions.closed:
        per_contact, outside = lanes.x[len(lanes.x) - 2], lanes.x[len(lanes.x) - 1]
        for lane in range(active):
            per_contact[lane] = 1 / max(-outside[lane] - reactions.excluded, 1.0)
    for k in range(len(reactions.rate)):
        acting = lanes.x[reactions.acting[k]]
        met = lanes.x[reactions.met[k]]
        per = lanes.x[reactions.per[k]]
        before, after = lanes.bounds[k], lanes.bounds[k + 1]
        rate = reactions.rate[k]
        itself = reactions.itself[k]
        if reactions.is_contact[k]:
            for lane in range(active):
                after[lane] = before[lane] + rate * acting[lane] * (met[lane] - itself) * per[lane]
        else:
            for lane in range(active):
                after[lane] = before[lane] + rate * acting[lane]


@inlined
def _draw(lanes: Lanes, active: int) -> bool:
    """Draw each lane's next event. Tells whether any falls beyond its lane's slot."""
    total = lanes.bounds[len(lanes.bounds) - 1]
    streams = lanes.streams
    inside = 0
    a, b, c, d = streams[0], streams[1], streams[2], streams[3]
    for lane in range(active):
        wait, next_a, next_b, next_c, next_d = advance(a[lane], b[lane], c[lane], d[lane])
        which, a[lane], b[lane], c[lane], d[lane] = advance(next_a, next_b, next_c, next_d)
        time = lanes.time[lane] + to_exponential(wait) / total[lane]
        lanes.time[lane] = time
        lanes.pick[lane] = to_uniform(which) * total[lane]
        inside += time <= lanes.slot_end[lane]
    return inside < active


@inlined
def _fire(reactions: Reactions, lanes: Lanes, active: int) -> None:
    for k in range(len(reactions.rate)):
        source, target = lanes.x[reactions.source[k]], lanes.x[reactions.target[k]]
        before = lanes.bounds[k]
        after = lanes.bounds[k + 1]
        fired = lanes.fired[k]
        pick = lanes.pick
        is_target_read = reactions.is_target_read[k]
        for lane in range(active):
            hit = 1.0 if (before[lane] <= pick[lane]) & (pick[lane] < after[lane]) else 0.0
            source[lane] -= hit
            if is_target_read:
                target[lane] += hit
            fired[lane] += hit


@inlined
def _note_peaks(reactions: Reactions, lanes: Lanes, active: int) -> int:
    """Gives how many events can follow before any lane could pass its peak."""
    level, height, when = lanes.peak[0], lanes.peak[1], lanes.peak[2]
    last = lanes.x[reactions.infected[len(reactions.infected) - 1]]
    for k in range(len(reactions.infected) - 1):
        members = lanes.x[reactions.infected[k]]
        for lane in range(active):
            level[lane] = members[lane] + (level[lane] if k else 0.0)
    time = lanes.time
    near = 0
    for lane in range(active):
        now, before = level[lane] + last[lane], height[lane]
        # By arithmetic, since a store under a condition is slow. An event adds one at most.
        higher = 1.0 if now > before else 0.0
        when[lane] = higher * time[lane] + (1 - higher) * when[lane]
        height[lane] = before + higher
        near += now + _HEADROOM > before
    return 0 if near else _HEADROOM


@inlined
def _close_slot(lanes: Lanes, tally: Tally, lane: int) -> bool:
    """Write down the slot that the lane has left. Tells whether its run goes on."""
    slot = lanes.slot[lane]
    for k in range(len(lanes.fired)):
        tally.flows[lanes.row[lane], slot, k] = lanes.fired[k, lane]
        lanes.fired[k, lane] = 0
    if not lanes.time[lane] <= tally.times[len(tally.times) - 1]:
        note_level(tally.peaks, lanes.row[lane], lanes.peak[1, lane], lanes.peak[2, lane])
        return False
    while tally.times[slot] < lanes.time[lane]:
        slot += 1
    lanes.slot[lane] = slot
    lanes.slot_end[lane] = tally.times[slot]
    return True


@seldom
def _begin(
    reactions: Reactions, lanes: Lanes, tally: Tally, lane: int, row: int, key: Array, first: int
) -> None:
    start_stream(lanes.streams[:, lane], key, first + row)
    for k in range(len(lanes.x)):
        lanes.x[k, lane] = reactions.start[k]
    lanes.time[lane] = 0.0
    lanes.peak[1, lane] = tally.peaks.found[row, HEIGHT]
    lanes.peak[2, lane] = 0.0
    lanes.pick[lane] = _NO_EVENT
    lanes.row[lane] = row
    lanes.slot[lane] = 1
    lanes.slot_end[lane] = tally.times[1]


@seldom
def _move(lanes: Lanes, old: int, new: int) -> None:
    for table in (lanes.x, lanes.bounds, lanes.fired, lanes.peak):
        for k in range(len(table)):
            table[k, new] = table[k, old]
    for k in range(4):
        lanes.streams[k, new] = lanes.streams[k, old]
    for values in (lanes.time, lanes.slot_end, lanes.pick):
        values[new] = values[old]
    lanes.slot[new] = lanes.slot[old]
    lanes.row[new] = lanes.row[old]


@seldom
def _log(lanes: Lanes, tally: Tally, active: int) -> None:
    nobody = as_index(NOBODY)
    for lane in range(active):
        for k in range(len(lanes.fired)):
            if lanes.bounds[k, lane] <= lanes.pick[lane] < lanes.bounds[k + 1, lane]:
                log_event(tally, lanes.row[lane], lanes.time[lane], k, nobody, nobody, nobody)
