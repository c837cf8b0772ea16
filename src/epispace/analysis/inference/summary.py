"""From estimates to an answer: its table, its charts and the fitted scenario."""

import itertools
import json
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number
from epispace.analysis.inference import bayes
from epispace.analysis.inference.observations import Observations
from epispace.analysis.inference.unknowns import Unknown
from epispace.analysis.stored import make_answer
from epispace.errors import (
    counted,
    listing,
)
from epispace.running.planning.first_cases import start_notices
from epispace.running.planning.jobs import plan
from epispace.running.results import dataset
from epispace.running.results.assumptions import assumptions
from epispace.running.writing.files import scenario_text
from epispace.scenario.spec import ScenarioSpec

_MOST_PANELS = 12
_ENTANGLED = {"likelihood": 0.98, "abc": 0.9}  # correlations; ABC's tolerance blurs them


class Fitted(NamedTuple):
    estimates: Floats  # [value, low or high; unknown]
    correlation: Floats
    curve: Floats
    band: Floats
    numbers: dict[str, Any]
    assumed: list[str]
    noticed: list[str]
    posterior: bayes.Posterior | None = None


def fit_answer(
    fitted: ScenarioSpec, unknowns: list[Unknown], seen: Observations, found: Fitted
) -> Answer:
    names = [each.name for each in unknowns]
    noticed = list(found.noticed)
    for one, other in itertools.combinations(range(len(names)), 2):
        if abs(together := found.correlation[one, other]) > _ENTANGLED[found.numbers["estimator"]]:
            noticed.insert(
                0,
                f"The data can hardly tell {names[one]} from {names[other]} (correlation "
                f"{together:+.3f}). Fix one of them, or add other counts.",
            )
    job = plan(fitted)
    noticed += start_notices(fitted, job.start)
    if (until := float(job.task.problem.times[-1])) < seen.time.min():
        noticed.append(
            f"`run.until` is {until:g}, before the data begin at {seen.time.min():g}. The fit ran "
            f"to the last of its {len(seen.time):,} counts, but a run of the fitted scenario will "
            "not reach them. Check `start`, or increase `run.until`."
        )
    method = job.task.method.name
    attrs = dataset.attributes(
        "fit",
        fitted,
        [*seen.remarks.assumptions, *found.assumed, *assumptions(job)],
        [*seen.remarks.notices, *noticed],
    )
    attrs["fitted"] = scenario_text(
        fitted, f"Fitted by epispace: {', '.join(map(json.dumps, names))}."
    )
    keys = "value", "low", "high"
    by_row = {
        "series": np.array(seen.names)[seen.series],
        "observed_at": seen.time,
        "observed": seen.count,
    }
    for role in ("group", "place"):
        if any(labels := [getattr(each, role) for each in seen.named]):
            by_row[f"observed_{role}"] = np.array(labels)[seen.series]
    by_row |= {"fitted": found.curve, "fitted_low": found.band[0], "fitted_high": found.band[1]}
    data = xr.Dataset(
        {key: ("parameter", row) for key, row in zip(keys, found.estimates, strict=True)}
        | {key: ("observation", column) for key, column in by_row.items()},
        {"parameter": np.array(names), "observation": np.arange(len(seen.count))},
        attrs,
    )
    if found.posterior:
        data["posterior"] = ("sample", "parameter"), found.posterior.values
        data["weight"] = "sample", found.posterior.weights
    rows = [
        [name, *(number(v, 4) for v in each)]
        for name, each in zip(names, found.estimates.T, strict=True)
    ]
    said = [f"{name} = {value} ({low} to {high})" for name, value, low, high in rows]
    estimates = {
        name: dict(zip(keys, each, strict=True))
        for name, each in zip(names, found.estimates.T, strict=True)
    }
    is_local = any(each.within for each in seen.named)
    apart = f" in {len(seen.named):,} series" if is_local else ""
    return make_answer(
        data,
        f"The counts give {listing(said)}.",
        {"estimates": estimates, "correlation": found.correlation, **found.numbers},
        tables=[Table("Estimates", ["", "Value", "Low", "High"], rows, "With 95% intervals.")],
        charts=_charts(seen, found, names, fitted.model.time_unit),
        lead=f"Fitted to {counted(len(seen.count), 'count')}{apart}, by the {method} method.",
    )


def _curves(seen: Observations, found: Fitted, own: int) -> list[Series]:
    rows = np.flatnonzero(seen.series == own)
    rows = rows[np.argsort(seen.time[rows])]
    time, panel = seen.time[rows], seen.named[own].within
    return [
        Series("fit", time, found.curve[rows], colour=1, band=found.band[:, rows], panel=panel),
        Series("data", time, seen.count[rows], "o", colour=0, panel=panel),
    ]


def _charts(seen: Observations, found: Fitted, names: list[str], unit: str) -> list[Chart]:
    charts = []
    holds = "the runs that were kept" if found.posterior else "the counts that the fit would give"
    figures = defaultdict(list)  # the groups and places of one thing counted share a figure
    for own, each in enumerate(seen.named):
        figures[each.what, -1 if each.within else own].append(own)
    totals = np.bincount(seen.series, seen.count, len(seen.named))
    for k, ((what, _), members) in enumerate(figures.items()):
        shown = sorted(sorted(members, key=lambda own: -totals[own])[:_MOST_PANELS])
        caption = f"The band holds 95% of {holds}."
        if len(shown) < len(members):
            caption += f" These are the {len(shown)} largest of {len(members):,} series."
        charts.append(
            Chart(
                f"fit_{k + 1}" if k else "fit",
                "The fit over the data",
                f"Time ({unit}s)",
                what,
                [curve for own in shown for curve in _curves(seen, found, own)],
                caption,
                y_range=(0, None),
            )
        )
    if posterior := found.posterior:
        for name, column in zip(names, posterior.values.T, strict=True):
            density, edges = np.histogram(column, 15, weights=posterior.weights, density=True)
            steps = Series("", edges.repeat(2), [0, *density.repeat(2), 0], colour=1)
            charts.append(
                Chart(
                    f"posterior_{name}",
                    f"The posterior of {name}",
                    name,
                    "Density",
                    [steps],
                    y_range=(0, None),
                )
            )
        if len(names) > 1:
            apart = abs(found.correlation) - np.eye(len(names))
            one, other = np.unravel_index(apart.argmax(), apart.shape)
            dots = Series("", posterior.values[:, one], posterior.values[:, other], "o", colour=1)
            charts.append(
                Chart("joint", "The two that are most alike", names[one], names[other], [dots])
            )
    return charts
