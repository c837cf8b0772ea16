"""Maps: who lives where, when infection arrives, its course, and how many it takes."""

from functools import partial

import xarray as xr
from matplotlib.colors import LogNorm, Normalize

from epispace.report import style
from epispace.report.animation import as_gif, sampled
from epispace.report.base_map import BaseMap
from epispace.report.style import Panel, Panels
from epispace.report.time_axis import frame_title, show_time


def has_map(result: xr.Dataset) -> bool:
    return (
        "y" in result.coords
        and min(result["x"].size, result["y"].size) > 1
        and "z" not in result.dims
    )


def arrival_panel(result: xr.Dataset, about: str) -> Panel:
    base = BaseMap(result)
    arrival = result["arrival"]
    first = min(float(result["time"][0]), float(arrival.min()))
    shades = Normalize(first, max(float(arrival.max()), first + 1e-9))
    bar = base.figure.colorbar(base.paint(arrival, shades, "viridis"), shrink=0.8)
    show_time(bar.ax.yaxis, result)
    caption = f"Grey: never reached. {about}".strip() + base.note
    return Panel(base.figure, "When it arrives", caption)


def attack_panel(result: xr.Dataset, rates: xr.DataArray, about: str) -> Panel:
    base = BaseMap(result)
    rates = 100 * rates.where(rates > 0)
    # From the lowest, since regions often differ by a few points; but not so as to show rounding.
    high = float(rates.max()) if rates.count() else 100.0
    shades = Normalize(min(0.95 * high, float(rates.fillna(high).min())), high)
    base.figure.colorbar(base.paint(rates, shades, "YlOrRd"), label="Attack rate (%)", shrink=0.8)
    grey = " Grey: no cases, or nobody at the start." if rates.isnull().any() else ""
    return Panel(base.figure, "Where the cases are", about + grey + base.note)


def population_panel(result: xr.Dataset) -> Panel:
    base = BaseMap(result)
    sizes = result["patch_size"].where(result["patch_size"] > 0)
    is_wide = bool(sizes.max() > 20 * sizes.min())  # or else a logarithmic bar has few labels
    drawn = base.paint(sizes, LogNorm() if is_wide else Normalize(0), "Blues")
    bar = base.figure.colorbar(drawn, label="Individuals", shrink=0.8)
    style.log_scale(bar.ax, "y" * is_wide)
    return Panel(base.figure, "Who lives where", base.note.strip())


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
        base = BaseMap(result)
        scale = Normalize(0, max(float(share.fillna(0).quantile(0.999)), 1))
        drawn = base.paint(share.isel(frame=0), scale, "YlOrRd")
        base.figure.colorbar(drawn, label="Infected (%)", shrink=0.8)

        def show(frame: int) -> None:
            base.repaint(drawn, share.values[frame])
            base.axes.set_title(
                frame_title(result, film["frame"].values[frame]), fontsize=10, loc="left"
            )

        show(int(share.count(share.dims[1:]).values.argmax()))
        panels["animation"] = Panel(
            base.figure, "Animation", about, partial(as_gif, base.figure, show, film.sizes["frame"])
        )
    return panels
