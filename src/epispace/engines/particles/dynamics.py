"""A whole program: what happens at each knot, how particles advance, and what is observed."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace.engines.common.interventions.actions import MOVE
from epispace.engines.common.knots import turning_points
from epispace.engines.common.start import Start
from epispace.engines.particles import machine as codes
from epispace.engines.particles import policy, schemes
from epispace.engines.particles.course import (
    Evidence,
    course_of,
    delay_spacing,
    knots_of,
    placed,
    terms_of,
)
from epispace.engines.particles.filter import Course
from epispace.engines.particles.flows import Flows, InForce, change_of
from epispace.engines.particles.machine import Machine
from epispace.engines.particles.program import HELD, Program, Value
from epispace.engines.particles.state import State
from epispace.engines.particles.stepping import (
    EQUATIONS,
    EVENTS,
    MIDPOINT_STEPS,
    PLAIN_STEPS,
    STAGES,
    Stepper,
)
from epispace.model.formulas.operations import Op
from epispace.model.tables import Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells

# A setting's key begins with one of these. The last three are no part of the program.
PARAMETER, KEEP, SET, NOISE, DRIFT, FIRST, REPORTING, DISPERSION = (
    "parameter",
    "keep",
    "set",
    "noise",
    "drift",
    "first",
    "reporting",
    "dispersion",
)
_TOLERANCES = 1e-7, 1e-5  # of the equations: for one solution, and for many noisy ones
LOOKS = 16  # in a pulse: at a trigger, and at a rate that events hold steady


class Dynamics(NamedTuple):
    """With hidden stages in place of durations."""

    tables: Tables
    geometry: Mixing | Cells
    start: Start
    origin: Ints  # per transition: the model's own whose flow it adds to
    scheme: int
    step: float | None
    pulse: float  # how often noise and drift are drawn, unless there is a step
    noisy: Sequence[str]  # parameters
    drifting: Sequence[str]

    @property
    def cells(self) -> int:
        return 1 if isinstance(self.geometry, Mixing) else len(self.geometry.sizes)

    @property
    def is_random(self) -> bool:
        return self.scheme != EQUATIONS or bool(self.noisy or self.drifting)


class Written(NamedTuple):
    machine: Machine
    stepper: Stepper
    course: Course
    state: State
    walks: list[int]  # the row of each drifting parameter's logarithm


def settings_of(dynamics: Dynamics) -> dict[Hashable, float]:
    """What may change without a new program."""
    found: dict[Hashable, float] = {
        (PARAMETER, k): v for k, v in dynamics.tables.parameters.items()
    }
    for k, action in enumerate(dynamics.start.actions):
        found |= {} if action.is_targeted_cut else {(KEEP, k): action.keep}
        found |= {(SET, k, name): value for name, value in (action.parameters or {}).items()}
    return found | {(FIRST, each.compartment): each.number for each in dynamics.start.groups}


def skeleton_of(dynamics: Dynamics, until: float) -> bytes:
    """The same for two that differ only in their settings."""
    tables, start, cells = dynamics.tables, dynamics.start, dynamics.cells
    sizes = len(tables.names) * cells, (int(dynamics.origin.max()) + 1) * cells
    amounts, flows = (sparse.csr_array((1, size)) for size in sizes)
    first, end = np.zeros(1, np.int64), np.full(1, until)
    evidence = Evidence(amounts, flows, first, [0], [0.0], first, end, end, end, end)
    machine, _, course, *_ = write(dynamics, evidence, 2, ())
    placed_in = [start.background, *(each.compartment for each in start.groups)]
    stocks = np.empty(0) if start.stocks is None else start.stocks
    numbers = machine.memory, machine.weights, machine.inputs, course.knots, stocks
    rounded = (np.asarray(each, float).clip(-1e38, 1e38).astype(np.float32) for each in numbers)
    parts = machine.operations, machine.entries, np.array(placed_in), *rounded
    return b"".join(each.tobytes() for each in parts)


def write(
    dynamics: Dynamics, evidence: Evidence, lanes: int, vary: Collection[Hashable]
) -> Written:
    tables, actions, cells = dynamics.tables, dynamics.start.actions, dynamics.cells
    course, slots = _course(dynamics, evidence)
    flowing = np.flatnonzero(evidence.is_flow)
    totals = evidence.of_flows[flowing].toarray()
    totals = totals.reshape(len(flowing), evidence.of_flows.shape[1] // cells, cells)
    totals = np.pad(totals, ((0, 0), (0, 1), (0, 0)))[:, dynamics.origin]
    program = Program(lanes)
    others = slots + len(dynamics.drifting) + policy.rows_needed(actions)
    whole = dynamics.scheme != EQUATIONS
    state = State(program, (tables.compartments, cells), len(flowing), others, vary, whole)
    walks = [state.take_rows(1) for _ in dynamics.drifting]
    in_force = _at_each_knot(program, state, dynamics, totals, walks)
    flows = Flows(program, tables, dynamics.geometry, dynamics.start, totals, in_force, whole)
    stepper = _stepper(program, state, flows, dynamics)
    program.begin(codes.LOOK)
    stages = np.arange(len(tables.names))[:, None] == tables.owner
    of_amounts = evidence.of_amounts @ sparse.kron(1.0 * stages, sparse.eye_array(cells))
    of_totals = sparse.eye_array(len(evidence.stream), format="csc")[:, flowing]
    values = program.product(sparse.hstack([of_amounts, of_totals]), state.counted)
    course = placed(course, state.take_rows(slots), values.at)
    return Written(program.machine(), stepper, course, state, walks)


def _course(dynamics: Dynamics, evidence: Evidence) -> tuple[Course, int]:
    tables, actions, step = dynamics.tables, dynamics.start.actions, dynamics.step
    pulse = max(dynamics.pulse // step, 1) * step if step else dynamics.pulse
    terms = terms_of(evidence, delay_spacing(pulse, dynamics.is_random))
    until = float(evidence.at.max())
    if step:
        return course_of(evidence, terms, knots_of(terms.time, step))
    times = [terms.time, policy.times_of(actions, until)]
    if tables.jumps_in_time:
        times.append(turning_points(tables, until, 0.0, until))
    spacing = pulse if dynamics.noisy or dynamics.drifting or tables.varies_in_time else None
    holds_rates = tables.varies_in_time and dynamics.scheme == EVENTS
    if holds_rates or any(map(policy.has_trigger, actions)):
        spacing = pulse / LOOKS
    return course_of(evidence, terms, knots_of(np.concatenate(times), spacing))


def _at_each_knot(
    program: Program, state: State, dynamics: Dynamics, totals: Floats, walks: list[int]
) -> InForce:
    tables, actions = dynamics.tables, dynamics.start.actions
    span = program.reserved(codes.SPAN, HELD)
    values = {name: state.setting((PARAMETER, name)) for name in tables.parameters}
    scale: list[Any] = [1] * len(tables.source)
    phases = [policy.phase_of(program, state, action) for action in actions]
    for k, (action, phase) in enumerate(zip(actions, phases, strict=True)):
        for name in action.parameters or ():
            setting = state.setting((SET, k, name))
            values[name] = program.apply(Op.IF, phase.is_on, setting, values[name])
        for cut in np.flatnonzero(action._replace(keep=0.0).scale(tables) == 0):
            scale[cut] = program.apply(Op.IF, phase.is_on, state.setting((KEEP, k)), 1) * scale[cut]
        if action.kind == MOVE:
            moves = range(action.transition, action.transition + action.stages)
            change = sparse.hstack([change_of(tables, each, state.cells, totals) for each in moves])
            policy.move(program, state, action, phase, change)
    for name, row in zip(dynamics.drifting, walks, strict=True):
        walk = state.all.rows(row)
        spread = state.setting((DRIFT, name)) * program.apply(Op.SQRT, span)
        program.assign(walk, walk + program.random(codes.NORMAL, program.lanes) * spread)
        values[name] = program.held(program.apply(Op.EXP, walk)) * values[name]
    for name in dynamics.noisy:
        sd = state.setting((NOISE, name))
        noise = program.random(codes.GAMMA, program.lanes, sd * sd / span)
        values[name] = program.held(noise) * values[name]
    return InForce(values, scale, [each.is_on for each in phases])


def _stepper(program: Program, state: State, flows: Flows, dynamics: Dynamics) -> Stepper:
    scheme, rates = dynamics.scheme, state.all
    work = np.zeros((4, program.lanes))
    changes = sparse.csr_array((1, 1))
    program.begin(codes.DRAW if scheme == PLAIN_STEPS else codes.RATES)
    if scheme == PLAIN_STEPS:
        schemes.write_plain_step(program, flows, state)
    elif scheme == MIDPOINT_STEPS:
        now: list[Value] = schemes.write_pace(program, flows, state, dynamics.tables)
        program.begin(codes.DRAW)
        schemes.write_midpoint_step(program, flows, state, now)
    elif scheme == EVENTS:
        time = program.reserved(codes.CLOCK, HELD)
        rates = schemes.write_rates(program, flows, state.amounts, time)
        changes = schemes.changes_by_event(flows.each)
    else:
        rates = schemes.write_slope(program, flows, state)
        work = np.zeros((STAGES + 2, rates.size))
    first, row = (each.astype(np.int64) for each in (changes.indptr, changes.indices))
    tolerance = _TOLERANCES[dynamics.is_random]
    return Stepper(
        scheme, state.all.at, rates.at, first, row, changes.data.astype(float), tolerance, work
    )
