"""Animations, as GIFs that a page can hold."""

import io
from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_FRAMES = 41


def sampled(film: xr.DataArray) -> xr.DataArray:
    return film.isel(
        frame=np.unique(np.linspace(0, film.sizes["frame"] - 1, _FRAMES).round().astype(int))
    )


def as_gif(figure: Figure, show: Callable[[int], None], frames: int) -> bytes:
    """``show`` makes the figure show a frame."""
    canvas = FigureCanvasAgg(figure)
    pictures = []
    figure.set_dpi(120)
    canvas.draw()
    figure.set_layout_engine("none")
    for frame in range(frames):
        show(frame)
        canvas.draw()
        picture = Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize(128, Image.Quantize.FASTOCTREE))
    buffer = io.BytesIO()
    durations = [150] * (frames - 1) + [1500]
    pictures[0].save(
        buffer, "GIF", save_all=True, append_images=pictures[1:], duration=durations, loop=0
    )
    return buffer.getvalue()
