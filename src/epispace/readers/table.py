"""The one reader of tables: from a file, a data frame or an array."""

import io
import re
import zipfile
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Bools, Ints
from epispace._forking import require_polars
from epispace.errors import EpispaceError, counted
from epispace.readers.delimited import SEPARATORS, Cells, numbered_columns, split_cells, split_line
from epispace.readers.files import Reading, check_size, is_file, path_of, read_bytes, reading_of
from epispace.readers.text import normalised
from epispace.readers.workbooks import sheet_text

MISSING = ["NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "NaT", "<NA>", "\\N"]
# A number, a clock time or a date.
_VALUE = (
    r"^[-+]?[.,]?[0-9][-+0-9.,:/ eETZ]*$|^[^:]*[0-9]:[0-9][0-9]|^[0-9]+[- ][A-Za-z]{3,9}[- ][0-9]+$"
)
_TOTAL = r"(?i)(grand )?totals?:?|sum:?|\(\d+ rows?( affected)?\)"


@dataclass
class Table:
    """Cells as they were found, and what is needed to speak about them."""

    name: str
    frame: pl.DataFrame
    has_header: bool
    lines: Ints | None = None  # where each row stands in its file
    separator: str | None = None  # None where the cells were never text in a file
    comments: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reading: Reading = field(default_factory=Reading)

    def refuse_rows(self, bad: Bools | pl.Series, problem: Callable[[int], str]) -> None:
        """Raise for the first bad row, if there is one. ``problem`` words it from its index."""
        rows = np.flatnonzero(np.asarray(bad))
        if len(rows):
            row = int(rows[0])
            number = row + 1 if self.lines is None else self.lines[row]
            place = f"{'line' if self.separator else 'row'} {number}"
            others = len(rows) - 1
            more = f" The same goes for {counted(others, 'more row')}." if others else ""
            raise EpispaceError(f"{self.name}, {place}: {problem(row)}{more}")

    def keep_filled(self, column: str) -> int:
        """Drop the rows that have nothing in a column, and count them."""
        cells = self.frame[column]
        if cells.dtype == pl.String:
            return self.keep(~cells.is_in([*MISSING, ""]).fill_null(True))
        return self.keep((cells.fill_nan(None) if cells.dtype.is_float() else cells).is_not_null())

    def keep(self, wanted: pl.Series) -> int:
        """Drop the other rows, and count them."""
        if dropped := len(wanted) - int(wanted.sum()):
            before = np.arange(1, len(wanted) + 1) if self.lines is None else self.lines
            self.frame = self.frame.filter(wanted)
            self.lines = before[wanted.to_numpy()]
        return dropped


def plain_name(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def read_table(source: Any, *, what: str, usual_names: Iterable[str] = ()) -> Table:
    """Read ``source``. A first row that holds one of ``usual_names`` is taken for a header."""
    require_polars()
    if is_file(source):
        table = _from_file(path_of(source), reading_of(source), set(map(plain_name, usual_names)))
    else:
        table = _from_memory(source, what)
    if table.frame.is_empty():
        raise EpispaceError(f"{table.name}: it has no rows. Check that it is the right table.")
    return table


def _from_file(path: Path, reading: Reading, usual_names: Collection[str]) -> Table:
    content = read_bytes(path, reading.sheet)
    separator = reading.separator
    if content.startswith(b"PAR1"):
        _refuse_options(path, reading, "a Parquet file", "encoding", "separator", "header")
        return Table(path.name, _from_parquet(path, content), has_header=True, reading=reading)
    notes: list[str] = []
    if content.startswith(b"PK\x03\x04"):
        _refuse_options(path, reading, "a workbook", "encoding", "separator")
        (content, notes) = sheet_text(path, content, reading.sheet)
        separator = "\t"
    elif reading.sheet is not None and not zipfile.is_zipfile(path):
        _refuse_options(path, reading, "a text file", "sheet")
    text, assumed = normalised(path, content, reading.encoding)
    cells = split_cells(path.name, text, separator, lambda cell: plain_name(cell) in usual_names)
    table = _from_cells(path.name, cells, usual_names, reading)
    is_separated = table.frame.width > 1 and not notes
    how = f" separated by {SEPARATORS[table.separator or ',']}" if is_separated else ""
    header = "a" if table.has_header else "no"
    table.notes[:0] = [
        *notes,
        *assumed,
        f"Read {counted(table.frame.height, 'row')}{how}, with {header} header.",
    ]
    return table


def _refuse_options(path: Path, reading: Reading, kind: str, *keys: str) -> None:
    for key in keys:
        if getattr(reading, key) is not None:
            raise EpispaceError(f"{path} is {kind}, so `{key}` has no meaning. Remove it.")


def _from_parquet(path: Path, content: bytes) -> pl.DataFrame:
    try:
        scan = pl.scan_parquet(io.BytesIO(content))
        size = 8 * scan.select(pl.len()).collect().item() * len(scan.collect_schema())
        check_size(path, size)
        return scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise EpispaceError(
            f"{path}: the Parquet file is damaged ({error}). Write it again."
        ) from None


def _from_memory(source: Any, what: str) -> Table:
    try:
        if isinstance(source, pl.DataFrame | pl.LazyFrame):
            return Table(what, source.lazy().collect(), has_header=True)
        if isinstance(source, Mapping):
            return Table(what, pl.DataFrame(dict(source), strict=False), has_header=True)
        if type(source).__module__.startswith("pandas"):
            return _from_pandas(source, what)
        if isinstance(source, np.ndarray) and source.ndim == 2 and source.dtype != object:
            frame = pl.DataFrame(source, numbered_columns(source.shape[1]), orient="row")
            return Table(what, frame, has_header=False)
        rows = [row if isinstance(row, tuple | list | np.ndarray) else [row] for row in source]
        columns = [list(column) for column in zip(*rows, strict=True)]
        named = dict(zip(numbered_columns(len(columns)), columns, strict=True))
        return Table(what, pl.DataFrame(named, strict=False), has_header=False)
    except (TypeError, ValueError, AttributeError, pl.exceptions.PolarsError):
        raise EpispaceError(
            f"{what}: this {type(source).__name__} is not a table. Give a path, a data frame, or "
            "an array or list of rows of equal length."
        ) from None


def _from_pandas(source: Any, what: str) -> Table:
    """Converted column by column, because Polars' own conversion needs PyArrow."""
    frame = source.reset_index() if source.index.name else source
    has_header = all(isinstance(name, str) for name in frame.columns)
    names = list(frame.columns) if has_header else numbered_columns(frame.shape[1])
    columns = []
    for name, (_, column) in zip(names, frame.items(), strict=True):
        values = column.to_numpy()
        if values.dtype.kind == "M":
            values = values.astype("datetime64[us]")
        elif values.dtype == object:
            values = column.astype(object).where(column.notna(), None).to_list()
        columns.append(pl.Series(name, values, strict=False, nan_to_null=True))
    return Table(what, pl.DataFrame(columns), has_header)


def _from_cells(name: str, cells: Cells, usual_names: Collection[str], reading: Reading) -> Table:
    table = Table(
        name, cells.frame, False, cells.lines, cells.separator, cells.comments, cells.notes, reading
    )
    header = None if reading.header is False else _commented_header(cells, usual_names)
    has_header = reading.header
    if has_header is None:
        has_header = _starts_with_header(table.frame, usual_names)
    if has_header:
        header = list(table.frame.row(0))
        if cells.first_width == table.frame.width - 1 and table.frame[1:, -1].is_not_null().all():
            header = [None, *header[:-1]]  # as R writes row names
        table.frame = table.frame.slice(1)
        table.lines = cells.lines[1:]
        _drop_repeated_headers(table, cells.frame.row(0))
    if header:
        table.frame.columns = _unique(header, table.frame.columns)
        table.has_header = True
    while table.frame.height and table.frame.width > 1 and _is_blank(table, -1):
        table.frame = table.frame[:, :-1]
    while table.frame.height and table.frame.width > 1 and _is_blank(table, 0):
        table.frame = table.frame[:, 1:]
    _drop_footer(table)
    return table


def _is_blank(table: Table, position: int) -> bool:
    column = table.frame[:, position]
    return column.null_count() == len(column) and column.name.startswith("column_")


def _drop_repeated_headers(table: Table, header: tuple[str | None, ...]) -> None:
    """Files that were joined end to end have them."""
    named = [(column, cell) for column, cell in zip(table.frame, header, strict=True) if cell]
    if named and (named[-1][0] == named[-1][1]).any():
        repeated = pl.select(pl.all_horizontal(column.eq_missing(cell) for column, cell in named))
        if count := table.keep(~repeated.to_series()):
            table.notes.append(f"Passed over {counted(count, 'repeat')} of the header.")


def _drop_footer(table: Table) -> None:
    """A total under the table, or a line of prose."""
    while table.frame.height > 2:
        last, before = ([cell for cell in table.frame.row(k) if cell] for k in (-1, -2))
        is_prose = len(last) == 1 and " " in last[0] and not re.match(_VALUE, last[0])
        is_prose = is_prose and table.frame[:, 0].head(100).str.contains(_VALUE)[:-1].any()
        if not (last and (re.fullmatch(_TOTAL, last[0]) or (is_prose and before))):
            return
        table.notes.append(f'Passed over the line "{last[0][:40]}" under the table.')
        table.keep(pl.int_range(table.frame.height, eager=True) < table.frame.height - 1)


def _starts_with_header(frame: pl.DataFrame, usual_names: Collection[str]) -> bool:
    """A header is words that stand above numbers, or usual names that no row repeats."""
    first = frame.row(0)
    body = frame.slice(1, 1000)
    if any(cell and re.match(_VALUE, cell) for cell in first):
        return False
    for cell, column in zip(first, body, strict=True):
        values = column.drop_nulls().filter(column.drop_nulls() != (cell or ""))
        if cell and len(values) and values.str.contains(_VALUE).mean() > 0.9:  # type: ignore[operator]
            return True
    named = [cell for cell in first if cell and plain_name(cell) in usual_names]
    return bool(named) and not any(column.is_in(named).any() for column in body)


def _commented_header(cells: Cells, usual_names: Collection[str]) -> list[str | None] | None:
    """The names in a last comment such as ``# t i j``."""
    if not cells.comments:
        return None
    names = split_line(cells.comments[-1].lstrip("#% "), cells.separator)
    known = sum(plain_name(name) in usual_names for name in names)
    fits = len(names) == cells.frame.width == cells.first_width
    return [name.strip() for name in names] if fits and 2 * known > len(names) else None


def _unique(header: list[str | None], fallback: list[str]) -> list[str]:
    names: list[str] = []
    for name, numbered in zip(header, fallback, strict=True):
        chosen = name or numbered
        if chosen == "*" or (chosen.startswith("^") and chosen.endswith("$")):
            chosen = f"_{chosen}"  # Polars would take it for a pattern
        while chosen in names:
            chosen += "_again"
        names.append(chosen)
    return names
