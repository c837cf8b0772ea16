"""What every space has in common."""

import hashlib
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl

from epispace._arrays import Array, Floats, Ints
from epispace.errors import EpispaceError
from epispace.readers.files import is_file, path_of, with_path
from epispace.spaces.where import select

TABLES = ("source", "people", "places")  # the arguments that may name files


class Space(ABC):
    """Who meets whom. A space does not change once it is made.

    Attributes:
        kind: Its name in a scenario file.
        size: The population.
        assumptions: What was assumed in reading or deriving it, a sentence each.
    """

    kind: ClassVar[str]
    _runs_as: ClassVar[str | None] = None  # the kind whose methods a generated space has
    size: int
    assumptions: tuple[str, ...] = ()

    _given: dict[str, Any]  # the arguments that it was made from
    _finer: "Space | None" = None  # the space that it was coarsened from
    _time_unit = "day"

    @property
    @abstractmethod
    def mean_contacts(self) -> float:
        """The total weight of a person's contacts, averaged over people and over time."""

    @property
    def _attributes(self) -> pl.DataFrame | None:
        """What ``where`` can use, a row per individual or cell; None if there are none."""
        return None

    @abstractmethod
    def coarsen(self) -> "Space":
        """The next coarser space, with the same population and mean contacts."""

    @property
    @abstractmethod
    def _geometry(self) -> Any:
        """The space as its engines take it."""

    @property
    def _axes(self) -> dict[str, Array]:
        """The dimensions of a field in this space, with their coordinates."""
        return {} if self._attributes is None else {"person": labels_array(self._attributes["id"])}

    @property
    def _most_met(self) -> float:
        """The largest exposure that density incidence can give anybody."""
        return self.mean_contacts

    @property
    def _strength(self) -> Floats | None:
        """How well connected each individual or cell is; None where all are alike."""
        return None

    @property
    def _capacity(self) -> Floats | None:
        """How many individuals each cell holds; None where each is one individual."""
        return None

    @property
    def _cell_area(self) -> float:
        """What turns a field's value into a number of individuals."""
        return 1.0

    @property
    def _map_coordinates(self) -> dict[str, Any]:
        """Coordinates that a map of a field needs, besides its axes."""
        return {}

    @property
    def _family(self) -> str:
        return self._runs_as or self.kind

    def _held(self, cells: Ints | None) -> float:
        """The population of some cells, or of all."""
        if cells is None:
            return self.size
        return len(cells) if self._capacity is None else float(self._capacity[cells].sum())

    def _cautions(self, until: float) -> list[str]:
        """What a user should know about a run that lasts until then."""
        return []

    def _in_time_unit(self, unit: str) -> "Space":
        """The same space, with bare numbers read in the model's unit of time."""
        if self._finer is None or (finer := self._finer._in_time_unit(unit)) is self._finer:
            return self
        return finer.coarsen()

    def _derived_from(self, finer: "Space", assumption: str) -> Self:
        self._finer, self.assumptions = finer, (*finer.assumptions, assumption)
        return self

    def _select(self, where: str) -> Ints:
        """Who matches an SQL condition. Remembered, so that a sweep's points share one array."""
        if self._attributes is None:
            raise EpispaceError(
                f"where needs people or places, and a {self.kind} space has none. "
                "Give a plain count, or use a space with structure."
            )
        chosen = self.__dict__.setdefault("_chosen", {})
        if not isinstance(where, str) or where not in chosen:
            chosen[where] = select(self._attributes, where)
        return chosen[where]

    def _arguments(self) -> dict[str, Any]:
        """The [space] section of a scenario. Data held in memory is only named."""
        section: dict[str, Any] = {"kind": self.kind}
        for key, value in self._given.items():
            if key in TABLES and is_file(value):
                section[key] = with_path(value, str(path_of(value)))
            elif key in TABLES and not isinstance(value, int | None):
                section[key] = f"<{type(value).__name__}>"
            elif isinstance(value, np.ndarray) and value.size > 3:
                section[key] = f"<array of shape {value.shape}>"
            elif value is not None:
                section[key] = value
        return section

    @cached_property
    def _digest(self) -> str:
        """A fingerprint of who meets whom, and of who they are."""
        digest = hashlib.sha256()
        parts: list[Any] = [self._geometry]
        while parts:
            part = parts.pop()
            if isinstance(part, tuple):
                parts += part
            elif isinstance(part, np.ndarray):
                digest.update(np.ascontiguousarray(part).data)
            elif hasattr(part, "__dict__"):
                parts += part.__reduce__()[1]
            else:
                digest.update(repr(part).encode())
        for frame in (
            (self._attributes, getattr(self, "_places", None)) if "source" in self._given else ()
        ):
            digest.update(b"" if frame is None else frame.write_json().encode())
        return digest.hexdigest()[:32]

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.size:,} people, {self.mean_contacts:.5g} mean contacts>"
        )


def labels_array(labels: pl.Series) -> Array:
    return labels.to_numpy() if labels.dtype.is_integer() else labels.to_numpy().astype(str)
