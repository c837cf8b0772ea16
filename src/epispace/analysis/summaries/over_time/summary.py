"""Incidence and Rt as a summary gives them: numbers, a table, files and charts."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.analysis.answer import Export, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import NONE, number, with_error
from epispace.analysis.summaries.curves import active_until
from epispace.analysis.summaries.over_time.falls import Fall
from epispace.analysis.summaries.over_time.incidence import Incidence, incidence_of
from epispace.analysis.summaries.over_time.pooled import Pooled, pooled
from epispace.analysis.summaries.over_time.rt import Rt, rt_of
from epispace.errors import counted, listing
from epispace.model.dates import Calendar
from epispace.running.results.pathways import Undefined
from epispace.storage.results import calendar_of, with_dates

_RT = (
    "Rt is the instantaneous reproduction number: the cases that one case would cause if "
    "conditions stayed as they are."
)
_RT_METHOD = (
    " It is the infections in a period, without imports and relapses, over the infectiousness "
    "that was present in it, in units of one case's whole infectiousness. Both are summed over "
    "the runs. It is null where too few are infectious to tell."
)
_OF_KINDS = (
    " Cases of different kinds infect different people here, so it is the growth in each "
    "generation of their most successful mix; host to vector and back is two generations."
)
_BY_GROUP = " It is worked out from the model's rates and the counts of each group."
_OF_COUNTS = "well-mixed", "groups", "patches", "continuum"
_USED_UP = (
    "Rt counts a case's contacts as if they were never used up, so it can start well above what a "
    "case really causes. `epispace analyze reproduction` measures that."
)


class OverTime(NamedTuple):
    numbers: dict[str, Any]
    tables: list[Table]
    charts: list[Chart]
    exports: dict[str, Export]
    left_out: str = ""  # a sentence, if there is no table to say so


def over_time(result: xr.Dataset) -> OverTime:
    try:
        pool = pooled(result)
        incidence = incidence_of(pool)
    except Undefined as why:
        sentence = f"There is no incidence or Rt: {why}."
        numbers = {name: {"left_out": sentence} for name in ("incidence", "rt")}
        return OverTime(numbers, [], [], {}, sentence)
    calendar = calendar_of(result)
    found = OverTime({}, [], [], {})
    rows = _add_incidence(found, incidence, pool, calendar)
    caption = _incidence_definition(pool)
    try:
        rt = rt_of(pool)
    except Undefined as why:
        found.numbers["rt"] = {"left_out": f"There is no Rt: {why}."}
        caption += f" {found.numbers['rt']['left_out']}"
    else:
        rows += _add_rt(found, rt, pool, calendar)
        caption += " " + " ".join([_RT + _OF_KINDS * (not rt.is_of_one_kind), *_caveats(rt, pool)])
    found.tables.append(Table("Incidence and Rt", ["", "Value", "When"], rows, caption))
    return found


def _incidence_definition(pool: Pooled) -> str:
    mean = ", as a mean over all runs" if pool.runs.sum() > 1 else ""
    unit = pool.result.attrs["time_unit"]
    return f"Incidence is new cases per {unit}, without the first ones{mean}."


def _add_incidence(
    found: OverTime, incidence: Incidence, pool: Pooled, calendar: Calendar
) -> list[list[str]]:
    peak = incidence.peak
    band = {} if incidence.band is None else dict(zip(("low", "high"), incidence.band, strict=True))
    found.numbers["incidence"] = {
        "definition": _incidence_definition(pool),
        "peak": peak._asdict() | _date("date", peak.time, calendar),
        **_series(incidence),
        **band,
    }
    found.exports["incidence"] = _export("incidence", incidence, pool, band)
    time = _middles(incidence)
    shown = (
        incidence.values if incidence.band is None else np.vstack([incidence.values, band["high"]])
    )
    spread = ""
    if band:
        spread = " The band holds the middle 90% of runs."
    elif error := _shown_errors(incidence):
        spread = " The band is one standard error."
    series = Series("", time, incidence.values, _style(time), colour=6, band=incidence.band)
    if spread and not band:
        series = series._replace(error=error[0])
    end = float(pool.time[-1])
    cut = active_until(
        np.append(pool.time[0], incidence.ends), np.insert(shown, 0, shown[..., 0], -1)
    )
    rest = f" Little changes from the end of the axis to time {end:g}." if cut < end else ""
    found.charts.append(
        Chart(
            "incidence",
            "Incidence",
            f"Time ({calendar.unit}s)",
            f"New cases per {calendar.unit}",
            [series],
            _incidence_definition(pool) + spread + rest,
            x_range=(float(pool.time[0]), cut),
            y_range=(0, None),
        )
    )
    when = _period(peak.time - peak.span / 2, peak.time + peak.span / 2, calendar)
    label = "Highest incidence so far" if peak.at_end else "Peak incidence"
    return [[label, with_error(peak.value, peak.error), when + ", at the end" * peak.at_end]]


def _add_rt(found: OverTime, rt: Rt, pool: Pooled, calendar: Calendar) -> list[list[str]]:
    kinds = _OF_KINDS * (not rt.is_of_one_kind)
    below_one = rt.falls[0].time if rt.falls else math.nan
    found.numbers["rt"] = {
        "definition": _RT + (_BY_GROUP if pool.pathways.is_by_group else _RT_METHOD) + kinds,
        "caveats": _caveats(rt, pool),
        "below_one": below_one,
        **_date("below_one_date", below_one, calendar),
        "falls": [each.time for each in rt.falls],
        **_series(rt),
    }
    found.exports["rt"] = _export("rt", rt, pool, {})
    time = _middles(rt)
    told = np.flatnonzero(np.isfinite(rt.values))
    incidence = found.charts[0]
    first, last = float(pool.time[0]), float(pool.time[-1])
    end = incidence.x_range[1] or last
    end = last if rt.starts[told[0]] >= end else end
    errors = _shown_errors(rt)
    is_shown = rt.starts < end
    series = Series(
        "",
        time[is_shown],
        rt.values[is_shown],
        _style(time[is_shown]),
        errors[0][is_shown] if errors else None,
        colour=1,
    )
    words = [
        _RT + kinds,
        *(["Errors are one standard error, where enough runs give one."] if errors else []),
    ]
    if np.isnan(series.y).any():
        words.append("It is left out where it cannot be told.")
    found.charts.append(
        Chart(
            "rt",
            "The reproduction number, Rt",
            incidence.x,
            "Rt",
            [Series("", [first, last], [1, 1], ":", colour=7), series],
            " ".join([*words, *_caveats(rt, pool)]),
            x_range=(first, end),
            y_range=(0, None),
        )
    )
    return _end_rows(rt, calendar) + _fall_rows(rt, calendar)


def _end_rows(rt: Rt, calendar: Calendar) -> list[list[str]]:
    """The first and the last value that are worth reading, if they are early and late."""
    told = np.flatnonzero(rt.is_precise & ((rt.errors > 0) | (not _shown_errors(rt))))
    if not len(told) or rt.too_coarse > len(told):
        return []
    chosen = {}
    if not rt.falls or rt.starts[told[0]] < rt.falls[0].time:
        chosen["Early Rt"] = told[0]
    if len(told) > 1 and (not rt.falls or rt.ends[told[-1]] > rt.falls[-1].time):
        chosen["Late Rt"] = told[-1]
    return [
        [label, _rt_text(rt.values[k], rt.errors[k]), _period(rt.starts[k], rt.ends[k], calendar)]
        for label, k in chosen.items()
    ]


def _fall_rows(rt: Rt, calendar: Calendar) -> list[list[str]]:
    """A weekend or a lockdown may take it below 1 long before the outbreak turns."""
    when = [_when(each, calendar) for each in rt.falls]
    if len(when) > 1:
        last = f"And last, of {len(when):,} times"
        return [["Rt first falls below 1", "", when[0]], [last, "", when[-1]]]
    return [["Rt falls below 1", "", when[0] if when else "not seen"]] * rt.was_above_one


def _when(fall: Fall, calendar: Calendar) -> str:
    within = f" ({_period(*fall.between, calendar)})" if fall.between else ""
    return _moment(fall.time, calendar) + within


def _caveats(rt: Rt, pool: Pooled) -> list[str]:
    found = [f"Rt is approximate, because {each}." for each in pool.pathways.caveats]
    if relapses := pool.pathways.relapses:
        found.append(
            f"Rt is of one episode. Cases come back from {listing(relapses)}, so 1 is not the "
            "threshold: they may grow while Rt is below it."
        )
    if pool.result.attrs["space"] not in _OF_COUNTS:
        found.append(_USED_UP)
    if rt.days:
        found.append(
            f"Rt is taken over about {counted(rt.days, 'day')} at a time, since contacts come and "
            "go with the clock."
        )
    if rt.too_faint:
        found.append(
            f"Rt is left out of {counted(rt.too_faint, 'period')} between outbreaks, in which too "
            "few are infected to tell it."
        )
    if rt.too_coarse:
        found.append(
            f"Rt is left out of {counted(rt.too_coarse, 'period')} in which the recorded times are "
            "too far apart to tell it. Lower `run.every`."
        )
    return found


def _rt_text(value: float, error: float) -> str:
    return with_error(value, error) if error > 0 else f"{value:,.2f}"


def _middles(curve: Incidence | Rt) -> Floats:
    return (curve.starts + curve.ends) / 2


def _tidied(times: Floats) -> Floats:
    """So that the middle of 0.1 and 0.2 is written as 0.15."""
    return np.array([float(f"{each:.13g}") for each in times.tolist()])


def _series(curve: Incidence | Rt) -> dict[str, Floats]:
    return {
        "times": _tidied(_middles(curve)),
        "edges": np.append(curve.starts, curve.ends[-1]),
        "values": curve.values,
        "errors": curve.errors,
    }


def _export(name: str, curve: Incidence | Rt, pool: Pooled, more: dict[str, Floats]) -> xr.Dataset:
    columns = {"from": curve.starts, "to": curve.ends, name: curve.values, "error": curve.errors}
    table = xr.Dataset(
        {key: ("time", values) for key, values in (columns | more).items()},
        {"time": _tidied(_middles(curve))},
        {key: pool.result.attrs[key] for key in ("start", "time_unit") if key in pool.result.attrs},
    )
    return with_dates(table)


def _shown_errors(curve: Incidence | Rt) -> list[Floats]:
    return [curve.errors] if (curve.errors > 0).any() else []


def _style(time: Floats) -> str:
    return "o-" if len(time) < 40 else "-"


def _date(key: str, time: float, calendar: Calendar) -> dict[str, str | None]:
    if calendar.start is None:
        return {}
    return {key: None if math.isnan(time) else calendar.spell_day(time)}


def _moment(time: float, calendar: Calendar) -> str:
    return calendar.spell_day(time) if calendar.start else number(time)


def _period(start: float, end: float, calendar: Calendar) -> str:
    if math.isnan(start):
        return NONE
    if calendar.start is None:
        return f"{start:z,.10g} to {end:,.10g}" if start > 1e-9 * end else f"0 to {end:,.10g}"
    days = (
        calendar.spell_day(start + 1e-3 * (end - start)),
        calendar.spell_day(end - 1e-3 * (end - start)),
    )
    return " to ".join(dict.fromkeys(days))
