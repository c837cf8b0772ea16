"""The [run] section: how long, how often, and what to keep."""

import datetime as dt
import math
from typing import Literal

import numpy as np
from pydantic import Field

from epispace._arrays import Floats
from epispace.errors import EpispaceError
from epispace.model.dates import Calendar, as_moment
from epispace.model.units import in_units
from epispace.scenario.schema import Section

Record = Literal["fields", "events", "snapshots"]

_TIME = 'a length of time, as a number or as text such as "12h"'
_DEFAULT_TIMES = 500
MAX_TIMES = 10_000_000


class Options(Section):
    until: float | str = Field(description=f"the time at which runs end: a date, or {_TIME}")
    start: str | None = Field(None, description="the date of time 0, like 2020-03-01")
    runs: int = Field(1, ge=1, le=2**40, description="a whole number, 1 or more")
    seed: int | None = Field(None, ge=0, lt=2**63, description="a whole number from 0 to 2^63 - 1")
    method: str | None = Field(None, description='the name of a method, such as "exact"')
    every: float | str | None = Field(None, description=_TIME)
    step: float | str | None = Field(None, description=_TIME)
    record: list[Record] | Record = Field(
        [], description='"fields", "events", "snapshots" or a list of these'
    )
    keep: Literal["curves", "summaries"] | None = Field(None, description='"curves" or "summaries"')
    major: float = Field(0.1, ge=0, lt=1, description="a share of the population, such as 0.1")
    threads: int | None = Field(None, ge=1, le=4096, description="a whole number from 1 to 4096")

    @property
    def recorded(self) -> frozenset[str]:
        return frozenset([self.record] if isinstance(self.record, str) else self.record)

    @property
    def first_date(self) -> dt.datetime | None:
        if self.start is not None and as_moment(self.start) is None:
            raise EpispaceError(
                f'[run] start is "{self.start}", but it must be a date, like 2020-03-01.'
            )
        return as_moment(self.start)

    def end(self, unit: str) -> float:
        return Calendar(unit, self.first_date).time("[run] until", self.until)

    def times(self, unit: str, begins: float = 0.0) -> Floats:
        """From when the runs begin: 0, every, 2 × every and so on, and always ``until``."""
        end = self.end(unit)
        if (until := end - begins) <= 1e-12 * end:
            raise EpispaceError(
                f"[run] until is {self.until}, but the earlier runs already reach time {begins:g}. "
                "The clock runs on, so give a later time."
            )
        every = (
            _round_step(until) if self.every is None else in_units("[run] every", self.every, unit)
        )
        if until / every > MAX_TIMES:
            raise EpispaceError(
                f"[run] every = {every:g} gives {until / every:.3g} times up to {until:g}, but "
                f"the most is {MAX_TIMES:,}. Increase `run.every`."
            )
        times = begins + np.arange(math.ceil(until / every * (1 - 1e-12))) * every
        # So that 3 × 0.1 can be selected as 0.3.
        return np.concatenate(
            [[begins], times[1:].round(min(14 - math.ceil(math.log10(end)), 300)), [end]]
        )


def _round_step(until: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that gives few enough times."""
    power = 10.0 ** math.floor(math.log10(until / _DEFAULT_TIMES))
    return next(
        m * power for m in (1, 2, 5, 10) if until / (m * power) <= _DEFAULT_TIMES * 1.000001
    )
