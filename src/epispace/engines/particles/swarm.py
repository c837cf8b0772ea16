"""A model's particles, ready to be filtered again and again with other settings."""

import math
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np

from epispace._arrays import Array, Floats
from epispace._memory import require_memory
from epispace.engines.common.problem import Stopped
from epispace.engines.common.start import Start
from epispace.engines.particles import machine as codes
from epispace.engines.particles.course import Evidence
from epispace.engines.particles.dynamics import DISPERSION, FIRST, REPORTING, Dynamics, write
from epispace.engines.particles.filter import Cloud, run_filter
from epispace.engines.particles.stepping import EVENTS

Settings = Mapping[Hashable, Any]
"""Numbers; or for those that vary, one for each particle."""

_BLOCK = 512  # numbers in a row of cells, so that a step's work stays in the cache
_EVENT_LANES = 64  # a block waits for its busiest particle
_REGISTERS = 16  # lanes that a vector loop takes at once


class Swarm:
    """It is one thread's. Its ``width`` has spare particles, which fill the last block."""

    def __init__(
        self,
        dynamics: Dynamics,
        evidence: Evidence,
        particles: int,
        *,
        vary: Collection[Hashable] = (),
        watched: int = 0,
        shows_states: bool = False,
    ) -> None:
        most = _EVENT_LANES if dynamics.scheme == EVENTS else _BLOCK
        blocks = math.ceil(particles / max(most // dynamics.cells, _REGISTERS))
        lanes = _REGISTERS * math.ceil(particles / blocks / _REGISTERS) if particles > 1 else 1
        self.particles = particles
        self.width = size = lanes * math.ceil(particles / lanes)
        self.dynamics = dynamics
        written = write(dynamics, evidence, lanes, vary)
        self._machine, _, self.course, self._state, walks = written
        amounts = self._state.compartments * self._state.cells
        shown = np.array([*range(amounts), *walks] * shows_states, np.int64)
        stops, streams = len(self.course.stops), len(evidence.families)
        require_memory(
            8 * size * (2 * self._state.rows + 2 * streams + 2)
            + 8 * watched * (len(evidence.at) + stops * len(shown)),
            f"{size:,} particles",
            "Lower `particles`.",
        )
        self.cloud = Cloud(
            np.zeros((2, self._state.rows, size)),
            np.zeros(size + 1, np.int64),
            np.zeros(particles),
            np.ones((streams, size)),
            np.ones((streams, size)),
            np.zeros(watched, np.int64),
            shown,
            np.zeros((stops, 2)),
            np.zeros((len(evidence.at), watched)),
            np.zeros((stops, len(shown), watched)),
            np.zeros(1, np.int64),
        )
        machine = self._machine
        parts = machine[:-1], machine.sampler, written.stepper, self.course, self.cloud
        self._parts = tuple(map(tuple, parts))
        self._order = np.arange(size + 1)
        self._placed: tuple[list[Any], Floats] | None = None
        self._has_chance = dynamics.cells > 1 and self._state.whole
        self.reached = 0  # the number of stops that are behind it

    def begin(self, settings: Settings, key: Array, number: int) -> bool:
        """Tells whether there are people enough for the first cases."""
        cloud, memory = self.cloud, self._machine.memory
        self._key, self._number, self.reached = key, number, 0
        memory[codes.STEP], memory[codes.CULPRIT], cloud.failure[0] = 0, codes.NO_FAULT, -1
        cloud.parents[:] = self._order
        cloud.states[0] = 0
        random: Any = None
        if self._has_chance or (len(cloud.watched) and self.particles > 1):
            random = np.random.Generator(np.random.SFC64([*key.tolist(), number]))
            watched = np.resize(random.permutation(self.particles), len(cloud.watched))
            cloud.watched[:] = np.sort(watched)
        start = self.dynamics.start
        numbers = [settings[FIRST, each.compartment] for each in start.groups]
        is_kept = not (self._has_chance or self._state.row_of)
        if not (is_kept and self._placed and self._placed[0] == numbers):
            size = 1 if is_kept else self.width
            self._placed = numbers, _first_states(start, numbers, size, self._state.whole, random)
        cloud.states[0, : len(self._placed[1])] = self._placed[1]
        self.set(settings)
        return bool(self._state.row_of) or sum(numbers) <= start.size + len(numbers) / 2

    def set(self, settings: Settings) -> None:
        """One that varies goes with the particle that is yet to be copied from its parent."""
        cloud, state, memory = self.cloud, self._state, self._machine.memory
        for key, value in settings.items():
            if key in state.place_of:
                memory[state.place_of[key]] = value
            elif key[0] in (REPORTING, DISPERSION):  # type: ignore[index]
                getattr(cloud, key[0])[key[1]] = value  # type: ignore[index]
            elif key in state.row_of:
                cloud.states[self.reached % 2, state.row_of[key]] = value

    def settle(self) -> None:
        """Copy each particle from its parent now, so that it can be given settings of its own."""
        states = self.cloud.states[self.reached % 2]
        states[:] = states[:, self.cloud.parents[:-1]]
        self.cloud.parents[:] = self._order

    def advance(self, stop: Array, stops: int | None = None, *, is_lenient: bool = False) -> bool:
        """Over so many stops, or all. Tells whether some particle is left."""
        end = len(self.course.stops) if stops is None else self.reached + stops
        run_filter(self._parts, self._key, self._number, (self.reached, end, is_lenient), stop)
        self.reached = end
        if stop[0]:
            raise Stopped
        return self.cloud.failure[0] < 0 and (is_lenient or self.fault is None)

    @property
    def fault(self) -> tuple[int, float] | None:
        """The transition whose rate was unusable, or `TOO_SLOW`; and when."""
        culprit, time = self._machine.memory[[codes.CULPRIT, codes.FAULT_TIME]].tolist()
        return None if culprit == codes.NO_FAULT else (int(culprit), time)

    @property
    def failed_count(self) -> tuple[int, float]:
        """The one that no particle could give, and the most that any had to be counted."""
        counts = self.course.counts
        position = int(np.flatnonzero(counts[:, 0] == self.cloud.failure[0])[0])
        stop = int(np.searchsorted(self.course.first_count, position, "right")) - 1
        latent = self.cloud.states[1 - stop % 2, counts[position, 1]]
        return int(counts[position, 0]), float(latent[: self.particles].max())

    @property
    def log_likelihood(self) -> float:
        return float(self.cloud.gains[:, 0].sum())


def _first_states(start: Start, numbers: list[Any], size: int, whole: bool, random: Any) -> Floats:
    """[compartment and cell, particle]: what `Start.drawn` gives for a run, or `Start.expected`."""
    capacity = np.full(1, start.size) if start.capacity is None else start.capacity
    free = capacity[:, None] * np.ones(size)
    amounts = np.zeros((start.compartments, *free.shape))
    for group, number in zip(start.groups, numbers, strict=True):
        pool = np.arange(len(free)) if group.pool is None else group.pool
        among = free[pool].sum(axis=0)
        wanted = np.minimum(np.floor(number + 0.5) if whole else number, among)
        if group.amounts is not None:
            taken = group.amounts[pool, None]
        elif whole and len(pool) > 1:
            taken = np.zeros((len(pool), size))
            for k, here in enumerate(free[pool]):
                among = among - here
                counts = (each.astype(np.int64) for each in (here, among, wanted))
                taken[k] = random.hypergeometric(*counts)
                wanted = wanted - taken[k]
        else:
            taken = free[pool] / np.maximum(among, 1e-300) * wanted
        amounts[group.compartment, pool] += taken
        free[pool] = np.maximum(free[pool] - taken, 0)
    amounts[start.background] += free
    if start.stocks is not None:
        amounts += start.stocks[..., None]
    return amounts.reshape(-1, size)
