"""The rate equations of each patch, coupled by contact and by diffusion."""

import numpy as np

from epispace._arrays import Floats
from epispace.engines.common.gathering import gathered
from epispace.engines.common.problem import Arrays, Batch, Problem
from epispace.engines.common.rate_law import DENSITY, SATURATING, patch_law, slopes
from epispace.engines.common.start import Start
from epispace.engines.equations.ode import integrate
from epispace.model.tables import NOBODY
from epispace.spaces.places.patches import Cells
from epispace.spaces.places.reach import cut_sum


def solve_patches(cells: Cells, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables, reach, grid = problem.tables, cells.reach(), cells.layout.grid
    hops = cells.hops if tables.diffusion.any() else None
    law = patch_law(tables, cells.sizes, reach.own, hops, len(grid.shape) if grid else 0)
    counts, exposure = start.expected(problem.key), cut_sum(reach, problem.openness)
    fixed_contacts = reach(counts.sum(axis=0)) if tables.closed and hops is None else None

    def split(state: Floats) -> tuple[Floats, Floats]:
        return np.maximum(state[: counts.size].reshape(counts.shape), 0), state[counts.size :]

    def slope(time: float, state: Floats) -> Floats:
        now = split(state)[0]
        exposures = [exposure(now[catalyst]) for catalyst in law.watched]
        if law.incidence != DENSITY:
            contacts = reach(now.sum(axis=0)) if fixed_contacts is None else fixed_contacts
            exposures = [each / np.maximum(contacts, 1e-300) for each in exposures]
        flows = np.empty((len(law.source), len(cells.sizes)))
        for k, rate in enumerate(slopes(law, tables.rates(time))):
            hazard = rate if law.channel[k] == NOBODY else rate * exposures[law.channel[k]]
            if law.incidence == SATURATING and law.channel[k] != NOBODY:
                hazard = -np.expm1(-hazard)
            acting = max(law.source[k], law.parent[k])
            flows[k] = hazard * (law.arrivals if acting == NOBODY else now[acting])
        change = tables.change.T @ flows
        for k in np.flatnonzero(law.diffusion).tolist():
            change[k] += law.diffusion[k] * (hops @ now[k] - law.hop_total * now[k])
        return np.concatenate([change.ravel(), flows.sum(axis=1)])

    # Ahead of a front, an unstable step would go unseen below any tolerance, and then grow.
    longest = 1 / max(2 * law.diffusion.max() * law.hop_total.max(), 1e-300)
    state = np.concatenate([counts.ravel(), np.zeros(len(law.source))])
    tolerance = {"rtol": 1e-7, "atol": 1e-14 * cells.sizes.mean(), "longest": 2.5 * longest}
    return gathered(map(split, integrate(slope, state, problem, batch, **tolerance)), problem)
