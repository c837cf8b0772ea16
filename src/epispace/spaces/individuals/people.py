"""The population: from a people table if there is one, and else from those who meet."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.columns import Columns, read_columns
from epispace.readers.table import Table

PERSON = (
    *("person", "person_id", "pid", "subject_id", "patient_id", "patient", "user_id", "user"),
    *("agent_id", "agent", "individual", "animal_id", "animal", "visitor", "who", "subject"),
)
PLACE = (
    *("place", "place_id", "lid", "location_id", "location", "careunit", "ward", "venue_id"),
    *("venue", "site", "site_id", "building", "room", "room_id", "unit", "farm", "where", "loc"),
)
_IDS = {"people": ("id", *PERSON, "node_id", "node", "name"), "places": ("id", *PLACE, "name")}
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
WEIGHT = ("weight", "w", "weights", "strength")
PAIR_ROLES = {"i": [one for one, _ in _ENDS], "j": [other for _, other in _ENDS], "weight": WEIGHT}


class Listed(NamedTuple):
    """A table of people or of places."""

    frame: pl.DataFrame  # "id", then the attributes
    name: str
    notes: list[str]


class Pairs(NamedTuple):
    """The rows of a table, with people by number and the smaller number first."""

    people: pl.DataFrame
    one: Ints
    other: Ints
    weight: Floats
    kept: Bools | slice  # which rows of the table these are
    notes: list[str]


def read_listed(source: Any, columns: Columns | None, what: str = "people") -> Listed | None:
    """A table of "people" or of "places"; the latter may have a weight."""
    if source is None:
        if columns is not None:
            raise EpispaceError(f"`{what}_columns` is given, but no {what} table. Add `{what}`.")
        return None
    roles = {"id": _IDS[what]} | ({"weight": WEIGHT[:1]} if what == "places" else {})
    table, found = read_columns(source, roles, columns, what=what, option=f"{what}_columns")
    named = [c for c in table.frame.columns if not (table.has_header and c.startswith("column_"))]
    id_column = found.get("id", (named or table.frame.columns)[0])
    name_of = {column: name for name, column in found.items()}
    others = [column for column in named if column != id_column]
    if isinstance(columns, list | tuple):
        others = [column for column in table.frame.columns if name_of.get(column, "id") != "id"]
    attributes = {name_of.get(c, c): values.attribute(table, c) for c in others}
    if what == "places" and "weight" in found:
        attributes["weight"] = pl.Series(weights(table, found["weight"]))
    ids = values.labels(table, id_column)
    frame = pl.DataFrame({"id": ids} | {k: v for k, v in attributes.items() if k != "id"})
    if ids.n_unique() < len(ids):
        repeated = ~frame.select(pl.struct(pl.all()).is_first_distinct()).to_series()
        table.refuse_rows(
            ~ids.is_first_distinct() & ~repeated,
            lambda row: (
                f'the id "{ids[row]}" is listed twice, with different attributes. Keep one.'
            ),
        )
        table.notes.append(f"Dropped {counted(int(repeated.sum()), 'repeated row')}.")
        frame = frame.filter(~repeated)
    table.notes.append(f"Took ids from {id_column}; attributes: {listing(frame.columns[1:])}.")
    if others and not table.has_header and columns is None:
        table.notes.append(f"`{what}_columns` can give the attributes better names.")
    return Listed(frame, table.name, [f"{table.name}: {' '.join(table.notes)}"])


def numbered(
    table: Table, columns: list[str], listed: Listed | None, whole: str = "population"
) -> tuple[pl.DataFrame, list[Ints]]:
    """Everybody, or every place; and the labels in each column as positions among them."""
    cells = [values.labels(table, column) for column in columns]
    frame = listed.frame if listed else values.distinct(table, *cells).to_frame()
    found = [values.positions(each, frame["id"]) for each in cells]
    for labels, numbers in zip(cells, found, strict=True):
        table.refuse_rows(
            numbers < 0,
            lambda row, labels=labels: (  # type: ignore[misc]
                f'"{labels[row]}" is not in {listed and listed.name}, which defines the {whole}. '
                "Add it there, or remove its rows."
            ),
        )
    return frame, found


def weights(table: Table, column: str) -> Floats:
    weight = values.numbers(table, column)
    table.refuse_rows(
        (weight < 0) | (weight > 1e100),
        lambda row: f"the weight is {weight[row]:g}. Give one from 0 to 1e100.",
    )
    return weight


def read_pairs(table: Table, found: dict[str, str], people: Listed | None) -> Pairs:
    """Number the two people of each row, and drop the rows that are no contact."""
    frame, (i, j) = numbered(table, [found["i"], found["j"]], people)
    weight = weights(table, found["weight"]) if "weight" in found else np.broadcast_to(1.0, len(i))
    for dropped, why in ((i == j, "of a person with themself"), (weight == 0, "of weight 0")):
        if dropped.any():
            table.notes.append(f"Dropped {counted(int(dropped.sum()), 'row')} {why}.")
    notes = list(people.notes) if people else []
    if people and (alone := frame.height - len(np.union1d(np.unique(i), np.unique(j)))):
        notes.append(
            f"The population includes {counted(alone, 'person', 'people')} who meet nobody."
        )
    kept: Any = (i != j) & (weight > 0)
    kept = slice(None) if kept.all() else kept
    return Pairs(frame, np.minimum(i, j)[kept], np.maximum(i, j)[kept], weight[kept], kept, notes)
