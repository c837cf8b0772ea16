"""Parameters that are drawn for each run."""

import json

import numpy as np
import pytest
from scipy import stats

import epispace as es
from epispace.running.planning.methods import METHODS
from support import in_process, random_log, random_network, sir

UNIFORM = {"uniform": [0.3, 0.9]}
SPACES = {
    "contacts": random_log,
    "network": lambda: random_network(60, 200),
    "lattice": lambda: es.Lattice((6, 6)),
    "patches": lambda: es.Patches(3, per_patch=100),
    "continuum": lambda: es.Continuum(length=10, cells=16, density=10),
    "groups": lambda: es.Groups({"a": 100, "b": 200}, contact=[[2, 1], [0.5, 1]]),
    "well-mixed": lambda: es.WellMixed(300),
}


def drawn(given, runs=1500):
    model = es.Model(["I -> R : x * x"], parameters={"x": given}, infected=["I"])
    job = {"initial": {"I": 1}, "until": 1e-9, "every": 1, "runs": runs, "seed": 1}
    return es.simulate(model, es.WellMixed(1), **job)["drawn"].values[:, 0]


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({"uniform": [1, 3]}, stats.uniform(1, 2)),
        ({"normal": {"mean": -1, "sd": 2}}, stats.norm(-1, 2)),
        ({"lognormal": {"mu": -1, "sigma": 0.5}}, stats.lognorm(0.5, scale=np.exp(-1))),
        ({"lognormal": {"mean": 2, "sd": 2}}, stats.lognorm(np.log(2) ** 0.5, scale=2**0.5)),
        ({"gamma": {"mean": 6, "sd": 3}}, stats.gamma(4, scale=1.5)),
        ({"gamma": {"shape": 2, "rate": 4}}, stats.gamma(2, scale=0.25)),
        ({"beta": {"mean": 0.25, "sd": (3 / 80) ** 0.5}}, stats.beta(1, 3)),
        ({"beta": {"a": 5, "b": 2}}, stats.beta(5, 2)),
    ],
)
def test_each_family_has_its_quantiles(given, law):
    shares = drawn({"uniform": [0, 1]}, 20)
    np.testing.assert_allclose(drawn(given, 20), law.ppf(shares))


def test_draws_are_uniform_and_those_of_two_parameters_independent():
    job = {"initial": {"I": 1}, "until": 1e-9, "every": 1, "runs": 1000, "seed": 1}
    one, other = es.simulate(sir(UNIFORM, UNIFORM), es.WellMixed(2), **job)["drawn"].values.T
    assert stats.kstest(one, stats.uniform(0.3, 0.6).cdf).pvalue > 0.001
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.12


@pytest.mark.parametrize(
    "method", [m for m in METHODS if m.space in SPACES], ids=lambda m: f"{m.space} {m.name}"
)
def test_a_run_is_that_of_its_own_values(method):
    space = SPACES[method.space]()
    job = {
        "initial": {"I": 5},
        "until": 10,
        "every": 5,
        "runs": 3,
        "seed": 1,
        "method": method.name,
    }
    job |= {"step": 0.05} if method.step_rule else {}
    found = es.simulate(sir(UNIFORM), space, **job)
    assert found.sizes["run"] == 3 and len(set(found["drawn"].values[:, 0])) == 3
    alone = es.simulate(sir(float(found["drawn"][2, 0])), space, **job)
    np.testing.assert_allclose(found["counts"][2], alone["counts"][-1], rtol=1e-5)
    assert es.summarize(found).cases["error"] > 0


@pytest.mark.parametrize("incidence", ["frequency", "density"])
def test_drawn_equations_have_the_peaks_and_interventions_of_plain_ones(incidence):
    scale = 1 if incidence == "frequency" else 1e-3
    lines = [
        f"S + I -> E + I : beta * {scale}",
        "E -> I : after gamma(mean=3, sd=2)",
        "I -> R : 0.2",
    ]
    acts = [{"action": "move", "from": "S", "to": "V", "count": 100, "at": 5}]
    acts.append({"action": "cut", "by": 0.3, "at": 10, "lasts": 5})
    job = {"initial": {"I": 5}, "until": 150, "method": "deterministic", "interventions": acts}

    def run(beta, **options):
        model = es.Model(lines, parameters={"beta": beta}, incidence=incidence)
        return es.simulate(model, es.WellMixed(1000), **job, **options)

    found = run(UNIFORM, runs=2, keep="summaries")
    alone = run(float(found["drawn"][1, 0]))
    for key in ("cases", "peak", "peak_time", "final"):
        np.testing.assert_allclose(found[key][1], alone[key][0], rtol=2e-5, atol=1e-6)


def test_fast_draws_get_short_steps():
    model = es.Model(["A -> B : r", "B -> C : r"], parameters={"r": {"posterior": [0.01, 0.01, 2]}})
    job = {"initial": {"A": 10**7}, "until": 1, "runs": 12, "seed": 1, "method": "binomial"}
    found = es.simulate(model, es.WellMixed(10**7), **job)
    rates = found["drawn"].values[:, 0]
    assert 2 in rates
    np.testing.assert_allclose(found["final"][:, 1], 1e7 * rates * np.exp(-rates), rtol=0.015)


def test_the_chance_that_each_strategy_is_best():
    """Setting beta to 0.4 beats halving it just where beta is above 0.8, a sixth of its range."""
    plans = {"half": [{"action": "cut", "by": 0.5}]}
    plans["fixed"] = [{"action": "set", "parameters": {"beta": 0.4}}]
    job = {"initial": {"I": 20}, "until": 300, "runs": 120, "seed": 1, "strategies": plans}
    found = es.strategies(sir(UNIFORM, 0.2), es.WellMixed(2000), **job, method="deterministic")
    share = float((found.data["drawn"][0] > 0.8).mean())
    chances = {each["name"]: each["chance_best"] for each in found.strategies}
    assert chances == pytest.approx({"half": 1 - share, "fixed": share}) and 0.08 < share < 0.3
    assert found.baseline["chance_best"] == 0 and '"half" is best in' in found.verdict
    compared = es.compare(sir(UNIFORM, 0.2), es.WellMixed(2000), **job)
    finest, equations = (
        {e["name"]: e["chance_best"] for e in lv["strategies"]} for lv in compared.levels
    )
    assert equations == pytest.approx(chances)
    assert finest["half"] == pytest.approx(chances["half"], abs=0.1)
    assert "The chance of being best" in str(compared)


def test_a_scenario_takes_and_changes_them(scenario, write, tmp_path):
    write("draws.csv", "beta;gamma\n0,5;0,1\n0,9;0,3\n")
    given = "--set", "beta={posterior='draws.csv'}", "--set", "gamma.posterior=draws.csv"
    found = json.loads(in_process("run", scenario, *given, "--out", tmp_path / "o", "--json"))
    assert set(map(tuple, es.load(tmp_path / "o")["drawn"].values)) == {(0.5, 0.1), (0.9, 0.3)}
    assert "Drawn for each run: beta, among 2 posterior draws" in str(found["assumptions"])
    assert "drawn_gamma" in (tmp_path / "o" / "runs.csv").read_text().splitlines()[0]
    changed = es.read_scenario(scenario, {"beta.normal": {"mean": 1, "sd": 0.1}})
    swept = es.sweep(changed, vary={"beta.normal.mean": [1, 2]}, runs=4)["drawn"].values
    np.testing.assert_allclose(swept[1] - swept[0], 1)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"uniform": [2, 1]}, "`low` must be below `high`"),
        ({"uniform": 3}, r"Write \{uniform = \[low, high\]\}"),
        ({"normal": {"mean": 1}}, "sd = …"),
        ({"lognormal": {"mean": -1, "sd": 1}}, "`mean` must be above 0"),
        ({"gamma": {"mean": 1, "sd": 0}}, "`sd` must be above 0"),
        ({"beta": {"mean": 0.5, "sd": 0.6}}, "Lower them"),
        ({"cauchy": [0, 1]}, "To make it uncertain"),
        ({"posterior": []}, "path of a table of draws"),
        ({"posterior": "nowhere.csv"}, "nowhere.csv"),
        ({"normal": {"mean": 0.1, "sd": 1}}, r"run \d+ drew beta = -.*A `lognormal`"),
    ],
)
def test_a_bad_distribution_is_named(given, words):
    with pytest.raises(es.EpispaceError, match=words):
        es.simulate(sir(given), es.WellMixed(10), initial={"I": 1}, until=1, runs=20, seed=1)


def test_what_takes_one_value_refuses_them():
    with pytest.raises(es.EpispaceError, match="does not support uncertain.*--set beta=0.6"):
        es.reproduction(sir(UNIFORM), es.WellMixed(10), initial={"I": 1})
    with pytest.raises(es.EpispaceError, match="uncertain parameters leave no one value"):
        es.compare(sir(gamma=UNIFORM), es.WellMixed(10), initial={"I": 1}, until=5, match="r0")
