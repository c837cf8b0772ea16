"""The population: from a people table if there is one, and else from those who meet."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.attributes import attribute
from epispace.readers.columns import Columns, read_columns
from epispace.readers.escapes import unescaped
from epispace.readers.groups import choose_one
from epispace.readers.options import for_table, how_to_set
from epispace.readers.table import NO_REMARKS, Remarks, Table, as_text, words_of
from epispace.readers.times import form_of
from epispace.spaces.axes import yes_or_no
from epispace.spaces.geometry import EMPTY
from epispace.spaces.individuals import suspicions
from epispace.spaces.individuals.layers import numbered_layers

PERSON = (
    *("person", "person_id", "pid", "subject_id", "patient_id", "patient", "user_id", "user"),
    *("agent_id", "agent", "individual", "animal_id", "animal", "visitor", "who", "subject"),
    *("mrn", "nhs_number", "ear_tag", "resident", "student", "pupil"),
)
PLACE = (
    *("place", "place_id", "lid", "location_id", "location", "careunit", "ward", "venue_id"),
    *("venue", "site", "site_id", "building", "room", "room_id", "unit", "farm", "where", "loc"),
    *("bay", "holding", "premises", "clinic", "hospital", "facility", "classroom", "pen"),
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
PAIR_ROLES = {
    "i": [*(one for one, _ in _ENDS), "origin", "node"],
    "j": [
        *(other for _, other in _ENDS),
        "destination",
        "dest",
    ],
    "weight": WEIGHT,
    "layer": ("layer",),
}


class Listed(NamedTuple):
    """A table of people or of places."""

    frame: pl.DataFrame  # "id", then the attributes
    name: str
    remarks: Remarks = NO_REMARKS


class Pairs(NamedTuple):
    """The rows of a table, with people by number: the smaller first, unless they are directed."""

    people: pl.DataFrame
    one: Ints
    other: Ints
    weight: Floats
    kept: Bools | Ints | slice  # which rows of the table these are
    remarks: Remarks  # of the people
    layer: Ints  # empty where there are none
    layers: tuple[str, ...]


def named_ends(table: Table) -> dict[str, str]:
    """Two columns whose names differ only in their direction, like from_id and to_id."""
    ends = [
        {
            tuple(w for w in words if w not in side): name
            for name, words in _words(table)
            if side & {*words}
        }
        for side in (suspicions.FROM, suspicions.TO)
    ]
    stems = [
        stem
        for stem in ends[0].keys() & ends[1].keys()
        if ends[0][stem] != ends[1][stem] and not form_of(table.frame[ends[0][stem]])
    ]
    stems = [stem for stem in stems if not {"age", "time", "day", "week"} & {*stem}]
    return {"i": ends[0][stems[0]], "j": ends[1][stems[0]]} if len(stems) == 1 else {}


def _words(table: Table) -> list[tuple[str, list[str]]]:
    return [(name, words_of(name)) for name in table.frame.columns]


def read_listed(source: Any, columns: Columns | None, what: str = "people") -> Listed | None:
    """A table of "people" or of "places"; the latter may have a weight."""
    if source is None:
        if columns is not None:
            raise EpispaceError(f"`{what}_columns` is given, but no {what} table. Add `{what}`.")
        return None
    try:
        listed = _read_listed(source, columns, what)
    except EpispaceError as error:
        raise EpispaceError(for_table(f"space.{what}", str(error))) from None
    said = (tuple(for_table(f"space.{what}", line) for line in lines) for lines in listed.remarks)
    return listed._replace(remarks=Remarks(*said))


def _read_listed(source: Any, columns: Columns | None, what: str) -> Listed:
    roles = {"id": _IDS[what]} | ({"weight": WEIGHT[:1]} if what == "places" else {})
    table, found = read_columns(source, roles, columns, what=what, option=f"{what}_columns")
    named = [c for c in table.frame.columns if not (table.has_header and c.startswith("column_"))]
    id_column = found.get("id", (named or table.frame.columns)[0])
    if table.reading.missing and (nobody := table.keep(~table.is_missing(id_column))):
        table.notes.append(f"Left out {counted(nobody, 'row')} whose id is `missing`.")
    name_of = {column: name for name, column in found.items()}
    others = [column for column in named if column != id_column]
    if isinstance(columns, list | tuple):
        others = [column for column in table.frame.columns if name_of.get(column, "id") != "id"]
    attributes = {name_of.get(c, c): attribute(table, c) for c in others}
    if what == "places" and "weight" in found:
        attributes["weight"] = pl.Series(weights(table, found["weight"]))
    ids = values.labels(table, id_column)
    frame = pl.DataFrame({"id": ids} | {k: v for k, v in attributes.items() if k != "id"})
    if ids.n_unique() < len(ids):
        repeated = ~frame.select(pl.struct(pl.all()).is_first_distinct()).to_series()
        table.refuse_rows(
            ~ids.is_first_distinct() & ~repeated,
            lambda row: (
                f'the id "{ids[row]}" is listed twice, with different attributes. '
                + (choose_one(table, ids.to_frame(), others) or "Keep one.")
            ),
        )
        table.notes.append(f"Dropped {counted(int(repeated.sum()), 'repeated row')}.")
        frame = frame.filter(~repeated)
    table.notes.append(f"Took ids from {id_column}; attributes: {listing(frame.columns[1:])}.")
    if others and not table.has_header and columns is None:
        table.notes.append(f"`{what}_columns` can give the attributes better names.")
    return Listed(frame, table.name, table.remarks)


def with_nodes(nodes: pl.DataFrame, people: Listed | None, name: str) -> Listed:
    """The population of a graph: its nodes, or a table of people with the nodes' attributes."""
    nodes = nodes.cast({"id": pl.String})
    if people is None:
        people = Listed(nodes, name)
    else:
        frame = people.frame.cast({"id": pl.String})
        if len(missing := nodes.join(frame, on="id", how="anti")):
            raise EpispaceError(
                f'the node "{missing["id"][0]}" is not in {people.name}, which defines the '
                "population. Add it there, or remove it from the graph."
            )
        own = nodes.drop([column for column in frame.columns[1:] if column in nodes.columns])
        people = people._replace(frame=frame.join(own, on="id", how="left", maintain_order="left"))
    return people._replace(
        frame=people.frame.with_columns(values.natural_labels(people.frame["id"]))
    )


def numbered(
    table: Table, columns: list[str], listed: Listed | None, whole: str = "population"
) -> tuple[pl.DataFrame, list[Ints]]:
    """Everybody, or every place; and the labels in each column as positions among them.

    A cell that `missing` lists has the position -1.
    """
    parts = [_named_rows(table, column) for column in columns]
    cells = [values.labels(part, column) for part, column in zip(parts, columns, strict=True)]
    known = [listed.frame["id"]] if listed else cells
    cells = [
        _as_spelt(labels, part.frame[column], known)
        for part, column, labels in zip(parts, columns, cells, strict=True)
    ]
    frame = listed.frame if listed else values.distinct(table, *cells).to_frame()
    found = []
    for part, column, labels in zip(parts, columns, cells, strict=True):
        numbers = values.positions(labels, frame["id"])
        if listed:
            _refuse_unlisted(part, labels, numbers < 0, f"{listed.name}, which defines the {whole}")
        if part is not table:
            named = numbers
            numbers = np.full(table.frame.height, -1, np.int32)
            numbers[~table.is_missing(column).to_numpy()] = named
        found.append(numbers)
    if not listed:
        suspicions.notice_placeholders(table, frame["id"], found)
    return frame, found


def _as_spelt(labels: pl.Series, cells: pl.Series, known: list[pl.Series]) -> pl.Series:
    """A column that holds only ids like 2.0 gives 2, unless they are 2.0 beside 2.5 elsewhere."""
    texts = [each for each in known if each.dtype == pl.String]
    if not (texts and labels.dtype.is_integer()) or cells.dtype.is_integer():
        return labels
    spelt = as_text(cells)
    is_respelt = spelt[0] != str(labels[0])
    return spelt if is_respelt and spelt.is_in(pl.concat(texts).implode()).any() else labels


def _named_rows(table: Table, column: str) -> Table:
    if not table.reading.missing:
        return table
    part = dataclasses.replace(table, frame=table.frame.select(column))
    part.keep(~table.is_missing(column))
    if part.frame.is_empty():
        raise EpispaceError(f"{table.name}: every id in {column} is `missing`. List fewer.")
    return part


def _refuse_unlisted(table: Table, labels: pl.Series, is_unlisted: Bools, among: str) -> None:
    def problem(row: int) -> str:
        label = str(labels[row])
        hint = ""
        if not label.isascii():
            hint = " If it is misspelt, check each file's `encoding`."
        elif suspicions.may_mean_nobody(labels[row : row + 1]).any():
            hint = f" If it means nobody, {how_to_set('missing', repr(labels[row]))}."
        return f'"{label}" is not in {among}. Add it there, or remove its rows.{hint}'

    table.refuse_rows(is_unlisted, problem)


def weights(table: Table, column: str) -> Floats:
    weight = values.numbers(table, column)
    table.refuse_rows(
        (weight < 0) | (weight > 1e100),
        lambda row: f"the weight is {weight[row]:g}. Give one from 0 to 1e100.",
    )
    return weight


def checked_direction(directed: Any) -> bool | None:
    return None if directed is None else yes_or_no("directed", directed)


def read_pairs(
    table: Table, found: dict[str, str], people: Listed | None, directed: bool | None
) -> Pairs:
    """Number the two people of each row, and drop the rows that are no contact."""
    if table.nodes is not None:
        people = with_nodes(_real_nodes(table, table.nodes), people, table.name)
        if "weight" in found:
            table.frame = table.frame.with_columns(table.frame[found["weight"]].fill_null(1))
    if table.comments and table.comments[0].startswith("% bip") and not table.has_header:
        _keep_sides_apart(table, found["i"], found["j"])
    frame, (i, j) = numbered(table, [found["i"], found["j"]], people)
    weight = weights(table, found["weight"]) if "weight" in found else np.broadcast_to(1.0, len(i))
    if directed is None:
        suspicions.notice_direction(table, found, i, j)
    one, other = np.minimum(i, j), np.maximum(i, j)
    kept: Any = slice(None)
    for why, dropped in (
        ("with an id that is `missing`", one < 0),
        ("of a person with themself", i == j),
        ("of weight 0", weight == 0),
    ):
        if dropped.any():
            before = np.ones(len(i), bool) if isinstance(kept, slice) else kept
            kept = before & ~dropped
            if count := int(before.sum() - kept.sum()):
                table.notes.append(f"Dropped {counted(count, 'row')} {why}.")
    remarks = people.remarks if people else NO_REMARKS
    if people:
        named = np.union1d(np.unique(i), np.unique(j))
        if alone := frame.height - int((named >= 0).sum()):
            line = f"The population includes {counted(alone, 'person', 'people')} with no contact."
            remarks = remarks.joined(Remarks((line,)))
    if directed:
        kept, one, other = _one_way(table, found, np.arange(len(i))[kept], i, j)
    else:
        one, other = one[kept], other[kept]
    layers, layer = _layers(table, found["layer"]) if "layer" in found else ((), EMPTY)
    layer = layer[kept] if layers else layer
    return Pairs(frame, one, other, weight[kept], kept, remarks, layer, layers)


def _one_way(
    table: Table, found: dict[str, str], rows: Ints, i: Ints, j: Ints
) -> tuple[Ints, Ints, Ints]:
    """Each directed link's row and ends. A row that the source calls mutual gives two."""
    one, other = (found[role] if table.has_header else role for role in "ij")
    table.notes.append(f"Links are directed: {one} can infect {other}.")
    back = rows[suspicions.said_to_be_mutual(table)[rows]]
    if len(back):
        table.notes.append(
            f"It lists {counted(len(back), 'link')} as mutual, and each of those goes both ways."
        )
    return np.append(rows, back), np.append(i[rows], j[back]), np.append(j[rows], i[back])


def _layers(table: Table, column: str) -> tuple[tuple[str, ...], Ints]:
    cells = pl.select(pl.when(table.is_filled(column)).then(as_text(table.frame[column])))
    texts = cells.to_series()
    names, layer = numbered_layers(unescaped(texts) if table.separator else texts)
    table.notes.append(
        f"The layers are {listing(names)}. A pair in several has the sum of their weights."
    )
    return names, layer


def _keep_sides_apart(table: Table, one: str, other: str) -> None:
    """KONECT numbers each side of a bipartite network from 1."""
    if table.frame[one].is_in(table.frame[other].implode()).any():
        table.frame = table.frame.with_columns(
            (f"{side}:" + pl.col(name)).alias(name)
            for side, name in (("left", one), ("right", other))
        )
        table.notes.append("It is bipartite, so its ids are left:1, right:1 and so on.")


def _real_nodes(table: Table, nodes: pl.DataFrame) -> pl.DataFrame:
    return nodes.filter(~dataclasses.replace(table, frame=nodes).is_missing("id"))
