"""Well-mixed binomial runs with a triggered intervention, beside the same runs without it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import epispace as es
from benchmarks.harness import judged, peak_memory, ratio_of, timed

SECONDS = 0.5  # for the runs without the intervention
SIR = es.Model(["S + I -> I + I : 0.5 * k", "I -> R : 0.2"], parameters={"k": 1})


def trigger() -> None:
    small = {"initial": {"I": 3}, "until": 100, "every": 2}
    large = {"initial": {"I": 10}, "until": 200}
    lockdown = {
        "action": "set",
        "when": {"above": 50},
        "until": {"below": 10},
        "parameters": {"k": 0.2},
    }
    _compare(500, _cut(above=5), small)
    _compare(500, lockdown, small)
    _compare(100_000, _cut(above=1000), large)
    peak_memory()


def _cut(above: int) -> dict[str, Any]:
    return {"action": "cut", "by": 0.5, "when": {"above": above}}


def _compare(population: int, intervention: dict[str, Any], options: dict[str, Any]) -> None:
    space = es.WellMixed(population)
    options = {"method": "binomial", "seed": 1, "threads": 1, **options}

    def plain(runs: int) -> xr.Dataset:
        return es.simulate(SIR, space, runs=runs, **options)

    def triggered(runs: int) -> xr.Dataset:
        return es.simulate(SIR, space, runs=runs, interventions=[intervention], **options)

    label = f"{intervention['action']} among {population:,}"
    effect = _checked_effect(label, population, triggered(100), plain(100))
    runs = _runs_that_fill(SECONDS, plain)
    ratio = ratio_of(lambda: triggered(runs), lambda: plain(runs), 15)
    print(f"  {label}, against none: {judged(ratio, 1.5)}; {runs:,} runs; {effect}")
    # A run stops stepping when nobody is infected, and a flatter epidemic lasts longer.
    longer = _share_infected(triggered(runs)) / _share_infected(plain(runs))
    print(f"    its epidemics last {longer:.2f} × as long, so a step costs {ratio / longer:.2f} ×")


def _share_infected(result: xr.Dataset) -> float:
    """Of the time, over all runs."""
    return float((result.counts.sel(compartment="I") > 0).mean())


def _checked_effect(label: str, population: int, triggered: xr.Dataset, plain: xr.Dataset) -> str:
    """A trigger that did nothing would be cheap, and its ratio would mean nothing."""
    fired = np.isfinite(triggered.intervention_start.values).mean()
    if fired < 0.8:
        raise SystemExit(f"  {label}: the trigger fired in only {fired:.0%} of the runs")
    # Among major outbreaks, since early extinctions would hide a small effect in their noise.
    fewer = triggered.cases.values[triggered.cases.values > 0.1 * population]
    more = plain.cases.values[plain.cases.values > 0.1 * population]
    error = np.sqrt(fewer.var() / len(fewer) + more.var() / len(more))
    cases = f"major outbreaks of {fewer.mean():,.0f} against {more.mean():,.0f}"
    lowered = more.mean() - fewer.mean() > 4 * error
    if not lowered:
        raise SystemExit(f"  {label}: the trigger did not lower the cases: {cases}")
    return f"fired in {fired:.0%}, {cases}"


def _runs_that_fill(seconds: float, run: Callable[[int], xr.Dataset]) -> int:
    # A second estimate, since a call's fixed cost weighs on the first.
    runs = 100
    for _ in range(2):
        each = timed(lambda runs=runs: run(runs).cases).seconds
        runs = math.ceil(seconds / each)
    return runs
