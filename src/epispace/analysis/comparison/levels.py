"""Sets each level of a comparison against the finest."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from epispace._arrays import Bools
from epispace.analysis.comparison.equivalence import Difference, Sample, difference
from epispace.analysis.comparison.ladder import level_phrase
from epispace.analysis.summaries.outcomes import Outcomes, first_cases, major_above

_RULES_OUT_MAJOR = 300  # with no major outbreak in this many runs, their chance is below 1%


@dataclass(eq=False)
class Level:
    name: str
    space: str
    method: str
    seconds: float
    outcomes: Outcomes
    differences: dict[str, Difference]
    major_only: bool = False  # whether it is compared with major outbreaks only
    grows: bool = False  # whether it is equations in which the infected rise above their start

    @property
    def cases(self) -> Difference:
        return self.differences["cases"]

    @property
    def speed(self) -> Difference | None:
        return self.differences.get("speed")

    @property
    def agrees(self) -> bool | None:
        """On cases and, where both have a front, on its speed."""
        verdicts = [self.cases.agrees, *([self.speed.agrees] if self.speed else [])]
        if False in verdicts:
            return False
        return None if None in verdicts else True

    @property
    def phrase(self) -> str:
        return level_phrase(self.name, self.space, self.method)


def judge_levels(result: xr.Dataset) -> list[Level]:
    levels = []
    line = major_above(result)
    for name in result["level"].values:
        here = result.sel(level=name)
        space = here["space"].item()
        method = here["method"].item()
        outcomes = Outcomes(here, method, line)
        levels.append(Level(str(name), space, method, float(here["seconds"]), outcomes, {}))
    finest = levels[0].outcomes
    levels[0].differences["cases"] = Difference(0.0, 0.0, 0.0, True)
    # Where no run died out early, leaving out the smaller ones would only bias the mean.
    is_split = finest.is_major.all() or died_early(finest, result).any()
    for level in levels[1:]:
        own = level.outcomes
        if finest.stochastic and not own.stochastic:
            level.grows = _grows(own, result)
            level.major_only = bool(level.grows and own.is_major[0] and is_split)
        level.differences = _differences(level, finest, result)
    return levels


def _grows(equations: Outcomes, result: xr.Dataset) -> bool:
    """Whether they are above the epidemic threshold, at some time.

    The peaks of 0.1.0 may have fallen between the recorded times. But at R₀ = 1, n first cases
    among N lead to at most √(2 n N) more, so more than that shows growth as well.
    """
    first = np.nan_to_num(float(first_cases(result)))
    at_threshold = first + np.sqrt(2 * first * result.attrs["population"])
    peak, cases = equations.values["peak"][0], equations.values["cases"][0]
    return bool(peak > first * (1 + 1e-6) or cases > at_threshold)


def died_early(runs: Outcomes, result: xr.Dataset) -> Bools:
    """The runs that got less than half way from their first cases to a major outbreak."""
    first = np.nan_to_num(float(first_cases(result)))
    return runs.values["cases"] <= (first + major_above(result)) / 2


def _differences(level: Level, finest: Outcomes, result: xr.Dataset) -> dict[str, Difference]:
    own = level.outcomes
    tolerance = result.attrs["tolerance"]
    major_only = dict.fromkeys(("cases", "peak", "peak_time"), level.major_only)
    if own.stochastic:
        major_only |= {"peak": True, "peak_time": True, "major_chance": False}
    found = {}
    for name, major in major_only.items():
        pair = _sample(own, name, major), _sample(finest, name, major)
        extreme = float(result[name].max()) if name in result else 1.0
        found[name] = difference(*pair, tolerance, extreme)
    if finest.speed.runs and own.speed.runs:
        fronts = [Sample(o.speeds, np.isfinite(o.speeds), o.stochastic) for o in (own, finest)]
        found["speed"] = difference(
            fronts[0], fronts[1], tolerance, float(np.nanmax(finest.speeds))
        )
    no_major = not finest.is_major.any() and finest.runs >= _RULES_OUT_MAJOR
    is_beyond_all = own.values["cases"][0] > (1 + tolerance) * finest.values["cases"].max()
    if level.major_only and no_major and is_beyond_all:
        found["cases"] = Difference(agrees=False)
    return found


def _sample(outcomes: Outcomes, name: str, major: bool) -> Sample:
    values = outcomes.is_major.astype(float) if name == "major_chance" else outcomes.values[name]
    included = outcomes.is_major if major and outcomes.stochastic else np.ones(outcomes.runs, bool)
    return Sample(values, included, outcomes.stochastic)
