"""A map of roads."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure

from epispace.analysis.charts import Lines
from epispace.report import style

_UNUSED = "#D5D8DC"
_COLOURS = LinearSegmentedColormap.from_list(
    "slowdown", [style.SKY, style.ORANGE, style.VERMILION, "#5A1030"]
).with_extremes(bad=_UNUSED)
_MOST = 8  # the ratio with the darkest colour


def draw_lines(figure: Figure, axes: Axes, lines: Lines, result: xr.Dataset) -> None:
    ratio, width = result[lines.ratio].values, result[lines.width].values
    order = np.argsort(np.nan_to_num(ratio), kind="stable")
    ends = np.column_stack([result[name].values for name in lines.ends]).reshape(-1, 2, 2)
    widest = np.clip(150 / np.sqrt(len(ends)), 1.2, 4)
    drawn = LineCollection(
        list(ends[order]),
        array=np.ma.masked_invalid(ratio[order]),
        linewidths=widest * (0.15 + 0.85 * np.sqrt(width[order] / max(width.max(), 1))),
        cmap=_COLOURS,
        norm=LogNorm(1, _MOST),
        capstyle="round",
        rasterized=True,
    )
    axes.add_collection(drawn)
    low, high = ends.min(axis=(0, 1)), ends.max(axis=(0, 1))
    reach = max((high - low).max(), 1e-3) / 4  # so that a straight road is no sliver
    axes.update_datalim([(low + high) / 2 - reach, (low + high) / 2 + reach])
    axes.autoscale_view()
    axes.grid(visible=False)
    bar = figure.colorbar(drawn, label=lines.label, extend="max", shrink=0.8)
    bar.set_ticks([1, 2, 4, _MOST], labels=["1", "2", "4", str(_MOST)])
    bar.minorticks_off()
