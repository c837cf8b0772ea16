"""Formulas run on intervals (Moore, 1966).

From a stretch of time and a range of each variable that gives true bounds on a rate, which thinning
needs in order to be exact.
"""

import math

import numpy as np

from epispace._arrays import Floats
from epispace._compiling import inlined, seldom
from epispace.engines.common.formulas.programs import (
    ABS,
    ADD,
    AND,
    AT_LEAST,
    AT_MOST,
    DIVIDE,
    EQUAL,
    EXP,
    FLOOR,
    IF,
    INPUT,
    LESS,
    LOG,
    MAX,
    MIN,
    MODULO,
    MULTIPLY,
    NEGATIVE,
    NOW,
    NUMBER,
    OR,
    PARAMETER,
    RAMP,
    SHARE,
    SIN,
    SQRT,
    SUBTRACT,
    UNEQUAL,
    VARIABLE,
    Programs,
    input_extent,
)
from epispace.model.formulas.operations import SHARE_ROUNDING

Interval = tuple[float, float]


@seldom
def extent(programs: Programs, formula: int, values: Floats, early: float, late: float) -> Interval:
    """Bounds on a formula from ``early`` to ``late``. ``values`` are the parameters'."""
    stack = programs.stack
    top = -1
    for step in range(programs.first[formula], programs.first[formula + 1]):
        code = programs.code[step]
        low = programs.operand[step]
        high = programs.operand[step]
        top += (code <= VARIABLE) - (code >= ADD) - (code >= IF)
        if code == PARAMETER:
            low = high = values[int(low)]
        elif code == NOW:
            low, high = early, late
        elif code >= MODULO:
            low, high = _of_sharp(code, stack[top : top + 3])
        elif code >= ADD:
            low, high = _of_two(
                code, stack[top, 0], stack[top, 1], stack[top + 1, 0], stack[top + 1, 1]
            )
        elif code == VARIABLE:
            row = len(stack) - 1 - int(low)
            low, high = stack[row, 0], stack[row, 1]
        elif code == INPUT:
            low, high = input_extent(programs.operand, int(low), stack[top, 0], stack[top, 1])
        elif code != NUMBER:
            low, high = _of_one(code, stack[top, 0], stack[top, 1])
        stack[top, 0], stack[top, 1] = low, high
    return stack[0, 0], stack[0, 1]


@inlined
def _of_one(code: int, low: float, high: float) -> Interval:
    if code == NEGATIVE:
        return -high, -low
    if code == EXP:
        return np.exp(low), np.exp(high)
    if code == LOG:
        return np.log(max(low, 0.0)), np.log(high)
    if code == SQRT:
        return np.sqrt(max(low, 0.0)), np.sqrt(high)
    if code == FLOOR:
        return np.floor(low), np.floor(high)
    if code == ABS:
        return max(low, -high, 0.0), max(-low, high)
    if code == SHARE:
        if not (high >= -SHARE_ROUNDING and low <= 1 + SHARE_ROUNDING):
            return np.nan, np.nan
        return low if low < -SHARE_ROUNDING else max(low, 0.0), max(high, 0.0)
    one, other = (np.sin(low), np.sin(high)) if code == SIN else (np.cos(low), np.cos(high))
    shift = 0.25 * (code == SIN)  # in turns; a cosine's crests are at whole ones
    low, high = low / (2 * math.pi) - shift, high / (2 * math.pi) - shift
    has_crest = np.floor(high) > np.floor(low)
    has_trough = np.floor(high + 0.5) > np.floor(low + 0.5)
    return -1.0 if has_trough else min(one, other), 1.0 if has_crest else max(one, other)


@inlined
def _of_two(code: int, a: float, b: float, c: float, d: float) -> Interval:
    """Of the intervals (a, b) and (c, d)."""
    if code == ADD:
        return a + c, b + d
    if code == SUBTRACT:
        return a - d, b - c
    if code == MIN:
        return min(a, c), min(b, d)
    if code == MAX:
        return max(a, c), max(b, d)
    if code == MULTIPLY:
        return _spanning(a * c, a * d, b * c, b * d)
    if code == DIVIDE:
        return (-np.inf, np.inf) if c < 0 <= d else _spanning(a / c, a / d, b / c, b / d)
    if c < d or c != np.floor(c):  # only a whole power has a meaning below zero
        a = max(a, 0.0)
    low, high = _spanning(a**c, a**d, b**c, b**d)
    if a < 0 <= b:
        return (-np.inf, np.inf) if c < 0 else (min(low, 0.0), high)
    return low, high


@seldom
def _of_sharp(code: int, operands: Floats) -> Interval:
    """Of the operations that jump."""
    a, b, c, d = operands[0, 0], operands[0, 1], operands[1, 0], operands[1, 1]
    if code == MODULO:
        is_within_a_turn = c == d and b - a < abs(c) and a % c <= b % c
        return (a % c, b % c) if is_within_a_turn else (min(c, 0.0), max(d, 0.0))
    if code == AND:
        return a * c, b * d
    if code == OR:
        return a + c - a * c, b + d - b * d
    if code == IF:
        e, f = operands[2, 0], operands[2, 1]
        if a == 1 or b == 0:
            return (c, d) if a == 1 else (e, f)
        return (a * c + (1 - a) * e, a * d + (1 - a) * f) if a == b else _spanning(c, d, e, f)
    if code in (LESS, AT_LEAST):
        always, never = b < c, a >= d
    elif code in (EQUAL, UNEQUAL):
        always, never = a == b == c == d, b < c or d < a
    else:
        always, never = a > d and code != RAMP, b <= c
    if code in (AT_LEAST, UNEQUAL, AT_MOST):
        always, never = never, always
    return 1.0 if always else 0.0, 0.0 if never else 1.0


@inlined
def _spanning(a: float, b: float, c: float, d: float) -> Interval:
    if np.isnan(a) or np.isnan(b) or np.isnan(c) or np.isnan(d):
        return -np.inf, np.inf
    return min(a, b, c, d), max(a, b, c, d)
