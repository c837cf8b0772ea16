"""One column of a table over times or dates."""

from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.errors import listing, suggestion
from epispace.readers.columns import UnknownColumns, read_columns, spelt_as
from epispace.readers.series.spacing import FILL, WIDER, refuse_gaps, refuse_repeats, spacing_of
from epispace.readers.table import Remarks, Table, as_text, plain_name, words_of
from epispace.readers.times import DAY, Form, form_of, times
from epispace.readers.values import is_numeric, numbers

_TIMES = (
    "date",
    "datetime",
    "timestamp",
    "time",
    "t",
    "day",
    "days",
    "week",
    "month",
    "year",
    "hour",
    "datum",
    "fecha",
)


class TimeSeries(NamedTuple):
    times: Floats  # in order; seconds since 1970 if they are dates
    values: Floats
    is_dated: bool
    spacing: float  # 0 unless the rows are evenly spaced
    ends: tuple[str, str]  # the table and the line of the first and the last time
    time_column: str
    remarks: Remarks


def read_series(
    source: Any, *, what: str, name: str, column: str | None, time: str | None, fills_gaps: bool
) -> TimeSeries:
    """``name`` is the column's, unless ``column`` says otherwise or the table has no other."""
    roles = {"time": [time] if time else _TIMES, "value": [column or name]}
    table, _ = read_columns(source, roles, None, what=what)
    when = _time_column(table, time, column or name)
    held = _value_column(table, when, column, name)
    table.notes.append(f"Took {held} over {when}.")
    is_given = table.has_value(held)
    if not fills_gaps or not is_given.any():
        table.refuse_rows(~is_given, lambda _: f"{held} has no value. Fill it in, {FILL}.")
    table.keep(is_given)
    values = numbers(table, held)
    _spell_periods(table, when)
    (moments,), is_dated = times(table, [when])
    order = np.argsort(moments, kind="stable")
    refuse_repeats(table, (when, held), moments, order)
    spacing = spacing_of(np.diff(moments[order]), DAY if is_dated else 1)
    if spacing and not fills_gaps:
        refuse_gaps(table, when, np.diff(moments[order]) > WIDER * spacing, order)
    if is_dated and spacing > DAY and {"end", "ending", "ended"} & {*words_of(when)}:
        table.notes.append(f"Each {when} is the last day of the period that its value is for.")
        begins = np.append(moments[order[0]] - spacing, moments[order[:-1]]) + DAY
        moments = begins[np.argsort(order)]
    first, last = (f"{table.name}, {table.place_of(int(row))}" for row in order[[0, -1]])
    return TimeSeries(
        moments[order], values[order], is_dated, spacing, (first, last), when, table.remarks
    )


def _spell_periods(table: Table, when: str) -> None:
    """Years, and months such as 2021-01, as their first days."""
    cells = as_text(table.frame[when])
    is_year = plain_name(when) == "year" and cells.str.contains(r"^(1[89]|2[01])\d\d$").all()
    if is_year or cells.str.contains(r"^\d{4}-\d\d$").all():
        table.frame = table.frame.with_columns(cells + ("-01-01" if is_year else "-01"))
        table.notes.append(f"Each {when} begins on its first day.")


def _named(table: Table, key: str, name: str) -> str:
    present = table.frame.columns
    if (found := spelt_as(name, present)) not in present:
        raise UnknownColumns(
            f'`{key}` is "{name}", but the columns of {table.name} are {listing(present)}.'
            + suggestion(name, present)
        )
    return found


def _time_column(table: Table, given: str | None, held: str) -> str:
    if given is not None:
        return _named(table, "time", given)
    present = [name for name in table.frame.columns if plain_name(name) != plain_name(held)]
    dated = [name for name in present if form_of(table.frame[name]) in (Form.DATE, Form.MOMENT)]
    usual = [name for name in dated or present if plain_name(name) in _TIMES]
    found = usual or dated or present[: not table.has_header]
    if len(found) != 1:
        raise UnknownColumns(
            f"{table.name}: it does not show which of {listing(found or table.frame.columns)} "
            "holds the times. Name that column, as `time`; or join them into one of dates."
        )
    return found[0]


def _value_column(table: Table, when: str, given: str | None, name: str) -> str:
    if given is not None:
        return _named(table, "column", given)
    others = [each for each in table.frame.columns if each != when]
    if (named := spelt_as(name, others)) in others:
        return named
    numeric = others if len(others) == 1 else [each for each in others if is_numeric(table, each)]
    if len(numeric) != 1:
        raise UnknownColumns(
            f"{table.name}: it does not show which of {listing(numeric or table.frame.columns)} "
            "holds the values. Name that column, as `column`."
        )
    return numeric[0]
