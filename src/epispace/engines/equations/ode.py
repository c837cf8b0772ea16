"""Integrates ordinary differential equations to a tolerance, and says when it cannot."""

import bisect
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA, RK45, DenseOutput, OdeSolver
from scipy.optimize import minimize_scalar

from epispace._arrays import Floats
from epispace._compiling import interpreted
from epispace.engines.common.interventions.crossing import (
    Watch,
    first_crossing,
    is_near,
    note_step,
    watching,
)
from epispace.engines.common.interventions.equations import Stretch
from epispace.engines.common.knots import before_jump, turning_points
from epispace.engines.common.peaks import HEIGHT, note_amount
from epispace.engines.common.problem import Batch, Problem, check_stop
from epispace.engines.equations.tolerances import Accuracy, Tolerances
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY

_PACE_CHECK = 5000  # after so many steps, their pace must promise an end
_MOST_STEPS = 1e8
_GLANCE, _CRAWL = 250, 1e-4  # so many steps crawl, if they add less than this share to the time
_SMALL = 500  # equations; LSODA copes with stiffness, but by a dense Jacobian
_SAME_HEIGHT = 1e-7  # of two peaks, the first counts if they differ by a smaller share
_STEADY = 0.9  # a rise that keeps this share of its speed for a step has no crest within it
_APART = 1e-9  # times that differ by a smaller share are too close for a solver to start between

Slope = Callable[[float, Floats], Floats]


class System(NamedTuple):
    slope: Slope
    totals_of: Callable[[Floats], Floats]  # the individuals in each compartment, from a state
    accuracy: Accuracy
    check: Callable[[float, Floats], None] | None = None  # of each state that is kept
    follow: Callable[[OdeSolver, float], None] | None = None  # each step, up to a time within it


def integrate(
    system: System, state: Floats, stretch: Stretch, problem: Problem, batch: Batch
) -> Iterator[tuple[float, Floats]]:
    """The state at each of the stretch's times, or last where its totals reach a level.

    The steps do not depend on those times.
    """
    totals_of = system.totals_of
    watch = watching(stretch.levels, totals_of(state)) if len(stretch.levels) else None
    has_peak = problem.needs_peak and stretch.tables.infected.any()
    climb = _Climb(stretch, totals_of, state) if has_peak else None
    times = stretch.times.tolist()
    done = 0
    for solver in _steps(system, state, stretch, float(problem.times[-1]), batch):
        crossing = None if watch is None else _crossing(solver, watch, totals_of)
        if crossing is None:
            wanted = times[done : bisect.bisect_right(times, solver.t)]
        else:
            wanted = [*times[done : bisect.bisect_left(times, crossing)], crossing]
        done += len(wanted)
        is_last = crossing is not None or done == len(times)
        if climb:
            climb.follow(solver, wanted[-1] if is_last else None)
        if system.follow:
            system.follow(solver, wanted[-1] if is_last else solver.t)
        if wanted:
            between = solver.dense_output()
            for time in wanted:
                yield time, between(time)
        if is_last:
            return


def _steps(
    system: System, state: Floats, stretch: Stretch, until: float, batch: Batch
) -> Iterator[OdeSolver]:
    """The solver after each step. It starts again at each turn of a rate, and on new tolerances."""
    accuracy, check = system.accuracy, system.check
    longest = min(accuracy.longest, stretch.longest_step)
    method = _method(len(state), stretch)
    tolerances = Tolerances(accuracy, stretch)
    now = stretch.begin
    for end in _landings(stretch, until):
        # Only a rate that sets in can swamp a trace faster than the clock can tell. It rises until
        # the next turn, so until then the trace does not matter.
        is_swamped = False
        pace = _Pace(now, until)
        slope = _before(system.slope, end) if stretch.tables.jumps_in_time else system.slope
        while now < end:
            with np.errstate(all="ignore"):
                atol = tolerances.fitted_to(state, slope(now, state), now)
            if check:
                check(now, state)
            atol = np.full(len(state), accuracy.atol) if is_swamped else atol
            solver = method(slope, now, state, end, rtol=accuracy.rtol, atol=atol, max_step=longest)
            while now < end:
                check_stop(batch)
                has_failed = not _took_step(solver)
                pace.count(solver.t)
                if (has_failed and is_swamped) or not pace.promises_an_end:
                    raise EpispaceError(
                        f"the equations cannot be solved past t = {now:.6g}: the solution grows "
                        "without bound or changes too fast. Lower the rates, or stop earlier."
                    )
                if not has_failed:
                    now, state = solver.t, solver.y
                    if check:
                        check(now, state)
                    yield solver
                if is_swamped or (not has_failed and now >= end * (1 - _APART)):
                    continue
                is_swamped = has_failed or (pace.is_crawling and stretch.tables.varies_in_time)
                if is_swamped or tolerances.are_stale(state):
                    break


def _before(slope: Slope, end: float) -> Slope:
    latest = before_jump(end)
    return lambda time, state: slope(min(time, latest), state)


def _method(equations: int, stretch: Stretch) -> type[OdeSolver]:
    """Below its tolerance LSODA falls to first order, which would mistime a hidden remainder."""
    tables = stretch.tables
    fastest = tables.rates_over(np.array([stretch.begin]))[0, tables.acting != NOBODY].max(
        initial=0
    )
    hides_a_remainder = stretch.is_uneven and stretch.longest_step < 10 / max(fastest, 1e-300)
    return RK45 if equations > _SMALL or hides_a_remainder else LSODA


def _landings(stretch: Stretch, until: float) -> list[float]:
    end = float(stretch.times[-1])
    turns = turning_points(stretch.tables, until, stretch.begin, end)
    before = np.append(stretch.begin, turns)[:-1]
    return [*turns[(turns > before * (1 + _APART)) & (turns < end * (1 - _APART))].tolist(), end]


def _took_step(solver: OdeSolver) -> bool:
    before = solver.t
    with np.errstate(all="ignore"):
        try:
            solver.step()
        except UserWarning:  # LSODA's word that it failed, where warnings are errors
            return False
        is_finite = math.isfinite(np.add.reduce(solver.y))
    return is_finite and solver.status != "failed" and solver.t > before


class _Pace:
    """How fast the steps get on."""

    def __init__(self, begin: float, until: float) -> None:
        self.promises_an_end = True
        self.is_crawling = False
        self._checked_at = self._glanced_at = begin
        self._until = until
        self._steps = 0

    def count(self, now: float) -> None:
        self._steps += 1
        if self._steps % _GLANCE == 0:
            self.is_crawling = now < self._glanced_at * (1 + _CRAWL)
            self._glanced_at = now
        if self._steps % _PACE_CHECK == 0:
            is_speeding_up = now >= 4 * self._checked_at + 1e-300
            would_end = (now - self._checked_at) * _MOST_STEPS >= self._until * _PACE_CHECK
            self.promises_an_end = is_speeding_up or would_end
            self._checked_at = now


class _Climb:
    """Finds the peak of the number infected between the solver's steps."""

    def __init__(
        self, stretch: Stretch, totals_of: Callable[[Floats], Floats], state: Floats
    ) -> None:
        self._peaks, self._trend = stretch.peaks, stretch.trend
        self._totals_of = totals_of
        self._infected = stretch.tables.infected.astype(float)
        self._level = self._level_of(state)
        self._is_rising = True
        self._gain = 0.0  # in the last step
        self._speed = 0.0  # of that gain
        self._time = stretch.begin
        self._rise: DenseOutput | None = None  # that step, if it rose and may hold the peak

    def follow(self, solver: OdeSolver, end: float | None) -> None:
        """``end`` is where the stretch ends, if that is within this step."""
        level = self._level_of(solver.y if end is None else solver.dense_output()(end))
        gain = level - self._level
        reach = max(level, self._level) + max(abs(gain), abs(self._gain))
        is_near = reach > self._peaks.found[0, HEIGHT] * (1 + _SAME_HEIGHT)
        speed = gain / (solver.t - self._time)
        is_steady = end is None and speed > _STEADY * self._speed > 0
        step = solver.dense_output() if is_near and not is_steady else None
        if step and ((gain <= 0 and self._is_rising) or end is not None):
            crests = [self._search(self._rise, self._rise.t)] if self._rise else []
            crests.append(self._search(step, solver.t if end is None else end))
            interpreted(note_amount)(self._peaks, 0, *max(crests), _SAME_HEIGHT)
        self._level, self._gain = level, gain
        self._speed, self._time = speed, solver.t
        self._is_rising = gain > 0
        self._rise = step if self._is_rising else None
        self._trend[0] = gain

    def _search(self, step: DenseOutput, end: float) -> tuple[float, float]:
        """The highest level in a step, and its time."""
        length = end - step.t_old
        found = minimize_scalar(
            lambda part: -self._level_of(step(step.t_old + part * length)),
            bounds=(0, 1),
            options={"xatol": 1e-6},
        )
        return max((-found.fun, step.t_old + found.x * length), (self._level_of(step(end)), end))

    def _level_of(self, state: Floats) -> float:
        return float(self._totals_of(state) @ self._infected)


def _crossing(
    solver: OdeSolver, watch: Watch, totals_of: Callable[[Floats], Floats]
) -> float | None:
    """Within the step just taken."""
    totals = totals_of(solver.y)
    crossing = None
    if interpreted(is_near)(watch, totals):
        between = solver.dense_output()
        crossing = first_crossing(watch, lambda t: totals_of(between(t)), solver.t_old, solver.t)
    interpreted(note_step)(watch, totals)
    return crossing
