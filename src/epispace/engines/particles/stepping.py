"""Takes a block of particles from one knot to the next."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import by_reference, inlined, is_raised, seldom, unsigned
from epispace.engines.common.vector_math import log_of
from epispace.engines.particles.binomials import fill_uniform
from epispace.engines.particles.machine import (
    BEGIN,
    CLOCK,
    CULPRIT,
    DRAW,
    NO_FAULT,
    NOW,
    PACE,
    RATES,
    SPAN,
    STEP,
    TOO_SLOW,
    Machine,
    execute,
    fail,
)

EVENTS, PLAIN_STEPS, MIDPOINT_STEPS, EQUATIONS = range(4)
_SHARE = 0.15  # of a compartment, that may change in a step that is not given
_MOST_STEPS, _MOST_EVENTS = 20_000, 20_000_000  # between two knots
STAGES = 7
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_NODES, _ERROR = np.append(RK45.C, 1.0), np.array(RK45.E)
_LEAST_AMOUNT = 1e-6  # below it, an amount's error need not be in proportion


@by_reference
class Stepper(NamedTuple):
    scheme: int
    state: int  # its place in the memory, as is the next
    rates: int  # of the events; or the slope
    first: Ints  # per event: where the rows that it changes begin
    row: Ints
    change: Floats
    tolerance: float  # of the equations
    work: Floats  # for events [4, lane]; for equations, the slopes, the state and the errors


@inlined
def advance(machine: Machine, stepper: Stepper, now: float, end: float, stop: Array) -> None:
    memory = machine.memory
    memory[NOW], memory[SPAN], memory[CLOCK] = now, end - now, (now + end) / 2
    execute(machine, BEGIN)
    if stepper.scheme == PLAIN_STEPS:
        execute(machine, DRAW)
    elif stepper.scheme == MIDPOINT_STEPS:
        _in_steps(machine, now, end)
    elif stepper.scheme == EVENTS:
        _by_events(machine, stepper, end - now, stop)
    else:
        _by_equations(machine, stepper, now, end)


@seldom
def _in_steps(machine: Machine, now: float, end: float) -> None:
    memory = machine.memory
    for _ in range(_MOST_STEPS):
        memory[CLOCK], memory[PACE] = now + 1e-9 * (end - now), 0.0
        execute(machine, RATES)
        steps = max(np.ceil((end - now) * memory[PACE] / _SHARE), 1.0)
        if steps > _MOST_STEPS:
            break
        memory[STEP] = (end - now) / steps
        memory[CLOCK] = now + memory[STEP] / 2
        execute(machine, DRAW)
        if steps == 1:
            return
        now += memory[STEP]
    fail(memory, TOO_SLOW)


@seldom
def _by_events(machine: Machine, stepper: Stepper, span: float, stop: Array) -> None:
    """Gillespie's direct method, with an event in each lane that has time left."""
    memory, lanes = machine.memory, unsigned(machine.lanes)
    events = len(stepper.first) - 1
    state, rates = memory[stepper.state :], memory[stepper.rates :]
    left, total, point, chosen = stepper.work[0], stepper.work[1], stepper.work[2], stepper.work[3]
    first, row, change = stepper.first, stepper.row, stepper.change
    for i in range(lanes):
        left[i] = span
    for _ in range(_MOST_EVENTS):
        execute(machine, RATES)
        fill_uniform(machine.sampler.streams, chosen)
        fill_uniform(machine.sampler.streams, point)
        for i in range(lanes):
            total[i] = 0.0
        for event in range(events):
            own = rates[event * machine.lanes :]
            for i in range(lanes):
                total[i] += own[i]
        goes_on = False
        for i in range(lanes):
            left[i] += log_of(chosen[i]) / total[i]
            goes_on |= left[i] > 0
            point[i] *= total[i]
            total[i] = chosen[i] = 0.0
        if not goes_on or memory[CULPRIT] != NO_FAULT or is_raised(stop):
            return
        for event in range(events - 1):
            own = rates[event * machine.lanes :]
            for i in range(lanes):
                total[i] += own[i]
                chosen[i] += 1.0 if total[i] < point[i] else 0.0
        for i in range(lanes):
            if left[i] > 0:
                event = unsigned(np.int64(chosen[i]))
                for k in range(unsigned(first[event]), unsigned(first[event + unsigned(1)])):
                    state[unsigned(row[k]) * lanes + i] += change[k]
    fail(memory, TOO_SLOW)


@seldom
def _by_equations(machine: Machine, stepper: Stepper, now: float, end: float) -> None:
    """Dormand & Prince's (1980) pair. The lanes share their steps."""
    memory, work = machine.memory, stepper.work
    size = unsigned(work.shape[1])
    state, slope, before = memory[stepper.state :], memory[stepper.rates :], work[STAGES]
    hair = 1e-9 * (end - now)  # a rate may jump at a knot
    earliest, latest = now + hair, end - hair
    length = memory[STEP] if memory[STEP] > 0 else end - now
    for i in range(size):
        before[i] = state[i]
    for tried in range(_MOST_STEPS):
        steps = max(np.ceil((end - now) / length), 1.0)
        length = (end - now) / steps
        for stage in range(min(tried, 1), STAGES):  # a step's last slope is the next one's first
            for i in range(size):
                state[i] = before[i]
            _add_slopes(state, work, _WEIGHTS[stage, :stage], length)
            memory[CLOCK] = min(max(now + _NODES[stage] * length, earliest), latest)
            execute(machine, RATES)
            for i in range(size):
                work[stage, i] = slope[i]
        error = work[STAGES + 1]
        error[:] = 0.0
        _add_slopes(error, work, _ERROR, length)
        excess = 0.0
        for i in range(size):
            share = abs(error[i]) / (max(abs(before[i]), abs(state[i])) + _LEAST_AMOUNT)
            excess = max(excess, share / stepper.tolerance if share < math.inf else math.inf)
        if excess <= 1:
            now += length
            for i in range(size):
                before[i], work[0, i] = state[i], slope[i]
        length *= min(max(0.9 * excess**-0.2, 0.2), 5.0)
        if excess <= 1 and steps == 1:
            memory[STEP] = length
            return
    fail(memory, TOO_SLOW)


@inlined
def _add_slopes(out: Floats, slopes: Floats, weights: Floats, length: float) -> None:
    for stage in range(len(weights)):
        weight, slope = weights[stage] * length, slopes[stage]
        for i in range(unsigned(len(slope))):
            out[i] += weight * slope[i]
