"""A comparison's sentences claim what its intervals show, against the runs that fit."""

import math
import re

import numpy as np
import pytest

import epispace as es
from support import random_network, sir

OPTIONS = {"until": 400, "seed": 1}
COMPLETE = es.Network(np.argwhere(np.triu(np.ones((60, 60)), 1)))


def mixed(beta, first, size=1000, **options):
    answer = es.compare(sir(beta), es.WellMixed(size), initial={"I": first}, **OPTIONS | options)
    return answer, answer.levels[-1]


def test_within_is_the_far_end_of_the_interval():
    answer = es.compare(sir(), COMPLETE, initial={"I": 1}, runs=2000, **OPTIONS)
    found = next(lv for lv in answer.levels if lv["name"] == "well-mixed")["difference"]["cases"]
    claimed = int(re.match(r"A well-mixed model is within (\d+)%", answer.verdict)[1])
    assert claimed == math.ceil(100 * max(-found["low"], found["high"]))
    assert claimed > math.ceil(100 * abs(found["value"]))


def test_a_rough_difference_is_given_as_its_interval():
    answer = es.compare(sir(0.4), random_network(), initial={"I": 1}, runs=600, **OPTIONS)
    found = next(lv for lv in answer.levels if lv["name"] == "well-mixed")["difference"]["cases"]
    assert f"this outbreak by {found['low']:.0%} to {found['high']:.0%}" in answer.verdict


@pytest.mark.parametrize("first", [20, 30])
def test_equations_below_the_threshold_match_the_mean(first):
    """With 30 first cases they pass a tenth of the population, but never grow."""
    answer, equations = mixed(0.16, first)
    assert (equations["against"], equations["agrees"]) == ("all runs", True)
    assert "major" not in answer.verdict + " ".join(answer.notices).replace("major outbreak's", "")


def test_rare_major_outbreaks_are_not_what_equations_without_one_are_set_against():
    answer, equations = mixed(0.16, 1, runs=20_000)
    assert answer.levels[0]["major"]["chance"]["mean"] > 0
    assert equations["difference"]["cases"]["value"] == pytest.approx(
        equations["cases"]["mean"] / answer.levels[0]["cases"]["mean"] - 1
    )


def test_where_no_run_dies_out_the_line_does_not_cut_the_runs():
    size = mixed(0.3, 100, 20_000, runs=10)[1]["cases"]["mean"]
    answer, equations = mixed(0.3, 100, 20_000, runs=200, major=0.9999 * size / 20_000)
    assert 0.2 < answer.levels[0]["major"]["chance"]["mean"] < 0.8
    assert (equations["against"], equations["agrees"]) == ("all runs", True)


def test_near_the_line_notices_say_that_it_matters():
    under, equations = mixed(0.6, 1, runs=100, major=0.96)
    assert equations["against"] == "all runs"
    assert any("grows, but not to a major outbreak" in each for each in under.notices)
    across, equations = mixed(0.6, 1, runs=100, major=0.94)
    assert equations["against"] == "major outbreaks"
    assert any("are not distinct" in each for each in across.notices)
    assert len(mixed(0.6, 1)[0].notices) == 1


def test_few_major_outbreaks_decide_nothing():
    answer, equations = mixed(0.22, 1, 5000, runs=60, until=2000)
    assert 0 < 60 * answer.levels[0]["major"]["chance"]["mean"] < 10
    assert equations["agrees"] is None
    assert "at least 10 with a major outbreak" in answer.notices[-1]


def test_without_cases_there_is_nothing_to_compare():
    assert mixed(0.6, 0, runs=20)[0].verdict.startswith("There were no cases")


def test_too_few_runs_are_noticed_once_and_there_is_one_star():
    answer = es.compare(sir(), COMPLETE, initial={"I": 1}, runs=5, **OPTIONS)
    assert sum(lv["agrees"] is None for lv in answer.levels) > 1
    assert sum("too few runs" in each for each in answer.notices) == 1
    assert "(*)" in str(answer) and "∗" not in str(answer)


@pytest.mark.parametrize("beta", [0.16, 0.6])
def test_the_verdict_does_not_depend_on_the_times(beta):
    looks = [{}, {"every": 400}, {"until": 5000}]
    assert len({mixed(beta, 3, **look)[0].verdict for look in looks}) == 1


@pytest.mark.parametrize(("method", "runs"), [("deterministic", 1), ("binomial", 12)])
def test_a_fronts_speed_is_compared_whatever_is_recorded(method, runs):
    line = es.Patches(shape=(60, 1), per_patch=200)
    options = OPTIONS | {"initial": {"I": {"count": 10, "where": "x < 1"}}, "runs": runs}
    first, *others = (
        es.compare(sir(), line, method=method, **options | look)
        for look in ({"until": 400}, {"until": 400, "every": 100}, {"until": 4000})
    )
    for other in others:
        assert other.levels[0]["speed"] == first.levels[0]["speed"]
        assert other.verdict == first.verdict
