"""The peak of a run among individuals, in which recoveries may be written down ahead of their time.

Without those early exits the number infected ascends, and the true peak is at one of the moments
when it sets a record. Sorting the exits would cost what skipping the agenda saved. So a histogram
bounds the true number at each record, and only the few that could be the peak are counted exactly.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import by_reference, inlined, seldom, unsigned
from epispace.engines.common.peaks import HEIGHT, TIME
from epispace.model.tables import Tables

_STATE = np.dtype([(name, "i8") for name in ("level", "record", "exits")])
_MOST_BINS = 4096  # so that they stay in the cache


@by_reference
class Ascent(NamedTuple):
    """Levels count from the number infected at the start, and leave out the early exits."""

    state: Array
    rise: Ints  # per transition
    reached: Floats  # per level: when it was first reached
    exits: Floats  # their times
    tallies: Ints  # room for the work


def new_ascent(tables: Tables, people: int) -> Ascent:
    return Ascent(
        state=np.zeros(7, _STATE)[3:4],  # in a cache line of its own
        rise=tables.rise.astype(np.int64),
        reached=np.empty(people + 2),
        exits=np.empty(people + 1),
        tallies=np.empty(people + 4, np.int32),
    )


@inlined
def note_step(ascent: Ascent, transition: int, now: float) -> None:
    """Without a branch: the next record's time is overwritten until it is set."""
    state = ascent.state[0]
    ascent.reached[unsigned(state.record + 1)] = now
    state.level += ascent.rise[unsigned(transition)]
    state.record = max(state.record, state.level)


@inlined
def note_early_exit(ascent: Ascent, transition: int, time: float) -> None:
    state = ascent.state[0]
    ascent.exits[unsigned(state.exits)] = time
    state.exits -= ascent.rise[unsigned(transition)]


@seldom
def find_peak(ascent: Ascent, peak: Floats) -> None:
    """End a run. ``peak`` is its row of `Peaks`, which holds the number infected at the start."""
    state = ascent.state[0]
    ascent.reached[0] = 0.0
    records = ascent.reached[: state.record + 1]
    times = ascent.exits[: state.exits]
    state.level = state.record = state.exits = 0
    first = peak[HEIGHT]
    if len(records) < 2 or not len(times):
        peak[HEIGHT] = first + len(records) - 1
        peak[TIME] = records[len(records) - 1]
        return
    low, high = _contenders(records, times, ascent.tallies)
    records = records[low : high + 1]
    gone = ascent.tallies[: len(records)]
    gone[:] = 0
    earlier = 0
    begin, end = records[0], records[len(records) - 1]
    within = 0
    for k in range(len(times)):  # those among the records come to the front, without a branch
        time = times[k]
        times[unsigned(within)] = time
        earlier += time <= begin
        within += (begin < time) & (time <= end)
    for time in times[:within]:
        gone[unsigned(_first_from(records, time))] += 1
    peak[HEIGHT] = -1.0
    for k in range(len(records)):
        earlier += gone[k]
        if first + low + k - earlier > peak[HEIGHT]:
            peak[HEIGHT] = first + low + k - earlier
            peak[TIME] = records[k]


@inlined
def _contenders(records: Floats, times: Floats, before: Ints) -> tuple[int, int]:
    """The first and the last record that could be the peak."""
    bins = min(len(records) // 2, _MOST_BINS)
    per_time = bins / max(records[len(records) - 1], 1e-290)
    one = unsigned(1)
    before[: bins + 3] = 0
    for time in times:
        before[unsigned(int(min(time * per_time, bins + 1.0))) + one] += 1
    total = 0
    for k in range(bins + 2):
        total += before[k]
        before[k] = total
    least = 0
    for k in range(0, len(records), max(len(records) // bins, 1)):
        least = max(least, k - before[unsigned(int(records[k] * per_time)) + one])
    low, high = 0, len(records) - 1
    while low - before[unsigned(int(records[low] * per_time))] < least:
        low += 1
    while high - before[unsigned(int(records[high] * per_time))] < least:
        high -= 1
    return low, high


@inlined
def _first_from(records: Floats, time: float) -> int:
    first, count = 0, len(records)
    while count > 1:
        half = count >> 1
        first += half * (records[unsigned(first + half - 1)] < time)
        count -= half
    return first
