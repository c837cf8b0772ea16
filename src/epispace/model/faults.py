"""Words for a formula that gives no usable rate, share or duration."""

from collections.abc import Iterable

import numpy as np

from epispace._arrays import Bools
from epispace.model.formulas.expression import TIME, Expression, Values
from epispace.model.formulas.grammar import date_as_arithmetic
from epispace.model.formulas.operations import SHARE_ROUNDING
from epispace.model.formulas.series import Series
from epispace.model.transitions import Transition

MAX_RATE = 1e100  # leaves room for products of a rate with counts and weights
ROUNDING = 1e-14  # how far below zero a rate may come where it only touches it


def is_usable(transition: Transition, values: Values) -> Bools:
    """For values that may be arrays."""
    rate = transition.rate(values)
    found = np.asarray((rate >= -ROUNDING) & (rate <= MAX_RATE))
    if transition.shares:
        found = found & np.isfinite(transition.share(values))
    return found & transition.duration.is_usable(values) if transition.duration else found


def fault_of(transition: Transition, values: Values) -> str | None:
    """The cause and the cure. Formulas that name something without a value are passed over."""

    def are_known(formulas: Iterable[Expression]) -> bool:
        return all(name in values for each in formulas for name in (*each.names, *each.variables))

    rate, shares = transition.rate, transition.shares
    duration = transition.duration or transition.stage_of
    if shares and are_known(shares) and (fault := _fault_in_shares(shares, values)):
        return fault
    if duration and are_known(duration.arguments) and (fault := duration.fault(values)):
        return fault.replace("{}", with_values(duration.arguments, values))
    if not are_known([rate]):
        return None
    least = 0 if rate.is_constant else -ROUNDING
    if least <= (value := float(rate(values))) <= MAX_RATE:
        return None
    cure = "Change the values or the formula."
    if rate.variables and value < 0:
        cure = "If it should stop at zero, write max(0, …)."
    cure = date_as_arithmetic(rate.text) or cure
    what = "diffusivity" if transition.is_hop else "rate"
    return (
        f"its {what} is {value:g}{with_values([rate], values)}, but a {what} must be finite and "
        f"not negative. {cure}"
    )


def _fault_in_shares(shares: tuple[Expression, ...], values: Values) -> str | None:
    found = [float(each(values)) for each in shares]
    for share, value in zip(shares, found, strict=True):
        if not abs(value - 0.5) <= 0.5 + SHARE_ROUNDING:
            return (
                f"a share is {value:g}{with_values([share], values)}, but it must be from 0 to 1. "
                "Change the values or the formula."
            )
    if sum(found) > 1 + SHARE_ROUNDING:
        return (
            f"its shares add up to {sum(found):.12g}{with_values(shares, values)}, which is more "
            "than 1. Lower them; the last branch takes the rest."
        )
    return None


def with_values(formulas: Iterable[Expression], values: Values) -> str:
    given: dict[str, float] = {}
    for formula in formulas:
        given |= {str(name): values[name] for name in (*formula.names, *formula.variables)}
        for end, step in enumerate(formula.steps):
            if isinstance(step, Series):
                begin = end - formula.steps[end::-1].index(TIME)
                given[step.name] = Expression("", formula.steps[begin : end + 1])(values)
    spelt = ", ".join(f"{name} = {float(value):g}" for name, value in given.items())
    return f" with {spelt}" if spelt else ""
