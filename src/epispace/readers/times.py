"""From cells to times: numbers, clock times, or dates in the common spellings."""

import dataclasses
import datetime as dt
import enum
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import listing
from epispace.readers.options import how_to_set
from epispace.readers.table import Table, words_of
from epispace.readers.values import UNKNOWN, filled, numbers

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Hours east of Greenwich, for the names that have one meaning.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9}
_CLOCK = (
    r"(?<hour>\d{1,4})[:h](?<minute>[0-5]\d)(?::(?<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?<half>[ap]\.?m\.?)?"
    r" ?(?<zone>[a-z]{1,4})?(?:(?<sign>[-+])(?<east>\d\d?):?(?<more>\d\d)?)?(?:\[[\w/]+\])?"
)
_MONTH = f"(?:{'|'.join(MONTHS)})[a-z]{{0,6}}"
_DATE = (
    rf"(?<one>\d{{1,4}}|{_MONTH})(?:[-/. ]|\. )(?<two>\d\d?|{_MONTH})"
    r"(?:[-/. ]|[.,] )(?<three>\d{1,4})"
)
_SPELLING = rf"^(?:{_DATE}\.?)?(?:(?:^|t|,? | at ){_CLOCK})?$"
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_ISO = ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%SZ")
DAY = 86_400
_JUDGED = 200  # cells from which a column's form is told
SERIAL_DAYS = (32_874, 54_789)  # 1990 to 2050, as a spreadsheet counts
_PIVOT = 1969  # the first year that two digits stand for, as in POSIX
_SERIAL_1970 = 25_569


class Form(enum.Enum):
    DATE = enum.auto()
    CLOCK = enum.auto()
    MOMENT = enum.auto()  # a date with a clock time


def times(
    table: Table, columns: Sequence[str], days: Sequence[str] = (), *, bare: bool = False
) -> tuple[list[Floats], bool]:
    """Columns of times, and whether they were dates or clock times and so are now in seconds.

    ``days`` has a column of dates or of day numbers for each, to which its clock times are added.
    ``bare`` says that numbers are known to be amounts of time, and so are no dates.
    """
    given = [filled(table, column) for column in columns]
    cells = [_spelt_as_dates(each, bare) for each in given]
    if not all(map(_is_calendar, cells)):
        if all(map(_is_serial, given)) and is_named_as_date(columns[0]) and not bare:
            table.notes.append(f"The numbers in {listing(columns)} are a spreadsheet's dates.")
            serials = [numbers(table, column) - _SERIAL_1970 for column in columns]
            return [(each * DAY).round() for each in serials], True
        cure = "Write all times as numbers, or all as dates like 2024-03-31 14:05:00."
        return [numbers(table, column, cure=cure) for column in columns], False
    if cells[0] is not given[0]:
        table.notes.append(f"The numbers in {listing(columns)} are dates, written yyyymmdd.")
    found = _seconds(table, cells)
    if days:
        distinct = list(dict.fromkeys(days))
        midnights, is_dated = times(table, distinct)
        scale = 1 if is_dated else DAY
        found = [
            clock + scale * midnights[distinct.index(day)]
            for clock, day in zip(found, days, strict=True)
        ]
    return found, True


def form_of(column: pl.Series) -> Form | None:
    """What the first cells hold, if that is dates or clock times."""
    cells = (
        column.head(_JUDGED).drop_nulls() if column.head(_JUDGED).count() else column.drop_nulls()
    )
    if cells.dtype == pl.String:
        cells = cells.filter(~cells.str.to_lowercase().is_in(UNKNOWN))
    cells = _spelt_as_dates(cells.head(_JUDGED), bare=False)
    if cells.is_empty() or cells.dtype == pl.Duration:
        return None
    if not _is_calendar(cells):
        return Form.DATE if is_named_as_date(cells.name) and _is_serial(cells) else None
    parts = _tidied(cells.cast(pl.String)).str.extract_groups(_SPELLING).struct.unnest()
    if parts["one"].is_null().all():
        return Form.CLOCK
    clock = parts.select(pl.concat_str("hour", "minute", "second", ignore_nulls=True)).to_series()
    return Form.MOMENT if clock.str.contains("[1-9]").any() else Form.DATE


def are_dates(texts: pl.Series) -> pl.Series:
    """Which of the texts are spelt as a date."""
    parts = _tidied(texts).str.extract_groups(_SPELLING).struct.unnest()
    return parts["one"].is_not_null() | texts.str.contains(f"{_COMPACT}$").fill_null(False)


def in_iso(table: Table, column: str) -> pl.Series:
    """A column of dates or clock times as text that sorts; null where a cell has no value."""
    cells = table.frame[column]
    known = table.has_value(column)
    if cells.dtype == pl.String:
        known &= ~cells.str.to_lowercase().is_in(UNKNOWN).fill_null(True)
    own = dataclasses.replace(table, frame=cells.to_frame())
    own.keep(known)
    found = pl.Series(column, [], pl.String).clear(len(cells))
    if own.frame.is_empty():
        return found
    seconds = pl.Series(times(own, [column])[0][0])
    spelt = (seconds * 1e6).round().cast(pl.Int64).cast(pl.Datetime("us"))
    return found.scatter(
        known.arg_true(), spelt.dt.strftime("%Y-%m-%d %H:%M:%S%.f").str.strip_suffix(" 00:00:00")
    )


def spell_date(seconds: float) -> str:
    return str(np.datetime64(round(seconds), "s")).replace("T", " ").removesuffix(" 00:00:00")


def is_named_as_date(name: str) -> bool:
    words = " ".join(words_of(name))
    is_event = re.search(r"^day$|admi[ts]|discharg|onset", words) and "time" not in words
    return bool(re.search(r"(?<!up)date|datum|fecha", words) or is_event)


def _spelt_as_dates(cells: pl.Series, bare: bool) -> pl.Series:
    """20240331140500 is a moment; and 20240331 a date, unless it is known to be an amount."""
    if not (cells.dtype == pl.String or cells.dtype.is_numeric()):
        return cells
    is_named = any(word in cells.name.lower() for word in ("date", "day"))
    clock = r"(?:T?([01]\d|2[0-4])([0-5]\d)([0-5]\d)?(Z?))"
    form = rf"{_COMPACT}{clock}{'?' * (is_named or not bare)}(?:\.0)?$"
    if not all(part.cast(pl.String).str.contains(form).all() for part in (cells.head(1), cells)):
        return cells
    spelt = cells.cast(pl.String).str.replace(form, "$1-$2-$3 $4:$5:$6$7")
    return spelt.str.replace(r" ::$|:$", "")


def _is_serial(cells: pl.Series) -> bool:
    if not (cells.dtype == pl.String or cells.dtype.is_numeric()):
        return False
    return all(
        part.cast(pl.String)
        .str.replace(",", ".")
        .cast(pl.Float64, strict=False)
        .is_between(*SERIAL_DAYS)
        .all(ignore_nulls=False)
        for part in (cells.head(1), cells)
    )


def _is_calendar(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype.is_temporal()
    if not cells.head(20).cast(pl.Float64, strict=False).null_count():
        return False
    sample = _tidied(cells.head(20))
    is_grouped_number = sample.str.contains(r"^\d{1,3}([. ]\d{3})+$")
    is_spelt = sample.str.contains(_SPELLING) & sample.str.contains(r"\d")
    return 2 * (is_spelt & ~is_grouped_number).sum() > len(sample)


def _tidied(cells: pl.Series) -> pl.Series:
    text = cells.str.to_lowercase().str.replace_all(r"\s+", " ").str.replace(_WEEKDAY, "")
    text = text.str.replace(r"(\d)(st|nd|rd|th)\b", "$1")
    text = text.str.replace(r"^(\d\d?)([a-z]{3})(\d{4}):?", "$1 $2 $3 ").str.strip_chars()  # SAS
    text = text.str.replace(r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]", "$1-$2-$3")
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
    pivot = _first_year(table, parts, columns[0].name)
    readings = {name: _read(parts, name, pivot) for name in ([order] if order else ["dmy", "mdy"])}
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


def _first_year(table: Table, parts: pl.DataFrame, column: str) -> int:
    """Of the hundred that two digits stand for: those in which the dates lie closest together."""
    short = parts.filter(pl.col("one").str.len_bytes() != 4, pl.col("three").str.len_bytes() == 2)
    if short.is_empty():
        return _PIVOT
    years = np.unique(short["three"].cast(pl.Int64, strict=False).fill_null(0))
    begins = int(years[np.diff(years, prepend=years[-1] - 100).argmax()])
    first = _PIVOT
    if is_birthday(column):  # nobody is born in the future
        first = dt.date.today().year - 99
    elif begins < _PIVOT % 100 and (years[-1] >= _PIVOT % 100 or years[0] < begins):
        first = 1900 + begins
    spelt = first + (years - first) % 100
    span = " to ".join(dict.fromkeys(map(str, (spelt.min(), spelt.max()))))
    table.notes.append(f"Years of two digits are taken as {span}.")
    return first


def is_birthday(column: str) -> bool:
    return bool(
        re.search(r"birth|born|\bdob\b|geburt|naissance|nacimiento", " ".join(words_of(column)))
    )


def _read(parts: pl.DataFrame, order: str, first_year: int) -> pl.Series:
    """Seconds; null for what is no time, or is not of the same form as the first."""
    one, two, three = (pl.col(name) for name in ("one", "two", "three"))
    year_first = one.str.contains(r"^\d{4}$")
    month_first = one.str.contains("^[a-z]") | (two.str.contains(r"^\d") & (order == "mdy"))
    year = pl.when(year_first).then(one).otherwise(three)
    year = (
        pl.when(year.str.len_bytes() == 2)
        .then(((year.cast(pl.Int64, strict=False) - first_year) % 100 + first_year).cast(pl.String))
        .otherwise(year)
    )
    month = pl.when(month_first & ~year_first).then(one).otherwise(two)
    month = month.str.head(3).replace(MONTHS, [str(k + 1) for k in range(12)])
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
    seconds = days * DAY + 3600 * (hour - east) + 60 * number("minute") + number("second")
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
