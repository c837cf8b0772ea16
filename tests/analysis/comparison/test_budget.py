"""Runs are added until the verdicts are clear, unless their number is given."""

import numpy as np
import pytest

import epispace as es
from epispace.analysis.comparison.equivalence import Sample, difference
from epispace.running.workers import threads
from support import random_network, sir

OPTIONS = {"initial": {"I": 1}, "until": 300, "every": 100, "seed": 1}


def compared(**options):
    return es.compare(sir(), es.WellMixed(40), **OPTIONS | options)


def runs(answer):
    return answer.levels[0]["runs"]


def test_a_clear_comparison_stops_at_once():
    answer = compared(tolerance=0.5)
    assert (runs(answer), answer.budget) == (1000, 20_000)
    assert any("every verdict was clear: 1,000" in each for each in answer.assumptions)


def test_runs_are_added_and_none_is_made_twice(monkeypatch):
    made, make_piece = [], threads.make_piece

    def counting(geometry, start, task, *rest):
        piece = make_piece(geometry, start, task, *rest)
        made.append(piece.runs)
        return piece

    space, options = random_network(60, 600), OPTIONS | {"tolerance": 0.12}
    assert es.compare(sir(), space, runs=1000, **options).levels[-2]["agrees"] is None
    monkeypatch.setattr(threads, "make_piece", counting)
    answer = es.compare(sir(), space, **options)
    assert runs(answer) > 1000 and answer.levels[-2]["agrees"] is not None
    assert sum(made) == sum(each["runs"] for each in answer.levels)
    at_once = es.compare(sir(), space, runs=runs(answer), **options)
    assert answer.data.drop_vars("seconds").equals(at_once.data.drop_vars("seconds"))


def test_the_budget_ends_what_cannot_be_decided():
    edge = abs(compared(runs=3000).levels[-1]["difference"]["cases"]["value"])
    answer = compared(tolerance=edge, budget=3000)
    assert (runs(answer), answer.levels[-1]["agrees"]) == (3000, None)
    assert any("budget of 3,000 for each level was spent" in each for each in answer.assumptions)
    assert any("Increase `--budget`" in each for each in answer.notices)
    assert runs(compared(tolerance=edge, runs=200)) == 200
    assert runs(compared(tolerance=edge, runs=200, budget=3000)) == 3000
    assert runs(compared(tolerance=edge, budget=50)) == 50


def test_a_budget_below_the_runs_is_refused():
    with pytest.raises(es.EpispaceError, match="`budget` is 10 runs, but `run.runs` asks for 20"):
        compared(runs=20, budget=10)


def test_looking_three_times_claims_no_more_at_the_edge_of_the_tolerance():
    """Stopping at the first decided interval would claim it about one time in eight."""
    random, claims = np.random.default_rng(1), 0
    for _ in range(2000):
        sizes = 100.0 * (random.random((2, 5000)) < [[0.55], [0.5]])
        for count in (250, 1000, 5000):
            samples = [Sample(row[:count], np.ones(count, bool), True) for row in sizes]
            if (found := difference(*samples, tolerance=0.1, extreme=100)).is_settled(0.1):
                break
        claims += found.agrees is False
    assert 0.05 - 0.02 < claims / 2000 < 0.05 + 0.02  # four standard errors
