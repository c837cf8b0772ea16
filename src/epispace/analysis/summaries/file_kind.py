"""What a file holds: contacts, visits, a network, patches or cases."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import polars as pl

from epispace.analysis.fronts.arrivals import ARRIVAL_ROLES
from epispace.errors import EpispaceError, listing
from epispace.readers import formats, values
from epispace.readers.cases import names
from epispace.readers.cases.clock import TIME_NAMES, calendar_parts, has_clock
from epispace.readers.cases.wide import lengthen
from epispace.readers.columns import Columns, find_columns, names_in
from epispace.readers.opening import File
from epispace.readers.sources import read_table
from epispace.readers.table import Table, as_text, plain_name
from epispace.readers.times import form_of
from epispace.spaces.individuals import contact_log, visit_log
from epispace.spaces.individuals.column_order import time_position
from epispace.spaces.individuals.graphs import is_graph
from epispace.spaces.individuals.time_columns import timing_columns
from epispace.spaces.places.maps import PLACE_ROLES

_HEAD = 2**18  # bytes of a text from which its kind is told
_USUAL = [
    *(
        name
        for roles in (contact_log.ROLES, visit_log.ROLES)
        for names_of_role in roles.values()
        for name in names_of_role
    ),
    *TIME_NAMES,
]
_PAIRED_LOG = ("t", "time", "timestamp", "contacttime", "ts", "datetime")


def kind_of(source: Any, columns: Columns | None, allowed: Collection[str]) -> str:
    """The one plausible kind. ``allowed`` has those that take the options which were given."""
    if is_graph(source):
        return "network"
    if isinstance(source, File) and source.format in formats.RASTERS:
        return "patches"
    if len(allowed) == 1:
        return next(iter(allowed))
    table = read_table(source, what="source", usual_names=[*_USUAL, *names_in(columns)], head=_HEAD)
    table.frame = table.frame.head(100_000)
    table.lines = None if table.lines is None else table.lines[:100_000]
    kinds = _plausible(table, columns)
    kinds = [kind for kind in kinds if kind in allowed] or kinds
    if len(kinds) == 1:
        return kinds[0]
    if not kinds and "contacts" in allowed and "network" not in allowed:
        return "contacts" if "visits" not in allowed or columns is None else "visits"
    if kinds:
        raise EpispaceError(
            f"{table.name}: it could hold {listing(kinds, 'or')}. Say which, like `--as {kinds[0]}`"
            f' (in Python, `kind="{kinds[0]}"`), or name its columns with `--columns`.'
        )
    raise EpispaceError(f"{table.name}: {_what_else(table, columns)}")


def _plausible(table: Table, columns: Columns | None) -> list[str]:
    if columns is None and table.nodes is None and lengthen(table):
        return ["cases"]
    if not table.has_header and columns is None:
        return _by_content(table)
    pairs = find_columns(table, contact_log.ROLES, columns)
    is_timed = _holds(lambda: timing_columns(table, pairs, instants=True))
    if table.nodes is not None and is_timed and visit_log.is_of_visits(table.nodes):
        return ["visits"]
    if {"i", "j"} <= pairs.keys():
        return ["contacts" if is_timed else "network"]
    visits = find_columns(table, visit_log.ROLES, columns)
    if _holds(lambda: visit_log.visit_columns(table, visits, told=True)):
        return ["visits"]
    places = find_columns(table, PLACE_ROLES, columns)
    has_position = {"x", "y"} <= places.keys() or {"lon", "lat"} <= places.keys()
    is_counted = any(map(names.names_counts, set(table.frame.columns) - {places.get("size")}))
    is_dated = has_clock(table) or "time" in pairs
    if has_position and "size" in places and not (is_counted and is_dated):
        return ["patches"]
    if has_position and table.frame.width <= 4 and not is_counted:
        return []
    return _by_other_columns(table, pairs, is_timed, is_dated)


def _holds(find: Callable[[], Mapping[str, str]]) -> bool:
    """A reader that finds its columns, but wants to know more of them, is the right one."""
    try:
        return bool(find())
    except EpispaceError as error:
        return "cannot tell which" not in str(error)


def _by_other_columns(
    table: Table, found: dict[str, str], is_timed: bool, is_dated: bool
) -> list[str]:
    """Where the header names neither the two people nor a person and a place."""
    try:
        ends = contact_log.log_columns(table, found, told=True) if is_timed else {}
    except EpispaceError:
        ends = {}
    rest = [name for name in table.frame.columns if name not in found.values()]
    two = [ends["i"], ends["j"]] if ends else rest if len(rest) == 2 and not is_timed else []
    are_ids = bool(two) and not any(
        names.names_counts(name) or form_of(table.frame[name]) for name in two
    )
    if are_ids and not ends and not calendar_parts(table):
        is_time = any(plain_name(name) in TIME_NAMES for name in two)
        return ["cases"] if is_time else ["network"] if _share_ids(table, two) else []
    if are_ids and ends:
        if "t" not in ends or not any(values.is_numeric(table, name) for name in two):
            is_log = "t" not in ends or _share_ids(table, two) or not _has_attribute(two)
            return ["contacts" if is_log else "cases"]
        if _has_attribute(two):
            return ["cases"]
        is_log_time = plain_name(ends["t"]) in _PAIRED_LOG
        is_series = table.frame[ends["t"]].n_unique() == table.frame.height
        if is_series and not is_log_time:
            return ["cases"]
        if not all(values.is_numeric(table, name) for name in two) and not is_log_time:
            return ["cases", "contacts"]
        return ["cases", "contacts"] if is_series and not _share_ids(table, two) else ["contacts"]
    return (
        ["cases"]
        if (is_dated and not {"start", "end"} <= found.keys())
        or (is_dated and any(map(names.names_counts, rest)))
        else []
    )


def _has_attribute(two: list[str]) -> bool:
    """Such as an id and an age; two ids would have like names."""
    return names.names_ids(two[0]) != names.names_ids(two[1]) or any(
        names.names_attribute(name) or plain_name(name) in ("district", "status") for name in two
    )


def _share_ids(table: Table, two: list[str]) -> bool:
    one, other = (set(as_text(table.frame[name])) for name in two)
    same_stem = plain_name(two[0])[:-1] == plain_name(two[1])[:-1] != ""
    return same_stem or len(one & other) >= 0.2 * len(one | other)


def _by_content(table: Table) -> list[str]:
    """Without a header."""
    frame = table.frame
    if frame.width == 1:
        return ["cases"] if form_of(frame[:, 0]) else []
    if frame.width == 2:
        if form_of(frame[:, 0]):
            return ["cases"]
        if _is_series(table):
            return ["cases", "network"]
        is_attribute = values.is_numeric(table, "column_1") != values.is_numeric(table, "column_2")
        return [] if is_attribute and frame[:, 0].n_unique() == frame.height else ["network"]
    if table.comments and table.comments[0].startswith(("% sym", "% asym", "% bip")):
        return ["contacts" if frame.width == 4 else "network"]
    first, second = (frame[:, k].cast(pl.Float64, strict=False) for k in (0, 1))
    if all(column.count() and (column % 1 != 0).any() for column in (first, second)):
        return [] if frame.width == frame.height > 5 else ["patches"]  # a square one is a matrix
    if any(values.is_numeric(table, name) or form_of(frame[name]) for name in frame.columns[3:]):
        return ["visits", "contacts"] if frame.width == 4 else []
    is_last = time_position(frame) == 2
    if not is_last or frame.width > 3 or form_of(frame[:, 2]):
        return (
            ["contacts"]
            if time_position(frame) == 0 or _pairs_repeat(frame) or is_last
            else [
                "contacts",
                "network",
            ]
        )
    return _times_or_weights(frame)


def _is_series(table: Table) -> bool:
    """Whether the first column rises evenly, as days do, beside numbers that are not its like."""
    first, second = (column.cast(pl.Float64, strict=False) for column in table.frame)
    if first.null_count() or second.null_count() or len(first) < 5:
        return False
    is_even = first.diff().drop_nulls().n_unique() == 1 and first[1] > first[0]
    return is_even and not _share_ids_mostly(first, second)


def _share_ids_mostly(one: pl.Series, other: pl.Series) -> bool:
    return bool(other.is_in(one.to_list()).sum() >= len(other) - 1)


def _pairs_repeat(frame: pl.DataFrame) -> bool:
    """With different values in the third column, which no weight could have."""
    return frame[:, :3].n_unique() > frame[:, :2].n_unique()


def _times_or_weights(frame: pl.DataFrame) -> list[str]:
    """For rows ``i j x``."""
    third = as_text(frame[:, 2]).str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
    numbers = third.to_numpy()
    if _pairs_repeat(frame) or not len(numbers) or numbers.min() > 1e8:
        return ["contacts"]
    distinct = len(np.unique(numbers))
    if numbers.max() <= 1 or distinct == 1:
        return ["network"]
    is_on_grid = not (numbers % 1).any() and np.gcd.reduce(numbers.astype(np.int64)) >= 10
    is_in_order = third.is_sorted() and distinct > 2 and (len(numbers) >= 5 or is_on_grid)
    return ["contacts"] if is_in_order else ["network", "contacts"]


def _what_else(table: Table, columns: Columns | None) -> str:
    found = find_columns(table, ARRIVAL_ROLES, columns)
    if "time" in found and ({"x", "y"} <= found.keys() or {"lon", "lat"} <= found.keys()):
        return (
            "it holds places and times, like those of first cases. `epispace analyze arrivals` "
            "reads that; for a line list, use `--as cases`."
        )
    people = ""
    if table.frame[:, 0].n_unique() == table.frame.height:
        people = " A table of people or places goes with a log: `--people FILE`."
    return (
        f"cannot tell from its columns ({listing(table.frame.columns)}) what it holds. Say so with "
        "`--as` (contacts, visits, network, patches or cases), and name the columns with "
        f"`--columns`, like `t,i,j`.{people}"
    )
