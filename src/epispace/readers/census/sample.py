"""A sample of households, and of the people in them."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.attributes import attribute
from epispace.readers.census.bands import band_of, least_count
from epispace.readers.census.headed import read_headed
from epispace.readers.columns import Roles
from epispace.readers.table import Remarks, Table, as_text, plain_name
from epispace.readers.values import labels, numbers, positions

SIZES = (
    *("size", "household_size", "hh_size", "hsize", "np", "persons", "people", "members"),
    *("n_persons", "num_persons", "n_people", "num_people", "numprec"),
)
PERSONAL = ("age", "agep", "age_group", "age_band", "sex", "gender", "pid", "person_id", "sporder")
_IDS = ("household_id", "hh_id", "hid", "serialno", "serial", "household", "hh", "houseid")
_WEIGHTS = ("household_weight", "hh_weight", "hweight", "wgtp", "hhwt", "weight", "weights", "wgt")
_PERSON_WEIGHTS = ("person_weight", "pweight", "pwgtp", "perwt")
_ROLES: Roles = {"id": (*_IDS, "id"), "weight": (*_WEIGHTS, *_PERSON_WEIGHTS)}
_FEW_REPEATS = 0.1  # the share of rows below which repeated ids look like a mistake


class Sample(NamedTuple):
    """Tables as in `Residents`. A column whose name they need has ``sample_`` before it."""

    name: str
    households: pl.DataFrame
    weights: Floats  # all above 0
    people: pl.DataFrame | None
    remarks: Remarks


def column_named(names: Iterable[str], columns: Collection[str]) -> str | None:
    """The first of ``names`` that is there, whatever its case and punctuation."""
    by_plain = {plain_name(column): column for column in reversed(list(columns))}
    return next((by_plain[name] for name in map(plain_name, names) if name in by_plain), None)


def beside(own: dict[str, Any], others: Iterable[pl.Series], *reserved: str) -> pl.DataFrame:
    """Our columns, and then the user's, which give way where the names clash."""
    others = list(others)
    taken = {*own, *reserved, *(column.name for column in others)}
    columns = dict(own)
    for column in others:
        name = column.name
        if name in own or name in reserved:
            while name in taken:
                name = f"sample_{name}"
        columns[name] = column
    return pl.DataFrame(columns)


def read_sample(source: Any, people: Any) -> Sample:
    table, found = read_headed(source, _ROLES, "the sample")
    ids = labels(table, found["id"]) if "id" in found else None
    has_copies = ids is not None and people is not None and ids.is_duplicated().any()
    if has_copies and "id" in table.frame.columns and table.frame["id"].is_unique().all():
        found["id"] = "id"  # as in our own tables, which keep the id that each was copied from
        ids = labels(table, "id")
    weights = _weights(table, found.get("weight"))
    columns = _columns(table, found.get("id"), ids)
    members: list[pl.Series] = []
    household = None
    tables = [table]
    if ids is not None and ids.is_duplicated().any():
        _check_repeats(table, ids, people)
        household = positions(ids, ids.unique(maintain_order=True))
        columns, members = _split(table, columns, household)
        weights = np.bincount(household, weights) / np.bincount(household)
    elif people is not None:
        persons, members, household = _read_people(people, table, ids)
        tables.append(persons)
    _tell_of_clashes(table, columns, ("id", "zone"))
    _tell_of_clashes(tables[-1], members, ("id", "household"))
    households = beside({"id": np.arange(len(weights))}, columns, "zone")
    kept = _usable(table, households, weights, household)
    households = households.filter(kept).with_columns(id=np.arange(kept.sum()))
    listed = None if household is None else _members(members, household, kept)
    remarks = table.remarks.joined(*(each.remarks for each in tables[1:]))
    return Sample(table.name, households, weights[kept] / weights.max(), listed, remarks)


def counts_in(column: pl.Series) -> Floats:
    """A column such as 1, 2, "3+" as its least counts. NaN where it gives none."""
    texts = as_text(column)
    counts = {text: least_count(text) for text in texts.drop_nulls().unique()}
    return texts.replace_strict(counts, default=None, return_dtype=pl.Float64).to_numpy()


def _weights(table: Table, column: str | None) -> Floats:
    if column is None:
        table.notes.append("It has no column of weights, so every household starts alike.")
        return np.ones(table.frame.height)
    weights = numbers(table, column)
    table.refuse_rows(
        weights < 0, lambda row: f"{column} is {weights[row]:g}. A weight must be 0 or more."
    )
    table.notes.append(f"Took {column} as the weight.")
    return weights


def _columns(table: Table, id_column: str | None, ids: pl.Series | None) -> list[pl.Series]:
    return [
        ids if ids is not None and name == id_column else _typed(table, name)
        for name in table.frame.columns
    ]


def _typed(table: Table, name: str) -> pl.Series:
    """A rare "5+" or "none" among numbers is a category, and no bad cell."""
    cells = table.frame[name]
    if cells.dtype == pl.String:
        words = cells.filter(~cells.str.contains(r"^[-+]?[\d.,]+$")).unique().sort().head(50)
        if any(band_of(word) for word in words if word.lower() not in ("true", "false")):
            return cells
    return attribute(table, name)


def _check_repeats(table: Table, ids: pl.Series, people: Any) -> None:
    """An id repeats where the rows are people, or by mistake."""
    repeats = ~ids.is_first_distinct()
    is_few = repeats.sum() < _FEW_REPEATS * len(ids)
    is_personal = column_named(PERSONAL, table.frame.columns) is not None
    if people is not None or (is_few and not is_personal):
        cure = "add a column `person_id`" if people is None else "leave `people` out"
        table.refuse_rows(
            repeats,
            lambda row: (
                f'{ids.name} "{ids[row]}" is there already. Give each household one row; or if '
                f"the rows are people, {cure}."
            ),
        )


def _split(
    table: Table, columns: list[pl.Series], household: Ints
) -> tuple[list[pl.Series], list[pl.Series]]:
    """The households' columns and the people's, from a row for each person."""
    first = np.unique(household, return_index=True)[1]
    shared = [
        column.gather(first)
        for column in columns
        if column.eq_missing(column.gather(first[household])).all()
        and not column_named(PERSONAL, [column.name])
    ]
    names = [column.name for column in shared]
    table.notes.append(
        f"Its rows are people, in {counted(len(first), 'household')}. These columns never differ "
        f"within one, so they are the household's: {listing(names)}."
    )
    if (weight := column_named(_ROLES["weight"], table.frame.columns)) and weight not in names:
        table.notes.append(f"A household's weight is the mean of its members' {weight}.")
    return shared, [column for column in columns if column.name not in names]


def _read_people(
    source: Any, sample: Table, ids: pl.Series | None
) -> tuple[Table, list[pl.Series], Ints]:
    """The table, its columns, and each person's row among the households, or -1."""
    if ids is None:
        raise EpispaceError(
            f"{sample.name}: it has no column of ids, so `people` cannot be put in its "
            "households. Name that column `household_id` in both tables."
        )
    is_telling = plain_name(ids.name) != "id"  # among people, `id` is likelier to be their own
    names = (ids.name, *_IDS) if is_telling else ("household", *_IDS, "id")
    table, found = read_headed(source, {"household": names}, "the people")
    if "household" not in found:
        raise EpispaceError(
            f"{table.name}: none of its columns ({listing(table.frame.columns[:12])}) names each "
            f"person's household. Call that one `{names[0]}`."
        )
    theirs = labels(table, found["household"])
    household = positions(theirs, ids)
    table.notes.append(f"Took {theirs.name} as the household's {ids.name}.")
    if len(strays := theirs.filter(household < 0)) == len(theirs):
        raise EpispaceError(
            f'{table.name}: no {theirs.name}, such as "{theirs[0]}", is among those of '
            f'{sample.name}, such as "{ids[0]}". Check that the two belong together.'
        )
    if len(strays):
        table.notices.append(
            f"Left out {counted(len(strays), 'person', 'people')} under "
            f'{counted(strays.n_unique(), "id")}, such as "{strays[0]}", that {sample.name} '
            "lacks. They may live in institutions. To keep them, add their households to it."
        )
    if weight := column_named((*_PERSON_WEIGHTS, *_WEIGHTS), table.frame.columns):
        table.notes.append(f"{weight} is not used as a weight: people have their household's.")
    return table, _columns(table, theirs.name, theirs), household


def _tell_of_clashes(table: Table, columns: list[pl.Series], ours: tuple[str, ...]) -> None:
    for name in ours:
        if any(column.name == name for column in columns):
            table.notes.append(f"Its column `{name}` is written with `sample_` before it.")


def _usable(
    table: Table, households: pl.DataFrame, weights: Floats, household: Ints | None
) -> Bools:
    column = column_named(SIZES, households.columns)
    stated = counts_in(households[column]) if column else np.full(len(weights), np.nan)
    sizes = stated
    if household is not None:
        sizes = np.bincount(household[household >= 0], minlength=len(weights)).astype(float)
        if short := int(((sizes > 0) & (sizes < stated)).sum()):
            table.notices.append(
                f"In {counted(short, 'household')}, fewer people are listed than {column} says. "
                "Only those who are listed are made. Check that `people` is complete."
            )
    is_empty = sizes == 0
    if is_empty.any():
        table.notices.append(
            f"Left out {counted(int(is_empty.sum()), 'household')} with nobody in them."
        )
    if weightless := int(((weights == 0) & ~is_empty).sum()):
        table.notices.append(f"Left out {counted(weightless, 'household')} with a weight of 0.")
    kept = ~is_empty & (weights > 0)
    if not kept.any():
        raise EpispaceError(
            f"{table.name}: no household has both people and a weight above 0. Check those columns."
        )
    return kept


def _members(columns: list[pl.Series], household: Ints, kept: Bools) -> pl.DataFrame:
    rows = np.flatnonzero((household >= 0) & kept[household])
    rows = rows[np.argsort(household[rows], kind="stable")]
    own = {"id": np.arange(len(rows)), "household": (np.cumsum(kept) - 1)[household[rows]]}
    return beside(own, (column.gather(rows) for column in columns))
