"""What a table of cases holds."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.stored import make_answer, origin
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.cases import names
from epispace.readers.cases import series as case_series
from epispace.readers.cases.case_table import CaseTable, read_cases
from epispace.readers.cases.sums import group_labels
from epispace.readers.columns import Columns
from epispace.readers.times import DAY

_MOST_COLUMNS = 12
_MOST_GROUPS = 20
_MOST_CURVES = 8
_SURELY_A_TOTAL = 20  # rows that hardly ever fall


class _Found(NamedTuple):
    column: str
    group: str
    counts: case_series.Series  # as they stand, without the rows that have none
    is_cumulative: bool

    @property
    def total(self) -> float:
        return float(self.counts.value[-1] if self.is_cumulative else self.counts.value.sum())

    @property
    def label(self) -> str:
        return self.group or self.column


def inspect_cases(source: Any, *, columns: Columns | None = None) -> Answer:
    cases = read_cases(source, columns, what="source")
    table = cases.table
    chosen = _by_relevance(cases)
    by_group = bool(cases.groups) and not cases.is_added_up
    found = _groups(cases, chosen[0]) if by_group and chosen else _columns(cases, chosen)
    if not found:
        raise EpispaceError(f"{table.name}: it has times but no counts. Add a column of them.")
    if not (by_group or cases.questions):
        _judge_as_fit_would(cases, found[0])
    else:
        _notice_a_running_total(cases, found[0])
    times = np.unique(np.concatenate([each.counts.time for each in found]))
    first, last = (case_series.spell_time(cases, times[k]) for k in (0, -1))
    described = [_describe(cases, each) for each in found]
    groups = group_labels(cases).n_unique() if by_group else 1
    held = f"{_amount(found[0].total)} in {found[0].column}"
    if cases.is_line_list:
        held = counted(round(found[0].total), "case")
    elif by_group:
        held = f"{groups:,} series of {found[0].column}, by {listing(cases.groups)}"
    shape = "a table of counts" if cases.shape == "table" else f"a {cases.shape}"
    remarks = table.remarks
    questions = [f"{table.name}{question}" for question in cases.questions]
    counts = np.full((len(found), len(times)), np.nan)
    for row, each in zip(counts, found, strict=True):
        row[np.searchsorted(times, each.counts.time)] = each.counts.value
    data = xr.Dataset(
        {"count": (("series", "time"), counts)},
        {
            "series": np.array([each.label for each in found]),
            "time": np.array([case_series.spell_time(cases, time) for time in times]),
        },
        origin("cases", remarks.assumptions, [*questions, *remarks.notices]) | {"name": table.name},
    )
    numbers = {"kind": "cases", "shape": cases.shape, "rows": table.frame.height}
    numbers |= {"times": len(times), "first": first, "last": last}
    return make_answer(
        data,
        f"{table.name} is {shape}, and holds {held}, at {counted(len(times), 'time')} from {first} "
        f"to {last}.",
        numbers | {"cases": None if by_group else found[0].total, "series": described},
        tables=[_table(found, described, groups)],
        charts=_charts(cases, found, by_group),
    )


def _by_relevance(cases: CaseTable) -> list[str]:
    """Columns of new cases first. One that never changes, such as a population, is no count."""
    if cases.is_line_list:
        return list(cases.counts)

    def rank(name: str) -> tuple[bool, ...]:
        is_total = names.names_cumulative(name) or names.names_total(name)
        is_of_cases = "case" in name.lower()
        return not names.names_counts(name), is_total, not is_of_cases, not names.names_new(name)

    free = [name for name, column in cases.counts.items() if column not in cases.groups]
    varying = [name for name in free if cases.table.frame[cases.counts[name]].n_unique() > 1]
    return sorted(varying or free, key=rank)[:_MOST_COLUMNS]


def _found(cases: CaseTable, name: str, group: str = "") -> list[_Found]:
    counts = case_series.amounts(cases, cases.counts[name], may_fall=True)
    looks = case_series.looks_cumulative(cases, name, counts)
    counts = counts.at(~np.isnan(counts.value))
    is_plain = names.names_total(name) or len(counts.time) >= _SURELY_A_TOTAL
    is_cumulative = bool(looks or (looks is None and is_plain))
    return [_Found(name, group, counts, is_cumulative)] if len(counts.time) else []


def _columns(cases: CaseTable, chosen: list[str]) -> list[_Found]:
    found = _found(cases, chosen[0]) if chosen else []
    for name in chosen[1:]:
        try:
            found += _found(cases, name)
        except EpispaceError as error:  # a fit might never use this column
            cases.table.notices.append(str(error).removeprefix(cases.table.name).lstrip(",: "))
    return found


def _groups(cases: CaseTable, name: str) -> list[_Found]:
    """The largest, each as a table of its own."""
    labels = group_labels(cases)
    counts = np.nan_to_num(case_series.row_counts(cases, cases.counts[name], may_fall=True))
    totals = labels.alias("group").to_frame().with_columns(count=counts)
    totals = totals.group_by("group", maintain_order=True).sum()
    found = []
    for label in totals.sort("count", descending=True, maintain_order=True)["group"][:_MOST_GROUPS]:
        rows = labels == label
        part = dataclasses.replace(cases.table, notes=[], notices=[])
        part.keep(rows)
        clock = cases.clock._replace(times=cases.clock.times[rows.to_numpy()], lengths=None)
        found += _found(
            dataclasses.replace(cases, table=part, clock=clock), name, label or "(empty)"
        )
    return found


def _judge_as_fit_would(cases: CaseTable, main: _Found) -> None:
    """For the notices on gaps and corrections."""
    column = cases.counts[main.column]
    if main.is_cumulative:
        cases.table.notes.append(
            f"{column} hardly ever falls, so it is a running total (`--observe cumulative`)."
        )
        case_series.from_totals(cases, column)
    elif not _notice_a_running_total(cases, main):
        case_series.new_cases(cases, column)


def _notice_a_running_total(cases: CaseTable, main: _Found) -> bool:
    looks = case_series.looks_cumulative(cases, main.column, main.counts)
    if is_likely := looks is None and not main.is_cumulative:
        whose = f" of {main.group}" if main.group else ""
        cases.table.notices.append(
            f"In {len(main.counts.time):,} rows, {main.column}{whose} hardly ever falls. If it is "
            f"a running total, it holds {_amount(main.counts.value[-1])}, and its sum means "
            "nothing; fit it with `--observe cumulative`."
        )
    return is_likely


def _describe(cases: CaseTable, found: _Found) -> dict[str, Any]:
    top = found.counts.value.argmax()
    return {
        "column": found.column,
        "group": found.group or None,
        "cumulative": found.is_cumulative,
        "total": found.total,
        "largest": float(found.counts.value[top]),
        "largest_at": case_series.spell_time(cases, found.counts.time[top]),
    }


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) or value > 1e4 else f"{value:,.5g}"


def _table(found: list[_Found], described: list[dict[str, Any]], groups: int) -> Table:
    rows = [
        [
            each.label + " (cumulative)" * each.is_cumulative,
            _amount(each.total),
            _amount(said["largest"]),
            said["largest_at"],
        ]
        for each, said in zip(found, described, strict=True)
    ]
    caption = f"The {len(found)} largest of {groups:,}." if groups > len(found) else ""
    return Table("Counts", ["", "Total", "Largest", "At"], rows, caption)


def _charts(cases: CaseTable, found: list[_Found], by_group: bool) -> list[Chart]:
    is_dated = cases.clock.is_dated

    def chart(name: str, curves: list[_Found]) -> Chart:
        series = [
            Series(
                each.group,
                each.counts.time / (DAY if is_dated else 1),
                each.counts.value,
                "o-" if len(each.counts.time) <= 60 else "-",
            )
            for each in curves
        ]
        counted_as = "Cases" if cases.is_line_list else curves[0].column
        return Chart(
            name,
            f"{counted_as} over time",
            "Date" if is_dated else cases.clock.columns[0],
            counted_as,
            series,
            f"The {len(curves)} largest series." if by_group and len(found) > len(curves) else "",
            y_range=(min(0, *(each.counts.value.min() for each in curves)) or 0, None),
            dates=is_dated,
        )

    if by_group:
        return [chart("counts", found[:_MOST_CURVES])]
    return [chart(f"counts_{k + 1}" if k else "counts", [each]) for k, each in enumerate(found[:4])]
