"""The Langevin equation of a well-mixed population (Gillespie, 2000).

Each transition flows by a dt + √(a dt) ξ with a noise of its own, which gives the compartments the
full, correlated noise matrix Σ a · change · changeᵀ. The drift takes Heun's step, and the noise,
which is Itô's, has that step for its variance.

The rule at zero: cutting a normal noise short would add to what is nearly empty, and among many
compartments that keeps an outbreak alive for ever. So there the noise takes one of two values with
the same mean and variance, of which one may empty the compartment. An empty compartment has no rate
and no noise, so extinction is final, and the population is conserved.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import as_index, by_reference, inlined, is_raised, kernel
from epispace.engines.common.formulas.context import see_everybody, seen_at_fault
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
from epispace.engines.common.rate_law import (
    RateLaw,
    among_individuals,
    members,
    one_patch_flow_rates,
)
from epispace.engines.common.rates import Rates, check_fault, has_failed
from epispace.engines.common.start import Start
from epispace.engines.counts.census import cut_one_patch, eligible_in_one_patch
from epispace.engines.counts.steps import dependence, stepping
from epispace.engines.counts.steps.dependence import Dependence, dependence_for
from epispace.engines.counts.steps.stepping import Walk
from epispace.engines.counts.steps.timetable import Steps, steps_for
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing

_ROUNDING = 1e-12
_FAR_FROM_EMPTY = 4.0  # standard deviations of a flow's noise

Span = tuple[float, float]


@by_reference
class Run(NamedTuple):
    law: RateLaw
    weight: float
    dependence: Dependence | None
    start: Floats
    counts: Floats
    ahead: Floats  # the counts at the step's end
    # Per transition.
    rates: Floats
    drift: Floats
    moved: Floats  # in this step
    flows: Floats  # before it
    stream: Array


@by_reference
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
        dependence=dependence_for(problem, start, 1, mixing.weight),
        start=start.totals,
        counts=np.zeros(tables.compartments),
        ahead=np.zeros(tables.compartments),
        rates=np.zeros(transitions),
        drift=np.zeros(transitions),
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
    seen = seen_at_fault(run.dependence and run.dependence.context, tables, start)
    check_fault(rates, tables, run.counts, seen)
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
            are_new = stepping.find_rates(walk, steps, schedule, rates, run.rates)
            _pace(run, run.dependence, walk, steps, rates, are_new)
            _look_ahead(run, steps, rates, (clock.now, clock.end), clock.length)
            if rates is not None:  # noqa: SIM102 - compiled away only where it stands alone
                if has_failed(rates):
                    return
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
def _pace(
    run: Run, following: Dependence | None, walk: Walk, steps: Steps, rates: Any, are_new: bool
) -> None:
    if following is not None:
        now = walk.clock[0].now
        if are_new:
            dependence.keep_factors(following, run.rates)
        dependence.begin_survey(following, run.counts)
        dependence.survey(following, run.law, rates, (as_index(0), 0.0, now), run.counts)
        longest = dependence.longest_step(following, rates, run.counts, now)
        stepping.shorten_step(walk, steps, longest)


@inlined
def _find_dependent(
    run: Run, following: Dependence | None, steps: Steps, rates: Any, span: Span, is_ahead: bool
) -> None:
    """A rate that is unusable only at the guessed end of a step stays as it was at its start."""
    if following is None:
        return
    counts = run.ahead if is_ahead else run.counts
    see_everybody(following.context, counts)
    for k in range(len(run.rates)):
        if not rates.depends[k]:
            continue
        rate = dependence.rate_during(following, rates, steps, k, span)
        if not np.isnan(rate):
            run.rates[k] = rate
        elif not is_ahead:
            acting, catalyst = run.law.acting[k], run.law.catalyst[k]
            is_met = catalyst == NOBODY or members(run.law, counts, catalyst) > 0
            run.rates[k] = 0.0
            if is_met and (acting == NOBODY or counts[acting] > 0):
                dependence.rate_or_fault(following, rates, steps, (k, as_index(NOBODY)), span)


@inlined
def _look_ahead(run: Run, steps: Steps, rates: Rates | None, span: Span, length: float) -> None:
    """Fill ``ahead`` and ``moved``."""
    law, drift, moved = run.law, run.drift, run.moved
    _find_dependent(run, run.dependence, steps, rates, span, False)
    one_patch_flow_rates(law, run.weight, run.rates, run.counts, drift)
    _copy(run.counts, run.ahead)
    for k in range(len(drift)):
        flow(law, run.ahead, k, drift[k] * length)
    _find_dependent(run, run.dependence, steps, rates, span, True)
    one_patch_flow_rates(law, run.weight, run.rates, run.ahead, moved)
    _copy(run.counts, run.ahead)
    for k in range(len(drift)):
        moved[k] = flow(law, run.ahead, k, (drift[k] + moved[k]) / 2 * length)
    for k in range(len(drift)):
        moved[k] += shake(law, run.ahead, k, moved[k], run.stream)
    drop_traces(run.ahead)


@inlined
def _copy(counts: Floats, out: Floats) -> None:
    for c in range(len(out)):
        out[c] = counts[c]


@inlined
def flow(law: RateLaw, counts: Floats, transition: int, amount: float) -> float:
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
def shake(law: RateLaw, counts: Floats, transition: int, variance: float, stream: Array) -> float:
    """Move a flow's noise."""
    source, target = law.source[transition], law.target[transition]
    forth = counts[source] if source >= 0 else np.inf
    back = counts[target] if target >= 0 else np.inf
    return flow(law, counts, transition, noise(variance, forth, back, stream))


@inlined
def drop_traces(counts: Floats) -> None:
    """Each step hands a trace on to a compartment that has no noise yet, so one is always left."""
    for c in range(len(counts)):
        if counts[c] < _ROUNDING:
            counts[c] = 0.0


@inlined
def noise(variance: float, forth: float, back: float, stream: Array) -> float:
    """With a mean of zero, from -``back`` to ``forth``."""
    if variance <= 0:
        return 0.0
    draw, deviation, room = normal(stream), np.sqrt(variance), min(forth, back)
    if room >= _FAR_FROM_EMPTY * deviation:
        return min(max(deviation * draw, -room), room)
    if room <= 0:
        return 0.0
    near = min(room, deviation)
    far = min(variance / near, max(forth, back))
    is_far = math.erfc(draw / math.sqrt(2)) / 2 < near / (near + far)
    return (-far if is_far else near) * (1.0 if forth < back else -1.0)


@inlined
def _move(run: Run, action: ActionRecord, order: Order) -> None:
    """Each stage gives its share."""
    for stage in range(action["stages"]):
        transition = action["transition"] + stage
        share = run.counts[action["compartment"] + stage] / max(order.eligible, 1e-300)
        run.flows[transition] += flow(run.law, run.counts, transition, share * order.number)


_intervene = intervening(Effects(False, eligible_in_one_patch, _move, cut_one_patch))
