"""When each row of a log begins and ends."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError
from epispace.model.units import SECONDS, spell_seconds
from epispace.readers import values
from epispace.readers.table import Table, plain_name
from epispace.readers.times import SERIAL_DAYS, Form, form_of, looks_like_unix_time, times
from epispace.spaces.individuals.time_columns import counts_steps, unit_in

_TICKS = 1e6  # times are rounded to microseconds, so that windows that touch do so exactly
_LONGEST_SERIAL = 400, 4000  # as seconds: too short for a log of stays, and worth a notice


class NeedsResolution(EpispaceError):
    """The rows are instants, and nothing shows how long each contact lasts."""


class Origin(NamedTuple):
    """How seconds from the first time turn back into what the table has."""

    column: str  # that `where` can cut at
    first: float
    unit: float | None  # of bare numbers, in seconds; None for dates


def read_intervals(
    table: Table,
    found: dict[str, str],
    noun: str,
    source_unit: float | None,
    resolution: float | None = None,
) -> tuple[Floats, Floats, Origin]:
    """Each row's start and end, from the first time. Lengths of time are all in seconds."""
    columns = [found[role] for role in ("t", "start", "end") if role in found]
    days = [found["day"], found.get("end_day", found["day"])] if "day" in found else []
    moments, are_dates = times(table, columns, days[: len(columns)], bare=bool(source_unit))
    if are_dates and source_unit and "duration" not in found:
        raise EpispaceError(
            f"{table.name} has dates, so `source_time_unit` has no meaning. Remove it."
        )
    scale = 1.0 if are_dates else _bare_unit(table, columns, moments, source_unit, resolution)
    origin = Origin([*days, *columns][0], moments[0].min(), None if are_dates else scale)
    moments = [each - origin.first for each in moments]
    for each in moments:
        table.refuse_rows(
            abs(each) > 1e15 / scale,
            lambda row: "its time lies millions of years from the first. Check `source_time_unit`.",
        )
    if not are_dates:
        _notice_unused_dates(table, found, moments[0].max() * scale)
    if "t" in found:
        is_assumed = not (are_dates or source_unit) and scale == 1 and origin.first < 1e6
        length = _contact_length(table, moments[0], scale, resolution, is_assumed)
        return _rounded(moments[0], scale), _rounded(moments[0] * scale + length), origin
    if resolution is not None:
        raise EpispaceError(f"{table.name} gives each contact's length, so remove `resolution`.")
    start = _rounded(moments[0], scale)
    if "end" in found:
        end = _rounded(moments[1], scale)
    else:
        end = _rounded(start + _durations(table, found, source_unit or origin.unit))
    cells = table.frame.select(found["start"], found.get("end") or found["duration"])
    verb = "ends ({}) before it starts ({})" if "end" in found else "lasts {} from {}"
    table.refuse_rows(
        end < start,
        lambda row: f"the {noun} {verb.format(*cells.row(row)[::-1])}. Correct or remove the row.",
    )
    return start, end, origin


def _bare_unit(
    table: Table,
    columns: list[str],
    moments: list[Floats],
    told: float | None,
    resolution: float | None,
) -> float:
    if told:
        table.notes.append(f"Bare numbers are {_spell_unit(told)}.")
        return told
    if unit := unit_in(*columns):
        table.notes.append(f"Bare numbers are {unit}s, by the header.")
        return SECONDS[unit]
    if counts_steps(columns[0]):
        step = resolution or 1.0
        table.notices.append(
            f"{columns[0]} counts steps, and each is taken to last {spell_seconds(step)}. Set "
            '`source_time_unit` to their length, like "5min".'
        )
        return step
    if finer := looks_like_unix_time(moments[0]):
        raise EpispaceError(
            f"{table.name}: its times look like Unix time in {finer}s. Set `source_time_unit = "
            f'"{finer}"`, or "second" if that is what they are.'
        )
    _doubt_serial_days(table, moments)
    table.notes.append("Bare numbers are seconds (`source_time_unit` changes that).")
    return 1.0


def _doubt_serial_days(table: Table, moments: list[Floats]) -> None:
    """Such numbers are also the seconds from 9:08 to 15:13, so how far they spread decides."""
    if not all(SERIAL_DAYS[0] < each[0] < SERIAL_DAYS[1] for each in moments):
        return
    given = np.concatenate(moments)
    if given.min() <= SERIAL_DAYS[0] or given.max() >= SERIAL_DAYS[1]:
        return
    said = (
        "times look like a spreadsheet's dates, which count days. Set "
        '`source_time_unit = "day"`, or "second" if that is what they are.'
    )
    # Seconds are mostly written in fives or more.
    is_fine = (given % 1).any() or np.gcd.reduce(given.astype(int) - int(given[0])) % 5
    is_too_short = is_fine and len(moments) > 1 and np.ptp(given) < _LONGEST_SERIAL[0]
    if is_too_short or (given.round(3) != given).any():
        raise EpispaceError(f"{table.name}: its {said}")
    if is_fine and np.ptp(given) < _LONGEST_SERIAL[1]:
        table.notices.append(f"They are taken as seconds, but its {said}")


def _spell_unit(seconds: float) -> str:
    name = next((name for name, length in SECONDS.items() if length == seconds), None)
    return f"{name}s" if name else f"steps of {spell_seconds(seconds)}"


def _notice_unused_dates(table: Table, found: dict[str, str], span: float) -> None:
    for column in table.frame.drop(set(found.values())) if span < SECONDS["day"] else ():
        is_day = plain_name(column.name) in ("date", "day", "startdate", "visitdate")
        if is_day and (days := column.n_unique()) > 1:
            table.notices.append(
                f"The times all lie within one day, but {column.name} has {days:,} values, and is "
                "not used. Write the times as clock times, like 9:30, to have it added."
            )


def _contact_length(
    table: Table, times: Floats, scale: float, told: float | None, is_unit_assumed: bool
) -> float:
    step = _grid_step(times)
    if told is None:
        if step is None and scale not in SECONDS.values() and not (times % 1).any():
            step = 1.0  # the unit was given as the length of a step
        if step is None:
            raise NeedsResolution(
                f"{table.name}: the times do not lie on a grid, so nothing shows how long a "
                'contact lasts. Set `resolution`, like `resolution = "20s"`.'
            )
        table.notes.append(f"The times lie on a grid of {spell_seconds(step * scale)}.")
    else:
        _doubt_resolution(table, told, step and step * scale, times.max() * scale, is_unit_assumed)
    length = told or (step or 1.0) * scale
    table.notes.append(f"A row is a contact of {spell_seconds(length)} that ends at t.")
    return length


def _doubt_resolution(
    table: Table, resolution: float, step: float | None, span: float, is_unit_assumed: bool
) -> None:
    said = f"`resolution` is {spell_seconds(resolution)}, but the {table.frame.height:,} times"
    if is_unit_assumed and step == 1 and resolution >= 2:
        table.notices.append(
            f"{said} are taken as seconds, and lie 1 apart. If they count steps, set "
            f'`source_time_unit = "{resolution:g}s"`; if not, set it to "second".'
        )
    elif resolution > span > 0:
        table.notices.append(
            f"{said} span only {spell_seconds(span)}, so all contacts overlap. Check "
            '`source_time_unit`, and give `resolution` with its unit, like "20s".'
        )
    elif step and step > 1 and not 1 / 1.5 < resolution / step < 1.5:
        effect = "Rows that follow each other overlap"
        if resolution < step:
            effect = f"Each row covers {resolution / step:.2%} of its step"
        table.notices.append(
            f"{said} lie on a grid of {spell_seconds(step)}. {effect}. Remove `resolution` to "
            "use the grid."
        )


def from_zero(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    first = start.min()
    return (_rounded(start - first), _rounded(end - first)) if first else (start, end)


def within_cover(
    table: Table, start: Floats, end: Floats, origin: Origin, covers: list[float]
) -> tuple[Floats, Floats, float]:
    """The rows' times from the first that the log covers, and its length."""
    first, last = covers
    assert origin.unit is not None
    lead, span = _rounded(np.array([origin.first - first, last - first]), origin.unit)
    start, end = _rounded(start + lead), _rounded(end + lead)
    table.refuse_rows(
        (start < 0) | (end > span),
        lambda _: f"it lies outside `covers`, from {first:.15g} to {last:.15g}. Widen that.",
    )
    table.notes.append(f"It covers the times from {first:.15g} to {last:.15g}.")
    return start, end, float(span)


def _rounded(values: Floats, scale: float = 1.0) -> Floats:
    ticks = values * (scale * _TICKS)
    np.rint(ticks, out=ticks)
    ticks /= _TICKS
    return ticks


def _durations(table: Table, found: dict[str, str], unit: float | None) -> Floats:
    """In seconds. A header such as duration_min gives the unit."""
    column = found["duration"]
    if not values.is_numeric(table, column):
        return times(table, [column])[0][0]
    suffix = plain_name(column).removeprefix("duration")
    named = next(
        (u for u in ("second", "minute", "hour", "day") if suffix and f"{u}s".startswith(suffix)),
        unit_in(column),
    )
    lengths = values.numbers(table, column).clip(-1e15, 1e15)
    scale = SECONDS[named] if named else unit or 1.0
    table.notes.append(f"Durations are in {_spell_unit(scale)}.")
    is_daily = "day" not in found and form_of(table.frame[found["start"]]) is Form.DATE
    if not (named or unit) and is_daily and np.median(lengths) < 60:
        table.notices.append(
            f"{column} is taken as seconds, though the starts are whole days. Set "
            '`source_time_unit` to its unit, like "day".'
        )
    return lengths * scale


def _grid_step(times: Floats) -> float | None:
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
    return None
