"""Maps: who lives where, when infection arrives, and its course."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from epispace._arrays import Array
from epispace.report import style
from epispace.report.animation import as_gif, sampled
from epispace.report.style import Panel, Panels
from epispace.report.time_axis import frame_title, show_time

_UNREACHED = "#D5D8DC"


def arrival_panel(result: xr.Dataset, about: str) -> Panel:
    figure, axes, plot = _base(result)
    arrival = result["arrival"]
    first = float(result["time"][0])
    shades = Normalize(first, max(float(arrival.max()), first + 1e-9))
    show_time(figure.colorbar(plot(arrival, shades, "viridis"), shrink=0.8).ax.yaxis, result)
    return Panel(
        figure, "When it arrives", f"Grey: never reached. {about}{_zoom(axes, result)}".strip()
    )


def population_panel(result: xr.Dataset) -> Panel:
    figure, axes, plot = _base(result)
    sizes = result["patch_size"].where(result["patch_size"] > 0)
    bar = figure.colorbar(plot(sizes, LogNorm(), "Blues"), label="Individuals", shrink=0.8)
    style.log_scale(bar.ax, "y")
    return Panel(figure, "Who lives where", _zoom(axes, result).strip())


def map_panels(result: xr.Dataset, film: xr.DataArray, about: str) -> Panels:
    """For spaces whose places differ in size, or lie scattered."""
    panels = {"population": population_panel(result)}
    if infected := style.infected_names(result):
        film = sampled(film)
        share = (
            100
            * film.sel(compartment=infected).sum("compartment")
            / film.sum("compartment").clip(1e-30)
        )
        share = share.where(share > 0.05)
        figure, axes, plot = _base(result)
        scale = Normalize(0, max(float(share.fillna(0).quantile(0.999)), 1))
        drawn = plot(share.isel(frame=0), scale, "YlOrRd")
        figure.colorbar(drawn, label="Infected (%)", shrink=0.8)
        _zoom(axes, result)

        def show(frame: int) -> None:
            drawn.set_array(np.ma.masked_invalid(share.values[frame].T))
            axes.set_title(
                frame_title(result, film["frame"].values[frame]), fontsize=10, loc="left"
            )

        show(int(share.count(share.dims[1:]).values.argmax()))
        panels["animation"] = Panel(
            figure, "Animation", about, partial(as_gif, figure, show, film.sizes["frame"])
        )
    return panels


def _base(result: xr.Dataset) -> tuple[Any, Axes, Any]:
    """A map with the places in grey, and a function that colours them."""
    sizes = result.coords.get("patch_size")
    degrees = sizes is not None and sizes.attrs["geographic"]
    figure, axes = style.new_axes(*(("Longitude", "Latitude") if degrees else ("x", "y")))
    x, y = _eastings(result), result["y"].values
    axes.grid(visible=False)
    axes.locator_params(nbins=5)

    def plot(values: xr.DataArray, norm: Any, colours: Any) -> Any:
        look = {"norm": norm, "cmap": colours, "rasterized": True}
        if "place" in values.dims:
            dot = float(np.clip(12_000 / max(_in_view(result).sum(), 1), 1.2, 60))
            known = values.fillna(values.max()).fillna(1).values  # scatter would drop the others
            drawn = axes.scatter(x, y, c=known, s=dot, linewidths=0, **look)
            drawn.set_array(np.ma.masked_invalid(values.values))
            return drawn
        return axes.pcolormesh(
            _edges(x, y), _edges(y, x), values.transpose("y", "x").values, **look
        )

    ground = 0 * (result["arrival"].fillna(0) if sizes is None else sizes)
    plot(ground, Normalize(0, 1), ListedColormap([_UNREACHED]))
    return figure, axes, plot


def _edges(centres: Array, across: Array) -> Array:
    """A single row or column is as wide as its cells are long."""
    if len(centres) == 1:
        step = across[1] - across[0] if len(across) > 1 else 1.0
        return centres[0] + step * np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _eastings(result: xr.Dataset) -> Array:
    """Longitudes without a break where places lie on both sides of 180°."""
    x = result["x"].values
    sizes = result.coords.get("patch_size")
    wraps = sizes is not None and sizes.attrs["geographic"] and np.ptp(x % 360) < np.ptp(x) - 1e-6
    return x % 360 - 360 if wraps else x


def _in_view(result: xr.Dataset) -> Array:
    """Among scattered places: those near where infection went."""
    x, y = _eastings(result), result["y"].values
    reached = result["arrival"].notnull().values if "arrival" in result else np.ones(len(x), bool)
    if reached.sum() < 10:
        return np.ones(len(x), bool)
    pad = 0.15 * max(np.ptp(x[reached]), np.ptp(y[reached]))
    return np.logical_and(
        *((v >= v[reached].min() - pad) & (v <= v[reached].max() + pad) for v in (x, y))
    )


def _zoom(axes: Axes, result: xr.Dataset) -> str:
    sizes = result.coords.get("patch_size")
    note = ""
    y = result["y"].values
    if "place" in result.dims and not (shown := _in_view(result)).all():
        x, y = _eastings(result)[shown], y[shown]
        pad = 0.04 * max(np.ptp(x), np.ptp(y))
        axes.set(xlim=(x.min() - pad, x.max() + pad), ylim=(y.min() - pad, y.max() + pad))
        note = f" The map shows where infection went; {(~shown).sum():,} places lie outside it."
    is_degrees = sizes is not None and sizes.attrs["geographic"]
    axes.set_aspect(1 / np.cos(np.radians(np.clip(y.mean(), -80, 80))) if is_degrees else 1)
    return note
