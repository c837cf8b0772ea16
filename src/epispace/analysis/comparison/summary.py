"""From the runs of each level to agreement, tables and a verdict."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.comparison.equivalence import LEAST_RUNS, Difference, Sample, difference
from epispace.analysis.comparison.ladder import PROXIMITY, level_phrase
from epispace.analysis.estimates import NONE, percent
from epispace.analysis.summaries.curves import curve_table, run_table
from epispace.analysis.summaries.outcomes import (
    MEASURES,
    Outcomes,
    capitalised,
    glossary,
    major_above,
)
from epispace.errors import counted, listing

MAJOR_ONLY = (
    "Deterministic models (∗) cannot die out by chance, so they are compared with major outbreaks "
    "only."
)
_RULES_OUT_MAJOR = 300  # with no major outbreak in this many runs, their chance is below 1%
_OTHER_MEASURES = {
    "major_chance": "the chance of a major outbreak",
    "peak": "a major outbreak's peak",
    "peak_time": "the time of that peak",
}


@dataclass(eq=False)
class Level:
    name: str
    space: str
    method: str
    seconds: float
    outcomes: Outcomes
    differences: dict[str, Difference]
    major_only: bool = False  # whether it is compared with major outbreaks only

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
    for name in result["level"].values:
        here = result.sel(level=name)
        space = here["space"].item()
        method = here["method"].item()
        outcomes = Outcomes(here, method, major_above(result))
        levels.append(Level(str(name), space, method, float(here["seconds"]), outcomes, {}))
    finest = levels[0].outcomes
    levels[0].differences["cases"] = Difference(0.0, 0.0, 0.0, True)
    for level in levels[1:]:
        own = level.outcomes
        level.major_only = finest.stochastic and not own.stochastic
        measures = {"cases": level.major_only, "peak": True, "peak_time": True}
        for name, major in (
            measures | {"major_chance": False} if own.stochastic else measures
        ).items():
            pair = _sample(own, name, major), _sample(finest, name, major)
            extreme = float(result[name].max()) if name in result else 1.0
            level.differences[name] = difference(*pair, result.attrs["tolerance"], extreme)
        if finest.speed.runs and own.speed.runs:
            fronts = [Sample(o.speeds, np.isfinite(o.speeds), o.stochastic) for o in (own, finest)]
            level.differences["speed"] = difference(
                fronts[0], fronts[1], result.attrs["tolerance"], float(np.nanmax(finest.speeds))
            )
        no_major = not finest.is_major.any() and finest.runs >= _RULES_OUT_MAJOR
        if level.major_only and no_major and own.is_major.all():
            level.differences["cases"] = Difference(agrees=False)
    return levels


def with_agreement_notices(result: xr.Dataset) -> xr.Dataset:
    """Added once, when a result is made, so a stored one never gets them again in other words."""
    noticed = [*result.attrs["notices"].splitlines(), *_notices(judge_levels(result))]
    return result.assign_attrs(notices="\n".join(dict.fromkeys(noticed)))


def summarize_comparison(result: xr.Dataset) -> Answer:
    levels = judge_levels(result)
    tolerance = result.attrs["tolerance"]
    finest = levels[0]
    phrase = (
        finest.phrase.replace("a static", "this")
        .replace("a well", "the well")
        .replace("a cont", "this cont")
    )
    return Answer(
        _verdict(levels, tolerance),
        result,
        {
            "levels": [_numbers(level) for level in levels],
            **{key: result.attrs[key] for key in ("tolerance", "population", "mean_contacts")},
        },
        [
            _agreement_table(levels, tolerance),
            _outbreak_table(levels, result),
            _final_table(levels),
        ],
        f"On {phrase}, {finest.outcomes.sentence(result.attrs['population'])}",
        {"curves": curve_table(result), "runs": run_table(result)},
    )


def _sample(outcomes: Outcomes, name: str, major: bool) -> Sample:
    values = outcomes.is_major.astype(float) if name == "major_chance" else outcomes.values[name]
    included = outcomes.is_major if major and outcomes.stochastic else np.ones(outcomes.runs, bool)
    return Sample(values, included, outcomes.stochastic)


def _numbers(level: Level) -> dict[str, Any]:
    return {
        "name": level.name,
        "space": level.space,
        "method": level.method,
        "agrees": level.agrees,
        "against": "major outbreaks" if level.major_only else "all runs",
        "difference": {
            name: {"value": each.value, "low": each.low, "high": each.high, "agrees": each.agrees}
            for name, each in level.differences.items()
        },
        "seconds": level.seconds,
        **level.outcomes.numbers(),
    }


def _verdict(levels: list[Level], tolerance: float) -> str:
    """Speaks of every level that has runs, and of the cheapest equations that agree."""
    spoken = [level for level in levels[1:] if level.outcomes.stochastic]
    equations = [level for level in levels[1:] if not level.outcomes.stochastic]
    if levels[0].outcomes.speed.runs:  # a level without a front cannot say when it will come
        spoken = []
        equations = [level for level in equations if level.speed] or equations
    # The main levels say enough: leave out a side branch, and a finer level that agrees as well.
    cheapest = [level for level in spoken if level.agrees and level.name != PROXIMITY][-1:]
    spoken = [
        lv for lv in spoken if lv in cheapest or not (lv.agrees or lv.name == PROXIMITY)
    ] or spoken
    agreeing = [level for level in equations if level.agrees]
    spoken += agreeing[-1:] if spoken else equations[-2:]
    clauses = [_differs(level) for level in spoken if level.agrees is False]
    clauses += [_is_within(level) for level in spoken if level.agrees]
    open_levels = [level for level in spoken if level.agrees is None]
    if unmatched := [lv for lv in open_levels if lv.major_only and math.isnan(lv.cases.value)]:
        clauses.append(f"no run had a major outbreak to set {unmatched[-1].phrase} against")
    if undecided := [level.phrase for level in open_levels if level not in unmatched]:
        clauses.append(
            f"there were too few runs to tell whether {listing(undecided, 'or')} is within "
            + percent(tolerance)
        )
    return capitalised("; ".join(clauses)) + "."


def _is_within(level: Level) -> str:
    scope = " for major outbreaks" if level.major_only and not level.speed else ""
    return f"{level.phrase} is within {_widest_gap(level)}%{scope}"


def _widest_gap(level: Level) -> int:
    """In whole per cent."""
    gaps = (abs(each.value) for each in (level.cases, level.speed) if each)
    return max(math.ceil(100 * max(gaps)), 1)


def _differs(level: Level) -> str:
    value = level.cases.value
    if level.speed and level.speed.agrees is False:
        word = "overstates" if level.speed.value > 0 else "understates"
        return f"{level.phrase} {word} the front's speed by {percent(abs(level.speed.value))}"
    if math.isnan(value):
        return f"{level.phrase} predicts a major outbreak that no run had"
    what = "a major outbreak" if level.major_only else "this outbreak"
    size = f"{value + 1:,.0f}-fold" if value >= 9 else f"by {percent(abs(value))}"
    return f"{level.phrase} {'overstates' if value > 0 else 'understates'} {what} {size}"


def _notices(levels: list[Level]) -> list[str]:
    finest = levels[0].outcomes
    found = []
    if any(level.major_only for level in levels):
        majors = f"{int(finest.is_major.sum()):,} of {counted(finest.runs, 'run')}"
        found.append(f"{MAJOR_ONLY} There was one in {majors}.")
    for level in levels[1:]:
        if level.cases.agrees is None and not math.isnan(level.cases.value):
            needed = finest.runs * level.cases.more_runs
            cure = (
                f"Increase `run.runs`: it takes at least {LEAST_RUNS} to try, and usually "
                "thousands."
            )
            if not math.isnan(needed):
                cure = (
                    "Increase `run.runs`: if its difference holds, about "
                    f"{float(f'{needed:.1g}'):,.0f} would do."
                )
            found.append(f"There were too few runs to tell whether {level.name} agrees. {cure}")
        apart = [
            f"{_OTHER_MEASURES[name]} ({percent(each.value, '+')})"
            for name, each in level.differences.items()
            if name in _OTHER_MEASURES and each.agrees is False
        ]
        if level.agrees and apart:
            found.append(f"The level {level.name} agrees on cases, but not on {listing(apart)}.")
    return found


def _agreement_table(levels: list[Level], tolerance: float) -> Table:
    rows = []
    has_front = bool(levels[0].outcomes.speed.runs)
    for level in levels:
        found = level.cases
        mark = "*" if level.major_only else ""
        interval = f"{percent(found.low, '+')} to {percent(found.high, '+')}"
        judged = [
            percent(found.value, "+") + mark,
            interval if found.low < found.high else NONE,
            {True: "yes", False: "no", None: "cannot tell"}[level.agrees],
        ]
        judged = [NONE, NONE, "reference"] if level is levels[0] else judged
        cases = str(level.outcomes.measure("cases"))
        if has_front:
            gap = f" ({percent(level.speed.value, '+')})" if level.speed else ""
            judged.insert(
                2, f"{level.outcomes.speed}{gap}" if level.outcomes.speed.runs else "no front"
            )
        rows.append([level.name, cases, *judged, f"{level.seconds:.2g} s"])
    footnote = " *Against major outbreaks only." if any(lv.major_only for lv in levels) else ""
    speed_column = ["Front speed"] if has_front else []
    return Table(
        "Agreement",
        ["Level", "Cases", "Difference", "90% interval", *speed_column, "Agrees", "Cost"],
        rows,
        f"A level agrees when its whole interval is within ±{percent(tolerance)}. The cost is the "
        f"time on one core.{footnote}",
    )


def _outbreak_table(levels: list[Level], result: xr.Dataset) -> Table:
    major = bool(levels[0].outcomes.is_major.any())
    rows = [
        [
            level.name,
            level.outcomes.major_chance.as_percent(),
            *(str(level.outcomes.measure(name, major=major)) for name in MEASURES),
        ]
        for level in levels
    ]
    columns = ["Level", "Chance" if major else "Major", *MEASURES.values()]
    return Table("Major outbreaks" if major else "All runs", columns, rows, glossary(result))


def _final_table(levels: list[Level]) -> Table:
    rows = [[level.name, *map(str, level.outcomes.final.values())] for level in levels]
    return Table("Final state, over all runs", ["Level", *levels[0].outcomes.final], rows)
