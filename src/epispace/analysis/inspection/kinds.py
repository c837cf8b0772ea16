"""What a file holds: contacts, visits, a network, patches, cases, or a part of a space."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import polars as pl

from epispace.analysis.inspection.bare_kinds import kinds_by_content
from epispace.analysis.inspection.strata_kinds import strata_kind
from epispace.errors import EpispaceError, listing
from epispace.readers import formats, values
from epispace.readers.cases import names
from epispace.readers.cases.clock import period_labelled
from epispace.readers.cases.time_columns import TIME_NAMES, has_clock
from epispace.readers.cases.wide import lengthen
from epispace.readers.columns import Columns, UnknownColumns, find_columns, names_in
from epispace.readers.opening import File
from epispace.readers.sources import read_table
from epispace.readers.table import Table, as_text, plain_name
from epispace.readers.times import form_of
from epispace.spaces.individuals import contact_log, visit_log
from epispace.spaces.individuals.graphs import is_graph, refuse_a_matrix
from epispace.spaces.individuals.people import named_ends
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
_TIMES_OF_LOGS = ("t", "time", "timestamp", "contacttime", "ts", "datetime")


def kind_of(source: Any, columns: Columns | None, allowed: Collection[str]) -> str:
    """The one plausible kind. ``allowed`` has those that take the options which were given."""
    if is_graph(source):
        return "network"
    if isinstance(source, File) and source.format in (*formats.RASTERS, formats.GEOJSON):
        return "patches"
    if len(allowed) == 1:
        return next(iter(allowed))
    table = read_table(source, what="source", usual_names=[*_USUAL, *names_in(columns)], head=_HEAD)
    table.frame = table.frame.head(100_000)
    table.lines = None if table.lines is None else table.lines[:100_000]
    if columns is None and table.nodes is None and (kind := strata_kind(table)) and kind in allowed:
        return kind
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
    if columns is None and table.nodes is None:
        refuse_a_matrix(table)
        if lengthen(table):
            return ["cases"]
        if not table.has_header:
            return kinds_by_content(table)
    pairs = find_columns(table, contact_log.ROLES, columns)
    is_timed = _holds(lambda: timing_columns(table, pairs, instants=True))
    if table.nodes is not None and is_timed and visit_log.is_of_visits(table.nodes):
        return ["visits"]
    visits = find_columns(table, visit_log.ROLES, columns)
    if {"i", "j"} <= pairs.keys():
        return ["contacts" if is_timed else "network"]
    if named_ends(table):
        is_of_moves = "person" in visits and visits["person"] not in named_ends(table).values()
        return [] if is_of_moves else ["contacts" if is_timed else "network"]
    is_visit = _holds(lambda: visit_log.visit_columns(table, visits, told=True))
    if is_visit and {"person", "place"} <= visits.keys():
        return ["visits"]
    places = find_columns(table, PLACE_ROLES, columns)
    is_counted = any(map(names.names_counts, set(table.frame.columns) - {places.get("size")}))
    is_dated = has_clock(table) or "time" in pairs
    if _has_position(places) and "size" in places and not (is_counted and is_dated):
        return ["patches"]
    if _has_position(places) and table.frame.width <= 4 and not is_counted:
        return []
    if is_timed and (ends := _other_two(table, pairs)):
        if "t" in ends:
            return _of_instants(table, ends)
        if is_visit and not _share_ids(table, ends["i"], ends["j"]):
            return ["visits"] if "place" in visits else ["visits", "contacts"]
        return ["contacts"]
    if is_dated and not (is_counted or "time" in pairs or _has_dates_or_numbers(table)):
        return []
    if is_dated:
        return ["cases"] if is_counted or not {"start", "end"} <= pairs.keys() else []
    rest = [name for name in table.frame.columns if name not in pairs.values()]
    return ["network"] if len(rest) == 2 and _share_ids(table, *rest) else []


def _holds(find: Callable[[], Mapping[str, str]]) -> bool:
    """A reader that finds its columns, but wants to know more of them, is the right one."""
    try:
        return bool(find())
    except UnknownColumns:
        return False
    except EpispaceError:
        return True


def _has_dates_or_numbers(table: Table) -> bool:
    """Cases have dates, or numbers beside their times."""
    numeric = sum(values.is_numeric(table, name) for name in table.frame.columns)
    return numeric > 1 or any(form_of(each) or period_labelled(each) for each in table.frame)


def _has_position(found: Mapping[str, str]) -> bool:
    return {"x", "y"} <= found.keys() or {"lon", "lat"} <= found.keys()


def _other_two(table: Table, found: dict[str, str]) -> dict[str, str]:
    """The columns of a log whose header names only the time, if the other two could be ids."""
    try:
        ends = contact_log.log_columns(table, found, told=True)
    except EpispaceError:
        return {}
    two = ends["i"], ends["j"]
    return {} if any(names.names_counts(c) or form_of(table.frame[c]) for c in two) else ends


def _of_instants(table: Table, ends: dict[str, str]) -> list[str]:
    """A time and two more columns: people who meet, two series of counts, or a line list."""
    two = ends["i"], ends["j"]
    are_numbers = [values.is_numeric(table, name) for name in two]
    if not any(are_numbers) and _share_ids(table, *two):
        return ["contacts"]
    is_id = [names.names_ids(name) for name in two]
    if is_id[0] != is_id[1] or any(map(names.names_attribute, two)):
        return ["cases"]
    is_log_time = plain_name(ends["t"]) in _TIMES_OF_LOGS
    is_series = table.frame[ends["t"]].n_unique() == table.frame.height
    if is_series and any(are_numbers) and not is_log_time:
        return ["cases"]
    if _share_ids(table, *two) or all(is_id):
        return ["contacts"]
    if is_series and all(are_numbers) and all(len(name) <= 2 and name.isupper() for name in two):
        return ["cases"]  # named as compartments are
    times = table.frame[ends["t"]].cast(pl.Float64, strict=False)
    is_even = len(times) >= 4 and times.diff().drop_nulls().n_unique() == 1
    if is_log_time and not (is_series and is_even and any(are_numbers)):
        return ["contacts"]
    return ["contacts", "cases"]


def _share_ids(table: Table, one: str, other: str) -> bool:
    ones, others = (set(as_text(table.frame[name])) for name in (one, other))
    same_stem = plain_name(one)[:-1] == plain_name(other)[:-1] != ""
    return same_stem or len(ones & others) >= 0.2 * len(ones | others)


def _what_else(table: Table, columns: Columns | None) -> str:
    if _has_position(find_columns(table, PLACE_ROLES, columns)) and has_clock(table):
        return (
            "it holds places and times, like those of first cases. `epispace analyze arrivals` "
            "reads that; for a line list, use `--as cases`."
        )
    if named_ends(table):
        return (
            "it seems to hold moves from place to place. Those are the `transfers` of patches "
            "(`--as transfers`). To follow each person, give a row for each stay, with `person`, "
            "`place`, `start` and `end`; or to link the places, use `--as network`."
        )
    people = ""
    if table.frame[:, 0].n_unique() == table.frame.height:
        people = " A table of people or places goes with a log: `--people FILE`."
    return (
        f"cannot tell from its columns ({listing(table.frame.columns)}) what it holds. Say so with "
        "`--as` (contacts, visits, network, patches, cases, groups, matrix, flows or transfers), "
        f"and name the columns with `--columns`, like `t,i,j`.{people}"
    )
