"""Draws the charts that an analysis describes."""

import numpy as np
import xarray as xr

from epispace.analysis.charts import Chart
from epispace.analysis.stored import stored_charts
from epispace.report import style
from epispace.report.style import Panel, Panels


def chart_panels(result: xr.Dataset) -> Panels:
    return {chart.name: _draw(chart, result) for chart in stored_charts(result)}


def _draw(chart: Chart, result: xr.Dataset) -> Panel:
    figure, axes = style.new_axes(chart.x, chart.y)
    style.log_scale(axes, chart.log)
    if chart.image:
        values = result[chart.image.variable]
        across, up = (values[dim].values for dim in values.dims)
        look = {"cmap": chart.image.colours, "shading": "nearest", "rasterized": True}
        axes.grid(visible=False)
        mesh = axes.pcolormesh(across, up, values.values.T, **look)  # type: ignore[arg-type]
        figure.colorbar(mesh, label=chart.image.label)
        if chart.image.same_scale:
            axes.set_aspect("equal")
    if chart.dots:
        east, north, shade = (result[name].values for name in chart.dots[:3])
        figure.colorbar(
            axes.scatter(east, north, c=shade, s=min(60, 9000 / len(east) + 2)),
            label=chart.dots.label,
        )
        axes.set_aspect("equal")
    named = style.compartment_colours(result) if "compartment" in result.coords else {}
    for k, series in enumerate(chart.series):
        place = series.colour if isinstance(series.colour, int) else k
        colour = named.get(str(series.colour)) or style.SERIES[place % len(style.SERIES)]
        x, y = np.array(series.x, float), np.array(series.y, float)
        size = 5 if len(x) < 40 else 2.5
        axes.plot(x, y, series.style, color=colour, label=series.label or None, markersize=size)
        if series.error is not None:
            error = np.array(series.error, float)
            if len(x) < 40:
                axes.errorbar(x, y, error, fmt="none", ecolor=colour, elinewidth=1)
            else:
                axes.fill_between(x, y - error, y + error, color=colour, alpha=0.2, linewidth=0)
    for at_x, at_y, text in chart.labels:
        axes.text(at_x, at_y, text, ha="center", va="center", color="#5c626b", fontsize=9)
    axes.set_xlim(*chart.x_range)
    axes.set_ylim(*chart.y_range)
    longest = max((len(series.label) for series in chart.series), default=1)
    style.add_legend(figure, axes, columns=max(1, min(4, 62 // (longest + 6))))
    return Panel(figure, chart.title, chart.caption)
