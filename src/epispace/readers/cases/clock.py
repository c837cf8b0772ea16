"""The times that some columns of a table of cases give."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.readers.cases import calendar
from epispace.readers.options import how_to_set
from epispace.readers.table import Table, as_text, plain_name
from epispace.readers.times import DAY, MONTHS, Form, form_of, times

UNITS = ("day", "week", "month", "year", "hour")
_PARTS = {
    "year": r"(mmwr|iso|epi|report|melde)?(year|yr|jahr|año|ano|anno|annee|année)",
    "month": r"(report|melde)?(month|monat|mes|mois)",
    "week": r"(mmwr|iso|epi|cdc|report|melde|kalender|calendar)?(week|wk|woche|semana|semaine)"
    r"(number|no|num)?|kw",
    "day": r"day|tag|dia|día|jour",
}
_OF_WEEKS = r"week|woche|semana|semaine|^kw|wk"
BEGINS = {"start", "starting", "begin", "beginning", "commencing", "from"}
_SHORTEST_LABEL = 6  # characters; so plain counts are spared the patterns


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


def calendar_parts(table: Table) -> dict[str, str]:
    """The columns of years, months, weeks and days by number."""
    found: dict[str, str] = {}
    for name in table.frame.columns:
        for part, form in _PARTS.items():
            if re.fullmatch(form, plain_name(name)) and not period_labelled(table.frame[name]):
                sample = table.frame[name].drop_nulls().head(50)
                if 2 * part_numbers(sample).count() > len(sample):
                    found.setdefault(part, name)
    return found


def names_a_part(name: str) -> bool:
    return any(re.fullmatch(form, plain_name(name)) for form in _PARTS.values())


def part_numbers(cells: pl.Series) -> pl.Series:
    """With months by name as numbers; null for other text."""
    texts = as_text(cells).str.to_lowercase().str.replace(r"^([a-z]{3})[a-z]*\.?$", "$1")
    return texts.replace(MONTHS, [str(k + 1) for k in range(12)]).cast(pl.Float64, strict=False)


def period_labelled(cells: pl.Series) -> str | None:
    """Whether most cells are like 2020-W05, or like 2020-03."""
    sample = cells.drop_nulls().head(50)
    if all(len(str(cell)) < _SHORTEST_LABEL for cell in sample.to_list()):
        return None
    for period in ("week", "month"):
        if 2 * _labels(sample, period)["year"].count() > len(sample):
            return period
    return None


def _labels(cells: pl.Series, period: str) -> pl.DataFrame:
    name = cells.name.lower()
    if period == "week":
        return calendar.week_labels(cells, is_named=bool(re.search(_OF_WEEKS, name)))
    return calendar.month_labels(cells, is_named=bool(re.search("mon(th|at)", name)))


def clock_of(table: Table, columns: list[str], wishes: Wishes) -> Clock:
    main = table.frame[columns[0]]
    part = next((key for key, name in calendar_parts(table).items() if name == main.name), None)
    if len(columns) > 1 and part:
        numbers = [_whole_parts(table, name) for name in columns]
        if part != "day":
            return _of_periods(table, columns, part, numbers[1], numbers[0], wishes)
        spelt = pl.Series("date", [f"{y}-{m}-{d}" for d, m, y in zip(*numbers, strict=True)])
        [moments], _ = times(dataclasses.replace(table, frame=spelt.to_frame()), ["date"])
        return Clock(moments, True, columns)
    if period := period_labelled(main):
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
    if not is_dated and part in ("week", "month"):
        return Clock(_unwrapped(table, main.name, part, found[0]), False, columns)
    name = plain_name(main.name)
    dates = pl.Series((found[0] // DAY).astype(np.int32)).cast(pl.Date).dt if is_dated else None
    if (
        dates and re.search("mon(th|at)", name) and (dates.day() == 1).all()
    ):  # as Excel keeps months
        year, month = dates.year().to_numpy(), dates.month().to_numpy()
        return _of_periods(table, columns, "month", year, month, wishes)
    if is_dated and "week" in name and re.search(f"{'|'.join(sorted(BEGINS))}|weekof", name):
        table.notes.append(f"{main.name} is the first day of each week.")
        return Clock(found[0] + 6 * DAY, True, columns, np.full(len(main), calendar.WEEK))
    return Clock(found[0], is_dated, columns)


def _whole_parts(table: Table, column: str) -> Ints:
    numbers = part_numbers(table.frame[column])
    table.refuse_rows(
        ~(numbers.is_between(0, 9999) & (numbers % 1 == 0)).fill_null(False),
        lambda row: f'{column} is "{table.frame[row, column]}". Give a whole number.',
    )
    return numbers.to_numpy().astype(int)


def _unwrapped(table: Table, column: str, part: str, numbers: Floats) -> Floats:
    """Weeks or months without a year, in rows that run on through New Year."""
    falls = np.flatnonzero(np.diff(numbers) < 0)
    last = {"week": 52, "month": 12}[part]
    if (
        len(falls) != 1
        or not (last - 2 <= numbers[falls[0]] <= last + 1)
        or numbers[-1] >= numbers[0]
    ):
        return numbers
    last = max(last, int(numbers[falls[0]]))
    table.notes.append(f"{column} starts again after {last}, and is counted on from there.")
    return numbers + last * (np.arange(len(numbers)) > falls[0])


def _lengths(table: Table, end: Floats, begin: Floats) -> Floats:
    """Both dates belong to a period, unless one period begins on the day that another ends."""
    table.refuse_rows(end < begin, lambda row: "its period ends before it begins. Correct it.")
    is_open = (end > begin).all() and np.isin(begin, end).any()
    return end - begin + DAY * (not is_open)


def _of_periods(
    table: Table, columns: list[str], period: str, year: Ints, part: Ints, wishes: Wishes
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
