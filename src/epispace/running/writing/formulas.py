"""From the steps of a formula back to text that means the same."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.model.formulas.expression import Attribute, Count, Expression, Step, folded
from epispace.model.formulas.operations import COMPARISONS, Op
from epispace.model.formulas.series import Series
from epispace.running.writing.toml import spell_number

_OR, _AND, _TEST, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(8)  # how tightly each binds
_SIGNS = {
    Op.ADD: ("+", _SUM),
    Op.SUBTRACT: ("-", _SUM),
    Op.MULTIPLY: ("*", _PRODUCT),
    Op.DIVIDE: ("/", _PRODUCT),
    Op.MODULO: ("%", _PRODUCT),
    Op.LESS: ("<", _TEST),
    Op.AT_MOST: ("<=", _TEST),
    Op.GREATER: (">", _TEST),
    Op.AT_LEAST: (">=", _TEST),
    Op.EQUAL: ("==", _TEST),
    Op.UNEQUAL: ("!=", _TEST),
    Op.AND: ("and", _AND),
    Op.OR: ("or", _OR),
}


class _Part(NamedTuple):
    text: str
    binds: int = _ATOM
    is_test: bool = False  # whether it is 0 or 1, and never a share for whom a test holds
    values: Floats | None = None  # all that it takes, where they are known
    is_defined: bool = True  # whatever its names stand for
    cases: "tuple[_Part, _Part, _Part] | None" = None  # of a share: a test, and it if so and if not

    def within(self, level: int) -> str:
        return self.text if self.binds >= level else f"({self.text})"


_NOBODY, _EVERYBODY = _Part("0"), _Part("1")


def spelt(
    formula: Expression,
    attribute: Callable[[Attribute], tuple[str, Floats]],
    taken: Collection[str],
) -> str:
    """``attribute`` gives one's name and values. Counts that are ``taken`` cannot stand bare."""

    def combine(step: Step, parts: list[_Part]) -> _Part:
        if isinstance(step, Op):
            return _applied(step, parts)._replace(is_defined=_is_defined(step, parts))
        if isinstance(step, Attribute):
            name, values = attribute(step)
            return _Part(name, values=values)
        if isinstance(step, Count):
            return _Part(f"count({step})" if str(step) in taken else str(step))
        if isinstance(step, Series):
            return _Part(step.name)
        return _number(step) if isinstance(step, float) else _Part(str(step))

    return folded(formula.steps, combine).text


def _number(value: float) -> _Part:
    odd = {"nan": "(0 / 0)", "inf": "1e999", "-inf": "-1e999", repr(math.pi): "pi"}
    text = spell_number(float(value))
    binds = _SIGNED if value < 0 else _ATOM
    return _Part(odd.get(text, text), binds, False, np.array([value]), math.isfinite(value))


def _is_defined(operation: Op, parts: list[_Part]) -> bool:
    divisor = parts[-1].values
    may_fail = operation in (Op.EXP, Op.LOG, Op.SQRT, Op.POWER) or (
        operation in (Op.DIVIDE, Op.MODULO) and (divisor is None or not divisor.all())
    )
    return not may_fail and all(each.is_defined for each in parts)


def _times(share: _Part, value: _Part) -> _Part:
    return share if value.text == "1" else _applied(Op.MULTIPLY, [share, value])


def _applied(operation: Op, parts: list[_Part]) -> _Part:
    first, *others = parts
    if operation is Op.IF:
        return _choice(*parts)
    if operation in (Op.AND, Op.OR) and not all(each.is_test for each in parts):
        return _joined(operation, *parts)
    if operation is Op.NEGATIVE:
        return _Part(f"-{first.within(_POWER)}", _SIGNED)
    if operation is Op.POWER:
        return _Part(f"{first.within(_ATOM)}^{others[0].within(_SIGNED)}", _POWER)
    if operation not in _SIGNS:
        return _Part(f"{operation.name.lower()}({', '.join(each.text for each in parts)})")
    sign, level = _SIGNS[operation]
    left = first.within(level + (operation in COMPARISONS))
    return _Part(f"{left} {sign} {others[0].within(level + 1)}", level, is_test=level <= _TEST)


def _joined(operation: Op, one: _Part, other: _Part) -> _Part:
    """`and` or `or` with a share. Real tests go outside, so that only shares are multiplied."""
    for part, rest in ((one, other), (other, one)):
        if part is _NOBODY or part is _EVERYBODY:
            return rest if (part is _EVERYBODY) == (operation is Op.AND) else part
    for part, rest in ((one, other), (other, one)):
        if cases := (part, _EVERYBODY, _NOBODY) if part.is_test else part.cases:
            test, *shares = cases
            yes, no = (_joined(operation, each, rest) for each in shares)
            found = _split(test, yes, no)
            if part is one or other.is_defined:
                return found
            # The second may be undefined where the first settles it.
            settling = _NOBODY if operation is Op.AND else _EVERYBODY
            return _split(_applied(Op.EQUAL, [one, settling]), settling, found)
    return _choice(one, other, _NOBODY) if operation is Op.AND else _choice(one, _EVERYBODY, other)


def _split(test: _Part, yes: _Part, no: _Part) -> _Part:
    return _choice(test, yes, no)._replace(cases=(test, yes, no))


def _choice(test: _Part, yes: _Part, no: _Part) -> _Part:
    """The language's `if` takes any share for true, so a share blends the two by arithmetic."""
    if test is _NOBODY or test is _EVERYBODY:
        return yes if test is _EVERYBODY else no
    if test.cases:
        return _choice(test.cases[0], *(_choice(each, yes, no) for each in test.cases[1:]))
    is_whole = None if test.values is None else np.isin(test.values, (0, 1))
    if test.is_test or (is_whole is not None and is_whole.all()):
        return _Part(f"if({test.text}, {yes.text}, {no.text})")
    blend = _times(test, yes)
    if no.text != "0":
        blend = _applied(Op.ADD, [blend, _times(_applied(Op.SUBTRACT, [_EVERYBODY, test]), no)])
    if (yes.is_defined and no.is_defined) or (is_whole is not None and not is_whole.any()):
        return blend
    # The value that nobody gets may be undefined.
    share = test.within(_SUM)
    return _Part(f"if({share} == 0, {no.text}, if({share} == 1, {yes.text}, {blend.text}))")
