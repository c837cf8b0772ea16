"""The threshold of a lattice: where the number infected from one seed is a pure power of time.

Above the threshold ln N bends up against ln t, and below it down. The bend is the local slope over
[T/4, T] less that over [T/16, T/4], and its root needs no exponent. The horizon T doubles from
stage to stage, and the window of values narrows with it, so long runs are made only near the root.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.critical.seeding import (
    Seeding,
    geometric_times,
    value_and_error,
)
from epispace.analysis.critical.spreading import Spreading, spread
from epispace.analysis.periods import infectious_time
from epispace.model.spec import ModelSpec
from epispace.spaces.individuals.lattice import Lattice

_WIDE_SIDES = {1: 2**20, 2: 2048, 3: 256}
_SPAN = 1.0  # by how much the late slope should differ across a window
_SLOPES = (0.0, 0.8)  # η lies between these at any threshold, and is 1 or more far above one
_TOOK_OFF, _DIED = 3.0, -3.0
_PILOT_RUNS = 600


class Stage(NamedTuple):
    until: float
    critical: float
    error: float  # from sampling alone
    values: Floats
    curves: list[Spreading]


class Probe(NamedTuple):
    slope: float
    bend: float
    settled: bool  # so far from the threshold that longer runs would show the same


def wide_lattice(lattice: Lattice) -> Lattice:
    """A threshold belongs to the endless lattice. Short axes, as of a strip, stay as they are."""
    is_long = [4 * length >= max(lattice.shape) for length in lattice.shape]
    side = _WIDE_SIDES[sum(is_long)]
    shape = [max(side, n) if long else n for n, long in zip(lattice.shape, is_long, strict=True)]
    return Lattice(shape, periodic=lattice.periodic) if math.prod(shape) < 2**28 else lattice


class Search:
    def __init__(
        self,
        seeding: Seeding,
        model_at: Callable[[float], ModelSpec],
        lattice: Lattice,
        bounds: tuple[float, float],
        random: np.random.Generator,
    ) -> None:
        self._seeding = seeding
        self._model_at = model_at
        self._lattice = lattice
        self._bounds = bounds
        self._random = random
        self._probes: dict[float, Probe] = {}
        self._until = 0.0
        self.stages: list[Stage] = []
        self.spreads: bool | None = None  # throughout the range, where both its ends are alike

    def run(self, until: float, runs: int) -> bool:
        """Whether the range holds a threshold."""
        window = self._bounds
        generation = infectious_time(self._model_at(sum(window) / 2))
        doublings = int(np.clip(np.log2(max(until / (32 * generation), 1)), 2, 9))
        for left in range(doublings, -1, -1):
            self._until = until / 2**left
            self._probes = {value: p for value, p in self._probes.items() if p.settled}
            stage_runs = max(runs // 2**left, min(runs, 2 * _PILOT_RUNS))
            found = self._bracket(*window, max(stage_runs // 8, _PILOT_RUNS))
            if found is None:
                self.stages.clear()
                if not left or all(self._probes[end].settled for end in self._bounds):
                    return False
                window = self._bounds
                continue
            self.spreads = None
            stage, half_width = self._measure(*found, stage_runs)
            if not left and abs(stage.critical - stage.values[1]) > half_width:
                stage = self._measure(*self._around(stage.critical, half_width), runs)[0]
            self.stages.append(stage)
            window = self._around(stage.critical, 0.6 * half_width)
        last = self.stages[-1]
        return self._bounds[0] - last.error <= last.critical <= self._bounds[1] + last.error

    def drift(self) -> float:
        """A bound on the bias that is left, taking it to fall at least as fast as T^-0.7."""
        if len(self.stages) < 2:
            return float(np.ptp(self.stages[-1].values)) / 2
        last = self.stages[-1]
        bounds = []
        # Short runs may overshoot and turn back, so the last step counts too, beyond its noise.
        for before, is_noisy in zip(self.stages[-3:-1], (False, True), strict=False):
            noise = is_noisy * (last.error**2 + before.error**2)
            moved = math.sqrt(max((last.critical - before.critical) ** 2 - noise, 0))
            bounds.append(moved / ((last.until / before.until) ** 0.7 - 1))
        return max(bounds)

    def _around(self, centre: float, half_width: float) -> tuple[float, float]:
        low, high = self._bounds
        centre = min(max(centre, low), high)
        return max(centre - half_width, low), min(centre + half_width, high)

    def _bracket(self, low: float, high: float, runs: int) -> tuple[float, float] | None:
        """Widen the window until the bend changes sign in it, then halve it until it is narrow."""
        while (self._probe(low, runs).bend > 0) == (self._probe(high, runs).bend > 0):
            if (low, high) == self._bounds:
                self.spreads = self._probes[low].bend > 0
                return None
            low, high = self._around((low + high) / 2, 1.25 * (high - low))
        for _ in range(60):
            if abs(self._probes[high].slope - self._probes[low].slope) <= 1.6 * _SPAN:
                break
            middle = (low + high) / 2
            if (self._probe(middle, runs).bend > 0) == (self._probes[low].bend > 0):
                low = middle
            else:
                high = middle
        return low, high

    def _probe(self, value: float, runs: int) -> Probe:
        """A few runs first, since those far above the threshold are costly and plain to see."""
        if value in self._probes:
            return self._probes[value]
        curve = self._spread([value], 40)[0]
        if not curve.frozen and curve.survival[0, -1] < 0.5:
            curve = self._spread([value], runs)[0]
        early, late = (float(slope[0]) for slope in _slopes(curve))
        if curve.frozen > 0.2 * curve.runs * curve.survival[0, -1]:
            probe = Probe(_TOOK_OFF, 1, settled=True)
        elif not curve.survival[0, -1]:
            probe = Probe(_DIED, -1, settled=not curve.survival[0, -5])
        else:
            steady = curve.survival[0, -1] >= 0.97 * curve.survival[0, -5]
            probe = Probe(late, late - float(np.clip(early, *_SLOPES)), steady and late > 0.95)
        self._probes[value] = probe
        return probe

    def _measure(self, low: float, high: float, runs: int) -> tuple[Stage, float]:
        """The root of the bend through three values, and the half width that suits this stage."""
        values = np.linspace(low, high, 3)
        curves = self._spread(values.tolist(), runs)
        early, late = np.array([_slopes(curve) for curve in curves]).transpose(1, 0, 2)
        left, middle, right = late - np.clip(early, *_SLOPES)
        slope = (right - left) / 2
        bow = (right + left) / 2 - middle
        with np.errstate(all="ignore"):
            under_root = np.maximum(slope**2 - 4 * bow * middle, slope**2 / 4)
            root = -2 * middle / (slope + np.sign(slope) * np.sqrt(under_root))
        half = (high - low) / 2
        critical, error = value_and_error(values[1] + half * np.nan_to_num(root).clip(-3, 3))
        span = max(abs(late[2, 0] - late[0, 0]), 1e-9)
        stage = Stage(self._until, critical, error, values, curves)
        return stage, half * float(np.clip(_SPAN / span, 0.5, 2))

    def _spread(self, values: list[float], runs: int) -> list[Spreading]:
        models = [self._model_at(value) for value in values]
        generations = self._until / min(map(infectious_time, models))
        ceiling = int(min(20_000 + 10 * generations**2, 2**40))
        times = geometric_times(self._until, 7, 2)
        return spread(self._seeding, models, self._lattice, times, runs, self._random, ceiling)


def _slopes(curve: Spreading) -> tuple[Floats, Floats]:
    first, middle, last = np.log(np.maximum(curve.infected[:, [-9, -5, -1]], 0.5 / curve.runs)).T
    return (middle - first) / math.log(4), (last - middle) / math.log(4)
