"""The costs of tests and traces, in each answer that shows them."""

import pytest

import epispace as es
from support.tracing import RING, TRACE, clockwork, star

# The hub is detected at time 1, and would infect each of its 20 leaves at time 2.
MODEL = es.Model(
    ["S + I -> R + I : 1e6", "detection: E -> P : after fixed(1)", "P -> I : after fixed(1)"],
    infected=["E", "P", "I", "R"],
    incidence="density",
)
OPTIONS = {"initial": {"E": {"where": "id = 0", "count": 1}}, "until": 5, "runs": 20, "seed": 1}
ON = {"on": "detection"}
TEST = {"name": "testing", "action": "test", **ON}


def ranked(named, **options):
    answer = es.strategies(MODEL, star(20), strategies=named, **OPTIONS, **options)
    return answer, {each["name"]: each for each in answer.strategies}


def test_strategies_are_ranked_by_cases_averted_for_each_cost():
    answer, found = ranked(
        {
            "ring": [RING | ON | {"per_day": 5, "max_wait": 0}],
            "quarantine": [TRACE | ON | {"quarantine": 9}],
            "isolation": [TEST | {"quarantine": 9}],
        }
    )
    ring, quarantine, isolation = found["ring"], found["quarantine"], found["isolation"]
    assert (ring["doses"], ring["traced"], ring["per_dose"]["value"]) == (5, 5, 1)
    assert ring["response"]["dropped"] == 15
    assert (quarantine["needless_days"], quarantine["per_needless_day"]["value"]) == (80, 0.25)
    assert (isolation["quarantine_days"], isolation["needless_days"]) == (4, 0)
    assert isolation["per_test"]["value"] == 20
    assert isolation["per_needless_day"]["value"] is None
    assert '"isolation" does best per day in quarantine' in answer.verdict
    assert answer.baseline["response"]["tests"] == 0
    assert {"quarantined", "per_quarantine_day"} <= set(es.figures(answer))


def test_a_shared_cost_that_differs_by_chance_alone_gives_no_ratio():
    screening = {"action": "test", "every": 1, "fraction": 0.5}
    named = {str(k): [RING | ON | {"fraction": k / 10}] for k in range(1, 9)}
    _, found = ranked(named, interventions=[screening])
    above = [each for each in found.values() if 0 < each["tests"] < 2]
    assert above
    assert all(each["per_test"]["value"] is None for each in above)


def test_screening_without_an_end_is_not_ranked_by_its_tests():
    screening = {"action": "test", "every": 1, "quarantine": 9}
    answer, _ = ranked({"screening": [screening], "symptoms": [TEST | {"quarantine": 9}]})
    assert "per test" not in answer.verdict
    assert any("screens to the end of the runs" in each for each in answer.notices)


def test_a_run_reports_its_costs_and_keeps_them_when_saved(tmp_path):
    es.save(clockwork(star(4), TRACE | {"quarantine": 10}), tmp_path / "result.nc")
    result = es.load(tmp_path / "result.nc")
    assert es.summarize(result).response["quarantine_days"]["mean"] == 40
    assert "response" in es.figures(result)


def test_a_sweep_has_the_costs_of_each_point():
    trace = TRACE | ON | {"quarantine": 9, "fraction": 1}
    vary = {"interventions.1.fraction": [0, 1]}
    result = es.sweep(MODEL, star(20), vary=vary, interventions=[trace], **OPTIONS)
    points = es.summarize(result).points
    assert [each["response"]["traced"]["mean"] for each in points] == [0, 20]


def test_a_parameter_keeps_its_name_in_a_sweep_unless_a_cost_has_it():
    model = es.Model(["S + I -> I + I : 1", "detection: I -> R : tests"], parameters={"tests": 1})
    options = {"vary": {"tests": [1, 2]}, "initial": {"I": 1}, "until": 1}
    assert "tests" in es.summarize(es.sweep(model, star(3), **options)).points[0]["parameters"]
    assert "parameters.tests" in es.sweep(model, star(3), interventions=[TEST], **options).dims


def test_compare_says_which_levels_cannot_trace():
    log = {"i": [0, 0], "j": [1, 2], "start": [0, 2], "end": [1, 5]}
    options = OPTIONS | {"interventions": [TRACE | ON | {"quarantine": 9, "lookback": 1}]}
    answer = es.compare(MODEL, es.Contacts(log, source_time_unit="day"), **options)
    traced = {each["name"]: each["response"]["traced"]["mean"] for each in answer.levels}
    assert (traced["contacts"], traced["network"]) == (1, 2)
    assert "well-mixed" not in traced
    assert "cannot carry out tracing, and are left out" in answer.verdict
    notices = "\n".join(answer.notices)
    assert "well-mixed is left out: it has no individuals to trace" in notices
    assert "At the level network: tracing takes all the neighbours" in notices

    alone = es.compare(MODEL, star(3), **options)
    assert alone.verdict == "No cheaper level can carry out tracing, for lack of individuals."
    assert es.figures(alone)


def test_compare_carries_a_test_to_the_well_mixed_level():
    answer = es.compare(MODEL, star(3), interventions=[TEST | {"quarantine": 9}], **OPTIONS)
    assert [each["name"] for each in answer.levels] == ["network", "well-mixed"]
    assert answer.levels[1]["response"]["quarantine_days"]["mean"] == pytest.approx(4)


@pytest.mark.slow
def test_the_example_ranks_its_five_responses(tmp_path):
    answer = es.strategies(es.example("tracing", tmp_path), runs=20)
    assert [each["name"] for each in answer.strategies] == [
        "tracing",
        "household quarantine",
        "tracing, 50 a day",
        "isolation alone",
        "close schools",
    ]
    page = es.write_report(answer, tmp_path / "report")
    assert es.summarize(es.load(page.parent)).summary == answer.summary


def test_none_is_best_for_a_cost_that_another_lowers():
    named = {
        "early": [{"action": "move", "from": "E", "to": "Cured"}],
        "some": [TRACE | ON | {"quarantine": 9, "where": "id < 5"}],
        "all": [TRACE | ON | {"quarantine": 9}],
    }
    answer, _ = ranked(named, interventions=[TEST | {"quarantine": 0.5}])
    assert "per day in quarantine" not in answer.verdict
    assert (
        '"early" averts cases with no rise shown in tests or days in quarantine' in answer.verdict
    )


def test_a_result_that_was_cut_keeps_the_time_of_its_outcomes():
    result = clockwork(star(4), TRACE | {"quarantine": 10}, runs=3, record="events")
    answer = es.summarize(result.sel(time=slice(0, 6)))
    assert "State at time 30" in repr(answer)
    assert "The curves were cut at time 6" in answer.notices[-1]
    assert es.event_table(result.sel(run=[1]))["run"].to_list() == [1, 1]


def test_a_sweep_calls_notices_alike_only_if_they_are():
    trace = TRACE | ON | {"quarantine": 9, "fraction": 1, "where": "id = 0"}
    vary = {"interventions.1.fraction": [0, 0.5, 1]}
    result = es.sweep(MODEL, star(3), vary=vary, interventions=[trace], **OPTIONS)
    idle, in_vain = (each for each in result.notices.splitlines() if "tracing" in each)
    assert idle.endswith("or changes nothing.")
    assert in_vain.endswith("nobody in any run. There are notices like this at 1 more point.")
