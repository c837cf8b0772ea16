"""What the names in a formula mean, on a space and on the coarser ones."""

import numpy as np
import pytest

import epispace as es
from support import assert_mean, random_network

PEOPLE = {"id": range(4), "age": [10, 30, 70, 90], "job": ["pupil", "nurse", None, "nurse"]}
FOUR = es.Network([(0, 1), (1, 2), (2, 3)], people=PEOPLE)


def first_rate(line, space, initial=None, **keys):
    """Of the first transition, for each individual in A."""
    model = es.Model([line] if isinstance(line, str) else line, infected=[], **keys)
    options = {"initial": initial or {"A": "rest"}, "until": 1e-7, "method": "deterministic"}
    result = es.simulate(model, space, **options)
    return float(result.flows[0, -1, 0] / result.counts.sel(compartment="A")[0, 0]) * 1e7


def test_a_name_that_a_released_scenario_could_have_keeps_its_meaning():
    names = {"N": 2, "x": 3, "floor": 5, "if": 7, "and": 1, "total": 1, "B": 1, "count": 1}
    rate = first_rate(f"A -> B : {' * '.join(names)}", es.Patches(3, per_patch=9), parameters=names)
    assert rate == pytest.approx(210, rel=1e-4)
    assert first_rate("A -> N : 1 + N", es.WellMixed(9), {"A": 7, "N": 2}) == pytest.approx(
        3, rel=1e-4
    )
    assert first_rate("A -> B : 2020-03-01", es.WellMixed(9)) == pytest.approx(2016, rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "mean"),
    [
        ("age", 50),
        ("if(age > 65, 3, 1)", 2),
        ("if(age > 65, age, 0)", 40),
        ("if(age > 20 and N > 3, 4, 0)", 3),
        ("if(job == 'nurse', 5, 1) + (job != 'pupil')", 3.75),
        ("floor(age / 60)", 0.5),
    ],
)
def test_a_coarser_level_takes_the_mean_over_people(formula, mean):
    for space in (FOUR, FOUR.coarsen()):
        assert first_rate(f"A -> B : {formula}", space) == pytest.approx(mean, rel=1e-4)


def test_it_says_so():
    model = es.Model(["S + I -> I + I : 1", "I -> R : 10 / age"])
    answer = es.compare(model, FOUR, initial={"I": 1}, until=5, runs=20, seed=1)
    assert "formulas take the mean over people of age" in answer.data.attrs["assumptions"]


def test_a_count_is_of_ones_own_place_at_every_level():
    patches = es.Patches((3, 2), per_patch=50, spacing=2)
    for space in (patches, patches.coarsen(), patches.coarsen().coarsen()):
        assert first_rate("A -> B : N + total(A) / 100 + size", space) == pytest.approx(
            103, rel=1e-4
        )
        assert first_rate(["-> B : 2 * N", "A -> B : 0"], space) == pytest.approx(2, rel=1e-4)
    assert first_rate("A -> B : own(A)", es.Continuum(4, 8, density=5).coarsen()) == pytest.approx(
        5, rel=1e-4
    )


def test_severity_and_stay_by_age():
    model = es.Model(
        ["I -> H (if(age >= 65, 0.5, 0.1)) | R : after fixed(1 + age / 10)"], infected=["I"]
    )
    options = {"initial": {"I": "rest"}, "until": 20, "runs": 200, "seed": 1, "record": "events"}
    events = es.event_table(es.simulate(model, random_network(), **options))
    age = events["person"].to_numpy() % 80
    assert events["time"].to_numpy() == pytest.approx(1 + age / 10)
    admitted = (events["transition"] == "I -> H").to_numpy()
    assert_mean(admitted[age >= 65], 0.5)
    assert_mean(admitted[age < 65], 0.1)


def test_branches_name_their_flows():
    lines = ["end: I -> (0.1) | H (0.2) | R : 1", "S + I -> E + I (0.7) | I + I : 1", "E -> I : 1"]
    model = es.Model(lines)
    assert model.flows[:4] == ("end ->", "end -> H", "end -> R", "S + I -> E + I")
    assert model.transitions == tuple(lines)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("I -> R : 0.2 * I", r"leave the size of I out.*write count\(I\)"),
        ("I -> R : I / 5 + 0.1 * I", "has the factor I"),
        ("S -> I : 0.5 * S * I / N", "has the factor S"),
        ("S + I -> I + I : 0.5 * I / N", "multiplied by the share of I .* already"),
        ("I -> I + B : 10 * I", "has the factor I"),
        ("I -> H (0.7) | D (0.4) | R : 1", "shares add up to 1.1, which is more than 1"),
        ("I -> H (-0.1) | R : after fixed(1)", "a share is -0.1"),
        ("I -> H (0.3) | R (0.7) : 1", "the last branch takes the rest"),
        ("I -> H | R : 1", 'the branch "H" has no share'),
        ("I -> R (0.5) | R : 1", "lead to the same place"),
        ("I -> R : total(Z)", 'it counts "Z"'),
        ("I -> R : total(I + R)", "one compartment or N alone"),
        ("I -> R : 0 < t < 5", "`and` between two comparisons"),
        ("I -> R : if(t = 5, 1, 0)", "To compare, write =="),
        ("I -> R : if(t > 1 && t < 5, 1, 0)", "Write `and`"),
        ("I -> R : if(t > 5, 1)", r"if\(test, a, b\)"),
        ("I -> R : __import__('os')", "but the functions are"),
        ("I -> R : " + "if(1, " * 60 + "1" + ", 1)" * 60, "nested 51 deep"),
        ("I -> R : agee", 'Did you mean "age"'),
        ("I -> R : job", r"Compare text, like if\(job == 'pupil'"),
        ("I -> R : job == 'nurs'", 'Did you mean "nurse"'),
        ("I -> R : 50 - age", 'for the person "2" its rate is -20 with age = 70'),
        ("I -> R (age / 80) | D : after fixed(1)", 'person "3" a share is 1.125 with age = 90'),
        ("I -> R : after gamma(mean=age - 10, sd=1)", 'person "0" its `mean` is 0 with age = 10'),
        ("I -> R : after fixed(I - 9)", "near t = 0 for the person .* `mean` is -5 with I = 4"),
        ("I -> R : age - 20 + t / 1e9", 'for the person "0" its rate is -10'),
    ],
)
def test_refusals(line, message):
    with pytest.raises(es.EpispaceError, match=message):
        model = es.Model([line], infected=[])
        es.simulate(model, FOUR, initial={"I": "rest"}, until=5, seed=1)


@pytest.mark.parametrize(
    ("line", "space", "plan", "notice"),
    [
        ("S -> I : 2 * I / N", FOUR, [], "ignores who meets whom"),
        ("S -> I : 2 * I / N", es.Patches(3, per_patch=9), [], "ignores `contact`"),
        ("S + I -> I + I : min(2 * S, 40)", es.WellMixed(9), [], "grows with the size of S"),
        ("S + I -> I + I : 2 / N", es.WellMixed(9), [], "which frequency incidence does already"),
        ("S -> I : 2 * I / N", es.WellMixed(9), [{"action": "cut", "by": 1}], "can change nothing"),
    ],
)
def test_notices(line, space, plan, notice):
    model = es.Model([line, "I -> R : 1"])
    result = es.simulate(model, space, initial={"I": 1}, until=99, seed=1, interventions=plan)
    assert model.infected == ("I",)
    assert notice in result.attrs["notices"]


def test_imitation_is_no_infection_and_reservoirs_need_counts():
    model = es.Model(["S + I -> I + I : 1", "I -> R : 1 + R / N", "S -> V : V / N + I / N"])
    assert model.infected == ("I",)
    water = es.Model(["S + W -> I + W : 1", "I -> I + W : 1", "W -> : 1"], reservoirs=["W"])
    assert water.infected == ("I",)
    with pytest.raises(es.EpispaceError, match="does not support reservoirs"):
        es.simulate(water, FOUR, initial={"I": 1}, until=1)
    result = es.simulate(
        water,
        es.Patches(4, per_patch=5),
        initial={"W": {"count": 7, "where": "x < 2"}},
        until=1,
        record="fields",
    )
    assert result.fields.sel(compartment=["S", "W"]).values[0, 0].tolist() == [
        [5] * 4,
        [4, 3, 0, 0],
    ]
    assert np.array_equal(result.cases, result.final.sel(compartment="I"))
