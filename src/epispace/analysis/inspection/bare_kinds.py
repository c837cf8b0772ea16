"""What a table without a header may hold."""

import numpy as np
import polars as pl

from epispace.readers import values
from epispace.readers.table import Table, as_text
from epispace.readers.times import form_of
from epispace.spaces.individuals.column_order import time_position


def kinds_by_content(table: Table) -> list[str]:
    frame = table.frame
    if frame.width <= 2 and form_of(frame[:, 0]):
        return ["cases"]
    if frame.width <= 2:
        return _of_two_columns(table) if frame.width == 2 else []
    if table.comments and table.comments[0].startswith(("% sym", "% asym", "% bip")):
        return ["contacts" if frame.width == 4 else "network"]
    first, second = (frame[:, k].cast(pl.Float64, strict=False) for k in (0, 1))
    if all(column.count() and (column % 1 != 0).any() for column in (first, second)):
        return ["patches"]
    if any(values.is_numeric(table, name) or form_of(frame[name]) for name in frame.columns[3:]):
        return ["visits", "contacts"] if frame.width == 4 else []
    position = time_position(frame)
    if position == 0 or frame.width > 3 or form_of(frame[:, 2]) or _pairs_repeat(frame):
        return ["contacts"]
    return ["contacts", "network"] if position is None else _times_or_weights(frame)


def _of_two_columns(table: Table) -> list[str]:
    first, second = table.frame
    if values.is_numeric(table, first.name) != values.is_numeric(table, second.name):
        return [] if first.n_unique() == len(first) else ["network"]  # ids, and an attribute
    times, counts = (column.cast(pl.Float64, strict=False) for column in (first, second))
    if times.null_count() or counts.null_count() or len(times) < 5:
        return ["network"]
    rises_evenly = times.diff().drop_nulls().n_unique() == 1 and times[1] > times[0]
    are_alike = counts.is_in(times.to_list()).sum() >= len(counts) - 1  # as in a path or a tree
    return ["cases", "network"] if rises_evenly and not are_alike else ["network"]


def _pairs_repeat(frame: pl.DataFrame) -> bool:
    """With different values in the third column, which no weight could have."""
    return frame[:, :3].n_unique() > frame[:, :2].n_unique()


def _times_or_weights(frame: pl.DataFrame) -> list[str]:
    """For rows ``i j x``."""
    third = as_text(frame[:, 2]).str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
    numbers = third.to_numpy()
    if not len(numbers) or numbers.min() > 1e8:
        return ["contacts"]
    distinct = len(np.unique(numbers))
    if numbers.max() <= 1 or distinct == 1:
        return ["network"]
    is_on_grid = not (numbers % 1).any() and np.gcd.reduce(numbers.astype(np.int64)) >= 10
    is_in_order = third.is_sorted() and distinct > 2 and len(numbers) >= 5
    is_of_seconds = is_on_grid and (third.is_sorted() or np.gcd.reduce(numbers.astype(int)) >= 20)
    return ["contacts"] if is_in_order or is_of_seconds else ["network", "contacts"]
