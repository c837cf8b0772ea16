"""From a scenario to a job: the engine, its arrays, and how many runs to make."""

import secrets
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.engines.common.problem import Arrays, Output, Problem
from epispace.engines.common.random import key_of
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError, located
from epispace.model.spec import ModelSpec
from epispace.running.planning.actions import plan_actions
from epispace.running.planning.conditions import condition_notices
from epispace.running.planning.effort import check_effort
from epispace.running.planning.first_cases import major_cases, start_notices
from epispace.running.planning.formulas import check_each_unit, formula_notices, stage_notices
from epispace.running.planning.methods import Feature, Method, State
from epispace.running.planning.steps import choose_step
from epispace.running.planning.support import choose_method
from epispace.running.planning.transfers import plan_transfers
from epispace.scenario.earlier import GoingOn, resolve_earlier
from epispace.scenario.initial import resolve_initial
from epispace.scenario.spec import ScenarioSpec
from epispace.scenario.targets import with_people
from epispace.spaces.places.cells import Cells
from epispace.spaces.structure import Geometry


class Task(NamedTuple):
    """What a worker needs besides the geometry and the start. It is small."""

    method: Method
    problem: Problem
    summarise: bool
    major_cases: float
    reduce: Callable[[Arrays, Problem], Arrays] | None = None  # what an analysis keeps of each run
    offset: int = 0  # the number of its first run
    batches: int = 0  # of runs, over each of which to sum the curves that summaries discard


@dataclass(frozen=True, eq=False)
class Job:
    scenario: ScenarioSpec
    geometry: Geometry
    start: Start
    task: Task
    runs: int
    notices: tuple[str, ...] = ()
    interventions: tuple[str, ...] = ()  # the names of the start's actions

    @property
    def model(self) -> ModelSpec:
        """With a transition for each intervention that moves people."""
        return self.scenario.model_with_moves

    @property
    def likeness(self) -> Hashable:
        """The same for jobs that were made from one by changing only the parameters' values."""
        task, problem = self.task, self.task.problem
        kept = problem.record, problem.frames, task.summarise, task.reduce is None
        return id(self.start), id(problem.times), task.method.engine_path, self.runs, kept


def with_seed(scenario: ScenarioSpec, seed: int | None = None) -> ScenarioSpec:
    """The scenario with a seed, drawn if need be, so that every result can be made again."""
    if scenario.options.seed is not None:
        return scenario
    return scenario.with_options(seed=secrets.randbits(32) if seed is None else seed)


def plan(scenario: ScenarioSpec) -> Job:
    """Check everything that can be checked before a run."""
    model = scenario.model_with_moves
    space = scenario.space
    options = scenario.options
    with located(scenario.place):
        method = choose_method(scenario)
        if options.keep == "summaries" and options.recorded - {"snapshots"}:
            raise EpispaceError(
                '[run] keep = "summaries" discards what `record` asks for. Leave out one of them.'
            )
        times = options.times(model.time_unit, scenario.begins)
        for each in model.inputs.values():
            each.check_span(model.calendar, times[0], times[-1])
        step = pace = None
        notices = list[str]()
        if Feature.STEP in method.features:
            step, pace, notices = choose_step(scenario, method, times[-1])
        problem = Problem(
            model.tables,
            times,
            key_of(options.seed or 0),
            frozenset(map(Output, options.recorded - {"snapshots"})),
            step,
            _frames(scenario, method, times),
            pace=pace,
        )
        start = with_people(_start(scenario, method), model, space)
        check_each_unit(model.tables, start)
        actions, noticed = plan_actions(scenario, method, problem)
        transfers, on_transfers = plan_transfers(scenario)
        start = replace(start, actions=tuple(actions.values()), transfers=transfers)
        notices += on_transfers + condition_notices(scenario)
        notices += [] if method.has_timers else stage_notices(model.tables)
        check_effort(method, problem, start, scenario.structure)
        major = major_cases(options.major, start, model.tables)
        return Job(
            scenario,
            scenario.structure.geometry,
            start,
            Task(method, problem, options.keep == "summaries", major),
            options.runs if method.stochastic else 1,
            (*start_notices(scenario, start), *formula_notices(scenario), *notices, *noticed),
            tuple(actions),
        )


def _start(scenario: ScenarioSpec, method: Method) -> Start:
    model, space, initial = scenario.model_with_moves, scenario.space, scenario.initial
    if not isinstance(initial, GoingOn):
        return resolve_initial(initial, model, space, whole=method.whole)
    runs = scenario.options.runs if method.stochastic else None
    people = method.state is State.PEOPLE
    return resolve_earlier(initial, model, space, runs, whole=method.whole, people=people)


def _frames(scenario: ScenarioSpec, method: Method, times: Floats) -> frozenset[int]:
    """The times, by number, at which the only run takes snapshots as it goes.

    Otherwise a typical run is made again for them, which a large map makes slow.
    """
    if "snapshots" not in scenario.options.recorded:
        return frozenset()
    geometry = scenario.structure.geometry
    is_large_map = isinstance(geometry, Cells) and len(geometry.sizes) > 10**4
    if method.stochastic and not (is_large_map and scenario.options.runs == 1):
        return frozenset()
    frames = np.linspace(0, len(times) - 1, frame_count(scenario))
    return frozenset(frames.round().astype(int).tolist())


def frame_count(scenario: ScenarioSpec) -> int:
    """Enough snapshots for a space–time diagram or an animation, and fewer of a large space."""
    lengths = [len(axis) for axis in scenario.structure.axes.values()]
    along = [len(axis) > 1 for name, axis in scenario.structure.axes.items() if name != "group"]
    is_line = "x" in scenario.structure.axes and sum(along) <= 1
    affordable = 5e7 / (np.prod(lengths) * len(scenario.model.compartments))
    return int(np.clip(affordable, 6, 501 if is_line else 121))
