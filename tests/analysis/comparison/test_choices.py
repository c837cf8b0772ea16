"""Whether a cheaper level picks the finest's strategy, and what its own pick would cost."""

import numpy as np
import pytest

import epispace as es
from support import sir

OPTIONS = {"initial": {"I": 3}, "until": 300, "every": 300, "seed": 1, "runs": 1000}
HUBS = es.RandomNetwork(120, graph="barabasi-albert", mean_degree=4, seed=1)
DOSES = {"action": "move", "from": "S", "to": "V"}
PLANS = {
    "hubs": [DOSES | {"count": 12, "choose": "connected"}],
    "anybody": [DOSES | {"count": 20}],
    "a little cut": [{"action": "cut", "by": 0.05}],
}


@pytest.fixture(scope="module")
def answer():
    return es.compare(sir(), HUBS, strategies=PLANS, **OPTIONS)


def level(answer, name):
    return next(each for each in answer.levels if each["name"] == name)


def test_the_finest_level_ranks_as_the_command_strategies_does(answer):
    alone = es.strategies(sir(), HUBS, strategies=PLANS, **OPTIONS).strategies
    for own, other in zip(answer.levels[0]["strategies"], alone, strict=True):
        assert (own["name"], own["cases"]) == (other["name"], pytest.approx(other["cases"]))
        assert own["averted"] == pytest.approx(other["averted"])


def test_a_level_that_cannot_carry_out_the_best_picks_another_at_its_cost(answer):
    cases = {each["name"]: each["cases"]["mean"] for each in answer.levels[0]["strategies"]}
    mixed, pair = level(answer, "well-mixed"), level(answer, "network pair")
    assert (pair["choice"], pair["same_choice"], pair["regret"]["value"]) == (["hubs"], True, 0)
    assert (mixed["choice"], mixed["same_choice"]) == (["anybody"], False)
    assert mixed["regret"]["value"] == pytest.approx(cases["anybody"] - cases["hubs"])
    assert 0 < mixed["regret"]["low"] < mixed["regret"]["value"] < mixed["regret"]["high"]
    assert 'a well-mixed model cannot carry it out, and picks "anybody"' in answer.verdict
    assert any(each.startswith('"hubs" is left out at the levels well') for each in answer.notices)


def test_strategies_leave_the_rest_of_a_plain_comparison_as_it_was(answer):
    plain = es.compare(sir(), HUBS, **OPTIONS)
    assert answer.verdict.startswith(plain.verdict)
    assert np.array_equal(plain.data.cases, answer.data.cases, equal_nan=True)
    assert "same_choice" not in plain.levels[0]
    assert any("`--match size --free beta`" in each for each in plain.notices)


def mixed(plans, **options):
    return es.compare(sir(), es.WellMixed(200), strategies=plans, **OPTIONS | options)


def test_strategies_that_are_the_very_same_are_one_choice():
    cut = [{"action": "cut", "by": 0.5}]
    found = mixed({"one": cut, "other": cut}).levels[-1]
    assert (found["choice"], found["same_choice"]) == (["one", "other"], True)


def test_a_near_tie_is_not_called_the_same_but_may_be_harmless():
    plans = {"now": [DOSES | {"count": 40}], "soon": [DOSES | {"count": 40, "at": 0.05}]}
    many, few = mixed(plans, initial={"I": 10}), mixed(plans, runs=5)
    assert many.levels[-1]["same_choice"] is few.levels[-1]["same_choice"] is None
    assert many.levels[-1]["regret"]["high"] > many.levels[-1]["regret"]["value"] >= 0
    assert "near enough" in str(many) and "choice" in many.trusted[0]["questions"]
    assert "cannot tell whether the deterministic model picks the same" in few.verdict


def test_doing_nothing_may_be_best():
    answer = mixed({"party": [{"action": "set", "parameters": {"beta": 2}}]})
    assert answer.verdict.endswith("Every level picks the same strategy, doing nothing.")


def test_a_strategy_that_the_finest_level_refuses_does_not_stop_the_comparison():
    answer = mixed({"hubs": PLANS["hubs"], "baseline": PLANS["anybody"]})
    assert sum("is left out" in each for each in answer.notices) == 2
    assert answer.levels[-1]["agrees"] is True


def test_a_pick_by_a_far_narrower_lead_is_noticed():
    """A cut makes runs die out, which the equations cannot."""
    plans = {"cut": [{"action": "cut", "by": 0.3}], "dose": [DOSES | {"fraction": 0.1}]}
    answer = mixed(plans, initial={"I": 1}, runs=20_000)
    assert answer.levels[-1]["same_choice"] is True
    assert any("may be luck" in each for each in answer.notices)


@pytest.mark.parametrize("match", [None, "cases"])
def test_a_strategy_whose_runs_fail_does_not_stop_the_comparison(match):
    lines = ["S + I -> I + I : beta", "I -> R : 0.2 - strain * I / N"]
    model = es.Model(lines, parameters={"beta": 0.6, "strain": 0})
    plans = {"absurd": [{"action": "set", "parameters": {"strain": 1}}], "doses": PLANS["anybody"]}
    options = OPTIONS | {"runs": 100, "match": match, "strategies": plans}
    answer = es.compare(model, es.WellMixed(200), **options)
    assert [[each["name"] for each in lv["strategies"]] for lv in answer.levels] == [["doses"]] * 2
    assert any(each.startswith('"absurd" is left out') for each in answer.notices)
