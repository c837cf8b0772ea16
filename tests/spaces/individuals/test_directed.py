"""Reading, showing and exporting one-way links and layers."""

import networkx as nx
import numpy as np
import polars as pl
import pytest
from scipy import io, sparse

import epispace as es
from epispace.analysis.critical.theory import largest_eigenvalue
from epispace.engines.equations.closures import graph_of
from epispace.spaces.individuals.visits import without_layers
from epispace.spaces.structure import Structure

ARROWS = [(1, 2, 2.0), (2, 1, 0.5), (2, 3, 1.0)]
MATRIX = np.array([[0, 2, 0], [0.5, 0, 1], [0, 0, 0]])


def digraph():
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(ARROWS)
    return graph


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("g.graphml", nx.write_graphml),
        ("g.gml", nx.write_gml),
        ("g.net", lambda graph, path: nx.write_pajek(nx.relabel_nodes(graph, str), path)),
        ("g.edgelist", nx.write_edgelist),
        ("g.mtx", lambda graph, path: io.mmwrite(path, nx.to_scipy_sparse_array(graph))),
    ],
)
def test_graph_files_keep_their_direction(tmp_path, name, save):
    save(digraph(), tmp_path / name)
    assert es.Network(tmp_path / name, directed=True).edges().rows() == ARROWS


@pytest.mark.parametrize("source", [digraph(), sparse.csr_array(MATRIX)])
def test_graphs_and_matrices_need_to_be_told(source):
    network = es.Network(source, directed=True)
    assert (network.to_scipy().toarray() == MATRIX).all()
    assert (network.pairs, network.degrees().tolist()) == (2, [1, 2, 1])
    assert network.mean_contacts == network.coarsen().mean_contacts == pytest.approx(3.5 / 3)
    assert network.to_networkx().is_directed()
    mutual = es.Network(source, directed=False, merge="max")
    assert (mutual.to_scipy().toarray() == np.maximum(MATRIX, MATRIX.T)).all()
    with pytest.raises(es.EpispaceError, match="directed=True"):
        es.Network(source)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("mixed.net", "*Vertices 3\n*Edges\n1 2\n*Arcs\n2 3\n"),
        ("gephi.csv", "Source,Target,Type\n1,2,Undirected\n2,3,Directed\n"),
    ],
)
def test_links_that_a_file_calls_mutual_go_both_ways(write, name, text):
    network = es.Network(write(name, text), directed=True)
    assert network.edges().select("i", "j").sort("i", "j").rows() == [(1, 2), (2, 1), (2, 3)]
    assert "1 link as mutual" in network.assumptions[0]


def test_saying_the_direction_silences_the_notice(write):
    path = write("moves.csv", "from,to\na,b\nb,c\n")
    assert "`directed = true`" in es.inspect(path).notices[0]
    assert not es.inspect(path, directed=False).notices
    answer = es.inspect(path, directed=True)
    assert (answer.directed_links, list(answer.notices)) == (2, [])
    with pytest.raises(es.EpispaceError, match="true or false"):
        es.Network(path, directed="no")


def test_repeats_are_within_a_layer(write):
    path = write("ties.csv", "i,j,weight,layer\na,b,1,home\nb,a,1,home\na,b,2,work\nb,c,1,\n")
    network = es.Network(path)
    rows = [("a", "b", 1, "home"), ("a", "b", 2, "work"), ("b", "c", 1, "unknown")]
    assert network.edges().rows() == rows
    assert (network.pairs, network.to_scipy()[0, 1]) == (2, 3)
    assert es.Network(path, merge="sum").to_scipy()[0, 1] == 4
    assert es.Network(network.to_networkx()).edges().rows() == rows
    assert es.network(network).max_degree == 2


def test_a_directed_log_is_measured_and_exported(tmp_path):
    rows = [(1, 2, 0, 60, "sale"), (2, 1, 30, 90, "sale"), (2, 3, 0, 30, "loan")]
    log = es.Contacts(rows, columns=["i", "j", "start", "end", "layer"], directed=True)
    assert (log.pairs, log.contacts) == (2, 3)
    assert log.at("70s").edges().rows() == [(2, 1, 1.0, "sale")]
    assert log.integrate(min_contact="80s").edges().height == 2
    answer = es.network(log, export=["graphml", "csv"])
    assert answer.directed == {
        "links": 3,
        "max_in_degree": 1,
        "max_out_degree": 2,
        "largest_strong_component": 2,
    }
    es.write_report(answer, tmp_path / "out")
    for name in ("person_person.graphml", "person_person.csv"):
        again = es.Contacts(tmp_path / "out" / name, directed=True)
        assert again.person_person().equals(log.person_person())


def test_the_best_connected_have_most_links_in_and_out():
    network = es.Network([(0, 3), (1, 3), (2, 3), (0, 1)], directed=True)
    assert Structure(network).strength.tolist() == [1, 1, 0.5, 1.5]


@pytest.mark.parametrize("size", [30, 700])
def test_the_mean_field_threshold_has_the_spectral_radius(size):
    matrix = sparse.random_array((size, size), density=3 / size, rng=np.random.default_rng(1))
    for arrows in (matrix, sparse.triu(matrix, 1)):
        network = es.Network(arrows, directed=True)
        expected = abs(np.linalg.eigvals(network.to_scipy().toarray())).max()
        graph = graph_of(Structure(network).geometry, uniform=True)
        assert largest_eigenvalue(graph) == pytest.approx(expected)


def test_layers_of_places_leave_the_digest_of_a_town():
    town = es.Town(50)
    assert Structure(town).layers == tuple(town.places["kind"].cast(pl.String).unique().sort())
    assert Structure(town).digest() == Structure(without_layers(town)).digest()
