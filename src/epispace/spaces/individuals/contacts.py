"""Who met whom, and when."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self, overload

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace._compiling import interpreted
from epispace.model.units import SECONDS, Duration, unit_or_length
from epispace.readers.columns import Columns
from epispace.spaces.geometry import ALWAYS, EMPTY, Links, Timeline, link_pairs
from epispace.spaces.individuals.by_group import Bands, By, as_groups
from epispace.spaces.individuals.contact_log import Windows, checked_cover, disjoint, read_log
from epispace.spaces.individuals.layers import layer_column
from epispace.spaces.individuals.network import STATIC, Network, network_of
from epispace.spaces.individuals.people import checked_direction, read_listed
from epispace.spaces.individuals.timed import Timed, Window, covered
from epispace.spaces.space import Space


class Contacts(Timed[Links]):
    """A temporal network: a log of who met whom, and when. Time 0 is its first start.

    Bare numbers for ``repeat_every`` and ``resolution`` are in the time unit of the model that
    is run on it; until then, in days.

    Args:
        source: Rows ``t i j`` or ``i j start end``, with or without a weight and a layer: a path,
            data frame, array or list of rows.
        people: A table of ids and attributes. It defines the population.
        repeat_every: Start the log again after this long. Without it, contact ends with the log.
        resolution: The length of a contact ``t i j``, which ends at t. Inferred from a grid.
        source_time_unit: The unit of bare numbers in the log, or a step's length such as
            ``"5min"``. Unless given, that in the header, or else seconds.
        columns: Which column is which, where the header does not tell.
        people_columns: Which column of ``people`` is ``id``, and names for the others.
        directed: Whether a row lets i infect j only. Unless given, contact is mutual.
        covers: The first and last time that the log covers, in its own numbers, if it begins
            before its first contact or ends after its last. Time 0 is then the first of these.
    """

    kind = "contacts"
    _windows: Windows

    def __init__(
        self,
        source: Any,
        *,
        people: Any = None,
        repeat_every: Duration | None = None,
        resolution: Duration | None = None,
        source_time_unit: str | None = None,
        columns: Columns | None = None,
        people_columns: Columns | None = None,
        directed: bool | None = None,
        covers: Sequence[float] | None = None,
    ) -> None:
        self._given = {
            "source": source,
            "people": people,
            "repeat_every": repeat_every,
            "resolution": resolution,
            "source_time_unit": source_time_unit
            and unit_or_length("source_time_unit", source_time_unit)[0],
            "columns": columns,
            "people_columns": people_columns,
            "directed": checked_direction(directed),
            "covers": checked_cover(covers),
        }
        self._is_directed = bool(directed)
        self._seconds("repeat_every")
        self._read()

    @classmethod
    def _from_windows(cls, finer: Timed, windows: Windows) -> "Contacts":
        log = cls.__new__(cls)
        log._given = {"source": windows, "repeat_every": finer._repeat_every}
        log._people = finer.people
        log.size = finer.size
        log._windows = windows
        log._layer_names = finer._layers
        log._span, log._time_unit = finer._span, finer._time_unit
        return log

    @property
    def pairs(self) -> int:
        return int(meetings_of(self).pair.max(initial=-1)) + 1

    @property
    def contacts(self) -> int:
        """The number of contacts, with a pair's touching or overlapping rows counted as one."""
        windows = self._windows
        if self._layers:
            windows = disjoint(windows._replace(layer=EMPTY), [])
        joins = (np.diff(windows.pair) == 0) & (windows.start[1:] <= windows.end[:-1])
        return len(windows.start) - int(joins.sum())

    @overload
    def coarsen(self) -> Network: ...
    @overload
    def coarsen(self, *, by: By | None, bands: Bands | None = None) -> Space: ...
    def coarsen(self, *, by: By | None = None, bands: Bands | None = None) -> Space:
        """The static network; or, with ``by``, `Groups` with the contact matrix measured here.

        Args:
            by: The attribute that sorts people into groups, or a list of them.
            bands: The lowest value of each band of its first numeric one, like ``[0, 18, 65]``.
        """
        if by is not None or bands is not None:
            return as_groups(self, by, bands)
        links = self._geometry._replace(timeline=ALWAYS)
        return network_of(self, links)._derived_from(self, STATIC)

    def person_person(self, *, min_contact: Duration = 0) -> pl.DataFrame:
        windows = self._windows
        ids = self.people["id"]
        unit = SECONDS[self._time_unit]
        windows = windows.at(self._meet_enough(self._window(None, 0, min_contact))[windows.pair])
        ends = {"i": ids.gather(windows.one), "j": ids.gather(windows.other)}
        times = {"start": windows.start / unit, "end": windows.end / unit}
        layer = layer_column(self._layers, windows.layer)
        return pl.DataFrame({**ends, **times, "weight": windows.weight, **layer})

    def _read(self) -> None:
        given = self._given
        log = read_log(
            given["source"],
            read_listed(given["people"], given["people_columns"]),
            given["columns"],
            self._seconds("resolution"),
            self._source_unit,
            given["directed"],
            given["covers"],
        )
        self._people = log.people
        self._windows = log.windows
        self._span = log.span
        self._lull = log.lull
        self._layer_names = log.layers
        self._counts_read = {"rows": log.rows}
        self.size = self._people.height
        self.assumptions, self._notices = log.remarks

    def _in_time_unit(self, unit: str) -> Self:
        other = super()._in_time_unit(unit)
        if other._seconds("resolution") != self._seconds("resolution"):
            other._read()
        return other

    def _links(self, window: Window) -> Links:
        windows = self._windows
        pair = windows.pair
        shared = interpreted(covered)(window, windows.start, windows.end)
        kept = self._meet_enough(window)
        first = np.flatnonzero(np.diff(pair, prepend=-1))[kept]
        weight = np.bincount(pair, shared * windows.weight)[kept] / window.length
        return self._linked(first, weight)[0]

    def _linked(self, first: Ints, weight: Floats) -> tuple[Links, Ints]:
        """From the first window of each pair."""
        windows = self._windows
        layer = windows.layer[first] if len(windows.layer) else EMPTY
        ends = windows.one[first], windows.other[first]
        return link_pairs(self.size, *ends, weight, layer, self._is_directed)

    def _meet_enough(self, window: Window) -> Bools:
        """By `Windows.pair`. The time that two share in any layer or direction counts."""
        windows = self._windows
        together = _time_together(windows, window)
        if not (window.has_least and (self._layers or self._is_directed)):
            return together >= window.least

        def keys(of: Windows) -> Ints:
            first = np.flatnonzero(np.diff(of.pair, prepend=-1))
            low, high = np.sort([of.one[first], of.other[first]], axis=0)
            return low.astype(np.int64) * self.size + high

        meetings = meetings_of(self)
        in_all = _time_together(meetings, window)[np.searchsorted(keys(meetings), keys(windows))]
        return (together > 0) & (in_all >= window.least)

    @property
    def _strength(self) -> Floats:
        return self._geometry.strength

    @cached_property
    def _geometry(self) -> Links:
        unit = SECONDS[self._time_unit]
        windows = self._windows
        pair = self._windows.pair
        start = windows.start / unit
        end = windows.end / unit
        period = self._period / unit
        first = np.append(np.flatnonzero(np.diff(pair, prepend=-1)), len(pair))
        exposure = windows.weight * (end - start)
        # Summed within each pair, since one running sum would lose a brief contact to rounding.
        again = np.flatnonzero(np.diff(first)[pair] > 1)
        sums = pl.DataFrame({"pair": pair[again], "each": exposure[again]})
        exposure[again] = sums.select(pl.col("each").cum_sum().over("pair"))["each"].to_numpy()
        links, pair_of = self._linked(first[:-1], exposure[first[1:] - 1] / period)
        timeline = Timeline(pair_of, first, start, end, exposure, period, self._repeats)
        return links._replace(timeline=timeline)


def windows_of(log: Contacts) -> tuple[Windows, float]:
    """Its contacts, and how long it lasts, in seconds."""
    return log._windows, log._span


def meetings_of(log: Contacts) -> Windows:
    """When each two people meet, in any layer or direction."""
    windows = log._windows
    if not (log._layers or log._is_directed):
        return windows
    one, other = np.sort([windows.one, windows.other], axis=0)
    return disjoint(Windows(one, other, windows.start, windows.end, np.ones(len(one))), [])


def _time_together(windows: Windows, window: Window) -> Floats:
    shared = interpreted(covered)(window, windows.start, windows.end)
    return np.bincount(windows.pair, shared).astype(float)
