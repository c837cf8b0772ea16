"""Formulas as numbers, so that a kernel can work one out without compiling it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined, seldom
from epispace.model.formulas.expression import TIME, Expression, Step, Variable
from epispace.model.formulas.operations import Op
from epispace.model.formulas.series import Series

# The codes of the steps that push a value, and of an input. An operation's code is its value.
NUMBER, PARAMETER, NOW, VARIABLE, INPUT = range(-4, 1)
NEGATIVE, SIN, COS, EXP, LOG, SQRT, FLOOR, ABS, SHARE = (op.value for op in Op if op.arity == 1)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX, MODULO = range(Op.ADD.value, Op.LESS.value)
LESS, AT_MOST, GREATER, AT_LEAST, EQUAL, UNEQUAL, AND, OR = range(Op.LESS.value, Op.IF.value)
IF, RAMP = Op.IF.value, Op.RAMP.value
_ROWS, _IS_LINEAR, _REPEATS, _HEAD = range(4)


class Programs(NamedTuple):
    first: Ints  # per formula: where its steps begin
    code: Ints
    operand: Floats  # per step; and after those the inputs, each a head, times and values
    stack: Floats  # [depth, low or high]; from its end backwards, the range of each variable


def programs_for(
    formulas: Sequence[Expression], parameters: Sequence[Any], variables: Sequence[Variable] = ()
) -> Programs:
    """A variable that is listed among the ``parameters`` is one."""
    steps = [step for each in formulas for step in each.steps]
    inputs: list[Any] = []
    offsets = {}
    for series in dict.fromkeys(step for step in steps if isinstance(step, Series)):
        offsets[series] = len(steps) + sum(map(len, inputs))
        inputs.append(input_data(series))

    def encoded(step: Step) -> tuple[int, float]:
        if isinstance(step, float):
            return NUMBER, step
        if isinstance(step, Op):
            return step.value, 0.0
        if isinstance(step, Series):
            return INPUT, offsets[step]
        if step == TIME:
            return NOW, 0.0
        if step in parameters:
            return PARAMETER, parameters.index(step)
        return VARIABLE, variables.index(step)

    code, operand = zip(*map(encoded, steps), strict=True)
    lengths = [len(each.steps) for each in formulas]
    return Programs(
        np.cumsum([0, *lengths]),
        np.array(code),
        np.concatenate([operand, *inputs], dtype=float),
        np.zeros((max(lengths) + len(variables) + 8, 2)),
    )


def input_data(series: Series) -> Floats:
    """As `input_at` takes it."""
    head = [len(series.times), series.is_linear, series.repeats]
    return np.concatenate([head, series.times, series.values], dtype=float)


@inlined
def set_range(programs: Programs, variable: int, low: float, high: float) -> None:
    row = len(programs.stack) - 1 - variable
    programs.stack[row, 0], programs.stack[row, 1] = low, high


@inlined
def _phase(data: Floats, at: int, time: float) -> float:
    if not data[at + _REPEATS]:
        return time
    first, last = data[at + _HEAD], data[at + _HEAD + int(data[at + _ROWS]) - 1]
    return first + (time - first) % (last - first)


@inlined
def _row_and_value(data: Floats, at: int, phase: float) -> tuple[int, float]:
    """The place of the last time that is not after ``phase``, or of the first."""
    rows = int(data[at + _ROWS])
    row, count = at + _HEAD, rows
    while count > 1:
        half = count >> 1
        row += half * (data[row + half] <= phase)
        count -= half
    value = data[row + rows]
    if data[at + _IS_LINEAR] and row + 1 < at + _HEAD + rows and phase > data[row]:
        value += (data[row + rows + 1] - value) * (phase - data[row]) / (data[row + 1] - data[row])
    return row, value


@seldom
def input_at(data: Floats, at: int, time: float) -> float:
    return _row_and_value(data, at, _phase(data, at, time))[1]


@seldom
def input_extent(data: Floats, at: int, early: float, late: float) -> tuple[float, float]:
    """A step at the very end is left out, so that a time which ends there has one value."""
    rows = int(data[at + _ROWS])
    first, last = at + _HEAD, at + _HEAD + rows - 1
    phase = _phase(data, at, early)
    row, low = _row_and_value(data, at, phase)
    high = input_at(data, at, late) if data[at + _IS_LINEAR] and late < np.inf else low
    low, high = min(low, high), max(low, high)
    end = phase + (late - early)
    for _ in range(rows):
        if row == last and data[at + _REPEATS]:
            row = first
            end -= data[last] - data[first]
        if row == last or data[row + 1] >= end:
            break
        row += 1
        low, high = min(low, data[row + rows]), max(high, data[row + rows])
    return low, high
