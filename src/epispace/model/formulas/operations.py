"""What a formula can do to numbers and arrays. A test is 1 where it holds, and 0 where not."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import numpy as np

SHARE_ROUNDING = 1e-12  # how far outside 0 to 1 a share may come where it only touches an end


class Op(Enum):
    """In the order of how many values each takes, which kernels rely on."""

    NEGATIVE = auto()
    SIN = auto()
    COS = auto()
    EXP = auto()
    LOG = auto()
    SQRT = auto()
    FLOOR = auto()
    ABS = auto()
    SHARE = auto()  # itself from 0 to 1, and undefined outside
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    MIN = auto()
    MAX = auto()
    MODULO = auto()
    LESS = auto()
    AT_MOST = auto()
    GREATER = auto()
    AT_LEAST = auto()
    EQUAL = auto()
    UNEQUAL = auto()
    AND = auto()
    OR = auto()
    IF = auto()  # a test between 0 and 1 blends its two values
    RAMP = auto()  # a > b, rising smoothly from 0 to 1 over a share of their size

    @property
    def arity(self) -> int:
        return 1 + (self.value >= Op.ADD.value) + (self.value >= Op.IF.value)


COMPARISONS = frozenset({Op.LESS, Op.AT_MOST, Op.GREATER, Op.AT_LEAST, Op.EQUAL, Op.UNEQUAL})
TESTS = COMPARISONS | {Op.AND, Op.OR}
SHARP = TESTS | {Op.FLOOR, Op.MODULO}  # those whose value can jump


def applied(operation: Op, *values: Any) -> Any:
    """Complex values carry a derivative in their imaginary part, and only the real part decides."""
    if operation in _COMPLEX and any(map(np.iscomplexobj, values)):
        return _COMPLEX[operation](*values)
    return _REAL[operation](*values)


def _comparing(compare: np.ufunc) -> Callable[[Any, Any], Any]:
    def test(one: Any, other: Any) -> Any:
        one, other = np.real(one), np.real(other)
        return np.where(np.isnan(one) | np.isnan(other), np.nan, compare(one, other))

    return test


def _share(value: Any) -> Any:
    is_inside = abs(np.real(value) - 0.5) <= 0.5 + SHARE_ROUNDING
    return np.where(is_inside, np.where(np.real(value) < 0, 0, value), np.nan)


def _choice(test: Any, yes: Any, no: Any) -> Any:
    return np.where(test == 1, yes, np.where(test == 0, no, test * yes + (1 - test) * no))


def _ramp(one: Any, other: Any, width: Any) -> Any:
    size = width * np.maximum(abs(np.real(one)), abs(np.real(other)))
    gap = np.real(one) - np.real(other)
    part = (one - other) / size
    return np.where(gap <= 0, 0, np.where(gap >= size, 1, part * part * (3 - 2 * part)))


_REAL: dict[Op, Callable[..., Any]] = {
    Op.NEGATIVE: np.negative,
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.SQRT: np.sqrt,
    Op.FLOOR: lambda value: np.floor(np.real(value)),
    Op.ABS: np.abs,
    Op.SHARE: _share,
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.POWER: np.power,
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
    Op.MODULO: np.mod,
    Op.LESS: _comparing(np.less),
    Op.AT_MOST: _comparing(np.less_equal),
    Op.GREATER: _comparing(np.greater),
    Op.AT_LEAST: _comparing(np.greater_equal),
    Op.EQUAL: _comparing(np.equal),
    Op.UNEQUAL: _comparing(np.not_equal),
    # The second test may be undefined where the first settles it.
    Op.AND: lambda one, other: _choice(one, other, 0.0),
    Op.OR: lambda one, other: _choice(one, 1.0, other),
    Op.IF: _choice,
    Op.RAMP: _ramp,
}
_COMPLEX: dict[Op, Callable[..., Any]] = {
    Op.ABS: lambda value: np.where(np.real(value) < 0, -value, value),
    Op.MIN: lambda one, other: np.where(np.real(one) <= np.real(other), one, other),
    Op.MAX: lambda one, other: np.where(np.real(one) >= np.real(other), one, other),
    Op.MODULO: lambda one, other: one - other * np.floor(np.real(one) / np.real(other)),
}
