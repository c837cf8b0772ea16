"""The times of a travel survey, as seconds from midnight."""

import dataclasses

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats
from epispace.errors import EpispaceError, listing
from epispace.readers.options import how_to_set
from epispace.readers.table import Table, as_text, plain_name
from epispace.readers.times import DAY, Form, form_of, times
from epispace.readers.values import UNKNOWN, numbers

STARTS = (
    *("start", "departure", "tst", "start time", "departure time", "depart", "depart time"),
    *("dep time", "dep", "strttime", "trip start", "trip start time", "leave", "leave time"),
)
ENDS = (
    *("end", "arrival", "tet", "end time", "arrival time", "arrive", "arrive time", "arr time"),
    *("arr", "trip end", "trip end time"),
)
_UNITS = {
    **dict.fromkeys(("", "clock"), ""),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "seconds"),
    **dict.fromkeys(("min", "mins", "minutes", "mpm"), "minutes"),
    **dict.fromkeys(("h", "hr", "hour", "hours"), "hours"),
    "hhmm": "HHMM",
}
_UNIT_OF = {
    plain_name(name + ending): unit for name in (*STARTS, *ENDS) for ending, unit in _UNITS.items()
}
_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": DAY}
# Of minutes, 40% end in 60 to 99. That none of this many do so has a chance of 1 in 27,000.
_ENOUGH = 20


def with_units(names: tuple[str, ...]) -> list[str]:
    return [name + ending for ending in _UNITS for name in names]


def read_times(table: Table, columns: list[str]) -> tuple[list[Floats], bool]:
    """NaN where a cell is blank; and whether they have dates, and so count from 1970."""
    parts = [_filled_part(table, column) for column in columns]
    given = [
        (part, column) for (part, _), column in zip(parts, columns, strict=True) if len(part.frame)
    ]
    forms = {_form(part.frame[column]) for part, column in given}
    if Form.DATE in forms and Form.MOMENT not in forms:
        raise EpispaceError(
            f"{table.name}: {listing(columns)} must hold times of day, and not dates alone. Write "
            "them like 07:30."
        )
    if len(forms - {Form.DATE}) > 1:
        raise EpispaceError(
            f"{table.name}: {listing(columns)} differ in form. Write both like 07:30."
        )
    is_dated = Form.MOMENT in forms
    if forms == {None}:
        seconds = _from_numbers(table, given)
    else:
        seconds = [times(part, [column], bare=True)[0][0] for part, column in given]
    found = [np.full(table.frame.height, np.nan) for _ in columns]
    for (part, column), values in zip(given, seconds, strict=True):
        if not is_dated:
            _refuse_out_of_range(part, column, values)
        k = columns.index(column)
        found[k][parts[k][1]] = values.round()
    return found, is_dated


def _form(cells: pl.Series) -> Form | None:
    return Form.CLOCK if cells.dtype == pl.Duration else form_of(cells)


def _filled_part(table: Table, column: str) -> tuple[Table, Bools]:
    """The cells that hold a time, on the traveller's own clock."""
    cells = table.frame[column]
    known = table.has_value(column)
    if cells.dtype == pl.String:
        known &= ~cells.str.to_lowercase().is_in(UNKNOWN).fill_null(True)
        cells = cells.str.replace(r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$", "$1")
    elif cells.dtype == pl.Datetime:
        cells = cells.dt.replace_time_zone(None)
    part = dataclasses.replace(table, frame=cells.to_frame())
    part.keep(known)
    return part, known.to_numpy()


def _from_numbers(table: Table, given: list[tuple[Table, str]]) -> list[Floats]:
    columns = [column for _, column in given]
    cure = "Write all times as numbers, or all like 07:30."
    values = [numbers(part, column, cure=cure) for part, column in given]
    stated = [_UNIT_OF[plain_name(column)] for column in columns]
    usual = next(filter(None, stated), None) or _unit(table, given, np.concatenate(values))
    units = [unit or usual for unit in stated]
    table.notes.append(
        f"Took the numbers in {listing(columns)} as {listing(dict.fromkeys(units))}"
        f"{' from midnight' * (units != ['HHMM'] * len(units))}."
    )
    return [
        _from_hhmm(*source, each) if unit == "HHMM" else each * _SECONDS[unit]
        for source, each, unit in zip(given, values, units, strict=True)
    ]


def _unit(table: Table, given: list[tuple[Table, str]], values: Floats) -> str:
    distinct = np.unique(values[values >= 0])
    middle = np.median(values[values >= 0]) if len(distinct) else 0
    fraction = distinct % 1
    if middle > 4800:
        return "seconds"
    if middle <= 1 and fraction.any():
        return "days"  # as a spreadsheet keeps them
    first = given[0][1]
    if middle <= 48:
        if not fraction.any() or fraction.max() > 0.595:
            return "hours"
        doubt = "decimal hours, or hours and minutes"
        cure = f"Call the column {first}_hours, or write times like 07:30."
    else:
        is_no_clock = (distinct % 100 >= 60) | (fraction > 0)
        is_padded = any(as_text(p.frame[c]).str.contains(r"^0\d{3}$").any() for p, c in given)
        if is_no_clock.mean() >= 0.1:
            return "minutes"
        if is_padded or (len(distinct) >= _ENOUGH and not is_no_clock.any()):
            return "HHMM"
        doubt = "minutes from midnight, or hours and minutes as in 730 for 07:30"
        cure = f"To settle it, call the column {first}_minutes or {first}_hhmm."
    raise EpispaceError(f"{table.name}: the numbers in {first} could be {doubt}. {cure}")


def _from_hhmm(part: Table, column: str, values: Floats) -> Floats:
    part.refuse_rows(
        (values >= 0) & (values < 4800) & ((values % 100 >= 60) | (values % 1 > 0)),
        lambda row: f"{column} is {values[row]:g}, which is no time of the form HHMM. Correct it.",
    )
    return np.where(values < 0, values, values // 100 * 3600 + values % 100 * 60)


def _refuse_out_of_range(part: Table, column: str, seconds: Floats) -> None:
    cells = part.frame[column]
    part.refuse_rows(
        (seconds < 0) | (seconds >= 2 * DAY),
        lambda row: (
            f'{column} is "{cells[row]}", which is not in the diary\'s day or the next. Correct '
            f"it. If it means no answer, {how_to_set('missing', repr(str(cells[row])))}."
        ),
    )
