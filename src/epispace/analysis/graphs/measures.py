"""Degrees, clustering and components. From visits they are found without holding all pairs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epispace._arrays import Floats, Ints
from epispace.spaces.geometry import Links
from epispace.spaces.individuals import encounters
from epispace.spaces.individuals.timed import Timed, Window, links_within
from epispace.spaces.individuals.visits import Visits
from epispace.spaces.structure import Structure

_MOST_EXACT = 3e8  # pairs of partners; beyond that clustering is sampled
_SAMPLES = 4000


class Graph(NamedTuple):
    degree: Ints
    component_sizes: Ints
    rows: Callable[[Ints], sparse.csr_array]  # 1 for each partner of some people


class Clustering(NamedTuple):
    """The chance that two partners of one person are partners too."""

    mean: float  # over people with two partners or more
    transitivity: float  # over all such triples
    error: float  # 0 where they were all counted


def graph_of(links: Links) -> Graph:
    """Of the pairs who are linked, in any layer or direction."""
    matrix = links.by_pair(np.ones(len(links.neighbour), np.int32))
    matrix.data[:] = 1
    labels = connected_components(matrix, connection="weak")[1]
    degree = np.diff(matrix.indptr).astype(np.int64)
    return Graph(degree, np.bincount(labels), lambda people: matrix[people])


def directions(links: Links) -> tuple[Ints, Ints, int]:
    """Each person's in-degree and out-degree, and the size of the largest strong component."""
    arrows = links.by_pair(links.weights) > 0
    labels = connected_components(arrows, connection="strong")[1]
    return arrows.sum(axis=0), arrows.sum(axis=1), int(np.bincount(labels).max())


def graph_within(space: Timed, window: Window) -> Graph:
    if not isinstance(space, Visits):
        return graph_of(links_within(space, window))
    rooms = Structure(space).geometry
    root = np.arange(space.size, dtype=np.int32)
    degree = encounters.count_partners(rooms, window, root)
    while (root[root] != root).any():
        root = root[root]

    def rows(people: Ints) -> sparse.csr_array:
        found = encounters.list_partners(rooms, window, people, degree[people])
        ones = np.ones(len(found.partner), np.int32)
        return sparse.csr_array((ones, found.partner, found.first), (len(people), space.size))

    sizes = np.bincount(root)
    return Graph(degree, sizes[sizes > 0], rows)


def clustering(graph: Graph) -> Clustering:
    triples = graph.degree * (graph.degree - 1.0)
    if not triples.any():
        return Clustering(np.nan, np.nan, 0.0)
    if triples.sum() > _MOST_EXACT:
        mean, overall = (_sampled(graph, weights) for weights in (triples > 0, triples))
        error = max(np.sqrt(max(p * (1 - p), 1 / _SAMPLES) / _SAMPLES) for p in (mean, overall))
        return Clustering(mean, overall, float(error))
    everybody = np.arange(len(triples))
    matrix = graph.rows(everybody)
    parts = (matrix[part] for part in np.array_split(everybody, 1 + int(triples.sum() / 1e7)))
    closed = np.concatenate([((part @ matrix) * part).sum(axis=1) for part in parts])
    local = closed[triples > 0] / triples[triples > 0]
    return Clustering(float(local.mean()), float(closed.sum() / triples.sum()), 0.0)


def log_binned(degree: Ints, per_decade: int = 8) -> tuple[Ints, Floats, Floats]:
    """Each bin's lowest degree, its middle, and the share of people per degree in it."""
    top = max(int(degree.max()), 1)
    steps = np.arange(per_decade * np.log10(top + 1) + 1)
    edges = np.unique(np.minimum(np.ceil(10 ** (steps / per_decade)), top + 1)).astype(int)
    share = np.histogram(degree, edges - 0.5)[0] / np.diff(edges) / len(degree)
    return edges[:-1], np.sqrt(edges[:-1] * (edges[1:] - 1.0)), share


def _sampled(graph: Graph, weights: np.ndarray) -> float:
    """Draw a person by weight, and two of their partners (Schank & Wagner, 2005)."""
    random = np.random.default_rng(0)
    people = random.choice(len(weights), _SAMPLES, p=weights / weights.sum())
    around = graph.rows(people)
    degree = graph.degree[people]
    first = random.integers(degree)
    second = (first + random.integers(1, degree)) % degree
    one, other = (around.indices[around.indptr[:-1] + each] for each in (first, second))
    return float(graph.rows(one)[np.arange(_SAMPLES), other].mean())
