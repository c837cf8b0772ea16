"""A table as it was found, and what is needed to speak about it."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError, counted
from epispace.readers.options import Reading

MISSING = ["NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "NaT", "<NA>", "\\N"]
TOTAL = r"(?i)(grand )?totals?:?|sum:?|\(\d+ rows?( affected)?\)"


class Remarks(NamedTuple):
    """What is said of some data, a sentence or a paragraph each."""

    assumptions: tuple[str, ...] = ()  # how they were read
    notices: tuple[str, ...] = ()  # what looks wrong in them, and the cure

    def joined(self, *others: "Remarks") -> "Remarks":
        return Remarks(*(sum(parts, ()) for parts in zip(self, *others, strict=True)))


NO_REMARKS = Remarks()


@dataclass
class Table:
    name: str
    frame: pl.DataFrame
    has_header: bool
    lines: Ints | None = None  # where each row stands in its file
    separator: str | None = None  # None where the cells were never text in a file
    comments: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    reading: Reading = field(default_factory=Reading)
    is_sheet: bool = False
    nodes: pl.DataFrame | None = None  # of a graph, whose links are the rows
    is_directed: bool | None = None  # None if the format does not say
    outlines: list[Floats] | None = None  # of GeoJSON, for each row as read; NaN ends each ring
    two_way: Bools | None = (
        None  # per link of a graph file: whether it is listed once for both ways
    )

    @property
    def remarks(self) -> Remarks:
        notes = [f"{self.name}: {' '.join(dict.fromkeys(self.notes))}"] if self.notes else []
        notices = [f"{self.name}: {each}" for each in dict.fromkeys(self.notices)]
        return Remarks(tuple(notes), tuple(notices))

    def place_of(self, row: int) -> str:
        number = row + 1 if self.lines is None else self.lines[row]
        if self.nodes is not None:
            return f'the link from "{self.frame[row, 0]}" to "{self.frame[row, 1]}"'
        return f"{'line' if self.separator else 'row'} {number}"

    def refuse_rows(self, bad: Bools | pl.Series, problem: Callable[[int], str]) -> None:
        """Raise for the first bad row, if there is one. ``problem`` words it from its index."""
        rows = np.flatnonzero(np.asarray(bad))
        if len(rows):
            row = int(rows[0])
            others = len(rows) - 1
            more = f" The same goes for {counted(others, 'more row')}." if others else ""
            raise EpispaceError(f"{self.name}, {self.place_of(row)}: {problem(row)}{more}")

    def is_missing(self, column: str) -> pl.Series:
        """Which cells are among those that the option `missing` lists."""
        cells = self.frame[column]
        listed = pl.Series(self.reading.missing or (), dtype=pl.String)
        if cells.dtype.is_numeric():
            numbers = listed.cast(pl.Float64, strict=False).drop_nulls()
            found = cells.cast(pl.Float64).is_in(numbers.to_list())
        else:
            texts = as_text(cells)
            found = texts.is_in(listed.to_list())
            found |= texts.str.replace(r"^(-?\d+)[.,]0+$", "$1").is_in(listed.to_list())
        found = found.fill_null(False)
        return found | ~self.is_filled(column) if listed.is_in(["", *MISSING]).any() else found

    def is_filled(self, column: str) -> pl.Series:
        cells = self.frame[column]
        if cells.dtype == pl.String:
            return ~cells.is_in([*MISSING, ""]).fill_null(True)
        return (cells.fill_nan(None) if cells.dtype.is_float() else cells).is_not_null()

    def has_value(self, column: str) -> pl.Series:
        """Which cells are filled, and not with something that `missing` lists."""
        filled = self.is_filled(column)
        return filled & ~self.is_missing(column) if self.reading.missing else filled

    def keep(self, wanted: pl.Series) -> int:
        """Drop the other rows, and count them."""
        if dropped := len(wanted) - int(wanted.sum()):
            before = np.arange(1, len(wanted) + 1) if self.lines is None else self.lines
            self.frame = self.frame.filter(wanted)
            self.lines = before[wanted.to_numpy()]
        return dropped


def as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        spelt = [str(tuple(c) if isinstance(c, list) else c) for c in cells.to_list()]
        return pl.Series(cells.name, spelt, pl.String)
    return cells.cast(pl.String)


@functools.lru_cache(4096)
def plain_name(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def words_of(name: str) -> list[str]:
    """The words in a column's name, however they are joined."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
