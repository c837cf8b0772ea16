"""The answer that a comparison gives: its numbers and tables."""

from typing import Any

import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.comparison.levels import Level, judge_levels
from epispace.analysis.comparison.verdict import MAJOR_ONLY, notices, whole_verdict
from epispace.analysis.estimates import NONE, percent
from epispace.analysis.summaries.curves import curve_table, run_table
from epispace.analysis.summaries.outcomes import MEASURES, glossary
from epispace.analysis.summaries.response import GLOSSARY, LABELS

__all__ = ["MAJOR_ONLY", "Level", "judge_levels", "summarize_comparison", "with_agreement_notices"]


def with_agreement_notices(result: xr.Dataset) -> xr.Dataset:
    """Added once, when a result is made, so a stored one never gets them again in other words."""
    noticed = [*result.attrs["notices"].splitlines(), *notices(judge_levels(result), result)]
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
        whole_verdict(levels, result),
        result,
        {
            "levels": [_numbers(level) for level in levels],
            **{key: result.attrs[key] for key in ("tolerance", "population", "mean_contacts")},
        },
        [
            _agreement_table(levels, tolerance),
            _outbreak_table(levels, result),
            _final_table(levels),
            *_response_tables(levels),
        ],
        f"On {phrase}, {finest.outcomes.sentence(result.attrs['population'])}",
        {"curves": curve_table(result), "runs": run_table(result)},
    )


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


def _response_tables(levels: list[Level]) -> list[Table]:
    rows = [
        [LABELS[name], *(str(level.outcomes.response[name]) for level in levels)]
        for name in levels[0].outcomes.response
    ]
    names = [level.name for level in levels]
    return (
        [Table("Testing and tracing, over all runs", ["", *names], rows, GLOSSARY)] if rows else []
    )
