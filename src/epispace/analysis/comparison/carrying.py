"""A scenario's start and interventions, in the terms that a coarser space has.

What cannot be said in those terms raises an error, for which the level is left out by name.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.engines.common.interventions.actions import TRACE
from epispace.engines.common.start import Group, Start
from epispace.errors import EpispaceError, listing
from epispace.model.tables import Tables
from epispace.readers.where.select import select
from epispace.scenario.intervention_keys import Intervention
from epispace.scenario.interventions import Interventions
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.geometry import Links, Rooms
from epispace.spaces.individuals.by_group import as_groups, trait_factors
from epispace.spaces.places.groups import Groups
from epispace.spaces.structure import Structure

INDIVIDUALS = ("visits", "contacts", "network", "lattice")


def groups_of(scenario: ScenarioSpec, traits: tuple[Floats, Floats] | None) -> Groups | None:
    """Those that ``by`` asks for, or that patches hold."""
    by, bands = scenario.compare.by, scenario.compare.bands
    space: Any = scenario.space
    structure = scenario.structure
    if structure.family in INDIVIDUALS:
        return None if by is None and bands is None else as_groups(space, by, bands, traits)
    has_groups = "group" in structure.axes
    if by is None and bands is None:
        return space.coarsen() if has_groups and structure.family == "patches" else None
    if not has_groups:
        raise EpispaceError(
            f"`by` sorts individuals or groups, so it is not supported on this {space.kind} "
            "space, which has neither. Leave it out."
        )
    if bands is not None or not isinstance(by, str):
        raise EpispaceError(
            "groups are joined `by` one of their attributes; several, or `bands`, are not "
            "supported. Add a column to their table, and name that."
        )
    return space.coarsen(by=by)


def without_places(scenario: ScenarioSpec) -> Interventions:
    """For the spaces below visits, where closing every place of some kinds closes those layers."""
    structure = scenario.structure
    rooms, places = structure.geometry, structure.visited_places
    assert isinstance(rooms, Rooms) and places is not None

    def carried(given: Mapping[str, Any], each: Intervention) -> Mapping[str, Any]:
        if not each.on_places or (each.where is None and not _is_by_number(each)):
            return _as_cut(given, each) if each.on_places else given
        if structure.layers and each.where is not None and not _is_by_number(each):
            reaches = np.isin(rooms.layer, _layer_numbers(each, structure))
            is_closed = reaches & np.isin(np.arange(places.height), select(places, each.where))
            closed = np.unique(rooms.layer[is_closed])
            if (is_closed == np.isin(rooms.layer, closed)).all():
                layers = [structure.layers[k] for k in closed]
                return _without(_as_cut(given, each), "where") | {"layers": layers}
        # Without layers it stays a closure of places, which the spaces that have none refuse.
        return _without(given, "layers")

    return list(map(carried, scenario.interventions, scenario.checked_interventions))


def without_layers_named(scenario: ScenarioSpec, noticed: list[str]) -> Interventions:
    """For a well-mixed space, where a cut of layers takes away their share of all contact."""
    layered = [each for each in scenario.checked_interventions if each.layers is not None]
    if len(layered) != 1 or layered[0].where is not None or _is_by_number(layered[0]):
        return scenario.interventions
    [cut] = layered
    if cut.is_service or any(each.effect == TRACE for each in scenario.checked_interventions):
        return scenario.interventions
    structure = scenario.structure
    contact = _contact_by_layer(structure)
    share = min(float(contact[_layer_numbers(cut, structure)].sum() / (contact.sum() or 1)), 1)
    noticed.append(
        f"When well mixed, {cut.name} takes away {100 * cut.by * share:.3g}% of all contact, "
        "which is what it takes from its layers."
    )
    return [
        _without(_as_cut(given, cut), "layers") | {"by": cut.by * share} if each is cut else given
        for given, each in zip(scenario.interventions, scenario.checked_interventions, strict=True)
    ]


def check_settings(scenario: ScenarioSpec) -> None:
    """A test such as ``age > limit`` becomes a share of people, which nothing changes in a run."""
    model = scenario.model
    if not (model.attributes and model.binding.surroundings.is_averaged):  # type: ignore[union-attr]
        return

    def means(tables: Tables) -> list[Any]:
        formulas = [formula.steps for each in tables.transitions for formula in each.formulas]
        return [formulas, [each.tolist() for each in tables.derived.values()]]

    for each in scenario.checked_interventions:
        for name, value in (each.parameters or {}).items():
            if means(model.with_parameters(**{name: value}).tables) != means(model.tables):
                raise EpispaceError(
                    f"{each.name} sets {name}, which here has gone into a mean over people, so "
                    "that is not supported."
                )


def among_groups(
    scenario: ScenarioSpec, start: Start, groups: Groups, noticed: list[str]
) -> ScenarioSpec:
    """``start`` is that of the finest level, which has the people or cells of ``scenario``."""
    sorting = _Membership(scenario.structure, groups)
    model = scenario.model
    interventions = list(
        map(sorting.intervention, scenario.interventions, scenario.checked_interventions)
    )
    initial = scenario.initial
    if not scenario.begins:
        initial = sorting.initial(start, model.compartments, model.tables.people, noticed)
    for attribute, place in model.attributes.items():
        if attribute.column not in groups.groups.columns:
            raise EpispaceError(f"{place} uses {attribute.column}, which differs within a group.")
    if start.traits:
        columns = model.traits.keys() - model.drawn.keys()
        model = model.with_arguments(**dict.fromkeys(columns))
        factor = _mean_factor(scenario, sorting.membership, start.traits)
        model = model.scaled(factor, model.tables.catalyst >= 0)
        noticed.append(
            f"Among groups, everybody has their group's mean {listing(sorted(columns))}."
        )
    return replace(
        scenario, model=model, space=groups, initial=initial, interventions=interventions
    )


def _mean_factor(scenario: ScenarioSpec, membership: Ints, traits: tuple[Floats, Floats]) -> float:
    """Over all contact. The matrix has the rest of what the traits do."""
    plain = as_groups(scenario.space, scenario.compare.by, scenario.compare.bands)
    totals = plain.matrix() * np.bincount(membership)[:, None]
    return float((totals * trait_factors(membership, traits)).sum() / (totals.sum() or 1))


class _Membership:
    """Which group each person or cell of a finer space is in."""

    def __init__(self, finer: Structure, groups: Groups) -> None:
        membership = Structure(groups).membership
        assert membership is not None
        self.membership = membership
        self._finer = finer
        self._labels = groups.groups["group"]
        self._capacity = np.ones(len(membership)) if finer.capacity is None else finer.capacity

    def intervention(self, given: Mapping[str, Any], each: Intervention) -> Mapping[str, Any]:
        if each.of_travel or (
            each.on_places and self._finer.family != "patches" and not each.layers
        ):
            return given  # to be refused by the groups
        if each.where is not None:
            pool = self._finer.select(each.where)
            if not self._is_whole(pool):
                raise EpispaceError(
                    f'{each.name} has `where = "{each.where}"`, which does not select whole groups.'
                )
            given = {**given, "where": self._where(pool)}
        return _as_cut(given, each)

    def initial(
        self, start: Start, names: tuple[str, ...], is_of_people: Bools, noticed: list[str]
    ) -> dict[str, Any]:
        found = {
            names[each.compartment]: self._placed(each, names[each.compartment], noticed)
            for each in start.groups
        }
        found.setdefault(names[start.background], "rest")
        if start.stocks is not None:
            stocked = np.flatnonzero(~is_of_people)
            found |= {names[k]: self._summed(start.stocks[k]) for k in stocked}
        return found

    def _placed(self, placed: Group, name: str, noticed: list[str]) -> Any:
        pool, number = placed.pool, float(placed.number)
        if pool is None:
            return number
        if placed.amounts is not None:
            return self._summed(placed.amounts)
        held = self._held(pool)
        if number == held.sum():
            return held
        if not (self._is_whole(pool) or np.count_nonzero(held) == 1):
            if self._finer.family != "patches":
                raise EpispaceError(
                    f"[initial] {name} has a `where` that selects parts of several groups."
                )
            noticed.append(f"Among groups, the first {name} are drawn from all places.")
        return {"count": number, "where": self._where(pool)}

    def _summed(self, amounts: Floats) -> Floats:
        return np.bincount(self.membership, amounts, len(self._labels)).astype(float)

    def _held(self, pool: Ints) -> Floats:
        members = self.membership[pool]
        return np.bincount(members, self._capacity[pool], len(self._labels)).astype(float)

    def _is_whole(self, pool: Ints) -> bool:
        held = self._held(pool)
        return bool(((held == 0) | (held == self._summed(self._capacity))).all())

    def _where(self, pool: Ints) -> str:
        labels = self._labels.gather(np.unique(self.membership[pool])).cast(pl.String)
        quoted = "'" + labels.str.replace_all("'", "''", literal=True) + "'"
        return f'"group" IN ({", ".join(quoted)})'


def _contact_by_layer(structure: Structure[Any]) -> Floats:
    geometry, count = structure.geometry, len(structure.layers)
    if isinstance(geometry, Links):
        return np.bincount(geometry.layer, geometry.weights, count).astype(float)
    if isinstance(geometry, Rooms):
        return np.bincount(geometry.layer, structure.place_strength, count).astype(float)
    matrices = geometry.strata.contact.matrices
    return matrices.sum(axis=2) @ geometry.sizes.reshape(-1, matrices.shape[1]).sum(axis=0)


def _layer_numbers(each: Intervention, structure: Structure[Any]) -> list[int]:
    named = [each.layers] if isinstance(each.layers, str) else each.layers or structure.layers
    return [k for k, name in enumerate(structure.layers) if name in named]


def _is_by_number(each: Intervention) -> bool:
    return each.count is not None or each.fraction not in (None, 1)


def _as_cut(given: Mapping[str, Any], each: Intervention) -> Mapping[str, Any]:
    return {**given, "action": "cut", "by": each.by} if each.on_places else given


def _without(given: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name != key}
