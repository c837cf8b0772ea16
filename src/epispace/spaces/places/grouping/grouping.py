"""All that the keys of a space's groups say, whether they stand alone or in every patch."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace.errors import EpispaceError
from epispace.readers.groups import some_of
from epispace.readers.table import Remarks, as_text
from epispace.spaces import axes
from epispace.spaces.places.grouping.census import Census, in_bands
from epispace.spaces.places.grouping.layers import read_layers
from epispace.spaces.places.grouping.mixing import group_contact
from epispace.spaces.places.strata import GroupContact
from epispace.spaces.places.travel.pairs import read_pairs


class Grouping(NamedTuple):
    census: Census
    contact: GroupContact
    ageing: sparse.csr_array | None  # [to, from]
    remarks: Remarks


def grouping_of(
    fine: Census, *, contact: Any, bands: Any = None, reciprocal: Any = None, migration: Any = None
) -> Grouping:
    if not fine.sizes.any():
        raise EpispaceError(f"{fine.source.name}: every size is 0. Give the groups members.")
    census = fine if bands is None else in_bands(fine, bands)[0]
    is_reciprocal = None if reciprocal is None else axes.yes_or_no("reciprocal", reciprocal)
    matrices, of_contact = group_contact(read_layers(contact), census, fine, is_reciprocal)
    remarks = census.source.remarks.joined(of_contact)
    if migration is None:
        return Grouping(census, matrices, None, remarks)
    ageing, of_ageing = _ageing(migration, census)
    return Grouping(census, matrices, ageing, remarks.joined(of_ageing))


def _ageing(migration: Any, census: Census) -> tuple[sparse.csr_array, Remarks]:
    pairs = read_pairs(migration, "migration", "rate")

    def locate(labels: Any) -> Any:
        return census.positions(as_text(labels).to_list())

    known = f"The groups are {some_of(census.groups['group'], 20)}."
    rates = pairs.matrix(census.groups.height, locate, "group", lambda _: known)
    return sparse.csr_array(rates.T, dtype=np.float64), pairs.table.remarks
