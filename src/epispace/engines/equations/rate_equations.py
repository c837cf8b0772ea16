"""The rate equations (ODEs) of one well-mixed population or of patches: dx/dt = Σ change × flow.

Counts are integrated beside the flows: as differences of flows, a deep trough would be lost.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epispace._arrays import Floats
from epispace._compiling import kernel
from epispace.engines.common.formulas import Programs
from epispace.engines.common.interventions.equations import Stretch, solved
from epispace.engines.common.knots import value_at, varying_rates
from epispace.engines.common.problem import Arrays, Batch, Problem
from epispace.engines.common.rate_law import (
    DENSITY,
    RateLaw,
    flow_rates,
    one_patch_flow_rates,
    rate_law,
)
from epispace.engines.common.start import Start
from epispace.engines.equations.ode import System, integrate
from epispace.engines.equations.tolerances import Accuracy
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.patches import Cells
from epispace.spaces.places.reach import cut_sum

Slope = Callable[[float, Floats], Floats]


def solve_rate_equations(
    geometry: Mixing | Cells, start: Start, problem: Problem, batch: Batch
) -> Arrays:
    is_mixed = isinstance(geometry, Mixing)
    amounts = start.totals[:, None] if is_mixed else start.expected(problem.key)
    size, shape = amounts.size, amounts.shape

    def counts_of(state: Floats) -> Floats:
        return np.maximum(state[:size], 0.0).reshape(shape)

    def totals_of(state: Floats) -> Floats:
        return np.maximum(state[:size], 0.0) if is_mixed else counts_of(state).sum(axis=1)

    def solve(stretch: Stretch) -> Iterator[tuple[float, Floats, Floats]]:
        if isinstance(geometry, Mixing):
            slope, accuracy = _in_one_patch(geometry, stretch, start.size)
        else:
            slope, accuracy = _among_patches(geometry, stretch)
        first = np.concatenate([stretch.amounts.ravel(), np.zeros(len(problem.tables.source))])
        system = System(slope, totals_of, accuracy)
        for time, state in integrate(system, first, stretch, problem, batch):
            yield time, counts_of(state), state[size:]

    return solved(solve, amounts, 1.0, start, problem)


def _in_one_patch(mixing: Mixing, stretch: Stretch, size: float) -> tuple[Slope, Accuracy]:
    """Compiled, since a fit solves it thousands of times."""
    tables = stretch.tables
    law = tuple(rate_law(tables, mixing))
    weight = float(mixing.weight)
    counts = np.zeros(tables.compartments)
    rates_at = _compiled_rates(tables, stretch.begin) if tables.varies_in_time else tables.rates

    def slope(time: float, state: Floats) -> Floats:
        found = np.empty(len(state))
        _slope(law, weight, rates_at(time), state, counts, found)
        return found

    return slope, Accuracy(1e-10, 1e-12 * size)


def _compiled_rates(tables: Tables, begin: float) -> Callable[[float], Floats]:
    """Far faster than `Tables.rates`. `turning_points` has checked that they are usable."""
    programs, values = varying_rates([tables])
    rates = tables.rates(begin)
    scale = np.ones(len(rates)) * tables.scale
    given = *programs, values[0], np.flatnonzero(tables.varies), scale, rates

    def rates_at(time: float) -> Floats:
        _find_rates(given, float(time))
        return rates

    return rates_at


@kernel
def _find_rates(given: tuple[Any, ...], time: float) -> None:
    first, code, operand, stack, values, varying, scale, rates = given
    programs = Programs(first, code, operand, stack)
    for formula, k in enumerate(varying):
        rates[k] = max(value_at(programs, formula, values, time), 0.0) * scale[k]


@kernel
def _slope(
    parts: tuple[Any, ...], weight: float, rates: Floats, state: Floats, counts: Floats, out: Floats
) -> None:
    """The law comes as a plain tuple, which Python passes several times faster."""
    law = RateLaw(*parts)
    flows = out[len(counts) :]
    for c in range(len(counts)):
        counts[c] = max(state[c], 0.0)
        out[c] = 0.0
    one_patch_flow_rates(law, weight, rates, counts, flows)
    for k in range(len(flows)):
        if law.source[k] != NOBODY:
            out[law.source[k]] -= flows[k]
        if law.target[k] != NOBODY:
            out[law.target[k]] += flows[k]


def _among_patches(cells: Cells, stretch: Stretch) -> tuple[Slope, Accuracy]:
    """Coupled by contact and by diffusion."""
    tables, amounts = stretch.tables, stretch.amounts
    law = rate_law(tables, cells)
    reach = cells.reach()
    exposure = cut_sum(reach, stretch.contact_left)
    catalysts = np.unique(law.catalyst[law.catalyst != NOBODY])
    diffusing = np.flatnonzero(tables.diffusion).tolist()
    leaving = cells.hops.sum(axis=0) if diffusing else np.zeros(1)
    recount = law.incidence != DENSITY and bool(diffusing or not tables.closed)
    first_met = reach(amounts.sum(axis=0))
    exposures = np.zeros(amounts.shape)

    def slope(time: float, state: Floats) -> Floats:
        counts = np.maximum(state[: amounts.size].reshape(amounts.shape), 0)
        for catalyst in catalysts:
            exposures[catalyst] = exposure(counts[catalyst])
        met = reach(counts.sum(axis=0)) if recount else first_met
        flows = flow_rates(law, tables.rates(time), counts, exposures, met)
        change = tables.change.T @ flows
        for c in diffusing:
            change[c] += tables.diffusion[c] * (cells.hops @ counts[c] - leaving * counts[c])
        return np.concatenate([change.ravel(), flows.sum(axis=1)])

    # Ahead of a front, an unstable step would go unseen below any tolerance, and then grow.
    stable = 1 / max(2 * tables.diffusion.max() * leaving.max(), 1e-300)
    return slope, Accuracy(1e-7, 1e-14 * cells.sizes.mean(), longest=2.5 * stable)
