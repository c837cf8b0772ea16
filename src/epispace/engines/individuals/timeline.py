"""Skips through a pair's time in contact, to the moment when enough exposure has built up."""

import numpy as np

from epispace._arrays import Floats
from epispace._compiling import inlined
from epispace.spaces.geometry import Timeline


@inlined
def longest_open(timeline: Timeline, now: float, until: float) -> float:
    """A bound on any link's exposure from ``now`` to ``until``, per unit of its mean weight."""
    if timeline.period == 0:
        return until - now
    if timeline.repeats:
        return np.ceil((until - now) / timeline.period) * timeline.period
    return timeline.period if now < timeline.period else 0.0


@inlined
def after_exposure(timeline: Timeline, link: int, now: float, needed: float) -> float:
    """When the link, counted from ``now``, has given ``needed`` exposure; infinity if never."""
    pair = timeline.pair[link]
    first, last = timeline.first[pair], timeline.first[pair + 1] - 1
    cycle = np.floor(now / timeline.period) if timeline.repeats else 0.0
    phase = now - cycle * timeline.period

    window = first_above(timeline.end, first, last, phase)
    before = timeline.exposure[window - 1] if window > first else 0.0
    passed = (phase - timeline.start[window]) / (timeline.end[window] - timeline.start[window])
    needed += before + min(max(passed, 0.0), 1.0) * (timeline.exposure[window] - before)

    more = np.floor(needed / timeline.exposure[last])
    if more and not timeline.repeats:
        return np.inf
    needed -= more * timeline.exposure[last]
    window = first_above(timeline.exposure, first, last, needed)
    before = timeline.exposure[window - 1] if window > first else 0.0
    passed = (needed - before) / (timeline.exposure[window] - before)
    moment = timeline.start[window] + passed * (timeline.end[window] - timeline.start[window])
    return max((cycle + more) * timeline.period + moment, now)


@inlined
def first_above(values: Floats, first: int, last: int, level: float) -> int:
    """The first index up to ``last`` whose value is above ``level``, or else ``last``."""
    count = last - first + 1
    while count > 1:
        half = count >> 1
        first += half * (values[first + half - 1] <= level)
        count -= half
    return first
