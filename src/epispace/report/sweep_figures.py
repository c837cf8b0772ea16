"""Figures of a sweep: a curve for one varied key, and a heat map for two."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axis import Axis, XAxis

from epispace._arrays import Floats
from epispace.analysis.summaries.outcomes import major_lines
from epispace.analysis.summaries.response import LABELS
from epispace.analysis.summaries.sweep import varied
from epispace.report import style
from epispace.report.names import all_fitted, fitted, width_of
from epispace.report.style import Panel, Panels
from epispace.running.planning.grids import describe_point


class Measure(NamedTuple):
    title: str
    values: xr.DataArray  # for each run
    colour: str
    has_spread: bool = True


def sweep_panels(result: xr.Dataset) -> Panels:
    keys = sorted(varied(result), key=lambda key: result.sizes[key] == 1)
    shown = keys[: 2 if len(keys) > 1 and result.sizes[keys[1]] > 1 else 1]
    held = {key: result.sizes[key] // 2 for key in keys if key not in shown}
    here = result.isel(held)
    at = f" At {describe_point({key: here[key].item() for key in held})}." if held else ""
    for key in shown:
        here = here if here[key].dtype.kind in "UO" else here.sortby(key)
    draw = _heat_map if len(shown) == 2 else _curve
    panels = {name: draw(measure, shown) for name, measure in _measures(here).items() if shown}
    return {name: panel._replace(caption=panel.caption + at) for name, panel in panels.items()}


def _measures(result: xr.Dataset) -> dict[str, Measure]:
    if "cases" not in result:
        return {
            f"final_{name}": Measure(f"Final {name}", result["final"].sel(compartment=name), colour)
            for name, colour in style.compartment_colours(result).items()
        }
    cases = result["cases"]
    measures = {"cases": Measure("Cases", cases, style.VERMILION)}
    if result.sizes["run"] > 1:
        is_major = (100.0 * (cases > major_lines(result))).where(cases.notnull())
        measures["major"] = Measure("Major outbreaks (%)", is_major, style.BLUE, has_spread=False)
    measures["peak"] = Measure("Peak infected", result["peak"], style.VERMILION)
    for name in ("tests", "traced", "quarantine_days"):
        if name in result.data_vars and (result[name] > 0).any():
            measures[name] = Measure(LABELS[name], result[name], style.BLUE)
    peak_time = result["peak_time"]
    unit = result.attrs["time_unit"]
    return measures | {"peak_time": Measure(f"Time of peak ({unit}s)", peak_time, style.INK)}


def _curve(measure: Measure, keys: list[str]) -> Panel:
    figure, axes = style.new_axes(keys[0], measure.title)
    values = measure.values
    x = _positions(measure.values[keys[0]], axes.xaxis)
    runs = values.count("run")
    mean = values.sum("run") / runs.where(runs > 0)
    error = np.sqrt(((values - mean) ** 2).sum("run") / (runs * (runs - 1)).where(runs > 1))
    line = "o" if values[keys[0]].dtype.kind in "UO" else "o-"
    axes.errorbar(x, mean, 2 * error, fmt=line, color=measure.colour, markersize=4, elinewidth=1)
    caption = "Means, with two standard errors." if values.sizes["run"] > 1 else ""
    if measure.has_spread and caption and line == "o-":
        rows = [row[~np.isnan(row)] for row in values.transpose(keys[0], "run").values]
        edges = np.array([np.quantile(r, (0.05, 0.95)) if len(r) else [np.nan] * 2 for r in rows])
        axes.fill_between(x, *edges.T, color=measure.colour, alpha=0.16, linewidth=0)
        caption += " The band holds the middle 90% of runs."
    axes.set_ylim(bottom=0)
    return Panel(figure, measure.title, caption)


def _heat_map(measure: Measure, keys: list[str]) -> Panel:
    figure, axes = style.new_axes(*keys)
    runs = measure.values.count("run")
    mean = (measure.values.sum("run") / runs.where(runs > 0)).transpose(keys[1], keys[0])
    x, y = _positions(mean[keys[0]], axes.xaxis), _positions(mean[keys[1]], axes.yaxis)
    axes.grid(visible=False)
    mesh = axes.pcolormesh(_edges(x), _edges(y), mean.values, cmap="viridis", rasterized=True)
    figure.colorbar(mesh, label=fitted(measure.title, 36, 3))
    failed = " Blank cells failed." if mean.isnull().any() else ""
    return Panel(figure, measure.title, f"The mean at each point.{failed}")


def _positions(coordinate: xr.DataArray, axis: Axis) -> Floats:
    """Where the values stand on the axis: by name, in proportion, or on a logarithmic scale."""
    values = coordinate.values
    if values.dtype.kind in "UO":
        labels = all_fitted(values, 18, 2)
        is_crowded = isinstance(axis, XAxis) and len(labels) * max(map(width_of, labels)) > 48
        axis.set_ticks(range(len(values)), labels, rotation=90 * is_crowded)
        return np.arange(len(values), dtype=float)
    if _is_geometric(values):
        style.log_scale(axis.axes, axis.axis_name)  # type: ignore[attr-defined]
    return values.astype(float)


def _is_geometric(values: Floats) -> bool:
    if len(values) < 3 or values.min() <= 0 or values.max() < 20 * values.min():
        return False
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.std() / ratios.mean() < steps.std() / steps.mean())


def _edges(centres: Floats) -> Floats:
    if _is_geometric(centres):
        return np.exp(_halfway(np.log(centres)))
    return _halfway(centres)


def _halfway(centres: Floats) -> Floats:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
