"""From interventions to the actions that an engine takes: whom they reach in this space."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.engines.common.interventions.actions import (
    CONTACT,
    TRAVEL_IN,
    TRAVEL_OUT,
    Action,
    Level,
)
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError, listing, located, one_of, suggestion
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY
from epispace.model.units import SECONDS
from epispace.readers.where.select import select
from epispace.scenario.intervention_keys import Intervention, as_list
from epispace.scenario.interventions import threshold
from epispace.scenario.services import service_of
from epispace.spaces.geometry import Rooms
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure


def resolve_actions(
    interventions: Sequence[Intervention], model: ModelSpec, space: Space, *, whole: bool
) -> tuple[Action, ...]:
    """``model`` has a transition for each move."""
    found = []
    services = [each.name for each in interventions if each.is_service]
    for each in interventions:
        with located(each.name):
            action = _action(each, model, space, whole)
            if each.is_service:
                # Without a quarantine, its layers can only be where it looks.
                met_in = _layers("met_in", each.met_in, space)
                met_in = met_in or (action.layers if each.quarantine is None else None)
                action = action._replace(service=service_of(each, services, model, space, met_in))
            found.append(action)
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
        attributes={**({} if around.is_averaged else around.attributes), **model.tables.derived},
        unit="person" if structure.capacity is None else "place",
        table=table.select(_naming(table, structure)),
    )


def _naming(table: pl.DataFrame, structure: Structure) -> list[str]:
    """The columns by which a message names a person, a place or a group."""
    if "id" not in table.columns:
        return [name for name in structure.axes if name in table.columns]
    return ["id", "group"] if "group" in structure.axes else ["id"]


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
    layers = _layers("layers", given.layers, space)
    on_places = given.on_places and _closes_places(given, space)
    name = as_list(given.source)[0] if given.moves else given.compartment
    number = -1.0 if given.count is None else given.count
    fraction = given.fraction
    if (whole or on_places) and number != int(number):
        raise EpispaceError(
            f"`count` is {number:g}, but here it must be whole. For a share, use `fraction`."
        )
    pool = _pool(given, space, on_places and family == "visits", layers)
    daily = given.per_day if given.moves else None
    tier_ends = None
    if given.priority is not None:
        pool, tier_ends = _by_priority(given.priority, pool, space)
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
        pool=pool,
        ranked=given.choose == "connected" or given.priority is not None,
        on_places=on_places,
        parameters=given.parameters,
        layers=layers,
        takes=_takes(given, space),
        per_round=daily or math.inf,
        interval=SECONDS["day"] / SECONDS[model.time_unit] if daily else 0.0,
        tier_ends=tier_ends,
    )


def _closes_places(given: Intervention, space: Space) -> bool:
    """Where there are none, or each holds groups, closing is a cut of those who match."""
    structure = Structure(space)
    has_places = structure.family in ("visits", "patches")
    if not has_places and given.layers is None:
        layers = ", or name the `layers` to close" if structure.layers else ""
        raise EpispaceError(
            f'"{given.action}" needs places, which visits and patches have and a {space.kind} '
            f'space has not. Use `action = "cut"`{layers}.'
        )
    if has_places and "group" not in structure.axes:
        return True
    if given.count is not None or given.fraction is not None:
        raise EpispaceError(
            "closing so many places is supported only for visits, and for patches without "
            "groups. Choose with `where`, or close in part with `by`."
        )
    return False


def _layers(key: str, names: list[str] | str | None, space: Space) -> tuple[int, ...] | None:
    if names is None:
        return None
    if not (known := Structure(space).layers):
        none = "none" if key == "layers" else "no layers"
        raise EpispaceError(
            f"it names `{key}`, but this {space.kind} space has {none}. They come from a `layer` "
            "column of links, a `kind` column of visited places, or named contact matrices."
        )
    return tuple(
        sorted(known.index(one_of(f"a name in `{key}`", n, known)) for n in as_list(names))
    )


def _takes(given: Intervention, space: Space) -> int:
    if not given.of_travel:
        return CONTACT
    strata = Structure(space).strata
    if strata is None or not strata.has_travel:
        raise EpispaceError(
            f'"{given.action}" needs travel between patches (`flows`, `migration` or `transfers`), '
            f'and this {space.kind} space has none. Use `action = "cut"`.'
        )
    return TRAVEL_OUT if given.direction == "out" else TRAVEL_IN


def _by_priority(priority: str, pool: Ints | None, space: Space) -> tuple[Ints, Ints]:
    """The pool, highest first unless it says "ASC"; and where each one's equals end."""
    if (table := Structure(space).attributes) is None:
        raise EpispaceError(
            f"`priority` needs attributes, and a {space.kind} space has none. Leave it out."
        )
    name, _, way = priority.rpartition(" ")
    if priority in table.columns or way.upper() not in ("ASC", "DESC"):
        name, way = priority, "DESC"
    column = table[one_of("`priority`", name.strip(), table.columns)]
    if not (column.dtype.is_numeric() or column.dtype == pl.Boolean):
        raise EpispaceError(
            f'`priority` is "{name}", which holds text, and so has no order. Name a column of '
            "numbers."
        )
    pool = np.arange(table.height) if pool is None else pool
    rank = column.cast(pl.Float64).to_numpy()[pool] * (1 if way.upper() == "ASC" else -1)
    rank = np.where(np.isnan(rank), np.inf, rank)  # those without a value come last
    order = np.lexsort((_scatter(pool), rank))
    ends = np.searchsorted(rank[order], rank[order], "right")
    return pool[order].astype(np.int32), ends.astype(np.int32)


def _scatter(pool: Ints) -> Floats:
    """An order for ties that has nothing to do with the ids, and is always the same."""
    return pool * (math.sqrt(5) - 1) / 2 % 1


def _level(key: str, given: object, model: ModelSpec) -> Level | None:
    if (found := threshold(key, given, model)) is None:
        return None
    compartments, level, rises = found
    sign = 1 if rises else -1
    return Level(
        sign * np.isin(np.arange(len(model.compartments)), compartments) * 1.0, sign * level
    )


def _pool(
    given: Intervention, space: Space, on_places: bool, layers: tuple[int, ...] | None
) -> Ints | None:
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
    if on_places and layers is not None and isinstance(rooms := structure.geometry, Rooms):
        within = np.flatnonzero(np.isin(rooms.layer, layers)).astype(np.int32)
        pool = within if pool is None else np.intersect1d(pool, within).astype(np.int32)
        if not len(pool):
            raise EpispaceError(
                f'`where = "{given.where}"` matches no place in its `layers`. Widen one of them.'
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
    return pool[np.lexsort((_scatter(pool), -strength[pool]))].astype(np.int32)
