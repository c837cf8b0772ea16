"""What is matched, and which parameter is free to do it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epispace.errors import EpispaceError, is_number, listing, one_of
from epispace.model.spec import ModelSpec
from epispace.scenario.spec import ScenarioSpec

QUANTITIES = {
    "cases": "the mean cases",
    "size": "the size of a major outbreak",
    "growth": "the early growth rate",
    "r0": "R₀",
}
_REACH = 100  # without bounds, a value may be so many times the scenario's, or so much smaller


class Free(NamedTuple):
    name: str
    value: float  # the scenario's
    low: float
    high: float


def as_option(free: Any) -> Any:
    """From the forms that `fit` takes to those of ``compare.free``."""
    if not isinstance(free, Mapping | list | tuple):
        return free
    if len(free) != 1:
        raise EpispaceError(
            f"`free` names {listing(free)}, but one quantity settles just one parameter. Name one."
        )
    [name] = free
    bounds = free[name] if isinstance(free, Mapping) else None
    return name if bounds is None else {name: np.asarray(bounds).tolist()}


def transmission_parameters(model: ModelSpec) -> list[str]:
    """Those that only the rates of infection name."""
    tables = model.tables
    names: dict[bool, set[str]] = {True: set(), False: set()}
    for each, makes_case in zip(model.resolved, tables.makes_case, strict=True):
        names[bool(makes_case)] |= {name for formula in each.formulas for name in formula.names}
    return [name for name in model.parameters if name in names[True] - names[False]]


def refit_hint(scenario: ScenarioSpec) -> str:
    """For a comparison without a match."""
    if scenario.compare.match:
        return ""
    name = next(iter(transmission_parameters(scenario.model)), "NAME")
    return (
        "These levels share their parameters, but a modeller would fit each to the same data. To "
        f"see what they still get wrong then, add `--match size --free {name}`."
    )


def free_of(scenario: ScenarioSpec) -> Free | None:
    match, given = scenario.compare.match, as_option(scenario.compare.free)
    model = scenario.model
    if match is None:
        if given is not None:
            raise EpispaceError(
                "`free` names a parameter to refit, but not what to match. Add `match`: "
                f"{listing(QUANTITIES, 'or')}."
            )
        return None
    if model.uncertain and match in ("growth", "r0"):
        raise EpispaceError(
            f'`match` is "{match}", of which uncertain parameters leave no one value. Match '
            f'"cases" or "size", or give {listing(model.uncertain)} a value.'
        )
    if not model.parameters:
        raise EpispaceError(
            "`match` refits a parameter, but the model has none. Name the rate of infection, like "
            '"S + I -> I + I : beta", and give its value under [parameters].'
        )
    if given is None:
        if len(likely := transmission_parameters(model)) != 1:
            raise EpispaceError(
                "`match` needs the parameter to refit. Give `free`: "
                f"{listing(likely or model.parameters, 'or')}."
            )
        [given] = likely
    [(name, bounds)] = given.items() if isinstance(given, Mapping) else [(given, None)]
    value = model.parameters[one_of("`free`", name.removeprefix("parameters."), model.parameters)]
    name = name.removeprefix("parameters.")
    is_solved = model.target is not None and model.target.name == name
    if not (is_solved or is_number(model.given_parameters[name])) or value <= 0:
        raise EpispaceError(
            f"`free` names {name}, which is {model.given_parameters[name]}, but only a number "
            "above 0 can be refitted. Give it one, or name another parameter."
        )
    if bounds is None:
        return Free(name, value, value / _REACH, value * _REACH)
    if len(bounds) != 2 or not 0 <= bounds[0] < bounds[1]:
        raise EpispaceError(
            f"the bounds of `{name}` are {bounds!r}. Give a low and a high one, of 0 or more."
        )
    return Free(name, value, bounds[0] or min(value, bounds[1]) / _REACH, bounds[1])
