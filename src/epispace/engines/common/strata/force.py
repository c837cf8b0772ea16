"""The exposure of each group in each place, from its two factors, which are never multiplied out.

People are *gathered* at sites: by a kernel's weights, or where commuters spend their time. There
the groups *mix* by their matrices, each meeting the share of the other that is a catalyst. What is
felt at the sites is then *brought home*. With P places, L links among them and G groups, that costs
L G + P G² in place of L G².

Cells that cuts leave the same shares of contact form a *class*, and each two classes have their own
matrix. A *channel* is a catalyst as some transitions meet it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._memory import require_memory
from epispace.engines.common.interventions.actions import CONTACT, TRAVEL_IN, TRAVEL_OUT, Action
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.strata import Strata, mean_group_contacts

# The shares of a cell: for each channel and layer these three, and then those of its travel.
EITHER, AS_SOURCE, AS_CATALYST, ROLES = range(4)
LEAVING, ENTERING = -2, -1


class Channel(NamedTuple):
    catalyst: int
    source: int = NOBODY  # if some isolation depends on it
    leaves_out_self: bool = False


class Force(NamedTuple):
    """It is flat, so that Python can pass it quickly as a plain tuple."""

    commutes: bool
    divides: bool  # whether people meet the share of catalysts, and not their number
    per_contact: bool  # the same for reservoirs
    first: Ints  # rows [0 or 1, row]: the places that a site gathers; the sites that a place visits
    other: Array
    weight: Floats
    matrices: Floats  # [layer, met, meeting]
    away: Floats  # per group
    catalysts: Ints  # per channel, as are the next two
    is_reservoir: Bools  # it stays where it is, and all groups there share it
    leaves_out_self: Bools
    masks: Array  # per share: a bit for each cut that lowers it
    shares: Floats  # [cell, share]; empty if no cut is targeted
    class_of: Ints  # per cell
    members: Ints  # the number of classes, and then a cell of each
    mixing: Floats  # [channel, meeting class, met class, met group, meeting group]
    travel: Floats  # [home, leaving or entering, place, group]: factors of the commuters' shares
    met: Floats  # [site, group]
    present: Floats  # [channel, class, site, group]
    felt: Floats  # [at home or by visitors, channel, class, site, group]
    work: Floats  # [3, place, group]
    exposure: Floats  # [cell, channel]


def needs_force(cells: Cells, actions: Sequence[Action]) -> bool:
    """Otherwise one matrix of weights serves."""
    isolates_some = any(each.is_targeted_cut and each.compartment != NOBODY for each in actions)
    return cells.strata is not None or isolates_some


def divides(tables: Tables, cells: Cells) -> bool:
    return tables.per_contact or (cells.strata is not None and cells.strata.contact is not None)


def channels_of(
    tables: Tables, actions: Sequence[Action], *, whole: bool
) -> tuple[list[Channel], Ints]:
    """And that of each transition, or 0. Whole individuals are no catalyst to themselves."""
    isolated = {each.compartment for each in actions if each.is_targeted_cut}
    firsts = np.searchsorted(tables.owner, tables.owner).tolist()
    found: dict[Channel, int] = {}
    numbers = []
    for source, catalyst in zip(tables.source.tolist(), tables.catalyst.tolist(), strict=True):
        if catalyst == NOBODY:
            numbers.append(0)
            continue
        own = firsts[source]
        channel = Channel(catalyst, own if own in isolated else NOBODY, whole and own == catalyst)
        numbers.append(found.setdefault(channel, len(found)))
    return list(found), np.array(numbers, np.int64)


def force_for(
    tables: Tables, cells: Cells, channels: Sequence[Channel], actions: Sequence[Action] = ()
) -> Force:
    """`take_up` must follow."""
    strata = cells.strata or Strata()
    places, groups = shape = cells.shape
    matrices = np.ones((1, 1, 1))
    if strata.contact is not None:
        mean = mean_group_contacts(strata.contact, cells.sizes) if tables.per_contact else 1.0
        matrices = np.ascontiguousarray(strata.contact.matrices.transpose(0, 2, 1) / (mean or 1.0))
    masks = _masks(tables, channels, len(matrices), actions)
    classes = _most_classes(actions, len(cells.sizes))
    by_class = len(channels), classes
    shares = len(cells.sizes) * bool(masks.any()), len(masks)
    require_memory(
        8
        * (len(channels) * classes * groups * (classes * groups + 4 * places) + math.prod(shares)),
        f"the contact among {len(cells.sizes):,} groups and places, under these interventions,",
        "Use fewer of either, or fewer different `where`.",
    )
    return Force(
        strata.commuting is not None,
        divides(tables, cells),
        tables.per_contact,
        *_links(cells),
        matrices=matrices,
        away=np.zeros(groups) if strata.commuting is None else strata.commuting.away.astype(float),
        catalysts=np.array([each.catalyst for each in channels], np.int64),
        is_reservoir=np.array([not tables.people[each.catalyst] for each in channels], bool),
        leaves_out_self=np.array([each.leaves_out_self for each in channels], bool),
        masks=masks,
        shares=np.ones(shares),
        class_of=np.zeros(len(cells.sizes), np.int64),
        members=np.zeros(classes + 1, np.int64),
        mixing=np.zeros((*by_class, classes, groups, groups)),
        travel=np.ones((3, *shape)),
        met=np.zeros(shape),
        present=np.zeros((*by_class, *shape)),
        felt=np.zeros((2, *by_class, *shape)),
        work=np.zeros((3, *shape)),
        exposure=np.zeros((len(cells.sizes), max(len(channels), 1))),
    )


def _links(cells: Cells) -> tuple[Ints, Array, Floats]:
    """Kept with the cells, since a sweep asks at each point."""
    if "links" not in vars(cells):
        if cells.strata is not None and cells.strata.commuting is not None:
            visiting = sparse.csr_array(cells.strata.commuting.shares)
        else:
            visiting = sparse.csr_array(cells.reach(explicit=True).matrix.T)  # type: ignore[union-attr]
        gathering = sparse.csr_array(visiting.T)
        vars(cells)["links"] = (
            np.stack([gathering.indptr, visiting.indptr + np.int64(gathering.nnz)]),
            np.concatenate([gathering.indices, visiting.indices]).astype(np.uint32),
            np.concatenate([gathering.data, visiting.data]).astype(float),
        )
    return vars(cells)["links"]


def _masks(
    tables: Tables, channels: Sequence[Channel], layers: int, actions: Sequence[Action]
) -> Array:
    masks = np.zeros(len(channels) * layers * ROLES + 2, np.uint64)
    of_contact = masks[:LEAVING].reshape(len(channels), layers, ROLES)
    for k, action in enumerate(actions):
        bit = np.uint64(action.is_targeted_cut << k)
        if action.takes != CONTACT:
            masks[{TRAVEL_OUT: LEAVING, TRAVEL_IN: ENTERING}[action.takes]] |= bit
            continue
        for row, (catalyst, source, _) in zip(of_contact, channels, strict=True):
            as_source = action.compartment in (NOBODY, source)
            as_catalyst = action.compartment in (NOBODY, catalyst)
            if (as_source or as_catalyst) and (tables.people[catalyst] or not action.layers):
                role = AS_CATALYST if not as_source else EITHER if as_catalyst else AS_SOURCE
                row[list(action.layers or range(layers)), role] |= bit
    return masks


def _most_classes(actions: Sequence[Action], cells: int) -> int:
    cuts = [each for each in actions if each.is_targeted_cut and each.takes == CONTACT]
    if not cuts:
        return 1
    pools = np.zeros(cells, np.uint64)
    for k, cut in enumerate(cuts):
        pools[slice(None) if cut.pool is None else cut.pool] |= np.uint64(1 << k)
    by_number = sum(cut.number >= 0 or cut.fraction < 1 for cut in cuts)
    return min(len(np.unique(pools)) * 2**by_number, cells)
