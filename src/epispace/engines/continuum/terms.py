"""Sets out a continuum for the compiled steps: its mesh, its terms and its forces."""

import math

import numpy as np
from scipy import sparse
from scipy.special import gamma, gammainc

from epispace._arrays import Bools, Floats, Ints
from epispace.engines.common.columns import columns_of
from epispace.engines.continuum.slope import (
    EVERYWHERE,
    KENDALL,
    LOCAL,
    MATRIX,
    SUPPLIED,
    Fields,
    Mesh,
    Sweeps,
    Terms,
)
from epispace.model.movement import Force
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.places import stencils
from epispace.spaces.places.continuum import Domain
from epispace.spaces.places.kernels import Kernel
from epispace.spaces.places.reach import Reach
from epispace.spaces.places.stencils import Grid, Stencil


def mesh_of(domain: Domain) -> Mesh:
    grid = domain.grid
    index = np.arange(math.prod(grid.shape)).reshape(grid.shape)
    signs = []
    axes = [axis for axis, n in enumerate(grid.shape) if n > 1]
    for axis in axes:
        widths = [(2, 2) if other == axis else (0, 0) for other in range(index.ndim)]
        index = np.pad(index, widths, "wrap" if grid.periodic[axis] else "symmetric")
    inside = np.ones(index.shape, bool)
    for axis in axes:
        along = np.indices(index.shape)[axis]
        within = (along >= 2) & (along < index.shape[axis] - 2)
        inside &= within
        signs.append(np.where(within | grid.periodic[axis], 1.0, -1.0).ravel())
    cell, ghost = np.flatnonzero(inside), np.flatnonzero(~inside)
    is_open = domain.is_open[index.ravel()].astype(float)
    return Mesh(
        np.array([math.prod(index.shape[axis + 1 :]) for axis in axes], np.int64),
        np.array([grid.steps[axis] for axis in axes], float),
        cell,
        inside.ravel() * is_open,
        is_open[: 0 if is_open.all() else None],
        ghost,
        cell[index.ravel()[ghost]],
        np.ascontiguousarray(np.reshape(signs, (len(axes), index.size))[:, ghost]),
    )


def terms_of(domain: Domain, tables: Tables, mesh: Mesh, reach: Reach | None) -> Terms:
    catalysts = np.unique(tables.catalyst[tables.catalyst != NOBODY])
    places = len(mesh.inside)
    carried = np.unique([force.on for force in tables.forces]).astype(np.int64)
    contact = KENDALL if domain.kernel.name == "kendall" else LOCAL
    matrix = sparse.csr_array((0, 0))
    if reach is not None:
        contact = SUPPLIED if reach.matrix is None else MATRIX
    if reach is not None and reach.matrix is not None:
        entries = reach.matrix.tocoo()
        matrix = sparse.csr_array(
            (entries.data, (mesh.cell[entries.row], mesh.cell[entries.col])), (places, places)
        )
    arrivals = np.zeros(places)
    arrivals[mesh.cell] = domain.density / (domain.density.sum() * domain.cell_area)
    on_a_line = tables.forces if len(domain.grid.shape) == 1 == len(mesh.stride) else ()
    is_field = tables.depends | tables.is_hop
    row = np.where(is_field, np.cumsum(is_field) - 1, NOBODY)
    medium = np.full(tables.compartments, NOBODY)
    medium[tables.source[tables.is_hop]] = row[tables.is_hop]
    return Terms(
        tables.source,
        tables.target,
        np.where(
            [each.arrives_everywhere for each in tables.transitions], EVERYWHERE, tables.acting
        ),
        np.where(tables.catalyst == NOBODY, NOBODY, np.searchsorted(catalysts, tables.catalyst)),
        np.append(catalysts, NOBODY) if tables.per_contact else catalysts,
        tables.per_contact,
        domain.weight,
        contact,
        domain.kernel.range**2,
        columns_of(matrix),
        arrivals,
        tables.diffusion.copy(),
        carried,
        _sweeps(domain.grid, on_a_line, carried),
        tables.stages,
        tables.people.astype(float),
        tables.infected.astype(float),
        medium,
        _held(domain, tables, mesh),
        row,
    )


def _held(domain: Domain, tables: Tables, mesh: Mesh) -> Floats:
    """Those who are held at an edge have just entered their compartment."""
    edges = domain.walls.edges if domain.walls else ()
    held = np.full((tables.compartments, len(mesh.ghost) if edges else 0), np.nan)
    padded = [n + 4 * (n > 1) for n in domain.grid.shape]
    for name, side, density in edges:
        along = np.unravel_index(mesh.ghost, padded)[side // 2]
        is_beyond = along >= padded[side // 2] - 2 if side % 2 else along < 2
        for stage, c in enumerate(np.flatnonzero(tables.owner == tables.names.index(name))):
            held[c, is_beyond] = 0.0 if stage else density
    return held


def _sweeps(grid: Grid, forces: tuple[Force, ...], carried: Ints) -> Sweeps:
    on, by, strength, reach = np.reshape(forces, (len(forces), 4)).T
    step = grid.steps[0]
    count = grid.shape[0]
    scaled = step / reach
    # ∫ exp(-s step / range) sⁿ ds over (0, 1), for the cubic through the centres at s = 2, 1, 0,
    # -1.
    powers = np.arange(1, 5)
    moments = gamma(powers) * gammainc(powers, scaled[:, None]) / scaled[:, None] ** powers
    cubic = step * moments @ np.linalg.inv(np.array([2.0, 1, 0, -1])[:, None] ** np.arange(4))
    around = np.exp(-scaled[:, None] * np.arange(count)) / -np.expm1(-scaled[:, None] * count)
    around[around < 1e-100] = 0
    return Sweeps(
        np.asarray(np.searchsorted(carried, on)),
        by.astype(np.int64),
        strength.copy(),
        np.exp(-scaled),
        cubic,
        -reach * np.expm1(-scaled / 2),
        grid.periodic[0],
        np.stack([around[:, ::-1], around], axis=1),
    )


def force_stencil(grid: Grid, force: Force, axis: int) -> Stencil:
    def component(*apart: Floats) -> Floats:
        distance = np.sqrt(sum(each**2 for each in apart))
        return force.strength * apart[axis] / distance * np.exp(-distance / force.range)

    offsets = stencils.offsets_within(grid, Kernel("exponential", force.range), most=1e6)
    return Stencil(grid, offsets, stencils.integrated(grid, offsets, component, force.range))


def should_be_smooth(mesh: Mesh, terms: Terms, fields: Fields, state: Floats) -> Floats:
    """What is differentiated or summed over a kernel; but a jump that does not diffuse may stay."""
    smooth = np.zeros_like(state)
    smooth[terms.carried] = smooth[terms.diffusion > 0] = mesh.inside
    jumps = np.zeros(len(mesh.inside), bool)
    padded = state.copy()
    padded[:, mesh.ghost] = padded[:, mesh.twin]
    for stride in mesh.stride:
        sharp = (
            abs(padded - np.roll(padded, stride, 1)) > 0.2 * padded.max(axis=1, keepdims=True)
        ).any(axis=0)
        for shift in range(-3, 3):
            jumps |= np.roll(sharp, shift * stride)
    for catalyst in terms.watched[terms.watched != NOBODY] if terms.contact != LOCAL else ():
        smooth[catalyst] = np.maximum(smooth[catalyst], mesh.inside * ~jumps)
    for c in range(len(state)):
        smooth[c, _near_kinks(mesh, terms, fields, c)] = 0
    return smooth


def _near_kinks(mesh: Mesh, terms: Terms, fields: Fields, compartment: int) -> Bools:
    """Barriers, edges that hold a density, and jumps in the diffusivity make them."""
    kinks = np.zeros(len(mesh.inside), bool)
    if len(mesh.is_open):
        kinks |= mesh.is_open == 0
    if terms.held.size:
        kinks[mesh.ghost[~np.isnan(terms.held[compartment])]] = True
    if (row := terms.medium[compartment]) != NOBODY:
        field = fields.rates[row]
        for stride in mesh.stride:
            kinks |= abs(field - np.roll(field, stride)) > 0.2 * field
    near = kinks.copy()
    for stride in mesh.stride if kinks.any() else ():
        for shift in (-2, -1, 1, 2):
            near |= np.roll(kinks, shift * stride)
    return near
