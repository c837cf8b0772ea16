"""Who met whom, and when."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from epispace.errors import EpispaceError
from epispace.model.units import SECONDS, Duration, in_units, unit_name
from epispace.readers.columns import Columns
from epispace.spaces.contact_log import Log, pair_numbers, read_log
from epispace.spaces.geometry import ALWAYS, Links, Timeline, link_pairs
from epispace.spaces.network import Network
from epispace.spaces.people import read_people
from epispace.spaces.space import Space


class Contacts(Space):
    """A contact log. Time 0 is the start of its first contact.

    Bare numbers for ``repeat_every`` and ``resolution`` are in the time unit of the model that
    is run on it; until then, in days.

    Args:
        source: Rows ``t i j`` or ``i j start end``, with or without a weight: a path, data frame,
            array or list of rows.
        people: A table of ids and attributes. It defines the population.
        repeat_every: Start the log again after this long. Without it, contact ends with the log.
        resolution: The length of a contact ``t i j``, which ends at t. Inferred from a grid.
        source_time_unit: The unit of bare numbers in the log; seconds unless given.
        columns: Which column is which, where the header does not tell.
        people_columns: Which column of ``people`` is ``id``, and names for the others.
    """

    kind = "contacts"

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
            and unit_name("source_time_unit", source_time_unit),
            "columns": columns,
            "people_columns": people_columns,
        }
        self._seconds("repeat_every")
        self._read()

    @property
    def people(self) -> pl.DataFrame:
        return self._log.people

    @property
    def pairs(self) -> int:
        """The number of pairs who ever meet."""
        return int(pair_numbers(self._log.windows)[-1]) + 1

    @property
    def contacts(self) -> int:
        """The number of contacts, with a pair's touching or overlapping rows counted as one."""
        pair = pair_numbers(self._log.windows)
        start, end = (self._log.windows[name].to_numpy() for name in ("start", "end"))
        return 1 + int(((pair[1:] != pair[:-1]) | (start[1:] > end[:-1])).sum())

    @property
    def span(self) -> float:
        """From the start of the first contact to the end of the last, in model time."""
        return float(self._log.windows["end"].to_numpy().max()) / SECONDS[self._time_unit]

    @property
    def mean_contacts(self) -> float:
        return self._geometry.mean_contacts

    def coarsen(self) -> Network:
        links = self._geometry._replace(timeline=ALWAYS)
        return Network._from_links(self.people, links)._derived_from(
            self,
            "Static network: every pair is always in contact, weighted by its share of time "
            "in contact in the log.",
        )

    def _read(self) -> None:
        given = self._given
        self._log: Log = read_log(
            given["source"],
            read_people(given["people"], given["people_columns"]),
            given["columns"],
            self._seconds("resolution"),
            given["source_time_unit"],
        )
        self.size, self.assumptions = self._log.people.height, tuple(self._log.notes)
        self._rows = self._log.rows

    def _seconds(self, key: str) -> float | None:
        duration = self._given[key]
        return None if duration is None else in_units(key, duration, "second", bare=self._time_unit)

    def _in_time_unit(self, unit: str) -> "Contacts":
        if unit == self._time_unit:
            return self
        other = copy.copy(self)
        other._time_unit = unit
        for cached in ("_geometry", "_digest"):
            vars(other).pop(cached, None)
        if other._seconds("resolution") != self._seconds("resolution"):
            other._read()
        return other

    def _cautions(self, until: float) -> list[str]:
        if self._given["repeat_every"] is not None or until <= self.span:
            return []
        return [
            f"The log ends after {self.span:.4g} {self._time_unit}s, and nobody meets from then "
            f"until {until:g}. Set repeat_every to start it again."
        ]

    @cached_property
    def _geometry(self) -> Links:
        unit, windows = SECONDS[self._time_unit], self._log.windows
        repeat = self._seconds("repeat_every")
        period = self.span if repeat is None else repeat / unit
        if period < self.span * (1 - 1e-12):
            raise EpispaceError(
                f"repeat_every is {period:g} {self._time_unit}s, but the log lasts "
                f"{self.span:.6g}. Make it at least as long as the log."
            )
        pair = pair_numbers(windows)
        timed = windows.with_columns(pl.col("start", "end") / unit, pair=pair).with_columns(
            exposure=(pl.col("weight") * (pl.col("end") - pl.col("start"))).cum_sum().over("pair")
        )
        start, end, exposure = (
            timed[name].to_numpy().copy() for name in ("start", "end", "exposure")
        )
        first = np.searchsorted(pair, np.arange(pair[-1] + 2))
        one, other = (windows[name].to_numpy()[first[:-1]] for name in ("one", "other"))
        links, pair_of = link_pairs(self.size, one, other, exposure[first[1:] - 1] / period)
        timeline = Timeline(pair_of, first, start, end, exposure, period, repeat is not None)
        return links._replace(timeline=timeline)
