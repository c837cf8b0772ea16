"""A table of cases in any shape: which it is, and which rows belong together."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.errors import counted, listing
from epispace.readers import values
from epispace.readers.cases import names
from epispace.readers.cases.clock import Clock, Wishes, calendar_parts, names_a_part
from epispace.readers.cases.time_columns import TIME_NAMES, has_clock, read_clock
from epispace.readers.cases.wide import lengthen
from epispace.readers.columns import Columns, find_columns, names_in, refuse_special_options
from epispace.readers.groups import distinguishing, some_of
from epispace.readers.options import how_to_keep, how_to_set
from epispace.readers.sources import read_table
from epispace.readers.table import Table, as_text, plain_name
from epispace.readers.times import form_of
from epispace.readers.where.rows import keep_wanted_rows

ROWS = "rows"  # in place of a column: each row is one case
_ADD_UP = how_to_set("add_up", "true")


class Labels(Protocol):
    """Knows the groups and places that a table may count apart."""

    def among(self, headers: Collection[str]) -> list[str]:
        """The headers that name one of them."""

    def columns(self, table: Table, told: Mapping[str, str], free: list[str]) -> dict[str, str]:
        """For "group" and for "place", the column that names one in each row, if there is one."""


@dataclass
class CaseTable:
    table: Table
    clock: Clock
    shape: str  # "table", "long table", "wide table" or "line list"
    counts: dict[str, str]  # the columns that may hold counts, by the names that they go by
    groups: list[str] = field(default_factory=list)  # the columns that tell a time's rows apart
    # What must be settled before the counts are one series; each follows the table's name.
    questions: list[str] = field(default_factory=list)
    is_added_up: bool = False
    by: dict[str, str] = field(default_factory=dict)  # as `Labels.columns`; see `part_of`
    whole: Clock | None = None  # each time of the table that this is a part of

    @property
    def is_line_list(self) -> bool:
        return self.shape == "line list"


def read_cases(
    source: Any,
    columns: Columns | None = None,
    *,
    what: str = "data",
    known: Collection[str] = (),
    chosen: Collection[str] = (),
    origin: str | None = None,
    labels: Labels | None = None,
) -> CaseTable:
    """Read a table of counts, or a line list.

    Args:
        known: Other names that a column of counts may have.
        chosen: The names of those that the user asked for, among which may be `ROWS`.
        origin: Whether the user gave time 0 as a "date" or a "number".
        labels: Those of the groups and places whose series are to be kept apart.
    """
    usual = [*TIME_NAMES, *names.GENERIC, *known, *chosen, *names_in(columns)]
    table = read_table(source, what=what, usual_names=usual)
    refuse_special_options(table, takes=["weeks", "gaps", "add_up"])
    # Codes such as 36001, 36002 and 36003 could be a spreadsheet's dates.
    is_by_label = labels and labels.among(table.frame.columns) and has_clock(table)
    wide = None if is_by_label else lengthen(table)
    found = find_columns(table, {}, columns)
    keep_wanted_rows(table, found)
    by_season = wide and wide[0] == "year" and calendar_parts(table).keys() & {"week", "month"}
    told = found.pop("time", wide[0] if wide and not by_season else None)
    name_of = {column: name for name, column in found.items()}
    offered = list(found.values()) if isinstance(columns, list | tuple) else table.frame.columns
    offered = [wide[1]] if wide else offered
    headed = labels.among([name_of.get(c, c) for c in offered]) if labels else []
    wanted = set(map(plain_name, (*known, *chosen, *headed)))

    def is_named(column: str) -> bool:
        name = name_of.get(column, column)
        return plain_name(name) in wanted or names.names_counts(name)

    clock = read_clock(table, Wishes(told, origin, any(map(is_named, offered))))
    cases = CaseTable(table, clock, "wide table" if wide else "table", {})
    cases.questions += [f": {clock.question}"] if clock.question else []
    parts = [column for column in table.frame.columns if names_a_part(column)]
    of_time = {*clock.columns, *(column for column in parts if not is_named(column))}
    others = [c for c in offered if c not in of_time and not _is_unnamed(table, c, name_of)]
    free = [c for c in table.frame.columns if c not in of_time and not is_named(c)]
    by = labels.columns(table, found, [c for c in free if c not in name_of]) if labels else {}
    asked = [c for c in others if plain_name(name_of.get(c, c)) in map(plain_name, chosen)]
    numeric = [c for c in others if c in asked or _may_hold_counts(table, c, is_named(c))]
    numeric = [column for column in numeric if column not in by.values()]
    named = [column for column in numeric if is_named(column)]
    unknown = [
        column for column in numeric if column not in named and not _describes_a_case(column)
    ]
    is_asked_as_list = ROWS in chosen and ROWS not in map(plain_name, offered)
    if is_asked_as_list or (not (wide or chosen) and _lists_cases(cases, named, unknown, others)):
        _as_line_list(cases, others)
        # Most line lists have an age and a town, which need not be the model's.
        cases.by = {role: c for role, c in by.items() if plain_name(name_of.get(c, c)) == role}
        for role in sorted(by.keys() - cases.by.keys()):
            table.notes.append(f"To count each {role} apart, use `--columns {role}={by[role]}`.")
        return cases
    cases.counts = {name_of.get(c, c): c for c in others if c in (named + unknown or numeric)}
    taken = {*of_time, *(named or unknown[-1:])}
    rest = [column for column in table.frame.columns if column not in taken]
    if by and (not table.reading.add_up or _has_repeats(cases, by.values())):
        cases.by = by
        cases.groups = rest
    else:
        _sort_out_repeats(cases, rest)
    return cases


def part_of(cases: CaseTable, rows: Ints) -> CaseTable:
    """The rows of one series of a table that is `by` group or place, with remarks of their own."""
    whole = cases.clock
    if cases.whole is None:
        times, first = np.unique(whole.times, return_index=True)
        periods = None if whole.lengths is None else whole.lengths[first]
        cases.whole = whole._replace(times=times, lengths=periods)
    lines = rows + 1 if cases.table.lines is None else cases.table.lines[rows]
    table = replace(cases.table, frame=cases.table.frame[rows], lines=lines, notes=[], notices=[])
    lengths = None if whole.lengths is None else whole.lengths[rows]
    clock = whole._replace(times=whole.times[rows], lengths=lengths)
    part = replace(cases, table=table, clock=clock, groups=[], questions=[])
    if not cases.is_line_list:
        _sort_out_repeats(part, cases.groups)
    return part


def _has_repeats(cases: CaseTable, columns: Collection[str]) -> bool:
    key = [as_text(cases.table.frame[name]) for name in columns]
    return pl.DataFrame([*key, pl.Series("\0", cases.clock.times)]).is_duplicated().any()


def _describes_a_case(column: str) -> bool:
    return names.names_ids(column) or names.names_attribute(column)


def _may_hold_counts(table: Table, column: str, is_named: bool) -> bool:
    """Under a name that says so, most of its cells may be empty, or like "<5"."""
    if values.is_numeric(table, column):
        return is_named or not form_of(table.frame[column].alias(""))
    cells = as_text(table.frame[column].filter(table.is_filled(column)))
    return is_named and (cells.is_empty() or cells.str.contains(r"^[<>≤]? ?\d+$").any())


def _is_unnamed(table: Table, column: str, name_of: dict[str, str]) -> bool:
    """Such as the index that pandas writes."""
    return table.has_header and column.startswith("column_") and column not in name_of


def _lists_cases(cases: CaseTable, named: list[str], unknown: list[str], others: list[str]) -> bool:
    frame = cases.table.frame
    gaps = np.diff(np.sort(cases.clock.times))
    repeats = (gaps == 0).any()
    # Cases do not come one to a day, or one to a week, as the rows of a series do.
    is_series = (
        not repeats and len(gaps) >= 4 and 4 * (gaps < 1.12 * gaps.min()).sum() > 3 * len(gaps)
    )
    ids = [name for name in others if names.names_ids(name)]
    has_ids = any(3 * frame[name].n_unique() > frame.height for name in ids)
    if is_series:
        return False
    if not (named or unknown):
        return bool(repeats or ids or not any(values.is_numeric(cases.table, c) for c in others))
    # In a line list, a column such as "confirmed" only says yes or no.
    are_flags = all(as_text(frame[name]).is_in(["0", "1", "0.0", "1.0"]).all() for name in named)
    is_uneven = len(set(gaps.tolist())) > 1
    return bool(has_ids and are_flags and (repeats or (is_uneven and not named)))


def _as_line_list(cases: CaseTable, others: list[str]) -> None:
    table = cases.table
    table.reading.refuse(["gaps", "add_up"], f"{table.name} is a line list")
    cases.shape = "line list"
    cases.counts = {ROWS: ROWS}
    table.notes.append("It is a line list: each row is one case.")
    column = next((name for name in others if names.names_ids(name)), None)
    ids = as_text(table.frame[column]).drop_nulls() if column else pl.Series([])
    if column and 3 * ids.n_unique() > len(ids) and (again := len(ids) - ids.n_unique()):
        table.notices.append(
            f"{counted(again, 'row')} of {table.frame.height:,} repeat an earlier {column}, such "
            f'as "{ids.filter(ids.is_duplicated())[0]}", and each counts as a case. If cases are '
            "listed twice, remove the repeats, or keep one kind of row with `where`."
        )


def _sort_out_repeats(cases: CaseTable, labels: list[str]) -> None:
    """Rows that share a time are added up only if the user chose them, or asks for that."""
    table = cases.table
    key = pl.Series("time", cases.clock.times).to_frame()
    if key.n_unique() == key.height:
        return
    if not table.reading.add_up and _drop_twins(cases):
        return _sort_out_repeats(cases, labels)
    cases.groups = distinguishing(
        table, key, [c for c in labels if not names.names_ids(c)] or labels
    )
    groups = [as_text(table.frame[name]).alias(f"\0{name}") for name in cases.groups]
    is_repeat = ~key.with_columns(groups).select(pl.struct(pl.all()).is_first_distinct())[:, 0]
    where = table.reading.where or ""
    are_chosen = all(
        c in cases.by.values() or re.search(rf"(?i)(?<!\w){re.escape(c)}(?!\w)", where)
        for c in cases.groups
    )
    if cases.groups and cases.shape == "table":
        cases.shape = "long table"
    if table.reading.add_up or (
        are_chosen and not is_repeat.any() and table.reading.add_up is None
    ):
        if measure := next(filter(names.names_measures, cases.groups), None):
            cases.questions.append(f": {_ask_for_a_group(table, [measure])}")
            return
        cases.is_added_up = True
        among = f", over {listing(cases.groups)}" if cases.groups else ""
        table.notes.append(f"Added up the rows that share a time{among}.")
    elif is_repeat.any():
        row = int(is_repeat.arg_true()[0])
        cases.groups = []
        cases.questions.append(
            f", {table.place_of(row)}: the time {table.frame[row, cases.clock.columns[0]]} is "
            f"listed before, as in {counted(int(is_repeat.sum()), 'row')} in all. To add their "
            f"counts, {_ADD_UP}. If each row is one case, use `--observe {ROWS}=incidence`."
        )
    else:
        cases.questions.append(f": {_ask_for_a_group(table, cases.groups)}")


def _drop_twins(cases: CaseTable) -> bool:
    """If the whole table is listed twice."""
    table = cases.table
    texts = pl.DataFrame([as_text(column) for column in table.frame])
    is_first = texts.select(pl.struct(pl.all()).is_first_distinct())[:, 0]
    twins = len(is_first) - int(is_first.sum())
    if 2 * twins != len(is_first) or not texts.is_duplicated().all() or twins < 2:
        return False
    table.keep(is_first)
    kept = is_first.to_numpy()
    lengths = cases.clock.lengths
    cases.clock = cases.clock._replace(
        times=cases.clock.times[kept], lengths=None if lengths is None else lengths[kept]
    )
    table.notices.append(
        f"Each of its {twins:,} rows is listed twice, and counts once. To count both, {_ADD_UP}."
    )
    return True


def _ask_for_a_group(table: Table, groups: list[str]) -> str:
    shown = {name: table.frame[name].drop_nulls().unique(maintain_order=True) for name in groups}
    described = listing(f"{name} ({some_of(cells)})" for name, cells in shown.items())
    name = max(shown, key=lambda name: (names.names_measures(name), len(shown[name])))
    adding = f" To add them all, if none overlaps another, {_ADD_UP}."
    return (
        f"it has a series for each {described}. To choose, "
        f"{how_to_keep(table.reading, name, '=', shown[name][0])}."
        f"{'' if names.names_measures(name) else adding}"
    )
