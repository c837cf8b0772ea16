"""The steady states of the rate equations at a given population, and their linearisation."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import orth
from scipy.optimize import least_squares

from epispace._arrays import Array, Floats
from epispace.engines.common.rate_law import mixed_flow_rates, rate_law
from epispace.errors import EpispaceError
from epispace.model.tables import Tables
from epispace.spaces.geometry import Mixing

_GUESSES = 40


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
        self.totals = totals
        self.scale = float(totals.sum()) or 1.0
        self.mixing = mixing
        self._law = rate_law(tables, mixing)
        self._random = np.random.default_rng(0)
        probes = self.scale * self._random.random((4 * len(totals), len(totals)))
        self.pace = float(abs(self.flows(probes)).max()) / self.scale or 1.0
        # The directions in which the state can move. Totals that are conserved lie across them,
        # also those that births and deaths only happen to balance.
        self.free: Floats = (
            orth(self.drift(probes).T, rcond=1e-11)
            if self.drift(probes).any()
            else np.zeros((len(totals), 0))
        )

    def flows(self, x: Floats, met: Floats | None = None) -> Floats:
        return mixed_flow_rates(self._law, self.mixing.weight, self.tables.rates(), x, met)

    def drift(self, x: Floats, met: Floats | None = None) -> Floats:
        return self.flows(x, met) @ self.tables.change

    def noise(self, x: Floats) -> Floats:
        """Σ flow rate × change × changeᵀ."""
        return self.tables.change.T * self.flows(x) @ self.tables.change

    def jacobians(self, x: Floats) -> tuple[Floats, Floats]:
        """By the state of those who change, and by the state of those whom they meet."""
        step = 1e-30 * self.scale
        moved = x + 1j * step * np.eye(len(x))
        still = np.tile(x, (len(x), 1))
        return self.drift(moved, still).imag.T / step, self.drift(still, moved).imag.T / step

    def jacobian(self, x: Floats) -> Floats:
        return np.add(*self.jacobians(x))

    def eigenvalues(self, x: Floats) -> Floats:
        """Within the directions that are free, the fastest growing first."""
        return ordered(np.linalg.eigvals(self.free.T @ self.jacobian(x) @ self.free))

    def steady_states(self) -> list[Steady]:
        """Every isolated one that is found; of a line, its pure states and where the start ends."""
        count = len(self.totals)
        infected = self.tables.infected
        healthy = self.totals * ~infected
        healthy[np.argmin(infected)] += self.totals @ infected
        special = [self._settled(healthy), self._settled(self.totals)]
        special += list(self.scale * np.eye(count)[~infected]) if infected.any() else []
        guesses = self.scale * self._random.dirichlet(np.full(count, 0.5), _GUESSES)
        found: list[Steady] = []
        for k, guess in enumerate([*special, *self.scale * np.eye(count), *guesses]):
            x = self._solve(guess)
            if x is None or any(abs(x - each.values).max() < 1e-6 * self.scale for each in found):
                continue
            isolated = bool((abs(self.eigenvalues(x)) > 1e-7 * self.pace).all())
            if isolated or k < len(special):
                found.append(Steady(x, isolated))
        return sorted(found, key=lambda each: (each.values @ infected, *-each.values))

    def _settled(self, x: Floats) -> Floats:
        rates = self.tables.rates()
        slowest = min(rates[rates > 0].min(initial=np.inf), self.pace)

        def escapes(_: float, y: Floats) -> float:
            return float(abs(y).max() - 1e9 * self.scale)

        escapes.terminal = True  # type: ignore[attr-defined]
        span = (0, min(300 / slowest, 1e6 / self.pace))
        tolerance = {"rtol": 1e-8, "atol": 1e-14 * self.scale}
        solved = solve_ivp(
            lambda _, y: self.drift(y.clip(0)), span, x, "LSODA", events=escapes, **tolerance
        )
        return solved.y[:, -1].clip(0)

    def _solve(self, guess: Floats) -> Floats | None:
        across = np.eye(len(guess)) - self.free @ self.free.T

        def residual(share: Floats) -> Floats:
            x = share * self.scale
            return (self.drift(x) / self.pace + across @ (x - self.totals)) / self.scale

        def slope(share: Floats) -> Floats:
            return self.jacobian(share * self.scale) / self.pace + across

        share = guess / self.scale
        if abs(residual(share)).max() > 1e-13:
            tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
            share = least_squares(residual, share, slope, method="lm", max_nfev=200, **tight).x
        if share.min() < -1e-9 or abs(residual(share)).max() > 1e-12 * max(share.max(), 1):
            return None
        return np.where(share < 1e-10, 0, share) * self.scale


def ordered(eigenvalues: Array) -> Floats:
    """Along the last axis: the largest real part first, and of a pair the positive frequency."""
    return -np.sort(-eigenvalues.astype(complex), axis=-1)
