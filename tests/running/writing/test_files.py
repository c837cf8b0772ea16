"""What is given in memory is written out, and the file reads as one that a person wrote."""

import datetime as dt
import json
import tomllib

import networkx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import epispace as es
from epispace.readers.text import normalised
from epispace.running.writing.files import scenario_files, scenario_text
from epispace.running.writing.toml import as_toml
from support import ROOT, SCENARIO, in_process, random_network, sir
from support.writing import round_trip, spec, written

ODE = {"method": "deterministic"}
LABELS = ["a", "b", "c"]
PLACES = {"id": LABELS, "x": [0, 1, 3], "y": [0, 0, 1], "size": [300, 500, 200]}
FLOWS = np.array([[0, 30, 5], [0, 0, 90], [1, 2, 0]])


def test_a_plain_scenario_is_written_as_it_was(scenario):
    given = es.read_scenario(scenario, {"compare.tolerance": 0.2, "run.method": "exact"})
    files = scenario_files(spec(given, threads=1, major=0.1), "sir", "Mine\n[run]\x00\x0bx = 1")
    assert files == {"sir.toml": f"# Mine\n# [run]\n# x = 1\n{SCENARIO}".encode()}


def test_it_runs_from_any_folder_with_the_users_files(tmp_path, write, monkeypatch):
    write("links.csv", "i;j\n1;2\n2;3\n3;4\n4;1\n")
    monkeypatch.chdir(tmp_path)
    space = es.Network({"path": "links.csv", "separator": ";"}, people={"id": range(1, 7)})
    scenario = spec(sir(), space, runs=20)
    path = written(scenario, tmp_path / "out")
    assert sorted(each.name for each in path.parent.iterdir()) == ["level-people.csv", "level.toml"]
    wanted = es.simulate(sir(), space, initial={"I": 3}, until=20, runs=20, seed=1)
    monkeypatch.chdir(ROOT)
    found = json.loads(in_process("run", path, "--json"))
    assert found["cases"] == es.summarize(wanted).summary["cases"]


@pytest.mark.parametrize(
    ("ids", "suffix"),
    [
        (["007", "7", "1e3", "-1", "12"], "csv"),
        (["=1+1", "#a", "@b", "NA", "total"], "csv"),
        (["1.0", "2.0", "3.0", "4.0", "2.5"], "csv"),
        (["a,b", 'c"d', "e;f", "ü", "'=x"], "csv"),
        ([999, -1, 0, 2**60, 5], "csv"),
        (["a ", "a", "e\u0301", "é", "x\n#y"], "parquet"),
    ],
)
def test_ids_stay_as_they_are_and_in_their_order(ids, suffix, tmp_path):
    graph = networkx.Graph()
    graph.add_nodes_from((each, {"age": k / 3}) for k, each in enumerate(ids))
    graph.add_weighted_edges_from([(ids[0], ids[1], 1 / 3), (ids[2], ids[1], 1e-30)])
    graph.add_edge(ids[2], ids[4], weight=np.pi)
    space = es.Network(graph)
    again = round_trip(spec(sir(), space, initial={"I": np.array([0, 1, 1, 0, 0])}), tmp_path).space
    assert again.people.equals(space.people) and again.edges().equals(space.edges())
    assert (tmp_path / f"level-people.{suffix}").exists()
    assert suffix != "csv" or "\n=" not in (tmp_path / "level-people.csv").read_text("utf-8")


@pytest.mark.parametrize(
    "column",
    [
        ["1", "2", "3"],
        [1.0, None, float("nan")],
        [True, None, False],
        ["true", "false", "true"],
        ["", None, "x"],
        [dt.date(2020, 1, day) for day in (1, 2, 3)],
        pl.Series([0.1, 0.2, 0.3], dtype=pl.Float32),
        [None] * 3,
    ],
)
@pytest.mark.parametrize("name", ["mark", "column_2", "ID", "=name"])
def test_attributes_keep_their_values_and_types(column, name, tmp_path):
    space = es.Network(
        [(1, 2)], people={"id": [3, 1, 2], name: column}, people_columns=["id", name]
    )
    again = es.read_scenario(written(spec(sir(), space), tmp_path)).space
    assert again.people.columns == ["id", name]
    assert again.people[name].equals(space.people[name].cast(again.people[name].dtype))
    assert again.people[name].dtype.is_numeric() == space.people[name].dtype.is_numeric()
    assert (again.people[name].dtype == pl.String) == (space.people[name].dtype == pl.String)


def test_spaces_in_which_nobody_meets(tmp_path):
    visits = es.Visits([(k, k, 0, 100) for k in range(5)])
    for space in (visits.coarsen(), visits.integrate(), visits.integrate().coarsen()):
        assert round_trip(spec(sir(), space), tmp_path).space.mean_contacts == 0


def test_a_directed_log_with_dates_and_layers(tmp_path):
    random = np.random.default_rng(2)
    times = np.datetime64("2021-05-01T08:00") + random.integers(500, size=400) * np.timedelta64(
        20, "m"
    )
    i, j, kind = (random.integers(most, size=400) for most in (20, 20, 2))
    rows = pd.DataFrame({"t": times, "i": i, "j": j, "layer": kind, "weight": 0.1 + kind})
    space = es.Contacts(rows, directed=True, repeat_every=7)
    again = round_trip(spec(sir(), space), tmp_path).space
    assert again.person_person().equals(space.person_person())


@pytest.mark.parametrize(
    "flows",
    [
        FLOWS,
        FLOWS.tolist(),
        sparse.csr_array(FLOWS),
        pd.DataFrame(FLOWS),
        pd.DataFrame(FLOWS, LABELS[::-1], LABELS[::-1]),
        pl.DataFrame(FLOWS, LABELS[::-1], orient="row"),
        [("a", "b", 30), ("c", "a", 2)],
        {
            "path": {"a": ["a", "b"], "b": ["b", "c"], "n": [9, 7]},
            "columns": ["from", "to", "count"],
        },
    ],
)
def test_flows_in_any_form(flows, tmp_path):
    space = es.Patches(source=PLACES, contact={"flows": flows, "away": 0.3})
    assert round_trip(spec(sir(), space, **ODE), tmp_path).space.flows.equals(space.flows)


def test_features_groups_by_name_and_transfers(tmp_path):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": (k / 7, 50)},
            "properties": {"name": name, "population": np.int64(200)},
        }
        for k, name in enumerate(LABELS)
    ]
    space = es.Patches(
        source={"type": "FeatureCollection", "features": features},
        groups={"source": {"young": 1, "old": 3}, "contact": {"Home/1": [[3, 3], [1, 2]]}},
        transfers={"from": ["a", None], "to": ["b", "c"], "time": [1, 2.5], "count": [50, 9]},
    )
    start = {"I": np.array([[2, 1], [0, 0], [0, 0]])}
    round_trip(spec(sir(), space, initial=start, **ODE), tmp_path)


@pytest.mark.parametrize("layer", ["total", "path", "=x"])
def test_groups_with_awkward_labels_and_layers(layer, tmp_path):
    people = {"id": range(6), "dose": [1.0, 1.0, 2.0, 2.0, None, 1.0], "patch": list("aabbca")}
    links = {"i": [0, 1, 2, 3], "j": [2, 4, 3, 5], "layer": [layer, "b", "b", layer]}
    groups = es.Network(links, people=people).coarsen(by="dose")
    again = es.read_scenario(written(spec(sir(), groups), tmp_path)).space
    assert again.groups.equals(groups.groups)
    assert all((again.matrix(name) == groups.matrix(name)).all() for name in (layer, "b"))


def test_inputs_and_dates(tmp_path):
    days = pd.date_range("2020-03-01", periods=30)
    inputs = {
        "u": pd.Series(np.linspace(1, 0.3, 30), days),
        "U": {"source": {"week": [0, 1], "U": [1, 1 / 3]}, "repeat_every": 14},
    }
    lines = ["S + I -> I + I : u * U * if(t < eased, 0.5, 0.9)", "I -> R : 0.2"]
    model = es.Model(lines, parameters={"eased": dt.date(2020, 3, 9)}, inputs=inputs)
    cut = {"action": "cut", "by": np.float64(0.5), "at": np.datetime64("2020-03-12"), "until": None}
    options = {"start": dt.date(2020, 3, 2), "until": "2020-03-25", "interventions": [cut]}
    plans = {"nothing": [], 'a "b"': cut}
    again = round_trip(spec(model, es.WellMixed(500), strategies=plans, **options, **ODE), tmp_path)
    assert list(again.strategies) == list(plans)


def test_an_earlier_result_on_disk_is_named_and_not_copied(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    space = es.WellMixed(200)
    es.save(es.simulate(sir(), space, initial={"I": 3}, until=3, runs=3, seed=1), "first.nc")
    assert (
        round_trip(spec(sir(), space, initial="first.nc", runs=1), tmp_path / "out").options.runs
        == 1
    )
    assert len(list((tmp_path / "out").iterdir())) == 1


def test_a_file_that_stands_alone_only_names_tables():
    marks = np.arange(300) < 2
    text = scenario_text(spec(sir(), random_network(), initial={"I": marks}, by="age"), "Fitted.")
    assert text.startswith("# Fitted.\n# Put the path of a file in place of each <…>.\n")
    sections = tomllib.loads(text)
    assert sections["space"] == {"kind": "network", "source": "<ndarray>", "people": "<dict>"}
    assert (sections["initial"], sections["compare"]) == ({"I": marks.tolist()}, {"by": "age"})


def test_a_name_with_a_folder_is_refused(scenario):
    with pytest.raises(es.EpispaceError, match="without a folder"):
        scenario_files(spec(scenario), "../up")


TEXT = st.text(st.characters(codec="utf-8") | st.sampled_from("'\"\\\u200b\u0301e"))
VALUES = st.recursive(
    TEXT | st.floats(allow_nan=False) | st.booleans() | st.integers(),
    lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner),
    max_leaves=6,
)


@given(st.dictionaries(TEXT, VALUES, min_size=1, max_size=3), TEXT)
def test_any_value_reads_back(table, heading):
    content = normalised(ROOT, as_toml({"space": table}, heading).encode()).content
    assert tomllib.loads(content.decode()) == {"space": table}
