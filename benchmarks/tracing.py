"""Testing and tracing in a town of 100,000, beside Covasim.

The two models differ, so both are set to do as much: about 30,000 cases, 19,000 tests and 190,000
quarantines in 100 days. Neither time includes making the population.
"""

import time
from typing import Any

import xarray as xr

import epispace as es
from benchmarks.harness import Rival, Timing, first_call, race, require, timed, two_threads

SIZE, DAYS, FIRST_CASES = 100_000, 100, 200
MODEL = es.Model(
    [
        "S + P -> E + P : beta",
        "S + I -> E + I : beta",
        "S + A -> E + A : beta",
        "E -> P (0.7) | A : after lognormal(mean=4.5, sd=1.5)",
        "onset: P -> I : after lognormal(mean=1.1, sd=0.9)",
        "I -> R : after lognormal(mean=8, sd=2)",
        "A -> R : after lognormal(mean=8, sd=2)",
    ],
    parameters={"beta": 0.11},
    incidence="density",
)
AWAY = {"layers": ["school", "workplace", "shop", "transit"], "by": 0.8}
RESPONSE = [
    {"name": "testing", "action": "test", "on": "onset", "delay": 1, "quarantine": 10, **AWAY},
    {
        "action": "trace",
        "on": "testing",
        "lookback": 2,
        "min_contact": "15min",
        "fraction": 0.17,
        "delay": 1,
        "quarantine": 10,
        **AWAY,
    },
]


def _ours(town: es.Town, runs: int = 1, threads: int = 1) -> xr.Dataset:
    options = {"until": DAYS, "every": 1, "runs": runs, "seed": 1, "threads": threads}
    return es.simulate(MODEL, town, initial={"E": FIRST_CASES}, interventions=RESPONSE, **options)


def _covasim(size: int) -> Any:
    import covasim as cv

    response = [
        cv.test_prob(symp_prob=0.2, asymp_prob=0, symp_quar_prob=0.2, test_delay=1),
        cv.contact_tracing(trace_probs=0.6, trace_time=1, quar_period=10),
    ]
    people = {"pop_size": size, "pop_type": "hybrid", "pop_infected": FIRST_CASES}
    disease = {"beta": 0.02, "use_waning": False}
    sim = cv.Sim(**people, **disease, n_days=DAYS, interventions=response, rand_seed=1, verbose=0)
    sim.initialize()
    return sim


def _theirs() -> Timing:
    require("covasim")
    _covasim(1000).run()
    sim = _covasim(SIZE)
    began = time.perf_counter()
    sim.run()
    seconds = time.perf_counter() - began
    cases, tests, quarantines = (
        float(sim.results[f"cum_{name}"][-1]) for name in ("infections", "tests", "quarantined")
    )
    print(f"    Covasim: {tests:,.0f} tests and {quarantines:,.0f} quarantines")
    return Timing(seconds, cases, 1)


def tracing() -> None:
    first_call(lambda: _ours(es.Town(1000, seed=1)))
    town = es.Town(SIZE, seed=1)
    result = _ours(town)
    print(f"  {result.tests.item():,} tests and {result.traced.item():,} contacts traced")
    race(lambda: timed(lambda: _ours(town).cases), Rival("Covasim", _theirs, 0.02, slack=0.1))
    two_threads(lambda threads: _ours(town, 16, threads))
