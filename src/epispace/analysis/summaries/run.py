"""The answer that one ensemble gives."""

import math
from typing import Any

import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.estimates import NONE, number, percent
from epispace.analysis.summaries.breakdown import breakdown_of
from epispace.analysis.summaries.curves import curve_table, run_table
from epispace.analysis.summaries.events import event_table
from epispace.analysis.summaries.outcomes import (
    MEASURES,
    Outcomes,
    capitalised,
    glossary,
    major_above,
)
from epispace.analysis.summaries.over_time.summary import over_time
from epispace.analysis.summaries.response import response_exports, response_tables
from epispace.analysis.summaries.sites import sites_of
from epispace.analysis.summaries.transmission import transmission_of
from epispace.errors import counted
from epispace.model.dates import Calendar
from epispace.scenario.earlier import end_of_runs, is_whole
from epispace.storage.results import calendar_of


def summarize_run(result: xr.Dataset) -> Answer:
    result, end = _with_true_end(result)
    attrs = result.attrs
    outcomes = Outcomes(result, attrs["method"], major_above(result))
    calendar = calendar_of(result)
    final = Table(
        f"State {'on' if calendar.start else 'at'} {calendar.spell(end)}",
        ["Compartment", "Mean", "Standard deviation"],
        [
            [name, str(each), number(each.sd) if each.runs > 1 else NONE]
            for name, each in outcomes.final.items()
        ],
    )
    exports: dict[str, Any] = {"curves": curve_table(result), "runs": run_table(result)}
    if "arrival" in result:
        places = result[["arrival"]].drop_vars("local_size", errors="ignore")
        exports["arrivals"] = (
            places.reset_coords() if "place" in places.dims else places.reset_coords(drop=True)
        )
    if "event_time" in result:
        exports["events"] = event_table(result)
    sites = sites_of(result)
    breakdown = breakdown_of(result)
    spread = transmission_of(result)
    course = over_time(result)
    tables = [_outbreak_table(outcomes, result)] if outcomes.values else []
    tables += [*course.tables, final._replace(caption=course.left_out)]
    if acted := _interventions(result):
        tables.append(_intervention_table(acted, calendar))
    tables += response_tables(outcomes)
    exports |= course.exports | response_exports(result)
    seed = f", with seed {attrs['seed']}" if outcomes.stochastic else ""
    return Answer(
        capitalised(outcomes.sentence(attrs["population"])),
        result,
        {key: attrs[key] for key in ("space", "method", "population", "mean_contacts")}
        | outcomes.numbers()
        | _dates(outcomes, calendar)
        | sites.numbers
        | breakdown.numbers
        | spread.numbers
        | ({"interventions": acted} if acted else {})
        | course.numbers,
        [*tables, *sites.tables, *breakdown.tables, *spread.tables],
        f"{counted(outcomes.runs, 'run')} by the {attrs['method']} method, on a {attrs['space']} "
        f"space{seed}.",
        exports | sites.exports | breakdown.exports | spread.exports,
    )


def _with_true_end(result: xr.Dataset) -> tuple[xr.Dataset, float]:
    """A user may have cut its curves short, which leaves its outcomes as they were."""
    last = float(result["time"][-1])
    if is_whole(result):
        return result, last
    calendar = calendar_of(result)
    end = end_of_runs(result)
    notice = (
        f"The curves were cut at {calendar.spell(last)}, but all else is of the whole runs, to "
        f"{calendar.spell(end)}. For outcomes up to then, run again with that `until`."
    )
    noticed = dict.fromkeys([*result.attrs["notices"].splitlines(), notice])
    return result.assign_attrs(notices="\n".join(noticed)), end


def _dates(outcomes: Outcomes, calendar: Calendar) -> dict[str, Any]:
    if calendar.start is None:
        return {}
    peak = {"peak_date": _date_of_peak(outcomes, calendar)} if outcomes.values else {}
    return {"start": calendar.spell(0), **peak}


def _date_of_peak(outcomes: Outcomes, calendar: Calendar, *, major: bool = False) -> str | None:
    time = outcomes.measure("peak_time", major=major).mean
    return None if math.isnan(time) else calendar.spell_day(time)


def _outbreak_table(outcomes: Outcomes, result: xr.Dataset) -> Table:
    rows = [[label, str(outcomes.measure(name))] for name, label in MEASURES.items()]
    calendar = calendar_of(result)
    dates = []
    if calendar.start:
        both = [_date_of_peak(outcomes, calendar, major=each) or NONE for each in (False, True)]
        dates = [["Date of peak", *both[: min(outcomes.runs, 2)]]]
    if outcomes.runs == 1:
        return Table(
            "The outbreak", ["", "Value"], rows + dates, glossary(result).partition(". ")[2]
        )
    for row, name in zip(rows, MEASURES, strict=True):
        row.append(str(outcomes.measure(name, major=True)))
    rows += dates
    rows.append(["Share of runs", "100%", outcomes.major_chance.as_percent()])
    return Table("The outbreak", ["", "All runs", "Major outbreaks"], rows, glossary(result))


def _interventions(result: xr.Dataset) -> list[dict[str, Any]]:
    found = []
    for name in result["intervention"].values if "intervention_start" in result else ():
        here = result.sel(intervention=name)
        began = here["intervention_start"].notnull().values
        means = {
            key: float(here[f"intervention_{key}"].values[began].mean())
            if began.any()
            else math.nan
            for key in ("start", "end", "reach")
        }
        found.append({"name": str(name), "began": float(began.mean()), **means})
    return found


def _intervention_table(acted: list[dict[str, Any]], calendar: Calendar) -> Table:
    def when(time: float) -> str:
        return calendar.spell_day(time) if calendar.start and not math.isnan(time) else number(time)

    rows = [
        [
            each["name"],
            percent(each["began"]),
            when(each["start"]),
            when(each["end"]),
            number(each["reach"]),
        ]
        for each in acted
    ]
    caption = "Means over the runs in which it began. Its reach is in people, or in places closed."
    return Table("Interventions", ["", "Began in", "Start", "End", "Reach"], rows, caption)
