"""Who kept a travel survey's diaries: their households, weights and attributes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.attributes import attribute
from epispace.readers.table import Table
from epispace.readers.values import as_floats, labels

PEOPLE = {
    "person": (
        *("person", "person id", "pid", "person number", "person no", "person num", "perno"),
        *("pnum", "per id", "individual", "individual id", "respondent", "respondent id", "member"),
    ),
    "household": (
        *("household", "household id", "hid", "hh id", "hh", "houseid", "hhno", "sampno"),
        *("household number", "household no", "serialno"),
    ),
    "weight": (
        *("weight", "person weight", "freq", "wtperfin", "pweight", "wgt", "wt", "weights"),
        *("expansion factor", "trip weight", "wttrdfin"),
    ),
    "household weight": ("household weight", "hh weight", "hweight", "wthhfin", "hhwgt"),
}
_WEIGHTS = ("weight", "household weight")
_STEADY = 0.95  # of people must have one value on all their rows, for it to be an attribute

Found = tuple[Table, Mapping[str, str]]


class Keepers(NamedTuple):
    """A diary is one person's day. They are listed by household, and a household's by day."""

    household: Ints  # counted from 0, and anew for each day
    weight: Floats
    household_weight: Floats
    attributes: pl.DataFrame
    of_row: Ints  # the diary of each row of trips; -1 if it is not wanted


def find_keepers(diaries: Found, people: Found | None) -> Keepers:
    table, found = diaries
    rows = _keys(*diaries)
    if people is None:
        rows = _with_households(rows)
        roster = rows.select("household", "person").unique(maintain_order=True)
    else:
        rows, roster = _joined(table, rows, people[0], _keys(*people))
    roster = roster.with_row_index("who")
    rows = rows.join(roster, ["household", "person"], "left", maintain_order="left")
    own = _attributes(table, found, rows["who"], len(roster))
    weights = _weights(diaries, rows["who"], len(roster))
    if people is not None:
        listed = _attributes(*people, roster["who"], len(roster))
        own = listed | {name: cells for name, cells in own.items() if name not in listed}
        weights |= _weights(people, roster["who"], len(roster))

    rows = rows.with_columns(day=_days(table, found, rows["who"]))
    days = rows.drop_nulls("who").select("household", "day").unique()
    kept = roster.join(days, "household", "left").with_columns(pl.col("day").fill_null(""))
    kept = kept.sort("household", "day", "person").with_row_index("diary")
    of_row = rows.join(kept, ["who", "day"], "left", maintain_order="left")["diary"]
    household = kept.select(pl.struct("household", "day").rle_id()).to_series().to_numpy()
    who = kept["who"].to_numpy()
    # A household that was asked on more days is no more common for that.
    share = 1 / kept.select(pl.len().over("who")).to_series().to_numpy()
    weight, household_weight = _filled_weights(
        table, {key: each[who] for key, each in weights.items()}, household
    )
    first = np.flatnonzero(np.diff(household.astype(int), prepend=-1))
    return Keepers(
        household.astype(np.int32),
        weight * share,
        household_weight * share[first],
        pl.DataFrame({name: cells.gather(who) for name, cells in own.items()}),
        of_row.cast(pl.Int32).fill_null(-1).to_numpy(),
    )


def _keys(table: Table, found: Mapping[str, str]) -> pl.DataFrame:
    roles = [role for role in ("household", "person") if role in found]
    return pl.DataFrame({role: labels(table, found[role]).cast(pl.String) for role in roles})


def _with_households(keys: pl.DataFrame) -> pl.DataFrame:
    return keys if "household" in keys else keys.with_columns(household="person")


def _joined(
    table: Table, rows: pl.DataFrame, people: Table, roster: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both with households, from whichever has them."""
    shared = [name for name in rows.columns if name in roster]
    cure = "Give each person one row"
    if len(shared) == 1:
        cure += "; if numbers repeat between households, both tables need a `household` column"
    people.refuse_rows(
        ~roster.select(pl.struct(shared).is_first_distinct()).to_series(),
        lambda row: f'person "{roster[row, "person"]}" is listed again. {cure}.',
    )
    is_listed = rows.join(
        roster.select(*shared, listed=True), shared, "left", maintain_order="left"
    )["listed"].is_not_null()
    if people.reading.where is None:
        table.refuse_rows(
            ~is_listed,
            lambda row: (
                f'person "{rows[row, "person"]}" is not in {people.name}. Add them there, or spell '
                "the ids alike in both."
            ),
        )
    elif count := int((~is_listed).sum()):
        table.notes.append(f"Left out {counted(count, 'row')} of those whom `where` leaves out.")
    if table.reading.where is not None and people.reading.where is None:
        table.notices.append(
            f"Those whose trips `where` leaves out are still in {people.name}, and so seem to have "
            "stayed at home. Leave them out there too."
        )
    if "household" not in rows:
        roster = _with_households(roster)
        return rows.join(roster, "person", "left", maintain_order="left"), roster
    if "household" not in roster:
        table.refuse_rows(
            rows.select(pl.col("household") != pl.col("household").first().over("person"))[:, 0],
            lambda row: (
                f'person "{rows[row, "person"]}" is in more than one household. Give '
                f"{people.name} a `household` column too."
            ),
        )
        roster = roster.join(rows.unique(), "person", "left", maintain_order="left")
        if alone := roster["household"].null_count():
            people.notes.append(f"Without a household, {counted(alone, 'row')} stand alone.")
        roster = roster.with_columns(pl.col("household").fill_null("\0" + pl.col("person")))
    return rows, roster


def _days(table: Table, found: Mapping[str, str], who: pl.Series) -> pl.Series:
    if "day" in found:
        column = found["day"]
        day = table.frame[column].cast(pl.String)
        if pl.DataFrame([who, day.alias("day")]).drop_nulls().unique()["who"].is_duplicated().any():
            table.notes.append(
                f"Each {column} is a diary of its own, and weekends count like other days unless "
                "`where` leaves them out."
            )
            return labels(table, column).cast(pl.String)
    return pl.repeat("", len(who), eager=True)


def _of_people(cells: pl.Series, who: pl.Series, size: int) -> tuple[pl.Series, float]:
    """Each person's first value, and the share of people who have no other."""
    pairs = pl.DataFrame({"who": who, "value": cells}).drop_nulls().unique(maintain_order=True)
    first = pairs.unique("who", keep="first", maintain_order=True)
    varied = pairs.filter(pl.col("who").is_duplicated())["who"].n_unique()
    everybody = pl.DataFrame({"who": np.arange(size, dtype=np.uint32)})
    values = everybody.join(first, "who", "left", maintain_order="left")["value"]
    return values, 1 - varied / max(len(first), 1)


def _attributes(
    table: Table, found: Mapping[str, str], who: pl.Series, size: int
) -> dict[str, pl.Series]:
    kept = {}
    unused = []
    for column in table.frame.columns:
        if column in found.values():
            continue
        kind = table.frame[column].dtype
        is_plain = not kind.is_nested() and kind != pl.Object
        if not is_plain or _of_people(table.frame[column], who, size)[1] < _STEADY:
            unused.append(column)
        else:
            cells = attribute(table, column).clone()
            cells = cells.scatter((~table.has_value(column)).arg_true(), None)
            kept[column] = _of_people(cells, who, size)[0]
    taken = [name if name == role else f"{name} as {role}" for role, name in found.items()]
    table.notes.append(
        f"Took the columns {listing(taken)}"
        + f"; as people's attributes, {listing(kept)}" * bool(kept)
        + f"; not used: {listing(unused)}" * bool(unused)
        + "."
    )
    return kept


def _weights(source: Found, who: pl.Series, size: int) -> dict[str, Floats]:
    table, found = source
    return {
        role: _of_people(_weight_cells(table, found[role]), who, size)[0].to_numpy()
        for role in _WEIGHTS
        if role in found
    }


def _weight_cells(table: Table, column: str) -> pl.Series:
    is_given = table.has_value(column)
    cells = table.frame[column].clone().scatter((~is_given).arg_true(), None)
    values = as_floats(table, cells, strict=True)
    table.refuse_rows(
        is_given & ~values.is_between(0, 1e100).fill_null(False),
        lambda row: f'{column} is "{cells[row]}", but a weight is a number, 0 or more. Correct it.',
    )
    return values


def _filled_weights(
    table: Table, weights: Mapping[str, Floats], household: Ints
) -> tuple[Floats, Floats]:
    """Of people and of households. Either stands in for the other."""
    given = [weights[role] for role in _WEIGHTS if role in weights] or [np.ones(len(household))]
    if not all((each > 0).any() for each in given):
        raise EpispaceError(
            f"{table.name}: no weight is above 0. Correct the weights, or remove their column."
        )

    def means(values: Floats) -> Floats:
        is_known = ~np.isnan(values)
        known = np.bincount(household, is_known)
        sums = np.bincount(household, np.nan_to_num(values))
        return np.where(known > 0, sums / np.maximum(known, 1), np.nanmean(values))

    if blank := int(np.isnan(given[0]).sum()):
        table.notes.append(
            f"Gave {counted(blank, 'diary', 'diaries')} without a weight the household's mean, or "
            "else the survey's."
        )
    return np.where(np.isnan(given[0]), means(given[0])[household], given[0]), means(given[-1])
