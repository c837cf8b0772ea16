"""The answer that a sweep gives."""

import json
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.estimates import NONE, number
from epispace.analysis.summaries.outcomes import MEASURES, Outcomes, glossary
from epispace.errors import counted, is_number, listing
from epispace.running.planning.grids import describe_point

_MOST_ROWS = 40


def varied(result: xr.Dataset) -> list[str]:
    """The varied keys that are still dimensions of the result."""
    return [key for key in json.loads(result.attrs["varied"]) if key in result.dims]


def summarize_sweep(result: xr.Dataset) -> Answer:
    keys = varied(result)
    wanted = [name for name in ("final", *MEASURES, "method", "major_above") if name in result]
    lean = result[[*wanted, "failure"]]
    points = []
    rows = []
    for index in np.ndindex(*(result.sizes[key] for key in keys)):
        here = lean.isel(dict(zip(keys, index, strict=True)))
        point: dict[str, Any] = {"parameters": {key: here[key].item() for key in keys}}
        row = [f"{v:.6g}" if is_number(v) else str(v) for v in point["parameters"].values()]
        if failure := here["failure"].item():
            point |= {"final": None, "failure": failure}
        else:
            outcomes = Outcomes(here, here["method"].item(), float(here["major_above"]))
            point |= {**outcomes.numbers(), "failure": None}
            row += _cells(outcomes)
        points.append(point)
        rows.append(row)
    failed = sum(bool(point["failure"]) for point in points)
    return Answer(
        _verdict(points, failed),
        result,
        {"points": points, "failed": failed},
        [_table(result, keys, rows)],
        f"{counted(len(points), 'point')} over {listing(keys)}, on a {result.attrs['space']} "
        f"space, with seed {result.attrs['seed']}.",
        {"points": pl.DataFrame([_flat(point) for point in points], infer_schema_length=None)},
    )


def _cells(outcomes: Outcomes) -> list[str]:
    if not outcomes.values:
        return [str(each) for each in outcomes.final.values()]
    cases, peak = outcomes.measure("cases"), outcomes.measure("peak")
    return [str(cases), outcomes.major_chance.as_percent(), str(peak)]


def _table(result: xr.Dataset, keys: list[str], rows: list[list[str]]) -> Table:
    if "cases" in result:
        measures = ["Cases", "Major outbreaks", "Peak infected"]
    else:
        measures = [f"Final {name}" for name in result["compartment"].values]
    width = len(keys) + len(measures)
    caption = glossary(result)
    rows = [[*row, "failed", *[NONE] * width][:width] for row in rows]
    if len(rows) > _MOST_ROWS:
        caption = f"{_MOST_ROWS} of {len(rows):,} points; points.csv has them all. {caption}"
        rows = [rows[k] for k in np.linspace(0, len(rows) - 1, _MOST_ROWS).astype(int)]
    return Table("The points", [*keys, *measures], rows, caption)


def _verdict(points: list[dict[str, Any]], failed: int) -> str:
    done = [point for point in points if not point["failure"]]
    if not done:
        return "Every one of these points failed."
    if all("cases" in point for point in done):
        what = "Mean cases run"
        means = [point["cases"]["mean"] for point in done]
    else:
        name = list(done[0]["final"])[-1]
        what = f"Final {name} runs"
        means = [point["final"][name]["mean"] for point in done]
    low, high = (
        f"{number(means[k])} ({describe_point(done[k]['parameters'])})"
        for k in (int(np.argmin(means)), int(np.argmax(means)))
    )
    return f"{what} from {low} to {high}" + (
        f"; {counted(failed, 'point')} failed." if failed else "."
    )


def _flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= _flat(value, "" if key == "parameters" else f"{prefix}{key}.")
        elif key != "final":
            flat[prefix + key] = value
    return flat
