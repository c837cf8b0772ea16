"""The spread of counts and densities, and of the node and pair equations, while it is linear."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Floats
from epispace._memory import require_memory
from epispace.analysis.reproduction.pairs import linearised_pairs, needs_stages
from epispace.analysis.reproduction.renewal import Renewal, corrected
from epispace.analysis.reproduction.spread import Measured, Spread
from epispace.analysis.reproduction.stays import Stay
from epispace.engines.common.formulas.arrays import RateField, seen
from epispace.engines.equations.closures import Graph, graph_of
from epispace.model.formulas.expression import TIME, Count
from epispace.model.tables import NOBODY, Tables
from epispace.model.unfolding import unfolded
from epispace.running.planning.methods import Method
from epispace.scenario.solving.competing import races
from epispace.scenario.solving.next_generation import (
    Linearised,
    Scene,
    in_first_stages,
    linearised,
    next_generation,
    scene_of,
    with_mean_traits,
)
from epispace.scenario.solving.proportion import check_proportion
from epispace.scenario.solving.susceptible import Outset, all_susceptible
from epispace.scenario.solving.two_generations import first_infection
from epispace.spaces.geometry import Links, Mixing, Rooms, Sites
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.continuum import Domain
from epispace.spaces.structure import Geometry

_BYTES_OF_SLOPE = 48  # of one flow with one compartment in one place


class Solved(NamedTuple):
    spread: Spread
    renewal: Renewal
    first: Floats | None  # [carrier, place]: a random first case; None for pairs


def solve_spread(tables: Tables, geometry: Geometry, outset: Outset, method: Method) -> Solved:
    assert not isinstance(geometry, Rooms)
    check_proportion(tables, outset)
    tables = with_mean_traits(tables)
    if isinstance(geometry, Links | Sites):
        return _on_links(tables, geometry, outset, method)
    found = _of_counts(tables, geometry, outset, drawn=method.has_timers)
    if races(tables):  # which is what a parameter is solved for, whatever the method
        r0 = next_generation(tables, geometry, outset)
        return found._replace(spread=found.spread._replace(r0=Measured(r0)))
    return found


def _of_counts(
    tables: Tables, geometry: Mixing | Cells | Domain, outset: Outset, *, drawn: bool
) -> Solved:
    can_move = not isinstance(geometry, Mixing)

    def solve(*, stages: bool, drawn: bool) -> Solved:
        own = unfolded(tables, stages=stages, hops=can_move).tables
        scene = scene_of(own, geometry, in_first_stages(own, outset.free))
        return _solved(own, scene, outset, drawn=drawn)

    timed = [k for k, each in enumerate(tables.transitions) if each.duration]
    moves = (tables.diffusion > 0) | np.isin(tables.names, list(tables.movement.uneven))
    moving = can_move and (moves & outset.carries)[tables.source[timed]].any()
    unstaged = solve(stages=False, drawn=drawn)
    if not moving or unstaged.renewal.places == 1:
        return unstaged
    # Those who move take their clocks along, which only stages can follow. What the true shape of
    # a stay adds to that of its stages is found as if they did not.
    staged = solve(stages=True, drawn=False)
    if not drawn:
        return staged
    of_stages = solve(stages=False, drawn=False).spread
    return staged._replace(spread=corrected([staged.spread, unstaged.spread, of_stages]))


def _solved(tables: Tables, scene: Scene, outset: Outset, *, drawn: bool) -> Solved:
    RateField(tables, outset.start).check(0.0, scene.totals, scene.state)
    carries = outset.carries[tables.owner]
    places = scene.state.shape[1]
    require_memory(
        _BYTES_OF_SLOPE * len(tables.source) * tables.compartments * places,
        f"the next-generation matrix of {tables.compartments} states in {places:,} places",
        "Use a coarser map, or rates in place of drawn durations.",
    )
    equations = linearised(tables, scene, outset.start, carries)
    state = scene.state
    is_even = not outset.start.attributes and tables.groups == 1 and _is_even(state)
    if is_even and places > 1 and (one_place := _as_one_place(equations)):
        equations, state = one_place, state[:, :1]
    values: dict[Any, Any] = {**tables.parameters, **outset.start.attributes, TIME: 0.0}
    values |= seen(tables, scene.totals, state)
    timed = tables.source[[bool(each.duration) for each in tables.transitions]]
    change = tables.change[:, carries]
    stays = {
        carrier: (Stay(tables, source, values, equations.exits[carrier], drawn=drawn), change)
        for carrier, source in enumerate(np.flatnonzero(carries).tolist())
        if source in timed
    }
    renewal = Renewal(equations, stays)
    k = first_infection(tables)
    first = np.outer(np.flatnonzero(carries) == tables.target[k], state[tables.source[k]])
    return Solved(renewal.spread(), renewal, first / first.sum() if first.any() else None)


def _as_one_place(equations: Linearised) -> Linearised | None:
    """If what is spread evenly stays so, one place stands for all."""
    carriers, places = equations.exits.shape
    columns = []
    for row in np.eye(carriers):
        even = row.repeat(places)
        images = np.reshape([equations.leaving @ even, equations.infect(even)], (-1, places))
        if not _is_even(images):
            return None
        columns.append(images.mean(axis=1))
    leaving, infect = np.split(np.transpose(columns), 2)
    return Linearised(sparse.csc_array(leaving), infect.dot, equations.exits[:, :1])


def _is_even(rows: Floats) -> bool:
    return bool((np.ptp(rows, axis=1) <= 1e-9 * abs(rows).max(axis=1)).all())


def _on_links(tables: Tables, geometry: Links | Sites, outset: Outset, method: Method) -> Solved:
    start = outset.start
    is_placed = any(
        g.pool is not None and outset.is_susceptible[g.compartment] for g in start.groups
    )
    graph = graph_of(geometry, uniform=not (is_placed or start.attributes))
    nodes = len(graph.first) - 1
    chances: Floats = (outset.free / start.size).repeat(nodes, axis=1)
    if is_placed:
        chances = all_susceptible(tables, start.expected(), outset.is_susceptible)
    has_pairs = method.name == "pair" and len(graph.neighbour) > 0
    if has_pairs and needs_stages(tables):
        tables = unfolded(tables, stages=True, hops=False).tables
    tables = _by_weight(tables, graph)
    chances = in_first_stages(tables, chances)
    stands_for = start.size / nodes
    totals = stands_for * chances.sum(axis=1)
    if has_pairs:
        renewal = Renewal(*linearised_pairs(tables, graph, start, chances, totals))
        return Solved(renewal.spread(), renewal, None)
    matrix = graph.matrix
    scene = Scene(
        Mixing(1, 1.0, 0), chances, stands_for, lambda rows, _: (matrix @ rows.T).T, totals
    )
    return _solved(tables, scene, outset, drawn=False)


def _by_weight(tables: Tables, graph: Graph) -> Tables:
    """With rates for each unit of a link's weight, and counts that are of everybody."""

    def total(step: object) -> object:
        return Count(step.compartment, is_total=True) if isinstance(step, Count) else step

    divisor = graph.mean_contacts if tables.per_contact and graph.mean_contacts else 1
    return replace(
        tables.mapped(lambda formula: formula.replaced(lambda step: [total(step)])),  # type: ignore[list-item]
        per_contact=False,
        scale=tables.scale / np.where(tables.catalyst == NOBODY, 1.0, divisor),
        samples=tuple({total(key): v for key, v in each.items()} for each in tables.samples),
    )
