"""Random numbers inside kernels. Each run has its own stream, fixed by the seed and its number.

The generator is Doty-Humphrey's SFC64, which NumPy also offers. Its four words need only adds,
shifts and xors, so many streams can advance in one vector register.
"""

import math
from typing import Any

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import float_of, inlined, seldom
from epispace.engines.common.vector_math import log_of

U = np.uint64
Word = Any


def key_of(seed: int) -> Array:
    return np.random.SeedSequence(seed).generate_state(2, np.uint64)


def new_stream() -> Array:
    """Room for one stream, padded so that two threads' streams never share a cache line."""
    return np.zeros(24, np.uint64)[8:12]


@inlined
def advance(a: Word, b: Word, c: Word, count: Word) -> tuple[Word, Word, Word, Word, Word]:
    """64 random bits, and the next state."""
    out = a + b + count
    return out, b ^ (b >> U(11)), c + (c << U(3)), (c << U(24) | c >> U(40)) + out, count + U(1)


@inlined
def bits(stream: Array) -> Word:
    out, stream[0], stream[1], stream[2], stream[3] = advance(
        stream[0], stream[1], stream[2], stream[3]
    )
    return out


@inlined
def _scramble(word: Word) -> Word:
    """SplitMix64's output function (Steele, Lea & Flood, 2014), a bijection."""
    word = (word ^ word >> U(30)) * U(0xBF58476D1CE4E5B9)
    word = (word ^ word >> U(27)) * U(0x94D049BB133111EB)
    return word ^ word >> U(31)


@seldom
def start_stream(stream: Array, key: Array, run: int) -> None:
    stream[0] = _scramble(key[0] + U(run) * U(0x9E3779B97F4A7C15))
    stream[1] = _scramble(key[1] ^ stream[0])
    stream[2] = _scramble(key[0] + stream[1])
    stream[3] = 1
    for _ in range(12):
        bits(stream)


@inlined
def to_uniform(word: Word) -> float:
    """In the open interval (0, 1)."""
    return float_of(word >> U(12) | U(0x3FF0000000000000)) - (1 - 2.0**-53)


@inlined
def uniform(stream: Array) -> float:
    return to_uniform(bits(stream))


@inlined
def below(stream: Array, count: int) -> int:
    return int(uniform(stream) * count)


@inlined
def to_exponential(word: Word) -> float:
    """Without a branch or a call, so that a loop over it vectorises."""
    return -log_of(to_uniform(word))


def _ziggurat() -> tuple[Floats, Floats]:
    """Edges of 256 layers of equal area under exp(-x) (Marsaglia & Tsang, 2000), and heights."""
    edges = [_TAIL + 1, _TAIL]
    area = edges[0] * math.exp(-_TAIL)
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    widths = np.array([*edges, 0.0])
    return widths, np.exp(-widths)


_TAIL = 7.69711747013104972
_EDGE, _HEIGHT = _ziggurat()


@inlined
def exponential(stream: Array) -> float:
    word = bits(stream)
    layer = word & U(255)
    x = to_uniform(word) * _EDGE[layer]
    return x if x < _EDGE[layer + U(1)] else _exponential_at_edge(stream, np.int64(layer), x)


@seldom
def _exponential_at_edge(stream: Array, layer: Any, x: float) -> float:
    if layer == 0:
        return _TAIL - math.log(uniform(stream))
    if _HEIGHT[layer] + uniform(stream) * (_HEIGHT[layer + 1] - _HEIGHT[layer]) < math.exp(-x):
        return x
    return -math.log(uniform(stream))


@inlined
def normal(stream: Array) -> float:
    """Box & Muller's (1958) transform."""
    return math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))
