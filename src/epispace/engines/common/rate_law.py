"""The rate law among patches, which their three engines share."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import inlined, interpreted
from epispace.model.tables import NOBODY, Tables

DENSITY, FREQUENCY, SATURATING = range(3)


class Columns(NamedTuple):
    """A sparse matrix by its columns: whom each patch reaches."""

    first: Ints
    row: Array
    value: Floats


class PatchLaw(NamedTuple):
    incidence: int
    neighbours: float  # z of saturating incidence
    source: Ints
    target: Ints
    parent: Ints
    channel: Ints  # per transition: its catalyst's place in ``watched``, or NOBODY
    watched: Ints  # the catalysts
    own: Floats  # per patch: the weight of oneself, who is not met
    arrivals: Floats  # per patch: its share of arrivals
    diffusion: Floats
    hops: Columns
    hop_total: Floats


def columns_of(matrix: sparse.sparray) -> Columns:
    columns = sparse.csc_array(matrix)
    columns.eliminate_zeros()
    return Columns(
        columns.indptr.astype(np.int64),
        columns.indices.astype(np.uint32),
        columns.data.astype(float),
    )


def patch_law(
    tables: Tables, sizes: Floats, own: Floats, hops: sparse.sparray | None, axes: int
) -> PatchLaw:
    watched = np.unique(tables.catalyst[tables.catalyst != NOBODY])
    hops = sparse.csr_array((len(sizes),) * 2) if hops is None else hops
    return PatchLaw(
        SATURATING if tables.saturating and axes else FREQUENCY if tables.per_contact else DENSITY,
        2.0 * axes,
        tables.source,
        tables.target,
        tables.parent,
        np.where(tables.catalyst == NOBODY, NOBODY, np.searchsorted(watched, tables.catalyst)),
        watched,
        np.array(own, float),
        sizes / sizes.sum(),
        tables.diffusion,
        columns_of(hops),
        hops.sum(axis=0),
    )


def slopes(law: PatchLaw, rates: Floats) -> Floats:
    """Transitions are the last axis."""
    each = [interpreted(slope_of)(law, k, rates[..., k]) for k in range(len(law.source))]
    return np.stack(each, axis=-1)


@inlined
def slope_of(law: PatchLaw, transition: int, rate: Any) -> Any:
    """The hazard per unit of small exposure: the rate, or if it saturates -z ln(1 - rate / z)."""
    if law.incidence != SATURATING or law.channel[transition] == NOBODY:
        return rate
    return -law.neighbours * np.log1p(-np.minimum(rate / law.neighbours, 1 - 1e-16))


@inlined
def hazard(
    law: PatchLaw, slope: float, transition: int, patch: int, met: Floats, contacts: float
) -> float:
    """Of one individual. ``met`` is [patch, channel], and ``contacts`` the number met there."""
    channel = law.channel[transition]
    if channel == NOBODY:
        return slope
    exposure = met[patch, channel]
    if law.watched[channel] == law.source[transition]:
        exposure -= law.own[patch]
    if exposure <= 0:
        return 0.0
    if law.incidence == DENSITY:
        return slope * exposure
    linear = slope * exposure / max(contacts, exposure)
    return -np.expm1(-linear) if law.incidence == SATURATING else linear
