"""The population in which R₀ is counted: that of the start, with nobody infected or immune."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError, listing
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY, Tables
from epispace.scenario.earlier import GoingOn
from epispace.scenario.initial import Initial, resolve_initial
from epispace.scenario.targets import with_people
from epispace.spaces.geometry import Mixing
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure


class Outset(NamedTuple):
    start: Start
    is_susceptible: Bools  # per compartment, as is the next
    carries: Bools  # the infected and the reservoirs
    free: Floats  # [compartment, place]; one column among individuals
    among: str  # such as "with nobody immune"

    @property
    def whole(self) -> Start:
        groups = tuple(each._replace(number=int(each.number)) for each in self.start.groups)
        return replace(self.start, groups=groups)


def outset_of(model: ModelSpec, space: Space, initial: Initial) -> Outset:
    is_susceptible = can_be_infected(model)
    if isinstance(initial, GoingOn):
        initial = {model.compartments[is_susceptible.argmax()]: "rest"}
    start = resolve_initial(initial, model, space, whole=False)
    start = with_people(start, model, space) if _has_people(model, space) else start
    amounts = start.totals[:, None] if start.capacity is None else start.expected()
    free = all_susceptible(model.tables, amounts, is_susceptible)
    shares = free.sum(axis=1) / free.sum()
    present = [
        f"{100 * s:.3g}% in {c}" for c, s in zip(model.compartments, shares, strict=True) if s
    ]
    among = "with nobody immune" if len(present) == 1 else f"with {listing(present)}"
    carries = model.tables.infected | np.isin(model.compartments, model.reservoirs)
    return Outset(start, is_susceptible, carries, free, among)


def _has_people(model: ModelSpec, space: Space) -> bool:
    """Traits in a space without a people table are refused when the run is planned."""
    is_counted = Structure(space).capacity is not None or isinstance(
        Structure(space).geometry, Mixing
    )
    return not (is_counted and model.traits.keys() - model.drawn.keys())


def can_be_infected(model: ModelSpec) -> Bools:
    """Per compartment. The recovered do not count, if another catches the same more easily."""
    tables = model.tables
    is_caused = (tables.catalyst != NOBODY) | tables.depends
    sources = tables.source[tables.makes_case & is_caused & (tables.source != NOBODY)]
    if model.infected and not len(sources) and (stages := _unlisted_stages(tables)):
        raise EpispaceError(
            f"infection leads to {listing(stages)}, which `infected` leaves out, so no contact "
            f"makes a case and there is no R₀. Add {listing(stages)} to `infected`."
        )
    if not (model.infected and len(sources)):
        raise EpispaceError(
            'the model has no infection, such as "S + I -> I + I : beta", so it has no R₀.'
        )
    found = np.isin(np.arange(tables.compartments), sources)
    infections = np.flatnonzero(tables.makes_case & is_caused & (tables.source != NOBODY))
    rates = tables.mean_rates()
    recovered = tables.target[(tables.rise < 0) & (tables.target != NOBODY)]
    for k in infections[np.isin(tables.source[infections], recovered)]:
        alike = infections[tables.target[infections] == tables.target[k]]
        ease = np.bincount(tables.source[alike], rates[alike])
        found[tables.source[k]] &= ease[tables.source[k]] == ease.max()
    return found


def _unlisted_stages(tables: Tables) -> list[str]:
    """Those between a contact with the infected and becoming one."""
    is_move = (tables.source != NOBODY) & (tables.target != NOBODY)
    is_contact = is_move & (tables.catalyst != NOBODY)
    after = np.isin(
        range(tables.compartments), tables.target[is_contact & tables.infected[tables.catalyst]]
    )
    before = tables.infected.copy()
    steps = is_move & ~is_contact & ~tables.infected[tables.source]
    for _ in range(tables.compartments):
        after[tables.target[steps & after[tables.source]]] = True
        before[tables.source[steps & before[tables.target]]] = True
    return [tables.names[c] for c in np.flatnonzero(after & before & ~tables.infected)]


def all_susceptible(tables: Tables, amounts: Floats, is_susceptible: Bools) -> Floats:
    """[compartment, place]. The others join the susceptible, in proportion to those."""
    kept = amounts * is_susceptible[:, None]
    mix = kept.sum(axis=1) if kept.any() else np.eye(len(kept))[is_susceptible.argmax()]
    others = amounts[tables.people & ~is_susceptible].sum(axis=0)
    return kept + np.outer(mix / mix.sum(), others)
