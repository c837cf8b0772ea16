"""When each row of a log begins and ends."""

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError
from epispace.model.units import SECONDS, spell_seconds
from epispace.readers import values
from epispace.readers.table import Table, plain_name
from epispace.readers.times import (
    are_clock_times,
    looks_like_serial_days,
    looks_like_unix_time,
    times,
)

TIME_ROLES = {
    "start": (
        *("start", "start_time", "t_start", "time_start", "begin", "onset", "intime", "time_in"),
        *("start_date", "arrival", "arrive", "entry", "enter", "check_in", "admitted", "in"),
    ),
    "end": (
        *("end", "end_time", "t_end", "time_end", "stop", "finish", "terminus", "outtime"),
        *("time_out", "end_date", "departure", "depart", "exit", "leave", "check_out"),
        *("discharged", "out"),
    ),
    "duration": (
        *("duration", "length", "stay"),
        *(
            f"duration_{unit}"
            for unit in ("s", "sec", "seconds", "min", "minutes", "h", "hours", "days")
        ),
        *("seconds", "minutes", "hours"),
    ),
    "t": ("t", "time", "timestamp", "contact_time", "datetime", "date_time", "ts"),
    "day": ("date", "day", "daynum"),
}
_TICKS = 1e6  # times are rounded to microseconds, so that windows that touch do so exactly


class NeedsResolution(EpispaceError):
    """The rows are instants, and nothing shows how long each contact lasts."""


def timing_columns(table: Table, found: dict[str, str], *, instants: bool) -> dict[str, str]:
    """Those of the found columns that say when; none if they do not suffice."""
    found = dict(found)
    if "t" not in found and "start" not in found and "day" in found:
        found["t"] = found.pop("day")
    if "start" not in found and "t" in found and ("end" in found or not instants):
        found["start"] = found.pop("t")
    choices: list[tuple[str, ...]] = [("start", "end"), ("start", "duration"), ("t", "duration")]
    if instants:
        choices.append(("t",))
    roles = next((each for each in choices if set(each) <= found.keys()), ())
    if roles == ("t", "duration"):
        raise EpispaceError(
            f"{table.name}: {found['t']} could be the start or the end of each duration. If it is "
            f'the start, set `columns = {{start = "{found["t"]}"}}`; else give `start` and `end`.'
        )
    if roles and "day" in found and are_clock_times(table, found[roles[0]]):
        roles = ("day", *roles)
    return {role: found[role] for role in roles}


def read_intervals(
    table: Table,
    found: dict[str, str],
    noun: str,
    source_unit: str | None,
    resolution: float | None = None,
) -> tuple[Floats, Floats]:
    """Each row's start and end, in seconds from some origin. ``resolution`` is in seconds."""
    columns = [found[role] for role in ("t", "start", "end") if role in found]
    moments, are_dates = times(table, columns, found.get("day"))
    if are_dates and source_unit and "duration" not in found:
        raise EpispaceError(
            f"{table.name} has dates, so `source_time_unit` has no meaning. Remove it."
        )
    if not (are_dates or source_unit) and (finer := looks_like_unix_time(moments[0])):
        raise EpispaceError(
            f"{table.name}: its times look like Unix time in {finer}s. Set `source_time_unit = "
            f'"{finer}"`, or "second" if that is what they are.'
        )
    if not (are_dates or source_unit) and looks_like_serial_days(moments[0]):
        raise EpispaceError(
            f"{table.name}: its times look like a spreadsheet's dates, which count days. Set "
            '`source_time_unit = "day"`, or "second" if that is what they are.'
        )
    unit = source_unit or "second"
    if not are_dates:
        hint = "" if source_unit else " (`source_time_unit` changes that)"
        table.notes.append(f"Bare numbers are {unit}s{hint}.")
    scale = 1.0 if are_dates else SECONDS[unit]
    origin = moments[0].min()
    moments = [each - origin for each in moments]
    for each in moments:
        table.refuse_rows(
            abs(each) > 1e15 / scale,
            lambda row: "its time lies millions of years from the first. Check `source_time_unit`.",
        )
    if "t" in found:
        if resolution is None:
            resolution = _grid_step(table, moments[0]) * scale
            table.notes.append(f"The times lie on a grid of {spell_seconds(resolution)}.")
        table.notes.append(f"A row is a contact of {spell_seconds(resolution)} that ends at t.")
        return _rounded(moments[0], scale), _rounded(moments[0] * scale + resolution)
    if resolution is not None:
        raise EpispaceError(f"{table.name} gives each contact's length, so remove `resolution`.")
    start = _rounded(moments[0], scale)
    if "end" in found:
        end = _rounded(moments[1], scale)
    else:
        end = _rounded(start + _durations(table, found["duration"], source_unit))
    cells = table.frame.select(found["start"], found.get("end") or found["duration"])
    verb = "ends ({}) before it starts ({})" if "end" in found else "lasts {} from {}"
    table.refuse_rows(
        end < start,
        lambda row: f"the {noun} {verb.format(*cells.row(row)[::-1])}. Correct or remove the row.",
    )
    return start, end


def from_zero(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    first = start.min()
    return (_rounded(start - first), _rounded(end - first)) if first else (start, end)


def _rounded(values: Floats, scale: float = 1.0) -> Floats:
    ticks = values * (scale * _TICKS)
    np.rint(ticks, out=ticks)
    ticks /= _TICKS
    return ticks


def _durations(table: Table, column: str, source_unit: str | None) -> Floats:
    """In seconds. A header such as duration_min gives the unit."""
    if not values.is_numeric(table, column):
        return times(table, [column])[0][0]
    suffix = plain_name(column).removeprefix("duration")
    named = next(
        (u for u in ("second", "minute", "hour", "day") if suffix and f"{u}s".startswith(suffix)),
        None,
    )
    unit = named or source_unit or "second"
    table.notes.append(f"Durations are in {unit}s.")
    return values.numbers(table, column).clip(-1e15, 1e15) * SECONDS[unit]


def _grid_step(table: Table, times: Floats) -> float:
    """The spacing of the grid on which the times lie.

    Any written times are multiples of their last digit, so that spacing only counts if
    successive times often differ by just that much.
    """
    gaps = np.diff(pl.Series(times).unique().sort().to_numpy())
    for scale in 10.0 ** np.arange(4) if len(gaps) else ():
        digits = np.round(gaps * scale)
        if np.allclose(digits, gaps * scale, rtol=0, atol=1e-3) and digits.min() > 0:
            step = np.gcd.reduce(digits.astype(np.int64))
            if step > 1 or np.mean(digits == 1) >= 0.25:
                return float(step / scale)
            break
    else:
        if len(gaps) > 1:  # such as 20 s written in days
            step = times.max() / np.round(gaps / gaps.min()).sum()
            if np.allclose(times / step, np.round(times / step), rtol=0, atol=1e-4):
                return float(step)
    raise NeedsResolution(
        f"{table.name}: the times do not lie on a grid, so nothing shows how long a contact "
        'lasts. Set `resolution`, like `resolution = "20s"`.'
    )
