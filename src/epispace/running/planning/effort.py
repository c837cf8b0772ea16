"""Refuses runs that would in practice never end."""

import numpy as np

from epispace._arrays import Floats
from epispace._limits import check_limit
from epispace.engines.common.problem import Problem
from epispace.engines.common.start import Start
from epispace.model.tables import NOBODY, Tables
from epispace.running.planning.support import Method
from epispace.spaces.individuals.visits import Visits
from epispace.spaces.space import Space


def check_effort(method: Method, problem: Problem, start: Start, space: Space) -> None:
    """Without a cycle of compartments each person changes a few times, however large the rates."""
    until, size = float(problem.times[-1]), float(space.size)
    if not method.stochastic:
        fastest = _hazards(problem.tables, until, space).max()
        found = "the run lasts {} times as long as its fastest transition"
        check_limit("events", fastest * until, found, "Lower the rates or until")
    if method.name != "exact":
        return
    changes = [action.parameters for action in start.actions if action.parameters]
    for tables in [problem.tables, *map(problem.tables.with_parameters, changes)]:
        rates = _hazards(tables, until, space)
        hops = (
            tables.diffusion.max() * space._geometry.hops.sum(axis=0).max()
            if space.kind == "patches" and tables.diffusion.any()
            else 0
        )
        arrivals = rates[(tables.source == NOBODY) & (tables.parent == NOBODY)].sum()
        events = size * (1 + until * (_cycling(tables, rates) + hops)) + arrivals * until
        events += size * np.expm1(min(_growth(tables, rates) * until, 300))
        check_limit(
            "events",
            events,
            "one exact run could take {} events",
            "Lower the rates, the size or until, use another method",
        )
    if isinstance(space, Visits) and space._repeats:
        catalysts = set(tables.catalyst) - {NOBODY}
        slowest = min((_leaving(tables, rates, each) for each in catalysts), default=np.inf)
        stay = min(until, 1 / max(slowest, 1e-300))
        visits = len(space._geometry.stays) * stay * space._geometry.unit / space._geometry.period
        check_limit("events", visits, "one run could go through {} visits", "Lower until")


def _hazards(tables: Tables, until: float, space: Space) -> Floats:
    if tables.per_contact or (tables.catalyst == NOBODY).all():
        return tables.mean_rates(until)
    return tables.mean_rates(until) * np.where(tables.catalyst == NOBODY, 1, space._most_met)


def _leaving(tables: Tables, rates: Floats, compartment: int) -> float:
    return float(rates[(tables.source == compartment) & (tables.catalyst == NOBODY)].sum())


def _cycling(tables: Tables, rates: Floats) -> float:
    """The largest rate at which somebody can go round a cycle: that of its slowest step."""
    inside = (tables.source != NOBODY) & (tables.target != NOBODY)
    if (tables.target > tables.source)[inside].all():
        return 0.0
    from scipy.sparse.csgraph import connected_components

    for rate in np.unique(rates[inside & (rates > 0)])[::-1]:
        steps, is_fast = np.zeros((tables.compartments,) * 2, bool), inside & (rates >= rate)
        steps[tables.source[is_fast], tables.target[is_fast]] = True
        if connected_components(steps, connection="strong")[0] < tables.compartments:
            return float(rate)
    return 0.0


def _growth(tables: Tables, rates: Floats) -> float:
    """Of the population, where births outrun deaths and no contact holds it back."""
    if (tables.parent == NOBODY).all() or (tables.catalyst != NOBODY).any():
        return 0.0
    acting, matrix = np.maximum(tables.source, tables.parent), np.zeros((tables.compartments,) * 2)
    np.add.at(matrix, acting[acting != NOBODY], (rates[:, None] * tables.change)[acting != NOBODY])
    return max(float(np.linalg.eigvals(matrix).real.max()), 0.0)
