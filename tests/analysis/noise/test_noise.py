"""Stability, distributions, Langevin runs and oscillations of well-mixed models."""

import numpy as np
import pytest
from scipy import stats

import epispace as es
from support import assert_mean, oracle, sir, sirs

ENDEMIC = {"S": 3636, "I": 152, "R": "rest"}
LARGE = es.WellMixed(5000)
SIS = es.Model(["S + I -> I + I : 1.6", "I -> S : 1"])


def test_sirs_has_a_saddle_and_a_focus():
    free, endemic = es.stability(sirs(), LARGE).states
    assert (free["kind"], free["stable"], free["growth_rate"]) == (
        "saddle",
        False,
        pytest.approx(0.15),
    )
    assert (endemic["kind"], endemic["stable"]) == ("stable focus", True)
    assert endemic["values"]["I"] == pytest.approx(5000 * 0.05 * 0.15 / (0.55 * 0.45))
    assert (endemic["growth_rate"], endemic["frequency"]) == pytest.approx(
        (-0.0333, 0.0799), abs=5e-5
    )


@pytest.mark.parametrize(("p", "c"), [(0, 5**0.5 - 2), (0.25, (3 * 3**0.5 - 5) / 4)])
def test_focus_turns_to_node_on_the_line(p, c):
    kinds = {
        es.stability(sirs((1 - x) / 2 - p, (1 - x) / 2 + p, x), LARGE).states[-1]["kind"]
        for x in (c - 1e-5, c + 1e-5)
    }
    assert kinds == {"stable focus", "stable node"}


def test_a_total_that_births_only_balance_is_no_mode():
    lines = ["S + I -> E + I : 2", "E -> I : 1", "I -> R : 0.5"]
    lines += [f"{name} -> : 0.1" for name in "SEIR"] + [
        f"{name} -> {name} + S : 0.1" for name in "SEIR"
    ]
    endemic = es.stability(es.Model(lines), es.WellMixed(100)).states[-1]
    assert (endemic["stable"], len(endemic["eigenvalues"])) == (True, 3)
    assert endemic["values"]["S"] == pytest.approx(100 * 1.1 * 0.6 / 2)


def test_the_master_equation_is_the_oracles_distribution():
    rules = [("S", "I", "I", 2.0), ("I", None, "R", 0.7), ("R", None, "S", 0.4)]
    chances = oracle.distribution(rules, "SIR", [1, 0, 0, 0, 0, 0], [(2, (1 - np.eye(6)) / 6)])
    states = np.array(list(np.ndindex(*[3] * 6)))
    expected = np.histogram2d(
        (states == 0).sum(1), (states == 1).sum(1), np.arange(8), weights=chances
    )[0]
    answer = es.distribution(
        oracle.as_model(rules, "frequency"), es.WellMixed(6), initial={"I": 1}, until=2
    )
    np.testing.assert_allclose(answer.data.probability[-1], expected, atol=1e-10)
    assert answer.extinct == pytest.approx(expected[:, 0].sum())


def test_an_open_population_is_poisson():
    answer = es.distribution(
        es.Model(["-> A : 30", "A -> : 1"]), es.WellMixed(1), initial={}, until=25
    )
    np.testing.assert_allclose(
        answer.data.probability[-1], stats.poisson.pmf(answer.data.A, 30), atol=1e-6
    )


def test_the_quasi_stationary_state_of_sis_is_the_leading_eigenvector():
    n = np.arange(1, 41)
    up, down = 1.6 * n * (40 - n) / 40, 1.0 * n
    values, vectors = np.linalg.eig(
        np.diag(-up - down) + np.diag(up[:-1], -1) + np.diag(down[1:], 1)
    )
    vector = vectors[:, values.argmax()]
    answer = es.distribution(SIS, es.WellMixed(40), quasi_stationary=True)
    assert answer.extinction_rate == pytest.approx(-values.max())
    assert answer.mean["I"] == pytest.approx(n @ vector / vector.sum())


def test_master_fokker_planck_langevin_and_exact_agree_at_large_n():
    space, options = es.WellMixed(2000), {"initial": {"S": 1500, "I": 150, "R": "rest"}, "until": 8}
    master, planck = (
        es.distribution(sirs(), space, equation=e, **options) for e in ("master", "fokker-planck")
    )
    assert planck.mean == pytest.approx(master.mean, rel=1e-3)
    assert planck.sd == pytest.approx(master.sd, rel=5e-3)
    for method in ("exact", "langevin"):
        final = es.simulate(
            sirs(), space, method=method, runs=20_000, seed=1, every=8, **options
        ).final
        for name in "SIR":  # R's variance holds the covariance of S and I
            values = final.sel(compartment=name)
            assert_mean(values, master.mean[name])
            assert_mean((values - master.mean[name]) ** 2, master.sd[name] ** 2)


def test_langevin_runs_stay_at_zero_once_there_and_keep_the_population():
    result = es.simulate(
        sirs(), es.WellMixed(60), initial={"I": 2}, until=100, runs=200, seed=1, method="langevin"
    )
    infected = result.counts.values[:, :, 1]
    assert (infected[:, -1] == 0).mean() > 0.5
    assert (np.maximum.accumulate(infected == 0, axis=1) == (infected == 0)).all()
    assert result.counts.min() >= 0
    np.testing.assert_allclose(result.counts.sum("compartment"), 60)


def test_the_birth_death_figures():
    answer = es.oscillations(sirs(), LARGE, initial=ENDEMIC, until=5000, runs=256, seed=1)
    assert answer.predicted == pytest.approx(76.5, abs=0.05)
    assert answer.linear_noise["eigenvalue_period"] == pytest.approx(78.6, abs=0.05)
    assert abs(answer.period - 76.5) < 4 * answer.error < 6
    solved = es.distribution(sirs(), LARGE, equation="fokker-planck", quasi_stationary=True)
    assert (round(solved.mean["I"]), round(solved.sd["I"])) == (149, 37)
    assert (answer.mean, answer.sd) == pytest.approx((solved.mean["I"], solved.sd["I"]), abs=0.7)


def test_correlations_are_those_of_linear_noise_in_a_large_population():
    start = {name: count if count == "rest" else 20 * count for name, count in ENDEMIC.items()}
    options = {"initial": start, "until": 5000, "runs": 128, "seed": 1, "method": "langevin"}
    data = es.oscillations(sirs(), es.WellMixed(20 * LARGE.size), **options).data
    error = np.sqrt(1 / (0.0333 * 4000 * 128))  # Bartlett's, from the decay rate and the record
    assert abs(data.correlation - data.predicted_correlation).max() < 4 * error


def test_sis_has_no_waves_and_sir_nothing_to_measure():
    assert (
        es.oscillations(SIS, es.WellMixed(500), initial={"I": 180}, until=300, seed=1).period
        is None
    )
    with pytest.raises(es.EpispaceError, match="died out in all 64 runs"):
        es.oscillations(sir(), es.WellMixed(500), initial={"I": 5}, until=900, seed=1)


def test_more_than_two_free_variables_are_refused():
    seirs = es.Model(["S + I -> E + I : 1", "E -> I : 1", "I -> R : 1", "R -> S : 1"])
    with pytest.raises(es.EpispaceError, match="3 free variables"):
        es.distribution(seirs, es.WellMixed(9), initial={"I": 1}, until=1)
