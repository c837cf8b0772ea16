"""How a scenario's particles move; and what the filter cannot follow, refused by name."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Ints
from epispace.engines.common.formulas.arrays import EXPLICIT_RAMP, with_smooth_tests
from epispace.engines.common.unfolding import unfolded_start
from epispace.engines.particles.dynamics import LOOKS, Dynamics
from epispace.engines.particles.policy import has_trigger
from epispace.engines.particles.stepping import EQUATIONS, EVENTS, MIDPOINT_STEPS, PLAIN_STEPS
from epispace.errors import EpispaceError, is_number, listing, one_of
from epispace.model.unfolding import unfolded
from epispace.model.units import spell_length
from epispace.running.planning.formulas import stage_notices
from epispace.running.planning.jobs import Job, plan
from epispace.running.planning.methods import METHODS, Feature, State, Time
from epispace.running.results.assumptions import assumptions
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.strata import Strata

_MOST_EXACT = 2000  # people; beyond it, events cost far more than steps


class Process(NamedTuple):
    scheme: int | None  # None for equations that only their own engine can solve
    step: float | None
    pulse: float
    noise: Mapping[str, float | None]  # by parameter: its size, unless that is to be fitted
    drift: Mapping[str, float | None]

    @property
    def is_random(self) -> bool:
        return self.scheme not in (None, EQUATIONS) or bool(self.noise or self.drift)


def wandering(key: str, given: Any, free: Mapping[str, Any], scenario: ScenarioSpec) -> Any:
    """The parameters that have `noise`, or that `drift`, with its size."""
    if not isinstance(given, Mapping | None):
        raise EpispaceError(
            f'`{key}` is {given!r}. Give a parameter and a size, like {{"beta": 0.1}}.'
        )
    freed = {str(name).partition(".")[2]: None for name in free if str(name).startswith(f"{key}.")}
    found: dict[str, Any] = freed | dict(given or {})
    for name, size in found.items():
        one_of(f"the parameter in `{key}`", name, scenario.model.parameters)
        if not (size is None and name in freed) and not (is_number(size) and size >= 0):
            raise EpispaceError(f"`{key}` of {name} is {size!r}, but it must be 0 or more.")
    return found


def lean(scenario: ScenarioSpec, until: float) -> ScenarioSpec:
    scenario = replace(scenario, strategies={}) if scenario.strategies else scenario
    return scenario.with_options(until=until, every=until, runs=1, record=[], keep=None)


def with_method(scenario: ScenarioSpec) -> tuple[ScenarioSpec, list[str]]:
    """And a sentence, if it is not the space's first."""
    is_open = scenario.options.method is None and scenario.structure.family == "well-mixed"
    if not is_open or scenario.space.size <= _MOST_EXACT:
        return scenario, []
    return scenario.with_options(method="binomial"), [
        f"Among over {_MOST_EXACT:,} people, particles take binomial steps. "
        '`run.method = "exact"` follows every event, far more slowly.'
    ]


def planned(scenario: ScenarioSpec) -> Job:
    """A coarse step is among the job's notices, so it needs no warning too."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The step .* is too coarse")
        return plan(scenario)


def process_of(job: Job, pulse: float, noise: Any, drift: Any) -> Process:
    method, problem = job.task.method, job.task.problem
    lacking = _unsupported(job)
    if not (method.has_chance or noise or drift):
        is_sharp = any(each.may_jump and each.variables for each in problem.tables.hazards)
        is_own = lacking or is_sharp or any(map(has_trigger, job.start.actions))
        return Process(None if is_own else EQUATIONS, None, pulse, noise, drift)
    if lacking:
        raise EpispaceError(
            f"the particle filter does not support {lacking[0]}. {lacking[1]}; or fit "
            + ("with `--algorithm abc`." if method.has_chance else "without `noise` and `drift`.")
        )
    step = problem.step if problem.pace is None else None
    by_steps = PLAIN_STEPS if step else MIDPOINT_STEPS
    scheme = {Time.EVENTS: EVENTS, Time.STEPS: by_steps, Time.EQUATIONS: EQUATIONS}[method.time]
    return Process(scheme, step, pulse, noise, drift)


def _unsupported(job: Job) -> tuple[str, str] | None:
    """What, and the cure."""
    method, tables = job.task.method, job.task.problem.tables
    if Feature.FILTER not in method.features:
        able = [each.name for each in METHODS if Feature.FILTER in each.features]
        return f"the {method.name} method on a {method.space} space", (
            f"Use well-mixed, groups or patches, by {listing(dict.fromkeys(able), 'or')}"
        )
    actions = job.start.actions
    used = {
        "tests, traces or drawn traits": method.state is State.PEOPLE,
        "`transfers`": (job.scenario.structure.strata or Strata()).transfers is not None,
        "a `diffusion` that is not constant": tables.movement.uneven and method.space == "patches",
        "a cut that draws whom it reaches": method.has_chance
        and any(each.is_targeted_cut and each.is_drawn for each in actions),
    }
    return next(((what, "Leave that out") for what, is_used in used.items() if is_used), None)


def dynamics_of(scenario: ScenarioSpec, process: Process) -> Dynamics:
    """It is planned as equations, whose first cases are not yet rounded."""
    assert process.scheme is not None
    job = plan(scenario.with_options(method="deterministic", step=None))
    assert isinstance(job.geometry, Mixing | Cells)
    tables, start = job.task.problem.tables, job.start
    origin: Ints = np.arange(len(tables.source))
    if process.scheme == EQUATIONS:
        tables = with_smooth_tests(tables, EXPLICIT_RAMP)
    elif start.stocks is not None:
        start = replace(start, stocks=np.floor(start.stocks + 0.5))
    if tables.has_durations:
        found = unfolded(tables, stages=True, hops=False)
        tables, start, origin = found.tables, unfolded_start(start, found), found.origin
    moves = process.scheme, process.step, process.pulse, list(process.noise), list(process.drift)
    return Dynamics(tables, job.geometry, start, origin, *moves)


def remarks_on(job: Job, process: Process, free: set[str]) -> tuple[list[str], list[str]]:
    """What is assumed, and what is noticed."""
    tables, unit = job.task.problem.tables, job.model.time_unit
    assumed, noticed = assumptions(job), list(job.notices)
    every = spell_length(process.step or process.pulse, unit)
    if process.scheme == MIDPOINT_STEPS:
        assumed = assumptions(
            replace(job, task=job.task._replace(problem=replace(job.task.problem, step=None)))
        )
        assumed = [each for each in assumed if "multiple of the time step" not in each]
        assumed.append("Binomial steps are of second order, and as short as the rates need.")
    if process.scheme == EVENTS and tables.has_durations:
        assumed = [each for each in assumed if "drawn on entry" not in each]
        assumed.append("Durations are chains of hidden stages, with their mean and sd.")
        noticed += stage_notices(tables)
    if process.scheme == EVENTS and tables.varies_in_time:
        assumed.append(f"Rates that depend on `t` are renewed {LOOKS} times in {every}.")
    if process.is_random and not process.step and any(map(has_trigger, job.start.actions)):
        assumed.append(f"Triggers are looked at {LOOKS} times in {every}.")
    kinds = {"noise": "has gamma noise", "drift": "drifts as a random walk in its logarithm"}
    for key, words in kinds.items():
        for name, size in getattr(process, key).items():
            how = "a fitted size" if f"{key}.{name}" in free else f"size {size:g}"
            assumed.append(f"{name} {words}, of {how}, drawn every {every}.")
    return assumed, noticed
