"""What cannot fit is refused before any run is made, and what can fit is not."""

import math
import tracemalloc

import numpy as np
import pytest

import epispace as es
from epispace import _memory
from epispace.running import room
from epispace.running.planning import grids
from epispace.running.planning.jobs import plan
from epispace.running.workers import threads
from epispace.scenario.scenario import as_scenario
from support import random_network, sir, sirs

START = {"initial": {"I": 10}, "until": 200, "seed": 1}
FEW, TRILLION = es.WellMixed(1000), es.WellMixed(10**12)
HUGE, SMALL = es.Lattice([30_000, 30_000]), es.Lattice([64, 64])
LONG = START | {"until": 10**5}
MOVE = [{"action": "move", "from": "S", "to": "R", "fraction": 0.1, "at": 0.1}]
EDGE = {"I": {"fraction": 1, "where": "x < 2"}}
BILLION = "1,000,000,000"


@pytest.fixture
def free(monkeypatch):
    def leave(resident, addresses=math.inf):
        for module in (_memory, room):
            monkeypatch.setattr(module, "free_memory", lambda: _memory.Memory(resident, addresses))

    return leave


def job_of(space, model=None, **options):
    return plan(as_scenario(model or sir(), space, START | options))


TOO_LARGE = {
    f"{BILLION} runs of 401 times would need [0-9.]+ TB": [
        lambda: es.simulate(sir(), FEW, runs=10**9, **START),
        lambda: es.sweep(sir(), FEW, vary={"run.runs": [1, 10**9]}, **START),
    ],
    f"{BILLION} (runs|fronts)": [
        lambda: es.simulate(sir(), FEW, runs=10**9, keep="summaries", **START),
        lambda: es.compare(sir(), FEW, runs=10**9, **START),
        lambda: es.strategies(sir(), FEW, strategies={"a": MOVE}, runs=10**9, **START),
        lambda: es.threshold(sir(), SMALL, vary={"beta": (0.1, 2)}, runs=10**9, **START),
        lambda: es.exponents(sir(), SMALL, runs=10**9, **START),
        lambda: es.oscillations(sirs(), FEW, runs=10**9, **START),
        lambda: es.front(sir(), SMALL, runs=10**9, **START),
    ],
    "1,000,000,000,000 individuals": [
        lambda: es.simulate(sir(), TRILLION, **START),
        lambda: es.simulate(sir(), TRILLION, interventions=MOVE, **START),
        lambda: es.simulate(sir(), es.Patches(100, per_patch=10**10), method="exact", **START),
        lambda: es.compare(sir(), TRILLION, **START),
    ],
    "900,000,000 (individuals|cells) would need": [
        lambda: es.simulate(sir(), HUGE, **LONG),
        lambda: es.simulate(sir(), HUGE, interventions=MOVE, **START),
        lambda: es.simulate(sir(), HUGE, initial=EDGE, until=1),
        lambda: es.compare(sir(), HUGE, **LONG),
        lambda: es.exponents(sir(), SMALL, sizes=[8, 16, 30_000], **START),
        lambda: es.front(sir(), HUGE, **START),
    ],
    "1,000,000 cells would need": [lambda: es.pulses(sir(), es.Continuum(99, 10**6), **START)],
    "of memory": [
        lambda: es.simulate(sir(), es.WellMixed(10**6), runs=1000, record="events", **START),
        lambda: es.simulate(sir(), es.Gregarious(10**5, rho=1e-4, steps=200), **START),
        lambda: es.fit(
            sir(),
            FEW,
            data={"day": np.arange(1, 5000), "I": np.arange(1, 5000)},
            free=["beta"],
            samples=10_000,
            initial={"I": 1},
        ),
    ],
    f"{BILLION} points": [lambda: es.sweep(sir(), FEW, vary={"beta": range(10**9)}, **START)],
}


@pytest.mark.parametrize(
    ("words", "call"),
    [(words, call) for words, calls in TOO_LARGE.items() for call in calls],
    ids=range(sum(map(len, TOO_LARGE.values()))),
)
def test_what_cannot_fit_is_refused_by_size_before_any_run(words, call, free, monkeypatch):
    free(4e9)
    monkeypatch.setattr(threads.Threads, "submit", lambda *_: pytest.fail("a run was begun"))
    with pytest.raises(es.EpispaceError, match=words):
        call()


def test_a_sweep_is_refused_before_its_points_are_planned(free, monkeypatch):
    free(4e9)
    planned = []
    monkeypatch.setattr(grids, "plan", lambda each: planned.append(each) or plan(each))
    vary = dict.fromkeys(["beta", "gamma"], np.linspace(0.1, 1, 300))
    with pytest.raises(es.EpispaceError, match="90,000 sets of 100 runs"):
        es.sweep(sir(), FEW, vary=vary, runs=100, **START)
    assert len(planned) == 1


def test_a_point_that_is_too_large_fails_alone():
    result = es.sweep(sir(), FEW, vary={"space.size": [100, 10**12]}, **START)
    assert result.cases[0, 0] >= 10
    assert "1,000,000,000,000 individuals" in result.failure.values[1]


def test_what_is_huge_but_fits_is_run(free):
    free(1e9)
    for method in ("binomial", "deterministic"):
        assert es.simulate(sir(), TRILLION, method=method, **START).cases > 9e11
    assert es.simulate(sir(beta=0.1), TRILLION, **START).cases < 1000
    assert es.simulate(sir(), TRILLION, **START | {"until": 10}).cases < 10**4
    assert es.simulate(sir(), HUGE, method="pair", **START).cases >= 10
    assert es.simulate(sir(), HUGE, initial={"I": 1}, until=50, seed=1).cases < 10**4


def test_a_limit_on_addresses_counts_the_sites_that_are_never_touched(free):
    free(1e9, 6e9)
    with pytest.raises(es.EpispaceError, match=r"900,000,000 individuals would need 12\.6 GB"):
        es.simulate(sir(), HUGE, initial={"I": 1}, until=50)


def test_fewer_threads_are_used_unless_their_number_was_asked_for(free, monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    free(4e9)
    job = job_of(es.Lattice([10**4, 10**4]), runs=8, **LONG)  # 1 GB on each thread
    workers = threads.Threads(None)
    assert not workers.make_room([job])
    assert workers.slots() == 3
    assert not workers.make_room([job_of(FEW, runs=8)])
    assert workers.slots() == 8
    assert "Lower `run.threads` to 3" in str(threads.Threads(4).make_room([job])[0])
    assert not threads.Threads(64).make_room([job_of(es.Lattice([10**4, 10**4]), **LONG)])


@pytest.mark.parametrize(
    ("space", "options"),
    [
        (lambda n: es.Lattice([n, n]), {"interventions": MOVE}),
        (lambda n: es.Lattice([n, n]), {"record": "fields", "every": 0.001}),
        (lambda n: es.Lattice([n, n]), {"method": "deterministic", "initial": EDGE}),
        (lambda n: random_network(n * n // 20, n * n // 8), {"method": "pair"}),
        (lambda n: es.Patches([n, n], per_patch=10), {}),
        (lambda n: es.Patches([n, n], per_patch=10), {"method": "exact"}),
        (lambda n: es.Patches([n, n], per_patch=10), {"method": "deterministic"}),
        (lambda n: es.Continuum([n, n], [n, n]), {}),
    ],
    ids=range(8),
)
def test_estimates_are_near_the_measured_peak(space, options):
    options = {"until": 0.2, "every": 0.1, "threads": 1} | options
    es.simulate(sir(), space(16), **START | options)  # compiles
    large = space(300)
    tracemalloc.start()
    es.simulate(sir(), large, **START | options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.8 < room.peak_bytes([job_of(large, **options)], 1) / peak < 1.5
