"""A binomial draw for each of many particles, in vector registers whatever its mean.

Small means are inverted. Large ones take Hörmann's (1993) BTRS in rounds: all propose, those that
the squeeze leaves are tested, and those that fail propose again.
"""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import as_index, by_reference, inlined, seldom, unsigned
from epispace.engines.common.random import advance, to_uniform
from epispace.engines.common.vector_math import exp_of_negative, log1p_of, log_of
from epispace.engines.counts.steps.many_binomials import Binomials, invert, new_binomials

_LEAST_LARGE = 12.0  # mean; BTRS holds from 10
_SURE = 1 - 1e-13  # so that the terms outlast any number, though they are rounded
# Stirling's series is too rough for the first three.
_FIRST, _SECOND, _THIRD = (
    math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi) for x in (1, 2, 3)
)


@by_reference
class Rejection(NamedTuple):
    """For each draw that is under way."""

    position: Array
    trials: Floats
    chance: Floats
    proposed: Floats
    height: Floats  # of the proposal, for the test; negative if the squeeze took it


def new_samplers(most: int) -> tuple[Binomials, Rejection]:
    room = most + 8
    return new_binomials(room), Rejection(np.zeros(room, np.uint32), *np.zeros((4, room)))


@seldom
def fill_uniform(streams: Array, out: Floats) -> None:
    a, b, c, count = streams[0], streams[1], streams[2], streams[3]
    for first in range(0, len(out), len(a)):
        part = out[first:]
        for k in range(unsigned(min(len(part), len(a)))):
            word, a[k], b[k], c[k], count[k] = advance(a[k], b[k], c[k], count[k])
            part[k] = to_uniform(word)


@seldom
def draw_each(
    work: Binomials, large: Rejection, trials: Floats, chances: Floats, out: Floats
) -> None:
    """An undefined chance counts as 0."""
    size = unsigned(len(out))
    uniforms, rarer, kinds, drawn = work.trials, work.hazards, work.kinds, work.drawn
    fill_uniform(work.streams, uniforms[: len(out)])
    for k in range(size):
        chance = min(chances[k], 1 - chances[k])
        rarer[k] = chance if chance > 0 else 0.0
        mean = trials[k] * rarer[k]
        # The chance of any success is below the mean, which settles most of a small outbreak.
        kinds[k] = (uniforms[k] > 1 - mean) * (1 + (mean >= _LEAST_LARGE))
        drawn[k] = 0.0
    few = many = unsigned(0)
    waiting, position = work.waiting, large.position
    for k in range(size):
        waiting[few] = position[many] = k
        few += unsigned(kinds[k] & 1)
        many += unsigned(kinds[k] >> 1)
    if few:
        _by_inversion(work, trials, as_index(few))
    if many:
        _by_rejection(work, large, trials, as_index(many))
    for k in range(size):
        out[k] = trials[k] - drawn[k] if chances[k] > 0.5 else drawn[k]


@inlined
def _by_inversion(work: Binomials, trials: Floats, few: int) -> None:
    left, odds, size, term = work.left, work.odds, work.size, work.term
    uniforms, rarer, waiting = work.trials, work.hazards, work.waiting
    for j in range(unsigned(few)):
        k = waiting[j]
        left[j], odds[j], size[j] = uniforms[k] * _SURE, rarer[k], trials[k]
    for j in range(unsigned(few), _whole_registers(few)):
        odds[j] = size[j] = 0.0
    for j in range(_whole_registers(few)):
        odds[j] = odds[j] / (1 - odds[j])
        term[j] = exp_of_negative(size[j] * log1p_of(odds[j]))
    invert(work, few)


@inlined
def _whole_registers(count: int) -> int:
    """A part of one would be taken singly."""
    return unsigned((count + 3) // 4 * 4)


@inlined
def _by_rejection(work: Binomials, large: Rejection, trials: Floats, many: int) -> None:
    position, n, p, proposed, height = large
    rarer, drawn, first, second = work.hazards, work.drawn, work.trials, work.left
    for j in range(unsigned(many)):
        k = position[j]
        n[j], p[j], first[j] = trials[k], rarer[k], first[k]
    while many:
        fill_uniform(work.streams, second[: as_index(_whole_registers(many))])
        for j in range(_whole_registers(many)):
            proposed[j], height[j] = _propose(n[j], p[j], first[j] - 0.5, second[j])
        tested = unsigned(0)
        for j in range(unsigned(many)):
            k, tall = position[j], height[j]
            drawn[k] = proposed[j]
            position[tested], n[tested], p[tested] = k, n[j], p[j]
            proposed[tested], height[tested] = proposed[j], tall
            tested += unsigned(tall > 0)
        for j in range(_whole_registers(as_index(tested))):
            height[j] = _excess(n[j], p[j], proposed[j], height[j])
        failed = unsigned(0)
        for j in range(tested):
            position[failed], n[failed], p[failed] = position[j], n[j], p[j]
            failed += unsigned(height[j] > 0)
        many = as_index(failed)
        fill_uniform(work.streams, first[: as_index(_whole_registers(many))])


@inlined
def _propose(n: float, p: float, u: float, v: float) -> tuple[float, float]:
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    edge = 0.5 - abs(u)
    proposed = np.floor((2 * a / edge + b) * u + n * p + 0.5)
    is_squeezed = (edge >= 0.07) & (v * b <= 0.92 * b - 4.2)
    height = v * (2.83 * b + 5.1) * spread * edge * edge / (b * (a + b * edge * edge))
    return proposed, -1.0 if is_squeezed else height


@inlined
def _excess(n: float, p: float, k: float, height: float) -> float:
    """Positive if the proposal fails. It is written in ratios, which keep their digits at any n."""
    mode = np.floor((n + 1) * p)
    over_mode, over_rest = 1 / (mode + 1), 1 / (n - mode + 1)
    over_k, over_left = 1 / (k + 1), 1 / (n - k + 1)
    bound = (
        (k - mode) * log_of(p * (n - k + 1) * over_k / (1 - p))
        - (mode + 0.5) * log1p_of((k - mode) * over_mode)
        - (n - mode + 0.5) * log1p_of((mode - k) * over_rest)
        + (_series(over_mode) + _series(over_rest))
        - (_stirling(k, over_k) + _stirling(n - k, over_left))
    )
    return 1.0 if (k < 0) | (k > n) else log_of(height) - bound


@inlined
def _series(inverse: float) -> float:
    square = inverse * inverse
    return (1 / 12 - (1 / 360 - (1 / 1260 - square * (1 / 1680)) * square) * square) * inverse


@inlined
def _stirling(k: float, inverse: float) -> float:
    """ln k! less (k + 1/2) ln(k + 1) - (k + 1) + ln √2π."""
    small = _FIRST if k == 0 else _SECOND if k == 1 else _THIRD
    series = _series(inverse)
    return small if k < 3 else series
