"""The answer that a sweep gives."""

import json
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from epispace.analysis.answer import Answer, Export, Table
from epispace.analysis.estimates import LEAST_RUNS, NONE, number
from epispace.analysis.leaders import Score, any_differ, has_enough_runs, leaders, mean_score
from epispace.analysis.summaries.outcomes import MEASURES, Outcomes, glossary, major_lines
from epispace.analysis.summaries.response import LABELS
from epispace.errors import counted, is_number, listing
from epispace.running.planning.grids import describe_point
from epispace.running.results.outcomes import RESPONSE_COSTS

_MOST_ROWS = 40
_COSTS = ("quarantine_days",)  # points.csv has the others


def varied(result: xr.Dataset) -> list[str]:
    """The varied keys that are still dimensions of the result."""
    return [key for key in json.loads(result.attrs["varied"]) if key in result.dims]


def summarize_sweep(result: xr.Dataset) -> Answer:
    keys = varied(result)
    wanted = [name for name in ("final", *MEASURES, "method") if name in result]
    wanted += [name for name in RESPONSE_COSTS if name in result.data_vars]
    lean = result[[*wanted, "failure"]].assign(major_above=major_lines(result))
    points = []
    rows = []
    scores: list[tuple[str, Score]] = []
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
            measured = here["cases"] if "cases" in here else here["final"].isel(compartment=-1)
            if measured.notnull().any():
                label = describe_point(point["parameters"])
                scores.append((label, mean_score(measured.values, outcomes.stochastic)))
        points.append(point)
        rows.append(row)
    failed = sum(bool(point["failure"]) for point in points)
    return Answer(
        _verdict(result, scores, failed),
        result,
        {"points": points, "failed": failed},
        [_table(result, keys, rows)],
        f"{counted(len(points), 'point')} over {listing(keys)}, on a {result.attrs['space']} "
        f"space, with seed {result.attrs['seed']}.",
        {"points": pl.DataFrame([_flat(point) for point in points], infer_schema_length=None)}
        | _by_part(result, keys),
    )


def _by_part(result: xr.Dataset, keys: list[str]) -> dict[str, Export]:
    """The mean cases of each group and named place, at each point."""
    if (local := result.get("local_cases")) is None:
        return {}
    cells = [dim for dim in local.dims if dim not in (*keys, "run")]
    runs = local.count("run")
    means = local.sum("run") / runs.where(runs > 0)
    return {
        f"{dim}s": means.sum([d for d in cells if d != dim], min_count=1).to_dataset(name="cases")
        for dim in ("group", "place")
        if dim in cells
    }


def _cells(outcomes: Outcomes) -> list[str]:
    if not outcomes.values:
        return [str(each) for each in outcomes.final.values()]
    cases, peak = outcomes.measure("cases"), outcomes.measure("peak")
    costs = [str(outcomes.response[name]) for name in _COSTS if outcomes.response]
    return [str(cases), outcomes.major_chance.as_percent(), str(peak), *costs]


def _table(result: xr.Dataset, keys: list[str], rows: list[list[str]]) -> Table:
    if "cases" in result:
        measures = ["Cases", "Major outbreaks", "Peak infected"]
        measures += [LABELS[name] for name in _COSTS if name in result.data_vars]
    else:
        measures = [f"Final {name}" for name in result["compartment"].values]
    width = len(keys) + len(measures)
    caption = glossary(result)
    rows = [[*row, "failed", *[NONE] * width][:width] for row in rows]
    if len(rows) > _MOST_ROWS:
        caption = f"{_MOST_ROWS} of {len(rows):,} points; points.csv has them all. {caption}"
        rows = [rows[k] for k in np.linspace(0, len(rows) - 1, _MOST_ROWS).astype(int)]
    return Table("The points", [*keys, *measures], rows, caption)


def _verdict(result: xr.Dataset, points: list[tuple[str, Score]], failed: int) -> str:
    if not points:
        return "Every one of these points failed."
    what, are, run = "Mean cases", "are", "run"
    if "cases" not in result:
        what, are, run = f"Final {result['compartment'].values[-1]}", "is", "runs"
    labels, scores = zip(*points, strict=True)
    ends = {"lowest": leaders([-each for each in scores]), "highest": leaders(scores)}
    low, high = (f"{number(scores[k].value)} ({labels[k]})" for k, *_ in ends.values())
    clauses = [f"{what} {run} from {low} to {high}"]
    is_random = any(each.shares is not None for each in scores)
    if len(points) == 1:
        clauses = [f"{what} {are} {low}"]
    elif not has_enough_runs(scores):
        clauses.append(f"it takes {LEAST_RUNS} runs or more to tell the points apart")
    elif any_differ(scores):
        for end, (_, *tied) in ends.items():
            if tied:
                others = labels[tied[0]] if len(tied) == 1 else f"{len(tied):,} other points"
                relation = "cannot be told from" if is_random else "is tied with"
                clauses.append(f"the {end} {relation} {others}")
    elif is_random:
        clauses.append("these runs cannot tell the points apart")
    else:
        clauses = [f"{what} {are} {number(scores[0].value)} at every point"]
    if failed:
        clauses.append(f"{counted(failed, 'point')} failed")
    return "; ".join(clauses) + "."


def _flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= _flat(value, "" if key == "parameters" else f"{prefix}{key}.")
        elif key != "final":
            flat[prefix + key] = value
    return flat
