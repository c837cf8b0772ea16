import numpy as np
import pytest
from scipy import stats

import epispace as es
from support import random_network, sir

SPACE = random_network(size=80)


def starts(initial, runs=4000):
    options = {"until": 1e-9, "every": 1e-9, "runs": runs, "seed": 1, "record": "fields"}
    return es.simulate(sir(), SPACE, initial=initial, **options).fields.isel(time=0)


@pytest.mark.parametrize("count", [2, 9])
def test_people_are_drawn_evenly_from_those_who_match(count):
    infected = starts({"I": {"count": count, "where": "age BETWEEN 2 AND 12"}}).sel(compartment="I")
    assert (infected.sum("person") == count).all()
    times = infected.sum("run").values
    assert times[:2].sum() == times[13:].sum() == 0
    assert min(stats.binomtest(int(k), 4000, count / 11).pvalue for k in times[2:13]) > 1e-4


def test_groups_never_overlap_and_the_rest_is_filled_in():
    fields = starts({"I": 30, "R": {"fraction": 0.5, "where": "age < 20"}}, runs=200)
    assert (fields.sum("person") == [40, 30, 10]).all()
    assert (fields.sum("compartment") == 1).all()
    assert (starts({"S": 5, "I": 1, "R": "rest"}, runs=2).sum("person") == [5, 1, 74]).all()


def test_fractions_that_sum_to_one_absorb_their_rounding():
    thirds = {name: {"fraction": 1 / 3} for name in "SIR"}
    assert sorted(starts(thirds, runs=1).sum("person").values[0]) == [26, 27, 27]


def test_a_deterministic_method_takes_the_expectation():
    options = {"initial": {"I": {"fraction": 0.001}}, "until": 1, "method": "deterministic"}
    start = es.simulate(sir(), es.WellMixed(80), **options).counts.values[0, 0]
    np.testing.assert_allclose(start, [79.92, 0.08, 0])


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ({"Infected": 1}, 'names "Infected", but the compartments are S, I, R. Did you mean "I"'),
        ({"I": 81}, "places 81 people, but the population is 80"),
        ({"S": 10, "I": 1}, "Make the totals match"),
        ({"I": -1}, "count is -1"),
        ({"I": 0.1}, "fraction = 0.1"),
        ({"I": {"fraction": 0.001}}, "rounds to nobody"),
        ({"I": {"count": 1, "fraction": 0.1}}, "either `count` or `fraction`"),
        ({"I": {"cuont": 1}}, 'Did you mean "count"'),
        ({"I": "rest", "R": "rest"}, "one only"),
        ({"I": "many"}, "must be a count"),
        ({"I": [1, 0]}, r"shape \(80,\)"),
        ({c: {"count": 6, "where": "age < 10"} for c in "IR"}, "as few as 4 may be left"),
    ],
)
def test_a_bad_start_is_refused(initial, message):
    with pytest.raises(es.EpispaceError, match=message):
        starts(initial)
