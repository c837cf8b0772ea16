import json

import networkx as nx
import numpy as np
import polars as pl
import pytest

import epispace as es
from epispace.analysis.graphs import measures
from epispace.spaces.structure import Structure
from support import command, random_log, random_network, sir


def test_measures_equal_networkx():
    network = random_network(links=500)
    graph, answer = network.to_networkx(), es.network(network)
    local = [value for node, value in nx.clustering(graph).items() if graph.degree[node] > 1]
    assert (answer.pairs, answer.clustering) == (
        graph.number_of_edges(),
        pytest.approx(np.mean(local)),
    )
    assert answer.largest_component == max(map(len, nx.connected_components(graph)))
    assert graph.nodes[81]["age"] == 1
    assert (
        Structure(es.Network(network.to_scipy(), people=network.people)).digest()
        == Structure(network).digest()
    )


def test_sampled_clustering_is_within_its_error(monkeypatch):
    town = es.Town(1500)
    exact = es.network(town, windows=[])
    monkeypatch.setattr(measures, "_MOST_EXACT", 0)
    sampled = es.network(town, windows=[])
    assert exact.clustering_error == 0 < sampled.clustering_error < 0.01
    for key in ("clustering", "transitivity"):
        assert abs(sampled.summary[key] - exact.summary[key]) < 4 * sampled.clustering_error


@pytest.mark.parametrize("top", [1, 2, 9, 10, 999, 1000])
def test_logarithmic_bins_hold_everybody_once(top):
    lowest, _, share = measures.log_binned(np.arange(top + 1))
    assert (lowest[0], share) == (1, pytest.approx(1 / (top + 1)))
    assert share @ np.diff([*lowest, top + 1]) == pytest.approx(top / (top + 1))


def test_the_network_grows_with_the_window():
    found = es.network(random_log(), windows=["1h", 1]).windows
    assert [each["window"] for each in found] == pytest.approx([1 / 24, 1, 7])
    assert found[0]["pairs"] < found[1]["pairs"] < found[2]["pairs"]
    assert found[0]["components"] > found[2]["components"] == 1


def test_exports_read_back_and_keep_text_as_text(write, tmp_path):
    odd = ['<a href="x">&', "=1+1", "né"]
    rows = {
        "person": [*odd, odd[0]],
        "place": ["né", "né", "né", "]]>"],
        "start": [0, 0, 3000, 7200],
        "end": [7200, 7200, 4000, 9000],
    }
    pl.DataFrame(rows).write_csv(tmp_path / "visits.csv")
    scenario = write("s.toml", '[space]\nkind = "visits"\nsource = "visits.csv"\n')
    out = tmp_path / "out"
    done = command(
        "network",
        scenario,
        "--min-contact",
        "1h",
        "--export",
        "csv,parquet,graphml",
        "--out",
        out,
        "--json",
    )
    summary = json.loads(done.stdout)
    assert (summary["people"], summary["pairs"], summary["mean_degree"]) == (3, 1, 2 / 3)
    graph = nx.read_graphml(out / "edges.graphml")
    assert set(graph) == set(odd)
    assert list(graph.edges(data="weight")) == [(*odd[:2], pytest.approx(0.8))]
    assert len(nx.read_graphml(out / "person_place.graphml")) == 5
    assert nx.read_graphml(out / "place_place.graphml")["né"]["]]>"]["time"] == 7200
    assert (
        Structure(es.Visits(out / "person_place.parquet")).digest()
        == Structure(es.Visits(rows)).digest()
    )
    assert "'=1+1" in (out / "edges.csv").read_text("utf-8")


def test_compare_walks_from_visits_and_says_why_a_level_is_left_out(monkeypatch):
    town, options = es.Town(300), {"initial": {"I": 3}, "until": 60, "runs": 20, "seed": 1}
    names = [level["name"] for level in es.compare(sir(), town, **options).levels]
    assert [name for name in names if " " not in name] == [
        "visits",
        "contacts",
        "network",
        "well-mixed",
        "deterministic",
    ]
    monkeypatch.setenv("EPISPACE_MAX_PAIRS", "100")
    answer = es.compare(sir(), town, **options)
    assert [level["name"] for level in answer.levels] == ["visits", "well-mixed", "deterministic"]
    assert any(
        "contacts is left out" in each and "the limit is 100" in each for each in answer.notices
    )


def test_a_log_longer_than_the_infectious_period_has_the_proximity_level():
    answer = es.compare(sir(2, 0.5), random_log(), initial={"I": 1}, until=30, runs=20, seed=1)
    assert [level["name"] for level in answer.levels][:3] == ["contacts", "proximity", "network"]


def test_infections_by_place_and_group_are_those_of_the_events():
    town = es.Town(600)
    result = es.simulate(sir(), town, initial={"I": 5}, until=100, runs=8, seed=1, record="events")
    events = es.event_table(result).drop_nulls("by")
    summary = es.summarize(result).summary
    kinds = events.join(town.places, left_on="place", right_on="id")["kind"].value_counts()
    jobs = events.join(town.people, left_on="person", right_on="id")["job"].value_counts()
    assert {e["kind"]: 8 * e["cases"] for e in summary["by_kind"] if e["cases"]} == dict(
        kinds.rows()
    )
    assert {e["group"]: 8 * e["cases"] for e in summary["by_group"]} == dict(jobs.rows())
    assert 8 * summary["top_places"][0]["cases"] == events["place"].value_counts()["count"].max()
    assert {"kinds", "groups", "places"} <= set(es.figures(result))
