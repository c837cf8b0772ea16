"""Gives an engine a model with its hidden stages and hops, and folds what comes back."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from epispace._arrays import Array
from epispace.engines.common.interventions.actions import Action, Level
from epispace.engines.common.problem import Arrays, Batch, Engine, Problem
from epispace.engines.common.start import Start
from epispace.engines.common.strata.breakdown import BY_GROUP, BY_PLACE
from epispace.model.tables import NOBODY, Tables
from epispace.model.unfolding import Unfolded, unfolded
from epispace.spaces.geometry import Mixing
from epispace.spaces.structure import Geometry

# So that the batches of a job share what an engine works out from these two.
_made: WeakKeyDictionary[Problem, tuple[Start, Unfolded, Start, Problem]] = WeakKeyDictionary()


def unfolded_for(tables: Tables, geometry: Geometry, has_timers: bool) -> Unfolded | None:
    """None if the engine takes the model as it is."""
    stages = tables.has_durations and not has_timers
    hops = bool(tables.movement.uneven) and not isinstance(geometry, Mixing)
    return unfolded(tables, stages=stages, hops=hops) if stages or hops else None


def run_unfolded(
    engine: Engine,
    has_timers: bool,
    geometry: Geometry,
    start: Start,
    problem: Problem,
    batch: Batch,
) -> Arrays:
    made = _made.get(problem)
    if made is None or made[0] is not start:
        if (found := unfolded_for(problem.tables, geometry, has_timers)) is None:
            return engine(geometry, start, problem, batch)
        inner = unfolded_start(start, found), replace(problem, tables=found.tables)
        made = _made[problem] = start, found, *inner
    _, found, inner_start, inner_problem = made
    arrays = engine(geometry, inner_start, inner_problem, batch)
    for name in arrays.keys() & {"counts", "fields", "snapshots"}:
        arrays[name] = np.add.reduceat(arrays[name], found.first_stages, axis=2)
    for name in arrays.keys() & {BY_GROUP, BY_PLACE}:
        arrays[name] = np.add.reduceat(arrays[name], found.first_stages, axis=1)
    for name in arrays.keys() & {"flows", "local_flows"}:
        adds_to = found.origin[:, None] == np.arange(len(problem.tables.source))
        flows = [arrays[name][:, :, each].sum(axis=2) for each in adds_to.T]
        arrays[name] = np.stack(flows, axis=2)
    return arrays


def unfolded_start(start: Start, found: Unfolded) -> Start:
    """Everybody has just entered their compartment, and so is in its first stage."""
    first, owner = found.first_stages, found.tables.owner

    def spread(rows: Array) -> Array:
        wide = np.zeros((len(owner), *rows.shape[1:]))
        wide[first] = rows
        return wide

    return replace(
        start,
        compartments=len(owner),
        background=int(first[start.background]),
        groups=tuple(g._replace(compartment=int(first[g.compartment])) for g in start.groups),
        noise=tuple(spread(np.array(start.noise))) if start.noise else (),
        actions=tuple(_action(each, found) for each in start.actions),
        stocks=None if start.stocks is None else spread(start.stocks),
    )


def _action(action: Action, found: Unfolded) -> Action:
    owner = found.tables.owner
    begins, ends = (
        each and Level(each.weights[owner], each.level) for each in (action.begins, action.ends)
    )
    action = action._replace(begins=begins, ends=ends)
    if action.transition != NOBODY:
        action = action._replace(transition=int(np.argmax(found.origin == action.transition)))
    if action.compartment == NOBODY:
        return action
    first = int(found.first_stages[action.compartment])
    return action._replace(compartment=first, stages=int(found.tables.stages[first]))
