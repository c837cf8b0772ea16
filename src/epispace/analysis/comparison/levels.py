"""Sets each level of a comparison against the finest."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from epispace._arrays import Bools
from epispace.analysis.comparison.choices import Choice, Option, Ranking, choice_of
from epispace.analysis.comparison.equivalence import Difference, Sample, difference, sample_of
from epispace.analysis.comparison.ladder import level_phrase
from epispace.analysis.comparison.matching.fitted import Fitted, fitted_at
from epispace.analysis.estimates import LEAST_RUNS
from epispace.analysis.summaries.outcomes import Outcomes, first_cases, major_above

_RULES_OUT_MAJOR = 300  # runs for each major outbreak, and one more: their chance is below 1%


@dataclass(eq=False)
class Level:
    name: str
    space: str
    method: str
    seconds: float
    outcomes: Outcomes
    fitted: Fitted | None
    differences: dict[str, Difference] = field(default_factory=dict)
    major_only: bool = False  # whether its cases are compared with major outbreaks only
    grows: bool = False  # whether it is equations in which the infected rise above their start
    questions: list[str] = field(default_factory=list)  # the differences that it is judged on
    choice: Choice | None = None

    @property
    def cases(self) -> Difference:
        return self.differences["cases"]

    @property
    def speed(self) -> Difference | None:
        return self.differences.get("speed")

    @property
    def is_unmatched(self) -> bool:
        return self.fitted is not None and not self.fitted.is_found

    @property
    def tested(self) -> list[Difference]:
        """All that was not matched. Without a match, the cases and the speed of a front."""
        if self.fitted:
            return [self.differences[name] for name in self.questions]
        return [self.cases, *([self.speed] if self.speed else [])]

    @property
    def judged_strategies(self) -> list[Option]:
        """Their cases are means over all runs, which some equations are not set against."""
        return self.choice.strategies if self.choice and not self.major_only else []

    @property
    def agrees(self) -> bool | None:
        return False if self.is_unmatched else all_agree(self.tested)

    @property
    def phrase(self) -> str:
        return level_phrase(self.name, self.space, self.method)

    @property
    def definite_phrase(self) -> str:
        """As the finest level is spoken of."""
        phrase = self.phrase.replace("a static", "this").replace("a well", "the well")
        return phrase.replace("a cont", "this cont")


def all_agree(differences: Iterable[Difference]) -> bool | None:
    verdicts = [each.agrees for each in differences]
    if False in verdicts:
        return False
    return None if None in verdicts else True


def judge_levels(result: xr.Dataset) -> list[Level]:
    line = major_above(result)
    parts = [result.sel(level=name) for name in result["level"].values]
    levels = [_level(each, line) for each in parts]
    finest = levels[0].outcomes
    levels[0].differences["cases"] = Difference(0.0, 0.0, 0.0, True)
    # Where no run died out early, leaving out the smaller ones would only bias the mean.
    is_split = finest.is_major.all() or died_early(finest, result).any()
    for level in levels[1:]:
        own = level.outcomes
        if finest.stochastic and not own.stochastic:
            level.grows = _grows(own, result)
            level.major_only = bool(level.grows and own.is_major[0] and is_split)
        _compare(level, finest, result)
    if "strategy_cases" in result:
        rankings = [
            Ranking(part, level.outcomes.stochastic, level.fitted)
            for part, level in zip(parts, levels, strict=True)
        ]
        for level, ranking in zip(levels, rankings, strict=True):
            level.choice = choice_of(ranking, rankings[0], result.attrs["tolerance"])
    return levels


def _level(part: xr.Dataset, line: float) -> Level:
    name, space, method = (str(part[key].item()) for key in ("level", "space", "method"))
    outcomes = Outcomes(part, method, line)
    return Level(name, space, method, float(part["seconds"]), outcomes, fitted_at(part))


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


def _compare(level: Level, finest: Outcomes, result: xr.Dataset) -> None:
    own, match = level.outcomes, result.attrs.get("match")
    tolerance = result.attrs["tolerance"]
    # Equations never die out. After a match they answer for all runs, if few of those do.
    is_sure = bool(match and finest.stochastic and finest.is_major.mean() > 1 - tolerance / 2)
    measures = _measures(level, finest, match, is_sure=is_sure)
    level.major_only = measures["cases"] == "major_cases"
    for name, measure in measures.items():
        sample, reference = _sample(own, measure), _sample(finest, measure)
        if level.fitted and level.fitted.is_found:
            sample = sample._replace(drift=level.fitted.drift(level.fitted.slopes[measure]))
        extreme = _extreme(measure, finest, result)
        level.differences[name] = difference(sample, reference, tolerance, extreme)
    majors = finest.is_major.sum()
    no_major = majors < LEAST_RUNS and finest.runs >= _RULES_OUT_MAJOR * (majors + 1)
    is_beyond_all = own.values["cases"][0] > (1 + tolerance) * finest.values["cases"].max()
    if level.major_only and no_major and is_beyond_all:
        level.differences["cases"] = Difference(agrees=False)
    if match and not majors and no_major and own.stochastic and own.is_major.sum() >= LEAST_RUNS:
        level.differences["major_chance"] = Difference(agrees=False)
    unasked = {match}
    if match and not finest.stochastic:  # it has one outbreak, whose size is its cases
        unasked |= {"size", "cases"} if match == "size" else {"size"}
    if match and level.major_only and finest.is_major.any():
        unasked.add("cases")  # of major outbreaks, which is their size
    if not level.is_unmatched:
        level.questions = [name for name in level.differences if name not in unasked]


def _measures(
    level: Level, finest: Outcomes, match: str | None, *, is_sure: bool
) -> dict[str, str]:
    """For each difference, what it is of."""
    own = level.outcomes
    has_major = bool(finest.is_major.any())
    of_major = (has_major or not match) if own.stochastic else level.major_only
    prefix = "major_" * of_major
    is_of_all = not level.major_only or match == "cases" or is_sure
    found = {"cases": "cases" if is_of_all else "major_cases"}
    if match and has_major:
        found["size"] = "major_cases"
    found |= {"peak": f"{prefix}peak", "peak_time": f"{prefix}peak_time"}
    if (own.stochastic and (has_major or not match)) or is_sure:
        found["major_chance"] = "major_chance"
    if finest.speed.runs and own.speed.runs:
        found["speed"] = "speed"
    return found


def _sample(outcomes: Outcomes, measure: str) -> Sample:
    values = {**outcomes.values, "speed": outcomes.speeds}
    return sample_of(measure, values, outcomes.is_major, outcomes.stochastic)


def _extreme(measure: str, finest: Outcomes, result: xr.Dataset) -> float:
    if measure == "speed":
        return float(np.nanmax(finest.speeds))
    name = measure.removeprefix("major_")
    return float(result[name].max()) if name in result else 1.0
