"""The state of a binomial run, and what its steps must look at."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Bools, Floats, Ints
from epispace._compiling import by_reference
from epispace.engines.common.problem import Problem
from epispace.engines.common.rate_law import DENSITY, RateLaw
from epispace.engines.common.start import Start
from epispace.engines.counts.census import Census, new_census
from epispace.engines.counts.coupling import (
    Contact,
    Hops,
    contact_for,
    hops_for,
    may_diffuse,
)
from epispace.engines.counts.steps.binomial_rates import Local
from epispace.engines.counts.steps.live_patches import Lists, new_lists
from epispace.engines.counts.steps.many_binomials import Binomials, new_binomials
from epispace.engines.counts.steps.moves import (
    Moves,
    new_moves,
)
from epispace.engines.counts.stratified import Stratified, stratified_for, through_force
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells


@by_reference
class Plan(NamedTuple):
    """What a step must look at."""

    most_hops: float
    recount: bool  # whether the numbers met can change
    order: Ints  # the compartments that can be left, as they draw
    early: int  # how many draw before the exposures are summed, which they do not need
    is_early: Bools  # per compartment
    first_exit: Ints  # per compartment: where its transitions begin in ``exits``
    exits: Ints
    births: Ints  # the transitions without a source
    active: Ints  # the compartments whose members make a patch live though it is not exposed


@by_reference
class Run(NamedTuple):
    law: RateLaw
    census: Census
    contact: Contact
    hops: Hops
    plan: Plan
    coefficients: Floats  # per transition, in this step
    moves: Moves
    lists: Lists
    bounds: Floats
    hazards: Floats
    local: Local | None
    stratified: Stratified | None
    binomials: Binomials | None  # among strata, where few cells are idle


def new_run(
    problem: Problem, geometry: Cells | Mixing, start: Start, law: RateLaw, weights: sparse.sparray
) -> Run:
    tables = problem.tables
    patches, transitions = len(law.own), len(law.source)
    census = new_census(problem, start, patches)
    hops = hops_for(tables, geometry, start.actions)
    diffusing = may_diffuse(tables, geometry, start.actions)
    leaves = np.where(tables.is_hop, NOBODY, tables.source)
    exits = np.argsort(leaves, kind="stable")
    spontaneous = tables.source[tables.catalyst == NOBODY]
    met = np.flatnonzero(np.isin(tables.owner, tables.owner[tables.catalyst[tables.catalyst >= 0]]))
    active = np.concatenate([spontaneous, tables.parent, met, diffusing])
    can_leave = np.isin(np.arange(tables.compartments), [*tables.source, *diffusing])
    is_early = np.full(tables.compartments, problem.pace is not None)
    is_early[tables.source[(tables.catalyst != NOBODY) | tables.is_hop]] = False
    is_early[tables.source[tables.depends & (tables.source != NOBODY)]] = False
    contact = contact_for(law, census, weights)
    stratified = stratified_for(tables, geometry, start, hops)
    return Run(
        law=law,
        census=census,
        contact=through_force(contact, stratified) if stratified else contact,
        hops=hops,
        plan=Plan(
            most_hops=float(hops.total.max()),
            recount=bool(
                law.incidence != DENSITY and (not tables.keeps_population or len(diffusing))
            ),
            order=np.append(
                np.flatnonzero(can_leave & is_early), np.flatnonzero(can_leave & ~is_early)
            ),
            early=int((can_leave & is_early).sum()),
            is_early=is_early,
            first_exit=np.searchsorted(leaves[exits], np.arange(tables.compartments + 1)),
            exits=exits,
            births=np.flatnonzero(tables.source == NOBODY),
            active=np.unique(active[active != NOBODY]),
        ),
        coefficients=np.zeros(transitions + 16)[8:-8],  # in cache lines of its own, as below
        moves=new_moves(patches * transitions + len(diffusing) * len(hops.links.row), transitions),
        lists=new_lists(patches),
        bounds=np.zeros(patches),
        hazards=np.zeros(transitions + 16)[8:-8],
        local=None,
        stratified=stratified,
        binomials=stratified and new_binomials(patches),
    )
