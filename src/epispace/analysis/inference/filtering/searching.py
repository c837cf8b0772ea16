"""Finds where the likelihood is high, though it be noisy; and how many particles it needs there."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace.analysis.inference.filtering.surface import Evaluator, Surface
from epispace.analysis.inference.priors import FARTHEST, guessed_scores, values_at
from epispace.engines.common.problem import Arrays
from epispace.running.resuming import Impossible
from epispace.running.workers.errands import Errands
from epispace.storage.pieces import Piece

_SEARCHING, _MEASURING = 101, 102  # keys of random streams
_FIRST_SPREAD = 0.3
_CANDIDATES = 12  # for each unknown
_PILOTS = 24
_PATIENCE = 8  # generations
_EDGE = 4.5  # normal score, beyond which a search without a prior is held back


class Target:
    """The log likelihood at normal scores. Each call is a filter with a stream of its own."""

    def __init__(self, surface: Surface, stop: Array) -> None:
        self.evaluate = Evaluator(surface, stop)
        self._unknowns = surface.study.unknowns
        self._key, self._calls = surface.study.key(), 0

    def rekey(self, *numbers: int) -> np.random.Generator:
        study = self.evaluate.study
        self._key, self._calls = study.key(*numbers, 0), 0
        return study.random(*numbers, 1)

    def __call__(self, scores: Floats) -> float:
        self._calls += 1
        return self.evaluate(values_at(self._unknowns, scores), self._key, self._calls)


def log_prior(scores: Floats) -> float:
    return -float(scores @ scores) / 2 if abs(scores).max() < FARTHEST else -math.inf


def within_edges(scores: Floats) -> float:
    return -float((np.maximum(abs(scores) - _EDGE, 0) ** 2).sum()) * 10


def generation(
    height: Callable[[Floats], float], mean: Floats, spread: Floats, random: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Of an evolution strategy with Hansen's (2016) rank-μ update, which noise hardly disturbs.

    Gives the next mean and covariance, and the heights from the highest down.
    """
    size = 12 + 3 * len(mean)
    half = random.normal(size=(size // 2, len(mean))) @ root_of(spread).T
    steps = np.concatenate([half, -half])
    heights = np.array([height(mean + step) for step in steps])
    best = np.argsort(-heights, kind="stable")[: size // 3]
    if not len(best := best[np.isfinite(heights[best])]):
        return mean, spread / 4, heights
    weights = np.log(len(best) + 0.5) - np.log(np.arange(len(best)) + 1)
    weights /= weights.sum()
    learnt = steps[best].T * weights @ steps[best]
    return mean + weights @ steps[best], 0.55 * spread + 0.45 * learnt, np.sort(heights)[::-1]


def root_of(covariance: Floats) -> Floats:
    """Also of one that is singular."""
    sizes, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(sizes.clip(0))


@dataclass(frozen=True, eq=False)
class _Searching:
    surface: Surface
    prior: Callable[[Floats], float]

    def __call__(self, number: int, earlier: Piece | None, stop: Array) -> Iterator[Arrays]:
        target, unknowns = Target(self.surface, stop), self.surface.study.unknowns
        size = len(unknowns)

        def height(scores: Floats) -> float:
            prior = self.prior(scores)
            return prior + target(scores) if prior > -math.inf else prior

        state = earlier.arrays if earlier else {}
        if not earlier:
            random, guess = target.rekey(_SEARCHING, number, 0), guessed_scores(unknowns)
            tried = random.normal(size=(_CANDIDATES * size, size)) * (0.7 if number % 2 else 0.3)
            tried = np.vstack([tried + guess * (number % 2 == 0), guess])
            heights = np.array([height(each) for each in tried])
            state = {"mean": tried[heights.argmax()], "spread": np.eye(size) * _FIRST_SPREAD**2}
            state |= {"height": np.array(heights.max()), "range": np.array(np.inf)}
            state["past"] = np.empty(0)
            if heights.max() == -math.inf:
                state["why"] = np.array(str(target.evaluate.failure()))
            yield state
        for step in range(earlier.runs if earlier else 1, 10**9):
            if "why" in state or (step > _PATIENCE and self._has_arrived(state, size)):
                return
            random = target.rekey(_SEARCHING, number, step)
            mean, spread, heights = generation(height, state["mean"], state["spread"], random)
            state |= {"mean": mean, "spread": spread}
            if (middle := heights[len(heights) // 2]) > -math.inf:
                state |= {"height": np.array(heights[2]), "range": np.array(heights[1] - middle)}
                state["past"] = np.append(state["past"], heights[2])
            yield state

    def _has_arrived(self, state: Arrays, size: int) -> bool:
        """Once its points are as near in height as a posterior's; or noise hides any more gain."""
        if state["range"] < 1 + size / 2 + self.surface.is_noisy:
            return True
        before, lately = state["past"][-2 * _PATIENCE : -_PATIENCE], state["past"][-_PATIENCE:]
        return self.surface.is_noisy and len(before) > 3 and lately.mean() < before.mean() + 1


class Summit(NamedTuple):
    scores: Floats
    spread: Floats
    height: float


def search(
    surface: Surface, prior: Callable[[Floats], float], count: int, errands: Errands
) -> list[Summit]:
    """Independent searches, the best first. Half begin near the guess."""
    generations = 40 + 25 * len(surface.study.unknowns)
    made = errands.run(_Searching(surface, prior), count, generations, "Searching")
    if all("why" in each for each in made):
        raise Impossible(
            f"no values were found that can give the counts. At the guess, {made[0]['why']}"
        )
    found = [Summit(each["mean"], each["spread"], float(each["height"])) for each in made]
    return sorted(found, key=lambda each: -each.height)


@dataclass(frozen=True, eq=False)
class _Measuring:
    surface: Surface
    points: Floats
    each: int  # filters in an errand

    def __call__(self, number: int, earlier: Piece | None, stop: Array) -> Iterator[Arrays]:
        target = Target(self.surface, stop)
        state = earlier.arrays if earlier else {"values": np.zeros(self.each)}
        for k in range(earlier.runs if earlier else 0, self.each):
            position = number * self.each + k
            point = self.points[position]
            target.rekey(_MEASURING, position, *point.view(np.uint32).tolist())
            state["values"][k] = target(point)
            yield state


def measure(surface: Surface, points: Floats, errands: Errands, label: str) -> Floats:
    """The log likelihood at each row of scores."""
    count = math.gcd(len(points), 8)
    errand = _Measuring(surface, np.ascontiguousarray(points), len(points) // count)
    return np.concatenate([e["values"] for e in errands.run(errand, count, errand.each, label)])


def with_enough_particles(
    surface: Surface, scores: Floats, errands: Errands, sd: float, ends: tuple[int, int] | None
) -> tuple[Surface, float]:
    """So that the log likelihood has about this sd there; and the sd that it has.

    Without ``ends``, their number stays as it is.
    """
    for last in (False, False, True):
        values = measure(surface, np.tile(scores, (_PILOTS, 1)), errands, "Trying the filter")
        finite = values[np.isfinite(values)]
        variance = finite.var(ddof=1) + 8 * (1 - len(finite) / _PILOTS) if len(finite) > 1 else 100
        if ends is None or last:
            break
        wanted = int(np.clip(32 * math.ceil(surface.particles * variance / sd**2 / 32), *ends))
        if 0.7 <= wanted / surface.particles <= 1.2:
            break
        surface = surface._replace(particles=min(wanted, 8 * surface.particles))
    return surface, math.sqrt(variance)
