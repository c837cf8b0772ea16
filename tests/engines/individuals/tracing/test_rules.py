"""The rules of quarantine, capacity and testing, and what they cost."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import epispace as es
from epispace.engines.individuals import people
from support.tracing import RING, TRACE, clockwork, curve, star

BOTH_ENDS = {"first": ["id = 0", "id = 2"]}
CHAIN = {"i": [0, 1], "j": [1, 2]}
SIRS = es.Model(
    ["S + I -> I + I : 0.4", "detection: I -> R : 0.5", "R -> S : 0.2"], incidence="density"
)
RESPONSE = [
    TRACE | {"on": "detection", "delay": "gamma(mean=1, sd=1)", "quarantine": 2, "per_day": 7},
    {"name": "testing", "action": "test", "on": "tracing", "per_day": 2.5, "quarantine": 1},
]


def endemic(interventions=RESPONSE, **options):
    network = es.RandomNetwork(200, mean_degree=6, seed=1)
    options = {"until": 40, "every": 1, "runs": 6, "seed": 1} | options
    return es.simulate(SIRS, network, initial={"I": 20}, interventions=interventions, **options)


def test_overlapping_quarantines_are_one_and_count_once():
    result = clockwork(es.Network(CHAIN), TRACE | {"quarantine": 10, "delay": 1}, **BOTH_ENDS)
    assert (result.traced, result.quarantine_days, result.needless_days) == (2, 12, 12)
    assert curve(result, "quarantined") == [0] * 7 + [1] * 12 + [0] * 12


def test_days_of_two_interventions_count_once_and_end_with_the_run():
    other = TRACE | {"name": "other", "quarantine": 50, "delay": 3}
    result = clockwork(star(1), TRACE | {"quarantine": 10}, other)
    assert result.quarantine_days == 25
    assert result.intervention_reach.values.tolist() == [[1, 1]]


def test_an_index_case_is_reached_like_anybody_and_is_needless_once_recovered():
    """0 is quarantined from 7 and well from 9; 1 is quarantined from 5 and well from 11."""
    result = clockwork(star(1), TRACE | {"quarantine": 10}, first=["id = 0", "id = 1"])
    assert (result.quarantine_days, result.needless_days) == (20, 8 + 4)


def test_days_are_days_in_any_unit():
    model = es.Model(["S + I -> I + I : 0", "found: I -> R : after fixed(1)"], time_unit="week")
    trace = TRACE | {"on": "found", "quarantine": "3 days", "per_day": 2}
    first = {"I": {"where": "id = 0", "count": 1}}
    result = es.simulate(model, star(20), initial=first, interventions=[trace], until=2)
    assert result.traced == 14
    assert result.quarantine_days.item() == pytest.approx(2 * (5 * 3 + 2 + 1))


def test_those_beyond_the_capacity_wait_for_later_days():
    result = clockwork(star(25), RING | {"per_day": 10, "delay": 0.5})
    assert curve(result, "traced")[5:10] == [0, 10, 20, 25, 25]
    assert curve(result, "waiting")[5:10] == [0, 15, 5, 0, 0]
    assert result.backlog == 15


def test_whoever_waits_too_long_is_dropped():
    result = clockwork(star(25), RING | {"per_day": 10, "max_wait": 1.5})
    assert (result.traced, result.dropped) == (20, 5)


def test_the_oldest_are_served_first_and_equals_at_random():
    stars = es.Network({"i": [0] * 6 + [9] * 6, "j": [*range(1, 7), *range(11, 17)]})
    options = {"first": ["id = 0", "id = 9"], "runs": 100, "record": "events"}
    events = es.event_table(clockwork(stars, RING | {"per_day": 1}, **options))
    served = events.filter(transition="tracing")["person"].to_numpy().reshape(100, 12)
    assert (served[:, :6] < 9).all()
    assert set(served[:, 0]) == set(range(1, 7))


def test_capacity_is_never_exceeded():
    so_far = endemic().response
    assert so_far.sel(activity="traced").diff("time").max() == 7
    tests = so_far.sel(activity="tests")
    assert tests.diff("time").max() == 3
    assert (tests <= 2.5 * tests.time).all()


def test_it_takes_index_cases_only_while_it_is_on_and_finishes_what_it_began():
    network = es.Network(CHAIN)
    for period, reached in (({"at": 6}, 1), ({"until": 6}, 1), ({"at": 5.5, "lasts": 1}, 0)):
        trace = TRACE | {"quarantine": 1, "delay": 3} | period
        assert clockwork(network, trace, **BOTH_ENDS).traced == reached


def test_a_fraction_of_0_changes_nothing():
    without = endemic([])
    idle = endemic([RESPONSE[0] | {"fraction": 0}])
    xr.testing.assert_equal(idle[["counts", "flows"]], without[["counts", "flows"]])
    assert not idle.traced.any()
    assert "tracing does nothing" in idle.notices


def test_a_run_does_not_depend_on_how_it_is_looked_at():
    whole = endemic(threads=1)
    xr.testing.assert_equal(endemic(threads=2, record="events").response, whole.response)
    finer = endemic(every=0.25).sel(time=whole.time)
    xr.testing.assert_equal(finer, whole)
    lean = endemic(keep="summaries")
    xr.testing.assert_equal(lean.quarantine_days, whole.quarantine_days)
    np.testing.assert_allclose(lean.mean_response, whole.response.mean("run"))


def test_runs_that_need_more_room_are_made_again(monkeypatch):
    plan = [TRACE | {"on": "detection", "delay": 30, "quarantine": 1}]
    roomy = endemic(plan)
    rooms = []
    within = people._run_within  # noqa: SLF001
    monkeypatch.setattr(people, "_SPARE_ROOM", 0)
    monkeypatch.setattr(people, "_run_within", lambda *a: rooms.append(a[0]) or within(*a))
    xr.testing.assert_equal(endemic(plan), roomy)
    assert max(rooms) > min(rooms)


def test_memory_does_not_grow_with_the_length_of_the_run():
    town = es.Town(300, seed=1)
    model = es.Model([*SIRS.transitions, "S -> I : 0.01"], incidence="density")
    plan = [TRACE | {"on": "detection", "lookback": 2, "delay": 1, "quarantine": 0.5}]

    def run(until):
        tracemalloc.start()
        options = {"initial": {"I": 30}, "until": until, "every": until, "seed": 1}
        traced = es.simulate(model, town, interventions=plan, **options).traced.item()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return traced, peak

    es.simulate(model, town, initial={"I": 1}, interventions=plan, until=1)
    (few, short), (many, long) = run(100), run(5000)
    assert many > max(30 * few, 500_000)
    assert long < 1.05 * short


def test_a_huge_rate_does_not_stall_against_a_quarantine():
    model = es.Model(["S + I -> I + I : 1e12", "I -> R : 1e-9"], incidence="density")
    test = {"action": "test", "every": 100, "quarantine": 3}
    cut = {"action": "cut", "by": 1, "until": 1}
    options = {"initial": {"I": 1}, "until": 5, "every": 0.5, "interventions": [cut, test]}
    for space in (star(3), es.WellMixed(4)):
        infected = es.simulate(model, space, **options).counts.sel(compartment="I")
        assert infected.values[0].tolist() == [1] * 7 + [4] * 4


def test_screening_finds_each_compartment_by_its_own_chance():
    model = es.Model(["S + I -> E + I : 0", "E -> I : 0"], infected=["E", "I"])
    test = {"action": "test", "every": 2, "sensitivity": {"E": 0.3, "I": 0.9}, "specificity": 0.98}
    options = {"initial": {"E": 2000, "I": 1000}, "until": 100, "seed": 1}
    result = es.simulate(model, es.WellMixed(10_000), interventions=[test], **options)
    assert result.tests == 50 * 10_000
    false = result.false_positives.item()
    assert abs(false - 50 * 140) < 4 * (50 * 140 * 0.98) ** 0.5
    assert abs(result.positives.item() - false - 50 * 1500) < 4 * (50 * (420 + 90)) ** 0.5


@pytest.mark.parametrize(
    ("keys", "tests"),
    [
        ({"per_day": 3}, 90),
        ({"per_day": 3, "at": 20.5}, 30),
        ({"every": 7}, 5 * 10),
        ({"every": 7, "count": 4}, 5 * 4),
        ({"every": 7, "where": "id < 3", "until": 14}, 2 * 3),
        ({"every": 7, "skip": ["D", "R"]}, 5 * 10 - 4),
        ({"every": 1, "delay": 2.5}, 10 * 10),
        ({"every": 1, "quarantine": 30}, 9 * 30 + 1),
        ({"every": 7, "per_day": 1}, 30),
        ({"on": "detection"}, 1),
    ],
)
def test_who_comes_for_a_test(keys, tests):
    assert clockwork(star(9), {"action": "test"} | keys).tests == tests


def test_a_loop_of_tests_and_traces_without_delay_ends():
    test = {"name": "testing", "action": "test", "on": ["detection", "tracing"]}
    trace = TRACE | {"on": "testing"}
    result = clockwork(star(3), test, trace, first=["id = 0", "id > 0"], until=6)
    assert (result.tests, result.positives) == (4, 4)


def test_several_compartments_are_moved_each_by_its_own_flow():
    result = clockwork(star(5), RING | {"from": ["S", "J"]}, first=["id = 0", "id < 3 AND id > 0"])
    flows = result.flows.isel(run=0, time=-1)
    assert flows.sel(transition=["tracing from S", "tracing from J", "later"]).values.tolist() == [
        3,
        2,
        0,
    ]


def test_days_in_a_compartment_that_is_skipped_do_not_count():
    """1 is quarantined from 5, and is in R from 11; 0 from 7, and in R from 9."""
    trace = TRACE | {"quarantine": 10, "skip": "R"}
    result = clockwork(star(1), trace, first=["id = 0", "id = 1"])
    assert (result.quarantine_days, result.needless_days) == (6 + 2, 0)
    assert sum(curve(result, "quarantined")) == 8
    assert "spent in R are not counted" in result.assumptions
