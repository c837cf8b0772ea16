"""The steady states of the rate equations at a given population, and their linearisation.

Rates may be many orders of magnitude apart, as are a lifetime and a latent period. So nothing is
called zero for being small beside the fastest rate: each compartment must balance its own flows.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA
from scipy.linalg import eig, null_space, orth

from epispace._arrays import Array, Bools, Floats
from epispace.engines.common.formulas.arrays import STIFF_RAMP, RateField, with_smooth_tests
from epispace.engines.common.rate_law import mixed_flow_rates, rate_law
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing

_GUESSES = 40
_SAME = 1e-6  # states that differ by less than this share of the population are one
_BALANCED = 1e-11  # the net flow of a steady compartment, as a share of its gross flow
_ROUNDING = 2e-14  # relative, after some arithmetic
_MOST_STEPS = 3000  # enough to settle on a line of states; a cycle never settles


class Steady(NamedTuple):
    values: Floats
    isolated: bool  # False on a line of steady states, such as all those of SIR without infection


class RateEquations:
    """dx/dt = Σ change × flow rate, for counts or for densities."""

    def __init__(self, tables: Tables, mixing: Mixing, totals: Floats) -> None:
        if tables.varies_in_time:
            raise EpispaceError(
                "a rate depends on `t`, so there is no steady state. Replace it by a constant."
            )
        self.tables = tables
        RateField(tables).check(0.0, totals, totals)
        self.totals = totals
        self.scale = float(totals @ tables.people) or 1.0
        self.mixing = mixing
        self._law = rate_law(tables, mixing)
        self._field = RateField(with_smooth_tests(tables, STIFF_RAMP))
        self._random = np.random.default_rng(0)
        probes = self.scale * self._random.random((4 * len(totals), len(totals)))
        paces = abs(self.flows(probes)).max(axis=0) / self.scale
        self.pace = float(paces.max()) or 1.0
        self.slowest = float(paces[paces > 0].min(initial=self.pace))
        # The directions in which the state can move. Totals that are conserved lie across them,
        # also those that births and deaths only happen to balance.
        self.free = self._directions(probes)
        self._conserved = _without_rounding(null_space(self.free.T).T)

    @property
    def negligible(self) -> float:
        """A growth rate or a frequency below this is taken for 0."""
        return float(np.clip(1e-4 * self.slowest, _ROUNDING * self.pace, 1e-7 * self.pace))

    def flows(self, x: Floats, met: Floats | None = None, whole: Floats | None = None) -> Floats:
        """``met`` is the state of those who are met, and ``whole`` that which totals count."""
        own, totals = (
            each.reshape(-1, x.shape[-1]).T for each in (x, x if whole is None else whole)
        )
        return mixed_flow_rates(
            self._law, self.mixing.weight, self._field(0.0, totals, own), x, met
        )

    def drift(self, x: Floats, met: Floats | None = None, whole: Floats | None = None) -> Floats:
        return self.flows(x, met, whole) @ self.tables.change

    def is_usable(self, x: Floats) -> bool:
        """Whether every rate is, for those who are there. One that is not counts as 0."""
        try:
            self._field.check(0.0, x, x)
        except EpispaceError:
            return False
        return True

    def noise(self, x: Floats) -> Floats:
        """Σ flow rate × change × changeᵀ."""
        return self.tables.change.T * self.flows(x) @ self.tables.change

    def jacobians(self, x: Floats) -> tuple[Floats, Floats]:
        """By the state of those who change, and of those whom they meet; at fixed totals."""
        step = 1e-30 * self.scale
        moved = x + 1j * step * np.eye(len(x))
        still = np.tile(x, (len(x), 1))
        own, met = self.drift(moved, still, still), self.drift(still, moved, still)
        return own.imag.T / step, met.imag.T / step

    def jacobian(self, x: Floats) -> Floats:
        found = np.add(*self.jacobians(x))
        if any(each.is_total for each in self.tables.counts):
            step = 1e-30 * self.scale
            still = np.tile(x, (len(x), 1))
            found += self.drift(still, still, x + 1j * step * np.eye(len(x))).imag.T / step
        return found

    def eigenvalues(self, x: Floats) -> Floats:
        """Within the directions that are free, the fastest growing first.

        A part that rounding could have made is 0. Repeated eigenvalues, as of a chain of equal
        stages, are far more sensitive than others, and would pass for waves.
        """
        if not self.free.size:
            return np.zeros(0, complex)
        values, left, right = eig(self.free.T @ self.jacobian(x) @ self.free, left=True)
        size = float(self._gross_jacobian(x).max())
        rounding = _ROUNDING * size
        errors = rounding / np.maximum(abs((left.conj() * right).sum(axis=0)), 1e-100)
        real_errors = rounding if self._is_isolated(x) else np.minimum(errors, 1e-7 * size)
        real = np.where(abs(values.real) > real_errors, values.real, 0)
        return ordered(real + 1j * np.where(abs(values.imag) > errors, values.imag, 0))

    def population_rate(self, x: Floats) -> float | None:
        """The eigenvalue of the total population, if that changes without regard to its makeup."""
        rates = self.jacobian(x).sum(axis=0)
        is_even = np.ptp(rates) <= _ROUNDING * self._gross_jacobian(x).max()
        return float(rates.mean()) if is_even else None

    def steady_states(self) -> list[Steady]:
        """Every isolated one that is found; of a line, its pure states and where the start ends."""
        count = len(self.totals)
        infected = self.tables.infected
        healthy = self.totals * ~infected
        healthy[np.argmin(infected)] += self.totals @ infected
        everybody = np.ones(count, bool)
        ends = [self._settled(healthy, ~infected), self._settled(self.totals, everybody)]
        pure = self.scale * np.eye(count)
        # Births may take the population far from its start.
        sizes = np.resize([self.scale, ends[0].sum() or self.scale], (_GUESSES, 1))
        guesses = sizes * self._random.dirichlet(np.full(count, 0.5), _GUESSES)
        found: list[Steady] = []
        for k, guess in enumerate([*ends, *pure, *guesses]):
            x = self._solve(guess)
            if x is None or any(self._are_same(x, each.values) for each in found):
                continue
            if not self.is_usable(x):
                continue
            isolated = self._is_isolated(x)
            is_pure = np.count_nonzero(x) == 1 and self._are_same(x, guess)
            if isolated or k < len(ends) or (is_pure and infected.any() and not x @ infected):
                found.append(Steady(x, isolated))
        return sorted(found, key=lambda each: (each.values @ infected, *-each.values))

    def _directions(self, probes: Floats) -> Floats:
        """Also from states with one or two compartments, where no fast flow hides a slow one."""
        pure = self.scale * np.eye(len(self.totals))
        is_contact = self.tables.catalyst != NOBODY
        pairs = pure[self.tables.source[is_contact]] + pure[self.tables.catalyst[is_contact]] / 3
        states = np.vstack([probes, pure, pairs])
        drifts = self.drift(states)
        drifts[abs(drifts) <= _ROUNDING * self._gross(states)] = 0
        if not drifts.any():
            return np.zeros((len(self.totals), 0))
        gross = self._gross(states).max(axis=1, keepdims=True)
        return orth((drifts / np.where(gross > 0, gross, 1)).T, rcond=1e-11)

    def _gross(self, x: Floats) -> Floats:
        """The flows into and out of each compartment, added up."""
        return abs(self.flows(x)) @ abs(self.tables.change)

    def _gross_jacobian(self, x: Floats) -> Floats:
        """The size of the terms in each entry of the Jacobian, before they cancel."""
        step = 1e-30 * self.scale
        slopes = self.flows(x + 1j * step * np.eye(len(x))).imag / step
        return (abs(slopes) @ abs(self.tables.change)).T

    def _linearised(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The Jacobian above the conserved totals, scaled; and the scales of rows and columns."""
        sizes = np.vstack([self._gross_jacobian(x), abs(self._conserved)])
        rows, columns = np.ones(len(sizes)), np.ones(len(x))
        for _ in range(8):
            scaled = rows[:, None] * sizes * columns
            rows /= np.sqrt(np.where(scaled.any(axis=1), scaled.max(axis=1), 1))
            columns /= np.sqrt(np.where(scaled.any(axis=0), scaled.max(axis=0), 1))
        matrix = np.vstack([self.jacobian(x), self._conserved])
        return rows[:, None] * matrix * columns, rows, columns

    def _is_isolated(self, x: Floats) -> bool:
        return bool(np.linalg.svd(self._linearised(x)[0], compute_uv=False)[-1] > 10 * _ROUNDING)

    def _are_same(self, x: Floats, y: Floats) -> bool:
        population = np.clip(abs(x).max(), _SAME * self.scale, self.scale)
        return bool((abs(x - y) < _SAME * np.maximum(abs(x), population)).all())

    def _settled(self, x: Floats, changing: Bools) -> Floats:
        least = x[x > 0].min(initial=self.scale)
        solver = LSODA(
            lambda _, y: self.drift(y.clip(0) * changing) * changing,
            0,
            x,
            1e5 / self.slowest,
            rtol=1e-8,
            atol=min(1e-14 * self.scale, 1e-8 * least),
        )
        with warnings.catch_warnings(action="ignore"):  # wherever it stops is a fair guess
            for _ in range(_MOST_STEPS):
                if solver.status != "running" or abs(solver.y).max() > 1e15 * self.scale:
                    break
                solver.step()
        return solver.y.clip(0) * changing

    def _solve(self, guess: Floats) -> Floats | None:
        """A guess that is all but steady stays put: a free search may slide along its line."""
        with np.errstate(all="ignore"):
            if (found := self._polished(guess)) is not None:
                return found
            return self._polished(self._newton(guess, np.ones(len(guess), bool), 60))

    def _polished(self, x: Floats) -> Floats | None:
        """The steady state right beside ``x``, with as many of its smallest counts 0 as can be."""
        if x.min() < -_SAME * max(self.scale, x.max()):
            return None
        for cut in [*np.unique(x[(x > 0) & (x < _SAME * self.scale)])[::-1], 0]:
            state = self._newton(np.where(x > cut, x, 0), x > cut, 2)
            if self._is_steady(state) and self._are_same(x, state):
                return state
        return None

    def _newton(self, x: Floats, changing: Bools, steps: int) -> Floats:
        """Its steps do not depend on how fast each compartment is. On a line they are shortest."""
        for _ in range(steps):
            matrix, rows, columns = self._linearised(x)
            residual = rows * np.append(self.drift(x), self._conserved @ (x - self.totals))
            if not (np.isfinite(matrix).all() and np.isfinite(residual).all()):
                break
            step = columns * np.linalg.lstsq(matrix * changing, residual, _ROUNDING)[0] * changing
            if not abs(x - step).max() < 1e20 * self.scale:
                break
            x = x - step
            if (abs(step) <= 1e-13 * abs(x) + 1e-25 * self.scale).all():
                break
        return x

    def _is_steady(self, x: Floats) -> bool:
        is_balanced = abs(self.drift(x)) <= _BALANCED * self._gross(x)
        keeps_totals = abs(self._conserved @ (x - self.totals)) <= 1e-9 * self.scale
        return bool(x.min() >= 0 and is_balanced.all() and keeps_totals.all())


def _without_rounding(values: Floats) -> Floats:
    return np.where(abs(values) > _ROUNDING, values, 0)


def ordered(eigenvalues: Array) -> Floats:
    """Along the last axis: the largest real part first, and of a pair the positive frequency."""
    return -np.sort(-eigenvalues.astype(complex), axis=-1)
