"""Nodes and directed links, laid out for searches in both directions."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from epispace._arrays import Bools, Ints
from epispace._compiling import as_index, inlined, unsigned
from epispace._memory import require_memory


class Graph(NamedTuple):
    """Links are numbered in the order of their ``start``.

    A link's time may depend on the turn at its end, so times are kept for *groups* of lanes.
    Group k is all of link k, and the groups that serve only some turns follow.
    """

    start: Ints
    end: Ints
    first_out: Ints
    first_in: Ints
    incoming: Ints  # the links, in the order of their end
    turn_base: Ints  # the turn from link a to link b is number ``turn_base[a] + b``
    group: Ints  # of each turn
    group_link: Ints
    is_closed: Bools  # nodes that no route passes through, if it can be helped


def graph_of(nodes: int, start: Ints, end: Ints) -> Graph:
    """``start`` must ascend."""
    incoming = np.argsort(end, kind="stable")
    bounds = np.arange(nodes + 1)
    first_out = np.searchsorted(start, bounds)
    turns = np.diff(first_out)[end]
    require_memory(100 * turns.sum(), f"{turns.sum():,} turns", "Use a part of the map.")
    links = np.arange(len(start))
    parts = start, end, first_out, np.searchsorted(end[incoming], bounds), incoming
    of_turns = np.cumsum(turns) - turns - first_out[end], np.repeat(links, turns), links
    numbers = [np.array(part, np.int32) for part in (*parts, *of_turns)]
    return Graph._make([*numbers, np.zeros(nodes, bool)])


def turns_of(graph: Graph) -> tuple[Ints, Ints]:
    """The link that each comes from, and the one that it goes to."""
    come = graph.group_link[graph.group]
    return come, np.arange(len(come)) - graph.turn_base[come]


@inlined
def group_on(graph: Graph, links: Ints, leg: int, legs_left: int) -> int:
    """The lanes that a route uses on one of its links."""
    link = links[unsigned(leg)]
    if legs_left == 0:
        return as_index(link)
    return as_index(graph.group[unsigned(graph.turn_base[link] + links[unsigned(leg + 1)])])


def largest_part(graph: Graph, among: Bools | None = None) -> Bools:
    """Nodes that can all reach each other: the part that holds the most of ``among``."""
    nodes = len(graph.first_out) - 1
    links = sparse.csr_array((np.ones(len(graph.end)), (graph.start, graph.end)), (nodes, nodes))
    _, part = csgraph.connected_components(links, connection="strong")
    return part == np.bincount(part, among).argmax()
