"""The population: from a people table if there is one, and else from those who meet."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.columns import Columns, read_columns
from epispace.readers.table import Table

_ID = ("id", "person_id", "pid", "person", "node_id", "node", "user_id", "user", "subject_id")
_ENDS = [
    ("i", "j"),
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("u", "v"),
    ("ego", "alter"),
    ("sender", "receiver"),
    *(
        (f"{stem}{one}", f"{stem}{other}")
        for stem in ("id", "person", "user", "node", "pid", "p", "tag", "individual", "participant")
        for one, other in ("12", "ab", "ij")
    ),
]
PAIR_ROLES = {
    "i": [one for one, _ in _ENDS],
    "j": [other for _, other in _ENDS],
    "weight": ("weight", "w", "weights", "strength"),
}


class People(NamedTuple):
    frame: pl.DataFrame  # "id" as text, then the attributes
    name: str
    notes: list[str]


class Pairs(NamedTuple):
    """The rows of a table, with people by number and the smaller number first."""

    people: pl.DataFrame
    one: Ints
    other: Ints
    weight: Floats
    kept: Bools  # which rows of the table these are
    notes: list[str]


def read_people(source: Any, columns: Columns | None) -> People | None:
    if source is None:
        if columns is not None:
            raise EpispaceError("people_columns is given, but no people table. Add people.")
        return None
    roles = {"id": (*_ID, "name")}
    table, found = read_columns(source, roles, columns, what="people", option="people_columns")
    id_column = found.get("id", table.frame.columns[0])
    name_of = {column: name for name, column in found.items()}
    others = [column for column in table.frame.columns if column != id_column]
    if isinstance(columns, list | tuple):
        others = [column for column in others if column in name_of]
    attributes = {name_of.get(c, c): values.attribute(table, c) for c in others}
    ids = values.labels(table, id_column)
    frame = pl.DataFrame({"id": ids} | {k: v for k, v in attributes.items() if k != "id"})
    repeated = ~frame.select(pl.struct(pl.all()).is_first_distinct()).to_series()
    table.refuse_rows(
        ~ids.is_first_distinct() & ~repeated,
        lambda row: f'the id "{ids[row]}" is listed twice, with different attributes. Keep one.',
    )
    if repeated.any():
        table.notes.append(f"Dropped {counted(int(repeated.sum()), 'repeated row')}.")
    table.notes.append(f"Took ids from {id_column}; attributes: {listing(frame.columns[1:])}.")
    if others and not table.has_header and columns is None:
        table.notes.append("people_columns can give the attributes better names.")
    return People(frame.filter(~repeated), table.name, [f"{table.name}: {' '.join(table.notes)}"])


def read_pairs(table: Table, found: dict[str, str], people: People | None) -> Pairs:
    """Number the two people of each row, and drop the rows that are no contact."""
    ends = [values.labels(table, found[role]) for role in ("i", "j")]
    seen = pl.concat(ends).unique().alias("id")
    frame = people.frame if people else values.natural_labels(seen).sort().to_frame()
    ids = frame["id"].cast(pl.String)
    numbering = pl.int_range(len(ids), dtype=pl.Int32, eager=True)
    i, j = (end.replace_strict(ids, numbering, default=-1).to_numpy() for end in ends)
    if people:
        table.refuse_rows((i < 0) | (j < 0), _stranger(ends, i, people.name))
    weight: Floats = np.ones(len(i))
    if "weight" in found:
        weight = values.numbers(table, found["weight"])
        table.refuse_rows(
            (weight < 0) | (weight > 1e100),
            lambda row: f"the weight is {weight[row]:g}. Give one from 0 to 1e100.",
        )
    for dropped, why in ((i == j, "of a person with themself"), (weight == 0, "of weight 0")):
        if dropped.any():
            table.notes.append(f"Dropped {counted(int(dropped.sum()), 'row')} {why}.")
    notes = list(people.notes) if people else []
    if alone := len(ids) - len(seen):
        notes.append(
            f"The population includes {counted(alone, 'person', 'people')} who meet nobody."
        )
    kept = (i != j) & (weight > 0)
    frame = frame.with_columns(id=values.natural_labels(ids))
    return Pairs(frame, np.minimum(i, j)[kept], np.maximum(i, j)[kept], weight[kept], kept, notes)


def _stranger(ends: list[pl.Series], first: Ints, people_name: str) -> Callable[[int], str]:
    return lambda row: (
        f'"{ends[0 if first[row] < 0 else 1][row]}" is not in {people_name}, which defines the '
        "population. Add them there, or remove their rows."
    )
