import datetime as dt
import json

import numpy as np
import pytest
from scipy import optimize, stats

import epispace as es
from support import command, random_log, sir

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
DAYS = np.arange(1, 15)
SCHOOL = {"space": es.WellMixed(763), "initial": {"I": 1}, "method": "deterministic"}


def values(answer):
    return [each["value"] for each in answer.estimates.values()]


def course(model, until=14):
    return es.simulate(model, until=until, every=1, **SCHOOL).isel(run=0)


@pytest.mark.parametrize("guess", [(1, 0.3), (0.1, 2), (20, 0.01)])
@pytest.mark.parametrize(
    ("likelihood", "stated"), [("least-squares", [1.6692, 0.4434]), ("poisson", [1.6894, 0.4761])]
)
def test_the_boarding_school(likelihood, stated, guess):
    data = {"day": DAYS, "I": IN_BED}
    answer = es.fit(sir(*guess), data=data, free=["beta", "gamma"], likelihood=likelihood, **SCHOOL)
    assert values(answer) == pytest.approx(stated, abs=1e-4)
    assert any("too narrow" in each for each in answer.notices) == (likelihood == "poisson")


def test_the_negative_binomial_is_that_of_scipy():
    def cost(logs):
        beta, gamma, k = np.exp(logs)
        mean = course(sir(beta, gamma)).counts.sel(compartment="I").values[1:]
        return -stats.nbinom.logpmf(IN_BED, k, k / (k + mean)).sum()

    best = np.exp(optimize.minimize(cost, np.log([1.7, 0.5, 10]), method="Nelder-Mead").x)
    answer = es.fit(
        sir(1, 0.3),
        data={"t": DAYS, "I": IN_BED},
        free=["beta", "gamma"],
        likelihood="negative-binomial",
        **SCHOOL,
    )
    assert [*values(answer), answer.dispersion] == pytest.approx(best, rel=3e-3)


def test_an_interval_ends_where_the_profile_has_risen_by_3_84():
    def cost(beta, gamma):
        return -2 * stats.poisson.logpmf(IN_BED, course(sir(beta, gamma)).counts[1:, 1]).sum()

    answer = es.fit(sir(1, 0.3), data={"t": DAYS, "I": IN_BED}, free=["beta", "gamma"], **SCHOOL)
    for end in ("low", "high"):
        gamma = answer.estimates["gamma"][end]
        profile = optimize.minimize_scalar(cost, bounds=(1.5, 2), args=(gamma,)).fun
        assert profile - cost(*values(answer)) == pytest.approx(3.84, abs=0.02)


def test_weekly_incidence_by_date_with_gaps_and_a_reporting_fraction(write):
    weekly = 0.3 * np.diff(course(sir(0.35, 0.2), 98).flows[::7, 0])
    rows = [
        f"{dt.date(2024, 1, 8) + dt.timedelta(7 * k):%d/%m/%Y};{n}" for k, n in enumerate(weekly)
    ]
    rows[3], rows[9] = rows[3].partition(";")[0] + ";NA", ""
    path = write("cases.csv", "\n".join(["Date;Cases", *rows[::-1]]))
    with pytest.raises(es.EpispaceError, match="cannot tell what Cases counts.*incidence"):
        es.fit(sir(), data=path, free="beta", **SCHOOL)
    for start in (None, "2024-01-01"):
        answer = es.fit(
            sir(), data=path, free=["beta", "reporting"], observe="incidence", start=start, **SCHOOL
        )
        assert values(answer) == pytest.approx([0.35, 0.3], rel=1e-4)
    known = es.fit(sir(), data=path, free="beta", observe="S+I -> I+I", reporting=0.3, **SCHOOL)
    assert values(known) == pytest.approx([0.35], rel=1e-4)


def test_two_series_and_the_first_cases():
    truth = (
        es.simulate(sir(1.2, 0.4), **{**SCHOOL, "initial": {"I": 2.5}}, until=14, every=1)
        .counts[0]
        .values
    )
    data = {"day": np.arange(15), "ill": truth[:, 1], "well": truth[:, 2]}
    answer = es.fit(
        sir(),
        data=data,
        free=["beta", "gamma", "initial.I"],
        observe={"ill": "I", "well": "R"},
        **SCHOOL,
    )
    assert answer.changes == pytest.approx({"beta": 1.2, "gamma": 0.4, "initial.I": 2.5}, rel=1e-4)


def test_it_warns_when_the_data_cannot_tell_parameters_apart():
    model = es.Model(
        ["S + I -> I + I : contacts * chance", "I -> R : 0.45"],
        parameters={"contacts": 10, "chance": 0.1},
    )
    answer = es.fit(model, data={"day": DAYS, "I": IN_BED}, free=["contacts", "chance"], **SCHOOL)
    assert "can hardly tell contacts from chance" in answer.notices[0]
    assert answer.estimates["contacts"]["high"] > 100 * answer.estimates["contacts"]["low"]


def test_bounds_hold_and_say_so():
    answer = es.fit(
        sir(1, 0.45), data={"day": DAYS, "I": IN_BED}, free={"beta": (0, 1.5)}, **SCHOOL
    )
    assert values(answer) == pytest.approx([1.5])
    assert any("reaches the limit 1.5" in each for each in answer.notices)


def test_the_fitted_scenario_runs(tmp_path):
    scenario = es.example("school", tmp_path)
    done = command(
        "fit",
        scenario,
        tmp_path / "school-cases.csv",
        "--free",
        "beta=0.5:5",
        "--free",
        "gamma",
        "--json",
        "--out",
        tmp_path / "out",
    )
    estimates, fitted = json.loads(done.stdout)["estimates"], tmp_path / "out" / "fitted.toml"
    assert es.read_scenario(fitted).model.parameters == {
        k: v["value"] for k, v in estimates.items()
    }
    assert es.simulate(fitted).counts.sel(time=6, compartment="I").item() == pytest.approx(
        es.load(fitted.parent).fitted[5].item()
    )


def test_abc_recovers_a_rate_on_a_contact_log():
    log, options = random_log(300, 30_000), {"initial": {"I": 10}, "seed": 1}
    curve = es.simulate(sir(0.7), log, until=25, every=1, **{**options, "seed": 2}).counts[0, :, 1]
    data = {"day": curve.time.values, "I": curve.values}
    answer = es.fit(sir(3), log, data=data, free="beta", samples=100, budget=3000, **options)
    found = answer.estimates["beta"]
    assert 0.45 < found["low"] < 0.7 < found["high"] < 1.1
    again = es.fit(
        sir(3), log, data=data, free="beta", samples=100, budget=3000, threads=1, **options
    )
    assert again.estimates == answer.estimates
    assert any("budget ran out" in each for each in answer.notices)
    assert "posterior_beta" in es.figures(answer)


@pytest.mark.slow
def test_abc_gives_the_exact_posterior_where_that_is_known():
    """Of 12, 5 remain at time 1: a binomial count."""
    model = es.Model(["A -> B : rate"], parameters={"rate": 1})
    data, options = {"t": [0, 1], "A": [12, 5]}, {"initial": {"A": 12}, "seed": 1, "samples": 600}
    answer = es.fit(model, es.WellMixed(12), data=data, free={"rate": (0, 4)}, **options)
    assert answer.tolerance == 0
    rates = np.linspace(0, 4, 4001)
    below = np.cumsum(stats.binom.pmf(5, 12, np.exp(-rates)))
    for key, share in (("low", 0.025), ("value", 0.5), ("high", 0.975)):
        error = np.sqrt(share * (1 - share) / answer.effective_samples)
        assert (
            abs(np.interp(answer.estimates["rate"][key], rates, below / below[-1]) - share)
            < 4 * error
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": "bta"}, 'Did you mean "beta"'),
        ({"free": {"beta": (2, 1)}}, "Give a low and a high one"),
        ({"free": "space.size"}, "cannot be fitted"),
        ({"observe": "X"}, "must be S, I, R"),
        ({"samples": 100}, "no use for `samples`"),
        ({"method": "exact", "likelihood": "poisson"}, "no use for `likelihood`"),
        ({"data": {"day": [1, 2, 2], "I": [1, 2, 3]}}, "row 3: the time 2 is listed before"),
        ({"data": {"day": [1, 2, 3], "I": [1, -2, 3]}}, "row 2: I is -2"),
        ({"data": {"day": [1], "I": [1]}}, "1 count cannot settle"),
        ({"data": {"year": [2001, 2002, 2003], "I": [1, 2, 3]}}, "Set `start`"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(es.EpispaceError, match=message):
        es.fit(sir(), **{"data": {"day": DAYS, "I": IN_BED}, "free": "beta", **SCHOOL, **options})


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "least-squares"])
def test_intervals_cover_the_truth_in_400_data_sets(likelihood):
    truth, random, covered = {"beta": 1.7, "gamma": 0.45}, np.random.default_rng(1), np.zeros(2)
    mean = course(sir(**truth)).counts.sel(compartment="I").values[1:]
    draw = {
        "poisson": lambda: random.poisson(mean),
        "negative-binomial": lambda: random.negative_binomial(10, 10 / (10 + mean)),
        "least-squares": lambda: random.normal(mean, 0.6),  # so that no count is negative
    }[likelihood]
    for _ in range(400):
        data = {"day": DAYS, "I": draw()}
        found = es.fit(
            sir(1, 0.3), data=data, free=list(truth), likelihood=likelihood, threads=1, **SCHOOL
        ).estimates
        covered += [
            found[name]["low"] < value < found[name]["high"] for name, value in truth.items()
        ]
    print(likelihood, covered / 4)
    assert ((covered >= 0.91 * 400) & (covered <= 0.98 * 400)).all()
