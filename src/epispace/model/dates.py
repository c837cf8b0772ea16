"""Calendar dates, and the model's time, which counts from one of them."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np

from epispace.errors import EpispaceError, marked
from epispace.model.units import SECONDS, in_units

_LIKE_A_DATE = r"\s*\d{4}-\d\d?-\d\d?(?:[T ].*)?"


def as_moment(value: Any) -> dt.datetime | None:
    """A date, or text such as "2020-03-01"; None if it is neither. A time zone gives way to UTC."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, str) and re.fullmatch(_LIKE_A_DATE, value):
        try:
            value = dt.datetime.fromisoformat(value.strip())
        except ValueError:
            raise EpispaceError(f'"{value}" is not a date. Write one like 2020-03-01.') from None
    if not isinstance(value, dt.date):
        return None
    moment = dt.datetime.fromisoformat(value.isoformat())
    return moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta())


def spell_moment(moment: dt.datetime) -> str:
    return moment.isoformat(" ").removesuffix(" 00:00:00")


class Calendar(NamedTuple):
    unit: str
    start: dt.datetime | None = None  # the date of time 0

    def time_of(self, what: str, moment: dt.datetime) -> float:
        if self.start is None:
            raise EpispaceError(
                f"{marked(what)} is the date {spell_moment(moment)}, but time 0 has no date. Give "
                "it one, as `run.start`."
            )
        return (moment - self.start).total_seconds() / SECONDS[self.unit]

    def time(self, what: str, given: Any, *, may_be_zero: bool = False) -> float:
        """A time in the run, given as a date or as a length of time since its start."""
        if (moment := as_moment(given)) is None:
            try:
                return in_units(what, given, self.unit, may_be_zero=may_be_zero)
            except EpispaceError as error:
                if not (isinstance(given, str) and re.search(r"\d[-/.]\d+[-/.]\d", given)):
                    raise
                raise EpispaceError(f"{str(error)[:-1]}; or a date like 2020-03-01.") from None
        time = self.time_of(what, moment)
        if time < 0 or not (time or may_be_zero):
            raise EpispaceError(
                f"{marked(what)} is {spell_moment(moment)}, but `run.start` is {self.spell(0)}. "
                "Give a later date, or start earlier."
            )
        return time

    def dates(self, times: Any) -> Any:
        """To the second; NaT for NaN."""
        seconds = np.round(np.asarray(times, float) * SECONDS[self.unit])
        return np.datetime64(self.start, "s") + seconds.astype("timedelta64[s]")

    def spell(self, time: float) -> str:
        """As a date, if there are dates."""
        if self.start is None:
            return f"time {time:g}"
        return str(self.dates(time)).replace("T", " ").removesuffix(" 00:00:00")

    def spell_day(self, time: float) -> str:
        """Without the time of day, unless the unit is shorter than a day."""
        spelt = self.spell(time)
        return spelt if SECONDS[self.unit] < SECONDS["day"] else re.sub(r" [\d:]{8}$", "", spelt)
