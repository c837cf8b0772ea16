"""Figures of one ensemble: curves with bands, and outbreak sizes."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from epispace._arrays import Array, Floats
from epispace.analysis.curves import curves
from epispace.analysis.outcomes import major_above
from epispace.report import style
from epispace.report.style import Panel, Panels

_BANDS = "Lines are means; the bands hold the middle 50% and 90% of runs."


def run_panels(result: xr.Dataset) -> Panels:
    found, many = curves(result), result.sizes["run"] > 1
    panels = {"curves": curves_panel(result, found, list(result["compartment"].values), many)}
    if "cases" in result:
        infected = curves_panel(result, found, style.infected_names(result), many)
        panels["infected"] = infected._replace(title="The infected")
        if many:
            figure, axes = style.new_axes("Cases", "Share of runs")
            cases = result["cases"].values
            draw_sizes(axes, cases, size_bins(cases), fill=True, color=style.VERMILION, alpha=0.8)
            mark_major(axes, result)
            panels["sizes"] = Panel(figure, "Outbreak sizes", size_caption(result))
    return panels


def curves_panel(result: xr.Dataset, found: xr.Dataset, names: list[str], many: bool) -> Panel:
    figure, axes = style.new_axes(style.time_label(result), "Individuals")
    colours, time = style.compartment_colours(result), found["time"].values
    for name in names:
        here = found.sel(compartment=name)
        axes.plot(time, here["mean_counts"], color=colours[name], label=name)
        for low, high in ((0, 4), (1, 3)) if many else ():
            edges = here["bands"][low].values, here["bands"][high].values
            axes.fill_between(time, *edges, color=colours[name], alpha=0.16, linewidth=0)
    cut = fit_time(axes, time, found["mean_counts"].transpose(..., "time").values)
    axes.set_ylim(bottom=0)
    style.add_legend(figure, axes, columns=6)
    return Panel(figure, "The course of the outbreak", (_BANDS * many + cut).strip())


def fit_time(axes: Axes, time: Floats, values: Floats) -> str:
    """End the axis soon after the curves (time last) settle, and say so if that cuts it short."""
    values = np.nan_to_num(values.reshape(-1, len(time)))
    spread = np.ptp(values, axis=1, keepdims=True)
    moving = np.flatnonzero((abs(values - values[:, -1:]) > 0.002 * spread).any(axis=0))
    end = 1.15 * time[min(moving[-1] + 1, len(time) - 1)] if len(moving) else time[-1]
    is_cut = end < 0.8 * time[-1]
    axes.set_xlim(0, end if is_cut else time[-1])
    return f" Little changes from the end of the axis to time {time[-1]:g}." * bool(is_cut)


def size_bins(cases: Array) -> Floats:
    """About 40 bins, each of a whole number of cases."""
    low, high = math.floor(np.nanmin(cases)), math.ceil(np.nanmax(cases))
    width = max(math.ceil((high - low + 1) / 40), 1)
    return np.arange(low - 0.5, high + width, width)


def draw_sizes(axes: Axes, cases: Array, bins: Floats, **look: object) -> None:
    axes.stairs(np.histogram(cases, bins)[0] / len(cases), bins, **look)  # type: ignore[arg-type]
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def mark_major(axes: Axes, result: xr.Dataset) -> None:
    low, high = axes.get_xlim()
    if low < major_above(result) < high:
        axes.axvline(major_above(result), color=style.GREY, linestyle=":", linewidth=1.2)


def size_caption(result: xr.Dataset) -> str:
    return f"An outbreak is major above {major_above(result):,.6g} cases."
