"""Sets out a continuum for the compiled steps: its mesh, its terms and its forces."""

import math

import numpy as np
from scipy import sparse
from scipy.special import gamma, gammainc

from epispace._arrays import Floats, Ints
from epispace.engines.common.columns import columns_of
from epispace.engines.continuum.slope import (
    KENDALL,
    LOCAL,
    MATRIX,
    SUPPLIED,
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


def mesh_of(grid: Grid) -> Mesh:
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
    return Mesh(
        np.array([math.prod(index.shape[axis + 1 :]) for axis in axes], np.int64),
        np.array([grid.steps[axis] for axis in axes], float),
        cell,
        inside.ravel().astype(float),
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
    return Terms(
        tables.source,
        tables.target,
        tables.acting,
        np.where(tables.catalyst == NOBODY, NOBODY, np.searchsorted(catalysts, tables.catalyst)),
        np.append(catalysts, NOBODY) if tables.per_contact else catalysts,
        tables.per_contact,
        domain.weight,
        contact,
        domain.kernel.range**2,
        columns_of(matrix),
        arrivals,
        tables.diffusion,
        carried,
        _sweeps(domain.grid, on_a_line, carried),
    )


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


def should_be_smooth(mesh: Mesh, terms: Terms, state: Floats) -> Floats:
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
    return smooth
