"""From cells to labels and numbers."""

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.errors import counted
from epispace.readers.escapes import unescaped
from epispace.readers.options import how_to_set
from epispace.readers.table import MISSING, Table, as_text
from epispace.readers.workbooks import CALCULATE, UNCALCULATED

# What people write for a value that they do not have, in lower case.
UNKNOWN = (
    *("", "-", "--", "?", "??", ".", "..", "n.a.", "n.d.", "none", "nobody", "unk", "unknown"),
    *("missing", "not known", "not stated", "unspecified", *map(str.lower, MISSING)),
)
_SPOILT = r"^\d[.,]\d+E\+\d\d$|^#(N/A|[A-Z/0]+[!?])$"  # by a spreadsheet
_GROUPED = r"^[-+]?[1-9]\d{0,2}(?:%s\d{3})%s$"
_PLAIN_GAPS = r"(\d)[ \u00a0\u202f'’_](\d{3})"


def labels(table: Table, column: str) -> pl.Series:
    """Ids: integers where that loses nothing, and else text, so that "007" stays apart from "7"."""
    cells = filled(table, column)
    if cells.dtype.is_float() and (cells == cells.round()).all() and (cells.abs() <= 2**53).all():
        cells = cells.cast(pl.Int64)
    if cells.dtype.is_integer() and not (whole := cells.cast(pl.Int64, strict=False)).null_count():
        return whole
    texts = as_text(cells)
    as_float = r"^-?\d+[.,]0+$"
    if texts.head(1).str.contains(as_float).all() and texts.str.contains(as_float).all():
        texts = texts.str.replace(r"[.,]0+$", "")  # whole numbers that were saved as floats
    found = natural_labels(texts)
    if found.dtype == pl.String and table.separator:
        seen = found.unique()
        if (
            seen.is_in(MISSING).any()
            and natural_labels(seen.filter(~seen.is_in(MISSING))).dtype != pl.String
        ):
            table.refuse_rows(
                found.is_in(MISSING),
                lambda row: (
                    f'{column} is "{found[row]}". Fill it in, or remove the row. If it means '
                    f"nobody, {how_to_set('missing', repr(found[row]))}."
                ),
            )
        table.refuse_rows(
            found.is_in(seen.filter(seen.str.contains(_SPOILT)).implode()),
            lambda row: (
                f'{column} is "{found[row]}": a spreadsheet has spoilt this id. Export the column '
                "again, as text."
            ),
        )
        found = found if unescaped(seen) is seen else unescaped(found)
    return found


def natural_labels(texts: pl.Series) -> pl.Series:
    """Labels as integers if that loses nothing, and otherwise as they are."""
    if texts.dtype != pl.String or texts.head(1).cast(pl.Int64, strict=False).null_count():
        return texts
    whole = texts.cast(pl.Int64, strict=False)
    if whole.null_count():
        return texts
    odd = texts < "1"  # a sign or a zero comes first
    return whole if whole.filter(odd).cast(pl.String).equals(texts.filter(odd)) else texts


def folded(labels: pl.Series) -> pl.Series:
    """Without what differs between the makers of two tables: case, blanks, and forms of Unicode."""
    return as_text(labels).str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")


def alike(*columns: pl.Series) -> list[pl.Series]:
    """Labels in one type, so that they can be matched."""
    is_mixed = len({each.dtype for each in columns}) > 1
    return [each.cast(pl.String) if is_mixed else each for each in columns]


def distinct(table: Table, *columns: pl.Series) -> pl.Series:
    """The labels that occur, in order."""
    found = pl.concat(list(map(_unique, alike(*columns)))).unique().sort().alias("id")
    if found.dtype == pl.String:
        plain = found.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"^0+|\.$|\s", "")
        is_twin = plain.is_duplicated()
        if is_twin.any():
            one, other, *_ = found.filter(plain == plain.filter(is_twin)[0])
            table.notes.append(
                f'{counted(int(is_twin.sum()), "id")}, such as "{one}", differ from another only '
                "in case, spacing or leading zeros, and are kept apart."
            )
            table.notices.append(
                f'"{one}" and "{other}" are two of {int(is_twin.sum()):,} ids that nearly match '
                "another. If they mean the same, spell them alike."
            )
    return found


def _unique(labels: pl.Series) -> pl.Series:
    """Small whole numbers are marked off in a list, which is quicker than hashing them."""
    if labels.dtype == pl.Int64 and len(labels) > 10_000:
        numbers = labels.to_numpy()
        if numbers.min() >= 0 and (top := numbers.max()) < 4 * len(numbers):
            occurs = np.zeros(top + 1, bool)
            occurs[numbers] = True
            return pl.Series(labels.name, np.flatnonzero(occurs), pl.Int64)
    return labels.unique()


def positions(cells: pl.Series, ids: pl.Series) -> Ints:
    """Where each cell stands among the distinct ``ids``; -1 if nowhere."""
    cells, ids = alike(cells, ids)
    if ids.dtype.is_integer() and len(cells) and len(ids):
        wanted = cells.to_numpy()
        known = ids.to_numpy()
        if min(wanted.min(), known.min()) >= 0 and (
            top := max(wanted.max(), known.max())
        ) < 4 * len(cells):
            lookup = np.full(top + 1, -1, np.int32)
            lookup[known] = np.arange(len(known))
            return lookup[wanted]
    numbering = pl.int_range(len(ids), dtype=pl.Int32, eager=True)
    return cells.replace_strict(ids, numbering, default=-1, return_dtype=pl.Int32).to_numpy()


def numbers(table: Table, column: str, *, cure: str = "Correct or remove the row.") -> Floats:
    cells = filled(table, column)
    values = as_floats(table, cells, strict=True).fill_null(np.nan).to_numpy()
    table.refuse_rows(
        ~(abs(values) < 1e300),
        lambda row: f'{column} is "{cells[row]}", which is not a finite number. {cure}',
    )
    return values


def is_numeric(table: Table, column: str) -> bool:
    """Whether most of the column is numbers; a few bad cells are reported when it is read."""
    cells = table.frame[column].head(1000).drop_nulls()
    if cells.dtype == pl.String:
        cells = cells.filter(~cells.is_in([*MISSING, *(table.reading.missing or ())]))
    return 2 * as_floats(table, cells, strict=False).null_count() < len(cells)


def filled(table: Table, column: str) -> pl.Series:
    cells = table.frame[column]
    present = cells.fill_nan(None) if cells.dtype.is_float() else cells
    if present.null_count():
        table.refuse_rows(
            present.is_null(), lambda row: f"{column} is empty. Fill it in, or remove the row."
        )
    refuse_formulas(table, column)
    return cells


def refuse_formulas(table: Table, column: str) -> None:
    if table.is_sheet and table.frame[column].dtype == pl.String:
        table.refuse_rows(
            table.frame[column].eq_missing(UNCALCULATED),
            lambda row: f"{column} is a formula without a stored value. {CALCULATE}",
        )


def as_floats(table: Table, cells: pl.Series, *, strict: bool) -> pl.Series:
    """Null where a cell is no number. ``strict`` refuses marks that could mean two things."""
    if cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
        return cells.cast(pl.Float64)
    if cells.dtype != pl.String:
        return pl.Series([None] * len(cells), dtype=pl.Float64)
    plain = cells.cast(pl.Float64, strict=False)
    decimal = table.reading.decimal
    may_group_by_dots = decimal == "," or (table.separator == ";" and decimal is None)
    if plain.null_count() == cells.null_count() and not may_group_by_dots:
        return plain
    cells = cells.str.replace_all("−", "-").str.replace_all(_PLAIN_GAPS, "$1$2")
    cells = cells.str.replace_all(_PLAIN_GAPS, "$1$2")
    decimal = decimal or _decimal_mark(table, cells, strict)
    group = "," if decimal == "." else r"\."
    is_grouped = cells.str.contains(_GROUPED % (group, rf"+([{decimal}]\d*)?"))
    cells = cells.str.replace_all(group, "").zip_with(is_grouped, cells.str.replace(group, "?"))
    return cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _decimal_mark(table: Table, cells: pl.Series, strict: bool) -> str:
    """A cell such as "1,5" or "1.234,5" shows it; "1,234" does not."""
    is_open = cells.str.contains(_GROUPED % ("[.,]", ""))
    samples = [each.head(1000) for each in table.frame if each.dtype == pl.String]
    for evidence in ([cells], samples):
        clear = pl.concat(
            [each.filter(~each.str.contains(_GROUPED % ("[.,]", ""))) for each in evidence]
        )
        for mark, group in ((",", r"\."), (".", ",")):
            fraction = rf"^[-+]?(\d*|\d{{1,3}}({group}\d{{3}})+)[{mark}]\d+([eE][-+]?\d+)?$"
            if clear.str.contains(f"{fraction}|{_GROUPED % (group, '{2,}')}").any():
                return mark
    if table.separator == ",":  # those who write a decimal comma save with semicolons
        return "."
    if strict:
        table.refuse_rows(
            (is_open & (cells.str.contains(",") | (table.separator == ";"))).fill_null(False),
            lambda row: (
                f'{cells.name} is "{cells[row]}", whose mark could be a decimal one or could group '
                f"thousands. To settle it, {how_to_set('decimal', repr(','))} (or '.')."
            ),
        )
    return "."
