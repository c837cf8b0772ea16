"""Who was where, and when."""

import copy
from functools import cached_property
from typing import Any, overload

import numpy as np
import polars as pl
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.errors import EpispaceError, counted, whole_number
from epispace.model.units import SECONDS, Duration, unit_or_length
from epispace.readers.columns import Columns
from epispace.spaces.geometry import EMPTY, Links, Rooms
from epispace.spaces.individuals import encounters
from epispace.spaces.individuals.by_group import Bands, By, as_groups
from epispace.spaces.individuals.contact_log import disjoint
from epispace.spaces.individuals.contacts import Contacts
from epispace.spaces.individuals.layers import numbered_layers
from epispace.spaces.individuals.people import read_listed
from epispace.spaces.individuals.seating import seat
from epispace.spaces.individuals.timed import Timed, Window
from epispace.spaces.individuals.visit_log import read_visits
from epispace.spaces.space import Space

_NO_CAPACITY = 2**31 - 1
_FEWER_PAIRS = "Set a `capacity` or a `min_contact`, or use a part of the log"


class Visits(Timed[Rooms]):
    """A log of visits. Those at one place at one time are in contact. Time 0 is the first start.

    Args:
        source: Rows ``person place start end``, or with a ``duration``: a path or a data frame.
            MATSim's plans and events are read too.
        people: A table of ids and attributes. It defines the population.
        places: The same for places. Its column ``weight`` is the weight of contact there, and
            its column ``kind`` is the layer.
        repeat_every: Start the log again after this long. Without it, contact ends with the log.
        capacity: Split places into rooms of at most this many: a number, or a column of ``places``.
        source_time_unit: The unit of bare numbers in the log, or a step's length such as
            ``"5min"``. Unless given, that in the header, or else seconds.
        columns: Which column is which, where the header does not tell.
        people_columns: Which column of ``people`` is ``id``, and names for the others.
        places_columns: The same for ``places``.
    """

    kind = "visits"

    def __init__(
        self,
        source: Any,
        *,
        people: Any = None,
        places: Any = None,
        repeat_every: Duration | None = None,
        capacity: int | str | None = None,
        source_time_unit: str | None = None,
        columns: Columns | None = None,
        people_columns: Columns | None = None,
        places_columns: Columns | None = None,
    ) -> None:
        unit = source_time_unit and unit_or_length("source_time_unit", source_time_unit)[0]
        self._given = {"source": source, "people": people, "places": places}
        self._given |= {
            "repeat_every": repeat_every,
            "capacity": capacity,
            "source_time_unit": unit,
        }
        self._given |= {
            "columns": columns,
            "people_columns": people_columns,
            "places_columns": places_columns,
        }
        period = self._seconds("repeat_every")
        listed = read_listed(people, people_columns), read_listed(places, places_columns, "places")
        log = read_visits(source, *listed, columns, self._source_unit, period)
        self._people = log.people
        self._places = log.places
        self._span = log.span
        self._lull = log.lull
        notes, self._notices = list(log.remarks.assumptions), log.remarks.notices
        self.size = log.people.height
        self._counts_read = log.counts
        weights = np.ones(log.places.height)
        if "weight" in log.places.columns:
            weights = log.places["weight"].to_numpy()
            notes.append("The weight of contact at each place is its weight in the table.")
        self._seating = seat(log.stays, self.size, weights, _capacities(capacity, log.places))
        self._place_layer = EMPTY
        if "kind" in log.places.columns:
            self._layer_names, self._place_layer = numbered_layers(log.places["kind"])
        if capacity is not None:
            split = int((np.bincount(self._seating.rooms.rooms["place"]) > 1).sum())
            notes.append(
                f"The capacity splits {counted(split, 'place')} into rooms. Each arrival takes the "
                "first room with space, and stays in it."
            )
        self.assumptions = tuple(notes)

    @property
    def places(self) -> pl.DataFrame:
        """A row for each place: the ``id``, and the attributes that ``where`` can use."""
        return self._places

    @overload
    def coarsen(self) -> Contacts: ...
    @overload
    def coarsen(self, *, by: By | None, bands: Bands | None = None) -> Space: ...
    def coarsen(self, *, by: By | None = None, bands: Bands | None = None) -> Space:
        """The contact log; or, with ``by``, `Groups` with the contact matrix measured here.

        Args:
            by: The attribute that sorts people into groups, or a list of them.
            bands: The lowest value of each band of its first numeric one, like ``[0, 18, 65]``.
        """
        if by is not None or bands is not None:
            return as_groups(self, by, bands)
        count = self._seating.meetings
        check_limit("pairs", count, "these visits make {} contacts", _FEWER_PAIRS)
        require_memory(160 * count, f"the {count:,} contacts in these visits", f"{_FEWER_PAIRS}.")
        windows = disjoint(encounters.list_meetings(self._geometry, count), [])
        return Contacts._from_windows(self, windows)._derived_from(
            self, "Contact log: each two who share a place are in contact while they do."
        )

    def person_place(self) -> pl.DataFrame:
        """Each stay: ``person``, ``place``, ``start`` and ``end``, in model time."""
        person, place = stay_ends(self._seating.rooms)
        stays = self._seating.rooms.stays
        unit = SECONDS[self._time_unit]
        ends = {
            "person": self.people["id"].gather(person),
            "place": self.places["id"].gather(place),
        }
        return pl.DataFrame({**ends, "start": stays["start"] / unit, "end": stays["end"] / unit})

    def person_person(self, *, min_contact: Duration = 0) -> pl.DataFrame:
        return self.coarsen().person_person(min_contact=min_contact)

    def place_place(self) -> pl.DataFrame:
        """Each move between places: ``source``, ``target``, ``time`` of entry and ``person``."""
        moves = self.person_place().with_columns(source=pl.col("place").shift())
        is_move = (pl.col("person") == pl.col("person").shift()) & (
            pl.col("place") != pl.col("source")
        )
        moves = moves.filter(is_move).select(
            "source", target="place", time="start", person="person"
        )
        return moves.sort("source", "target", "time")

    def _degrees(self, window: Window) -> Ints:
        return encounters.count_partners(self._geometry, window)

    def _links(self, window: Window) -> Links:
        def check(ends: int) -> None:
            check_limit("pairs", ends // 2, "this network has {} links or more", _FEWER_PAIRS)
            require_memory(40 * ends, f"{ends // 2:,} links or more", f"{_FEWER_PAIRS}.")

        def weights_in(rooms: Rooms, window: Window, before: int = 0) -> sparse.csr_array:
            degree = encounters.count_partners(rooms, window, check=lambda n: check(before + n))
            found = encounters.list_partners(rooms, window, np.arange(self.size), degree)
            rows = sparse.csr_array(
                (found.exposure / window.length, found.partner, found.first), (self.size,) * 2
            )
            rows.sort_indices()
            return rows

        if self._layers:
            enough = weights_in(self._geometry, window) > 0 if window.has_least else None
            parts: list[sparse.csr_array] = []
            for each in range(len(self._layers)):
                rooms = _within_layer(self._geometry, each)
                part = weights_in(rooms, window.without_least, sum(p.nnz for p in parts))
                parts.append(part if enough is None else part.multiply(enough))
            rows = sparse.hstack(parts, format="csr")
            layer, neighbour = np.divmod(rows.indices, self.size)
        else:
            rows = weights_in(self._geometry, window)
            layer, neighbour = EMPTY, rows.indices
        return Links(
            rows.indptr.astype(np.int64),
            neighbour.astype(np.int32),
            rows.data,
            float(rows.data.sum()) / self.size,
            layer=layer.astype(np.int32),
        )

    @property
    def _strength(self) -> Floats:
        return self._seating.person_exposure

    @property
    def _place_strength(self) -> Floats:
        return self._seating.place_exposure

    @cached_property
    def _geometry(self) -> Rooms:
        period = self._period
        return self._seating.rooms._replace(
            mean_contacts=float(self._seating.person_exposure.sum()) / self.size / period,
            period=period,
            repeats=self._repeats,
            unit=SECONDS[self._time_unit],
            layer=self._place_layer,
        )


def without_layers(visits: Visits) -> Visits:
    """The same visits, whose coarser spaces have one link for each pair."""
    plain = copy.copy(visits)
    plain._layer_names = ()
    plain._place_layer = EMPTY
    vars(plain).pop("_geometry", None)
    return plain


def _within_layer(rooms: Rooms, layer: int) -> Rooms:
    """With no contact in the other layers."""
    own = rooms.rooms.copy()
    own["weight"] *= rooms.layer[own["place"]] == layer
    return rooms._replace(rooms=own)


def stay_ends(rooms: Rooms) -> tuple[Ints, Ints]:
    """Each stay's person and place, by number."""
    people = np.arange(len(rooms.first) - 1, dtype=np.int32)
    return np.repeat(people, np.diff(rooms.first)), rooms.rooms["place"][rooms.stays["room"]]


def _capacities(capacity: Any, places: pl.DataFrame) -> Ints:
    """A place with no value in the column has no limit."""
    if not isinstance(capacity, str):
        given = _NO_CAPACITY if capacity is None else whole_number("capacity", capacity, least=1)
        return np.full(places.height, min(given, _NO_CAPACITY))
    column = places.get_column(capacity, default=pl.Series([""]))
    if not column.dtype.is_numeric() or not ((column >= 1) & (column % 1 == 0)).all():
        raise EpispaceError(
            f'`capacity` is "{capacity}", which is no column of whole numbers, 1 or more, in the '
            "places table. Give such a column, or a number."
        )
    return column.fill_null(_NO_CAPACITY).to_numpy().clip(1, _NO_CAPACITY).astype(np.int64)
