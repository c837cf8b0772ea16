"""The figures of a result with events: a tree, offspring numbers, and the share by layer."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from epispace.analysis.charts import Bars, Chart, Series
from epispace.analysis.estimates import number, percent
from epispace.analysis.summaries.transmission import censoring, has_kinds, tree_numbers
from epispace.analysis.summaries.tree import has_tree, transmission_tree
from epispace.report import style
from epispace.report.chart_figures import draw_chart
from epispace.report.style import Panel, Panels
from epispace.report.time_axis import time_label
from epispace.report.transmission.tree_figure import tree_panel

_MOST_BARS = 30
_LEAST_CASES = 10  # in a period, where some have as many
_UNFINISHED = 0.05  # the share of a period's cases from which its mean is marked as too low


def transmission_panels(result: xr.Dataset) -> Panels:
    if not has_tree(result):
        return {}
    tree = transmission_tree(result)
    found = tree_numbers(tree, result["run"].size)
    layers = found.get("by_layer", [])
    panels = {}
    if found["origins"]["infector"]:
        panels["tree"] = tree_panel(result, tree, [each["layer"] for each in layers])
        panels["offspring"] = _offspring_panel(found["offspring"])
        panels["reproduction"] = draw_chart(_reproduction_chart(found["by_time"], result), result)
    if layers and not has_kinds(result):
        panels["layers"] = draw_chart(_layer_chart(layers[:_MOST_BARS]), result)
    return panels


def _offspring_panel(offspring: dict[str, Any]) -> Panel:
    shares = offspring["distribution"]
    figure, axes = style.new_axes("Offspring of a case", "Share of cases")
    # A long tail would squeeze the rest, so it shares the last bar.
    last = min(len(shares) - 1, max(int(np.searchsorted(np.cumsum(shares), 0.999)), 10), _MOST_BARS)
    axes.bar(range(last + 1), [*shares[:last], shares[last:].sum()], 0.8, color=style.SKY)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlim(-0.6, last + 0.6)
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.grid(axis="x", visible=False)
    caption = f"Of the cases of all runs, {percent(offspring['none'])} infect nobody"
    if offspring["mean"]:
        caption += f", and the top 20% cause {percent(offspring['top_20'])} of the infections"
    caption += "."
    if last < len(shares) - 1:
        caption += f" The last bar is for {last} or more; the most is {number(len(shares) - 1)}."
    return Panel(figure, "Offspring numbers", caption + censoring(offspring))


def _reproduction_chart(periods: list[dict[str, Any]], result: xr.Dataset) -> Chart:
    def points(label: str, style: str, colour: int, *, unfinished: bool) -> list[Series]:
        own = [p for p in periods if (p["still_infected"] > _UNFINISHED * p["cases"]) == unfinished]
        times = [(each["from"] + each["to"]) / 2 for each in own]
        means, errors = ([each[key] for each in own] for key in ("mean", "error"))
        return [Series(label, times, means, style, errors, colour)] if own else []

    caption = (
        "The case reproduction number: the mean offspring of those infected in each period, over "
        f"all runs.{_on_errors(periods)}"
    )
    if 2 < len(full := [p for p in periods if p["cases"] >= _LEAST_CASES]) < len(periods):
        periods = full
        caption += f" Periods with fewer than {_LEAST_CASES} cases are left out."
    span = periods[0]["from"], periods[-1]["to"]
    late = points(f"Over {percent(_UNFINISHED)} still infected at the end", "x", 2, unfinished=True)
    whole = points("Finished" if late else "", "o", 1, unfinished=False)
    return Chart(
        "reproduction",
        "Offspring by time of infection",
        time_label(result),
        "Mean offspring",
        [Series("", span, (1, 1), ":", colour=7), *whole, *late],
        caption + " Crosses count only the offspring so far." * bool(late),
        y_range=(0, None),
    )


def _layer_chart(layers: list[dict[str, Any]]) -> Chart:
    shares, errors = (100 * np.array([each[key] for each in layers]) for key in ("share", "error"))
    names = [each["layer"] for each in layers]
    return Chart(
        "layers",
        "Infections by layer",
        "Share of infections (%)",
        "",
        caption=f"Of the cases of all runs that came by contact.{_on_errors(layers)}",
        bars=Bars(names, list(shares), list(shares - errors), list(shares + errors)),
    )


def _on_errors(estimates: list[dict[str, Any]]) -> str:
    return " Lines are one standard error." * any(each["error"] > 0 for each in estimates)
