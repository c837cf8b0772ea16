"""The rate equations (ODEs) of one well-mixed population or of patches: dx/dt = Σ change × flow.

Counts are integrated beside the flows: as differences of flows, a deep trough would be lost.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epispace._arrays import Floats
from epispace._compiling import kernel
from epispace.engines.common.formulas.arrays import (
    EXPLICIT_RAMP,
    STIFF_RAMP,
    RateField,
    with_smooth_tests,
)
from epispace.engines.common.formulas.points import value_of
from epispace.engines.common.formulas.programs import Programs, programs_for
from epispace.engines.common.interventions.equations import Block, States, Stretch, solved
from epispace.engines.common.problem import Arrays, Batch, Problem
from epispace.engines.common.rate_law import (
    DENSITY,
    RateLaw,
    flow_rates,
    one_patch_flow_rates,
    rate_law,
    with_stages,
)
from epispace.engines.common.start import Start
from epispace.engines.common.strata.breakdown import Breakdown, breakdown_for
from epispace.engines.common.strata.force import needs_force
from epispace.engines.common.strata.transfers import ledger_for
from epispace.engines.equations.arrivals import Arrivals
from epispace.engines.equations.ode import Slope, System, integrate
from epispace.engines.equations.one_group import as_one_group
from epispace.engines.equations.runge_kutta import solve_at_once
from epispace.engines.equations.strata_equations import StrataEquations, equations_for
from epispace.engines.equations.tolerances import Accuracy
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.reach import cut_sum


def solve_rate_equations(
    geometry: Mixing | Cells, start: Start, problem: Problem, batch: Batch
) -> Arrays:
    if problem.is_one_of_many and isinstance(geometry, Mixing):
        geometry, start = as_one_group(geometry, start, problem.tables) or (geometry, start)
    is_mixed = isinstance(geometry, Mixing)
    amounts = start.totals[:, None] if is_mixed else start.expected(problem.key)
    size, shape = amounts.size, amounts.shape
    tables = problem.tables
    breakdown = breakdown_for(problem, shape[1], float)
    arrivals = Arrivals(breakdown, amounts) if len(breakdown.arrival) else None
    strata = ledger = None
    if isinstance(geometry, Cells) and needs_force(geometry, start.actions):
        strata = equations_for(tables, geometry, start, breakdown.row_of)
        ledger = ledger_for(tables, geometry, start) if start.transfers else None

    def counts_of(state: Floats) -> Floats:
        return np.maximum(state[:size], 0.0).reshape(shape)

    def totals_of(state: Floats) -> Floats:
        return np.maximum(state[:size], 0.0) if is_mixed else counts_of(state).sum(axis=1)

    def solve(stretch: Stretch) -> States | Block:
        width = STIFF_RAMP if is_mixed else EXPLICIT_RAMP
        field = RateField(with_smooth_tests(stretch.tables, width), start)
        flows = np.zeros(len(tables.source) + breakdown.flows.size)
        first = np.concatenate([stretch.amounts.ravel(), flows])
        if isinstance(geometry, Mixing):
            slope, accuracy = _in_one_patch(geometry, stretch, field, start.size)
        elif strata is None:
            slope, accuracy = _among_patches(geometry, stretch, field, breakdown)
        else:
            slope, accuracy = _among_strata(geometry, stretch, field, strata)
            is_steady = not (_changes(field) or field.is_suspect or len(stretch.levels))
            if is_steady and not arrivals:
                block = solve_at_once(strata.packed, first, stretch, accuracy, batch.stop)
                if block is not None:
                    return block

        def check(time: float, state: Floats) -> None:
            if field.is_suspect:
                field.check(time, totals_of(state), counts_of(state))

        system = System(slope, totals_of, accuracy, check if field.tables.depends.any() else None)
        if arrivals:
            arrivals.begin(stretch)
            system = system._replace(follow=arrivals.follow)
        states = integrate(system, first, stretch, problem, batch)
        return ((time, counts_of(state), state[size:]) for time, state in states)

    return solved(solve, amounts, 1.0, start, problem, None if is_mixed else breakdown, ledger)


def _changes(field: RateField) -> bool:
    return field.changes or field.tables.varies_in_time or bool(field.tables.is_hop.any())


def _in_one_patch(
    mixing: Mixing, stretch: Stretch, field: RateField, size: float
) -> tuple[Slope, Accuracy]:
    """Compiled, since a fit solves it thousands of times."""
    tables = stretch.tables
    law = tuple(rate_law(tables, mixing))
    weight = float(mixing.weight)
    counts = np.zeros(tables.compartments)
    rates = tables.rates(stretch.begin).copy()
    changing = _changing_rates(field.tables, rates)

    def slope(time: float, state: Floats) -> Floats:
        found = np.empty(len(state))
        if changing and not _find_rates(changing, float(time), state):
            field.is_suspect = True
        _slope(law, weight, rates, state, counts, found)
        return found

    return slope, Accuracy(1e-10, 1e-12 * size)


def _changing_rates(tables: Tables, rates: Floats) -> tuple[Any, ...]:
    """What `_find_rates` takes, which is far faster than `Tables.rates`; or nothing."""
    changing = np.flatnonzero(tables.varies | tables.depends)
    if not len(changing):
        return ()
    formulas = [tables.hazards[k] for k in changing]
    programs = programs_for(formulas, list(tables.parameters), tables.variables)
    values = np.array(list(tables.parameters.values()), float)
    scale = np.ones(len(rates)) * tables.scale
    return (
        *programs,
        values,
        tables.counted,
        np.zeros(len(tables.variables)),
        changing,
        scale,
        rates,
    )


@kernel
def _find_rates(given: tuple[Any, ...], time: float, state: Floats) -> bool:
    """Tells whether all are usable. One that is not counts as 0."""
    first, code, operand, stack, values, counted, variables, changing, scale, rates = given
    programs = Programs(first, code, operand, stack)
    for count in range(len(counted)):
        variables[count] = 0.0
        for compartment in range(counted.shape[1]):
            variables[count] += counted[count, compartment] * max(state[compartment], 0.0)
    are_usable = True
    for formula, k in enumerate(changing):
        rate = value_of(programs, formula, values, variables, time)
        are_usable &= 0 <= rate < np.inf
        rates[k] = rate * scale[k] if 0 <= rate < np.inf else 0.0
    return are_usable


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


def _among_patches(
    cells: Cells, stretch: Stretch, field: RateField, breakdown: Breakdown
) -> tuple[Slope, Accuracy]:
    """Coupled by contact and by diffusion."""
    tables, amounts = stretch.tables, stretch.amounts
    law = rate_law(tables, cells)
    reach = cells.reach()
    exposure = cut_sum(reach, stretch.contact_left)
    catalysts = np.unique(law.catalyst[law.catalyst != NOBODY])
    diffusing = np.flatnonzero(tables.diffusion).tolist()
    hops = np.flatnonzero(tables.is_hop).tolist()
    links = cells.hops.tocoo() if hops else None
    leaving = cells.hops.sum(axis=0) if diffusing or hops else np.zeros(1)
    recount = law.incidence != DENSITY and bool(diffusing or hops or not tables.keeps_population)
    first_met = reach(amounts[tables.people].sum(axis=0))
    rates_at = _local_rates(field, law)
    exposures = np.zeros(amounts.shape)
    in_rows = (np.arange(len(breakdown.flows))[:, None] == breakdown.row_of).astype(float)

    def slope(time: float, state: Floats) -> Floats:
        counts = np.maximum(state[: amounts.size].reshape(amounts.shape), 0)
        members = with_stages(law, counts)
        for catalyst in catalysts:
            exposures[catalyst] = exposure(members[catalyst])
        met = reach(counts[tables.people].sum(axis=0)) if recount else first_met
        rates = rates_at(time, counts)
        flows = flow_rates(law, rates, counts, exposures, met)
        change = tables.change.T @ flows
        for c in diffusing:
            change[c] += tables.diffusion[c] * (cells.hops @ counts[c] - leaving * counts[c])
        for k in hops:
            change[tables.source[k]] += _uneven_hops(links, rates[k], counts[tables.source[k]])
        return np.concatenate([change.ravel(), flows.sum(axis=1), (in_rows @ flows).ravel()])

    return slope, _accuracy(cells, stretch, leaving)


def _among_strata(
    cells: Cells, stretch: Stretch, field: RateField, equations: StrataEquations
) -> tuple[Slope, Accuracy]:
    tables, amounts = stretch.tables, stretch.amounts
    rates = equations.terms.rates
    rates_at = _local_rates(field, equations.law)
    hops = np.flatnonzero(tables.is_hop).tolist()
    links = cells.hops.tocoo() if hops else None
    changes = _changes(field)

    def find_rates(time: float, counts: Floats) -> None:
        for k, rate in enumerate(rates_at(time, counts)):
            rates[k] = rate

    def slope(time: float, state: Floats) -> Floats:
        if not changes:
            return equations.slope(state)
        counts = np.maximum(state[: amounts.size].reshape(amounts.shape), 0)
        find_rates(time, counts)
        found = equations.slope(state)
        for k in hops:
            moved = _uneven_hops(links, rates[k], counts[tables.source[k]])
            found[: amounts.size].reshape(amounts.shape)[tables.source[k]] += moved
        return found

    equations.begin(stretch)
    find_rates(stretch.begin, amounts)
    return slope, _accuracy(cells, stretch, equations.terms.leaving)


def _local_rates(field: RateField, law: RateLaw) -> Callable[[float, Floats], Any]:
    """From the time and the counts. An arrival's is the one that the law shares out."""
    tables = field.tables
    everywhere = [k for k, each in enumerate(tables.transitions) if each.arrives_everywhere]
    per_share = 1 / np.where(law.arrivals > 0, law.arrivals, np.inf) if everywhere else 0

    def rates_at(time: float, counts: Floats) -> Any:
        rates = field(time, counts.sum(axis=1) if tables.counts else counts[:, 0], counts)
        for k in everywhere:
            rates[k] = rates[k] * per_share
        return rates

    return rates_at


def _accuracy(cells: Cells, stretch: Stretch, leaving: Floats) -> Accuracy:
    """Ahead of a front, an unstable step would go unseen below any tolerance, and then grow."""
    tables = stretch.tables
    atol = 1e-14 * (cells.sizes.sum() / len(cells.sizes))
    if not (tables.diffuses or tables.is_hop.any()):
        return Accuracy(1e-7, atol)
    hops = tables.is_hop
    uneven = tables.mean_rates(float(stretch.times[-1]))[hops] if hops.any() else ()
    stable = 1 / max(2 * max([tables.diffusion.max(), *uneven]) * leaving.max(), 1e-300)
    return Accuracy(1e-7, atol, longest=2.5 * stable)


def _uneven_hops(links: Any, diffusivity: Any, counts: Floats) -> Floats:
    """Between two patches the diffusivity is the harmonic mean of theirs, as in a continuum."""
    diffusivity = np.broadcast_to(diffusivity, counts.shape)
    one, other = diffusivity[links.col], diffusivity[links.row]
    moving = links.data * 2 * one * other / np.maximum(one + other, 1e-300) * counts[links.col]
    coming, going = (np.bincount(ends, moving, len(counts)) for ends in (links.row, links.col))
    return (coming - going).astype(float)
