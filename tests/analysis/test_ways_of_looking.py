"""Fronts, waves and pulses: answers do not follow `every` or `until`, and claim no more."""

import numpy as np
import pytest

import epispace as es
from epispace.analysis.noise import oscillations
from epispace.analysis.patterns.pulse_shapes import outruns
from support import KENDALL, sir, sirs

EDGE = {"I": {"fraction": 0.5, "where": "x < 2"}}


def test_the_period_does_not_depend_on_every():
    options = {"initial": {"I": 60, "R": 480}, "until": 1000, "runs": 16, "seed": 1}
    own = es.oscillations(sirs(), es.WellMixed(2000), **options)
    coarse = es.oscillations(sirs(), es.WellMixed(2000), every=40, **options)
    assert coarse.period == own.period
    assert "no use for `every`" in coarse.data.attrs["notices"]


def test_long_runs_are_sampled_often_enough_for_their_waves(monkeypatch):
    options = {"initial": {"I": 450, "R": 3600}, "until": 10**5, "runs": 1, "seed": 1}
    own = es.oscillations(sirs(), es.WellMixed(15_000), method="langevin", **options)
    monkeypatch.setattr(oscillations, "_spacing", lambda *_: 0.5)
    finer = es.oscillations(sirs(), es.WellMixed(15_000), method="langevin", **options)
    assert abs(own.period - finer.period) < finer.error
    assert abs(own.period - own.predicted) < 4 * own.error


@pytest.mark.parametrize(
    ("space", "options"),
    [
        (es.Continuum(200, 400, periodic=False, contact=KENDALL), {}),
        (es.Patches(100, per_patch=1000, periodic=False), {"runs": 8, "seed": 1}),
    ],
    ids=["equations", "runs"],
)
def test_a_front_is_timed_however_long_the_run_goes_on(space, options):
    first, *later = (
        es.front(sir(2, 0.5), space, initial=EDGE, until=until, **options)
        for until in (150, 2000, 10_000)
    )
    for each in later:
        assert each.speed == first.speed


def test_a_front_that_has_not_yet_moved_is_not_said_to_die():
    answer = es.front(sir(2, 0.5), es.Lattice([40, 8]), initial=EDGE, until=1e-4, seed=1)
    assert answer.verdict == "No front is advancing at time 0.0001, though infection remains."


def test_one_run_does_not_show_how_runs_differ():
    space = es.Patches(100, per_patch=1000, periodic=False)
    answer = es.front(sir(2, 0.5), space, initial=EDGE, until=40, runs=1, seed=1)
    assert "its error leaves out how runs differ" in answer.data.attrs["notices"]


def test_random_times_of_arrival_show_no_front():
    x, y, time = np.random.default_rng(1).uniform(0, 100, (3, 60))
    assert "show no steady front" in es.arrivals({"x": x, "y": y, "time": time}).verdict


def test_a_pulse_that_goes_round_the_ring_between_times_is_noticed():
    def pulse(at):
        return [np.exp(-((np.arange(100) - at) ** 2) / 20)]

    assert not outruns(np.array([pulse(50), pulse(50 + 10 / 64)]), 1 / 64, 1)
    assert outruns(np.array([pulse(50), pulse(50 + 110 / 64)]), 1 / 64, 1)
