"""Units of time, and lengths of time written as a number or as text such as ``"20s"``."""

import re
from typing import Any

from epispace.errors import EpispaceError, is_number, marked, one_of

Duration = float | str

SECONDS = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86_400.0,
    "week": 7 * 86_400.0,
    "month": 365.25 * 86_400 / 12,
    "year": 365.25 * 86_400,
}
_SHORT = {
    "ns": "nanosecond",
    "us": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "sec": "second",
    "min": "minute",
    "h": "hour",
    "hr": "hour",
    "d": "day",
    "w": "week",
    "y": "year",
}


def unit_name(what: str, unit: Any) -> str:
    """The full name of a unit that may be shortened or plural."""
    spelled = str(unit).lower()
    spelled = _SHORT.get(spelled) or _SHORT.get(spelled.removesuffix("s")) or spelled
    return one_of(what, spelled.removesuffix("s"), SECONDS)


def in_units(
    what: str, duration: Any, unit: str, *, bare: str | None = None, may_be_zero: bool = False
) -> float:
    """A positive length of time in ``unit``. A plain number is in ``bare``, or else in ``unit``."""
    amount = duration
    given = bare or unit
    if isinstance(duration, str):
        pattern = r"\s*([0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*([a-zA-Z]*)\s*"
        if match := re.fullmatch(pattern, duration):
            amount = float(match[1])
            given = unit_name(f"the unit of {marked(what)}", match[2]) if match[2] else given
    if not is_number(amount) or not (1e-100 < amount < 1e100 or (may_be_zero and amount == 0)):
        least = "" if may_be_zero else " above zero"
        raise EpispaceError(
            f"{marked(what)} is {duration!r}, but it must be a length of time{least}: a number of "
            f'{bare or unit}s, or text such as "20s", "2h" or "14 days".'
        )
    return float(amount) if given == unit else amount * SECONDS[given] / SECONDS[unit]


def unit_or_length(what: str, given: Any) -> tuple[str, float]:
    """A unit's name, or a length such as ``"5min"``: how it is written, and its seconds."""
    if isinstance(given, str) and re.fullmatch(r"\s*[0-9.].*[a-zA-Z]\s*", given):
        return given, in_units(what, given, "second")
    name = unit_name(what, given)
    return name, SECONDS[name]


def unit_called(word: str) -> str | None:
    """The unit that a word in a header names, if any."""
    name = _SHORT.get(word) or _SHORT.get(word.removesuffix("s")) or word.removesuffix("s")
    return name if name in SECONDS and word not in ("d", "w", "y") else None


def spell_seconds(seconds: float) -> str:
    """A length of time in the largest unit that suits it."""
    units = ("year", "day", "hour", "minute")
    unit = next((u for u in units if seconds >= 2 * SECONDS[u]), "second")
    amount = seconds / SECONDS[unit]
    return f"{amount:.4g} {unit}{'' if amount == 1 else 's'}"


def spell_length(length: float, unit: str) -> str:
    return f"{length:.4g} {unit}{'s' * (length != 1)}"
