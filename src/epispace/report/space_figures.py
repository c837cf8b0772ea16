"""The state in space: snapshots and an animation, or along one axis a space–time diagram."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from epispace._arrays import Floats
from epispace.report import style
from epispace.report.animation import as_gif, sampled
from epispace.report.fonts import can_draw
from epispace.report.map_figures import arrival_panel, has_map, map_panels
from epispace.report.style import Panel, Panels
from epispace.report.time_axis import frame_title, show_time

_MOST_PIXELS = 700  # along an axis; finer grids are averaged down


def space_panels(result: xr.Dataset, *, has_arrival: bool) -> Panels:
    film, about = _film(result)
    if film is None:
        return {}
    is_plane = has_map(result)
    travels = is_plane and "arrival" in result and (result["arrival"] == 0).mean() < 0.5
    panels = {"arrival": arrival_panel(result, about)} if travels and not has_arrival else {}
    if is_plane and (
        "place" in result.dims
        or np.ptp(result.coords.get("patch_size", xr.DataArray(0)).values) != 0
    ):
        return panels | map_panels(result, film, about)
    return panels | (_grid_panels(result, film, about) if "x" in result.dims else {})


def _grid_panels(result: xr.Dataset, film: xr.DataArray, about: str) -> Panels:
    axes = [dim for dim in ("x", "y", "z") if dim in film.dims]
    film = film.squeeze([dim for dim in axes[::-1] if film.sizes[dim] == 1][: len(axes) - 1])
    axes = [dim for dim in axes if dim in film.dims]
    if len(axes) == 3:
        changed = (film != film.isel(frame=0)).sum(["frame", "compartment", "x", "y"])
        film = film.isel(z=int(changed.values.argmax()))
        axes = axes[:2]
        about += f" The slice at z = {film['z'].item()}, where most happens."
    factors = {dim: -(-film.sizes[dim] // _MOST_PIXELS) for dim in axes}
    film = film.coarsen(factors, boundary="trim").mean()
    if len(axes) == 1:
        return _space_time(result, film, axes[0], about)
    film = sampled(film)
    return {
        "snapshots": _snapshots(result, film, about),
        "animation": _animation(result, film, about),
    }


def _film(result: xr.Dataset) -> tuple[xr.DataArray | None, str]:
    """[frame, compartment, ...], and a sentence on which run it is."""
    if "x" not in result.coords:
        return None, ""
    if "snapshots" in result:
        run = result.get("snapshot_run")
        is_one_of_many = run is not None and result.sizes["run"] > 1
        return result[
            "snapshots"
        ], f"Run {int(run)}, a typical large one." if is_one_of_many else ""  # type: ignore[arg-type]
    if "fields" not in result:
        return None, ""
    most = 41 if "y" in result.coords and result["y"].size > 1 else 501
    stride = -(-result.sizes["time"] // most)
    film = result["fields"].isel(run=0, time=slice(None, None, stride)).rename(time="frame")
    film = film.sum("group") if "group" in film.dims else film
    return film, "The first run." if result.sizes["run"] > 1 else ""


def _palette(result: xr.Dataset) -> Floats:
    """The compartments' colours; paler for those who are not infected, so that infection shows."""
    colours = style.compartment_colours(result)
    infected = style.infected_names(result)
    return np.array(
        [
            1
            - (1 - np.array(to_rgb(colours[name])))
            * (1 if name in infected or not infected else 0.4)
            for name in result["compartment"].values
        ]
    )


def _paint(axes: Axes, result: xr.Dataset, state: xr.DataArray) -> AxesImage:
    """Each cell of state[compartment, across, up] in the blend of its compartments' colours."""
    extent = []
    for dim in state.dims[1:]:
        centres = state[dim].values
        half = (centres[-1] - centres[0]) / (2 * len(centres) - 2) if len(centres) > 1 else 0.5
        extent += [centres[0] - half, centres[-1] + half]
    axes.grid(visible=False)
    return axes.imshow(_blend(result, state), origin="lower", extent=tuple(extent))


def _blend(result: xr.Dataset, state: xr.DataArray) -> Floats:
    amounts = np.maximum(state.values.T.astype(np.float32), 0)
    total = amounts.sum(axis=-1, keepdims=True)
    return np.where(total > 0, amounts @ _palette(result) / np.maximum(total, 1e-30), 1).clip(0, 1)


def _key(figure: Figure, result: xr.Dataset) -> None:
    patches = [Patch(color=tuple(colour)) for colour in _palette(result)]
    style.add_key(figure, patches, result["compartment"].values.tolist(), columns=6)


def _space_time(result: xr.Dataset, film: xr.DataArray, axis: str, about: str) -> Panels:
    panels = {}
    for name, colour in style.compartment_colours(result).items():
        figure, axes = style.new_axes(axis, "")
        show_time(axes.yaxis, result)
        shades = LinearSegmentedColormap.from_list(
            name, ["white", colour, 0.3 * np.array(to_rgb(colour))]
        )
        values = film.sel(compartment=name).transpose("frame", axis)
        axes.grid(visible=False)
        mesh = axes.pcolormesh(
            film[axis], film["frame"], values, cmap=shades, vmin=0, rasterized=True
        )
        figure.colorbar(
            mesh, label="Density" if result.attrs["space"] == "continuum" else "Individuals"
        )
        panels[f"space_time_{name}"] = Panel(figure, f"{name} in space and time", about)
    return {
        key: panels[key] for key in (f"space_time_{name}" for name in result["compartment"].values)
    }


def _snapshots(result: xr.Dataset, film: xr.DataArray, about: str) -> Panel:
    figure = style.new_figure(height=3.8)
    frames = np.round((film.sizes["frame"] - 1) * np.array([0, 0.1, 0.25, 0.45, 0.7, 1])).astype(
        int
    )
    for axes, frame in zip(figure.subplots(2, 3).ravel(), frames, strict=True):
        _paint(axes, result, film.isel(frame=frame))
        axes.set_title(frame_title(result, film["frame"].values[frame]), fontsize=9)
        axes.set_axis_off()
    _key(figure, result)
    return Panel(figure, "Snapshots", about)


def _animation(result: xr.Dataset, film: xr.DataArray, about: str) -> Panel:
    figure, axes = style.new_axes(*map(str, film.dims[2:]), height=3.8)
    image = _paint(axes, result, film.isel(frame=-1))
    _key(figure, result)
    # A GIF cannot leave letters to the browser, but its caption can.
    names = result["compartment"].values.tolist()
    stand_ins = {k: f"({k + 1})" for k, name in enumerate(names) if not can_draw(name)}
    about += "".join(f" {number} is {names[k]}." for k, number in stand_ins.items())

    def show(frame: int) -> None:
        image.set_data(_blend(result, film.isel(frame=frame)))
        axes.set_title(frame_title(result, film["frame"].values[frame]), fontsize=10, loc="left")

    def animate() -> bytes:
        for k, number in stand_ins.items():
            figure.legends[0].get_texts()[k].set_text(number)
        return as_gif(figure, show, film.sizes["frame"])

    show(-1)
    return Panel(figure, "Animation", about.strip(), animate)
