import gzip
import io

import networkx as nx
import numpy as np
import pytest
from scipy.io import mmwrite

import epispace as es

IDS = ["@anna", "+44 7700 900123", "-1+1", "=A1", "'=A1", "#3", "%", "NA", "007", "a,b", 'say "x"']
IDS += ["Zoë", "<b>", "Total"]


def karate():
    graph = nx.relabel_nodes(nx.karate_club_graph(), lambda k: f"mémber {k}")
    graph.add_node("alone", club="none")
    return graph


def links(network):
    return {frozenset((i, j)): w for i, j, w in network.edges().iter_rows()}


@pytest.mark.parametrize("writer", [nx.write_graphml, nx.write_gml, nx.write_pajek])
def test_a_graph_file_gives_the_graph_that_was_written(writer, tmp_path):
    graph = karate()
    writer(graph, tmp_path / "graph.gz")
    network = es.Network(tmp_path / "graph.gz")
    assert network.people["id"].to_list() == list(graph)
    assert links(network) == {frozenset((i, j)): w for i, j, w in graph.edges(data="weight")}
    if writer is not nx.write_pajek:
        assert network.people["club"].to_list() == [club for _, club in graph.nodes(data="club")]


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("dense", [False, True])
def test_matrix_market_gives_the_matrix_that_was_written(symmetry, dense, write):
    matrix = nx.to_scipy_sparse_array(karate()) / 4
    mmwrite(buffer := io.BytesIO(), matrix.toarray() if dense else matrix, symmetry=symmetry)
    path = write("m", buffer.getvalue())
    assert (es.Network(path).to_scipy() != matrix).nnz == 0
    assert es.inspect(path).notices == []


def test_pajek_has_every_section_and_keeps_nodes_that_share_a_label(write):
    text = (
        '*Network x\n*Vertices 5\n1 "a" 0.1 0.2\n2 "a"\n*Arcs\n1 2 2.5 c Blue\n*Edges\n2 3 c Red\n'
    )
    path = write("g.net", f"{text}*Edgeslist\n4 1 2\n")
    assert links(es.Network(path)) == {
        frozenset(pair): w for *pair, w in [(1, 2, 2.5), (2, 3, 1), (1, 4, 1), (2, 4, 1)]
    }
    assert "directed" in es.inspect(path).notices[0]
    two_mode = es.Network(write("m.net", "*Vertices 3 1\n*Matrix\n2 0\n"))
    assert two_mode.people["mode"].to_list() == [1, 2, 2]
    assert links(two_mode) == {frozenset((1, 2)): 2}


def test_defaults_other_weights_and_a_table_of_people(write):
    path = write(
        "g.graphml",
        '<graphml><key id="m" for="edge" attr.name="minutes" attr.type="int"><default>5</default>'
        '</key><graph><node id="1"/><node id="2"/><node id="3"/><edge source="1" target="2"/>'
        '<edge source="2" target="3"><data key="m">9</data></edge></graph></graphml>',
    )
    people = {"id": [4, 3, 2, 1], "age": [1, 2, 3, 4]}
    network = es.Network(path, columns={"weight": "minutes"}, people=people)
    assert network.size == 4 and sorted(links(network).values()) == [5, 9]
    assert es.Network({"path": path, "where": "minutes > 5"}).degrees().tolist() == [0, 1, 1]
    assert es.Network({"path": path, "missing": 3}).size == 2


BOMB = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>\n<graphml>&b;</graphml>'
MARKET = "%%MatrixMarket matrix coordinate "


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f'<?xml version="1.0"?>\n{BOMB}', "XML entities"),
        (gzip.compress(BOMB.encode("utf-16"), mtime=0), "XML entities"),
        ("<graphml><graph><node id='a'><graph/></node></graph></graphml>", "2 graphs"),
        ("<graphml>\n<graph>\n<node></graph></graphml>", "GraphML.*line 3"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "GML.*undefined target 2"),
        ("graph [" + " a [" * 5000, "GML"),
        ("*Vertices 2\n*Edges\n1 3\n", 'line 3: "3" is no vertex'),
        ("*Vertices 2\n*Edges\n1 2 heavy\n", 'line 3: the weight is "heavy"'),
        ("*Vertices 2\n*Edges\n1 2 -1\n", 'the link from "1" to "2": the weight is -1'),
        ("*Vertices 99999999999\n", "EPISPACE_MAX_CELLS"),
        (f"{MARKET}pattern general\n99999999999 99999999999 1\n1 2\n", "EPISPACE_MAX_CELLS"),
        (f"{MARKET}pattern general\n9 9 99999999999\n1 2\n", "EPISPACE_MAX_PAIRS"),
        (f"{MARKET}pattern general\n9 9 99999999\n1 2\n", "holds fewer"),
        (f"{MARKET}integer general\n2 2 1\n1 2 0.5\n", "does not suit"),
        (f"{MARKET}real general\n2 3 1\n1 2 1\n", "2 rows and 3 columns"),
        ('<?xml version="1.0"?><gexf version="1.2">', "GEXF.*Export it as GraphML"),
        ("digraph G {\n a -> b\n}", "Graphviz"),
        ('{"type": "Topology", "objects": {}}', "TopoJSON"),
        ('[{"i": 1, "j": 2}]', "JSON"),
        ("<!DOCTYPE html>\n<html>", "a web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xls.*Save it as xlsx"),
        (gzip.compress(b"RDX3\nX\n", mtime=0), "R data"),
    ],
    ids=lambda each: each[:24] if isinstance(each, str) else "bytes",
)
def test_a_bad_or_foreign_file_is_named(content, message, write):
    with pytest.raises(es.EpispaceError, match=message):
        es.Network(write("graph", content))


@pytest.mark.parametrize("form", ["csv", "parquet", "graphml"])
def test_what_is_exported_reads_back_unchanged(form, tmp_path):
    count = len(IDS)
    table = {
        "person": IDS,
        "place": ["NA", "=x"] * (count // 2),
        "start": np.arange(count) // 4 * 0.5,
    }
    visits = es.Visits(table | {"end": [60.25] * count}, people={"id": IDS})
    es.write_report(es.network(visits, export=[form]), tmp_path)
    people = {"id": IDS}
    again = es.Visits(tmp_path / f"person_place.{form}", people=people)
    assert again.person_place().equals(visits.person_place())
    log = es.Contacts(tmp_path / f"person_person.{form}", people=people)
    assert log.person_person().equals(visits.person_person())
    edges = es.Network(tmp_path / f"edges.{form}", people=people).edges()
    assert edges.equals(visits.integrate().edges())
    if form == "csv":
        cells = (tmp_path / "edges.csv").read_text("utf-8").replace("\n", ",").split(",")
        assert not [cell for cell in cells if cell.lstrip('"').startswith(tuple("=+-@"))]
