"""From a scenario to a job: the engine, its arrays, and how many runs to make."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epispace.engines.common.problem import Arrays, Problem
from epispace.engines.common.random import key_of
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError, located
from epispace.model.spec import Model
from epispace.running.planning.effort import check_effort
from epispace.running.planning.steps import choose_step
from epispace.running.planning.support import Method, choose_method
from epispace.running.results.summaries import QUANTILES
from epispace.scenario.initial import resolve_initial
from epispace.scenario.spec import Scenario
from epispace.scenario.targets import resolve_actions, resolve_traits


class Task(NamedTuple):
    """What a worker needs besides the geometry and the start. It is small."""

    method: Method
    problem: Problem
    summarise: bool
    major_cases: float
    reduce: Callable[[Arrays, Problem], Arrays] | None = None  # what an analysis keeps of each run
    offset: int = 0  # the number of its first run


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    geometry: Any
    start: Start
    task: Task
    runs: int
    notices: tuple[str, ...] = ()
    interventions: tuple[str, ...] = ()  # the names of the start's actions

    @property
    def model(self) -> Model:
        """With a transition for each intervention that moves people."""
        return self.scenario._intervened[1]

    @property
    def bytes(self) -> float:
        """The size of its result."""
        tables, times = self.task.problem.tables, len(self.task.problem.times)
        outcomes = 8 * self.runs * (tables.compartments + 3)
        if self.task.summarise:
            return outcomes + 8 * times * tables.compartments * (len(QUANTILES) + 2)
        return outcomes + self.runs * bytes_per_run(self.task, self.start)


def bytes_per_run(task: Task, start: Start) -> int:
    tables, problem = task.problem.tables, task.problem
    places = start.size if start.capacity is None else len(start.capacity)
    each = 1 if task.method.whole and start.capacity is None else 8
    fields = each * places * tables.compartments * ("fields" in problem.record)
    per_time = 8 * (tables.compartments + len(tables.source))
    return int(len(problem.times) * (per_time + fields) + 8 * places * len(problem.frames))


def with_seed(scenario: Scenario, seed: int | None = None) -> Scenario:
    """The scenario with a seed, drawn if need be, so that every result can be made again."""
    if scenario._options.seed is not None:
        return scenario
    return scenario._with_options(seed=secrets.randbits(32) if seed is None else seed)


def plan(scenario: Scenario) -> Job:
    """Check everything that can be checked before a run."""
    (interventions, model), space, options = scenario._intervened, scenario.space, scenario._options
    with located(scenario._place):
        method = choose_method(scenario)
        if options.keep == "summaries" and options.recorded - {"snapshots"}:
            raise EpispaceError(
                '[run] keep = "summaries" discards what record asks for. Leave out one of them.'
            )
        times, step, notices = options.times(model.time_unit), None, list[str]()
        if "step" in method.features:
            step, notices = choose_step(scenario, method.name, times[-1])
        frames: list[int] = []
        # Otherwise a typical run is made again for them, which a large map makes slow.
        is_large_map = space.kind == "patches" and len(space._geometry.sizes) > 10**4
        if "snapshots" in options.recorded and (
            not method.stochastic or (is_large_map and options.runs == 1)
        ):
            frames = (
                np.linspace(0, len(times) - 1, frame_count(scenario)).round().astype(int).tolist()
            )
        record = options.recorded - {"snapshots"}
        problem = Problem(
            model._tables, times, key_of(options.seed or 0), record, step, frozenset(frames)
        )
        start = resolve_initial(scenario.initial, model, space, whole=method.whole)
        actions = resolve_actions(interventions, model, space, whole=method.whole)
        # Those that can do nothing are left out, so that they leave every run exactly as it was.
        acting = {
            each.name: action
            for each, action in zip(interventions, actions, strict=True)
            if not each.is_empty and action.at < times[-1]
        }
        notices += [
            f"{each.name} does nothing: it reaches nobody, or begins after the runs end."
            for each in interventions
            if each.name not in acting
        ]
        start = replace(start, actions=tuple(acting.values()), traits=resolve_traits(model, space))
        check_effort(method, problem, start, space)
        return Job(
            scenario,
            space._geometry,
            start,
            Task(method, problem, options.keep == "summaries", options.major * space.size),
            options.runs if method.stochastic else 1,
            tuple(notices),
            tuple(acting),
        )


def frame_count(scenario: Scenario) -> int:
    """Enough snapshots for a space–time diagram or an animation, and fewer of a large space."""
    lengths = [len(axis) for axis in scenario.space._axes.values()]
    is_line = "x" in scenario.space._axes and sum(length > 1 for length in lengths) <= 1
    affordable = 5e7 / (np.prod(lengths) * len(scenario.model.compartments))
    return int(np.clip(affordable, 6, 501 if is_line else 121))
