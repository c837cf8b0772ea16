"""The rate equations of a well-mixed population: dx/dt = Σ change × flow rate."""

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import kernel
from epispace.engines.common.mass_action import MassAction, mass_action, whole_flow_rates
from epispace.engines.common.problem import Arrays, Batch, Problem
from epispace.engines.common.start import Start
from epispace.engines.equations.ode import integrate
from epispace.spaces.geometry import Mixing


def solve_mixed(mixing: Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables, law = problem.tables, mass_action(problem.tables, mixing)
    split, change = tables.compartments, tables.change.astype(float)
    x, arrays = np.ones(split + 2), law._replace(itself=0 * law.itself)

    # Counts are integrated beside the flows: as differences of flows, a deep trough would be lost.
    def slope(time: float, state: Floats) -> Floats:
        found = np.empty(len(state))
        _slope(*arrays, tables.rates(time), change, state, x, found)
        return found

    state = np.concatenate([start.totals, np.zeros(len(tables.source))])
    atol = np.full(len(state), 1e-12 * start.size)
    atol[tables.catalyst[tables.catalyst >= 0]] = (
        1e-30  # an epidemic can regrow from next to nothing
    )
    path = np.array(list(integrate(slope, state, problem, batch, rtol=1e-10, atol=atol)))
    return {"counts": np.maximum(path[None, :, :split], 0), "flows": path[None, :, split:]}


@kernel
def _slope(
    weight: Floats,
    acting: Ints,
    met: Ints,
    itself: Floats,
    per: Ints,
    excluded: float,
    rates: Floats,
    change: Floats,
    state: Floats,
    x: Floats,
    slope: Floats,
) -> None:
    """The law comes in its parts, which Python passes several times faster than a tuple."""
    split = change.shape[1]
    for c in range(split):
        x[c], slope[c] = max(state[c], 0.0), 0.0
    whole_flow_rates(
        MassAction(weight, acting, met, itself, per, excluded), rates, x, slope[split:]
    )
    for k in range(len(change)):
        for c in range(split):
            slope[c] += change[k, c] * slope[split + k]
