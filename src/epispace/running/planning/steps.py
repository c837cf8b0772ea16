"""The time step of a method that has one: as given, or short enough for the fastest rate."""

import math
import warnings

from epispace.engines.counts.stepping import checked_step, fastest_rate
from epispace.model.units import in_units
from epispace.scenario.spec import Scenario

# The share of a compartment that may change in one step: by default, and before a warning.
_SHARES = {"langevin": (0.05, 0.3), "binomial": (0.02, 0.1)}


def choose_step(scenario: Scenario, method: str, until: float) -> tuple[float | None, list[str]]:
    """The step, and a notice if it is too coarse."""
    given, tables, space = scenario._options.step, scenario.model._tables, scenario.space
    changes = [each.parameters for each in scenario._intervened[0] if each.parameters]
    regimes = [tables, *map(tables.with_parameters, changes)]
    step = (
        None
        if given is None
        else checked_step(in_units("[run] step", given, scenario.model.time_unit), until)
    )
    if method not in _SHARES:  # it chooses its own steps, and this is the longest
        return step, []
    usual, most = _SHARES[method]
    fastest = max(1e-300, *(fastest_rate(each, until, space._most_met) for each in regimes))
    if space.kind == "patches" and (diffusion := max(each.diffusion.max() for each in regimes)):
        fastest += diffusion * space._geometry.hops.sum(axis=0).max()
    longest = min(usual / fastest, until / (2000 if tables.varies_in_time else 500))
    power = 10.0 ** math.floor(math.log10(longest))
    default = max(m * power for m in (1, 2, 5) if m * power <= longest * (1 + 1e-9))
    if step is None:
        return checked_step(default, until), []

    if step * fastest <= most:
        return step, []
    notice = (
        f"The step {step:g} is too coarse: the fastest rate, {fastest:.3g}, times the step is "
        f"{step * fastest:.2g}, which biases the result. Use step = {default:g} or less."
    )
    warnings.warn(notice, stacklevel=2)
    return step, [notice]
