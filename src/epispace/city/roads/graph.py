"""Nodes and directed links, laid out for searches in both directions."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from epispace._arrays import Bools, Ints
from epispace._compiling import by_reference


@by_reference
class Graph(NamedTuple):
    """Links are numbered in the order of their ``start``."""

    start: Ints
    end: Ints
    first_out: Ints
    first_in: Ints
    incoming: Ints  # the links, in the order of their end


def graph_of(nodes: int, start: Ints, end: Ints) -> Graph:
    """``start`` must ascend."""
    incoming = np.argsort(end, kind="stable")
    bounds = np.arange(nodes + 1)
    parts = start, end, np.searchsorted(start, bounds), np.searchsorted(end[incoming], bounds)
    return Graph._make(np.array(part, np.int32) for part in (*parts, incoming))


def largest_part(graph: Graph, among: Bools | None = None) -> Bools:
    """Nodes that can all reach each other: the part that holds the most of ``among``."""
    nodes = len(graph.first_out) - 1
    links = sparse.csr_array((np.ones(len(graph.end)), (graph.start, graph.end)), (nodes, nodes))
    _, part = csgraph.connected_components(links, connection="strong")
    return part == np.bincount(part, among).argmax()
