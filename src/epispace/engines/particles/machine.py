"""Runs a program: operations on stretches of one array, in which particles lie side by side."""

import math
from typing import NamedTuple

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom, unsigned
from epispace.engines.common.formulas.points import applied
from epispace.engines.common.formulas.programs import (
    ADD,
    DIVIDE,
    MULTIPLY,
    SUBTRACT,
    input_at,
)
from epispace.engines.common.random import normal, uniform
from epispace.engines.common.vector_math import exp_of_negative, small_expm1
from epispace.engines.counts.samplers import hypergeometric
from epispace.engines.particles.binomials import Sampler, draw_each
from epispace.model.faults import MAX_RATE

# Besides the operations of formulas, whose codes are lower.
LARGER, CHANCE, SPREAD, LINEAR, SKIP, GUARD, FASTEST, LOOK_UP = range(40, 48)
BINOMIAL, NORMAL, GAMMA, TAKE, SHARE_OUT = range(48, 53)
# When each part of a program runs: for new parameters; at each knot; for rates; and so on.
SETUP, BEGIN, RATES, DRAW, LOOK = map(as_index, range(5))
# The numbers with which the memory begins.
NOW, SPAN, CLOCK, STEP, PACE, CULPRIT, FAULT_TIME, RESERVED = range(8)
NO_FAULT, TOO_SLOW = -1.0, -2.0  # in place of the transition whose rate was unusable
_ROUNDING = 1e-9


@by_reference
class Machine(NamedTuple):
    operations: Ints  # [operation, its code, result, three operands and size]
    parts: Ints  # where each begins
    memory: Floats
    lanes: int
    entries: Ints  # [entry, row or column] of all the matrices
    weights: Floats
    inputs: Floats
    stream: Array
    sampler: Sampler


@seldom
def execute(machine: Machine, part: int) -> None:
    memory, operations = machine.memory, machine.operations
    k = machine.parts[part]
    while k < machine.parts[part + 1]:
        code, to, size = operations[k, 0], operations[k, 1], operations[k, 5]
        a, b, c = operations[k, 2], operations[k, 3], operations[k, 4]
        k += 1
        if code < LARGER and size == 1:
            memory[to] = applied(code, memory[a], memory[b], memory[c])
        elif code == LINEAR:
            _add_product(machine, to, a, b, c)
        elif code == SKIP:
            k += b * _is_zero(memory[a : a + size])
        elif code <= SPREAD:
            _elementwise(code, memory[to : to + size], memory[a:], memory[b:], memory[c:], b)
        elif code == BINOMIAL:
            out = memory[to : to + size]
            draw_each(machine.sampler, memory[a:], memory[b:], out)
        else:
            _other(machine, code, memory[to : to + size], (a, b, c))


@inlined
def _elementwise(code: int, out: Floats, a: Floats, b: Floats, c: Floats, width: int) -> None:
    size = unsigned(len(out))
    if code == MULTIPLY:
        for i in range(size):
            out[i] = a[i] * b[i]
    elif code == ADD:
        for i in range(size):
            out[i] = a[i] + b[i]
    elif code == SUBTRACT:
        for i in range(size):
            out[i] = a[i] - b[i]
    elif code == DIVIDE:
        for i in range(size):
            out[i] = a[i] / b[i]
    elif code == LARGER:
        for i in range(size):
            out[i] = a[i] if a[i] > b[i] else b[i]
    elif code == CHANCE:
        has_large = False
        for i in range(size):
            out[i] = -small_expm1(-a[i])
            has_large |= a[i] >= 0.35
        for i in range(size * unsigned(has_large)):
            large = 1 - exp_of_negative(min(a[i], 700.0))
            out[i] = out[i] if a[i] < 0.35 else large
    elif code == SPREAD and width == 1:
        value = a[0]
        for i in range(size):
            out[i] = value
    elif code == SPREAD:
        for first in range(0, len(out), width):
            row = out[first:]
            for i in range(unsigned(width)):
                row[i] = a[i]
    else:
        for i in range(size):
            out[i] = applied(code, a[i], b[i], c[i])


@inlined
def _add_product(machine: Machine, to: int, of: int, first: int, end: int) -> None:
    memory, entries, weights, lanes = (
        machine.memory,
        machine.entries,
        machine.weights,
        machine.lanes,
    )
    for entry in range(unsigned(first), unsigned(end)):
        row, column = to + entries[entry, 0] * lanes, of + entries[entry, 1] * lanes
        weight = weights[entry]
        if lanes == 1:
            memory[unsigned(row)] += weight * memory[unsigned(column)]
            continue
        out, values = memory[row:], memory[column:]
        for i in range(unsigned(lanes)):
            out[i] += weight * values[i]


@inlined
def _is_zero(values: Floats) -> bool:
    is_zero = True
    for i in range(unsigned(len(values))):
        is_zero &= values[i] == 0
    return is_zero


@seldom
def _other(machine: Machine, code: int, out: Floats, operands: tuple[int, int, int]) -> None:
    memory = machine.memory
    a, b, c = operands
    if code == GUARD:  # a rate, those who could take it, and its transition
        for i in range(len(out)):
            rate = memory[a + i]
            out[i] = rate if 0 <= rate <= MAX_RATE else 0.0
            if not -_ROUNDING <= rate <= MAX_RATE and memory[b + i] > 0:
                fail(memory, float(c))
    elif code == FASTEST:
        for i in range(len(out)):
            memory[PACE] = max(memory[PACE], out[i])
    elif code == LOOK_UP:
        for i in range(len(out)):
            out[i] = input_at(machine.inputs, b, memory[a + i])
    elif code == NORMAL:
        for i in range(len(out)):
            out[i] = normal(machine.stream)
    elif code == GAMMA:
        for i in range(len(out)):
            out[i] = _gamma_of_mean_one(machine.stream, memory[a + i])
    else:
        for lane in range(machine.lanes):
            _take(machine, out[lane:], memory[a + lane :], memory[b + lane], (c, code == TAKE))


@inlined
def fail(memory: Floats, culprit: float) -> None:
    if memory[CULPRIT] == NO_FAULT:
        memory[CULPRIT], memory[FAULT_TIME] = culprit, memory[CLOCK]


@inlined
def _gamma_of_mean_one(stream: Array, variance: float) -> float:
    """Marsaglia & Tsang (2000)."""
    if not variance > 1e-24:
        return 1.0
    shape = 1 / variance
    boost = uniform(stream) ** variance if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        x = normal(stream)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        u = uniform(stream)
        if v > 0 and (u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * (1 - v + math.log(v))):
            return d * v * boost * variance


@inlined
def _take(
    machine: Machine, out: Floats, present: Floats, number: float, how: tuple[int, bool]
) -> None:
    """From the rows of one lane: tier by tier, and at random or in proportion within a tier."""
    tiers, whole = how
    lanes, first = machine.lanes, 0
    while first * lanes < len(out):
        end = machine.entries[tiers + first, 0]
        among = 0.0
        for row in range(first, end):
            among += present[row * lanes]
        wanted = max(min(number, among), 0.0)
        number -= wanted
        for row in range(first, end):
            here = present[row * lanes]
            taken = here * min(wanted / among, 1.0) if among > 0 else 0.0
            if whole:
                good, bad = as_index(here), as_index(among - here)
                taken = float(hypergeometric(machine.stream, good, bad, as_index(wanted)))
            out[row * lanes] = taken
            wanted, among = wanted - taken, among - here
        first = end
