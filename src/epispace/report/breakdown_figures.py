"""Figures of a run by group and by place: attack rates, curves and arrival times."""

from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis.summaries.breakdown import MOST_GROUPS, most_cases
from epispace.analysis.summaries.parts import by_group, by_place, infected_curves
from epispace.report import style
from epispace.report.map_figures import arrival_panel, attack_panel, has_map
from epispace.report.style import Panel, Panels
from epispace.report.time_axis import fit_time, show_time

_MOST_NAMED = 30  # places along an axis
_INFECTED = "Infected (% of initial size)"


def group_panels(result: xr.Dataset) -> Panels:
    groups = by_group(result)
    if groups is None or "cases" not in groups:
        return {}
    panels = {"groups": _attack_rates(result, groups, "group")}
    if "group_counts" in result:
        shares = _shares(result, groups, "group")
        draw = _curves if groups.sizes["group"] <= len(style.SERIES) else _heat_map
        panels["group_curves"] = draw(result, shares, "group")
    return panels


def place_panels(result: xr.Dataset) -> Panels:
    """Of named places. A grid's patches have no names, so they get only a map."""
    places = by_place(result)
    if places is None or "cases" not in places:
        return {}
    many = result.sizes["run"] > 1
    is_named = "place" in result.dims
    panels = {}
    if is_named and "arrival" in places:  # of all runs, in place of the snapshots' one
        result = result.assign(arrival=places["arrival"].variable)
    if has_map(result):
        sizes = result["patch_size"]
        cases = result["local_cases"].mean("run")
        cases = cases.sum("group") if "group" in cases.dims else cases
        about = f"{'Mean cases' if many else 'Cases'} over the size at the start."
        panels["attack_rates"] = attack_panel(result, cases / sizes.where(sizes > 0), about)
    elif is_named:
        shown = places.isel(place=most_cases(places, MOST_GROUPS))
        panels["places"] = _attack_rates(result, shown, "place")
    if is_named and "arrival" in places and (places["arrival"] > places["arrival"].min()).any():
        if has_map(result):
            about = "The median of the runs that reached each place." * many
            panels["arrival"] = arrival_panel(result, about)
        panels["arrival_times"] = _arrival_times(result, places)
    if is_named and "place_counts" in result and (telling := _telling(places)):
        shares = _shares(result, places, "place").isel(place=telling)
        panels["place_curves"] = _curves(result, shares, "place")
    return panels


def _attack_rates(result: xr.Dataset, parts: xr.Dataset, dim: str) -> Panel:
    figure, axes = style.new_axes(dim.capitalize(), "Attack rate (%)")
    at = np.arange(parts.sizes[dim])
    sizes = parts["size"].where(parts["size"] > 0).values
    axes.bar(at, 100 * parts["attack_rate"].values, 0.7 if len(at) < 40 else 1, color=style.SKY)
    caption = "Cases over the size at the start."
    if result.sizes["run"] > 1:
        ends = (100 * parts[f"cases_{end}"].values / sizes for end in ("low", "high"))
        axes.vlines(at, *ends, color=style.INK, linewidth=min(1.8, 60 / len(at)))
        caption += " Bars are means; lines hold the middle 90% of runs."
    if len(at) < result.sizes[dim]:
        caption += f" The {len(at)} of {result.sizes[dim]:,} {dim}s with most cases."
    style.name_ticks(axes.xaxis, parts[dim].values, MOST_GROUPS)
    axes.grid(axis="x", visible=False)
    return Panel(figure, f"Attack rate by {dim}", caption)


def _shares(result: xr.Dataset, parts: xr.Dataset, dim: str) -> xr.DataArray:
    sizes = parts["size"].where(parts["size"] > 0)
    infected = infected_curves(result, result[f"{dim}_counts"])
    return (100 * infected / sizes.variable).transpose(dim, "time")


def _telling(places: xr.Dataset) -> list[int]:
    """All if they are few; or the three with most cases, and the first, middle and last reached."""
    is_touched = places["attack_rate"] > 0
    if "reached" in places:  # the infected may have been moved in
        is_touched |= (places["reached"] > 0) & (places["size"] > 0)
    usable = np.flatnonzero(is_touched.values)
    if len(usable) <= len(style.SERIES):
        return usable.tolist()
    places = places.isel(place=usable)
    if "arrival" not in places:
        return usable[most_cases(places, len(style.SERIES))].tolist()
    # The mean curve of a place that is seldom reached is flat.
    often = np.flatnonzero((places["reached"] >= places["reached"].median()).values)
    in_order = often[np.argsort(places["arrival"].values[often], kind="stable")]
    chosen = [*most_cases(places, 3), *in_order[[0, len(in_order) // 2, -1]]]
    return usable[list(dict.fromkeys(chosen))].tolist()


def _curves(result: xr.Dataset, shares: xr.DataArray, dim: str) -> Panel:
    figure, axes = style.new_axes("", _INFECTED)
    time = result["time"].values
    lines = [
        axes.plot(time, curve, color=colour)[0]
        for curve, colour in zip(shares.values, style.SERIES, strict=False)
    ]
    style.add_key(
        figure,
        lines,
        [str(name) for name in shares[dim].values],
        columns=4 if len(lines) > 6 else 6,
    )
    show_time(axes.xaxis, result)
    axes.set_ylim(bottom=0)
    caption = _means(result)
    if len(lines) < result.sizes[dim]:
        caption += " The places with most cases, and some that are reached early, midway and late."
    caption += fit_time(axes, time, shares.values)
    return Panel(figure, f"The infected by {dim}", caption.strip())


def _heat_map(result: xr.Dataset, shares: xr.DataArray, dim: str) -> Panel:
    figure, axes = style.new_axes("", dim.capitalize())
    time = result["time"].values
    axes.grid(visible=False)
    rows = np.arange(shares.sizes[dim])
    mesh = axes.pcolormesh(time, rows, shares.values, cmap="YlOrRd", vmin=0, rasterized=True)
    figure.colorbar(mesh, label=_INFECTED)
    style.name_ticks(axes.yaxis, shares[dim].values, 16)
    show_time(axes.xaxis, result)
    caption = _means(result) + fit_time(axes, time, shares.values)
    return Panel(figure, f"The infected by {dim}", caption.strip())


def _means(result: xr.Dataset) -> str:
    return "Means over all runs." if result.sizes["run"] > 1 else ""


def _arrival_times(result: xr.Dataset, places: xr.Dataset) -> Panel:
    reached = places.isel(place=places["reached"].values > 0).sortby("arrival")
    count = reached.sizes["place"]
    is_named = count <= _MOST_NAMED
    label = "" if is_named else "Places, in order of arrival"
    figure, axes = style.new_axes("", label, height=max(3.4, 0.14 * count * is_named))
    rows = np.arange(count) + (not is_named)
    strength: Any = 0.15 + 0.85 * reached["reached"].values
    caption = ""
    if result.sizes["run"] > 1:
        ends = reached["arrival_low"].values, reached["arrival_high"].values
        look = {"linewidth": np.clip(120 / count, 0.3, 2), "rasterized": not is_named}
        axes.hlines(rows, *ends, color=style.SKY, alpha=strength, **look)
        caption = "The median and the middle 90% of the runs that reached each place."
        if (reached["reached"] < 1).any():
            caption += " Fainter places were reached in fewer runs."
    look = {"s": np.clip(600 / count, 3, 25), "linewidths": 0, "rasterized": not is_named}
    axes.scatter(reached["arrival"].values, rows, color=style.INK, alpha=strength, zorder=3, **look)
    if is_named:
        style.name_ticks(axes.yaxis, reached["place"].values, _MOST_NAMED)
        axes.tick_params(axis="y", labelsize=8 if count > 15 else 10)
    axes.invert_yaxis()
    show_time(axes.xaxis, result)
    if missed := places.sizes["place"] - count:
        caption += f" Never reached: {missed:,} of {places.sizes['place']:,}."
    return Panel(figure, "Arrival times", caption.strip())
