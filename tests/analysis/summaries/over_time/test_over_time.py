"""Incidence and Rt, against closed forms, SciPy, and a plain Gillespie loop."""

import json
import math
import random
import shutil
import zipfile

import numpy as np
import polars as pl
import pytest
from scipy.integrate import solve_ivp

import epispace as es
from support import ROOT, in_process, random_network, sir

N = 100_000
SIR = ["S + I -> I + I : 0.6", "I -> R : 0.2"]
BRANCHES = ["E -> I (0.6) | A : 0.3", "I -> R : 0.2", "A -> R : 0.5"]
TWO_STAGES = ["S + P -> P + P : 0.4", "S + I -> P + I : 0.2", "P -> I : 0.5", "I -> R : 0.2"]
TIMED = ["S + I -> E + I : 0.6", "E -> I : after gamma(mean=3, sd=1)", "I -> R : after fixed(5)"]
VECTORS = ["S + W -> I + W : 1", "V + I -> W + I : 0.6", "I -> R : 0.2", "W -> V : 0.1"]


def solved(model, initial=None, space=None, **options):
    model = es.Model(model) if isinstance(model, list) else model
    options = {"until": 150, "every": 0.25, "method": "deterministic", **options}
    return es.simulate(model, space or es.WellMixed(N), initial=initial or {"I": 10}, **options)


def drawn(model=None, size=2000, **options):
    options = {"initial": {"I": 5}, "until": 60, "every": 1, "runs": 60, "seed": 1, **options}
    return es.simulate(model or sir(), es.WellMixed(size), **options)


def series(result, name="rt"):
    found = getattr(es.summarize(result), name)
    return [np.array(found[key], float) for key in ("times", "values", "errors")]


def share(result, name, times):
    return np.interp(times, result.time, result.counts.sel(compartment=name)[0]) / N


def test_sir_equations_agree_with_scipy():
    def slope(_, y):
        return [-0.6 * y[0] * y[1] / N, 0.6 * y[0] * y[1] / N - 0.2 * y[1]]

    def at_peak(_, y):
        return y[0] - N / 3

    true = solve_ivp(
        slope, (0, 150), [N - 10, 10], rtol=1e-10, atol=1e-14, dense_output=True, events=at_peak
    )
    answer = es.summarize(solved(SIR))
    time, rt, errors = series(answer.data)
    susceptible, infected = true.sol(time)
    told = np.isfinite(rt)
    assert rt[told] == pytest.approx(3 * susceptible[told] / N, rel=1e-3)
    assert told.all()
    assert (errors[told] == 0).all()
    assert answer.rt["below_one"] == pytest.approx(true.t_events[0][0], abs=0.01)
    new = 0.6 * susceptible * infected / N
    assert series(answer.data, "incidence")[1][told] == pytest.approx(new[told], rel=2e-3)
    assert answer.incidence["peak"]["value"] == pytest.approx(new.max(), rel=1e-3)
    assert answer.incidence["peak"]["time"] == time[new.argmax()]
    assert not answer.notices and not answer.rt["caveats"]


@pytest.mark.parametrize(
    ("lines", "options", "r0"),
    [
        (["S + I -> E + I : 0.6", "E -> I : 0.3", "I -> R : 0.2"], {}, 3),
        (["S + I -> E + I : 0.6", "E -> I : 0.3", "I -> R : 0.2"], {"infected": ["I"]}, 3),
        (["S + I -> E + I : 0.6", "S + A -> E + A : 0.3", *BRANCHES], {}, 1.8 + 0.24),
        (["S -> E : (0.6 * I + 0.3 * A) / N", *BRANCHES], {}, 1.8 + 0.24),
        (["S -> I : 0.6 * I / (S + I + R)", SIR[1]], {}, 3),
        (TWO_STAGES, {}, 0.8 + 1),
        (TIMED, {}, 3),
        (["S + I -> E + I : 0.9", "E -> I : 0.3", "E -> D : 0.1", SIR[1]], {}, 0.75 * 4.5),
        ([SIR[0], "I -> R : after gamma(mean=5, sd=2.5)", "I -> D : 0.1"], {}, 6 * (1 - 1.125**-4)),
        ([*SIR, "S -> I : 0.001"], {}, 3),
        ([*SIR, "R -> I : 0.01"], {"infected": ["I"]}, 3),
        ([*SIR, "R -> S : 0.05"], {}, 3),
        (
            [SIR[0], "S + D -> I + D : 1", "I -> D (0.5) | R : 0.2", "D -> R : 0.5"],
            {"infected": ["I"]},
            3 + 1,
        ),
    ],
)
def test_rt_is_r0_times_the_susceptible_share(lines, options, r0):
    result = solved(es.Model(lines, **options))
    time, rt, _ = series(result)
    told = np.isfinite(rt)
    assert told[time < 40].mean() > 0.95
    assert rt[told] == pytest.approx(r0 * share(result, "S", time[told]), rel=0.01)


def test_imports_are_incidence_and_first_cases_are_not():
    result = solved([*SIR, "S -> I : 0.001"])
    assert series(result, "incidence")[1].sum() * 0.25 == pytest.approx(result.cases.item() - 10)


@pytest.mark.parametrize("shedding", ["I -> I + B : 10", "-> B : 10 * I"])
def test_a_path_through_water_is_one_generation(shedding):
    lines = ["S -> I : B / (1e6 + B)", "I -> R : 0.2", shedding, "B -> : 0.33"]
    result = solved(es.Model(lines, reservoirs=["B"], infected=["I"]), every=0.05, until=60)
    time, rt, _ = series(result)
    intake = N * share(result, "S", time) / (1e6 + N * share(result, "B", time))
    assert rt == pytest.approx(intake * 10 / 0.2 / 0.33, rel=0.01)


def test_a_leaky_vaccine_also_makes_cases_less_infectious():
    lines = [*SIR, "S + J -> I + J : 0.3", "V + I -> J + I : 0.24", "V + J -> J + J : 0.12"]
    result = solved([*lines, "J -> R : 0.4"], {"I": 10, "V": N / 2}, until=100)
    time, rt, _ = series(result)
    wanted = 3 * share(result, "S", time) + 0.3 * share(result, "V", time)
    assert rt == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(("infected", "power"), [(["I", "W"], 0.5), (["I"], 1)])
def test_vectors_are_a_generation_only_if_they_count_as_cases(infected, power):
    result = solved(es.Model(VECTORS, infected=infected), {"I": 1, "V": N / 2}, until=80)
    time, rt, _ = series(result)
    there_and_back = 10 * share(result, "S", time) * 3 * share(result, "V", time)
    assert rt == pytest.approx(there_and_back**power, rel=0.01)
    assert ("host to vector" in es.summarize(result).rt["definition"]) == (power < 1)


def test_a_strain_that_is_absent_has_no_part():
    result = solved([*SIR, "S + J -> J + J : 2", "J -> R : 0.2"], until=5)
    assert series(result)[1][0] == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize(
    ("action", "after"),
    [
        ({"action": "cut", "by": 0.5}, 0.9),
        ({"action": "isolate", "compartment": "I", "by": 0.8}, 0.8 + 0.2),
        ({"action": "set", "parameters": {"gamma": 0.8}}, 0.8 + 0.25),
        ({"action": "move", "from": "S", "to": "R", "fraction": 0.25}, 1.35),
        ({"action": "move", "from": "I", "to": "R", "fraction": 0.5}, 1.8),
    ],
)
def test_an_intervention_shows_at_once(action, after):
    model = es.Model([*TWO_STAGES[:3], "I -> R : gamma"], parameters={"gamma": 0.2})
    time, rt, _ = series(solved(model, {"I": 0.01}, until=10, interventions=[{**action, "at": 5}]))
    assert rt[time < 5] == pytest.approx(1.8, rel=0.01)
    assert rt[time > 5] == pytest.approx(after, rel=0.01)


def test_rates_that_vary_are_those_of_the_moment():
    result = solved([SIR[0], "I -> R : 0.2 + 0.01 * t + I / N"], until=50)
    time, rt, _ = series(result)
    leaving = 0.2 + 0.01 * time + share(result, "I", time)
    assert rt == pytest.approx(0.6 * share(result, "S", time) / leaving, rel=0.01)
    result = solved([SIR[0], "I -> R : 0.2 + 0.01 * t"], {"I": 0.01}, until=20)
    time, rt, _ = series(result.isel(time=slice(8, None, 2)))
    assert rt == pytest.approx(0.6 / (0.2 + 0.01 * time), rel=0.01)


@pytest.mark.parametrize(("lines", "every"), [(SIR, 10), (TIMED, 2)])
def test_wide_periods_give_the_mean_of_narrow_ones(lines, every):
    fine = solved(lines, every=0.1, until=60)
    infectious = fine.counts.sel(compartment="I")[0].values
    spent = (infectious[1:] + infectious[:-1]).reshape(-1, 10 * every).sum(axis=1) / 20
    new = -np.diff(fine.counts.sel(compartment="S")[0].values[:: 10 * every])
    rt = series(solved(lines, every=every, until=60))[1]
    told = np.isfinite(rt)
    assert told.mean() > 0.7
    assert rt[told] == pytest.approx((5 * new / spent)[told], rel=0.01)


@pytest.mark.parametrize(
    ("lines", "options", "reason"),
    [
        (SIR[:1], {}, "whoever is in I stays infectious for ever"),
        ([SIR[0], "I -> R : 0"], {}, "whoever is in I stays infectious for ever"),
        (["S -> R : 1", "I -> R : 1"], {}, "the model has no infection"),
        ([*SIR, "R -> I : 0.01"], {"initial": {"I": 1, "S": "rest"}}, "Name them in `infected`"),
        (["S -> I : 0.6 * I / N + 1e-5", SIR[1]], {}, "is not 0 without cases"),
        (TIMED, {"every": 25}, "Lower `run.every`"),
        (TIMED, {"every": 150}, "Lower `run.every`"),
        (SIR, {"initial": {"I": 0}}, "too few are infectious"),
    ],
)
def test_where_there_is_no_rt_the_summary_says_why(lines, options, reason):
    answer = es.summarize(solved(lines, **options))
    assert reason in answer.rt["left_out"]
    assert reason in " ".join(str(answer).split())
    assert not any("Rt" in each for each in answer.notices)


def test_stochastic_runs_agree_with_a_plain_loop():
    """It adds up β S / γ N itself, weighted by the infectious, at every event."""
    chance = random.Random(1)
    runs = 800
    weighted, spent = np.zeros((2, runs, 12))
    for run in range(runs):
        susceptible, infected, time = 297, 3, 0.0
        while infected and time < 24:
            infection = 0.6 * susceptible * infected / 299
            total = infection + 0.2 * infected
            later = min(time + chance.expovariate(total), end := 2 * (time // 2 + 1))
            spent[run, int(time // 2)] += infected * (later - time)
            weighted[run, int(time // 2)] += infection / 0.2 * (later - time)
            if (time := later) < end:
                is_infection = chance.random() * total < infection
                susceptible, infected = susceptible - is_infection, infected + 2 * is_infection - 1
    for joined in (1, 2):  # by the counts, and then by the recoveries
        above, below = (each.reshape(runs, -1, joined).sum(axis=2) for each in (weighted, spent))
        true = above.sum(axis=0) / below.sum(axis=0)
        true_error = (above - true * below).std(axis=0) * runs**0.5 / below.sum(axis=0)
        result = drawn(size=300, initial={"I": 3}, until=24, every=2 * joined, runs=8000)
        _, rt, error = series(result)
        assert (abs(rt - true) < 4 * np.hypot(error, true_error)).all()
        assert (np.hypot(error, true_error) < 0.05 * true).all()


@pytest.mark.slow
def test_errors_are_the_spread_between_seeds():
    found = [drawn(size=500, until=20, every=2, runs=100, seed=seed) for seed in range(30)]
    for name in ("rt", "incidence"):
        _, values, errors = np.stack([series(each, name) for each in found], axis=1)
        ratio = values.var(axis=0, ddof=1) / (errors**2).mean(axis=0)
        assert 0.6 < ratio.mean() < 1.5


def test_one_run_has_no_errors_and_chance_alone_is_no_fall():
    result = drawn(sir(0.3), size=50_000, initial={"I": 30}, runs=1, until=200, every=0.1)
    answer = es.summarize(result)
    assert np.isnan(series(result)[2]).all()
    assert answer.rt["below_one"] == pytest.approx(result.peak_time.item(), abs=3)
    assert answer.incidence["peak"]["span"] > 0.1
    falling = es.summarize(drawn(sir(0.19), size=50_000, initial={"I": 200}, runs=1))
    assert falling.rt["below_one"] is None and "falls below" not in str(falling)


def test_a_trigger_that_fires_at_different_times_is_measured():
    plan = [{"action": "set", "parameters": {"gamma": 1.2}, "when": {"above": 300}}]
    result = drawn(size=10**6, until=20, every=0.2, runs=400, interventions=plan)
    time, rt, error = series(result)
    assert abs(rt[time < 2].mean() - 3) < 4 * np.linalg.norm(error[time < 2]) / (time < 2).sum()
    assert es.summarize(result).rt["below_one"] == pytest.approx(
        result.counts.sel(compartment="I").sum("run").idxmax().item(), abs=0.3
    )


def test_on_a_network_rt_is_that_of_the_present_cases():
    model = sir(0.3, incidence="density")
    result = es.simulate(
        model, random_network(), initial={"I": 5}, until=30, every=0.1, runs=200, seed=1
    )
    infected = result.counts.sel(compartment="I").sum("run")
    assert es.summarize(result).rt["below_one"] == pytest.approx(infected.idxmax().item(), abs=0.3)


@pytest.mark.parametrize("method", ["exact", "binomial", "langevin", "deterministic"])
def test_summaries_give_what_curves_give(method):
    curves, kept = (
        es.summarize(drawn(method=method, keep=keep, threads=threads))
        for keep, threads in (("curves", 1), ("summaries", 2))
    )
    assert kept.rt == curves.rt
    assert kept.incidence.items() <= curves.incidence.items()
    assert ("high" in curves.incidence) == (method != "deterministic")


def test_a_folder_carries_on_with_or_without_the_sums(tmp_path):
    options = {"keep": "summaries", "checkpoint": tmp_path}
    drawn(runs=27, **options)
    assert drawn(runs=45, **options).identical(drawn(runs=45, keep="summaries"))
    piece = next(tmp_path.rglob("0-0-*.npz"))
    with zipfile.ZipFile(piece) as archive:
        kept = {name: archive.read(name) for name in archive.namelist() if "batch" not in name}
        label = archive.comment
    with zipfile.ZipFile(piece, "w") as archive:
        archive.comment = label
        for name, content in kept.items():
            archive.writestr(name, content)
    assert "stored without their flows" in es.summarize(drawn(runs=50, **options)).rt["left_out"]


def test_runs_that_go_on_and_results_that_are_cut():
    whole = solved(SIR, until=40)
    later = es.simulate(
        es.Model(SIR),
        es.WellMixed(N),
        initial=solved(SIR, until=20),
        until=40,
        every=0.25,
        method="deterministic",
    )
    for name in ("rt", "incidence"):
        wanted = np.array(series(whole, name))[:, 80:]
        for part in (later, whole.sel(time=slice(20, None))):
            assert np.array(series(part, name)) == pytest.approx(wanted, rel=1e-4)
    assert es.summarize(drawn().sel(run=slice(0, 29))).rt == es.summarize(drawn(runs=30)).rt
    assert '"I" was cut out' in es.summarize(whole.sel(compartment=["S", "R"])).rt["left_out"]
    assert "left_out" in es.summarize(whole.sel(time=[0])).incidence


def test_results_of_earlier_versions_give_what_they_can(tmp_path):
    old = es.load(shutil.copytree(ROOT / "tests/released/format-1/run", tmp_path / "run"))
    assert series(old, "incidence")[1].sum() * 2 == pytest.approx(old.cases.mean().item() - 1)
    for result, name in ((drawn(), "rt"), (drawn(sir({"r0": 3})), "incidence")):
        now = es.summarize(result).summary
        del result.attrs["pathways"]
        assert es.summarize(result).summary[name] == now[name]
    assert "earlier version" in es.summarize(result).rt["left_out"]


def test_the_command_writes_both_with_dates(scenario, tmp_path):
    out = tmp_path / "out"
    printed = in_process("run", str(scenario), "--set", "run.start=2020-03-01", "--out", str(out))
    rt = json.loads((out / "summary.json").read_text())["rt"]
    day = np.datetime64("2020-03-01") + math.floor(rt["below_one"])
    assert rt["below_one_date"] == str(day) and f"{day}\n" in printed
    table = pl.read_csv(out / "rt.csv")
    assert table.columns == ["time", "date", "from", "to", "rt", "error"]
    assert table["rt"].to_list() == rt["values"]
    assert pl.read_csv(out / "incidence.csv").columns[4:] == ["incidence", "error", "low", "high"]
    assert "instantaneous reproduction number" in (out / "report.html").read_text("utf-8")
    lines = es.figures(es.load(out))["rt"].axes[0].lines
    assert set(lines[0].get_ydata()) == {1} and lines[1].get_ydata()[0] == rt["values"][0]


def test_a_lockdown_is_the_first_fall_and_not_the_last():
    plan = [{"action": "cut", "by": 0.9, "at": 5, "until": 15}]
    options = {"initial": {"I": 1}, "until": 200, "every": 0.5, "method": "deterministic"}
    result = es.simulate(sir(), es.WellMixed(10**6), interventions=plan, **options)
    answer = es.summarize(result)
    assert answer.rt["falls"] == pytest.approx([5, result.peak_time.item()], abs=0.25)
    assert "Rt first falls below 1" in str(answer) and "last, of 2 times" in str(answer)
