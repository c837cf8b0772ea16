"""Drawn durations among patches, exactly.

Each timed compartment of each patch keeps its members' timers in a heap, and a tree over the heaps
has the earliest. One who leaves in another way is a random entry. The heaps lie in one pool, and
one that is full moves to the pool's end with twice the room.
"""

from typing import NamedTuple

import numpy as np

from epispace import _agenda as queue
from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace._memory import require_memory
from epispace.engines.common.durations import Durations, durations_for
from epispace.engines.common.random import below
from epispace.model.tables import NOBODY, Tables

_USED, _HAS_OVERFLOWED = range(2)
_SMALLEST = 8  # room for four timers, and the places that an agenda keeps after them


@by_reference
class PatchTimers(NamedTuple):
    durations: Durations
    heap_of: Ints  # per compartment: its number among those that are timed, or NOBODY
    timed: int
    first: Ints  # per heap, as are the next two: where it begins in the pool
    room: Ints
    lengths: Ints
    time: Floats  # the pool
    transition: Ints
    pool: Ints
    tree: Floats  # the heaps' earliest times are its leaves


def new_timers(tables: Tables, patches: int, room: int) -> PatchTimers:
    durations = durations_for(tables)
    timed = np.unique(tables.source[durations.form != NOBODY])
    heap_of = np.full(tables.compartments, NOBODY)
    heap_of[timed] = np.arange(len(timed))
    heaps = patches * len(timed)
    room *= bool(heaps)
    require_memory(12 * room, f"{room:,} timers", "Use a smaller population.")
    return PatchTimers(
        durations,
        heap_of,
        len(timed),
        first=np.zeros(heaps, np.int64),
        room=np.zeros(heaps, np.int64),
        lengths=np.zeros(heaps, np.int64),
        time=np.empty(room),
        transition=np.empty(room, np.int32),
        pool=np.zeros(2, np.int64),
        tree=np.full(2 << max(heaps - 1, 0).bit_length(), np.inf),
    )


@seldom
def clear(timers: PatchTimers) -> None:
    timers.room[:] = 0
    timers.lengths[:] = 0
    timers.pool[_USED] = 0
    timers.tree[:] = np.inf


@inlined
def has_overflowed(timers: PatchTimers | None) -> bool:
    if timers is None:
        return False
    return timers.pool[_HAS_OVERFLOWED] != 0


@inlined
def next_ring(timers: PatchTimers | None) -> float:
    if timers is None:
        return np.inf
    return timers.tree[1]


@inlined
def heap_at(timers: PatchTimers, patch: int, compartment: int) -> int:
    own = timers.heap_of[compartment]
    return own if own == NOBODY else patch * timers.timed + own


@seldom
def add(timers: PatchTimers, heap: int, time: float, transition: int) -> None:
    if timers.lengths[heap] + 5 > timers.room[heap]:
        begin, room = timers.pool[_USED], max(2 * timers.room[heap], _SMALLEST)
        if begin + room > len(timers.time):
            timers.pool[_HAS_OVERFLOWED] = True
            return
        for k in range(room):
            is_held = k < timers.lengths[heap]
            timers.time[begin + k] = timers.time[timers.first[heap] + k] if is_held else np.inf
            timers.transition[begin + k] = (
                timers.transition[timers.first[heap] + k] if is_held else 0
            )
        timers.first[heap], timers.room[heap] = begin, room
        timers.pool[_USED] += room
    queue.push(_agenda(timers, heap), time, transition)
    _pass_up(timers, heap)


@seldom
def take_earliest(timers: PatchTimers) -> tuple[int, int]:
    """Its patch and its transition."""
    node = 1
    while node < len(timers.tree) // 2:
        node = 2 * node + (timers.tree[2 * node] > timers.tree[2 * node + 1])
    heap = node - len(timers.tree) // 2
    return heap // timers.timed, _take(timers, heap, as_index(0))[1]


@inlined
def take_any(timers: PatchTimers, heap: int, stream: Array) -> tuple[float, int]:
    """Its time and its transition."""
    return _take(timers, heap, below(stream, timers.lengths[heap]))


@seldom
def _take(timers: PatchTimers, heap: int, place: int) -> tuple[float, int]:
    agenda = _agenda(timers, heap)
    found = agenda.time[place], as_index(agenda.person[place])
    queue.remove(agenda, place)
    _pass_up(timers, heap)
    return found


@inlined
def _agenda(timers: PatchTimers, heap: int) -> queue.Agenda:
    begin, end = timers.first[heap], timers.first[heap] + timers.room[heap]
    length = timers.lengths[heap : heap + 1]
    return queue.Agenda(timers.time[begin:end], timers.transition[begin:end], length)


@inlined
def _pass_up(timers: PatchTimers, heap: int) -> None:
    node = len(timers.tree) // 2 + heap
    timers.tree[node] = timers.time[timers.first[heap]]
    while node > 1:
        node >>= 1
        timers.tree[node] = min(timers.tree[2 * node], timers.tree[2 * node + 1])
