"""Steps on a lattice where most sites are active: any site is picked, at the fastest one's pace.

No list is kept and no step waits for the one before, so the processor overlaps them. A block of
steps lasts a gamma time. The times within it are drawn, from a stream of their own, only where
something is to be recorded, so recording changes nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, seldom, unsigned
from epispace.engines.common.durations import gamma
from epispace.engines.common.peaks import HEIGHT, LEVEL, TIME
from epispace.engines.common.random import (
    advance,
    bits,
    exponential,
    new_stream,
    start_stream,
    to_uniform,
)
from epispace.engines.common.tally import Tally, log_event, note_change
from epispace.engines.individuals.rules import Rules, roles_for
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Sites

_WAY = np.dtype([("magic", "u8"), ("first", "u8"), ("width", "u8"), ("step", "i8"), ("wrap", "i8")])
_OUTCOME = np.dtype([("below", "f8"), ("transition", "i4"), ("own", "i2"), ("met", "i2")])
_MOMENT = np.dtype([("seed", "i8"), ("step", "i8"), ("began", "f8"), ("length", "f8")])
_BLOCK = 1024


class Dense(NamedTuple):
    ways: Array  # per direction
    pace: float
    outcomes: Array  # [site's state, neighbour's, whether it has one, outcome], flattened
    compartments: int
    width: int
    catalyst: Ints  # per transition
    rise: Ints  # in the number infected: 0 for no change, and then per transition
    made: Ints  # per transition, in this block
    # Per step of the block.
    site: Array
    other: Array
    action: Floats
    taken: Ints  # the transition, or NOBODY
    timing: Array  # a stream
    highest: Array  # the step of the peak and its block, until that has been timed


def dense_for(sites: Sites, tables: Tables, pace: float, wanted: bool) -> Dense:
    steps = min(_BLOCK, math.prod(sites.shape))
    outcomes = _outcomes(tables, 2 * len(sites.shape)) if wanted else np.empty(0, _OUTCOME)
    return Dense(
        ways=_ways(sites),
        pace=pace,
        outcomes=outcomes.ravel(),
        compartments=tables.compartments,
        width=outcomes.shape[-1],
        catalyst=tables.catalyst,
        rise=np.append(0, tables.rise).astype(np.int64),
        made=np.zeros(len(tables.source) + 16, np.int64)[8:-8],
        site=np.empty(steps, np.uint32),
        other=np.empty(steps, np.uint32),
        action=np.empty(steps),
        taken=np.empty(steps, np.int32),
        timing=new_stream(),
        highest=np.array([(0, NOBODY, 0, 0)], _MOMENT),
    )


def _outcomes(tables: Tables, directions: int) -> Array:
    """What a site can do, alone or to one neighbour, with the rates end to end; then nothing."""
    count = tables.compartments
    is_contact = tables.catalyst != NOBODY
    rates = (
        tables.rates()
        * roles_for(tables, directions).per_weight
        * np.where(is_contact, directions, 1)
    )
    found: list[list[tuple[Any, ...]]] = []
    for own, met, has_neighbour in np.ndindex(count, count, 2):
        is_own = ~is_contact & (tables.source == own)
        able = is_own | ((tables.catalyst == own) & (tables.source == met) & bool(has_neighbour))
        chosen = np.flatnonzero(able & (rates > 0))
        found.append(
            [
                (below, k, *((tables.target[k], met) if is_own[k] else (own, tables.target[k])))
                for below, k in zip(np.cumsum(rates[chosen]), chosen, strict=True)
            ]
        )
        found[-1].append((np.inf, NOBODY, own, met))
    width = max(map(len, found))
    return np.array([row + row[-1:] * (width - len(row)) for row in found], _OUTCOME)


def _ways(sites: Sites) -> Array:
    """Site × magic, modulo 2^64, grows with its place along the axis (Lemire et al., 2019)."""
    ways = []
    block = math.prod(sites.shape)
    for length, wraps in zip(sites.shape, sites.periodic, strict=True):
        stride = block // length
        magic = -(-(2**64) // block)
        for step, first in ((-stride, 0), (stride, block - stride)):
            width = min((first + stride) * magic, 2**64) - first * magic - 1
            ways.append((magic % 2**64, first * magic, width, step, -step * (length - 1) * wraps))
        block = stride
    return np.array(ways, _WAY)


@inlined
def neighbour(ways: Array, site: int, direction: int) -> int:
    """The site itself where the lattice ends."""
    way = ways[unsigned(direction)]
    is_at_end = np.uint64(site) * way.magic - way.first <= way.width
    return site + way.step + is_at_end * (way.wrap - way.step)


@seldom
def run_block(
    dense: Dense,
    rules: Rules,
    state: Array,
    stream: Array,
    key: Array,
    tally: Tally,
    row: int,
    slot: int,
    now: float,
) -> tuple[float, int]:
    """Gives the time and the slot at its end."""
    length = gamma(float(len(dense.site)), stream) / (dense.pace * len(state))
    seed = as_index(bits(stream))
    _draw_steps(dense, len(state), stream)
    _take_steps(dense, state)
    for transition in range(len(dense.made)):
        dense.made[transition] = _count(dense.taken, transition)
    steps = len(dense.taken)
    if now + length > tally.times[slot] or len(tally.events) or tally.states.shape[2]:
        _draw_times(dense, key, seed, now, length)
        slot, steps = _record(dense, rules, tally, row, slot)
    else:
        for transition in range(len(dense.made)):
            tally.flows[row, slot, transition] += dense.made[transition]
    step = _new_peak(dense, tally.peaks.rise, tally.peaks.found[row], steps)
    if step != NOBODY:
        highest = dense.highest[0]
        highest.seed, highest.step, highest.began, highest.length = seed, step, now, length
    return now + length, slot


@inlined
def _new_peak(dense: Dense, rise: Floats, peak: Floats, steps: int) -> int:
    """Which of the block's first ``steps`` sets one, or NOBODY."""
    level = ceiling = peak[LEVEL]
    for transition in range(len(rise)):
        ceiling += max(rise[transition], 0.0) * dense.made[transition]
        peak[LEVEL] += rise[transition] * dense.made[transition]
    found = NOBODY
    now, height = int(level), int(peak[HEIGHT])
    for step in range(steps if ceiling > peak[HEIGHT] else 0):
        now += dense.rise[unsigned(dense.taken[step] + 1)]
        found = step if now > height else found
        height = max(now, height)
    peak[HEIGHT] = height
    return found


@inlined
def time_the_peak(dense: Dense, tally: Tally, key: Array, row: int) -> None:
    """After the last block, since in a growing epidemic each sets a new one."""
    highest = dense.highest[0]
    if highest.step != NOBODY:
        _draw_times(dense, key, highest.seed, highest.began, highest.length)
        tally.peaks.found[row, TIME] = dense.action[highest.step]
        highest.step = NOBODY


@seldom
def _draw_times(dense: Dense, key: Array, seed: int, now: float, length: float) -> None:
    """Of a block's steps, into ``action``."""
    start_stream(dense.timing, key, seed)
    moments = dense.action
    total = 0.0
    for k in range(len(moments)):
        total += exponential(dense.timing)
        moments[k] = total
    for k in range(len(moments)):
        moments[k] = now + length * (moments[k] / total)


@inlined
def _draw_steps(dense: Dense, sites: int, stream: Array) -> None:
    a, b, c, count = stream[0], stream[1], stream[2], stream[3]
    for k in range(len(dense.site)):
        where, a, b, c, count = advance(a, b, c, count)
        what, a, b, c, count = advance(a, b, c, count)
        spot = to_uniform(where) * sites
        site = int(spot)
        dense.site[k], dense.action[k] = site, to_uniform(what) * dense.pace
        dense.other[k] = neighbour(dense.ways, site, int((spot - site) * len(dense.ways)))
    stream[0], stream[1], stream[2], stream[3] = a, b, c, count


@inlined
def _take_steps(dense: Dense, state: Array) -> None:
    """By table, since a branch here would be mispredicted half of the time."""
    outcomes = dense.outcomes
    sites = dense.site
    others = dense.other
    actions = dense.action
    taken = dense.taken
    compartments, width = unsigned(dense.compartments), unsigned(dense.width)
    for k in range(len(sites)):
        site = sites[k]
        other = others[k]
        action = actions[k]
        pair = unsigned(state[site]) * compartments + unsigned(state[other])
        at = (pair + pair + unsigned(other != site)) * width
        first = at
        for passed in range(dense.width - 1):  # no comparison waits for another
            at += unsigned(action >= outcomes[first + unsigned(passed)].below)
        outcome = outcomes[at]
        state[other], state[site], taken[k] = outcome.met, outcome.own, outcome.transition


@inlined
def _count(taken: Ints, transition: int) -> int:
    """In 32 bits, so that twice as many fit a vector register."""
    wanted = np.int32(transition)
    count = np.int32(0)
    for k in range(len(taken)):
        count = np.int32(count + (taken[k] == wanted))
    return int(count)


@inlined
def _record(dense: Dense, rules: Rules, tally: Tally, row: int, slot: int) -> tuple[int, int]:
    """Gives the slot at the block's end, and how many of its steps fall within the run."""
    nobody = as_index(NOBODY)
    within = 0
    for k in range(len(dense.action)):
        time = dense.action[k]
        transition = as_index(dense.taken[k])
        while slot < len(tally.times) and time > tally.times[slot]:
            slot += 1
        within += slot < len(tally.times)
        if transition != NOBODY and slot < len(tally.times):
            who = as_index(dense.site[k])
            by = nobody
            if dense.catalyst[transition] != NOBODY:
                who, by = as_index(dense.other[k]), who
            note_change(tally, row, slot, transition, who, rules.target[transition])
            log_event(tally, row, time, transition, who, by, nobody)
    return slot, within
