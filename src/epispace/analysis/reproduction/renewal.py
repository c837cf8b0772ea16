"""The three numbers of linear equations, from K(s) = F (V + s)⁻¹.

R₀ is the spectral radius ρ of K(0). The growth rate solves ρ(K(r)) = 1, which is the Euler–Lotka
equation, and the generation time is −d ln ρ / ds at 0 (Diekmann, Heesterbeek & Britton, 2013).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import splu

from epispace._arrays import Bools, Floats, Ints
from epispace.analysis.reproduction.spread import Measured, Spread
from epispace.analysis.reproduction.stays import Stay
from epispace.scenario.solving.next_generation import Linearised, dominant

_MOST_TRIES = 80
_FEW = 5000  # equations


class _Care(NamedTuple):
    error: float  # of ρ
    discount: float  # s × the generation time, at which a slope is taken


_FINE, _QUICK = _Care(1e-9, 1e-3), _Care(1e-5, 1e-2)


Stays = dict[int, tuple[Stay, Ints]]
"""By carrier, with what each transition adds to each carrier as it ends that stay."""


class Renewal:
    def __init__(self, equations: Linearised, stays: Stays) -> None:
        self._equations = equations
        self._stays = stays
        self._carriers, self.places = equations.exits.shape
        self._size = equations.exits.size
        self._care = _FINE if self._size <= _FEW else _QUICK
        self._guess: Floats | None = None
        self._known: dict[float, float] = {}
        leaving = self._leaving(0.0)
        assert leaving is not None
        self._pace = float(np.median(leaving.diagonal())) or 1.0
        self._infects = np.array([self._from(c).any() for c in range(self._carriers)])
        self._kept = self._on_the_way(leaving).repeat(self.places)

    def spread(self) -> Spread:
        r0 = self.radius(0.0)
        if r0 == math.inf and not self.radius(self._pace):  # some stay for ever, but no chain does
            return Spread(Measured(0.0), Measured(0.0), Measured(math.nan))
        time = self._generation_time() if 0 < r0 < math.inf else math.nan
        growth = self._growth_rate(math.log(r0) / time if time > 0 else self._pace)
        return Spread(Measured(r0), Measured(growth), Measured(time))

    def radius(self, s: float) -> float:
        """Infinite where the time spent infected, discounted at ``s``, is."""
        if s not in self._known:
            self._known[s] = math.inf
            if time_spent := self._time_spent(s):
                infect = self._equations.infect
                self._known[s], self._guess = dominant(
                    lambda cases: infect(time_spent(np.real(cases))),
                    self._size,
                    self._guess,
                    self._care.error,
                )
        return self._known[s]

    def new_cases(self, s: float) -> Floats:
        """[carrier, place], in proportion, once they grow at the rate ``s``."""
        time_spent, infect = self._time_spent(s), self._equations.infect
        assert time_spent is not None
        radius = self.radius(s)
        # With the shift, hosts and vectors who take turns have one dominant vector.
        vector = dominant(
            lambda cases: infect(time_spent(np.real(cases))) + radius * np.real(cases),
            self._size,
            self._guess,
            self._care.error,
        )[1]
        return vector.reshape(self._carriers, self.places) / vector.sum()

    def offspring(self, cases: Floats, generations: int) -> list[Floats]:
        """The generations that follow from these cases, where R₀ is finite."""
        time_spent = self._time_spent(0.0)
        assert time_spent is not None
        found = [cases.ravel()]
        for _ in range(generations):
            found.append(self._equations.infect(time_spent(found[-1])))
        return [each.reshape(cases.shape) for each in found[1:]]

    def mean_interval(self, cases: Floats, near: float) -> float:
        """From their infection to those that they cause. It is of the order of ``near``."""
        step = 1e-4 / near
        totals = []
        for s in (0.0, step, 2 * step):
            time_spent = self._time_spent(s)
            assert time_spent is not None
            totals.append(self._equations.infect(time_spent(cases.ravel())).sum())
        return float(np.log(totals) @ [3, -4, 1] / (2 * step)) if min(totals) > 0 else math.nan

    def curve(self, growth: float) -> tuple[Floats, Floats]:
        """s and ρ(K(s)), around 0 and the growth rate. A large map keeps to what is known."""
        reach = max(abs(growth), self._pace / 20)
        around = min(growth, 0) - reach / 4, max(growth, 0) + reach / 2
        for s in np.linspace(*around, 25).tolist() if self._size <= _FEW else ():
            self.radius(s)
        known = [(s, radius) for s, radius in self._known.items() if around[0] <= s <= around[1]]
        return tuple(np.array(sorted(each for each in known if each[1] < math.inf)).T)

    def _from(self, carrier: int) -> Floats:
        return self._equations.infect(
            (np.arange(self._carriers) == carrier).repeat(self.places) * 1.0
        )

    def _on_the_way(self, leaving: sparse.csc_array) -> Bools:
        """The carriers between one infection and the next. A slow dead end sets no rate."""
        entered = (
            self._equations.infect(np.ones(self._size)).reshape(self._carriers, -1).any(axis=1)
        )
        to, origin = (each // self.places for each in leaving.nonzero())
        steps = np.zeros((self._carriers, self._carriers))
        steps[origin, to] = 1
        leads = np.isfinite(shortest_path(steps))
        found = leads[entered].any(axis=0) & leads[:, self._infects].any(axis=1)
        return found if found.any() else ~found

    def _leaving(self, s: float) -> sparse.csc_array | None:
        found = self._equations.leaving + s * sparse.eye_array(self._size, format="csc")
        for source, (stay, change) in self._stays.items():
            if s and not self._kept[source * self.places]:
                continue
            if (rates := stay.rates(s)) is None:
                return None
            for k, rate in rates.items():
                step = np.outer(change[k], np.arange(self._carriers) == source)
                found = found - sparse.kron(sparse.coo_array(step), sparse.diags_array(rate), "csc")
        return found

    def _time_spent(self, s: float) -> Callable[[Floats], Floats] | None:
        if (leaving := self._leaving(s)) is None:
            return None
        kept = self._kept
        try:
            solve = _solver(leaving if kept.all() else leaving[kept][:, kept])
        except RuntimeError:
            return None
        # V + s has a positive inverse just as long as s is above the slowest rate of decay.
        if not (solve(np.ones(kept.sum())) > 0).all():
            return None

        def time_spent(cases: Floats) -> Floats:
            spent = np.zeros(self._size)
            spent[kept] = solve(cases[kept])
            return spent

        return time_spent

    def _generation_time(self) -> float:
        discount = self._care.discount
        step = discount * self._pace
        for _ in range(_MOST_TRIES):
            fall = math.log(self.radius(0.0) / max(self.radius(step), 1e-300))
            if not discount / 4 < fall < 4 * discount:
                step *= discount / max(fall, 1e-6)
            elif math.isfinite(self.radius(-step)):
                return math.log(self.radius(-step) / self.radius(step)) / (2 * step)
            else:  # a long tail
                return (4 * fall - math.log(self.radius(0.0) / self.radius(2 * step))) / (2 * step)
        return math.nan

    def _growth_rate(self, guess: float) -> float:
        near_enough = self._care.error * min(max(abs(self.radius(0.0) - 1), 1e-3), 1)

        def excess(s: float) -> float:
            found = 1 / max(self.radius(s), 1e-100) - 1  # straight, for one exponential stay
            return found if abs(found) > near_enough else 0.0

        if not excess(0.0):
            return 0.0
        far = math.copysign(max(abs(guess), 1e-9 * self._pace), -excess(0.0))
        for _ in range(_MOST_TRIES):
            if excess(far) * excess(0.0) <= 0:
                break
            far *= 2
        else:
            return math.nan
        near = max((s for s in self._known if excess(s) * excess(0.0) > 0), key=lambda s: s / far)
        root = float(brentq(excess, near, far, xtol=1e-12 * self._pace, rtol=1e-9, maxiter=300))
        # Without a root the search ends at the slowest decay of all. Drawn stays have none.
        return math.nan if self._stays and abs(excess(root)) > 1e-3 else root


def _solver(matrix: sparse.csc_array) -> Callable[[Floats], Floats]:
    diagonal = matrix.diagonal()
    if matrix.count_nonzero() == np.count_nonzero(diagonal) == len(diagonal):
        return lambda values: values / diagonal
    # Where it matters this is an M-matrix, which needs no pivots.
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options=options).solve


def corrected(spreads: Sequence[Spread]) -> Spread:
    """The first, plus the second less the third."""
    values = np.array(spreads)[:, :, 0]
    with np.errstate(invalid="ignore"):
        found = np.where(np.isinf(values[0]), values[0], values[0] + values[1] - values[2])
    return Spread(*map(Measured, found.tolist()))
