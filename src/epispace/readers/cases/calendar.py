"""Weeks and months by their numbers. Each stands for its last day."""

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.readers.table import as_text
from epispace.readers.times import DAY, MONTHS

WEEK = 7 * DAY
SYSTEMS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}
_YEAR = r"(?<year>(?:1[89]|2[01])\d\d)"
_WEEK_WORD = r"(?:w|wk|week|kw|ew|se|s)"
_NAMED_WEEKS = (
    rf"^{_YEAR}[-_/ ]?{_WEEK_WORD}[-_ ]?(?<part>\d\d?)$",
    rf"^{_WEEK_WORD}[-_ ]?(?<part>\d\d?)[-_/, ]+{_YEAR}$",
)
_NUMBERED = (rf"^{_YEAR}[-_/ ](?<part>\d\d?)$", rf"^(?<part>\d\d?)[-_/ ]{_YEAR}$")
_JOINED = rf"^{_YEAR}(?<part>\d\d)$"
_NAMED_MONTHS = (
    rf"^(?<part>{'|'.join(MONTHS)})[a-z]*\.?[-/, ]+{_YEAR}$",
    rf"^{_YEAR}[-/ ](?<part>{'|'.join(MONTHS)})[a-z]*$",
    rf"^{_YEAR}-?m(?<part>\d\d?)$",
)


def week_labels(cells: pl.Series, *, is_named: bool) -> pl.DataFrame:
    """Each cell's ``year`` and ``part``, or null. 202005 is a week only if the header says so."""
    return _labels(cells, (*_NAMED_WEEKS, *_NUMBERED, _JOINED) if is_named else _NAMED_WEEKS)


def month_labels(cells: pl.Series, *, is_named: bool) -> pl.DataFrame:
    if is_named:  # Mar-20, as a spreadsheet shows a month
        cells = as_text(cells).str.replace(r"^([A-Za-z]{3})-([0-6]\d)$", "$1-20$2")
        cells = cells.str.replace(r"^([A-Za-z]{3})-([7-9]\d)$", "$1-19$2")
    return _labels(cells, (*_NAMED_MONTHS, *_NUMBERED, *[_JOINED] * is_named))


def _labels(cells: pl.Series, forms: tuple[str, ...]) -> pl.DataFrame:
    texts = as_text(cells).str.to_lowercase()
    found = [texts.str.extract_groups(form).struct.unnest() for form in forms]
    return pl.select(
        pl.coalesce(each[name] for each in found)
        .replace(MONTHS, [str(k + 1) for k in range(12)])
        .cast(pl.Int64, strict=False)
        .alias(name)
        for name in ("year", "part")
    )


def week_ends(year: Ints, week: Ints, system: str) -> tuple[Floats, Bools]:
    """The last day of each week, in seconds; and whether its year has such a week.

    In both systems week 1 is the one that holds 4 January.
    """

    def first_day(of_year: Ints) -> Ints:
        fourth = (of_year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(int) + 3
        return fourth - (fourth + (3 if system == "iso" else 4)) % 7  # day 0 was a Thursday

    begins = first_day(year) + 7 * (week - 1)
    return (begins + 6.0) * DAY, (week >= 1) & (begins < first_day(year + 1))


def month_ends(year: Ints, month: Ints) -> Floats:
    following = (12 * (year - 1970) + month).astype("datetime64[M]")
    return (following.astype("datetime64[D]").astype(int) - 1.0) * DAY


def month_lengths(ends: Floats) -> Floats:
    days = (ends // DAY).astype(int).astype("datetime64[D]")
    return ((days - days.astype("datetime64[M]")).astype(int) + 1.0) * DAY


def months_between(first: float, last: float) -> Floats:
    low, high = (
        np.datetime64(int(end // DAY), "D").astype("datetime64[M]") for end in (first, last)
    )
    months = np.arange(low.astype(int), high.astype(int) + 1)
    return month_ends(np.full(len(months), 1970), months + 1)
