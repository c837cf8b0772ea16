"""A forecast in numbers, tables, words and a fan chart."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.decisions.ranking import BASELINE
from epispace.analysis.estimates import NONE, number, percent
from epispace.analysis.forecasting.backtest import Backtest, quantiles_of
from epispace.analysis.forecasting.backtest_summary import backtest_part
from epispace.analysis.forecasting.fans import fan
from epispace.analysis.forecasting.paths import Knowledge, Paths, Targets
from epispace.analysis.forecasting.scores import LEVELS, position
from epispace.analysis.inference.counts import study_attributes
from epispace.analysis.inference.filtering.predictive import (
    check_of,
    misfit_notices,
    residual_chart,
)
from epispace.analysis.inference.filtering.study import Study
from epispace.analysis.inference.sampling import summary as of_chains
from epispace.analysis.inference.sampling.files import posterior_scenario
from epispace.analysis.inference.summary import band_charts, figures_of, observed_variables
from epispace.analysis.leaders import chances_of_fewest
from epispace.analysis.stored import make_answer
from epispace.errors import counted

_SHOWN = 0.025, 0.25, 0.5, 0.75, 0.975
_MOST_ROWS = 16


class Outlook(NamedTuple):
    study: Study
    known: Knowledge
    targets: Targets
    paths: dict[str, Paths]  # by strategy, the baseline first
    backtest: Backtest | None
    horizon: float


def forecast_answer(outlook: Outlook, noticed: list[str]) -> Answer:
    study, known, targets, paths, backtest, horizon = outlook
    seen, calendar, origin = study.seen, study.calendar, float(study.evidence.at.max())
    quantiles = {name: quantiles_of(each.counts) for name, each in paths.items()}
    check = check_of(study, paths[BASELINE].past)
    variables = observed_variables(seen, check.curve, check.band) | _target_variables(outlook)
    variables["residual"] = "observation", check.residuals
    variables["forecast"] = ("strategy", "target", "quantile"), np.array(list(quantiles.values()))
    coords = {"strategy": np.array(list(paths)), "quantile": LEVELS}
    coords |= {"target": np.arange(len(targets.at)), "observation": np.arange(len(seen.count))}
    numbers: dict[str, Any] = {"quantiles": _listed(outlook, quantiles[BASELINE])}
    numbers |= {"origin": origin, "horizon": horizon, "estimates": {}}
    tables, charts = [_table(outlook, quantiles[BASELINE])], _fans(outlook, quantiles[BASELINE])
    verdict = _sentence(outlook, quantiles[BASELINE])
    assumed = [
        "Each path has its own parameters, its own state at the last count, and its scatter."
    ]
    attrs: dict[str, Any] = {"origin": origin}
    if len(paths) > 1:
        numbers["strategies"], table, said = _strategies(outlook, quantiles)
        tables.append(table)
        charts.append(_strategy_chart(outlook, quantiles))
        verdict += said
    if backtest:
        part = backtest_part(study, backtest)
        numbers["backtest"] = part.numbers
        variables |= part.variables
        tables, charts = [*tables, part.table], [*charts, *part.charts]
        verdict, noticed = f"{verdict} {part.sentence}", noticed + part.noticed
    holds = (
        "the counts that the model predicts" + ", each after those before" * study.process.is_random
    )
    charts += band_charts(seen, check.curve, check.band, calendar.unit, holds)
    charts.append(residual_chart(study, check.residuals))
    if found := known.sample:
        on_chains = of_chains.remarks_on(found)
        assumed, noticed = assumed + on_chains[0], on_chains[1] + noticed
        variables |= of_chains.chain_variables(found)
        coords["parameter"] = np.array(study.names)
        draws = variables["posterior"][1]
        ends = np.quantile(draws, (0.5, 0.025, 0.975), axis=0)
        numbers["estimates"] = {
            name: dict(zip(("value", "low", "high"), each, strict=True))
            for name, each in zip(study.names, ends.T, strict=True)
        }
        numbers |= of_chains.numbers_of(found)
        rows = [[k, *(number(v, 4) for v in e.values())] for k, e in numbers["estimates"].items()]
        tables.append(Table("Estimates", ["", "Value", "Low", "High"], rows, "With 95% intervals."))
        charts += of_chains.chain_charts(found)
        fitted = study.scenario.replace(study.changes(study.as_used(ends[0])))
        fitted = fitted.with_options(until=float(targets.at.max()), every=None)
        attrs["posterior_scenario"] = posterior_scenario(fitted, study.names, draws)[0]
        verdict = (
            "The chains have not converged, so this is rough. " * (not found.has_converged)
            + verdict
        )
    if horizon > origin:
        noticed.append(
            "The horizon is longer than the data, so the forecast rests mostly on the model."
        )
    noticed += misfit_notices(study, check.residuals)
    data = xr.Dataset(
        variables, coords, study_attributes("forecast", study, assumed, noticed) | attrs
    )
    lead = f"From {counted(len(seen.count), 'count')} up to {calendar.spell(origin)}."
    return make_answer(data, verdict, numbers, tables=tables, charts=charts, lead=lead)


def _target_variables(outlook: Outlook) -> dict[str, Any]:
    seen, series = outlook.study.seen, outlook.targets.series
    steps = 1 + np.arange(len(series)) - np.searchsorted(series, series)
    named = [seen.named[k] for k in series]
    is_headed = [seen.columns[k] in (seen.named[k].group, seen.named[k].place) for k in series]
    columns = {
        "series": np.array(seen.names)[series],
        "column": [
            each.what
            if headed or seen.is_line_list or seen.columns[k] in seen.totals
            else seen.columns[k]
            for k, each, headed in zip(series, named, is_headed, strict=True)
        ],
        "group": [each.group for each in named],
        "place": [each.place for each in named],
        "at": outlook.targets.at,
        "step": steps,
    }
    return {f"target_{key}": ("target", np.array(each)) for key, each in columns.items()}


def _listed(outlook: Outlook, quantiles: Floats) -> list[dict[str, Any]]:
    names, calendar = outlook.study.seen.names, outlook.study.calendar
    return [
        {"series": names[series], "time": at}
        | ({"date": calendar.spell(at)} if calendar.start else {})
        | {"quantile": level, "value": value}
        for series, at, row in zip(*outlook.targets[:2], quantiles, strict=True)
        for level, value in zip(LEVELS, row, strict=True)
    ]


def _interval(low: float, middle: float, high: float) -> str:
    return f"{number(middle)} ({number(low)} to {number(high)})"


def _largest(outlook: Outlook) -> int:
    seen = outlook.study.seen
    totals = np.bincount(seen.series, seen.count + 1, len(seen.named))
    return int(np.argmax(totals * np.isin(np.arange(len(totals)), outlook.targets.series)))


def _sentence(outlook: Outlook, quantiles: Floats) -> str:
    study, series = outlook.study, _largest(outlook)
    last = np.flatnonzero(outlook.targets.series == series)[-1]
    low, middle, high = (number(quantiles[last, position(each)]) for each in _SHOWN[::2])
    when = (
        f"{'on' if study.calendar.start else 'at'} {study.calendar.spell(outlook.targets.at[last])}"
    )
    what = f'"{study.seen.names[series]}"'
    return f"{what} {when} is forecast at {middle}, and with 95% from {low} to {high}."


def _table(outlook: Outlook, quantiles: Floats) -> Table:
    study, targets = outlook.study, outlook.targets
    names, rows = study.seen.names, []
    chosen = [series for _, shown, _ in figures_of(study.seen) for series in shown]
    for series in chosen:
        own = np.flatnonzero(targets.series == series)
        for k in own[::-1][:: max(-(-len(own) * len(chosen) // _MOST_ROWS), 1)][::-1]:
            label = f"{names[series]}, " * (len(names) > 1) + study.calendar.spell(targets.at[k])
            rows.append([label, *(number(quantiles[k, position(each)]) for each in _SHOWN)])
    heads = ["", "2.5%", "25%", "Median", "75%", "97.5%"]
    some = "These are some of the forecast counts; the summary has all." * (
        len(rows) < len(targets.at)
    )
    return Table("The forecast", heads, rows, some)


def _recent(outlook: Outlook, series: int, panel: str) -> Series:
    seen = outlook.study.seen
    rows = (seen.series == series) & (seen.time >= seen.time.max() - 4 * outlook.horizon)
    return Series("data", seen.time[rows], seen.count[rows], "o", colour=0, panel=panel)


def _fans(outlook: Outlook, quantiles: Floats) -> list[Chart]:
    seen, targets, charts = outlook.study.seen, outlook.targets, []
    across = f"Time ({outlook.study.calendar.unit}s)"
    for k, (what, shown, remark) in enumerate(figures_of(seen)):
        curves = []
        for series in shown:
            own, panel = targets.series == series, seen.named[series].within
            curves += [
                *fan(targets.at[own], quantiles[own], panel),
                _recent(outlook, series, panel),
            ]
        caption = f"The median, and the bands that hold 50%, 80% and 95%.{remark}"
        name = f"forecast_{k + 1}" if k else "forecast"
        charts.append(Chart(name, "The forecast", across, what, curves, caption, y_range=(0, None)))
    return charts


def _strategies(outlook: Outlook, quantiles: dict[str, Floats]) -> tuple[list[Any], Table, str]:
    names = list(outlook.paths)
    cases = np.array([each.cases for each in outlook.paths.values()])
    cases = cases[:, ~np.isnan(cases).any(axis=0)]
    chances, listed, rows = chances_of_fewest(cases), [], []
    for k in np.argsort(cases.mean(axis=1), kind="stable"):
        own, averted = (np.quantile(each, _SHOWN[::2]) for each in (cases[k], cases[0] - cases[k]))
        keys = "low", "value", "high"
        entry = {"name": names[k], "cases": dict(zip(keys, own, strict=True))}
        entry |= {"averted": dict(zip(keys, averted, strict=True)), "chance_best": chances[k]}
        listed.append(entry | {"quantiles": _listed(outlook, quantiles[names[k]])})
        rows.append(
            [names[k], _interval(*own), _interval(*averted) if k else NONE, percent(chances[k])]
        )
    caption = (
        "New cases within the horizon, whether they are reported or not: medians and 95% "
        "intervals. Paths are paired by their parameters, and the best has fewest cases."
    )
    table = Table("Strategies", ["", "Cases", "Averted", "Chance of being best"], rows, caption)
    best = int(chances.argmax())
    return (
        listed,
        table,
        f' "{names[best]}" has fewest cases in {percent(chances[best])} of the paths.',
    )


def _strategy_chart(outlook: Outlook, quantiles: dict[str, Floats]) -> Chart:
    study, series = outlook.study, _largest(outlook)
    own, curves = outlook.targets.series == series, [_recent(outlook, series, "")]
    for k, (name, each) in enumerate(quantiles.items()):
        curves.append(fan(outlook.targets.at[own], each[own], "", name)[-1]._replace(colour=k + 1))
    return Chart(
        "strategies",
        "The forecast under each strategy",
        f"Time ({study.calendar.unit}s)",
        study.seen.names[series],
        curves,
        "Medians, and the bands that hold 50%.",
        y_range=(0, None),
    )
