"""R₀ of counts and densities: the spectral radius of F V⁻¹ (Diekmann, Heesterbeek & Metz, 1990).

F makes new cases, and V is all else that happens to the infected and to reservoirs, diffusion
included. Both are derivatives of the rate law, by a complex step.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from epispace._arrays import Array, Bools, Floats
from epispace.engines.common.formulas.arrays import RateField
from epispace.engines.common.rate_law import flow_rates, law_of_strata, rate_law, with_stages
from epispace.engines.common.start import Start
from epispace.engines.common.strata.breakdown import BY_PLACE, summed
from epispace.engines.common.strata.cutting import exposure_to
from epispace.engines.common.strata.force import Channel, force_for
from epispace.engines.common.unfolding import unfolded_for
from epispace.model.tables import NOBODY, Tables
from epispace.scenario.solving.competing import with_rates_for_races
from epispace.scenario.solving.susceptible import Outset
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.continuum import Domain
from epispace.spaces.places.reach import Layout, hop_matrix

_MOST_DENSE = 200  # equations


class Slopes(NamedTuple):
    """[transition, compartment, place]: how a flow changes with a compartment."""

    own: Floats  # in its place
    met: Floats  # in the exposure there
    total: Floats  # in the whole space
    rates: Any
    place: Floats  # over the groups of its place


def slopes(
    tables: Tables,
    geometry: Mixing | Cells,
    start: Start | None,
    state: Floats,
    met: Floats,
    totals: Floats,
) -> Slopes:
    """At time 0. ``state`` and ``met`` are [compartment, place]."""
    is_stratified = isinstance(geometry, Cells) and geometry.strata is not None
    law = (law_of_strata if is_stratified else rate_law)(tables, geometry)  # type: ignore[arg-type]
    law = law._replace(excluded=0.0, fewest_met=1e-300, own=np.zeros(1), arrivals=np.zeros(1))
    field = RateField(tables, start)
    step = 1e-30 * max(float(state.max()), 1e-100)

    def flows(own: Array, others: Array, whole: Array, place: Array = state) -> Array:
        everybody = others[tables.people].sum(axis=0)
        return flow_rates(
            law, field(0.0, whole, own, place), own, with_stages(law, others), everybody
        )

    found = np.zeros((4, len(tables.source), *state.shape))
    for c, nudge in enumerate(1j * step * np.eye(tables.compartments)):
        found[0, :, c] = flows(state + nudge[:, None], met, totals).imag / step
        found[1, :, c] = flows(state, met + nudge[:, None], totals).imag / step
        if tables.counts:
            found[2, :, c] = flows(state, met, totals + nudge).imag / step
        if tables.counts and tables.groups > 1:
            in_place = state + nudge[:, None] / tables.groups
            found[3, :, c] = flows(state, met, totals, in_place).imag / step
    return Slopes(found[0], found[1], found[2], field(0.0, totals, state), found[3])


class Linearised(NamedTuple):
    """The equations of the carriers while they are few, on a flattened [carrier, place]."""

    leaving: sparse.csc_array  # V
    infect: Callable[[Floats], Floats]  # F
    exits: Floats  # [carrier, place]: the hazard of leaving the compartment


class Scene(NamedTuple):
    """The state without infection, and how it is met."""

    geometry: Mixing | Cells | Domain
    state: Floats  # [compartment, place]
    area: float  # turns a sum over places into a count
    meet: Callable[[Floats, Bools], Floats]
    totals: Floats


def next_generation(tables: Tables, geometry: Mixing | Cells | Domain, outset: Outset) -> float:
    tables = with_rates_for_races(with_mean_traits(tables))
    if found := unfolded_for(tables, geometry, has_timers=False):
        tables = found.tables
    scene = scene_of(tables, geometry, in_first_stages(tables, outset.free))
    leaving, infect, _ = linearised(tables, scene, outset.start, outset.carries[tables.owner])

    def radius(discount: float) -> float:
        time_spent = splu(leaving + discount * sparse.eye_array(size, format="csc")).solve
        return dominant(lambda cases: infect(time_spent(np.real(cases))), size)[0]

    size = leaving.shape[0]
    try:
        return radius(0.0)
    except RuntimeError:  # somebody stays infected for ever, which matters only if they infect
        pace = float(leaving.diagonal().max()) or 1.0
        nearly, limit = radius(1e-9 * pace), radius(1e-12 * pace)
        return limit if limit <= 1.001 * nearly else math.inf


def with_mean_traits(tables: Tables) -> Tables:
    factor = math.prod(each.mean(tables.parameters) for each in tables.drawn_traits.values())
    return replace(tables, scale=np.where(tables.catalyst == NOBODY, 1.0, factor))


def in_first_stages(tables: Tables, amounts: Floats) -> Floats:
    """From the model's own compartments to those of ``tables``, which may have hidden stages."""
    found = np.zeros((tables.compartments, amounts.shape[1]))
    found[np.searchsorted(tables.owner, np.arange(len(amounts)))] = amounts
    return found


def scene_of(tables: Tables, geometry: Mixing | Cells | Domain, free: Floats) -> Scene:
    area = geometry.cell_area if isinstance(geometry, Domain) else 1.0
    return Scene(geometry, free / area, area, _exposures(tables, geometry, free), free.sum(axis=1))


def linearised(tables: Tables, scene: Scene, start: Start, carries: Bools) -> Linearised:
    """``carries`` marks the infected and the reservoirs."""
    geometry, state, area, meet, totals = scene
    law_of = Mixing(1, 1.0, 0) if isinstance(geometry, Domain) else geometry
    found = slopes(tables, law_of, start, state, meet(state, tables.people), totals)
    change = tables.change[:, carries].astype(float)
    is_new = tables.makes_case[:, None]

    def by_place(change: Floats, slope: Floats) -> Floats:
        """[to, from, place]."""
        return np.einsum("ki,kjp->ijp", change, slope[:, carries])

    moves = by_place(change * ~is_new, found.own)
    new = (
        by_place(change * is_new, found.own),
        by_place(change, found.met),
        by_place(change, found.total),
        by_place(change, found.place),
    )
    shape = moves.shape[1:]
    leaving = -sparse.block_array([[sparse.diags_array(each) for each in row] for row in moves])
    leaving -= _diffusion(tables, geometry, found.rates, carries)

    def infect(time_spent: Floats) -> Floats:
        spent = time_spent.reshape(shape)
        in_place = summed(BY_PLACE, spent, tables.groups).repeat(tables.groups, axis=1)
        causes = (
            spent,
            meet(spent, tables.people[carries]),
            area * spent.sum(axis=1)[:, None],
            in_place,
        )
        return sum(
            (part * cause).sum(axis=1) for part, cause in zip(new, causes, strict=True)
        ).ravel()  # type: ignore[union-attr]

    return Linearised(sparse.csc_array(leaving), infect, -np.einsum("iip->ip", moves))


def _exposures(
    tables: Tables, geometry: Mixing | Cells | Domain, free: Floats
) -> Callable[[Floats, Bools], Floats]:
    """From rows of amounts, and whether each is of people."""
    if not (isinstance(geometry, Cells) and geometry.strata is not None):
        meet = _meeting(geometry)
        return lambda rows, _: np.array([meet(row) for row in rows])
    kinds = [Channel(int(tables.people.argmin())), Channel(int(tables.people.argmax()))]
    force = force_for(tables, geometry, kinds)
    people = free[tables.people].sum(axis=0)
    return lambda rows, are_people: np.array(
        [exposure_to(force, people, row, int(k)) for row, k in zip(rows, are_people, strict=True)]
    )


def _meeting(geometry: Mixing | Cells | Domain) -> Callable[[Floats], Floats]:
    """From amounts to exposures. It is linear, for values of either sign."""
    if isinstance(geometry, Mixing):
        return lambda values: geometry.weight * (1 - geometry.excluded / geometry.size) * values
    weight = geometry.weight if isinstance(geometry, Domain) else 1.0
    if isinstance(geometry, Cells) or geometry.kernel.by_distance:
        reach = geometry.reach()
        return lambda values: weight * (reach(values.clip(0)) - reach((-values).clip(0)))
    spreading = _laplacian(_links(geometry), 1.0) * geometry.kernel.range**2
    return lambda values: weight * (values + spreading @ values)


def _links(geometry: Cells | Domain) -> sparse.coo_array:
    if isinstance(geometry, Cells):
        return geometry.hops.tocoo()
    nowhere = np.zeros(len(geometry.density))
    return hop_matrix(Layout(nowhere, nowhere, False, geometry.is_open, geometry.grid)).tocoo()


def _laplacian(links: sparse.coo_array, diffusivity: Any) -> sparse.csr_array:
    each = np.broadcast_to(diffusivity, links.shape[0])
    one, other = each[links.row], each[links.col]
    rates = links.data * 2 * one * other / np.maximum(one + other, 1e-300)
    moving = sparse.csr_array((rates, (links.row, links.col)), links.shape)
    return moving - sparse.diags_array(moving.sum(axis=0))


def _diffusion(
    tables: Tables, geometry: Mixing | Cells | Domain, rates: Any, carries: Bools
) -> Any:
    if isinstance(geometry, Mixing) or not tables.diffuses:
        return 0
    diffusivities = list(tables.diffusion)
    for k in np.flatnonzero(tables.is_hop):
        diffusivities[tables.source[k]] = rates[k]
    links = _links(geometry)
    blocks = []
    for c in np.flatnonzero(carries):
        leak = _leak(geometry, tables.names[tables.owner[c]]) * diffusivities[c]
        blocks.append(_laplacian(links, diffusivities[c]) - sparse.diags_array(leak))
    return sparse.block_diag(blocks)


def _leak(geometry: Cells | Domain, compartment: str) -> Floats:
    """Through the edges that hold a density, for each unit of diffusivity."""
    if isinstance(geometry, Cells):
        return np.zeros(len(geometry.sizes))
    leak = np.zeros(geometry.grid.shape)
    for name, side, _ in geometry.walls.edges if geometry.walls else ():
        if name == compartment:
            np.moveaxis(leak, side // 2, 0)[-(side % 2)] += 2 / geometry.grid.steps[side // 2] ** 2
    return leak.ravel()


def dominant(
    apply: Callable[[Floats], Floats], size: int, guess: Floats | None = None, error: float = 1e-7
) -> tuple[float, Floats]:
    """The spectral radius and its vector. ``guess`` is that of a matrix much like this one."""
    if size <= _MOST_DENSE:
        rows = np.array([apply(row) for row in np.eye(size)])
        values, vectors = np.linalg.eig(rows.T)
        return float(abs(np.linalg.eigvals(rows)).max()), abs(vectors[:, abs(values).argmax()])
    vector = apply(apply(np.ones(size)) if guess is None else guess)
    if not vector.any():
        return 0.0, np.ones(size)
    image = apply(vector)
    ratio = float(image @ vector / (vector @ vector))
    is_found = np.allclose(image, ratio * vector, 1e-10, 0)  # as where all places are alike
    if guess is not None:
        is_found = bool(np.linalg.norm(image - ratio * vector) <= error * np.linalg.norm(image))
    if is_found:
        return ratio, vector / vector.max()
    values, vectors = eigs(LinearOperator((size, size), apply, dtype=float), 1, v0=image, tol=error)
    return float(abs(values[0])), abs(vectors[:, 0])
