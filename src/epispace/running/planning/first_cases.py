"""What follows from the start: how large a major outbreak is, and whether any can happen."""

import json
from collections.abc import Iterable

import numpy as np

from epispace._arrays import Bools
from epispace.engines.common.start import Start
from epispace.errors import listing
from epispace.model.hints import infected_setting
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY, Tables
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.continuum import Continuum


def major_cases(share: float, start: Start, tables: Tables) -> float:
    """The cases that a major outbreak passes."""
    first = 0.0 if start.earlier else float(start.totals @ tables.infected)
    return max(share * start.size, least_major(first))


def least_major(first_cases: float) -> float:
    """The first cases alone, or a single later one, never make a major outbreak.

    The line is half a case above them, where the fractional cases of equations round up. A start
    with part of a case is in shares or densities, and has no whole cases to round to.
    """
    first = first_cases or 1.0
    return first + min(first, 1.0) / 2


def start_notices(scenario: ScenarioSpec, start: Start) -> list[str]:
    """Where the start, or what the model counts, is unlikely to be what was meant."""
    return [*why_no_outbreak(scenario, start), *_on_reservoirs(scenario.model)]


def why_no_outbreak(scenario: ScenarioSpec, start: Start) -> list[str]:
    model = scenario.model_with_moves
    tables = model.tables
    infections = _infections(model)
    geometry = scenario.structure.geometry if isinstance(scenario.space, Continuum) else None
    is_fed = geometry and geometry.walls and any(edge.density for edge in geometry.walls.edges)  # type: ignore[union-attr]
    if not infections.any() or is_fed or start.earlier:
        return []
    present = start.totals > 0
    reached = _ever_occupied(tables, present, _can_act(scenario, start))
    found = []
    susceptible = tables.source[infections]
    is_guessed = model.compartments[start.background] not in scenario.initial
    is_met = infections & reached[tables.catalyst]
    if not reached[susceptible].any() or (is_guessed and not present[susceptible].any()):
        found.append(_nobody_susceptible(scenario, start, infections))
    elif is_met.any() and not reached[tables.source[is_met]].any():
        missing = listing(_names(model, tables.source[is_met]), "or")
        found.append(
            f"Nobody can be infected: the infection needs somebody in {missing} to pass to, and "
            "nobody is ever there. Place some under [initial]."
        )
    if not is_met.any() and not (found and present @ tables.infected):
        found.append(_nobody_infectious(model, start, infections))
    return found


def _infections(model: ModelSpec) -> Bools:
    """The contacts that can lead to a case; all of them if it is not known who is infected."""
    tables = model.tables
    is_contact = tables.catalyst != NOBODY
    if model.known_infected is None:
        return is_contact
    leads = np.append(tables.infected, False)  # the last entry is at `NOBODY`
    origin = np.maximum(tables.source, tables.parent)
    alone = ~is_contact & (origin != NOBODY)
    while (more := alone & leads[tables.target] & ~leads[origin]).any():
        leads[origin[more]] = True
    return is_contact & leads[tables.target] & ~tables.infected[tables.source]


def _can_act(scenario: ScenarioSpec, start: Start) -> Bools:
    """By transition. A contact counts at any rate, since a rate of 0 is no fault of the start."""
    tables = scenario.model_with_moves.tables
    can_act = tables.catalyst != NOBODY
    can_act |= tables.varies | [bool(each.duration) for each in tables.transitions]
    for regime in scenario.regimes:
        can_act |= regime.rates() > 0
    can_act[[k for each in start.actions for k in each.transitions]] = True
    return can_act


def _ever_occupied(tables: Tables, present: Bools, can_act: Bools) -> Bools:
    reached = np.append(present, True)  # an empty role, at `NOBODY`, is always filled
    while True:
        acts = can_act & reached[tables.source] & reached[tables.catalyst] & reached[tables.parent]
        if reached[tables.target[acts]].all():
            return reached[:-1]
        reached[tables.target[acts]] = True


def _nobody_susceptible(scenario: ScenarioSpec, start: Start, infections: Bools) -> str:
    model = scenario.model_with_moves
    tables = model.tables
    most_susceptible_first = np.argsort(-tables.rates()[infections], kind="stable")
    names = _names(model, tables.source[infections][most_susceptible_first])
    opening = f"Nobody can be infected at the start, because nobody is in {listing(names, 'or')}."
    rest = model.compartments[start.background]
    if rest in scenario.initial:
        return f"{opening} Place some there under [initial]."
    return (
        f"{opening} The {start.totals[start.background]:,.10g} who are not placed start in {rest}, "
        "the first compartment that is not infected. To make them susceptible, add "
        f'`{names[0]} = "rest"` to [initial].'
    )


def _nobody_infectious(model: ModelSpec, start: Start, infections: Bools) -> str:
    tables = model.tables
    met = tables.catalyst[infections]
    cure = "Place the first cases under [initial]"
    candidates = [*met[tables.infected[met]], *np.flatnonzero(tables.infected)]
    if candidates and start.size > 1:
        cure += f", like `{model.compartments[candidates[0]]} = 1`"
    return (
        f"No infection can happen, because nobody starts in {listing(_names(model, met), 'or')}, "
        f"and nothing leads there. {cure}."
    )


def _on_reservoirs(model: ModelSpec) -> list[str]:
    found = []
    if miscounted := [name for name in model.reservoirs if name in (model.known_infected or ())]:
        setting = infected_setting(model.as_contacts, model.compartments)
        cure = f"set {setting}" if setting else "name only the hosts' compartments in `infected`"
        found.append(
            f"Whatever is shed into {listing(miscounted, 'or')} counts as a case, though it is "
            f"nobody's infection. To count infections, {cure}."
        )
    undeclared = [name for name in model.reservoirs if name not in model.declared_reservoirs]
    declaration = f"`reservoirs = {json.dumps(model.reservoirs, ensure_ascii=False)}`"
    has_contacts = (model.tables.catalyst != NOBODY).any()
    if undeclared and model.tables.per_contact and has_contacts:
        found.append(
            f"Under {model.incidence} incidence, what is in {listing(undeclared)} counts as part "
            f"of the population by which exposure is divided. Set {declaration}; and for a force "
            'of infection of the rate × the amount there, `incidence = "density"`.'
        )
    elif undeclared and any(each.compartment is None for each in model.tables.counts):
        found.append(f"What is in {listing(undeclared)} counts in N. If not, set {declaration}.")
    return found


def _names(model: ModelSpec, numbers: Iterable[int]) -> list[str]:
    return list(dict.fromkeys(model.compartments[k] for k in numbers))
