"""Drawn durations where there are no timers, and exactly among patches."""

import numpy as np
import pytest
from scipy import stats

import epispace as es
from epispace.analysis.comparison import ladder
from epispace.model.tables import MOST_STAGES
from epispace.model.unfolding import chain_for
from support import assert_mean, random_log

LARGE = 10**9
EQUATIONS_AND_STEPS = [
    *((es.WellMixed(LARGE), method) for method in ("deterministic", "binomial", "langevin")),
    *((es.Patches(2, per_patch=LARGE // 2), method) for method in ("deterministic", "binomial")),
    *((es.Lattice(10), method) for method in ("deterministic", "pair")),
    (es.Continuum(1, 4), "deterministic"),
]


def moments(line, space, method, until=60):
    """Of the time at which people leave A."""
    options = {"initial": {"A": "rest"}, "until": until, "every": until / 3000, "seed": 1}
    result = es.simulate(es.Model([line], infected=[]), space, method=method, **options)
    left, time = result.counts.sel(compartment="A")[0] / space.size, result.time
    mean = float(left.integrate("time"))
    return mean, float((2 * time * left).integrate("time") - mean**2) ** 0.5, result


@pytest.mark.parametrize(("space", "method"), EQUATIONS_AND_STEPS)
def test_stages_have_the_mean_and_the_sd_and_say_so(space, method):
    mean, sd, result = moments("A -> B (0.3) | C : after lognormal(mean=5, sd=2)", space, method)
    assert mean == pytest.approx(5, rel=0.003)
    assert sd == pytest.approx(2, rel=0.01)
    assert "7 hidden stages, with mean 5 and sd 2." in result.attrs["assumptions"]
    assert result.compartment.values.tolist() == ["A", "B", "C"]
    assert result.flows.values[0, -1] / space.size == pytest.approx([0.3, 0.7], abs=1e-3)


@pytest.mark.parametrize(
    ("duration", "mean", "sd", "said"),
    [
        (
            "fixed(4)",
            4,
            4 / MOST_STAGES**0.5,
            "32 hidden stages, with mean 4 and sd 0.7071 in place of 0.",
        ),
        ("gamma(mean=2, shape=0.5)", 2, 8**0.5, "2 hidden stages, with mean 2 and sd 2.828."),
        ("weibull(shape=2, scale=3)", 2.65868, 1.38975, "4 hidden stages"),
        ("lognormal(mu=1, sigma=0.3)", 2.84340, 0.87258, "11 hidden stages"),
    ],
)
def test_every_form(duration, mean, sd, said):
    *found, result = moments(f"A -> B : after {duration}", es.WellMixed(1), "deterministic", 120)
    assert found == pytest.approx([mean, sd], rel=1e-3)
    assert said in result.attrs["assumptions"]


def test_a_chain_has_any_spread_that_its_stages_allow():
    for spread in np.geomspace(MOST_STAGES**-0.5, 30, 200):
        assert chain_for(spread**2, MOST_STAGES).spread == pytest.approx(spread, rel=1e-6)


ERLANG = es.Model(
    [
        "S + I -> E + I : beta",
        "E -> I : after gamma(shape=2, scale=1)",
        "I -> R : after gamma(shape=3, scale=2)",
        "I -> D : after gamma(shape=2, scale=9)",
        "I -> Q : 0.05",
    ],
    parameters={"beta": 0.6},
)
PLAN = [
    {"action": "move", "from": "I", "to": "Q", "fraction": 0.5, "at": 6},
    {"action": "isolate", "compartment": "I", "by": 0.4, "when": {"above": 20_000}, "lasts": 5},
]


@pytest.mark.parametrize(
    ("space", "method"),
    [
        *((es.WellMixed(10**8), method) for method in ("binomial", "langevin")),
        (es.WellMixed(200_000), "deterministic"),
        *((es.Patches(2, per_patch=100_000), m) for m in ("exact", "deterministic")),
        (es.Continuum(2, 4, density=100_000), "deterministic"),
    ],
)
def test_clocks_that_compete_and_interventions_agree_with_real_timers(space, method):
    def shares(space, method, runs=1):
        plan = [PLAN[0], PLAN[1] | {"when": {"above": space.size / 10}}]
        options = {"initial": {"I": {"fraction": 0.02}}, "until": 30, "every": 30, "seed": 1}
        result = es.simulate(ERLANG, space, method=method, runs=runs, interventions=plan, **options)
        return result.final.mean("run").values / space.size

    wanted = shares(es.WellMixed(2_000_000), "exact")
    assert shares(space, method, 4 if method == "exact" else 1) == pytest.approx(wanted, abs=0.004)


def test_a_timer_goes_with_whoever_hops_and_is_exact():
    model = es.Model(["A -> B : after weibull(shape=3, scale=2)"], diffusion={"A": 2}, infected=[])
    options = {"initial": {"A": {"fraction": 1, "where": "x = 0"}, "B": "rest"}, "seed": 1}
    space = es.Patches(5, per_patch=20_000)
    result = es.simulate(model, space, method="exact", until=3, every=0.5, **options)
    left = result.counts.sel(compartment="A").values[0]
    chances = stats.weibull_min.sf(result.time, 3, scale=2)
    assert (abs(left - 20_000 * chances) <= 4 * (20_000 * chances * (1 - chances)) ** 0.5).all()
    fixed = es.Model(["A -> B : after fixed(2)"], diffusion={"A": 2}, infected=[])
    result = es.simulate(fixed, space, method="exact", until=3, every=0.75, **options)
    assert result.counts.sel(compartment="A").values[0].tolist() == [20_000] * 3 + [0] * 2


def test_timers_that_outgrow_their_room_change_nothing():
    model = es.Model(["-> A : 2000", "A -> : after fixed(1)"], infected=[])
    options = {"initial": {"A": "rest"}, "until": 3, "every": 3, "runs": 20, "seed": 1}
    result = es.simulate(model, es.Patches(2, per_patch=1), method="exact", **options)
    assert_mean(result.final[:, 0], 2000)


def test_compare_keeps_every_level():
    def levels(recovery):
        model = es.Model(["S + I -> I + I : 0.6", f"I -> R : {recovery}"])
        answer = es.compare(model, random_log(), initial={"I": 2}, until=60, runs=50, seed=1)
        return [each["name"] for each in answer.levels], answer.data.attrs["assumptions"]

    drawn, assumed = levels("after gamma(mean=4, sd=2)")
    assert drawn == levels("0.25")[0]
    assert "The pair method runs the transition" in assumed


def test_its_pair_level_has_as_many_stages_as_it_can_afford(monkeypatch):
    monkeypatch.setattr(ladder, "_MOST_PAIR_EQUATIONS", 10 * 6**2)
    model = es.Model(["S + I -> I + I : 0.6", "I -> R : after fixed(4)"])
    ring = es.Network([(k, (k + 1) % 5) for k in range(5)])
    initial = {"I": {"count": 1, "where": "id = 0"}}
    assumed = es.compare(model, ring, initial=initial, until=9, runs=9).data.attrs["assumptions"]
    assert "as 4 hidden stages, with mean 4 and sd 2 in place of 0." in assumed


def test_a_notice_says_if_stages_change_which_duration_wins():
    lines = ["A -> B : after fixed(5)", "A -> C : after fixed(6)"]
    options = {"initial": {"A": "rest"}, "until": 30, "method": "deterministic"}
    result = es.simulate(es.Model(lines, infected=[]), es.WellMixed(1), **options)
    share = float(result.final.sel(compartment="C")[0])
    assert (
        f'{share:.1%} take the transition "{lines[1]}" in place of 0.0%' in result.attrs["notices"]
    )
    options |= {"initial": {"I": 1}}
    assert "stages" not in es.simulate(ERLANG, es.WellMixed(9), **options).attrs["notices"]
