"""Reads a log of who was where, and when."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace.errors import EpispaceError, counted, listing
from epispace.readers import formats
from epispace.readers.columns import (
    Columns,
    UnknownColumns,
    check_roles,
    note_columns,
    read_columns,
)
from epispace.readers.files import path_of
from epispace.readers.matsim.visits import read_day
from epispace.readers.opening import transport_format_of
from epispace.readers.table import Remarks, Table
from epispace.spaces.individuals import suspicions
from epispace.spaces.individuals.intervals import from_zero, read_intervals
from epispace.spaces.individuals.lulls import Lull, opening_lull
from epispace.spaces.individuals.people import PERSON, PLACE, Listed, numbered, with_nodes
from epispace.spaces.individuals.seating import Stays, one_place_at_a_time
from epispace.spaces.individuals.time_columns import TIME_ROLES, timing_columns

ROLES = {"place": PLACE, "person": (*PERSON, "name", "id"), **TIME_ROLES}


class VisitLog(NamedTuple):
    people: pl.DataFrame
    places: pl.DataFrame
    stays: Stays
    span: float
    counts: dict[str, int]  # of rows, of visits with a place and an end, and of what MATSim lists
    remarks: Remarks
    lull: Lull | None


def read_visits(
    source: Any,
    people: Listed | None,
    places: Listed | None,
    columns: Columns | None,
    source_unit: float | None,
    period: float | None = None,
) -> VisitLog:
    """``period`` is the seconds after which the log repeats."""
    counts: dict[str, int] = {}
    if (form := transport_format_of(source)) in formats.MATSIM_VISITS:
        for key, value in (("columns", columns), ("source_time_unit", source_unit)):
            if value is not None:
                raise EpispaceError(
                    f"{path_of(source)} is {form}, so `{key}` has no meaning. Remove it."
                )
        day = read_day(source, form, period)
        source_unit = 1.0
        table, found = day.visits, {role: role for role in ("person", "place", "start", "end")}
        people = _described(day.people, people, table.name)
        places = _described(day.places, places, table.name)
        counts |= {key: int(count) for key, count in day.counts.items()}
    else:
        table, found = read_columns(source, ROLES, columns, what="source")
        check_roles(found, ROLES)
        if table.nodes is not None:
            people, places = _two_sides(table, table.nodes, people, places)
            found |= {"person": "i", "place": "j"}
        found = visit_columns(table, found, told=columns is not None)
        note_columns(table, found)
    counts["rows"] = table.frame.height
    ending = found.get("end") or found["duration"]
    is_whole = table.is_filled(found["place"]) & table.is_filled(ending)
    if "end_day" in found:
        is_whole &= table.is_filled(found["end_day"])
    if lacking := table.keep(is_whole):
        table.notes.append(f"Left out {counted(lacking, 'row')} without a place or an end.")
    if table.frame.is_empty():
        raise EpispaceError(f"{table.name}: no row has a place and an end. Check `columns`.")
    start, end, origin = read_intervals(table, found, "visit", source_unit)
    everybody, [person] = numbered(table, [found["person"]], people)
    everywhere, [place] = numbered(table, [found["place"]], places, "places")
    if table.reading.missing and not (is_named := (person >= 0) & (place >= 0)).all():
        nobody = counted(int((~is_named).sum()), "row")
        table.notes.append(f"Left out {nobody} with an id that is `missing`.")
        person, place, start, end = Stays(person, place, start, end).at(is_named)
        if not len(start):
            raise EpispaceError(f"{table.name}: every row has a `missing` id. List fewer.")
    lull = opening_lull(table, start, end, origin)
    start, end = from_zero(start, end)
    visits = Stays(person, place, start, end)
    if instants := int((start == end).sum()):
        table.notes.append(f"Left out {counted(instants, 'visit')} of length 0.")
        suspicions.notice_instants(table, instants, "visit")
        visits = visits.at(start < end)
    if not len(visits.person):
        raise EpispaceError(f"{table.name}: no visit has any length. Check `columns`.")
    stays, joined, cut_in = one_place_at_a_time(visits)
    if joined:
        table.notes.append(
            f"Joined {counted(joined, 'visit')} to one that it touches or overlaps at the same "
            f"place."
        )
    if cut_in:
        table.notes.append(
            f"In {counted(cut_in, 'visit')} the person is still at another place. The visit that "
            "began last holds, and the other goes on after it."
        )
    if suspicions.most(joined, len(start)):
        suspicions.notice_twins(table, visits, "visit")
    remarks = table.remarks.joined(*(listed.remarks for listed in (people, places) if listed))
    if absent := everybody.height - int(np.count_nonzero(np.diff(stays.person))) - 1:
        line = f"The population includes {counted(absent, 'person', 'people')} with no visit."
        remarks = remarks.joined(Remarks((line,)))
    span = float(end.max())
    counts["visits"] = len(start)
    return VisitLog(everybody, everywhere, stays, span, counts, remarks, lull)


def _described(own: pl.DataFrame, listed: Listed | None, name: str) -> Listed:
    """A user's table says who or what is there, and a file adds the attributes that it lacks."""
    if listed is not None:
        own = own.filter(own["id"].is_in(listed.frame["id"].cast(pl.String).implode()))
    return with_nodes(own, listed, name)


def visit_columns(table: Table, found: dict[str, str], *, told: bool) -> dict[str, str]:
    names = table.frame.columns
    if not table.has_header and not told and len(names) == 4:
        found = dict(zip(("person", "place", "start", "end"), names, strict=True))
    timing = timing_columns(table, found, instants=False)
    rest = [name for name in names if name not in {*found.values(), *timing.values()}]
    lacking = [role for role in ("person", "place") if role not in found]
    if table.has_header and len(rest) == len(lacking) == 1:
        found = {**found, lacking[0]: rest[0]}
    if not timing or not {"person", "place"} <= found.keys():
        raise UnknownColumns(
            f"{table.name}: cannot tell which of its columns ({listing(names)}) are the person, "
            'the place and the times. Name them in order, like `columns = ["person", "place", '
            '"start", "end"]`, with "duration" in place of "end" and "_" for one to leave out.'
        )
    return {"person": found["person"], "place": found["place"], **timing}


def is_of_visits(nodes: pl.DataFrame) -> bool:
    """Whether a graph is of people and places, as we export one."""
    return nodes["id"].cast(pl.String).str.contains("^(person|place):").all()


def _two_sides(
    table: Table, nodes: pl.DataFrame, people: Listed | None, places: Listed | None
) -> tuple[Listed, Listed]:
    if not (is_of_visits(nodes) and table.frame["i"].str.starts_with("person:").all()):
        raise EpispaceError(
            f'{table.name}: a graph holds visits if each link leads from a node "person:…" to a '
            'node "place:…", and has a `start` and an `end`. Read this one as a network.'
        )
    table.frame = table.frame.with_columns(
        pl.col("i").str.strip_prefix("person:"), pl.col("j").str.strip_prefix("place:")
    )

    def side(prefix: str, listed: Listed | None) -> Listed:
        own = nodes.filter(pl.col("id").str.starts_with(prefix))
        own = own.with_columns(pl.col("id").str.strip_prefix(prefix))
        own = own.drop(column.name for column in own[:, 1:] if not column.count())
        return with_nodes(own, listed, table.name)

    return side("person:", people), side("place:", places)
