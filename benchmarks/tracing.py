"""Testing and tracing in a town of 100,000, beside Covasim.

The two models differ, so both are set to do as much: about 30,000 cases, 19,000 tests and 200,000
contacts sent into quarantine in 100 days. Neither time includes making the population.
"""

import time
from collections.abc import Callable
from functools import partial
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
    parameters={"beta": 0.12},
    incidence="density",
)
AWAY = {"layers": ["school", "workplace", "shop", "transit"], "by": 0.8}
TEST = {"name": "testing", "action": "test", "on": "onset", "delay": 1, "quarantine": 10, **AWAY}
TRACE = {"action": "trace", "on": "testing", "lookback": 2, "min_contact": "15min", "delay": 1}
TRACE |= {"quarantine": 10, **AWAY}
# A pupil here meets a whole school, and in Covasim 20 others.
AS_MANY = {"met_in": ["home", "school", "workplace"], "fraction": 0.1}
EVERYWHERE = {"fraction": 0.6}


def _ours(town: es.Town, beta: float, reach: dict[str, Any], **options: int) -> xr.Dataset:
    return es.simulate(
        MODEL.with_parameters(beta=beta),
        town,
        initial={"E": FIRST_CASES},
        interventions=[TEST, TRACE | reach],
        **{"until": DAYS, "every": 1, "seed": 1, "threads": 1, **options},
    )


def _covasim(size: int, *, wanes: bool) -> Any:
    import covasim as cv

    response = [
        cv.test_prob(symp_prob=0.2, asymp_prob=0, symp_quar_prob=0.2, test_delay=1),
        cv.contact_tracing(trace_probs=0.6, trace_time=1, quar_period=10),
    ]
    people = {"pop_size": size, "pop_type": "hybrid", "pop_infected": FIRST_CASES}
    disease = {"beta": 0.02, "use_waning": wanes}
    sim = cv.Sim(**people, **disease, n_days=DAYS, interventions=response, rand_seed=1, verbose=0)
    sim.initialize()
    return sim


def _theirs(*, wanes: bool) -> Timing:
    require("covasim")
    _covasim(1000, wanes=wanes).run()
    sim = _covasim(SIZE, wanes=wanes)
    began = time.perf_counter()
    sim.run()
    seconds = time.perf_counter() - began
    tests, sent = (sim.results[f"cum_{name}"][-1] for name in ("tests", "quarantined"))
    days = sum(sim.results["n_quarantined"][:])
    print(f"    {tests:,.0f} tests, {sent:,.0f} quarantines and {days:,.0f} days in them")
    return Timing(seconds, float(sim.results["cum_infections"][-1]), 1)


def tracing() -> None:
    first_call(lambda: _ours(es.Town(1000, seed=1), 0.12, AS_MANY))
    town = es.Town(SIZE, seed=1)
    # Waning immunity, which our model lacks, is much of its time.
    as_it_comes = Rival("Covasim", partial(_theirs, wanes=True), 0.02, slack=0.15)
    lean = Rival("Covasim without waning", partial(_theirs, wanes=False), 0.02, slack=0.15)
    _race(partial(_ours, town, 0.12, AS_MANY), as_it_comes, lean)
    two_threads(lambda threads: _ours(town, 0.12, AS_MANY, runs=16, threads=threads))
    print("  reaching 60% of the contacts in all places:")
    _race(partial(_ours, town, 0.26, EVERYWHERE), as_it_comes)


def _race(ours: Callable[[], xr.Dataset], *rivals: Rival) -> None:
    result = ours()
    print(
        f"  {result.tests.item():,} tests, {result.traced.item():,} contacts traced and "
        f"{result.quarantine_days.item():,.0f} days of quarantine"
    )
    race(lambda: timed(lambda: ours().cases), *rivals)
