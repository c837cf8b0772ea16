"""Durations as rates that have the same Laplace transforms.

A stay T that ends by the clock k has a_k = E[exp(−s T); k rings first], and its discounted length
is m = E[(1 − exp(−s T)) / s]. The constant rates a_k / m give the same of both, and these are all
that K(s) asks of a stay. A rival hazard only adds to s.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from epispace._arrays import Floats
from epispace.model.durations import FORMS, Drawn
from epispace.model.formulas.expression import Values
from epispace.model.tables import Tables
from epispace.model.unfolding import Chain, unfolded
from epispace.scenario.solving.competing import distribution_of

Transform = Callable[[Floats], tuple[Floats, Floats] | None]
"""From s in each row, to a[clock, row] and m[row]; None where they diverge."""

_NODES = 241
# The logit of the last quantile. A lognormal's transform diverges for all s < 0, but often only
# through stays too rare ever to be seen.
_FARTHEST, _FARTHEST_LOGNORMAL = 600.0, 30.0
_CONVERGED = 1e-5  # the share of a transform that its last node may hold


class Stay:
    """In one compartment. ``rival`` is the hazard of its other exits in each place."""

    def __init__(
        self, tables: Tables, source: int, values: Values, rival: Floats, *, drawn: bool
    ) -> None:
        lines = {
            k: each.duration
            for k, each in enumerate(tables.transitions)
            if each.duration and tables.source[k] == source and not each.branch
        }
        self._shares = {
            k + branch: (clock, tables.transitions[k + branch].share(values))
            for clock, k in enumerate(lines)
            for branch in range(len(tables.transitions[k].shares) + 1)
        }
        if drawn:
            formulas = [f for each in lines.values() for f in (each.arguments * 2)[:2]]
        else:
            formulas = [each.mean_formula(tables.typical) for each in lines.values()]
        rows = np.stack(np.broadcast_arrays(rival, *(f(values) for f in formulas)), axis=1)
        # A duration may be unusable in a place where nobody lives.
        is_usable = functools.reduce(np.logical_and, (d.is_usable(values) for d in lines.values()))
        rows = rows[np.where(is_usable, np.arange(len(rows)), np.argmax(is_usable))]
        rows, self._row = _distinct(rows)
        self._rival = rows[:, 0]
        if drawn:
            self._transform = _of_draws(list(lines.values()), rows[:, 1:])
        else:
            chains = unfolded(tables, stages=True, hops=False).chains
            self._transform = _of_stages([chains[k] for k in lines], rows[:, 1:])

    def rates(self, s: float) -> dict[int, Floats] | None:
        """By transition, in each place. None if stays are too long to be discounted at ``s``."""
        with np.errstate(all="ignore"):
            if (found := self._transform(s + self._rival)) is None:
                return None
        rates = (found[0] / found[1])[:, self._row]
        return {k: rates[clock] * share for k, (clock, share) in self._shares.items()}


def _distinct(rows: Floats) -> tuple[Floats, np.ndarray]:
    if (rows == rows[0]).all():
        return rows[:1], np.zeros(len(rows), int)
    found, row = np.unique(rows, axis=0, return_inverse=True)
    return found, row.ravel()


def _of_stages(chains: list[Chain], means: Floats) -> Transform:
    """``means`` is [row, clock]. Clocks that compete have a stage for each combination."""

    def among_all(clock: int, matrix: Floats) -> Floats:
        parts = [matrix if k == clock else np.eye(len(c.onward)) for k, c in enumerate(chains)]
        return functools.reduce(np.kron, parts)

    leaving = [np.diag(c.onward + c.ending) - np.diag(c.onward[:-1], -1) for c in chains]
    generators = np.array([among_all(*each) for each in enumerate(leaving)])
    ending = np.array([among_all(k, np.diag(c.ending)).diagonal() for k, c in enumerate(chains)])
    paces = 1 / means.T

    def transform(s: Floats) -> tuple[Floats, Floats] | None:
        spent = np.zeros((ending.shape[1], len(s)))
        for stage in range(len(spent)):  # each leads only to later ones
            if ((rate := s + generators[:, stage, stage] @ paces) <= 0).any():
                return None
            before = np.flatnonzero(generators[:, stage, :stage].any(axis=0))
            entering = -(generators[:, stage, before].T @ paces * spent[before]).sum(axis=0)
            spent[stage] = (entering + (stage == 0)) / rate
        return ending @ spent * paces, spent.sum(axis=0)

    return transform


def _of_draws(clocks: list[Drawn], arguments: Floats) -> Transform:
    """By the trapezoid rule over each clock's quantiles, spaced to reach far into both tails."""
    given = arguments.T.reshape(len(clocks), 2, -1, 1)
    fixed = {k: given[k, 0] for k, each in enumerate(clocks) if FORMS[each.form][0] == "fixed"}
    spread = {k: distribution_of(c.form, *given[k]) for k, c in enumerate(clocks) if k not in fixed}
    latest = functools.reduce(np.minimum, fixed.values(), np.inf)
    nodes = []
    for k, clock in enumerate(clocks):
        if k in fixed:
            # Of two that ring together, the first in the list wins.
            is_first = np.argmin(list(fixed.values()), axis=0) == list(fixed).index(k)
            times, weights = fixed[k], 1.0 * is_first
        else:
            far = _FARTHEST_LOGNORMAL if FORMS[clock.form][0] == "lognormal" else _FARTHEST
            y = np.linspace(-np.arcsinh(40 / 3), np.arcsinh(far / 3), _NODES)
            below, above = special.expit(3 * np.sinh(y)), special.expit(-3 * np.sinh(y))
            weights = below * above * np.cosh(y)
            reached, beyond = spread[k].cdf(latest), spread[k].sf(latest)
            early, late = spread[k].ppf(reached * below), spread[k].isf(beyond + reached * above)
            times = np.minimum(np.where(reached * below < 0.5, early, late), latest)
            weights = reached * weights / weights.sum()
        for j, other in spread.items():
            weights = weights * (other.sf(times) if j != k else 1)
        nodes.append((times, weights))

    def transform(s: Floats) -> tuple[Floats, Floats] | None:
        ends, length = [], np.zeros(len(s))
        for times, weights in nodes:
            exponent = -s[:, None] * times
            terms = np.exp(np.log(weights) + exponent)
            ends.append(terms.sum(axis=1))
            diverges = not fixed and (terms[:, -1] > _CONVERGED * ends[-1]).any()
            if diverges or not np.isfinite(ends[-1]).all():
                return None
            lengths = times * special.exprel(-abs(exponent)) * np.maximum(terms, weights)
            length += lengths.sum(axis=1)
        return np.array(ends), length

    return transform
