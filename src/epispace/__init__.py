"""Write the disease once. Run it on any picture of who meets whom. Learn which pictures agree."""

import importlib
from typing import TYPE_CHECKING, Any

from epispace._version import __version__

if TYPE_CHECKING:
    from epispace.analysis.answer import Answer
    from epispace.spaces.contacts import Contacts
    from epispace.errors import EpispaceError
    from epispace.spaces.lattice import Lattice
    from epispace.model.model import Model
    from epispace.spaces.network import Network
    from epispace.scenario.scenario import Scenario
    from epispace.spaces.well_mixed import WellMixed
    from epispace.analysis.compare import compare
    from epispace.analysis.distribution import distribution
    from epispace.analysis.events import event_table
    from epispace.examples.catalogue import example
    from epispace.analysis.critical.exponents import exponents
    from epispace.report.figures import figures
    from epispace.analysis.inspection import inspect
    from epispace.scenario.results import load
    from epispace.analysis.oscillations import oscillations
    from epispace.scenario.scenario import read_scenario
    from epispace.papers.reproduce import reproduce
    from epispace.scenario.results import save
    from epispace.running.simulate import simulate
    from epispace.analysis.stability import stability
    from epispace.analysis.summarize import summarize
    from epispace.running.sweep import sweep
    from epispace.analysis.critical.threshold import threshold
    from epispace.report.output import write_report

# Imported on first use, so that `epispace --help` loads no numerical library.
_HOMES = {
    "Answer": "analysis.answer",
    "Contacts": "spaces.contacts",
    "EpispaceError": "errors",
    "Lattice": "spaces.lattice",
    "Model": "model.model",
    "Network": "spaces.network",
    "Scenario": "scenario.scenario",
    "WellMixed": "spaces.well_mixed",
    "compare": "analysis.compare",
    "distribution": "analysis.distribution",
    "event_table": "analysis.events",
    "example": "examples.catalogue",
    "exponents": "analysis.critical.exponents",
    "figures": "report.figures",
    "inspect": "analysis.inspection",
    "load": "scenario.results",
    "oscillations": "analysis.oscillations",
    "read_scenario": "scenario.scenario",
    "reproduce": "papers.reproduce",
    "save": "scenario.results",
    "simulate": "running.simulate",
    "stability": "analysis.stability",
    "summarize": "analysis.summarize",
    "sweep": "running.sweep",
    "threshold": "analysis.critical.threshold",
    "write_report": "report.output",
}

__all__ = ["Answer", "Contacts", "EpispaceError", "Lattice", "Model", "Network", "Scenario", "WellMixed", "compare", "distribution", "event_table", "example", "exponents", "figures", "inspect", "load", "oscillations", "read_scenario", "reproduce", "save", "simulate", "stability", "summarize", "sweep", "threshold", "write_report", "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epispace' has no attribute {name!r}")
    return getattr(importlib.import_module(f"epispace.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
