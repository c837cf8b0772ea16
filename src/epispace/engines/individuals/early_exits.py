"""The peak of a run in which some recoveries were written down ahead of their time.

Without those exits the number infected climbs, and the true peak is at one of the moments when that
climb sets a record. Sorting the exits would cost what skipping the agenda saved. So a histogram
bounds the true number at each record, and only the few that could be the peak are counted exactly.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined, seldom, unsigned
from epispace.engines.common.peaks import HEIGHT, TIME


class EarlyExits(NamedTuple):
    reached: Floats  # per number infected, without these exits: when it was first reached
    times: Floats
    length: Ints  # of ``times``
    tallies: Ints  # room for the work


def new_early_exits(people: int) -> EarlyExits:
    return EarlyExits(
        reached=np.empty(people + 1),
        times=np.empty(people),
        length=np.zeros(17, np.int64)[8:-8],  # in a cache line of its own
        tallies=np.empty(people + 4, np.int32),
    )


@inlined
def note_exit(exits: EarlyExits, time: float) -> None:
    exits.times[unsigned(exits.length[0])] = time
    exits.length[0] += 1


@seldom
def correct_peak(exits: EarlyExits, peak: Floats, first: int) -> None:
    """``peak`` is the run's row of `Peaks`, and ``first`` the number infected at the start."""
    times = exits.times[: exits.length[0]]
    exits.length[0] = 0
    exits.reached[first] = 0.0
    records = exits.reached[first : int(peak[HEIGHT]) + 1]
    if len(records) < 2 or not len(times):
        return
    low, high = _contenders(records, times, exits.tallies)
    records = records[low : high + 1]
    gone = exits.tallies[: len(records)]
    gone[:] = 0
    earlier = 0
    for time in times:
        earlier += time <= records[0]
        if (records[0] < time) & (time <= records[len(records) - 1]):
            gone[_first_from(records, time)] += 1
    peak[HEIGHT] = -1.0
    for k in range(len(records)):
        earlier += gone[k]
        if first + low + k - earlier > peak[HEIGHT]:
            peak[HEIGHT] = first + low + k - earlier
            peak[TIME] = records[k]


@inlined
def _contenders(records: Floats, times: Floats, before: Ints) -> tuple[int, int]:
    """The first and the last record that could be the peak."""
    bins = len(records) // 2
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
    for k in range(len(records)):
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
