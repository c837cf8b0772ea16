"""Each level of a comparison, written out, gives the runs that it gave."""

import tomllib

import numpy as np
import pytest

import epispace as es
from epispace.analysis.comparison import ladder
from epispace.analysis.comparison.ladder import plan_levels
from epispace.examples.catalogue import catalogue
from epispace.running.writing.files import scenario_files
from epispace.scenario.scenario import scenario_spec
from support import RECOVERY, random_log, random_network, sir
from support.writing import round_trips, spec

slow = pytest.mark.slow
GRID = {"shape": (5, 4), "per_patch": 60, "spacing": 0.5}
SEEDED = {"I": {"count": 8, "where": "x = 1 AND y = 0.5"}}
AGES = {
    "source": {"group": ["0-17", "18-64", "65+"], "size": [2, 5, 3], "risk": ["a", "a", "b"]},
    "contact": {"home": np.eye(3) + 1, "work": np.array([[1, 2, 0], [0.3, 4, 1], [0, 1, 1]])},
    "migration": {"from": ["0-17", "18-64"], "to": ["18-64", "65+"], "rate": [0.01, 1 / 300]},
}
PLACES = {"id": ["a", "007", "=c"], "x": [0, 1, 3], "y": [0, 0, 1], "size": [300, 500, 200]}
PLACES |= {"damp": [0.5, 1, 2]}


def model(*lines, parameters=None, **options):
    return es.Model(list(lines), parameters=parameters or {}, **options)


@slow
@pytest.mark.parametrize("name", catalogue())
def test_the_ladder_of_each_example(name, tmp_path):
    path = es.example(name, tmp_path)
    given = tomllib.loads(path.read_text("utf-8"))
    changes = {"run.runs": 3, "run.seed": 1, "run.record": [], "run.keep": "curves"}
    if isinstance(until := given["run"]["until"], int | float):
        changes["run.until"] = min(until, 3 if "szr" in name else 25)
    if given["space"]["kind"] == "town":
        changes |= {"space.size": 200, "compare.by": "age", "compare.bands": [0, 18, 65]}
    if given["space"]["kind"] == "lattice":
        changes["space.shape"] = [20, 20]
    scenario = scenario_spec(es.read_scenario(path, changes))
    for text in round_trips(scenario, tmp_path / "out").values():
        assert tomllib.loads(text).get("strategies", {}) == given.get("strategies", {})


def test_visits_keep_their_clock_and_a_layer_in_which_nobody_meets(tmp_path):
    random = np.random.default_rng(0)
    start = 3600.0 * random.integers(2, 100, 300) + 0.25
    rows = zip(random.integers(30, size=300), random.integers(3, size=300), start, strict=True)
    visits = [(f"p{who}", int(where), at, at + 9000) for who, where, at in rows]
    visits += [("alone", 3, 0.0, 4e5)]
    places = {"id": range(4), "kind": ["=shop", "NA", "work", "den"], "weight": [1, 0.3, 2, 1]}
    space = es.Visits(visits, places=places, repeat_every="1 week")
    closure = {"action": "close", "where": "kind IN ('den', 'NA')", "at": 48, "lasts": "2 days"}
    hourly = sir(0.3, 0.02, incidence="density", time_unit="hour")
    scenario = spec(hourly, space, until=300, interventions=[closure])
    texts = round_trips(scenario, tmp_path, "visits", "contacts", "proximity", "network")
    assert "covers = [0, 400000]" in texts["contacts"]


@slow
@pytest.mark.parametrize(
    "space",
    [
        lambda: es.Town(200),
        lambda: es.Gregarious(60, rho=0.02, steps=30, g=np.linspace(0.5, 2, 60), step="12h"),
        lambda: es.RandomNetwork(40, graph="configuration", degrees=np.full(40, 4)),
        lambda: es.Lattice((6, 7), periodic=(True, False)),
        random_log,
        lambda: es.Patches(**GRID),
        lambda: es.Patches(9, per_patch=np.arange(9) * 30, contact="neighbours"),
        lambda: es.Patches(source=PLACES, contact={"kernel": "exponential", "range": 2}),
        lambda: es.Patches(**GRID, groups=AGES),
        lambda: es.Patches(**GRID, groups=es.Groups(**AGES)),
        lambda: es.Groups(**AGES | {"source": {"0-17": 50, "18-64": 0, "65+": 70}}),
        lambda: es.Continuum(3.3, 20, density=np.linspace(5, 40.1, 20)),
        lambda: es.WellMixed(200, mean_contacts=2.5),
    ],
)
@pytest.mark.parametrize("incidence", ["frequency", "density"])
def test_every_kind_of_space(space, incidence, tmp_path):
    space = space()
    rates = {"beta": 0.9 / (space.mean_contacts if incidence == "density" else 1), "gamma": 0.2}
    cut = {"action": "cut", "by": 0.5, "when": {"above": 6}, "lasts": 3}
    scenario = spec(sir(**rates, incidence=incidence), space, until=10, interventions=[cut])
    assert len(round_trips(scenario, tmp_path)) > 1


@slow
def test_a_raster(tmp_path, write):
    header = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1000\nNODATA_value -9\n"
    raster = write("people.asc", header + "100 -9 50\n20 300 80\n")
    assert str(raster) in round_trips(spec(sir(), es.Patches(source=raster)), tmp_path)["patches"]


def assert_means_are_kept(lines, folder, *levels):
    changes = {"action": "set", "parameters": {"beta": 0.4}, "at": 8}
    aged = model(*lines, parameters={"beta": 0.5, "old": 65}, infected=["I"])
    scenario = spec(aged, random_network(), by="age", bands=[0, 18, 60], interventions=[changes])
    texts = round_trips(scenario, folder, *levels)
    assert "age" not in str(tomllib.loads(texts[levels[1]])["model"])


@pytest.mark.parametrize(
    "levels",
    [("groups deterministic", "deterministic"), pytest.param(("groups", "well-mixed"), marks=slow)],
)
def test_formulas_keep_the_means_and_shares_of_attributes(levels, tmp_path):
    lines = (
        "S + I -> I + I : beta * if(age >= old, 2 / (1 + I / 50), 1) * (1 + age / 80)",
        "end: I -> H (if(age > 30, 0.3, 0.1)) | R : if(age > 50, 0.1, 0.2)",
        "H -> R : after gamma(mean=2 + age / 40, sd=2)",
        "R -> S : if(age > 200, log(age - 200), 0.01)",
    )
    assert_means_are_kept(lines, tmp_path, *levels)


@slow
def test_a_share_that_is_joined_to_another_test(tmp_path):
    """Exact runs thin such a rate against other bounds, so only equations give the same numbers."""
    lines = (
        "S + I -> I + I : beta * if(age >= old and t > 2, 2, 1)",
        "end: I -> H (if(age > 30 or I > 20, 0.3, 0.1)) | R : 0.2",
        "R -> S : if(age > 70 and H > 1, 0.1 / H, 0)",
    )
    assert_means_are_kept(lines, tmp_path, "groups deterministic", "deterministic")


@slow
def test_traits_and_direction_among_groups(tmp_path):
    random = np.random.default_rng(1)
    people = {"id": range(90), "age": np.arange(90), "frail": random.random(90) + 0.5}
    people |= {"place": ["x", "y", "z"] * 30, "dose": [1.0, 2.0, 3.0] * 30}
    links = random.integers(90, size=(500, 3)) % [90, 90, 2]
    links = {"i": links[:, 0], "j": links[:, 1], "layer": np.array(["a", "b"])[links[:, 2]]}
    space = es.Network(links, people=people, directed=True)
    lines = "S + I -> I + I : 0.5 * if(place == 'y', 2, 1) * dose", "I -> R : 0.2"
    varied = model(*lines, susceptibility="frail", infectiousness="gamma(mean=1, shape=2)")
    move = {"action": "move", "from": "S", "to": "V", "where": "dose = 2", "fraction": 0.5}
    for by in ("dose", "place", ["place", "dose"]):
        levels = round_trips(spec(varied, space, by=by, interventions=[move]), tmp_path)
        assert "groups deterministic" in levels


@pytest.mark.parametrize("method", ["deterministic", pytest.param("binomial", marks=slow)])
def test_counts_and_arrivals_mean_what_they_did_in_a_patch(method, tmp_path):
    lines = (
        "S + I -> I + I : 0.01 * (1 + x + y) / (1 + (I / 20)^2)",
        "I -> R : 0.2 + total(R) / 1e4",
        "R -> S : x / 5",
        " -> S : 0.01 * N + size / 100",
    )
    crowded = model(*lines, incidence="density", diffusion={"I": "0.01 + 0.001 * S"})
    space = es.Patches(**GRID | {"per_patch": np.repeat([60, 60, 90, 90, 30], 4).reshape(5, 4)})
    texts = round_trips(spec(crowded, space, initial=SEEDED, method=method, until=4), tmp_path)
    assert 'S = "rest"' in texts["continuum"]
    assert 'I = {density = "if(x < ' in texts["continuum"]


@slow
def test_groups_in_patches_with_travel_reservoirs_and_arrivals(tmp_path):
    lines = (
        "S + I -> I + I : 0.6 * damp / (1 + own(I) / 50)",
        "S -> I : 1e-4 * B",
        "I -> R : if(age > 60, 0.1, 0.2)",
        "I -> I + B : 1",
        "B -> : 0.5",
        "births: -> S : 0.01 * N * damp",
        "visitors: -> R : age / 100",
        "more: -> R : N / 1000",
    )
    flows = {"origin": ["a", "007"], "destination": ["=c", "a"], "count": [40, 100]}
    space = es.Patches(source=PLACES, contact={"flows": flows, "away": 0.3}, groups=AGES)
    start = {"I": {"count": 9, "where": "id = '007'"}, "B": 30}
    wet = model(*lines, reservoirs=["B"], infected=["I"])
    assert "well-mixed" in round_trips(spec(wet, space, initial=start), tmp_path)
    dry = [line.replace(" * damp", "") for line in lines if "age" not in line]
    dry = model(*dry, RECOVERY, parameters={"gamma": 0.2}, reservoirs=["B"], infected=["I"])
    for by in (None, "risk"):
        scenario = spec(dry, space, initial=start, by=by)
        round_trips(scenario, tmp_path, "groups", "groups deterministic")


@pytest.mark.parametrize(("most", "shape"), [(1200, 1), (2200, 2)])
def test_pairs_keep_the_few_stages_that_they_had_room_for(most, shape, tmp_path, monkeypatch):
    monkeypatch.setattr(ladder, "_MOST_PAIR_EQUATIONS", most)
    lines = "S + I -> I + I : 0.8", "end: I -> R : after gamma(mean=4 + age / 40, sd=wide)"
    scenario = spec(model(*lines, parameters={"wide": 1}), random_network(30, 60))
    text = round_trips(scenario, tmp_path, "network pair")["network pair"]
    assert f"after gamma(mean=4 + age / 40, shape={shape})" in text


def test_saturating_incidence_and_a_solved_rate(tmp_path):
    saturating = sir({"r0": 2}, 0.3, incidence="saturating")
    scenario = spec(saturating, es.Patches(**GRID), initial=SEEDED, method="deterministic")
    texts = round_trips(scenario, tmp_path)
    assert "beta = {r0 = 2}" in texts.pop("patches deterministic")
    assert not any("r0" in text or "saturating" in text for text in texts.values())


def test_a_population_that_is_not_whole(tmp_path):
    space = es.Continuum(2.5, 10, density=10.1)
    scenario = spec(sir(0.05, incidence="density"), space, initial={"I": 0.5})
    assert "size = 25.25" in round_trips(scenario, tmp_path)["deterministic"]


@pytest.mark.parametrize("until", [6, 3])
def test_going_on_from_a_result_in_memory(until, tmp_path):
    space, options = es.Patches(**GRID), {"method": "deterministic", "start": "2020-03-01"}
    first = es.simulate(sir(), space, initial=SEEDED, until=6, record="fields", **options)
    scenario = spec(sir(), space, initial=first.sel(time=slice(0, until)), **options)
    assert len(round_trips(scenario, tmp_path)) == 3


def test_what_no_formula_can_hold_is_refused():
    sizes = np.random.default_rng(0).integers(50, 500, (40, 40))
    dense = model("S + I -> I + I : size / 100", "I -> R : 0.2")
    levels = plan_levels(spec(dense, es.Patches((40, 40), per_patch=sizes)))[0]
    with pytest.raises(es.EpispaceError, match="each patch's size, which differs among too many"):
        scenario_files(levels["continuum"].scenario, "continuum")
