"""From searches for a threshold to an answer: one value, or a phase diagram."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from epispace._arrays import Floats
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number, with_error
from epispace.analysis.stored import make_answer
from epispace.scenario.spec import ScenarioSpec

_KEYS = ("critical", "error", "sampling_error", "mean_field", "pair", "r0", "r0_at_critical")


@dataclass
class Finding:
    """One search. What was not found is NaN."""

    numbers: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_KEYS, math.nan))
    spreads_above: bool = True
    spreads_throughout: bool | None = False  # None if the ends differ, yet no threshold stands out
    charts: list[Chart] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    noticed: list[str] = field(default_factory=list)


def one_threshold(
    name: str, bounds: list[float], finding: Finding, scenario: ScenarioSpec, attrs: dict[str, Any]
) -> Answer:
    numbers = finding.numbers
    if math.isnan(numbers["critical"]) and finding.spreads_throughout is None:
        verdict = (
            f"These runs did not locate a threshold for {name} from {bounds[0]:g} to "
            f"{bounds[1]:g}, though the disease spreads at some values and not at others. Try "
            "another range, or increase `run.runs`."
        )
    elif math.isnan(numbers["critical"]):
        what = "spreads" if finding.spreads_throughout else "dies out"
        verdict = (
            f"There is no threshold for {name} from {bounds[0]:g} to {bounds[1]:g}: the disease "
            f"{what} throughout."
        )
    else:
        side = "above" if finding.spreads_above else "below"
        verdict = (
            f"The disease spreads when {name} is {side} "
            f"{with_error(numbers['critical'], numbers['error'])}."
        )
    rows = [
        ["Simulation", with_error(numbers["critical"], numbers["error"])],
        ["Pair approximation", number(numbers["pair"], 4)],
        ["Mean field, where R₀ = 1", number(numbers["mean_field"], 4)],
    ]
    lead = (
        f"At the scenario's {name} = {scenario.model.parameters[name]:g}, R₀ is "
        f"{number(numbers['r0'])}"
    )
    if not math.isnan(numbers["critical"]):
        lead += (
            f"; on this {scenario.space.kind} it takes R₀ = {number(numbers['r0_at_critical'])} "
            "to spread"
        )
    return make_answer(
        xr.Dataset(numbers, attrs=attrs),
        verdict,
        {"parameter": name, **numbers},
        tables=[
            Table(
                "Thresholds",
                ["Method", f"Critical {name}"],
                rows,
                "A dash means that there is no threshold near this range.",
            )
        ],
        charts=finding.charts,
        lead=lead + ".",
    )


def phase_diagram(
    name: str,
    bounds: list[float],
    other: str,
    values: list[float],
    findings: list[Finding],
    attrs: dict[str, Any],
) -> Answer:
    columns = {key: np.array([each.numbers[key] for each in findings]) for key in _KEYS}
    order = np.argsort(values)
    found = int(np.isfinite(columns["critical"]).sum())
    x = np.array(values)[order]
    side = "above" if findings[0].spreads_above else "below"
    series = [
        Series("simulation", x, columns["critical"][order], "o-", columns["error"][order]),
        Series("pair", x, columns["pair"][order], "--"),
        Series("mean field", x, columns["mean_field"][order], ":"),
    ]
    rows = [
        [
            f"{value:g}",
            with_error(n["critical"], n["error"]),
            number(n["pair"], 4),
            number(n["mean_field"], 4),
        ]
        for value, n in zip(values, (each.numbers for each in findings), strict=True)
    ]
    verdict = (
        f"No threshold for {name} was found from {bounds[0]:g} to {bounds[1]:g} at any of these "
        f"values of {other}."
    )
    if found:
        missing = f"; at {len(values) - found} none was found" if found < len(values) else ""
        verdict = f"The disease spreads when {name} is {side} {_span(columns, other)}{missing}."
    points = [
        {"parameters": {other: v}, **f.numbers} for v, f in zip(values, findings, strict=True)
    ]
    return make_answer(
        xr.Dataset(
            {
                key: (f"parameters.{other}" if other in _KEYS else other, v)
                for key, v in columns.items()
            },
            attrs=attrs,
        ).assign_coords({f"parameters.{other}" if other in _KEYS else other: values}),
        verdict,
        {
            "parameter": name,
            "critical": columns["critical"],
            "error": columns["error"],
            "points": points,
        },
        tables=[Table(f"Critical {name}", [other, "Simulation", "Pair", "Mean field"], rows)],
        charts=[
            Chart(
                "phase_diagram",
                "Phase diagram",
                other,
                name,
                series,
                f"The disease spreads {side} the line.",
            )
        ],
    )


def _span(columns: dict[str, Floats], other: str) -> str:
    """The thresholds depend on the other parameter if a χ² test of their errors says so."""
    is_found = np.isfinite(columns["critical"])
    critical, error = columns["critical"][is_found], columns["error"][is_found]
    low, high = (with_error(critical[k], error[k]) for k in (critical.argmin(), critical.argmax()))
    if len(critical) == 1:
        return low
    weights = np.maximum(error, 1e-12 * abs(critical).max()) ** -2.0
    scatter = weights @ (critical - weights @ critical / weights.sum()) ** 2
    if chdtrc(len(critical) - 1, scatter) < 0.05:
        return f"a threshold from {low} to {high}, depending on {other}"
    return f"a threshold from {low} to {high}; these runs do not show that it depends on {other}"
