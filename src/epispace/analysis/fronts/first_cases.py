"""Reads where and when first cases were seen."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted, listing
from epispace.model.units import SECONDS, unit_name
from epispace.readers import values
from epispace.readers.cases.clock import Clock, Wishes, calendar_parts
from epispace.readers.cases.time_columns import has_clock, read_clock
from epispace.readers.columns import Columns, check_roles, read_columns
from epispace.readers.options import KILOMETRES, how_to_set
from epispace.readers.table import Table, plain_name, words_of
from epispace.spaces.places.kernels import flat_map
from epispace.spaces.places.maps import POSITION_ROLES, notice_repeated_places, read_positions
from epispace.spaces.places.patch_map import LONGEST_KM

_UNITS = [
    name + plural for name in ("day", "week", "month", "year", "hour") for plural in ("", "s")
]
_ROLES = {
    **POSITION_ROLES,
    "time": ("time", "arrival", "first_case", "date", "onset", "t", *_UNITS),
}


class FirstCases(NamedTuple):
    x: Floats  # km east
    y: Floats
    times: Floats
    unit: str | None
    table: Table


def read_first_cases(source: Any, columns: Columns | None, time_unit: str | None) -> FirstCases:
    table, found = read_columns(
        source, _ROLES, columns, what="source", takes=["length_unit", "weeks"]
    )
    check_roles(found, _ROLES)
    if "time" not in found and not has_clock(table):
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) is "
            'the time of the first case. Name it, like `columns = {time = "first_report"}`.'
        )
    rows = table.frame.height
    clock = _clock(table, found.get("time"), is_told=columns is not None and "time" in columns)
    if unreached := rows - table.frame.height:
        table.notices.append(f"Left out {counted(unreached, 'place')} without a time.")
    x, y, degrees = read_positions(table, found, None)
    used = [*found.values(), *clock.columns]
    notice_repeated_places(table, x, y, used, "each row counts as a first case")
    if degrees:
        centre = float(np.angle(np.exp(1j * np.radians(x)).sum(), deg=True)), float(y.mean())
        x, y = flat_map(x, y, centre)
    elif not table.reading.length_unit:
        x, y = _in_km(table, found, x, y)
    return FirstCases(x, y, *_times(table, clock, time_unit), table)


def _clock(table: Table, column: str | None, *, is_told: bool) -> Clock:
    """A "day" or a "month" that starts again is only a part of the date."""
    is_number = column is not None and plain_name(column) in _UNITS
    if column and is_number and column in calendar_parts(table).values():
        scratch = dataclasses.replace(table, notes=[], notices=[])
        scratch.keep(scratch.has_value(column))
        try:
            dates = read_clock(scratch, Wishes(column if is_told else None, "date", False))
            numbers = values.numbers(scratch, column)
            in_order = numbers[np.lexsort((numbers, dates.times))]
            if np.ptp(numbers) and (np.diff(in_order) >= 0).all():
                return read_clock(table, Wishes(column, "number", has_counts=False))
        except EpispaceError:
            if len(calendar_parts(table)) == 1:  # the dates beside it cannot be read
                return read_clock(table, Wishes(column, "number", has_counts=False))
    chosen = None if is_number and not is_told else column
    clock = read_clock(table, Wishes(chosen, None if chosen else "date", has_counts=False))
    if clock.question and clock.period != "week":  # a week's first day changes no speed
        raise EpispaceError(f"{table.name}: {clock.question}")
    return clock


def _in_km(table: Table, found: dict[str, str], x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Plane coordinates for which no `length_unit` is given."""
    unit = words_of(found["x"])[-1:]
    largest = max(abs(x).max(), abs(y).max())
    if unit and unit[0] in KILOMETRES:
        table.notes.append(f"By the header they are in {unit[0]}, east and north.")
        return x * KILOMETRES[unit[0]], y * KILOMETRES[unit[0]]
    if largest <= LONGEST_KM:
        table.notes.append("They are taken to be km, east and north (`length_unit` changes that).")
        return x, y
    setting = how_to_set("length_unit", '"m"')
    table.notices.append(
        f"The coordinates of its {len(x):,} places reach {largest:,.0f}, which is too large for "
        f'km, so they are taken as metres. To settle it, {setting} (or "ft").'
    )
    return x / 1000, y / 1000


def _times(table: Table, clock: Clock, time_unit: str | None) -> tuple[Floats, str | None]:
    times, column = clock.times, clock.columns[0]
    if clock.is_dated:
        unit = unit_name("time_unit", time_unit or "day")
        table.notes.append(f"Times are {unit}s since the first date.")
        return (times - times.min()) / SECONDS[unit], unit
    named = time_unit or (plain_name(column) if plain_name(column) in _UNITS else None)
    table.notes.append(
        f"{column} is in {unit_name('time_unit', named)}s."
        if named
        else f"{column} has no stated unit (`time_unit` gives one)."
    )
    return times, named and unit_name("time_unit", named)
