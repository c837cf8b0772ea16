"""Figures of one ensemble: curves with bands, and outbreak sizes."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epispace._arrays import Array, Floats
from epispace.analysis.summaries.curves import curves
from epispace.analysis.summaries.outcomes import major_above
from epispace.analysis.summaries.over_time.summary import over_time
from epispace.analysis.summaries.response import response_charts
from epispace.analysis.summaries.sites import sites_of
from epispace.report import style
from epispace.report.breakdown_figures import group_panels, place_panels
from epispace.report.chart_figures import draw_chart
from epispace.report.matrix_figure import matrix_panels
from epispace.report.names import all_fitted
from epispace.report.space_figures import space_panels
from epispace.report.style import Panel, Panels
from epispace.report.time_axis import fit_time, show_time
from epispace.report.transmission.panels import transmission_panels

_BANDS = " Lines are means; the bands hold the middle 50% and 90% of runs."


def run_panels(result: xr.Dataset) -> Panels:
    many = result.sizes["run"] > 1
    panels = {"curves": curves_panel(result, curves(result), many)}
    if "cases" in result and many:
        figure, axes = style.new_axes("Cases", "Share of runs")
        cases = result["cases"].values
        draw_sizes(axes, cases, size_bins(cases), fill=True, color=style.VERMILION, alpha=0.8)
        mark_major(axes, result)
        panels["sizes"] = Panel(figure, "Outbreak sizes", size_caption(result))
    panels |= {chart.name: draw_chart(chart, result) for chart in over_time(result).charts}
    panels |= {chart.name: draw_chart(chart, result) for chart in response_charts(result)}
    panels |= {chart.name: draw_chart(chart, result) for chart in sites_of(result).charts}
    panels |= transmission_panels(result)
    panels |= group_panels(result) | matrix_panels(result) | place_panels(result)
    return panels | space_panels(result, has_arrival="arrival" in panels)


def curves_panel(result: xr.Dataset, found: xr.Dataset, many: bool) -> Panel:
    """A row for each compartment: bands would hide each other, and the infected are often few."""
    names = result["compartment"].values
    time = found["time"].values
    figure = style.new_figure(height=max(3.4, 0.75 * len(names) + 0.5))
    rows = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    colours = style.compartment_colours(result)
    labels = all_fitted(names, 12, 4)
    upright = any("\n" in label for label in labels)  # on their side, they would overlap
    for axes, name, label in zip(rows, names, labels, strict=True):
        here = found.sel(compartment=name)
        axes.plot(time, here["mean_counts"], color=colours[name])
        for low, high in ((0, 4), (1, 3)) if many else ():
            edges = here["bands"][low].values, here["bands"][high].values
            axes.fill_between(time, *edges, color=colours[name], alpha=0.16, linewidth=0)
        axes.set_ylabel(label, color=colours[name], weight="bold", rotation=90 * (len(name) > 3))
        if upright:
            axes.yaxis.label.set(rotation=0, ha="right", va="center", fontsize=9)
        axes.yaxis.labelpad = 10
        axes.locator_params(axis="y", nbins=3)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        if axes.get_ylim()[0] < 0.5 * axes.get_ylim()[1]:
            axes.set_ylim(bottom=0)
    show_time(rows[-1].xaxis, result)
    figure.align_ylabels()
    cut = fit_time(rows[-1], time, found["mean_counts"].transpose(..., "time").values)
    bands = _BANDS if many else ""
    caption = f"Individuals in each compartment.{bands}{cut}"
    return Panel(figure, "The course of the outbreak", caption)


def size_bins(cases: Array) -> Floats:
    """About 40 bins, each of a whole number of cases."""
    low, high = math.floor(np.nanmin(cases)), math.ceil(np.nanmax(cases))
    width = max(math.ceil((high - low + 1) / 40), 1)
    return np.arange(low - 0.5, high + width, width)


def draw_sizes(axes: Axes, cases: Array, bins: Floats, **look: object) -> None:
    axes.stairs(np.histogram(cases, bins)[0] / len(cases), bins, **look)  # type: ignore[arg-type]
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


def mark_major(axes: Axes, result: xr.Dataset) -> None:
    low, high = axes.get_xlim()
    if low < major_above(result) < high:
        axes.axvline(major_above(result), color=style.GREY, linestyle=":", linewidth=1.2)


def size_caption(result: xr.Dataset) -> str:
    return f"An outbreak is major above {major_above(result):,.6g} cases."
