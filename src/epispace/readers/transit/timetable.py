"""One day of public transport."""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from epispace.readers.table import Remarks


class Timetable(NamedTuple):
    """Times are whole seconds from the day's midnight, and may pass 24 hours.

    Attributes:
        stops: ``id``, ``name``, ``lon`` and ``lat``; a made-up timetable has ``x`` and ``y``.
        runs: A row for each journey of a vehicle: its ``id``, and its ``route`` by name.
        calls: By run, and in order: ``run`` and ``stop`` (rows of those tables), ``arrival``,
            ``departure``, whether one ``boards`` and ``alights`` there, and ``is_interpolated``.
            Within a run, time never goes back.
        counts: What the feed holds, as `inspect` shows it.
        day: None for a made-up timetable.
    """

    name: str
    stops: pl.DataFrame
    runs: pl.DataFrame
    calls: pl.DataFrame
    counts: Mapping[str, float]
    remarks: Remarks
    day: dt.date | None = None
