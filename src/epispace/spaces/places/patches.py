"""Patches that each hold a number of individuals: on a grid, on a raster, or at places."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Array, Floats
from epispace.errors import EpispaceError
from epispace.readers.columns import Columns
from epispace.readers.files import is_file
from epispace.readers.table import Remarks
from epispace.spaces import axes
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.places.grouping.grouping import Grouping
from epispace.spaces.places.grouping.in_patches import Residents, cell_attributes, refuse_clashes
from epispace.spaces.places.groups import merged_groups
from epispace.spaces.places.kernels import Contact, Kernel, parse_kernel
from epispace.spaces.places.maps import Needs, read_map
from epispace.spaces.places.patch_map import MAX_PER_PATCH, Map
from epispace.spaces.places.reach import Layout
from epispace.spaces.places.stencils import Grid
from epispace.spaces.places.strata import OUTSIDE, Strata, mean_group_contacts
from epispace.spaces.places.travel.place_ids import PlaceIds
from epispace.spaces.places.travel.travel import Travel, has_flows, present_with
from epispace.spaces.places.well_mixed import diluted
from epispace.spaces.space import Space, labels_array

_KERNELS = ("neighbours", "local", "exponential", "gaussian", "power", "gravity")
_LEAST_METRES = 100  # a `range` from which the user seems to work in metres too


class Patches(Space[Cells]):
    """A metapopulation: patches that are each well mixed, and in contact with each other.

    Give either ``shape`` and ``per_patch``, or ``source``. ``where`` sees x, y, size and
    attributes; with groups, also group and theirs.

    Args:
        shape: The number of patches along one or two axes.
        per_patch: How many individuals each holds: one number, or an array of that shape.
        spacing: The distance between neighbours; 1 unless given.
        periodic: Whether an axis wraps around, as it does unless given; one value, or one per axis.
        source: A population raster (GeoTIFF or ESRI ASCII grid), GeoJSON, or a table of places
            with ``x`` and ``y`` or ``lon`` and ``lat``, and ``size``.
        contact: How far contact reaches, like ``{"kernel": "exponential", "range": 2, "own":
            0.8}``. On a grid or a raster it is ``"neighbours"`` unless given. Or commuting, like
            ``{"flows": table, "away": 0.33}``, with ``origin``, ``destination`` and ``count``;
            the flows may be a model, like ``{"model": "gravity", "share": 0.15}``.
        groups: The groups in every patch: a `Groups`, or a mapping of its arguments.
        migration: A table of ``from``, ``to`` and the ``rate`` at which each individual moves for
            good; or a model, like ``{"model": "radiation", "rate": 0.01}``.
        transfers: A table of ``from``, ``to``, ``time`` and ``count``. An empty end is a birth or
            a death. With these or with migration, ``contact`` is ``"local"`` unless given.
        columns: Which column of a table is which, where the header does not tell.
        geographic: Whether the source is in longitude and latitude, where it does not tell.
    """

    kind = "patches"
    _grouping: Grouping | None = None

    def __init__(
        self,
        shape: int | Sequence[int] | None = None,
        *,
        per_patch: Any = None,
        spacing: float | None = None,
        periodic: bool | Sequence[bool] | None = None,
        source: Any = None,
        contact: Contact | None = None,
        groups: Any = None,
        migration: Any = None,
        transfers: Any = None,
        columns: Columns | None = None,
        geographic: bool | None = None,
    ) -> None:
        of_grid = {"shape": shape, "per_patch": per_patch, "spacing": spacing, "periodic": periodic}
        of_map = {"source": source, "columns": columns, "geographic": geographic}
        self._given = {**of_grid, **of_map, "contact": contact}
        self._given |= {"groups": groups, "migration": migration, "transfers": transfers}
        for key, value in (of_map if source is None else of_grid).items():
            if value is not None:
                other = "needs a `source`" if source is None else "is for a grid, not a `source`"
                raise EpispaceError(f"`{key}` {other}. Give `shape` and `per_patch`, or `source`.")
        if is_file(contact) and (not isinstance(contact, str) or "." in contact):
            raise EpispaceError(
                f'`contact` is "{contact}". For a table of commuters, write it like '
                '{flows = "commuting.csv"}. A matrix among groups goes in `groups`.'
            )
        residents = None if groups is None else Residents(groups)
        travel = Travel(contact, migration, transfers, residents is not None)
        if has_flows(contact) or (travel and contact is None):
            contact = "local"
        if source is not None:
            degrees = None if geographic is None else axes.yes_or_no("geographic", geographic)
            found = read_map(source, columns, degrees, _needs(residents, travel, contact))
        elif shape is None or per_patch is None:
            raise EpispaceError(
                "patches need `shape` and `per_patch`, or `source`. For a file, write `source=...`"
            )
        else:
            found = _grid(shape, per_patch, spacing, periodic)
        if found.layout.grid is None and contact is None:
            raise EpispaceError(
                'places have no neighbours, so give `contact`, like {kernel = "exponential", '
                'range = 5} or {flows = "commuting.csv"}.'
            )
        kernel = parse_kernel(
            "neighbours" if contact is None else contact, _KERNELS[found.layout.grid is None :]
        )
        self.size = int(found.sizes.sum())
        if not 0 < self.size <= 2**62:
            raise EpispaceError(
                f"the patches hold {self.size:,} individuals. Give from 1 to 2^62 in all."
            )
        self._map = found
        self._cells = Cells(found.layout, kernel, found.sizes)
        remarks = found.remarks
        if residents or travel:
            remarks = remarks.joined(self._stratify(residents, travel))
        self.assumptions, self._notices = remarks
        if self._strata.commuting is None:
            self.assumptions += (f"Contact is by {kernel}.",)
        if found.doubt and kernel.range < _LEAST_METRES and (kernel.range or not travel):
            self._notices += (found.doubt,)

    def _stratify(self, residents: Residents | None, travel: Travel) -> Remarks:
        found = self._map
        sizes = found.sizes
        if residents is not None:
            self._grouping, sizes = residents.settle(found)
            refuse_clashes(self.places, self._grouping.census.groups)
        grouping = self._grouping
        strata, remarks = travel.settle(found, grouping.census if grouping else None)
        if grouping is not None:
            strata = strata._replace(contact=grouping.contact, ageing=grouping.ageing)
            remarks = grouping.remarks.joined(remarks)
        self._cells = Cells(found.layout, self._cells.kernel, sizes.ravel(), strata)
        return remarks

    @property
    def _strata(self) -> Strata:
        return self._cells.strata or Strata()

    @property
    def places(self) -> pl.DataFrame:
        """A row for each patch, with the attributes that ``where`` can use."""
        return self._map.attributes

    @property
    def flows(self) -> pl.DataFrame:
        """The commuters: a row for each ``origin`` and ``destination``, with their ``count``."""
        if self._strata.commuting is None:
            raise EpispaceError("these patches have no commuting. Give `contact = {flows = …}`.")
        shares = self._strata.commuting.shares.sorted_indices().tocoo()
        ids = PlaceIds(self._map).ids
        counts = shares.data * self._map.sizes[shares.row]
        counts = np.where(np.isclose(counts, counts.round(), 1e-12, 0), counts.round(), counts)
        ends = {"origin": ids.gather(shares.row), "destination": ids.gather(shares.col)}
        return pl.DataFrame(ends | {"count": counts}).filter(pl.col("count") > 0)

    @property
    def _attributes(self) -> pl.DataFrame:
        return self.places if self._grouping is None else self._of_cells

    @cached_property
    def _of_cells(self) -> pl.DataFrame:
        assert self._grouping is not None
        return cell_attributes(self.places, self._grouping.census.groups, self._cells.sizes)

    @cached_property
    def mean_contacts(self) -> float:
        if self._grouping is not None:
            return mean_group_contacts(self._grouping.contact, self._cells.sizes)
        return float(self._met @ self._map.sizes / self.size)

    def coarsen(self, *, by: str | None = None) -> Space:
        """Their groups, if they have any; a continuum for a regular grid; or else well mixed.

        ``by`` is an attribute of the groups, and joins those that share its value.
        """
        groups = [] if self._grouping is None else self._grouping.census.groups.columns
        if by is not None and by not in groups and (not groups or by in self.places.columns):
            raise EpispaceError(
                f'`by` is "{by}", but joining places by an attribute is not supported. It must be '
                "an attribute of the patches' `groups`."
            )
        if self._grouping is not None:
            return self._without_travel(merged_groups(self, by, self._grouping))
        if self._strata.has_travel:
            return self._without_travel(diluted(self))
        grid = self._map.layout.grid
        kernel = self._cells.kernel
        if grid is None or self._given["shape"] is None or not self._map.sizes.all():
            return diluted(self)
        if kernel.name == "neighbours":
            spread = (1 - (kernel.own or 0)) / (2 * len(grid.shape))
            kernel = (
                Kernel("kendall", grid.steps[0] * math.sqrt(spread)) if spread else Kernel("local")
            )
        area = math.prod(grid.steps)
        continuum = Continuum(
            [n * step for n, step in zip(grid.shape, grid.steps, strict=True)],
            [n * finer for n, finer in zip(grid.shape, self._refinement, strict=True)],
            periodic=grid.periodic,
            density=as_densities(self, self._map.sizes)
            if np.ptp(self._map.sizes)
            else self._map.sizes[0] / area,
            contact=kernel.written(),
        )
        continuum._weigh(self.mean_contacts)
        return continuum._derived_from(
            self, f"Continuum: densities in place of patches, with {kernel}."
        )

    def _without_travel(self, coarser: Space) -> Space:
        if self._strata.has_travel and self._grouping is None:
            coarser.assumptions += ("Travel between the patches is lost.",)
        if (moves := self._strata.transfers) is not None:
            births = moves.number[moves.origin == OUTSIDE].sum()
            deaths = moves.number[moves.destination == OUTSIDE].sum()
            if births or deaths:
                coarser._notices += (
                    f"Without the patches, the transfers' {births:,} births and {deaths:,} deaths "
                    "are lost. To keep them, write them as transitions of the model.",
                )
        return coarser

    @property
    def _refinement(self) -> list[int]:
        """Cells of the continuum to a patch, along each axis."""
        shape = [len(axis) for axis in self._axes.values()]
        is_line = sum(n > 1 for n in shape) == 1
        cells = 4 if is_line else 2
        return [cells if n > 1 else 1 for n in shape]

    @cached_property
    def _met(self) -> Floats:
        """By a member of each group; without groups, by a resident of each patch."""
        if self._grouping is not None:
            return self._grouping.contact.matrices.sum(axis=(0, 2))
        if self._strata.commuting is not None:
            return present_with(self._strata.commuting, self._map.sizes)
        is_even = np.ptp(self._map.sizes) == 0 and self._map.layout.present.all()
        return self._map.sizes if is_even else self._cells.reach()(self._map.sizes)

    @property
    def _most_met(self) -> float:
        return float(self._met.max())

    @property
    def _capacity(self) -> Floats:
        return self._cells.sizes

    @property
    def _geometry(self) -> Cells:
        return self._cells

    @property
    def _axes(self) -> dict[str, Array]:
        if self._grouping is None:
            return self._map.axes
        return self._map.axes | {"group": labels_array(self._grouping.census.groups["group"])}

    @property
    def _layers(self) -> tuple[str, ...]:
        return () if self._grouping is None else self._grouping.contact.layers

    @property
    def _strength(self) -> Floats:
        if self._grouping is None:
            return self._capacity
        return np.outer(self._map.sizes, self._met).ravel()

    @property
    def _map_coordinates(self) -> dict[str, Any]:
        layout = self._map.layout
        sizes = np.where(self._map.layout.present, self._map.sizes, np.nan)
        found: dict[str, Any] = {
            "patch_size": (
                tuple(self._map.axes),
                sizes.reshape([len(a) for a in self._map.axes.values()]),
                {"geographic": int(self._map.axes_in_degrees)},
            )
        }
        if layout.grid or not self._map.has_positions:
            return found
        if (outlines := self._map.outlines) is not None:
            found |= {
                "outline_x": ("vertex", outlines[:, 0]),
                "outline_y": ("vertex", outlines[:, 1]),
                "outline_place": ("vertex", outlines[:, 2].astype(np.int32)),
            }
        return found | {"x": ("place", layout.x), "y": ("place", layout.y)}


def place_ids_of(patches: Patches) -> PlaceIds:
    return PlaceIds(patches._map)


def as_densities(patches: Patches, counts: Floats) -> Floats:
    """Counts per patch as densities in the continuum that the patches coarsen to."""
    grid = patches._map.layout.grid
    assert grid is not None
    refined = np.kron(counts.reshape(grid.shape), np.ones(patches._refinement))
    return refined / math.prod(grid.steps)


def _needs(residents: Residents | None, travel: Travel, contact: Any) -> Needs | None:
    if not (residents or travel):
        return None
    kernel = contact.get("kernel") if isinstance(contact, Mapping) else contact
    positions = travel.needs_positions or not (isinstance(kernel, str) and kernel == "local")
    if residents is None:
        return Needs(travel.named, positions, None)
    census = residents.census
    named = travel.named + ([] if census.places is None else [census.places])
    return Needs(named, positions, census.columns_among)


def _grid(shape: Any, per_patch: Any, spacing: Any, periodic: Any) -> Map:
    lengths = axes.grid_shape("shape", shape, most_axes=2)
    step = axes.positive("spacing", 1 if spacing is None else spacing)
    wraps = axes.per_axis(
        "periodic", True if periodic is None else periodic, axes.yes_or_no, len(lengths)
    )
    sizes = axes.field("per_patch", per_patch, lengths).ravel()
    if (sizes != sizes.round()).any() or sizes.max() > MAX_PER_PATCH:
        raise EpispaceError(
            f"`per_patch` must be whole numbers up to {MAX_PER_PATCH:.0g}. Round it."
        )
    along = {name: step * np.arange(n) for name, n in zip(axes.NAMES, lengths, strict=False)}
    table = axes.cell_table(along).with_columns(size=sizes)
    x = table["x"].to_numpy()
    y = table["y"].to_numpy() if len(lengths) > 1 else 0 * x
    layout = Layout(
        x, y, False, np.ones(len(x), bool), Grid(lengths, (step,) * len(lengths), wraps)
    )
    note = (
        f"The grid is {' × '.join(map(str, lengths))} patches, "
        f"{axes.describe_edges(wraps, 'closed')}."
    )
    return Map(layout, sizes, along, table, Remarks((note,)))
