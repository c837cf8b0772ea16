"""A number for each origin and destination: from a row for each pair, or from a matrix."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.columns import check_roles, note_columns, read_columns
from epispace.readers.files import is_file
from epispace.readers.groups import choose_one
from epispace.readers.matrices.square import are_positions, read_square
from epispace.readers.opening import opened
from epispace.readers.table import Table, as_text, plain_name, words_of
from epispace.spaces.tables import without_columns

ENDS = {
    "from": (
        *("from", "origin", "source", "orig", "home", "residence", "src", "from_id"),
        *("origin_id", "source_id", "o", "i"),
    ),
    "to": (
        *("to", "destination", "dest", "target", "work", "workplace", "dst", "to_id"),
        *("destination_id", "dest_id", "target_id", "d", "j"),
    ),
}
COUNTS = (
    *("count", "flow", "flows", "commuters", "n", "number", "workers", "people", "trips"),
    *("animals", "head", "size", "total", "volume", "weight", "value"),
)
_AMOUNTS = {"count": COUNTS, "rate": ("rate", "rates", "migration_rate", "per_capita")}
_MOST_LIKELY_RATE = 10

Locate = Callable[[pl.Series], Ints]  # the position of each distinct label, or -1


class Pairs(NamedTuple):
    table: Table
    origins: pl.Series
    destinations: pl.Series
    amounts: Floats
    side: int | None = None  # of a matrix
    is_numbered: bool = False  # its labels may be mere positions
    is_labelled: bool = True
    may_be_square: bool = False  # three bare rows of three, which were taken for pairs

    @property
    def named(self) -> list[pl.Series]:
        return [] if self.is_numbered else [self.origins, self.destinations]

    def matrix(
        self, count: int, locate: Locate, noun: str, cure: Callable[[str], str]
    ) -> sparse.csr_array:
        """[origin, destination], without the diagonal."""
        table = self.table
        if self.side is not None:
            return self._of_matrix(count, locate, noun, cure)
        hint = (
            f" Its three rows were taken as from, to and amount; a matrix must be {count} × {count}"
            f"{', with zeros on its diagonal' * (count == 3)}."
        ) * self.may_be_square
        rows, columns = (
            located_ends(table, ends, locate, noun, lambda stray: cure(stray) + hint)
            for ends in (self.origins, self.destinations)
        )
        moves = rows != columns
        if stays := int((~moves).sum()):
            table.notes.append(f"Left out {counted(stays, 'row')} from a {noun} to itself.")
        found = sparse.csr_array((self.amounts[moves], (rows[moves], columns[moves])), (count,) * 2)
        if again := int(moves.sum()) - found.nnz:
            table.notes.append(f"Added up {counted(again, 'row')} whose pair was listed before.")
        found.eliminate_zeros()
        return found

    def _of_matrix(
        self, count: int, locate: Locate, noun: str, cure: Callable[[str], str]
    ) -> sparse.csr_array:
        table, sides = self.table, (self.origins, self.destinations)
        rows, columns = map(locate, sides)
        if self.is_numbered and (not self.is_labelled or min(rows.min(), columns.min()) < 0):
            if self.side != count:
                raise EpispaceError(
                    f"{table.name}: it is {self.side} × {self.side}, but there are "
                    f"{counted(count, noun)}. Give it a row and a column for each, or label them."
                )
            rows = columns = np.arange(count)
            table.notes.append(f"It is taken to be in the order of the {noun}s.")
        for labels, at in zip(sides, (rows, columns), strict=True):
            if (at < 0).any():
                stray = labels[int(at.argmin())]
                raise EpispaceError(f'{table.name}: there is no {noun} "{stray}". {cure(stray)}')
        moves = self.amounts * (rows[:, None] != columns)
        left = ", and its diagonal is left out" if (moves != self.amounts).any() else ""
        table.notes.append(f"It is a matrix with a row for each origin{left}.")
        i, j = np.nonzero(moves)
        return sparse.csr_array((moves[i, j], (rows[i], columns[j])), (count,) * 2)


def located_ends(
    table: Table, ends: pl.Series, locate: Locate, noun: str, cure: Callable[[str], str]
) -> Ints:
    """-1 where an end is empty. An unknown one is refused."""
    is_named = ends.is_not_null().to_numpy()
    found = np.full(len(ends), -1, np.int64)
    if is_named.any():
        named = ends.drop_nulls()
        labels = named.unique(maintain_order=True)
        found[is_named] = locate(labels)[values.positions(named, labels)]
    table.refuse_rows(
        is_named & (found < 0),
        lambda row: f'there is no {noun} "{ends[row]}". {cure(str(ends[row]))}',
    )
    return found


def read_pairs(source: Any, what: str, amount: str) -> Pairs:
    """``amount`` is "count" or "rate"."""
    source, columns = without_columns(source, {"origin": "from", "destination": "to"})
    source = opened(source) if is_file(source) else source
    roles = {**ENDS, amount: _AMOUNTS[amount]}
    if hasattr(source, "toarray"):
        return _of_square(source, what)
    table, found = read_columns(source, roles, columns, what=what)
    check_roles(found, roles)
    names = table.frame.columns
    if columns is None and _repeats_header(table):
        return _of_square(source, what)
    if columns is None and not found.keys() >= ENDS.keys():
        if _is_matrix(table, source):
            return _of_square(source, what)
        if not table.has_header and len(names) == 3:
            found = dict(zip(roles, names, strict=True))
    free = [name for name in names if name not in found.values()]
    if amount == "count" and found.keys() == ENDS.keys() and len(free) == 1:
        found |= {amount: free[0]} if values.is_numeric(table, free[0]) else {}
    if not found.keys() >= ENDS.keys() or (amount not in found and (free or amount == "rate")):
        raise EpispaceError(f"{table.name}: {_unknown_columns(names, amount)}")
    note_columns(table, found)
    for role in ENDS:
        cure = "Fill it in, or remove the row."
        if amount == "rate":
            cure = "Migration needs both ends. Write births and deaths as transitions of the model."
        if table.reading.missing and (count := table.keep(~table.is_missing(found[role]))):
            table.notes.append(f"Left out {counted(count, 'row')} whose `{role}` is `missing`.")
        problem = f"{found[role]} is empty. {cure}"
        table.refuse_rows(~table.is_filled(found[role]), lambda _: problem)  # noqa: B023
    origins, destinations = (values.labels(table, found[role]) for role in ENDS)
    key = pl.DataFrame({"from": origins, "to": destinations})
    periods = [name for name in free if {"year", "date", "month", "week"} & set(words_of(name))]
    if periods and key.is_duplicated().any():
        table.notices.append(
            f"Rows of one pair are added up, whatever their {periods[0]}. "
            + (choose_one(table, key, periods) or "Keep one period with the option `where`.")
        )
    if by_group := [name for name in free if {"group", "age", "species"} & set(words_of(name))]:
        table.notices.append(
            f"`{what}` holds for all groups alike, so {by_group[0]} is not used, and the rows of "
            "one pair are added up. Only `away` and `transfers` can differ by group."
        )
    amounts = amounts_in(table, found.get(amount))
    if amount == "rate" and amounts.max(initial=0) > _MOST_LIKELY_RATE and not (amounts % 1).any():
        table.notices.append(
            f"A rate is for each individual, who here moves up to {amounts.max():,.0f} times in a "
            "unit of time. If these are counts of travellers, divide each by its origin's size."
        )
    may_be_square = not table.has_header and table.frame.shape == (3, 3)
    return Pairs(table, origins, destinations, amounts, may_be_square=may_be_square)


def amounts_in(table: Table, column: str | None) -> Floats:
    if column is None:
        table.notes.append("Each row is one individual.")
        return np.ones(table.frame.height)
    amounts = values.numbers(table, column)
    table.refuse_rows(amounts < 0, lambda row: f"{column} is {amounts[row]:g}. Give 0 or more.")
    return amounts


def _unknown_columns(names: list[str], amount: str) -> str:
    counts = [name for name in names if plain_name(name) in COUNTS] if amount == "rate" else []
    per_head = f" A rate is for each individual, so divide {listing(counts, 'or')} by the size of "
    return (
        f"cannot tell which of its columns ({listing(names)}) are `from`, `to` and `{amount}`. "
        f'Name them, like `{{path = …, columns = {{{amount} = "{names[-1]}"}}}}`.'
        + (f"{per_head}the origin if it counts travellers." if counts else "")
    )


def _repeats_header(table: Table) -> bool:
    """Its first column does, so it is a matrix, though places be named "home" and "work"."""
    first, *others = table.frame.columns
    return table.frame.height == len(others) and set(as_text(table.frame[first])) == set(others)


def _is_matrix(table: Table, source: Any) -> bool:
    """Three bare columns are a list of pairs, unless they are a square with an empty diagonal."""
    height, width = table.frame.shape
    if abs(height - width) > 1 or (
        width > 1 and not values.is_numeric(table, table.frame.columns[1])
    ):
        return False
    if width != 3 or table.has_header or table.frame[0, 0] is None:
        return True
    if type(source).__module__.startswith("pandas"):
        return height == 3
    diagonal = pl.Series([str(table.frame[k, k]) for k in range(min(height, 3))])
    return (
        height == 3
        and (diagonal.cast(pl.Float64, strict=False) == 0).all(ignore_nulls=False) is True
    )


def _of_square(source: Any, what: str) -> Pairs:
    square = read_square(source, what)
    side = len(square.values)
    numbered = list(map(str, range(side)))
    rows, columns = square.rows or numbered, square.columns or numbered
    if are_positions(rows) != are_positions(columns):
        rows = columns = columns if are_positions(rows) else rows
    origins, destinations = (values.natural_labels(pl.Series(each)) for each in (rows, columns))
    labelling = are_positions(rows), square.rows is not None
    return Pairs(square.table, origins, destinations, square.values, side, *labelling)
