"""Formulas as numbers, so that a kernel can work out a rate at any time without compiling it.

They are run on intervals (Moore, 1966). From a stretch of time that gives true bounds on the rate,
which thinning needs in order to be exact; from one moment it gives the value.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined, seldom
from epispace.model.expressions import TIME, Expression

_NUMBER, _PARAMETER, _TIME, _NEGATIVE, _SIN, _COS, _EXP, _LOG, _SQRT = range(9)
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _MIN, _MAX = range(9, 16)
_FUNCTIONS = (
    *(np.negative, np.sin, np.cos, np.exp, np.log, np.sqrt),
    *(np.add, np.subtract, np.multiply, np.divide, np.power, np.minimum, np.maximum),
)

Interval = tuple[float, float]


class Programs(NamedTuple):
    first: Ints  # per formula: where its steps begin
    code: Ints
    operand: Floats
    stack: Floats  # [depth, low or high]


def programs_for(formulas: Sequence[Expression], parameters: Sequence[str]) -> Programs:
    def encoded(step: float | str | np.ufunc) -> tuple[int, float]:
        if isinstance(step, np.ufunc):
            return _NEGATIVE + _FUNCTIONS.index(step), 0.0
        if isinstance(step, str):
            return (_TIME, 0.0) if step == TIME else (_PARAMETER, parameters.index(step))
        return _NUMBER, step

    code, operand = zip(*(encoded(step) for each in formulas for step in each.steps), strict=True)
    lengths = [len(each.steps) for each in formulas]
    return Programs(
        np.cumsum([0, *lengths]),
        np.array(code),
        np.array(operand, float),
        np.zeros((max(lengths), 2)),
    )


@seldom
def extent(programs: Programs, formula: int, values: Floats, early: float, late: float) -> Interval:
    """Bounds on a formula from ``early`` to ``late``. ``values`` are the parameters'."""
    stack = programs.stack
    top = -1
    for step in range(programs.first[formula], programs.first[formula + 1]):
        code = programs.code[step]
        low = programs.operand[step]
        high = programs.operand[step]
        top += (code <= _TIME) - (code >= _ADD)
        if code == _PARAMETER:
            low = high = values[int(low)]
        elif code == _TIME:
            low, high = early, late
        elif code >= _ADD:
            low, high = _of_two(
                code, stack[top, 0], stack[top, 1], stack[top + 1, 0], stack[top + 1, 1]
            )
        elif code != _NUMBER:
            low, high = _of_one(code, stack[top, 0], stack[top, 1])
        stack[top, 0], stack[top, 1] = low, high
    return stack[0, 0], stack[0, 1]


@inlined
def _of_one(code: int, low: float, high: float) -> Interval:
    if code == _NEGATIVE:
        return -high, -low
    if code == _EXP:
        return np.exp(low), np.exp(high)
    if code == _LOG:
        return np.log(max(low, 0.0)), np.log(high)
    if code == _SQRT:
        return np.sqrt(max(low, 0.0)), np.sqrt(high)
    one, other = (np.sin(low), np.sin(high)) if code == _SIN else (np.cos(low), np.cos(high))
    shift = 0.25 * (code == _SIN)  # in turns; a cosine's crests are at whole ones
    low, high = low / (2 * math.pi) - shift, high / (2 * math.pi) - shift
    has_crest = np.floor(high) > np.floor(low)
    has_trough = np.floor(high + 0.5) > np.floor(low + 0.5)
    return -1.0 if has_trough else min(one, other), 1.0 if has_crest else max(one, other)


@inlined
def _of_two(code: int, a: float, b: float, c: float, d: float) -> Interval:
    """Of the intervals (a, b) and (c, d)."""
    if code == _ADD:
        return a + c, b + d
    if code == _SUBTRACT:
        return a - d, b - c
    if code == _MIN:
        return min(a, c), min(b, d)
    if code == _MAX:
        return max(a, c), max(b, d)
    if code == _MULTIPLY:
        return _spanning(a * c, a * d, b * c, b * d)
    if code == _DIVIDE:
        return (-np.inf, np.inf) if c < 0 <= d else _spanning(a / c, a / d, b / c, b / d)
    if c < d or c != np.floor(c):  # only a whole power has a meaning below zero
        a = max(a, 0.0)
    low, high = _spanning(a**c, a**d, b**c, b**d)
    if a < 0 <= b:
        return (-np.inf, np.inf) if c < 0 else (min(low, 0.0), high)
    return low, high


@inlined
def _spanning(a: float, b: float, c: float, d: float) -> Interval:
    if np.isnan(a) or np.isnan(b) or np.isnan(c) or np.isnan(d):
        return -np.inf, np.inf
    return min(a, b, c, d), max(a, b, c, d)
