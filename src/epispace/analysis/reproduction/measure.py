"""R₀, the growth rate and the generation time of a scenario, by the ruler that suits its method."""

from dataclasses import replace

from epispace.analysis.reproduction.following import Following
from epispace.analysis.reproduction.spread import Measured, Spread
from epispace.analysis.reproduction.whole import solve_whole
from epispace.running.planning.methods import Method
from epispace.running.planning.support import choose_method
from epispace.running.workers.ensemble import Runner
from epispace.scenario.solving.susceptible import outset_of
from epispace.scenario.spec import ScenarioSpec

__all__ = ["Measured", "Spread", "is_simulated", "measure_spread", "undisturbed"]

_INDIVIDUALS = ("visits", "contacts", "network", "lattice")
_MOST_FOLLOWED = 10**6  # people; among more, two generations use up too few to matter


def measure_spread(
    scenario: ScenarioSpec, runner: Runner, *, runs: int, by_generations: bool = False
) -> Spread:
    """At time 0 and without interventions. The same seed gives the same random streams.

    ``by_generations`` measures stochastic well-mixed and group models as individuals are, so that
    a small population is used up alike at each level of a comparison.
    """
    scenario, method = undisturbed(scenario)
    outset = outset_of(scenario.model, scenario.space, scenario.initial)
    if is_simulated(method) or (by_generations and _can_follow(scenario, method)):
        return Following(scenario, outset, runner).make(runs)
    return solve_whole(scenario, outset, method).spread


def undisturbed(scenario: ScenarioSpec) -> tuple[ScenarioSpec, Method]:
    """Without interventions, and without the options that are only for runs."""
    options = scenario.options.model_copy(update={"record": [], "keep": None, "step": None})
    scenario = replace(scenario, options=options, interventions=(), strategies={})
    scenario.model.tables.check()
    return scenario, choose_method(scenario)


def is_simulated(method: Method) -> bool:
    return method.stochastic and method.space in _INDIVIDUALS


def _can_follow(scenario: ScenarioSpec, method: Method) -> bool:
    size, strata = scenario.space.size, scenario.structure.strata
    is_counted = method.stochastic and method.space in ("well-mixed", "groups")
    is_closed = scenario.model.tables.closed and not (strata and strata.migrates)
    return is_counted and is_closed and size == int(size) <= _MOST_FOLLOWED
