"""Write the disease once. Run it on any picture of who meets whom. Learn which pictures agree."""

import importlib
from typing import TYPE_CHECKING, Any

from epispace._version import __version__

if TYPE_CHECKING:
    from epispace.analysis.answer import Answer
    from epispace.analysis.compare import compare
    from epispace.analysis.events import event_table
    from epispace.analysis.inspection import inspect
    from epispace.analysis.summarize import summarize
    from epispace.errors import EpispaceError
    from epispace.examples.catalogue import example
    from epispace.model.model import Model
    from epispace.report.figures import figures
    from epispace.report.output import write_report
    from epispace.running.simulate import simulate
    from epispace.running.sweep import sweep
    from epispace.scenario.results import load, save
    from epispace.scenario.scenario import Scenario, read_scenario
    from epispace.spaces.contacts import Contacts
    from epispace.spaces.network import Network
    from epispace.spaces.well_mixed import WellMixed

# Imported on first use, so that `epispace --help` loads no numerical library.
_HOMES = {
    "Answer": "analysis.answer",
    "Contacts": "spaces.contacts",
    "EpispaceError": "errors",
    "Model": "model.model",
    "Network": "spaces.network",
    "Scenario": "scenario.scenario",
    "WellMixed": "spaces.well_mixed",
    "compare": "analysis.compare",
    "event_table": "analysis.events",
    "example": "examples.catalogue",
    "figures": "report.figures",
    "inspect": "analysis.inspection",
    "load": "scenario.results",
    "read_scenario": "scenario.scenario",
    "save": "scenario.results",
    "simulate": "running.simulate",
    "summarize": "analysis.summarize",
    "sweep": "running.sweep",
    "write_report": "report.output",
}

__all__ = [
    "Answer",
    "Contacts",
    "EpispaceError",
    "Model",
    "Network",
    "Scenario",
    "WellMixed",
    "__version__",
    "compare",
    "event_table",
    "example",
    "figures",
    "inspect",
    "load",
    "read_scenario",
    "save",
    "simulate",
    "summarize",
    "sweep",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epispace' has no attribute {name!r}")
    return getattr(importlib.import_module(f"epispace.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
