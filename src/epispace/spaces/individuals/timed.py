"""What a contact log and visits share: who meets whom changes in time, and may repeat."""

import copy
import math
from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from typing_extensions import TypeVar

from epispace._arrays import Ints
from epispace._compiling import inlined
from epispace.errors import EpispaceError
from epispace.model.units import SECONDS, Duration, in_units, spell_seconds, unit_or_length
from epispace.spaces.geometry import Links, Rooms
from epispace.spaces.individuals.lulls import Lull
from epispace.spaces.individuals.network import Network, network_of
from epispace.spaces.space import Space

TimedGeometry = TypeVar("TimedGeometry", bound=Links | Rooms, covariant=True, default=Links | Rooms)
_ANY_TIME = 1e-300  # seconds


class Window(NamedTuple):
    """A stretch of time as it falls on the log, in seconds; and how much a pair must share."""

    cycles: float  # times that it covers the whole log
    start: float
    end: float
    wrapped: float  # it covers the log's beginning once more, up to here
    length: float
    least: float

    @property
    def has_least(self) -> bool:
        return self.least > _ANY_TIME

    @property
    def without_least(self) -> "Window":
        return self._replace(least=_ANY_TIME)


@inlined
def covered(window: Window, start: Any, end: Any) -> Any:
    """How much of an interval, or of each of several, the window holds."""
    inside = np.maximum(np.minimum(end, window.end) - np.maximum(start, window.start), 0.0)
    again = np.maximum(np.minimum(end, window.wrapped) - start, 0.0)
    return window.cycles * (end - start) + inside + again


class Timed(Space[TimedGeometry]):
    """Bare numbers are in the time unit of the model that is run on it; until then, in days."""

    _people: pl.DataFrame
    _span: float  # in seconds
    _lull: Lull | None = None
    _layer_names: tuple[str, ...] = ()

    @property
    def people(self) -> pl.DataFrame:
        """A row for each person: the ``id``, and the attributes that ``where`` can use."""
        return self._people

    @property
    def _attributes(self) -> pl.DataFrame:
        return self._people

    @property
    def _layers(self) -> tuple[str, ...]:
        return self._layer_names

    @property
    def span(self) -> float:
        """From the first start to the last end, in model time."""
        return self._span / SECONDS[self._time_unit]

    @property
    def pairs(self) -> int:
        """The number of pairs who ever meet."""
        return int(self.degrees().sum()) // 2

    @property
    def mean_contacts(self) -> float:
        return self._geometry.mean_contacts

    def integrate(
        self, window: Duration | None = None, *, start: Duration = 0, min_contact: Duration = 0
    ) -> Network:
        """The proximity network: those who meet in a window, weighted by their share of it.

        Args:
            window: Its length; the whole log, or one ``repeat_every``, unless given.
            start: When it begins.
            min_contact: Leave out pairs who are together for less than this in all.
        """
        chosen = self._window(window, start, min_contact)
        least = f" for {spell_seconds(chosen.least)} or more" if min_contact else ""
        return self._network(
            chosen,
            f"Proximity network: pairs who meet{least} within {spell_seconds(chosen.length)} from "
            f"time {start} are always in contact, weighted by their share of that time.",
        )

    def at(self, time: Duration) -> Network:
        """Who is in contact at one moment."""
        start = self._window(None, time, 0).start
        end = math.nextafter(max(start, 1e-9), math.inf)
        return self._network(
            Window(0.0, start, end, 0.0, end - start, _ANY_TIME), f"The contacts at time {time}."
        )

    def degrees(
        self, window: Duration | None = None, *, start: Duration = 0, min_contact: Duration = 0
    ) -> Ints:
        """Each person's number of partners in `integrate`'s network, without building it."""
        return self._degrees(self._window(window, start, min_contact))

    @abstractmethod
    def person_person(self, *, min_contact: Duration = 0) -> pl.DataFrame:
        """When each pair meets: ``i``, ``j``, ``start``, ``end``, ``weight`` and any ``layer``.

        Times are in the model's unit.
        """

    @abstractmethod
    def _links(self, window: Window) -> Links: ...

    def _degrees(self, window: Window) -> Ints:
        return self._links(window).degrees

    def _network(self, window: Window, assumption: str) -> Network:
        network = network_of(self, self._links(window))
        network.assumptions = (*self.assumptions, assumption)
        network._notices = self._notices
        return network

    def _window(self, length: Duration | None, start: Duration, least: Duration) -> Window:
        period, unit = self._period, self._time_unit
        begins, least = (
            in_units(name, value, "second", bare=unit, may_be_zero=True)
            for name, value in (("start", start), ("min_contact", least))
        )
        begins = round(begins, 6)
        least = max(least * (1 - 1e-12) - 1e-7, _ANY_TIME)
        seconds = period if length is None else in_units("window", length, "second", bare=unit)
        seconds = round(seconds, 6) or seconds
        if not self._repeats:
            return Window(0.0, begins, begins + seconds, 0.0, seconds, least)
        (cycles, rest) = divmod(seconds, period)
        begins = begins % period
        return Window(
            cycles, begins, begins + rest, max(begins + rest - period, 0.0), seconds, least
        )

    @property
    def _repeat_every(self) -> Duration | None:
        return self._given.get("repeat_every")

    @property
    def _repeats(self) -> bool:
        return self._repeat_every is not None

    @property
    def _period(self) -> float:
        """In seconds: the time over which contacts are averaged."""
        period = self._seconds("repeat_every") or self._span
        if period < self._span * (1 - 1e-12):
            raise EpispaceError(
                f"`repeat_every` is {period / SECONDS[self._time_unit]:g} {self._time_unit}s, but "
                f"the log lasts {self.span:.6g}. Make it at least as long as the log."
            )
        return period

    def _seconds(self, key: str) -> float | None:
        duration = self._repeat_every if key == "repeat_every" else self._given.get(key)
        return None if duration is None else in_units(key, duration, "second", bare=self._time_unit)

    @property
    def _source_unit(self) -> float | None:
        """Of the log's bare numbers, in seconds."""
        unit = self._given["source_time_unit"]
        return None if unit is None else unit_or_length("source_time_unit", unit)[1]

    def _in_time_unit(self, unit: str) -> Self:
        if unit == self._time_unit:
            return self
        other = copy.copy(self)
        other._time_unit = unit
        vars(other).pop("_geometry", None)
        return other

    def _cautions(self, until: float) -> list[str]:
        unit = SECONDS[self._time_unit]
        if self._lull and 0 < until * unit < self._lull.ends:
            return [
                f"The run ends after {until:g} {self._time_unit}s, before the bulk of the data "
                f"begin: {self._lull.rows:,} rows come after {self._lull.ends / unit:,.6g} "
                f"{self._time_unit}s. Check the log's first times and their unit, or increase "
                "`run.until`."
            ]
        if self._repeats or until <= self.span * (1 + 1e-12):
            return []
        return [
            f"The log ends after {self.span:.4g} {self._time_unit}s, and nobody meets from then "
            f"until {until:g}. Set `repeat_every` to start it again."
        ]


def window_of(space: Timed, length: Duration | None, start: Duration, least: Duration) -> Window:
    """``least`` is the time that a pair must share. No length means the whole log."""
    return space._window(length, start, least)


def links_within(space: Timed, window: Window) -> Links:
    return space._links(window)
