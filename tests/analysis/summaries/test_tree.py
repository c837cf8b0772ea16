"""The transmission tree, and what is said of it."""

import numpy as np
import polars as pl
import pytest
import xarray as xr

import epispace as es
from epispace.analysis.summaries.transmission import tree_numbers
from support import INFECTION, RECOVERY, ROOT, assert_mean, random_log, random_network, sir, sirs

OPTIONS = {"initial": {"I": 4}, "until": 3, "runs": 20, "seed": 1, "record": "events"}
STAYS = [(person, f"room {person % 3}", 0, 86_400) for person in range(30)]
ROOMS = {"id": ["room 0", "room 1", "room 2"], "kind": ["home", "home", "shop"]}
SPACES = {
    "network": random_network,
    "contacts": random_log,
    "lattice": lambda: es.Lattice((12, 12)),
    "visits": lambda: es.Visits(STAYS, places=ROOMS, repeat_every=1),
    "mixed": lambda: es.WellMixed(100),
}
AMONG_PEOPLE = [name for name in SPACES if name != "mixed"]
ROLES = {
    "infect": ("S", "E", "I"),
    "onset": ("E", "I", ""),
    "recover": ("I", "S", ""),
    "import": ("S", "E", ""),
    "warn": ("S", "V", "I"),
}


def by_hand(events, first, cases):
    """One run among the people a to e."""
    time, transition, person, by = zip(*events, strict=True)
    variables = {
        "cases": ("run", [cases]),
        "event_run": ("event", [0] * len(events)),
        "event_time": ("event", np.array(time, float)),
        "event_transition": ("event", [list(ROLES).index(each) for each in transition]),
        "event_person": ("event", ["abcde".find(each) for each in person]),
        "event_by": ("event", ["abcde".find(each) for each in by]),
        "first_case_run": ("first_case", [0] * len(first), {"time": 0.0}),
        "first_case_person": ("first_case", ["abcde".find(each) for each in first]),
    }
    for k, role in enumerate(("from", "to", "by")):
        names = [each[k] for each in ROLES.values()]
        variables[f"transition_{role}"] = "transition", names, {"transitions": len(ROLES)}
    coords = {"run": [0], "transition": list(ROLES), "person": list("abcde")}
    return xr.Dataset(variables, coords, {"kind": "run", "infected": "E I"})


HISTORY = [
    (1, "infect", "b", "a"),
    (2, "onset", "b", "-"),
    (3, "recover", "a", "-"),
    (4, "warn", "d", "b"),
    (5, "infect", "a", "b"),
    (6, "onset", "a", "-"),
    (7, "recover", "b", "-"),
    (8, "import", "b", "-"),
    (9, "infect", "c", "a"),
]


def test_a_tree_with_a_reinfection_an_import_a_warning_and_an_idle_first_case():
    assert es.transmission_tree(by_hand(HISTORY, "ae", 6)).drop("run").rows() == [
        (0, "a", 0, 3, None, None, None, 0, None, 1),
        (1, "e", 0, None, None, None, None, 0, None, 0),
        (2, "b", 1, 7, "infect", "a", 0, 1, 1, 1),
        (3, "a", 5, None, "infect", "b", 2, 2, 4, 1),
        (4, "b", 8, None, "import", None, None, 0, None, 0),
        (5, "c", 9, None, "infect", "a", 3, 3, 4, 0),
    ]


def test_the_numbers_of_a_small_tree():
    events = [(k + 1, "infect", person, "a") for k, person in enumerate("bcd")]
    tree = es.transmission_tree(by_hand([*events, (5, "recover", "a", "-")], "a", 4))
    found = tree_numbers(tree, 1)
    assert list(found["offspring"].pop("distribution")) == [0.75, 0, 0, 0.25]
    moments = {"cases": 4, "mean": 0.75, "error": np.nan, "variance": 2.25, "k": 0.375}
    shares = {"none": 0.75, "top_20": 0.8, "still_infected": 3}
    assert found["offspring"] == pytest.approx(moments | shares, nan_ok=True)
    assert found["origins"] == {"first": 1, "infector": 3, "other": 0, "earlier": 0}
    assert found["generation_interval"] == {"mean": 2, "sd": 1}
    assert [(each["cases"], each["mean"]) for each in found["by_generation"]] == [(1, 3), (3, 0)]
    periods = [(each["from"], each["to"], each["mean"]) for each in found["by_time"]]
    assert [mean for _, _, mean in periods] == [3, 0, 0, 0]
    assert all(begin <= time < end for time, (begin, end, _) in enumerate(periods))


def check_links(result, tree):
    sizes = tree.group_by("run").len().sort("run")["len"]
    assert sizes.to_list() == result.cases.values.tolist()
    still = tree.filter(pl.col("offspring").is_not_null())["ended"].null_count()
    assert still == result.final.sel(compartment="I").sum()
    pairs = tree.join(tree, left_on=["run", "infector_case"], right_on=["run", "case"])
    assert pairs.height == tree["infector"].count() == tree["offspring"].sum() > 0
    assert (pairs["infector"] == pairs["person_right"]).all()
    assert (pairs["time_right"].fill_null(0) < pairs["time"]).all()
    assert (pairs["time"] < pairs["ended_right"].fill_null(np.inf)).all()
    assert (pairs["generation"] == pairs["generation_right"] + 1).all()


@pytest.mark.parametrize("space", SPACES)
def test_rows_are_the_cases_and_infectors_are_infected_at_the_time(space):
    result = es.simulate(sirs(a=1, b=1.5), SPACES[space](), **{**OPTIONS, "until": 10})
    tree = es.transmission_tree(result)
    check_links(result, tree)
    assert tree.select("run", "person").is_duplicated().any()
    some = es.transmission_tree(result.sel(run=[7, 3]))
    assert some.equals(pl.concat([tree.filter(run=7), tree.filter(run=3)]))
    assert es.transmission_tree(result.sel(run=3)).equals(tree.filter(run=3))


def infected_at(result, slot):
    state = result.fields.sel(compartment="I").isel(time=slot).values
    runs, people = np.nonzero(state.reshape(len(state), -1))
    names = result["person"].values[people] if "person" in result.coords else people
    return sorted(zip(runs.tolist(), names.tolist(), strict=True))


@pytest.mark.parametrize("initial", [{"I": 4}, {"R": 3, "I": 20}, {"S": 5, "I": "rest"}])
@pytest.mark.parametrize("space", AMONG_PEOPLE)
def test_first_cases_are_known_even_if_they_do_nothing(space, initial):
    options = {**OPTIONS, "initial": initial, "until": 1, "record": ["events", "fields"]}
    result = es.simulate(sir(), SPACES[space](), **options)
    first = es.transmission_tree(result).filter(pl.col("transition").is_null())
    assert first.filter(pl.col("ended").is_null(), offspring=0).height
    assert sorted(first.select("run", "person").rows()) == infected_at(result, 0)


@pytest.mark.parametrize("runs_before", [1, 20])
@pytest.mark.parametrize("space", ["network", "mixed"])
def test_runs_that_go_on_count_the_cases_from_before(space, runs_before):
    record = "fields" if space == "network" else None
    before = {**OPTIONS, "initial": {"I": 20}, "runs": runs_before, "record": record}
    earlier = es.simulate(sir(), SPACES[space](), **before)
    result = es.simulate(sir(), SPACES[space](), **{**OPTIONS, "initial": earlier, "until": 8})
    tree = es.transmission_tree(result)
    check_links(result, tree)
    copies = 20 // runs_before
    assert tree["offspring"].null_count() == copies * earlier.final.sel(compartment="R").sum()
    origins = es.summarize(result).transmission["origins"]
    assert (origins["first"], origins["earlier"]) == (0, copies * earlier.cases.sum())
    if record:
        carried = tree.filter(pl.col("time").is_null(), pl.col("run") < runs_before, generation=0)
        assert sorted(carried.select("run", "person").rows()) == infected_at(earlier, -1)


def test_early_offspring_are_geometric():
    """With R₀ = 0.8, P(n) = q (1 − q)ⁿ for q = 1 / 1.8, so k = 1; and intervals average 1 / γ."""
    options = {**OPTIONS, "initial": {"I": 200}, "until": 2000, "runs": 100}
    result = es.simulate(sir(0.4, 0.5), es.WellMixed(10**8), **options)
    tree = es.transmission_tree(result)
    found = es.summarize(result).transmission
    for generation in range(3):
        own = tree.filter(generation=generation)
        offspring = own["offspring"].to_numpy()
        for count in range(4):
            assert_mean(offspring == count, 0.8**count / 1.8 ** (count + 1))
        said = found["by_generation"][generation]
        assert abs(said["mean"] - 0.8) < 4 * said["error"]
        # Here cases are independent, and the spread of 100 runs is known to 7%.
        assert said["error"] == pytest.approx(np.sqrt(0.8 * 1.8 / len(offspring)), rel=0.28)
    assert found["offspring"]["k"] == pytest.approx(1, abs=0.06)  # its error is about 0.013
    spans = tree.group_by("run").agg(pl.col("generation_interval").mean())
    assert_mean(spans["generation_interval"], 2)


def test_the_share_of_each_layer_of_a_star():
    """A leaf is infected with the chance βw / (βw + γ): 3/4 at home, and 1/2 at work."""
    links = [(0, k, 3, "home") if k <= 4 else (0, k, 1, "work") for k in range(1, 13)]
    star = es.Network(pl.DataFrame(links, ["i", "j", "weight", "layer"], orient="row"))
    options = {
        **OPTIONS,
        "initial": {"I": {"count": 1, "where": "id = 0"}},
        "until": 100,
        "runs": 3000,
    }
    result = es.simulate(sir(1, 1, incidence="density"), star, **options)
    contacts = es.event_table(result).drop_nulls("layer")
    assert contacts.height == result.cases.sum() - 3000
    assert ((contacts["layer"] == "home") == (contacts["person"] <= 4)).all()
    work, home = es.summarize(result).transmission["by_layer"]
    assert (work["layer"], home["layer"]) == ("work", "home")
    assert abs(home["share"] - 3 / 7) < 4 * home["error"] < 0.02
    assert home["cases"] == contacts.filter(layer="home").height / 3000


def test_the_layers_of_visits_are_kinds_of_place_which_are_shown_once():
    result = es.simulate(sir(), SPACES["visits"](), **OPTIONS)
    contacts = es.event_table(result).drop_nulls("by")
    assert ((contacts["layer"] == "shop") == (contacts["place"] == "room 2")).all()
    answer = es.summarize(result)
    by_kind = {each["kind"]: each["cases"] for each in answer.by_kind}
    by_layer = {each["layer"]: each["cases"] for each in answer.transmission["by_layer"]}
    assert by_layer == pytest.approx(by_kind)
    assert "Infections by layer" not in str(answer)


def test_births_have_a_parent_and_imports_have_none():
    lines = [INFECTION, RECOVERY, "born: I -> I + I : 0.1", "arrive: -> I : 1", "I -> : 0.1"]
    model = es.Model(lines, parameters={"beta": 0.3, "gamma": 0.2}, infected=["I"])
    result = es.simulate(model, es.WellMixed(100), **OPTIONS, start="2024-03-01")
    tree = es.transmission_tree(result)
    check_links(result, tree)
    assert tree.filter(transition="born")["infector_case"].null_count() == 0
    arrivals = result.flows.sel(transition="arrive")[:, -1].sum()
    assert es.summarize(result).transmission["origins"]["other"] == arrivals > 0
    assert str(tree["date"][0]) == "2024-03-01 00:00:00"


def test_cases_who_are_still_infected_are_owned_up_to():
    def said(until):
        result = es.simulate(sir(), es.WellMixed(100), **{**OPTIONS, "until": until})
        return " ".join(str(es.summarize(result)).split())

    assert "offspring so far" in said(3) and "offspring so far" not in said(500)


def test_a_run_without_cases_has_an_empty_tree():
    result = es.simulate(sir(), es.WellMixed(100), **{**OPTIONS, "initial": {"I": 0}})
    assert es.transmission_tree(result).is_empty()
    assert es.summarize(result).transmission["offspring"]["mean"] is None


def test_what_has_no_tree_is_refused_with_a_cure():
    equations = es.simulate(
        sir(), es.WellMixed(100), initial={"I": 1}, until=3, method="deterministic"
    )
    stored = ROOT / "tests" / "released" / "format-1"
    for result, message in [
        (equations, 'deterministic method on a well-mixed space, has no events.*"exact"'),
        (es.load(stored / "run"), "does not hold its first cases.*Run its scenario again"),
        (es.load(stored / "sweep"), "from `sweep`. Give what `simulate` returns"),
        (by_hand(HISTORY, "ae", 6).isel(event=slice(3)), "do not add up.*Give the whole result"),
    ]:
        with pytest.raises(es.EpispaceError, match=message):
            es.transmission_tree(result)
