"""Chain-binomial runs among patches, or in one well-mixed population.

The kernel goes from one recorded time to the next, interventions included. Only where exposures
are summed by FFT or by a tree does it come back at each step.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import inlined, is_raised, kernel, seldom
from epispace.engines.common.gathering import gathered, stacked
from epispace.engines.common.interventions.schedule import (
    Schedule,
    is_due,
    is_watching,
    logged,
    next_due,
    rewind,
)
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.random import start_stream
from epispace.engines.common.rate_law import RateLaw, among_individuals, coefficient_of, rate_law
from epispace.engines.common.rates import Rates, check_fault, find_diffusivities
from epispace.engines.common.start import Start
from epispace.engines.counts.binomial_step import LIVE, Run, new_run, take_step, wake_all
from epispace.engines.counts.census import Census, intervene_in_patches, reset
from epispace.engines.counts.coupling import apply_cuts
from epispace.engines.counts.stepping import Steps, find_rates, interventions_for, steps_for
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.patches import Cells
from epispace.spaces.places.reach import Reach, cut_sum

_STEP, _NEW_RUN, _ROW = range(3)  # the next step; a run to begin, or NOBODY; its row in the log
_ROUNDING = 1e-6  # of a step
_NEVER = 2**62


def run_binomial(geometry: Cells | Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables, times = problem.tables, problem.times
    reach = geometry.reach() if isinstance(geometry, Cells) else None
    run = _run_on(geometry, start, problem)
    census = run.census
    steps = steps_for(problem)
    schedule, rates = interventions_for(start, problem, batch, len(census.counts))
    clock = np.array([0, NOBODY, 0])
    counts = np.zeros((batch.runs, len(times), tables.compartments), np.int64)
    flows = np.zeros((batch.runs, len(times), len(tables.source)), np.int64)
    unrecorded = np.zeros((0, 0), np.int64)

    def advance(to: Floats, counts: Ints = unrecorded, flows: Ints = unrecorded) -> None:
        course = to, counts, flows
        is_bounded = _advance(run, steps, schedule, rates, clock, course, problem.key, batch.stop)
        check_stop(batch)
        check_fault(rates, tables)
        if not is_bounded:
            raise EpispaceError(
                "the population grows without bound. Lower the rates, or stop earlier."
            )

    def path() -> Iterator[tuple[Array, Array]]:
        for time in times:
            if reach and reach.matrix is None:
                last = int(time / steps.length + _ROUNDING)
                _step_by_step(run, reach, advance, range(clock[_STEP], last), steps, schedule)
            advance(np.array([time]))
            yield census.counts.T, census.flows

    if not batch.runs:
        advance(times[:0])
    needs_path = problem.record or problem.frames or (reach and reach.matrix is None)
    found = []
    for row in range(batch.runs):
        reset(census, start, problem.key, batch.first + row)
        sizes = census.counts.sum(axis=1, dtype=float)
        run.contact.met[:] = reach(sizes) if reach else run.contact.uncut_own * sizes
        clock[:] = 0, batch.first + row, row
        run.lists.marks[:] = 0
        if needs_path:
            found.append(gathered(path(), problem))
        else:
            advance(times, counts[row], flows[row])
    arrays = stacked(found) if found else {"counts": counts, "flows": flows}
    return arrays | logged(schedule, problem)


def _run_on(geometry: Cells | Mixing, start: Start, problem: Problem) -> Run:
    tables = problem.tables
    if isinstance(geometry, Mixing):
        law = among_individuals(tables, geometry)
        matrix = sparse.csr_array([[geometry.weight]])
    elif (matrix := geometry.reach().matrix) is None:
        law = rate_law(tables, geometry, geometry.reach().own)
        matrix = sparse.csr_array((0, 0))
    else:
        law = rate_law(tables, geometry, matrix.diagonal())
    return new_run(tables, geometry, start, law, matrix)


def _step_by_step(
    run: Run,
    reach: Reach,
    advance: Callable[[Floats], None],
    numbers: range,
    steps: Steps,
    schedule: Schedule | None,
) -> None:
    contact = run.contact
    counts = run.census.counts
    for step in numbers:
        if schedule is not None:  # what is due comes before the sums
            advance(np.array([(step + 0.5) * steps.length]))
        elif not run.lists.lengths[LIVE]:
            return
        if run.lists.lengths[LIVE]:
            exposure = cut_sum(reach, contact.left if len(contact.left) else None)
            for channel, catalyst in enumerate(contact.catalysts):
                contact.exposure[:, channel] = exposure(counts[:, catalyst].astype(float))
            if run.plan.recount:
                contact.met[:] = reach(counts.sum(axis=1, dtype=float))
            run.lists.marks[: len(counts)] |= contact.exposure.any(axis=1)
        advance(np.array([(step + 1) * steps.length]))


@kernel
def _advance(
    run: Run,
    steps: Steps,
    schedule: Schedule | None,
    rates: Rates | None,
    clock: Ints,
    course: tuple[Floats, Ints, Ints],
    key: Array,
    stop: Array,
) -> bool:
    """Go to each time, and write the totals there if there is room. False if a count overflows."""
    times, counts, flows = course
    census = run.census
    if clock[_NEW_RUN] != NOBODY:
        start_stream(census.stream, key, clock[_NEW_RUN])
        clock[_NEW_RUN] = NOBODY
        wake_all(run.lists)
        if schedule is not None:
            rewind(schedule, clock[_ROW])
            _take_up(run, schedule, rates, 0.0)
    step = clock[_STEP]
    are_rates_stale = True
    next_look = step  # the first step at which an intervention could be due
    for slot in range(len(times)):
        last = int(times[slot] / steps.length + _ROUNDING)
        while True:
            if schedule is not None:  # noqa: SIM102 - compiled away only where it stands alone
                # The state at the very moment of an intervention is recorded before it.
                if step >= next_look and step * steps.length < times[slot] - schedule.slack:
                    now = step * steps.length
                    _update_totals(census, run.law, run.counted)
                    if is_due(schedule, now, census.totals):
                        intervene_in_patches(schedule, census, now, census.totals)
                        _take_up(run, schedule, rates, now)
                        are_rates_stale = True
                    if not is_watching(schedule):
                        next_look = _step_due(schedule, steps)
            if step >= last or is_raised(stop):
                break
            if not run.lists.lengths[LIVE]:  # nothing can happen by itself
                step = max(min(_step_due(schedule, steps), last), step + 1)
                continue
            if are_rates_stale or len(steps.given) > 1:
                find_rates(steps, schedule, rates, step, run.coefficients)
                for k in range(len(run.coefficients)):
                    run.coefficients[k] = coefficient_of(run.law, k, run.coefficients[k])
                are_rates_stale = False
            if not take_step(run, steps.length):
                return False
            step += 1
        for compartment in range(counts.shape[1]):
            total = 0
            for patch in range(len(census.counts)):
                total += census.counts[patch, compartment]
            counts[slot, compartment] = total
        for transition in range(flows.shape[1]):
            flows[slot, transition] = census.flows[transition]
    clock[_STEP] = step
    return True


@seldom
def _take_up(run: Run, schedule: Schedule, rates: Rates | None, now: float) -> None:
    """The counts or the interventions in force have changed."""
    apply_cuts(run.contact, run.law, run.census, schedule)
    if rates is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if len(run.hops.links.row):
            find_diffusivities(rates, now, run.hops.diffusivity)
    for transition in range(len(run.counted)):
        run.counted[transition] = run.census.flows[transition]
    wake_all(run.lists)


@inlined
def _update_totals(census: Census, law: RateLaw, counted: Ints) -> None:
    """From the flows since they were last counted, which spares a pass over the patches."""
    for k in range(len(counted)):
        moved = census.flows[k] - counted[k]
        counted[k] = census.flows[k]
        if law.source[k] != NOBODY:
            census.totals[law.source[k]] -= moved
        if law.target[k] != NOBODY:
            census.totals[law.target[k]] += moved


@inlined
def _step_due(schedule: Schedule | None, steps: Steps) -> int:
    """The step of the next dated intervention."""
    if schedule is None:
        return _NEVER
    return int(min(np.ceil(next_due(schedule) / steps.length - 2 * _ROUNDING), _NEVER))
