"""A drawn duration, such as ``after gamma(mean=5, sd=2)``, or a drawn trait."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epispace.errors import EpispaceError, listing, one_of
from epispace.model.formulas.expression import Expression, Values
from epispace.model.formulas.grammar import NAME, parse_expression, split_outside_brackets
from epispace.model.formulas.operations import Op

# Each way to write one, by its family and the names of its arguments. Engines know them by number.
FORMS = (
    ("fixed", ("mean",)),
    ("gamma", ("mean", "sd")),
    ("gamma", ("shape", "scale")),
    ("lognormal", ("mean", "sd")),
    ("lognormal", ("mu", "sigma")),
    ("weibull", ("mean", "sd")),
    ("weibull", ("shape", "scale")),
)
_BY_MEAN_AND_SHAPE = "gamma", ("mean", "shape")
_RANGE = 1e-100, 1e100
_WIDEST = 100  # sd / mean; beyond it nearly every draw underflows


@dataclass(frozen=True)
class Drawn:
    form: int
    arguments: tuple[Expression, ...]

    def mapped(self, change: Callable[[Expression], Expression]) -> "Drawn":
        return Drawn(self.form, tuple(map(change, self.arguments)))

    def mean(self, values: Values) -> float:
        return float(min(self.mean_formula(values)(values), 1e300))

    def mean_formula(self, values: Values) -> Expression:
        """``values`` only settle the shape of a Weibull."""
        family, names = FORMS[self.form]
        first, second, *_ = self.arguments * 2
        if names[0] == "mean":
            return first
        if family == "lognormal":
            return first.then(*second.steps, 2.0, Op.POWER, 2.0, Op.DIVIDE, Op.ADD, Op.EXP)
        if family == "gamma":
            return first.then(*second.steps, Op.MULTIPLY)
        inverse = 1 / max(float(first(values)), 0.01)
        return second.then(math.gamma(1 + inverse), Op.MULTIPLY)

    def spread(self, values: Values) -> float:
        """The square of sd / mean."""
        family, names = FORMS[self.form]
        first, second, *_ = [float(each(values)) for each in self.arguments * 2]
        if family == "fixed":
            return 0.0
        if names[0] == "mean":
            return (second / first) ** 2
        if family == "gamma":
            return 1 / first
        if family == "lognormal":
            return math.expm1(min(second, 10) ** 2)
        inverse = 1 / max(first, 0.01)
        return math.expm1(math.lgamma(1 + 2 * inverse) - 2 * math.lgamma(1 + inverse))

    def is_usable(self, values: Values) -> np.ndarray:
        """For values that may be arrays."""
        given = self._given(values)
        is_usable = np.asarray(given.get("sd", 0) <= _WIDEST * given.get("mean", 1))
        for name, value in given.items():
            low, high = _range_of(name)
            is_usable = is_usable & (value >= low) & (value <= high)
        return is_usable

    def fault(self, values: Values) -> str | None:
        """What is wrong with it, and the cure."""
        given = self._given(values)
        for name, value in given.items():
            low, high = _range_of(name)
            if not low <= value <= high:
                wanted = "from -200 to 200" if name == "mu" else "finite and above 0"
                has_no_spread = name == "sd" and not value
                cure = ' For no spread, write "after fixed(...)".' if has_no_spread else ""
                return f"its `{name}` is {value:g}{{}}, but it must be {wanted}.{cure}"
        if given.get("sd", 0) > _WIDEST * given.get("mean", 1):
            return f"its `sd` is over {_WIDEST} times its `mean`{{}}. Lower it."
        return None

    def _given(self, values: Values) -> dict[str, float]:
        names = FORMS[self.form][1]
        return {name: each(values) for name, each in zip(names, self.arguments, strict=True)}


def _range_of(argument: str) -> tuple[float, float]:
    return (-200.0, 200.0) if argument == "mu" else _RANGE


def is_drawn(text: str) -> bool:
    return bool(re.match(rf"\s*after\s+(?!(?:and|or)\b)(?:{NAME}|[0-9.])", text))


def parse_duration(text: str) -> Drawn:
    if not (match := re.fullmatch(rf"\s*after\s+({NAME}\s*\(.*\))\s*", text, re.DOTALL)):
        raise EpispaceError(
            'write a duration like "after fixed(5)" or "after gamma(mean=5, sd=2)".'
        )
    return parse_distribution(match[1], "duration")


def is_distribution(text: str) -> bool:
    return bool(re.fullmatch(rf"\s*{NAME}\s*\(.*\)\s*", text, re.DOTALL))


def parse_distribution(text: str, what: str) -> Drawn:
    name, _, rest = text.strip().partition("(")
    family = one_of(f"the kind of {what}", name.strip(), dict.fromkeys(name for name, _ in FORMS))
    given = {}
    parts = split_outside_brackets(rest[:-1], ",")
    for part in parts:
        named = re.fullmatch(rf"\s*({NAME})\s*=(?!=)(.*)", part, re.DOTALL)
        unnamed = "mean" if family == "fixed" else ""
        given[named[1] if named else unnamed] = named[2] if named else part
    ways = [names for each, names in (*FORMS, _BY_MEAN_AND_SHAPE) if each == family]
    names = next((each for each in ways if sorted(each) == sorted(given)), None)
    if names is None or len(given) != len(parts):
        spelt = [f"{family}({', '.join(f'{name}=…' for name in each)})" for each in ways]
        raise EpispaceError(f"the {what} has the wrong arguments. Write {listing(spelt, 'or')}.")
    arguments = tuple(parse_expression(given[each], f"the `{each}`") for each in names)
    if (family, names) != _BY_MEAN_AND_SHAPE:
        return Drawn(FORMS.index((family, names)), arguments)
    mean, shape = arguments
    scale = mean.then(*shape.steps, Op.DIVIDE)
    return Drawn(FORMS.index(("gamma", ("shape", "scale"))), (shape, scale))
