"""From the rows of stop_times.txt to calls in order, each with its times."""

import numpy as np
import polars as pl

from epispace.errors import EpispaceError, counted
from epispace.readers import values
from epispace.readers.roads.tally import Tally
from epispace.readers.table import Table
from epispace.readers.transit.feed import amounts, seconds

DAY = 86_400
NEEDED = ("trip_id", "stop_id", "stop_sequence")
OPTIONAL = ("arrival_time", "departure_time", "pickup_type", "drop_off_type", "shape_dist_traveled")
_NOT_ALLOWED = 1  # a pickup_type or drop_off_type

_TRIP, _ARRIVAL, _DEPARTURE = map(pl.col, ("trip", "arrival", "departure"))
_IS_FIRST = _TRIP.ne_missing(_TRIP.shift())
_IS_LAST = _TRIP.ne_missing(_TRIP.shift(-1))


def listed_calls(table: Table, trips: pl.Series, stops: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    """Of the whole feed, by ``trip`` and ``stop``, which are rows of those tables."""
    values.filled(table, "stop_sequence")
    arrival, departure = seconds(table, "arrival_time"), seconds(table, "departure_time")
    calls = pl.DataFrame(
        {
            "trip": values.positions(values.filled(table, "trip_id"), trips),
            "stop": values.positions(table.frame["stop_id"].fill_null(""), stops["id"]),
            "sequence": amounts(table, "stop_sequence", 0, 2**32),
            "arrival": arrival.fill_null(departure),
            "departure": departure.fill_null(arrival),
            "boards": amounts(table, "pickup_type", 0, 3).ne_missing(_NOT_ALLOWED),
            "alights": amounts(table, "drop_off_type", 0, 3).ne_missing(_NOT_ALLOWED),
            "distance": amounts(table, "shape_dist_traveled", 0, 1e9),
        }
    )
    tally.counts |= {
        "blank_times": calls["arrival"].null_count(),
        "times_past_midnight": int((calls["departure"] >= DAY).sum()),
        "no_boarding": int((~calls["boards"]).sum()),
        "no_alighting": int((~calls["alights"]).sum()),
    }
    for side in ("trip", "stop"):
        _count_unknown(table, side, calls[side] < 0, tally)
    is_known = (calls["trip"] >= 0) & (calls["stop"] >= 0)
    is_new = calls.select(pl.struct(pl.all()).is_first_distinct()).to_series()
    rule = "Left out {} listed again."
    tally.count("repeated_stop_times", (is_known & ~is_new).sum(), "stop time", rule)
    is_next = calls.select(pl.struct("trip", "sequence").is_first_distinct()).to_series()
    table.refuse_rows(
        is_known & is_new & ~is_next,
        lambda row: (
            f'the trip "{table.frame["trip_id"][row]}" has the stop_sequence '
            f"{table.frame['stop_sequence'][row]} twice. Number its stops in order."
        ),
    )
    return calls.filter(is_known & is_new).sort("trip", "sequence")


def _count_unknown(table: Table, side: str, is_unknown: pl.Series, tally: Tally) -> None:
    tally.counts[f"unknown_{side}s"] = unknown = int(is_unknown.sum())
    if not unknown:
        return
    row = int(is_unknown.arg_true()[0])
    name = table.frame[f"{side}_id"][row] or ""
    example = f'{table.name}, {table.place_of(row)}: the {side} "{name}" is not in {side}s.txt'
    if 2 * unknown > len(is_unknown):
        raise EpispaceError(
            f"{example}, as in {unknown:,} of its {counted(len(is_unknown), 'row')}. Check that "
            "the files belong together."
        )
    tally.notices.append(
        f"Left out {counted(unknown, 'stop time')} with an unknown {side} ({example}). "
        "Add it there."
    )


def timed_calls(
    calls: pl.DataFrame, trips: pl.Series, stops: pl.DataFrame, tally: Tally
) -> pl.DataFrame:
    """Those of trips that can be ridden, with every time filled in and none going back."""
    is_timed = _ARRIVAL.is_not_null()
    is_between = (is_timed.cum_sum() > 0) & (is_timed.cum_sum(reverse=True) > 0)
    between = calls.filter(is_between.over("trip"))
    rule = "Left out {} without a time, before a trip's first time or after its last."
    tally.count("day_untimed_ends", calls.height - between.height, "call", rule)
    calls = _unwrapped(between.filter(~(_IS_FIRST & _IS_LAST)), tally)
    before = _DEPARTURE.forward_fill().shift()
    goes_back = (_DEPARTURE < _ARRIVAL) | (~_IS_FIRST & (before > _ARRIVAL))
    backward = calls.filter(goes_back)["trip"].unique().sort()
    tally.counts["day_trips_going_back"] = len(backward)
    if len(backward):
        tally.notices.append(
            f'Times go back in {counted(len(backward), "trip")}, such as "{trips[backward[0]]}". '
            "Each such time was raised to the one before it. Correct them in stop_times.txt."
        )
        latest = pl.max_horizontal(_ARRIVAL, _DEPARTURE).cum_max()
        earliest = pl.max_horizontal(_ARRIVAL, latest.forward_fill().shift())
        calls = calls.with_columns(
            arrival=pl.when(is_timed).then(earliest.over("trip")), departure=latest.over("trip")
        )
    return _interpolated(calls, stops, tally)


def _unwrapped(calls: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    """Some feeds write 00:10 for 24:10."""
    overnight = ~_IS_FIRST & (_DEPARTURE.forward_fill().shift() - _ARRIVAL > DAY / 2)
    at_a_stop = (_ARRIVAL - _DEPARTURE > DAY / 2).fill_null(False)
    calls = calls.with_columns(wraps=overnight.fill_null(False).cast(pl.Int32) + at_a_stop)
    rule = "In {} the clock starts again at midnight, so 24 hours were added from there on."
    tally.count(
        "day_trips_wrapping", calls.filter(pl.col("wraps") > 0)["trip"].n_unique(), "trip", rule
    )
    days = pl.col("wraps").cum_sum().over("trip")
    return calls.with_columns(
        arrival=_ARRIVAL + DAY * (days - at_a_stop), departure=_DEPARTURE + DAY * days
    )


def _interpolated(calls: pl.DataFrame, stops: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    """Each trip begins and ends with a time, so the nearest times are always its own."""
    is_blank = _ARRIVAL.is_null()
    lon, lat = (
        np.radians(stops[name].to_numpy())[calls["stop"].to_numpy()] for name in ("lon", "lat")
    )
    east = np.sin(lon - np.roll(lon, 1)) * np.cos(lat)
    straight = np.hypot(east, lat - np.roll(lat, 1)) + 1e-9  # evenly, if stops share a place
    step = pl.when(_IS_FIRST).then(1.0).otherwise(pl.col("distance").diff())
    has_shape = (step > 0).fill_null(False).all().over("trip")
    calls = calls.with_columns(
        along=pl.when(has_shape).then("distance").otherwise(straight.cumsum())
    )
    timed = pl.when(~is_blank).then("along")
    share = (pl.col("along") - timed.forward_fill()) / (
        timed.backward_fill() - timed.forward_fill()
    )
    left, reached = _DEPARTURE.forward_fill(), _ARRIVAL.backward_fill()
    time = pl.when(is_blank).then(left + share * (reached - left)).round().cast(pl.Int32)
    rule = "Interpolated {} along the shape, or else by the distance between stops."
    tally.count("day_interpolated", calls["arrival"].null_count(), "blank time", rule)
    return calls.select(
        "trip",
        "stop",
        _ARRIVAL.fill_null(time),
        _DEPARTURE.fill_null(time),
        "boards",
        "alights",
        is_interpolated=is_blank,
    )
