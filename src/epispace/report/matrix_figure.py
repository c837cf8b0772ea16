"""The contact matrix as a picture, with a panel for each layer."""

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize

from epispace.report import style
from epispace.report.names import all_fitted
from epispace.report.style import Panel, Panels

_MOST_LAYERS = 8


def matrix_panels(result: xr.Dataset, about: str = "") -> Panels:
    if "contact_matrix" not in result.coords or result["contact_matrix"].ndim < 3:
        return {}
    matrices = result["contact_matrix"].transpose("layer", "group", "group_met").values
    caption = f"Contacts that one member of a row's group has with a column's group.{about}"
    shown = np.sort(np.argsort(-matrices.sum(axis=(1, 2)), kind="stable")[:_MOST_LAYERS])
    if len(shown) < len(matrices):
        caption += f" The {len(shown)} largest of {len(matrices)} layers."
    if len(shown) > 1:
        caption += " Each layer has its own scale."
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure = style.new_figure(height=3.8 if columns == 1 else 0.8 + 1.7 * rows)
    titles = all_fitted(result["layer"].values[shown], 40 // columns, 2)
    most, size = (16, 9) if columns == 1 else (8, 7)
    for k, (matrix, title) in enumerate(zip(matrices[shown], titles, strict=True)):
        axes = figure.add_subplot(rows, columns, k + 1)
        axes.grid(visible=False)
        scale = Normalize(0, matrix.max() or 1)
        image = axes.imshow(
            matrix, "Blues", scale, origin="lower", aspect="auto", interpolation="nearest"
        )
        figure.colorbar(image).ax.tick_params(labelsize=size)
        style.name_ticks(axes.xaxis, result["group_met"].values, most, room=40 // columns)
        style.name_ticks(axes.yaxis, result["group"].values, most)
        is_lowest = k + columns >= len(shown)
        axes.tick_params(labelsize=size, labelleft=k % columns == 0, labelbottom=is_lowest)
        if len(matrices) > 1:
            axes.set_title(title, fontsize=9)
    figure.supxlabel("… meets so many of this group", fontsize=10)
    figure.supylabel("One member of this group …", fontsize=10)
    return {"contacts": Panel(figure, "Who meets whom", caption)}
