"""Whether the highest of several means is shown to be the highest, from paired runs.

The leader was picked by the same runs that test it. It is still named wrongly at most one time in
twenty if it must beat every other in a two-sided test at that level.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from epispace._arrays import Floats
from epispace.analysis.estimates import LEAST_RUNS, added, influence

_LEVEL = 0.05
_SOLVER_ERROR = 1e-6  # relative; solutions of equations that are closer than this are tied


class Score(NamedTuple):
    value: float
    shares: Floats | None  # each run's share in its error; None for equations
    size: float  # of the numbers that it comes from, to which a solver's error is relative

    def __neg__(self) -> "Score":
        return Score(-self.value, None if self.shares is None else -self.shares, self.size)


def mean_score(values: Floats, stochastic: bool) -> Score:
    """The NaN that pads stacked results is left out."""
    made = values[~np.isnan(values)]
    shares = influence(made, np.ones(len(made), bool)) if stochastic else None
    return Score(float(made.mean()), shares, abs(float(made.mean())))


def has_enough_runs(scores: Sequence[Score]) -> bool:
    return all(each.shares is None or len(each.shares) >= LEAST_RUNS for each in scores)


def is_above(one: Score, other: Score, *, tries: int = 1) -> bool:
    """``tries`` is the number of such pairs from which this one was picked (Bonferroni)."""
    if not has_enough_runs([one, other]):
        return False
    gap = one.value - other.value
    random = [each.shares for each in (one, -other) if each.shares is not None]
    if not random:
        return gap > _SOLVER_ERROR * max(one.size, other.size)
    runs = min(map(len, random))
    reach = float(stdtrit(runs - 1, 1 - _LEVEL / 2 / tries) * np.linalg.norm(added(*random)))
    return gap > reach and not math.isclose(one.value, other.value, rel_tol=1e-12)


def leaders(scores: Sequence[Score], *, tries: int = 1) -> list[int]:
    """The highest, and then those that cannot be told from it, by number."""
    top, *others = sorted(range(len(scores)), key=lambda k: -scores[k].value)
    return [top, *(k for k in others if not is_above(scores[top], scores[k], tries=tries))]


def any_differ(scores: Sequence[Score]) -> bool:
    """Whether it is shown that they are not all alike."""
    highest, lowest = leaders(scores), leaders([-each for each in scores])
    if len(scores) > 1 and 1 in (len(highest), len(lowest)):
        return True
    pairs = max(math.comb(len(scores), 2), 1)
    return is_above(scores[highest[0]], scores[lowest[0]], tries=pairs)


def chances_of_fewest(cases: Floats) -> Floats:
    """From [option, paired run]: the share of runs in which each has fewest. Ties are shared."""
    is_fewest = cases <= cases.min(axis=0) * (1 + 1e-6)  # within a solver's error
    return (is_fewest / is_fewest.sum(axis=0)).mean(axis=1)
