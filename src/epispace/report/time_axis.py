"""An axis of the model's time, which shows dates if time 0 has one."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from epispace._arrays import Floats
from epispace.analysis.summaries.curves import active_until
from epispace.model.units import SECONDS
from epispace.storage.results import calendar_of

_LAST_DAY = float(dates.date2num(dt.date(9998, 1, 1)))


def time_label(result: xr.Dataset) -> str:
    return f"Time ({result.attrs['time_unit']}s)"


def show_time(axis: Axis, result: xr.Dataset) -> None:
    calendar = calendar_of(result)
    if calendar.start is None:
        axis.set_label_text(time_label(result))
        return
    locator = _DateLocator(float(dates.date2num(calendar.start)), SECONDS[calendar.unit] / 86_400)
    axis.set_major_locator(locator)
    axis.set_major_formatter(_DateFormatter(locator))
    axis.set_label_text("Date")


def fit_time(axes: Axes, time: Floats, values: Floats) -> str:
    """End the axis soon after the curves (time last) settle, and say so if that cuts it short."""
    axes.set_xlim(time[0], end := active_until(time, values))
    is_cut = end < time[-1]
    return f" Little changes from the end of the axis to time {time[-1]:g}." if is_cut else ""


def frame_title(result: xr.Dataset, time: float) -> str:
    calendar = calendar_of(result)
    return calendar.spell_day(time) if calendar.start else f"t = {time:.4g}"


class _DateLocator(ticker.Locator):
    """The data stay in the model's time, and the ticks fall on round dates."""

    def __init__(self, first_day: float, days: float) -> None:
        self.first_day = first_day
        self.days = days
        self.by_date = dates.AutoDateLocator(minticks=3, maxticks=7)

    def __call__(self) -> Any:
        assert self.axis is not None
        ends = self.first_day + self.days * np.array(self.axis.get_view_interval())
        ticks = self.by_date.tick_values(*dates.num2date(ends.clip(max=_LAST_DAY)))
        return (np.asarray(ticks) - self.first_day) / self.days


class _DateFormatter(ticker.Formatter):
    def __init__(self, locator: _DateLocator) -> None:
        self._locator = locator
        self._by_date = dates.ConciseDateFormatter(locator.by_date)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        days = self._locator.first_day + self._locator.days * np.array(values)
        return self._by_date.format_ticks(days.round(8).clip(max=_LAST_DAY))

    def get_offset(self) -> str:
        return self._by_date.get_offset()
