"""How patches are coupled: by contact, whose weights cuts may lower, and by diffusion."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.columns import Columns, columns_of
from epispace.engines.common.interventions.actions import Action
from epispace.engines.common.interventions.cuts import contact_left, cuts_in_force
from epispace.engines.common.interventions.schedule import Schedule
from epispace.engines.common.rate_law import RateLaw
from epispace.engines.counts.census import Census
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells


@by_reference
class Contact(NamedTuple):
    weights: Columns  # in force; empty where Python sums the exposures
    catalysts: Ints  # each has a channel
    channel: Ints  # per transition: its catalyst's, or 0 if it has none
    exposure: Floats  # [patch, channel]
    met: Floats  # per patch
    sizes: Floats  # per patch: what `sum_met` sums
    uncut: Floats  # the weights without cuts, which always give the numbers met
    uncut_own: Floats
    left: Floats  # per patch: the share of its contact that cuts leave; empty if none chooses


@by_reference
class Hops(NamedTuple):
    diffusivity: Floats  # per compartment, in force
    links: Columns
    total: Floats  # per patch: times a diffusivity, the rate of leaving


def contact_for(law: RateLaw, census: Census, matrix: sparse.sparray) -> Contact:
    weights = columns_of(matrix)
    catalysts = np.unique(law.catalyst[law.catalyst != NOBODY])
    patches = len(law.own)
    return Contact(
        weights=weights,
        catalysts=catalysts,
        channel=np.searchsorted(catalysts, law.catalyst),
        exposure=np.zeros((patches, max(len(catalysts), 1))),
        met=np.zeros(patches),
        sizes=np.zeros(patches),
        uncut=weights.value.copy() if len(census.cuts) else weights.value,
        uncut_own=law.own.copy(),
        left=np.ones(len(census.cuts)),
    )


def may_diffuse(tables: Tables, geometry: Cells | Mixing, actions: Sequence[Action]) -> Ints:
    """The compartments that diffuse, or may once an action has set parameters."""
    if isinstance(geometry, Mixing) or not (geometry.layout.grid or geometry.migrates):
        return np.empty(0, np.int64)
    changing = {name for action in actions for name in action.parameters or ()}
    formulas = tables.movement.diffusion_formulas(len(tables.names))
    may_change = np.array([bool(changing & set(formula.names)) for formula in formulas])
    diffusing = np.flatnonzero((tables.diffusion > 0) | may_change[tables.owner])
    return np.union1d(diffusing, tables.source[tables.is_hop])


def hops_for(tables: Tables, geometry: Cells | Mixing, actions: Sequence[Action]) -> Hops:
    if isinstance(geometry, Cells) and len(may_diffuse(tables, geometry, actions)):
        return Hops(tables.diffusion.copy(), columns_of(geometry.hops), geometry.hops.sum(axis=0))
    patches = len(geometry.sizes) if isinstance(geometry, Cells) else 1
    nowhere = columns_of(sparse.csr_array((patches, patches)))
    return Hops(np.zeros(tables.compartments), nowhere, np.zeros(patches))


@inlined
def across(one: float, other: float) -> float:
    """The diffusivity between two patches is the harmonic mean of theirs, as in a continuum."""
    return 2 * one * other / (one + other) if one * other > 0 else 0.0


@seldom
def apply_cuts(contact: Contact, law: RateLaw, census: Census, schedule: Schedule) -> None:
    """Two patches keep the smaller of their shares of contact."""
    if not len(census.cuts):
        return
    cuts = cuts_in_force(schedule, as_index(NOBODY))
    for patch in range(len(census.cuts)):
        contact.left[patch] = contact_left(schedule, census.cuts[patch] & cuts)
        law.own[patch] = contact.uncut_own[patch] * contact.left[patch]
    weights = contact.weights
    for patch in range(len(weights.first) - 1):
        for k in range(weights.first[patch], weights.first[patch + 1]):
            left = min(contact.left[patch], contact.left[weights.row[k]])
            weights.value[k] = contact.uncut[k] * left


@inlined
def sum_met(contact: Contact) -> None:
    first, row, _ = contact.weights
    contact.met[:] = 0.0
    for patch in range(len(contact.sizes)):
        for k in range(first[patch], first[patch + 1]):
            contact.met[row[k]] += contact.uncut[k] * contact.sizes[patch]
