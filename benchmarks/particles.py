"""A particle filter, beside a whole-array one in NumPy.

The counts have the shape of the measles outbreak in Consett in 1948: they are made by the model and
the values that King, Ionides and others fitted to it. `CONSETT` may name a table of the real ones.
"""

import os

import numpy as np
import polars as pl
from scipy import special

import epispace as es
from benchmarks.harness import Rival, Timing, first_call, race, timed, two_threads

PARTICLES, PEOPLE, WEEKS, STEPS = 10_000, 38_000, 42, 7
BETA, GAMMA, REPORTING, SUSCEPTIBLE, DISPERSION = 3.629251, 2.0, 0.0556942, 0.6125641, 10.0
FIRST = round(SUSCEPTIBLE * PEOPLE)


def week(random: np.random.Generator, s: np.ndarray, i: np.ndarray) -> tuple[np.ndarray, ...]:
    recovered = 0
    for _ in range(STEPS):
        infections = random.binomial(s, -np.expm1(-BETA / PEOPLE / STEPS * i))
        recoveries = random.binomial(i, -np.expm1(-GAMMA / STEPS))
        s, i, recovered = s - infections, i + infections - recoveries, recovered + recoveries
    return s, i, recovered


def weekly_counts() -> np.ndarray:
    if path := os.environ.get("CONSETT"):
        return pl.read_csv(path)["cases"].to_numpy()[:WEEKS]
    random = np.random.default_rng(1)
    s, i, weeks = np.full(100, FIRST), np.ones(100, int), []
    for _ in range(WEEKS):
        s, i, recovered = week(random, s, i)
        weeks.append(recovered)
    mean = REPORTING * np.array(weeks)[:, np.flatnonzero(s < FIRST - 1000)[0]]
    return random.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + mean))


def in_numpy(counts: np.ndarray) -> float:
    random = np.random.default_rng()
    s, i, total = np.full(PARTICLES, FIRST), np.ones(PARTICLES, int), 0.0
    for count in counts:
        s, i, recovered = week(random, s, i)
        mean, k = REPORTING * recovered, DISPERSION
        logs = special.xlogy(count, mean / (k + mean)) - k * np.log1p(mean / k)
        logs += special.gammaln(count + k) - special.gammaln(k) - special.gammaln(count + 1)
        weights = np.cumsum(np.exp(logs - logs.max()))
        total += logs.max() + np.log(weights[-1] / PARTICLES)
        marks = (random.random() + np.arange(PARTICLES)) * (weights[-1] / PARTICLES)
        chosen = np.searchsorted(weights, marks)
        s, i = s[chosen], i[chosen]
    return total


def particles() -> None:
    counts = weekly_counts()
    model = es.Model(
        ["S + I -> I + I : beta", "recovery: I -> R : gamma"],
        parameters={"beta": BETA, "gamma": GAMMA},
        time_unit="week",
    )
    given = {"data": pl.DataFrame({"week": np.arange(1, WEEKS + 1), "cases": counts})}
    given |= {"observe": "recovery", "reporting": REPORTING, "dispersion": DISPERSION}
    given |= {"initial": {"S": FIRST, "I": 1, "R": "rest"}, "method": "binomial", "step": 1 / STEPS}

    def ours(filters: int, threads: int = 1) -> list[float]:
        effort = {"particles": PARTICLES, "filters": filters, "threads": threads}
        return es.likelihood(model, es.WellMixed(PEOPLE), **given, **effort).filters

    def theirs(filters: int) -> Timing:
        return timed(lambda: [in_numpy(counts) for _ in range(filters)])

    first_call(lambda: ours(1))
    for filters in (8, 1):
        print(f"  a call with {filters} filter{'s, as is usual' if filters > 1 else ''}:")
        rival = Rival("NumPy", lambda n=filters: theirs(n), 0.25, slack=0.01, rounds=7)
        race(lambda n=filters: timed(lambda: ours(n)), rival)
    two_threads(lambda threads: ours(32, threads))
