"""What patches may have besides a kernel: groups in each, and travel between them.

A *cell* is one group in one place, and has the number place × groups + group. Groups alone are one
place. Contact among cells is kept as its two factors, among places and among groups.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Floats, Ints

OUTSIDE = -1  # the empty end of a transfer
ANY_GROUP = -1


class GroupContact(NamedTuple):
    layers: tuple[str, ...]  # empty if the one matrix has no name
    matrices: Floats  # [layer, i, j]: the contacts that one member of i has with group j


class Commuting(NamedTuple):
    shares: sparse.csr_array  # [home, destination]: of the residents; nothing on the diagonal
    away: Floats  # per group: the share of their time that commuters spend at the destination


class Transfers(NamedTuple):
    """In order of time, and then as listed."""

    time: Floats  # in model time; or, if they are dated, in seconds since 1970
    origin: Ints  # a place, or OUTSIDE for a birth
    destination: Ints  # a place, or OUTSIDE for a death
    number: Ints
    group: Ints  # whom it takes or who is born; ANY_GROUP draws from the whole place
    is_dated: bool = False
    unit: str | None = None  # of times that are numbers, if it is not the model's


class Strata(NamedTuple):
    contact: GroupContact | None = None
    commuting: Commuting | None = None
    migration: sparse.csr_array | None = None  # [to, from] among places: rates for each individual
    ageing: sparse.csr_array | None = None  # the same among the groups of each place
    transfers: Transfers | None = None

    @property
    def groups(self) -> int:
        return 1 if self.contact is None else self.contact.matrices.shape[1]

    @property
    def migrates(self) -> bool:
        return self.migration is not None or self.ageing is not None

    @property
    def has_travel(self) -> bool:
        return any(each is not None for each in (self.commuting, self.migration, self.transfers))

    def ends_of_travel(self, origins: bool) -> Ints:
        """The places that somebody leaves; or else those that somebody comes to."""
        ends = []
        if self.commuting is not None:
            ends.append(self.commuting.shares.nonzero()[not origins])
        if self.migration is not None:
            ends.append(self.migration.nonzero()[origins])
        if self.transfers is not None:
            ends.append(self.transfers.origin if origins else self.transfers.destination)
        return np.concatenate(ends)


def moves_among_cells(
    among_places: sparse.sparray | None, among_groups: sparse.sparray | None, shape: tuple[int, int]
) -> sparse.csr_array:
    """[to, from]. A move changes one's place or one's group, and never both."""
    places, groups = shape
    found = sparse.csr_array((places * groups,) * 2)
    if among_places is not None:
        found = found + sparse.kron(among_places, sparse.eye_array(groups), "csr")
    if among_groups is not None:
        found = found + sparse.kron(sparse.eye_array(places), among_groups, "csr")
    return found


def mean_group_contacts(contact: GroupContact, sizes: Floats) -> float:
    """``sizes`` is per cell."""
    by_group = sizes.reshape(-1, contact.matrices.shape[1]).sum(axis=0)
    return float(by_group @ contact.matrices.sum(axis=(0, 2)) / np.sum(by_group))
