"""Which columns of a table of cases say when."""

import dataclasses

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.cases.clock import (
    BEGINS,
    UNITS,
    Clock,
    Wishes,
    calendar_parts,
    clock_of,
    part_numbers,
    period_labelled,
)
from epispace.readers.table import Table, plain_name, words_of
from epispace.readers.times import DAY, Form, form_of, is_birthday

_NUMBERED = ("time", "t", *UNITS, *(f"{unit}s" for unit in UNITS))
TIME_NAMES = (*_NUMBERED, "date", "report_date", "datetime")
_ENDS = {"end", "ending", "to", "until"}


def read_clock(table: Table, wishes: Wishes) -> Clock:
    """Leaves out the rows that have no time."""
    columns, question = _candidates(table, wishes)
    has_time = table.has_value(columns[0])
    if table.frame[columns[0]].dtype == pl.String and form_of(table.frame[columns[0]]):
        has_time &= ~table.frame[columns[0]].str.to_lowercase().is_in(values.UNKNOWN)
    if dropped := table.keep(has_time.fill_null(False)):
        table.notes.append(f"Left out {counted(dropped, 'row')} without a time.")
    if table.frame.is_empty():
        raise EpispaceError(f"{table.name}: no row has a time. Check its columns.")
    clock = clock_of(table, columns, wishes)
    if clock.period != "week":
        table.reading.refuse(["weeks"], f"{table.name} has no weeks by number")
    table.notes.append(f"Took the time from {listing(clock.columns)}.")
    return clock._replace(question=question or clock.question)


def has_clock(table: Table) -> bool:
    """Whether a column holds dates, or is named as a time."""
    is_named = any(plain_name(name) in map(plain_name, TIME_NAMES) for name in table.frame.columns)
    dated, _ = _dated_columns(table, [], Wishes(None, None, has_counts=True))
    return is_named or bool(dated or calendar_parts(table))


def _candidates(table: Table, wishes: Wishes) -> tuple[list[str], str | None]:
    """The columns that make up the time, and the question that is left if others could."""
    parts = calendar_parts(table)
    if wishes.column:
        is_part = wishes.column in (parts.get("week"), parts.get("month"))
        joined = _joined_parts(table, parts, wishes.column) if is_part else []
        return _number_or_dates(table, wishes.column if joined else None, joined, wishes) or [
            wishes.column
        ], None
    by_plain = {plain_name(name): name for name in table.frame.columns[::-1]}
    usual = [by_plain[p] for p in map(plain_name, TIME_NAMES) if p in by_plain and table.has_header]
    number = next((name for name in usual if _is_number(table, name)), parts.get("week"))
    dated, question = _dated_columns(table, usual, wishes)
    if dated and not _can_be_read(table, dated, wishes) and _joined_parts(table, parts):
        dated = []
    chosen = _number_or_dates(table, number, dated or _joined_parts(table, parts), wishes)
    if chosen == [parts.get("day")] and "month" in parts and _starts_again(table, parts):
        raise EpispaceError(
            f"{table.name}: {parts['day']} and {parts['month']} seem to be parts of a date. Add a "
            "column `year`, or give a column of dates."
        )
    if not chosen and (usual or table.frame.width == 2 or not table.has_header):
        chosen = [*usual, table.frame.columns[0]][:1]
    if not chosen:
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) is "
            'the time. Name it, like `columns = {time = "when"}`.'
        )
    return chosen, question if chosen == dated else None


def _starts_again(table: Table, parts: dict[str, str]) -> bool:
    """Whether the days do, from one month to the next."""
    numbers = pl.DataFrame({key: part_numbers(table.frame[parts[key]]) for key in ("month", "day")})
    days = numbers.drop_nulls().sort("month", "day")["day"]
    return (days <= 31).all() and not days.is_sorted()


def _is_number(table: Table, name: str) -> bool:
    cells = table.frame[name]
    return values.is_numeric(table, name) and not (form_of(cells) or period_labelled(cells))


def _dated_columns(table: Table, usual: list[str], wishes: Wishes) -> tuple[list[str], str | None]:
    forms = {column.name: form_of(column) for column in table.frame}
    dated = [name for name, form in forms.items() if form in (Form.DATE, Form.MOMENT)]
    dated = [name for name in dated if not is_birthday(name)]
    dated = dated or [column.name for column in table.frame if period_labelled(column)]
    ends, begins = ([n for n in dated if side & set(words_of(n))] for side in (_ENDS, BEGINS))
    if wishes.has_counts and len(ends) == len(begins) == 1 and not set(usual) & set(dated):
        return [ends[0], begins[0]], None
    # A column that has the same date throughout, as when the table was made, is no rival.
    dated = [name for name in dated if table.frame[name].n_unique() > 1] or dated[:1]
    dated = [name for name in usual if name in dated][:1] or dated
    clocks = [name for name in usual if forms[name] is Form.CLOCK]
    if len(dated) == 1 == len(clocks) and forms[dated[0]] is Form.DATE:
        return [*dated, *clocks], None
    if all(table.frame[name].equals(table.frame[dated[0]]) for name in dated):
        return dated[:1], None
    return dated[:1], (
        f"{listing(dated, 'or')} could each be the time. To choose one, set `columns = {{time = "
        f'"{dated[0]}"}}`, or use `--columns time={dated[0]}`.'
    )


def _joined_parts(table: Table, parts: dict[str, str], finest: str | None = None) -> list[str]:
    for names in (("day", "month", "year"), ("week", "year"), ("month", "year")):
        columns = [parts[name] for name in names if name in parts]
        if len(columns) == len(names) and finest in (None, columns[0]):
            part, year = (part_numbers(table.frame[name]) for name in (columns[0], columns[-1]))
            most = {"day": 31, "week": 53, "month": 12}[names[0]]
            if part.is_between(1, most).all() and year.is_between(1000, 2999).all():
                return columns
    return []


def _number_or_dates(
    table: Table, number: str | None, dated: list[str], wishes: Wishes
) -> list[str]:
    """A column that counts days or weeks serves, unless it is a part of the dates beside it."""
    if not (number and dated):
        return dated or ([number] if number else [])
    if wishes.origin == "date":
        return dated
    scratch = _scratch(table)
    scratch.keep(scratch.has_value(number) & scratch.has_value(dated[0]))
    try:
        counts = values.numbers(scratch, number)
    except EpispaceError:
        return dated
    try:
        moments = clock_of(scratch, dated, wishes).times if len(counts) else counts
    except EpispaceError:
        return dated if len(calendar_parts(table)) > 1 else [number]
    if len(counts) < 2 or not np.ptp(moments):
        return [number]
    if not np.ptp(counts):
        return dated
    line = counts.min() + (moments - moments.min()) / np.ptp(moments) * np.ptp(counts)
    is_in_step = abs(counts - line).max() < 0.2
    if is_in_step and (wishes.origin or counts.min() <= 1):
        return [number]
    is_part = number in dated or _is_part_of(counts, moments)
    return [number] if is_in_step and not is_part else dated


def _is_part_of(counts: Floats, moments: Floats) -> bool:
    dates = pl.Series((moments // DAY).astype(np.int32)).cast(pl.Date).dt
    parts = (dates.day(), dates.week(), dates.month(), dates.year(), dates.ordinal_day())
    return any((part.to_numpy() == counts).all() for part in parts)


def _scratch(table: Table) -> Table:
    return dataclasses.replace(table, notes=[], notices=[])


def _can_be_read(table: Table, columns: list[str], wishes: Wishes) -> bool:
    if not calendar_parts(table):
        return True
    scratch = _scratch(table)
    scratch.keep(scratch.has_value(columns[0]))
    try:
        return bool(clock_of(scratch, columns, wishes))
    except EpispaceError:
        return False
