"""What every space has in common.

Members with a leading underscore are what a subclass supplies. Other packages see them through
`Structure`, since a plain name on a space would be public for ever.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self

import polars as pl
from typing_extensions import TypeVar

from epispace._arrays import Array, Floats, Ints

if TYPE_CHECKING:
    from epispace.spaces.structure import Geometry

TABLES = ("source", "people", "places")  # the arguments that may name files


G_co = TypeVar("G_co", bound="Geometry", covariant=True, default="Geometry")


class Space(ABC, Generic[G_co]):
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
    _counts_read: Mapping[str, int] = {}  # the rows of its source, and the like
    _finer: "Space | None" = None  # the space that it was coarsened from
    _membership: Ints | None = None  # of groups: the one that each person or cell of that is in
    _time_unit = "day"
    _is_directed = False  # whether its links are one-way
    _notices: tuple[str, ...] = ()  # what looks wrong in the data that it was read from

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
    def _geometry(self) -> G_co:
        """The space as its engines take it."""

    @property
    def _axes(self) -> dict[str, Array]:
        """The dimensions of a field in this space, with their coordinates."""
        return {} if self._attributes is None else {"person": labels_array(self._attributes["id"])}

    @property
    def _layers(self) -> tuple[str, ...]:
        """The names of its layers of contact, in the order in which its geometry numbers them."""
        return ()

    @property
    def _most_met(self) -> float:
        """The largest exposure that density incidence can give anybody."""
        return self.mean_contacts

    @property
    def _strength(self) -> Floats | None:
        """How well connected each individual or cell is; None where all are alike."""
        return None

    @property
    def _place_strength(self) -> Floats | None:
        """The same for the places that individuals visit; None where there are none."""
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

    def _cautions(self, until: float) -> list[str]:
        """What a user should know about a run that lasts until then."""
        return []

    def _in_time_unit(self, unit: str) -> "Space":
        """The same space, with bare numbers read in the model's unit of time."""
        if self._finer is None or (finer := self._finer._in_time_unit(unit)) is self._finer:
            return self
        return finer.coarsen()

    def _derived_from(self, finer: "Space", assumption: str) -> Self:
        self._finer = finer
        self.assumptions = (*finer.assumptions, assumption)
        self._notices = finer._notices
        return self

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.size:,} people, {self.mean_contacts:.5g} mean contacts>"
        )


def labels_array(labels: pl.Series) -> Array:
    return labels.to_numpy() if labels.dtype.is_integer() else labels.to_numpy().astype(str)
