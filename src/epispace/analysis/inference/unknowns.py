"""The values to be fitted, their ranges, and the runs that try them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace._memory import require_memory
from epispace.analysis.inference.observer import Observer
from epispace.errors import EpispaceError, is_number
from epispace.model.dates import as_moment
from epispace.model.uncertain import Uncertain, between
from epispace.running.planning.effort import check_effort
from epispace.running.planning.jobs import Job, plan
from epispace.running.room import bytes_per_run
from epispace.running.workers.ensemble import Runner
from epispace.scenario.sections import full_key
from epispace.scenario.spec import ScenarioSpec
from epispace.storage.pieces import Piece, Store

REPORTING = "reporting"
WHAT_TO_FREE = '`free` must list what to fit, like ["beta"] or {"beta": (0.1, 5)}.'


class Unknown(NamedTuple):
    name: str
    guess: float
    low: float
    high: float
    bounded: bool  # by the user
    prior: Uncertain | None = None  # the scenario's, which the bounds may cut short

    def at(self, shares: Any) -> Any:
        """The values below which these shares of its prior lie."""
        if self.prior is None:
            return between(self.low, self.high, in_logs=not self.bounded).at(shares)
        low, high = map(self.prior.share_below, (self.low, self.high))
        return self.prior.at(low + (high - low) * shares)

    def share_below(self, value: float) -> float:
        if self.prior is None:
            return between(self.low, self.high, in_logs=not self.bounded).share_below(value)
        low, here, high = map(self.prior.share_below, (self.low, value, self.high))
        return (here - low) / (high - low)

    @property
    def described(self) -> str:
        if self.prior is None:
            return f"{self.name} {between(self.low, self.high, in_logs=not self.bounded).words}"
        within = f", within {self.low:.4g} and {self.high:.4g}" * self.bounded
        return f"{self.name} {self.prior.words}{within}"


def read_unknowns(
    free: Any, scenario: ScenarioSpec, reporting: float, reach: float
) -> list[Unknown]:
    """Without bounds, a value may be ``reach`` times its guess, or that much smaller."""
    found = []
    for name, bounds in as_bounds(free).items():
        is_share = name == REPORTING and name not in scenario.model.parameters
        guess = reporting if is_share else value_in(scenario, name)
        found.append(unknown_of(name, guess, bounds, reach, is_share))
    if not found:
        raise EpispaceError(WHAT_TO_FREE)
    return found


def as_bounds(free: Any) -> dict[str, Any]:
    free = [free] if isinstance(free, str) else () if free is None else free
    if not isinstance(free, Mapping | list | tuple):
        raise EpispaceError(WHAT_TO_FREE)
    return dict(free) if isinstance(free, Mapping) else dict.fromkeys(free)


def unknown_of(name: str, guess: float, bounds: Any, reach: float, is_share: bool) -> Unknown:
    if bounds is None and guess <= 0:
        raise EpispaceError(f"`{name}` is {guess:g}, so it needs bounds, like `--free {name}=0:1`.")
    ends = (guess / reach, 1 if is_share else guess * reach) if bounds is None else bounds
    low, high = checked_bounds(name, ends, is_share)
    return Unknown(name, min(max(guess, low), high), low, high, bounds is not None)


def checked_bounds(name: str, ends: Any, is_share: bool = False) -> tuple[float, float]:
    is_pair = isinstance(ends, list | tuple) and len(ends) == 2 and all(map(is_number, ends))
    if not is_pair or not ends[0] < ends[1] or (is_share and not 0 <= ends[0] < ends[1] <= 1):
        within = ", from 0 to 1" if is_share else ""
        raise EpispaceError(
            f"the bounds of `{name}` are {ends!r}. Give a low and a high one{within}."
        )
    return float(ends[0]), float(ends[1])


def value_in(scenario: ScenarioSpec, name: str) -> float:
    value: Any = scenario.sections()
    if scenario.model.target and name in (
        scenario.model.target.name,
        f"parameters.{scenario.model.target.name}",
    ):
        return scenario.model.parameters[scenario.model.target.name]
    path = full_key(name, value)
    for part in path:
        if isinstance(value, list | tuple):
            value = {str(k + 1): each for k, each in enumerate(value)}
        value = value.get(part) if isinstance(value, Mapping) else None
    if not is_number(value) and as_moment(value):
        raise EpispaceError(
            f"`{name}` is a date, and fitting one is not supported. Give it as a number: the time "
            "since `run.start`."
        )
    if not is_number(value) or path[0] not in ("parameters", "initial", "interventions"):
        raise EpispaceError(
            f"`{name}` cannot be fitted. Name a parameter, `reporting`, or a number that the "
            "scenario has under `initial` or `interventions`."
        )
    return float(value)


class Trials:
    """Runs of a scenario at other values of the unknowns, each with a random stream of its own."""

    def __init__(
        self,
        scenario: ScenarioSpec,
        unknowns: Sequence[Unknown],
        observer: Observer,
        reporting: float,
    ) -> None:
        until = float(observer.times[-1])
        lean = scenario.with_options(until=until, every=until, runs=1, record=[], keep=None)
        self._scenario = lean
        self._observer = observer
        self._reporting = reporting
        self._names = [each.name for each in unknowns]
        self._fits_share = REPORTING in self._names and REPORTING not in scenario.model.parameters
        self.job = plan(lean)
        model = lean.model
        has_formula = any(isinstance(v, Mapping) and "density" in v for v in lean.initial.values())
        is_tied = model.target or model.attributes or has_formula or model.incidence == "saturating"
        self._has_one_plan = not (is_tied or self.job.task.problem.step)
        problem = replace(self.job.task.problem, times=observer.times, record=observer.needs)
        require_memory(
            3 * bytes_per_run(self.job.task._replace(problem=problem), self.job.start),
            f"a run that is observed at {len(observer.times):,} times",
            "Give counts for fewer times, or totals.",
        )
        self.made = 0
        self.store: Store | None = None  # each call's counts are a piece
        self.last_failure: Exception | None = None

    def changes(self, point: Floats) -> dict[str, float]:
        """As `Scenario.replace` takes them."""
        found = dict(zip(self._names, map(float, point), strict=True))
        if self._fits_share:
            del found[REPORTING]
        for name in found:
            if (
                self.job.task.method.whole
                and name.startswith("initial.")
                and "fraction" not in name
            ):
                found[name] = math.floor(found[name] + 0.5)
        return found

    def shares(self, points: Floats) -> Floats:
        """The reporting fraction at each point."""
        if self._fits_share:
            return points[:, self._names.index(REPORTING), None]
        return np.full((len(points), 1), self._reporting)

    def __call__(self, points: Floats, runner: Runner, label: str = "") -> Floats:
        """[point, observation], before reporting; NaN where the model cannot be run."""
        first, self.made = self.made, self.made + len(points)
        if self.store and (piece := next(self.store.pieces(first, len(points)), None)):
            return piece.arrays["observed"]
        found = np.full((len(points), len(self._observer.at)), np.nan)
        jobs = [self.job_at(point, first + k) for k, point in enumerate(points)]
        for k, outcome in runner.each(jobs, label):
            if isinstance(outcome, EpispaceError):
                self.last_failure = outcome
            elif isinstance(outcome, Exception):
                raise outcome
            else:
                found[k] = outcome.arrays["observed"][0]
        if self.store and len(points):
            self.store.add(first, Piece(0, len(points), 0.0, {"observed": found}))
        return found

    def job_at(self, point: Floats, number: int) -> Job | None:
        changes = self.changes(point)
        job = self.job
        problem, method = job.task.problem, job.task.method
        try:
            if changes.keys() <= job.model.parameters.keys() and self._has_one_plan:
                # Nothing else in the plan depends on them, and planning costs more than a run.
                problem = replace(problem, tables=problem.tables.with_parameters(changes))
                problem.tables.check()
                check_effort(method, problem, job.start, job.scenario.structure)
            else:
                job = plan(self._scenario.replace(changes))
                problem = job.task.problem
        except EpispaceError as error:
            self.last_failure = error
            return None
        observer = self._observer
        problem = replace(problem, times=observer.times, record=observer.needs, needs_peak=False)
        return replace(
            job, task=job.task._replace(problem=problem, reduce=self._observer, offset=number)
        )
