"""Which services run on a day, and which day to take."""

import datetime as dt
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError
from epispace.readers import values
from epispace.readers.opening import Bundle
from epispace.readers.table import Table
from epispace.readers.transit.feed import amounts, table_in

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EPOCH = dt.date(1970, 1, 1)  # a Thursday
_MIDWEEK = (1, 2, 3)
_ADDED = 1


def as_day(day: Any) -> dt.date:
    if isinstance(day, dt.date):
        return dt.date(day.year, day.month, day.day)
    try:
        return dt.date.fromisoformat(str(day).strip())
    except ValueError:
        raise EpispaceError(f'`day` is "{day}", but it must be a date, like 2024-03-13.') from None


def spell_day(day: dt.date) -> str:
    return f"{WEEKDAYS[day.weekday()].capitalize()} {day}"


class Calendar:
    """Days are numbered from 1970."""

    def __init__(self, feed: Bundle) -> None:
        self._name = feed.name
        weeks = table_in(feed, "calendar.txt", ("service_id", *WEEKDAYS, "start_date", "end_date"))
        dates = table_in(feed, "calendar_dates.txt", ("service_id", "date", "exception_type"))
        if weeks.frame.is_empty() and dates.frame.is_empty():
            raise EpispaceError(
                f"{feed.name}: it has no rows in calendar.txt or calendar_dates.txt, so nothing "
                "says when a trip runs. Add one of them."
            )
        weekly, dated = (values.filled(table, "service_id") for table in (weeks, dates))
        self.services = pl.concat([weekly, dated]).unique(maintain_order=True)
        self._weekly = values.positions(weekly, self.services)
        self._runs_on = np.column_stack([_codes(weeks, day, 0, 1) == 1 for day in WEEKDAYS])
        self._first, self._last = _days(weeks, "start_date"), _days(weeks, "end_date")
        weeks.refuse_rows(
            self._last < self._first, lambda row: "end_date is before start_date. Correct them."
        )
        self._dated = values.positions(dated, self.services)
        self._dates = _days(dates, "date")
        self._is_added = _codes(dates, "exception_type", 1, 2) == _ADDED

    def running(self, day: dt.date) -> Bools:
        """For each of the services."""
        number = (day - _EPOCH).days
        runs = np.zeros(len(self.services), bool)
        is_in_season = (self._first <= number) & (number <= self._last)
        runs[self._weekly[is_in_season & self._runs_on[:, day.weekday()]]] = True
        is_today = self._dates == number
        runs[self._dated[is_today]] = self._is_added[is_today]
        return runs

    def ordinary_day(self, trips: Floats | Ints) -> dt.date:
        """The first Tuesday to Thursday with the usual number of trips, or else any such day.

        ``trips`` are those of each service. The usual number is the median over days with any.
        """
        # A feed may be valid for ever, so look only at the year after each service begins.
        seasons = [np.arange(first, first + 366) for first in np.unique(self._first)]
        numbers = np.unique(np.concatenate([*seasons, self._dates]))
        days = [_EPOCH + dt.timedelta(int(number)) for number in numbers]
        served = {day: total for day in days if (total := trips[self.running(day)].sum())}
        if not served:
            raise EpispaceError(
                f"{self._name}: no trip runs on any day. Check that the service_id of trips.txt "
                "matches the calendar's."
            )
        for weekdays in (_MIDWEEK, range(5), range(7)):
            if totals := {day: n for day, n in served.items() if day.weekday() in weekdays}:
                break
        usual = sorted(totals.values())[len(totals) // 2]
        return next(day for day, total in totals.items() if total == usual)

    @property
    def span(self) -> str:
        numbers = np.concatenate([self._first, self._last, self._dates])
        first, last = (_EPOCH + dt.timedelta(int(n)) for n in (numbers.min(), numbers.max()))
        return f"{first} to {last}"


def _codes(table: Table, column: str, low: int, high: int) -> Floats:
    values.filled(table, column)
    return amounts(table, column, low, high).to_numpy()


def _days(table: Table, column: str) -> Ints:
    cells = values.filled(table, column)
    digits = cells.str.replace(r"^(\d{4})-(\d\d)-", "$1$2").str.extract(r"^([12]\d{7}|9999\d{4})$")
    days = digits.str.to_date("%Y%m%d", strict=False).clip(upper_bound=dt.date(9997, 12, 31))
    table.refuse_rows(
        days.is_null(), lambda row: f'{column} is "{cells[row]}". Write it like 20240313.'
    )
    return days.cast(pl.Int32).to_numpy()
