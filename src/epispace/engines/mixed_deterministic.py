"""The rate equations of a well-mixed population: dx/dt = Σ change × flow rate."""

import numpy as np

from epispace._arrays import Floats
from epispace.engines.mass_action import flow_rates, mass_action
from epispace.engines.ode import integrate
from epispace.engines.placing import Start
from epispace.engines.problem import Arrays, Batch, Problem
from epispace.spaces.geometry import Mixing


def solve_mixed(mixing: Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables, law = problem.tables, mass_action(problem.tables, mixing)
    split = tables.compartments

    # Counts are integrated beside the flows: as differences of flows, a deep trough would be lost.
    def slope(time: float, state: Floats) -> Floats:
        flows = flow_rates(law, tables.rates(time), np.maximum(state[:split], 0))
        return np.concatenate([flows @ tables.change, flows])

    state = np.concatenate([start.totals, np.zeros(len(tables.source))])
    atol = np.full(len(state), 1e-12 * start.size)
    atol[tables.catalyst[tables.catalyst >= 0]] = (
        1e-30  # an epidemic can regrow from next to nothing
    )
    path = np.array(list(integrate(slope, state, problem, batch, rtol=1e-10, atol=atol)))
    return {"counts": np.maximum(path[None, :, :split], 0), "flows": path[None, :, split:]}
