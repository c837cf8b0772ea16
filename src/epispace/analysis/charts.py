"""What a figure shows, apart from how it is drawn."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Series(NamedTuple):
    label: str
    x: Any
    y: Any
    style: str = "-"  # as in Matplotlib: "-", "--", ":", "o", "o-"
    error: Any = None  # of y
    colour: int | str | None = None  # a place among the series' colours, or a compartment
    band: Any = None  # the lower and the upper edge of a shaded band
    panel: str = ""  # the title of its own small axes, in a figure of several
    is_fine: bool = False  # a thin line, among many


class Image(NamedTuple):
    """A variable of the answer's data, with two dimensions: across, then up."""

    variable: str
    label: str
    colours: str = "viridis"
    same_scale: bool = False  # whether both axes are distances


class Dots(NamedTuple):
    """Variables of the answer's data: places on a map, and what colours them."""

    across: str
    up: str
    colour: str
    label: str


class Lines(NamedTuple):
    """Variables of the answer's data: straight lines on a map, and their colour and width."""

    ends: Sequence[str]  # x and y of one end, and of the other
    ratio: str  # coloured on a logarithmic scale from 1; grey where it is missing
    width: str
    label: str


class Bars(NamedTuple):
    """A bar for each label, the first on top; with intervals if they have any."""

    labels: Sequence[str]
    values: Sequence[float]
    low: Sequence[float] = ()
    high: Sequence[float] = ()


class Chart(NamedTuple):
    name: str
    title: str
    x: str
    y: str
    series: Sequence[Series] = ()
    caption: str = ""
    log: str = ""  # which axes are logarithmic: "x", "y" or "xy"
    image: Image | None = None
    x_range: Sequence[float | None] = (None, None)
    y_range: Sequence[float | None] = (None, None)
    dots: Dots | None = None
    labels: Sequence[tuple[float, float, str]] = ()
    bars: Bars | None = None
    dates: bool = False  # whether x is days since 1970, to be shown as dates
    x_names: Sequence[str] = ()  # of the positions 0, 1, 2 and so on
    lines: Lines | None = None
    same_scale: bool = False  # whether both axes are distances
    pairs: str = ""  # a variable of samples, to be shown pair by pair
