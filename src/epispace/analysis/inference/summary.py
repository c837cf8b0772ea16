"""From estimates to an answer: its table, its charts and the fitted scenario."""

import itertools
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number
from epispace.analysis.inference import bayes
from epispace.analysis.inference.filtering.process import planned
from epispace.analysis.inference.observations import Observations
from epispace.analysis.inference.sampling.files import posterior_scenario
from epispace.analysis.inference.unknowns import Unknown
from epispace.analysis.stored import make_answer
from epispace.errors import (
    counted,
    listing,
)
from epispace.running.planning.first_cases import start_notices
from epispace.running.planning.jobs import Job, plan
from epispace.running.results import dataset
from epispace.running.results.assumptions import assumptions
from epispace.running.writing.files import scenario_text
from epispace.scenario.spec import ScenarioSpec

if TYPE_CHECKING:
    from epispace.analysis.inference.filtering.study import Study

_MOST_PANELS = 12
_COLUMNS = {"r_hat": ("R-hat", "{:.3f}"), "effective_samples": ("Effective samples", "{:,.0f}")}
_ENTANGLED = {
    "likelihood": 0.98,
    "mcmc": 0.98,
    "abc": 0.9,
}  # correlations; ABC's tolerance blurs them


class Fitted(NamedTuple):
    estimates: Floats  # [value, low or high; unknown]
    correlation: Floats
    curve: Floats
    band: Floats
    numbers: dict[str, Any]
    assumed: list[str]
    noticed: list[str]
    posterior: bayes.Posterior | None = None
    holds: str = "the counts that the fit would give"  # what the band holds 95% of
    charts: Sequence[Chart] = ()
    variables: Mapping[str, Any] = {}
    columns: Mapping[str, Floats] = {}  # more that is known of each estimate
    doubt: str = ""  # opens the verdict


def fit_answer(
    fitted: ScenarioSpec,
    unknowns: list[Unknown],
    seen: Observations,
    found: Fitted,
    study: "Study | None" = None,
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
    job = planned(fitted) if study else plan(fitted)
    noticed += start_notices(fitted, job.start)
    if (until := float(job.task.problem.times[-1])) < seen.time.min():
        noticed.append(
            f"`run.until` is {until:g}, before the data begin at {seen.time.min():g}. The fit ran "
            f"to the last of its {len(seen.time):,} counts, but a run of the fitted scenario will "
            "not reach them. Check `start`, or increase `run.until`."
        )
    method = job.task.method.name
    assumed = [*seen.remarks.assumptions, *found.assumed, *assumptions(job)]
    heading = f"Fitted by epispace: {', '.join(map(json.dumps, names))}."
    written = {}
    if found.posterior or "posterior" in found.variables:
        draws = found.posterior.values if found.posterior else found.variables["posterior"][1]
        written["posterior_scenario"], on_draws = posterior_scenario(fitted, names, draws)
        noticed += on_draws
    if study:
        method = study.scenario.options.method or method
        own = (each for each in study.assumed if not each.startswith("At time 0"))
        assumed = [*own, *found.assumed, assumed[-1]]
        noticed += _on_study(study, job)
        written |= {"start": study.calendar.spell(0)} if study.calendar.start else {}
        pairs = zip(names, found.estimates[0], strict=True)
        others = [f"{name} = {value:.4g}" for name, value in pairs if name in study.sets]
        heading += f"\nNot part of a scenario: {', '.join(others)}." * bool(others)
    attrs = dataset.attributes("fit", fitted, assumed, [*seen.remarks.notices, *noticed]) | written
    attrs["fitted"] = scenario_text(fitted, heading)
    keys = "value", "low", "high", *found.columns
    known = np.vstack([found.estimates, *found.columns.values()])
    data = xr.Dataset(
        {key: ("parameter", row) for key, row in zip(keys, known, strict=True)}
        | observed_variables(seen, found.curve, found.band)
        | dict(found.variables),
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
    for key, column in found.columns.items():
        rows = [[*row, _COLUMNS[key][1].format(v)] for row, v in zip(rows, column, strict=True)]
    heads = ["", "Value", "Low", "High", *(_COLUMNS[key][0] for key in found.columns)]
    caption = "With 95% intervals."
    if "log_likelihood" in found.numbers:
        error = f" ± {number(found.numbers['error'], 2)}" * bool(found.numbers["error"])
        caption += f" The log likelihood is {found.numbers['log_likelihood']:.2f}{error}."
    estimates = {
        name: dict(zip(keys, each, strict=True)) for name, each in zip(names, known.T, strict=True)
    }
    is_local = any(each.within for each in seen.named)
    apart = f" in {len(seen.named):,} series" if is_local else ""
    return make_answer(
        data,
        f"{found.doubt}The counts give {listing(said)}.",
        {"estimates": estimates, "correlation": found.correlation, **found.numbers},
        tables=[Table("Estimates", heads, rows, caption)],
        charts=[*_charts(seen, found, names, fitted.model.time_unit), *found.charts],
        lead=f"Fitted to {counted(len(seen.count), 'count')}{apart}, by the {method} method.",
    )


def _on_study(study: "Study", fitted: Job) -> list[str]:
    """A step is judged by the fitted rates, and not by the guesses."""
    noticed = [each for each in study.noticed if " is too coarse" not in each]
    noticed += [each for each in fitted.notices if " is too coarse" in each]
    if wandering := [*study.process.noise, *study.process.drift]:
        noticed.append(
            f"The fitted scenario has {listing(wandering)} without its noise or drift, and as at "
            "time 0. `forecast` carries them on."
        )
    return noticed


def observed_variables(seen: Observations, curve: Floats, band: Floats) -> dict[str, Any]:
    by_row = {
        "series": np.array(seen.names)[seen.series],
        "observed_at": seen.time,
        "observed": seen.count,
    }
    for role in ("group", "place"):
        if any(labels := [getattr(each, role) for each in seen.named]):
            by_row[f"observed_{role}"] = np.array(labels)[seen.series]
    by_row |= {"fitted": curve, "fitted_low": band[0], "fitted_high": band[1]}
    return {key: ("observation", column) for key, column in by_row.items()}


def figures_of(seen: Observations) -> list[tuple[str, list[int], str]]:
    """The groups and places of one thing counted share a figure: its axis, series and a remark."""
    figures = defaultdict(list)
    for own, each in enumerate(seen.named):
        figures[each.what, -1 if each.within else own].append(own)
    totals = np.bincount(seen.series, seen.count, len(seen.named))
    found = []
    for (what, _), members in figures.items():
        shown = sorted(sorted(members, key=lambda own: -totals[own])[:_MOST_PANELS])
        remark = f" These are the {len(shown)} largest of {len(members):,} series."
        found.append((what, shown, remark * (len(shown) < len(members))))
    return found


def band_charts(
    seen: Observations, curve: Floats, band: Floats, unit: str, holds: str
) -> list[Chart]:
    def curves(own: int) -> list[Series]:
        rows = np.flatnonzero(seen.series == own)
        rows = rows[np.argsort(seen.time[rows])]
        time, panel = seen.time[rows], seen.named[own].within
        return [
            Series("fit", time, curve[rows], colour=1, band=band[:, rows], panel=panel),
            Series("data", time, seen.count[rows], "o", colour=0, panel=panel),
        ]

    return [
        Chart(
            f"fit_{k + 1}" if k else "fit",
            "The fit over the data",
            f"Time ({unit}s)",
            what,
            [each for own in shown for each in curves(own)],
            f"The band holds 95% of {holds}.{remark}",
            y_range=(0, None),
        )
        for k, (what, shown, remark) in enumerate(figures_of(seen))
    ]


def _charts(seen: Observations, found: Fitted, names: list[str], unit: str) -> list[Chart]:
    holds = "the runs that were kept" if found.posterior else found.holds
    charts = band_charts(seen, found.curve, found.band, unit, holds)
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
