"""Ensembles that start from one infected individual, and are reduced as they are made."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from epispace._arrays import Array, Floats
from epispace.engines.common.problem import Arrays, Problem
from epispace.engines.common.random import key_of
from epispace.engines.common.start import Group, Start
from epispace.errors import EpispaceError
from epispace.model.spec import ModelSpec
from epispace.running.planning.first_cases import start_notices
from epispace.running.planning.jobs import Job, Task
from epispace.running.planning.support import choose_method
from epispace.running.workers.ensemble import Runner
from epispace.scenario.initial import resolve_initial
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.individuals.lattice import Lattice
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

Reduce = Callable[[Arrays, Problem], Arrays]
BLOCKS = 100  # runs are resampled in this many groups
RESAMPLES = 300


class Seeding:
    """One infected individual, among the others as the scenario's [initial] has them."""

    def __init__(self, scenario: ScenarioSpec, runner: Runner, label: str) -> None:
        model = scenario.model
        if not model.infected or len(model.infected) == len(model.compartments):
            raise EpispaceError(
                "this needs an infection that can spread, and somebody to catch it. Add a contact "
                'such as "S + I -> I + I : beta", or correct `infected` in the model.'
            )
        self.scenario = scenario
        self._runner = runner
        self._label = label
        self._method = choose_method(scenario.with_options(method="exact", step=None, record=[]))
        self._streams = itertools.count()
        self.runs_made = 0
        start = self._given(scenario.space)
        infected = model.tables.infected
        placed = np.flatnonzero(infected & (start.totals > 0))
        self._seed = int(placed[0] if len(placed) else np.flatnonzero(infected)[0])
        healthy = int(np.flatnonzero(~infected)[0])
        self._background = healthy if infected[start.background] else start.background
        self._others = [group for group in start.groups if not infected[group.compartment]]

    @property
    def is_plain(self) -> bool:
        """Whether all but the seed start alike, and nothing happens to them by itself."""
        tables = self.scenario.model.tables
        acts = (tables.source == self._background) & (tables.catalyst < 0)
        return not self._others and not acts.any()

    @property
    def shares(self) -> Floats:
        """Of each compartment, without the seed."""
        space = self.scenario.space
        compartments = len(self.scenario.model.compartments)
        return (
            Start(space.size, compartments, self._background, tuple(self._others)).totals
            / space.size
        )

    def notices(self) -> list[str]:
        size, compartments = self.scenario.space.size, len(self.scenario.model.compartments)
        groups = (Group(self._seed, 1, None), *self._others)
        return start_notices(self.scenario, Start(size, compartments, self._background, groups))

    def describe(self) -> str:
        names = self.scenario.model.compartments
        among = (
            "the others as in [initial]" if self._others else f"all else {names[self._background]}"
        )
        return f"Each run starts from one {names[self._seed]}, with {among}."

    def job(
        self, model: ModelSpec, space: Space, times: Floats, runs: int, reduce: Reduce, **extra: Any
    ) -> Job:
        """Each job has random streams of its own, so that their errors are independent."""
        pool = None
        if isinstance(space, Lattice):
            centre = np.ravel_multi_index([length // 2 for length in space.shape], space.shape)
            pool = np.array([centre], np.int32)
        others = self._others
        if others and space is not self.scenario.space:
            others = [
                g for g in self._given(space).groups if not model.tables.infected[g.compartment]
            ]
        groups = (Group(self._seed, 1, pool), *others)
        start = Start(space.size, len(model.compartments), self._background, groups)
        key = key_of((self.scenario.options.seed or 0) + 2**64 * (next(self._streams) + 1))
        task = Task(self._method, Problem(model.tables, times, key, **extra), False, 0, reduce)
        return Job(self.scenario, Structure(space).geometry, start, task, runs)

    def run(self, jobs: Sequence[Job]) -> list[Arrays]:
        self.runs_made += sum(job.runs for job in jobs)
        return [each.arrays for each in self._runner.all(jobs, self._label)]

    def _given(self, space: Space) -> Start:
        return resolve_initial(self.scenario.initial, self.scenario.model, space, whole=True)


def prevalence(arrays: Arrays, problem: Problem) -> Array:
    """[run, time]."""
    return arrays["counts"][:, :, problem.tables.infected].sum(axis=2)


def geometric_times(until: float, doublings: int, per_doubling: int) -> Floats:
    return np.append(0, until * 2 ** (np.arange(-doublings * per_doubling, 1) / per_doubling))


def resampled_means(values: Array, random: np.random.Generator) -> Floats:
    """The mean over runs (the first axis), and then the same for each bootstrap sample."""
    edges = np.linspace(0, len(values), min(BLOCKS, len(values)) + 1).astype(int)
    sums = np.add.reduceat(values, edges[:-1], axis=0, dtype=float)
    sizes = np.diff(edges)
    counts = random.multinomial(len(sizes), np.full(len(sizes), 1 / len(sizes)), RESAMPLES)
    weights = np.vstack([np.ones(len(sizes)), counts])
    return np.tensordot(weights / (weights @ sizes)[:, None], sums, axes=1)


def value_and_error(samples: Floats) -> tuple[float, float]:
    """From what `resampled_means` led to. Samples in which it is undefined are left out."""
    valid = samples[1:][np.isfinite(samples[1:])]
    return float(samples[0]), float(valid.std()) if len(valid) > RESAMPLES / 2 else np.nan


def recurs(model: ModelSpec) -> bool:
    """Whether somebody who was infected can be infected again."""
    tables = model.tables
    active = tables.rates() > 0
    reached = np.zeros(tables.compartments, bool)
    reached[tables.target[tables.makes_case]] = True
    for _ in range(tables.compartments):
        reached[tables.target[active & reached[tables.source]]] = True
    return bool(reached[tables.source[tables.makes_case]].any())
