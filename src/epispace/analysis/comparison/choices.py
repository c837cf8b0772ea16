"""Which strategy a level picks, and what that choice would cost on the finest level."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from epispace.analysis.comparison.equivalence import Difference, Sample, difference
from epispace.analysis.comparison.matching.fitted import Fitted
from epispace.analysis.decisions.intervals import Interval
from epispace.analysis.decisions.ranking import BASELINE
from epispace.analysis.estimates import LEAST_RUNS, Estimate, added, estimate
from epispace.analysis.leaders import Score, chances_of_fewest, leaders

_EARLY_TRIES = 18  # which makes it three standard errors, as for stopping on a difference
_SOLVERS_ERROR = 1e-6


class Option(NamedTuple):
    name: str
    cases: Estimate
    averted: Interval
    difference: Difference  # of its cases, from the finest level's under the same strategy
    chance_best: float


class Choice(NamedTuple):
    options: list[Option]  # the best first; doing nothing is one
    leading: list[str]  # the best, and those that cannot be told from it
    is_same: bool | None
    regret: Interval  # the further cases, on the finest level, of the costliest of the leading
    is_harmless: bool = True  # whether that is shown to be within the tolerance of the best's cases
    is_settled: bool = True  # whether runs may stop early

    @property
    def is_trusted(self) -> bool | None:
        """Where the runs cannot tell which is best, it may be clear that either will do."""
        return True if self.is_same is None and self.is_harmless else self.is_same

    @property
    def lead(self) -> float:
        """By what share of its cases the next best is behind the best."""
        best, second = (each.cases.mean for each in self.options[:2])
        return 1 - best / second if second else 0.0

    @property
    def strategies(self) -> list[Option]:
        return [each for each in self.options if each.name != BASELINE]


class Ranking:
    """One level's runs under each strategy that it can carry out."""

    def __init__(self, level: xr.Dataset, stochastic: bool, fitted: Fitted | None) -> None:
        self.stochastic = stochastic
        self.is_vague = fitted is not None and fitted.is_vague
        self.samples: dict[str, Sample] = {}
        for k, name in enumerate(level["strategy"].values.tolist()):
            cases = level["strategy_cases"].values[k]
            if len(made := cases[~np.isnan(cases)]):
                drift = fitted.drift(float(level["strategy_slope"][k])) if fitted else None
                self.samples[name] = Sample(made, np.ones(len(made), bool), stochastic, drift)

    def leading(self, tries: int = 1) -> list[str]:
        """A leader must be ahead with the noise of the match, and beyond a solver's error."""
        names = list(self.samples)
        found = leaders([self._score(each) for each in self.samples.values()], tries=tries)
        if not self.stochastic:
            exact = [Score(-each.mean, None, each.mean) for each in self.samples.values()]
            found = list(dict.fromkeys([*found, *leaders(exact)]))
        return [names[k] for k in found]

    def are_tied(self, names: list[str]) -> bool:
        """Whether no number of runs would part them."""
        first, *others = (self.samples[name].values for name in names)
        has_runs = not self.stochastic or len(first) >= LEAST_RUNS
        return has_runs and all(np.allclose(first, each, _SOLVERS_ERROR, 0) for each in others)

    def gain(self, one: str, other: str, tries: int = 1) -> Interval:
        """The cases under one less those under the other, with a 95% interval."""
        first, second = self.samples[one], self.samples[other]
        value = first.mean - second.mean
        if not self.stochastic and abs(value) < _SOLVERS_ERROR * first.mean:
            return Interval(0.0, 0.0, 0.0)
        runs = len(first.values) if self.stochastic else math.inf
        error = float(np.linalg.norm(added(first.shares, -second.shares)))
        reach = float(stdtrit(min(runs - 1, 1e9), 1 - 0.025 / tries)) * error
        return Interval(value, value - reach, value + reach)

    def cases(self, name: str) -> Estimate:
        sample = self.samples[name]
        plain = estimate(sample.values, stochastic=self.stochastic)
        if sample.drift is None:
            return plain
        return plain._replace(error=float(np.linalg.norm(sample.shares)))

    def _score(self, sample: Sample) -> Score:
        shares = sample._replace(drift=None).shares if self.is_vague else sample.shares
        return Score(-sample.mean, -shares if len(shares) else None, sample.mean)


def choice_of(own: Ranking, finest: Ranking, tolerance: float) -> Choice | None:
    """None for a level that can carry out none of the strategies."""
    if len(own.samples) < 2:
        return None
    extreme = max(float(s.values.max()) for each in (own, finest) for s in each.samples.values())
    shares = chances_of_fewest(np.array([each.values for each in own.samples.values()]))
    chances = dict(zip(own.samples, shares.tolist(), strict=True))
    options = [
        Option(
            name,
            own.cases(name),
            own.gain(BASELINE, name),
            Difference(0.0, 0.0, 0.0, True)
            if own is finest
            else difference(sample, finest.samples[name], tolerance, extreme),
            chances[name],
        )
        for name, sample in sorted(own.samples.items(), key=lambda each: each[1].mean)
    ]
    leading = own.leading()
    if own is finest:
        return Choice(options, leading, True, Interval(0.0, 0.0, 0.0))
    best = finest.leading()
    regret = max((finest.gain(name, best[0]) for name in leading), key=lambda each: each.value)
    regret = regret._replace(high=_most_regret(own, finest, 1))
    if own.is_vague:
        return Choice(options, leading, None, regret, is_harmless=False, is_settled=False)
    is_same = _is_same(own, finest, 1)
    is_harmless = _is_harmless(own, finest, tolerance, 1)
    is_settled = is_same is not None and is_same is _is_same(own, finest, _EARLY_TRIES)
    is_settled |= is_same is None and _is_harmless(own, finest, tolerance, _EARLY_TRIES)
    return Choice(options, leading, is_same, regret, is_harmless, is_settled)


def _most_regret(own: Ranking, finest: Ranking, tries: int) -> float:
    """Any of the finest level's leaders may be its best."""
    pairs = itertools.product(own.leading(tries), finest.leading(tries))
    return float(np.max([finest.gain(one, other, tries).high for one, other in pairs]))


def _is_harmless(own: Ranking, finest: Ranking, tolerance: float, tries: int) -> bool:
    fewest = finest.samples[finest.leading()[0]]
    if finest.stochastic and len(fewest.values) < LEAST_RUNS:
        return False
    unseen = finest.samples[BASELINE].values.max() / len(fewest.values) * finest.stochastic
    return bool(_most_regret(own, finest, tries) + unseen < tolerance * fewest.mean)


def _is_same(own: Ranking, finest: Ranking, tries: int) -> bool | None:
    leading, best = own.leading(tries), finest.leading(tries)
    if set(leading) <= set(best):
        return True if finest.are_tied(best) else None
    # A level to which a worse strategy is the very same as the best has not picked the best.
    if set(leading).isdisjoint(best) or own.are_tied(leading):
        return False
    return None
