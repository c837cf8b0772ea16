"""From cells to times: numbers, clock times, or dates in the common spellings."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.readers.files import how_to_set
from epispace.readers.table import Table
from epispace.readers.values import filled, numbers

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Hours east of Greenwich, for the names that have one meaning.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9}
_CLOCK = (
    r"(?<hour>\d{1,4})[:h](?<minute>[0-5]\d)(?::(?<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?<half>[ap]\.?m\.?)?"
    r" ?(?<zone>[a-z]{1,4})?(?:(?<sign>[-+])(?<east>\d\d?):?(?<more>\d\d)?)?(?:\[[\w/]+\])?"
)
_DATE = (
    r"(?<one>\d{1,4}|[a-z]{3,9})(?:[-/. ]|\. )(?<two>\d\d?|[a-z]{3,9})"
    r"(?:[-/. ]|[.,] )(?<three>\d{1,4})"
)
_SPELLING = rf"^(?:{_DATE}\.?)?(?:(?:^|t|,? | at ){_CLOCK})?$"
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_ISO = ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%SZ")
_DAY = 86_400


def times(
    table: Table, columns: Sequence[str], day: str | None = None
) -> tuple[list[Floats], bool]:
    """Columns of times, and whether they were dates or clock times and so are now in seconds.

    ``day`` is a column of dates or of day numbers, to which clock times are added.
    """
    cells = [_as_text_if_compact(filled(table, column)) for column in columns]
    if not all(map(_is_calendar, cells)):
        cure = "Write all times as numbers, or all as dates like 2024-03-31 14:05:00."
        return [numbers(table, column, cure=cure) for column in columns], False
    found = _seconds(table, cells)
    if day is not None:
        [days], are_dates = times(table, [day])
        found = [each + (days if are_dates else days * _DAY) for each in found]
    return found, True


def are_clock_times(table: Table, column: str) -> bool:
    cells = table.frame[column].drop_nulls().head(1)
    if cells.dtype != pl.String:
        return cells.dtype == pl.Time
    return cells.str.to_lowercase().str.contains(f"^{_CLOCK}$").any()


def _as_text_if_compact(cells: pl.Series) -> pl.Series:
    """20240331 is a date if the header says so, and 20240331140500 in any case."""
    if not (cells.dtype == pl.String or cells.dtype.is_integer()):
        return cells
    is_named = any(word in cells.name.lower() for word in ("date", "day"))
    clock = r"(?:T?([01]\d|2[0-3])([0-5]\d)([0-5]\d)?(Z?))"
    form = f"{_COMPACT}{clock}?$" if is_named else f"{_COMPACT}{clock}$"
    if not all(part.cast(pl.String).str.contains(form).all() for part in (cells.head(1), cells)):
        return cells
    spelt = cells.cast(pl.String).str.replace(form, "$1-$2-$3 $4:$5:$6$7")
    return spelt.str.replace(r" ::$|:$", "")


def _is_calendar(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype.is_temporal()
    sample = _tidied(cells.head(20))
    return 2 * (
        sample.str.contains(_SPELLING) & ~sample.str.contains(r"^\d{1,3}([. ]\d{3})+$")
    ).sum() > len(sample)


def _tidied(cells: pl.Series) -> pl.Series:
    text = cells.str.to_lowercase().str.replace_all(r"\s+", " ").str.replace(_WEEKDAY, "")
    text = text.str.replace(r"(\d)(st|nd|rd|th)\b", "$1")
    return text.str.replace(
        r"^([a-z]{3} \d+) (\d+:\S+(?: [a-z]+)?) (\d{4})$", "$1 $3 $2"
    )  # as C writes


def _seconds(table: Table, columns: list[pl.Series]) -> list[Floats]:
    if all(cells.dtype != pl.String for cells in columns):
        return [_typed_seconds(cells) for cells in columns]
    texts = [c.cast(pl.String) if c.dtype != pl.Duration else c.dt.to_string() for c in columns]
    for form in _ISO:
        if not texts[0].head(1).str.to_datetime(form, strict=False).null_count():
            quick = [text.str.to_datetime(form, strict=False) for text in texts]
            if all(not each.null_count() and (each.dt.year() > 999).all() for each in quick):
                return [_typed_seconds(each) for each in quick]
    spellings = pl.concat([text.unique(maintain_order=True) for text in texts]).unique(
        maintain_order=True
    )
    parts = _tidied(spellings).str.extract_groups(_SPELLING).struct.unnest()
    order = table.reading.date_order
    readings = {name: _read(parts, name) for name in ([order] if order else ["dmy", "mdy"])}
    best = min(readings, key=lambda name: readings[name].null_count())
    has_order = parts["one"].str.contains(r"^\d\d?$") & parts["two"].str.contains(r"^\d")
    found = []
    for text in texts:
        seconds, *others = (
            text.replace_strict(spellings, readings[name])
            for name in sorted(readings, key=lambda name: name != best)
        )
        _refuse_invalid(table, text, seconds)
        if others and not any(each.null_count() for each in readings.values()):
            _refuse_open_order(table, text, seconds != others[0])
        found.append(seconds.to_numpy())
    if has_order.any():
        table.notes.append(f"Dates have the {'day' if best == 'dmy' else 'month'} first.")
    return found


def _typed_seconds(cells: pl.Series) -> Floats:
    if cells.dtype == pl.Duration:
        return cells.dt.total_microseconds().to_numpy() / 1e6
    if cells.dtype == pl.Time:
        return cells.cast(pl.Int64).to_numpy() / 1e9
    return cells.dt.epoch("us").to_numpy() / 1e6


def _read(parts: pl.DataFrame, order: str) -> pl.Series:
    """Seconds; null for what is no time, or is not of the same form as the first."""
    one, two, three = (pl.col(name) for name in ("one", "two", "three"))
    year_first = one.str.contains(r"^\d{4}$")
    month_first = one.str.contains("^[a-z]") | (two.str.contains(r"^\d") & (order == "mdy"))
    year = pl.when(year_first).then(one).otherwise(three)
    year = (
        pl.when(year.str.len_bytes() == 2)
        .then(pl.when(year < "69").then("20" + year).otherwise("19" + year))
        .otherwise(year)
    )
    month = pl.when(month_first & ~year_first).then(one).otherwise(two)
    month = month.str.head(3).replace(_MONTHS, [str(k + 1) for k in range(12)])
    day = pl.when(year_first).then(three).when(month_first).then(two).otherwise(one)
    date = pl.concat_str(year, month, day, separator="-").str.to_date("%Y-%m-%d", strict=False)

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0)

    hour = number("hour")
    half = pl.col("half").str.head(1)
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    east = (number("east") + number("more") / 60) * pl.col("sign").replace_strict(
        {"-": -1}, default=1
    )
    east += pl.col("zone").fill_null("z").replace_strict(_ZONES, default=None)
    has_zone = pl.col("zone").is_not_null() | pl.col("sign").is_not_null()
    has_clock = pl.col("hour").is_not_null()
    has_date = one.is_not_null()
    is_alike = (
        (has_date == has_date.first()) & (has_zone == has_zone.first()) & (has_date | has_clock)
    )
    is_alike &= ~has_date | ((hour <= 24) & (year.str.len_bytes() == 4))
    days = pl.when(has_date).then(date.cast(pl.Float64)).otherwise(0)
    seconds = days * _DAY + 3600 * (hour - east) + 60 * number("minute") + number("second")
    return parts.select(pl.when(is_alike).then(seconds)).to_series()


def _refuse_invalid(table: Table, text: pl.Series, seconds: pl.Series) -> None:
    table.refuse_rows(
        seconds.is_null(),
        lambda row: (
            f'{text.name} is "{text[row]}", which is not a valid time of the same form as the '
            "others. Write dates like 2024-03-31 14:05:00, with a zone such as +01:00 on all or "
            "on none."
        ),
    )


def _refuse_open_order(table: Table, text: pl.Series, differs: pl.Series) -> None:
    table.refuse_rows(
        differs & (differs.cum_sum() == 1),
        lambda row: (
            f'{text.name} is "{text[row]}", and no date shows whether the day or the month comes '
            f"first. To settle it, {how_to_set('date_order', repr('dmy'))} (or 'mdy')."
        ),
    )


def looks_like_unix_time(values: Floats) -> str | None:
    """The unit, finer than seconds, in which all of these would be times from 1990 to 2100."""
    for unit, scale in (("millisecond", 1e3), ("microsecond", 1e6), ("nanosecond", 1e9)):
        if 6.3e8 * scale < np.min(values) and np.max(values) < 4.1e9 * scale:
            return unit
    return None


def looks_like_serial_days(values: Floats) -> bool:
    """Whether these would be days from 1990 to 2050 in a spreadsheet, with times of day."""
    return bool(
        values.min() > 32_874 and values.max() < 54_789 and (values.round(3) != values).any()
    )
