import datetime as dt
import json

import numpy as np
import pytest
from scipy import stats

import epispace as es
from support import in_process, random_network, sir
from support.counted import COUNTS, arrivals, outbreak

MONDAY = dt.date(2024, 3, 4)


def dated(counts):
    return {"date": [MONDAY + dt.timedelta(k) for k in range(len(counts))], "incidence": counts}


def test_equations_have_an_exact_likelihood_and_missing_counts_are_skipped():
    found = es.likelihood(**arrivals(counts=[14, None, 0, 25]), reporting=0.5)
    assert found.log_likelihood == pytest.approx(stats.poisson.logpmf([14, 0, 25], 10).sum())
    assert (found.error, found.counts) == (0, 3)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "binomial", "normal"])
def test_equations_that_need_their_own_engine_give_the_same(family):
    given = outbreak(20) | {"likelihood": family, "reporting": 0.3, "model": sir(0.6, 0.25)}
    given |= {"dispersion": 7} if family in ("negative-binomial", "normal") else {}
    given |= {} if family == "binomial" else {"delay": "gamma(mean=1, sd=1)"}
    given["data"]["incidence"] //= 2
    never = [{"action": "cut", "by": 0.5, "when": {"above": 4999}}]
    compiled, solved = es.likelihood(**given), es.likelihood(**given, interventions=never)
    assert "filtered" in compiled.data and "filtered" not in solved.data
    assert compiled.log_likelihood == pytest.approx(solved.log_likelihood, rel=1e-6)


def test_weekdays_are_those_of_the_dates():
    factors = np.array([2, 1, 1, 1, 1, 0.6, 0.4])
    counts = np.tile(20 * factors, 4)[2:]
    data = {key: each[2:] for key, each in dated([0, 0, *counts]).items()}
    for weekdays in (list(3 * factors), "auto"):
        found = es.likelihood(**arrivals(data=data), weekdays=weekdays)
        np.testing.assert_allclose(found.data["fitted"], counts, rtol=0.03)
    longer = es.likelihood(**arrivals(data=data), weekdays=list(factors), period="3d")
    np.testing.assert_allclose(longer.data["fitted"], longer.data["observed"])


def test_a_period_with_a_missing_count_is_left_out():
    found = es.likelihood(**arrivals(counts=[1, 2, 3, None, 5, 6, 7]), period=2)
    assert found.data["observed_at"].values.tolist() == [3, 7]
    assert found.data["observed"].values.tolist() == [5, 13]
    assert "Left out 2 periods" in str(found.assumptions)


def test_counts_by_group_are_set_against_their_own():
    space = es.Groups({"young": 600, "old": 400}, contact=[[5, 1], [1.5, 1]])
    given = {"model": sir(), "space": space, "initial": {"I": 10}, "method": "deterministic"}
    run = es.simulate(**given, until=3, every=1, record="fields")
    ill = run["fields"].sel(compartment="I").values[0, 1:]
    counts = np.array([[12, 1], [15, 3], [30, 2]])
    data = {"day": [1, 2, 3], "young": counts[:, 0], "old": counts[:, 1]}
    found = es.likelihood(**given, data=data, observe="I", reporting={"old": 0.5})
    expected = stats.poisson.logpmf(counts, ill * [1, 0.5]).sum()
    assert found.log_likelihood == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "binomial", "deterministic"])
def test_a_count_that_no_particle_can_give_is_named_with_its_date(method):
    given = {"space": es.WellMixed(100), "initial": {"I": 5}, "method": method, "seed": 1}
    with pytest.raises(es.EpispaceError, match=r"cannot produce the count of 250 on 2024-03-06"):
        es.likelihood(
            sir(), **given, data=dated([1, 1, 250, 2]), likelihood="binomial", reporting=0.5
        )


def test_a_failure_leaves_the_folder_free_for_the_corrected_command(scenario, write, tmp_path):
    bad, good = (write(f"{n}.csv", f"day,I\n1,2\n2,{n}\n") for n in (900, 4))
    options = "--likelihood", "binomial", "--reporting", "0.5", "--out", tmp_path / "out", "--json"
    with pytest.raises(es.EpispaceError, match="count of 900 at time 2"):
        in_process("analyze", "likelihood", scenario, bad, *options)
    found = json.loads(in_process("analyze", "likelihood", scenario, good, *options))
    assert found["log_likelihood"] < 0 < found["error"]
    assert [each["time"] for each in found["effective_samples"]] == [1, 2]
    assert es.summarize(es.load(tmp_path / "out")).summary == found


def test_counts_that_are_left_out_or_look_wrong_are_named():
    given = outbreak(size=20) | {"data": {"day": [1, 2], "I": [9.5, 30], "deaths": [0, 1]}}
    found = es.likelihood(**given)
    assert "Did not use deaths." in str(found.assumptions)
    assert "not whole" in str(found.notices) and "more than the population" in str(found.notices)


def test_threads_change_nothing():
    given = outbreak(10, size=300, method="exact") | {"particles": 300, "drift": {"beta": 0.1}}
    one, two = (es.likelihood(**given, threads=threads) for threads in (1, 2))
    assert one.data.identical(two.data)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"particles": 100}, "equations is exact, so it has no use for `particles`"),
        ({"likelihood": "negative-binomial"}, "need a `dispersion`"),
        ({"likelihood": "poisson", "dispersion": 3}, "poisson counts have no `dispersion`"),
        ({"likelihood": "gauss"}, "gauss"),
        ({"reporting": 1.5}, "`reporting` is 1.5"),
        ({"reporting": {"deaths": 0.5}}, "a column in `reporting`"),
        ({"dispersion": 0}, "`dispersion` is 0"),
        ({"delay": -1}, "`delay` is -1"),
        ({"delay": "gamma(mean=d, sd=1)"}, "takes numbers"),
        ({"delay": "gamma(mean=2, sd=1)", "likelihood": "binomial"}, "neither a drawn `delay`"),
        ({"weekdays": [1, 2]}, "seven factors"),
        ({"weekdays": "auto"}, "needs dates"),
        ({"weekdays": "auto", "data": dated(COUNTS)}, "3 weeks of daily counts"),
        ({"weekdays": [1] * 7, "data": dated(COUNTS), "period": 7}, "no effect on counts of whole"),
        ({"weekdays": [1] * 6 + [0], "data": dated(COUNTS)}, "2024-03-10.*a factor of 0"),
        ({"delay": 3}, "with that `delay`"),
        ({"drift": {"rate": 5}}, "5% is 0.05"),
        ({"noise": {"rat": 1}}, 'Did you mean "rate"'),
        ({"drift": {"rate": -1}}, "`drift` of rate is -1"),
        ({"period": 2.5}, "fill no `period`"),
        ({"runs": 5}, "no use for `runs`"),
        ({"method": "langevin"}, "does not support the langevin method"),
        ({"rate": {"uniform": [1, 30]}}, "rate is uncertain"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(options, words):
    with pytest.raises(es.EpispaceError, match=words):
        es.likelihood(**arrivals(**options))


def test_individuals_are_refused_with_a_way_on():
    given = outbreak(5) | {"space": random_network(), "method": "exact"}
    with pytest.raises(es.EpispaceError, match="exact method on a network space.*--algorithm abc"):
        es.likelihood(**given)


def test_a_rate_that_turns_negative_is_named():
    model = es.Model(["S + I -> I + I : 0.9 - I / 40", "I -> R : 0.01"], infected=["I"])
    given = outbreak(20) | {"model": model, "method": "binomial", "step": 2}
    with pytest.raises(
        es.EpispaceError, match=r"0.9 - I / 40\": near time 0.5 its rate is negative"
    ):
        es.likelihood(**given | {"initial": {"I": 45}})
