"""How counts scatter about what there was to be counted, for whole arrays."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from epispace._arrays import Floats, Ints
from epispace.engines.particles.densities import BINOMIAL, NEGATIVE_BINOMIAL, NORMAL, POISSON

_LARGEST = 1e15


class Scatter(NamedTuple):
    family: Ints  # per count
    latent: Floats  # [count, path], as are the rest
    share: Floats
    dispersion: Floats

    def log_chances(self, count: Floats) -> Floats:
        found = np.empty(self.latent.shape)
        for rows, law in self._laws():
            own = count[rows, None]
            if isinstance(law, _RoundedNormal):
                found[rows] = law.logpmf(own)
            else:  # between whole counts, as the gamma function has it, near enough
                below, part = np.floor(own), own % 1
                found[rows] = law.logpmf(below)
                if part.any():
                    found[rows] += np.where(part, part * (law.logpmf(below + 1) - found[rows]), 0)
        return found

    def shares_below(self, count: Floats) -> Floats:
        """The mean over the paths of the chance of this count or less."""
        found = np.empty(len(count))
        for rows, law in self._laws():
            found[rows] = law.cdf(count[rows, None]).mean(axis=1)
        return found

    def drawn(self, random: np.random.Generator) -> Floats:
        found = np.empty(self.latent.shape)
        for rows, law in self._laws():
            found[rows] = law.rvs(size=found[rows].shape, random_state=random)
        return found

    def rows(self, chosen: Any) -> "Scatter":
        return Scatter(self.family[chosen], *(each[chosen] for each in self[1:]))

    @property
    def mean(self) -> Floats:
        return self.latent * self.share

    def _laws(self) -> list[tuple[Any, Any]]:
        laws = []
        for family in np.unique(self.family):
            rows = self.family == family
            latent, share, k = (each[rows] for each in self[1:])
            mean = (latent * share).clip(0, _LARGEST)
            if family == POISSON:
                law: Any = _Law(stats.poisson, (mean,))
            elif family == NEGATIVE_BINOMIAL:
                law = _Law(stats.nbinom, (k, k / (k + mean)))
            elif family == BINOMIAL:
                law = _Law(
                    stats.binom, (np.floor(latent + 0.5).astype(np.int64), share.clip(max=1))
                )
            else:
                assert family == NORMAL
                law = _RoundedNormal(mean, np.sqrt(mean * (1 - share).clip(0) + mean**2 / k))
            laws.append((rows, law))
        return laws


class _Law(NamedTuple):
    """One of SciPy's with its arguments. To freeze it would cost more than to use it."""

    family: Any
    arguments: tuple[Any, ...]

    def cdf(self, count: Floats) -> Floats:
        return self.family.cdf(count, *self.arguments)

    def logpmf(self, count: Floats) -> Floats:
        return self.family.logpmf(count, *self.arguments)

    def rvs(self, **options: Any) -> Floats:
        return self.family.rvs(*self.arguments, **options)


class _RoundedNormal(NamedTuple):
    mean: Floats
    sd: Floats

    def _score(self, value: Floats) -> Floats:
        return (value - self.mean) / np.maximum(self.sd, 1e-100)

    def cdf(self, count: Floats) -> Floats:
        return special.ndtr(self._score(count + 0.5)) * (count >= 0)

    def logpmf(self, count: Floats) -> Floats:
        low = np.where(count > 0, self._score(count - 0.5), -np.inf)
        high = self._score(count + 0.5)
        is_above = low + high > 0
        near = special.log_ndtr(np.where(is_above, -low, high))
        far = special.log_ndtr(np.where(is_above, -high, low))
        with np.errstate(divide="ignore"):
            found = near + np.log(-np.expm1(far - near))
        return np.where((self.sd > 0) | (near > -1), found, -np.inf)

    def rvs(self, size: Any, random_state: np.random.Generator) -> Floats:
        return np.floor(random_state.normal(self.mean, self.sd, size) + 0.5).clip(0)
