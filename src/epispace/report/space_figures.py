"""The state in space: snapshots and an animation, or along one axis a space–time diagram."""

import io
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from PIL import Image

from epispace._arrays import Floats
from epispace.report import style
from epispace.report.style import Panel, Panels

_MOST_PIXELS = 700  # along an axis; finer grids are averaged down


def space_panels(result: xr.Dataset) -> Panels:
    film, about = _film(result)
    if film is None:
        return {}
    axes = [dim for dim in ("x", "y", "z") if dim in film.dims]
    film = film.squeeze([dim for dim in axes[::-1] if film.sizes[dim] == 1][: len(axes) - 1])
    axes = [dim for dim in axes if dim in film.dims]
    if len(axes) == 3:
        changed = (film != film.isel(frame=0)).sum(["frame", "compartment", "x", "y"])
        film, axes = film.isel(z=int(changed.values.argmax())), axes[:2]
        about += f" The slice at z = {film['z'].item()}, where most happens."
    factors = {dim: -(-film.sizes[dim] // _MOST_PIXELS) for dim in axes}
    film = film.coarsen(factors, boundary="trim").mean()  # type: ignore[attr-defined]
    if len(axes) == 1:
        return {"space_time": _space_time(result, film, axes[0], about)}
    return {
        "snapshots": _snapshots(result, film, about),
        "animation": _animation(result, film, about),
    }


def _film(result: xr.Dataset) -> tuple[xr.DataArray | None, str]:
    """[frame, compartment, ...], and a sentence on which run it is."""
    if "x" not in result.dims:
        return None, ""
    if "snapshots" in result:
        run = result.get("snapshot_run")
        is_one_of_many = run is not None and result.sizes["run"] > 1
        return result[
            "snapshots"
        ], f"Run {int(run)}, a typical large one." if is_one_of_many else ""  # type: ignore[arg-type]
    if "fields" not in result:
        return None, ""
    most = 41 if "y" in result.dims and result.sizes["y"] > 1 else 501
    stride = -(-result.sizes["time"] // most)
    film = result["fields"].isel(run=0, time=slice(None, None, stride)).rename(time="frame")
    return film, "The first run." * (result.sizes["run"] > 1)


def _palette(result: xr.Dataset) -> Floats:
    """The compartments' colours; paler for those who are not infected, so that infection shows."""
    colours, infected = style.compartment_colours(result), style.infected_names(result)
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
    return axes.imshow(_blend(result, state), origin="lower", extent=tuple(extent))  # type: ignore[arg-type]


def _blend(result: xr.Dataset, state: xr.DataArray) -> Floats:
    amounts = np.maximum(state.values.T.astype(np.float32), 0)
    total = amounts.sum(axis=-1, keepdims=True)
    return np.where(total > 0, amounts @ _palette(result) / np.maximum(total, 1e-30), 1).clip(0, 1)


def _key(figure: Figure, result: xr.Dataset) -> None:
    patches = [Patch(color=tuple(colour)) for colour in _palette(result)]
    figure.legend(
        patches, result["compartment"].values.tolist(), loc="outside upper center", ncols=6
    )


def _space_time(result: xr.Dataset, film: xr.DataArray, axis: str, about: str) -> Panel:
    figure, axes = style.new_axes(axis, style.time_label(result))
    _paint(axes, result, film.transpose("compartment", axis, "frame"))
    axes.set_aspect("auto")
    _key(figure, result)
    return Panel(figure, "Space and time", about)


def _snapshots(result: xr.Dataset, film: xr.DataArray, about: str) -> Panel:
    figure = style.new_figure(height=3.8)
    frames = np.round((film.sizes["frame"] - 1) * np.array([0, 0.1, 0.25, 0.45, 0.7, 1])).astype(
        int
    )
    for axes, frame in zip(figure.subplots(2, 3).ravel(), frames, strict=True):
        _paint(axes, result, film.isel(frame=frame))
        axes.set_title(f"t = {film['frame'].values[frame]:.4g}", fontsize=9)
        axes.set_axis_off()
    _key(figure, result)
    return Panel(figure, "Snapshots", about)


def _animation(result: xr.Dataset, film: xr.DataArray, about: str) -> Panel:
    figure, axes = style.new_axes(*map(str, film.dims[2:]), height=3.8)
    image = _paint(axes, result, film.isel(frame=-1))
    _key(figure, result)

    def show(frame: int) -> None:
        image.set_data(_blend(result, film.isel(frame=frame)))
        axes.set_title(f"t = {film['frame'].values[frame]:.4g}", fontsize=10, loc="left")

    show(-1)
    return Panel(figure, "Animation", about, partial(as_gif, figure, show, film.sizes["frame"]))


def as_gif(figure: Figure, show: Callable[[int], None], frames: int) -> bytes:
    """``show`` makes the figure show a frame."""
    canvas, pictures = FigureCanvasAgg(figure), []
    figure.set_dpi(120)
    canvas.draw()
    figure.set_layout_engine("none")
    for frame in range(frames):
        show(frame)
        canvas.draw()
        picture = Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize(128, Image.Quantize.FASTOCTREE))
    buffer, durations = io.BytesIO(), [150] * (frames - 1) + [1500]
    pictures[0].save(
        buffer, "GIF", save_all=True, append_images=pictures[1:], duration=durations, loop=0
    )
    return buffer.getvalue()
