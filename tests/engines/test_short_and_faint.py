"""No method loses a short feature of a rate, or a faint remainder of infection."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epispace as es
from support import assert_mean, mostly_slow, sir

EVEN_SPACES = {
    "mixed": (es.WellMixed(14_400), "deterministic"),
    "lattice": (es.Lattice((120, 120)), "deterministic"),
    "few patches": (es.Patches((3, 3), per_patch=1600), "deterministic"),
    "many patches": (es.Patches((15, 15), per_patch=64), "deterministic"),
    "continuum": (es.Continuum(8, 8, density=1800), "deterministic"),
}
STEPPING = {name: (es.WellMixed(14_400), name) for name in ("binomial", "langevin")}
PULSES = {  # each has an area of 0.5
    "bell": "0.5 / sqrt(pi) / 0.001 * exp(-((t - 1234.567) / 0.001)^2)",
    "tent": "50 * max(0, 1 - max(t - 777.7, 777.7 - t) / 0.01)",
    "box": "5 * min(1, max(0, 1e9 * (t - 50.25))) * min(1, max(0, 1e9 * (50.35 - t)))",
}


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("where", [*EVEN_SPACES, *STEPPING])
def test_a_short_pulse_in_a_long_run_is_found(where, pulse):
    space, method = (EVEN_SPACES | STEPPING)[where]
    model = es.Model([f"S -> V : {PULSES[pulse]}"], infected=[])
    runs = 20 if where in STEPPING else 1
    result = es.simulate(model, space, initial={}, until=5000, method=method, runs=runs, seed=1)
    assert float(result.final[:, 0].mean()) == pytest.approx(14_400 * np.exp(-0.5), rel=0.004)


@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("is_set", [False, True])
def test_steps_take_the_mean_of_a_daily_rhythm(step, is_set):
    model = es.Model(
        ["S -> V : a * max(0, sin(2 * pi * t))"], parameters={"a": 0.01 * (not is_set)}, infected=[]
    )
    plan = [{"action": "set", "parameters": {"a": 0.01}}] * is_set
    options = {"initial": {}, "until": 200, "step": step, "method": "binomial", "seed": 1}
    result = es.simulate(model, es.WellMixed(10**10), interventions=plan, **options)
    assert float(result.final[0, 0]) == pytest.approx(1e10 * np.exp(-2 / np.pi), rel=1e-3)


@pytest.mark.parametrize(
    "method", ["exact", "binomial", "langevin", *mostly_slow(["deterministic"])]
)
def test_a_daily_rhythm_over_years_gives_scipys_outbreak(method):
    model = es.Model(["S + I -> I + I : 0.12 * max(0, sin(2 * pi * t))", "I -> R : 0.02"])
    runs = 1 if method == "deterministic" else 100
    options = {"initial": {"I": 20}, "until": 2000, "runs": runs, "seed": 1}
    cases = es.simulate(model, es.WellMixed(2000), method=method, **options).cases
    if runs == 1:
        assert float(cases[0]) == pytest.approx(1549, abs=0.5)
    else:
        assert_mean(cases, 1549)


@pytest.mark.parametrize("method", ["binomial", "deterministic"])
def test_a_rate_that_dips_below_zero_for_a_moment_is_refused(method):
    model = es.Model(["S -> V : 0.001 - exp(-((t - 333.3) / 0.001)^2)"], infected=[])
    with pytest.raises(es.EpispaceError, match="t = 333"):
        es.simulate(model, es.WellMixed(100), initial={}, until=1000, method=method)


def second_wave(end, first=0.001):
    """Its cases as a share, and its peak's time: by SciPy, in the logarithm of the infected."""

    def slope(t, y, beta):
        return [-beta * y[0] * np.exp(y[1]), beta * y[0] - 0.5]

    def crest(t, y, beta):
        return slope(t, y, beta)[1]

    state = [1 - first, np.log(first)]
    for span, beta in (((0, 5), 1), ((5, end), 0.1), ((end, 2 * end + 80), 1)):
        solved = solve_ivp(
            slope, span, state, events=crest, args=(beta,), rtol=1e-11, atol=1e-12, max_step=2
        )
        state = solved.y[:, -1]
    return 1 - state[0], solved.t_events[0][0]


@pytest.mark.parametrize("end", [125, 600])
@pytest.mark.parametrize("where", EVEN_SPACES)
def test_equations_keep_a_remainder_through_a_long_cut(where, end):
    space, method = EVEN_SPACES[where]
    cut = {"action": "cut", "by": 0.9, "at": 5, "until": end}
    options = {"initial": {"I": {"fraction": 0.001}}, "until": 2 * end + 80, "method": method}
    result = es.simulate(sir(1, 0.5), space, interventions=[cut], **options)
    share, peak_time = second_wave(end)
    assert float(result.cases[0]) == pytest.approx(14_400 * share, rel=1e-4)
    assert float(result.peak_time[0]) == pytest.approx(peak_time, abs=0.1)


@pytest.mark.parametrize("method", ["pair", "deterministic"])
def test_equations_on_an_uneven_network_keep_a_remainder(method):
    ends = np.random.default_rng(1).integers(60, size=(300, 2))
    space = es.Network(ends, people={"id": range(60)})
    model = es.Model(["S + I -> E + I : 1.5", "E -> I : 1", "I -> R : 0.5"])
    cases = [
        es.simulate(
            model,
            space,
            initial={"I": {"fraction": 1e-6}},
            until=4 * end,
            method=method,
            interventions=[{"action": "cut", "by": 1, "at": 1, "until": end}],
        ).cases[0]
        for end in (40, 300)
    ]
    assert cases[0] > 30
    assert float(cases[1]) == pytest.approx(float(cases[0]), rel=1e-4)


def test_a_remainder_in_a_closed_patch_outlives_an_endemic_neighbour():
    model = es.Model(["S + I -> I + I : 1", "I -> S : 0.5"])
    space = es.Patches((2,), per_patch=1000, contact="local")
    closing = {"action": "close", "where": "x = 0", "at": 5, "until": 205}
    options = {"initial": {"I": 20}, "until": 450, "method": "deterministic", "every": 1}
    result = es.simulate(model, space, interventions=[closing], record="fields", **options)
    closed = result.fields[0].sel(compartment="I", x=0)
    assert float(closed[205] / closed[5]) == pytest.approx(np.exp(-100), rel=0.05, abs=0)
    assert float(closed[-1]) == pytest.approx(500, rel=1e-3)


@pytest.mark.parametrize("where", EVEN_SPACES)
def test_imports_may_set_in_during_a_deep_trough(where):
    space, method = EVEN_SPACES[where]
    lines = ["S + I -> E + I : 0", "E -> I : 1", "I -> R : 1", "S -> E : 1e-3 * max(0, t - 200.3)"]
    model = es.Model(lines, infected=["E", "I"])
    result = es.simulate(model, space, initial={"I": 144}, until=230.3, method=method)
    assert float(result.final[0, 0]) == pytest.approx(14_256 * np.exp(-0.45), rel=1e-4)


def test_one_case_among_a_trillion_keeps_its_time():
    model = es.Model(["S + I -> E + I : 2", "E -> I : 1", "I -> R : 0.5"])
    options = {"initial": {"I": 1}, "until": 200, "method": "deterministic"}
    early, late = (
        es.simulate(model, es.WellMixed(n), **options).peak_time[0] for n in (10**9, 10**14)
    )
    growth = np.linalg.eigvals([[-1, 2], [1, -0.5]]).max()
    assert float(late - early) == pytest.approx(np.log(1e5) / growth, abs=1e-3)


def test_a_remainder_too_faint_for_any_number_draws_a_notice():
    cut = {"action": "cut", "by": 1, "at": 5, "until": 800}
    options = {"initial": {"I": 10}, "until": 2000, "every": 2000, "method": "deterministic"}
    result = es.simulate(sir(2, 1), es.WellMixed(10**6), interventions=[cut], **options)
    assert "too few for the equations to follow" in result.attrs["notices"]


def test_pairs_say_where_an_intervention_makes_them_inexact():
    tree = es.Network({"i": np.arange(1, 15), "j": np.arange(14) // 2}, people={"id": range(15)})
    options = {"initial": {"I": np.eye(15, dtype=int)[0]}, "until": 30, "method": "pair"}
    for intervention, words in (
        ({"action": "cut", "by": 0.9, "fraction": 0.4, "at": 0.2}, "chooses at random"),
        ({"action": "cut", "by": 0.9, "when": {"above": 1.2}}, "waits for the mean count"),
        ({"action": "move", "from": "S", "to": "R", "count": 4}, "draws a set number"),
    ):
        result = es.simulate(sir(1.2, 0.4), tree, interventions=[intervention], **options)
        assert words in result.attrs["notices"]


@pytest.mark.parametrize("where", ["mixed", "many patches", "continuum"])
@pytest.mark.parametrize(
    ("until", "words"), [(100, "yet to end"), (130, "and rising"), (700, None), (9000, None)]
)
def test_a_faint_remainder_that_will_grow_draws_a_notice(where, until, words):
    space, method = EVEN_SPACES[where]
    cut = {"action": "cut", "by": 0.9, "at": 5, "until": 125}
    options = {"initial": {"I": {"fraction": 0.001}}, "until": until, "method": method}
    notices = es.simulate(sir(1, 0.5), space, interventions=[cut], **options).notices
    assert words in notices if words else not notices


def test_an_outbreak_in_shares_that_is_cut_short_draws_a_notice():
    options = {"initial": {"I": 0.001}, "method": "deterministic"}
    short, whole = (es.simulate(sir(), es.WellMixed(1), until=t, **options) for t in (30, 200))
    assert "Increase `run.until`" in short.notices
    assert not whole.notices
