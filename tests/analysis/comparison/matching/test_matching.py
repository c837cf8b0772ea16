"""Each level is refitted to the finest, and then judged on all else."""

import json
import math

import numpy as np
import pytest

import epispace as es
from epispace.analysis.comparison.levels import judge_levels
from support import assert_mean, in_process, random_log, random_network, shared, sir

OPTIONS = {"initial": {"I": 1}, "until": 300, "seed": 1}
COMPLETE = es.Network(np.argwhere(np.triu(np.ones((40, 40)), 1)))
SEIR = es.Model(
    ["S + I -> E + I : beta", "E -> I : sigma", "I -> R : gamma"],
    parameters={"beta": 0.5, "sigma": 0.5, "gamma": 0.25},
)
MATRIX = np.array([[8.0, 1.0], [1.0, 2.0]])
GROUPS = es.Groups({"group": ["young", "old"], "size": [5e5, 5e5]}, contact=MATRIX)
EQUATIONS = {"initial": {"I": 1}, "until": 2000, "method": "deterministic"}
CUT = {"cut": [{"action": "cut", "by": 0.3}]}


def level(answer, name):
    return next(each for each in answer.levels if each["name"] == name)


def without_times(answer):
    summary = answer.summary
    for each in summary["levels"]:
        del each["seconds"]
    return summary


@pytest.mark.parametrize("match", ["cases", "size", "growth", "r0"])
def test_a_complete_graph_gives_mixing_the_same_beta_and_agrees_in_everything(match):
    answer = es.compare(sir(), COMPLETE, match=match, free="beta", every=300, **OPTIONS)
    mixed = level(answer, "well-mixed")
    error = math.log(mixed["match"]["high"] / mixed["matched"]["beta"]) / 1.645
    assert abs(math.log(mixed["matched"]["beta"] / 0.6)) < 4 * error < 0.15
    assert mixed["agrees"] is True
    assert set(mixed["difference"]) == {"cases", "size", "major_chance", "peak", "peak_time"}
    assert answer.trusted[0]["level"] == "well-mixed"
    assert "can be trusted for all else" in answer.verdict


@pytest.mark.parametrize("match", ["r0", "growth"])
def test_groups_give_mixing_the_beta_of_their_largest_eigenvalue(match):
    """With one latent and one infectious period for all, R₀ settles the growth rate too."""
    answer = es.compare(SEIR, GROUPS, match=match, **EQUATIONS)
    expected = 0.5 * np.linalg.eigvals(MATRIX).max() / MATRIX.sum(axis=1).mean()
    assert answer.levels[-1]["matched"]["beta"] == pytest.approx(expected, rel=1e-4)
    assert answer.levels[-1]["difference"]["cases"]["agrees"] is False


@pytest.mark.parametrize(("match", "free"), [("size", "beta"), ("cases", "gamma")])
def test_equations_are_refitted_to_the_final_size_relation(match, free):
    answer = es.compare(SEIR, GROUPS, match=match, free=free, **EQUATIONS)
    share = answer.levels[0]["cases"]["mean"] / 1e6
    r0 = -math.log(1 - share) / share
    expected = {"beta": 0.25 * r0, "gamma": 0.5 / r0}[free]
    assert answer.levels[-1]["matched"][free] == pytest.approx(expected, rel=1e-4)
    assert answer.levels[0]["matched"] == {free: SEIR.parameters[free]}


@pytest.fixture(scope="module")
def refitted():
    space = random_network(100, 200)
    return es.compare(sir(), space, match="size", runs=2000, strategies=CUT, **OPTIONS)


def test_a_levels_numbers_are_those_of_its_runs_at_the_refitted_value(refitted):
    mixed = level(refitted, "well-mixed")
    model, space = sir(mixed["matched"]["beta"]), random_network(100, 200).coarsen()
    plain = es.simulate(model, space, runs=2000, **OPTIONS)
    cut = es.simulate(model, space, runs=2000, interventions=CUT["cut"], **OPTIONS)
    assert mixed["matched"]["beta"] < 0.4
    assert mixed["cases"]["mean"] == float(plain.cases.mean())
    assert mixed["strategies"][0]["cases"]["mean"] == float(cut.cases.mean())
    size = refitted.levels[0]["major"]["cases"]
    assert_mean(plain.cases[plain.cases > 10], size["mean"], also=size["error"])


def test_the_noise_of_the_match_widens_the_intervals(refitted):
    def reach(data):
        [mixed] = (each for each in judge_levels(data) if each.name == "well-mixed")
        return mixed.cases.high - mixed.cases.value, mixed.choice.strategies[0].cases.error

    exact = refitted.data.assign({k: 0 * refitted.data[k] for k in ("match_share", "match_error")})
    noisy = refitted.data.assign(match_error=refitted.data.match_error + 0.1)
    assert np.greater(reach(noisy), 2 * np.array(reach(refitted.data))).all()
    assert reach(refitted.data) != reach(exact)
    pair = level(refitted, "network pair")["strategies"][0]
    assert pair["cases"]["error"] > 0 and pair["averted"]["low"] < pair["averted"]["high"]


def test_a_stored_answer_reads_and_draws_the_same(refitted, tmp_path):
    es.save(refitted.data, tmp_path / "result.nc")
    loaded = es.load(tmp_path / "result.nc")
    assert es.summarize(loaded).summary == refitted.summary
    assert {"agreement", "strategies"} <= set(es.figures(loaded))


def test_threads_recorded_times_and_stored_pieces_change_nothing(refitted, tmp_path):
    options = {"match": "size", "runs": 2000, "strategies": CUT, "threads": 1, **OPTIONS}
    space = random_network(100, 200)
    first, again = (
        es.compare(sir(), space, every=100, checkpoint=tmp_path, **options) for _ in range(2)
    )
    assert without_times(first) == without_times(refitted)
    assert again.summary == first.summary  # even the times, so no run was made again


def test_a_parameter_that_an_intervention_sets_is_refitted_in_proportion():
    plans = {**CUT, "set": [{"action": "set", "parameters": {"beta": 0.35}}]}
    answer = es.compare(SEIR, GROUPS, match="r0", strategies=plans, **EQUATIONS)
    one, other = (each["cases"]["mean"] for each in answer.levels[-1]["strategies"])
    assert one == pytest.approx(other, rel=1e-5)
    assert any("in proportion" in each for each in answer.assumptions)


def test_a_level_that_no_value_matches_is_reported_as_such():
    """In the first infectious period only half of them meet, so its network cannot infect more."""
    early = [(0, i, j) for i in range(10) for j in range(i)]
    late = [(86400 * 6, i, j) for i in range(20) for j in range(i)]
    log = es.Contacts(np.array(early + late), repeat_every=7, resolution="1h")
    options = OPTIONS | {"initial": {"I": 3}, "runs": 300, "strategies": CUT}
    answer = es.compare(sir(40, incidence="density"), log, match="size", **options)
    proximity = level(answer, "proximity")
    assert (proximity["matched"], proximity["agrees"]) == ({"beta": None}, False)
    assert proximity["match"]["quantity"]["mean"] < 13 < answer.levels[0]["major"]["cases"]["mean"]
    assert (proximity["strategies"], proximity["same_choice"]) == ([], None)
    assert any("level proximity, no value of beta from" in each for each in answer.notices)
    assert "no match" in str(answer)
    assert level(answer, "well-mixed")["match"]["found"]
    assert es.figures(answer)


def test_bounds_hold():
    answer = es.compare(
        SEIR, GROUPS, match="r0", free={"beta": (0.1, 0.55)}, strategies=CUT, **EQUATIONS
    )
    assert answer.verdict == "No value of beta from 0.100 to 0.550 matches R₀ at any cheaper level."
    assert "can be trusted" not in str(answer)
    assert answer.levels[-1]["match"]["value"] == 0.55
    assert answer.trusted == []


@pytest.mark.parametrize("runs", [3, 30])
def test_few_runs_trust_nothing(runs):
    answer = es.compare(sir(), COMPLETE, match="cases", runs=runs, **OPTIONS)
    assert answer.trusted == [] or runs > 10
    assert level(answer, "well-mixed")["agrees"] is None
    json.dumps(answer.summary, allow_nan=False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"match": "size", "free": "sigma"}, "sigma, which does not affect the size of a major"),
        ({"match": "r0", "free": "sigma"}, "sigma, which does not affect R₀"),
        ({"match": "size", "free": "bta"}, 'Did you mean "beta"'),
        ({"match": "size", "free": ["beta", "gamma"]}, "just one parameter"),
        ({"match": "size", "free": {"beta": (2, 1)}}, "bounds of `beta`"),
        ({"match": "peak"}, '"cases", "size", "growth" or "r0"'),
        ({"free": "beta"}, "not what to match"),
        ({"match": "size", "major": 0.99}, "needs major outbreaks"),
    ],
)
def test_what_cannot_be_matched_is_refused_by_name(options, words):
    with pytest.raises(es.EpispaceError, match=words):
        es.compare(SEIR, GROUPS, **EQUATIONS, **options)


def test_the_latent_period_does_affect_growth():
    answer = es.compare(SEIR, GROUPS, match="growth", free="sigma", **EQUATIONS)
    growth = answer.levels[0]["match"]["quantity"]["mean"]
    sigma = growth * (growth + 0.25) / (0.5 - 0.25 - growth)
    assert answer.levels[-1]["matched"]["sigma"] == pytest.approx(sigma, rel=1e-3)


@pytest.mark.parametrize(
    ("lines", "parameters", "words"),
    [
        (["A -> B : k"], {"k": 1}, "no infection"),
        (["S + I -> I + I : 0.5", "I -> R : 0.2"], {}, "the model has none"),
        (["S + I -> I + I : p * c", "I -> R : 0.2"], {"p": 0.1, "c": 5}, "Give `free`: p or c"),
    ],
)
def test_a_model_without_one_thing_to_refit_is_refused(lines, parameters, words):
    model = es.Model(lines, parameters=parameters)
    with pytest.raises(es.EpispaceError, match=words):
        es.compare(model, COMPLETE, match="cases", initial={model.compartments[1]: 1}, until=9)


def test_the_command_takes_flags_or_the_scenarios_keys(scenario):
    by_flags = in_process("compare", scenario, "--match", "size", "--free", "beta=0.1:2", "--json")
    keys = "--set", "compare.match=size", "--set", "compare.free={beta = [0.1, 2]}"
    one, other = map(json.loads, (by_flags, in_process("compare", scenario, *keys, "--json")))
    assert (one["match"], one["free"]) == ("size", "beta")
    assert one["levels"][-1]["matched"] == other["levels"][-1]["matched"] != {"beta": None}


@pytest.mark.slow
def test_the_workplace_table():
    """The reference is from 20,000 runs, rounded, and its peaks are of daily counts."""
    space = es.Contacts(shared("contacts/workplace_InVS15_tij.dat.gz"), repeat_every=14)
    options = {"initial": {"I": 1}, "until": 365, "runs": 20_000, "seed": 1}
    model = sir(50, 0.25, incidence="density")
    answer = es.compare(model, space, match="size", strategies=CUT, **options)
    table = {
        "contacts": (space, 50, 0.54, 31.0, 15.2, 29.9),
        "network": (space.coarsen(), 45.7, 0.42, 29.9, 18.0, 20.1),
        "well-mixed": (space.coarsen().coarsen(), 32.2, 0.34, 24.3, 24.2, 10.6),
    }
    for name, (own, beta, chance, peak, day, cut) in table.items():
        found = level(answer, name)
        value, error = (
            found["matched"]["beta"],
            (found["match"]["high"] - found["match"]["low"]) / 3.29,
        )
        assert abs(value - beta) <= 0.05 + 3 * math.sqrt(2) * error
        [cases] = (each["cases"] for each in found["strategies"])
        assert abs(cases["mean"] - cut) <= 0.05 + 3 * math.sqrt(2) * cases["error"]
        major = found["major"]["chance"]
        assert abs(major["mean"] - chance) <= 0.005 + 3 * math.sqrt(2) * major["error"]
        runs = es.simulate(sir(value, 0.25, incidence="density"), own, every=1, **options)
        daily = runs.counts.sel(compartment="I")[runs.cases > 21.7]
        assert_mean(daily.max("time"), peak, also=0.15)
        assert_mean(daily.idxmax("time"), day, also=0.15)
    by_cases = es.compare(model, space, match="cases", **options)
    assert level(by_cases, "well-mixed")["matched"]["beta"] == pytest.approx(38, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("match", ["cases", "size", "growth", "r0"])
def test_null_comparisons_claim_no_difference_and_their_intervals_cover(match):
    """Of 200, a 90% interval misses 20 ± 4.2 times."""
    options = OPTIONS | {"match": match, "strategies": CUT, "every": 300, "runs": 1000}
    claims = 0
    misses = dict.fromkeys(["beta", "cut", "cases", "size", "major_chance", "peak", "peak_time"], 0)
    for seed in range(200):
        mixed = level(es.compare(sir(), COMPLETE, **options | {"seed": seed}), "well-mixed")
        claims += mixed["agrees"] is False or mixed["same_choice"] is False
        misses["beta"] += not mixed["match"]["low"] < 0.6 < mixed["match"]["high"]
        for name, each in (
            mixed["difference"] | {"cut": mixed["strategies"][0]["difference"]}
        ).items():
            misses[name] += not each["low"] < 0 < each["high"]
    print(match, claims, misses)
    assert claims <= 10
    assert max(misses.values()) <= 20 + 3 * 4.2
    if match in ("cases", "size"):  # the others take two like levels' errors as independent
        assert misses["beta"] >= 20 - 3 * 4.2


def test_the_trusted_levels_scenarios_run_as_the_levels_did(tmp_path):
    options = {**OPTIONS, "runs": 1000, "strategies": CUT, "tolerance": 0.15}
    answer = es.compare(sir(), random_log(30, 1500), match="size", **options)
    page = es.write_report(answer, tmp_path / "out").read_text("utf-8")
    assert answer.trusted and f"writes its scenario as {answer.trusted[0]['scenario']}" in page
    for each in answer.trusted:
        path, own = tmp_path / "out" / each["scenario"], level(answer, each["level"])
        assert es.read_scenario(path).model.parameters["beta"] == own["matched"]["beta"]
        again = es.strategies(path)
        assert again.baseline["cases"]["mean"] == pytest.approx(own["cases"]["mean"])
        cases = again.strategies[0]["cases"]["mean"]
        assert cases == pytest.approx(own["strategies"][0]["cases"]["mean"])
    es.write_report(again, tmp_path / "out")
    assert es.read_scenario(path), "a report in the same folder must leave it whole"


@pytest.mark.parametrize("seed", range(4))
def test_near_the_threshold_the_size_is_still_matched(seed):
    """Below the root, major outbreaks soon become too rare to give a slope."""
    space = es.RandomNetwork(200, graph="barabasi-albert", mean_degree=4, seed=1)
    options = OPTIONS | {"seed": seed, "runs": 2000, "every": 300}
    answer = es.compare(sir(0.16), space, match="size", **options)
    assert answer.levels[0]["major"]["chance"]["mean"] < 0.1
    own, true = level(answer, "well-mixed")["match"], answer.levels[0]["match"]["quantity"]
    assert own["low"] < own["value"] < own["high"]
    error = math.hypot(own["quantity"]["error"], true["error"])
    assert abs(own["quantity"]["mean"] - true["mean"]) < 4 * error


def test_where_all_are_infected_nothing_is_judged_and_no_tie_is_made_up():
    plans = {"doses": [{"action": "move", "from": "S", "to": "V", "fraction": 0.3}]}
    answer = es.compare(sir(500), COMPLETE, match="size", strategies=plans, runs=200, **OPTIONS)
    mixed = level(answer, "well-mixed")
    assert (mixed["agrees"], mixed["same_choice"], mixed["choice"]) == (None, None, ["doses"])
    assert any("far apart all match" in each for each in answer.notices)


@pytest.mark.parametrize(("first", "is_asked"), [(1, False), (4, True)])
def test_equations_answer_for_all_runs_only_if_few_die_out(first, is_asked):
    options = OPTIONS | {"initial": {"I": first}, "runs": 2000, "strategies": CUT}
    answer = es.compare(sir(0.8), es.WellMixed(500), match="size", **options)
    assert answer.levels[0]["major"]["chance"]["mean"] < 1
    asked = {"cases", "major_chance", "strategy_cases"}
    assert asked & set(answer.trusted[0]["questions"]) == (asked if is_asked else set())
    assert "predicts" not in answer.verdict


def test_growth_on_a_lattice_is_not_passed_off_as_exponential():
    answer = es.compare(sir(), es.Lattice((10, 10)), match="growth", runs=100, **OPTIONS)
    assert any("do not grow exponentially" in each for each in answer.notices)
