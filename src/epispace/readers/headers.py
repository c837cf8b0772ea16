"""From cells to a table: finds the header, and drops what stands around the rows."""

import re
from collections.abc import Collection

import polars as pl

from epispace.errors import counted
from epispace.readers.delimited import Cells, split_line
from epispace.readers.options import Reading
from epispace.readers.table import TOTAL, Table, plain_name

# A number, a clock time or a date.
_VALUE = (
    r"^[-+]?[.,]?[0-9][-+0-9.,:/ eETZ]*$|^[^:]*[0-9]:[0-9][0-9]|^[0-9]+[- ][A-Za-z]{3,9}[- ][0-9]+$"
)
_BAND = r"^[0-9]{1,3} ?(\+|- ?[0-9]{1,3})$"  # of ages


def table_of(name: str, cells: Cells, usual_names: Collection[str], reading: Reading) -> Table:
    table = Table(name, cells.frame, False, cells.lines, cells.separator, cells.comments)
    table.notes = cells.notes
    table.reading = reading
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
        table.frame.columns = unique_names(header, table.frame.columns)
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
        if not (last and (re.fullmatch(TOTAL, last[0]) or (is_prose and before))):
            return
        table.notes.append(f'Passed over the line "{last[0][:40]}" under the table.')
        table.keep(pl.int_range(table.frame.height, eager=True) < table.frame.height - 1)


def _starts_with_header(frame: pl.DataFrame, usual_names: Collection[str]) -> bool:
    """A header is words that stand above numbers, or usual names that no row repeats."""
    first = frame.row(0)
    body = frame.slice(1, 1000)
    cells = [(cell, column) for cell, column in zip(first, body, strict=True) if cell]
    has_values = any(
        re.match(_VALUE, cell) and not _is_band_above_counts(cell, column) for cell, column in cells
    )
    for cell, column in cells:
        # Beside a usual name, numbers may be codes: date, 36001, 36003.
        if has_values and not (plain_name(cell) in usual_names and cell[0].isalpha()):
            continue
        values = column.drop_nulls().filter(column.drop_nulls() != cell)
        if len(values) and values.str.contains(_VALUE).mean() > 0.9:  # type: ignore[operator]
            return not (has_values and (column == cell).any())
    if has_values:
        return False
    named = [cell for cell in first if cell and plain_name(cell) in usual_names]
    return bool(named) and not any(column.is_in(named).any() for column in body)


def _is_band_above_counts(cell: str, column: pl.Series) -> bool:
    return bool(re.match(_BAND, cell)) and not column.str.contains(_BAND).any() and len(column) > 0


def _commented_header(cells: Cells, usual_names: Collection[str]) -> list[str | None] | None:
    """The names in a last comment such as ``# t i j``."""
    if not cells.comments:
        return None
    names = split_line(cells.comments[-1].lstrip("#% "), cells.separator)
    known = sum(plain_name(name) in usual_names for name in names)
    fits = len(names) == cells.frame.width == cells.first_width
    return [name.strip() for name in names] if fits and 2 * known > len(names) else None


def unique_names(header: list[str | None], fallback: list[str]) -> list[str]:
    names: list[str] = []
    for name, numbered in zip(header, fallback, strict=True):
        chosen = name or numbered
        if chosen == "*" or (chosen.startswith("^") and chosen.endswith("$")):
            chosen = f"_{chosen}"  # Polars would take it for a pattern
        while chosen in names:
            chosen += "_again"
        names.append(chosen)
    return names
