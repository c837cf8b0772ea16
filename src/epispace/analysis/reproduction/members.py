"""Small groups as their members, whose engine makes short runs twenty times as fast."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from epispace._arrays import Floats
from epispace.engines.common.start import Group, Start
from epispace.spaces.geometry import Links, link_pairs
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.strata import mean_group_contacts

_MOST_LINKS = 4 * 10**6


@lru_cache(maxsize=1)
def links_among(groups: Cells) -> Links | None:
    """Everybody to all whom they can meet. None if that is too many, or contact is not mutual."""
    assert groups.strata is not None and groups.strata.contact is not None
    contact, sizes = groups.strata.contact, groups.sizes.astype(int)
    weights = contact.matrices.sum(axis=0) / np.maximum(sizes, 1)
    if sizes.sum() ** 2 > _MOST_LINKS or not np.allclose(weights, weights.T, 1e-9, 0):
        return None
    group = np.repeat(np.arange(len(sizes)), sizes)
    one, other = np.nonzero(np.triu(weights[np.ix_(group, group)], 1))
    links = link_pairs(len(group), one, other, weights[group[one], group[other]])[0]
    return links._replace(mean_contacts=mean_group_contacts(contact, groups.sizes))


def among_members(start: Start, free: Floats) -> Start:
    """From a start in groups whose first entry is the first case."""
    assert start.capacity is not None
    group = np.repeat(np.arange(len(start.capacity)), start.capacity.astype(int))
    others = [
        Group(c, round(free[c, g]), np.flatnonzero(group == g).astype(np.int32))
        for c, g in np.argwhere(free >= 0.5).tolist()
        if c != start.background
    ]
    attributes = {name: column[group] for name, column in start.attributes.items()}
    groups = start.groups[0], *others
    return replace(start, groups=groups, capacity=None, attributes=attributes, unit="")
