"""From cells to the attributes that `where` can use."""

import json

import polars as pl

from epispace.errors import counted, shortened
from epispace.readers.escapes import unescaped
from epispace.readers.options import how_to_set
from epispace.readers.table import MISSING, Table
from epispace.readers.times import Form, form_of, in_iso
from epispace.readers.values import UNKNOWN, as_floats
from epispace.readers.workbooks import UNCALCULATED

_MOST_BAD = 0.02  # the share of other text that leaves a column one of numbers
_DATED = (Form.DATE, Form.MOMENT)


def attribute(table: Table, column: str) -> pl.Series:
    """A column in its natural type: whole numbers, numbers, true and false, or text.

    A few bad cells among numbers are taken to be empty, with a notice.
    """
    cells = table.frame[column]
    if table.reading.date_order and cells.dtype == pl.String and form_of(cells) in _DATED:
        return in_iso(table, column)  # `where` will not know the order
    if cells.dtype != pl.String or not table.separator:
        return cells.cast(pl.String) if cells.dtype in (pl.Categorical, pl.Enum) else cells
    words = pl.Series(table.reading.missing or (), dtype=pl.String)
    words = words.filter(words.cast(pl.Float64, strict=False).is_null())  # 0 may be an age
    present = cells.replace(list({*MISSING, *words, UNCALCULATED}), None)
    sample = present.drop_nulls().gather_every(1 + present.count() // 1000)
    if all(_are_truths(part) for part in (sample, present)):
        return present.str.to_lowercase() == "true"
    if 2 * sample.str.contains(r"\d").sum() < len(sample) or present.str.contains(r"^0\d").any():
        return unescaped(cells)
    if (whole := present.cast(pl.Int64, strict=False)).null_count() == present.null_count():
        return whole
    is_bad = as_floats(table, present, strict=False).is_null() & present.is_not_null()
    if is_bad.any():
        if not _are_strays(present, is_bad):
            return unescaped(cells)
        _tell_of_bad_cells(table, present, is_bad)
        present = present.clone().scatter(is_bad.arg_true(), None)
        if (whole := present.cast(pl.Int64, strict=False)).null_count() == present.null_count():
            return whole
    return as_floats(table, present, strict=True)


def _are_truths(cells: pl.Series) -> bool:
    return cells.str.to_lowercase().drop_nulls().is_in(["true", "false"]).all()


def _are_strays(cells: pl.Series, is_bad: pl.Series) -> bool:
    bad = cells.filter(is_bad)
    good = cells.count() - len(bad)
    unexplained = (~bad.str.to_lowercase().is_in(UNKNOWN)).sum()
    return good > len(bad) and unexplained <= max(1, _MOST_BAD * good)


def _tell_of_bad_cells(table: Table, cells: pl.Series, is_bad: pl.Series) -> None:
    first, *others = is_bad.arg_true()
    more = f", like {counted(len(others), 'more cell')}" if others else ""
    words = [*(table.reading.missing or ()), *cells.filter(is_bad).unique(maintain_order=True)[:5]]
    listed = json.dumps(list(map(shortened, words)), ensure_ascii=False)
    table.notices.append(
        f'On {table.place_of(first)}, {cells.name} is "{shortened(cells[first])}", which is no '
        f"number. It is taken to be empty{more}, and matches no `where`. Correct it, or if it "
        f"means no value, {how_to_set('missing', listed)}."
    )
