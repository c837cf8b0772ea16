"""An uncertain parameter, like ``beta = {lognormal = {mean = 0.5, sd = 0.1}}``."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epispace._arrays import Floats
from epispace.errors import EpispaceError, is_number, listing, marked
from epispace.model.posteriors import POSTERIOR, draws_of

# The ways to write each. Every one but the uniform can be given by its mean and sd.
_ARGUMENTS = {
    "uniform": [("low", "high")],
    "normal": [("mean", "sd")],
    "lognormal": [("mean", "sd"), ("mu", "sigma")],
    "gamma": [("mean", "sd"), ("shape", "scale"), ("shape", "rate")],
    "beta": [("mean", "sd"), ("a", "b"), ("alpha", "beta")],
}
KINDS = (*_ARGUMENTS, POSTERIOR)
LOG_UNIFORM = "log-uniform"  # only as a prior of our own choosing


@dataclass(frozen=True, eq=False)
class Uncertain:
    family: str
    first: float  # in the family's usual terms, as is the next
    second: float
    words: str
    draws: Floats | None = None  # of a posterior
    source: str = ""  # those of one source are drawn together

    def at(self, shares: Any) -> Any:
        """The values below which these shares lie; of a posterior, those so far down its rows."""
        a, b = self.first, self.second
        if self.draws is not None:
            rows = np.multiply(shares, len(self.draws)).astype(int)
            return self.draws[np.minimum(rows, len(self.draws) - 1)]
        match self.family:
            case "uniform":
                return a + (b - a) * shares
            case "normal":
                return a + b * special.ndtri(shares)
            case "lognormal":
                return np.exp(a + b * special.ndtri(shares))
            case "gamma":
                return special.gammaincinv(a, shares) * b
            case "beta":
                return special.betaincinv(a, b, shares)
        return a * (b / a) ** shares

    def share_below(self, value: float) -> float:
        a, b = self.first, self.second
        if self.family == "normal":
            return float(special.ndtr((value - a) / b))
        if self.family == "uniform":
            return min(max((value - a) / (b - a), 0.0), 1.0)
        if value <= 0:
            return 0.0
        match self.family:
            case "lognormal":
                return float(special.ndtr((math.log(value) - a) / b))
            case "gamma":
                return float(special.gammainc(a, value / b))
            case "beta":
                return float(special.betainc(a, b, min(value, 1)))
        return min(max(math.log(value / a) / math.log(b / a), 0.0), 1.0)

    @property
    def median(self) -> float:
        return float(self.at(0.5) if self.draws is None else np.median(self.draws))


def between(low: float, high: float, *, in_logs: bool = False) -> Uncertain:
    family = LOG_UNIFORM if in_logs else "uniform"
    return Uncertain(family, low, high, f"{family} from {low:.4g} to {high:.4g}")


def is_uncertain(value: Any) -> bool:
    return isinstance(value, Mapping) and len(value) == 1 and next(iter(value)) in KINDS


def uncertain_of(given: Mapping[str, Any]) -> dict[str, Uncertain]:
    """From parameters that have been checked."""
    return {name: _read(name, value) for name, value in given.items() if is_uncertain(value)}


def _read(name: str, value: Mapping[str, Any]) -> Uncertain:
    [(family, given)] = value.items()
    if family == POSTERIOR:
        draws, source = draws_of(given)
        return Uncertain(family, 0, 0, f"among {len(draws):,} posterior draws", draws, source)
    if family == "uniform" and isinstance(given, list | tuple) and len(given) == 2:
        given = dict(zip(("low", "high"), given, strict=True))
    keys = sorted(map(str, given)) if isinstance(given, Mapping) else []
    names = next((each for each in _ARGUMENTS[family] if sorted(each) == keys), None)
    if names is None or not all(map(is_number, given.values())):
        ways = [f"{{{family} = {{{a} = …, {b} = …}}}}" for a, b in _ARGUMENTS[family]]
        ways = ["{uniform = [low, high]}"] if family == "uniform" else ways
        raise EpispaceError(
            f"[parameters] {name} has `{family} = {given!r}`. Write {listing(ways, 'or')}, with "
            "numbers."
        )
    a, b = (float(given[each]) for each in names)
    if fault := _fault(family, names, a, b):
        raise EpispaceError(f"[parameters] {name} is {family} with {_said(names, a, b)}, {fault}.")
    if family == "uniform":
        return between(a, b)
    return Uncertain(family, *_usual(family, names, a, b), f"{family} with {_said(names, a, b)}")


def _said(names: tuple[str, str], a: float, b: float) -> str:
    return f"{names[0]} {a:g} and {names[1]} {b:g}"


def _fault(family: str, names: tuple[str, str], a: float, b: float) -> str:
    if family == "uniform":
        return "" if a < b else "but `low` must be below `high`. For one value, give a number"
    if b <= 0 or (a <= 0 and family != "normal" and names[0] != "mu"):
        return f"but {marked(names[b <= 0])} must be above 0"
    if family == "beta" and names[0] == "mean" and b * b >= a * (1 - a):
        return "but a share's mean is below 1, and its sd below √(mean × (1 − mean)). Lower them"
    return ""


def _usual(family: str, names: tuple[str, str], a: float, b: float) -> tuple[float, float]:
    if names[0] != "mean" or family == "normal":
        return a, 1 / b if names[1] == "rate" else b
    if family == "lognormal":
        variance = math.log1p((b / a) ** 2)
        return math.log(a) - variance / 2, math.sqrt(variance)
    if family == "gamma":
        return (a / b) ** 2, b * b / a
    size = a * (1 - a) / b**2 - 1
    return a * size, (1 - a) * size
