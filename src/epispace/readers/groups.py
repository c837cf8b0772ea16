"""Where rows repeat a time, a place or an id: the columns that tell them apart."""

from collections.abc import Sequence

import polars as pl

from epispace.errors import listing, shortened
from epispace.readers.options import how_to_keep
from epispace.readers.table import Table, as_text
from epispace.readers.values import is_numeric

_MOST_COLUMNS = 40
_TIMES = ("year", "date", "time", "wave")


def distinguishing(table: Table, key: pl.DataFrame, candidates: Sequence[str]) -> list[str]:
    """A few columns that, with ``key``, leave the fewest repeats. Those of few values lead."""
    cells = {name: as_text(table.frame[name]) for name in candidates[:_MOST_COLUMNS]}
    words = {name: column for name, column in cells.items() if not is_numeric(table, name)}
    known = pl.DataFrame({f"\0{k}": column for k, column in enumerate(key)})
    chosen: list[str] = []
    for offered in (words, cells):  # a name tells more than a code or a coordinate
        while (distinct := known.n_unique()) < known.height and offered:
            merits = {
                name: (known.with_columns(c).n_unique(), -c.n_unique(), "code" not in name.lower())
                for name, c in offered.items()
            }
            best = max(merits, key=merits.__getitem__)
            if merits[best][0] == distinct:
                break
            known = known.with_columns(offered[best])
            chosen.append(best)
    return chosen


def choose_one(table: Table, key: pl.DataFrame, candidates: Sequence[str]) -> str | None:
    """How to keep one row for each key, if a column such as a year tells its rows apart."""
    most = key.group_by(pl.all()).agg(pl.len().alias("\0"))["\0"].max()
    few = [name for name in candidates if as_text(table.frame[name]).n_unique() <= 2 * most]  # type: ignore[operator]
    few.sort(key=lambda name: not any(word in name.lower() for word in _TIMES))
    columns = distinguishing(table, key, few)
    if len(columns) != 1:
        return None
    values = table.frame[columns[0]].drop_nulls().unique(maintain_order=True)
    if values.is_empty() or (len(values) == table.frame.height > most):  # type: ignore[operator]
        return None
    return (
        f"There is a row for each {columns[0]} ({some_of(values)}). To keep one, "
        f"{how_to_keep(table.reading, columns[0], '=', values[-1])}."
    )


def some_of(values: pl.Series, most: int = 7) -> str:
    shown = [shortened(str(value)) for value in values.head(most)]
    return listing([*shown, f"{len(values) - most:,} more"] if len(values) > most else shown)
