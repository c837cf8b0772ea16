"""Input with groups or travel that is easily meant another way."""

import numpy as np
import polars as pl
import pytest

import epispace as es
from epispace.analysis.answer import exhibits_of
from support import sir

BANDS = ["0-4", "5-17", "18-64", "65+"]
PEOPLE = {"group": BANDS, "size": [500, 1500, 6000, 2000]}
MATRIX = np.tile(PEOPLE["size"], (4, 1)) / 1000
AGES = es.Groups(PEOPLE, contact=MATRIX)
TOWNS = {"name": ["a", "b", "c", "d"], "size": [1000, 500, 200, 100]}
RUN = {"initial": {"I": 5}, "until": 10, "method": "deterministic"}


def notices(space, *interventions, model=None, **options):
    options = RUN | {"interventions": list(interventions)} | options
    return es.simulate(model or sir(), space, **options).attrs["notices"]


def labelled(labels):
    return pl.DataFrame(MATRIX[: len(labels), : len(labels)], labels, orient="row")


@pytest.mark.parametrize("label", ["18+", "0-17", "5-9", "5-19"])
def test_a_band_that_begins_alike_and_ends_elsewhere_is_another(label):
    with pytest.raises(es.EpispaceError, match="there is no group"):
        es.Groups(PEOPLE, contact=MATRIX, migration=[(label, "65+", 0.1)])
    moves = {"from": ["a"], "to": ["b"], "time": [1], "group": [label]}
    with pytest.raises(es.EpispaceError, match="there is no group"):
        es.Patches(source=TOWNS, groups=AGES, transfers=moves)


def test_a_matrix_must_have_the_same_bands_in_any_spelling():
    spelt = es.Groups(PEOPLE, contact=labelled(["[0,5)", "5-18", "18 to 64", "65-69"]))
    np.testing.assert_array_equal(spelt.matrix(), MATRIX)
    with pytest.raises(es.EpispaceError, match='it has "5-9"'):
        es.Groups(PEOPLE, contact=labelled(["0-4", "5-9", "18-64", "65+"]))
    with pytest.raises(es.EpispaceError, match=r"it lacks 65\+\. Give it a row"):
        es.Groups(PEOPLE, contact=labelled(BANDS[:3]))


@pytest.mark.parametrize(
    ("where", "band"),
    [
        ("age < 12", "5-17"),
        ("age <= 18", "18-64"),
        ("age >= 18 AND 70 > age", "65+"),
        ("age BETWEEN 5 AND 11", "5-17"),
        ("age < 18", None),
        ("age <= 17 OR age > 64", None),
        ("age BETWEEN 5 AND 17", None),
        ("age = 18", None),
    ],
)
def test_a_line_inside_a_band_is_noticed(where, band):
    found = notices(AGES, {"action": "cut", "by": 0.5, "where": where})
    assert f'inside the group "{band}"' in found if band else "inside" not in found


def test_a_formula_draws_such_a_line_too():
    model = es.Model(["S + I -> I + I : if(age >= 70, 0.6, 0.3)", "I -> R : 0.2"])
    assert 'age of 70, inside the group "65+"' in notices(AGES, model=model)


def test_a_misspelt_name_among_several_is_noticed():
    cut = {"action": "cut", "by": 0.5}
    found = notices(AGES, cut | {"where": "group IN ('65+', '5-18')"})
    assert "no group is '5-18'. Did you mean \"5-17\"?" in found
    assert "no group" not in notices(AGES, cut | {"where": "group IN ('65+', '5-17')"})
    start = {"I": {"count": 1, "where": "id IN (1, 7, 8)"}}
    found = notices(es.Network([(1, 2), (2, 3)]), initial=start)
    assert "[initial] I: no id is '7', nor 1 more" in found


def test_a_parameter_that_hides_a_column_is_noticed():
    space = es.Groups(PEOPLE | {"beta": [0.1, 0.2, 0.3, 0.4]}, contact=MATRIX)
    assert "both have beta" in notices(space)


@pytest.mark.parametrize(("header", "week"), [("day", 2), ("week", 14), ("time", 14)])
def test_the_header_of_transfers_sets_their_unit(header, week):
    space = es.Patches(source=TOWNS, transfers={"from": ["a"], "to": ["b"], header: [14]})
    model = es.Model(["S + I -> I + I : 0", "I -> R : 0"], time_unit="week")
    result = es.simulate(model, space, **RUN | {"until": 15}, every=1)
    size = result["place_counts"].sel(place="b").sum("compartment")
    np.testing.assert_allclose(size, 500 + (np.arange(16) >= week))


def test_travel_that_may_be_meant_otherwise():
    assert "counts of travellers" in notices(es.Patches(source=TOWNS, migration=[("a", "b", 15)]))
    by_age = {"from": ["a"], "to": ["b"], "rate": [0.1], "group": ["65+"]}
    region = es.Patches(source=TOWNS, groups=AGES, migration=by_age)
    assert "all groups alike" in notices(region)
    assert "not the migration" in notices(region, {"action": "close", "where": "id = 'a'"})
    late = notices(es.Patches(source=TOWNS, transfers=[("a", "b", 1.7e9, 1)]))
    assert late.count("The first transfer") == 1


@pytest.mark.parametrize(
    "travel",
    [
        {"migration": [("a", "b", 0.1)]},
        {"contact": {"flows": [("a", "b", 10)]}},
        {"transfers": [("a", "b", 3, 1)], "groups": AGES},
    ],
)
def test_restricting_travel_that_there_is_not(travel):
    space = es.Patches(source=TOWNS, **travel)
    for place, direction, is_idle in [("a", "out", 0), ("a", "in", 1), ("b", "in", 0)]:
        cordon = {"action": "restrict", "where": f"id = '{place}'", "direction": direction}
        assert ("nobody travels" in notices(space, cordon)) == is_idle


def test_doubtful_matrices():
    assert "all zeros" in notices(es.Groups(PEOPLE, contact=0 * MATRIX))
    turned = es.Groups(PEOPLE, contact={"home": MATRIX.T, "work": MATRIX / 10})
    assert 'see "home".' in notices(turned)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"contact": "flows.csv"}, "{flows = "),
        ({"contact": {"flows": np.arange(1, 10).reshape(3, 3)}}, "must be 4 × 4"),
        ({"contact": "local", "groups": {"source": PEOPLE, "contacts": MATRIX}}, '"contacts"'),
    ],
)
def test_errors_name_the_likely_cause(keys, words):
    with pytest.raises(es.EpispaceError) as error:
        es.Patches(source=TOWNS, **keys)
    assert words in str(error.value)


def test_groups_that_the_places_count_need_no_size():
    kinds = {"group": ["host", "vector"], "chance": [0.2, 0.5], "clearance": [0.02, 0.1]}
    places = {"name": ["wet", "dry"], "host": [100, 100], "vector": [500, 5]}
    groups = {"source": kinds, "contact": [[0, 1], [1, 0]]}
    space = es.Patches(source=places, groups=groups, contact="local")
    assert es.simulate(sir(), space, **RUN)["local_size"].values.tolist() == [[100, 500], [100, 5]]


@pytest.mark.parametrize("left", [5000, 2000, 50])
def test_fewer_vectors_bite_less_by_the_manuals_formula(left):
    species = {"group": ["person", "mosquito"], "size": [1000, 5000]}
    species |= {"chance": [0.2, 0.5], "clearance": [0.02, 0.1], "host": [1, 0]}
    bite = "S + I -> I + I : chance * if(host, (N - own(N)) / 5000, 1)"
    model = es.Model([bite, "I -> S : clearance"], incidence="density")
    cull = {"action": "move", "from": "S", "count": 5000 - left, "where": "host = 0"}
    start = {"initial": {"I": {"count": 5, "where": "host = 1"}}, "until": 4000}
    space = es.Groups(species, contact=[[0, 1.5], [0.3, 0]])
    result = es.simulate(model, space, **RUN | start, interventions=[cull])
    to_people, to_vectors = 0.2 * 0.3 * left / 1000 / 0.02, 0.5 * 0.3 / 0.1
    people = max((to_people * to_vectors - 1) / (to_vectors * (to_people + 1)), 0)
    found = result["group_counts"].sel(compartment="I", group="person")[-1]
    assert float(found) == pytest.approx(1000 * people, abs=1e-3)


@pytest.mark.parametrize("groups", [None, 16])
def test_langevin_outbreaks_end_at_their_size_among_many_compartments(groups):
    stages = 1 if groups else 8
    lines = [f"E{k} -> E{k + 1} : {stages / 2}" for k in range(1, stages)]
    lines += [f"E{stages} -> I : {stages / 2}", "I -> R : 0.25"]
    model = es.Model(["S + I -> E1 + I : 0.5", *lines])
    space = es.WellMixed(16_000)
    if groups:
        space = es.Groups({f"g{k}": 1000 for k in range(groups)}, contact=np.ones((groups,) * 2))
    run = {"initial": {"I": 400}, "until": 1500}
    expected = float(
        es.simulate(model, es.WellMixed(16_000), **run, method="deterministic").cases[0]
    )
    result = es.simulate(model, space, **run, method="langevin", runs=40, seed=1)
    assert not result["final"].sel(compartment="I").any()
    assert abs(result["cases"].mean() - expected) < 4 * result["cases"].std() / 40**0.5


def test_strategies_show_deaths_beside_cases():
    model = es.Model(["S + I -> I + I : 0.6", "I -> R : 0.2", "I -> D : 0.05"])
    plans = {"cut": [{"action": "cut", "by": 0.3}]}
    answer = es.strategies(model, AGES, **RUN | {"until": 400}, strategies=plans)
    (table,) = (each for each in exhibits_of(answer).tables if each.title == "At the end")
    deaths = [float(row[table.columns.index("D")].replace(",", "")) for row in table.rows]
    cases = [answer.strategies[0]["cases"]["mean"], answer.baseline["cases"]["mean"]]
    assert deaths == pytest.approx(np.array(cases) / 5, abs=0.6)
