"""Chain-binomial runs among patches, or in one well-mixed population.

In each step every patch is updated from the state at the step's start. Of those in a compartment,
Binomial(n, 1 - exp(-total hazard × step)) leave, and they are shared among the competing
transitions and moves in proportion to their hazards. Only patches where something can happen are
visited, so a front costs its band and not the grid.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy import sparse

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import as_index, inlined, is_raised, kernel, seldom
from epispace.engines.binomials import binomial, leavers, poisson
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
from epispace.engines.random import new_stream, start_stream
from epispace.engines.stepping import steps_for
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing
from epispace.spaces.patches import Cells

_ONE, _TOO_MANY = np.uint64(1), 2**50


class Plan(NamedTuple):
    law: PatchLaw
    weights: Columns  # empty where Python sums the exposures
    slopes: Floats  # [step, transition], times the step's length where that is linear
    length: float
    first_exit: Ints  # per compartment: where its transitions begin in ``exits``
    exits: Ints
    births: Ints  # the transitions without a source
    restless: Bools  # per compartment: whether its members need a visit though nobody is near
    recount: bool  # whether the numbers met can change
    excluded: float


class Run(NamedTuple):
    counts: Ints  # [patch, compartment]
    incoming: Ints  # [patch, compartment]: those who join at the step's end
    met: Floats
    contacts: Floats
    live: Array  # a bit for each patch to be visited
    flows: Ints
    hazards: Floats
    stream: Array


def run_binomial(geometry: Cells | Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    plan, reach = _plan(geometry, problem)
    patches, due = len(plan.law.own), np.floor(problem.times / plan.length + 1e-6).astype(np.int64)
    is_plain = reach is None and not problem.record and not problem.frames
    counts = np.zeros((batch.runs, len(due), start.compartments), np.int64)
    flows = np.zeros((batch.runs, len(due), len(plan.law.source)), np.int64)
    run = Run(
        *np.zeros((2, patches, start.compartments), np.int64),
        np.zeros((patches, len(plan.law.watched))),
        np.zeros(patches) if isinstance(geometry, Mixing) else geometry.reach()(geometry.sizes),
        np.zeros(-(-patches // 64), np.uint64),
        np.zeros(len(plan.law.source) + 16, np.int64)[8:-8],
        np.zeros(len(plan.law.source) + 16)[8:-8],
        new_stream(),
    )

    def advance(row: int, slots: slice, step: int, steps: Ints) -> bool:
        state = _advance(plan, run, step, steps, counts[row, slots], flows[row, slots], batch.stop)
        check_stop(batch)
        if state < 0:
            raise EpispaceError(
                "the population grows without bound. Lower the rates, or stop earlier."
            )
        return bool(state)

    def path(row: int) -> Iterator[tuple[Array, Array]]:
        step, is_live = 0, True
        for slot, until in enumerate(due):
            while step < until and is_live:
                last = until if reach is None else step + 1
                if reach is not None:
                    _sum_exposures(plan, run, reach)
                is_live, step = advance(row, slice(slot, slot + 1), step, np.array([last])), last
            yield run.counts.T, run.flows

    found = []
    if not batch.runs:
        _advance(plan, run, 0, due[:0], flows.reshape(0, 1), flows.reshape(0, 1), batch.stop)
    for row in range(batch.runs):
        run.counts[:] = start.drawn(problem.key, batch.first + row).T
        _begin(plan, run, problem.key, batch.first + row)
        if is_plain:
            advance(row, slice(None), 0, due)
        else:
            found.append(gathered(path(row), problem))
    return stacked(found) if found else {"counts": counts, "flows": flows}


def _plan(
    geometry: Cells | Mixing, problem: Problem
) -> tuple[Plan, Callable[[Floats], Floats] | None]:
    tables, steps, reach = problem.tables, steps_for(problem), None
    if isinstance(geometry, Mixing):
        matrix, excluded = (
            sparse.csr_array([[geometry.weight]]),
            geometry.weight * geometry.excluded,
        )
        law = patch_law(tables, np.ones(1), matrix.diagonal(), None, axes=0)
        law = law._replace(diffusion=0 * law.diffusion)
    else:
        matrix, excluded, grid = geometry.reach().matrix, 0.0, geometry.layout.grid
        own = geometry.reach().own if matrix is None else matrix.diagonal()
        hops = geometry.hops if tables.diffusion.any() else None
        law = patch_law(tables, geometry.sizes, own, hops, len(grid.shape) if grid else 0)
        if matrix is None:
            matrix, reach = sparse.csr_array((0, 0)), geometry.reach()
    exits = np.argsort(tables.source, kind="stable")
    compartments = np.arange(tables.compartments)
    acting = np.concatenate(
        [tables.source[tables.catalyst == NOBODY], tables.parent, tables.catalyst]
    )
    moves = not tables.closed or law.diffusion.any()
    plan = Plan(
        law,
        columns_of(matrix),
        slopes(law, steps.rates),
        steps.length,
        np.searchsorted(tables.source[exits], np.append(compartments, len(compartments))),
        exits,
        np.flatnonzero(tables.source == NOBODY),
        np.isin(compartments, acting) | (law.diffusion > 0),
        bool(law.incidence != DENSITY and (moves or isinstance(geometry, Mixing))),
        excluded,
    )
    return plan, reach


def _sum_exposures(plan: Plan, run: Run, reach: Callable[[Floats], Floats]) -> None:
    for channel, catalyst in enumerate(plan.law.watched):
        run.met[:, channel] = reach(run.counts[:, catalyst].astype(float))
    if plan.recount:
        run.contacts[:] = reach(run.counts.sum(axis=1, dtype=float))
    exposed = np.zeros(64 * len(run.live), bool)
    exposed[: len(run.met)] = run.met.any(axis=1)
    run.live[:] |= np.packbits(exposed, bitorder="little").view("<u8")


@kernel
def _begin(plan: Plan, run: Run, key: Array, number: int) -> None:
    start_stream(run.stream, key, number)
    run.flows[:] = 0
    run.live[:] = 0
    for patch in range(len(run.counts)):
        _wake(run, patch)


@kernel
def _advance(
    plan: Plan, run: Run, step: int, due: Ints, counts: Ints, flows: Ints, stop: Array
) -> int:
    """Write down the totals after each ``due`` step. 1 if more can happen, 0 if not, -1 on
    overflow.
    """
    is_live = True
    for slot in range(len(due)):
        while step < due[slot] and is_live:
            if is_raised(stop):
                return 0
            if len(plan.weights.first) > 1:
                _push_exposures(plan, run)
            is_live = _step(plan, run, plan.slopes[min(step, len(plan.slopes) - 1)])
            step += 1
            for transition in plan.births:
                if run.flows[transition] > _TOO_MANY:
                    return -1
        for compartment in range(run.counts.shape[1]):
            counts[slot, compartment] = 0
            for patch in range(len(run.counts)):
                counts[slot, compartment] += run.counts[patch, compartment]
        for transition in range(len(run.flows)):
            flows[slot, transition] = run.flows[transition]
    return int(is_live)


@inlined
def _wake(run: Run, patch: int) -> None:
    run.live[np.uint64(patch) >> np.uint64(6)] |= _ONE << (np.uint64(patch) & np.uint64(63))


@inlined
def _push_exposures(plan: Plan, run: Run) -> None:
    weights = plan.weights
    for channel in range(len(plan.law.watched)):
        catalyst = np.uint64(plan.law.watched[channel])
        for word in range(len(run.live)):
            bits = run.live[word]
            while bits:
                patch = np.uint64(64 * word + as_index(trailing_zeros(bits)))
                bits &= bits - _ONE
                present = run.counts[patch, catalyst]
                if present:
                    for k in range(
                        np.uint64(weights.first[patch]), np.uint64(weights.first[patch + _ONE])
                    ):
                        run.met[weights.row[k], channel] += weights.value[k] * present
                        _wake(run, weights.row[k])
    if plan.recount:
        run.contacts[:] = -plan.excluded
        for source in range(len(run.counts)):
            total = run.counts[source].sum()
            for k in range(weights.first[source], weights.first[source + 1]):
                run.contacts[weights.row[k]] += weights.value[k] * total


@inlined
def _step(plan: Plan, run: Run, slopes: Floats) -> bool:
    """Those who leave do so at once, and those who join wait in ``incoming`` until all have drawn."""
    moving, is_live = len(plan.law.hops.row) > 0, False
    for joining in range(1 + moving):
        for word in range(len(run.live)):
            bits = run.live[word]
            while bits:
                patch = np.uint64(64 * word + as_index(trailing_zeros(bits)))
                bit = bits & (~bits + _ONE)
                bits ^= bit
                if not joining:
                    _draw(plan, run, slopes, patch)
                if joining == moving:
                    stays = _join(plan, run, patch)
                    run.live[word] &= ~(bit * np.uint64(not stays))
                    is_live |= stays
    return is_live


@inlined
def _draw(plan: Plan, run: Run, slopes: Floats, patch: int) -> None:
    law = plan.law
    if len(plan.births):
        _give_birth(
            law,
            plan.births,
            slopes,
            plan.length,
            run.counts,
            run.incoming,
            run.flows,
            run.stream,
            patch,
        )
    for compartment in range(run.counts.shape[1]):
        first, last = plan.first_exit[compartment], plan.first_exit[compartment + 1]
        hopping = (
            law.diffusion[compartment] * law.hop_total[patch] if law.diffusion[compartment] else 0.0
        )
        present = run.counts[patch, compartment]
        if (first == last and not hopping) or not present:
            continue
        total = hopping
        for k in range(np.uint64(first), np.uint64(last)):
            transition = np.uint64(plan.exits[k])
            run.hazards[k] = hazard(
                law, slopes[transition], transition, patch, run.met, run.contacts[patch]
            )
            total += run.hazards[k]
        leaving = leavers(run.stream, present, total * plan.length) if total else 0
        run.counts[patch, compartment] = present - leaving
        for k in range(np.uint64(first), np.uint64(last)):
            transition, these = np.uint64(plan.exits[k]), leaving
            if (hopping or k + 1 < last) and leaving:
                these = binomial(run.stream, leaving, run.hazards[k] / total)
                total -= run.hazards[k]
            leaving -= these
            run.flows[transition] += these
            if law.target[transition] != NOBODY:
                run.incoming[patch, np.uint64(law.target[transition])] += these
        if leaving:
            _hop(law.hops, law.hop_total[patch], run, patch, compartment, leaving)


@inlined
def _hop(hops: Columns, total: float, run: Run, patch: int, compartment: int, leaving: int) -> None:
    last = hops.first[as_index(patch) + 1] - 1
    for k in range(hops.first[patch], last + 1):
        these = binomial(run.stream, leaving, hops.value[k] / total) if k < last else leaving
        leaving, total = leaving - these, total - hops.value[k]
        run.incoming[hops.row[k], compartment] += these
        _wake(run, hops.row[k])


@seldom
def _give_birth(
    law: PatchLaw,
    births: Ints,
    slopes: Floats,
    length: float,
    counts: Ints,
    incoming: Ints,
    flows: Ints,
    stream: Array,
    patch: int,
) -> None:
    for transition in births:
        parent = law.parent[transition]
        mean = (
            slopes[transition]
            * length
            * (law.arrivals[patch] if parent == NOBODY else counts[patch, parent])
        )
        born = poisson(stream, mean) if mean else 0
        incoming[patch, law.target[transition]] += born
        flows[transition] += born


@inlined
def _join(plan: Plan, run: Run, patch: int) -> bool:
    """Tells whether the patch needs a visit in the next step, whoever is near."""
    restless = len(plan.births) > 0
    for compartment in range(run.counts.shape[1]):
        count = run.counts[patch, compartment] + run.incoming[patch, compartment]
        run.counts[patch, compartment], run.incoming[patch, compartment] = count, 0
        restless |= plan.restless[compartment] & (count > 0)
    for channel in range(run.met.shape[1]):
        run.met[patch, channel] = 0
    return restless
