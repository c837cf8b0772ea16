"""Names in a condition that no row has. Among several, a misspelt one would pass unseen."""

import re

import polars as pl

from epispace.errors import shortened, suggestion
from epispace.readers.times import form_of
from epispace.readers.where.syntax import Comparison, rewritten

_MOST_COMPARED = 5000


def stray_values(attributes: pl.DataFrame, where: str) -> list[str]:
    """A sentence for each comparison that has some. ``where`` is one that `select` has taken."""
    found = []

    def look(given: Comparison) -> Comparison:
        name = given.subject.strip('"`')
        if not given.is_ordered and name in attributes.columns:
            column = attributes[name]
            if strays := _absent(column, given.others):
                more = f", nor {len(strays) - 1:,} more of those listed" * (len(strays) > 1)
                known = column.drop_nulls().unique().sort().head(_MOST_COMPARED)
                near = suggestion(strays[0], known) if column.dtype == pl.String else ""
                found.append(
                    f"no {name} is '{shortened(strays[0])}'{more}.{near or ' Check its spelling.'}"
                )
        return given

    rewritten(where, look)
    return found


def _absent(column: pl.Series, operands: list[str]) -> list[str]:
    if column.dtype.is_integer() and column.name in ("id", "group"):
        names = [e.strip("'") for e in operands if re.fullmatch(r"'?[1-9]\d{0,17}'?", e)]
        values = pl.Series(list(map(int, names)), dtype=pl.Int64)
        return values.filter(~values.is_in(column.cast(pl.Int64).implode())).cast(str).to_list()
    names = [e[1:-1].replace("''", "'") for e in operands if re.fullmatch(r"(?s)'.+'", e)]
    if column.dtype != pl.String or not names:
        return []
    present = set(column.filter(column.is_in(names)))
    absent = [name for name in names if name not in present]
    return [] if absent and form_of(column) else absent  # a date has many spellings
