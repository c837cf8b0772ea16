"""Who meets whom among groups and patches, and who moves where, as sparse matrices.

They are the sums of a `Force`, under one set of cuts.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Floats
from epispace._compiling import kernel
from epispace.engines.common.interventions.actions import Action
from epispace.engines.common.strata.cutting import take_up
from epispace.engines.common.strata.force import ENTERING, LEAVING, Channel, Force, force_for
from epispace.engines.particles.program import Program, Value
from epispace.model.tables import Tables
from epispace.spaces.places.cells import Cells

_FEWEST_MET = 1e-300


class Regime(NamedTuple):
    """Contact while some of the targeted cuts are on."""

    force: Force
    gather: Any  # [site and group, cell]
    bring_home: Any  # [cell, site and group]


def regime_for(
    tables: Tables,
    cells: Cells,
    channels: Sequence[Channel],
    actions: Sequence[Action],
    on: Sequence[int],
) -> Regime:
    force = force_for(tables, cells, channels, actions)
    size = len(cells.sizes)
    for k in on:
        if (lowered := (force.masks >> np.uint64(k) & np.uint64(1)).astype(bool)).any():
            left = 1 - (1 - actions[k].keep) * _reached(actions[k], size)
            force.shares[:, lowered] *= left[:, None]
    _take_up(tuple(force))
    gather, visit = (_among_cells(force, way) for way in (0, 1))
    if not force.commutes:
        return Regime(force, gather, sparse.eye_array(size))
    home, leaving, entering = (sparse.diags_array(each.ravel()) for each in force.travel)
    return Regime(force, home + entering @ gather @ leaving, home + leaving @ visit @ entering)


@kernel
def _take_up(parts: tuple[Any, ...]) -> None:
    take_up(Force(*parts))


def _reached(cut: Action, cells: int) -> Floats:
    """Per cell. One that draws whom it reaches has its expected share, as in the equations."""
    pool = np.arange(cells) if cut.pool is None else cut.pool
    number = min(cut.number if cut.number >= 0 else cut.fraction * len(pool), len(pool))
    reached = np.zeros(cells)
    reached[pool] = (number - np.arange(len(pool))).clip(0, 1) if cut.ranked else number / len(pool)
    return reached


def _among_cells(force: Force, way: int) -> Any:
    places, groups = force.met.shape
    first = force.first[way]
    own = slice(first[0], first[-1])
    rows = sparse.csr_array((force.weight[own], force.other[own], first - first[0]), (places,) * 2)
    return sparse.kron(rows, sparse.eye_array(groups), "csr")


def exposure_in(
    program: Program, regime: Regime, channel: int, catalysts: Value, people: Value
) -> Value:
    force = regime.force
    places, groups = force.met.shape
    everywhere, is_reservoir = sparse.eye_array(places), force.is_reservoir[channel]
    over_met = program.constant(1)
    if divides := force.per_contact if is_reservoir else force.divides:
        sharing = np.ones((groups, groups)) if is_reservoir else np.eye(groups)
        met = program.product(sparse.kron(everywhere, sharing) @ regime.gather, people)
        over_met = over_met / program.larger(met, _FEWEST_MET)
    gather = sparse.eye_array(places * groups) if force.commutes and is_reservoir else regime.gather
    classes = [sparse.diags_array(1.0 * (force.class_of == k)) for k in range(force.members[0])]
    exposure: Any = 0
    for other, of_other in enumerate(classes):
        density = program.product(gather @ of_other, catalysts)
        density = density * over_met if divides else density
        for one, of_one in enumerate(classes):
            mixing = sparse.kron(everywhere, force.mixing[channel, one, other].T)
            felt = program.product(mixing, density)
            exposure = exposure + program.product(of_one @ regime.bring_home, felt)
    if not force.leaves_out_self[channel]:
        return exposure
    group = np.arange(places * groups) % groups
    own = force.mixing[channel, force.class_of, force.class_of, group, group] * (1 + 1e-9)
    oneself = sparse.diags_array(own) @ regime.bring_home.multiply(regime.gather.T)
    return program.larger(exposure - program.product(oneself, over_met), 0)


def ways_out(cells: Cells) -> tuple[Any, Floats]:
    """[rank, cell]: where each cell's first, second and further links lead, and their rates."""
    links = sparse.csc_array(cells.hops)
    degrees = np.diff(links.indptr)
    origin = np.arange(len(degrees)).repeat(degrees)
    rank = np.arange(links.nnz) - links.indptr[origin]
    there = np.tile(np.arange(len(degrees)), (degrees.max(initial=0), 1))
    rates = np.zeros(there.shape)
    there[rank, origin], rates[rank, origin] = links.indices, links.data
    return there, rates


def travel_left(regime: Regime, cells: Cells, there: Any) -> Floats:
    """Of the links that lead from each cell to ``there``."""
    shares = regime.force.shares
    if not (len(shares) and cells.migrates):
        return np.ones(len(there))
    stays = there // cells.groups == np.arange(len(there)) // cells.groups
    return np.where(stays, 1.0, shares[:, LEAVING] * shares[there, ENTERING])
