"""The Langevin equation of a well-mixed population (Gillespie, 2000).

Each transition flows by a dt + √(a dt) ξ with a noise of its own, which gives the compartments the
full, correlated noise matrix Σ a · change · changeᵀ. The drift takes Heun's step; the noise is
Itô's.

The rule at zero: a flow is cut so that it empties a compartment and no more. An empty compartment
has no rate and no noise, so extinction is final, and the population is conserved.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import inlined, is_raised, kernel
from epispace.engines.common.interventions.mechanism import Effects, Order, intervening
from epispace.engines.common.interventions.schedule import (
    ActionRecord,
    Schedule,
    logged,
    rewind,
)
from epispace.engines.common.peaks import Peaks, new_peaks, note_amount, peak_arrays, prevalence
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.random import new_stream, normal, start_stream
from epispace.engines.common.rate_law import RateLaw, among_individuals, one_patch_flow_rates
from epispace.engines.common.rates import Rates, check_fault
from epispace.engines.common.start import Start
from epispace.engines.counts import stepping
from epispace.engines.counts.census import cut_one_patch, eligible_in_one_patch
from epispace.engines.counts.stepping import Walk
from epispace.engines.counts.timetable import Steps, steps_for
from epispace.errors import EpispaceError
from epispace.spaces.geometry import Mixing

_ROUNDING = 1e-12


class Run(NamedTuple):
    law: RateLaw
    weight: float
    start: Floats
    counts: Floats
    ahead: Floats  # the counts at the step's end
    # Per transition.
    rates: Floats
    drift: Floats
    noise: Floats
    moved: Floats  # in this step
    flows: Floats  # before it
    stream: Array


class Course(NamedTuple):
    times: Floats
    counts: Floats  # [run, time, compartment]
    flows: Floats
    peaks: Peaks
    infected: Floats


def run_langevin(mixing: Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables = problem.tables
    transitions = len(tables.source)
    run = Run(
        law=among_individuals(tables, mixing),
        weight=float(mixing.weight),
        start=start.totals,
        counts=np.zeros(tables.compartments),
        ahead=np.zeros(tables.compartments),
        rates=np.zeros(transitions),
        drift=np.zeros(transitions),
        noise=np.zeros(transitions),
        moved=np.zeros(transitions),
        flows=np.zeros(transitions),
        stream=new_stream(),
    )
    course = Course(
        problem.times,
        np.zeros((batch.runs, len(problem.times), tables.compartments)),
        np.zeros((batch.runs, len(problem.times), transitions)),
        new_peaks(tables, start.totals, batch.runs),
        tables.infected.astype(float),
    )
    steps = steps_for(problem, start)
    walk = stepping.new_walk(tables)
    schedule, rates = stepping.interventions_for(start, problem, batch, patches=1)
    _run_batch(run, walk, steps, schedule, rates, course, problem.key, batch.first, batch.stop)
    check_stop(batch)
    check_fault(rates, tables)
    if not np.isfinite(course.counts).all():
        raise EpispaceError("the population grows without bound. Lower the rates, or stop earlier.")
    arrays = {"counts": course.counts, "flows": course.flows}
    return arrays | peak_arrays(course.peaks, tables, float) | logged(schedule, problem)


@kernel
def _run_batch(
    run: Run,
    walk: Walk,
    steps: Steps,
    schedule: Schedule | None,
    rates: Rates | None,
    course: Course,
    key: Array,
    first: int,
    stop: Array,
) -> None:
    times, clock = course.times, walk.clock[0]
    for row in range(len(course.counts)):
        start_stream(run.stream, key, first + row)
        if schedule is not None:
            rewind(schedule, row)
        for k in range(len(run.flows)):
            run.flows[k] = 0
        for c in range(len(run.start)):
            run.counts[c] = course.counts[row, 0, c] = run.start[c]
        stepping.set_out(walk)
        slot = 1
        while slot < len(times):
            if is_raised(stop):
                return
            if schedule is not None:  # noqa: SIM102 - compiled away only where it stands alone
                if stepping.must_intervene(walk, steps, schedule, run.counts):
                    _intervene(schedule, run, clock.now, run.counts)
                    stepping.note_interventions(walk, schedule)
                    level = prevalence(course.infected, run.counts)
                    note_amount(course.peaks, row, level, clock.now, _ROUNDING)
            stepping.plan_step(walk, steps, schedule, run.counts)
            stepping.find_rates(walk, steps, schedule, rates, run.rates)
            _look_ahead(run, clock.length)
            reached = clock.end + stepping.slack(steps, clock.end)
            while slot < len(times) and times[slot] <= reached:
                part = min((times[slot] - clock.now) / clock.length, 1.0)
                for c in range(len(run.counts)):
                    between = run.counts[c] + part * (run.ahead[c] - run.counts[c])
                    course.counts[row, slot, c] = max(between, 0.0)
                for k in range(len(run.flows)):
                    course.flows[row, slot, k] = run.flows[k] + part * run.moved[k]
                slot += 1
            for k in range(len(run.flows)):
                run.flows[k] += run.moved[k]
            _copy(run.ahead, run.counts)
            state = run.counts if slot < len(times) else course.counts[row, slot - 1]
            time = min(clock.end, steps.until)
            note_amount(course.peaks, row, prevalence(course.infected, state), time, _ROUNDING)
            stepping.end_step(walk, steps, schedule, run.moved)


@inlined
def _look_ahead(run: Run, length: float) -> None:
    """Fill ``ahead`` and ``moved``."""
    law, drift, noise, moved = run.law, run.drift, run.noise, run.moved
    one_patch_flow_rates(law, run.weight, run.rates, run.counts, drift)
    _copy(run.counts, run.ahead)
    for k in range(len(drift)):
        noise[k] = np.sqrt(drift[k] * length) * normal(run.stream) if drift[k] else 0.0
        _flow(law, run.ahead, k, drift[k] * length)
    one_patch_flow_rates(law, run.weight, run.rates, run.ahead, moved)
    _copy(run.counts, run.ahead)
    for k in range(len(drift)):
        moved[k] = _flow(law, run.ahead, k, (drift[k] + moved[k]) / 2 * length + noise[k])


@inlined
def _copy(counts: Floats, out: Floats) -> None:
    for c in range(len(out)):
        out[c] = counts[c]


@inlined
def _flow(law: RateLaw, counts: Floats, transition: int, amount: float) -> float:
    """Move an amount, or as much of it as there is."""
    source, target = law.source[transition], law.target[transition]
    if target >= 0:
        amount = max(amount, -counts[target])
    if source >= 0:
        amount = min(amount, counts[source])
        counts[source] -= amount
    if target >= 0:
        counts[target] += amount
    return amount


@inlined
def _move(run: Run, action: ActionRecord, order: Order) -> None:
    transition = action["transition"]
    run.flows[transition] += _flow(run.law, run.counts, transition, order.number)


_intervene = intervening(Effects(False, eligible_in_one_patch, _move, cut_one_patch))
