"""One look for every figure. Nothing here touches Matplotlib's global state."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe & Ito's colours, which suit colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#222222", "#8A8F98"
SERIES = (INK, BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, GREY)

_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "text.parse_math": False,  # names from users stay text
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8EAED",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.handlelength": 1.5,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.8,
    "svg.hashsalt": "epispace",
}


class Panel(NamedTuple):
    figure: Figure
    title: str
    caption: str
    animate: Callable[[], bytes] | None = None  # makes a GIF, of which the figure is a frame


Panels = dict[str, Panel]


def styled() -> Any:
    return mpl.rc_context(_SETTINGS)


def new_figure(height: float = 3.4) -> Figure:
    """Sized to be read at half a page's width, and on a phone."""
    return Figure(figsize=(4.8, height), layout="constrained")


def new_axes(x: str, y: str, *, height: float = 3.4) -> tuple[Figure, Axes]:
    figure = new_figure(height)
    return figure, figure.add_subplot(xlabel=x, ylabel=y)


def add_legend(figure: Figure, axes: Axes, *, columns: int = 3) -> None:
    """Above the axes, where it covers nothing."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def log_scale(axes: Axes, which: str) -> None:
    """Logarithmic axes with plain numbers for labels."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        axis.set_major_formatter(lambda value, _: _power_of_ten(value))
        axis.set_minor_formatter(mpl.ticker.NullFormatter())


def _power_of_ten(value: float) -> str:
    power = round(math.log10(value))
    if abs(power) < 4 or not math.isclose(value, 10.0**power):
        return f"{value:,g}"
    return "10" + str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def time_label(result: xr.Dataset) -> str:
    return f"Time ({result.attrs['time_unit']}s)"


def infected_names(result: xr.Dataset) -> list[str]:
    return str(result.attrs["infected"]).split()


def compartment_colours(result: xr.Dataset) -> dict[str, str]:
    """Warm for the infected and cool for the rest, so that each keeps its colour everywhere."""
    infected = infected_names(result)
    others = [str(name) for name in result["compartment"].values if name not in infected]
    warm = _cycle(infected, (VERMILION, ORANGE, PURPLE, "#882255"))
    return _cycle(others, (BLUE, GREEN, INK, SKY, GREY, "#332288")) | warm


def series_colours(names: Iterable[Any]) -> dict[str, str]:
    return _cycle([str(name) for name in names], SERIES)


def _cycle(names: Sequence[str], colours: Sequence[str]) -> dict[str, str]:
    return {name: colours[k % len(colours)] for k, name in enumerate(names)}
