"""Chain-binomial runs among patches, or in one well-mixed population.

In each step every patch is updated from the state at the step's start. Of those in a compartment,
Binomial(n, 1 - exp(-total hazard × step)) leave, and they are shared among the competing
transitions and moves in proportion to their hazards. Only patches where something can happen are
visited, so a front costs its band and not the grid.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import inlined, is_raised, kernel, unsigned
from epispace.engines.common.gathering import gathered, stacked
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.random import exponential, new_stream, start_stream
from epispace.engines.common.rate_law import (
    DENSITY,
    Columns,
    PatchLaw,
    columns_of,
    hazard,
    patch_law,
    slopes,
)
from epispace.engines.common.start import Start
from epispace.engines.counts.samplers import FEW, binomial, one_by_one, poisson
from epispace.engines.counts.stepping import steps_for
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.patches import Cells
from epispace.spaces.places.reach import cut_matrix, cut_sum

Sum = Callable[[Floats], Floats]

_LIVE, _CHANGED = range(2)
_ONE, _TOO_MANY = unsigned(1), 2**50


class Plan(NamedTuple):
    law: PatchLaw
    weights: Columns  # empty where Python sums the exposures
    everybody: Columns  # the same without any cuts, for the numbers met
    slopes: Floats  # [step, transition]
    length: float
    first_exit: Ints  # per compartment: where its transitions begin in ``exits``
    exits: Ints
    births: Ints  # the transitions without a source
    restless: Ints  # the compartments whose members need a visit though nobody is near
    most_hops: float
    recount: bool  # whether the numbers met can change
    excluded: float


class Run(NamedTuple):
    counts: Ints  # [patch, compartment]
    pending: Ints  # the changes at the step's end
    met: Floats
    contacts: Floats
    live: Array  # the patches to be visited
    changed: Array
    lengths: Ints  # of those two lists
    marks: Array  # a byte for each patch, while a list is being made
    words: Array  # the same, eight at a time
    bounds: Floats
    flows: Ints
    hazards: Floats
    stream: Array


def run_binomial(geometry: Cells | Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    plan, reach = _plan(geometry, problem)
    patches, due = len(plan.law.own), np.floor(problem.times / plan.length + 1e-6).astype(np.int64)
    is_plain = reach is None and not (problem.record or problem.frames)
    is_plain &= problem.segment is None or isinstance(geometry, Mixing)
    exposure = reach and cut_sum(reach, problem.openness)
    counts = np.zeros((batch.runs, len(due), start.compartments), np.int64)
    flows = np.zeros((batch.runs, len(due), len(plan.law.source)), np.int64)
    marks = np.zeros(-(-patches // 8) * 8, np.uint8)
    run = Run(
        np.zeros((patches, start.compartments), np.int64),
        np.zeros((patches, start.compartments), np.int64),
        np.zeros((patches, len(plan.law.watched))),
        np.zeros(patches),
        np.zeros(len(marks) + 1, np.uint32),
        np.zeros(patches + 1, np.uint32),
        np.zeros(18, np.int64)[8:-8],
        marks,
        marks.view(np.uint64),
        np.zeros(patches),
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
                if reach and exposure:
                    _sum_exposures(plan, run, exposure, reach)
                is_live, step = advance(row, slice(slot, slot + 1), step, np.array([last])), last
            yield run.counts.T, run.flows

    found = []
    if not batch.runs:
        _begin(run, problem.key, 0)
        _advance(plan, run, 0, due[:0], flows.reshape(0, 1), flows.reshape(0, 1), batch.stop)
    for row in range(batch.runs):
        run.counts[:] = start.drawn(problem.key, batch.first + row).T
        if isinstance(geometry, Cells):  # an intervention may have changed the sizes
            run.contacts[:] = geometry.reach()(run.counts.sum(axis=1, dtype=float))
        _begin(run, problem.key, batch.first + row)
        if is_plain:
            advance(row, slice(None), 0, due)
        else:
            found.append(gathered(path(row), problem))
    return stacked(found) if found else {"counts": counts, "flows": flows}


def _plan(geometry: Cells | Mixing, problem: Problem) -> tuple[Plan, Sum | None]:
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
    everybody, openness = columns_of(matrix), problem.openness
    plan = Plan(
        law if openness is None else law._replace(own=law.own * openness),
        everybody if openness is None or reach else columns_of(cut_matrix(matrix, openness)),
        everybody,
        slopes(law, steps.rates),
        steps.length,
        np.searchsorted(tables.source[exits], np.append(compartments, len(compartments))),
        exits,
        np.flatnonzero(tables.source == NOBODY),
        np.flatnonzero(np.isin(compartments, acting) | (law.diffusion > 0)),
        float(law.hop_total.max()),
        bool(law.incidence != DENSITY and (moves or isinstance(geometry, Mixing))),
        excluded,
    )
    return plan, reach


def _sum_exposures(plan: Plan, run: Run, exposure: Sum, reach: Sum) -> None:
    for channel, catalyst in enumerate(plan.law.watched):
        run.met[:, channel] = exposure(run.counts[:, catalyst].astype(float))
    if plan.recount:
        run.contacts[:] = reach(run.counts.sum(axis=1, dtype=float))
    run.marks[: len(run.met)] |= run.met.any(axis=1)


@kernel
def _begin(run: Run, key: Array, number: int) -> None:
    start_stream(run.stream, key, number)
    run.flows[:] = 0
    run.met[:] = 0
    run.marks[:] = 0
    for patch in range(len(run.counts)):
        run.live[patch] = patch
    run.lengths[_LIVE] = len(run.counts)


@kernel
def _advance(
    plan: Plan, run: Run, step: int, due: Ints, counts: Ints, flows: Ints, stop: Array
) -> int:
    """Write down the totals after each ``due`` step. 1 if more can happen, -1 on overflow, or 0."""
    for slot in range(len(due)):
        while step < due[slot] and run.lengths[_LIVE]:
            if is_raised(stop):
                return 0
            slopes = plan.slopes[min(step, len(plan.slopes) - 1)]
            _find_live(plan, run)
            for compartment in range(run.counts.shape[1]):
                _draw_exits(plan, run, slopes, compartment)
            for transition in plan.births:
                _draw_births(plan, run, slopes[transition], transition)
                if run.flows[transition] > _TOO_MANY:
                    return -1
            _join(run)
            step += 1
        for compartment in range(run.counts.shape[1]):
            counts[slot, compartment] = run.counts[:, compartment].sum()
        for transition in range(len(run.flows)):
            flows[slot, transition] = run.flows[transition]
    return int(run.lengths[_LIVE] > 0)


@inlined
def _find_live(plan: Plan, run: Run) -> None:
    """Sum the exposures, and list in order the patches that are exposed or restless."""
    if plan.most_hops:  # those who moved may be in patches that are not listed yet
        for patch in run.live[: run.lengths[_LIVE]]:
            run.marks[patch] = 1
        _list_marked(run)
    weights, live = plan.weights, run.live[: run.lengths[_LIVE]]
    for channel in range(len(plan.law.watched) * (len(weights.first) > 1)):
        met, catalysts = run.met[:, channel], run.counts[:, plan.law.watched[channel]]
        for patch in live:
            met[patch] = 0
        for patch in live:
            present = float(catalysts[patch])
            if present:
                for k in range(
                    unsigned(weights.first[patch]), unsigned(weights.first[patch + _ONE])
                ):
                    met[weights.row[k]] += weights.value[k] * present
                    run.marks[weights.row[k]] = 1
    for compartment in plan.restless:
        members = run.counts[:, compartment]
        for patch in live:
            run.marks[patch] |= members[patch] > 0
    if len(plan.births):
        run.marks[: len(run.counts)] = 1
    if plan.recount and len(weights.first) > 1:
        run.contacts[:], weights = -plan.excluded, plan.everybody
        for source in range(len(run.counts)):
            total = run.counts[source].sum()
            for k in range(weights.first[source], weights.first[source + 1]):
                run.contacts[weights.row[k]] += weights.value[k] * total
    _list_marked(run)


@inlined
def _list_marked(run: Run) -> None:
    count = 0
    for word in range(len(run.words)):
        if run.words[word]:
            for patch in range(8 * word, 8 * word + 8):
                run.live[unsigned(count)] = patch
                count += run.marks[unsigned(patch)]
            run.words[word] = 0
    run.lengths[_LIVE] = count


@inlined
def _draw_exits(plan: Plan, run: Run, slopes: Floats, compartment: int) -> None:
    """Most patches lose nobody in a step, so one exponential draw skips to the next that may.

    It is spent against a bound on each patch's hazard, and what is left of it on arrival is that
    patch's first draw.
    """
    law, exits = (
        plan.law,
        plan.exits[plan.first_exit[compartment] : plan.first_exit[compartment + 1]],
    )
    if not (len(exits) or law.diffusion[compartment]):
        return
    live, bounds = run.live[: run.lengths[_LIVE]], run.bounds
    alone = law.diffusion[compartment] * plan.most_hops
    for transition in exits:
        alone += slopes[transition] * (law.channel[transition] == NOBODY)
    bounds[: len(live)] = alone
    for transition in exits:
        if law.channel[transition] != NOBODY:
            met, slope = run.met[:, law.channel[transition]], slopes[transition]
            for k in range(len(live)):
                per_contact = (
                    1.0 if law.incidence == DENSITY else max(run.contacts[live[k]], 1e-300)
                )
                bounds[k] += slope * met[live[k]] / per_contact
    members, wait = run.counts[:, compartment], exponential(run.stream)
    for k in range(len(live)):
        most = members[live[k]] * plan.length * bounds[k]
        if wait >= most and most <= FEW:
            wait -= most
        elif most > 0:
            _leave(plan, run, slopes, exits, compartment, live[k], wait, most)
            wait = exponential(run.stream) if most <= FEW else wait


@inlined
def _leave(
    plan: Plan,
    run: Run,
    slopes: Floats,
    exits: Ints,
    compartment: int,
    patch: int,
    wait: float,
    most: float,
) -> None:
    law = plan.law
    hopping = (
        law.diffusion[compartment] * law.hop_total[patch] if law.diffusion[compartment] else 0.0
    )
    total = hopping
    for k in range(len(exits)):
        run.hazards[k] = hazard(
            law, slopes[exits[k]], exits[k], patch, run.met, run.contacts[patch]
        )
        total += run.hazards[k]
    present = run.counts[patch, compartment]
    if most > FEW:
        leaving = binomial(run.stream, present, -np.expm1(-total * plan.length))
    else:
        leaving = one_by_one(run.stream, present, total * plan.length, wait)
    _note(run, patch, compartment, -leaving)
    for k in range(len(exits)):
        these = leaving
        if (hopping or k + 1 < len(exits)) and leaving and run.hazards[k] < total:
            these = binomial(run.stream, leaving, run.hazards[k] / total)
            total -= run.hazards[k]
        leaving -= these
        run.flows[exits[k]] += these
        if law.target[exits[k]] != NOBODY:
            _note(run, patch, law.target[exits[k]], these)
    if not leaving:
        return
    link, last, left = law.hops.first[patch], law.hops.first[patch + _ONE] - 1, law.hop_total[patch]
    while leaving and link <= last:
        these = (
            binomial(run.stream, leaving, law.hops.value[link] / left) if link < last else leaving
        )
        leaving, left = leaving - these, left - law.hops.value[link]
        _note(run, law.hops.row[link], compartment, these)
        link += 1


@inlined
def _draw_births(plan: Plan, run: Run, rate: float, transition: int) -> None:
    parent = plan.law.parent[transition]
    for patch in run.live[: run.lengths[_LIVE]]:
        mean = (
            rate
            * plan.length
            * (plan.law.arrivals[patch] if parent == NOBODY else run.counts[patch, parent])
        )
        born = poisson(run.stream, mean) if mean else 0
        _note(run, patch, plan.law.target[transition], born)
        run.flows[transition] += born


@inlined
def _note(run: Run, patch: int, compartment: int, change: int) -> None:
    """Changes wait until every patch has drawn."""
    run.pending[patch, unsigned(compartment)] += change
    run.changed[unsigned(run.lengths[_CHANGED])] = patch
    run.lengths[_CHANGED] += not run.marks[patch]
    run.marks[patch] = 1


@inlined
def _join(run: Run) -> None:
    """A patch that changed stays marked, and so is live in the next step."""
    for patch in run.changed[: run.lengths[_CHANGED]]:
        for compartment in range(run.counts.shape[1]):
            run.counts[patch, compartment] += run.pending[patch, compartment]
            run.pending[patch, compartment] = 0
    run.lengths[_CHANGED] = 0
