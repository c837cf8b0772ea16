import numpy as np
import pytest
from scipy import optimize, stats

import epispace as es
from support import shared
from support.counted import COUNTS, arrivals, outbreak
from support.small_sir import SmallSir

FALL = stats.chi2.ppf(0.95, 1) / 2


def interval(profile, low, high):
    top = optimize.minimize_scalar(lambda x: -profile(x), bounds=(low, high), method="bounded")
    ends = [
        optimize.brentq(lambda x: profile(x) + top.fun + FALL, top.x, end) for end in (low, high)
    ]
    return [top.x, *ends], -top.fun


def ends(found, name):
    return [found.estimates[name][key] for key in ("value", "low", "high")]


def test_profiles_of_equations_are_those_worked_out_by_hand():
    counts = [3, 41, 19, 8, 30, 12, 55, 20, 9, 27]

    def profile(mean):
        def cost(log):
            return -stats.nbinom.logpmf(counts, np.exp(log), 1 / (1 + mean / np.exp(log))).sum()

        return -optimize.minimize_scalar(cost, bounds=(-3, 6), method="bounded").fun

    found = es.fit(**arrivals(counts=counts), free=["rate", "dispersion"])
    expected, top = interval(profile, 5, 100)
    np.testing.assert_allclose(ends(found, "rate"), expected, rtol=3e-3)
    assert found.log_likelihood == pytest.approx(top, abs=1e-3)
    assert {"profile_rate", "profile_dispersion", "residuals"} <= es.figures(found).keys()


def test_with_a_delay_of_nothing_equations_are_fitted_as_without_one():
    given = outbreak() | {"free": ["beta", "gamma", "initial.I"]}
    plain, general = es.fit(**given), es.fit(**given, delay=0)
    for name in given["free"]:
        width = np.ptp(ends(plain, name))
        np.testing.assert_allclose(ends(general, name), ends(plain, name), atol=0.015 * width)


def test_iterated_filtering_finds_the_maximum_and_its_interval():
    given = arrivals(12, method="binomial", step=1, likelihood="binomial", reporting=0.6)
    found = es.fit(**given, free="rate", algorithm="likelihood")
    expected, top = interval(lambda rate: stats.poisson.logpmf(COUNTS, 0.6 * rate).sum(), 10, 60)
    np.testing.assert_allclose(ends(found, "rate"), expected, atol=0.1 * np.ptp(expected))
    assert found.log_likelihood == pytest.approx(top, abs=0.2)
    assert "by iterated filtering" in str(found.assumptions)


@pytest.mark.parametrize("method", ["deterministic", "binomial"])
@pytest.mark.parametrize(
    ("name", "counts", "mean_at", "end"),
    [
        ("reporting", [20, 23, 19, 22], lambda share: 20 * share, "low"),
        ("rate", [0, 0, 0, 0], lambda rate: rate, "high"),
    ],
)
def test_a_maximum_on_a_bound_has_its_whole_interval(method, name, counts, mean_at, end):
    options = {"step": 1, "likelihood": "binomial"} if method == "binomial" else {"delay": 0}
    options |= {"reporting": 0.9} if method == "binomial" and name == "reporting" else {}
    given = arrivals(counts=counts, method=method, **options)
    found = es.fit(
        **given,
        free={name: (0.001, 1) if name == "reporting" else (1e-3, 30)},
        algorithm="likelihood",
    )
    best, limit = (found.estimates[name][key] for key in ("value", end))
    top, there = (stats.poisson.logpmf(counts, mean_at(each)).sum() for each in (best, limit))
    assert top - there == pytest.approx(FALL, abs=0.6 if method == "binomial" else 0.02)
    assert method == "binomial" or f"highest where {name} meets its limit" in str(found.notices)


def test_a_value_that_the_counts_do_not_bound_says_so():
    found = es.fit(**arrivals(), free={"rate": None, "dispersion": (1, 500)})
    assert found.estimates["dispersion"]["high"] == pytest.approx(500)
    assert "The data do not bound dispersion" in str(found.notices)


@pytest.mark.slow
def test_profiles_by_iterated_filtering_are_those_of_the_master_equation():
    ill = [4, 7, 9, 8, 5, 4, 2, 1]
    chances = [lambda _, infected, seen=seen: stats.binom.pmf(seen, infected, 0.8) for seen in ill]

    def level(beta, gamma):
        model = SmallSir(20, 3, beta, gamma)
        return model.filtered(model.by_events(), chances)[0]

    def profile(beta):
        cost = optimize.minimize_scalar(
            lambda g: -level(beta, g), bounds=(0.05, 2), method="bounded"
        )
        return -cost.fun

    expected, top = interval(profile, 0.2, 5)
    found = es.fit(
        **SmallSir(20, 3, 0.6, 0.2).arguments(),
        data={"day": np.arange(1, 9), "I": ill},
        free=["beta", "gamma"],
        likelihood="binomial",
        reporting=0.8,
        algorithm="likelihood",
        seed=1,
    )
    print(ends(found, "beta"), expected)
    np.testing.assert_allclose(ends(found, "beta"), expected, atol=0.1 * np.ptp(expected))
    assert found.log_likelihood == pytest.approx(top, abs=0.2)


@pytest.mark.slow
def test_iterated_filtering_reaches_the_published_maximum_in_consett():
    lines = ["S + I -> I + I : beta", "recovery: I -> R : 2"]
    found = es.fit(
        es.Model(lines, parameters={"beta": 15}, time_unit="week"),
        es.WellMixed(38_000),
        initial={"S": {"fraction": 0.2}, "I": 1, "R": "rest"},
        method="binomial",
        step=1 / 7,
        data={"path": shared("counts/consett_measles_1948.csv"), "where": "week <= 42"},
        observe="recovery",
        free={"beta": (1, 80), "initial.S.fraction": (0.01, 0.99), "reporting": (0.01, 1)},
        dispersion=10,
        algorithm="likelihood",
        seed=1,
    )
    print(found)
    assert found.log_likelihood == pytest.approx(-104.27, abs=0.3)
    assert found.estimates["beta"]["low"] < 3.629 < found.estimates["beta"]["high"]
