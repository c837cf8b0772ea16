"""Figures of a comparison: the levels side by side."""

import itertools
import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from epispace.analysis.comparison.levels import Level, judge_levels
from epispace.analysis.comparison.matching.free import QUANTITIES
from epispace.analysis.comparison.matching.summary import HEADINGS
from epispace.analysis.comparison.verdict import MAJOR_ONLY
from epispace.report import style
from epispace.report.matrix_figure import matrix_panels
from epispace.report.names import all_fitted
from epispace.report.run_figures import (
    curves_panel,
    draw_sizes,
    mark_major,
    size_bins,
    size_caption,
)
from epispace.report.style import Panel, Panels
from epispace.report.time_axis import fit_time, show_time

Rows = dict[str, dict[Level, tuple[float, float, float]]]  # a value, and its interval


def compare_panels(result: xr.Dataset) -> Panels:
    levels = judge_levels(result)
    finest = result.isel(level=0)
    course = curves_panel(result, finest, levels[0].outcomes.runs > 1)
    is_judged = levels[0].fitted and any(level.questions for level in levels)
    panels = {"agreement": (_refitted if is_judged else _agreement)(result, levels)}
    if levels[0].choice:
        panels["strategies"] = _strategies(levels)
    panels["curves"] = course._replace(title=f"The course of the outbreak: {levels[0].name}")
    if levels[0].outcomes.stochastic:
        panels["sizes"] = _sizes(result, levels)
    panels["levels"] = _infected(result, levels)
    return panels | matrix_panels(result, _origin_of_matrix(levels[0].space))


def _origin_of_matrix(finest: str) -> str:
    if finest in ("groups", "patches"):
        return " It is the matrix of the coarsest level that has groups."
    in_time = ", as those in contact at an average moment" * (finest in ("contacts", "visits"))
    return f" It is measured among the individuals{in_time}."


def _colours(levels: list[Level]) -> dict[str, str]:
    """Where they run short, equations share those of runs, since their lines are dashed."""
    if len(levels) <= len(style.SERIES):
        return style.series_colours(level.name for level in levels)
    runs = [level.name for level in levels if level.outcomes.stochastic]
    equations = [level.name for level in levels if not level.outcomes.stochastic]
    from_the_end = dict(zip(equations, itertools.cycle(style.SERIES[:0:-1])))
    return style.series_colours(runs) | from_the_end


def _agreement(result: xr.Dataset, levels: list[Level]) -> Panel:
    height = max(3.4, 0.45 * len(levels))
    figure, axes = style.new_axes(f"Mean cases, against {levels[0].name}", "", height=height)
    colours = _colours(levels)
    tolerance = result.attrs["tolerance"]
    axes.axvspan(-tolerance, tolerance, color=style.GREEN, alpha=0.13, linewidth=0)
    axes.axvline(0, color=style.INK, linewidth=1)
    for row, level in enumerate(levels[1:]):
        found = level.cases
        colour = colours[level.name]
        axes.plot([found.low, found.high], [row, row], color=colour, linewidth=3)
        axes.plot(found.value, row, "o" if level.outcomes.stochastic else "D", color=colour, ms=7)
        words = "no major outbreak" if math.isnan(found.value) else f"{found.value:+,.0%}"
        at = (0 if math.isnan(found.value) else found.value, row)
        axes.annotate(words, at, (0, 8), textcoords="offset points", ha="center", fontsize=9)
    names = [f"{level.name}*" if level.major_only else level.name for level in levels[1:]]
    labels = ["\n".join(name.rsplit(" ", 1)) for name in names]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.7)
    axes.margins(x=0.12)
    axes.locator_params(axis="x", nbins=6)
    axes.grid(axis="y", visible=False)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    footnote = f" {MAJOR_ONLY}" if any(level.major_only for level in levels) else ""
    caption = f"A level agrees when its 90% interval lies inside the shaded tolerance.{footnote}"
    return Panel(figure, "Which levels agree", caption)


def _refitted(result: xr.Dataset, levels: list[Level]) -> Panel:
    rows = {
        heading: {lv: lv.differences[name][:3] for lv in levels if name in lv.questions}
        for name, heading in (HEADINGS | {"major_chance": "Chance of a major outbreak"}).items()
    }
    across = f"Difference from {levels[0].name}, after refitting {result.attrs['free']}"
    figure, axes = _dot_plot(rows, levels, across)
    tolerance = result.attrs["tolerance"]
    axes.axvspan(-tolerance, tolerance, color=style.GREEN, alpha=0.13, linewidth=0)
    axes.axvline(0, color=style.INK, linewidth=1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    caption = (
        f"Each level is refitted to {QUANTITIES[result.attrs['match']]}. It can be trusted where "
        "its 90% interval lies inside the shaded tolerance. Diamonds are equations."
    )
    return Panel(figure, "What each level still gets wrong", caption)


def _strategies(levels: list[Level]) -> Panel:
    rows: Rows = {}
    for level in levels:
        for each in level.choice.options if level.choice else ():
            mean, reach = each.cases.mean, 1.96 * each.cases.error
            rows.setdefault(each.name, {})[level] = mean, mean - reach, mean + reach
    figure, axes = _dot_plot(rows, levels, "Mean cases")
    axes.set_xlim(left=0)
    caption = "The finest level's best is on top. Lines are 95% intervals; diamonds are equations."
    return Panel(figure, "Each strategy at each level", caption)


def _dot_plot(rows: Rows, levels: list[Level], across: str) -> tuple[Figure, Axes]:
    """In each row, a dot with its interval for each level."""
    rows = {name: row for name, row in rows.items() if row}
    shown = [level for level in levels if any(level in row for row in rows.values())]
    height = 1.3 + len(rows) * max(0.11 * len(shown), 0.45)
    figure, axes = style.new_axes(across, "", height=max(3.0, height))
    colours = _colours(levels)
    handles = []
    for k, level in enumerate(shown):
        places = [n for n, row in enumerate(rows.values()) if level in row]
        up = np.add(places, 0.8 * ((k + 0.5) / len(shown) - 0.5))
        value, low, high = np.transpose([row[level] for row in rows.values() if level in row])
        axes.hlines(up, low, high, color=colours[level.name], linewidth=2)
        marker = "o" if level.outcomes.stochastic else "D"
        handles += axes.plot(value, up, marker, color=colours[level.name], ms=5)
    for between in range(len(rows) - 1):
        axes.axhline(between + 0.5, color=style.GREY, linewidth=0.5)
    axes.set_yticks(range(len(rows)), all_fitted(list(rows), 14, 3))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="y", visible=False)
    style.add_key(figure, handles, [level.name for level in shown], 3)
    return figure, axes


def _sizes(result: xr.Dataset, levels: list[Level]) -> Panel:
    figure, axes = style.new_axes("Cases", "Share of runs")
    colours = _colours(levels)
    bins = size_bins(result["cases"].values)
    for level in levels:
        cases = level.outcomes.values["cases"]
        colour = colours[level.name]
        if not level.outcomes.stochastic:
            axes.axvline(cases[0], linestyle="--", linewidth=1.3, label=level.name, color=colour)
            continue
        if level is levels[0]:
            draw_sizes(axes, cases, bins, fill=True, alpha=0.12, color=colour)
        draw_sizes(axes, cases, bins, linewidth=1.6, label=level.name, color=colour)
    mark_major(axes, result)
    style.add_legend(figure, axes, columns=2 if len(levels) == 4 else 3)
    return Panel(figure, "Outbreak sizes", size_caption(result))


def _infected(result: xr.Dataset, levels: list[Level]) -> Panel:
    are_alike = all(level.outcomes.stochastic or level.major_only for level in levels)
    major = are_alike and bool(levels[0].outcomes.is_major.any())
    counts = result["major_counts"] if major else result["mean_counts"]
    counts = counts.fillna(result["mean_counts"].where(result["cases"].count("run") == 1))
    infected = counts.sel(compartment=style.infected_names(result)).sum("compartment", skipna=False)
    figure, axes = style.new_axes("", "Infected")
    show_time(axes.xaxis, result)
    colours = _colours(levels)
    for level, curve in zip(levels, infected, strict=True):
        line = "-" if level.outcomes.stochastic else "--"
        axes.plot(curve["time"], curve, line, color=colours[level.name], label=level.name)
    cut = fit_time(axes, result["time"].values, infected.values)
    axes.set_ylim(bottom=0)
    style.add_legend(figure, axes, columns=2 if len(levels) == 4 else 3)
    over = "major outbreaks" if major else "all runs"
    caption = f"Means over {over}. Runs peak at different times, which flattens their mean.{cut}"
    return Panel(figure, "The infected at each level", caption)
