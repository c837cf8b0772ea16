"""Susceptibility and infectiousness that are drawn for each person."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import epispace as es
from support import assert_mean, random_log

FOR_A_DAY = ["S + I -> I + I : 2.5", "I -> R : after fixed(1)"]


def regular_network(size, degree):
    random = np.random.default_rng(0)
    ends = [np.stack([np.arange(size), random.permutation(size)], 1) for _ in range(degree // 2)]
    return es.Network(np.vstack(ends))


@pytest.mark.parametrize("shape", [0.1, 1])
def test_well_mixed_outbreaks_die_out_as_the_negative_binomial_branching_process_does(shape):
    """Lloyd-Smith et al. (2005)."""
    extinct = optimize.brentq(lambda q: (1 + 2.5 / shape * (1 - q)) ** -shape - q, 0, 0.999)
    model = es.Model(FOR_A_DAY, infectiousness=f"gamma(mean=1, shape={shape})")
    options = {"initial": {"I": 1}, "until": 99, "every": 99, "runs": 8000, "seed": 1}
    result = es.simulate(model, es.WellMixed(2000), **options)
    assert_mean(result.cases < 300, extinct)


def test_on_a_network_too():
    degree, shape = 10, 0.3
    drawn = stats.gamma(shape, scale=1 / shape)

    def offspring(q, links):
        def given(u):
            return (1 - (1 - np.exp(-2.5 / degree * drawn.ppf(u))) * (1 - q)) ** links

        return integrate.quad(given, 0, 1)[0]

    later = optimize.brentq(lambda q: offspring(q, degree - 1) - q, 0, 0.99)
    model = es.Model(FOR_A_DAY, infectiousness=f"gamma(mean=1, shape={shape})")
    options = {"initial": {"I": 1}, "until": 99, "every": 99, "runs": 4000, "seed": 1}
    result = es.simulate(model, regular_network(5000, degree), **options)
    assert_mean(result.cases < 500, offspring(later, degree))


def test_drawn_susceptibility_gives_the_smaller_final_size_of_its_theory():
    size = optimize.brentq(lambda z: 1 - (1 + 2.5 * (z * 0.99 + 0.01) / 0.5) ** -0.5 - z, 0.01, 1)
    model = es.Model(FOR_A_DAY, susceptibility="gamma(mean=1, sd=2^0.5)")
    options = {"initial": {"I": 200}, "until": 99, "every": 99, "runs": 40, "seed": 1}
    cases = es.simulate(model, es.WellMixed(20_000), **options).cases
    assert_mean((cases - 200) / 19_800, size)


def test_each_run_draws_afresh_and_for_itself():
    model = es.Model(
        FOR_A_DAY, infectiousness="lognormal(mean=1, sd=3)", susceptibility="weibull(mean=1, sd=1)"
    )
    options = {"initial": {"I": {"count": 1, "where": "id = 0"}}, "until": 30, "seed": 1}
    many = es.simulate(model, random_log(), runs=400, threads=2, **options)
    few = es.simulate(model, random_log(), runs=150, threads=1, every=7, **options)
    assert many.cases[:150].equals(few.cases)
    assert many.cases.std() > 3


def test_equations_refuse_them_and_compare_takes_their_mean():
    model = es.Model(FOR_A_DAY, infectiousness="gamma(mean=0.8, shape=0.5)")
    options = {"initial": {"I": 20}, "until": 40, "seed": 1}
    with pytest.raises(es.EpispaceError, match="does not support drawn susceptibility"):
        es.simulate(model, es.WellMixed(2000), method="deterministic", **options)
    answer = es.compare(model, es.WellMixed(2000), runs=300, **options)
    assert answer.levels[1]["agrees"]
    assert "In the equations, everybody has the mean infectiousness." in answer.notices
