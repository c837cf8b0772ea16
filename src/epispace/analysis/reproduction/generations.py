"""Runs that follow the first generations of one random case, and keep when each case arose."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.analysis.reproduction.members import among_members, links_among
from epispace.engines.common.problem import Arrays, Output, Problem
from epispace.engines.common.random import key_of
from epispace.model.tables import NOBODY, Tables
from epispace.running.planning.jobs import Job, Task
from epispace.running.planning.methods import Method, methods_of
from epispace.running.workers.ensemble import Runner
from epispace.scenario.solving.susceptible import Outset
from epispace.scenario.solving.two_generations import (
    PHASES,
    STAYS,
    by_formula,
    by_generation,
    first_case,
    frozen,
    mean_stays,
    period_of,
)
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.geometry import Links, Mixing, Rooms, Sites, lattice_links, one_room
from epispace.spaces.places.cells import Cells

_OWN_STREAMS = 2**127  # added to the seed, which no other use of it reaches
_SLOTS = 120  # of time, for counts, which have no events


class Cases(NamedTuple):
    """Those whom one generation infects, in the order of the runs."""

    counts: Ints  # per run
    times: Floats  # since the first case was infected
    intervals: (
        Floats  # since the infector was; NaN among counts or by a formula, where there is none
    )

    @property
    def run(self) -> Ints:
        return np.repeat(np.arange(len(self.counts)), self.counts)


class Generations:
    """The cases that each of the first ``depth`` generations causes. Later ones infect nobody."""

    def __init__(
        self,
        scenario: ScenarioSpec,
        outset: Outset,
        runner: Runner,
        depth: int = 2,
        *,
        returns: bool = False,
    ) -> None:
        tables = scenario.model.tables
        self._scenario = scenario
        self._runner = runner
        self._depth = depth
        self._geometry, self._method = _engine_for(scenario)
        self._streams = _OWN_STREAMS + 2**64 * PHASES * (2 * depth + returns)
        free = outset.free.sum(axis=1)
        self._model, causers = by_generation(tables, free, depth, returns=returns)
        self._start = first_case(tables, outset, self._model.compartments)
        if isinstance(self._geometry, Links) and self._start.capacity is not None:
            self._start = among_members(self._start, outset.free)
        placed = sum(each.number for each in self._start.groups)
        self._setting_out = self._start.size if by_formula(tables).any() else placed
        self.period = 0.0 if isinstance(self._geometry, Cells) else period_of(self._geometry)
        stay, pace = _time_scales(frozen(tables, free), scenario.space.mean_contacts)
        self._times = np.array([0.0, STAYS * stay])
        self._record = frozenset({Output.EVENTS})
        self._reduce = partial(_from_events, causers, depth)
        if isinstance(self._geometry, Cells):
            scale = min(stay, 4 * pace) / 4
            self._times = scale * np.sinh(np.linspace(0, math.asinh(STAYS * stay / scale), _SLOTS))
            self._record = frozenset()
            self._reduce = partial(_from_flows, causers, depth)
        self._parts: list[Arrays] = []
        self.runs = 0

    def add(self, runs: int) -> None:
        """In a log that repeats, the first cases are spread evenly over its period."""
        phases = PHASES if self.period else 1
        jobs = []
        for phase in range(phases):
            made, wanted = (len(range(phase, n, phases)) for n in (self.runs, self.runs + runs))
            model = replace(self._model, begins=self.period * phase / phases)
            key = key_of((self._scenario.options.seed or 0) + self._streams + 2**64 * phase)
            problem = Problem(model, self._times, key, self._record, needs_peak=False)
            task = Task(self._method, problem, False, 0, self._reduce, offset=made)
            if wanted > made:
                jobs.append(Job(self._scenario, self._geometry, self._start, task, wanted - made))
        self._parts += [each.arrays for each in self._runner.all(jobs, "Following first cases")]
        self.runs += runs

    @property
    def effort(self) -> float:
        """So far, in cases. Setting somebody out at the start of a run costs far less than one."""
        return sum(part["cases"].sum() for part in self._parts) + self.runs * self._setting_out / 10

    def cases(self) -> list[Cases]:
        def joined(name: str) -> np.ndarray:
            return np.concatenate([part[name] for part in self._parts])

        counts = joined("cases")
        return [
            Cases(counts[:, g], joined(f"event_time_{g}"), joined(f"event_interval_{g}"))
            for g in range(self._depth)
        ]


def _engine_for(scenario: ScenarioSpec) -> tuple[Links | Rooms | Cells, Method]:
    geometry = scenario.structure.geometry
    if isinstance(geometry, Cells):
        if (links := links_among(geometry)) is None:
            return geometry, methods_of("groups")["exact"]
        geometry = links
    if isinstance(geometry, Mixing):
        geometry = one_room(geometry)
    elif isinstance(geometry, Sites):
        geometry = lattice_links(geometry)
    assert isinstance(geometry, Links | Rooms)
    return geometry, methods_of("visits" if isinstance(geometry, Rooms) else "network")["exact"]


def _time_scales(tables: Tables, mean_contacts: float) -> tuple[float, float]:
    """About how long a case lasts, and how long it takes to meet somebody."""
    hazards = tables.mean_rates() * tables.exposure(mean_contacts)
    pace = 1 / (float(hazards[tables.makes_case].max()) or 1.0)
    stays = mean_stays(tables)
    # One who never recovers has infected all whom they can, once each link has had its turn.
    return float(np.where(np.isfinite(stays), stays, pace * max(mean_contacts, 1)).sum()), pace


def _from_events(causers: Ints, depth: int, arrays: Arrays, _: Problem) -> Arrays:
    caused = arrays["flows"][:, -1]
    found = {"cases": np.stack([caused[:, causers == g].sum(axis=1) for g in range(depth)], axis=1)}
    generation = causers[arrays["event_transition"]]
    times, person, by = (arrays[f"event_{name}"] for name in ("time", "person", "by"))
    run = arrays["event_run"] * (int(max(person.max(initial=0), by.max(initial=0))) + 1)
    parents = np.empty(0, int)
    for g in range(depth):
        own = np.flatnonzero(generation == g)
        since = np.zeros(len(own))
        if g and len(own):
            since = times[
                _last_before(parents, run[parents] + person[parents], own, run[own] + by[own])
            ]
            since[by[own] == NOBODY] = np.nan
        found |= {f"event_time_{g}": times[own], f"event_interval_{g}": times[own] - since}
        parents = own
    return found


def _last_before(earlier: Ints, whose: Ints, events: Ints, wanted: Ints) -> Ints:
    """For each of the ``events``, the last of the ``earlier`` that befell the person ``wanted``."""
    order = np.argsort(whose, kind="stable")
    earlier, whose = earlier[order], whose[order]
    span = max(earlier.max(), events.max()) + 1
    keys = np.searchsorted(whose, whose) * span + earlier
    return earlier[np.searchsorted(keys, np.searchsorted(whose, wanted) * span + events) - 1]


def _from_flows(causers: Ints, depth: int, arrays: Arrays, problem: Problem) -> Arrays:
    """Each case is put in the middle of its slot."""
    middles = (problem.times[:-1] + problem.times[1:]) / 2
    found: Arrays = {}
    counts = []
    for g in range(depth):
        caused = arrays["flows"][:, :, causers == g].sum(axis=2)
        counts.append(caused[:, -1])
        found[f"event_time_{g}"] = np.tile(middles, len(caused)).repeat(np.diff(caused).ravel())
        found[f"event_interval_{g}"] = found[f"event_time_{g}"] * (np.nan if g else 1)
    return found | {"cases": np.stack(counts, axis=1)}
