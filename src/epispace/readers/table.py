"""The one reader of tables: from a file, a data frame or an array."""

import io
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Bools, Ints
from epispace.errors import EpispaceError, counted
from epispace.readers.delimited import SEPARATORS, Cells, split_cells, split_line
from epispace.readers.text import decode, read_bytes

MISSING = ["NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A"]
_VALUE = r"^[-+]?[.,]?[0-9][-+0-9.,:/ eETZ]*$"  # a number, a clock time or a date


@dataclass
class Table:
    """Cells as they were found, and what is needed to speak about them."""

    name: str
    frame: pl.DataFrame
    has_header: bool
    lines: Ints | None = None  # where each row stands in its file
    separator: str | None = None
    comments: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def refuse_rows(self, bad: Bools | pl.Series, problem: Callable[[int], str]) -> None:
        """Raise for the first bad row, if there is one. ``problem`` words it from its index."""
        rows = np.flatnonzero(np.asarray(bad))
        if len(rows):
            row = int(rows[0])
            place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
            more = f" The same goes for {counted(len(rows) - 1, 'more row')}." * (len(rows) > 1)
            raise EpispaceError(f"{self.name}, {place}: {problem(row)}{more}")

    def keep_filled(self, column: str) -> int:
        """Drop the rows that have nothing in a column, and count them."""
        cells = self.frame[column]
        filled = cells.is_not_null() & ~cells.cast(pl.String).is_in(MISSING).fill_null(True)
        self.frame = self.frame.filter(filled)
        self.lines = None if self.lines is None else self.lines[filled.to_numpy()]
        return int((~filled).sum())


def plain_name(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def read_table(source: Any, *, what: str, usual_names: Iterable[str] = ()) -> Table:
    """Read ``source``. A first row that holds one of ``usual_names`` is taken for a header."""
    if not is_path(source):
        table = _from_memory(source, what)
    elif (content := read_bytes(path := Path(source).expanduser())).startswith(b"PAR1"):
        try:
            table = Table(path.name, pl.read_parquet(io.BytesIO(content)), has_header=True)
        except (pl.exceptions.PolarsError, OSError) as error:
            raise EpispaceError(f"{path}: the Parquet file is damaged ({error}).") from None
    else:
        text, notes = decode(path, content)
        names = {plain_name(name) for name in usual_names}
        table = _from_cells(path.name, split_cells(path.name, text), names)
        table.notes[:0] = notes
    if table.frame.is_empty():
        raise EpispaceError(f"{table.name}: it has no rows. Check that it is the right table.")
    return table


def numbered_columns(count: int) -> list[str]:
    return [f"column_{k + 1}" for k in range(count)]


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


def _from_cells(name: str, cells: Cells, usual_names: Collection[str]) -> Table:
    rows, width = cells.rows, max(cells.width, len(cells.rows["cells"][0]))
    lengths = rows["cells"].list.len()
    columns = [
        pl.col("cells").list.get(k, null_on_oob=True).str.strip_chars().replace("", None).alias(to)
        for k, to in enumerate(numbered_columns(width))
    ]
    table = Table(name, rows.select(columns), False, rows["line"].to_numpy(), cells.separator)
    table.comments, table.notes = cells.comments, cells.notes
    if (lengths > width).any():
        spill = rows["cells"].list.slice(width).list.join("").str.strip_chars() != ""
        table.refuse_rows(
            spill,
            lambda row: (
                f"it has {lengths[row]} cells, but the table has {width} columns. Put quotation "
                f"marks around a value that holds {SEPARATORS[cells.separator]}."
            ),
        )
    header = _commented_header(cells, usual_names)
    if _starts_with_header(table.frame, usual_names):
        header = list(table.frame.row(0))
        if cells.separator == " " and len(rows["cells"][0]) == width - 1:
            header = [None, *header[:-1]]  # as R writes row names
        table.frame, table.lines = table.frame.slice(1), rows["line"].to_numpy()[1:]
    if header:
        table.frame.columns = _unique(header, table.frame.columns)
        table.has_header = True
    elif table.frame.height:
        while table.frame.width > 1 and table.frame[:, -1].is_null().all():
            table.frame = table.frame[:, :-1]
    how = f"separated by {SEPARATORS[cells.separator]}" if width > 1 else "in one column"
    table.notes.insert(
        0,
        f"Read {counted(table.frame.height, 'row')} {how}, with {'a' if header else 'no'} header.",
    )
    return table


def _starts_with_header(frame: pl.DataFrame, usual_names: Collection[str]) -> bool:
    """A header is words that stand above numbers, or usual names that no row repeats."""
    first, body = frame.row(0), frame.slice(1, 1000)
    if any(cell and re.match(_VALUE, cell) for cell in first):
        return False
    for cell, column in zip(first, body, strict=True):
        values = column.drop_nulls()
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
    fits = len(names) == cells.width == len(cells.rows["cells"][0])
    return [name.strip() for name in names] if fits and 2 * known > len(names) else None


def _unique(header: list[str | None], fallback: list[str]) -> list[str]:
    names: list[str] = []
    for name, numbered in zip(header, fallback, strict=True):
        chosen = name or numbered
        while chosen in names:
            chosen += "_again"
        names.append(chosen)
    return names
