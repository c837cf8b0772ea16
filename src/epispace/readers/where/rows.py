"""A file's option `where`: which of a table's rows to keep."""

import re
from collections.abc import Mapping

import polars as pl

from epispace.errors import EpispaceError, counted, located, shortened
from epispace.readers.attributes import attribute
from epispace.readers.table import Table
from epispace.readers.where.select import select


def keep_wanted_rows(table: Table, found: Mapping[str, str]) -> None:
    """The condition sees the table's own names, and the names in ``found`` for its columns."""
    where = table.reading.where
    if where is None:
        return
    names = {name: name for name in table.frame.columns}
    names |= {name: column for name, column in found.items() if name not in names}
    words = [w for w in re.findall(r"'([^']*)'", where) if not re.fullmatch(r"[-+.,\d]*", w)]

    def typed(name: str, column: str) -> pl.Series:
        cells = table.frame[column]
        is_used = re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", where)
        if not is_used or (cells.dtype == pl.String and cells.is_in(words).any()):
            return cells
        return attribute(table, column)

    attributes = pl.DataFrame({name: typed(name, column) for name, column in names.items()})
    with located(table.name):
        rows = select(attributes, where)
    before = table.frame.height
    if not len(rows):
        raise EpispaceError(
            f'{table.name}: `where = "{shortened(where)}"` keeps none of its '
            f"{counted(before, 'row')}. Check its spelling"
            f"{'' if where.isascii() else ' and the `encoding`'}, or widen it."
        )
    table.keep(pl.repeat(False, before, eager=True).scatter(rows, True))
    table.notes.append(f"`where` kept {len(rows):,} of {counted(before, 'row')}.")
