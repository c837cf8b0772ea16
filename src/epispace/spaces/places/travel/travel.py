"""The three ways to travel between patches, from their keys to what the engines take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted, suggestion
from epispace.readers.table import Remarks, as_text
from epispace.spaces.places.grouping.census import Census
from epispace.spaces.places.patch_map import Map
from epispace.spaces.places.strata import Commuting, Strata
from epispace.spaces.places.travel.flow_models import FlowModel, flow_model, per_row
from epispace.spaces.places.travel.pairs import Pairs, read_pairs
from epispace.spaces.places.travel.place_ids import PlaceIds
from epispace.spaces.places.travel.transfers import read_transfers
from epispace.spaces.tables import FLOW_MODELS, is_flow_model

_AWAY = 1 / 3  # eight hours a day


def has_flows(contact: Any) -> bool:
    return isinstance(contact, Mapping) and ("flows" in contact or set(contact) == {"away"})


class Travel:
    """Its tables are read before the places, since they show which column has the places' ids."""

    def __init__(self, contact: Any, migration: Any, transfers: Any, has_groups: bool) -> None:
        self._flows = self._migration = None
        if has_flows(contact):
            _check_keys(contact)
            self._flows = _read(contact["flows"], "contact.flows", "count", "share")
            self._away = contact.get("away", _AWAY)
        if migration is not None:
            self._migration = _read(migration, "migration", "rate", "rate")
        self._moves = None if transfers is None else read_transfers(transfers, has_groups)
        self._parts = [e for e in (self._flows, self._migration, self._moves) if e is not None]

    def __bool__(self) -> bool:
        return bool(self._parts)

    @property
    def needs_positions(self) -> bool:
        return any(isinstance(each, FlowModel) for each in self._parts)

    @property
    def named(self) -> list[pl.Series]:
        """The ids of places that its tables use."""
        return [ids for e in self._parts if not isinstance(e, FlowModel) for ids in e.named]

    def settle(self, found: Map, census: Census | None) -> tuple[Strata, Remarks]:
        ids = PlaceIds(found)
        strata = Strata()
        said = []
        if self._flows is not None:
            shares = _commuters(self._flows, found, ids)
            strata = strata._replace(commuting=Commuting(shares, self._time_away(census)))
            away = self._away if isinstance(self._away, str) else f"{self._away:.3g}"
            said.append(
                f"Contact is by commuting: {shares.sum(axis=1) @ found.sizes:,.0f} commuters, from "
                f"{_source(self._flows)}, spend the share {away} of their time at the destination, "
                "and meet whoever is there."
            )
        if self._migration is not None:
            rates = _rates(self._migration, found, ids, census)
            strata = strata._replace(migration=sparse.csr_array(rates.T))
            said.append(
                f"Migration, from {_source(self._migration)}, moves individuals for good: at first "
                f"{rates.sum(axis=1) @ found.sizes:,.4g} in a unit of time."
            )
        if self._moves is not None:
            strata = strata._replace(transfers=self._moves.among(ids, census))
        read = (each.table.remarks for each in self._parts if not isinstance(each, FlowModel))
        return strata, Remarks().joined(*read, Remarks(tuple(said)))

    def _time_away(self, census: Census | None) -> Floats:
        if census is not None:
            return per_row("contact.away", self._away, census.groups, "groups", 1)
        if isinstance(self._away, str):
            raise EpispaceError(
                f'`contact.away` is "{self._away}", but there are no `groups` with such a column. '
                "Give a share from 0 to 1, like 0.33."
            )
        return per_row("contact.away", self._away, pl.DataFrame({"id": [0]}), "groups", 1)


def present_with(commuting: Commuting, sizes: Floats) -> Floats:
    """Without groups: how many are where a resident of each place is, on average."""
    away = commuting.away[0] * commuting.shares
    time = away + sparse.diags_array(1 - away.sum(axis=1))
    return time @ (time.T @ sizes)


def _check_keys(contact: Mapping[str, Any]) -> None:
    if contact.get("flows") is None:
        raise EpispaceError('`contact` lacks `flows`. Give them, like {flows = "commuting.csv"}.')
    for key in contact:
        if key not in ("flows", "away"):
            raise EpispaceError(
                f'`contact` has "{key}", which is not supported together with `flows`; they take '
                f"only `away`.{suggestion(key, ['away']) or ' Remove it.'}"
            )


def _read(given: Any, what: str, column: str, key: str) -> Pairs | FlowModel:
    if isinstance(given, str) and given in FLOW_MODELS:
        given = {"model": given}
    return flow_model(given, what, key) if is_flow_model(given) else read_pairs(given, what, column)


def _source(flows: Pairs | FlowModel) -> str:
    return str(flows) if isinstance(flows, FlowModel) else flows.table.name


def _commuters(flows: Pairs | FlowModel, found: Map, ids: PlaceIds) -> sparse.csr_array:
    """[home, destination], as shares of the residents."""
    if isinstance(flows, FlowModel):
        return flows.per_head(found)
    sizes = found.sizes
    counts = flows.matrix(len(sizes), ids.positions, "place", ids.cure)
    leaving = counts.sum(axis=1)
    if len(crowded := np.flatnonzero(leaving > sizes * (1 + 1e-9))):
        place = int(crowded[0])
        more = f" The same goes for {counted(len(crowded) - 1, 'more place')}." * (len(crowded) > 1)
        raise EpispaceError(
            f'{flows.table.name}: {leaving[place]:,.10g} commute from "{ids.ids[place]}", which '
            f"has only {sizes[place]:,.0f} residents. Check that origin and destination are not "
            f"swapped, and that the counts are of people on one day.{more}"
        )
    if counts.nnz and leaving.max() <= 1 + 1e-9 and (counts.data % 1).any():
        flows.table.notices.append(
            "At most one individual commutes from any place. If the counts are shares, multiply "
            "them by the size of the origin."
        )
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(sizes, 1)) @ counts)


def _rates(
    migration: Pairs | FlowModel, found: Map, ids: PlaceIds, census: Census | None
) -> sparse.csr_array:
    if isinstance(migration, FlowModel):
        return migration.per_head(found)

    def cure(stray: str) -> str:
        if census is not None and stray in as_text(census.groups["group"]):
            return "That is a group: give moves among groups as `groups.migration`."
        return ids.cure(stray)

    return migration.matrix(len(found.sizes), ids.positions, "place", cure)
