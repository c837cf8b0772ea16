"""The tables of a GTFS feed, and their cells."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from epispace.errors import EpispaceError, listing
from epispace.readers import values
from epispace.readers.opening import Bundle, File
from epispace.readers.sources import read_table
from epispace.readers.table import Table, plain_name

_CLOCK = r"^(\d{1,3}):([0-5]\d)(?::([0-5]\d))?$"


def table_in(feed: Bundle, name: str, needed: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Those columns, as text. A file that is absent has no rows, and an absent column is empty."""
    names = [*needed, *optional]
    file = feed.file(name)
    text = file.text.content.strip() if file is not None else b""
    if file is None or b"\n" not in text:
        return Table(name, pl.DataFrame(schema=dict.fromkeys(names, pl.String)), True)
    table = _as_specified(file, needed) or read_table(file, what=name, usual_names=names)
    spelt = {plain_name(column): column for column in table.frame.columns[::-1]}
    if lacking := [each for each in needed if plain_name(each) not in spelt]:
        raise EpispaceError(
            f"{name}: it has no {listing(lacking, 'or')}. Its first line must name "
            f"{listing(needed)}."
        )
    table.frame = table.frame.select(
        (pl.col(column) if (column := spelt.get(plain_name(each))) else pl.lit(None))
        .cast(pl.String)
        .str.strip_chars()
        .replace("", None)
        .alias(each)
        for each in names
    )
    table.keep(table.frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series())
    return table


def _as_specified(file: File, needed: Sequence[str]) -> Table | None:
    """Plain CSV under a header. There, an id may begin with # and a row may stop short."""
    if file.reading.separator not in (None, ",") or b', "' in file.text.content:
        return None
    try:
        frame = pl.read_csv(file.text.content, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    if not set(needed) <= set(frame.columns) or (frame[needed[0]] == needed[0]).any():
        return None
    table = Table(file.path.name, frame, True, np.arange(frame.height) + 2, ",")
    table.reading = file.reading
    table.notes += file.text.notes
    table.notices += file.text.notices
    return table


def distinct_ids(table: Table, column: str) -> pl.Series:
    ids = values.filled(table, column)
    table.refuse_rows(
        ~ids.is_first_distinct(),
        lambda row: f'the {column} "{ids[row]}" is listed twice. Give each its own.',
    )
    return ids


def seconds(table: Table, column: str) -> pl.Series:
    """From the day's midnight; null where the cell is empty."""
    cells = table.frame[column]
    texts = cells.drop_nulls().unique()
    hours, minutes, rest = texts.str.extract_groups(_CLOCK).struct.unnest().cast(pl.Int32)
    known = 3600 * hours + 60 * minutes + rest.fill_null(0)
    found = cells.replace_strict(texts, known, default=None, return_dtype=pl.Int32)
    table.refuse_rows(
        cells.is_not_null() & found.is_null(),
        lambda row: f'{column} is "{cells[row]}". Write it like 08:15:00, or 25:10:00 at night.',
    )
    return found


def amounts(table: Table, column: str, low: float, high: float) -> pl.Series:
    """Null where the cell is empty."""
    cells = table.frame[column]
    found = values.as_floats(table, cells, strict=True)
    table.refuse_rows(
        cells.is_not_null() & ~found.is_between(low, high).fill_null(False),
        lambda row: (
            f'{column} is "{cells[row]}", but it must be a number from {low:,.0f} to {high:,.0f}. '
            "Correct it."
        ),
    )
    return found
