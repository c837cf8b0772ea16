"""A table with a column for each date, as one with a row for each."""

import numpy as np
import polars as pl

from epispace._memory import require_memory
from epispace.errors import counted
from epispace.readers.cases.calendar import month_labels, week_labels
from epispace.readers.headers import unique_names
from epispace.readers.table import Table, as_text
from epispace.readers.times import SERIAL_DAYS, are_dates, in_iso

_NUMBERED = r"(?i)^(day|week|wk?|month)[ _]?(\d{1,4})$"
_MAY_BE_TIME = rf"{_NUMBERED}|(^|\D)(1[89]|2[01])\d\d|^[345]\d{{4}}$|\d\d?\D+\d\d"


def lengthen(table: Table) -> tuple[str, str] | None:
    """If the table is wide, make it long, and give its new columns of times and of counts."""
    if not table.has_header and table.reading.header is None and table.frame.height > 1:
        _take_header_of_times(table)
    unit, labels = time_labels(table.frame.columns)
    if not (table.has_header and unit):
        return None
    frame = table.frame
    timed = [name for name, label in zip(frame.columns, labels, strict=True) if label]
    kept = frame.drop(timed)
    require_memory(
        40 * frame.height * len(timed) * (kept.width + 2),
        f"{table.name}: its {frame.height * len(timed):,} counts",
        "Use a part of it.",
    )
    *_, time, count = unique_names([*kept.columns, unit, "count"], [""] * (kept.width + 2))
    labels = labels.drop_nulls().alias(time)
    if unit == "date":  # all the dates together show whether the day comes first
        header = Table(f"{table.name}, header", labels.to_frame(), True, reading=table.reading)
        header.notes = table.notes
        labels = in_iso(header, time)
    rows = np.tile(np.arange(frame.height), len(timed))
    cells = pl.concat([as_text(frame[name]) for name in timed]).alias(count)
    times = labels.gather(np.arange(len(timed)).repeat(frame.height))
    table.frame = pl.DataFrame([*(column.gather(rows) for column in kept), times, cells])
    table.lines = rows + 1 if table.lines is None else table.lines[rows]
    table.notes.append(
        f"It is a wide table: each of its {counted(len(timed), 'column')} of counts is a {unit}."
    )
    return time, count


def time_labels(names: list[str]) -> tuple[str | None, pl.Series]:
    """The kind of time that several names are, if any; and each name as a time, or null."""
    texts = pl.Series(names, dtype=pl.String).str.replace(r"^X(\d)", "$1")  # as R writes them
    if texts.str.contains(_MAY_BE_TIME).sum() < 2:
        return None, texts
    numbered = texts.str.extract(_NUMBERED, 1).str.to_lowercase().replace(["w", "wk"], "week")
    is_year = texts.str.contains(r"^(1[89]|20)\d\d$")
    years = texts.filter(is_year).cast(pl.Int64)
    numbers = texts.cast(pl.Int64, strict=False)
    is_serial = numbers.is_between(*SERIAL_DAYS).fill_null(False)
    steps = numbers.filter(is_serial).diff().drop_nulls()
    kinds = {
        "date": are_dates(texts) | (is_serial & bool(len(steps) > 1 and steps.is_in([1, 7]).all())),
        "week": week_labels(texts, is_named=False)["year"].is_not_null(),
        "month": month_labels(texts, is_named=False)["year"].is_not_null(),
        "year": is_year & bool(len(years) > 2 and (years.diff().abs() == 1).all()),
    }
    for unit, is_time in kinds.items():
        if is_time.sum() > 1:
            return unit, pl.select(pl.when(is_time).then(texts)).to_series()
    if numbered.count() > 2 and numbered.drop_nulls().n_unique() == 1:
        return numbered.drop_nulls()[0], texts.str.extract(_NUMBERED, 2)
    return None, texts


def _take_header_of_times(table: Table) -> None:
    first, second = ([str(cell or "") for cell in table.frame.row(k)] for k in (0, 1))
    if time_labels(first)[0] and not time_labels(second)[0]:
        table.frame.columns = unique_names(list(first), table.frame.columns)
        table.keep(pl.int_range(table.frame.height, eager=True) > 0)
        table.has_header = True
        table.notes[:] = [note for note in table.notes if not note.endswith("with no header.")]
