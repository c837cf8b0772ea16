"""Reads a contact log into disjoint windows for each pair."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints, sorted_order
from epispace.errors import EpispaceError, counted, is_number, listing
from epispace.readers import values
from epispace.readers.columns import Columns, check_roles, note_columns, read_columns
from epispace.readers.table import Remarks, Table, plain_name
from epispace.spaces.geometry import EMPTY
from epispace.spaces.individuals import suspicions
from epispace.spaces.individuals.column_order import time_position
from epispace.spaces.individuals.intervals import Origin, from_zero, read_intervals, within_cover
from epispace.spaces.individuals.lulls import Lull, opening_lull
from epispace.spaces.individuals.people import PAIR_ROLES, PLACE, Listed, named_ends, read_pairs
from epispace.spaces.individuals.time_columns import TIME_ROLES, timing_columns

ROLES = {**TIME_ROLES, **PAIR_ROLES}
_SLACK = 1.5e-6  # seconds: times that were written in days are rounded on their way


class Windows(NamedTuple):
    """When pairs meet, in seconds. ``one`` is less than ``other``, unless it acts on them alone."""

    one: Ints
    other: Ints
    start: Floats
    end: Floats
    weight: Floats
    layer: Ints = EMPTY  # empty where there are none

    def at(self, rows: Any) -> "Windows":
        return Windows._make(each[rows] if len(each) else each for each in self)

    @property
    def pair(self) -> Ints:
        """The number of each window's pair, counted from 0, once they are in order.

        A pair has a number for each of its layers and directions.
        """
        is_new = (self.one[1:] != self.one[:-1]) | (self.other[1:] != self.other[:-1])
        if len(self.layer):
            is_new |= self.layer[1:] != self.layer[:-1]
        return np.concatenate([[0], np.cumsum(is_new)])[: len(self.one)]


class Log(NamedTuple):
    people: pl.DataFrame
    windows: Windows  # disjoint, and sorted by pair and start
    span: float
    rows: int
    remarks: Remarks
    lull: Lull | None
    layers: tuple[str, ...]


def read_log(
    source: Any,
    people: Listed | None,
    columns: Columns | None,
    resolution: float | None,
    source_unit: float | None,
    directed: bool | None,
    covers: list[float] | None = None,
) -> Log:
    """``resolution`` and ``source_unit``, the unit of bare numbers in the log, are in seconds."""
    table, found = read_columns(source, ROLES, columns, what="source")
    check_roles(found, ROLES)
    found = log_columns(table, found, told=columns is not None)
    note_columns(table, found)
    start, end, origin = read_intervals(table, found, "contact", source_unit, resolution)
    if covers is not None:
        _check_coverable(table, found, origin)
        start, end, span = within_cover(table, start, end, origin, covers)
    pairs = read_pairs(table, found, people, directed)
    start, end = start[pairs.kept], end[pairs.kept]
    rows = Windows(pairs.one, pairs.other, start, end, pairs.weight, pairs.layer)
    if instants := int((rows.start == rows.end).sum()):
        table.notes.append(f"Dropped {counted(instants, 'row')} of length 0.")
        suspicions.notice_instants(table, instants, "contact")
        rows = rows.at(rows.start < rows.end)
    if not len(rows.start) and covers is None:
        raise EpispaceError(
            f"{table.name}: no row is a contact of some length between two people. Check which "
            "column is which, and set `columns`."
        )
    start, end, lull = rows.start, rows.end, None
    if covers is None:  # with it, no stretch without contact can be a slip
        lull = opening_lull(table, start, end, origin)
        start, end = from_zero(start, end)
        span = float(end.max())
    rows = rows._replace(start=start, end=end)
    windows = disjoint(rows, table.notes)
    if suspicions.most(len(start) - len(windows.start), len(start)):
        suspicions.notice_twins(table, [*rows[:4], *[rows.layer] * bool(pairs.layers)], "contact")
    if "t" in found:
        suspicions.notice_starts_and_ends(table, list(found.values()))
        is_last = not table.has_header and found["t"] == table.frame.columns[-1]
        if is_last and columns is None and windows.pair[-1] + 1 == len(start):
            suspicions.notice_weights_as_times(table, found["t"], len(start))
    remarks = table.remarks.joined(pairs.remarks)
    return Log(pairs.people, windows, span, table.frame.height, remarks, lull, pairs.layers)


def checked_cover(covers: Any) -> list[float] | None:
    if covers is None:
        return None
    ends = list(covers) if isinstance(covers, list | tuple | np.ndarray) else []
    if not (len(ends) == 2 and all(map(is_number, ends)) and ends[0] < ends[1]):
        raise EpispaceError(
            f"`covers` is {covers!r}. Give the log's first and last time, like [0, 86400]."
        )
    return [float(each) for each in ends]


def _check_coverable(table: Table, found: dict[str, str], origin: Origin) -> None:
    if origin.unit is None or "t" in found:
        has = "dates or clock times" if origin.unit is None else "one time for each contact"
        raise EpispaceError(
            f"{table.name} has {has}, and `covers` is not supported with that. Give `start` and "
            "`end` as numbers, or remove it."
        )


def log_columns(table: Table, found: dict[str, str], *, told: bool) -> dict[str, str]:
    if not table.has_header and not told:
        found = _by_position(table)
    if not {"i", "j"} <= found.keys() and not (told and {"i", "j"} & found.keys()):
        found = found | named_ends(table)
    timing = timing_columns(table, found, instants=True)
    taken = [*found.values(), *timing.values()]
    rest = [name for name in table.frame.columns if name not in taken]
    rest = [name for name in rest if not (table.has_header and name.startswith("column_"))]
    lacking = [role for role in ("i", "j") if role not in found]
    if timing and len(rest) == len(lacking):
        found = {**found, **dict(zip(lacking, rest, strict=True))}
        places = [name for name in rest if plain_name(name) in map(plain_name, PLACE)]
        if len(places) == 1 and len(rest) == 2:
            table.notices.append(
                f"{places[0]} is taken as the second person of a contact, but is named like a "
                'place. If it is one, read the log as `kind = "visits"`; if not, set `columns`.'
            )
    if not timing or not {"i", "j"} <= found.keys():
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) are "
            'the two people and the time. Name them in order, like `columns = ["t", "i", "j"]` or '
            '`["i", "j", "start", "end"]`, with "weight" for a weight and "_" for one to leave '
            "out."
        )
    return timing | {role: found[role] for role in PAIR_ROLES if role in found}


def _by_position(table: Table) -> dict[str, str]:
    """The conventions of SocioPatterns (t i j), SNAP (i j t) and KONECT (i j weight t)."""
    names = table.frame.columns
    order: tuple[str, ...] = ()
    if len(names) == 4 and table.comments and table.comments[0].startswith(("% sym", "% asym")):
        order = ("i", "j", "weight", "t")
    elif len(names) >= 3 and not any(values.is_numeric(table, name) for name in names[3:]):
        position = time_position(table.frame)
        if position is None and table.separator:  # rows in Python are documented as t i j
            spare = ', "_"' * (len(names) - 3)
            raise EpispaceError(
                f"{table.name}: it has no header, and the time could be its first column or its "
                f'third. Set `columns = ["t", "i", "j"{spare}]` or `["i", "j", "t"{spare}]` '
                "(`--columns`)."
            )
        order = ("i", "j", "t") if position else ("t", "i", "j")
    return dict(zip(order, names, strict=False))


def disjoint(rows: Windows, notes: list[str]) -> Windows:
    """Join a pair's rows in a layer that touch or overlap. Of their weights, the largest holds."""
    key = rows.one.astype(np.int64) * (int(rows.other.max(initial=0)) + 1) + rows.other
    if len(rows.layer):
        key *= int(rows.layer.max()) + 1
        key += rows.layer
    order = sorted_order(key, rows.start)
    key = key[order]
    start = rows.start[order]
    end = rows.end[order]
    same_pair = key[1:] == key[:-1]
    is_even = not len(key) or np.ptp(rows.weight) == 0
    weight = rows.weight if is_even else rows.weight[order]
    if not is_even and (same_pair & (start[1:] < end[:-1] - _SLACK)).any():
        notes.append("Where a pair's rows overlap with different weights, the largest holds.")
        return disjoint(_heaviest(rows.at(order)), [])
    if (same_pair & (end[1:] < end[:-1])).any():  # one row lies inside another
        end = (
            pl.DataFrame({"key": key, "end": end})
            .select(pl.col("end").cum_max().over("key"))["end"]
            .to_numpy()
        )
    joins = same_pair & (start[1:] <= end[:-1] + _SLACK) & (is_even or weight[1:] == weight[:-1])
    if joined := int(joins.sum()):
        notes.append(
            f"Joined {counted(joined, 'row')} to rows of the same pair that they touch or overlap."
        )
    first, last = (
        np.concatenate(both)[: len(key)] for both in (([True], ~joins), (~joins, [True]))
    )
    order = order[first]
    layer = rows.layer[order] if len(rows.layer) else EMPTY
    return Windows(
        rows.one[order], rows.other[order], start[first], end[last], weight[first], layer
    )


def _heaviest(rows: Windows) -> Windows:
    """Cut sorted rows wherever one begins or ends, and keep the largest weight in each piece."""
    moments, rank = np.unique(np.concatenate([rows.start, rows.end]), return_inverse=True)
    cuts, cut = np.unique(np.tile(rows.pair, 2) * len(moments) + rank, return_inverse=True)
    first, last = cut.reshape(2, -1)
    row_of = np.full(len(cuts), -1)
    is_alone = np.bincount(first)[first] + last - first == 2
    row_of[first[is_alone]] = np.flatnonzero(is_alone)
    for row in np.flatnonzero(~is_alone)[np.argsort(rows.weight[~is_alone])]:
        held = row_of[first[row] : last[row]]
        held[(held < 0) | (rows.weight[held] < rows.weight[row])] = row
    covered = np.flatnonzero(row_of >= 0)
    start, end = (moments[cuts[each] % len(moments)] for each in (covered, covered + 1))
    return rows.at(row_of[covered])._replace(start=start, end=end)
