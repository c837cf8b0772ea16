"""Weights for households, as near to the sample's as the totals of a zone allow.

Iterative proportional fitting converges on the weights w that meet the totals with the least
relative entropy, Σ w log(w / prior). Those have the form w = prior × exp(Aλ), where A counts what
each household adds to each total. Newton's method finds λ in a few steps, and goes on working
where A counts people, for which scaling one total at a time does not.
"""

import numpy as np
from scipy import sparse

from epispace._arrays import Bools, Floats

_TOLERANCE = 1e-10  # as a share of the largest total
_MOST_STEPS = 200
# Where totals cannot be met, one that is missed by this share pulls with a factor of e.
_HOUSEHOLD_GIVE, _PERSON_GIVE = 0.001, 0.005


class Counts:
    """What a household of each kind (a row) adds to each total (a column).

    Sparse products use one thread. Waking BLAS's threads costs more than such small ones do.
    """

    def __init__(self, counts: Floats) -> None:
        self.by_kind = sparse.csr_array(counts)
        self.by_total = self.by_kind.T.tocsr()
        pairs = [self.by_total[k:] @ sparse.diags_array(each) for k, each in enumerate(counts.T)]
        self._pairs = sparse.vstack(pairs, "csr")
        self._upper = np.triu_indices(len(pairs))

    def curvature(self, weights: Floats) -> Floats:
        """Aᵀ diag(w) A."""
        matrix = np.zeros((self.by_total.shape[0],) * 2)
        matrix[self._upper] = matrix.T[self._upper] = self._pairs @ weights
        return matrix


def fit_weights(
    counts: Counts, prior: Floats, target: Floats, is_of_people: Bools
) -> tuple[Floats, bool]:
    """The weights, and whether they meet every total. If not, those of people give way first.

    The first total is the number of households, which never gives way. One of NaN is left free.
    """
    if (weights := exact_weights(counts, prior, target)) is not None:
        return weights, True
    of_households = np.where(is_of_people, np.nan, target)
    give = np.where(is_of_people, _PERSON_GIVE, 0)
    has_both = np.isfinite(target[0]) and np.isfinite(target[is_of_people]).any()
    if not has_both or exact_weights(counts, prior, of_households) is None:
        give[1:] = np.maximum(give[1:], _HOUSEHOLD_GIVE)
    weights, _ = _solve(counts, prior, target, give)
    return weights * (target[0] / weights.sum() if np.isfinite(target[0]) else 1), False


def exact_weights(counts: Counts, prior: Floats, target: Floats) -> Floats | None:
    """None if no weights meet the totals."""
    weights, is_met = _solve(counts, prior, target, np.zeros(len(target)))
    return weights if is_met else None


def _solve(counts: Counts, prior: Floats, target: Floats, give: Floats) -> tuple[Floats, bool]:
    # Weights of exactly 0 are out of an exponential's reach, so those households are put aside.
    is_zero = (target == 0) & (give == 0)
    prior = prior * (counts.by_kind @ is_zero.astype(float) == 0)
    is_aim = np.isfinite(target) & ~is_zero
    if not prior.any() or not is_aim.any():
        return 0 * prior, not is_aim.any()
    target = np.where(is_aim, target, 0)
    sampled = counts.by_total @ prior * is_aim
    scale = target.sum() / sampled.sum() if sampled.any() else 1
    slack = give * np.maximum(np.maximum(target, scale * sampled), 1) * is_aim
    if (is_aim & (sampled == 0) & (slack == 0)).any():
        return 0 * prior, False
    return _newton(counts, scale * prior, target, slack, is_aim)


def _newton(
    counts: Counts, prior: Floats, target: Floats, slack: Floats, is_aim: Bools
) -> tuple[Floats, bool]:
    """Maximise λ·target − Σ w − Σ slack λ² / 2, which is concave."""
    pull = np.zeros(len(target))
    held = np.flatnonzero(prior)
    logs = np.log(prior[held])
    weights = prior.copy()
    # The entropy of any weights that meet the totals is less, and so then is the objective.
    ceiling = np.inf if slack.any() else target.sum() * (np.log(target.sum()) - logs.min() + 1)
    for _ in range(_MOST_STEPS):
        gap = (target - counts.by_total @ weights - slack * pull) * is_aim
        if abs(gap).max() <= _TOLERANCE * target.max():
            return weights, True
        if pull @ target - weights.sum() > ceiling:
            break
        curvature = counts.curvature(weights) * np.outer(is_aim, is_aim)
        # Each variable adds up to the same number, so the matrix alone is singular.
        damping = 1e-11 * (curvature.diagonal() + 1e-3 * target.max())
        step = np.linalg.solve(curvature + np.diag(slack + damping), gap)
        change = (counts.by_kind @ step)[held]
        length = _step_length(logs, change, float(gap @ step), float(slack @ step**2))
        if length == 0:
            break
        pull += length * step
        logs = logs + length * change
        weights[held] = np.exp(logs)
    return weights, False


def _step_length(logs: Floats, change: Floats, slope: float, stiffness: float) -> float:
    """Halve the step until it gains a fair share of what its slope promises."""
    rising = change > 0
    length = ((logs.max() + 5 - logs[rising]) / change[rising]).min(initial=1)  # no overflow
    weights = np.exp(logs)
    for _ in range(40):
        moved = length * change
        # The first form keeps its digits in the last small steps.
        grown = np.where(
            moved < 1, weights * np.expm1(np.minimum(moved, 1)), np.exp(logs + moved) - weights
        )
        if (grown - weights * moved).sum() + stiffness * length**2 / 2 <= 0.9 * length * slope:
            return float(length)
        length /= 2
    return 0
