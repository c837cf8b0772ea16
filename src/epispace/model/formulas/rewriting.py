"""Formulas changed to suit a coarser space or a solver, and what their shape shows."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from epispace._arrays import Floats
from epispace.model.formulas.expression import (
    TIME,
    Attribute,
    Count,
    Expression,
    Step,
    Steps,
    Values,
    arity_of,
    folded,
)
from epispace.model.formulas.operations import SHARP, Op


def plain_factors(formula: Expression, *, up_to_a_cap: bool = False) -> frozenset[str]:
    """The bare names that multiply the whole of it; or a part, as in ``min(0.2 * I, 40)``."""

    def combine(step: Step, parts: list[frozenset[str]]) -> frozenset[str]:
        if isinstance(step, str):
            return frozenset([step])
        if step is Op.MULTIPLY or (up_to_a_cap and step in (Op.MIN, Op.MAX)):
            return parts[0] | parts[1]
        if step in (Op.ADD, Op.SUBTRACT):
            return parts[0] & parts[1]
        return parts[0] if step in (Op.DIVIDE, Op.NEGATIVE) else frozenset()

    return folded(formula.steps, combine)


def plain_divisors(formula: Expression) -> frozenset[Count]:
    """The counts that divide the whole of it, and that no count in the numerator balances."""

    def combine(step: Step, parts: list[dict[Count, int]]) -> dict[Count, int]:
        if isinstance(step, Count):
            return {step: 1}
        if step not in (Op.MULTIPLY, Op.DIVIDE):
            return {}
        sign = 1 if step is Op.MULTIPLY else -1
        return {c: parts[0].get(c, 0) + sign * parts[1].get(c, 0) for c in parts[0] | parts[1]}

    powers = folded(formula.steps, combine)
    is_balanced = sum(powers.values()) >= 0 or len(formula.variables) > len(powers)
    return frozenset() if is_balanced else frozenset(c for c in powers if powers[c] < 0)


def with_counts_scaled(formula: Expression, local: float, total: float = 1.0) -> Expression:
    def scaled(step: Step) -> Steps:
        if not isinstance(step, Count) or (factor := total if step.is_total else local) == 1:
            return (step,)
        return step, float(factor), Op.MULTIPLY

    return formula.replaced(scaled)


def with_own_counts(formula: Expression, factor: float, *, has_groups: bool) -> Expression:
    """Without groups, the count of one's own is that of the place, times the factor."""

    def scaled(step: Step) -> Steps:
        if not (isinstance(step, Count) and step.is_own):
            return (step,)
        count = replace(step, is_own=has_groups)
        return (count,) if factor == 1 else (count, float(factor), Op.MULTIPLY)

    return formula.replaced(scaled)


def with_time_shifted(formula: Expression, by: float) -> Expression:
    return formula.replaced(lambda step: (step, float(by), Op.ADD) if step == TIME else (step,))


def with_ramps(formula: Expression, width: float) -> Expression:
    """Each inequality of counts turns within a narrow band, and not at once.

    Equations may slide along a level, as when admissions stop at full beds. No solver can follow
    the endless switching of a sharp test there, and the band gives its limit (Filippov, 1988).
    """

    def combine(step: Step, parts: list[Steps]) -> Steps:
        joined = sum(parts, ())
        is_inequality = step in (Op.LESS, Op.AT_MOST, Op.GREATER, Op.AT_LEAST)
        if not (is_inequality and any(isinstance(each, Count) for each in joined)):
            return *joined, step
        larger, smaller = parts if step in (Op.GREATER, Op.AT_MOST) else parts[::-1]
        ramp = *larger, *smaller, width, Op.RAMP
        return ramp if step in (Op.LESS, Op.GREATER) else (1.0, *ramp, Op.SUBTRACT)

    return Expression(formula.text, folded(formula.steps, combine))


def overall_mean(values: Floats, weights: Floats) -> float:
    counted = weights > 0
    return float(np.average(values[counted], weights=weights[counted]))


def averaged(
    formula: Expression,
    attributes: Mapping[Attribute, Floats],
    weights: Floats,
    parameters: Values,
    mean: Callable[[Floats, Floats], Step] = overall_mean,
) -> Expression:
    """Each attribute becomes its mean, and each test of attributes the share for whom it holds.

    So ``if(age > 65, a, b)`` blends a and b, and within each the means are over those who get it.
    """
    steps = formula.steps
    begins = _beginnings(steps)

    def personal(begin: int, end: int) -> Floats | None:
        """The values of a part that differs between people, and is otherwise constant."""
        part = Expression("", steps[begin:end])
        is_personal = part.variables and all(isinstance(v, Attribute) for v in part.variables)
        if not is_personal or TIME in part.names:
            return None
        return part({**parameters, **attributes})

    def rewritten(begin: int, end: int, among: Floats) -> Steps:
        backwards: list[Step] = []
        while end > begin:
            step, first = steps[end - 1], begins[end - 1]
            new: Steps | None = None
            if isinstance(step, Attribute) or step in SHARP:
                values = personal(first, end)
                new = None if values is None else (mean(values, among),)
            elif step is Op.IF:
                new = blended(first, end, among)
            backwards += [step] if new is None else new[::-1]
            end = end - 1 if new is None else first
        return tuple(backwards[::-1])

    def blended(begin: int, end: int, among: Floats) -> Steps | None:
        no = begins[end - 2]
        yes = begins[no - 1]
        if (holds := personal(begin, yes)) is None or np.isnan(holds).any():
            return None
        share = overall_mean(holds, among)
        return (
            mean(holds, among),
            *rewritten(yes, no, among * holds if share > 0 else among),
            *rewritten(no, end - 1, among * (1 - holds) if share < 1 else among),
            Op.IF,
        )

    return Expression(formula.text, rewritten(0, len(steps), weights))


def _beginnings(steps: Steps) -> list[int]:
    """For each step, where the part begins that it ends."""
    begins: list[int] = []
    for position, step in enumerate(steps):
        for _ in range(arity_of(step)):
            position = begins[position - 1]
        begins.append(position)
    return begins


def in_tests_of_attributes(formula: Expression) -> set[str]:
    """The parameters whose values `averaged` works into numbers."""
    found: set[str] = set()
    for end, (step, begin) in enumerate(
        zip(formula.steps, _beginnings(formula.steps), strict=True)
    ):
        part = Expression("", formula.steps[begin : end + 1])
        if (
            step in SHARP
            and part.variables
            and all(isinstance(v, Attribute) for v in part.variables)
        ):
            found |= set() if TIME in part.names else set(part.names)
    return found
