"""A binomial draw for each of many particles, in vector registers whatever its mean.

Small means are inverted. Large ones take Hörmann's (1993) BTRS in rounds: all propose, those that
the squeeze leaves are tested, and those that fail propose again.
"""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import as_index, bits_of, by_reference, float_of, inlined, seldom, unsigned
from epispace.engines.common.random import U, advance, bits, to_uniform
from epispace.engines.common.vector_math import exp_of_negative, log1p_of, log_of

_STREAMS = 64
_GROUP = 32  # of draws, which are inverted together until all are settled
_LEAST_LARGE = 55.0  # mean; BTRS holds from 10, but pays only from here
_INVERSES = 1 / np.arange(1, 153)  # enough for any draw below that
_ALL_BITS, _TWO_TO_52 = U(2**64 - 1), U(0x4330000000000000)  # the second counts in its last bits
_SURE = 1 - 1e-11  # so that the terms outlast any number, though they are rounded
# Stirling's series is too rough for the first three.
_FIRST, _SECOND, _THIRD = (
    math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi) for x in (1, 2, 3)
)


@by_reference
class Sampler(NamedTuple):
    streams: Array  # [word, lane]
    position: Array  # of each draw by rejection that is under way
    uniforms: Floats  # per draw, as are the next three
    rarer: Floats  # the chance of the rarer outcome
    left: Floats
    drawn: Floats
    trials: Floats  # per draw that is under way, as are the rest
    chance: Floats
    proposed: Floats
    height: Floats  # of the proposal, for the test; negative if the squeeze took it
    scratch: Floats  # two more


def new_sampler(most: int) -> Sampler:
    room = most + 40  # and so that rows do not share their places in the cache
    rows = np.zeros((10, room))
    return Sampler(np.zeros((4, _STREAMS), U), np.zeros(room, np.uint32), *rows[:8], rows[8:])  # type: ignore[call-arg]


@seldom
def start_streams(work: Sampler, stream: Array) -> None:
    for lane in range(_STREAMS):
        for word in range(3):
            work.streams[word, lane] = bits(stream)
        work.streams[3, lane] = 1


@seldom
def fill_uniform(streams: Array, out: Floats) -> None:
    a, b, c, count = streams[0], streams[1], streams[2], streams[3]
    for first in range(0, len(out), len(a)):
        part = out[first:]
        for k in range(unsigned(min(len(part), len(a)))):
            word, a[k], b[k], c[k], count[k] = advance(a[k], b[k], c[k], count[k])
            part[k] = to_uniform(word)


@seldom
def draw_each(work: Sampler, trials: Floats, chances: Floats, out: Floats) -> None:
    """An undefined chance counts as 0."""
    size = unsigned(len(out))
    uniforms, rarer, left, drawn = work.uniforms, work.rarer, work.left, work.drawn
    fill_uniform(work.streams, uniforms[: len(out)])
    few = many = False
    for k in range(size):
        chance = min(chances[k], 1 - chances[k])
        rarer[k] = chance if chance > 0 else 0.0
        mean = trials[k] * rarer[k]
        # The chance of any success is below the mean, which settles most of a small outbreak.
        left[k] = uniforms[k] * _SURE if (uniforms[k] > 1 - mean) & (mean < _LEAST_LARGE) else -1.0
        few, many = few | (left[k] > 0), many | (mean >= _LEAST_LARGE)
        drawn[k] = 0.0
    if few:
        _first_terms(work, trials, as_index(size))
        for first in range(0, len(out), _GROUP):
            _invert(work, first, min(_GROUP, len(out) - first))
    if many:
        _by_rejection(work, trials, as_index(size))
    for k in range(size):
        found = min(drawn[k], trials[k])
        out[k] = trials[k] - found if chances[k] > 0.5 else found


@inlined
def _first_terms(work: Sampler, trials: Floats, size: int) -> None:
    """In short loops, of which the processor can overlap more turns."""
    rarer, left = work.rarer, work.left
    terms, odds, tops = work.chance, work.proposed, work.height
    widest = False
    for j in range(unsigned(size)):
        p = rarer[j]
        both = p / ((1 - p) * (2 - p))
        odds[j], terms[j] = both * (2 - p), both * (1 - p)
        widest |= p > 0.03
    if widest:
        for j in range(unsigned(size)):
            terms[j] = _twice_atanh(terms[j])
    else:
        for j in range(unsigned(size)):
            z = terms[j] * terms[j]
            terms[j] *= 2 + z * (2 / 3) + z * z * (2 / 5 + z * (2 / 7))
    for j in range(unsigned(size)):
        terms[j] = exp_of_negative(min(trials[j] * terms[j], 100.0))
    for j in range(unsigned(size)):
        tops[j] = odds[j] * (trials[j] + 1)
        terms[j] = terms[j] if left[j] > 0 else 0.0


@inlined
def _invert(work: Sampler, first: int, count: int) -> None:
    """A draw is the number of terms of the distribution that a uniform number outlasts."""
    lefts, drawn = work.left[first:], work.drawn[first:]
    terms, odds, tops = work.chance[first:], work.proposed[first:], work.height[first:]
    for taken in range(0, len(_INVERSES), 8):
        over, signs = _INVERSES[taken:], _ALL_BITS
        inverses = over[0], over[1], over[2], over[3], over[4], over[5], over[6], over[7]
        for j in range(unsigned(count)):
            left, term, outlasted = lefts[j], terms[j], _TWO_TO_52 + U(8)
            for inverse in inverses:
                left -= term
                outlasted -= bits_of(left) >> U(63)
                term *= tops[j] * inverse - odds[j]
            lefts[j], terms[j] = left, term
            drawn[j] += float_of(outlasted) - 2.0**52
            signs &= bits_of(left)
        if signs >> U(63):
            return


@inlined
def _twice_atanh(s: float) -> float:
    """Up to 1/3, where it is -ln(1 - p) for s = p / (2 - p)."""
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = 2 + z * (2 / 3) + z2 * (2 / 5 + z * (2 / 7))
    second = 2 / 9 + z * (2 / 11) + z2 * (2 / 13 + z * (2 / 15))
    third = 2 / 17 + z * (2 / 19) + z2 * (2 / 21 + z * (2 / 23))
    high = 2 / 25 + z * (2 / 27) + z2 * (2 / 29)
    return s * (low + z4 * (second + z4 * (third + z4 * high)))


@inlined
def _whole_registers(count: int) -> int:
    """A part of one would be taken singly."""
    return unsigned((count + 3) // 4 * 4)


@inlined
def _by_rejection(work: Sampler, trials: Floats, size: int) -> None:
    _, position, first, rarer, second, drawn, n, p, proposed, height, _ = work
    large = unsigned(0)
    for k in range(unsigned(size)):
        position[large], n[large], p[large], first[large] = k, trials[k], rarer[k], first[k]
        large += unsigned(trials[k] * rarer[k] >= _LEAST_LARGE)
    many = as_index(large)
    while many:
        fill_uniform(work.streams, second[: as_index(_whole_registers(many))])
        for j in range(_whole_registers(many)):
            height[j] = math.sqrt(n[j] * p[j] * (1 - p[j]))
        for j in range(_whole_registers(many)):
            proposed[j], height[j] = _propose(n[j], p[j], height[j], first[j] - 0.5, second[j])
        tested = unsigned(0)
        for j in range(unsigned(many)):
            k, tall = position[j], height[j]
            drawn[k] = proposed[j]
            position[tested], n[tested], p[tested] = k, n[j], p[j]
            proposed[tested], height[tested] = proposed[j], tall
            tested += unsigned(tall > 0)
        _test(work, _whole_registers(as_index(tested)))
        failed = unsigned(0)
        for j in range(tested):
            position[failed], n[failed], p[failed] = position[j], n[j], p[j]
            failed += unsigned(height[j] > 0)
        many = as_index(failed)
        fill_uniform(work.streams, first[: as_index(_whole_registers(many))])


@inlined
def _propose(n: float, p: float, spread: float, u: float, v: float) -> tuple[float, float]:
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    edge = 0.5 - abs(u)
    proposed = np.floor((2 * a / edge + b) * u + n * p + 0.5)
    is_squeezed = (edge >= 0.07) & (v * b <= 0.92 * b - 4.2)
    height = v * (2.83 * b + 5.1) * spread * edge * edge / (b * (a + b * edge * edge))
    return proposed, -1.0 if is_squeezed else height


@inlined
def _test(work: Sampler, count: int) -> None:
    """Leaves a positive height if the proposal fails. Ratios keep their digits at any n."""
    _, _, odds, _, above, _, n, p, proposed, height, scratch = work
    below, bound = scratch[0], scratch[1]
    for j in range(count):
        k, mode = proposed[j], np.floor((n[j] + 1) * p[j])
        over_mode, over_rest = 1 / (mode + 1), 1 / (n[j] - mode + 1)
        above[j], below[j] = (k - mode) * over_mode, (mode - k) * over_rest
        bound[j] = _series(over_mode) + _series(over_rest)
    for j in range(count):
        k = proposed[j]
        over_k, over_left = 1 / (k + 1), 1 / (n[j] - k + 1)
        odds[j] = p[j] * (n[j] - k + 1) * over_k / (1 - p[j])
        bound[j] -= _stirling(k, over_k) + _stirling(n[j] - k, over_left)
    for j in range(count):
        odds[j], height[j] = log_of(odds[j]), log_of(height[j])
    for j in range(count):
        above[j], below[j] = log1p_of(above[j]), log1p_of(below[j])
    for j in range(count):
        k, mode = proposed[j], np.floor((n[j] + 1) * p[j])
        ratio = (k - mode) * odds[j] - (mode + 0.5) * above[j] - (n[j] - mode + 0.5) * below[j]
        height[j] = 1.0 if (k < 0) | (k > n[j]) else height[j] - (ratio + bound[j])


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
