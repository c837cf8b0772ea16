"""The bootstrap filter (Gordon, Salmond & Smith, 1993), with systematic resampling."""

import math
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import by_reference, inlined, is_raised, kernel, seldom, unsigned
from epispace.engines.common.random import start_stream, uniform
from epispace.engines.common.vector_math import exp_of_negative
from epispace.engines.particles.binomials import Sampler, start_streams
from epispace.engines.particles.densities import add_log_chances
from epispace.engines.particles.machine import CULPRIT, LOOK, NO_FAULT, SETUP, Machine, execute
from epispace.engines.particles.stepping import Stepper, advance


@by_reference
class Course(NamedTuple):
    """A *stop* is a knot at which there are counts. Each count builds up in a row of the state."""

    knots: Floats
    stops: Ints
    first_term: Ints  # per knot
    terms: Ints  # [term, its series, its row, or whether it adds to what is there]
    term_weights: Floats
    series_values: int  # their place in the memory
    first_count: Ints  # per stop
    counts: Ints  # [count, its number among those given, its row, its stream, or its family]
    values: Floats  # [count, its value or the factor of its weekday]; NaN if it is not known


@by_reference
class Cloud(NamedTuple):
    states: Floats  # [even or odd stop, row, particle]
    parents: Ints  # with room for one more
    log_weights: Floats
    reporting: Floats  # [stream, particle], as is the next
    dispersion: Floats
    watched: Ints  # the particles of which there are records
    shown: Ints  # and the rows
    gains: Floats  # [stop, the log likelihood of its counts or the effective sample size]
    predicted: Floats  # [count, watched particle]: how many there were to be counted
    filtered: Floats  # [stop, shown row, watched particle]
    failure: Ints  # the count that no particle could give; else -1


@kernel
def run_filter(
    parts: tuple[Any, ...], key: Array, number: int, stops: tuple[int, int, bool], stop: Array
) -> None:
    """``stops`` are the first, the one to end before, and whether to go past unusable rates."""
    machine = Machine(*(parts[0] + (Sampler(*parts[1]),)))
    stepper, course, cloud = Stepper(*parts[2]), Course(*parts[3]), Cloud(*parts[4])
    first, end, is_lenient = stops
    if first == 0:
        start_stream(machine.stream, key, number)
        start_streams(machine.sampler, machine.stream)
    for each in range(first, end):
        for block in range(0, cloud.states.shape[2], machine.lanes):
            _move_block(machine, stepper, course, cloud, (each, block), stop)
            if is_raised(stop) or (machine.memory[CULPRIT] != NO_FAULT and not is_lenient):
                return
        _weigh(course, cloud, each, machine.stream)
        if cloud.failure[0] >= 0:
            return


@seldom
def _move_block(
    machine: Machine,
    stepper: Stepper,
    course: Course,
    cloud: Cloud,
    at: tuple[int, int],
    stop: Array,
) -> None:
    each, block = at
    memory, lanes = machine.memory, machine.lanes
    before, after = cloud.states[each % 2], cloud.states[1 - each % 2]
    parents = cloud.parents[block:]
    for row in range(len(before)):
        out, held = memory[stepper.state + row * lanes :], before[row]
        for i in range(unsigned(lanes)):
            out[i] = held[unsigned(parents[i])]
    execute(machine, SETUP)
    for knot in range(course.stops[each - 1] + 1 if each else 0, course.stops[each] + 1):
        if knot:
            advance(machine, stepper, course.knots[knot - 1], course.knots[knot], stop)
        if course.first_term[knot] < course.first_term[knot + 1]:
            execute(machine, LOOK)
        for term in range(course.first_term[knot], course.first_term[knot + 1]):
            series = memory[course.series_values + course.terms[term, 0] * lanes :]
            out = memory[stepper.state + course.terms[term, 1] * lanes :]
            weight, kept = course.term_weights[term], float(course.terms[term, 2])
            for i in range(unsigned(lanes)):
                out[i] = kept * out[i] + weight * series[i]
    for row in range(len(after)):
        out, held = after[row, block:], memory[stepper.state + row * lanes :]
        for i in range(unsigned(lanes)):
            out[i] = held[i]


@seldom
def _weigh(course: Course, cloud: Cloud, each: int, stream: Array) -> None:
    states, logs, watched = cloud.states[1 - each % 2], cloud.log_weights, cloud.watched
    logs[:] = 0.0
    top, is_weighed = 0.0, False
    for k in range(course.first_count[each], course.first_count[each + 1]):
        number, latent, own = course.counts[k, 0], states[course.counts[k, 1]], course.counts[k, 2]
        for j in range(len(watched)):
            cloud.predicted[number, j] = max(latent[watched[j]], 0.0)
        count, factor = course.values[k, 0], course.values[k, 1]
        if math.isnan(count):
            continue
        share, dispersion = cloud.reporting[own], cloud.dispersion[own]
        add_log_chances(logs, course.counts[k, 3], count, latent, share, dispersion, factor)
        top, is_weighed = -math.inf, True
        for i in range(unsigned(len(logs))):
            top = logs[i] if logs[i] > top else top
        if top == -math.inf:
            cloud.failure[0] = number
            return
    total, squares = _normalise(logs, top)
    cloud.gains[each, 0] = top + math.log(total / len(logs))
    cloud.gains[each, 1] = total * total / squares
    _resample(cloud.parents, logs, total, uniform(stream) if is_weighed else 0.5)
    for row in range(len(cloud.shown)):
        for j in range(len(watched)):
            cloud.filtered[each, row, j] = states[cloud.shown[row], cloud.parents[watched[j]]]


@inlined
def _normalise(logs: Floats, top: float) -> tuple[float, float]:
    """Makes them weights, of which the largest is 1. Gives their sum, and that of their squares."""
    for i in range(unsigned(len(logs))):
        weight = exp_of_negative(min(top - logs[i], 700.0))
        logs[i] = weight if top - logs[i] < 700 else 0.0
    total = squares = 0.0
    for i in range(unsigned(len(logs))):
        total += logs[i]
        squares += logs[i] * logs[i]
    return total, squares


@inlined
def _resample(parents: Ints, weights: Floats, total: float, offset: float) -> None:
    """Each marks its first child, and the rest take the latest mark, so that nothing branches."""
    size = len(weights)
    scale, reached, last = size / total, 1 - offset, 0
    parents[:] = 0
    for i in range(size):
        child = np.int64(reached)
        parents[unsigned(min(child, size))] = i
        last = i if weights[i] > 0 else last
        reached += weights[i] * scale
    latest = 0
    for i in range(unsigned(len(parents))):
        latest = max(latest, parents[i])
        parents[i] = min(latest, last)
