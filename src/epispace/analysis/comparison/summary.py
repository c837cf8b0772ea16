"""The answer that a comparison gives: its numbers and tables."""

from typing import Any

import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.comparison.choice_summary import (
    YES_OR_NO,
    choice_notices,
    choice_numbers,
    choice_sentence,
    choice_tables,
)
from epispace.analysis.comparison.levels import Level, judge_levels
from epispace.analysis.comparison.matching.summary import (
    match_notices,
    match_numbers,
    match_tables,
    matched_verdict,
    refitted_phrase,
)
from epispace.analysis.comparison.trust import QUESTIONS, Trusted, trusted_levels
from epispace.analysis.comparison.verdict import notices, services_sentences, verdict
from epispace.analysis.estimates import NONE, number, percent
from epispace.analysis.summaries.curves import curve_table, run_table
from epispace.analysis.summaries.outcomes import MEASURES, capitalised, glossary
from epispace.analysis.summaries.response import GLOSSARY, LABELS
from epispace.errors import listing

_WORTH_SAYING = 1.2  # as a speed-up; times vary about so much


def with_agreement_notices(result: xr.Dataset, levels: list[Level], hint: str) -> xr.Dataset:
    """Added once, when a result is made, so a stored one never gets them again in other words.

    ``hint`` is for a comparison in which a level differs.
    """
    cure = "`--budget`" if "budget" in result.attrs else "`run.runs`"
    noticed = result.attrs["notices"].splitlines()
    if hint and any(level.agrees is False for level in levels):
        noticed.append(hint)
    noticed += notices(levels, result, cure)
    noticed += match_notices(levels, result, cure) if levels[0].fitted else []
    noticed += choice_notices(levels, cure)
    return result.assign_attrs(notices="\n".join(dict.fromkeys(noticed)))


def summarize_comparison(result: xr.Dataset) -> Answer:
    return comparison_answer(result, judge_levels(result))


def comparison_answer(result: xr.Dataset, levels: list[Level]) -> Answer:
    attrs, finest = result.attrs, levels[0]
    trusted = trusted_levels(levels)
    first_tables = [_agreement_table(levels, attrs["tolerance"])]
    if finest.fitted and len(levels) > 1:
        first_tables = match_tables(levels, result)
    exports = {"curves": curve_table(result), "runs": run_table(result)}
    if "strategy_cases" in result:
        exports["strategies"] = result[["strategy_cases"]].rename(strategy_cases="cases")
    scene = f"On {finest.definite_phrase}, {finest.outcomes.sentence(attrs['population'])}"
    return Answer(
        _whole_verdict(levels, result),
        result,
        {
            "levels": [_numbers(level, finest) for level in levels],
            "trusted": [_trusted_numbers(each, result) for each in trusted],
            **{key: attrs[key] for key in ("tolerance", "population", "mean_contacts")},
            **{key: attrs[key] for key in ("match", "free", "budget") if key in attrs},
        },
        [
            *first_tables,
            *choice_tables(levels),
            _outbreak_table(levels, result),
            _final_table(levels),
            *_response_tables(levels),
        ],
        " ".join([*(_saving(each, finest, result) for each in trusted[:1]), scene]),
        exports,
    )


def _whole_verdict(levels: list[Level], result: xr.Dataset) -> str:
    sentences = []
    if len(levels) > 1 and levels[0].fitted:
        sentences.append(matched_verdict(levels, result))
    elif len(levels) > 1:
        sentences.append(verdict(levels, result.attrs["tolerance"]))
    return " ".join(
        filter(None, [*sentences, choice_sentence(levels), *services_sentences(result)])
    )


def _saving(trusted: Trusted, finest: Level, result: xr.Dataset) -> str:
    """Apart from the verdict, which is the same on any machine."""
    who = capitalised(refitted_phrase(trusted.level))
    if not finest.fitted:
        questions = listing(QUESTIONS[name] for name in trusted.questions)
        who += f" is the cheapest level that agrees, and can be trusted for {questions}. It"
    saving = f"is {number(trusted.speedup, 2)} times as fast as"
    if not trusted.speedup >= _WORTH_SAYING:
        saving = "saves little or no time beside"
    file = _file_of(trusted, result)
    written = f", and `--out` writes its scenario as {file}" if file else ""
    return f"{who} {saving} {finest.definite_phrase}{written}."


def _file_of(trusted: Trusted, result: xr.Dataset) -> str | None:
    name = f"{trusted.stem}.toml"
    return name if name in result.attrs.get("scenarios", "").split() else None


def _trusted_numbers(trusted: Trusted, result: xr.Dataset) -> dict[str, Any]:
    fitted = trusted.level.fitted
    return {
        "level": trusted.level.name,
        "questions": trusted.questions,
        "matched": {fitted.name: fitted.value} if fitted else {},
        "scenario": _file_of(trusted, result),
    }


def _numbers(level: Level, finest: Level) -> dict[str, Any]:
    return {
        "name": level.name,
        "space": level.space,
        "method": level.method,
        **match_numbers(level),
        "agrees": level.agrees,
        "against": "major outbreaks" if level.major_only else "all runs",
        "difference": {name: each.numbers() for name, each in level.differences.items()},
        "seconds": level.seconds,
        **level.outcomes.numbers(),
        **choice_numbers(level, finest),
    }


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
            YES_OR_NO[level.agrees],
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


def _response_tables(levels: list[Level]) -> list[Table]:
    rows = [
        [LABELS[name], *(str(level.outcomes.response[name]) for level in levels)]
        for name in levels[0].outcomes.response
    ]
    names = [level.name for level in levels]
    return (
        [Table("Testing and tracing, over all runs", ["", *names], rows, GLOSSARY)] if rows else []
    )
