"""How many households or people of each category there are in each zone."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.census.categories import EVERYBODY
from epispace.readers.census.headed import PARTS, read_headed
from epispace.readers.columns import Roles, note_columns
from epispace.readers.escapes import unescaped
from epispace.readers.table import NO_REMARKS, Remarks, Table, as_text, plain_name
from epispace.readers.values import alike, distinct, filled, folded, labels, numbers, positions

# Variables that count everybody, and so need no column in the sample.
HEADCOUNTS = {"households": "household", "population": "person"}
_ROLES: Roles = {
    "zone": ("zone", "zone_id", "taz", "geoid", "tract", "block_group", "area", "geography"),
    "variable": ("variable", "var", "attribute"),
    "category": ("category", "cat", "class", "value"),
    "count": ("count", "total", "n", "number", "value", "freq"),
    "part": PARTS,
}
_SHAPES = (
    "Give it the columns zone, variable, category and count; or a row for each zone, under "
    "headers like `cars:none`."
)


class Variable(NamedTuple):
    source: str  # the table's name
    name: str
    is_of_people: bool  # whether it came with the people's totals
    categories: list[str]
    counts: Floats  # by zone and category; NaN in a zone that does not list the variable


class Totals(NamedTuple):
    zones: pl.Series
    variables: list[Variable]
    parts: pl.Series | None  # for each zone, under the column's name; as text
    remarks: Remarks


def read_totals(totals: Any, person_totals: Any) -> Totals:
    """One of the two may be None."""
    given = ((totals, "the totals", False), (person_totals, "the person totals", True))
    read = [(*_read(source, what), flag) for source, what, flag in given if source is not None]
    everywhere = pl.concat(alike(*(rows["zone"] for _, rows, _ in read)))
    zones = everywhere.unique(maintain_order=True)
    variables = []
    for table, rows, is_of_people in read:
        for _, own in rows.group_by("variable_key", maintain_order=True):
            variables.append(_variable(table, own, zones, is_of_people))
    parts = _parts([(table, rows) for table, rows, _ in read], zones)
    return Totals(zones, variables, parts, NO_REMARKS.joined(*(each[0].remarks for each in read)))


def _read(source: Any, what: str) -> tuple[Table, pl.DataFrame]:
    """A row for each total, whatever the table's shape."""
    table, found = read_headed(source, _ROLES, what)
    rows = _long(table, found) if "variable" in found else _wide(table, found)
    if "part" in found:
        parts = as_text(labels(table, found["part"])).gather(rows["row"])
        rows = rows.with_columns(part=parts, part_name=pl.lit(found["part"]))
    rows = rows.with_columns(
        variable_key=folded(rows["variable"]), category_key=folded(rows["category"])
    )
    distinct(table, rows["zone"])  # for its notice of zones that are spelt nearly alike
    _refuse(table, rows, pl.col("count") < 0, "is below 0. Correct it.")
    is_repeat = ~pl.struct("zone", "variable_key", "category_key").is_first_distinct()
    _refuse(table, rows, is_repeat, "is given for a second time. Add the two up, or remove one.")
    if fractions := int((rows["count"] % 1 != 0).sum()):
        table.notices.append(
            f"Not all counts are whole numbers: {fractions:,} of {rows.height:,} have fractions. "
            "They are used as they are, and each zone's sum is rounded. If they are shares, give "
            "counts for the first variable."
        )
    return table, rows


def _refuse(table: Table, rows: pl.DataFrame, is_bad: pl.Expr, problem: str) -> None:
    bad = rows.filter(is_bad).sort("row", maintain_order=True)
    if bad.height:
        zone, variable, category = bad.select("zone", "variable", "category").row(0)
        table.refuse_rows(
            np.isin(np.arange(table.frame.height), bad["row"].to_numpy()),
            lambda _: f'the count of {variable} "{category}" in zone {zone} {problem}',
        )


def _long(table: Table, found: dict[str, str]) -> pl.DataFrame:
    if "count" not in found and plain_name(found.get("category", "")) == "value":
        found["count"] = found.pop("category")
    if lacking := [role for role in ("zone", "category", "count") if role not in found]:
        raise EpispaceError(
            f"{table.name}: it has no column for the {listing(lacking)}, among "
            f"{listing(table.frame.columns[:12])}. {_SHAPES}"
        )
    note_columns(table, found)
    words = {
        role: unescaped(as_text(filled(table, found[role])).str.strip_chars())
        for role in ("variable", "category")
    }
    zones = labels(table, found["zone"])
    counts = numbers(table, found["count"])
    return pl.DataFrame({"row": np.arange(len(zones)), "zone": zones, **words, "count": counts})


def _wide(table: Table, found: dict[str, str]) -> pl.DataFrame:
    zone = found.get("zone", table.frame.columns[0])
    others = [name for name in table.frame.columns if name not in (zone, found.get("part"))]
    has_two_headers = table.frame[0, zone] is None and table.frame.height > 1
    heads = _two_headers(table, others) if has_two_headers else _one_header(others)
    if not heads or ":" in zone:
        raise EpispaceError(
            f"{table.name}: its columns ({listing(table.frame.columns[:12])}) are not those of "
            f"totals by zone. {_SHAPES}"
        )
    table.notes.append(f"Took {zone} as the zone, and {counted(len(heads), 'column')} as totals.")
    if unused := [name for name in others if name not in heads]:
        table.notices.append(
            f"Passed over {listing(unused[:12])}, with no category. If that is a total, head it "
            "like `cars:none`."
        )
    zones = pl.DataFrame({"row": np.arange(table.frame.height), "zone": labels(table, zone)})
    return pl.concat(
        zones.with_columns(
            variable=pl.lit(variable),
            category=pl.lit(category),
            count=_counts_under(table, name, f"{variable}:{category}"),
        )
        for name, (variable, category) in heads.items()
    )


def _counts_under(table: Table, column: str, head: str) -> pl.Series:
    """An error speaks of the column as ``head``, since its own name may be shared."""
    if head not in table.frame.columns:
        table = replace(table, frame=table.frame.rename({column: head}))
        column = head
    return pl.Series(numbers(table, column, cure="Correct it."))


def _one_header(names: list[str]) -> dict[str, tuple[str, str]]:
    heads = {}
    for name in names:
        variable, _, category = (part.strip() for part in _as_written(name).partition(":"))
        if variable and (category or plain_name(name) in HEADCOUNTS):
            heads[name] = variable, category or EVERYBODY[0]
    return heads


def _two_headers(table: Table, names: list[str]) -> dict[str, tuple[str, str]]:
    """Variables above categories. A variable may be written once, as over merged cells."""
    heads = {}
    variable = ""
    for name in names:
        if not re.fullmatch(r"column_\d+", name):
            variable = _as_written(name)
        category = table.frame[0, name]
        if variable and (category is not None or plain_name(name) in HEADCOUNTS):
            heads[name] = variable, EVERYBODY[0] if category is None else str(category)
        elif variable and [_as_written(each) for each in names].count(variable) > 1:
            raise EpispaceError(
                f"{table.name}, {table.place_of(0)}: a column of {variable} has no category. Fill "
                "it in, or remove the column."
            )
    table.keep(pl.int_range(table.frame.height, eager=True) > 0)
    return heads


def _as_written(name: str) -> str:
    """Without the marks that keep columns of one name apart."""
    return re.sub(r"(_again)+$", "", name)


def _variable(table: Table, rows: pl.DataFrame, zones: pl.Series, is_of_people: bool) -> Variable:
    name = rows["variable"][0]
    is_sum = rows["category_key"].is_in(EVERYBODY[:3])
    if is_sum.any() and not is_sum.all():
        sums = rows.filter(is_sum)["category"][0]
        table.notes.append(f'Passed over {name} "{sums}", as the sum of the other categories.')
        rows = rows.filter(~is_sum)
    kinds = rows.unique("category_key", keep="first", maintain_order=True)
    zone = positions(rows["zone"], zones)
    counts = np.full((len(zones), kinds.height), np.nan)
    counts[zone] = 0
    counts[zone, positions(rows["category_key"], kinds["category_key"])] = rows["count"].to_numpy()
    if absent := int(np.isfinite(counts).sum()) - rows.height:
        table.notes.append(f"Took {counted(absent, 'count')} of {name} with no row to be 0.")
    return Variable(table.name, name, is_of_people, kinds["category"].to_list(), counts)


def _parts(read: list[tuple[Table, pl.DataFrame]], zones: pl.Series) -> pl.Series | None:
    parts: dict[int, str] = {}
    name = None
    for table, rows in read:
        if "part" not in rows.columns:
            continue
        name = name or rows["part_name"][0]
        pairs = rows.unique(["zone", "part"], keep="first", maintain_order=True)
        for zone, part in zip(positions(pairs["zone"], zones).tolist(), pairs["part"], strict=True):
            if parts.setdefault(zone, part) != part:
                raise EpispaceError(
                    f'{table.name}: zone {zones[zone]} has both "{parts[zone]}" and "{part}" as '
                    f"its {name}. Give it one."
                )
    return pl.Series(name, [parts.get(k) for k in range(len(zones))], pl.String) if name else None
