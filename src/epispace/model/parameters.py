"""The [parameters] section: numbers, dates, distributions, and a value that is solved for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from epispace.errors import EpispaceError, is_number, listing
from epispace.model.dates import Calendar, as_moment
from epispace.model.formulas.expression import RESERVED
from epispace.model.posteriors import POSTERIOR, checked_posterior
from epispace.model.uncertain import KINDS, Uncertain, is_uncertain

_UNSOLVED = 0.5  # usable as a rate, a share or a duration


class Target(NamedTuple):
    """A parameter that is whatever gives this basic reproduction number."""

    name: str
    r0: float


def checked_parameters(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise EpispaceError('`parameters` must map names to numbers, like {"beta": 0.5}.')
    found: dict[str, Any] = {}
    for name, value in given.items():
        if name in RESERVED:
            raise EpispaceError(f'[parameters] sets "{name}", which is built in. Rename it.')
        is_target = isinstance(value, Mapping) and list(value) == ["r0"]
        if is_target and not (is_number(value["r0"]) and value["r0"] > 0):
            raise EpispaceError(
                f"[parameters] {name} has `r0 = {value['r0']!r}`. Give a number above zero."
            )
        if is_uncertain(value) and POSTERIOR in value:
            value = {POSTERIOR: checked_posterior(name, value[POSTERIOR])}
        if not (is_target or is_uncertain(value) or is_number(value) or as_moment(value)):
            cure = "Arithmetic belongs in the rate."
            if isinstance(value, Mapping):
                cure = (
                    "To solve for it, write {r0 = 2.5}. To make it uncertain, write one of "
                    f"{listing(KINDS, 'or')}, like {{uniform = [0.2, 0.6]}}."
                )
            raise EpispaceError(
                f"[parameters] {name} is {value!r}, but it must be a finite number. {cure}"
            )
        found[name] = float(value) if is_number(value) else value
    if len(solved := [name for name, value in found.items() if _is_target(value)]) > 1:
        raise EpispaceError(
            f"[parameters] gives `r0` to {listing(solved)}, but one number settles only one "
            "parameter. Give the others a value."
        )
    return found


def _is_target(value: Any) -> bool:
    return isinstance(value, Mapping) and "r0" in value


def target_of(given: Mapping[str, Any]) -> Target | None:
    targets = (Target(k, float(v["r0"])) for k, v in given.items() if _is_target(v))
    return next(targets, None)


def as_numbers(
    given: Mapping[str, Any],
    uncertain: Mapping[str, Uncertain],
    calendar: Calendar,
    solution: float | None,
) -> dict[str, float]:
    """One that is uncertain has its median, by which runs are planned."""

    def number(name: str, value: Any) -> float:
        if isinstance(value, float):
            return value
        if name in uncertain:
            return uncertain[name].median
        if moment := as_moment(value):
            return calendar.time_of(f"[parameters] {name}", moment)
        return _UNSOLVED if solution is None else solution

    return {name: number(name, value) for name, value in given.items()}
