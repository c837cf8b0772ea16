"""A backtest in numbers, a table, words and a chart."""

from typing import Any, NamedTuple

import numpy as np

from epispace.analysis.answer import Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number, percent
from epispace.analysis.forecasting.backtest import Backtest
from epispace.analysis.forecasting.fans import fan
from epispace.analysis.forecasting.scores import interval_scores, is_covered
from epispace.analysis.inference.filtering.study import Study
from epispace.analysis.inference.summary import figures_of
from epispace.errors import counted, listing


class Part(NamedTuple):
    numbers: dict[str, Any]
    variables: dict[str, Any]
    table: Table
    charts: list[Chart]
    sentence: str
    noticed: list[str]


def backtest_part(study: Study, backtest: Backtest) -> Part:
    seen, calendar = study.seen, study.calendar
    count = seen.count[backtest.row]
    by_row = {
        "score": interval_scores(backtest.quantiles, count),
        "baseline": interval_scores(backtest.flat, count),
        "coverage": is_covered(backtest.quantiles, count, 0.95),
        "coverage_50": is_covered(backtest.quantiles, count, 0.5),
    }

    def means(rows: Any) -> dict[str, Any]:
        return {key: each[rows].mean() for key, each in by_row.items()}

    def cells(label: str, found: dict[str, Any]) -> list[str]:
        score, baseline, wide, narrow = found.values()
        return [label, number(score), number(baseline), percent(narrow), percent(wide)]

    origins = np.unique(backtest.origin).tolist()
    each_one, overall = [means(backtest.origin == at) for at in origins], means(slice(None))
    dated = [
        {"time": at} | ({"date": calendar.spell(at)} if calendar.start else {}) for at in origins
    ]
    listed = [when | found for when, found in zip(dated, each_one, strict=True)]
    rows = [cells(calendar.spell(at), found) for at, found in zip(origins, each_one, strict=True)]
    table = Table(
        "The backtest",
        ["From", "Score", "Flat", "Within 50%", "Within 95%"],
        [*rows, cells("All", overall)],
        "The mean weighted interval score is in counts, and lower is better. The flat forecast is "
        "the last count, give or take its past changes.",
    )
    variables: dict[str, Any] = {
        "origin": backtest.origin,
        "at": seen.time[backtest.row],
        "observed": count,
    }
    variables |= {"series": np.array(seen.names)[seen.series[backtest.row]]}
    variables |= {key: by_row[key] for key in ("score", "baseline")}
    found: dict[str, Any] = {
        f"backtest_{key}": ("backtest", each) for key, each in variables.items()
    }
    found["backtest_forecast"] = ("backtest", "quantile"), backtest.quantiles
    sentence = (
        f"From {counted(len(origins), 'earlier date')} it scored {number(overall['score'])}, where "
        f"a flat forecast scored {number(overall['baseline'])} (lower is better), and its 95% "
        f"intervals held {percent(overall['coverage'])} of the counts."
    )
    numbers = overall | {"counts": len(count), "origins": listed}
    charts = _charts(study, backtest, origins)
    return Part(numbers, found, table, charts, sentence, _notices(study, backtest, overall))


def _notices(study: Study, backtest: Backtest, overall: dict[str, Any]) -> list[str]:
    noticed = []
    if overall["score"] > overall["baseline"]:
        noticed.append("In the backtest the model did worse than a flat forecast.")
    if overall["coverage"] < 0.8:
        noticed.append(
            "In the backtest the intervals were too narrow, so these may be too. A `drift` of "
            "transmission widens them."
        )
    if backtest.unconverged:
        dates = listing(map(study.calendar.spell, backtest.unconverged))
        noticed.append(f"In the backtest the chains had not converged at {dates}.")
    if study.seen.is_line_list:
        noticed.append(
            "The backtest takes each case as known from its date in the line list. If that is not "
            "the date of its report, it knows more than anybody did then; use the date of report, "
            "with a `delay`."
        )
    return noticed


def _charts(study: Study, backtest: Backtest, origins: list[float]) -> list[Chart]:
    seen, charts = study.seen, []
    for k, (what, shown, remark) in enumerate(figures_of(seen)):
        curves = []
        for series in shown:
            panel, own = seen.named[series].within, seen.series == series
            for origin in origins:
                rows = (backtest.origin == origin) & own[backtest.row]
                label = "forecast" * (origin == origins[0])
                curves += fan(seen.time[backtest.row[rows]], backtest.quantiles[rows], panel, label)
            curves.append(
                Series("data", seen.time[own], seen.count[own], "o", colour=0, panel=panel)
            )
        top = None if len(shown) > 1 else 2 * seen.count[seen.series == shown[0]].max() + 1
        is_cut = top is not None and backtest.quantiles[:, -2].max() > top
        charts.append(
            Chart(
                f"backtest_{k + 1}" if k else "backtest",
                "The earlier forecasts",
                f"Time ({study.calendar.unit}s)",
                what,
                curves,
                f"Each knew only the counts before it. The bands hold 50%, 80% and 95%.{remark}",
                y_range=(0, top if is_cut else None),
            )
        )
    return charts
