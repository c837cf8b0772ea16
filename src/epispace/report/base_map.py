"""The ground of a map: a grid's cells, places' outlines, or a dot for each place."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.path import Path

from epispace._arrays import Array, Bools, Floats
from epispace.report import style

_UNREACHED = "#D5D8DC"
_MOST_BORDERED = 500  # places; the borders of more would hide their colours


class BaseMap:
    """The places in grey, to be coloured. ``note`` is what a caption should say of them."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result
        sizes = result.coords.get("patch_size")
        degrees = sizes is not None and sizes.attrs["geographic"]
        self.figure, self.axes = style.new_axes(
            *(("Longitude", "Latitude") if degrees else ("x", "y"))
        )
        self.axes.grid(visible=False)
        self.axes.locator_params(nbins=5)
        self.note = ""
        x, self._y = result["x"].values, result["y"].values
        eastings = np.r_[x, result.coords.get("outline_x", [])]
        eastings = eastings[np.isfinite(eastings)]
        self._wraps = degrees and np.ptp(eastings % 360) < np.ptp(eastings) - 1e-6
        self._x = self._unbroken(x)
        aspect = 1 / np.cos(np.radians(np.clip(self._y.mean(), -80, 80))) if degrees else 1
        self._shapes = self._outlines(aspect) if "outline_x" in result.coords else None
        self._shown = self._in_view() if "place" in result.dims else np.ones(len(x), bool)
        self._order: Any = ...
        if "place" in result.dims and self._shapes is None:
            self._areas = self._dot_areas()
            self.axes.margins(0.09)  # room for a large dot at the edge
            self._order = np.argsort(-self._areas, kind="stable")  # small dots lie on top
        ground = 0 * (result["arrival"].fillna(0) if sizes is None else sizes)
        self.paint(ground, Normalize(0, 1), ListedColormap([_UNREACHED]))
        self._zoom()
        self.axes.set_aspect(aspect)

    def paint(self, values: xr.DataArray, norm: Any, colours: Any) -> Any:
        look = {"norm": norm, "cmap": colours, "rasterized": True}
        x, y = self._x, self._y
        if "place" not in values.dims:
            return self.axes.pcolormesh(
                _edges(x, y), _edges(y, x), values.transpose("y", "x").values, **look
            )
        look |= {"edgecolors": style.GREY, "linewidths": 0.3 * (len(x) <= _MOST_BORDERED)}
        if self._shapes is None:
            order = self._order
            known = values.fillna(values.max()).fillna(1).values  # scatter would drop the others
            drawn = self.axes.scatter(x[order], y[order], self._areas[order], known[order], **look)
        else:
            drawn = PathCollection(self._shapes, **look)
            self.axes.add_collection(drawn)
            self.axes.autoscale_view()
        self.repaint(drawn, values.values)
        return drawn

    def repaint(self, drawn: Any, values: Floats) -> None:
        drawn.set_array(np.ma.masked_invalid(values.T[self._order]))

    def _unbroken(self, x: Floats) -> Floats:
        """Longitudes without a break where places lie on both sides of 180°."""
        return x % 360 - 360 if self._wraps else x

    def _outlines(self, aspect: float) -> list[Path]:
        """A path for each place; a small disc for one that is only a point."""
        result = self._result
        xy = np.column_stack([self._unbroken(result["outline_x"].values), result["outline_y"]])
        is_gap = np.isnan(xy[:, 0])
        codes = np.where(np.r_[True, is_gap[:-1]], Path.MOVETO, Path.LINETO)[~is_gap]
        xy, place = xy[~is_gap], result["outline_place"].values[~is_gap]
        ends = np.searchsorted(place, np.arange(len(self._x) + 1))
        disc = Path.unit_circle()
        radii = 0.015 * np.ptp(np.r_[xy[:, 0], self._x]) * np.array([1, 1 / aspect])
        return [
            Path(xy[first:last], codes[first:last])
            if last > first
            else Path(disc.vertices * radii + (x, y), disc.codes)
            for first, last, x, y in zip(ends, ends[1:], self._x, self._y, strict=False)
        ]

    def _dot_areas(self) -> Floats:
        usual = float(np.clip(12_000 / max(self._shown.sum(), 1), 1.2, 120))
        sizes = self._result["patch_size"].values
        if np.ptp(sizes) == 0:
            return np.full(len(sizes), usual)
        self.note = " Larger dots hold more individuals."
        return (usual * sizes / sizes.mean()).clip(max(usual / 5, 1), 6 * usual)

    def _in_view(self) -> Bools:
        """Among scattered places: those near where infection went."""
        x, y = self._x, self._y
        arrival = self._result.get("arrival")
        if arrival is None or self._shapes or (reached := arrival.notnull().values).sum() < 10:
            return np.ones(len(x), bool)
        pad = 0.15 * max(np.ptp(x[reached]), np.ptp(y[reached]))
        return np.logical_and(
            *((v >= v[reached].min() - pad) & (v <= v[reached].max() + pad) for v in (x, y))
        )

    def _zoom(self) -> None:
        if outside := int((~self._shown).sum()):
            x, y = self._x[self._shown], self._y[self._shown]
            pad = 0.04 * max(np.ptp(x), np.ptp(y))
            self.axes.set(xlim=(x.min() - pad, x.max() + pad), ylim=(y.min() - pad, y.max() + pad))
            self.note += f" The map shows where infection went; {outside:,} places lie outside it."


def _edges(centres: Array, across: Array) -> Array:
    """A single row or column is as wide as its cells are long."""
    if len(centres) == 1:
        step = across[1] - across[0] if len(across) > 1 else 1.0
        return centres[0] + step * np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
