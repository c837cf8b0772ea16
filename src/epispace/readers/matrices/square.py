"""A square matrix: bare, under a header, or with a label for each row too."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted
from epispace.readers import formats
from epispace.readers.columns import refuse_special_options
from epispace.readers.delimited import numbered_columns
from epispace.readers.files import is_file
from epispace.readers.opening import opened
from epispace.readers.sources import read_table
from epispace.readers.table import TOTAL, Table, as_text
from epispace.readers.values import as_floats, is_numeric, numbers

Labels = list[str]


class Square(NamedTuple):
    table: Table  # for its name, and for remarks
    values: Floats
    rows: Labels | None
    columns: Labels | None  # both or neither: the labels of one side serve for the other


def read_square(source: Any, what: str) -> Square:
    """Its entries are numbers, 0 or more."""
    table, rows, columns = _from_file(source) if is_file(source) else _from_memory(source, what)
    refuse_special_options(table, ())
    table.reading.refuse(["where", "missing"], f"{table.name} is a matrix")
    table.frame.columns = [f"column {k + 1}" for k in range(table.frame.width)]
    if rows is None and columns:
        columns = _without_margins(table, columns)
    height, width = table.frame.shape
    names = table.frame.columns
    at = next((k for k, name in enumerate(names) if not is_numeric(table, name)), 0)
    if rows is None and width == height > 1 and _are_words(table, table.frame[:, at]):
        width -= 1  # those are the rows' labels
    if rows is None and width == height + 1 and _are_labels(table, table.frame[:, at]):
        rows = _texts(table.frame[:, at])
        columns = columns and columns[:at] + columns[at + 1 :]
        table.frame = table.frame.drop(names[at])
    elif width != height:
        raise EpispaceError(
            f"{table.name}: it has {counted(height, 'row')} and {counted(width, 'column')}, but "
            "a matrix must be square. Give it a row and a column for each."
        )
    values = np.column_stack([numbers(table, name) for name in table.frame.columns])
    table.refuse_rows(
        values.min(axis=1) < 0,
        lambda row: (
            f"{table.frame.columns[values[row].argmin()]} is {values[row].min():g}. Give 0 or more."
        ),
    )
    return Square(table, values, rows or columns, columns or rows)


def are_positions(labels: Sequence[str]) -> bool:
    """Whether they only number the rows or columns, as R, pandas and Polars do."""
    numbered = [re.sub(r"(?i)^(x|v|var|col|column)[_ .]?|^\[,?|,?\]$", "", each) for each in labels]
    return any(numbered == [str(k + first) for k in range(len(labels))] for first in (0, 1))


def _without_margins(table: Table, columns: Labels) -> Labels:
    """A labelled matrix may end in totals or remarks. Gives the labels of the other columns."""
    while len(columns) > 2:
        last = table.frame.columns[-1]
        is_remark = not is_numeric(table, last) and table.frame.width > table.frame.height + 1
        if not (is_remark or re.fullmatch(TOTAL, columns[-1])):
            break
        table.notes.append(f'Left out the column "{columns[-1]}".')
        table.frame = table.frame.drop(last)
        columns = columns[:-1]
    if table.frame.height > 1 and re.fullmatch(TOTAL, str(table.frame[-1, 0])):
        table.notes.append("Left out the row of totals.")
        table.keep(pl.int_range(table.frame.height, eager=True) < table.frame.height - 1)
    return columns


def _from_file(source: Any) -> tuple[Table, None, Labels | None]:
    """Labels may be numbers, so the shape tells whether the first row is a header."""
    file = opened(source)
    if file.format == formats.PARQUET:
        table = read_table(file, what="")
        return table, None, table.frame.columns
    told = file.reading
    file.reading = dataclasses.replace(told, header=False)
    table = read_table(file, what="")
    file.reading = told
    first = pl.Series(table.frame.row(0), dtype=pl.String)
    height, width = table.frame.shape
    lacks_corner = first[-1] is None and first[0] is not None and height == width > 1
    has_header = told.header
    if has_header is None:
        is_word = as_floats(table, first, strict=False).is_null()
        has_corner = height == width > 1 and (is_word[0] or lacks_corner)
        cells = first.drop_nulls() if lacks_corner else first[int(has_corner) :]
        has_header = (has_corner or height == width + 1) and _are_labels(table, cells)
        has_header |= height > 1 and is_word[1:].all() and is_word[-1]
    table.notes = [note for note in table.notes if not note.startswith("Read ")]
    if not has_header:
        return table, None, None
    table.keep(pl.int_range(height, eager=True) > 0)
    return table, None, ["", *_texts(first[:-1])] if lacks_corner else _texts(first)


def _from_memory(source: Any, what: str) -> tuple[Table, Labels | None, Labels | None]:
    if type(source).__module__.startswith("pandas") and source.ndim == 2:
        rows, columns = (
            None if type(axis).__name__ == "RangeIndex" else list(map(str, axis))
            for axis in (source.index, source.columns)
        )
        bare = source.reset_index(drop=True).set_axis(numbered_columns(source.shape[1]), axis=1)
        return (
            read_table(bare, what=what),
            rows if len(source) == source.shape[1] else None,
            columns,
        )
    if hasattr(source, "toarray"):
        source = source.toarray()
    elif hasattr(source, "__array__") and not isinstance(source, pl.DataFrame | Mapping):
        source = np.asarray(source)
    table = read_table(source, what=what)
    table.frame = table.frame.clone()  # its columns get other names
    return table, None, table.frame.columns if table.has_header else None


def _are_labels(table: Table, cells: pl.Series) -> bool:
    """Words, or whole numbers that all differ."""
    found = as_floats(table, cells, strict=False)
    are_whole = not cells.null_count() and (found.drop_nulls() % 1 == 0).all()
    return _are_words(table, cells) or (are_whole and cells.n_unique() == len(cells))


def _are_words(table: Table, cells: pl.Series) -> bool:
    found = as_floats(table, cells, strict=False)
    return 2 * (found.null_count() - cells.null_count()) > len(cells)


def _texts(cells: pl.Series) -> Labels:
    return as_text(cells).fill_null("").str.replace(r"^(\d+)[.,]0+$", "$1").to_list()
