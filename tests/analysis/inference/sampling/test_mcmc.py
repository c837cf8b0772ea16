import json

import numpy as np
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import epispace as es
from epispace.analysis.inference.counts import read_counts
from epispace.analysis.inference.filtering.study import OF_STREAMS, study_of
from epispace.analysis.inference.filtering.surface import Evaluator, surface_of
from epispace.engines.common.problem import new_stop
from epispace.running.workers import errands
from epispace.running.workers.threads import Threads
from support import in_process, sir
from support.counted import COUNTS, arrivals, outbreak
from support.small_sir import SmallSir

PRIOR = {"gamma": {"shape": 30, "rate": 2}}


def assert_posterior(found, name, cdf):
    """Each quantile's share is as near as its effective samples allow."""
    draws = found.data["posterior"].sel(parameter=name).values
    for share in (0.05, 0.25, 0.5, 0.75, 0.95):
        error = np.sqrt(share * (1 - share) / found.effective_samples)
        assert cdf(np.quantile(draws, share)) == pytest.approx(share, abs=4 * error)


def test_the_posterior_of_equations_is_the_conjugate_one():
    found = es.fit(**arrivals(PRIOR), algorithm="mcmc")
    assert found.converged and found.r_hat <= 1.01 and found.effective_samples >= 400
    assert_posterior(found, "rate", stats.gamma(30 + sum(COUNTS), scale=1 / (2 + len(COUNTS))).cdf)
    assert found.changes == {"rate": found.estimates["rate"]["value"]}


def test_particle_mcmc_has_the_posterior_of_the_master_equation():
    cases, grid = [1, 2, 3, 1, 0, 1], np.linspace(0.2, 3, 57)
    chances = [lambda new, _, count=count: stats.binom.pmf(count, new, 0.7) for count in cases]
    models = [SmallSir(12, 2, beta, 0.4) for beta in grid]
    density = np.exp([each.filtered(each.by_events(), chances)[0] for each in models])
    areas = np.append(0, np.cumsum(density[1:] + density[:-1]))
    found = es.fit(
        **models[16].arguments(),
        data={"day": np.arange(1, 7), "incidence": cases},
        free={"beta": (0.2, 3)},
        likelihood="binomial",
        reporting=0.7,
        algorithm="mcmc",
        seed=1,
    )
    assert found.converged and found.particles >= 96
    assert_posterior(found, "beta", lambda value: np.interp(value, grid, areas / areas[-1]))


def test_first_cases_reporting_dispersion_and_a_cut_can_be_free():
    given = outbreak(60, size=20_000)
    cut = [{"action": "cut", "by": 0.1, "at": 25}]
    free = {"beta": None, "initial.I": None, "reporting": None, "interventions.1.by": None}
    given |= {"reporting": 1.0, "likelihood": "negative-binomial", "interventions": cut}
    found = es.fit(**given, free=free, algorithm="mcmc")
    assert found.converged
    draws = found.data["posterior"]
    for name, value in {"beta": 0.5, "initial.I": 10, "reporting": 0.5}.items():
        assert abs(draws.sel(parameter=name).mean() - value) < 3.5 * draws.sel(parameter=name).std()
    assert (
        found.estimates["interventions.1.by"]["high"]
        < 0.1
        < 30
        < found.estimates["dispersion"]["low"]
    )
    assert found.changes.keys() == free.keys() - {"reporting"}


def with_m(infection, recovery, **others):
    lines = [f"S + I -> I + I : {infection}", f"I -> R : {recovery}"]
    return es.Model(lines, parameters={"m": 4} | others)


@pytest.mark.parametrize(
    ("key", "value", "model", "has_shortcut"),
    [
        ("initial.I", 14.5, sir(), True),
        ("interventions.1.by", 0.35, sir(), True),
        ("interventions.2.parameters.gamma", 0.11, sir(), True),
        ("interventions.1.at", 7.3, sir(), False),
        ("gamma", 0.3, sir({"r0": 2}), True),
        ("m", 5.5, with_m("b", "1 / m", b={"r0": 2}), False),
        ("m", 5.5, with_m("0.5", "after gamma(mean=m, sd=2)"), False),
        ("m", 5.5, with_m("0.5", "after gamma(mean=m, shape=3)"), True),
        ("m", 5.5, with_m("if(t < m, 1, 0.3)", "0.2"), False),
        ("beta.r0", 2.7, sir({"r0": 2}), True),
    ],
)
def test_a_point_has_the_likelihood_of_its_own_scenario(key, value, model, has_shortcut):

    acts = [{"action": "cut", "by": 0.2, "at": 5}]
    acts += [{"action": "set", "parameters": {"gamma": 0.3}, "at": 9}] * key.endswith(".gamma")
    options = {"initial": {"I": 10}, "method": "deterministic", "interventions": acts}
    subject, given = (
        (model, es.WellMixed(5000), options),
        dict.fromkeys([*OF_STREAMS, "noise", "drift"]),
    )
    scenario, seen = read_counts("fit", subject, outbreak(15)["data"], [None] * 4, None)

    def at(scenario, free, point):
        surface = surface_of(study_of(scenario, seen, given, free))
        return surface, Evaluator(surface, new_stop())(np.array(point), surface.study.key(), 0)

    surface, found = at(scenario, {key: None}, [value])
    assert found == pytest.approx(at(scenario.replace({key: value}), None, [])[1], rel=1e-7)
    assert (surface.shortcuts.slopes is not None) == has_shortcut


def test_short_chains_say_plainly_that_they_have_not_converged():
    found = es.fit(**arrivals(), free="rate", algorithm="mcmc", samples=25, chains=2)
    assert not found.converged and found.data.sizes["sample"] == 50
    assert found.verdict.startswith("The chains have not converged")


def test_a_posterior_is_written_for_arviz_and_as_a_scenario(scenario, write, tmp_path):
    counts = write("counts.csv", "day,I\n2,5\n4,9\n6,20\n8,31\n10,50\n")
    free = "--free", "beta", "--free", "gamma", "--set", "run.method=deterministic"
    out = tmp_path / "out"
    options = "--algorithm", "mcmc", "--samples", "100", "--out", out, "--json"
    found = json.loads(in_process("fit", scenario, counts, *free, *options))
    tree, table = (
        xr.open_datatree(out / "posterior.nc", engine="h5netcdf"),
        pl.read_csv(out / "posterior.csv"),
    )
    assert dict(tree["posterior"]["beta"].sizes) == {"chain": 4, "draw": 100}
    assert np.median(tree["posterior"]["beta"]) == pytest.approx(
        found["estimates"]["beta"]["value"]
    )
    assert {"fit", "residuals", "traces", "pairs"} <= es.figures(es.load(out)).keys()
    drawn = es.simulate(out / "posterior.toml", runs=50)["drawn"].values
    assert set(map(tuple, drawn)) <= set(table.select("beta", "gamma").rows())
    assert len(set(drawn[:, 0])) > 25


@pytest.mark.parametrize("algorithm", ["mcmc", "likelihood", "abc"])
def test_interrupted_work_carries_on_to_the_same_numbers(algorithm, tmp_path, monkeypatch):
    given = arrivals(method="binomial", step=1, reporting=0.8, free="rate", algorithm=algorithm)
    given |= {"mcmc": {"samples": 40, "particles": 32}, "likelihood": {"particles": 64}}.get(
        algorithm, {"samples": 50, "budget": 1000}
    )
    whole = es.fit(**given, threads=1)
    monkeypatch.setattr(Threads, "budget", 0.002)
    add, added = errands.Store.add, []

    def add_until_killed(self, *piece):
        add(self, *piece)
        added.append(piece)
        if len(added) == kill_at:
            raise KeyboardInterrupt

    monkeypatch.setattr(errands.Store, "add", add_until_killed)
    for kill_at in (1, 2) if algorithm == "abc" else (3, 30):
        with pytest.raises(KeyboardInterrupt):
            es.fit(**given, checkpoint=tmp_path / "out")
        assert len(added) == kill_at
    assert es.fit(**given, checkpoint=tmp_path / "out").data.identical(whole.data)
    kill_at = len(added)
    assert es.fit(**given, checkpoint=tmp_path / "out").data.identical(whole.data)
    assert len(added) == kill_at
    with pytest.raises(es.EpispaceError, match="different work"):
        es.fit(**given | {"reporting": 0.7}, checkpoint=tmp_path / "out")


def test_abc_takes_the_scenarios_prior():
    prior = {"uniform": [22, 30]}
    found = es.fit(**arrivals(prior, method="exact"), samples=50, budget=500)
    assert found.estimator == "abc" and 22 <= found.estimates["rate"]["low"] < 23


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"free": {"rate": (25, 40)}},
            "prior of `rate`, from 25 to 40, excludes its starting value, 20",
        ),
        ({"rate": {"uniform": [1, 5]}, "free": {"rate": (6, 9)}}, "excludes its bounds"),
        ({"free": {"reporting": (0.1, 0.4)}, "reporting": 0.8}, "prior of `reporting`"),
        ({"rate": {"posterior": [1, 2]}}, "cannot serve as a prior"),
        ({"free": None}, "`free` must list"),
        ({"chains": 1}, "`chains` is 1"),
        ({"samples": 100, "budget": 1000}, "Give one of them"),
        ({"particles": 100}, "no use for `particles`"),
        ({"free": "dispersion", "likelihood": "poisson"}, "poisson counts have none"),
        ({"free": "reporting.deaths"}, "the column in `reporting.deaths`"),
        ({"algorithm": "nuts"}, "nuts"),
        ({"algorithm": "abc"}, "ABC needs runs that differ"),
        ({"algorithm": "abc", "method": "exact", "delay": 2}, "no use for `delay`"),
        ({"algorithm": "likelihood", "chains": 3}, "no use for `chains`"),
        ({"rate": 0.0, "free": "reporting"}, "no values were found.*count of 14 at time 1"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(options, words):
    with pytest.raises(es.EpispaceError, match=words):
        es.fit(**arrivals(**{"algorithm": "mcmc", "free": "rate"} | options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "size", "fits"), [("deterministic", 2000, 200), ("exact", 60, 120)]
)
def test_ranks_of_the_truth_are_uniform(method, size, fits):
    """Simulation-based calibration (Talts et al., 2018)."""
    random, ranks = np.random.default_rng(0), []
    priors = {"lognormal": {"mean": 0.7, "sd": 0.2}}, {"gamma": {"mean": 0.25, "sd": 0.05}}
    given = {"space": es.WellMixed(size), "initial": {"I": 5}, "method": method}
    for seed in range(fits):
        run = es.simulate(sir(*priors), **given, until=24, every=2, seed=seed)
        share = random.uniform(0.3, 0.9)
        counts = random.poisson(share * np.diff(run["flows"].values[0, :, 0]).clip(0))
        found = es.fit(
            sir(*priors),
            **given,
            data={"day": np.arange(2, 25, 2), "incidence": counts},
            free={"reporting": (0.3, 0.9)},
            algorithm="mcmc",
            samples=500,
            seed=seed,
        )
        draws = found.data["posterior"].sel(parameter=["beta", "gamma", "reporting"]).values
        ranks.append((draws[::20][:99] < [*run["drawn"].values[0], share]).sum(axis=0))
    values = [
        stats.chisquare(np.bincount(each // 10, minlength=10)).pvalue for each in np.array(ranks).T
    ]
    print(method, "p values:", np.round(values, 3))
    assert min(values) > 0.002
