"""One look for every figure. Nothing here touches Matplotlib's global state."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from epispace.report.names import all_fitted, fitted, width_of

# Okabe & Ito's colours, which suit colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#222222", "#8A8F98"
SERIES = (INK, BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, GREY)

_KEY_WIDTH = 62  # letters across a figure, in a legend's type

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
    axes = figure.add_subplot(xlabel=fitted(x, 48, 3), ylabel=fitted(y, 36, 3))
    axes.xaxis.set_major_locator(_RoomyTicks())
    return figure, axes


class _RoomyTicks(AutoLocator):
    """Matplotlib leaves room for about four digits, so longer numbers run into each other."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        are_long = max(abs(vmin), abs(vmax)) >= 10_000 or abs(vmax - vmin) < 0.25
        self.set_params(nbins=5 if are_long else "auto")
        return super().tick_values(vmin, vmax)


def add_legend(figure: Figure, axes: Axes, *, columns: int = 3) -> None:
    """For labels of our own. Matplotlib leaves out those that start with "_", as users' may."""
    add_key(figure, *axes.get_legend_handles_labels(), columns)


def add_key(figure: Figure, handles: Sequence[Artist], names: Sequence[str], columns: int) -> None:
    """Above the axes, where it covers nothing. The figure grows to hold a long one."""
    if not handles:
        return
    labels = all_fitted(names, _KEY_WIDTH - 16, 3)
    columns = max(1, min(columns, _KEY_WIDTH // (max(map(width_of, labels)) + 6)))
    blanks = [" "] * len(labels)
    legend = figure.legend(handles, blanks, loc="outside upper center", ncols=columns)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # given as an argument, a leading "_" may hide it
    lines = sum(label.count("\n") + 1 for label in labels) / columns
    figure.set_figheight(figure.get_figheight() + 0.19 * max(lines - 3, 0))


def name_ticks(axis: Axis, names: Any, most: int, room: int = 52) -> None:
    """Names at 0, 1, 2 and so on; of too many, every so many. ``room`` is in letters across."""
    at = range(0, len(names), _stride(len(names), most))
    labels = all_fitted([names[k] for k in at], 14, 2 if 2 * len(at) <= most else 1)
    is_crowded = axis.axis_name == "x" and len(at) * (max(map(width_of, labels)) + 1) > room  # type: ignore[attr-defined]
    axis.set_ticks(at, labels, rotation=90 * is_crowded)


def _stride(count: int, most: int) -> int:
    """A round one, so that single years read 0, 5, 10."""
    least = 1 if count <= most else math.ceil(count / min(most, 12))
    power = 10 ** int(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)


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
