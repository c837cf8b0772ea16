"""Reads trips to drive: from where, to where, when, and how many."""

import re
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.columns import (
    Columns,
    UnknownColumns,
    check_roles,
    note_columns,
    read_columns,
)
from epispace.readers.escapes import unescaped
from epispace.readers.table import Table, as_text, words_of
from epispace.readers.times import DAY, spell_date, times

_ENDS = ("", "_node", "_node_id", "_zone", "_zone_id", "_taz", "_id")
_TIMES = ("time", "departure", "departure_time", "depart", "dep_time", "start", "start_time", "t")
_UNITS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minute": 60, "minutes": 60}
_UNITS |= {"h": 3600, "hour": 3600, "hours": 3600}
ROLES = {
    "origin": [word + end for word in ("origin", "orig", "from", "o", "source") for end in _ENDS],
    "destination": [
        word + end for word in ("destination", "dest", "to", "d", "target") for end in _ENDS
    ],
    "time": [*_TIMES, *(f"{name}_{unit}" for name in (*_TIMES, "") for unit in _UNITS)],
    "count": ("count", "trips", "total", "volume", "flow", "cars", "vehicles", "demand", "n"),
    "route": ("route",),
}
_LONGEST = 7 * DAY


class TripRows(NamedTuple):
    table: Table
    origin: pl.Series  # each under its name in the file
    destination: pl.Series
    time: Floats | None  # seconds from midnight
    cars: Floats
    route: pl.Series | None  # lists of nodes; null where the router is to choose


def read_trips(source: Any, columns: Columns | None) -> TripRows:
    table, found = read_columns(source, ROLES, columns, what="trips")
    check_roles(found, ROLES)
    if table.frame.width > 2 and not table.has_header and table.frame[0, 0] is None:
        raise EpispaceError(
            f"{table.name}: it looks like a matrix, which is not supported. Give a row for each "
            "`origin` and `destination`, with its `count`."
        )
    if not table.has_header and columns is None and table.frame.width <= 4:
        found = dict(zip(ROLES, table.frame.columns, strict=False))
    unused = [name for name in table.frame.columns if name not in found.values()]
    may_be_time = "time" not in found and any(re.search("(?i)time|dep", n) for n in unused)
    if may_be_time or not {"origin", "destination"} <= found.keys():
        raise UnknownColumns(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) are "
            "the `origin`, the `destination` and the `time`. Give them those names, or use "
            "`--columns origin=NAME,destination=NAME,time=NAME`."
        )
    note_columns(table, found)
    if table.reading.missing:
        is_unknown = table.is_missing(found["origin"]) | table.is_missing(found["destination"])
        table.notes.append(
            f"Left out {counted(table.keep(~is_unknown), 'row')} with a `missing` end."
        )
        if table.frame.is_empty():
            raise EpispaceError(f"{table.name}: every row has a `missing` end. List fewer.")
    numeric = [name for name in unused if values.is_numeric(table, name)]
    if numeric and not {"count", "time"} & found.keys():
        table.notices.append(
            f"Each row is taken as one car. If {numeric[0]} counts them, use "
            f"`--columns count={numeric[0]}`."
        )
    count: Floats = np.ones(table.frame.height)
    if "count" in found:
        count = values.numbers(table, found["count"])
        table.refuse_rows(count < 0, lambda row: f"{found['count']} is negative. Correct it.")
    route = None
    if "route" in found:
        texts = unescaped(as_text(table.frame[found["route"]]))
        has_arrows = texts.str.contains(">", literal=True).any()
        route = texts.str.extract_all(r"[^\s>]+(?:\s+[^\s>]+)*" if has_arrows else r"[^\s;,]+")
    origin, destination = (values.labels(table, found[end]) for end in ("origin", "destination"))
    time = _seconds(table, found["time"]) if "time" in found else None
    return TripRows(table, origin, destination, time, count, route)


def _seconds(table: Table, column: str) -> Floats:
    texts = as_text(table.frame[column])
    if texts.str.contains(r"^[012]\d[0-5]\d$").all() and texts.str.starts_with("0").any():
        table.notes.append(f"Took {column} as hours and minutes, HHMM.")
        table.frame = table.frame.with_columns(texts.str.replace(r"^(\d\d)", "$1:"))
    if texts.str.contains(r":\d\d(\.\d+)? ?[-+]\d\d").any():
        table.notices.append(f"{column} has time zones, so the results' times are in UTC.")
    [time], is_clock = times(table, [column], bare=True)
    if not is_clock:
        unit = _UNITS.get((words_of(column) or [""])[-1], 0)
        if not unit and 0 < time.max() <= 24 and (time % 1).any():
            table.notices.append(
                f"{column} is read as seconds, and is {time.max():g} at most. If it holds hours, "
                "name it `time_hours`."
            )
        time = time * (unit or 1)
    table.refuse_rows(time < 0, lambda row: f"{column} is before midnight, time 0. Correct it.")
    if time.min() > 365 * DAY:
        midnight = time.min() // DAY * DAY
        table.notes.append(f"Time 0 is the start of {spell_date(midnight)}.")
        time = time - midnight
    table.refuse_rows(
        time > _LONGEST,
        lambda row: (
            f'{column} is "{table.frame[row, column]}", more than a week after time 0. Give '
            "seconds from midnight, or times like 08:15."
        ),
    )
    return time
