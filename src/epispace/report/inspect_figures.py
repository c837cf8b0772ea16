"""Figures of a file's content."""

import numpy as np
import xarray as xr

from epispace.report import style
from epispace.report.map_figures import population_panel
from epispace.report.run_figures import size_bins
from epispace.report.style import Panel, Panels


def inspect_panels(result: xr.Dataset) -> Panels:
    if "patch_size" in result.coords:
        return {"population": population_panel(result)}
    figure, axes = style.new_axes("Partners", "People")
    degree = result["degree"].values
    axes.stairs(*np.histogram(degree, size_bins(degree)), fill=True, color=style.BLUE)
    return {"degrees": Panel(figure, "Partners per person", "How many others each person meets.")}
