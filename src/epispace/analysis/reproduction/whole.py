"""The spread of equations: R₀ as `infected` has it, and the growth of the whole model."""

from typing import NamedTuple

import numpy as np

from epispace.analysis.reproduction.chains import strains, widened, without
from epispace.analysis.reproduction.equations import Solved, solve_spread
from epispace.analysis.reproduction.spread import Spread
from epispace.running.planning.methods import Method
from epispace.scenario.solving.susceptible import Outset
from epispace.scenario.spec import ScenarioSpec


class Whole(NamedTuple):
    spread: Spread
    listed: Solved  # with the scenario's own `infected`
    growing: Solved  # whose growth rate is the model's
    unlisted: list[str]
    full_r0: float  # with those
    strains: dict[str, Spread]


def solve_whole(scenario: ScenarioSpec, outset: Outset, method: Method) -> Whole:
    geometry, own = scenario.structure.geometry, scenario.model.tables
    listed = growing = solve_spread(own, geometry, outset, method)
    wide, wide_outset, unlisted = widened(scenario, outset) or (scenario, outset, [])
    tables = wide.model.tables
    if unlisted:
        growing = solve_spread(tables, geometry, wide_outset, method)
    full_r0 = growing.spread.r0.value
    infections = strains(tables, wide_outset)
    alone, spreads = [], {}
    for name, kept in infections.items():
        others = np.any(list(infections.values()), axis=0) & ~kept
        alone.append(solve_spread(without(tables, others), geometry, wide_outset, method))
        counted = solve_spread(without(own, others), geometry, outset, method) if unlisted else None
        growth = alone[-1].spread.growth_rate
        spreads[name] = (counted or alone[-1]).spread._replace(growth_rate=growth)
    # On a large map, a search from the strain with the largest R₀ would never meet a faster one.
    growing = max(
        alone, key=lambda each: np.fmax(each.spread.growth_rate.value, -np.inf), default=growing
    )
    spread = listed.spread._replace(growth_rate=growing.spread.growth_rate)
    return Whole(spread, listed, growing, unlisted, full_r0, spreads)
