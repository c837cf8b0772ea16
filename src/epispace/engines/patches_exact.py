"""Exact runs among patches: Gillespie's direct method, with the patches' rates in a sum tree.

An event costs O(patches in reach × log patches).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, is_raised, kernel
from epispace.engines.gathering import gathered, stacked
from epispace.engines.patch_law import (
    DENSITY,
    Columns,
    PatchLaw,
    columns_of,
    hazard,
    patch_law,
    slopes,
)
from epispace.engines.placing import Start
from epispace.engines.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.random import exponential, new_stream, start_stream, uniform
from epispace.model.tables import NOBODY
from epispace.spaces.patches import Cells

_GRAIN = 2.0**-34  # weights are multiples of this, so adding and removing them leaves no residue


class Run(NamedTuple):
    law: PatchLaw
    weights: Columns
    slopes: Floats
    counts: Ints  # [patch, compartment]
    met: Floats
    contacts: Floats
    tree: Floats  # the patches' total rates are its leaves; each parent holds its children's sum
    flows: Ints
    next_event: Floats
    stream: Array


def run_patches(cells: Cells, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables, grid = problem.tables, cells.layout.grid
    matrix = cells.reach(explicit=True).matrix
    assert matrix is not None
    matrix = (matrix / _GRAIN).rint() * _GRAIN
    hops = cells.hops if tables.diffusion.any() else None
    law = patch_law(tables, cells.sizes, matrix.diagonal(), hops, len(grid.shape) if grid else 0)
    patches = len(cells.sizes)
    run = Run(
        law,
        columns_of(matrix),
        slopes(law, tables.rates()),
        np.zeros((patches, start.compartments), np.int64),
        np.zeros((patches, len(law.watched))),
        np.zeros(patches),
        np.zeros(2 << (patches - 1).bit_length()),
        np.zeros(len(law.source), np.int64),
        np.zeros(1),
        new_stream(),
    )

    def path() -> Iterator[tuple[Array, Array]]:
        for time in problem.times:
            if run.next_event[0] <= time:
                _advance(run, time, batch.stop)
                check_stop(batch)
            yield run.counts.T, run.flows

    found = []
    for number in range(batch.first, batch.first + batch.runs):
        run.counts[:], run.flows[:] = start.drawn(problem.key, number).T, 0
        run.met[:], run.contacts[:] = (
            matrix @ run.counts[:, law.watched],
            matrix @ run.counts.sum(axis=1),
        )
        _begin(run, problem.key, number)
        found.append(gathered(path(), problem))
    if not batch.runs:
        _begin(run, problem.key, 0)
        _advance(run, -1.0, batch.stop)
    return stacked(found)


@kernel
def _begin(run: Run, key: Array, number: int) -> None:
    start_stream(run.stream, key, number)
    for patch in range(len(run.counts)):
        _refresh(run, patch)
    run.next_event[0] = exponential(run.stream) / run.tree[1]


@kernel
def _advance(run: Run, until: float, stop: Array) -> None:
    law, transitions = run.law, len(run.flows)
    while run.next_event[0] <= until and not is_raised(stop):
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
        if kind < transitions:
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
        run.next_event[0] += exponential(run.stream) / run.tree[1]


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
    channel = NOBODY
    for k in range(len(run.law.watched)):
        channel = k if run.law.watched[k] == compartment else channel
    if channel != NOBODY or recount:
        for k in range(run.weights.first[patch], run.weights.first[patch + 1]):
            other = as_index(run.weights.row[k])
            if channel != NOBODY:
                run.met[other, channel] += by * run.weights.value[k]
            run.contacts[other] += recount * by * run.weights.value[k]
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
