"""Each analysis honours a matrix, travel and direction, or says that it does not."""

import numpy as np
import pytest

import epispace as es
from support import sir, sirs

AGES = {"source": {"child": 300, "adult": 700}, "contact": [[8, 2.8], [1.2, 3]]}
NEXT = [(k + a, k + 1 - a) for k in range(29) for a in (0, 1)]
ROW = {"shape": 30, "per_patch": 1000, "periodic": False}
TOWNS = {"id": range(30), "size": [1000] * 30, "x": range(30), "y": [0] * 30}
LINKS = {"i": [0, 1, 2, 2], "j": [1, 2, 0, 3]}
SPACES = {
    "groups": lambda: es.Groups(**AGES),
    "patches with groups": lambda: es.Patches(**ROW, groups=AGES),
    "flows": lambda: es.Patches(source=TOWNS, contact={"flows": [(*p, 100) for p in NEXT]}),
    "migration": lambda: es.Patches(**ROW, migration=[(*pair, 0.01) for pair in NEXT]),
    "transfers": lambda: es.Patches(**ROW, contact="neighbours", transfers=[(0, 20, 5, 100)]),
    "directed": lambda: es.Network(LINKS, directed=True),
    "layers": lambda: es.Network(LINKS | {"layer": [*"abab"]}),
    "log": lambda: es.Contacts(LINKS | {"t": [0, 20, 40, 60]}, directed=True),
    "random": lambda: es.RandomNetwork(20, graph="regular", mean_degree=4, seed=1),
}
FRONT = {"initial": {"I": {"count": 9, "where": "x < 1"}}, "until": 150, "method": "deterministic"}
ANALYSES = {
    "stability": lambda space: es.stability(sir(), space),
    "distribution": lambda space: es.distribution(sir(), space, initial={"I": 1}, until=5),
    "pulses": lambda space: es.pulses(sir(), space, initial={"I": 1}, until=5),
    "exponents": lambda space: es.exponents(sir(), space, until=5),
    "wave": lambda space: es.wave(sir(), space),
    "front": lambda space: es.front(sir(), space, **FRONT),
    "threshold": lambda space: es.threshold(sir(), space, vary={"beta": (0.1, 9)}, until=5),
    "network": es.network,
}
REFUSED = {
    ("wave", "patches with groups"): "not support `groups`",
    **{("wave", key): f"not support `{key}`" for key in ("flows", "migration", "transfers")},
    ("front", "patches with groups"): "not support `groups`",
    ("front", "transfers"): "not support `transfers`",
}
ANSWERED = {
    ("front", "flows"): lambda a: a.speed > 0 and a.predicted is None,
    ("front", "migration"): lambda a: a.speed > 0 and a.predicted is None,
    ("network", "directed"): lambda a: a.directed["largest_strong_component"] == 3,
    ("network", "log"): lambda a: a.directed["max_out_degree"] == 2,
    ("network", "layers"): lambda a: a.pairs == 4 and "all the layers" in a.assumptions[-1],
    ("network", "random"): lambda a: a.mean_degree == 4,
}
LONG = {("threshold", name) for name in ("directed", "layers", "random")}


@pytest.mark.parametrize(
    ("analysis", "name"), [(a, name) for a in ANALYSES for name in SPACES if (a, name) not in LONG]
)
def test_an_analysis_answers_or_refuses_by_name(analysis, name):
    space = SPACES[name]()
    if (analysis, name) in ANSWERED:
        assert ANSWERED[analysis, name](ANALYSES[analysis](space))
        return
    message = REFUSED.get((analysis, name), f"`{analysis}` works on .* is {space.kind}")
    with pytest.raises(es.EpispaceError, match=message):
        ANALYSES[analysis](space)


def test_a_front_needs_coordinates():
    places = es.Patches(source={"id": [1, 2], "size": [50, 50]}, contact={"flows": [(1, 2, 9)]})
    with pytest.raises(es.EpispaceError, match="needs the places' coordinates"):
        es.front(sir(), places, **FRONT | {"initial": {"I": 1}})


@pytest.mark.slow
@pytest.mark.parametrize("has_cycles", [True, False])
def test_the_threshold_follows_the_direction_of_links(has_cycles):
    matrix = np.random.default_rng(0).random((60, 60)) < 0.1
    matrix = matrix & ~np.eye(60, dtype=bool) if has_cycles else np.triu(matrix, 1)
    space = es.Network(np.argwhere(matrix), directed=True)
    model = sir(incidence="density")
    answer = es.threshold(model, space, vary={"beta": (0.01, 0.5)}, until=100, runs=1000, seed=1)
    assert answer.r0 == pytest.approx(3 * abs(np.linalg.eigvals(matrix * 1.0)).max())
    assert any("No chain" in each for each in answer.notices) != has_cycles


def test_the_waves_of_groups_are_said_to_be_predicted_without_the_matrix():
    options = {"initial": {"I": 50}, "until": 100, "runs": 2, "seed": 1}
    answer = es.oscillations(sirs(0.1, 0.8, 0.2), SPACES["groups"](), **options)
    assert "The runs have the contact matrix, but the prediction is well mixed." in answer.notices


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("age,population\n0-17,20\n18+,80\n", {}, {"kind": "groups", "groups": 2, "people": 100}),
        ("group,0-17,18+\n0-17,8,2.5\n18+,1,3\n", {}, {"kind": "matrix", "rows": 2}),
        ("1.5,2.5,3.5,4.5\n" * 4, {}, {"kind": "matrix", "rows": 4}),
        ("contactor,contactee,value,layer\na,b,1,x\nb,a,2,y\n", {}, {"rows": 2, "layers": 2}),
        ("flow,origin,destination\n9,1,1\n5,1,2\n2,3,2\n", {}, {"pairs": 2, "travellers": 7}),
        ("flow,origin,destination\n5,1,2\n", {"directed": True}, {"kind": "network"}),
        ("source,target,weight\n1,2,5\n", {}, {"kind": "network"}),
        ("a,b,c\n1,2,5\n", {"kind": "flows", "columns": ["to", "from", "count"]}, {"places": 2}),
        ("from,to,day,n\n1,2,3,10\n,1,4,5\n2,,9,1\n", {}, {"moved": 10, "born": 5, "died": 1}),
        ("age,population,2024-01-01,2024-01-02\n0-17,90,3,4\n", {}, {"kind": "cases"}),
        ("date,age,value\n2024-01-01,0-17,3\n2024-01-02,0-17,4\n", {}, {"kind": "cases"}),
    ],
)
def test_inspect_knows_the_tables_of_groups_and_travel(text, options, expected, write):
    summary = es.inspect(write("table.csv", text), **options).summary
    assert {key: summary[key] for key in expected} == expected


def test_a_log_with_a_column_of_counts_is_still_a_log(write):
    log = write("log.csv", "from,to,time,n\n1,2,20,1\n2,3,40,2\n1,3,60,1\n")
    assert "its kind is contacts" in es.inspect(log).summary["assumptions"][0]
