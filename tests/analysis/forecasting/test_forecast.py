import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import epispace as es
from epispace.analysis.forecasting.scores import LEVELS, flat_quantiles, interval_scores
from support import in_process, sir
from support.counted import COUNTS, arrivals, outbreak

PRIOR = {"gamma": {"shape": 3, "rate": 0.2}}


def assert_quantiles(found, law, slack=0.035):
    for row in found.data["forecast"].values[0]:
        assert (law.cdf(row) >= LEVELS - slack).all() and (law.cdf(row - 1) <= LEVELS + slack).all()


@pytest.mark.parametrize("method", ["deterministic", "binomial"])
def test_quantiles_are_those_of_the_posterior_predictive(method):
    """By equations the count scatters; by steps the arrivals do, and half are reported."""
    options = (
        {"step": 1, "likelihood": "binomial"} if method == "binomial" else {"likelihood": "poisson"}
    )
    given = arrivals(PRIOR, counts=COUNTS[:2], method=method, reporting=0.5, **options)
    found = es.forecast(**given, horizon=2)
    assert [(e["time"], e["quantile"]) for e in found.quantiles] == [
        (t, q) for t in (3, 4) for q in LEVELS
    ]
    assert_quantiles(found, stats.nbinom(3 + sum(COUNTS[:2]), 1.2 / 1.7))


def test_the_state_at_the_last_count_is_carried_on():
    model = es.Model(["I -> R : 0.1"], infected=["I"])
    data = {"day": [1, 2, 3], "I": [88, 77, 66]}
    given = {"initial": {"I": 100}, "likelihood": "binomial", "particles": 20_000, "seed": 1}
    found = es.forecast(model, es.WellMixed(100), data=data, horizon=1, **given)
    assert found.estimates == {}
    assert_quantiles(found, stats.binom(66, np.exp(-0.1)))


def test_the_score_is_the_weighted_sum_of_interval_scores():
    quantiles, count = np.sort(np.random.default_rng(0).normal(10, 3, (5, 23))), np.arange(5.0) * 5
    total = abs(count - quantiles[:, 11]) / 2
    for k in range(11):
        low, high, alpha = quantiles[:, k], quantiles[:, -1 - k], 2 * LEVELS[k]
        outside = (low - count).clip(0) + (count - high).clip(0)
        total += alpha / 2 * (high - low + 2 / alpha * outside)
    np.testing.assert_allclose(interval_scores(quantiles, count), total / 11.5)


def test_the_flat_forecast_is_the_last_count_give_or_take_past_changes():
    found = flat_quantiles(np.arange(6.0), np.array([0, 10, 20, 30, 40, 15.0]), 2)
    assert found[[0, 11, 22]].tolist() == [0, 15, 35]


def test_a_backtest_knows_nothing_of_later_counts():
    counts = [*COUNTS, 21, 18, 20, 22]
    given = {"free": "rate", "likelihood": "poisson", "horizon": 2, "samples": 100}
    usual, surprised = (
        es.forecast(**arrivals(counts=each), **given, backtest=2)
        for each in (counts, [*counts[:-2], 200, 300])
    )
    assert [each["time"] for each in usual.backtest["origins"]] == [8, 10]
    assert usual.data["backtest_forecast"].equals(surprised.data["backtest_forecast"])
    then = es.forecast(**arrivals(counts=counts[:8]), **given)
    np.testing.assert_array_equal(usual.data["backtest_forecast"][:2], then.data["forecast"][0])
    assert (usual.backtest["coverage"], surprised.backtest["coverage"]) == (1, 0.5)
    assert usual.backtest["score"] < 3 < surprised.backtest["score"]
    assert "too narrow" in str(surprised.notices)


def test_strategies_begin_after_the_last_count():
    plans = {
        "half": [{"action": "cut", "by": 0.5, "at": 3}],
        "doses": [{"action": "move", "from": "S", "to": "V", "fraction": 1}],
        "if need be": [{"action": "cut", "by": 1, "when": {"above": 4999}, "until": {"below": 5}}],
    }
    given = outbreak(15) | {"model": sir(0.5, 0.25), "likelihood": "poisson"}
    found = es.forecast(**given, strategies=plans, horizon=10)
    cases = {each["name"]: each["cases"]["value"] for each in found.strategies}
    for name, acts in {"baseline": [], "half": [{"action": "cut", "by": 0.5, "at": 15}]}.items():
        options = {"initial": {"I": 10}, "method": "deterministic", "until": 25, "every": 5}
        flows = es.simulate(given["model"], given["space"], interventions=acts, **options)["flows"]
        assert cases[name] == pytest.approx(float(flows[0, 5, 0] - flows[0, 3, 0]), rel=1e-6)
    assert cases["if need be"] == pytest.approx(cases["baseline"], rel=1e-6)
    assert cases["doses"] == pytest.approx(0, abs=1e-6)
    assert (found.strategies[0]["name"], found.strategies[0]["chance_best"]) == ("doses", 1)
    assert "half: An intervention is put off until the last count, time 15." in found.notices


def test_a_running_total_is_forecast_as_new_cases_and_named_so():
    data = {"day": np.arange(9), "cumulative_cases": np.cumsum([0, *COUNTS])}
    found = es.forecast(**arrivals(data=data), likelihood="poisson", horizon=1)
    assert found.data["target_column"].values.tolist() == ["New cases"]
    assert '"New cases" at time 9 is forecast at 20' in found.verdict


def test_the_command_writes_the_hubverse_table(scenario, write, tmp_path):
    days = [dt.date(2024, 1, 6) + dt.timedelta(7 * k) for k in range(4)]
    rows = "".join(f"{day},{count}\n" for day, count in zip(days, (25, 90, 50, 12), strict=True))
    counts, out = write("counts.csv", f"date,=cases\n{rows}"), tmp_path / "out"
    options = "--observe", "incidence", "--free", "beta", "--dispersion", "20", "--horizon", "2w"
    options += "--set", "run.method=deterministic", "--samples", "50", "--out", out, "--json"
    found = json.loads(in_process("forecast", scenario, counts, *options))
    table = pl.read_csv(out / "hubverse.csv")
    assert table.row(23 + 11, named=True) == {
        "reference_date": "2024-01-27",
        "target": "'=cases",
        "horizon": 2,
        "location": "all",
        "target_end_date": "2024-02-10",
        "output_type": "quantile",
        "output_type_id": 0.5,
        "value": found["quantiles"][23 + 11]["value"],
    }
    assert table.height == len(found["quantiles"]) == 46
    assert es.summarize(es.load(out)).summary == found


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"horizon": 28}, "too short for a `horizon` of 28 days"),
        ({"horizon": 0.5}, "shorter than the 1 between counts"),
        ({"horizon": -1}, "`horizon` is -1"),
        ({"backtest": 4}, "too short for a `backtest` of 4"),
        ({"backtest": 0}, "`backtest` is 0"),
        ({"until": 50}, "no use for `until`"),
        ({"strategies": {"baseline": []}}, "Rename it"),
        ({"free": None, "likelihood": "poisson", "chains": 3}, "nothing is free"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(options, words):
    with pytest.raises(es.EpispaceError, match=words):
        es.forecast(**arrivals(**{"free": "rate", "horizon": 3} | options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "size", "trials"), [("deterministic", 5000, 300), ("exact", 150, 150)]
)
def test_forecasts_of_simulated_counts_cover_as_stated(method, size, trials):
    """Counts are whole, so the truth's place among its ties is drawn."""
    random, places = np.random.default_rng(0), []
    priors = {"lognormal": {"mean": 0.5, "sd": 0.1}}, {"gamma": {"mean": 0.25, "sd": 0.04}}
    given = {"space": es.WellMixed(size), "initial": {"I": 10}, "method": method}
    for seed in range(trials):
        run = es.simulate(sir(*priors), **given, until=18, every=1, seed=seed)
        mean = 0.8 * run["counts"].sel(compartment="I").values[0, 1:]
        counts = random.negative_binomial(20, 20 / (20 + mean))
        data = {"day": np.arange(1, 12), "I": counts[:11]}
        found = es.forecast(
            sir(*priors), **given, data=data, reporting=0.8, dispersion=20, horizon=7, seed=seed
        )
        quantiles = found.data["forecast"].values[0, -1]
        ends = (
            np.searchsorted(quantiles, counts[-1], "left"),
            np.searchsorted(quantiles, counts[-1], "right"),
        )
        places.append(random.uniform(np.append(0, LEVELS)[ends[0]], np.append(LEVELS, 1)[ends[1]]))
    for share in (0.5, 0.8, 0.95):
        covered = int((abs(np.array(places) - 0.5) < share / 2).sum())
        print(method, share, round(covered / trials, 3))
        assert stats.binomtest(covered, trials, share).pvalue > 0.002
