"""Reads a log of who was where, and when."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace.errors import EpispaceError, counted, listing
from epispace.readers.columns import Columns, check_roles, note_columns, read_columns
from epispace.spaces.individuals.intervals import (
    TIME_ROLES,
    from_zero,
    read_intervals,
    timing_columns,
)
from epispace.spaces.individuals.people import PERSON, PLACE, Listed, numbered
from epispace.spaces.individuals.seating import Stays, one_place_at_a_time

ROLES = {"place": PLACE, "person": (*PERSON, "name", "id"), **TIME_ROLES}


class VisitLog(NamedTuple):
    people: pl.DataFrame
    places: pl.DataFrame
    stays: Stays
    span: float
    rows: int
    visits: int  # the rows that have a place and an end
    notes: list[str]


def read_visits(
    source: Any,
    people: Listed | None,
    places: Listed | None,
    columns: Columns | None,
    source_unit: str | None,
) -> VisitLog:
    table, found = read_columns(source, ROLES, columns, what="source")
    check_roles(found, ROLES)
    names, rows = table.frame.columns, table.frame.height
    if not table.has_header and columns is None and len(names) == 4:
        found = dict(zip(("person", "place", "start", "end"), names, strict=True))
    timing = timing_columns(table, found, instants=False)
    if not timing or not {"person", "place"} <= found.keys():
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(names)}) are the person, "
            'the place and the times. Name them in order, like `columns = ["person", "place", '
            '"start", "end"]`, with "duration" in place of "end" and "_" for one to leave out.'
        )
    found = {"person": found["person"], "place": found["place"], **timing}
    note_columns(table, found)
    unplaced = table.keep_filled(found["place"])
    if lacking := unplaced + table.keep_filled(found.get("end") or found["duration"]):
        table.notes.append(f"Left out {counted(lacking, 'row')} without a place or an end.")
    if table.frame.is_empty():
        raise EpispaceError(f"{table.name}: no row has a place and an end. Check `columns`.")
    start, end = from_zero(*read_intervals(table, found, "visit", source_unit))
    everybody, [person] = numbered(table, [found["person"]], people)
    everywhere, [place] = numbered(table, [found["place"]], places, "places")
    visits = Stays(person, place, start, end)
    if instants := int((start == end).sum()):
        table.notes.append(f"Left out {counted(instants, 'visit')} of length 0.")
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
    notes = [f"{table.name}: {' '.join(table.notes)}"]
    notes += [note for listed in (people, places) if listed for note in listed.notes]
    if absent := everybody.height - int(np.count_nonzero(np.diff(stays.person))) - 1:
        notes.append(
            f"The population includes {counted(absent, 'person', 'people')} with no visit."
        )
    return VisitLog(everybody, everywhere, stays, float(end.max()), rows, len(start), notes)
