"""Interventions for any engine without memory: a run is a chain of its ordinary runs.

Each stretch starts from the state in which the last ended, with the rates then in force. Methods
with a step act at its next multiple. Equations look at levels 4,000 times in a run.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import interpreted
from epispace.engines.common.gathering import gathered, stacked
from epispace.engines.common.interventions import actions as acts
from epispace.engines.common.problem import Arrays, Batch, Engine, Problem, Segment
from epispace.engines.common.start import Start, draw_from
from epispace.engines.common.thinning import logged
from epispace.model.tables import NOBODY

_LOOKS = 4000


@dataclass(frozen=True, eq=False)
class _Resumed(Start):
    state: Any = None  # [compartment, place]

    @property
    def totals(self) -> Floats:
        return self.state.sum(axis=1, dtype=float)

    @property
    def is_uniform(self) -> bool:
        return self.state.shape[1] == 1

    def expected(self, key: Array | None = None) -> Floats:
        return self.state.astype(float)

    def drawn(self, key: Array, run: int) -> Array:
        return self.state


@dataclass(frozen=True)
class Segmented:
    """An engine that takes interventions, from one that does not."""

    engine: Engine
    whole: bool
    stepped: bool
    on_nodes: bool  # whether a place is one individual, of whom the state holds the chances

    def __call__(self, geometry: Any, start: Start, problem: Problem, batch: Batch) -> Arrays:
        if not batch.runs:
            return self.engine(geometry, replace(start, actions=()), problem, batch)
        found = []
        for number in range(batch.first, batch.first + batch.runs):
            course = _Course(self, geometry, start, problem, batch._replace(first=number, runs=1))
            arrays = gathered(course.path(), problem, course.scale)
            found.append(arrays | logged(course.log[None], problem.times[-1]) | course.extra)
        return stacked(found)


class _Course:
    """One run. Its state is in the engine's units, which ``scale`` turns into individuals."""

    def __init__(
        self, method: Segmented, geometry: Any, start: Start, problem: Problem, batch: Batch
    ) -> None:
        self._method, self._geometry, self._start = method, geometry, start
        self._problem, self._batch, self._actions = problem, batch, start.actions
        self._random = np.random.default_rng([*problem.key.tolist(), batch.first, 1])
        self._records = acts.as_records(start.actions)
        self._levels = acts.levels_of(start.actions, start.compartments)
        self._reached: dict[int, Floats] = {}  # per cut that chose: how far each place is in it
        self._carried: dict[str, Any] = {}
        self._moves: list[tuple[int, int, Floats]] = []
        self.log = np.tile([np.nan, np.nan, 0], (len(start.actions), 1))
        self.extra: Arrays = {}
        self.scale = getattr(geometry, "cell_area", 1.0)
        self._amounts: Array
        if method.whole:
            self._amounts = start.drawn(problem.key, batch.first)
        elif start.capacity is None and not method.on_nodes:
            self._amounts = start.totals[:, None].copy()
        else:
            self._amounts = start.expected(problem.key)
        self._flows: Array = np.zeros(len(problem.tables.source), self._amounts.dtype)

    def path(self) -> Iterator[tuple[Array, Array]]:
        times, now, count = self._problem.times, 0.0, 0
        yield self._in_units(self._amounts.copy(), self._flows.copy())
        while now < times[-1]:
            self._intervene(now)
            horizon = min(self._on_grid(self._records["due"].min()), times[-1])
            count += 1
            now, recorded = self._stretch(now, horizon, count)
            yield from recorded

    def _in_units(self, amounts: Array, flows: Array) -> tuple[Array, Array]:
        return (amounts, flows) if self.scale == 1 else (amounts / self.scale, flows / self.scale)

    def _on_grid(self, time: float) -> float:
        step = self._problem.step
        return (
            math.ceil(time / step - 1e-6) * step
            if self._method.stepped and step and time < np.inf
            else time
        )

    def _stretch(
        self, now: float, horizon: float, count: int
    ) -> tuple[float, list[tuple[Array, Array]]]:
        """Run to the horizon, or to a level. Gives when it ended, and the states to record."""
        problem, levels = (
            self._problem,
            self._levels[np.arange(len(self._actions)), self._records["phase"]],
        )
        levels, slack = levels[levels[:, -1] < np.inf], 1e-12 * problem.times[-1]
        wanted = problem.times[
            (problem.times > now + slack) & (problem.times <= horizon + slack)
        ].clip(None, horizon)
        spacing = (
            problem.step if self._method.stepped and problem.step else problem.times[-1] / _LOOKS
        )
        looks: Any = (
            np.arange(round(now / spacing) + 1, horizon / spacing - 1e-6) * spacing
            if len(levels)
            else []
        )
        times = np.unique(np.concatenate([[now, horizon], wanted, looks]))
        is_wanted, is_look = np.isin(times, wanted), np.isin(times, looks)
        recorded, before, reached_at, end = [], self._flows, np.full(1, np.nan), [horizon]

        def follow(path: Iterable[tuple[Array, Array]], scale: float) -> None:
            for slot, (state, flows) in enumerate(path):
                is_cut_short = reached_at[0] <= times[slot] - now
                is_last = is_cut_short or slot == len(times) - 1
                if is_look[slot] and not is_last:
                    is_last = bool(
                        (levels[:, :-1] @ state.sum(axis=1) * scale >= levels[:, -1]).any()
                    )
                if is_last or is_wanted[slot]:
                    self._amounts = state.copy() if scale == 1 else state * scale
                    self._flows = before + (flows if scale == 1 else flows * scale)
                if is_wanted[slot] and not is_cut_short:
                    recorded.append(self._in_units(self._amounts.copy(), self._flows.copy()))
                if is_last:
                    end[0] = now + reached_at[0] if is_cut_short else times[slot]
                    return

        segment = Segment(follow, levels, reached_at, *self._cuts(), self._carried, self._moves)
        key = problem.key + np.array([0, count - 1], np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        part = replace(
            problem, tables=self._tables(now), times=times - now, key=key, segment=segment
        )
        start = _Resumed(
            self._start.size,
            self._start.compartments,
            self._start.background,
            (),
            self._start.capacity,
            state=self._amounts,
        )
        arrays, self._moves = self._method.engine(self._geometry, start, part, self._batch), []
        if "counts" in arrays:  # an engine without places gives its whole path at once
            follow(zip(arrays["counts"][0, :, :, None], arrays["flows"][0], strict=True), 1)
        if "refinement" in arrays and end[0] - now > 0.02 * problem.times[-1]:
            self.extra["refinement"] = np.maximum(
                arrays["refinement"], self.extra.get("refinement", 1)
            )
        return end[0], recorded

    def _on(self) -> list[int]:
        return np.flatnonzero(self._records["phase"] == acts.ON).tolist()

    def _tables(self, now: float) -> Any:
        tables, changed = self._problem.tables, dict[str, float]()
        scale = np.ones(len(tables.source))
        for action in (self._actions[k] for k in self._on()):
            changed |= dict(action.parameters or {})
            scale *= action.scale(tables)
        return replace(tables.with_parameters(changed), scale=scale, origin=now)

    def _cuts(self) -> tuple[Floats | None, list[tuple[float, Floats]]]:
        cuts = [(self._actions[k].keep, self._reached[k]) for k in self._on() if k in self._reached]
        return np.prod(
            [1 - (1 - keep) * share for keep, share in cuts], axis=0
        ) if cuts else None, cuts

    def _intervene(self, now: float) -> None:
        k = 0
        while k < len(self._actions):
            record, action = self._records[k], self._actions[k]
            counts = self._amounts.sum(axis=1) * (
                1 + 1e-13 * np.sign(self._levels[k, record["phase"], :-1])
            )
            reached = interpreted(acts.is_reached)(self._levels[k, record["phase"]], counts)
            if not reached and self._on_grid(record["due"]) > now + 1e-12 * self._problem.times[-1]:
                k += 1
                continue
            what = interpreted(acts.turn)(record, now, reached)
            if what in (acts.BEGINS, acts.ENDS):
                self.log[k, acts.START if what == acts.BEGINS else acts.END] = now
            if what in (acts.BEGINS, acts.GOES_ON) and action.kind == acts.MOVE:
                self.log[k, acts.REACH] += self._move(action, record)
                k = 0
            elif what == acts.BEGINS and action.kind == acts.CUT:
                self.log[k, acts.REACH] = self._cut(k, action, record)

    def _move(self, action: acts.Action, record: Any) -> float:
        present, whole = self._amounts[action.compartment].copy(), self._method.whole
        taken = self._chosen(action, record, present, whole)
        target = self._problem.tables.target[action.transition]
        self._amounts[action.compartment] -= taken
        if target != NOBODY:
            self._amounts[target] += taken
        self._flows[action.transition] += taken.sum()
        self._moves.append((action.compartment, target, taken / np.maximum(present, 1e-300)))
        return float(taken.sum())

    def _cut(self, k: int, action: acts.Action, record: Any) -> float:
        """Gives how many places, or people, it reaches."""
        places = np.ones(self._amounts.shape[1], self._amounts.dtype)
        chosen = self._chosen(action, record, places, self._method.whole)
        if not action.is_general:
            self._reached[k] = chosen.astype(float)
        return float(chosen.sum() if action.on_places else chosen @ self._amounts.sum(axis=0))

    def _chosen(self, action: acts.Action, record: Any, present: Array, whole: bool) -> Array:
        """How many of those present are taken at each place; for equations, on average."""
        pool = np.arange(len(present)) if action.pool is None else action.pool
        eligible, taken = present[pool].clip(0), np.zeros_like(present)
        number = interpreted(acts.batch_size)(record, float(eligible.sum()), whole)
        if action.ranked:
            taken[pool] = np.clip(number - (np.cumsum(eligible) - eligible), 0, eligible)
        elif number > 0:
            taken[pool] = (
                draw_from(self._random, eligible, number)
                if whole
                else eligible * min(number / eligible.sum(), 1)
            )
        return taken
