"""From cells to labels, numbers and times."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.readers.table import MISSING, Table

_ISO_DATE = r"^\d{4}[-/]\d{1,2}[-/]\d{1,2}"
_CLOCK = r"^(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$"


def labels(table: Table, column: str) -> pl.Series:
    """Ids as text, so that "007" stays apart from "7" and ids match between tables."""
    cells = _filled(table, column)
    if cells.dtype.is_float() and (cells == cells.round()).all():
        cells = cells.cast(pl.Int64, strict=False)
    if cells.dtype.is_nested() or cells.dtype == pl.Object:
        return pl.Series([str(tuple(c) if isinstance(c, list) else c) for c in cells.to_list()])
    texts = cells.cast(pl.String)
    if (
        texts.head(1).str.contains(r"^-?\d+\.0+$").all()
        and texts.str.contains(r"^-?\d+\.0+$").all()
    ):
        return texts.str.replace(r"\.0+$", "")  # whole numbers that were saved as floats
    return texts


def natural_labels(texts: pl.Series) -> pl.Series:
    """Labels as integers if that loses nothing, and otherwise as they are."""
    whole = texts.cast(pl.Int64, strict=False)
    return whole if whole.cast(pl.String).equals(texts) else texts


def numbers(table: Table, column: str, *, cure: str = "Correct or remove the row.") -> Floats:
    cells = _filled(table, column)
    values = _as_floats(cells).fill_null(np.nan).to_numpy()
    table.refuse_rows(
        ~np.isfinite(values),
        lambda row: f'{column} is "{cells[row]}", which is not a finite number. {cure}',
    )
    return values


def is_numeric(table: Table, column: str) -> bool:
    """Whether most of the column is numbers; a few bad cells are reported when it is read."""
    cells = table.frame[column].drop_nulls().head(1000)
    return 2 * _as_floats(cells).null_count() < len(cells)


def times(table: Table, columns: Sequence[str]) -> tuple[list[Floats], bool]:
    """Columns of times, and whether they were dates or clock times and so are now in seconds."""
    calendar = [_calendar_seconds(table, column) for column in columns]
    if all(each is not None for each in calendar):
        return [each for each in calendar if each is not None], True
    cure = "Write all times as numbers, or all as dates like 2024-03-31 14:05:00."
    return [numbers(table, column, cure=cure) for column in columns], False


def attribute(table: Table, column: str) -> pl.Series:
    """A column in its natural type: whole numbers, numbers, true and false, or text."""
    cells = table.frame[column]
    if cells.dtype != pl.String or table.lines is None:
        return cells
    present = cells.replace(MISSING, None)
    if present.str.to_lowercase().drop_nulls().is_in(["true", "false"]).all():
        return present.str.to_lowercase() == "true"
    if not present.str.contains(r"^0\d").any():
        for values in (present.cast(pl.Int64, strict=False), _as_floats(present)):
            if values.null_count() == present.null_count():
                return values
    return cells


def _filled(table: Table, column: str) -> pl.Series:
    cells = table.frame[column]
    empty = cells.fill_nan(None).is_null() if cells.dtype.is_float() else cells.is_null()
    table.refuse_rows(empty, lambda row: f"{column} is empty. Fill it in, or remove the row.")
    return cells


def _as_floats(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
        return cells.cast(pl.Float64)
    if cells.dtype != pl.String:
        return pl.Series([None] * len(cells), dtype=pl.Float64)
    commas = cells.filter(cells.str.contains(",", literal=True))
    # "1,234" may group thousands, so it takes a cell such as "1,5" to show a decimal comma.
    if not commas.str.contains(r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$").all():
        cells = cells.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False)


def _calendar_seconds(table: Table, column: str) -> Floats | None:
    cells = _filled(table, column)
    if cells.dtype == pl.Duration:
        return cells.dt.total_microseconds().to_numpy() / 1e6
    if cells.dtype == pl.Time:
        return cells.cast(pl.Int64).to_numpy() / 1e9
    if cells.dtype.is_temporal():
        return cells.dt.epoch("us").to_numpy() / 1e6
    if cells.dtype != pl.String:
        return None
    if cells.head(1).str.contains(_CLOCK).all():
        parts = [cells.str.extract(_CLOCK, k).cast(pl.Float64) for k in (1, 2, 3)]
        seconds = 3600 * parts[0] + 60 * parts[1] + parts[2].fill_null(0)
    elif cells.head(1).str.contains(_ISO_DATE).all():
        seconds = _iso_seconds(cells)
    else:
        return None
    table.refuse_rows(
        seconds.is_null(),
        lambda row: (
            f'{column} is "{cells[row]}", which is not a valid time of the same form as the first, '
            f'"{cells[0]}". Write dates like 2024-03-31 14:05:00, with a zone on all or on none.'
        ),
    )
    return seconds.to_numpy()


def _iso_seconds(cells: pl.Series) -> pl.Series:
    text = cells.str.replace_all("/", "-").str.replace(r"(\d)T", "$1 ")
    text = text.str.replace(r" ?(Z|UTC)$", "+00:00")
    zone = "%#z" if text.head(1).str.contains(r":\d\d(\.\d+)? ?[-+]\d\d").all() else ""
    forms = [f"%Y-%m-%d %H:%M:%S%.f{zone}", f"%Y-%m-%d %H:%M{zone}"] + ["%Y-%m-%d"] * (not zone)
    readings = [text.str.to_datetime(form, strict=False).dt.epoch("us") for form in forms]
    return pl.select(pl.coalesce(readings)).to_series() / 1e6
