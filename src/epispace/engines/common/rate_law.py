"""The rate law of counts: the hazard of each transition in each patch. Well mixed is one patch.

Those in a patch meet others with weights that the space gives. Their *exposure* to a compartment is
its weighted count, and *met* is the weighted count of everybody. The hazard of a contact is

    density      rate × exposure
    frequency    rate × exposure / met
    saturating   1 − (1 − rate / z)^(z × exposure / met), among z neighbours
    shares       rate × exposure, where `strata` has already divided each count by its group's

The same few helpers are compiled into the stochastic engines, and run on arrays for the equations.
"""

from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, interpreted
from epispace.engines.common.strata.force import divides
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells

SHARES, DENSITY, FREQUENCY, SATURATING = range(4)


class RateLaw(NamedTuple):
    incidence: int
    neighbours: float  # z of saturating incidence
    excluded: float  # what is left out of those met: the weight of oneself, on a complete graph
    fewest_met: float  # so that a population that dies out divides by no zero
    source: Ints  # per transition, as are the next three
    target: Ints
    catalyst: Ints
    acting: Ints  # whose number multiplies the hazard: the source or the parent; else NOBODY
    stages: Ints  # per compartment, as is the next: how many a contact with it meets
    people: Floats  # 1, or 0 for a reservoir
    own: Floats  # per patch: the weight of oneself, who is no catalyst to oneself
    arrivals: Floats  # per patch: its share of arrivals


def rate_law(tables: Tables, geometry: Mixing | Cells, own: Floats | None = None) -> RateLaw:
    """``own`` is for whole individuals. Without it, this is the law of the rate equations."""
    if isinstance(geometry, Mixing):
        sizes: Floats = np.ones(1)
        neighbours = 0
        excluded = geometry.weight * geometry.excluded
    else:
        sizes = geometry.sizes
        neighbours = 2 * len(geometry.layout.grid.shape) if geometry.layout.grid else 0
        excluded = 0.0
    incidence = FREQUENCY if tables.per_contact else DENSITY
    return RateLaw(
        incidence=SATURATING if tables.saturating and neighbours else incidence,
        neighbours=float(neighbours),
        excluded=float(excluded),
        fewest_met=max(float(excluded), 1e-300),
        source=tables.source,
        target=tables.target,
        catalyst=tables.catalyst,
        acting=tables.acting,
        stages=tables.stages,
        people=tables.people.astype(float),
        own=np.zeros(len(sizes)) if own is None else np.array(own, float),
        arrivals=sizes / sizes.sum(),
    )


def law_of_strata(tables: Tables, cells: Cells) -> RateLaw:
    """Its exposures come from a `Force`, which leaves out oneself."""
    return rate_law(tables, cells)._replace(incidence=SHARES if divides(tables, cells) else DENSITY)


def among_individuals(tables: Tables, mixing: Mixing) -> RateLaw:
    """The law of one well-mixed patch, in which nobody meets themself."""
    return rate_law(tables, mixing, own=np.full(1, mixing.weight))


@inlined
def coefficient_of(law: RateLaw, transition: int, rate: Any) -> Any:
    """The hazard per unit of small exposure: the rate, or if it saturates -z ln(1 - rate / z)."""
    if law.incidence != SATURATING or law.catalyst[transition] == NOBODY:
        return rate
    return -law.neighbours * np.log1p(-np.minimum(rate / law.neighbours, 1 - 1e-16))


@inlined
def linear_hazard(law: RateLaw, coefficient: float, exposure: Any, met: Any) -> Any:
    """The hazard of a contact before it saturates, and so a bound on it."""
    if law.incidence <= DENSITY:
        return coefficient * exposure
    return coefficient * exposure / np.maximum(met - law.excluded, law.fewest_met)


@inlined
def contact_hazard(law: RateLaw, coefficient: float, exposure: Any, met: Any) -> Any:
    linear = linear_hazard(law, coefficient, exposure, met)
    return -np.expm1(-linear) if law.incidence == SATURATING else linear


@inlined
def hazard(
    law: RateLaw, transition: int, coefficient: float, patch: int, exposure: float, met: float
) -> float:
    """Of one individual in a patch."""
    if law.catalyst[transition] == NOBODY:
        return coefficient
    if meets_own_kind(law, transition):
        exposure -= law.own[patch]
    if exposure <= 0:
        return 0.0
    # Sums by FFT or by a tree are not exact, and may leave fewer met than there are catalysts.
    met = max(met, exposure * law.people[law.catalyst[transition]])
    return contact_hazard(law, coefficient, exposure, met)


@inlined
def meets_own_kind(law: RateLaw, transition: int) -> bool:
    catalyst = law.catalyst[transition]
    return 0 <= law.source[transition] - catalyst < law.stages[catalyst]


@inlined
def members(law: RateLaw, counts: Array, compartment: int) -> Any:
    """With those in its later stages."""
    found = counts[compartment]
    for stage in range(1, law.stages[compartment]):
        found = found + counts[compartment + stage]
    return found


@inlined
def population_of(law: RateLaw, counts: Array) -> float:
    population = 0.0
    for compartment in range(len(counts)):
        population += law.people[compartment] * counts[compartment]
    return population


@inlined
def actors(law: RateLaw, transition: int, patch: int, counts: Array) -> float:
    """What multiplies the hazard in a patch that holds these counts."""
    acting = law.acting[transition]
    return law.arrivals[patch] if acting == NOBODY else float(counts[acting])


@inlined
def one_patch_flow_rates(
    law: RateLaw, weight: float, rates: Floats, counts: Floats, out: Floats
) -> float:
    """How often each transition happens where all meet with one weight. Gives their sum."""
    patch = as_index(0)
    population = population_of(law, counts)
    total = 0.0
    for k in range(len(out)):
        each = rates[k]
        if law.catalyst[k] != NOBODY:
            exposure = weight * members(law, counts, law.catalyst[k])
            each = hazard(law, k, each, patch, exposure, weight * population)
        out[k] = each * actors(law, k, patch, counts)
        total += out[k]
    return total


def flow_rates(law: RateLaw, rates: Any, counts: Array, exposures: Array, met: Array) -> Array:
    """[transition, ...], from ``counts`` and ``exposures`` as [compartment, ...].

    Each of the ``rates`` is a number or an array. A catalyst's exposure is to all its stages. It is
    analytic, so a complex step gives its derivatives to rounding.
    """
    flows = np.empty((len(rates), *counts.shape[1:]), np.result_type(counts, exposures, *rates))
    for k, rate in enumerate(rates):
        each = coefficient = interpreted(coefficient_of)(law, k, rate)
        if law.catalyst[k] != NOBODY:
            exposure = exposures[law.catalyst[k]]
            if interpreted(meets_own_kind)(law, k):
                exposure = exposure - law.own
            each = interpreted(contact_hazard)(law, coefficient, exposure, met)
        flows[k] = each * (law.arrivals if law.acting[k] == NOBODY else counts[law.acting[k]])
    return flows


def mixed_flow_rates(
    law: RateLaw, weight: float, rates: Any, counts: Array, others: Array | None = None
) -> Array:
    """The same for many states of one patch. Compartments, and transitions, are the last axis.

    ``others`` is the state of those who are met, where that is varied apart.
    """
    states = counts.reshape(-1, counts.shape[-1]).T
    exposures = weight * (states if others is None else others.reshape(-1, len(states)).T)
    met = exposures[law.people > 0].sum(axis=0)
    flows = flow_rates(law, rates, states, with_stages(law, exposures), met)
    return flows.T.reshape(*counts.shape[:-1], len(rates))


def with_stages(law: RateLaw, counts: Array) -> Array:
    """[compartment, ...], each with those in its later stages."""
    if law.stages.max() == 1:
        return counts
    return np.stack([counts[c : c + stages].sum(axis=0) for c, stages in enumerate(law.stages)])
