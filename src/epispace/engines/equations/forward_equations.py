"""The master equation and the Fokker–Planck equation of a well-mixed model, on a grid of states.

Both become dp/dt = Q p over a box of the free compartments, with Q built from the model's flows.
In time, p is found by uniformisation (Jensen, 1953), and the quasi-stationary p by inverse
iteration.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import splu

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError


class Box(NamedTuple):
    """Nodes ``spacing`` apart. Those where every count is 0 or more are ``valid``."""

    axes: Sequence[Floats]
    spacing: float
    valid: Bools
    counts: Floats  # [valid node, compartment]
    moves: Ints  # [transition, axis]
    change: Ints  # [transition, compartment]


class Generator(NamedTuple):
    matrix: sparse.csr_array
    leaving: Floats  # each node's rate of jumps out of the box


def master_generator(box: Box, flows: Floats) -> Generator:
    return _assemble(box, [(k, 1, flows[:, k]) for k in range(len(box.moves))])


def fokker_planck_generator(box: Box, flows: Floats) -> Generator:
    """Central differences along each transition's own direction, so D may be fully correlated.

    The net drift is shared among those directions as g = a vᵀ D⁻¹ f, which is small wherever the
    flows cancel. At the boundary of the states, drift is upwind and no probability is lost.
    """
    moves = box.moves.astype(float)
    h = box.spacing
    noise = np.einsum("nk,ki,kj->nij", flows, moves, moves)
    ridge = (1e-12 * np.trace(noise, axis1=1, axis2=2) + 1e-300)[:, None, None] * np.eye(
        moves.shape[1]
    )
    drifts = flows * (np.linalg.solve(noise + ridge, (flows @ moves)[..., None])[..., 0] @ moves.T)
    jumps = []
    for k in range(len(moves)):
        can = {
            sign: (box.counts + sign * h * box.change[k] > -1e-9).all(axis=1) for sign in (1, -1)
        }
        for sign in (1, -1):
            central = flows[:, k] / (2 * h * h) + sign * drifts[:, k] / (2 * h)
            upwind = np.maximum(sign * drifts[:, k] / h, central)
            jumps.append((k, sign, can[sign] * np.where(can[-sign], central, upwind)))
    return _assemble(box, jumps)


def _assemble(box: Box, jumps: list[tuple[int, int, Floats]]) -> Generator:
    size = len(box.counts)
    number = np.full(box.valid.shape, -1)
    number[box.valid] = np.arange(size)
    number = np.pad(number, 1, constant_values=-1)
    at = np.argwhere(box.valid) + 1
    matrix = sparse.csr_array((size, size))
    leaving = np.zeros(size)
    for k, sign, rates in jumps:
        to = number[tuple((at + sign * box.moves[k]).T)]
        inside = np.flatnonzero(to >= 0)
        matrix += sparse.csr_array((rates[inside], (to[inside], inside)), (size, size))
        leaving += np.where(to < 0, rates, 0)
    return Generator(matrix - sparse.diags_array(matrix.sum(axis=0) + leaving), leaving)


def fastest_jump(generator: Generator) -> float:
    return float(abs(generator.matrix).sum(axis=0).max()) / 2 or 1.0


def evolve(generator: Generator, chances: Floats, times: Floats) -> Iterator[Floats]:
    """p at each time, as a Poisson mixture of the steps of a chain that jumps at one rate."""
    pace = fastest_jump(generator)
    step = (sparse.eye_array(len(chances)) + generator.matrix / pace).tocsr()
    yield chances
    for length in np.diff(times):
        parts = math.ceil(pace * length / 400)
        mean = pace * length / parts
        weights = stats.poisson.pmf(np.arange(stats.poisson.isf(1e-13, mean) + 2), mean)
        for _ in range(parts):
            state = (
                chances + 1e-100
            )  # keeps the far tails clear of subnormal numbers, which are slow
            chances = weights[0] * chances
            for weight in weights[1:]:
                state = step @ state
                if weight > 1e-17:
                    chances += weight * state
        yield chances


def quasi_stationary(generator: Generator, alive: Bools) -> tuple[Floats, float]:
    """The distribution given survival, and the rate of extinction from it."""
    matrix = generator.matrix + sparse.diags_array(generator.leaving)
    inner = matrix[alive][:, alive]
    fatal = matrix[~alive][:, alive].sum(axis=0)
    shifted = 1e-12 * fastest_jump(generator) * sparse.eye_array(inner.shape[0]) - inner
    solver = splu(
        shifted.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    state = np.full(inner.shape[0], 1 / inner.shape[0])
    for _ in range(5000):
        before = state
        state = solver.solve(state)
        state /= state.sum()
        if abs(state - before).sum() < 1e-11:
            break
    else:
        raise EpispaceError(
            "no quasi-stationary distribution stands out: survival decays at several rates that "
            "are nearly equal. Ask for the distribution in time."
        )
    chances = np.zeros(len(alive))
    chances[alive] = state
    return chances, float(fatal @ state)
