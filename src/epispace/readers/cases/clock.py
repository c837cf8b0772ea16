"""Which columns of a table of cases say when, and the times that they give."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.cases import calendar
from epispace.readers.options import how_to_set
from epispace.readers.table import Table, plain_name, words_of
from epispace.readers.times import DAY, Form, form_of, times

UNITS = ("day", "week", "month", "year", "hour")
_NUMBERED = ("time", "t", *UNITS, *(f"{unit}s" for unit in UNITS))
TIME_NAMES = (*_NUMBERED, "date", "report_date", "datetime")
_PARTS = {
    "year": r"(mmwr|iso|epi|report|melde)?(year|yr|jahr|año|ano|anno|annee|année)",
    "month": r"(report|melde)?(month|monat|mes|mois)",
    "week": r"(mmwr|iso|epi|cdc|report|melde|kalender|calendar)?(week|wk|woche|semana|semaine)"
    r"(number|no|num)?|kw",
    "day": r"day|tag|dia|día|jour",
}
_OF_WEEKS = r"week|woche|semana|semaine|^kw|wk"
_BEGINS = {"start", "starting", "begin", "beginning", "commencing", "from"}
_ENDS = {"end", "ending", "to", "until"}


class Clock(NamedTuple):
    """When each row's period ends."""

    times: Floats  # seconds since 1970, or the table's own numbers
    is_dated: bool
    columns: list[str]  # the main one first
    lengths: Floats | None = None  # of the periods, where the table says
    period: str | None = None  # "week" or "month", where rows are labelled by one
    question: str | None = None  # what is left open, which changes the times


class Wishes(NamedTuple):
    column: str | None  # that the user named
    origin: str | None  # "date" or "number": how the user gave time 0
    has_counts: bool  # by the header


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
    clock = _read(table, columns, wishes)
    if clock.period != "week":
        table.reading.refuse(["weeks"], f"{table.name} has no weeks by number")
    table.notes.append(f"Took the time from {listing(clock.columns)}.")
    return clock._replace(question=question or clock.question)


def calendar_parts(table: Table) -> dict[str, str]:
    """The columns of years, months, weeks and days by number."""
    found: dict[str, str] = {}
    for name in table.frame.columns:
        for part, form in _PARTS.items():
            is_part = re.fullmatch(form, plain_name(name)) and values.is_numeric(table, name)
            if is_part and not _period_labelled(table.frame[name]):
                found.setdefault(part, name)
    return found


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
    if not chosen and (usual or table.frame.width == 2 or not table.has_header):
        chosen = [*usual, table.frame.columns[0]][:1]
    if not chosen:
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) is "
            'the time. Name it, like `columns = {time = "when"}`.'
        )
    return chosen, question if chosen == dated else None


def _is_number(table: Table, name: str) -> bool:
    cells = table.frame[name]
    return values.is_numeric(table, name) and not (form_of(cells) or _period_labelled(cells))


def _dated_columns(table: Table, usual: list[str], wishes: Wishes) -> tuple[list[str], str | None]:
    forms = {column.name: form_of(column) for column in table.frame}
    dated = [name for name, form in forms.items() if form in (Form.DATE, Form.MOMENT)]
    dated = [name for name in dated if not re.search("birth|^dob$", plain_name(name))]
    dated = dated or [column.name for column in table.frame if _period_labelled(column)]
    ends, begins = ([n for n in dated if side & set(words_of(n))] for side in (_ENDS, _BEGINS))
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
            part, year = (
                table.frame[c].cast(pl.Float64, strict=False) for c in columns[:: len(columns) - 1]
            )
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
        moments = _read(scratch, dated, wishes).times if len(counts) else counts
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
        return bool(_read(scratch, columns, wishes))
    except EpispaceError:
        return False


def _period_labelled(cells: pl.Series) -> str | None:
    """Whether most cells are like 2020-W05, or like 2020-03."""
    sample = cells.drop_nulls().head(50)
    for period in ("week", "month"):
        if 2 * _labels(sample, period)["year"].count() > len(sample):
            return period
    return None


def _labels(cells: pl.Series, period: str) -> pl.DataFrame:
    name = cells.name.lower()
    if period == "week":
        return calendar.week_labels(cells, is_named=bool(re.search(_OF_WEEKS, name)))
    return calendar.month_labels(cells, is_named=bool(re.search("mon(th|at)", name)))


def _read(table: Table, columns: list[str], wishes: Wishes) -> Clock:
    main = table.frame[columns[0]]
    part = next((key for key, name in calendar_parts(table).items() if name == main.name), None)
    if len(columns) > 1 and part:
        numbers = [values.numbers(table, name).astype(int) for name in columns]
        if part != "day":
            return _of_periods(table, columns, part, numbers[1], numbers[0], wishes)
        spelt = pl.Series("date", [f"{y}-{m}-{d}" for d, m, y in zip(*numbers, strict=True)])
        [moments], _ = times(dataclasses.replace(table, frame=spelt.to_frame()), ["date"])
        return Clock(moments, True, columns)
    if period := _period_labelled(main):
        labels = _labels(main, period)
        table.refuse_rows(
            labels["year"].is_null(),
            lambda row: f'{main.name} is "{main[row]}", which is no {period} like the others.',
        )
        year, number = labels.to_numpy().T
        return _of_periods(table, columns, period, year, number, wishes)
    if len(columns) > 1 and form_of(table.frame[columns[1]]) is Form.CLOCK:
        return Clock(times(table, columns[1:], columns[:1])[0][0], True, columns)
    found, is_dated = times(table, columns, bare=wishes.origin == "number")
    if len(found) > 1:
        return Clock(found[0], is_dated, columns, _lengths(table, *found))
    words = set(words_of(main.name))
    if is_dated and "week" in words and words & {*_BEGINS, "of"}:
        table.notes.append(f"{main.name} is the first day of each week.")
        return Clock(found[0] + 6 * DAY, True, columns, np.full(len(main), calendar.WEEK))
    return Clock(found[0], is_dated, columns)


def _lengths(table: Table, end: Floats, begin: Floats) -> Floats:
    """Both dates belong to a period, unless one period begins on the day that another ends."""
    table.refuse_rows(end < begin, lambda row: "its period ends before it begins. Correct it.")
    is_open = (end > begin).all() and np.isin(begin, end).any()
    return end - begin + DAY * (not is_open)


def _of_periods(
    table: Table, columns: list[str], period: str, year: Floats, part: Floats, wishes: Wishes
) -> Clock:
    years, parts = year.astype(int), part.astype(int)
    if period == "month":
        table.refuse_rows(
            (parts < 1) | (parts > 12),
            lambda row: (
                f"{years[row]} has no month {parts[row]}. If these are weeks, write them like "
                "2020-W13, or name the column week."
            ),
        )
        ends = calendar.month_ends(years, parts)
        table.notes.append("Each row is a calendar month.")
        return Clock(ends, True, columns, calendar.month_lengths(ends), period)
    readings = {system: calendar.week_ends(years, parts, system) for system in calendar.SYSTEMS}
    systems = _week_systems(table, columns, readings)
    ends, is_valid = readings[systems[0]]
    table.refuse_rows(
        ~is_valid,
        lambda row: (
            f"{years[row]} has no week {parts[row]} in {calendar.SYSTEMS[systems[0]]}. Correct "
            f"it; or to choose the calendar, {how_to_set('weeks', repr('mmwr'))} (or 'iso')."
        ),
    )
    table.notes.append(f"They are {calendar.SYSTEMS[systems[0]]} (`weeks` changes that).")
    shift = readings[systems[-1]][0] - ends
    question = None
    if np.ptp(shift) or (wishes.origin == "date" and shift.any()):
        question = (
            "its weeks could be ISO or MMWR weeks, which fall on different days. To settle it, "
            f"{how_to_set('weeks', repr('iso'))} (or 'mmwr')."
        )
    return Clock(ends, True, columns, np.full(len(ends), calendar.WEEK), period, question)


def _week_systems(
    table: Table, columns: list[str], readings: dict[str, tuple[Floats, np.ndarray]]
) -> list[str]:
    """Those that the option, the header, the spelling and the weeks 53 leave plausible."""
    if table.reading.weeks:
        return [table.reading.weeks]
    header = " ".join(columns).lower()
    if re.search("mmwr|cdc", header):
        return ["mmwr"]
    if re.search("iso|woche|^kw", header):
        return ["iso"]
    valid = [system for system, (_, is_valid) in readings.items() if is_valid.all()] or ["iso"]
    # The calendar in which a year's last week is missing is the less likely.
    spans = {system: np.ptp(readings[system][0]) for system in valid}
    systems = [system for system in valid if spans[system] == min(spans.values())]
    is_iso_form = re.fullmatch(r"(?i)\d{4}-?W\d\d", str(table.frame[0, columns[0]]))
    return ["iso"] if is_iso_form and "iso" in systems else systems
