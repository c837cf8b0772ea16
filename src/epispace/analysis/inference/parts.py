"""A table of counts, divided into a series for each group and place that it names."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.analysis.inference.labels import GROUP, PLACE, Members, SpaceLabels, is_total
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.cases.case_table import CaseTable, part_of
from epispace.readers.cases.names import names_counts
from epispace.readers.cases.series import refuse_dotted_thousands, row_counts
from epispace.readers.columns import spelt_as
from epispace.readers.groups import some_of
from epispace.readers.matrices.ages import lowest_age
from epispace.readers.options import how_to_keep
from epispace.readers.table import as_text

_MOST_REMARKS = 5  # that hold for only some of the series
_LEFT_OUT = -1

Headed = dict[str, dict[str, Members]]  # for a column of counts, the group or place that heads it


class Part(NamedTuple):
    cases: CaseTable
    column: str
    group: Members
    place: Members

    @property
    def within(self) -> str:
        return ", ".join(filter(None, (self.place.label, self.group.label)))


def headed_columns(cases: CaseTable, labels: SpaceLabels | None, observe: Any) -> Headed:
    role, found = labels.of_headers(cases.counts) if labels else ("", {})
    if labels is None or not found or role in cases.by:
        return {}
    table = cases.table
    others = [name for name in cases.counts if name not in found]
    if isinstance(observe, Mapping):  # a column that counts the same as a group's is meant as one
        chosen = {spelt_as(str(name), cases.counts): each for name, each in observe.items()}
        found = {name: members for name, members in found.items() if name in chosen}
        others = [n for n in others if n in chosen and any(chosen[n] == chosen[e] for e in found)]
    elif isinstance(observe, str):  # a column such as age_0_9 was not taken for counts
        unused = [name for name in table.frame.columns if name not in cases.counts.values()]
        others += [name for name in unused if role == GROUP and lowest_age(name) is not None]
    else:
        return {}
    if strays := [name for name in others if not (names_counts(name) or is_total(name))]:
        raise EpispaceError(
            f"{table.name}: it has a column for each {role}, but there is no {role} "
            f'"{strays[0]}". {labels.cure(role, strays[0])} Rename the column, or choose the '
            f'others, like `--observe "{next(iter(found))}=incidence"`.'
        )
    if isinstance(observe, str):
        table.notes += [f"Did not use {listing(others)}."] if others else []
        _refuse_overlaps(cases, role, found, may_share=False)
    return {name: {role: members} for name, members in found.items()}


def parts_of(
    cases: CaseTable, labels: SpaceLabels | None, columns: Sequence[str], headed: Headed
) -> Iterator[Part]:
    """A part that is local has remarks of its own, for `gather_remarks`."""
    roles = {role for name in columns for role in headed.get(name, ())}
    said = [f"a column for each {role}" for role in roles]
    said += [f"the {role} in {column}" for role, column in cases.by.items()]
    if said:
        cases.table.notes.append(
            f"Took {listing(said)}; those that it does not name are not observed."
        )
        _read_counts(cases, [cases.counts[name] for name in columns if not cases.is_line_list])
    for own, members in _rows_apart(cases, labels) if labels and cases.by else [(cases, {})]:
        if own.questions:
            raise EpispaceError(f"{cases.table.name}{own.questions[0]}")
        for name in columns:
            where = members | headed.get(name, {})
            table = replace(own.table, notes=[*own.table.notes], notices=[*own.table.notices])
            part = replace(own, table=table) if where else cases
            yield Part(part, name, where.get(GROUP, Members()), where.get(PLACE, Members()))


def gather_remarks(cases: CaseTable, parts: Sequence[Part]) -> None:
    """Say once what holds for all the series, and name a few others."""
    local = [part for part in parts if part.within]
    for kind in ("notes", "notices"):
        said = getattr(cases.table, kind)
        whose: dict[str, list[str]] = defaultdict(list)
        for part in local:
            column = part.cases.counts[part.column]
            is_headed = part.column in (part.group.label, part.place.label)
            for text in dict.fromkeys(getattr(part.cases.table, kind)):
                text = text.replace(f"Took {column} as", "Took each as") if is_headed else text
                whose[text] += [part.within] * (text not in said)
        series = len({part.within for part in local})
        said += [text for text, names in whose.items() if len(set(names)) == series]
        some = [
            f"For {some_of(pl.Series(names).unique(maintain_order=True), 3)}: {text}"
            for text, names in whose.items()
            if 0 < len(set(names)) < series
        ]
        said += some[:_MOST_REMARKS]
        if len(some) > _MOST_REMARKS:
            said.append(f"Other series draw {len(some) - _MOST_REMARKS:,} more such {kind}.")


def _read_counts(cases: CaseTable, columns: Sequence[str]) -> None:
    """All together, since one series may not show what the mark in 1.420 means."""
    refuse_dotted_thousands(cases.table, columns)
    if cases.by:
        counts = [pl.Series(name, row_counts(cases, name, may_fall=True)) for name in columns]
        cases.table.frame = cases.table.frame.with_columns(counts)


def _rows_apart(
    cases: CaseTable, labels: SpaceLabels
) -> Iterator[tuple[CaseTable, dict[str, Members]]]:
    roles = sorted(cases.by, reverse=True)  # places first
    members, numbers = zip(*(_numbered(cases, labels, role) for role in roles), strict=True)
    kept = np.flatnonzero(np.min(numbers, axis=0) != _LEFT_OUT)
    if not len(kept):
        raise EpispaceError(
            f"{cases.table.name}: each row is a total over the groups or over the places. Keep "
            "one kind of row with the file's option `where`."
        )
    shape = [len(each) for each in members]
    key = np.ravel_multi_index([each[kept] for each in numbers], shape)
    order = np.argsort(key, kind="stable")
    keys, first = np.unique(key[order], return_index=True)
    for each, rows in zip(keys, np.split(kept[order], first[1:]), strict=True):
        at = zip(roles, members, np.unravel_index(each, shape), strict=True)
        yield part_of(cases, rows), {role: known[k] for role, known, k in at}


def _numbered(cases: CaseTable, labels: SpaceLabels, role: str) -> tuple[list[Members], Ints]:
    """The groups or places in the space's order, and which of them each row has."""
    table, column = cases.table, cases.by[role]
    table.refuse_rows(
        ~table.is_filled(column),
        lambda _: f"{column} is empty. Fill it in, or leave such rows out with `where`.",
    )
    cells = as_text(values.labels(table, column))
    names = cells.unique(maintain_order=True).to_list()
    found = labels.members(role, names, column, of_cases=cases.is_line_list)
    totals = [name for name in names if name not in found and is_total(name) and found]
    table.refuse_rows(
        ~cells.is_in([*found, *totals]),
        lambda row: (
            f'there is no {role} "{cells[row]}". {labels.cure(role, cells[row])} To leave it out, '
            f"{how_to_keep(table.reading, column, '!=', cells[row])}."
        ),
    )
    if totals:
        rows = counted(int(cells.is_in(totals).sum()), "row")
        table.notes.append(f'Left out {rows} of "{totals[0]}", which repeat the others\' cases.')
    _refuse_overlaps(cases, role, found, may_share=True)
    members = sorted(set(found.values()), key=lambda each: each.positions)
    number = {each: k for k, each in enumerate(members)}
    codes = {name: number[each] for name, each in found.items()}
    return members, cells.replace_strict(codes, default=_LEFT_OUT).to_numpy().astype(np.int64)


def _refuse_overlaps(
    cases: CaseTable, role: str, found: Mapping[str, Members], *, may_share: bool
) -> None:
    """Rows that fill one group between them are added up; columns are not."""
    distinct = set(found.values()) if may_share else found.values()
    uses = Counter(k for each in distinct for k in each.positions)
    if shared := [k for k, count in uses.items() if count > 1]:
        names = [f'"{name}"' for name, each in found.items() if shared[0] in each.positions]
        raise EpispaceError(
            f"{cases.table.name}: {listing(names[:2])} count the same {role}. Give each {role} one "
            "series: add them up, or keep one."
        )
