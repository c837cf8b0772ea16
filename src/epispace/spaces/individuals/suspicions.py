"""Notices on logs and edge lists that can be read, but may not mean what they seem to."""

import json
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from epispace._arrays import Array, Bools, Floats, Ints
from epispace.errors import counted, listing
from epispace.readers.options import how_to_keep, how_to_set
from epispace.readers.table import Table, as_text, words_of
from epispace.readers.values import UNKNOWN

_NINES = r"^9{3,}$"
FROM = {"source", "src", "from", "origin", "sender", "infector", "seller"}
TO = {"target", "dst", "dest", "destination", "to", "receiver", "recipient", "infectee", "buyer"}
_EDGES = ("up down", "on off", "start end", "start stop", "begin end", "in out", "open close")
_MANY = 100_000  # rows, from which one person's are looked at first
_UNIX = (6.3e8, 4.1e9)  # 1990 to 2100


def most(repeats: int, rows: int) -> bool:
    """Whether nearly every row has a twin."""
    return repeats >= max(0.4 * rows, 2)


def may_mean_nobody(ids: pl.Series) -> pl.Series:
    texts = ids.cast(pl.String).str.to_lowercase()
    return texts.is_in([*UNKNOWN, "0"]) | texts.str.contains(rf"^-\d+$|{_NINES}")


def notice_placeholders(table: Table, ids: pl.Series, columns: list[Ints]) -> None:
    """Ids such as -1 or "unknown", and a 0 or a 999 that stands out. ``ids`` are in order."""
    if table.reading.missing == ():
        return
    if ids.dtype.is_integer():
        ends = sorted({*range(min(5, len(ids))), len(ids) - 1})
        candidates = [k for k in ends if ids[k] <= 0 or re.fullmatch(_NINES, str(ids[k]))]
    else:
        candidates = may_mean_nobody(ids).arg_true().to_list()
    labels = {k: str(ids[k]) for k in candidates}
    if sum(label.startswith("-") and label[1:].isdigit() for label in labels.values()) > 3:
        labels = {k: label for k, label in labels.items() if not label.startswith("-")}
    odd = [k for k, label in labels.items() if _stands_out(k, label, ids, columns)]
    if odd:
        rows = int(np.any([np.isin(column, odd) for column in columns], axis=0).sum())
        listed = json.dumps([*map(_plain, table.reading.missing or ()), *ids.gather(odd)])
        table.notices.append(
            f"In {rows:,} of its {table.frame.height:,} rows an id is "
            f"{listing((labels[k] for k in odd), 'or')}, which may mean nobody or nowhere, but "
            f"is taken as an id like any other. To leave those rows out, "
            f"{how_to_set('missing', listed)}; `missing = []` says that every id is real."
        )


def _plain(cell: str) -> int | str:
    return int(cell) if cell.removeprefix("-").isdecimal() else cell


def _stands_out(position: int, label: str, ids: pl.Series, columns: list[Ints]) -> bool:
    if not label.isdigit():
        return True
    if label != "0" and ids.dtype.is_integer() and position and ids[position - 1] < ids[-1] / 2:
        return int((columns[0] == position).sum() + (columns[-1] == position).sum()) > 2
    own = [int(np.count_nonzero(column == position)) for column in columns]
    if len(columns) == 1 or sum(own) < max(3, 2 * len(columns[0]) / len(ids) * 1.5):
        return False
    counts = sum(np.bincount(each[each >= 0], minlength=len(ids)) for each in columns)
    next_most = np.delete(counts, position).max(initial=0)
    # Lists that are written in order have their lowest id in the first column alone.
    return bool(sum(own) >= (2 * next_most if own[0] == 0 else max(5 * next_most, 20)))


def said_to_be_mutual(table: Table) -> Bools:
    """The rows that stand for both directions, by their format or by Gephi's column Type."""
    rows = table.frame.height
    if table.two_way is not None:
        return table.two_way if table.lines is None else table.two_way[table.lines - 1]
    if table.is_directed is not None:
        return np.full(rows, not table.is_directed)
    for column in table.frame:
        if column.name.lower() == "type":
            return (as_text(column).str.to_lowercase() == "undirected").fill_null(False).to_numpy()
    return np.full(rows, bool(table.comments) and table.comments[0].startswith("% sym"))


def notice_direction(table: Table, found: dict[str, str], i: Ints, j: Ints) -> None:
    if table.is_directed is not None:
        sign = "The graph is directed" if table.is_directed else None
    elif table.comments and table.comments[0].startswith("% asym"):
        sign = "Its first line says that links are directed"
    elif FROM & set(words_of(found["i"])) or TO & set(words_of(found["j"])):
        is_mutual = said_to_be_mutual(table).all()
        sign = None if is_mutual else f"{found['i']} and {found['j']} suggest a direction"
    else:
        sign = None
    if sign is None:
        return
    one, other = np.minimum(i, j), np.maximum(i, j)
    pair = one.astype(np.int64) * (int(other.max(initial=0)) + 1) + other
    ways = np.sort((2 * pair + (i > j))[(one >= 0) & (one != other)])
    links = np.count_nonzero(np.diff(ways, prepend=-1))
    if one_way := 2 * np.count_nonzero(np.diff(ways // 2, prepend=-1)) - links:
        table.notices.append(
            f"{sign}, but contact is taken to be mutual, so infection can also go backward along "
            f"the {counted(int(one_way), 'link')} listed one way only. If they are one-way, set "
            "`directed = true`; `directed = false` says that they are mutual."
        )


def notice_times_as_weights(table: Table, weights: Floats) -> None:
    if len(weights) and _UNIX[0] < weights.min() and weights.max() < _UNIX[1]:
        table.notices.append(
            f"All {counted(len(weights), 'weight')} look like Unix times. If they are, read it as "
            '`kind = "contacts"`, or leave them out with `columns = ["i", "j", "_"]`.'
        )


def notice_weights_as_times(table: Table, column: str, pairs: int) -> None:
    """In a table without a header, where each pair has one row."""
    distinct = table.frame[column].n_unique()
    if pairs > 2 * distinct or (distinct <= 2 < pairs):
        table.notices.append(
            f"Each pair has one row, and the last column has only {counted(distinct, 'value')}, so "
            'it may hold the strengths of ties. If so, read it as `kind = "network"`; if it holds '
            'times, set `columns = ["i", "j", "t"]`.'
        )


def notice_twins(table: Table, rows: Sequence[Array], noun: str) -> None:
    """``rows`` has the columns that make an event; the first is a person."""
    frame = pl.DataFrame(list(rows))
    one_person = frame.filter(frame[:, 0] == frame[frame.height // 2, 0])
    if frame.height > _MANY and one_person.n_unique() == one_person.height:
        return
    listed = frame.group_by(pl.all()).len()["len"]
    if (twice := int((listed > 1).sum())) >= max(0.8 * len(listed), 2):
        table.notices.append(
            f"{twice:,} of its {counted(len(listed), noun)} are listed twice or more, in "
            f"{frame.height:,} rows. Each counts once, which is right if the rows are copies, or "
            "tell of one event from both sides. If they are distinct events, check that the "
            "times are not cut short; or else remove the repeats, or keep one side with `where`."
        )


def notice_instants(table: Table, count: int, noun: str) -> None:
    if count >= 0.1 * table.frame.height:
        table.notices.append(
            f"{count:,} of its {counted(table.frame.height, noun)} end as they start, and are left "
            "out. If they lasted less than the times can show, as a stay within one day does, give "
            "them a later end."
        )


def notice_starts_and_ends(table: Table, used: list[str]) -> None:
    """A log of instants, in which one row opens each contact and another closes it."""
    for column in table.frame.head(10_000).drop(used):
        words = set(as_text(column).str.to_lowercase().drop_nulls().unique().head(3))
        if any(words == set(each.split()) for each in _EDGES):
            first = column.drop_nulls()[0]
            table.notices.append(
                f"{column.name} is {listing(sorted(words), 'or')}, so the "
                f"{table.frame.height:,} rows may list each contact twice, as it begins and as it "
                "ends. Each row is taken as a short contact of its own. Give `start` and `end` in "
                "one row; or to count each once, "
                f"{how_to_keep(table.reading, column.name, '=', first)}."
            )
