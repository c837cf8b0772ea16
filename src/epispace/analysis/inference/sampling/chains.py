"""Several chains: each finds its own start, they tune their proposals together, and then sample."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace._memory import require_memory
from epispace.analysis.estimates import number
from epispace.analysis.inference.filtering.likelihood import no_particles
from epispace.analysis.inference.filtering.searching import (
    log_prior,
    root_of,
    search,
    with_enough_particles,
)
from epispace.analysis.inference.filtering.study import Study
from epispace.analysis.inference.filtering.surface import Surface, surface_of
from epispace.analysis.inference.priors import values_at
from epispace.analysis.inference.sampling.metropolis import BATCH, LEAP, WALK, Chains, Proposal
from epispace.errors import EpispaceError, counted, whole_number
from epispace.running.workers.errands import Errands

_CHAINS, _SEARCH_PARTICLES, _PARTICLES = 4, 256, (96, 2048)
_WANTED_SD = 1.1  # of the log likelihood, near the best for its cost (Doucet et al., 2015)
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 6
NOISIEST = 2.5  # sd of the log likelihood, beyond which longer chains would only waste time
_STARTING = 202  # key of a random stream


class Standard(NamedTuple):
    """When chains count as converged; and the most draws, for equations and for filters."""

    r_hat: float
    effective: float
    budgets: tuple[int, int]


FOR_ESTIMATES = Standard(1.01, 400, (120_000, 24_000))  # as Vehtari et al. (2021) advise
FOR_FORECASTS = Standard(1.05, 100, (40_000, 8_000))


class Effort(NamedTuple):
    """What the user gave; None for what is chosen here."""

    chains: int | None = None
    samples: int | None = None  # in each chain
    budget: int | None = None  # draws in all
    particles: int | None = None

    def checked(self, study: Study) -> "Effort":
        if self.particles is not None and not study.process.is_random:
            raise no_particles("particles")
        if self.samples is not None and self.budget is not None:
            raise EpispaceError(
                "`samples` fixes the length of each chain, and `budget` limits chains that grow "
                "until they converge. Give one of them."
            )
        ranges = (2, 1000), (20, 10**8), (50 * (self.chains or _CHAINS), 10**9), (2, 10**8)
        return Effort(
            *(
                None if value is None else whole_number(key, value, least=least, most=most)
                for key, value, (least, most) in zip(self._fields, self, ranges, strict=True)
            )
        )


class Sample(NamedTuple):
    surface: Surface
    scores: Floats  # [chain, draw, unknown]
    log_likelihoods: Floats  # [chain, draw]
    r_hat: Floats  # per unknown, as is the next
    effective: Floats
    acceptance: float
    tuned: int  # draws of each chain that were discarded
    noise: float  # the sd of the log likelihood
    standard: Standard

    @property
    def values(self) -> Floats:
        """[chain, draw, unknown]."""
        return values_at(self.surface.study.unknowns, self.scores.T).T

    @property
    def has_converged(self) -> bool:
        is_mixed = self.r_hat.max() <= self.standard.r_hat
        return bool(is_mixed and self.effective.min() >= self.standard.effective)

    def some(self, count: int) -> Floats:
        """[draw, unknown], evenly from all the chains."""
        values = self.values.reshape(-1, self.scores.shape[2])
        return values[((np.arange(count) + 0.5) * len(values) / count).astype(int)]

    def doubt(self) -> str:
        names, standard = self.surface.study.names, self.standard
        said = []
        if not self.r_hat.max() <= standard.r_hat:
            worst = int(self.r_hat.argmax())
            said.append(
                f"R-hat is {self.r_hat[worst]:.3f} for {names[worst]}, above {standard.r_hat}"
            )
        if not self.effective.min() >= standard.effective:
            worst = int(self.effective.argmin())
            said.append(
                f"{names[worst]} has {number(self.effective[worst])} effective samples, fewer than "
                f"{standard.effective}"
            )
        return " and ".join(said)


def sample(study: Study, effort: Effort, standard: Standard, errands: Errands) -> Sample:
    chains = effort.chains or _CHAINS
    surface = surface_of(study, effort.particles or _SEARCH_PARTICLES)
    summits = search(surface, log_prior, chains, errands)
    noise = 0.0
    if surface.is_noisy:
        ends = None if effort.particles else _PARTICLES
        surface, noise = with_enough_particles(
            surface, summits[0].scores, errands, _WANTED_SD, ends
        )
    size, random = len(study.unknowns), study.random(_STARTING)
    summits = [
        each if each.height > summits[0].height - 10 - size else summits[0] for each in summits
    ]
    starts = np.array([e.scores + root_of(e.spread) @ random.normal(size=size) for e in summits])
    spread = np.mean([each.spread for each in summits], axis=0)
    stage, tuned = _tuned(surface, starts.clip(-6, 6), spread, noise, errands)
    budget = effort.budget or standard.budgets[surface.is_noisy]
    most = effort.samples or budget // chains
    if noise > NOISIEST and not (effort.samples or effort.budget):
        most = 250
    require_memory(100.0 * chains * most * size, f"{counted(chains * most, 'draw')}", "Make fewer.")
    scores, levels, tries = np.empty((chains, 0, size)), np.empty((chains, 0)), np.zeros((2, 2))
    more = effort.samples or min(int(standard.effective * (2.5 if size > 1 else 1.5)), most)
    while True:
        stage = _next(stage, stage.proposal, more)
        made = errands.run(stage, chains, stage.length // BATCH, f"Sampling {chains} chains")
        scores = np.concatenate([scores, [each["scores"][:more] for each in made]], axis=1)
        levels = np.concatenate([levels, [each["levels"][:more] for each in made]], axis=1)
        tries += sum(each["tries"] for each in made)
        acceptance = tries[:, 1].sum() / tries[:, 0].sum()
        found = Sample(
            surface, scores, levels, *diagnose(scores), acceptance, tuned, noise, standard
        )
        if found.has_converged or (done := scores.shape[1]) >= most:
            return found
        lacking = 1.2 * standard.effective / max(found.effective.min(), 1) - 1
        more = min(int(done * np.clip(lacking, 0.5, 2)), most - done)
        stage = _from(stage, scores[:, -1], levels[:, -1])


def _next(stage: Chains, proposal: Proposal, length: int, aim: float = 0.0) -> Chains:
    length = BATCH * math.ceil(length / BATCH)
    where = stage.scores, stage.log_likelihoods
    return Chains(stage.surface, stage.stage + 1, proposal, *where, length, aim)


def _from(stage: Chains, scores: Floats, levels: Floats) -> Chains:
    return Chains(stage.surface, stage.stage, stage.proposal, scores, levels, stage.length)


def _tuned(
    surface: Surface, starts: Floats, spread: Floats, noise: float, errands: Errands
) -> tuple[Chains, int]:
    """Where the chains then stand, with their proposal; and how many draws that took."""
    chains, size = starts.shape
    usual = 2.38 / math.sqrt(size)
    proposal = Proposal(starts.mean(axis=0), _root(spread), usual, 0.0)
    stage = Chains(surface, 0, proposal, starts, np.full(chains, np.nan), 0)
    # Noise alone rejects some, however short the step.
    aim = (0.25 + 0.2 / size) * max(math.erfc(noise / 2) + 0.1 * (noise > 0), 0.15)
    length, tuned = (60 + 20 * size) * (1 if surface.is_noisy else 2), 0
    for round_ in range(_MOST_ROUNDS):
        stage = _next(stage, proposal, length, aim)
        made = errands.run(stage, chains, stage.length // BATCH, f"Tuning {chains} chains")
        tuned += stage.length
        scores, levels = (
            np.array([each[key][stage.length // 4 :] for each in made])
            for key in ("scores", "levels")
        )
        heights = levels.mean(axis=1) - (scores**2).sum(axis=2).mean(axis=1) / 2
        # One that is far below the others holds none of the posterior, and may never come up.
        is_astray = ~(heights >= heights.max() - 8 - size)
        for each in (scores, levels):
            each[is_astray] = each[heights.argmax()]
        stage = _from(stage, scores[:, -1], np.full(chains, np.nan))
        tries = np.sum([each["tries"] for each in made], axis=0)
        scale = float(np.exp(np.mean([np.log(each["scale"]) for each in made])))
        before = proposal.root @ proposal.root.T * (scale / usual) ** 2
        pooled = scores.reshape(-1, size)
        weight = tries[:, 1].sum() / (tries[:, 1].sum() + 2 * size)
        spread = weight * np.atleast_2d(np.cov(pooled.T)) + (1 - weight) * before * 0.3
        walked, leapt = (tries[kind, 1] / max(tries[kind, 0], 1) for kind in (WALK, LEAP))
        leaps = 0.3 if not round_ else float(np.clip(leapt / max(walked, 1e-9), 0.1, 0.85))
        step = usual if round_ < _LEAST_ROUNDS - 1 else float(np.clip(scale, usual / 8, usual))
        proposal = Proposal(pooled.mean(axis=0), _root(spread), step, leaps)
        is_settled = not is_astray.any() and diagnose(scores)[0].max() < 1.15
        if (noise > NOISIEST and round_) or (round_ >= _LEAST_ROUNDS - 1 and is_settled):
            break
        length = int(length * 1.5)
    return Chains(surface, stage.stage, proposal, stage.scores, levels[:, -1], 0), tuned


def _root(covariance: Floats) -> Floats:
    return root_of(covariance + np.diag(1e-10 * covariance.diagonal() + 1e-24))


def diagnose(scores: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised split R-hat; and the effective samples of the bulk or the tails, if fewer."""
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of a chain that never moved, which the result shows
        r_hat = array_stats.rhat(scores, **axes)
        bulk = array_stats.ess(scores, **axes, method="bulk")
        tails = array_stats.ess(scores, **axes, method="tail", prob=(0.05, 0.95))
    return np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf), np.nan_to_num(np.minimum(bulk, tails))
