"""Time steps for the continuum: Kraaijevanger's (1991) four-stage, third-order SSP scheme.

A step is limited three ways: by an embedded error estimate; by the scheme's region of stability,
since ahead of a front an instability would hide below any tolerance and then grow; and by leaving
no density negative. A recorded time is reached by a side step, so records never change the run.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import bits_of, float_of, inlined, is_raised, kernel, summing
from epispace.engines.common.interventions.crossing import Watch, is_near, note_step
from epispace.engines.continuum.climb import Climb, note_point
from epispace.engines.continuum.slope import KENDALL, Fields, Mesh, Terms, find_fields, slope, total
from epispace.model.tables import NOBODY

TOLERANCE = 1e-5  # on each step's error, relative to a compartment's largest density
FORCED_TOLERANCE = 1e-7  # where rates vary, since the errors of each period add up
RECORDED, ASKING, NEAR_LEVEL, FAILED = range(4)
CLOCK = np.dtype(
    [
        ("time", "f8"),
        ("proposed", "f8"),  # the next step's length
        ("length", "f8"),  # that of the step under way
        ("stage_time", "f8"),
        ("stage", "i8"),
        ("is_side_step", "?"),
        ("is_answered", "?"),
        ("is_cleared", "?"),  # whether the step under way is known to reach no level
        ("steps", "i8"),
        ("turn", "i8"),  # the next of the turns
        ("rough_time", "f8"),  # for how long the fields were rougher than ROUGH
        ("roughest", "f8"),
        ("rough_since", "f8"),
    ],
    align=True,
)
ROUGH = 0.25  # a fourth difference this large, for its field's peak, means errors of a per cent
_STAGE_TIMES = np.array([0, 0.5, 1, 0.5])
_STAGE_WEIGHTS = np.array([1, 1, 1, 3]) / 6
_REAL_REACH, _IMAGINARY_REACH = 4.8, 1.9  # just inside the region of stability
_MOST_STEPS = 2e8


class Work(NamedTuple):
    clock: Array
    state: Floats  # [compartment, place]
    stage: Floats
    change: Floats
    lower: Floats  # the step's second-order result
    flows: Floats  # [so far, after this step, rate at this stage; transition]
    rates: Floats
    largest: Floats  # per compartment: its largest density so far
    climb: Climb
    turns: Floats  # of the rates, on which steps must land; the last is infinite
    faintest: Floats  # per compartment: a density too small to grow into anything
    smooth: Floats  # [compartment, place]: 1 where roughness would be an error
    totals: Floats  # per compartment, after this step; kept only while levels are watched
    cell_area: float
    asks: bool  # whether Python supplies something for each stage
    tolerance: float
    shortest: float  # of the time so far: such a step may cross a jump in a rate
    longest: float
    until: float
    scale: float  # of the densities


@kernel
def advance(
    mesh: Mesh, terms: Terms, fields: Fields, work: Work, watch: Watch, target: float, stop: Array
) -> int:
    """Go on until ``stage`` holds the state at ``target``, or Python is needed.

    It must supply a sum, or search a step that may reach a level, which is not yet taken.
    """
    clock = work.clock[0]
    while not is_raised(stop):
        if not clock.is_answered:
            if clock.stage == 0:
                _blend(work.stage, 0.0, work.state, 1.0, work.change, 0.0)
            clock.stage_time = clock.time + _STAGE_TIMES[clock.stage] * clock.length
            if work.asks:
                clock.is_answered = True
                return ASKING
        clock.is_answered = False
        find_fields(mesh, terms, fields, work.stage)
        slope(mesh, terms, fields, work.rates, work.stage, work.change, work.flows[2])
        if clock.stage == 0:
            length = min(clock.proposed, work.longest, _stable_length(mesh, terms, fields, work))
            if not length * _MOST_STEPS > (
                work.until if clock.steps > 10**5 else 1e-12 * work.until
            ):
                return FAILED
            note_point(work.climb, clock.time, work.flows[0], work.flows[2])
            while work.turns[clock.turn] <= clock.time * (1 + 1e-12):
                clock.turn += 1
            length = min(length, work.turns[clock.turn] - clock.time)
            clock.is_side_step = clock.time + length >= target
            clock.length = target - clock.time if clock.is_side_step else length
        _take_stage(work, clock.stage, clock.length)
        clock.stage = (clock.stage + 1) % 4
        if clock.stage:
            continue
        error = _error(mesh, work, may_be_negative=terms.contact == KENDALL)
        if clock.length <= 2 * work.shortest * clock.time and error < np.inf:
            error = min(error, 0.5)
        if error <= 1 and len(watch.levels):
            for c in range(len(work.totals)):
                work.totals[c] = total(work.stage[c]) * work.cell_area
            if not clock.is_cleared and is_near(watch, work.totals):
                return NEAR_LEVEL
            clock.is_cleared = False
        if not (error <= 1 and clock.is_side_step):
            clock.proposed = (
                clock.length * min(max(0.9 * error ** (-1 / 3), 0.25), 2.0) if error >= 0 else 0.0
            )
        if not error <= 1:
            clock.steps += 1
        elif clock.is_side_step:
            return RECORDED
        else:
            _blend(work.state, 0.0, work.stage, 1.0, work.change, 0.0)
            note_step(watch, work.totals)
            for k in range(work.flows.shape[1]):
                work.flows[0, k] = work.flows[1, k]
            clock.time = clock.time + clock.length
            clock.steps = clock.steps + 1
            if clock.time - clock.rough_since > 5e-3 * clock.time:
                _check_resolution(mesh, work)
    return FAILED


@inlined
def _take_stage(work: Work, stage: int, length: float) -> None:
    values, start, change = work.stage, work.state, work.change
    for k in range(work.flows.shape[1]):
        work.flows[1, k] = (
            work.flows[min(stage, 1), k] + _STAGE_WEIGHTS[stage] * length * work.flows[2, k]
        )
    if stage == 2:
        lower = work.lower
        _blend(lower, 0.0, values, 2 / 3, change, length / 3)
        _blend(lower, 1.0, start, 1 / 3, change, 0.0)
        _blend(values, 1 / 3, start, 2 / 3, change, length / 6)
    else:
        _blend(values, 1.0, start, 0.0, change, length / 2)


@summing
def _blend(
    out: Floats, keep: float, one: Floats, first: float, other: Floats, second: float
) -> None:
    for c in range(len(out)):
        _blend_row(out[c], keep, one[c], first, other[c], second)


@inlined
def _blend_row(
    out: Floats, keep: float, one: Floats, first: float, other: Floats, second: float
) -> None:
    if keep == 0 and second == 0:  # a copy, which must not inherit NaN from a failed step
        for i in range(len(out)):
            out[i] = one[i]
    elif keep == 0:
        for i in range(len(out)):
            out[i] = first * one[i] + second * other[i]
    elif first == 0:  # spares reading an array
        for i in range(len(out)):
            out[i] = keep * out[i] + second * other[i]
    else:
        for i in range(len(out)):
            out[i] = keep * out[i] + first * one[i] + second * other[i]


@inlined
def _error(mesh: Mesh, work: Work, may_be_negative: bool) -> float:
    """In units of the tolerance. Clears densities that are zero but for rounding."""
    worst = 0.0
    for c in range(len(work.stage)):
        values = work.stage[c]
        lower = work.lower[c]
        inside = mesh.inside
        for i in range(len(values)):
            values[i] = 0.0 if abs(values[i]) < 1e-280 or not inside[i] else values[i]
            lower[i] = lower[i] - values[i] if inside[i] else 0.0
        peak, gap = _largest(values), _largest(lower)
        if not peak + gap < 1e150:
            return np.inf
        negligible = 1e-14 * work.scale
        if peak < 1e8 * negligible and work.faintest[c] < negligible:
            before = _largest(work.state[c])
            if before > 1e-260 and peak < 1e3 * before:  # or else it is being filled from elsewhere
                negligible = min(negligible, max(1e-8 * before, work.faintest[c]))
        worst = max(worst, gap / (work.tolerance * (peak + negligible)))
        if not may_be_negative:
            for i in range(len(values)):
                lower[i] = min(values[i], 0.0)
                values[i] = max(values[i], 0.0)
            worst = max(worst, 2.0 * (_largest(lower) > 1e-17 * peak))
    return worst


@summing
def _largest(values: Floats) -> float:
    """Of the magnitudes, or NaN. Their bits are in the same order, and integers vectorise."""
    top = np.uint64(0)
    for i in range(len(values)):
        top = max(top, bits_of(values[i]) & np.uint64(2**63 - 1))
    return float_of(top)


@inlined
def _stable_length(mesh: Mesh, terms: Terms, fields: Fields, work: Work) -> float:
    """From bounds on the fastest decay and the fastest advection."""
    decay = 0.0
    spreading = _largest(terms.diffusion)
    turning = 0.0
    for c in range(len(work.state)):
        leaving = 0.0
        for k in range(len(work.rates)):
            if terms.source[k] != c or terms.target[k] == c:
                continue
            if terms.channel[k] == NOBODY:
                leaving += work.rates[k]
                continue
            most = (
                1.0 if terms.per_contact else terms.weight * _largest(fields.met[terms.channel[k]])
            )
            leaving += work.rates[k] * most
            if terms.contact == KENDALL:
                spreading += (
                    terms.kendall
                    * work.rates[k]
                    * (1 if terms.per_contact else terms.weight * _largest(work.stage[c]))
                )
        decay = max(decay, leaving)
    for axis in range(len(mesh.step)):
        decay += 16 / 3 * spreading / mesh.step[axis] ** 2
        fastest = 0.0
        for carried in range(len(terms.carried)):
            fastest = max(fastest, _largest(fields.velocity[carried, axis]))
        turning += 1.4 * fastest / mesh.step[axis]
    return 1 / np.hypot(decay / _REAL_REACH, turning / _IMAGINARY_REACH)


@inlined
def _check_resolution(mesh: Mesh, work: Work) -> None:
    clock = work.clock[0]
    rough = 0.0
    for c in range(len(work.state)):
        u = work.stage[c]
        gaps = work.lower[c]
        work.largest[c] = max(work.largest[c], _largest(u), 1e-9 * work.scale)
        for k in range(len(mesh.ghost)):
            u[mesh.ghost[k]] = u[mesh.twin[k]]
        for s in mesh.stride:
            gaps[:] = 0
            for i in range(2 * s, len(u) - 2 * s):
                fourth = u[i - 2 * s] + u[i + 2 * s] - 4 * (u[i - s] + u[i + s]) + 6 * u[i]
                gaps[i] = fourth * work.smooth[c, i]
            rough = max(rough, _largest(gaps) / work.largest[c])
    if rough > ROUGH:
        clock.rough_time += clock.time - clock.rough_since
        clock.roughest = max(clock.roughest, rough)
    clock.rough_since = clock.time
