"""What a matched comparison shows: its verdict, its notices and its own tables."""

import math
from typing import Any

import xarray as xr

from epispace.analysis.answer import Table
from epispace.analysis.comparison.choice_summary import YES_OR_NO, named
from epispace.analysis.comparison.equivalence import Difference
from epispace.analysis.comparison.ladder import PROXIMITY, the_levels
from epispace.analysis.comparison.levels import Level
from epispace.analysis.comparison.matching.fitted import Fitted
from epispace.analysis.comparison.matching.free import QUANTITIES
from epispace.analysis.comparison.trust import (
    QUESTIONS,
    Trusted,
    answers,
    cheapest_first,
    cheapest_for,
    trusted_levels,
)
from epispace.analysis.comparison.verdict import amount_of
from epispace.analysis.estimates import NONE, number, percent, with_error
from epispace.analysis.summaries.outcomes import capitalised
from epispace.errors import listing

HEADINGS = {
    "cases": "Mean cases",
    "major_chance": "Chance",
    "size": "Size",
    "peak": "Peak",
    "peak_time": "Time of peak",
    "speed": "Front speed",
}


def match_numbers(level: Level) -> dict[str, Any]:
    if (fitted := level.fitted) is None:
        return {}
    low, high = fitted.interval
    return {
        "matched": {fitted.name: fitted.value if fitted.is_found else None},
        "match": {
            "found": fitted.is_found,
            "value": fitted.value,
            "low": low,
            "high": high,
            "quantity": {"mean": fitted.quantity, "error": fitted.quantity_error},
        },
    }


def refitted_phrase(level: Level) -> str:
    fitted = level.fitted
    return f"{level.phrase} ({fitted.name} = {number(fitted.value)})" if fitted else level.phrase


def matched_verdict(levels: list[Level], result: xr.Dataset) -> str:
    """What can be trusted; then what the cheapest level with runs still gets wrong."""
    quantity = QUANTITIES[result.attrs["match"]]
    order = cheapest_first(levels)
    if all(each.is_unmatched for each in order):
        return f"No value of {_as_tried(order)} matches {quantity} at any cheaper level."
    trusted = trusted_levels(levels)
    sentences = [f"Refitted to {quantity}, {_trust(trusted, levels, result)}."]
    main = [each for each in order if each.outcomes.stochastic and each.name != PROXIMITY] or order
    if unmatched := [each for each in main if each.is_unmatched]:
        where = listing((each.phrase for each in unmatched), "or")
        sentences.append(f"No value of {_as_tried(unmatched)} gives that in {where}.")
    cheapest = next((each for each in main if not each.is_unmatched), None)
    if cheapest and (errors := _errors(cheapest, levels[0], result.attrs["time_unit"])):
        is_named = any(each.level is cheapest for each in trusted[:2])
        who = cheapest.phrase if is_named else refitted_phrase(cheapest)
        sentences.append(capitalised(f"{who} still {errors}."))
    return " ".join(sentences)


def _as_tried(levels: list[Level]) -> str:
    fits = [each.fitted for each in levels if each.fitted]
    low, high = max(each.tried[0] for each in fits), min(each.tried[1] for each in fits)
    return f"{fits[0].name} from {number(low)} to {number(high)}"


def _trust(trusted: list[Trusted], levels: list[Level], result: xr.Dataset) -> str:
    tolerance = percent(result.attrs["tolerance"])
    if not trusted:
        verdicts = [v for each in levels[1:] for v in answers(each, levels[0]).values()]
        if False not in verdicts:
            return f"there were too few runs to tell whether any level is within {tolerance}"
        shown = "is shown to be" if None in verdicts else "is"
        return f"no cheaper level {shown} within {tolerance} on anything else"
    first, *others = trusted
    asked = cheapest_for(levels)
    if len(first.questions) == len(asked):
        return f"{refitted_phrase(first.level)} can be trusted for all else, to within {tolerance}"
    rest = {each for each in answers(first.level, levels[0]).values() if not each}
    only = "only " * (rest == {False} and 2 * len(first.questions) <= len(asked))
    clauses = [
        f"{refitted_phrase(first.level)} can be trusted {only}for {_listed(first.questions)}"
    ]
    for each in others:
        if more := [name for name in each.questions if name not in first.questions]:
            clauses.append(f"{refitted_phrase(each.level)} for {_listed(more)}")
            break
    return ", and ".join(clauses)


def _listed(questions: list[str]) -> str:
    return listing(QUESTIONS[name] for name in questions)


def _errors(level: Level, finest: Level, unit: str) -> str:
    wrong = {name: level.differences[name] for name in QUESTIONS if name in level.questions}
    wrong = {name: each for name, each in wrong.items() if each.agrees is False}
    timing = wrong.pop("peak_time", None)
    clauses = []
    if any(math.isnan(each.value) for each in wrong.values()):
        clauses.append("predicts a major outbreak that no run had")
    for verb, sign in (("understates", -1), ("overstates", 1)):
        amounts = [
            f"{QUESTIONS[name]} {amount_of(each)}"
            for name, each in wrong.items()
            if sign * each.value > 0
        ]
        clauses += [f"{verb} {listing(amounts)}"] if amounts else []
    if timing:
        clauses.append(f"peaks {_lateness(level, timing, unit)}")
    said = ", and ".join(clauses) if len(clauses) < 3 else listing(clauses)
    return "; ".join(filter(None, [said, _worst_strategy(level, finest, is_first=not said)]))


def _lateness(level: Level, timing: Difference, unit: str) -> str:
    is_of_major = level.outcomes.stochastic and "size" in level.differences
    own = level.outcomes.measure("peak_time", major=is_of_major).mean
    reference = own / (1 + timing.value) if own else math.nan
    if math.isnan(reference):
        return "at the start"
    ends = [abs(timing.value)]
    if timing.is_rough:
        ends = sorted([abs(timing.low), abs(timing.high)])
    amount = " to ".join(number(reference * each, 2) for each in ends)
    return f"{amount} {unit}s {'late' if timing.value > 0 else 'early'}"


def _worst_strategy(level: Level, finest: Level, *, is_first: bool) -> str:
    wrong = [each for each in level.judged_strategies if each.difference.agrees is False]
    if not wrong or finest.choice is None:
        return ""
    worst = max(wrong, key=lambda each: abs(math.log1p(max(each.difference.value, -0.999))))
    [true] = (each for each in finest.choice.options if each.name == worst.name)
    verb = "predicts" if is_first else "it predicts"
    return (
        f"{verb} {number(worst.cases.mean)} cases with {named([worst.name])}, "
        f"against {number(true.cases.mean)} on {finest.definite_phrase}"
    )


def match_notices(levels: list[Level], result: xr.Dataset, cure: str) -> list[str]:
    name, quantity = result.attrs["free"], QUANTITIES[result.attrs["match"]]
    assert levels[0].fitted is not None
    target = levels[0].fitted.quantity
    found = []
    for level in levels[1:]:
        if (fitted := level.fitted) and not fitted.is_found:
            nearest = (
                "no major outbreak" if math.isnan(fitted.quantity) else number(fitted.quantity)
            )
            found.append(
                f"At the level {level.name}, no value of {name} from {number(fitted.tried[0])} to "
                f"{number(fitted.tried[1])} matches {quantity}, which is {number(target)}. The "
                f"nearest, {number(fitted.value)}, gives {nearest}. Its runs are shown at that "
                "value, without strategies, and not judged."
            )
    vague = [lv.name for lv in levels if lv.fitted and lv.fitted.is_vague]
    if vague:
        found.append(
            f"At {the_levels(vague)}, values of {name} far apart all match {quantity} within the "
            "noise, so nothing is judged there. If nearly all are infected, match something else; "
            f"otherwise increase {cure}."
        )
    unsure = [
        f"{level.name} on {_listed(questions)}"
        for level in levels[1:]
        if level.name not in vague
        if (questions := _undecided(level, levels[0]))
    ]
    if unsure:
        found.append(
            f"With {levels[0].outcomes.runs:,} runs, these are too near the tolerance or too noisy "
            f"to tell: {'; '.join(unsure)}. Increase {cure}."
        )
    finest = levels[0].outcomes
    has_equations = finest.stochastic and not levels[-1].outcomes.stochastic
    if result.attrs["match"] == "cases" and has_equations and 0 < finest.is_major.mean() < 0.9:
        found.append(
            "Deterministic models cannot die out by chance, so one that is refitted to the mean of "
            "all runs has too small an outbreak. `--match size` suits them better."
        )
    return found


def _undecided(level: Level, finest: Level) -> list[str]:
    found = answers(level, finest)
    return [name for name in found if found[name] is None and name != "choice"]


def match_tables(levels: list[Level], result: xr.Dataset) -> list[Table]:
    refit = _refit_table(levels, result)
    if not any(level.questions for level in levels):
        return [refit]
    return [_trust_table(levels), refit, _difference_table(levels, result)]


def _trust_table(levels: list[Level]) -> Table:
    rows = []
    for name, level in cheapest_for(levels).items():
        is_open = any(answers(each, levels[0]).get(name, False) is None for each in levels[1:])
        row = [capitalised(QUESTIONS[name]), "none shown" if is_open else "none", NONE, NONE]
        if level and level.fitted:
            speedup = levels[0].seconds / (level.seconds or math.nan)
            row[1:] = level.name, number(level.fitted.value), f"{number(speedup, 2)} ×"
        rows.append(row)
    assert levels[0].fitted is not None
    columns = ["Question", "Level", levels[0].fitted.name, "Speed"]
    caption = f"Speed is beside the level {levels[0].name}, on one core."
    return Table("The cheapest level that can be trusted", columns, rows, caption)


def _refit_table(levels: list[Level], result: xr.Dataset) -> Table:
    rows = [
        [
            level.name,
            *_value_and_interval(level.fitted),
            with_error(level.fitted.quantity, level.fitted.quantity_error),
            "reference" if level is levels[0] else YES_OR_NO[level.agrees],
            f"{level.seconds:.2g} s",
        ]
        for level in levels
        if level.fitted
    ]
    matched = {"cases": "Mean cases", "size": "Size", "growth": "Growth rate", "r0": "R₀"}
    columns = ["Level", result.attrs["free"], "90% interval", matched[result.attrs["match"]]]
    caption = (
        f"Each level is refitted to {QUANTITIES[result.attrs['match']]}, and agrees if all else "
        "in the next table does. The cost is the time of its runs on one core, without the refit."
    )
    return Table("The refit", [*columns, "Agrees", "Cost"], rows, caption)


def _value_and_interval(fitted: Fitted) -> tuple[str, str]:
    if not fitted.is_found:
        return "no match", NONE
    low, high = fitted.interval
    digits = 4 if fitted.error < 0.003 else 3
    interval = f"{number(low, digits)} to {number(high, digits)}" if low < high else NONE
    return number(fitted.value, digits), interval


def _difference_table(levels: list[Level], result: xr.Dataset) -> Table:
    asked = [name for name in HEADINGS if any(name in level.questions for level in levels)]
    rows = [
        [
            level.name + "*" * level.major_only,
            *(_cell(level.differences[n]) if n in level.questions else NONE for n in asked),
        ]
        for level in levels[1:]
    ]
    caption = (
        f"✓ is within ±{percent(result.attrs['tolerance'])}, ✗ is outside, and ? is undecided."
    )
    if levels[0].outcomes.stochastic:
        caption += " ± is the reach of the 90% interval, with the noise of the match."
    if levels[0].outcomes.stochastic and "size" in levels[-1].differences:
        caption += " The chance, size and peak are of a major outbreak."
    if any(level.major_only for level in levels):
        caption += " *Against major outbreaks only."
    columns = ["Level", *(HEADINGS[name] for name in asked)]
    return Table(f"Differences from {levels[0].name}", columns, rows, caption)


def _cell(found: Difference) -> str:
    mark = {True: "✓", False: "✗", None: "?"}[found.agrees]
    reach = found.high - found.value
    if not reach > 0:
        return f"{percent(found.value, '+')} {mark}"
    places = int(reach < 0.02)
    return f"{100 * found.value:+z,.{places}f} ± {100 * reach:,.{places}f}% {mark}"
