"""The filter beside the master equation, and beside integrals that can be done by hand."""

import numpy as np
import pytest
from scipy import integrate, stats

import epispace as es
from support.small_sir import SmallSir

SIR = SmallSir(size=16, first=2, beta=1.1, gamma=0.4)
CASES, ILL = [1, 2, 3, 1, 0, 1], [3, 4, 5, 4, 3, 1]
DAYS = np.arange(1, 7)


def rounded_normal(count, new):
    mean = 0.7 * new
    sd = np.sqrt(0.3 * mean + mean**2 / 4) + 1e-9
    below = stats.norm.cdf(count - 0.5, mean, sd) if count else 0
    return stats.norm.cdf(count + 0.5, mean, sd) - below


FAMILIES = {
    "poisson": lambda count, new: stats.poisson.pmf(count, 0.7 * new),
    "binomial": lambda count, new: stats.binom.pmf(count, new, 0.7),
    "negative-binomial": lambda count, new: stats.nbinom.pmf(count, 4, 4 / (4 + 0.7 * new)),
    "normal": rounded_normal,
}


def filtered(data, particles=20_000, **options):
    return es.likelihood(**SIR.arguments() | options, data=data, particles=particles, seed=1)


def assert_agrees(found, exact):
    assert found.error < 0.02
    assert found.log_likelihood == pytest.approx(exact, abs=4.5 * found.error)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_and_the_states_are_those_of_the_master_equation(family):
    chances = [lambda new, _, count=count: FAMILIES[family](count, new) for count in CASES]
    exact, infected = SIR.filtered(SIR.by_events(), chances)
    dispersion = 4 if family in ("negative-binomial", "normal") else None
    options = {"likelihood": family, "reporting": 0.7, "dispersion": dispersion}
    found = filtered({"day": DAYS, "incidence": CASES}, **options)
    assert_agrees(found, exact)
    means = found.data["filtered_mean"].sel(compartment="I")
    np.testing.assert_allclose(means, infected, atol=4 * 2.5 / 1000**0.5)
    assert found.data["conditional_log_likelihood"].sum() == pytest.approx(found.log_likelihood)


def test_two_streams_and_missing_counts():
    ill = [3, None, 5, 4, None, 1]
    cases = [1, 2, None, 1, 0, 1]

    def chance(new, infected, count, seen):
        found = 1 if count is None else stats.binom.pmf(count, new, 0.7)
        return found * (1 if seen is None else stats.poisson.pmf(seen, 0.9 * infected))

    chances = [lambda *x, both=both: chance(*x, *both) for both in zip(cases, ill, strict=True)]
    found = filtered(
        {"day": DAYS, "incidence": cases, "I": ill},
        likelihood={"incidence": "binomial"},
        reporting={"incidence": 0.7, "I": 0.9},
    )
    assert found.counts == 9
    assert_agrees(found, SIR.filtered(SIR.by_events(), chances)[0])


def test_a_given_step_is_the_chain_binomial_and_default_steps_are_near_the_events():
    ill = [5, 7, 6, 3, 1, 0]
    chances = [lambda _, infected, seen=seen: stats.poisson.pmf(seen, infected) for seen in ill]
    by_events, by_steps = (
        SIR.filtered(m, chances)[0] for m in (SIR.by_events(), SIR.by_steps(0.5))
    )
    assert abs(by_events - by_steps) > 0.1
    data = {"day": DAYS, "I": ill}
    assert_agrees(filtered(data, method="binomial", step=0.5), by_steps)
    assert filtered(data, method="binomial").log_likelihood == pytest.approx(by_events, abs=0.03)


def test_a_fixed_delay_counts_earlier_days():
    chances = [lambda new, _, count=count: FAMILIES["binomial"](count, new) for count in CASES]
    data = {"day": np.arange(1, 9), "incidence": [0, 0, *CASES]}
    found = filtered(data, likelihood="binomial", reporting=0.7, delay=2)
    assert_agrees(found, SIR.filtered(SIR.by_events(), chances)[0])


def test_the_error_is_the_spread_among_seeds():
    given = {**SIR.arguments(), "data": {"day": DAYS, "I": ILL}, "particles": 200}
    found = [es.likelihood(**given, seed=seed) for seed in range(30)]
    spread = np.std([each.log_likelihood for each in found], ddof=1)
    assert 0.65 < np.mean([each.error**2 for each in found]) ** 0.5 / spread < 1.5


def arrivals(counts, **options):
    model = es.Model(["-> I : rate"], parameters={"rate": 20.0}, infected=["I"])
    data = {"day": np.arange(len(counts)) + 1, "incidence": counts}
    options = {"method": "deterministic", "seed": 1} | options
    return es.likelihood(model, es.WellMixed(10), initial={"I": 10}, data=data, **options)


@pytest.mark.parametrize("size", [0.3, 1.5])
def test_gamma_noise_makes_poisson_counts_negative_binomial(size):
    counts, k = [12, 30, 22, 3], 1 / size**2
    found = arrivals(counts, noise={"rate": size}, particles=50_000)
    assert_agrees(found, stats.nbinom.logpmf(counts, k, k / (k + 20)).sum())


def test_drift_is_a_random_walk_of_the_logarithm():
    grid = np.linspace(-4, 4, 801)
    kernel = stats.norm.pdf(grid[:, None] - grid, scale=0.3) * 0.01
    now, exact = 1.0 * (abs(grid) < 1e-9), 0
    for count in (counts := [25, 40, 33, 70]):
        now = now @ kernel * stats.poisson.pmf(count, 20 * np.exp(grid))
        exact, now = exact + np.log(now.sum()), now / now.sum()
    found = arrivals(counts, drift={"rate": 0.3}, particles=50_000)
    assert_agrees(found, exact)
    median = 20 * np.exp(grid[np.searchsorted(np.cumsum(now), 0.5)])
    assert found.data["drifted"].sel(quantile=0.5)[-1, 0] == pytest.approx(median, rel=0.025)


@pytest.mark.parametrize(
    ("delay", "law"),
    [
        ("gamma(mean=4, sd=2)", stats.gamma(4)),
        ("lognormal(mu=1, sigma=0.4)", stats.lognorm(0.4, scale=np.e)),
        ("weibull(shape=2, scale=3)", stats.weibull_min(2, scale=3)),
    ],
)
def test_a_drawn_delay_spreads_the_cases(delay, law):
    found = arrivals([1] * 12, delay=delay)
    expected = [20 * integrate.quad(law.cdf, day, day + 1)[0] for day in range(12)]
    np.testing.assert_allclose(found.data["fitted"], expected, rtol=2e-3, atol=2e-3)
