"""From interventions to the actions that an engine takes: whom they reach in this space."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.engines.common.interventions.actions import Action, Level
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError, listing, located, suggestion
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY
from epispace.readers.where.select import select
from epispace.scenario.interventions import Intervention, threshold
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure


def resolve_actions(
    interventions: Sequence[Intervention], model: ModelSpec, space: Space, *, whole: bool
) -> tuple[Action, ...]:
    """``model`` has a transition for each move."""
    found = []
    for each in interventions:
        with located(each.name):
            found.append(_action(each, model, space, whole))
    return tuple(found)


def with_people(start: Start, model: ModelSpec, space: Space) -> Start:
    """With what the model needs to know of each person or place."""
    around = model.binding.surroundings
    start = replace(start, traits=_traits(model, space))
    if around is None or (model.tables.has_fixed_formulas and not model.tables.variables):
        return start
    structure = Structure(space)
    if (table := structure.attributes) is None:
        return start
    return replace(
        start,
        attributes={} if around.is_averaged else around.attributes,
        unit="person" if structure.capacity is None else "place",
        table=table.select("id") if "id" in table.columns else table.select(list(structure.axes)),
    )


def _traits(model: ModelSpec, space: Space) -> tuple[Floats, Floats] | None:
    """Each person's susceptibility and infectiousness."""
    columns = {key: name for key, name in model.traits.items() if key not in model.drawn}
    if not columns:
        return None
    people = Structure(space).attributes
    assert people is not None
    found = dict.fromkeys(("susceptibility", "infectiousness"), np.ones(space.size))
    for key, name in columns.items():
        if name not in people.columns:
            raise EpispaceError(
                f'`{key}` is "{name}", but the attributes are {listing(people.columns)}.'
                + (suggestion(name, people.columns) or " Add that column to the people table.")
            )
        column = people[name]
        is_numeric = column.dtype.is_numeric()
        found[key] = column.to_numpy().astype(float) if is_numeric else np.full(space.size, np.nan)
        is_usable = (found[key] >= 0) & (found[key] <= 1e30)
        if not is_usable.all():
            row = int(is_usable.argmin())
            raise EpispaceError(
                f'`{key}`: {name} is {column[row]!r} for the person "{people["id"][row]}". Give '
                "everybody a number, 0 or more."
            )
    return found["susceptibility"], found["infectiousness"]


def _action(given: Intervention, model: ModelSpec, space: Space, whole: bool) -> Action:
    family = Structure(space).family
    if given.on_places and family not in ("visits", "patches"):
        raise EpispaceError(
            f'"{given.action}" needs places, which visits and patches have and a {space.kind} '
            'space has not. Use `action = "cut"`.'
        )
    name = given.source or given.compartment
    number = -1.0 if given.count is None else given.count
    fraction = given.fraction
    if (whole or given.on_places) and number != int(number):
        raise EpispaceError(
            f"`count` is {number:g}, but here it must be whole. For a share, use `fraction`."
        )
    return Action(
        given.effect,
        *given.period(model.calendar),
        _level("when", given.when, model),
        _level("until", given.until, model),
        rounds=given.round_count,
        transition=model.flows.index(given.name) if given.moves else NOBODY,
        compartment=NOBODY if name is None else model.compartments.index(name),
        keep=1 - given.by,
        number=number,
        fraction=1.0 if fraction is None else fraction,
        pool=_pool(given, space, given.on_places and family == "visits"),
        ranked=given.choose == "connected",
        on_places=given.on_places,
        parameters=given.parameters,
    )


def _level(key: str, given: object, model: ModelSpec) -> Level | None:
    if (found := threshold(key, given, model)) is None:
        return None
    compartments, level, rises = found
    sign = 1 if rises else -1
    return Level(
        sign * np.isin(np.arange(len(model.compartments)), compartments) * 1.0, sign * level
    )


def _pool(given: Intervention, space: Space, on_places: bool) -> Ints | None:
    structure = Structure(space)
    places = structure.visited_places if on_places else None
    pool = None
    if given.where is not None:
        pool = structure.select(given.where) if places is None else select(places, given.where)
        if not len(pool):
            raise EpispaceError(
                f'`where = "{given.where}"` matches no {"place" if on_places else "one"}. Check '
                "its spelling, or widen it."
            )
    if given.choose != "connected":
        return pool
    strength = structure.place_strength if on_places else structure.strength
    if strength is None:
        raise EpispaceError(
            '`choose = "connected"` needs some to be better connected than others, and in a '
            f'{space.kind} space all are alike. Use "random".'
        )
    pool = np.arange(len(strength)) if pool is None else pool
    # Ties fall in an order that has nothing to do with the ids, and is always the same.
    scatter = pool * (math.sqrt(5) - 1) / 2 % 1
    return pool[np.lexsort((scatter, -strength[pool]))].astype(np.int32)
