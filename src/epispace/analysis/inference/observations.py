"""A table of counts, and the same counts taken from runs."""

import datetime as dt
import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.analysis.inference.labels import labels_of
from epispace.analysis.inference.observer import Observer, observer_of
from epispace.analysis.inference.parts import gather_remarks, headed_columns, parts_of
from epispace.engines.common.interventions.actions import ACTIVITIES
from epispace.errors import EpispaceError, counted, is_number, listing, one_of, suggestion
from epispace.model.spec import ModelSpec
from epispace.model.units import SECONDS
from epispace.readers.cases import names as headers
from epispace.readers.cases import series as case_series
from epispace.readers.cases.case_table import ROWS, CaseTable, read_cases
from epispace.readers.cases.clock import UNITS
from epispace.readers.cases.series import Series
from epispace.readers.columns import Columns, spelt_as
from epispace.readers.options import Reading
from epispace.readers.table import Remarks, Table, plain_name
from epispace.readers.times import form_of
from epispace.readers.times import times as read_times
from epispace.spaces.space import Space

CUMULATIVE = "cumulative"
_EPOCH = dt.datetime(1970, 1, 1)
# Names that say by themselves what is counted. "cases" does not.
_TOTALS = {"prevalence": "prevalence", "infected": "prevalence"}
_TOTALS |= {"incidence": "incidence", "newcases": "incidence", "newinfections": "incidence"}
_TOTALS |= {
    f"{stem}{noun}": CUMULATIVE
    for stem in ("cum", CUMULATIVE)
    for noun in ("", "cases", "incidence", "infections")
}


class _Target(NamedTuple):
    weights: Floats  # over compartments and then transitions
    name: str
    is_flow: bool
    is_cumulative: bool = False


class Named(NamedTuple):
    """What a series counts, as a figure's axis has it, and where; "" for everywhere."""

    what: str
    group: str = ""
    place: str = ""

    @property
    def within(self) -> str:
        return ", ".join(filter(None, (self.place, self.group)))


@dataclass(frozen=True, eq=False)
class Observations:
    named: list[Named]  # per series
    series: Ints  # per observation
    time: Floats
    count: Floats
    observer: Observer
    remarks: Remarks
    is_dated: bool
    source: str  # the table's name
    columns: list[str]  # per series
    zero: dt.datetime | None  # the date of time 0
    is_line_list: bool
    totals: frozenset[str]  # the columns that were running totals
    unused: list[str]  # other columns of counts

    @property
    def since(self) -> Floats:
        """When the period of each begins."""
        return self.observer.times[self.observer.since]

    @property
    def digest(self) -> str:
        weights = [each.toarray() for each in self.observer.weights.values()]
        arrays = self.series, self.time, self.since, self.count, *weights
        content = b"".join(np.asarray(each, float).tobytes() for each in arrays)
        return hashlib.sha256(content).hexdigest()[:16]

    @property
    def names(self) -> list[str]:
        return [f"{each.what} ({each.within})" if each.within else each.what for each in self.named]


def read_observations(
    source: Any,
    model: ModelSpec,
    observe: Any,
    start: Any,
    columns: Columns | None,
    space: Space | None = None,
) -> Observations:
    known = [*model.compartments, *model.flows, *_TOTALS]
    labels = labels_of(space, known)
    cases = read_cases(
        source,
        columns,
        known=known,
        chosen=[str(name) for name in observe] if isinstance(observe, Mapping) else (),
        origin=None if start is None else "number" if _is_amount(start) else "date",
        labels=labels,
    )
    table = cases.table
    if cases.questions:
        apart = " Only groups and patches are fitted series by series."
        raise EpispaceError(
            f"{table.name}{cases.questions[0]}{apart if cases.groups and not labels else ''}"
        )
    if not cases.counts:
        raise EpispaceError(
            f"{table.name}: it has times but no counts. Add a column of them; or if each row is "
            f"one case, use `--observe {ROWS}=incidence`."
        )
    headed = headed_columns(cases, labels, observe)
    if headed and isinstance(observe, str):
        observe = dict.fromkeys(headed, observe)
    targets = {name: _target(each, model) for name, each in _wanted(cases, observe, model).items()}
    if not any(each.is_flow and not each.is_cumulative for each in targets.values()):
        table.reading.refuse(["gaps"], f"{table.name} is not read as new cases in each period")
    if start is None and model.calendar.start and cases.clock.is_dated:
        start = model.calendar.spell(0)
    zero, scale = _time_axis(cases, start, model.time_unit)

    parts = list(parts_of(cases, labels, list(targets), headed))
    rows = []
    totals: frozenset[str] = frozenset()
    for number, part in enumerate(parts):
        target = targets[part.column]
        found, is_total = _series(part.cases, part.column, target, model)
        totals |= {part.column} if is_total else set()
        found = _from_time_zero(part.cases, found, zero, target.is_flow)
        at, since = (((each - zero) * scale).round(12) for each in (found.time, found.begins))
        rows.append((np.full(len(at), number), at, since.clip(0), found.value))
    gather_remarks(cases, parts)
    series, at, since, count = map(np.concatenate, zip(*rows, strict=True))
    if not len(at) or at.max() == 0:
        cure = "Check its columns" if start is None else "Set an earlier `start`"
        raise EpispaceError(f"{table.name}: it has no count after time 0. {cure}.")
    weights = [targets[part.column].weights for part in parts]
    cells = [labels.cells(part.group, part.place) for part in parts] if labels else []
    is_local = any(part.within for part in parts)
    observer = observer_of(model, weights, cells if is_local else None, series, at, since)
    named = [Named(targets[part.column].name, part.group.label, part.place.label) for part in parts]
    is_dated = cases.clock.is_dated
    date = _EPOCH + dt.timedelta(seconds=zero) if is_dated else model.calendar.start
    origin = table.name, [part.column for part in parts], date, cases.is_line_list
    others = totals, [name for name in cases.counts if name not in targets and not headed]
    return Observations(
        named, series, at, count, observer, table.remarks, is_dated, *origin, *others
    )


def _wanted(cases: CaseTable, observe: Any, model: ModelSpec) -> dict[str, str]:
    """What each column that is used counts."""
    columns = cases.counts
    place = cases.table.name
    if isinstance(observe, Mapping) and observe:
        return {
            one_of("a column in `observe`", spelt_as(str(name), columns), columns): target
            for name, target in observe.items()
        }
    if observe is None and cases.is_line_list:
        return {ROWS: "incidence"}
    if observe is None:
        exact = {name: name for name in (*model.flows, *model.compartments)}
        known = _TOTALS | {plain_name(name): name for name in exact}
        matches = {name: exact.get(name) or known.get(plain_name(name)) for name in columns}
        if "incidence" in matches.values():  # the running total beside it holds the same cases
            matches = {name: each for name, each in matches.items() if each != CUMULATIVE}
        if found := {name: target for name, target in matches.items() if target}:
            return found
        raise EpispaceError(
            f"{place}: cannot tell what {listing(columns, 'or')} counts. Set `observe` "
            f"(`--observe`) to a compartment ({listing(model.compartments, 'or')}), to a "
            'transition, to "prevalence" for all the infected, to "incidence" for new cases, or '
            'to "cumulative" for all cases so far.'
        )
    if not isinstance(observe, str):
        raise EpispaceError(
            f'`observe` is {observe!r}. Give a name, or a table like {{in_bed = "I"}}.'
        )
    suits = {
        "incidence": [name for name in columns if headers.names_new(name)],
        CUMULATIVE: [n for n in columns if headers.names_cumulative(n) or headers.names_total(n)],
    }
    generic = [name for name in columns if plain_name(name) in headers.GENERIC]
    same = [name for name in columns if plain_name(name) == plain_name(observe)]
    by_name = suits.get(observe, [])
    order = (by_name, generic) if observe == CUMULATIVE else (generic, by_name)
    candidates = same or order[0] or order[1] or list(columns)
    if len(candidates) != 1:
        raise EpispaceError(
            f"{place}: cannot tell which of its columns ({listing(columns)}) counts "
            f"{observe}. Name it, like `--observe COLUMN={observe}`."
        )
    return {candidates[0]: observe}


def _series(cases: CaseTable, name: str, target: _Target, model: ModelSpec) -> tuple[Series, bool]:
    """And whether it is the rises of a running total."""
    table = cases.table
    column = cases.counts[name]
    meaning = f"{target.name[0].lower()}{target.name[1:]}"
    if cases.is_line_list and (target.is_cumulative or not target.is_flow):
        raise EpispaceError(
            f"{table.name} is a line list, which gives new cases. Set `observe` to "
            '"incidence" or a transition; or if a column holds counts, name it: `COLUMN=NAME`.'
        )
    found = case_series.amounts(cases, column, may_fall=target.is_flow)
    is_total = not target.is_cumulative and case_series.looks_cumulative(cases, name, found)
    if not target.is_flow:
        table.notes.append(f"Took {column} as {meaning}.")
        is_ill = not target.weights[: model.tables.compartments][~model.tables.infected].any()
        if is_total and is_ill:
            table.notices.append(
                f"{column} is taken as those who are ill at each time, but it looks like a running "
                "total of cases. If it is, use `--observe cumulative`."
            )
        return found.at(~np.isnan(found.value)), False
    if is_total:
        table.notices.append(
            f"By its name and its {len(found.time):,} values, {column} is a running total, so new "
            "cases are taken from its differences. `--observe cumulative` says so; if they are "
            "new cases already, rename the column."
        )
    elif is_total is None:
        table.notices.append(
            f"{column} is taken as new cases, but in {len(found.time):,} rows it hardly ever "
            "falls. If it is a running total, use `--observe cumulative`."
        )
    if target.is_cumulative or is_total:
        table.notes.append(
            f"Took {column} as a running total, and its rise from row to row as {meaning}."
        )
        return case_series.from_totals(cases, column), True
    found = case_series.new_cases(cases, column)
    lengths = (found.time - found.begins)[~np.isnan(found.begins)]
    table.notes.append(
        f"Took {column} as {meaning}, each over {_spell_periods(cases, lengths)} up to its time."
    )
    return found, False


def _spell_periods(cases: CaseTable, lengths: Floats) -> str:
    if not len(lengths):
        return "the period"
    scale = SECONDS["day"] if cases.clock.is_dated else 1
    least, most = (f"{each / scale:.4g}" for each in (lengths.min(), lengths.max()))
    amount = least if least == most else f"{least} to {most}"
    unit = f" day{'s' * (most != '1')}" if cases.clock.is_dated else ""
    return f"a period of {amount}{unit}"


def _from_time_zero(cases: CaseTable, series: Series, zero: float, is_flow: bool) -> Series:
    begins = series.begins if is_flow else np.full(len(series.time), zero)
    if np.isnan(
        begins[:1]
    ).any():  # among uneven rows, the first counts from time 0 if that is near
        is_near = 0 < series.time[0] - zero <= np.diff(series.time).max(initial=0)
        begins[0] = zero if is_near else -np.inf
    slack = 1e-9 * (series.time.max(initial=zero) - zero)
    is_early = (series.time < zero) | (begins < zero - slack)
    if is_early.any():
        what = "whose period begins" if is_flow else "from"
        held = f", with {series.value[is_early].sum():,.0f} cases" if is_flow else ""
        cases.table.notes.append(
            f"Left out {counted(int(is_early.sum()), 'row')} {what} before time 0{held}; an "
            "earlier `start` keeps them."
        )
    return series._replace(begins=begins).at(~is_early)


def _target(target: Any, model: ModelSpec) -> _Target:
    """``cumulative`` alone is of cases; before a transition's name, it is of that."""
    text = str(target)
    match = re.fullmatch(rf"\s*{CUMULATIVE}(\s+(.+))?", text)
    if not match or text in (*model.compartments, *model.flows):
        return _Target(*_weights(text, model))
    found = _Target(*_weights(match[2] or "incidence", model), is_cumulative=True)
    if not found.is_flow:
        raise EpispaceError(
            f'`observe` is "{text}", but only a transition adds up over time. Give one, or '
            f'"{match[2]}" alone.'
        )
    return found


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
        choices = [*names, "prevalence", "incidence", CUMULATIVE]
        cure = suggestion(target, choices)
        if target in ACTIVITIES:
            cure = " A test or a trace has a flow of its own name once it has `from` and `to`."
        raise EpispaceError(
            f'`observe` is "{target}", but it must be {listing(choices, "or")}; or a sum of '
            f"compartments.{cure}"
        )
    is_flow = bool(weights[split:].any())
    return weights, f"New: {target}" if is_flow else f"The number in {target}", is_flow


def _is_amount(start: Any) -> bool:
    """20240331 is a date."""
    return is_number(start) and form_of(pl.Series([str(start)])) is None


def _time_axis(cases: CaseTable, start: Any, unit: str) -> tuple[float, float]:
    """Time 0 on the table's clock, and the model time in one of its units."""
    table = cases.table
    if cases.clock.is_dated:
        zero = (
            case_series.first_period(cases)[0] if start is None else _date_of(start, table.reading)
        )
        hint = ", one period before the first date (`start` changes that)" if start is None else ""
        table.notes.append(f"Time 0 is {case_series.spell_time(cases, zero)}{hint}.")
        return zero, 1 / SECONDS[unit]
    if not (start is None or is_number(start)):
        raise EpispaceError(f"`start` is {start!r}, but the data's times are numbers. Give one.")
    named = re.sub("s$", "", plain_name(cases.clock.columns[0]))
    own = next((each for each in UNITS if named.removeprefix("epi") == each), unit)
    table.notes.append(f"Its times are {own}s; time 0 is {start or 0:g}.")
    times = cases.clock.times
    if times.min() > 50 * np.ptp(times) > 0 and start is None:
        raise EpispaceError(
            f"{table.name}: its times begin at {times.min():.15g}, far from 0. Set `start` to the "
            "time at which the outbreak began."
        )
    return start or 0, SECONDS[own] / SECONDS[unit]


def _date_of(start: Any, reading: Reading) -> float:
    own = Table("start", pl.DataFrame({"date": [str(start)]}), True, reading=reading)
    [[zero]], is_date = read_times(own, ["date"])
    if not is_date:
        raise EpispaceError(
            f"`start` is {start}, but the data have dates. Give one, like 2024-03-31."
        )
    return float(zero)
