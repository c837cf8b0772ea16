"""How counts scatter about the model's: Poisson, negative binomial, or normal."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from epispace._arrays import Floats

LIKELIHOODS = ("poisson", "negative-binomial", "least-squares")
_LEAST_MEAN = 1e-9
_DISPERSIONS = math.log(1e-2), math.log(1e7)


class Likelihood(NamedTuple):
    """The spread is k in the negative binomial's variance, mean + mean² / k; or else the sd."""

    name: str
    observed: Floats

    def spread(self, mean: Floats) -> float:
        """The likeliest, at these means."""
        if self.name == "poisson":
            return math.inf
        if self.name == "least-squares":
            return max(
                float(np.sqrt(np.mean((self.observed - mean) ** 2))),
                1e-7 * self.observed.max(),
                1e-100,
            )
        found = optimize.minimize_scalar(
            lambda log: self._cost(mean, math.exp(log)), bounds=_DISPERSIONS, method="bounded"
        )
        return math.exp(found.x)

    def cost(self, mean: Floats) -> float:
        """−2 log likelihood, at the likeliest spread."""
        return self._cost(mean, self.spread(mean)) if np.isfinite(mean).all() else math.inf

    def residuals(self, mean: Floats, spread: float) -> Floats:
        """Their squares add up to the cost at this spread, but for a constant."""
        count = self.observed
        if self.name == "least-squares":
            return (mean - count) / spread
        mean = mean + _LEAST_MEAN
        half = special.kl_div(count, mean)
        if self.name != "poisson":
            half = special.rel_entr(count, mean) + (count + spread) * np.log1p(
                (mean - count) / (count + spread)
            )
        return np.sign(mean - count) * np.sqrt(2 * np.maximum(half, 0))

    def rise(self, unknowns: int) -> float:
        """Of the cost, at the ends of a 95% interval. A fitted spread widens it, as in a t test."""
        if self.name == "poisson":
            return float(stats.chi2.ppf(0.95, 1))
        left = len(self.observed) - unknowns
        return len(self.observed) * math.log1p(stats.f.ppf(0.95, 1, left) / left)

    def band(self, mean: Floats) -> Floats:
        """Where 95% of counts would fall."""
        spread = self.spread(mean)
        ends = np.array([[0.025], [0.975]])
        mean = mean + _LEAST_MEAN
        if self.name == "least-squares":
            return np.maximum(stats.norm.ppf(ends, mean, spread), 0)
        if self.name == "poisson":
            return stats.poisson.ppf(ends, mean)
        return stats.nbinom.ppf(ends, spread, spread / (spread + mean))

    def _cost(self, mean: Floats, spread: float) -> float:
        count = self.observed
        cost = float((self.residuals(mean, spread) ** 2).sum())
        if self.name == "least-squares":
            return cost + 2 * len(count) * math.log(spread)
        if self.name == "poisson":
            return cost
        share = count / (count + spread)
        saturated = special.xlogy(count, share) + spread * np.log1p(-share)
        saturated -= np.log(count + spread) + special.betaln(spread, count + 1)
        return cost - 2 * float(saturated.sum())
