"""The answer that one ensemble gives."""

from typing import Any

import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.curves import curve_table, run_table
from epispace.analysis.estimates import NONE, number
from epispace.analysis.events import event_table
from epispace.analysis.outcomes import MEASURES, Outcomes, capitalised, glossary, major_above
from epispace.errors import counted


def summarize_run(result: xr.Dataset) -> Answer:
    attrs = result.attrs
    outcomes = Outcomes(result, attrs["method"], major_above(result))
    final = Table(
        f"State at time {float(result['time'][-1]):g}",
        ["Compartment", "Mean", "Standard deviation"],
        [
            [name, str(each), number(each.sd) if each.runs > 1 else NONE]
            for name, each in outcomes.final.items()
        ],
    )
    exports: dict[str, Any] = {"curves": curve_table(result), "runs": run_table(result)}
    if "arrival" in result:
        places = result[["arrival"]]
        exports["arrivals"] = (
            places.reset_coords() if "place" in places.dims else places.reset_coords(drop=True)
        )
    if "event_time" in result:
        exports["events"] = event_table(result)
    seed = f", with seed {attrs['seed']}" if outcomes.stochastic else ""
    return Answer(
        capitalised(outcomes.sentence(attrs["population"])),
        result,
        {key: attrs[key] for key in ("space", "method", "population", "mean_contacts")}
        | outcomes.numbers(),
        [_outbreak_table(outcomes, result), final] if outcomes.values else [final],
        f"{counted(outcomes.runs, 'run')} by the {attrs['method']} method, on a {attrs['space']} "
        f"space{seed}.",
        exports,
    )


def _outbreak_table(outcomes: Outcomes, result: xr.Dataset) -> Table:
    rows = [[label, str(outcomes.measure(name))] for name, label in MEASURES.items()]
    if outcomes.runs == 1:
        return Table("The outbreak", ["", "Value"], rows, glossary(result).partition(". ")[2])
    for row, name in zip(rows, MEASURES, strict=True):
        row.append(str(outcomes.measure(name, major=True)))
    rows.append(["Share of runs", "100%", outcomes.major_chance.as_percent()])
    return Table("The outbreak", ["", "All runs", "Major outbreaks"], rows, glossary(result))
