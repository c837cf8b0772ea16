"""One column of a table of cases as a series: a count for each time, and its period."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.errors import EpispaceError, counted
from epispace.readers import values
from epispace.readers.cases import calendar, names, periods
from epispace.readers.cases.case_table import CaseTable
from epispace.readers.cases.sums import added_up
from epispace.readers.gaps import long_gap
from epispace.readers.options import how_to_keep, how_to_set
from epispace.readers.table import Table
from epispace.readers.times import DAY, spell_date

_NO_VALUE = (-99, -999, -9999)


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
    return _by_time(cases, column, may_fall=may_fall, carry=False)


def _by_time(cases: CaseTable, column: str, *, may_fall: bool, carry: bool) -> Series:
    time, value = added_up(cases, column, row_counts(cases, column, may_fall=may_fall), carry=carry)
    if cases.whole is not None:  # where only other series have a row, this one has an empty cell
        spread = np.full(len(cases.whole.times), np.nan)
        spread[np.searchsorted(cases.whole.times, time)] = value
        time, value = cases.whole.times, spread
    return Series(time, value, np.full(len(time), np.nan))


def row_counts(cases: CaseTable, column: str, *, may_fall: bool) -> Floats:
    table = cases.table
    has_count = table.has_value(column)
    own = dataclasses.replace(table, frame=table.frame.select(column))
    if gaps := own.keep(has_count):
        table.notes.append(f"{counted(gaps, 'row')} had no {column}.")
    cure = f"Correct it; or if it means no value, {how_to_set('missing', '[…]')}."
    refuse_dotted_thousands(own, [column])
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


def refuse_dotted_thousands(table: Table, columns: Sequence[str]) -> None:
    """Counts such as 978 and 1.008."""
    texts = [table.frame[name] for name in columns if table.frame[name].dtype == pl.String]
    if not texts or table.reading.decimal is not None or table.is_sheet:
        return
    cells = pl.concat(texts)
    is_dotted = cells.str.contains(r"^[1-9]\d{0,2}\.\d{3}$").fill_null(False)
    is_small = cells.str.contains(r"^\d{1,3}$")
    if is_dotted.any() and (is_dotted | is_small).all() and (is_small & (cells != "0")).any():
        column, row = divmod(int(is_dotted.arg_true()[0]), table.frame.height)
        raise EpispaceError(
            f'{table.name}, {table.place_of(row)}: {texts[column].name} is "{texts[column][row]}", '
            "whose mark could be a decimal one or could group thousands. To settle it, "
            f"{how_to_set('decimal', repr(','))} (or '.')."
        )


def new_cases(cases: CaseTable, column: str) -> Series:
    """A column that counts what happened in each period."""
    if cases.is_line_list:
        _notice_stray_dates(cases)
        return _tally(cases)
    series = amounts(cases, column, may_fall=True)
    if cases.whole is not None and cases.table.reading.gaps == "zero":
        series = series._replace(value=np.nan_to_num(series.value))
    if every := periods.reporting_gap(series.value[~np.isnan(series.value)]):
        cases.table.notices.append(
            f"For a stretch, {column} is 0 in all rows but one in {every}, as when totals are "
            "reported weekly. The zeros are taken as counts. If they are not, "
            f"{how_to_keep(cases.table.reading, column, '>', 0)}."
        )
    return _without_negatives(cases, column, _with_periods(cases, series))


def from_totals(cases: CaseTable, column: str) -> Series:
    """What happened between the rows of a running total. The first row is only the baseline."""
    totals = _by_time(cases, column, may_fall=False, carry=True)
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
    clock = cases.whole or cases.clock
    time, first = np.unique(clock.times, return_index=True)
    lengths = None if clock.lengths is None else clock.lengths[first]
    return time, periods.spacing_of(time, lengths, DAY if cases.clock.is_dated else 1.0)


def _tally(cases: CaseTable) -> Series:
    """A line list's cases in each day, or in each week or month if it has no more."""
    clock = cases.clock
    step = calendar.WEEK if clock.period == "week" else DAY if clock.is_dated else 1.0
    ends, span = clock.times, (cases.whole or clock).times
    if not clock.period:
        ends, span = (e // DAY * DAY if clock.is_dated else np.ceil(e) for e in (ends, span))
    length = float(np.ptp(span)) / step + 1
    check_limit("cells", length, f"{cases.table.name}: its times span {{}} periods", "Check them")
    require_memory(100 * length, f"{cases.table.name}: {length:,.0f} periods", "Check its times.")
    time = span.min() + step * np.arange(round(length))
    lengths = np.full(len(time), step)
    if clock.period == "month":
        time = calendar.months_between(span.min(), span.max())
        lengths = calendar.month_lengths(time)
    count = np.bincount(np.searchsorted(time, ends).clip(0, len(time) - 1), minlength=len(time))
    return Series(time, count.astype(float), time - lengths)


def _notice_stray_dates(cases: CaseTable) -> None:
    times = (cases.whole or cases.clock).times
    gap = long_gap(times, times) if cases.clock.is_dated else None
    if gap and not cases.clock.period:
        is_early = gap.before <= gap.after
        cure = how_to_keep(
            cases.table.reading,
            cases.clock.columns[0],
            ">=" if is_early else "<",
            spell_date(gap.ends),
        )
        cases.table.notices.append(
            f"It has no case between {spell_date(gap.begins)} and {spell_date(gap.ends)}, with "
            f"{gap.before:,} before and {gap.after:,} after; those days count as 0. If a year is "
            f"mistyped, correct it; or to keep the {'later' if is_early else 'earlier'} rows, "
            f"{cure}."
        )


def _with_periods(cases: CaseTable, series: Series) -> Series:
    """A count covers the time since the row before, unless counts are missing between them."""
    _, every_row = _spacing(cases)
    is_known = ~np.isnan(series.value)
    # Where each period begins if no more is included in it than its own row.
    own = np.append(series.time[0] - every_row.usual[0], series.time[:-1])
    is_own = every_row.is_late | (cases.clock.lengths is not None)
    own = np.where(is_own, series.time - every_row.usual, own)
    earliest = own[0] if every_row.is_regular else np.nan
    known = series._replace(begins=own).at(is_known)
    if not len(known.time):
        return known
    before = np.append(earliest, known.time[:-1])
    is_late = known.begins > np.append(own[0], known.time[:-1]) + 1e-9 * (known.time - known.begins)
    gaps = cases.table.reading.gaps
    if gaps is None and is_late[1:].any():
        gaps = "included" if _gaps_are_included(cases, known, is_late, every_row) else "unknown"
        cases.table.notices.append(_describe_gaps(cases, known.time, is_late, gaps))
    if gaps == "included":
        if is_late[0] and len(known.time) > 1:  # after empty rows, no longer than the next
            before[0] = max(own[0], 2 * known.time[0] - known.time[1])
        return known._replace(begins=before)
    if gaps != "zero":
        return known
    empty = Series(known.begins, np.zeros(len(before)), np.append(own[0], before[1:])).at(is_late)
    joined = Series(*map(np.concatenate, zip(known, empty, strict=True)))
    return joined.at(np.argsort(joined.time))


def _gaps_are_included(
    cases: CaseTable, known: Series, is_late: Bools, every_row: periods.Spacing
) -> bool:
    if cases.clock.lengths is not None or not every_row.is_regular:
        return not every_row.is_regular
    # Counts that come at a steady, longer interval, with empty rows between them.
    is_steady = is_late & ~periods.spacing_of(known.time, None, 1.0).is_late
    if is_steady[1:].sum() >= max(3, 0.8 * is_late[1:].sum()):
        return True
    spacing = periods.Spacing(known.time - known.begins, np.append(False, is_late[1:]), True)
    return periods.late_rows_hold_more(known.time, known.value, spacing)


def _describe_gaps(cases: CaseTable, time: Floats, is_late: Bools, gaps: str) -> str:
    first = int(is_late[1:].argmax()) + 1
    before, after = (spell_time(cases, each) for each in time[first - 1 : first + 1])
    where = (
        f"A longer gap than usual comes before {int(is_late[1:].sum()):,} of its {len(time):,} "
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
