"""Approximate Bayesian computation, by sequential Monte Carlo (Toni et al., 2009).

Each generation keeps the values whose runs come nearer to the data than the median of the last
did. Distances are between square roots of counts, whose noise is about the same at any size.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from epispace._arrays import Floats
from epispace.analysis.inference.unknowns import Unknown

_PAIRS_AT_ONCE = 10**6


class Posterior(NamedTuple):
    values: Floats  # [sample, unknown]
    weights: Floats
    counts: Floats  # [sample, observation]: the run that each was kept for
    distances: Floats
    generations: int
    acceptance: float  # the share of runs that another generation would keep, roughly

    def quantiles(self, columns: Floats, shares: Sequence[float]) -> Floats:
        return np.quantile(columns, shares, axis=0, weights=self.weights, method="inverted_cdf")


def from_prior(unknowns: Sequence[Unknown], shares: Floats) -> Floats:
    columns = [each.at(share) for each, share in zip(unknowns, shares.T, strict=True)]
    return np.stack(columns, axis=1)


def sample(
    draw: Callable[[Floats], Floats],
    unknowns: Sequence[Unknown],
    count: Floats,
    samples: int,
    budget: int,
    random: np.random.Generator,
) -> Posterior | None:
    """``draw`` makes a run at each point. None if too few can be made."""

    def tried(shares: Floats) -> tuple[Floats, Floats, Floats]:
        counts = draw(from_prior(unknowns, shares))
        distances = np.sqrt(np.mean((np.sqrt(counts) - np.sqrt(count)) ** 2, axis=1))
        return shares, counts, np.nan_to_num(distances, nan=np.inf)

    first = tried(random.random((5 * samples, len(unknowns))))
    nearest = np.argsort(first[2], kind="stable")[:samples]
    shares, counts, distances = (each[nearest] for each in first)
    if distances.max() == np.inf:
        return None
    weights = np.full(samples, 1 / samples)
    left = budget - 5 * samples
    generations = 1
    rate = 0.2
    while distances.max() > 0 and left * rate > samples:
        tolerance = np.median(distances)
        spread = 2 * np.atleast_2d(np.cov(shares.T, aweights=weights)) + 1e-12 * np.eye(
            len(unknowns)
        )
        root = np.linalg.cholesky(spread)
        kept = []
        made = 0
        found = 0
        while found < samples and left > 0:
            size = int(min(max((samples - found) / rate, 50), left, 5000))
            moved = (
                random.choice(shares, size, p=weights)
                + random.normal(size=(size, len(root))) @ root.T
            )
            batch = tried(moved[((moved >= 0) & (moved <= 1)).all(axis=1)])
            kept.append([each[batch[2] <= tolerance] for each in batch])
            found = found + len(kept[-1][0])
            made = made + size
            left = left - max(len(batch[0]), 1)
            rate = (found + 1) / (made + 1)
        if found < samples:
            break
        new, counts, distances = (
            np.concatenate(each)[:samples] for each in zip(*kept, strict=True)
        )
        whiten = np.linalg.inv(root).T
        parts = np.array_split(new @ whiten, 1 + samples**2 // _PAIRS_AT_ONCE)
        apart = (cdist(part, shares @ whiten, "sqeuclidean") for part in parts)
        weights = 1 / np.concatenate([np.exp(-each / 2) @ weights for each in apart])
        shares = new
        weights = weights / weights.sum()
        generations = generations + 1
        rate = rate / 2
    return Posterior(from_prior(unknowns, shares), weights, counts, distances, generations, rate)
