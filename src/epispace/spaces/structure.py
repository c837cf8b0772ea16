"""A space as the rest of the product sees it."""

import hashlib
from collections.abc import Mapping
from typing import Any, Generic

import numpy as np
import polars as pl
from scipy import sparse

from epispace._arrays import Array, Floats, Ints
from epispace.errors import EpispaceError
from epispace.readers.files import is_file, path_of, with_path
from epispace.readers.where.select import select
from epispace.spaces.geometry import Links, Mixing, Rooms, Sites
from epispace.spaces.individuals.visits import Visits
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.continuum import Domain
from epispace.spaces.places.strata import Strata
from epispace.spaces.space import G_co, Space
from epispace.spaces.tables import with_tables

Geometry = Rooms | Links | Sites | Cells | Domain | Mixing


class Structure(Generic[G_co]):
    """A typed view, which costs nothing to make. `Space` says what each property means."""

    def __init__(self, space: Space[G_co]) -> None:
        self._space = space

    @property
    def geometry(self) -> G_co:
        return self._space._geometry

    @property
    def attributes(self) -> pl.DataFrame | None:
        return self._space._attributes

    @property
    def axes(self) -> dict[str, Array]:
        return self._space._axes

    @property
    def map_coordinates(self) -> dict[str, Any]:
        return self._space._map_coordinates

    @property
    def capacity(self) -> Floats | None:
        return self._space._capacity

    @property
    def cell_area(self) -> float:
        return self._space._cell_area

    @property
    def layers(self) -> tuple[str, ...]:
        return self._space._layers

    @property
    def is_directed(self) -> bool:
        return self._space._is_directed

    @property
    def cells(self) -> Cells | None:
        """The geometry, if it is that of patches or groups."""
        geometry = self.geometry if self.family in ("patches", "groups") else None
        return geometry if isinstance(geometry, Cells) else None

    @property
    def strata(self) -> Strata | None:
        return None if self.cells is None else self.cells.strata

    @property
    def most_met(self) -> float:
        return self._space._most_met

    @property
    def strength(self) -> Floats | None:
        return self._space._strength

    @property
    def place_strength(self) -> Floats | None:
        return self._space._place_strength

    @property
    def time_unit(self) -> str:
        return self._space._time_unit

    @property
    def finer(self) -> Space | None:
        return self._space._finer

    @property
    def membership(self) -> Ints | None:
        return self._space._membership

    @property
    def given(self) -> Mapping[str, Any]:
        return self._space._given

    @property
    def counts_read(self) -> Mapping[str, int]:
        return self._space._counts_read

    @property
    def family(self) -> str:
        """The kind of space whose methods it has."""
        return self._space._runs_as or self._space.kind

    @property
    def visited_places(self) -> pl.DataFrame | None:
        return self._space.places if isinstance(self._space, Visits) else None

    @property
    def notices(self) -> tuple[str, ...]:
        return self._space._notices

    @property
    def solutions(self) -> dict[str, tuple[float, str]]:
        """Of parameters that have been solved for on this space, by all that they depend on."""
        return vars(self._space).setdefault("_solutions", {})

    def cautions(self, until: float) -> list[str]:
        return [*self.notices, *self._space._cautions(until)]

    def held(self, cells: Ints | None) -> float:
        """The population of some cells, or of all."""
        if cells is None:
            return self._space.size
        return len(cells) if self.capacity is None else float(self.capacity[cells].sum())

    def select(self, where: str) -> Ints:
        """Who matches an SQL condition. Remembered, so that a sweep's points share one array."""
        if self.attributes is None:
            raise EpispaceError(
                f"`where` needs people or places, and a {self._space.kind} space has none. Give a "
                "plain count, or use a space with structure."
            )
        chosen = vars(self._space).setdefault("_chosen", {})
        if not isinstance(where, str) or where not in chosen:
            chosen[where] = select(self.attributes, where)
        return chosen[where]

    def arguments(self) -> dict[str, Any]:
        """The [space] section of a scenario. Data held in memory is only named."""
        given = {key: value for key, value in self.given.items() if value is not None}
        section = with_tables({"kind": self._space.kind, **given}, _named)
        for key, value in section.items():
            if isinstance(value, np.ndarray) and value.size > 3 and key != "bands":
                section[key] = f"<array of shape {value.shape}>"
        for keys in (section, section.get("groups", {})):
            if keys.get("bands") is not None:
                keys["bands"] = [int(age) for age in keys["bands"]]
        return section

    def digest(self) -> str:
        """A fingerprint of who meets whom, and of who they are."""
        digest = hashlib.sha256()
        parts: list[Any] = [self.geometry]
        while parts:
            part = parts.pop()
            has_no_walls = isinstance(part, Domain) and part.walls is None
            # As stored pieces know them. The layers of rooms follow from the table of places.
            if has_no_walls or isinstance(part, Rooms):
                parts += part[:-1]
            elif isinstance(part, tuple):
                parts += part
            elif isinstance(part, sparse.csr_array):
                parts += part.indptr, part.indices, part.data
            elif isinstance(part, np.ndarray):
                digest.update(np.ascontiguousarray(part).data)
            elif hasattr(part, "__dict__"):
                parts += part.__reduce__()[1]
            else:
                digest.update(repr(part).encode())
        for frame in (self.attributes, self.visited_places) if "source" in self.given else ():
            digest.update(b"" if frame is None else frame.write_json().encode())
        return digest.hexdigest()[:32]


def _named(table: Any) -> Any:
    return with_path(table, str(path_of(table))) if is_file(table) else f"<{type(table).__name__}>"


def in_time_unit(space: Space, unit: str) -> Space:
    """The same space, with bare numbers read in the model's unit of time."""
    return space._in_time_unit(unit)
