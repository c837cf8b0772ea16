"""The time step of a method that has one: as given, or short enough for the fastest rate."""

import math
import warnings

import numpy as np

from epispace.engines.common.problem import Pace
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY, Tables
from epispace.model.unfolding import unfolded
from epispace.model.units import in_units
from epispace.running.planning.methods import Method
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.cells import Cells
from epispace.spaces.structure import Geometry

MAX_STEPS = 10**8
_LONGEST = 2.0**13  # where no rate is constant


def choose_step(
    scenario: ScenarioSpec, method: Method, until: float
) -> tuple[float | None, Pace | None, list[str]]:
    """The step; the pace, unless the user gave the step; and a notice if it is too coarse."""
    step = None
    if (given := scenario.options.step) is not None:
        step = _checked(in_units("[run] step", given, scenario.model.time_unit), until)
    if (
        rule := method.step_rule
    ) is None:  # a solver chooses its own steps, and this is the longest
        return step, None, []
    if step is None:
        longest, pace = default_step(scenario, method)
        return _checked(longest, until), pace, []
    structure = scenario.structure
    fastest = max(_fastest_hazard(each, until, structure.most_met) for each in _staged(scenario))
    fastest *= _unevenness(scenario)
    fastest += max(fastest_hop(each, structure.geometry) for each in scenario.regimes)
    if step * fastest <= rule.before_warning:
        return step, None, []
    notice = (
        f"The step {step:g} is too coarse: the fastest rate, {fastest:.3g}, times the step is "
        f"{step * fastest:.2g}, which biases the result. Leave out `run.step`, and the steps are "
        "chosen to be accurate."
    )
    warnings.warn(notice, stacklevel=2)
    return step, None, [notice]


def default_step(scenario: ScenarioSpec, method: Method) -> tuple[float, Pace]:
    """The longest step. Rates that vary shorten it as they must, so the end plays no part here."""
    assert method.step_rule is not None
    structure, share = scenario.structure, method.step_rule.default / _unevenness(scenario)
    hopping = max(fastest_hop(each, structure.geometry) for each in scenario.regimes)
    steady = max(each.steady_hazards(structure.most_met).max() for each in _staged(scenario))
    longest = min(share / max(steady + hopping, 1e-300), _LONGEST)
    return _round_down(longest), Pace(share, structure.most_met, hopping)


def _unevenness(scenario: ScenarioSpec) -> float:
    """Under frequency incidence, a group with over the mean contacts faces more than the rate."""
    strata = scenario.structure.strata
    if strata is None or strata.contact is None or not scenario.model.tables.per_contact:
        return 1.0
    return max(scenario.structure.most_met / (scenario.space.mean_contacts or 1), 1.0)


def _staged(scenario: ScenarioSpec) -> list[Tables]:
    """The regimes, with the hidden stages that a method with steps has."""
    tables = scenario.regimes[0]
    if not tables.has_durations:
        return scenario.regimes
    staged = unfolded(tables, stages=True, hops=False).tables
    return [staged.with_parameters(each.parameters) for each in scenario.regimes]


def fastest_hop(tables: Tables, geometry: Geometry) -> float:
    """The largest rate at which anybody diffuses to another patch."""
    if not (isinstance(geometry, Cells) and tables.diffusion.any()):
        return 0.0
    return tables.diffusion.max() * geometry.hops.sum(axis=0).max()


def _fastest_hazard(tables: Tables, until: float, most_met: float) -> float:
    """The largest that anybody can face. ``most_met`` bounds exposure by density."""
    hazards = tables.mean_rates(until) * tables.exposure(most_met) * tables.urgency
    is_own = tables.acting != NOBODY
    return float(np.bincount(tables.acting[is_own], hazards[is_own], 1).max())


def _round_down(length: float) -> float:
    """So that steps, or their halves, end at whole times."""
    length *= 1 + 1e-9
    if length < 1:
        return 1 / math.ceil(1 / length)
    return 2.0 ** math.floor(math.log2(length))


def _checked(step: float, until: float) -> float:
    if until / step > MAX_STEPS:
        raise EpispaceError(
            f"steps of {step:.3g} would number {until / step:.3g}, but the most is {MAX_STEPS:,}. "
            "Lower the rates or `run.until`, give a longer `run.step`, or use another method."
        )
    return step
