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


def fit_weights(
    counts: Floats, prior: Floats, target: Floats, is_of_people: Bools
) -> tuple[Floats, bool]:
    """The weights, and whether they meet every total. If not, those of people give way first.

    ``counts`` has a row for each kind of household, and a column for each total. The first column
    is the number of households, which never gives way. A ``target`` of NaN is left free.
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


def exact_weights(counts: Floats, prior: Floats, target: Floats) -> Floats | None:
    """None if no weights meet the totals."""
    weights, is_met = _solve(counts, prior, target, np.zeros(len(target)))
    return weights if is_met else None


def _solve(counts: Floats, prior: Floats, target: Floats, give: Floats) -> tuple[Floats, bool]:
    # Weights of exactly 0 are out of an exponential's reach, so those households are put aside.
    is_zero = (target == 0) & (give == 0)
    is_possible = ~counts[:, is_zero].any(axis=1)
    is_aim = np.isfinite(target) & ~is_zero
    weights = np.zeros(len(prior))
    if not is_possible.any() or not is_aim.any():
        return weights, not is_aim.any()
    counts = counts[np.ix_(is_possible, is_aim)]
    target = target[is_aim]
    sampled = np.einsum("k,kt->t", prior[is_possible], counts)
    scale = target.sum() / sampled.sum() if sampled.any() else 1
    slack = give[is_aim] * np.maximum(np.maximum(target, scale * sampled), 1)
    if ((sampled == 0) & (slack == 0)).any():
        return weights, False
    weights[is_possible], is_met = _newton(counts, scale * prior[is_possible], target, slack)
    return weights, is_met


def _newton(counts: Floats, prior: Floats, target: Floats, slack: Floats) -> tuple[Floats, bool]:
    """Maximise λ·target − Σ w − Σ slack λ² / 2, which is concave."""
    # Sparse products use one thread. Waking BLAS's threads costs more than such small ones do.
    by_kind = sparse.csr_array(counts)
    by_total = by_kind.T
    pull = np.zeros(len(target))
    logs = np.log(prior)
    weights = prior
    # The entropy of any weights that meet the totals is less, and so then is the objective.
    ceiling = np.inf if slack.any() else target.sum() * (np.log(target.sum()) - logs.min() + 1)
    for _ in range(_MOST_STEPS):
        gap = target - by_total @ weights - slack * pull
        if abs(gap).max() <= _TOLERANCE * target.max():
            return weights, True
        if pull @ target - weights.sum() > ceiling:
            break
        curvature = by_total @ (counts * weights[:, None])
        # Each variable adds up to the same number, so the matrix alone is singular.
        damping = 1e-11 * (curvature.diagonal() + 1e-3 * target.max())
        step = np.linalg.solve(curvature + np.diag(slack + damping), gap)
        change = by_kind @ step
        length = _step_length(logs, change, float(gap @ step), float(slack @ step**2))
        if length == 0:
            break
        pull += length * step
        logs = logs + length * change
        weights = np.exp(logs)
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
