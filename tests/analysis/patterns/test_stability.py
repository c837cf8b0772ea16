"""Steady states of well-mixed models, against their closed forms, where rates lie far apart."""

import math

import numpy as np
import pytest

import epispace as es
from support import sir

MU = 1 / 70 / 365
MEASLES = ["S + I -> I + I : 520/365", "I -> R : 1/7"]


def vital(names, size=1e6, by_parent=False):
    births = [f"{c} -> {c} + S : {MU}" for c in names] if by_parent else [f"-> S : {MU * size}"]
    return [*births, *(f"{c} -> : {MU}" for c in names)]


def stability(lines, size=10**6, **options):
    return es.stability(
        es.Model(lines, **options), es.WellMixed(size), initial={"I": 1, "S": "rest"}
    )


def sir_period(beta, gamma):
    r0 = beta / (gamma + MU)
    return 2 * math.pi / math.sqrt(MU * (gamma + MU) * (r0 - 1) - (MU * r0 / 2) ** 2)


@pytest.mark.parametrize("by_parent", [False, True])
def test_measles_oscillates_however_births_are_written(by_parent):
    answer = stability(MEASLES + vital("SIR", by_parent=by_parent))
    free, endemic = answer.states
    assert endemic["period"] == pytest.approx(sir_period(520 / 365, 1 / 7))
    assert endemic["frequency"] == pytest.approx(2 * math.pi / 887.435)
    assert answer.verdict == (
        "The endemic state is a stable focus, with waves of period 887; the disease-free state is "
        "a saddle."
    )
    assert (free["name"], free["disease_free"], endemic["disease_free"]) == ("all-S", True, False)


def test_heavily_damped_waves_do_not_depend_on_how_births_are_written_either():
    lines = ["S + I -> I + I : 0.200085", "I -> R : 0.2"]
    periods = [stability(lines + vital("SIR", by_parent=p)).states[-1]["period"] for p in (0, 1)]
    assert periods == pytest.approx([sir_period(0.200085, 0.2)] * 2)


def test_deaths_from_the_disease_and_a_continuum_leave_the_waves():
    deadly = stability([*MEASLES, "fatal: I -> : 1e-4", *vital("SIR")])
    assert deadly.states[-1]["period"] == pytest.approx(887, rel=0.005)
    model = es.Model(MEASLES + vital("SIR"), diffusion=dict.fromkeys("SIR", 1))
    spread = es.stability(model, es.Continuum(10, 16, density=1e5), initial={"I": 1})
    assert spread.states[-1]["period"] == pytest.approx(887.435)


@pytest.mark.parametrize("by_parent", [False, True])
@pytest.mark.parametrize("fast", [1e3, 1e6])
def test_a_fast_stage_keeps_the_endemic_state(fast, by_parent):
    lines = ["S + I -> E + I : 0.6", f"E -> I : {fast}", "I -> R : 0.2"]
    answer = stability(lines + vital("SEIR", by_parent=by_parent))
    r0 = 0.6 * fast / (fast + MU) / (0.2 + MU)
    assert answer.states[-1]["values"]["I"] == pytest.approx(1e6 * MU * (r0 - 1) / 0.6)
    assert answer.states[-1]["period"] == pytest.approx(sir_period(0.6, 0.2), rel=1e-3)
    assert [state["stable"] for state in answer.states] == [False, True]
    assert not answer.notices


@pytest.mark.parametrize(("start", "size"), [(10**12, 1e12), (100, 1e9), (10**9, 1e4)])
def test_the_population_may_be_huge_or_far_from_its_start(start, size):
    lines = [f"S + I -> I + I : {0.6 / size}", "I -> R : 0.2", *vital("SIR", size)]
    endemic = stability(lines, start, incidence="density").states[-1]
    assert endemic["values"]["I"] == pytest.approx(size * MU * (0.6 / (0.2 + MU) - 1) / 0.6)
    assert endemic["period"] == pytest.approx(sir_period(0.6, 0.2))


@pytest.mark.parametrize("waning", [1e-4, 1e-11])
def test_a_tiny_endemic_share_is_not_taken_for_none(waning):
    endemic = stability(["S + I -> I + I : 0.6", "I -> R : 0.2", f"R -> S : {waning}"]).states[-1]
    assert endemic["values"]["I"] == pytest.approx(1e6 * 2 / 3 * waning / (waning + 0.2))
    assert (endemic["name"], endemic["kind"]) == ("endemic", "stable focus")


def test_rounding_makes_no_waves_of_a_chain_of_equal_stages():
    chain = [f"R{k} -> R{k + 1} : 0.01" for k in range(6)]
    [state] = stability(["S + I -> I + I : 0.1", "I -> R0 : 0.2", *chain, "R6 -> S : 0.01"]).states
    assert (state["kind"], state["period"]) == ("stable node", None)


def test_rates_beyond_double_precision_draw_a_notice():
    lines = ["S + I -> E + I : 0.6", "E -> I : 1e11", "I -> R : 0.2", *vital("SEIR")]
    assert "rounding may hide the slowest modes" in stability(lines).notices[0]


@pytest.mark.parametrize(
    ("model", "r0"),
    [
        (sir(0.202), 1.01),
        (es.Model(["S + I -> E + I : 0.6", "E -> I : 1e6", "I -> R : 0.2"]), 3),
    ],
)
def test_the_start_leads_to_the_final_size(model, r0):
    answer = es.stability(model, es.WellMixed(10**6), initial={"I": 1})
    states = {state["name"]: state for state in answer.states}
    left = states["disease-free"]["values"]["S"]
    assert np.log(left / (1e6 - 1)) == pytest.approx(-r0 * (1 - left / 1e6), rel=1e-6)
    assert {name: state["stable"] for name, state in states.items()} == {
        "all-S": False,
        "disease-free": True,
        "all-R": True,
    }
    assert "the disease-free all-S state is" in answer.verdict
