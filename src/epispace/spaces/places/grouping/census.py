"""Who is in which group: the table of groups, and single years joined into bands."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError, counted, is_number, listing
from epispace.readers import values
from epispace.readers.attributes import attribute
from epispace.readers.columns import Columns, read_columns
from epispace.readers.files import is_file
from epispace.readers.groups import choose_one, some_of
from epispace.readers.matrices.ages import (
    band_labels,
    end_of_band,
    ends_at,
    lowest_age,
    lowest_ages,
)
from epispace.readers.table import Table, as_text, plain_name
from epispace.readers.times import MONTHS
from epispace.spaces.places.patch_map import MAX_PER_PATCH

AGE_NAMES = ("age_group", "age_band", "age_class", "agegrp", "age", "ages", "lower_age_limit")
_ROLES = {
    "group": ("group", "group_name", "name", *AGE_NAMES, "band", "species", "class", "label", "id"),
    "size": ("size", "population", "pop", "value", "count", "n", "people", "number", "share"),
    "place": ("place", "place_id", "patch"),
}
_AS_A_DATE = rf"(?i)^(\d+[-. ]+)?({'|'.join(MONTHS)})\b|^\d+[-/.]\d+[-/.]\d+"


class Census(NamedTuple):
    source: Table  # for its name, and for remarks
    groups: pl.DataFrame  # `group`, `size` and attributes; sizes may be shares, or all null
    ages: Floats | None = None  # the lowest of each group
    places: pl.Series | None = None
    by_place: Floats | None = None  # [place, group]

    @property
    def labels(self) -> list[str]:
        return as_text(self.groups["group"]).to_list()

    @property
    def sizes(self) -> Floats:
        return self.groups["size"].to_numpy()

    @property
    def has_sizes(self) -> bool:
        return not self.groups["size"].null_count()

    def with_sizes(self, sizes: Floats) -> "Census":
        return self._replace(groups=self.groups.with_columns(size=sizes))

    def positions(self, labels: Sequence[str]) -> Ints:
        """The group that each label names, however it spells an age; -1 if none."""
        exact = {label: k for k, label in enumerate(self.labels)}
        loose = {label: k for k, label in enumerate(values.folded(self.groups["group"]))}
        loose = loose if len(loose) == len(exact) else {}
        spelt = zip(labels, values.folded(pl.Series(labels, dtype=pl.String)), strict=True)
        found = np.array([exact.get(e, loose.get(folded, -1)) for e, folded in spelt], np.int64)
        for k in np.flatnonzero(found < 0).tolist():
            found[k] = self._same_band(labels[k])
        return found

    def _same_band(self, label: str) -> int:
        """The oldest may end anywhere, as Prem et al.'s "75-80" stands for all who are older."""
        low = lowest_age(label)
        if self.ages is None or low is None or low not in self.ages:
            return -1
        k = int((self.ages == low).argmax())
        older = self.ages[self.ages > low]
        is_alike = end_of_band(label) == end_of_band(self.groups["group"][k])
        return k if is_alike or not len(older) or ends_at(label, older.min()) else -1

    def columns_among(self, names: Sequence[str]) -> list[str | None]:
        """For each group, the column that is named after it, if just one is."""
        at = [int(self.positions([name])[0]) for name in names]
        return [names[at.index(k)] if at.count(k) == 1 else None for k in range(self.groups.height)]


def as_table_of_groups(source: Any) -> Any:
    """Sizes by name become a table. Anything else is one already."""
    if isinstance(source, Mapping) and not is_file(source) and "path" not in source:
        if all(each is None or np.isscalar(each) for each in source.values()):
            source = {"group": list(map(str, source)), "size": list(source.values())}
    elif type(source).__module__.startswith("pandas") and source.ndim == 1:
        source = {"group": list(map(str, source.index)), "size": source.to_list()}
    return source


def read_census(source: Any, columns: Columns | None, *, needs_sizes: bool = True) -> Census:
    table, found = read_columns(as_table_of_groups(source), _ROLES, columns, what="source")
    found = _with_unnamed(table, found, is_told=columns is not None, needs_sizes=needs_sizes)
    labels = _labels(table, found["group"]).alias("group")
    sizes = pl.Series("size", [None] * len(labels), pl.Float64)
    if "size" in found:
        counts = values.numbers(table, found["size"])
        table.refuse_rows(
            (counts < 0) | (counts > MAX_PER_PATCH),
            lambda row: f"the size is {counts[row]:g}. Give one from 0 to {MAX_PER_PATCH:.0g}.",
        )
        sizes = pl.Series("size", counts)
        table.notes.append(f"Groups are in {found['group']}, and sizes in {found['size']}.")
    name_of = {column: name for name, column in found.items()}
    others = [c for c in table.frame.columns if name_of.get(c, c) not in _ROLES]
    typed = [attribute(table, c).alias(name_of.get(c, c)) for c in others]
    census = Census(table, pl.DataFrame([labels, sizes, *typed]))
    places = values.labels(table, found["place"]) if "place" in found else None
    _refuse_repeats(table, labels, places, others)
    if places is not None:
        census = _summed_over(places, census)
    return _with_ages(census, plain_name(found["group"]) in map(plain_name, AGE_NAMES))


def in_bands(census: Census, bands: Any) -> tuple[Census, Ints]:
    """The bands, and the one that each group is in."""
    lowest = list(bands) if isinstance(bands, list | tuple | range | np.ndarray) else []
    is_whole = all(is_number(age) and age % 1 == 0 for age in lowest)
    if not lowest or not is_whole or any(low >= high for low, high in pairwise(lowest)):
        raise EpispaceError(
            f"`bands` is {bands!r}. Give each band's lowest age, in rising order, like [0, 18, 65]."
        )
    name, ages = census.source.name, census.ages
    if ages is None:
        raise EpispaceError(
            f"`bands` joins ages, but the groups of {name} are {some_of(census.groups['group'])}. "
            'Label them like "7", "5-9" or "75+", or remove `bands`.'
        )
    if lowest[0] > ages.min():
        raise EpispaceError(
            f"`bands` begins at {lowest[0]:g}, but {name} begins at {ages.min():g}. Begin there, "
            "or leave the youngest out with the file's option `where`."
        )
    if strays := [f"{age:g}" for age in lowest if age not in ages]:
        raise EpispaceError(
            f"`bands` has {listing(strays)}, where no group of {name} begins, and groups are "
            f"never split. They begin at {some_of(pl.Series([f'{a:g}' for a in ages]), 20)}."
        )
    band = np.searchsorted(lowest, ages, "right") - 1
    groups = _merged(census, band, pl.Series("group", band_labels(lowest)))
    if np.array_equal(census.groups["age"].to_numpy(), ages):
        groups = groups.with_columns(age=pl.Series(list(map(int, lowest))))
    joined = f"Joined {counted(len(ages), 'group')} into {counted(len(lowest), 'band')}."
    census.source.notes.append(joined)
    by_place = None if census.by_place is None else census.by_place @ np.eye(len(lowest))[band]
    return census._replace(groups=groups, ages=np.array(lowest, float), by_place=by_place), band


def member_shares(sizes: Floats, into: Ints) -> Floats:
    """[whole, part]: each part's share of the whole that it is in. Empty ones share equally."""
    weights = np.where(np.bincount(into, sizes)[into] > 0, sizes, 1.0)
    shares = np.zeros((into.max() + 1, len(into)))
    shares[into, np.arange(len(into))] = weights / np.bincount(into, weights)[into]
    return shares


def _merged(census: Census, into: Ints, labels: pl.Series) -> pl.DataFrame:
    """Sizes add up, and numbers are averaged by size. Other attributes stay if they agree."""
    sizes = census.sizes if census.has_sizes else np.ones(len(into))
    weights = np.where(np.bincount(into, sizes)[into] > 0, sizes, 1.0)
    first = np.unique(into, return_index=True)[1]
    total = np.bincount(into, sizes) if census.has_sizes else [None] * len(labels)
    columns = [labels, pl.Series("size", total, pl.Float64)]
    for column in census.groups.drop("group", "size"):
        if column.eq_missing(column.gather(first[into])).all():
            columns.append(column.gather(first))
        elif column.dtype.is_numeric():
            summed = np.bincount(into, weights * column.cast(pl.Float64).to_numpy())
            means = summed / np.bincount(into, weights)
            columns.append(pl.Series(column.name, means, nan_to_null=True))
            if column.name != "age":
                census.source.notes.append(f"{column.name} is averaged by size.")
        else:
            census.source.notes.append(f"{column.name} differs within a group, and is left out.")
    return pl.DataFrame(columns)


def _with_unnamed(
    table: Table, found: dict[str, str], is_told: bool, needs_sizes: bool
) -> dict[str, str]:
    """Without a header the group comes first, and then its size."""
    free = [name for name in table.frame.columns if name not in found.values()]
    if not table.has_header and not is_told:
        found = dict(zip(("group", "size"), free, strict=False))
    elif table.frame.width == 2:
        found = found | dict(zip([r for r in ("group", "size") if r not in found], free))  # noqa: B905
    if "group" not in found or ("size" not in found and needs_sizes and table.frame.width > 1):
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) are "
            'the group and its size. Name them, like `columns = {group = "age", size = "people"}`.'
        )
    return found


def _labels(table: Table, column: str) -> pl.Series:
    """NumPy saves the age 5 as 5.000e+00."""
    labels = values.labels(table, column)
    if labels.dtype == pl.String and labels.str.contains(r"^\d[.,]\d+e[-+]\d+$").all():
        ages = labels.str.replace(",", ".").cast(pl.Float64)
        return ages.cast(pl.Int64) if (ages % 1 == 0).all() else labels
    return labels


def _refuse_repeats(
    table: Table, labels: pl.Series, places: pl.Series | None, others: list[str]
) -> None:
    key = pl.DataFrame({"group": labels} | ({} if places is None else {"place": places}))
    is_again = ~key.select(pl.struct(pl.all()).is_first_distinct()).to_series()
    if is_again.any():
        cure = choose_one(table, key, others) or "Give each group one row."
        if places is None and others:
            cure += ' If a column tells the place, name it, like `columns = {place = "county"}`.'
        table.refuse_rows(is_again, lambda row: f'"{labels[row]}" is listed again. {cure}')


def _summed_over(places: pl.Series, census: Census) -> Census:
    labels = census.groups["group"].unique(maintain_order=True)
    ids = places.unique(maintain_order=True)
    group = values.positions(census.groups["group"], labels).astype(np.int64)
    by_place = np.zeros((len(ids), len(labels)))
    by_place[values.positions(places, ids), group] = census.sizes
    census.source.notes.append(f"It gives the groups in {counted(len(ids), 'place')}.")
    return Census(census.source, _merged(census, group, labels), None, ids, by_place)


def _with_ages(census: Census, is_named_so: bool) -> Census:
    """Bare numbers may be classes, unless they count from 0."""
    groups = census.groups
    ages = lowest_ages(census.labels)
    if ages is not None and groups["group"].dtype.is_integer() and ages.min() and not is_named_so:
        ages = None
    dates = [label for label in census.labels if re.search(_AS_A_DATE, label)]
    if dates and ages is None and any(lowest_age(label) is not None for label in census.labels):
        census.source.notices.append(
            f'The group "{dates[0]}" may be a band of ages that a spreadsheet turned into a '
            'date, so the groups have no `age`. Write it like "5 to 9".'
        )
    if "age" in groups.columns:
        own = lowest_ages(groups["age"]) if groups["age"].dtype.is_numeric() else None
        return census._replace(ages=own if ages is None else ages)
    if ages is None:
        return census
    census.source.notes.append("The groups are ages, and `age` is the lowest of each.")
    age = ages if (ages % 1).any() else ages.astype(np.int64)
    return census._replace(groups=groups.with_columns(age=age), ages=ages)
