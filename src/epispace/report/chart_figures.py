"""Draws the charts that an analysis describes."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from epispace.analysis.charts import Bars, Chart, Series
from epispace.analysis.stored import stored_charts
from epispace.report import style
from epispace.report.line_map import draw_lines
from epispace.report.names import all_fitted, fitted
from epispace.report.style import Panel, Panels
from epispace.report.time_axis import show_time, time_label

_MOST_PAIRED, _MOST_DOTS = 7, 2000


def chart_panels(result: xr.Dataset) -> Panels:
    return {chart.name: draw_chart(chart, result) for chart in stored_charts(result)}


def draw_chart(chart: Chart, result: xr.Dataset) -> Panel:
    if chart.pairs:
        return _draw_pairs(chart, result)
    if any(series.panel for series in chart.series):
        return _draw_panels(chart, result)
    figure, axes = style.new_axes(chart.x, chart.y)
    style.log_scale(axes, chart.log)
    if chart.image:
        values = result[chart.image.variable]
        across, up = (values[dim].values for dim in values.dims)
        look = {"cmap": chart.image.colours, "shading": "nearest", "rasterized": True}
        axes.grid(visible=False)
        mesh = axes.pcolormesh(across, up, values.values.T, **look)  # type: ignore[arg-type]
        height = np.ptp(up) / np.ptp(across) if chart.image.same_scale else 1
        figure.colorbar(
            mesh, label=fitted(chart.image.label, 36, 3), shrink=np.clip(1.2 * height, 0.4, 1)
        )
        if chart.image.same_scale:
            axes.set_aspect("equal")
    if chart.dots:
        east, north, shade = (result[name].values for name in chart.dots[:3])
        figure.colorbar(
            axes.scatter(east, north, c=shade, s=min(60, 9000 / len(east) + 2)),
            label=fitted(chart.dots.label, 36, 3),
        )
        axes.set_aspect("equal")
    if chart.lines:
        draw_lines(figure, axes, chart.lines, result)
    if chart.same_scale:
        axes.set_aspect("equal")
    if chart.bars:
        _draw_bars(axes, chart.bars)
    key = _draw_series(axes, chart.series, result)
    for at_x, at_y, text in chart.labels:
        axes.text(
            at_x, at_y, fitted(text, 40, 3), ha="center", va="center", color="#5c626b", fontsize=9
        )
    axes.set_xlim(*chart.x_range)
    if chart.x_names:
        style.name_ticks(axes.xaxis, chart.x_names, 20)
    if chart.dates:
        _show_dates(axes)
    for axis, label in ((axes.xaxis, chart.x), (axes.yaxis, chart.y)):
        if "start" in result.attrs and label == time_label(result) and not chart.log:
            show_time(axis, result)
    if not chart.bars:
        axes.set_ylim(*chart.y_range)
    style.add_key(figure, [line for line, _ in key], [name for _, name in key], columns=4)
    return Panel(figure, chart.title, chart.caption)


def _draw_series(
    axes: Axes, curves: Sequence[Series], result: xr.Dataset, scale: float = 1
) -> list[tuple[Line2D, str]]:
    """Gives the entries of a key."""
    named = style.compartment_colours(result) if "compartment" in result.coords else {}
    key = []
    for k, series in enumerate(curves):
        place = series.colour if isinstance(series.colour, int) else k
        colour = named.get(str(series.colour)) or style.SERIES[place % len(style.SERIES)]
        x, y = np.array(series.x, float), np.array(series.y, float)
        size = 5 if len(x) < 40 else 2.5
        (line,) = axes.plot(x, y, series.style, color=colour, markersize=size * scale)
        if series.is_fine:
            line.set(linewidth=0.6, alpha=0.8)
        if series.label:
            key.append((line, series.label))
        if series.band is not None:
            axes.fill_between(x, *np.array(series.band, float), color=colour, alpha=0.18, lw=0)
        if series.error is not None:
            error = np.array(series.error, float)
            if len(x) < 40:
                axes.errorbar(x, y, error, fmt="none", ecolor=colour, elinewidth=1)
            else:
                axes.fill_between(x, y - error, y + error, color=colour, alpha=0.2, linewidth=0)
    return key


def _draw_panels(chart: Chart, result: xr.Dataset) -> Panel:
    """Small axes that share the time, each with a scale of its own."""
    titles = list(dict.fromkeys(series.panel for series in chart.series))
    columns = min(len(titles), 2 if len(titles) <= 6 else 3)
    rows = -(-len(titles) // columns)
    figure = style.new_figure(max(3.0, 0.9 + 1.2 * rows))
    shared = None
    for k, shown in enumerate(all_fitted(titles, 54 // columns, 2)):
        axes = shared = figure.add_subplot(rows, columns, k + 1, sharex=shared)
        own = [series for series in chart.series if series.panel == titles[k]]
        key = _draw_series(axes, own, result, scale=0.6)
        axes.set_title(shown, fontsize=9)
        axes.set_ylim(*chart.y_range)
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize=8, labelbottom=k + columns >= len(titles))
    is_dated = "start" in result.attrs and chart.x == time_label(result)
    since = f" from {result.attrs['start']}" if is_dated else ""
    figure.supxlabel(fitted(chart.x + since, 48, 3), fontsize=10)
    figure.supylabel(fitted(chart.y, 36, 3), fontsize=10)
    style.add_key(figure, [line for line, _ in key], [name for _, name in key], columns=4)
    return Panel(figure, chart.title, chart.caption)


def _draw_pairs(chart: Chart, result: xr.Dataset) -> Panel:
    samples = result[chart.pairs]
    names = all_fitted(samples[samples.dims[1]].values.tolist()[:_MOST_PAIRED], 16, 2)
    values, size = samples.values, len(names)
    some = values[:: -(-len(values) // _MOST_DOTS)]
    figure = style.new_figure(min(2.4 + 0.8 * size, 6.5))
    for row, column in np.transpose(np.tril_indices(size)).tolist():
        axes = figure.add_subplot(size, size, row * size + column + 1)
        if row == column:
            axes.hist(values[:, row], 30, color=style.SKY)
            axes.set_yticks([])
        else:
            look: dict[str, Any] = {"markersize": 1.5, "alpha": 0.35, "rasterized": True}
            axes.plot(some[:, column], some[:, row], ".", color=style.SERIES[1], **look)
            axes.locator_params(axis="y", nbins=3)
        if (low := values[:, column].min()) < (high := values[:, column].max()):
            axes.set_xlim(low, high)
        axes.locator_params(axis="x", nbins=3 if size > 2 else 5)
        axes.tick_params(labelsize=7, labelbottom=row == size - 1, labelleft=not column)
        axes.tick_params(axis="x", labelrotation=45 * (size > 3))
        axes.set_xlabel(names[column] * (row == size - 1), fontsize=8)
        axes.set_ylabel(names[row] * bool(row and not column), fontsize=8)
    left_out = f" These are the first {size} of {values.shape[1]}." * (size < values.shape[1])
    return Panel(figure, chart.title, chart.caption + left_out)


def _show_dates(axes: Axes) -> None:
    ends = np.clip(axes.get_xlim(), *dates.date2num([dt.date(2, 1, 1), dt.date(9998, 1, 1)]))
    axes.set_xlim(*ends)
    locator = dates.AutoDateLocator(minticks=2, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _draw_bars(axes: Axes, bars: Bars) -> None:
    rows = np.arange(len(bars.labels))
    lines = 3 if len(rows) < 6 else 2 if len(rows) < 9 else 1
    axes.barh(rows, np.array(bars.values, float), 0.65, color=style.SKY)
    if bars.low:
        axes.hlines(rows, np.array(bars.low, float), np.array(bars.high, float), color=style.INK)
    labels = all_fitted(bars.labels, 22, lines)
    axes.set_yticks(rows, labels, fontsize=min(10, 190 / len(rows)))
    axes.set_ylim(max(len(rows), 3) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="y", visible=False)
