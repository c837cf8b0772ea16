"""Ages, risks or species, which meet as a contact matrix says."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from epispace._arrays import Array, Floats, Ints
from epispace._memory import require_memory
from epispace.errors import EpispaceError, counted, listing, one_of, suggestion
from epispace.readers import values
from epispace.readers.columns import Columns
from epispace.readers.matrices.ages import lowest_ages
from epispace.readers.table import NO_REMARKS, Table, as_text
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.grouping.census import Census, read_census
from epispace.spaces.places.grouping.grouping import Grouping, grouping_of
from epispace.spaces.places.grouping.mixing import joined_matrix
from epispace.spaces.places.kernels import Kernel
from epispace.spaces.places.patch_map import whole
from epispace.spaces.places.reach import Layout
from epispace.spaces.places.strata import GroupContact, Strata, mean_group_contacts
from epispace.spaces.places.well_mixed import diluted
from epispace.spaces.space import Space, labels_array

Measure = Callable[[Ints, int], Floats | Mapping[str, Floats]]

_WITHOUT_VALUE = "unknown"


class Groups(Space[Cells]):
    """Groups, such as ages, risks or species, that meet as a contact matrix says.

    C[i, j] is the contacts that one member of i has with group j, so that density incidence gives
    the hazard β Σ C[i, j] I_j / N_j. ``where`` sees group, size and attributes; and age, which is
    each group's lowest, if the groups are ages.

    Args:
        source: A table with ``group``, ``size`` and attributes; or sizes by name, like
            ``{"young": 200, "old": 800}``.
        contact: A matrix, as a file, an array or a table; or layers of them by name, like
            ``{"home": ..., "school": ...}``; or a folder of ``contacts_matrix_*.csv``.
        bands: The lowest age of each band, to join single years, like ``[0, 18, 65]``.
        reciprocal: Whether to give the contacts of i with j, and of j with i, their mean.
            Unless given, they stay as they are, with a notice if they differ.
        migration: A table of ``from``, ``to`` and the ``rate`` at which each member moves: ageing.
        columns: Which column of ``source`` is which, where the header does not tell.
    """

    kind = "groups"
    _by: str | None = None  # the attribute by which a finer space was coarsened to it

    def __init__(
        self,
        source: Any,
        *,
        contact: Any,
        bands: Any = None,
        reciprocal: bool | None = None,
        migration: Any = None,
        columns: Columns | None = None,
    ) -> None:
        keys = {"contact": contact, "bands": bands, "reciprocal": reciprocal}
        self._given = {"source": source, **keys, "migration": migration, "columns": columns}
        census = read_census(source, columns)
        name = census.source.name
        if not census.has_sizes:
            raise EpispaceError(f"{name}: it only names the groups. Give each a `size`.")
        if (census.sizes % 1).any() and census.sizes.sum() < 1.5:
            raise EpispaceError(
                f"{name}: the sizes add up to {census.sizes.sum():.3g}, like shares. Give numbers "
                "of individuals."
            )
        census = census.with_sizes(whole(census.sizes, census.source.notes))
        self._hold(grouping_of(census, **keys, migration=migration))

    def _hold(self, grouping: Grouping) -> None:
        self._grouping = grouping
        self.assumptions, self._notices = grouping.remarks
        sizes = grouping.census.sizes
        self.size = int(sizes.sum())
        one_place = Layout(np.zeros(1), np.zeros(1), False, np.ones(1, bool), None)
        strata = Strata(grouping.contact, ageing=grouping.ageing)
        self._cells = Cells(one_place, Kernel("local"), sizes.copy(), strata)

    @property
    def groups(self) -> pl.DataFrame:
        """A row for each group, with the attributes that ``where`` can use."""
        return self._grouping.census.groups

    def matrix(self, layer: str | None = None) -> Floats:
        """The contacts that one member of each group has with each: in a layer, or in all."""
        names, matrices = self._grouping.contact
        if layer is None:
            return matrices.sum(axis=0)
        if not names:
            raise EpispaceError(f'the contact matrix has no layers, so leave out "{layer}".')
        return matrices[names.index(one_of("layer", layer, names))].copy()

    @property
    def mean_contacts(self) -> float:
        return mean_group_contacts(self._grouping.contact, self._cells.sizes)

    def coarsen(self, *, by: str | None = None) -> Space:
        """Well mixed; or, ``by`` an attribute, the groups that share its value as one."""
        return diluted(self) if by is None else merged_groups(self, by, self._grouping)

    def _in_time_unit(self, unit: str) -> Space:
        if self._by is None or self._finer is None:
            return super()._in_time_unit(unit)
        finer: Any = self._finer._in_time_unit(unit)
        return self if finer is self._finer else finer.coarsen(by=self._by)

    @property
    def _attributes(self) -> pl.DataFrame:
        return self.groups

    @property
    def _geometry(self) -> Cells:
        return self._cells

    @property
    def _axes(self) -> dict[str, Array]:
        return {"group": self._labels}

    @cached_property
    def _labels(self) -> Array:
        return labels_array(self.groups["group"])

    @property
    def _layers(self) -> tuple[str, ...]:
        return self._grouping.contact.layers

    @property
    def _capacity(self) -> Floats:
        return self._cells.sizes

    @property
    def _strength(self) -> Floats:
        return self.matrix().sum(axis=1)

    @property
    def _most_met(self) -> float:
        return self._most_contacts

    @cached_property
    def _most_contacts(self) -> float:
        return float(self._strength.max())


def grouping_in(groups: Groups) -> Grouping:
    return groups._grouping


def measured_groups(finer: Space, by: str, contact: Measure) -> Groups:
    """The groups into which the attribute ``by`` sorts a space's people, for ``coarsen(by=...)``.

    ``contact(membership, groups)`` is given each person's group, and the number of groups. It
    returns [i, j]: the weight of contact with members of j, *summed* over the members of i and
    averaged over time; or a mapping from each layer's name to such a matrix. All its entries add
    up to size × mean contacts. It is divided here by the size of i.

    Groups are in the order of their values, and those without a value are the group "unknown".
    The groups keep the attributes that are the same for all members of each. In another unit of
    time they are made again, by ``finer.coarsen(by=by)``.
    """
    labels, membership = _sorted_by(finer._attributes, by, finer.kind)
    measured = contact(membership, len(labels))
    layers = dict(measured) if isinstance(measured, Mapping) else {}
    totals = np.array(list(layers.values()) if layers else [measured], float)
    table = _table_of(finer, labels, membership)
    matrices = totals / np.maximum(table["size"].to_numpy(), 1)[:, None]
    assumption = (
        f"Groups: {counted(len(labels), 'group')} by {by}, with the mean contacts measured between "
        "them. Within a group everybody is alike."
    )
    contacts = GroupContact(tuple(layers), matrices)
    return _derived(finer, by, membership, table, contacts, None, assumption)


def merged_groups(finer: Space, by: str | None, grouping: Grouping) -> Groups:
    """The groups of ``finer`` over all its places; those with the same value of ``by`` as one."""
    assert finer._capacity is not None
    own = grouping.census.groups
    sizes = finer._capacity.reshape(-1, own.height).sum(axis=0)
    labels = own["group"]
    into: Ints = np.arange(own.height)
    if by is not None and by != "group":
        labels, into = _sorted_by(own, by, finer.kind)
    membership = np.tile(into, len(finer._capacity) // own.height)
    layers, matrices = grouping.contact
    ageing = None
    if grouping.ageing is not None:
        rates = joined_matrix(grouping.ageing.T.toarray(), sizes, into).T
        np.fill_diagonal(rates, 0)
        ageing = sparse.csr_array(rates) if rates.any() else None
    said = ["all places are one, without distance or travel"] * (finer.kind != Groups.kind)
    said += [f"those with the same {by} are one, with their mean contacts"] * (by is not None)
    table = _table_of(finer, labels, membership)
    contact = GroupContact(layers, joined_matrix(matrices, sizes, into))
    return _derived(finer, by, membership, table, contact, ageing, f"Groups: {'; '.join(said)}.")


def _sorted_by(table: pl.DataFrame | None, by: Any, kind: str) -> tuple[pl.Series, Ints]:
    """The groups' labels, and the group of each row."""
    known = [] if table is None else table.columns
    if table is None or not isinstance(by, str) or by not in known:
        raise EpispaceError(
            f'`by` is "{by}", but the attributes of this {kind} space are {listing(known)}.'
            + (suggestion(str(by), known) or " Name one of them, or give a table that has it.")
        )
    column = table[by].fill_nan(None) if table[by].dtype.is_float() else table[by]
    labels = column.unique().sort(nulls_last=True)
    if labels.dtype == pl.String and (ages := lowest_ages(labels)) is not None:
        labels = labels.gather(np.argsort(ages))
    if labels.null_count() or not labels.dtype.is_integer():
        column, labels = (as_text(each).fill_null(_WITHOUT_VALUE) for each in (column, labels))
        labels = labels.unique(maintain_order=True)
    count = len(labels)
    require_memory(32 * count**2, f"a matrix of {count:,} groups", "Use an attribute with fewer.")
    return labels.alias("group"), values.positions(column, labels).astype(np.int64)


def _table_of(finer: Space, labels: pl.Series, membership: Ints) -> pl.DataFrame:
    assert finer._attributes is not None
    sizes = np.bincount(membership, finer._capacity).astype(float)
    first = np.unique(membership, return_index=True)[1]
    shared = [
        column.gather(first)
        for column in finer._attributes.drop("group", "size", strict=False)
        if column.dtype != pl.Object and column.eq_missing(column.gather(first[membership])).all()
    ]
    return pl.DataFrame([labels, pl.Series("size", sizes), *shared])


def _derived(
    finer: Space,
    by: str | None,
    membership: Ints,
    table: pl.DataFrame,
    contact: GroupContact,
    ageing: sparse.csr_array | None,
    assumption: str,
) -> Groups:
    """Its arguments are those that would make the same groups."""
    space = Groups.__new__(Groups)
    space._hold(Grouping(Census(Table("source", table, True), table), contact, ageing, NO_REMARKS))
    labels = as_text(table["group"]).to_list()
    named = [pl.DataFrame(each, labels, orient="row") for each in contact.matrices]
    space._given = {
        "source": table,
        "contact": dict(zip(contact.layers, named, strict=False)) or named[0],
    }
    if ageing is not None:
        moves = ageing.tocoo()
        ends = {"from": table["group"].gather(moves.col), "to": table["group"].gather(moves.row)}
        space._given["migration"] = pl.DataFrame(ends | {"rate": moves.data})
    space._by = by
    space._membership = membership
    space._time_unit = finer._time_unit
    return space._derived_from(finer, assumption)
