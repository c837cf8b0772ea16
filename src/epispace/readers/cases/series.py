"""One column of a table of cases as a series: a count for each time, and its period."""

import dataclasses
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.cases import calendar, names, periods
from epispace.readers.cases.case_table import CaseTable
from epispace.readers.gaps import long_gap
from epispace.readers.options import how_to_keep, how_to_set
from epispace.readers.table import as_text
from epispace.readers.times import DAY, spell_date

_NO_VALUE = (-99, -999, -9999)
_ALL = ("total", "all", "all ages", "overall", "any", "gesamt", "alle")


class Series(NamedTuple):
    """In order of time, which is as the table's clock has it."""

    time: Floats
    value: Floats  # NaN where it is not known
    begins: Floats  # of each period, which ends at its time; NaN where nothing shows it

    def at(self, rows: np.ndarray) -> "Series":
        return Series(*(each[rows] for each in self))


def first_period(cases: CaseTable) -> tuple[float, float]:
    """When the table's first period begins and ends."""
    if cases.is_line_list:
        tally = _tally(cases)
        return tally.begins[0], tally.time[0]
    time, spacing = _spacing(cases)
    return time[0] - spacing.usual[0], time[0]


def amounts(cases: CaseTable, column: str, *, may_fall: bool = False) -> Series:
    """The counts as they stand, added up where rows share a time. ``may_fall``: below zero."""
    if cases.is_line_list:
        return _tally(cases)
    return _added_up(cases, column, row_counts(cases, column, may_fall=may_fall), carry=False)


def row_counts(cases: CaseTable, column: str, *, may_fall: bool) -> Floats:
    table = cases.table
    has_count = table.has_value(column)
    own = dataclasses.replace(table, frame=table.frame.select(column))
    if gaps := own.keep(has_count):
        table.notes.append(f"{counted(gaps, 'row')} had no {column}.")
    cure = f"Correct it; or if it means no value, {how_to_set('missing', '[…]')}."
    count = values.numbers(own, column, cure=cure)
    own.refuse_rows(
        (np.isin(count, _NO_VALUE) if may_fall else count < 0) | (abs(count) > 1e15),
        lambda row: (
            f"{column} is {count[row]:g}. Give a count; or if it means no value, "
            f"{how_to_set('missing', f'{count[row]:g}')}."
        ),
    )
    found = np.full(table.frame.height, np.nan)
    found[has_count.to_numpy()] = count
    return found


def new_cases(cases: CaseTable, column: str) -> Series:
    """A column that counts what happened in each period."""
    if cases.is_line_list:
        _notice_stray_dates(cases)
        return _tally(cases)
    series = _with_periods(cases, amounts(cases, column, may_fall=True))
    return _without_negatives(cases, column, series.at(~np.isnan(series.value)))


def from_totals(cases: CaseTable, column: str) -> Series:
    """What happened between the rows of a running total. The first row is only the baseline."""
    totals = _added_up(cases, column, row_counts(cases, column, may_fall=False), carry=True)
    totals = totals.at(~np.isnan(totals.value))
    kept = periods.never_falling(totals.value)
    if dropped := len(totals.time) - len(kept):
        falls = np.flatnonzero(np.diff(totals.value) < 0)
        if 4 * len(falls) > len(totals.time) + 4 or 2 * dropped > len(totals.time):
            raise EpispaceError(
                f"{cases.table.name}: {column} falls in {counted(len(falls), 'row')} of "
                f"{len(totals.time):,}, so it is no running total. If it holds new cases, use "
                "`--observe incidence`; if it starts again, keep one stretch with `where`."
            )
        before, after = totals.value[falls[0] : falls[0] + 2]
        cases.table.notices.append(
            f"{column} is corrected downward {counted(len(falls), 'time')}, first from "
            f"{before:,.0f} to {after:,.0f} at {spell_time(cases, totals.time[falls[0] + 1])}. "
            f"The {counted(dropped, 'row')} at odds with the rest gave way, and each gap counts as "
            "one longer period. Correct them if you know better."
        )
    time, total = totals.time[kept], totals.value[kept]
    return Series(time[1:], np.diff(total), time[:-1])


def looks_cumulative(cases: CaseTable, name: str, series: Series) -> bool | None:
    """True if its name and its shape both say so; None if there is reason to doubt it is not."""
    known = series.at(~np.isnan(series.value))
    if cases.is_line_list or names.names_new(name) or not periods.seldom_falls(known.value):
        return False
    if names.names_cumulative(name):
        return True
    is_likely = names.names_total(name) or cases.shape == "wide table"
    return None if is_likely or periods.levels_off(known.time, known.value) else False


def spell_time(cases: CaseTable, time: float) -> str:
    return spell_date(time) if cases.clock.is_dated else f"{time:.15g}"


def _spacing(cases: CaseTable) -> tuple[Floats, periods.Spacing]:
    time, first = np.unique(cases.clock.times, return_index=True)
    lengths = None if cases.clock.lengths is None else cases.clock.lengths[first]
    return time, periods.spacing_of(time, lengths, DAY if cases.clock.is_dated else 1.0)


def _tally(cases: CaseTable) -> Series:
    """A line list's cases in each day, or in each week or month if it has no more."""
    clock = cases.clock
    step = calendar.WEEK if clock.period == "week" else DAY if clock.is_dated else 1.0
    ends = clock.times
    if not clock.period:
        ends = ends // DAY * DAY if clock.is_dated else np.ceil(ends)
    length = float(np.ptp(ends)) / step + 1
    check_limit("cells", length, f"{cases.table.name}: its times span {{}} periods", "Check them")
    require_memory(100 * length, f"{cases.table.name}: {length:,.0f} periods", "Check its times.")
    time = ends.min() + step * np.arange(round(length))
    lengths = np.full(len(time), step)
    if clock.period == "month":
        time = calendar.months_between(ends.min(), ends.max())
        lengths = calendar.month_lengths(time)
    count = np.bincount(np.searchsorted(time, ends).clip(0, len(time) - 1), minlength=len(time))
    return Series(time, count.astype(float), time - lengths)


def _notice_stray_dates(cases: CaseTable) -> None:
    times = cases.clock.times
    gap = long_gap(times, times) if cases.clock.is_dated else None
    if gap and not cases.clock.period:
        is_early = gap.before <= gap.after
        cure = how_to_keep(cases.clock.columns[0], ">=" if is_early else "<", spell_date(gap.ends))
        cases.table.notices.append(
            f"It has no case between {spell_date(gap.begins)} and {spell_date(gap.ends)}, with "
            f"{gap.before:,} before and {gap.after:,} after; those days count as 0. If a year is "
            f"mistyped, correct it; or to keep the {'later' if is_early else 'earlier'} rows, "
            f"{cure}."
        )


def _added_up(cases: CaseTable, column: str, count: Floats, *, carry: bool) -> Series:
    """With ``carry``, a group without a row at some time keeps its last value, as a total does."""
    time, which = np.unique(cases.clock.times, return_inverse=True)
    unknown = np.full(len(time), np.nan)
    is_known = ~np.isnan(count)
    if len(time) == len(count):
        return Series(time, count[np.argsort(which)], unknown)
    group = group_numbers(cases)
    require_memory(30 * len(time) * (group.max() + 1), f"adding up {column}", "Choose fewer rows.")
    grid = np.zeros((group.max() + 1, len(time)))
    is_listed = np.zeros(grid.shape, bool)
    np.add.at(grid, (group[is_known], which[is_known]), count[is_known])
    is_listed[group[is_known], which[is_known]] = True
    _refuse_a_total_among_its_parts(cases, grid, group)
    has_any = is_listed.any(axis=0)
    if carry:
        latest = np.maximum.accumulate(is_listed * np.arange(len(time)), axis=1)
        grid = np.take_along_axis(grid, latest, axis=1)
    elif short := int((has_any & ~is_listed.all(axis=0)).sum()):
        cases.table.notices.append(
            f"At {counted(short, 'time')} of {len(time):,}, some {listing(cases.groups)} has no "
            f"{column}, and is taken to add 0. If it did not report, keep the complete times with "
            "`where`."
        )
    return Series(time, np.where(has_any, grid.sum(axis=0), np.nan), unknown)


def group_labels(cases: CaseTable) -> pl.Series:
    cells = [as_text(cases.table.frame[name]) for name in cases.groups]
    if not cells:
        return pl.repeat("", cases.table.frame.height, eager=True)
    return pl.select(pl.concat_str(cells, separator=", ", ignore_nulls=True)).to_series()


def group_numbers(cases: CaseTable) -> np.ndarray:
    return group_labels(cases).rank("dense").to_numpy().astype(int) - 1


def _refuse_a_total_among_its_parts(cases: CaseTable, grid: Floats, group: np.ndarray) -> None:
    whole = grid.sum(axis=0)
    is_half = (abs(2 * grid - whole) <= 0.02 * whole)[:, whole > 20]
    is_sum = (len(grid) > 2) & (is_half.sum(axis=1) >= max(0.9 * is_half.shape[1], 3))
    labels = group_labels(cases)
    is_total = is_sum[group] | labels.str.to_lowercase().is_in(_ALL).to_numpy()
    if len(grid) > 1 and is_total.any():
        row = int(is_total.argmax())
        column = cases.groups[0]
        raise EpispaceError(
            f'{cases.table.name}: "{labels[row]}" is the total of the other series, so adding them '
            "would count each case twice. To take it alone, "
            f"{how_to_keep(column, '=', cases.table.frame[row, column])}."
        )


def _with_periods(cases: CaseTable, series: Series) -> Series:
    """A count covers the time since the row before, unless rows are missing between them."""
    time, spacing = _spacing(cases)
    begins = np.append(time[0] - spacing.usual[0], time[:-1])
    if cases.clock.lengths is not None:
        begins = np.where(spacing.is_late, begins, time - spacing.usual)
    is_late = spacing.is_late
    gaps = cases.table.reading.gaps
    if gaps is None and is_late.any():
        holds_more = cases.clock.lengths is None and periods.late_rows_hold_more(
            time, series.value, spacing
        )
        gaps = "unknown" if spacing.is_regular and not holds_more else "included"
        cases.table.notices.append(_describe_gaps(cases, time, spacing, gaps))
    if gaps == "included":
        begins[0] = begins[0] if spacing.is_regular else np.nan
        return series._replace(begins=begins)
    own = np.where(is_late, time - spacing.usual, begins)
    if gaps != "zero":
        return series._replace(begins=own)
    empty = Series(own, np.zeros(len(time)), begins).at(is_late)
    joined = Series(*map(np.concatenate, zip(series._replace(begins=own), empty, strict=True)))
    return joined.at(np.argsort(joined.time))


def _describe_gaps(cases: CaseTable, time: Floats, spacing: periods.Spacing, gaps: str) -> str:
    first = int(spacing.is_late.argmax())
    before, after = (spell_time(cases, each) for each in time[first - 1 : first + 1])
    where = (
        f"A longer gap than usual comes before {int(spacing.is_late.sum()):,} of its {len(time):,} "
        f"times, first from {before} to {after}."
    )
    if gaps == "included":
        return (
            f"{where} Each is taken to count all cases since the row before. If rows are missing "
            f"instead, {how_to_set('gaps', repr('unknown'))}; or 'zero' if they had no cases."
        )
    return (
        f"{where} The cases in those gaps are taken as unknown. If the next row includes them, "
        f"{how_to_set('gaps', repr('included'))}; or 'zero' if there were none."
    )


def _without_negatives(cases: CaseTable, column: str, series: Series) -> Series:
    """A negative count corrects earlier ones, so it is joined with as many as it takes."""
    negative = np.flatnonzero(series.value < 0)
    if not len(negative):
        return series
    rows: list[tuple[float, float, float]] = []
    for time, count, begins in zip(*series, strict=True):
        while count < 0 and rows and rows[-1][0] >= begins:
            _, earlier, begins = rows.pop()
            count += earlier
        if count >= 0:
            rows.append((time, count, begins))
    first = negative[0]
    cases.table.notices.append(
        f"{column} is negative in {counted(len(negative), 'row')}, first {series.value[first]:g} "
        f"at {spell_time(cases, series.time[first])}. Each is taken as a correction, and joined "
        "with the rows before it into one longer period. If it means no value, "
        f"{how_to_set('missing', f'{series.value[first]:g}')}."
    )
    return Series(*np.array(rows).reshape(-1, 3).T)
