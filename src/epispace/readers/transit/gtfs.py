"""One day of a GTFS feed."""

import datetime as dt
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Bools
from epispace._forking import require_polars
from epispace._memory import require_memory
from epispace.errors import EpispaceError, counted
from epispace.readers import formats, values
from epispace.readers.files import is_file, members_of, path_of
from epispace.readers.opening import Bundle, transport_format_of
from epispace.readers.options import OPTIONS, reading_of
from epispace.readers.roads.tally import Tally
from epispace.readers.table import Table
from epispace.readers.transit import calls as stop_times
from epispace.readers.transit.feed import amounts, distinct_ids, seconds, table_in
from epispace.readers.transit.service_days import Calendar, as_day, spell_day
from epispace.readers.transit.timetable import Timetable

FILES = ("stops.txt", "trips.txt", "stop_times.txt", "routes.txt")
_OPTIONS_TAKEN = ("encoding", "separator", "decimal")
_WANTED = "Give a GTFS feed: a zip or a folder with stops.txt, trips.txt and stop_times.txt"
_BYTES_PER_CALL = 100


def read_timetable(source: Any, day: dt.date | str | None = None) -> Timetable:
    """The runs of a day; unless it is given, of an ordinary weekday."""
    require_polars()
    asked = None if day is None else as_day(day)
    feed = _feed(source)
    tally = Tally(feed.name)
    of_stops = _filled(
        feed, "stops.txt", ("stop_id", "stop_lat", "stop_lon"), ("stop_name", "location_type")
    )
    of_trips = _filled(feed, "trips.txt", ("trip_id", "route_id", "service_id"))
    of_calls = _filled(feed, "stop_times.txt", stop_times.NEEDED, stop_times.OPTIONAL)
    of_routes = table_in(feed, "routes.txt", ("route_id",), ("route_short_name", "route_long_name"))
    tables = {"stops": of_stops, "routes": of_routes, "trips": of_trips, "stop_times": of_calls}
    tally.counts |= {key: table.frame.height for key, table in tables.items()}
    stops = _stops(of_stops, tally)
    trips = _trips(of_trips, of_routes, tally)
    calls = stop_times.listed_calls(of_calls, trips["id"], stops, tally)
    chosen, is_running = _running(Calendar(feed), trips, asked, tally)
    calls = calls.filter(is_running[calls["trip"].to_numpy()])
    calls = stop_times.timed_calls(calls, trips["id"], stops, tally)
    rule = "Left out {} of the day with fewer than two timed stops."
    tally.count("day_trips_left_out", is_running.sum() - calls["trip"].n_unique(), "trip", rule)
    if calls.is_empty():
        raise EpispaceError(
            f"{feed.name}: no trip of {spell_day(chosen)} has two stops with times. Check "
            "arrival_time and departure_time in stop_times.txt."
        )
    runs, calls = _as_runs(calls, trips, _departures(feed, trips["id"], tally), tally)
    late = int((calls["departure"] >= stop_times.DAY).sum())
    tally.count("day_times_past_midnight", late, "time", "Kept {} past 24:00.")
    tally.notes.append("Runs of the day before that pass midnight are not included.")
    if feed.file("transfers.txt") is not None:
        tally.notes.append("transfers.txt is not used.")
    tally.counts |= {
        "day_routes": runs["route"].n_unique(),
        "day_stops": calls["stop"].n_unique(),
        "runs": runs.height,
        "calls": calls.height,
    }
    remarks = tally.remarks.joined(*(table.remarks for table in tables.values()))
    return Timetable(feed.name, stops, runs, calls, tally.counts, remarks, chosen)


def _feed(source: Any) -> Bundle:
    if not is_file(source):
        raise EpispaceError(f"transit: this {type(source).__name__} is no timetable. {_WANTED}.")
    path = path_of(source)
    found = transport_format_of(source)
    if found != formats.GTFS and (found or not (members_of(path) or path.name in FILES)):
        what = f"this is {found}, not" if found else "this is not"
        raise EpispaceError(f"{path}: {what} a timetable. {_WANTED}.")
    refused = [key for key in OPTIONS if key not in _OPTIONS_TAKEN]
    reading_of(source).refuse(refused, f"{path} is {formats.GTFS}")
    return Bundle(source)


def _filled(
    feed: Bundle, name: str, needed: tuple[str, ...], optional: tuple[str, ...] = ()
) -> Table:
    table = table_in(feed, name, needed, optional)
    if table.frame.is_empty():
        raise EpispaceError(f"{feed.path}: {name} is absent or has no rows. {_WANTED}.")
    return table


def _stops(table: Table, tally: Tally) -> pl.DataFrame:
    distinct_ids(table, "stop_id")
    # Passages and boarding areas within a station need not have a position.
    is_passage = table.frame["location_type"].is_in(["3", "4"]).fill_null(False)
    rule = "Left out {} within stations, where no vehicle calls."
    tally.count("station_nodes", table.keep(~is_passage), "point", rule)
    for column in ("stop_lon", "stop_lat"):
        values.filled(table, column)
    return table.frame.select(
        id="stop_id",
        name=pl.coalesce("stop_name", "stop_id"),
        lon=amounts(table, "stop_lon", -180, 180),
        lat=amounts(table, "stop_lat", -90, 90),
    )


def _trips(table: Table, routes: Table, tally: Tally) -> pl.DataFrame:
    ids = distinct_ids(routes, "route_id")
    names = routes.frame.select(pl.coalesce("route_short_name", "route_long_name", "route_id"))
    route = values.filled(table, "route_id")
    unknown = (~route.is_in(ids.implode())).sum()
    rule = "Used the route_id as the name for {} whose route is not in routes.txt."
    tally.count("unknown_routes", unknown, "trip", rule)
    return pl.DataFrame(
        {
            "id": distinct_ids(table, "trip_id"),
            "route": route.replace(ids, names.to_series()),
            "service": values.filled(table, "service_id"),
        }
    )


def _running(
    calendar: Calendar, trips: pl.DataFrame, asked: dt.date | None, tally: Tally
) -> tuple[dt.date, Bools]:
    """The day, and which trips run on it."""
    service = values.positions(trips["service"], calendar.services)
    unknown = trips["service"].filter(service < 0)
    tally.counts["unknown_services"] = len(unknown)
    if len(unknown):
        tally.notices.append(
            f'Left out {counted(len(unknown), "trip")} whose service, such as "{unknown[0]}", is '
            "in no calendar. Add it to calendar.txt."
        )
    per_service = np.bincount(service[service >= 0], minlength=len(calendar.services))
    day = asked or calendar.ordinary_day(per_service)
    is_running = calendar.running(day)[service] & (service >= 0)
    if not is_running.any():
        raise EpispaceError(
            f"{tally.name}: no trip runs on {spell_day(day)}. The feed covers {calendar.span}. "
            f"Give another `day`, like {calendar.ordinary_day(per_service)}, or leave it out."
        )
    tally.counts["day_trips"] = int(is_running.sum())
    why = ", the first with the usual service of midweek (`day` changes that)" * (asked is None)
    tally.notes.insert(0, f"Took the timetable of {spell_day(day)}{why}.")
    return day, is_running


def _departures(feed: Bundle, trips: pl.Series, tally: Tally) -> pl.DataFrame:
    """A row for each ``trip`` that runs by frequency and each time that it ``leaves``."""
    columns = ("trip_id", "start_time", "end_time", "headway_secs")
    table = table_in(feed, "frequencies.txt", columns)
    ids, *_ = (values.filled(table, column) for column in columns)
    start, end = seconds(table, "start_time"), seconds(table, "end_time")
    headway = amounts(table, "headway_secs", 1, 10 * stop_times.DAY).cast(pl.Int32)
    table.refuse_rows(
        end < start, lambda row: "end_time is before start_time. After midnight, write 25:00:00."
    )
    trip = values.positions(ids, trips)
    rule = "Left out {} of frequencies.txt whose trip is not in trips.txt."
    tally.count("unknown_frequencies", (trip < 0).sum(), "row", rule)
    total = float(((end - start) / headway).sum())
    require_memory(_BYTES_PER_CALL * total, f"{table.name}: its runs", "Check headway_secs.")
    spans = pl.DataFrame({"trip": trip, "start": start, "end": end, "headway": headway})
    until = pl.max_horizontal("end", pl.col("start") + 1)
    leaves = pl.int_ranges("start", until, "headway", dtype=pl.Int32)
    return spans.select("trip", leaves=leaves).explode("leaves").unique()


def _as_runs(
    calls: pl.DataFrame, trips: pl.DataFrame, departures: pl.DataFrame, tally: Tally
) -> tuple[pl.DataFrame, pl.DataFrame]:
    firsts = calls.group_by("trip").agg(first=pl.col("departure").first(), stops=pl.len())
    runs = firsts.join(departures, on="trip", how="left").sort("trip", "leaves")
    total = int(runs["stops"].cast(pl.Int64).sum())
    require_memory(_BYTES_PER_CALL * total, f"{tally.name}: {total:,} calls", "Use a part of it.")
    repeating = runs.drop_nulls("leaves")
    rule = f"Expanded {{}} in frequencies.txt to {counted(repeating.height, 'run')}, evenly spaced."
    tally.count("day_trips_by_frequency", repeating["trip"].n_unique(), "trip", rule)
    leaves = pl.col("leaves")
    clock = (
        each.cast(pl.String).str.zfill(2)
        for each in (leaves // 3600, leaves // 60 % 60, leaves % 60)
    )
    named = trips[runs["trip"]]
    runs = runs.with_columns(named["id"], named["route"]).with_columns(
        id=pl.coalesce(pl.format("{}@{}:{}:{}", "id", *clock), "id"),
        run=pl.int_range(pl.len(), dtype=pl.Int32),
        shift=(leaves - pl.col("first")).fill_null(0),
    )
    calls = runs.select("trip", "run", "shift").join(calls, on="trip", maintain_order="left_right")
    times = (pl.col("arrival", "departure") + pl.col("shift")).clip(0).cast(pl.Int32)
    calls = calls.select("run", "stop", times, "boards", "alights", "is_interpolated")
    return runs.select("id", "route"), calls
