"""Refuses runs that would in practice never end."""

import numpy as np

from epispace._arrays import Floats
from epispace._limits import check_limit
from epispace.engines.common.interventions.actions import regimes
from epispace.engines.common.problem import Problem
from epispace.engines.common.start import Start
from epispace.model.tables import NOBODY, Tables
from epispace.running.planning.methods import Method, Time
from epispace.running.planning.steps import fastest_hop
from epispace.spaces.geometry import Rooms
from epispace.spaces.structure import Structure


def check_effort(method: Method, problem: Problem, start: Start, structure: Structure) -> None:
    until = float(problem.times[-1])
    if method.time is Time.EQUATIONS:
        # The rate of arrivals is no hazard, nor is that of shedding.
        given = problem.tables
        is_own = given.kept(("is own",), lambda: (given.acting != NOBODY) & (given.urgency > 0))
        fastest = max(_hazards(given, until, structure)[is_own].tolist(), default=0)
        found = "the run lasts {} times as long as its fastest transition"
        check_limit("events", fastest * until, found, "Lower the rates or `run.until`")
    if method.time is Time.EVENTS:
        for tables in regimes(problem.tables, start.actions):
            _check_events(tables, until, float(start.size), structure)
            _check_visits(tables, until, structure)


def _check_events(tables: Tables, until: float, size: float, structure: Structure) -> None:
    """Without a cycle of compartments each person changes a few times, however large the rates."""
    rates = _hazards(tables, until, structure)
    hops = fastest_hop(tables, structure.geometry)
    arrivals = rates[(tables.source == NOBODY) & (tables.parent == NOBODY)].sum()
    events = size * (1 + until * (_cycling(tables, rates) + hops)) + arrivals * until
    events += size * np.expm1(min(_growth(tables, rates) * until, 300))
    cure = "Lower the rates, the size or `run.until`, use another method"
    check_limit("events", events, "one exact run could take {} events", cure)


def _check_visits(tables: Tables, until: float, structure: Structure) -> None:
    rooms = structure.geometry
    if not (isinstance(rooms, Rooms) and rooms.repeats):
        return
    rates = _hazards(tables, until, structure)
    catalysts = set(tables.catalyst) - {NOBODY}
    slowest = min((_leaving(tables, rates, each) for each in catalysts), default=np.inf)
    stay = min(until, 1 / max(slowest, 1e-300))
    visits = len(rooms.stays) * stay * rooms.unit / rooms.period
    check_limit("events", visits, "one run could go through {} visits", "Lower `run.until`")


def _hazards(tables: Tables, until: float, structure: Structure) -> Floats:
    if tables.per_contact or (tables.catalyst == NOBODY).all():
        return tables.mean_rates(until)
    return tables.mean_rates(until) * np.where(tables.catalyst == NOBODY, 1, structure.most_met)


def _leaving(tables: Tables, rates: Floats, compartment: int) -> float:
    return float(rates[(tables.source == compartment) & (tables.catalyst == NOBODY)].sum())


def _cycling(tables: Tables, rates: Floats) -> float:
    """The largest rate at which somebody can go round a cycle: that of its slowest step."""
    inside = (tables.source != NOBODY) & (tables.target != NOBODY)
    if (tables.target > tables.source)[inside].all():
        return 0.0
    from scipy.sparse.csgraph import connected_components

    for rate in np.unique(rates[inside & (rates > 0)])[::-1]:
        steps = np.zeros((tables.compartments,) * 2, bool)
        is_fast = inside & (rates >= rate)
        steps[tables.source[is_fast], tables.target[is_fast]] = True
        if connected_components(steps, connection="strong")[0] < tables.compartments:
            return float(rate)
    return 0.0


def _growth(tables: Tables, rates: Floats) -> float:
    """Of the population, where births outrun deaths and no contact holds it back."""
    if (tables.parent == NOBODY).all() or (tables.catalyst != NOBODY).any():
        return 0.0
    acting = tables.acting
    matrix = np.zeros((tables.compartments,) * 2)
    np.add.at(matrix, acting[acting != NOBODY], (rates[:, None] * tables.change)[acting != NOBODY])
    return max(float(np.linalg.eigvals(matrix).real.max()), 0.0)
