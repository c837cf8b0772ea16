"""The log likelihood at any point, with what it predicts; and why, where there is none."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Floats
from epispace.analysis.inference.filtering.process import dynamics_of
from epispace.analysis.inference.filtering.shortcuts import Shortcuts, shortcuts_for
from epispace.analysis.inference.filtering.study import Study
from epispace.analysis.inference.observer import Observer
from epispace.analysis.inference.unknowns import Trials
from epispace.engines.common.problem import Batch
from epispace.engines.particles.course import Evidence, delay_spacing, terms_of
from epispace.engines.particles.dynamics import Dynamics, settings_of
from epispace.engines.particles.machine import TOO_SLOW
from epispace.engines.particles.swarm import Swarm
from epispace.errors import EpispaceError


class Surface(NamedTuple):
    """It travels to the workers, each of which makes an `Evaluator` of its own."""

    study: Study
    shortcuts: Shortcuts | None  # None for equations that only their own engine can solve
    particles: int = 1

    @property
    def is_noisy(self) -> bool:
        return self.study.process.is_random


def surface_of(study: Study, particles: int = 1) -> Surface:
    if study.process.scheme is None:
        return Surface(study, None)
    return Surface(study, shortcuts_for(study), particles if study.process.is_random else 1)


class Evaluator:
    def __init__(
        self, surface: Surface, stop: Array, *, watched: int = 0, shows_states: bool = False
    ) -> None:
        self.study, self._shortcuts, self._particles = surface
        self._stop = stop
        self._options: dict[str, Any] = {"watched": watched, "shows_states": shows_states}
        self.swarm: Any = None
        self._solver: _Solver | None = None
        self.predicted: Floats = np.empty((0, 0))  # [count, watched particle], before reporting
        self._failure: Any = None

    def __call__(self, point: Floats, key: Array, number: int) -> float:
        """Minus infinity where the model cannot be run, or cannot give the counts."""
        try:
            if self._shortcuts is None:
                return self._solved(point)
            if not self.begin(point, key, number):
                raise EpispaceError("[initial] places more people than there are.")
            if self.swarm.advance(self._stop):
                self.predicted = self.swarm.cloud.predicted
                return self.swarm.log_likelihood
            is_stiff = (self.swarm.fault or [0])[0] == TOO_SLOW
            if is_stiff and not self.study.process.is_random:
                return self._solved(point)
            self._failure = None
        except EpispaceError as error:
            self._failure = error
        return -math.inf

    def begin(self, point: Floats, key: Array, number: int) -> bool:
        assert self._shortcuts is not None
        study, dynamics = self.study, self._shortcuts.dynamics
        if self._shortcuts.slopes is None:
            dynamics = dynamics_of(study.scenario.replace(study.changes(point)), study.process)
            self.swarm, settings = None, settings_of(dynamics)
        else:
            settings = self._shortcuts.settings_at(point)
        self.swarm = self.swarm or swarm_of(study, dynamics, self._particles, **self._options)
        self._settings = settings | study.settings_at(point)
        return self.swarm.begin(self._settings, key, number)

    def _solved(self, point: Floats) -> float:
        self._solver = self._solver or _Solver(self.study)
        latent = self._solver(point, self._stop)[:, None]
        self.predicted = latent.repeat(self._options["watched"], axis=1)
        count = self.study.evidence.observed
        chances = self.study.scatter(point[:, None], latent).log_chances(np.nan_to_num(count))[:, 0]
        chances[np.isnan(count)] = 0
        if np.isfinite(chances).all():
            return float(chances.sum())
        failed = np.flatnonzero(~np.isfinite(chances))
        row = int(failed[self.study.evidence.at[failed].argmin()])
        raise EpispaceError(_cannot_give(self.study, row, float(latent[row, 0]), 1))

    def failure(self) -> EpispaceError:
        """Why the last point had no likelihood."""
        if self._failure:
            return self._failure
        swarm = self.swarm
        if swarm.fault is None:
            row, most = swarm.failed_count
            return EpispaceError(_cannot_give(self.study, row, most, swarm.particles))
        culprit, time = swarm.fault
        tables, when = swarm.dynamics.tables, self.study.calendar.spell(time)
        if culprit == TOO_SLOW:
            return EpispaceError(
                f"near {when} the model changes too fast to be followed. Lower the rates, or use "
                "another method."
            )
        place = tables.transitions[culprit].place if culprit < len(tables.source) else "`diffusion`"
        return EpispaceError(
            f"{place}: near {when} its rate is negative, undefined or far too large. Change the "
            "values or the formula."
        )


def swarm_of(study: Study, dynamics: Dynamics, particles: int, **options: Any) -> Swarm:
    evidence = _widened(study, len(dynamics.tables.names), int(dynamics.origin.max()) + 1)
    if not is_local(study) and dynamics.cells > 1:
        everywhere = np.ones((1, dynamics.cells))
        amounts, flows = (sparse.csr_array(sparse.kron(each, everywhere)) for each in evidence[:2])
        evidence = evidence._replace(of_amounts=amounts, of_flows=flows)
    return Swarm(dynamics, evidence, particles, **options)


def is_local(study: Study) -> bool:
    return bool(study.seen.observer.needs)


def _widened(study: Study, compartments: int, transitions: int) -> Evidence:
    """A strategy's moves add compartments and transitions after those that the counts know."""
    cells = study.scenario.structure.cells
    each_has = len(cells.sizes) if cells and is_local(study) else 1
    wide = [each.copy() for each in study.evidence[:2]]
    for matrix, size in zip(wide, (compartments, transitions), strict=True):
        matrix.resize(matrix.shape[0], size * each_has)
    return study.evidence._replace(of_amounts=wide[0], of_flows=wide[1])


def _cannot_give(study: Study, row: int, most: float, particles: int) -> str:
    evidence, calendar = study.evidence, study.calendar
    what, count = study.seen.names[evidence.series[row]], evidence.observed[row]
    when = f"{'on' if calendar.start else 'at'} {calendar.spell(evidence.at[row])}"
    opening = (
        f"{study.seen.source}: the model cannot produce the count of {count:,.10g} {when} ({what})"
    )
    delay = evidence.delays[evidence.stream[evidence.series[row]]]
    if not evidence.factor[row]:
        return f"{opening}: `weekdays` gives that day a factor of 0. Give it a small one."
    if isinstance(delay, float) and delay >= evidence.at[row] > 0:
        return f"{opening}: with that `delay`, it is of the time before 0. Start earlier."
    where = "in the equations" if particles == 1 else f"in all {particles:,} particles"
    had = f"at most {most:,.6g}" if most > 0 else "none"
    cure = (
        '"negative-binomial" counts suit better' if most > 0 else "the model needs imported cases"
    )
    more = "; or use more `particles`" * (particles > 1)
    return (
        f"{opening}: {where} there were {had} to be counted. Check that count, the parameters and "
        f"the start, and whether {cure}{more}."
    )


class _Solver:
    """The scenario's own engine, for equations that no program covers."""

    def __init__(self, study: Study) -> None:
        self._study = study
        tables = study.scenario.model_with_moves.tables
        evidence = _widened(study, tables.compartments, len(tables.source))
        self._terms = terms = terms_of(evidence, delay_spacing(study.process.pulse, False))
        times, at = np.unique(np.append(terms.time.round(12), 0), return_inverse=True)
        names = ("fields", "local_flows") if is_local(study) else ("counts", "flows")
        weights = {name: each for name, each in zip(names, evidence[:2], strict=True) if each.nnz}
        never = np.zeros(len(terms.time), int)
        self._observer = Observer(
            times, weights, evidence.series[terms.owner], at[:-1], never, never > 0
        )
        own = [each for each in study.unknowns if each.name not in study.sets]
        self._trials = Trials(study.scenario, own, self._observer, 1.0)

    def __call__(self, point: Floats, stop: Array) -> Floats:
        job = self._trials.job_at(np.array(list(self._study.changes(point).values())), 0)
        if job is None:
            raise self._trials.last_failure or EpispaceError("the model cannot be run.")
        problem = job.task.problem
        arrays = job.task.method.engine(job.geometry, job.start, problem, Batch(0, 1, stop))
        values = self._observer(arrays, problem)["observed"][0]
        return np.bincount(self._terms.owner, self._terms.weight * values).clip(0)
