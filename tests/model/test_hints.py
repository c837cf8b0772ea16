"""Following a hint gives the right answer, and where none is safe there is none."""

import pytest

import epispace as es

WATER = ["S + W -> I + W : 4e-5", "I -> I + W : 10", "W -> : 1", "I -> R : 0.2"]
SIR = ["S + I -> I + I : 1", "I -> R : 1"]


def solved(lines, **options):
    model = es.Model(lines, **{"incidence": "density", **options})
    return es.summarize(
        es.simulate(model, es.WellMixed(1000), initial={"I": 5}, until=500, method="deterministic")
    )


def test_a_reservoir_is_not_what_is_infected():
    with pytest.raises(es.EpispaceError, match=r'like `infected = \["I"\]`'):
        solved(WATER)
    right = solved(WATER, infected=["I"])
    assert (round(right.cases["mean"]), right.notices) == (799, [])
    for wrong in (["W"], ["I", "W"]):
        assert solved(WATER, infected=wrong).notices[0].endswith('set `infected = ["I"]`.')
    assert "W counts as part of" in solved(WATER, infected=["I"], incidence="frequency").notices[0]


def test_what_is_shed_is_no_case_where_people_infect_each_other_too():
    answer = solved(["W -> : 1", "S + I -> I + I : 1e-4", *WATER[:2], WATER[3]])
    assert answer.cases["mean"] == pytest.approx(answer.final["R"]["mean"])
    assert 799 < answer.cases["mean"] < 1000


def test_infected_births_are_cases():
    assert not solved(["S + I -> I + I : 1e-3", "I -> R : 1", "I -> I + I : 0.01"]).notices


@pytest.mark.parametrize(
    ("lines", "hint"),
    [
        (["S + W -> E + W : 1", "E -> I : 1", *WATER[1:]], '["E", "I"]'),
        (["S + I -> E + I : 1", "E -> I : 1", "I -> R : 1", "R -> I : 1"], '["I", "E"]'),
        (["I + R -> R + R : 1", *SIR], None),
        (["Z + S -> R + S : 1", "S + Z -> Z + Z : 1"], '["Z"]'),
        (["Z + S -> S + S : 1", "S + Z -> Z + Z : 1"], None),
        ([SIR[0], "I -> H : 1", "H -> J : 1", "S + J -> I + J : 1"], '["I", "H", "J"]'),
    ],
)
def test_the_infected_that_an_error_proposes(lines, hint):
    with pytest.raises(es.EpispaceError) as error:
        es.Model(lines).infected  # noqa: B018
    assert f"`infected = {hint}`" in str(error.value) if hint else "like" not in str(error.value)


@pytest.mark.parametrize(
    ("lines", "parameters", "cure"),
    [
        (["I -> R : 2 * I"], {}, "leave the size of I out"),
        (["S + I -> I + I : 2 * I"], {}, "multiplied by the share of I"),
        (
            ["S -> I : rate1", "I -> R : rate2"],
            {"rate1": 1},
            "no attributes. Give it a value in [parameters]",
        ),
        (["go: S -> I : 1", "go: I -> R : 1"], {}, '"go". Give each a label'),
        (["S -> I : 1", "S -> I : after fixed(1)"], {}, '". Give each a label'),
    ],
)
def test_cures_for_rates(lines, parameters, cure):
    with pytest.raises(es.EpispaceError) as error:
        es.simulate(es.Model(lines, parameters=parameters), es.WellMixed(9), initial={}, until=1)
    assert cure in str(error.value)


@pytest.mark.parametrize(
    ("initial", "ending"),
    [
        ({"I": 2.5}, "Round it."),
        ({"I": 0.1}, "`{fraction = 0.1}`."),
        ({"Immune": 1}, "S, I, R."),
        ({"Symptomatic": 1}, "S, I, R."),
        ({"recovered": 1}, 'Did you mean "R"?'),
        ({"i": 1}, 'Did you mean "I"?'),
    ],
)
def test_cures_for_the_start(initial, ending):
    with pytest.raises(es.EpispaceError) as error:
        es.simulate(es.Model(SIR), es.WellMixed(100), initial=initial, until=1)
    assert str(error.value).endswith(ending)
