"""What a comparison shows, in words: its verdict and its notices."""

import math

import xarray as xr

from epispace.analysis.comparison.equivalence import Difference
from epispace.analysis.comparison.ladder import PROXIMITY
from epispace.analysis.comparison.levels import Level, died_early
from epispace.analysis.estimates import LEAST_RUNS, percent
from epispace.analysis.summaries.outcomes import Outcomes, capitalised
from epispace.errors import counted, listing

MAJOR_ONLY = (
    "Deterministic models (*) cannot die out by chance, so they are compared with major outbreaks "
    "only."
)
_MANY = 0.2  # runs just under the line of a major outbreak, for each one above it


def services_sentences(result: xr.Dataset) -> list[str]:
    """What tests and traces could not do at the cheaper levels."""
    services = result.attrs.get("needs_individuals")
    if result.sizes["level"] == 1 and services:
        return [f"No cheaper level can carry out {services}, for lack of individuals."]
    sentences = []
    if "loses_lookback" in result.attrs:
        sentences.append("On a network a trace takes all the neighbours, whenever they met.")
    if services:
        sentences.append(
            f"The levels without individuals cannot carry out {services}, and are left out."
        )
    return sentences


def verdict(levels: list[Level], tolerance: float) -> str:
    """Speaks of every level that has runs, and of the cheapest equations that agree."""
    if not levels[0].outcomes.values["cases"].any():
        return "There were no cases at the finest level, so there is nothing to compare."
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
    """As far as the intervals reach, rounded up to a whole per cent."""
    ends = [abs(end) for d in (level.cases, level.speed) if d for end in (d.low, d.high)]
    scope = " for major outbreaks" if level.major_only and not level.speed else ""
    return f"{level.phrase} is within {max(math.ceil(100 * max(ends)), 1)}%{scope}"


def _differs(level: Level) -> str:
    if level.speed and level.speed.agrees is False:
        return _misstates(level, "the front's speed", level.speed)
    if math.isnan(level.cases.value):
        return f"{level.phrase} predicts a major outbreak that no run had"
    what = "a major outbreak" if level.major_only else "this outbreak"
    return _misstates(level, what, level.cases)


def _misstates(level: Level, what: str, found: Difference) -> str:
    verb = "overstates" if found.value > 0 else "understates"
    return f"{level.phrase} {verb} {what} {amount_of(found)}"


def amount_of(found: Difference) -> str:
    sizes = sorted([abs(found.low), abs(found.high)]) if found.is_rough else [abs(found.value)]
    if min(sizes) >= 9:
        return " to ".join(f"{each + 1:,.0f}-fold" for each in sizes)
    return "by " + " to ".join(map(percent, sizes))


def notices(levels: list[Level], result: xr.Dataset, cure: str) -> list[str]:
    """``cure`` is the key that gives more runs."""
    found = [*_on_equations(levels, result), *_on_missed_fronts(levels, result)]
    if levels[0].fitted:
        return found
    found += _on_too_few_runs(levels[1:], levels[0].outcomes, cure)
    return found + list(filter(None, map(_on_other_measures, levels[1:])))


def _on_equations(levels: list[Level], result: xr.Dataset) -> list[str]:
    finest = levels[0].outcomes
    majors = int(finest.is_major.sum())
    early = int(died_early(finest, result).sum())
    found = []
    if any(level.major_only for level in levels):
        found.append(f"{MAJOR_ONLY} Major: {majors:,} of {counted(finest.runs, 'run')}.")
        if (nearly := finest.runs - majors - early) > _MANY * max(majors, LEAST_RUNS):
            found.append(
                f"Another {nearly:,} came more than half way to being major, so major and minor "
                "outbreaks are not distinct, and how well the equations agree depends on "
                "`run.major`."
            )
    small = [level.name for level in levels if level.grows and not level.outcomes.is_major[0]]
    if small and early:
        found.append(
            f"At the level {listing(small)} the infection grows, but not to a major outbreak. So "
            "it is compared with all runs, even those that die out at once. To compare it with "
            "those that take off, lower `run.major`."
        )
    return found


def _on_missed_fronts(levels: list[Level], result: xr.Dataset) -> list[str]:
    missed = [
        level.name
        for level in levels
        if level.space != "well-mixed"
        and level.outcomes.is_major.any()
        and not level.outcomes.speed.runs
    ]
    if "speed" not in result or not missed:
        return []
    return [
        f"No front could be followed at the level {listing(missed, 'or')}, so its speed is not "
        "compared. A front needs room to settle before it reaches an edge."
    ]


def _on_too_few_runs(levels: list[Level], finest: Outcomes, cure: str) -> list[str]:
    """One notice for all the levels that are undecided."""
    needed = {}
    for level in levels:
        measured = [d for d in (level.cases, level.speed) if d and not math.isnan(d.value)]
        factors = [d.more_runs for d in measured if d.agrees is None]
        if level.agrees is None and factors:
            needed[level.name] = math.nan if any(map(math.isnan, factors)) else max(factors)
    if not needed:
        return []
    amounts = [
        f"{float(f'{finest.runs * factor:.1g}'):,.0f}" + (f" for {name}" if len(needed) > 1 else "")
        for name, factor in needed.items()
        if not math.isnan(factor)
    ]
    cures = []
    if amounts:
        holds = "its difference holds" if len(needed) == 1 else "the differences hold"
        cures.append(f"if {holds}, about {listing(amounts)} would do")
    if len(amounts) < len(needed):
        which = "" if finest.runs < LEAST_RUNS else " with a major outbreak"
        cures.append(f"it takes at least {LEAST_RUNS}{which} to try, and usually thousands")
    return [
        f"There were too few runs to tell whether {listing(needed, 'or')} agrees. Increase "
        f"{cure}: {'; '.join(cures)}."
    ]


def _on_other_measures(level: Level) -> str | None:
    of_major = level.major_only or level.outcomes.stochastic
    words = {
        "major_chance": "the chance of a major outbreak",
        "peak": "a major outbreak's peak" if of_major else "the peak",
        "peak_time": "the time of a major outbreak's peak" if of_major else "the time of the peak",
    }
    apart = [
        f"{words[name]} ({percent(each.value, '+')})"
        for name, each in level.differences.items()
        if name in words and each.agrees is False
    ]
    if level.agrees and apart:
        return f"The level {level.name} agrees on cases, but not on {listing(apart)}."
    return None
