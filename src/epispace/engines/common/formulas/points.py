"""The value of a formula in a kernel. It is what `Expression` gives in Python."""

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
    GREATER,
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
    POWER,
    RAMP,
    SHARE,
    SIN,
    SQRT,
    SUBTRACT,
    UNEQUAL,
    VARIABLE,
    Programs,
    input_at,
)
from epispace.model.formulas.operations import SHARE_ROUNDING


@seldom
def value_of(
    programs: Programs, formula: int, values: Floats, variables: Floats, time: float
) -> float:
    """``values`` are the parameters'."""
    stack = programs.stack
    top = -1
    for step in range(programs.first[formula], programs.first[formula + 1]):
        code = programs.code[step]
        value = programs.operand[step]
        top += (code <= VARIABLE) - (code >= ADD) - (code >= IF)
        if code == PARAMETER:
            value = values[int(value)]
        elif code == VARIABLE:
            value = variables[int(value)]
        elif code == NOW:
            value = time
        elif code == INPUT:
            value = input_at(programs.operand, int(value), stack[top, 0])
        elif code != NUMBER:
            value = applied(code, stack[top, 0], stack[top + 1, 0], stack[top + 2, 0])
        stack[top, 0] = value
    return stack[0, 0]


@inlined
def applied(code: int, a: float, b: float, c: float) -> float:
    if code == MULTIPLY:
        return a * b
    if code == DIVIDE:
        return a / b
    if code == ADD:
        return a + b
    if code == SUBTRACT:
        return a - b
    return _of_one(code, a) if code < ADD else _of_more(code, a, b, c)


@seldom
def _of_one(code: int, a: float) -> float:
    if code == NEGATIVE:
        return -a
    if code == SHARE:
        return max(a, 0.0) if abs(a - 0.5) <= 0.5 + SHARE_ROUNDING else np.nan
    if code == EXP:
        return np.exp(a)
    if code == LOG:
        return np.log(a)
    if code == SQRT:
        return np.sqrt(a)
    if code == FLOOR:
        return np.floor(a)
    if code == ABS:
        return abs(a)
    return np.sin(a) if code == SIN else np.cos(a)


@seldom
def _of_more(code: int, a: float, b: float, c: float) -> float:
    if code == IF:
        return _choice(a, b, c)
    if code == AND:
        return _choice(a, b, 0.0)
    if code == OR:
        return _choice(a, 1.0, b)
    if code == POWER:
        return a**b
    if np.isnan(a) or np.isnan(b):
        return np.nan
    if code == MIN:
        return min(a, b)
    if code == MAX:
        return max(a, b)
    if code == MODULO:
        return a % b
    if code == RAMP:
        part = 0.0 if a <= b else min((a - b) / (c * max(abs(a), abs(b))), 1.0)
        return part * part * (3 - 2 * part)
    if a == b:
        return 1.0 if code in (EQUAL, AT_MOST, AT_LEAST) else 0.0
    if a < b:
        return 1.0 if code in (UNEQUAL, LESS, AT_MOST) else 0.0
    return 1.0 if code in (UNEQUAL, GREATER, AT_LEAST) else 0.0


@inlined
def _choice(test: float, yes: float, no: float) -> float:
    if test == 1 or test == 0:
        return yes if test else no
    return test * yes + (1 - test) * no
