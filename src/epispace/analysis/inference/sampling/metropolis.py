"""One chain. With a particle filter's estimate in place of the likelihood, it still has the exact
posterior (Andrieu, Doucet & Holenstein, 2010)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace.analysis.inference.filtering.searching import Target, log_prior
from epispace.analysis.inference.filtering.surface import Surface
from epispace.engines.common.problem import Arrays
from epispace.storage.pieces import Piece

BATCH = 10  # draws in a step of the errand
WALK, LEAP = range(2)
_SAMPLING = 201  # key of the random streams
_FREEDOM = 5  # of the t distribution of leaps


class Proposal(NamedTuple):
    """A *walk* is a normal step from where a chain is. A *leap* is drawn anew about the centre."""

    centre: Floats
    root: Floats  # of the covariance
    scale: float  # of a walk
    leaps: float  # their share


@dataclass(frozen=True, eq=False)
class Chains:
    surface: Surface
    stage: int
    proposal: Proposal
    scores: Floats  # [chain, unknown], at the start
    log_likelihoods: Floats  # there; NaN for one that is to be estimated afresh
    length: int
    aim: float = 0.0  # while it tunes: the share of walks that should be accepted

    def __call__(self, number: int, earlier: Piece | None, stop: Array) -> Iterator[Arrays]:
        target = Target(self.surface, stop)
        centre, root, scale, leaps = self.proposal
        size, whiten = len(centre), np.linalg.inv(root)

        def leap_density(scores: Floats) -> float:
            white = whiten @ (scores - centre)
            return -(_FREEDOM + size) / 2 * math.log1p(white @ white / _FREEDOM)

        state = earlier.arrays if earlier else self._new_state(scale)
        for step in range(earlier.runs if earlier else 0, self.length // BATCH):
            random = target.rekey(_SAMPLING, self.stage, number, step)
            first = step * BATCH
            here = state["scores"][first - 1] if step else self.scores[number]
            level = state["levels"][first - 1] if step else self.log_likelihoods[number]
            if math.isnan(level):
                level = target(here)
            moves = random.normal(size=(BATCH, size)) @ root.T
            widths = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, BATCH))
            kinds, bars = random.random(BATCH) < leaps, -random.exponential(size=BATCH)
            for k, is_leap in enumerate(kinds.tolist()):
                there = (
                    centre + moves[k] * widths[k] if is_leap else here + moves[k] * state["scale"]
                )
                gain = log_prior(there) - log_prior(here)
                gain += leap_density(here) - leap_density(there) if is_leap else 0
                found = target(there) if gain > -math.inf else -math.inf
                is_accepted = found > -math.inf and gain + found - level > bars[k]
                if is_accepted:
                    here, level = there, found
                state["scores"][first + k], state["levels"][first + k] = here, level
                state["tries"][int(is_leap)] += 1, is_accepted
                if self.aim and not is_leap:
                    pace = 2 / math.sqrt(10 + state["tries"][WALK, 0])
                    state["scale"] = np.array(
                        state["scale"] * math.exp(pace * (is_accepted - self.aim))
                    )
            yield state

    def _new_state(self, scale: float) -> Arrays:
        return {
            "scores": np.zeros((self.length, len(self.proposal.centre))),
            "levels": np.zeros(self.length),
            "scale": np.array(scale),
            "tries": np.zeros((2, 2)),  # [walks or leaps, tried or accepted]
        }
