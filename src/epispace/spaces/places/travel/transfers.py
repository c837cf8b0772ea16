"""Dated moves of so many individuals: a plain table, or SimInf's table of events."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.columns import check_roles, note_columns, read_columns
from epispace.readers.groups import some_of
from epispace.readers.table import Table, as_text, plain_name, words_of
from epispace.readers.times import times
from epispace.spaces.individuals.time_columns import unit_in
from epispace.spaces.places.grouping.census import Census
from epispace.spaces.places.patch_map import MAX_PER_PATCH
from epispace.spaces.places.strata import Transfers
from epispace.spaces.places.travel.pairs import COUNTS, ENDS, amounts_in, located_ends
from epispace.spaces.places.travel.place_ids import PlaceIds
from epispace.spaces.tables import without_columns

_ROLES = {
    "from": (*ENDS["from"], "node"),
    "to": ENDS["to"],
    "time": ("time", "t", "date", "day", "datetime", "timestamp", "movement_date", "move_date"),
    "count": (*COUNTS, "quantity", "batch_size"),
    "group": ("group", "age_group"),
}
_EVENTS = ("exit", "enter", "inttrans", "exttrans")  # as SimInf numbers them, and takes them
_EXIT, _ENTER, _WITHIN, _BETWEEN = range(4)


class Moves(NamedTuple):
    """Transfers whose places still have their ids. An empty end is null."""

    table: Table
    origins: pl.Series
    destinations: pl.Series
    groups: pl.Series | None
    time: Floats
    is_dated: bool
    number: Ints
    rank: Ints  # orders those of one moment
    unit: str | None  # of times that are numbers, if their header names one

    @property
    def named(self) -> list[pl.Series]:
        return [self.origins.drop_nulls(), self.destinations.drop_nulls()]

    def among(self, ids: PlaceIds, census: Census | None) -> Transfers:
        table = self.table
        origin, destination = (
            located_ends(table, ends, ids.positions, "place", ids.cure)
            for ends in (self.origins, self.destinations)
        )
        group: Ints = np.full(len(origin), -1, np.int64)
        if census is not None and self.groups is not None:
            known = f"The groups are {some_of(census.groups['group'], 20)}."
            group = located_ends(
                table,
                self.groups,
                lambda labels: census.positions(as_text(labels).to_list()),
                "group",
                lambda _: known,
            )
        if stays := int((origin == destination).sum()):
            table.notes.append(f"Left out {counted(stays, 'row')} from a place to itself.")
        for ends, end, what in (
            (origin, "origin", "births"),
            (destination, "destination", "deaths"),
        ):
            if count := int((ends < 0).sum()):
                table.notes.append(f"Took {counted(count, 'row')} with no {end} as {what}.")
        order = np.lexsort((self.rank, self.time))
        order = order[((origin != destination) & (self.number > 0))[order]]
        columns = (self.time, origin, destination, self.number, group)
        return Transfers._make([*(each[order] for each in columns), self.is_dated, self.unit])


def read_transfers(source: Any, has_groups: bool) -> Moves:
    source, columns = without_columns(source, {"origin": "from", "destination": "to"})
    table, found = read_columns(source, _ROLES, columns, what="transfers")
    check_roles(found, _ROLES)
    names = table.frame.columns
    if not table.has_header and columns is None and len(names) in (3, 4):
        found = dict(zip(_ROLES, names, strict=False))
    if "time" not in found and len(timed := [n for n in names if _is_a_unit(n)]) == 1:
        found["time"] = timed[0]
    if not {"from", "to", "time"} <= found.keys():
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(names)}) are `from`, `to` "
            'and `time`. Name them, like `{path = …, columns = {from = "seller", to = "buyer"}}`.'
        )
    if not has_groups:
        found.pop("group", None)
    by_plain = {plain_name(name): name for name in names}
    event = None
    if {"event", "node", "dest"} <= by_plain.keys():
        note_columns(table, found | {"event": by_plain["event"]})
        event = _events(table, by_plain)
    else:
        note_columns(table, found)
    if "count" not in found:
        _notice_unused_numbers(table, found)
    origins, destinations = _ends(table, found, event)
    (time,), is_dated = times(table, [found["time"]])
    unit = None if is_dated else unit_in(found["time"])
    if not is_dated:
        table.refuse_rows(time < 0, lambda row: f"the time is {time[row]:g}. Runs begin at 0.")
        table.notes.append(f"Times are in {unit}s." if unit else "Times are in the model's unit.")
    number = amounts_in(table, found.get("count"))
    table.refuse_rows(
        (number % 1 != 0) | (number > MAX_PER_PATCH),
        lambda row: (
            f"{found['count']} is {number[row]:g}. Give a whole number of individuals; for a "
            "steady rate, use `migration`."
        ),
    )
    groups = _labels(table, found["group"]) if "group" in found else None
    rank = np.zeros(len(time), np.int64) if event is None else event
    return Moves(
        table, origins, destinations, groups, time, is_dated, number.astype(np.int64), rank, unit
    )


def _is_a_unit(header: str) -> bool:
    return unit_in(header) is not None and set(words_of(header)[:-1]) <= {"t", "time"}


def _ends(table: Table, found: dict[str, str], event: Ints | None) -> tuple[pl.Series, pl.Series]:
    if event is None:
        origins, destinations = (_labels(table, found[role]) for role in ("from", "to"))
    else:
        node = _labels(table, found["from"])
        other = _labels(table, found["to"], event == _BETWEEN)
        table.refuse_rows(
            node.is_null() | (other.is_null() & pl.Series(event == _BETWEEN)),
            lambda _: "the event lacks a node. Fill it in, or remove the row.",
        )
        node, other = values.alike(node, other)
        is_birth = pl.Series(event == _ENTER)
        origins = node.clear(len(node)).zip_with(is_birth, node)
        destinations = node.zip_with(is_birth, other)
    table.refuse_rows(
        origins.is_null() & destinations.is_null(),
        lambda _: "both ends are empty. A birth needs `to`, and a death needs `from`.",
    )
    return origins, destinations


def _labels(table: Table, column: str, wanted: Bools | None = None) -> pl.Series:
    """Null where a cell is empty, or not wanted."""
    is_named = table.has_value(column)
    is_named = is_named if wanted is None else is_named & pl.Series(wanted)
    own = dataclasses.replace(table, frame=table.frame[column].to_frame())
    own.keep(is_named)
    if own.frame.is_empty():
        return pl.Series(column, [], pl.Int64).clear(len(is_named))
    among_named = (is_named.cum_sum().cast(pl.Int64) - 1).set(~is_named, None)
    return values.labels(own, column).gather(among_named)


def _events(table: Table, columns: dict[str, str]) -> Ints:
    """The kind of each of SimInf's events. Those within a node are dropped."""
    cells = as_text(values.filled(table, columns["event"]))
    codes = {name: k for k, word in enumerate(_EVENTS) for name in (word, str(k), f"{k}.0")}
    event = cells.str.to_lowercase().replace_strict(codes, default=-1).to_numpy().astype(np.int64)
    table.refuse_rows(
        event < 0,
        lambda row: f'the event is "{cells[row]}". Give enter, exit, extTrans or intTrans.',
    )
    table.notes.append("They are SimInf's events: at each time exits, entries, and then moves.")
    if dropped := table.keep(pl.Series(event != _WITHIN)):
        table.notes.append(f"Left out {counted(dropped, 'row')} of intTrans, within a node.")
    if table.frame.is_empty():
        raise EpispaceError(f"{table.name}: all its events are intTrans. Remove `transfers`.")
    if "proportion" in columns:
        share = values.numbers(table, columns["proportion"])
        table.refuse_rows(
            share > 0,
            lambda row: f"a proportion ({share[row]:g}) is not supported. Give a number, in n.",
        )
    if "select" in columns:
        table.notes.append("Without select, each event draws from the whole node.")
    return event[event != _WITHIN]


def _notice_unused_numbers(table: Table, found: dict[str, str]) -> None:
    free = [name for name in table.frame.columns if name not in found.values()]
    numeric = [n for n in free if "id" not in plain_name(n) and values.is_numeric(table, n)]
    if numeric:
        table.notices.append(
            f"Each row moves one individual. If {listing(numeric, 'or')} tells how many, give the "
            f'table as `{{path = …, columns = {{count = "{numeric[0]}"}}}}`.'
        )
