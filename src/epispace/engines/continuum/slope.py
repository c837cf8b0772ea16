"""The right-hand side of ∂u/∂t = Σ change × flow + ∇·(D ∇u − u v), to fourth order in space.

Movement is in flux form, so it conserves each compartment to rounding. A flux is capped in
proportion to the cell that it drains, which keeps densities from going negative and is idle
wherever they are resolved. Fields are flat arrays with two ghost cells on each side of an axis, so
that every loop is one plain sweep that vectorises.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined, summing
from epispace.engines.common.columns import Columns
from epispace.engines.continuum.fluxes import move, move_unevenly
from epispace.model.tables import NOBODY

LOCAL, KENDALL, MATRIX, SUPPLIED = range(4)
EVERYWHERE = NOBODY - 1  # acts in an arrival whose rate is for each unit of length or area


class Mesh(NamedTuple):
    """Axes with a single cell are left out."""

    stride: Ints
    step: Floats
    cell: Ints  # the place of each cell in a padded array
    inside: Floats  # 1 at cells, 0 at ghosts and within barriers
    is_open: Floats  # 0 within barriers and their ghosts; empty if there are none
    ghost: Ints
    twin: Ints  # the cell whose value each ghost takes
    sign: Floats  # [axis, ghost]: -1 where a wall across that axis mirrors it


class Sweeps(NamedTuple):
    """Forces along one axis. An exponential kernel's sum is a recursion from each side."""

    on: Ints
    by: Ints
    strength: Floats
    decay: Floats  # per cell
    cubic: Floats  # [force, 4]: the weights of the integral from one centre to the next
    wall: Floats  # of the half cell beside a wall
    periodic: bool
    images: Floats  # [force, side, cell]: the weights of what comes round a ring


class Terms(NamedTuple):
    source: Ints
    target: Ints
    acting: Ints
    channel: Ints
    watched: Ints  # the catalysts; NOBODY stands for everybody, under frequency incidence
    per_contact: bool
    weight: float
    contact: int
    kendall: float  # range²
    matrix: Columns
    arrivals: Floats
    diffusion: Floats
    carried: Ints  # the compartments that forces move
    sweeps: Sweeps
    stages: Ints  # per compartment, as are the next four
    people: Floats
    infected: Floats
    medium: Ints  # the row of its diffusivity among the rates that are fields, or NOBODY
    held: Floats  # [compartment, ghost]: the density at that edge, NaN if closed; or empty
    row: Ints  # per transition: that of its rate among those fields, or NOBODY


class Fields(NamedTuple):
    met: Floats  # [channel, place]
    velocity: Floats  # [carried compartment, axis, place]
    scratch: Floats  # [2, place]
    rates: Floats  # [row, place]: those that depend on counts or attributes


@inlined
def fill_ghosts(mesh: Mesh, values: Floats) -> None:
    for k in range(len(mesh.ghost)):
        values[mesh.ghost[k]] = values[mesh.twin[k]]


@inlined
def hold_edges(mesh: Mesh, terms: Terms, compartment: int, values: Floats) -> None:
    """Turn the ghosts over, so that the density halfway to their twins is the one that is held."""
    for k in range(terms.held.shape[1]):
        held = terms.held[compartment, k]
        if not np.isnan(held):
            values[mesh.ghost[k]] = 2 * held - values[mesh.twin[k]]


@inlined
def find_fields(mesh: Mesh, terms: Terms, fields: Fields, state: Floats) -> None:
    """Whatever Python has not supplied."""
    for c in range(len(state)):
        fill_ghosts(mesh, state[c])
        hold_edges(mesh, terms, c, state[c])
    for channel in range(len(terms.watched) if terms.contact != SUPPLIED else 0):
        met = fields.met[channel]
        catalyst = terms.watched[channel]
        values = state[catalyst]
        if catalyst == NOBODY or terms.stages[catalyst] > 1:
            values = fields.scratch[1]
            values[:] = 0
            for c in range(len(state)):
                is_stage = 0 <= c - catalyst < terms.stages[catalyst]
                if terms.people[c] if catalyst == NOBODY else is_stage:
                    _add(values, state[c], 1.0)
        if terms.contact == MATRIX:
            met[:] = 0
            _multiply(terms.matrix, values, met)
        else:
            for i in range(len(met)):
                met[i] = values[i]
        for axis in range(len(mesh.stride) if terms.contact == KENDALL else 0):
            medium = terms.kendall, mesh.is_open, mesh.is_open
            _move(mesh, axis, medium, values, values[:0], fields.scratch[0], met)
    if len(terms.sweeps.on):
        fields.velocity[:] = 0
    for force in range(len(terms.sweeps.on)):
        _sweep(
            terms.sweeps,
            force,
            state[terms.sweeps.by[force]],
            fields.velocity[terms.sweeps.on[force], 0],
            fields.scratch,
        )
    for carried in range(len(terms.carried)):
        for axis in range(len(mesh.stride)):
            velocity = fields.velocity[carried, axis]
            for k in range(len(mesh.ghost)):
                velocity[mesh.ghost[k]] = mesh.sign[axis, k] * velocity[mesh.twin[k]]


@inlined
def slope(
    mesh: Mesh,
    terms: Terms,
    fields: Fields,
    rates: Floats,
    state: Floats,
    out: Floats,
    flows: Floats,
) -> None:
    """The last of the ``flows``, past the transitions, is of the infected across the edges."""
    out[:] = 0
    flow = fields.scratch[0]
    inside = mesh.inside
    for k in range(len(rates)):
        acting = terms.arrivals if terms.acting[k] == NOBODY else inside
        if terms.acting[k] >= 0:
            acting = state[terms.acting[k]]
        rate = rates[k] if terms.row[k] == NOBODY else 1.0
        if terms.channel[k] == NOBODY:
            for i in range(len(flow)):
                flow[i] = rate * acting[i] * inside[i]
        elif terms.per_contact:
            met = fields.met[terms.channel[k]]
            everybody = fields.met[len(fields.met) - 1]
            for i in range(len(flow)):
                flow[i] = rate * acting[i] * inside[i] * met[i] / max(everybody[i], 1e-300)
        else:
            met = fields.met[terms.channel[k]]
            rate = rate * terms.weight
            for i in range(len(flow)):
                flow[i] = rate * acting[i] * inside[i] * met[i]
        if terms.row[k] != NOBODY:
            field = fields.rates[terms.row[k]]
            for i in range(len(flow)):
                flow[i] *= field[i] if terms.source[k] != terms.target[k] else 0.0
        flows[k] = total(flow)
        if terms.source[k] != NOBODY:
            _add(out[terms.source[k]], flow, -1.0)
        if terms.target[k] != NOBODY:
            _add(out[terms.target[k]], flow, 1.0)
    flows[len(rates)] = 0.0
    for c in range(len(state)):
        can_cross = terms.held.shape[1] > 0 and terms.infected[c] > 0
        if can_cross:
            flows[len(rates)] -= _dot(out[c], inside)
        medium = terms.diffusion[c], mesh.is_open, mesh.is_open
        if terms.medium[c] != NOBODY:
            medium = 1.0, fields.rates[terms.medium[c]], mesh.is_open
        for axis in range(len(mesh.stride)):
            velocity = flow[:0]
            for carried in range(len(terms.carried)):
                velocity = (
                    fields.velocity[carried, axis] if terms.carried[carried] == c else velocity
                )
            if terms.diffusion[c] or len(velocity):
                _move(mesh, axis, medium, state[c], velocity, flow, out[c])
        if can_cross:
            flows[len(rates)] += _dot(out[c], inside)


@inlined
def _move(
    mesh: Mesh,
    axis: int,
    medium: tuple[float, Floats, Floats],
    u: Floats,
    v: Floats,
    flux: Floats,
    out: Floats,
) -> None:
    if len(medium[1]):
        move_unevenly((mesh.stride[axis], mesh.step[axis]), medium, u, v, flux, out)
    else:
        move(mesh.stride[axis], mesh.step[axis], medium[0], u, v, flux, out)


@inlined
def _sweep(sweeps: Sweeps, force: int, u: Floats, velocity: Floats, scratch: Floats) -> None:
    """Add strength × (the sum from the left less the sum from the right)."""
    count = len(u) - 4
    decay = sweeps.decay[force]
    w0, w1, w2, w3 = sweeps.cubic[force]
    left = scratch[0]
    right = scratch[1]
    a = u
    b = u[1:]
    c = u[2:]
    d = u[3:]
    e = u[4:]
    for i in range(count):
        left[i] = w0 * a[i] + w1 * b[i] + w2 * c[i] + w3 * d[i]
        right[i] = w0 * e[i] + w1 * d[i] + w2 * c[i] + w3 * b[i]
    from_left = from_right = 0.0
    if sweeps.periodic:
        from_left = _dot(sweeps.images[force, 0], left)
        from_right = _dot(sweeps.images[force, 1], right)
    else:
        left[0] = sweeps.wall[force] * c[0]
        right[count - 1] = sweeps.wall[force] * c[count - 1]
    for i in range(count):
        back = np.uint64(count - 1 - i)
        left[i] = from_left = decay * from_left + left[i]
        right[back] = from_right = decay * from_right + right[back]
    strength = sweeps.strength[force]
    out = velocity[2:]
    for i in range(count):
        out[i] += strength * (left[i] - right[i])


@inlined
def _multiply(matrix: Columns, values: Floats, out: Floats) -> None:
    for column in range(len(values)):
        value = values[column]
        if value:
            for k in range(np.uint64(matrix.first[column]), np.uint64(matrix.first[column + 1])):
                out[matrix.row[k]] += matrix.value[k] * value
    for i in range(len(out)):
        out[i] = max(out[i], 0.0)


@summing
def _add(out: Floats, values: Floats, factor: float) -> None:
    for i in range(len(out)):
        out[i] += factor * values[i]


@summing
def total(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@summing
def _dot(one: Floats, other: Floats) -> float:
    result = 0.0
    for i in range(len(one)):
        result += one[i] * other[i]
    return result
