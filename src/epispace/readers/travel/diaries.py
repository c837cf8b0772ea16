"""Reads a travel survey: a row for each trip, and perhaps a table of its people."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Array, Bools, Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.columns import Roles, read_columns
from epispace.readers.table import Remarks, Table, as_text
from epispace.readers.times import DAY
from epispace.readers.travel.diary_mending import Mender, TooLong, Trip
from epispace.readers.travel.diary_people import PEOPLE, Found, find_keepers
from epispace.readers.travel.diary_times import ENDS, STARTS, read_times, with_units
from epispace.readers.travel.diary_words import BLANK, HOME, PURPOSES, read_modes, read_purposes
from epispace.readers.values import as_floats, folded

_ROLES = {
    **PEOPLE,
    "day": ("day", "day number", "day num", "day id", "diary day", "travel day", "date"),
    "number": (
        *("seq", "sequence", "trip number", "trip no", "trip num", "trip seq", "tdtrpnum"),
        "trip",
    ),
    "purpose": (
        *("destination purpose", "dest purpose", "to purpose", "dpurp", "d purpose", "whyto"),
        *("purpose", "purp", "trip purpose", "destination activity", "dact", "activity"),
        *("following purpose", "end activity type"),
    ),
    "origin purpose": (
        *("origin purpose", "from purpose", "opurp", "o purpose", "whyfrom", "origin activity"),
        *("oact", "preceding purpose", "start activity type"),
    ),
    "mode": ("mode", "main mode", "trip mode", "travel mode", "transport mode", "trptrans"),
    "start": with_units(STARTS),
    "end": with_units(ENDS),
    "home zone": ("home zone", "hzone", "home taz", "htaz"),
    "origin zone": ("origin zone", "ozone", "origin taz", "otaz", "from zone"),
    "destination zone": ("destination zone", "dest zone", "dzone", "dest taz", "dtaz", "to zone"),
}
_SEVERAL = (
    "If the survey has several days, add a `day` column; if people's numbers repeat between "
    "households, a `household` column."
)


class Reported(NamedTuple):
    """Trips by diary, and in order. A day begins and ends at home, within 24 hours."""

    diary: Ints
    purpose: Ints
    mode: Ints  # a place in `diary_words.MODES`
    departure: Ints  # in seconds from midnight
    stay: Ints


class Survey(NamedTuple):
    """A diary is one person's day, with or without trips. They are listed by household."""

    household: Ints
    weight: Floats
    household_weight: Floats
    attributes: pl.DataFrame  # a row for each diary, if there are any columns
    trips: Reported
    purposes: tuple[str, ...]
    remarks: Remarks


def read_diaries(diaries: Any, people: Any = None) -> Survey:
    table, found = _read(diaries, _ROLES, "`diaries`", ("person", "purpose", "mode", "start"))
    listed = None
    if people is not None:
        roles = {**PEOPLE, "person": (*PEOPLE["person"], "id")}
        listed = _read(people, roles, "`diary_people`", ("person",))
    keepers = find_keepers((table, found), listed)
    days, purposes = _reported_days(table, found, keepers.of_row)
    mender = Mender()
    try:
        mended = mender.mended(list(days.values()))
    except TooLong as error:
        raise EpispaceError(
            f"{table.name}, {table.place_of(error.args[0])}: this trip sets out 24 hours or more "
            f"after the person's first. Correct its time. {_SEVERAL}"
        ) from None
    rows = [
        (diary, trip.purpose, trip.mode, trip.start, trip.stay)
        for diary, day in zip(days, mended, strict=True)
        for trip in day
    ]
    diary, purpose, mode, departure, stay = np.array(rows, np.int32).reshape(-1, 5).T.copy()
    used = np.union1d(np.arange(len(PURPOSES)), purpose)
    purpose = np.searchsorted(used, purpose).astype(np.int8)
    _describe(table, mender, keepers.household, days, len(np.unique(diary)))
    return Survey(
        keepers.household,
        keepers.weight,
        keepers.household_weight,
        keepers.attributes,
        Reported(diary, purpose, mode.astype(np.int8), departure, stay),
        tuple(purposes[k] for k in used),
        table.remarks.joined(listed[0].remarks) if listed else table.remarks,
    )


def _read(source: Any, roles: Roles, what: str, needed: tuple[str, ...]) -> Found:
    table, found = read_columns(source, roles, None, what=what)
    if absent := [f"`{role}`" for role in needed if role not in found]:
        present = listing(table.frame.columns) if table.has_header else "without a header"
        raise EpispaceError(
            f"{table.name}: {what} needs a column for {listing(absent)}, but its columns are "
            f"{present}. Name them so in the header."
        )
    return table, found


def _reported_days(
    table: Table, found: Mapping[str, str], diary: Ints
) -> tuple[dict[int, list[Trip]], tuple[str, ...]]:
    """The trips of each diary that has any, as they were written."""
    named = [found[role] for role in ("purpose", "origin purpose") if role in found]
    (purpose, *origin), purposes = read_purposes(table, named)
    mode = read_modes(table, found["mode"])
    timed = [found[role] for role in ("start", "end") if role in found]
    (start, *ends), is_dated = read_times(table, timed)
    end = ends[0] if ends else np.full(len(start), np.nan)
    stayed = np.isnan(start) & np.isnan(end) & (mode == BLANK) & (purpose <= HOME)
    is_trip = ~stayed & (diary >= 0)
    table.refuse_rows(
        is_trip & np.isnan(start),
        lambda row: (
            f"this trip has no {found['start']}. Fill it in, or remove the person's rows. For "
            "one who stayed at home, leave the purpose, the mode and the times empty."
        ),
    )
    if not is_trip.any():
        raise EpispaceError(f"{table.name}: it has no trips. Check that it is the right table.")
    for role, codes in (("purpose", purpose), ("mode", mode)):
        if (codes[is_trip] == BLANK).all():
            raise EpispaceError(f"{table.name}: no trip has a {role}. Fill in {found[role]}.")
    if count := int((is_trip & (purpose == BLANK)).sum()):
        table.notes.append(f'Gave {counted(count, "trip")} without a purpose the purpose "other".')
        purpose[purpose == BLANK] = purposes.index("other")
    rows = _in_order(table, found, diary, is_trip)
    if is_dated:
        first = np.full(diary.max() + 1, np.inf)
        np.minimum.at(first, diary[rows], start[rows] // DAY * DAY)
        start, end = start - first[diary], end - first[diary]
    from_home = _in_home_zone(table, found, "origin zone")
    if origin:
        from_home = np.where(origin[0] == BLANK, from_home, origin[0] == HOME)
    else:  # the same zone need not be the same place
        from_home[from_home.astype(bool)] = None
    columns = (
        start[rows].astype(int),
        np.where(end[rows] >= 0, end[rows], BLANK).astype(int),
        purpose[rows],
        mode[rows],
        from_home[rows],
        _in_home_zone(table, found, "destination zone")[rows],
    )
    trips = map(Trip, rows.tolist(), *(column.tolist() for column in columns))
    of_row = diary.tolist()
    return {k: list(day) for k, day in groupby(trips, lambda trip: of_row[trip.row])}, purposes


def _in_order(table: Table, found: Mapping[str, str], diary: Ints, is_trip: Bools) -> Ints:
    """The rows of trips by diary, and then as numbered or listed."""
    rows = np.flatnonzero(is_trip)
    if "number" not in found:
        return rows[np.argsort(diary[rows], kind="stable")]
    cells = table.frame[found["number"]]
    number = as_floats(table, cells, strict=False).to_numpy()
    table.refuse_rows(
        is_trip & np.isnan(number),
        lambda row: (
            f"{cells.name} has no number for this trip. Number each person's trips, or remove "
            "the column."
        ),
    )
    rows = rows[np.lexsort((number[rows], diary[rows]))]
    is_again = np.zeros(len(diary), bool)
    is_again[rows[1:]] = (np.diff(diary[rows]) == 0) & (np.diff(number[rows]) == 0)
    table.refuse_rows(
        is_again,
        lambda row: (
            f'person "{table.frame[row, found["person"]]}" has a second trip with {cells.name} '
            f"{cells[row]}. Give each trip one row. {_SEVERAL}"
        ),
    )
    return rows


def _in_home_zone(table: Table, found: Mapping[str, str], role: str) -> Array:
    """True, false, or None where the survey does not tell."""
    if role not in found or "home zone" not in found:
        return np.full(table.frame.height, None)
    columns = (found[role], found["home zone"])
    one, other = (
        folded(as_text(table.frame[column]).str.replace(r"[.,]0+$", "")) for column in columns
    )
    is_known = table.has_value(columns[0]) & table.has_value(columns[1])
    is_same = (one == other).fill_null(False).to_numpy().astype(object)
    is_same[~is_known.to_numpy()] = None
    return is_same


def _describe(
    table: Table, mender: Mender, household: Ints, days: dict[int, list[Trip]], travellers: int
) -> None:
    trips = sum(map(len, days.values()))
    at_home = len(household) - travellers
    table.notes.append(
        f"Found {counted(trips, 'trip')} in {counted(len(household), 'diary', 'diaries')} of "
        f"{counted(int(household[-1]) + 1, 'household')}; {at_home:,} stayed at home."
    )
    table.notes += mender.described()
    clashes = sum(mender.counts[key] for key in ("overlap", "backward", "repeat", "loop"))
    if clashes > 0.1 * trips:
        table.notices.append(
            f"{clashes:,} of {trips:,} trips overlap, repeat, run backwards or go from home to "
            f"home. Check the times. {_SEVERAL}"
        )
    if mender.counts["added"] > 0.25 * len(days):
        table.notices.append(
            f"{mender.counts['added']:,} of {len(days):,} days do not end at home, so their last "
            'stay is a guess. Give trips home the purpose "home".'
        )
    if at_home > len(household) / 2:
        table.notices.append(
            f"{at_home:,} of {len(household):,} diaries have no trip, which is unusual. Leave out "
            "people who were not asked for a diary."
        )
