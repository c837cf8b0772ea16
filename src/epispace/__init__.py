"""Write the disease once. Run it on any picture of who meets whom. Learn which pictures agree."""

import importlib
from typing import TYPE_CHECKING, Any

from epispace._forking import require_locks
from epispace._version import __version__

if TYPE_CHECKING:
    from epispace.analysis.answer import Answer
    from epispace.analysis.city.population import population
    from epispace.analysis.city.town import town
    from epispace.analysis.city.traffic import traffic
    from epispace.analysis.comparison.compare import compare
    from epispace.analysis.critical.exponents import exponents
    from epispace.analysis.critical.threshold import threshold
    from epispace.analysis.decisions.strategies import strategies
    from epispace.analysis.forecasting.forecast import forecast
    from epispace.analysis.fronts.arrivals import arrivals
    from epispace.analysis.fronts.front import front
    from epispace.analysis.fronts.wave import wave
    from epispace.analysis.graphs.network import network
    from epispace.analysis.inference.filtering.likelihood import likelihood
    from epispace.analysis.inference.fit import fit
    from epispace.analysis.inspection.inspect_file import inspect
    from epispace.analysis.noise.distribution import distribution
    from epispace.analysis.noise.oscillations import oscillations
    from epispace.analysis.patterns.pulses import pulses
    from epispace.analysis.patterns.stability import stability
    from epispace.analysis.reproduction.reproduction import reproduction
    from epispace.analysis.sensitivity.sensitivity import sensitivity
    from epispace.analysis.summaries.events import event_table
    from epispace.analysis.summaries.summarize import summarize
    from epispace.analysis.summaries.tree import transmission_tree
    from epispace.errors import EpispaceError
    from epispace.examples.catalogue import example
    from epispace.model.model import Model
    from epispace.papers.reproduce import reproduce
    from epispace.report.figures import figures
    from epispace.report.output import write_report
    from epispace.running.simulate import simulate
    from epispace.running.sweep import sweep
    from epispace.scenario.scenario import Scenario, read_scenario
    from epispace.spaces.individuals.contacts import Contacts
    from epispace.spaces.individuals.generated.gregarious import Gregarious
    from epispace.spaces.individuals.generated.random_network import RandomNetwork
    from epispace.spaces.individuals.generated.town import Town
    from epispace.spaces.individuals.lattice import Lattice
    from epispace.spaces.individuals.network import Network
    from epispace.spaces.individuals.visits import Visits
    from epispace.spaces.places.continuum import Continuum
    from epispace.spaces.places.groups import Groups
    from epispace.spaces.places.patches import Patches
    from epispace.spaces.places.well_mixed import WellMixed
    from epispace.storage.results import load, save

# Imported on first use, so that `epispace --help` loads no numerical library.
_HOMES = {
    "Answer": "analysis.answer",
    "Contacts": "spaces.individuals.contacts",
    "Continuum": "spaces.places.continuum",
    "EpispaceError": "errors",
    "Gregarious": "spaces.individuals.generated.gregarious",
    "Groups": "spaces.places.groups",
    "Lattice": "spaces.individuals.lattice",
    "Model": "model.model",
    "Network": "spaces.individuals.network",
    "Patches": "spaces.places.patches",
    "RandomNetwork": "spaces.individuals.generated.random_network",
    "Scenario": "scenario.scenario",
    "Town": "spaces.individuals.generated.town",
    "Visits": "spaces.individuals.visits",
    "WellMixed": "spaces.places.well_mixed",
    "arrivals": "analysis.fronts.arrivals",
    "compare": "analysis.comparison.compare",
    "distribution": "analysis.noise.distribution",
    "event_table": "analysis.summaries.events",
    "example": "examples.catalogue",
    "exponents": "analysis.critical.exponents",
    "figures": "report.figures",
    "fit": "analysis.inference.fit",
    "forecast": "analysis.forecasting.forecast",
    "front": "analysis.fronts.front",
    "inspect": "analysis.inspection.inspect_file",
    "likelihood": "analysis.inference.filtering.likelihood",
    "load": "storage.results",
    "network": "analysis.graphs.network",
    "oscillations": "analysis.noise.oscillations",
    "population": "analysis.city.population",
    "pulses": "analysis.patterns.pulses",
    "read_scenario": "scenario.scenario",
    "reproduce": "papers.reproduce",
    "reproduction": "analysis.reproduction.reproduction",
    "save": "storage.results",
    "sensitivity": "analysis.sensitivity.sensitivity",
    "simulate": "running.simulate",
    "stability": "analysis.patterns.stability",
    "strategies": "analysis.decisions.strategies",
    "summarize": "analysis.summaries.summarize",
    "sweep": "running.sweep",
    "threshold": "analysis.critical.threshold",
    "town": "analysis.city.town",
    "traffic": "analysis.city.traffic",
    "transmission_tree": "analysis.summaries.tree",
    "wave": "analysis.fronts.wave",
    "write_report": "report.output",
}

__all__ = [
    "Answer",
    "Contacts",
    "Continuum",
    "EpispaceError",
    "Gregarious",
    "Groups",
    "Lattice",
    "Model",
    "Network",
    "Patches",
    "RandomNetwork",
    "Scenario",
    "Town",
    "Visits",
    "WellMixed",
    "__version__",
    "arrivals",
    "compare",
    "distribution",
    "event_table",
    "example",
    "exponents",
    "figures",
    "fit",
    "forecast",
    "front",
    "inspect",
    "likelihood",
    "load",
    "network",
    "oscillations",
    "population",
    "pulses",
    "read_scenario",
    "reproduce",
    "reproduction",
    "save",
    "sensitivity",
    "simulate",
    "stability",
    "strategies",
    "summarize",
    "sweep",
    "threshold",
    "town",
    "traffic",
    "transmission_tree",
    "wave",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epispace' has no attribute {name!r}")
    require_locks()  # an import would wait for one
    return getattr(importlib.import_module(f"epispace.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
