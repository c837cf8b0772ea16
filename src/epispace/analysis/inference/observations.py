"""A table of counts, and the same counts taken from runs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.engines.common.problem import Arrays, Problem
from epispace.errors import EpispaceError, counted, is_number, listing, one_of, suggestion
from epispace.model.spec import ModelSpec
from epispace.model.units import SECONDS
from epispace.readers import values
from epispace.readers.columns import Columns, read_columns
from epispace.readers.table import Table, plain_name
from epispace.readers.times import times as read_times

_UNITS = ("day", "week", "month", "year", "hour")
_TIME = ("time", "t", *_UNITS, *(f"{unit}s" for unit in _UNITS), "date", "report_date", "datetime")
# Names that say by themselves what is counted. "cases" does not.
_TOTALS = {"prevalence": "prevalence", "infected": "prevalence"}
_TOTALS |= {"incidence": "incidence", "newcases": "incidence", "newinfections": "incidence"}
_COUNTS = ("count", "counts", "cases", "value", "observed", "n")


@dataclass(frozen=True, eq=False)
class Observer:
    """Takes from runs what was observed: weights · (counts and flows), less that at ``since``."""

    times: Floats
    weights: Floats  # [observation, compartment and then transition]
    at: Ints
    since: Ints  # for a prevalence, any

    def __call__(self, arrays: Arrays, problem: Problem) -> Arrays:
        counts, flows = arrays["counts"], arrays["flows"]
        state = np.concatenate(
            [counts[:, self.at], flows[:, self.at] - flows[:, self.since]], axis=2
        )
        return {"observed": np.maximum((state * self.weights).sum(axis=2), 0)}


@dataclass(frozen=True, eq=False)
class Observations:
    names: list[str]  # of the series, as a figure's axis has them
    series: Ints  # per observation
    time: Floats
    count: Floats
    observer: Observer
    notes: list[str]


def read_observations(
    source: Any, model: ModelSpec, observe: Any, start: Any, columns: Columns | None
) -> Observations:
    named = [*model.compartments, *model.flows, *_TOTALS, *_COUNTS]
    named += list(observe) if isinstance(observe, Mapping) else []
    table, found = read_columns(source, {"time": _TIME}, columns, what="data", also=named)
    if columns is None and "time" not in found and (table.frame.width == 2 or not table.has_header):
        found["time"] = table.frame.columns[0]
    if "time" not in found:
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) is "
            'the time. Name it, like `columns = {time = "when"}`.'
        )
    clock = found.pop("time")
    renamed = {column: name for name, column in found.items()}
    others = {renamed.get(c, c): c for c in table.frame.columns if c != clock}
    if isinstance(columns, list | tuple):
        others = found
    if not others:
        raise EpispaceError(f"{table.name}: it has times but no counts. Add a column of them.")
    wanted = _targets(table, others, observe, model)
    time = _model_times(table, clock, start, model.time_unit)
    begins = _period_starts(time)

    parts = []
    for number, (column, target) in enumerate(wanted.items()):
        weights, name, is_flow = _weights(target, model)
        rows, count = _counts(table, column)
        if is_flow and (early := begins[rows] < -1e-9 * time.max()).any():
            table.notes.append(
                f"Left out {counted(int(early.sum()), 'row')} whose period begins before time 0; "
                "an earlier `start` keeps them."
            )
            rows = rows[~early]
            count = count[~early]
        period = ", each over the usual gap between rows up to its time" if is_flow else ""
        table.notes.append(f"Took {column} as {name[0].lower()}{name[1:]}{period}.")
        since = begins[rows].clip(0) * is_flow
        parts.append(
            (np.full(len(rows), number), time[rows], since, count, np.tile(weights, (len(rows), 1)))
        )
    series, at, since, count, weights = map(np.concatenate, zip(*parts, strict=True))
    if not len(at) or at.max() == 0:
        raise EpispaceError(f"{table.name}: it has no count after time 0. Check its columns.")
    grid = np.unique(np.concatenate([[0], at, since]))
    observer = Observer(grid, weights, np.searchsorted(grid, at), np.searchsorted(grid, since))
    names = [_weights(target, model)[1] for target in wanted.values()]
    return Observations(
        names, series, at, count, observer, [f"{table.name}: {' '.join(table.notes)}"]
    )


def _targets(
    table: Table, columns: dict[str, str], observe: Any, model: ModelSpec
) -> dict[str, str]:
    """What each column that is used counts."""
    known = {plain_name(name): name for name in (*model.flows, *model.compartments)}
    if isinstance(observe, Mapping) and observe:
        return {columns[one_of("a column in `observe`", c, columns)]: t for c, t in observe.items()}
    if observe is None:
        exact = {name: name for name in (*model.flows, *model.compartments)}
        matches = {
            c: exact.get(n) or (_TOTALS | known).get(plain_name(n)) for n, c in columns.items()
        }
        if found := {column: target for column, target in matches.items() if target}:
            return found
        raise EpispaceError(
            f"{table.name}: cannot tell what {listing(columns, 'or')} counts. Set `observe` "
            f"(`--observe`) to a compartment ({listing(model.compartments, 'or')}), to a "
            'transition, to "prevalence" for all the infected, or to "incidence" for new cases.'
        )
    if not isinstance(observe, str):
        raise EpispaceError(
            f'`observe` is {observe!r}. Give a name, or a table like {{in_bed = "I"}}.'
        )
    numeric = [
        n
        for n, c in columns.items()
        if values.is_numeric(table, c) and not (table.has_header and n.startswith("column_"))
    ]
    named = [n for n in numeric if plain_name(n) == plain_name(observe)] or [
        n for n in numeric if plain_name(n) in _COUNTS
    ]
    if len(named or numeric) != 1:
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(columns)}) counts "
            f"{observe}. Name it, like `--observe COLUMN={observe}`."
        )
    return {columns[(named or numeric)[0]]: observe}


def _weights(target: Any, model: ModelSpec) -> tuple[Floats, str, bool]:
    """Over compartments and then transitions; its name; and whether it is a flow."""
    tables = model.tables
    names = (*model.compartments, *model.flows)
    weights = np.zeros(len(names))
    split = tables.compartments
    spelt = {"".join(name.split()): k for k, name in reversed(list(enumerate(names)))}
    target = str(target)
    parts = [bare] if (bare := "".join(target.split())) in spelt else bare.split("+")
    if all(part in spelt for part in parts) and len({spelt[part] < split for part in parts}) == 1:
        weights[[spelt[part] for part in parts]] = 1
    elif target in ("prevalence", "incidence") and model.infected:
        is_flow = target == "incidence"
        weights = (
            np.concatenate([tables.infected * (not is_flow), tables.makes_case * is_flow]) * 1.0
        )
        return weights, "New cases" if is_flow else "All the infected", is_flow
    else:
        choices = [*names, "prevalence", "incidence"]
        raise EpispaceError(
            f'`observe` is "{target}", but it must be {listing(choices, "or")}; or a sum of '
            f"compartments.{suggestion(target, choices)}"
        )
    is_flow = bool(weights[split:].any())
    return weights, f"New: {target}" if is_flow else f"The number in {target}", is_flow


def _model_times(table: Table, column: str, start: Any, unit: str) -> Floats:
    if dropped := table.keep_filled(column):
        table.notes.append(f"Left out {counted(dropped, 'row')} without a time.")
    if table.frame.is_empty():
        raise EpispaceError(f"{table.name}: no row has a time. Check its columns.")
    [moments], are_dates = read_times(table, [column])
    cells = table.frame[column]
    table.refuse_rows(
        ~pl.Series(moments).is_first_distinct(),
        lambda row: f"the time {cells[row]} is listed before. Add its counts into one row.",
    )
    if are_dates:
        zero = moments.min() - _usual_gap(moments, 86_400)
        scale = 1 / SECONDS[unit]
        if start is None:
            table.notes.append(
                f"Time 0 is {(moments.min() - zero) * scale:g} {unit}s before the first date "
                "(`start` changes that)."
            )
        else:
            own = Table("start", pl.DataFrame({"date": [str(start)]}), True, reading=table.reading)
            [[zero]], is_date = read_times(own, ["date"])
            if not is_date:
                raise EpispaceError(
                    f"`start` is {start}, but the data have dates. Give one, like 2024-03-31."
                )
    else:
        if not (start is None or is_number(start)):
            raise EpispaceError(
                f"`start` is {start!r}, but the data's times are numbers. Give one."
            )
        named = re.sub("s$", "", plain_name(column))
        zero = start or 0
        scale = SECONDS[named if named in _UNITS else unit] / SECONDS[unit]
        table.notes.append(
            f"Its times are {named if named in _UNITS else unit}s; time 0 is {zero:g}."
        )
    table.refuse_rows(
        moments < zero, lambda row: f"{cells[row]} is before time 0. Set an earlier `start`."
    )
    time = (moments - zero) * scale
    if time.min() > 50 * np.ptp(time) > 0 and start is None:
        raise EpispaceError(
            f"{table.name}: its times begin at {cells[int(time.argmin())]}, far from 0. Set "
            "`start` to the time at which the outbreak began."
        )
    return time.round(12)


def _usual_gap(times: Floats, alone: float) -> float:
    return float(np.diff(np.sort(times)).min()) if len(times) > 1 else alone


def _period_starts(time: Floats) -> Floats:
    """The row before, unless rows are missing between them. Months may differ in length."""
    order = np.argsort(time)
    gap = _usual_gap(time, 1.0)
    before = np.empty(len(time))
    before[order] = np.concatenate([[-np.inf], time[order][:-1]])
    return np.where(time - before < 1.5 * gap, before, (time - gap).round(12))


def _counts(table: Table, column: str) -> tuple[Ints, Floats]:
    """The rows that have a count, and their counts."""
    frame = table.frame.select(column, **{"\0": pl.int_range(pl.len())})
    own = Table(
        table.name, frame, table.has_header, table.lines, table.separator, reading=table.reading
    )
    if gaps := own.keep_filled(column):
        table.notes.append(f"{counted(gaps, 'row')} had no {column}.")
    count = values.numbers(own, column)
    own.refuse_rows(
        (count < 0) | (count > 1e15),
        lambda row: f"{column} is {count[row]:g}. Give a count, or leave it empty.",
    )
    return own.frame["\0"].to_numpy(), count
