"""A drawn duration, such as ``after gamma(mean=5, sd=2)``."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from epispace.errors import EpispaceError, listing, one_of
from epispace.model.expressions import NAME, TIME, Expression, parse_expression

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
_RANGE = 1e-100, 1e100
_WIDEST = 100  # sd / mean; beyond it nearly every draw underflows


@dataclass(frozen=True)
class Drawn:
    form: int
    arguments: tuple[Expression, ...]

    def mean(self, parameters: Mapping[str, float]) -> float:
        family, names = FORMS[self.form]
        first, second, *_ = [float(each(parameters)) for each in self.arguments * 2]
        if names[0] == "mean":
            return first
        if family == "lognormal":
            return math.exp(min(first + min(second, 1e3) ** 2 / 2, 700))
        return second * (first if family == "gamma" else math.gamma(1 + min(1 / first, 100)))

    def check(self, parameters: Mapping[str, float]) -> None:
        names = FORMS[self.form][1]
        given = {n: float(each(parameters)) for n, each in zip(names, self.arguments, strict=True)}
        for name, value in given.items():
            low, high = (-200.0, 200.0) if name == "mu" else _RANGE
            if not low <= value <= high:
                wanted = "from -200 to 200" if name == "mu" else "finite and above 0"
                has_no_spread = name == "sd" and not value
                cure = ' For no spread, write "after fixed(...)".' if has_no_spread else ""
                raise EpispaceError(f"its `{name}` is {value:g}, but it must be {wanted}.{cure}")
        if given.get("sd", 0) > _WIDEST * given.get("mean", 1):
            raise EpispaceError(f"its `sd` is over {_WIDEST} times its `mean`. Lower it.")


def is_drawn(text: str) -> bool:
    return bool(re.match(rf"\s*after\s+(?:{NAME}|[0-9.])", text))


def parse_duration(text: str) -> Drawn:
    match = re.fullmatch(rf"\s*after\s+({NAME})\s*\((.*)\)\s*", text, re.DOTALL)
    if not match:
        raise EpispaceError(
            'write a duration like "after fixed(5)" or "after gamma(mean=5, sd=2)".'
        )
    family = one_of("the kind of duration", match[1], dict.fromkeys(name for name, _ in FORMS))
    parts = [part.rpartition("=") for part in _arguments(match[2])]
    unnamed = "mean" if family == "fixed" else ""
    given = {name.strip() or unnamed: value for name, _, value in parts}
    for form, (name, wanted) in enumerate(FORMS):
        if name == family and sorted(wanted) == sorted(given) and len(given) == len(parts):
            arguments = tuple(parse_expression(given[each]) for each in wanted)
            if any(TIME in each.names for each in arguments):
                raise EpispaceError(
                    "a duration cannot depend on `t`. Let an intervention set its parameter."
                )
            return Drawn(form, arguments)
    ways = [
        f"{name}({', '.join(f'{each}=…' for each in wanted)})"
        for name, wanted in FORMS
        if name == family
    ]
    raise EpispaceError(f"the duration has the wrong arguments. Write {listing(ways, 'or')}.")


def _arguments(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    parts = [""]
    depth = 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return parts
