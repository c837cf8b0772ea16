"""Exact runs among patches: Gillespie's direct method, with the patches' rates in a sum tree.

An event costs O(patches in reach × log patches). Rates that vary in time are thinned.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, is_raised, kernel, seldom
from epispace.engines.common import thinning as plan
from epispace.engines.common.gathering import gathered, stacked
from epispace.engines.common.interventions.actions import is_reached
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.random import exponential, new_stream, start_stream, uniform
from epispace.engines.common.rate_law import (
    DENSITY,
    Columns,
    PatchLaw,
    columns_of,
    hazard,
    patch_law,
    slope_of,
)
from epispace.engines.common.start import Start
from epispace.model.tables import NOBODY
from epispace.spaces.places.patches import Cells
from epispace.spaces.places.reach import cut_matrix

_NEXT, _HORIZON, _REACHED = range(3)
_GRAIN = 2.0**-34  # weights are multiples of this, so adding and removing them leaves no residue


class Run(NamedTuple):
    law: PatchLaw
    weights: Columns
    everybody: Columns  # the same without any cuts, for the numbers met
    schedule: plan.Schedule
    slopes: Floats  # bounds, for this epoch
    levels: Floats  # the run pauses when one is reached
    totals: Floats
    counts: Ints  # [patch, compartment]
    met: Floats
    contacts: Floats
    tree: Floats  # the patches' total rates are its leaves; each parent holds its children's sum
    flows: Ints
    clock: Floats  # the next event, the end of the epoch, and when a level was reached
    stream: Array


def run_patches(cells: Cells, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables, grid = problem.tables, cells.layout.grid
    matrix = cells.reach(explicit=True).matrix
    assert matrix is not None
    matrix = (matrix / _GRAIN).rint() * _GRAIN
    hops = cells.hops if tables.diffusion.any() else None
    cut = (cut_matrix(matrix, problem.openness) / _GRAIN).rint() * _GRAIN
    law = patch_law(tables, cells.sizes, cut.diagonal(), hops, len(grid.shape) if grid else 0)
    patches, segment = len(cells.sizes), problem.segment
    run = Run(
        law,
        columns_of(cut),
        columns_of(matrix),
        plan.schedule_for(problem, (), 0),
        np.zeros(len(law.source)),
        segment.levels if segment else np.zeros((0, start.compartments + 1)),
        np.zeros(start.compartments),
        np.zeros((patches, start.compartments), np.int64),
        np.zeros((patches, len(law.watched))),
        np.zeros(patches),
        np.zeros(2 << (patches - 1).bit_length()),
        np.zeros(len(law.source), np.int64),
        np.zeros(3),
        new_stream(),
    )

    def path() -> Iterator[tuple[Array, Array]]:
        for time in problem.times:
            if min(run.clock[_NEXT], run.clock[_HORIZON]) <= time:
                _advance(run, time, batch.stop)
                check_stop(batch)
                plan.check_fault(run.schedule, tables)
            if segment:
                segment.reached_at[0] = run.clock[_REACHED]
            yield run.counts.T, run.flows

    found = []
    for number in range(batch.first, batch.first + batch.runs):
        run.counts[:], run.flows[:] = start.drawn(problem.key, number).T, 0
        run.met[:], run.totals[:] = cut @ run.counts[:, law.watched], run.counts.sum(axis=0)
        run.contacts[:] = matrix @ run.counts.sum(axis=1)
        _begin(run, problem.key, number)
        found.append(gathered(path(), problem))
    if not batch.runs:
        _begin(run, problem.key, 0)
        _advance(run, -1.0, batch.stop)
    return stacked(found)


@kernel
def _begin(run: Run, key: Array, number: int) -> None:
    start_stream(run.stream, key, number)
    plan.rewind(run.schedule, 0)
    run.clock[_NEXT], run.clock[_HORIZON], run.clock[_REACHED] = np.inf, 0.0, np.nan


@seldom
def _begin_epoch(run: Run) -> None:
    now = run.clock[_HORIZON]
    horizon = plan.begin_epoch(run.schedule, now)
    run.clock[_HORIZON] = horizon if horizon < run.schedule.until else np.inf
    for k in range(len(run.slopes)):
        run.slopes[k] = slope_of(run.law, k, run.schedule.bounds[k])
    for patch in range(len(run.counts)):
        _refresh(run, patch)
    run.clock[_NEXT] = now + exponential(run.stream) / run.tree[1]


@inlined
def _is_accepted(run: Run, patch: int, transition: int, now: float) -> bool:
    if not run.schedule.varies[transition]:
        return True
    slope = slope_of(run.law, transition, plan.rate_at(run.schedule, transition, now))
    true = hazard(run.law, slope, transition, patch, run.met, run.contacts[patch])
    bound = hazard(run.law, run.slopes[transition], transition, patch, run.met, run.contacts[patch])
    is_accepted = uniform(run.stream) * bound < true
    plan.note_verdict(run.schedule, transition, is_accepted)
    return is_accepted


@kernel
def _advance(run: Run, until: float, stop: Array) -> None:
    law, transitions = run.law, len(run.flows)
    while min(run.clock[_NEXT], run.clock[_HORIZON]) <= until and not is_raised(stop):
        if plan.has_failed(run.schedule):
            return
        if run.clock[_HORIZON] < run.clock[_NEXT]:
            _begin_epoch(run)
            continue
        now = run.clock[_NEXT]
        node, left = 1, uniform(run.stream) * run.tree[1]
        while node < len(run.tree) // 2:
            is_right = left >= run.tree[2 * node] and run.tree[2 * node + 1] > 0
            left -= run.tree[2 * node] * is_right
            node = 2 * node + is_right
        patch, kind = node - len(run.tree) // 2, 0
        left = uniform(run.stream) * run.tree[node]
        for k in range(transitions + len(law.diffusion)):
            rate = _rate(run, patch, k)
            if rate:
                kind, left = k, left - rate
                if left < 0:
                    break
        source, target, to = kind - transitions, kind - transitions, patch
        if kind < transitions and not _is_accepted(run, patch, kind, now):
            source = target = NOBODY
        elif kind < transitions:
            source, target = law.source[kind], law.target[kind]
            run.flows[kind] += 1
        else:
            left = uniform(run.stream) * law.hop_total[patch]
            for k in range(law.hops.first[patch], law.hops.first[patch + 1]):
                to, left = as_index(law.hops.row[k]), left - law.hops.value[k]
                if left < 0:
                    break
        changes_size = to != patch or NOBODY in (source, target)
        for where, compartment, by in ((patch, source, -1), (to, target, 1)):
            if compartment != NOBODY:
                _change(run, where, compartment, by, changes_size and law.incidence != DENSITY)
        run.clock[_NEXT] += exponential(run.stream) / run.tree[1]
        if plan.any_reached(run.schedule, run.totals):
            run.clock[_HORIZON], run.clock[_NEXT] = now, np.inf
        for level in run.levels:
            if is_reached(level, run.totals):
                run.clock[_REACHED] = now
                return


@inlined
def _rate(run: Run, patch: int, kind: int) -> float:
    """Of a transition; past the transitions, of a compartment's moves."""
    law = run.law
    if kind >= len(run.flows):
        moving = kind - len(run.flows)
        return law.diffusion[moving] * law.hop_total[patch] * run.counts[patch, moving]
    acting = max(law.source[kind], law.parent[kind])
    present = law.arrivals[patch] if acting == NOBODY else run.counts[patch, acting]
    return (
        present * hazard(law, run.slopes[kind], kind, patch, run.met, run.contacts[patch])
        if present
        else 0.0
    )


@inlined
def _change(run: Run, patch: int, compartment: int, by: int, recount: bool) -> None:
    run.counts[patch, compartment] += by
    run.totals[compartment] += by
    channel = NOBODY
    for k in range(len(run.law.watched)):
        channel = k if run.law.watched[k] == compartment else channel
    if channel != NOBODY:
        for k in range(run.weights.first[patch], run.weights.first[patch + 1]):
            run.met[run.weights.row[k], channel] += by * run.weights.value[k]
    if channel != NOBODY or recount:
        for k in range(run.everybody.first[patch], run.everybody.first[patch + 1]):
            other = as_index(run.everybody.row[k])
            run.contacts[other] += recount * by * run.everybody.value[k]
            _refresh(run, other)
    _refresh(run, patch)


@inlined
def _refresh(run: Run, patch: int) -> None:
    node, total = len(run.tree) // 2 + patch, 0.0
    for kind in range(len(run.flows) + len(run.law.diffusion) * (len(run.law.hops.row) > 0)):
        total += _rate(run, patch, kind)
    if run.tree[node] != total:
        run.tree[node] = total
        while node > 1:
            node >>= 1
            run.tree[node] = run.tree[2 * node] + run.tree[2 * node + 1]
