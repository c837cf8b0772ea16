"""Reads a contact log into disjoint windows for each pair."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.model.units import SECONDS, spell_seconds
from epispace.readers import values
from epispace.readers.columns import Columns, check_roles, note_columns, read_columns
from epispace.readers.table import Table
from epispace.spaces.people import PAIR_ROLES, Pairs, People, read_pairs

ROLES = {
    "start": ("start", "start_time", "t_start", "time_start", "begin", "onset", "intime"),
    "end": ("end", "end_time", "t_end", "time_end", "stop", "finish", "terminus", "outtime"),
    "duration": ("duration", "length"),
    "t": ("t", "time", "timestamp", "contact_time", "datetime", "date_time", "ts", "date"),
    **PAIR_ROLES,
}
_TICKS = 1e6  # times are rounded to microseconds, so that windows that touch do so exactly


class NeedsResolution(EpispaceError):
    """The rows are instants, and nothing shows how long each contact lasts."""


class Log(NamedTuple):
    people: pl.DataFrame
    windows: pl.DataFrame  # one, other, start, end, weight; sorted, in seconds from the first start
    rows: int
    notes: list[str]


def read_log(
    source: Any,
    people: People | None,
    columns: Columns | None,
    resolution: float | None,
    source_unit: str | None,
) -> Log:
    """``resolution`` is in seconds, and ``source_unit`` is that of bare numbers in the log."""
    table, found = read_columns(source, ROLES, columns, what="source")
    check_roles(found, ROLES)
    found = _log_columns(table, found, told=columns is not None)
    note_columns(table, found)
    start, end = _intervals(table, found, resolution, source_unit)
    pairs = read_pairs(table, found, people)
    start, end = start[pairs.kept], end[pairs.kept]
    if instants := int((start == end).sum()):
        table.notes.append(f"Dropped {counted(instants, 'row')} of length 0.")
    if instants == len(start):
        raise EpispaceError(
            f"{table.name}: no row is a contact of some length between two people. "
            "Check which column is which, and set columns."
        )
    windows = _merged(pairs, start, end)
    if (joined := len(start) - instants - windows.height) > 0:
        table.notes.append(
            f"Joined {counted(joined, 'row')} to rows of the same pair that they touch or overlap."
        )
    windows = _heaviest(windows, table)
    windows = windows.with_columns((pl.col("start", "end") - pl.col("start").min()) / _TICKS)
    notes = [f"{table.name}: {' '.join(table.notes)}", *pairs.notes]
    return Log(pairs.people, windows, table.frame.height, notes)


def _log_columns(table: Table, found: dict[str, str], *, told: bool) -> dict[str, str]:
    if not table.has_header and not told:
        found = _by_position(table)
    if "start" not in found and "t" in found and "end" in found:
        found["start"] = found.pop("t")
    timing = next(
        (
            roles
            for roles in (("start", "end"), ("start", "duration"), ("t", "duration"), ("t",))
            if all(role in found for role in roles)
        ),
        None,
    )
    if timing == ("t", "duration"):
        raise EpispaceError(
            f"{table.name}: {found['t']} could be the start or the end of each duration. If it is "
            f'the start, set columns = {{start = "{found["t"]}"}}; else give start and end.'
        )
    rest = [name for name in table.frame.columns if name not in found.values()]
    if timing and len(rest) == 2 and not {"i", "j"} & found.keys():
        found = {**found, "i": rest[0], "j": rest[1]}
    if timing is None or not {"i", "j"} <= found.keys():
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) are "
            'the two people and the time. Name them in order, like columns = ["t", "i", "j"] or '
            '["i", "j", "start", "end"], with "weight" for a weight and "_" for one to leave out.'
        )
    return {role: found[role] for role in (*timing, "i", "j", "weight") if role in found}


def _by_position(table: Table) -> dict[str, str]:
    """The conventions of SocioPatterns (t i j), SNAP (i j t) and KONECT (i j weight t)."""
    names = table.frame.columns
    order: tuple[str, ...] = ()
    if len(names) == 4 and table.comments and table.comments[0].startswith(("% sym", "% asym")):
        order = ("i", "j", "weight", "t")
    elif len(names) >= 3 and not any(values.is_numeric(table, name) for name in names[3:]):
        first, middle, last = (set(table.frame[name].head(100_000)) for name in names[:3])
        in_order = table.frame[names[0]].cast(pl.Float64, strict=False).is_sorted()
        time_is_last = len(first & middle) > len(middle & last) and not (in_order and middle & last)
        order = ("i", "j", "t") if time_is_last else ("t", "i", "j")
    return dict(zip(order, names, strict=False))


def _intervals(
    table: Table, found: dict[str, str], resolution: float | None, source_unit: str | None
) -> tuple[Floats, Floats]:
    """Each row's start and end, in ticks."""
    moments = [found[role] for role in ("t", "start", "end") if role in found]
    times, are_dates = values.times(table, moments)
    if are_dates and source_unit and "duration" not in found:
        raise EpispaceError(
            f"{table.name} has dates, so source_time_unit has no meaning. Remove it."
        )
    unit = source_unit or "second"
    if not are_dates or "duration" in found:
        hint = "" if source_unit else " (source_time_unit changes that)"
        table.notes.append(f"Bare numbers are {unit}s{hint}.")
    scale = 1.0 if are_dates else SECONDS[unit]
    origin = times[0].min()
    table.refuse_rows(
        np.max(np.abs(np.array(times) - origin), axis=0) * scale > 1e15,
        lambda row: "its time lies millions of years from the first. Check source_time_unit.",
    )
    ticks = [np.round((each - origin) * scale * _TICKS) for each in times]
    if "t" in found:
        if resolution is None:
            resolution = _grid_step(table, times[0] - origin) * scale
            table.notes.append(f"The times lie on a grid of {spell_seconds(resolution)}.")
        table.notes.append(f"A row is a contact of {spell_seconds(resolution)} that ends at t.")
        return ticks[0] - round(resolution * _TICKS), ticks[0]
    if resolution is not None:
        raise EpispaceError(f"{table.name} gives each contact's length, so remove resolution.")
    if "duration" in found:
        lengths = values.numbers(table, found["duration"]).clip(-1, 1e15)
        ticks.append(ticks[0] + np.round(lengths * SECONDS[unit] * _TICKS))
    cells = table.frame.select(found["start"], found.get("end") or found["duration"])
    table.refuse_rows(
        ticks[1] < ticks[0],
        lambda row: (
            f"the contact ends ({cells[row, 1]}) before it starts ({cells[row, 0]}). "
            "Correct or remove the row."
        ),
    )
    return ticks[0], ticks[1]


def _grid_step(table: Table, times: Floats) -> float:
    """The spacing of the grid on which the times lie.

    Any written times are multiples of their last digit, so that spacing only counts if
    successive times often differ by just that much.
    """
    gaps = np.diff(np.unique(times))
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
        f"{table.name}: the times do not lie on a grid, so nothing shows how long a contact lasts. "
        'Set resolution, like resolution = "20s".'
    )


def _merged(pairs: Pairs, start: Floats, end: Floats) -> pl.DataFrame:
    """Join the windows of one pair and one weight that touch or overlap."""
    keys = ["one", "other", "weight"]
    rows = pl.DataFrame(
        {"one": pairs.one, "other": pairs.other, "weight": pairs.weight, "start": start, "end": end}
    )
    rows = rows.filter(pl.col("end") > pl.col("start")).sort(*keys, "start")
    rows = rows.with_columns(reach=pl.col("end").cum_max().over(keys))
    new_key = pl.any_horizontal(pl.col(key) != pl.col(key).shift() for key in keys)
    # One tick of slack: times that were written in days are rounded on their way to ticks.
    opens = rows.select((new_key | (pl.col("start") > pl.col("reach").shift() + 1)).fill_null(True))
    begins = opens.to_series()
    ends = rows["reach"].filter(begins.shift(-1, fill_value=True))
    return rows.filter(begins).with_columns(end=ends).drop("reach").sort("one", "other", "start")


def _heaviest(windows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Cut windows of different weights where they overlap, and keep the largest weight there."""
    pair = pair_numbers(windows)
    start, end, weight = (windows[name].to_numpy() for name in ("start", "end", "weight"))
    if not ((pair[1:] == pair[:-1]) & (start[1:] < end[:-1])).any():
        return windows
    table.notes.append("Where a pair's rows overlap with different weights, the largest holds.")
    moments, rank = np.unique(np.concatenate([start, end]), return_inverse=True)
    cuts, cut = np.unique(np.tile(pair, 2) * len(moments) + rank, return_inverse=True)
    first, last = cut.reshape(2, -1)
    row_of = np.full(len(cuts), -1)
    for row in np.argsort(weight):
        row_of[first[row] : last[row]] = row
    covered = np.flatnonzero(row_of >= 0)
    return windows[row_of[covered]].with_columns(
        start=moments[cuts[covered] % len(moments)], end=moments[cuts[covered + 1] % len(moments)]
    )


def pair_numbers(windows: pl.DataFrame) -> Ints:
    """The number of each window's pair, counted from 0 in order."""
    one, other = windows["one"].to_numpy(), windows["other"].to_numpy()
    return np.concatenate([[0], np.cumsum((one[1:] != one[:-1]) | (other[1:] != other[:-1]))])
