"""Susceptibility and infectiousness: a column of the people table, or drawn for each person."""

from typing import Any

from epispace.errors import EpispaceError, located
from epispace.model.durations import FORMS, Drawn, is_distribution, parse_distribution

TRAITS = ("susceptibility", "infectiousness")
_FAMILIES = {family for family, _ in FORMS}


def checked_traits(*given: Any) -> tuple[dict[str, str], dict[str, Drawn]]:
    """By their keys: all as they were written, and those that are drawn."""
    written = {key: text for key, text in zip(TRAITS, given, strict=True) if text is not None}
    drawn = {}
    for key, text in written.items():
        if not isinstance(text, str):
            raise EpispaceError(
                f"`{key}` is {text!r}, but it must name a column of the people table, or be a "
                'distribution like "gamma(mean=1, shape=0.1)". A factor for everybody belongs in '
                "the rate."
            )
        # A column may well be called "risk (relative)".
        if is_distribution(text) and ("=" in text or text.partition("(")[0].strip() in _FAMILIES):
            with located(f"`{key}`"):
                drawn[key] = parse_distribution(text, "distribution")
    return written, drawn
