"""Every approximate method at its default settings, against SciPy or the exact method."""

import numpy as np
import pytest

import epispace as es
from support import assert_mean, mostly_slow, sir
from support.random_models import by_scipy, draw

LARGE = 10**12
UNTIL = 50


def assert_close(result, expected, share):
    cases, peak, final = expected
    assert float(result.cases[0]) == pytest.approx(cases, rel=share)
    assert float(result.peak[0]) == pytest.approx(peak, rel=share)
    assert result.final.values[0] == pytest.approx(final, rel=share, abs=0.1 * share * peak)
    assert "step" not in result.attrs["notices"]


def check_on_even_spaces(seed):
    drawn = draw(seed, LARGE, closed=seed % 2)
    start = np.array([[{"S": 0.999, "I": 0.001}.get(name, 0)] for name in drawn.compartments])
    expected = by_scipy(drawn, start * LARGE, UNTIL)
    options = {"initial": {"I": {"fraction": 0.001}}, "until": UNTIL, "seed": seed}
    for space, method, share in (
        (es.WellMixed(LARGE), "deterministic", 1e-5),
        (es.WellMixed(LARGE), "binomial", 0.01),
        (es.WellMixed(LARGE), "langevin", 0.01),
        (es.Continuum(8, 8, density=LARGE / 8), "deterministic", 1e-3),
    ):
        result = es.simulate(
            drawn.model(), space, method=method, interventions=drawn.interventions, **options
        )
        assert_close(result, expected, share)
    if seed % 2:
        drawn = draw(seed, 10_000, closed=True)
        options["interventions"] = drawn.interventions
        result = es.simulate(
            drawn.model(), es.Lattice((100, 100)), method="deterministic", **options
        )
        assert_close(result, by_scipy(drawn, start * 10_000, UNTIL), 1e-5)


def check_on_a_ring_of_patches(seed):
    patches, each = 8, LARGE // 8
    drawn = draw(100 + seed, LARGE)
    ring = np.roll(np.eye(patches), 1, 0) + np.roll(np.eye(patches), -1, 0)
    diffusivity = 0.1 * (seed % 2)
    start = np.zeros((len(drawn.compartments), patches))
    start[0] = each
    start[[0, drawn.compartments.index("I")], 0] = 0.99 * each, 0.01 * each
    weights, hops = 0.8 * np.eye(patches) + 0.1 * ring, diffusivity * (ring - 2 * np.eye(patches))
    expected = by_scipy(drawn, start, UNTIL, weights, hops)
    model = drawn.model(diffusion=dict.fromkeys(drawn.compartments, diffusivity))
    space = es.Patches((patches,), per_patch=each, contact={"kernel": "neighbours", "own": 0.8})
    options = {"initial": {"I": {"fraction": 0.01, "where": "x = 0"}}, "until": UNTIL, "seed": seed}
    for method, share in (("deterministic", 1e-4), ("binomial", 0.01)):
        result = es.simulate(
            model, space, method=method, interventions=drawn.interventions, **options
        )
        assert_close(result, expected, share)


@pytest.mark.parametrize("check", [check_on_even_spaces, check_on_a_ring_of_patches])
@pytest.mark.parametrize("seed", range(10))
def test_random_scenarios_agree_with_scipy(check, seed):
    check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("check", [check_on_even_spaces, check_on_a_ring_of_patches])
def test_many_more_random_scenarios_agree_with_scipy(check):
    for seed in range(10, 110):
        check(seed)


@pytest.mark.parametrize("seed", range(5))
def test_pairs_agree_with_exact_runs_on_a_tree(seed):
    drawn = draw(seed, 15, ends=True)
    dated = [each for each in drawn.interventions if "at" in each and each["action"] != "move"]
    drawn = drawn._replace(steps=drawn.steps[:1])
    tree = es.Network({"i": np.arange(1, 15), "j": np.arange(14) // 2}, people={"id": range(15)})
    options = {"initial": {"I": np.eye(15, dtype=int)[0]}, "until": 30, "interventions": dated}
    pairs = es.simulate(drawn.model(), tree, method="pair", **options)
    runs = es.simulate(drawn.model(), tree, runs=20_000, seed=seed, every=30, **options)
    assert_mean(runs.cases, float(pairs.cases[0]))
    assert "exact" not in pairs.attrs["notices"]


@pytest.mark.parametrize("seed", mostly_slow(range(5), 0, 2))
@pytest.mark.parametrize(
    "space", [es.WellMixed(120), es.Patches((5, 4), per_patch=6)], ids=["mixed", "sparse"]
)
def test_binomial_runs_agree_with_exact_ones_from_one_case_among_few(space, seed):
    drawn = draw(seed, 120)
    dated = [each for each in drawn.interventions if "at" in each]
    options = {"initial": {"I": 1}, "until": 25, "every": 25, "runs": 3000, "interventions": dated}
    steps = es.simulate(drawn.model(), space, method="binomial", seed=seed, **options).cases
    exact = es.simulate(drawn.model(), space, method="exact", seed=seed + 50, **options).cases
    assert_mean(steps, float(exact.mean()), also=float(exact.std()) / 3000**0.5)


@pytest.mark.parametrize("method", ["binomial", "langevin"])
def test_births_that_match_deaths_keep_the_population(method):
    model = es.Model(["S -> S + S : 0.2", "S -> : 0.2"], infected=[])
    result = es.simulate(model, es.WellMixed(LARGE), initial={}, until=2000, method=method, seed=1)
    assert float(result.final[0, 0]) == pytest.approx(LARGE, rel=1e-3)
    assert not result.attrs["notices"]


@pytest.mark.parametrize("method", ["binomial", "langevin"])
@pytest.mark.parametrize("r0", [0.98, 1.01, 1.05])
def test_the_final_size_is_right_near_the_threshold(method, r0):
    options = {"initial": {"I": 10**8}, "until": 8000, "seed": 1}
    cases = es.simulate(sir(0.2 * r0), es.WellMixed(LARGE), method=method, **options).cases[0]
    share = 1.0
    for _ in range(20_000):
        share = 1 - (1 - 1e-4) * np.exp(-r0 * share)
    assert float(cases) == pytest.approx(share * LARGE, rel=0.01)


def test_a_given_step_keeps_the_chain_binomial_rule_and_says_what_that_costs():
    model = es.Model(["S -> S + S : 0.2", "S -> : 0.2"], infected=[])
    options = {"initial": {}, "until": 500, "method": "binomial", "step": 0.1, "seed": 1}
    result = es.simulate(model, es.WellMixed(LARGE), **options)
    assert float(result.final[0, 0]) == pytest.approx(LARGE * (0.02 + np.exp(-0.02)) ** 5000, 1e-3)
    assert "The step 0.1 may put results off by about 170%" in result.attrs["notices"]


@pytest.mark.filterwarnings("ignore:The step 0.1 is too coarse")
def test_a_given_step_gives_the_very_runs_of_the_first_release():
    options = {"initial": {"I": 5}, "until": 60, "step": 0.1, "runs": 20, "seed": 1}
    mixed = es.simulate(sir(), es.WellMixed(1000), method="binomial", **options)
    moving = sir(diffusion={"S": 0.1, "I": 0.2})
    patches = es.simulate(moving, es.Patches((6, 5), per_patch=50), **options)
    assert (int(mixed.cases.sum()), int(patches.cases.sum())) == (18_806, 28_318)


def test_sums_by_fft_take_the_default_step_too():
    space = es.Patches((40, 40), per_patch=10**8, contact={"kernel": "gaussian", "range": 4})
    lines = ["S + I -> I + I : 0.6", "I -> R : 0.2", "I -> : 0.1", "S -> S + S : 0.01"]
    options = {"initial": {"I": {"fraction": 0.001, "where": "x < 1"}}, "until": 25, "seed": 1}
    steps, equations = (
        es.simulate(es.Model(lines), space, method=method, **options)
        for method in ("binomial", "deterministic")
    )
    assert float(steps.cases[0]) == pytest.approx(float(equations.cases[0]), rel=0.01)


def test_a_default_step_says_so_where_its_error_adds_up_past_one_per_cent():
    """Prey and predators cycle for ever, so a small error in the period shifts the late phase."""
    lines = ["A -> A + A : 1", f"A + B -> B + B : {4 / LARGE}", "B -> : 1"]
    model = es.Model(lines, incidence="density", infected=["B"])
    options = {"initial": {"A": "rest", "B": LARGE // 4}, "until": 300, "seed": 1}
    steps, equations = (
        es.simulate(model, es.WellMixed(LARGE), method=method, **options)
        for method in ("binomial", "deterministic")
    )
    error = float(abs(steps.final / equations.final - 1).max())
    said = float(steps.attrs["notices"].partition("off by about ")[2].partition("%")[0]) / 100
    assert error > 0.01
    assert error / 2 < said < 2 * error


def test_langevin_runs_say_when_counts_are_too_small_for_them():
    options = {"until": 100, "method": "langevin", "seed": 1}
    few, many = (
        es.simulate(sir(), es.WellMixed(10**5), initial={"I": n}, **options) for n in (1, 50)
    )
    assert "needs large counts" in few.attrs["notices"]
    assert "needs large counts" not in many.attrs["notices"]


def test_langevin_runs_take_the_tail_of_an_outbreak_for_no_trough():
    cut = {"action": "cut", "by": 0.5, "at": 10, "until": 20}
    options = {"initial": {"I": 10**6}, "until": 400, "method": "langevin", "seed": 1}
    assert not es.simulate(sir(), es.WellMixed(10**9), interventions=[cut], **options).notices


def test_rounding_makes_no_later_peak():
    options = {"initial": {"I": 5}, "until": 20, "method": "langevin", "runs": 200, "seed": 1}
    lines = ["S + I -> E + I : 0", "E -> I : 1", "I -> E : 1"]
    result = es.simulate(es.Model(lines, infected=["E", "I"]), es.WellMixed(100), **options)
    assert not result.peak_time.any()
    lines = ["A -> A + A : 1", "A + B -> B + B : 0.004", "B -> : 1"]
    cycles = es.Model(lines, incidence="density", infected=["B"])
    options = {"initial": {"A": "rest", "B": 250}, "until": 200, "method": "deterministic"}
    assert es.simulate(cycles, es.WellMixed(1000), **options).peak_time[0] < 7


def test_the_error_of_an_outbreak_that_imports_begin_is_estimated_too():
    lines = ["S + I -> I + I : 1 + 0.9 * sin(2 * pi * t / 7)", "I -> S : 0.995"]
    model = es.Model([*lines, "-> I : 1e7 * exp(-(t - 5)^2)"], infected=["I"])
    steps, equations = (
        es.simulate(model, es.WellMixed(LARGE), initial={}, until=600, method=method, seed=1)
        for method in ("binomial", "deterministic")
    )
    is_accurate = abs(steps.cases[0] / equations.cases[0] - 1) < 0.01
    assert is_accurate or "default time step may put results off" in steps.notices


def test_times_within_a_step_are_recorded_whole_and_without_lag():
    space = es.Patches((3, 3), per_patch=10**8)
    model = sir(diffusion={"S": 0.05, "I": 0.05})
    options = {"initial": {"I": {"fraction": 0.01, "where": "x = 0"}}, "until": 5, "every": 0.013}
    steps = es.simulate(model, space, record="fields", seed=1, **options)
    equations = es.simulate(model, space, method="deterministic", **options)
    assert (steps.fields.sum(["x", "y"]) == steps.counts).all()
    assert (steps.counts.sum("compartment") == space.size).all()
    assert (steps.flows.diff("time") > 0).all()
    ratio = steps.counts.sel(compartment="I") / equations.counts.sel(compartment="I")
    assert float(abs(ratio - 1).max()) < 0.005
