"""The time step of a method that has one: as given, or short enough for the fastest rate."""

import math
import warnings

import numpy as np

from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY, Tables
from epispace.model.units import in_units
from epispace.running.planning.methods import Method
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.patches import Cells
from epispace.spaces.structure import Geometry

MAX_STEPS = 10**8


def choose_step(
    scenario: ScenarioSpec, method: Method, until: float
) -> tuple[float | None, list[str]]:
    """The step, and a notice if it is too coarse."""
    step = None
    if (given := scenario.options.step) is not None:
        step = _checked(in_units("[run] step", given, scenario.model.time_unit), until)
    if method.step_rule is None:  # a solver chooses its own steps, and this is the longest
        return step, []
    structure = scenario.structure
    hazards = (_fastest_hazard(each, until, structure.most_met) for each in scenario.regimes)
    hopping = max(fastest_hop(each, structure.geometry) for each in scenario.regimes)
    fastest = max(1e-300, *hazards) + hopping
    fewest_steps = 2000 if scenario.model.tables.varies_in_time else 500
    default = _round_down(min(method.step_rule.default / fastest, until / fewest_steps))
    if step is None:
        return _checked(default, until), []
    if step * fastest <= method.step_rule.before_warning:
        return step, []
    notice = (
        f"The step {step:g} is too coarse: the fastest rate, {fastest:.3g}, times the step is "
        f"{step * fastest:.2g}, which biases the result. Set `run.step` to {default:g} or less."
    )
    warnings.warn(notice, stacklevel=2)
    return step, [notice]


def fastest_hop(tables: Tables, geometry: Geometry) -> float:
    """The largest rate at which anybody diffuses to another patch."""
    if not (isinstance(geometry, Cells) and tables.diffusion.any()):
        return 0.0
    return tables.diffusion.max() * geometry.hops.sum(axis=0).max()


def _fastest_hazard(tables: Tables, until: float, most_met: float) -> float:
    """The largest that anybody can face. ``most_met`` bounds exposure by density."""
    rates = tables.rates_over(np.linspace(0, until, 2001)).max(axis=0)
    rates = rates * np.where((tables.catalyst == NOBODY) | tables.per_contact, 1, most_met)
    acting = np.maximum(tables.source, tables.parent)
    return float(np.bincount(acting[acting != NOBODY], rates[acting != NOBODY], 1).max())


def _round_down(length: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(length))
    return max(digit * power for digit in (1, 2, 5) if digit * power <= length * (1 + 1e-9))


def _checked(step: float, until: float) -> float:
    if until / step > MAX_STEPS:
        raise EpispaceError(
            f"steps of {step:.3g} would number {until / step:.3g}, but the most is {MAX_STEPS:,}. "
            "Lower the rates or `run.until`, increase `run.step`, or use another method."
        )
    return step
