"""Data that formulas name: a column of a table over times or dates."""

import datetime as dt
import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from epispace.errors import EpispaceError, listing, located, marked, one_of, suggestion
from epispace.model.dates import Calendar
from epispace.model.formulas.series import Series
from epispace.model.units import SECONDS, in_units, unit_called
from epispace.readers.files import is_file, path_of, with_path
from epispace.readers.options import OPTIONS, for_table, how_to_set
from epispace.readers.series.spacing import WIDER
from epispace.readers.series.time_series import read_series
from epispace.readers.table import Remarks

KEYS = ("source", "column", "time", "between", "repeat_every", "beyond", "gaps")
_CHOICES = {"between": ("step", "linear"), "beyond": ("refuse", "hold"), "gaps": ("refuse", "fill")}
_EXAMPLE = '{source = "mobility.csv", column = "transit"}'
_EPOCH = dt.datetime(1970, 1, 1)


class Input:
    """It is read once, and then passes from each model to those made from it."""

    def __init__(self, name: str, given: Any) -> None:
        self.name = name
        self.given = _checked(given)
        self._read = read_series(
            self.given["source"],
            what="the table",
            name=name,
            column=self.given.get("column"),
            time=self.given.get("time"),
            fills_gaps=self.given.get("gaps") == "fill",
        )
        self._series: dict[Calendar, Series] = {}

    @property
    def first_date(self) -> dt.datetime | None:
        read = self._read
        return _EPOCH + dt.timedelta(seconds=read.times[0]) if read.is_dated else None

    @property
    def digest(self) -> str:
        return hashlib.sha256(self._read.times.tobytes() + self._read.values.tobytes()).hexdigest()

    def described(self) -> dict[str, Any]:
        """In plain values. Data held in memory is only named."""
        source = self.given["source"]
        if is_file(source):
            return {**self.given, "source": with_path(source, str(path_of(source)))}
        return {**self.given, "source": f"<{type(source).__name__}>"}

    def series(self, calendar: Calendar) -> Series:
        if calendar not in self._series:
            with located(f"the input {self.name}"):
                self._series[calendar] = self._in_time(calendar)
        return self._series[calendar]

    def check_span(self, calendar: Calendar, begin: float, until: float) -> None:
        series = self.series(calendar)
        if series.repeats or self.given.get("beyond") == "hold":
            return
        first, last = self._read.ends
        end = self._end(calendar)
        cure = 'or set `beyond = "hold"` to keep its {} value'
        if begin < series.times[0] - 1e-9:
            raise EpispaceError(
                f"the input {self.name}: {first}: it begins at {calendar.spell(series.times[0])}, "
                f"but the runs begin at {calendar.spell(begin)}. Add rows, start later, "
                f"{cure.format('first')}."
            )
        if until > end + 1e-9:
            raise EpispaceError(
                f"the input {self.name}: {last}: it ends at {calendar.spell(end)}, but the runs go "
                f"on to {calendar.spell(until)}. Add rows, lower `run.until`, give it "
                f"`repeat_every`, {cure.format('last')}."
            )

    def remarks(self, calendar: Calendar) -> Remarks:
        series = self.series(calendar)
        how = "is linear between its rows" if series.is_linear else "holds each row until the next"
        span = f"from {calendar.spell(series.times[0])} to {calendar.spell(self._end(calendar))}"
        if series.repeats:
            span = f"and repeats every {np.ptp(series.times):g} {calendar.unit}s"
            if self._is_numbered:
                span += f"; {self._read.time_column} 1 begins at {calendar.spell(series.times[0])}"
        elif self.given.get("beyond") == "hold":
            span += ", and keeps its nearest value outside that"
        return self._read.remarks.joined(Remarks((f"The input {self.name} {how}, {span}.",)))

    def _end(self, calendar: Calendar) -> float:
        """The last step of an even series is as long as the others."""
        series = self.series(calendar)
        last_step = 0.0 if series.is_linear else self._read.spacing * self._scale(calendar)
        return float(series.times[-1] + last_step)

    def _scale(self, calendar: Calendar) -> float:
        """The model's time in one unit of the table's. A header such as "week" names that unit."""
        if self._read.is_dated:
            return 1 / SECONDS[calendar.unit]
        unit = unit_called(self._read.time_column.lower()) or calendar.unit
        return SECONDS[unit] / SECONDS[calendar.unit]

    @property
    def _is_numbered(self) -> bool:
        """Whether it repeats over days, weeks or months that count from 1."""
        read = self._read
        is_period = unit_called(read.time_column.lower()) in ("day", "week", "month")
        return "repeat_every" in self.given and is_period and read.times[0] == 1

    def _first_numbered(self, calendar: Calendar, period: float) -> float:
        if calendar.start is None:
            return 0.0
        if abs(period * SECONDS[calendar.unit] / SECONDS["year"] - 1) > 0.01:
            raise EpispaceError(
                f"{self._read.ends[0]}: it does not show which date {self._read.time_column} 1 is. "
                "Give the dates of one period, or count from 0 at `run.start`."
            )
        return calendar.time_of("its first time", dt.datetime(calendar.start.year, 1, 1))

    def _in_time(self, calendar: Calendar) -> Series:
        read = self._read
        times, values = read.times * self._scale(calendar), read.values
        if first_date := self.first_date:
            first = calendar.time_of("its first time", first_date)
            times = first + (read.times - read.times[0]) / SECONDS[calendar.unit]
        if repeats := "repeat_every" in self.given:
            period = in_units("repeat_every", self.given["repeat_every"], calendar.unit)
            if self._is_numbered:
                times = times - times[0] + self._first_numbered(calendar, period)
            is_inside = times < times[0] + period * (1 - 1e-12)
            closes = np.isclose(np.ptp(times), period, 1e-12, 0) and values[-1] == values[0]
            if not (is_inside.all() or closes):
                raise EpispaceError(
                    f"{read.ends[1]}: this row is {np.ptp(times):g} {calendar.unit}s after the "
                    f"first, but `repeat_every` is {period:g}. Keep the rows of one period, or "
                    "lengthen it."
                )
            missing = period - np.ptp(times) > WIDER * read.spacing * self._scale(calendar) > 0
            if missing and len(times) > 4 and self.given.get("gaps") != "fill":
                raise EpispaceError(
                    f"{read.ends[1]}: the rows end after {np.ptp(times):g} {calendar.unit}s, but "
                    f'`repeat_every` is {period:g}. Add the missing rows, or set `gaps = "fill"`.'
                )
            values = np.append(values[is_inside], values[0])
            times = np.append(times[is_inside], times[0] + period)
        return Series(self.name, times, values, self.given.get("between") == "linear", repeats)


def read_inputs(given: Any) -> dict[str, Input]:
    if not isinstance(given, Mapping | None):
        raise EpispaceError(f"`inputs` must map names to tables, like mobility = {_EXAMPLE}.")
    found = {}
    for name, each in (given or {}).items():
        with located(f"the input {name}"):
            try:
                found[name] = each if isinstance(each, Input) else Input(name, each)
            except EpispaceError as error:
                raise EpispaceError(for_table(f"inputs.{name}.source", str(error))) from None
    return found


def with_source(given: Any) -> Any:
    """A path or a frame alone is short for ``{"source": ...}``."""
    is_section = isinstance(given, Mapping) and (
        "source" in given
        or all(isinstance(each, str | os.PathLike | int | float) for each in given.values())
    )
    return given if is_section and "path" not in given else {"source": given}


def _checked(given: Any) -> dict[str, Any]:
    given = dict(with_source(given))
    for key, value in given.items():
        if key in OPTIONS and key not in KEYS:
            raise EpispaceError(
                f"`{key}` is an option of a file. To set it, {how_to_set(key, repr(value))}."
            )
        if key not in KEYS:
            raise EpispaceError(
                f'it has the unknown key "{key}"; it takes {listing(map(marked, KEYS))}.'
                + suggestion(key, KEYS)
            )
        if key in _CHOICES:
            one_of(key, value, _CHOICES[key])
        elif key in ("column", "time") and not isinstance(value, str):
            raise EpispaceError(f"`{key}` is {value!r}, but it must name a column.")
    if "source" not in given:
        raise EpispaceError(f"it lacks `source`. Write it like {_EXAMPLE}.")
    if "repeat_every" in given and "beyond" in given:
        raise EpispaceError("it repeats, so nothing lies `beyond` it. Leave out one of them.")
    return given
