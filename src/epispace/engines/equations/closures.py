"""Equations for individuals on fixed links, derived from the model's transitions.

`NodeEquations` keep a probability vector for each node, and take neighbours as independent.
`PairEquations` keep a joint distribution for each link, closed by P(ABC) = P(AB) P(BC) / P(B).
Where every node is alike and starts alike, one node and one link stand for all.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined, kernel
from epispace._memory import require_memory
from epispace.engines.common.formulas.arrays import EXPLICIT_RAMP, RateField, with_smooth_tests
from epispace.engines.common.interventions.equations import Cut, Move, Stretch, solved
from epispace.engines.common.problem import Arrays, Batch, Problem
from epispace.engines.common.start import Start
from epispace.engines.equations.ode import System, integrate
from epispace.engines.equations.tolerances import Accuracy
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Links, Sites, lattice_links


class Graph(NamedTuple):
    """Each pair from both ends, as compressed rows. An entry stands for ``copies`` links."""

    first: Ints
    neighbour: Ints
    weight: Floats  # of the neighbour on the node
    copies: float
    mean_contacts: float

    @property
    def matrix(self) -> sparse.csr_array:
        size = len(self.first) - 1
        return sparse.csr_array(
            (self.copies * self.weight, self.neighbour, self.first), (size, size)
        )


def graph_of(geometry: Links | Sites, *, uniform: bool) -> Graph:
    """The graph, or one node linked to itself if the start is ``uniform`` and all are alike."""

    def one_node(degree: float, weight: float, mean_contacts: float) -> Graph:
        return Graph(np.arange(2), np.zeros(1, np.int32), np.full(1, weight), degree, mean_contacts)

    if isinstance(geometry, Sites):
        if uniform and all(geometry.periodic) and min(geometry.shape) > 2:
            return one_node(2.0 * len(geometry.shape), 1.0, 2.0 * len(geometry.shape))
        geometry = lattice_links(geometry)
    graph = _of_links(geometry, geometry.inward)
    weight = graph.weight
    degree = np.diff(graph.first)
    if uniform and len(weight) and np.ptp(degree) == 0 and np.ptp(weight) == 0:
        return one_node(float(degree[0]), weight[0], geometry.mean_contacts)
    return graph


def _of_links(links: Links, inward: Floats) -> Graph:
    if not (len(links.layer) or len(links.reverse)):
        return Graph(links.first, links.neighbour, inward, 1.0, links.mean_contacts)
    rows = links.by_pair(inward)
    first, neighbour = rows.indptr.astype(np.int64), rows.indices.astype(np.int32)
    return Graph(first, neighbour, rows.data, 1.0, links.mean_contacts)


class NodeEquations:
    """The state is probabilities[compartment, node], then the flows."""

    def __init__(self, tables: Tables, graph: Graph, start: Start | None = None) -> None:
        self.tables = tables
        self.field = RateField(with_smooth_tests(tables, EXPLICIT_RAMP), start)
        self._stands_for = start.size / (len(graph.first) - 1) if start else 1.0
        self.graph = graph
        self.shape = (tables.compartments, len(graph.first) - 1)
        self._is_contact = tables.catalyst != NOBODY
        divisor = graph.mean_contacts if tables.per_contact and graph.mean_contacts else 1
        self._per_weight = np.where(self._is_contact, 1 / divisor, 1.0)
        self._matrix = graph.matrix

    def pack(self, chances: Floats) -> Floats:
        return np.concatenate([chances.ravel(), np.zeros(len(self.tables.source))])

    def carry_over(self, before: Floats, moves: Sequence[Move], state: Floats) -> None:
        """Give ``state`` what `pack` cannot know from the nodes' chances."""

    def by_entry(self, tolerances: Floats) -> Floats:
        """From a tolerance for each compartment."""
        flows = np.full(len(self.tables.source), tolerances.max())
        return np.concatenate([tolerances.repeat(self.shape[1]), flows])

    def unpack(self, state: Floats) -> tuple[Floats, Floats]:
        nodes = state[: self.shape[0] * self.shape[1]].reshape(self.shape)
        return nodes, state[-len(self.tables.source) :]

    def totals_of(self, state: Floats) -> Floats:
        return np.maximum(self.unpack(state)[0], 0).sum(axis=1) * self._stands_for

    def check(self, time: float, state: Floats) -> None:
        if self.field.is_suspect:
            totals = self.totals_of(state)
            self.field.check(time, totals, totals, self.unpack(state)[0])

    def rates(self, time: float, state: Floats) -> Floats:
        """[transition, node], for each unit of weight; one column if all nodes are alike."""
        if not self.tables.depends.any():
            return (self.tables.rates(time) * self._per_weight)[:, None]
        totals = self.totals_of(state)
        rates = np.broadcast_arrays(*map(np.atleast_1d, self.field(time, totals, totals)))
        return np.stack(rates) * self._per_weight[:, None]

    def slope(self, time: float, state: Floats) -> Floats:
        chances = np.maximum(self.unpack(state)[0], 0)
        tables = self.tables
        flows = self.rates(time, state) * chances[tables.source]
        for catalyst in np.unique(tables.catalyst[self._is_contact]):
            members = chances[catalyst : catalyst + tables.stages[catalyst]].sum(axis=0)
            flows[tables.catalyst == catalyst] *= self._matrix @ members
        return np.concatenate([(tables.change.T @ flows).ravel(), flows.sum(axis=1)])


class PairEquations(NodeEquations):
    """Between the nodes and the flows lie the pairs[link, own state, neighbour's state]."""

    def __init__(self, tables: Tables, graph: Graph, start: Start | None = None) -> None:
        super().__init__(tables, graph, start)
        require_memory(
            20 * 8 * len(graph.neighbour) * tables.compartments**2,
            f"the pair equations of {len(graph.neighbour) // 2:,} links",
            'Use the "deterministic" or "exact" method.',
        )
        self._owner = np.repeat(np.arange(self.shape[1]), np.diff(graph.first))
        self._reverse = np.lexsort((self._owner, graph.neighbour))

    def pack(self, chances: Floats) -> Floats:
        pairs = chances.T[self._owner, :, None] * chances.T[self.graph.neighbour, None, :]
        return np.concatenate([chances.ravel(), pairs.ravel(), np.zeros(len(self.tables.source))])

    def slope(self, time: float, state: Floats) -> Floats:
        tables = self.tables
        change = np.zeros_like(state)
        last = tables.catalyst + self._is_contact * (tables.stages[tables.catalyst] - 1)
        roles = np.stack([tables.source, tables.target, tables.catalyst, last], axis=1)
        rates = np.ascontiguousarray(self.rates(time, state))
        _pair_slope(
            self.graph, self._reverse, roles, rates, self._parts(state), self._parts(change)
        )
        return change

    def carry_over(self, before: Floats, moves: Sequence[Move], state: Floats) -> None:
        pairs = self._parts(state)[1]
        pairs[:] = self._parts(before)[1]
        for source, target, share in moves:
            for view, ends in (
                (pairs, self._owner),
                (pairs.transpose(0, 2, 1), self.graph.neighbour),
            ):
                moved = view[:, source] * share[ends, None]
                view[:, source] -= moved
                view[:, target] += moved

    def by_entry(self, tolerances: Floats) -> Floats:
        pairs = np.tile(np.minimum.outer(tolerances, tolerances).ravel(), len(self._owner))
        return np.insert(super().by_entry(tolerances), self.shape[0] * self.shape[1], pairs)

    def _parts(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        nodes, flows = self.unpack(state)
        pairs = state[nodes.size : -len(flows)].reshape(-1, self.shape[0], self.shape[0])
        return nodes, pairs, flows


@kernel
def _pair_slope(
    graph: Graph,
    reverse: Ints,
    roles: Ints,
    rates: Floats,
    state: tuple[Floats, Floats, Floats],
    change: tuple[Floats, Floats, Floats],
) -> None:
    (nodes, pairs, _), (node_change, pair_change, flows) = state, change
    for node in range(nodes.shape[1]):
        links = range(graph.first[node], graph.first[node + 1])
        for k in range(len(rates)):
            source, target, catalyst, last = roles[k]
            rate = rates[k, min(node, rates.shape[1] - 1)]
            chance = nodes[source, node]
            met = 0.0
            strength = 0.0
            if catalyst != NOBODY:
                for link in links:
                    met += graph.copies * graph.weight[link] * _met(pairs, link, roles[k])
                    strength += graph.copies * graph.weight[link]
            flow = rate * (chance if catalyst == NOBODY else met)
            flows[k] += flow
            node_change[source, node] -= flow
            node_change[target, node] += flow
            for link in links:
                weight = graph.weight[link]
                outside = 1.0
                if catalyst != NOBODY:  # the exposure through the node's other links
                    outside = met - weight * _met(pairs, link, roles[k])
                    outside = min(max(outside / chance, 0.0), strength) if chance > 0 else 0.0
                for other in range(len(nodes)):
                    hazard = rate * (outside + weight * (catalyst <= other <= last))
                    moved = hazard * pairs[link, source, other]
                    pair_change[link, source, other] -= moved
                    pair_change[link, target, other] += moved
                    pair_change[reverse[link], other, source] -= moved
                    pair_change[reverse[link], other, target] += moved


@inlined
def _met(pairs: Floats, link: int, roles: Ints) -> float:
    """The chance that a link joins the source to any stage of the catalyst."""
    chance = pairs[link, roles[0], roles[2]]
    for stage in range(roles[2] + 1, roles[3] + 1):
        chance += pairs[link, roles[0], stage]
    return chance


def _with_cuts(geometry: Links | Sites, cuts: Sequence[Cut], start: Start) -> Graph:
    """A link is cut if either end is chosen, and the cut reaches its layer."""
    links = lattice_links(geometry) if isinstance(geometry, Sites) else geometry
    weight = links.inward
    for keep, chosen, action in cuts:
        spared = (1 - chosen[links.owner]) * (1 - chosen[links.neighbour])
        if (layers := start.actions[action].layers) is not None:
            spared[~np.isin(links.layer, layers)] = 1
        weight = weight * (keep + (1 - keep) * spared)
    return _of_links(links, weight)


def solve_nodes(geometry: Links | Sites, start: Start, problem: Problem, batch: Batch) -> Arrays:
    return _solve(NodeEquations, geometry, start, problem, batch)


def solve_pairs(geometry: Links | Sites, start: Start, problem: Problem, batch: Batch) -> Arrays:
    return _solve(PairEquations, geometry, start, problem, batch)


def _solve(
    closure: type[NodeEquations],
    geometry: Links | Sites,
    start: Start,
    problem: Problem,
    batch: Batch,
) -> Arrays:
    treats_all_alike = not start.has_targeted_cuts and all(a.pool is None for a in start.actions)
    graph = graph_of(geometry, uniform=start.is_uniform and treats_all_alike)
    nodes = len(graph.first) - 1
    scale = start.size / nodes
    accuracy = Accuracy(1e-9, 1e-12) if nodes == 1 else Accuracy(1e-7, 1e-10)
    latest = None  # the whole state, of which a stretch holds only the nodes

    def solve(stretch: Stretch) -> Iterator[tuple[float, Floats, Floats]]:
        nonlocal latest
        in_force = _with_cuts(geometry, stretch.cuts, start) if stretch.cuts else graph
        equations = closure(stretch.tables, in_force, start)
        first = equations.pack(stretch.amounts)
        if latest is not None:
            equations.carry_over(latest, stretch.moves, first)
        own = accuracy._replace(by_entry=equations.by_entry)
        check = equations.check if stretch.tables.depends.any() else None
        system = System(equations.slope, equations.totals_of, own, check)
        for time, latest in integrate(system, first, stretch, problem, batch):
            chances, flows = equations.unpack(latest)
            yield time, np.maximum(chances, 0), flows

    chances = start.totals[:, None] / start.size if nodes == 1 else start.expected()
    arrays = solved(solve, chances, scale, start, problem)
    for name in {"fields", "snapshots", "prevalence"} & arrays.keys():
        arrays[name] = arrays[name].repeat(start.size // nodes, axis=-1)
    return arrays
