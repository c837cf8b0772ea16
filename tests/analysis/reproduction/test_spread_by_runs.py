"""The first generations among individuals, and the answer that tells of them."""

import json

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import epispace as es
from epispace.analysis.comparison.ladder import plan_levels
from epispace.analysis.reproduction import members
from epispace.analysis.reproduction.measure import measure_spread
from epispace.running.workers.ensemble import Runner
from epispace.scenario.scenario import as_scenario
from support import in_process, random_log, sir

KEYS = "r0", "growth_rate", "generation_time"


@pytest.fixture(scope="module")
def configuration():
    return es.RandomNetwork(60_000, graph="configuration", degrees=[2, 4, 12] * 20_000)


def assert_near(numbers, known, also=0.0):
    for key, value in known.items():
        assert abs(numbers[key] - value) < 4 * numbers["errors"][key] + also * abs(value), key


def measured(model, space, runs, **options):
    scenario = as_scenario(model, space, {"initial": {"I": 1}, "until": 1, "seed": 1, **options})
    with Runner(1, None, False) as runner:
        return measure_spread(scenario, runner, runs=runs, by_generations=True)


def assert_alike(one, other):
    for a, b in zip(one, other, strict=False):
        assert abs(a.value - b.value) < 4 * np.hypot(a.error, b.error)


@pytest.mark.parametrize("beta", [0.1, 0.02])
def test_a_configuration_network(configuration, beta):
    k = configuration.degrees()
    excess, leaving = (k * (k - 1)).mean() / k.mean(), beta + 0.2
    answer = es.reproduction(sir(beta, incidence="density"), configuration, runs=40_000, seed=1)
    known = excess * beta / leaving, beta * (excess - 1) - 0.2, 1 / leaving
    assert_near(answer.summary, dict(zip(KEYS, known, strict=True)))
    assert_near(answer.first_case, {"r0": k.mean() * beta / leaving, KEYS[2]: 1 / leaving})
    assert answer.errors["r0"] < 0.02 * answer.r0
    assert not any("not yet typical" in each for each in answer.notices)


@pytest.mark.slow
def test_the_intervals_cover(configuration):
    k = configuration.degrees()
    excess = (k * (k - 1)).mean() / k.mean()
    known = excess / 3, 0.1 * (excess - 1) - 0.2, 1 / 0.3
    model = sir(0.1, incidence="density")
    spreads = np.array([measured(model, configuration, 2000, seed=seed) for seed in range(200)])
    deviations = (spreads[:, :, 0] - known) / spreads[:, :, 1]
    assert deviations.std(axis=0) == approx(1, abs=0.2)
    assert deviations.mean(axis=0) == approx(0, abs=0.3)


def test_it_makes_enough_runs_and_finds_the_r0_that_was_asked_for():
    space = es.RandomNetwork(5000, mean_degree=8)
    answer = es.reproduction(sir({"r0": 2.5}), space, seed=1)
    assert_near(answer.summary, {"r0": 2.5}, also=0.01)  # solving has an error of its own
    for key in KEYS:
        low, high = answer.intervals[key]
        assert 0.002 < (high - low) / (high + low) < 0.01


def test_a_fixed_duration_on_a_regular_graph():
    model = es.Model(["S + I -> I + I : 0.2", "I -> R : after fixed(3)"], incidence="density")
    space = es.RandomNetwork(30_000, graph="configuration", degrees=[6] * 30_000)
    growth = brentq(lambda r: -np.expm1(-3 * (0.2 + r)) / (0.2 + r) - 1, 0, 2)
    answer = es.reproduction(model, space, runs=10_000, seed=1)
    assert_near(answer.summary, {"r0": -5 * np.expm1(-0.6), KEYS[2]: 5 - 3 / np.expm1(0.6)})
    assert_near(answer.summary, {"growth_rate": growth})


def test_reinfection_adds_to_growth_but_not_to_r0(configuration):
    model = es.Model(["S + I -> I + I : 0.1", "I -> S : 0.2"], incidence="density")
    again, once = (
        measured(each, configuration, 20_000) for each in (model, sir(0.1, incidence="density"))
    )
    assert again.r0 == once.r0
    assert again.growth_rate.value - once.growth_rate.value > 4 * np.hypot(
        again[1].error, once[1].error
    )


@pytest.mark.slow
def test_hosts_and_vectors_grow_over_a_whole_round():
    lines = ["S + V -> I + V : 0.3", "U + I -> V + I : 0.2", "I -> R : 0.2", "V -> D : 0.1"]
    graph = nx.Graph(nx.bipartite.configuration_model([4] * 3000, [4] * 3000, seed=1))
    vectors = {"U": {"fraction": 1, "where": "id >= 3000"}}
    model = es.Model(lines, incidence="density")
    answer = es.reproduction(model, es.Network(graph), initial=vectors, runs=8000, seed=1)
    assert_near(answer.summary, {"growth_rate": 0.54**0.5 - 0.4, "generation_time": 2.5})
    assert any("hosts and vectors" in each for each in answer.notices)


@pytest.mark.slow
def test_infection_by_a_formula_ignores_the_links():
    model = es.Model(["S -> I : 0.5 * I / N", "I -> R : 0.2"])
    assert_alike(
        measured(model, es.Network(nx.cycle_graph(100)), 10_000),
        measured(sir(0.5), es.WellMixed(100), 10_000),
    )


def test_a_lattice_is_said_to_have_no_typical_generation():
    answer = es.reproduction(sir(1.0), es.Lattice([30, 30]), runs=10_000, seed=1)
    notices = " ".join(answer.notices)
    assert "not yet typical" in notices and "spreads as a front" in notices
    assert answer.by_generation == sorted(answer.by_generation, reverse=True)


def test_far_below_the_threshold_growth_is_not_guessed(configuration):
    answer = es.reproduction(sir(0.003, incidence="density"), configuration, runs=5000, seed=1)
    assert answer.r0 > 0 and answer.growth_rate is None
    assert any("too few of the runs" in each for each in answer.notices)
    nothing = es.reproduction(sir(0), configuration, runs=100, seed=1)
    assert nothing.r0 == 0 and "in none of 100 runs" in nothing.verdict


def test_one_ruler_for_a_complete_graph_and_its_counts():
    complete = es.Network(nx.complete_graph(100))
    finest = measured(sir(0.5), complete, 20_000)
    assert finest.r0.value < 2.3  # where the matrix has 2.5
    assert_alike(finest, measured(sir(0.5), complete.coarsen(), 20_000, seed=2))
    halves = es.Groups({"a": 50, "b": 50}, contact=np.full((2, 2), 50))
    assert_alike(finest, measured(sir(0.5 / 99, incidence="density"), halves, 20_000, seed=3))


def test_groups_are_the_same_as_counts_and_as_members(monkeypatch):
    groups = es.Groups({"a": 60, "b": 20}, contact=np.array([[2, 1], [3, 8]]))
    lines = ["S + I -> I + I : 0.6", "V + I -> I + I : 0.1", "I -> R : 0.2"]
    start = {"V": {"count": 30, "where": "group = 'a'"}}
    as_members = measured(es.Model(lines), groups, 20_000, initial=start)
    monkeypatch.setattr(members, "_MOST_LINKS", 0)
    members.links_among.cache_clear()
    assert_alike(as_members[:2], measured(es.Model(lines), groups, 4000, initial=start))


def test_every_level_of_a_log_is_measured_alike_on_any_threads():
    options = {"initial": {"I": 1}, "until": 50, "seed": 1}
    options["interventions"] = [{"action": "cut", "by": 1, "at": 0}]
    jobs = plan_levels(as_scenario(sir(1.0, 0.2), random_log(), options))[0]
    assert len(jobs) >= 6
    with Runner(1, None, False) as one, Runner(3, None, False) as three:
        for job in jobs.values():
            found = [
                measure_spread(job.scenario, r, runs=500, by_generations=True) for r in (one, three)
            ]
            assert found[0] == found[1]
            assert found[0].r0.value > 1


def test_the_command_gives_plain_numbers_and_a_report(scenario, tmp_path):
    words = "analyze", "reproduction", scenario, "--set", "beta=0.5"
    summary = json.loads(in_process(*words, "--json", "--out", tmp_path / "report"))
    assert [summary[key] for key in KEYS] == approx([2.5, 0.3, 5], rel=1e-5)
    assert es.summarize(es.load(tmp_path / "report")).summary["verdict"] == summary["verdict"]


def test_a_saved_answer_reads_and_draws_the_same(configuration, tmp_path):
    answer = es.reproduction(sir(0.6), configuration, runs=500, seed=1)
    es.save(answer.data, tmp_path / "answer.nc")
    again = es.summarize(es.load(tmp_path / "answer.nc"))
    assert again.summary == answer.summary
    assert list(es.figures(again)) == ["intervals", "generations"]
