"""The steps that a stepping method takes, and the rates during each. All runs share them."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import by_reference, inlined, kernel, seldom
from epispace.engines.common.formulas.intervals import extent
from epispace.engines.common.formulas.programs import Programs
from epispace.engines.common.knots import (
    Varying,
    combined_regimes,
    smooth_knots,
    value_at,
    varying_rates,
)
from epispace.engines.common.problem import Pace, Problem
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError
from epispace.model.faults import MAX_RATE
from epispace.model.tables import NOBODY, Tables

_MOST_ROWS = 2**24
_HALVINGS = 30
_UNEVEN = 0.05  # a hazard's range within a step, as a share of the largest that the step allows
_SMEARED = 0.02  # a rate's range × the step, as a share of its integral so far
_MIDDLE_HOLDS = 0.01  # a given step takes the rate at its middle, if that is so near its mean


@by_reference
class Steps(NamedTuple):
    """They depend neither on the recorded times nor on the end, so neither do the runs."""

    length: float  # of each, unless there are ``ends``
    until: float
    is_given: bool  # by the user, and so never shortened
    crowded: float  # a population above which contact is faster than the steps allow for
    ends: Floats
    rates: Floats  # [step, transition], without interventions; one row if they are constant
    scale: Floats  # per transition: a factor that those include
    knots: Floats


class _Load(NamedTuple):
    """Per rate that varies: what it means for the length of a step."""

    acting: Ints
    exposure: Floats  # its hazard, at most, for each unit of rate
    steady: Floats  # the constant hazards of the same compartment
    individuals: Floats  # its flow, at most, for each unit of rate
    so_far: Floats  # [regime, rate]: about its integral


_made: WeakKeyDictionary[Problem, tuple[Start, Steps]] = WeakKeyDictionary()


def steps_for(problem: Problem, start: Start) -> Steps:
    made = _made.get(problem)
    if made is None or made[0] is not start:
        made = _made[problem] = start, _steps(problem, start)
    return made[1]


def _steps(problem: Problem, start: Start) -> Steps:
    assert problem.step is not None
    tables, pace = problem.tables, problem.pace
    length, until = float(problem.step), float(problem.times[-1])
    may_crowd = (
        not (tables.keeps_population or tables.per_contact) and (tables.catalyst != NOBODY).any()
    )
    steps = Steps(
        length=length,
        until=until,
        is_given=pace is None,
        crowded=1.25 * start.size if may_crowd else np.inf,
        ends=np.empty(0),
        rates=tables.rates()[None].copy(),
        scale=np.ones(len(tables.source)) * tables.scale,
        knots=np.empty(0),
    )
    if not tables.varies_in_time:
        return steps
    regimes = combined_regimes(tables, start.actions)
    knots = smooth_knots(regimes, until)
    tables.rates_over(knots[knots <= until])  # raises if one is negative anywhere
    varying = varying_rates(regimes)
    if pace is None:
        ends = np.arange(1, math.ceil(until / length) + 2) * length
    else:
        load = _load(regimes, pace, start.size, len(varying.values))
        ends = _laid_out(varying, load, pace.share, length, until)
    steps = steps._replace(knots=knots, rates=steps.rates.repeat(len(ends), axis=0))
    _fill(steps, varying, np.flatnonzero(tables.varies), ends)
    steps.rates[:, tables.depends] = steps.scale[tables.depends]
    return steps if pace is None else steps._replace(ends=ends)


def _load(regimes: list[Tables], pace: Pace, population: float, samples: int) -> _Load:
    tables = regimes[0]
    acting = tables.acting[tables.varies]
    exposure = (tables.exposure(pace.most_met) * tables.urgency)[tables.varies]
    steady = np.max([each.steady_hazards(pace.most_met) for each in regimes], axis=0)
    is_arrival = acting == NOBODY
    scale = (np.ones(len(tables.source)) * tables.scale)[tables.varies]
    return _Load(
        acting=acting,
        exposure=np.where(is_arrival, 0, exposure),
        steady=np.where(is_arrival, 0, steady[acting] + pace.hopping),
        individuals=np.where(is_arrival, scale, np.where(exposure > 0, exposure, 1) * population)
        * pace.individual,
        so_far=np.zeros((samples, len(acting))),
    )


def _laid_out(varying: Varying, load: _Load, share: float, longest: float, until: float) -> Floats:
    ends = np.empty(_MOST_ROWS)  # memory that is never touched costs nothing
    count = _lay_out(varying, load, share, longest, until, ends, np.zeros((2, *load.so_far.shape)))
    if ends[count - 1] < until:
        raise EpispaceError(
            f"the rates are so large, or change so often, that {count:,} steps reach only "
            f"t = {ends[count - 1]:.6g}. Lower the rates or `run.until`, or use another method."
        )
    return ends[:count].copy()


@kernel
def _lay_out(
    varying: Varying,
    load: _Load,
    share: float,
    longest: float,
    until: float,
    ends: Floats,
    bounds: Floats,
) -> int:
    """The longest step is halved as often as the rates need, and begins at a multiple of itself."""
    whole = 2**_HALVINGS
    unit = longest / whole
    position, size, count = 0, whole, 0
    while position * unit < until and count < len(ends):
        begin, end = position * unit, (position + size) * unit
        _find_bounds(varying, begin, end, until, bounds)
        if size > 1 and not _is_short_enough(load, bounds, share, end - begin):
            size //= 2
            continue
        for regime in range(len(load.so_far)):
            for k in range(len(load.acting)):
                load.so_far[regime, k] += bounds[0, regime, k] * (end - begin)
        ends[count] = end
        count += 1
        position += size
        if size < whole and position % (2 * size) == 0:
            size *= 2
    return count


@inlined
def _find_bounds(varying: Varying, begin: float, end: float, until: float, bounds: Floats) -> None:
    """[low or high, regime, rate]. A formula need have no meaning past the end of the run."""
    for regime in range(len(varying.values)):
        values = varying.values[regime]
        for k in range(bounds.shape[2]):
            low, high = extent(varying.programs, k, values, begin, end)
            if not high <= MAX_RATE:
                low, high = extent(varying.programs, k, values, begin, min(end, until))
                if not value_at(varying.programs, k, values, begin) <= MAX_RATE:
                    low = high = 0.0  # a run in which these parameters hold now will say so
            bounds[0, regime, k] = max(low, 0.0)
            bounds[1, regime, k] = high


@inlined
def _is_short_enough(load: _Load, bounds: Floats, share: float, length: float) -> bool:
    for regime in range(bounds.shape[1]):
        low, high = bounds[0, regime], bounds[1, regime]
        for k in range(len(high)):
            hazard = load.steady[k]
            for other in range(len(high)):
                if load.acting[other] == load.acting[k]:
                    hazard += high[other] * load.exposure[other]
            spread = (high[k] - low[k]) * length
            is_even = spread * load.exposure[k] <= _UNEVEN * share
            integral = load.so_far[regime, k] + low[k] * length
            is_sharp = spread <= _SMEARED * integral or spread * load.individuals[k] <= 0.1
            if not (hazard * length <= share * (1 + 1e-9) and is_even and is_sharp):
                return False
    return True


@kernel
def _fill(steps: Steps, varying: Varying, transitions: Ints, ends: Floats) -> None:
    for step in range(len(ends)):
        begin = ends[step - 1] if step else 0.0
        for k in range(len(transitions)):
            rate = rate_in_step(steps, varying.programs, k, varying.values[0], begin, ends[step])
            steps.rates[step, transitions[k]] = max(rate, 0.0) * steps.scale[transitions[k]]


@inlined
def first_knot_after(knots: Floats, time: float) -> int:
    knot, last = 0, len(knots) - 1
    while knot < last:
        half = (knot + last) // 2
        knot, last = (half + 1, last) if knots[half] <= time else (knot, half)
    return knot


@seldom
def rate_in_step(
    steps: Steps, programs: Programs, formula: int, values: Floats, begin: float, end: float
) -> float:
    """A formula's mean, by Simpson's rule from knot to knot."""
    middle = value_at(programs, formula, values, min((begin + end) / 2, steps.until))
    end = min(end, steps.until)
    if end <= begin:
        return middle
    knot = first_knot_after(steps.knots, begin)
    total = 0.0
    left, at_left = begin, value_at(programs, formula, values, begin)
    while left < end:
        right = min(steps.knots[knot], end)
        between = value_at(programs, formula, values, (left + right) / 2)
        at_right = value_at(programs, formula, values, right)
        total += (right - left) * (at_left + 4 * between + at_right) / 6
        left, at_left = right, at_right
        knot += 1
    mean = total / (end - begin)
    return middle if steps.is_given and abs(middle - mean) <= _MIDDLE_HOLDS * mean else mean
