"""Exact runs on visits, against the master equation and against their contacts."""

import numpy as np
import pytest

import epispace as es
from epispace.engines.individuals import room_walk
from support import assert_mean, oracle, sir, sirs

NAMES, PEOPLE, TICKS = "ABC", 5, 4


def p_of_visits(seed, repeats, scale=1.0):
    """Everybody moves at each quarter of a day, among two places and nowhere."""
    random = np.random.default_rng(seed)
    rules, start = oracle.random_rules(random), [0, 1, 0, 2, 1]
    at, weight = random.integers(3, size=(TICKS, PEOPLE)), np.array([2.5, 0.8, 0])
    at[[0, -1], 0] = 0
    rows = [
        [p, at[t, p], t / 4, (t + 1) / 4]
        for t in range(TICKS)
        for p in range(PEOPLE)
        if at[t, p] < 2
    ]
    space = es.Visits(
        rows,
        people={"id": range(PEOPLE)},
        places={"id": [0, 1], "weight": weight[:2]},
        source_time_unit="day",
        repeat_every=1.25 if repeats else None,
    )
    weights = [(row[:, None] == row) * weight[row] * (1 - np.eye(PEOPLE)) for row in at]
    cycle = [*weights, 0 * weights[0], *(weights[:2] if repeats else [0 * weights[0]] * 2)]
    chances = oracle.distribution(rules, NAMES, start, [(0.25, each) for each in cycle])
    options = {"until": 1.75, "every": 1.75, "runs": 200_000, "seed": seed, "record": "fields"}
    result = es.simulate(
        oracle.as_model(rules, scale=scale),
        space,
        initial=oracle.start_arrays(NAMES, start),
        **options,
    )
    return oracle.p_value(
        oracle.state_numbers(result.fields.sel(compartment=list(NAMES))[:, -1]), chances
    )


@pytest.mark.parametrize("seed", range(6))
def test_visits_match_the_master_equation(seed):
    assert p_of_visits(seed, repeats=seed % 2) > 1e-3


def test_a_rate_that_is_five_percent_off_is_caught():
    assert any(p_of_visits(seed, repeats=seed % 2, scale=1.05) < 1e-6 for seed in range(6))


@pytest.mark.parametrize("model", [sir(0.45, 0.25), sirs(0.2, 0.6, 0.3)])
@pytest.mark.parametrize(("capacity", "as_large"), [(None, False), (6, False), (None, True)])
def test_an_epidemic_on_visits_matches_one_on_their_contacts(
    model, capacity, as_large, monkeypatch
):
    if as_large:
        monkeypatch.setattr(room_walk, "_CACHED", 0)
        monkeypatch.setattr(room_walk, "_KEPT", 3)
    town = es.Town(300, capacity=capacity)
    options = {"initial": {"I": 10}, "until": 25, "every": 25, "runs": 3000}
    own, derived = (
        es.simulate(model, space, seed=seed, **options).cases
        for seed, space in enumerate((town, town.coarsen()))
    )
    assert own.mean() > 30
    assert_mean(own, float(derived.mean()), also=float(derived.std()) / 3000**0.5)
