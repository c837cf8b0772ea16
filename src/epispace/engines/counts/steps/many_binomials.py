"""The binomial draws of many cells at once, by inversion in vector registers.

A draw is the number of terms of the distribution that a uniform number outlasts. Cells take eight
terms in each round, and those that are settled then leave the list.
"""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import as_index, by_reference, inlined, seldom, unsigned
from epispace.engines.common.random import U, advance, bits, to_uniform
from epispace.engines.common.vector_math import exp_of_negative, small_expm1
from epispace.engines.counts.samplers import binomial

_MOST_MEAN = 100.0  # above it, rejection is faster
_MOST_HAZARD = 1.25  # that the series for the odds takes
_SURE = 1 - 1e-13  # so that the terms outlast any number, though they are rounded
_LANES = 128


@by_reference
class Binomials(NamedTuple):
    """Each array but the first has room for every cell."""

    streams: Array  # [word, lane]
    trials: Floats  # given, as is the next
    hazards: Floats  # each trial succeeds with the chance 1 - exp(-hazard)
    drawn: Floats  # found, for the positions that are listed in the next
    hit: Array
    kinds: Array  # 0 if it is not hit, 1 if it waits, and 3 if it is large
    large: Array
    waiting: Array  # the positions that are not settled, and so on for each of them
    left: Floats
    term: Floats
    odds: Floats
    size: Floats
    outlasted: Floats


def new_binomials(cells: int) -> Binomials:
    lists = "hit", "kinds", "large", "waiting"
    kinds = [np.uint32 if name in lists else float for name in Binomials._fields[1:]]
    return Binomials(np.zeros((4, _LANES), U), *(np.zeros(cells + 4, kind) for kind in kinds))


@seldom
def start_lanes(work: Binomials, stream: Array) -> None:
    """From a run's own stream."""
    for lane in range(_LANES):
        for word in range(3):
            work.streams[word, lane] = bits(stream)
        work.streams[3, lane] = 1


@seldom
def draw_binomials(work: Binomials, cells: int, stream: Array) -> int:
    """Gives how many are listed in ``hit``. The others drew 0, and so may a few of those."""
    bits(stream)  # whose state dithers the records within a step, and so must move on
    hit, large, waiting = _sift(work, cells)
    for k in work.large[:large]:
        chance = -math.expm1(-work.hazards[k])
        work.drawn[k] = binomial(stream, as_index(work.trials[k]), chance)
    term, odds, size = work.term, work.odds, work.size
    for j in range(unsigned(waiting)):
        term[j] = exp_of_negative(size[j] * odds[j])
        quarter = small_expm1(odds[j] / 4)
        half = quarter * (quarter + 2)
        odds[j] = half * (half + 2)
    taken = 0.0
    while waiting:
        _take_terms(work, waiting, taken)
        waiting = _settle(work, waiting, taken)
        taken += 8
    return hit


@inlined
def _sift(work: Binomials, cells: int) -> tuple[int, int, int]:
    """The chance of any success is below the mean, which settles most cells of a small outbreak."""
    trials, hazards, uniforms, hits = work.trials, work.hazards, work.drawn, work.hit
    hit = large = waiting = unsigned(0)
    a, b, c, count = work.streams[0], work.streams[1], work.streams[2], work.streams[3]
    for first in range(0, cells, _LANES):
        part = uniforms[first:cells]
        for k in range(unsigned(min(len(part), _LANES))):
            word, a[k], b[k], c[k], count[k] = advance(a[k], b[k], c[k], count[k])
            part[k] = to_uniform(word) * _SURE
    kinds = work.kinds
    for k in range(unsigned(cells)):
        mean = trials[k] * hazards[k]
        is_large = (mean > _MOST_MEAN) | (hazards[k] > _MOST_HAZARD)
        kinds[k] = (uniforms[k] > 1 - mean) * (1 + 2 * is_large)
    for k in range(unsigned(cells)):
        hits[hit] = k
        hit += unsigned(kinds[k] & 1)
    left, odds, size, larges, waits = work.left, work.odds, work.size, work.large, work.waiting
    for position in hits[:hit]:
        if kinds[position] > 1:
            larges[large] = position
            large += unsigned(1)
        else:
            waits[waiting], left[waiting] = position, uniforms[position]
            odds[waiting], size[waiting] = hazards[position], trials[position]
            waiting += unsigned(1)
    return as_index(hit), as_index(large), as_index(waiting)


@inlined
def _take_terms(work: Binomials, waiting: int, taken: float) -> None:
    lefts, terms, odds, size, found = work.left, work.term, work.odds, work.size, work.outlasted
    terms[waiting] = terms[waiting + 1] = terms[waiting + 2] = 0.0
    for j in range(unsigned((waiting + 3) // 4 * 4)):  # a part of a register would be taken singly
        left, term, outlasted = lefts[j], terms[j], 0.0
        for k in range(8):
            left -= term
            outlasted += 1.0 if left > 0 else 0.0
            term *= max(size[j] - (taken + k), 0.0) * odds[j] * (1 / (taken + k + 1))
        lefts[j], terms[j], found[j] = left, term, outlasted


@inlined
def _settle(work: Binomials, waiting: int, taken: float) -> int:
    left, term, odds, size, waits = work.left, work.term, work.odds, work.size, work.waiting
    drawn, outlasted = work.drawn, work.outlasted
    kept = unsigned(0)
    for j in range(unsigned(waiting)):
        drawn[waits[j]] = min(taken + outlasted[j], size[j])
        goes_on = (left[j] > 0) & (term[j] > 0)
        waits[kept], left[kept], term[kept] = waits[j], left[j], term[j]
        odds[kept], size[kept] = odds[j], size[j]
        kept += unsigned(goes_on)
    return as_index(kept)
