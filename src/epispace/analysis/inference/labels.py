"""The groups and places that a table of counts names, and the cells that they stand for."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from epispace.analysis.inference.age_bands import groups_by_age
from epispace.errors import suggestion
from epispace.readers import values
from epispace.readers.cases.names import names_counts
from epispace.readers.cases.sums import ALL
from epispace.readers.groups import some_of
from epispace.readers.table import Table, as_text, plain_name
from epispace.spaces.places.grouping.census import AGE_NAMES
from epispace.spaces.places.patches import Patches, place_ids_of
from epispace.spaces.places.travel.place_ids import PLACE_NAMES, matched
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

GROUP, PLACE = "group", "place"
_USUAL = {
    GROUP: (GROUP, "groupname", *map(plain_name, AGE_NAMES)),
    PLACE: (PLACE, "placeid", *PLACE_NAMES),
}


class Members(NamedTuple):
    """Some groups, or a place. Without any, it stands for all."""

    label: str = ""
    positions: tuple[int, ...] = ()


class SpaceLabels:
    def __init__(self, space: Space, reserved: Collection[str]) -> None:
        structure = Structure(space)
        assert structure.cells is not None
        self._shape = structure.cells.shape
        self._reserved = set(reserved)
        self._groups = [str(label) for label in structure.axes.get(GROUP, ())]
        attributes = structure.attributes
        self._are_ages = attributes is not None and "age" in attributes.columns
        self._places: dict[str, pl.Series] = {}  # each column that tells the places apart
        if isinstance(space, Patches):
            columns = {"id": place_ids_of(space).ids} | {
                column.name: column
                for column in space.places
                if column.name != "id"
                and (column.dtype == pl.String or plain_name(column.name) in _USUAL[PLACE])
            }
            self._places = {
                name: ids
                for name, ids in columns.items()
                if ids.is_unique().all() and not ids.null_count()
            }
        self.roles = [GROUP] * bool(self._groups) + [PLACE] * bool(self._places)

    def among(self, headers: Collection[str]) -> list[str]:
        return list(self.of_headers(headers)[1])

    def of_headers(self, headers: Collection[str]) -> tuple[str, dict[str, Members]]:
        """Whether they name groups or places, and those that do."""
        names = [name for name in headers if name not in self._reserved and not names_counts(name)]
        found = {role: self.members(role, names) for role in self.roles if names}
        return max(found.items(), key=lambda each: len(each[1]), default=(GROUP, {}))

    def columns(self, table: Table, told: Mapping[str, str], free: list[str]) -> dict[str, str]:
        found = {role: told[role] for role in self.roles if role in told}
        for role in self.roles:
            left = [name for name in free if name not in found.values()]
            if role not in found and (column := self._column(role, table, left)):
                found[role] = column
        return found

    def members(
        self, role: str, labels: Sequence[str], column: str = "", *, of_cases: bool = False
    ) -> dict[str, Members]:
        """For the labels that are known. Those ``of_cases`` need not cover a whole group."""
        if role == PLACE:
            return self._of_places(labels, column)
        at = matched(pl.Series(labels, dtype=pl.String), pl.Series(self._groups))
        found = {label: (int(k),) for label, k in zip(labels, at, strict=True) if k >= 0}
        joined: dict[str, tuple[int, ...]] = dict(found)
        if self._are_ages and len(found) < len(labels):
            joined = groups_by_age(labels, self._groups, must_cover=not of_cases) | found
        return {
            label: Members(self._groups[each[0]] if len(each) == 1 else label, each)
            for label in labels
            if (each := joined.get(label))
        }

    def cure(self, role: str, stray: str) -> str:
        ids = pl.Series(self._groups) if role == GROUP else next(iter(self._places.values()))
        if role == GROUP and self._are_ages:
            return (
                f"The groups are {some_of(ids, 20)}. A band of ages may join whole groups, and "
                "several may fill one."
            )
        near = suggestion(stray, as_text(ids.head(5000))) if ids.dtype == pl.String else ""
        return near.strip() or f"The {role}s are {some_of(ids)}."

    def cells(self, group: Members, place: Members) -> sparse.csr_array:
        """A row with 1 for each."""
        places, groups = self._shape
        first = groups * np.array(place.positions or range(places))
        cells = np.add.outer(first, group.positions or np.arange(groups)).ravel()
        return sparse.csr_array((np.ones(len(cells)), cells, [0, len(cells)]), (1, places * groups))

    def _of_places(self, labels: Sequence[str], column: str) -> dict[str, Members]:
        """By the places' column of the same name, or else the one that has most of them."""
        cells = values.natural_labels(pl.Series(labels, dtype=pl.String))
        at = {name: matched(cells, ids) for name, ids in self._places.items()}
        best = max(at, key=lambda n: ((at[n] >= 0).sum(), plain_name(n) == plain_name(column)))
        return {
            label: Members(str(self._places[best][int(k)]), (int(k),))
            for label, k in zip(labels, at[best], strict=True)
            if k >= 0
        }

    def _column(self, role: str, table: Table, free: list[str]) -> str | None:
        """The one named after the role; or else the one whose labels fit best."""
        own = map(plain_name, self._places) if role == PLACE else ()
        usual = {*_USUAL[role], *own}
        shares = {}
        for name in free:
            is_usual = plain_name(name) in usual
            if not is_usual and values.is_numeric(table, name):
                continue  # any counts would match places that are numbered
            cells = as_text(table.frame[name].filter(table.is_filled(name))).unique()
            labels = [label for label in cells if not is_total(label)]
            if not labels:
                continue
            if plain_name(name) == role and not table.reading.add_up:
                return name
            share = len(self.members(role, labels, name, of_cases=True)) / len(labels)
            if is_usual or share >= 0.5:
                shares[name] = share
        if best := max((name for name in shares if shares[name]), key=shares.get, default=None):  # type: ignore[arg-type]
            return best
        for name in shares:
            if table.frame[name].n_unique() > 1 and not table.reading.add_up:
                return name  # so that its labels are refused
            table.notes.append(f"{name} names no {role} of the space, so all {role}s are counted.")
        return None


def labels_of(space: Space | None, reserved: Collection[str]) -> SpaceLabels | None:
    """None unless it has groups or patches. ``reserved`` are headers that mean other things."""
    if space is None or Structure(space).cells is None:
        return None
    return SpaceLabels(space, reserved)


def is_total(label: str) -> bool:
    return label.lower() in ALL
