"""What plans and events have in common: people's stays at activities and in vehicles."""

from typing import NamedTuple

import polars as pl

from epispace.readers.matsim.elements import Attributes, number

SCHEMA = {
    **dict.fromkeys(("person", "type", "facility", "link", "vehicle"), pl.String),
    **dict.fromkeys(("x", "y", "start", "end"), pl.Float64),
}


class Stay(NamedTuple):
    """Times are seconds from midnight. One without an end lasts until the day's."""

    person: str
    type: str
    facility: str | None
    link: str | None
    vehicle: str | None
    x: float | None
    y: float | None
    start: float
    end: float | None


def activity(
    person: str, kind: str, tag: str, given: Attributes, start: float, end: float | None
) -> Stay:
    x, y = (number(tag, given, key) if key in given else None for key in "xy")
    return Stay(person, kind, given.get("facility"), given.get("link"), None, x, y, start, end)


def is_stage(kind: str) -> bool:
    """MATSim puts these between the legs of one trip."""
    return kind.endswith(" interaction")
