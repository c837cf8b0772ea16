import numpy as np
import pytest
from scipy.optimize import brentq

import epispace as es
from support import assert_mean, sir, sirs


def solve(model, size, initial, until, **options):
    space = es.WellMixed(size)
    return es.simulate(
        model, space, initial=initial, until=until, method="deterministic", **options
    )


def test_sir_ends_at_the_final_size_relation():
    left = brentq(lambda s: s - 990 * np.exp(-3 * (1000 - s) / 1000), 0, 900)
    result = solve(sir(), 1000, {"I": 10}, 400)
    assert result.final.sel(compartment="S").item() == pytest.approx(left, rel=1e-7)
    assert result.cases.item() == pytest.approx(1000 - left, rel=1e-7)


def test_sirs_settles_on_the_endemic_state():
    x, y = 0.4 / 0.55, 0.05 * 0.15 / (0.55 * 0.45)
    final = solve(sirs(), 1, {"I": 0.01}, 2000).final.values[0]
    np.testing.assert_allclose(final, [x, y, 1 - x - y], rtol=1e-7)


def test_a_rate_may_depend_on_time():
    result = solve(es.Model(["A -> B : 1 + sin(2 * pi * t)"]), 100, {}, 3.3, every=0.1)
    t = result.time.values
    expected = 100 * np.exp(-t - (1 - np.cos(2 * np.pi * t)) / (2 * np.pi))
    np.testing.assert_allclose(result.counts.values[0, :, 0], expected, rtol=1e-7)


def test_a_short_pulse_is_not_stepped_over():
    result = solve(es.Model(["A -> B : max(0, 1 - (t - 200)^2)"]), 1, {}, 365)
    assert result.final.values[0, 0] == pytest.approx(np.exp(-4 / 3), rel=1e-6)


def test_an_epidemic_regrows_from_a_deep_trough():
    infected = solve(sirs(a=1e-3, b=0.6, c=0.2), 1000, {"I": 1}, 1500).counts.values[0, :, 1]
    trough = np.argmin(infected)
    assert 0 < infected[trough] < 1e-8
    assert infected[trough:].max() > 10


def test_large_exact_runs_with_births_and_deaths_follow_the_equations():
    lines = ["S + I -> I + I : 0.9", "I -> : 0.3", "S -> S + S : 0.02", "-> S : 100", "S -> : 0.01"]
    model, options = es.Model(lines), {"initial": {"I": 5000}, "until": 6}
    runs = es.simulate(model, es.WellMixed(100_000), runs=64, seed=1, **options)
    for k, expected in enumerate(solve(model, 100_000, **options).final.values[0]):
        assert_mean(runs.final[:, k], expected)


def test_a_solution_that_blows_up_is_refused():
    with pytest.raises(es.EpispaceError, match="cannot be solved past t"):
        solve(es.Model(["A -> A + A : 50"]), 1, {}, 100)


def test_a_rate_that_turns_negative_is_refused_with_its_time():
    with pytest.raises(es.EpispaceError, match=r"its rate is -.* with t = 1"):
        solve(es.Model(["A -> B : 1 - t"]), 1, {}, 2)
