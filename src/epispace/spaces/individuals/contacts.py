"""Who met whom, and when."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace._compiling import interpreted
from epispace.model.units import SECONDS, Duration, unit_or_length
from epispace.readers.columns import Columns
from epispace.spaces.geometry import ALWAYS, Links, Timeline, link_pairs
from epispace.spaces.individuals.contact_log import Windows, read_log
from epispace.spaces.individuals.network import STATIC, Network, network_of
from epispace.spaces.individuals.people import read_listed
from epispace.spaces.individuals.timed import Timed, Window, covered


class Contacts(Timed[Links]):
    """A temporal network: a log of who met whom, and when. Time 0 is its first start.

    Bare numbers for ``repeat_every`` and ``resolution`` are in the time unit of the model that
    is run on it; until then, in days.

    Args:
        source: Rows ``t i j`` or ``i j start end``, with or without a weight: a path, data frame,
            array or list of rows.
        people: A table of ids and attributes. It defines the population.
        repeat_every: Start the log again after this long. Without it, contact ends with the log.
        resolution: The length of a contact ``t i j``, which ends at t. Inferred from a grid.
        source_time_unit: The unit of bare numbers in the log, or a step's length such as
            ``"5min"``. Unless given, that in the header, or else seconds.
        columns: Which column is which, where the header does not tell.
        people_columns: Which column of ``people`` is ``id``, and names for the others.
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
        }
        self._seconds("repeat_every")
        self._read()

    @classmethod
    def _from_windows(cls, finer: Timed, windows: Windows) -> "Contacts":
        log = cls.__new__(cls)
        log._given = {"source": windows, "repeat_every": finer._repeat_every}
        log._people = finer.people
        log.size = finer.size
        log._windows = windows
        log._span, log._time_unit = finer._span, finer._time_unit
        return log

    @property
    def pairs(self) -> int:
        return int(self._windows.pair.max(initial=-1)) + 1

    @property
    def contacts(self) -> int:
        """The number of contacts, with a pair's touching or overlapping rows counted as one."""
        windows = self._windows
        joins = (np.diff(windows.pair) == 0) & (windows.start[1:] <= windows.end[:-1])
        return len(windows.start) - int(joins.sum())

    def coarsen(self) -> Network:
        links = self._geometry._replace(timeline=ALWAYS)
        return network_of(self.people, links)._derived_from(self, STATIC)

    def person_person(self, *, min_contact: Duration = 0) -> pl.DataFrame:
        windows = self._windows
        ids = self.people["id"]
        unit = SECONDS[self._time_unit]
        together = np.bincount(windows.pair, windows.end - windows.start)[windows.pair]
        windows = windows.at(together >= self._window(None, 0, min_contact).least)
        ends = {"i": ids.gather(windows.one), "j": ids.gather(windows.other)}
        times = {"start": windows.start / unit, "end": windows.end / unit}
        return pl.DataFrame({**ends, **times, "weight": windows.weight})

    def _read(self) -> None:
        given = self._given
        log = read_log(
            given["source"],
            read_listed(given["people"], given["people_columns"]),
            given["columns"],
            self._seconds("resolution"),
            self._source_unit,
        )
        self._people = log.people
        self._windows = log.windows
        self._span = log.span
        self._lull = log.lull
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
        pair = self._windows.pair
        shared = interpreted(covered)(window, windows.start, windows.end)
        kept = np.bincount(pair, shared) >= window.least
        first = np.flatnonzero(np.diff(pair, prepend=-1))[kept]
        weight = np.bincount(pair, shared * windows.weight)[kept] / window.length
        return link_pairs(self.size, windows.one[first], windows.other[first], weight)[0]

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
        one, other = windows.one[first[:-1]], windows.other[first[:-1]]
        links, pair_of = link_pairs(self.size, one, other, exposure[first[1:] - 1] / period)
        timeline = Timeline(pair_of, first, start, end, exposure, period, self._repeats)
        return links._replace(timeline=timeline)


def windows_of(log: Contacts) -> Windows:
    return log._windows
