"""The figures of any result."""

import importlib

import xarray as xr
from matplotlib.figure import Figure

from epispace._forking import require_locks
from epispace.analysis.answer import Answer
from epispace.analysis.summaries.summarize import result_of
from epispace.report.fonts import add_fonts
from epispace.report.style import Panels, styled

_PANELS = {
    "run": "run_figures.run_panels",
    "sweep": "sweep_figures.sweep_panels",
    "compare": "compare_figures.compare_panels",
    "inspect": "inspect_figures.inspect_panels",
}


def figures(result: xr.Dataset | Answer) -> dict[str, Figure]:
    """The report's figures by name, as Matplotlib figures to show, change or save."""
    return {name: panel.figure for name, panel in panels(result_of(result)).items()}


def panels(result: xr.Dataset) -> Panels:
    require_locks()
    module, function = _PANELS.get(result.attrs["kind"], "chart_figures.chart_panels").split(".")
    with styled():
        found = getattr(importlib.import_module(f"epispace.report.{module}"), function)(result)
        for panel in found.values():
            add_fonts(panel.figure)
    return found
