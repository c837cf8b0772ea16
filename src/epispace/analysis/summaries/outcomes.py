"""What an ensemble of runs says: sizes, peaks, and the chance of a major outbreak."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Bools
from epispace.analysis.estimates import Estimate, chance, estimate, number, share_of
from epispace.running.planning.methods import METHODS
from epispace.running.results.outcomes import RESPONSE_COSTS

MEASURES = {"cases": "Cases", "peak": "Peak infected", "peak_time": "Time of peak"}
_DETERMINISTIC = {method.name for method in METHODS if not method.stochastic}


class Outcomes:
    """The runs of a level or a point. The NaN that pads stacked results is left out."""

    def __init__(self, runs: xr.Dataset, method: str, major_above: float) -> None:
        final = runs["final"].transpose("run", "compartment").values
        made = ~np.isnan(final).all(axis=1)
        self.runs = int(made.sum())
        self.is_drawn = "drawn" in runs.data_vars  # whether each run has its own parameters
        self.stochastic = is_stochastic(method) or self.is_drawn
        self.final = {
            str(name): self._estimate(column)
            for name, column in zip(runs["compartment"].values, final[made].T, strict=True)
        }
        self.values = {name: runs[name].values[made] for name in MEASURES if name in runs}
        self.response = {
            name: self._estimate(runs[name].values[made])
            for name in RESPONSE_COSTS
            if name in runs.data_vars
        }
        speeds = runs["speed"].values[made] if "speed" in runs else np.full(self.runs, np.nan)
        self.speeds, self.speed = speeds, self._estimate(speeds[np.isfinite(speeds)])
        self._major_above = major_above

    @cached_property
    def is_major(self) -> Bools:
        return self.values["cases"] > self._major_above

    @property
    def major_chance(self) -> Estimate:
        return chance(self.is_major) if self.stochastic else Estimate(np.nan, np.nan, np.nan, 0)

    def measure(self, name: str, *, major: bool = False) -> Estimate:
        return self._estimate(self.values[name][self.is_major] if major else self.values[name])

    def numbers(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "runs": self.runs,
            "final": {name: each.numbers() for name, each in self.final.items()},
        }
        if self.speed.runs:
            found["speed"] = self.speed.numbers()
        if self.response:
            found["response"] = {name: each.numbers() for name, each in self.response.items()}
        if self.values:
            found |= {name: self.measure(name).numbers() for name in MEASURES}
            found["major"] = {
                "chance": self.major_chance.numbers(),
                **{name: self.measure(name, major=True).numbers() for name in MEASURES},
            }
        return found

    def sentence(self, population: int) -> str:
        """How large the outbreak is likely to be."""
        if not self.values:
            ends = ", ".join(f"{number(each.mean)} {name}" for name, each in self.final.items())
            state = "mean final state" if self.runs > 1 else "final state"
            return f"the {state} is {ends}."
        cases = f"{number(self.measure('cases').mean)} cases among {population:,}"
        if self.measure("cases").mean > population:
            cases += " (counting each time that somebody is infected)"
        if self.runs == 1:
            return f"{'this one run' if self.stochastic else 'the outbreak'} has {cases}."
        share = self.is_major.mean()
        large = self.measure("cases", major=True).mean
        if share in (0, 1):
            return f"an outbreak averages {cases}, and {'every' if share else 'no'} run is major."
        majors = share_of(int(self.is_major.sum()), self.runs)
        return (
            f"an outbreak averages {cases}; {majors} are major, and those average {number(large)}."
        )

    def _estimate(self, values: Any) -> Estimate:
        return estimate(values, stochastic=self.stochastic)


def is_stochastic(method: str) -> bool:
    return method not in _DETERMINISTIC


def first_cases(result: xr.Dataset) -> xr.DataArray:
    """For each point of a sweep; NaN where the result no longer holds the start."""
    name = "mean_counts" if "mean_counts" in result else "counts"
    if name not in result or "time" not in result.dims or result["time"][0] != 0:
        return xr.DataArray(np.nan)
    start = result[name].isel(time=0, run=0, missing_dims="ignore")
    if result.attrs["kind"] == "compare":
        start = start.isel(level=0, missing_dims="ignore")
    is_infected = start["compartment"].isin(result.attrs["infected"].split())
    return start.where(is_infected).sum("compartment").round(9)


def major_lines(result: xr.Dataset) -> xr.DataArray:
    """The cases that a major outbreak passes, for each point of a sweep."""
    by_share = result.attrs["major"] * result.attrs["population"]
    return xr.DataArray(result.get("major_above", result.attrs.get("major_above", by_share)))


def major_above(result: xr.Dataset) -> float:
    return float(major_lines(result))


def glossary(result: xr.Dataset) -> str:
    if "cases" not in result:
        return "± is one standard error."
    share = result.attrs["major"]
    passes = f"its cases pass {100 * share:g}% of the population"
    if (first_cases(result) > major_lines(result)).any():  # a result of 0.1.0 reads as it did
        passes += ", which here the first cases alone do; run it again for the right chance of one"
    elif result.attrs["kind"] == "sweep":
        passes += ", and go beyond the first ones"
    elif (line := major_above(result)) > share * result.attrs["population"]:
        passes = f"it goes beyond its first cases, to more than {line:,.6g}"
    return (
        f"± is one standard error. Cases include the first ones. An outbreak is major when "
        f"{passes}. Times are in {result.attrs['time_unit']}s."
    )


def capitalised(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]
