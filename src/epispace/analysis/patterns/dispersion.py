"""How a small wave on a uniform steady state grows: du/dt = L(k) u, with

    L(k) = J_own + K̂(k) J_met − D k² − u φ(k)

J_own and J_met are the Jacobians by those who change and those whom they meet, K̂ is the contact
kernel's transform, and φ is the divergence of a force's velocity.
"""

import itertools
import math
from typing import Any

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.charts import Chart, Series
from epispace.analysis.patterns.steady_states import RateEquations, ordered
from epispace.engines.common.formulas.arrays import diffusivities_at
from epispace.spaces.places.continuum import Domain

_MOST_MODES = 200  # along an axis of a plane


def modes(domain: Domain) -> tuple[Floats, Floats]:
    """The wavenumbers that fit the domain, rising from 0, and each one's mode along each axis."""
    grid = domain.grid
    counts = [
        n // 2 + 1 if wraps else n for n, wraps in zip(grid.shape, grid.periodic, strict=True)
    ]
    counts = [min(count, _MOST_MODES) if len(counts) > 1 else count for count in counts]
    numbers = np.array(list(itertools.product(*map(range, counts))))
    units = [(1 + wraps) * math.pi / (n * h) for n, h, wraps in zip(*grid, strict=True)]
    wavenumbers, first = np.unique(
        np.linalg.norm(numbers * units, axis=1).round(12), return_index=True
    )
    return wavenumbers, numbers[first]


def growth_rates(
    equations: RateEquations, domain: Domain, totals: Floats, wavenumbers: Floats
) -> Floats:
    """[wavenumber, eigenvalue], the fastest growing first."""
    own, met = equations.jacobians(totals)
    squares = wavenumbers**2
    axes = len(domain.grid.shape)
    tables = equations.tables
    matrices = own + domain.kernel.transform(squares, axes)[:, None, None] * met
    matrices -= squares[:, None, None] * np.diag(diffusivities_at(tables, totals, totals))
    densities = totals / (domain.cell_area * len(domain.density))
    for on, by, strength, reach in tables.forces:
        extent = 2 * reach**2 if axes == 1 else 2 * math.pi * reach**3
        matrices[:, on, by] -= (
            densities[on]
            * strength
            * squares
            * extent
            / (1 + squares * reach**2) ** ((axes + 1) / 2)
        )
    return ordered(np.linalg.eigvals(matrices))


def with_modes(state: dict[str, Any], equations: RateEquations, domain: Domain) -> dict[str, Any]:
    """A well-mixed state's description, in densities and with the fastest of all modes."""
    totals = np.array(list(state["values"].values()))
    area = domain.cell_area * len(domain.density)
    wavenumbers, numbers = modes(domain)
    rates = growth_rates(equations, domain, totals, wavenumbers)
    tiny = equations.negligible
    # A compartment that neither moves nor changes has a zero at every wavenumber. It is no mode.
    leading = np.where(abs(rates) > tiny, rates, -np.inf)
    leading = leading[np.arange(len(rates)), leading.real.argmax(axis=1)]
    leading[np.isinf(leading)] = 0
    leading[0] = state["_fastest"]
    best = int(np.argmax(leading.real - 1e-3 * tiny * (wavenumbers > 0)))
    growth = leading[best].real
    frequency = abs(leading[best].imag) if best else state["frequency"]
    if best == 0:
        instability = "uniform"
    elif frequency > tiny:
        instability = "oscillatory"
    else:
        instability = "stationary"
    smooth = np.linspace(
        0,
        min(
            wavenumbers[-1],
            max(
                4 * wavenumbers[best],
                2 * wavenumbers[leading.real > tiny].max(initial=0),
                wavenumbers[:12].max(),
            ),
        ),
        300,
    )
    return state | {
        "values": {name: value / area for name, value in state["values"].items()},
        "stable": bool(growth <= tiny),
        "kind": f"{instability} instability" if growth > tiny else "stable",
        "instability": instability if growth > tiny else None,
        "growth_rate": growth,
        "frequency": frequency,
        "wavenumber": float(wavenumbers[best]),
        "mode": numbers[best] if numbers.shape[1] > 1 else numbers[best, 0],
        "period": 2 * math.pi / frequency if frequency > tiny else None,
        "_fastest": leading[best],
        "_at_limit": growth > tiny and best == len(rates) - 1 > 0,
        "_modes": (wavenumbers, leading),
        "_curve": (smooth, growth_rates(equations, domain, totals, smooth)),
    }


def dispersion_chart(state: dict[str, Any]) -> Chart:
    (wavenumbers, leading), (smooth, rates) = state["_modes"], state["_curve"]
    shown = wavenumbers <= smooth[-1]
    top = np.where(abs(rates) > 1e-12, rates, -np.inf)
    top = top[np.arange(len(top)), top.real.argmax(axis=1)][1:]
    series = [
        Series("growth rate", smooth[1:], top.real, colour=6),
        Series("frequency", smooth[1:], abs(top.imag), "--", colour=1),
    ]
    if shown.sum() < 60:
        series.append(
            Series("modes that fit", wavenumbers[shown], leading[shown].real, "o", colour=6)
        )
    series.append(Series("", smooth[[0, -1]], [0, 0], colour=7))
    name = state["name"].replace(" ", "_")
    return Chart(
        f"dispersion_{name}",
        f"Dispersion relation: {state['name']}",
        "Wavenumber",
        "Rate",
        series,
        "The leading eigenvalue at each wavenumber.",
    )
