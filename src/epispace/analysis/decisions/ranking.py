"""From the runs of each strategy to their ranking, tables and a verdict."""

import math
from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Bars, Chart, Series
from epispace.analysis.decisions.breakdown import (
    group_chart,
    group_numbers,
    group_table,
    with_parts,
)
from epispace.analysis.decisions.costs import (
    COSTS,
    extra_cost,
    is_paid,
    open_ended,
    response_charts,
    response_numbers,
    response_table,
)
from epispace.analysis.decisions.delays import delay_numbers, delay_table, with_delays
from epispace.analysis.decisions.intervals import Interval, ratio
from epispace.analysis.decisions.verdict import judge
from epispace.analysis.estimates import NONE, estimate, number, percent
from epispace.analysis.leaders import chances_of_fewest
from epispace.analysis.stored import make_answer
from epispace.analysis.summaries.curves import active_until
from epispace.analysis.summaries.response import LABELS
from epispace.errors import counted
from epispace.running.planning.jobs import Job

BASELINE = "baseline"
_SOLVERS_ERROR = 1e-7
_MOST_OUTCOMES = 8
CHANCE_BEST = (
    "The share of runs in which it has fewest cases. Run k of every strategy has the same "
    "parameters, and ties are shared."
)


def ranked_answer(result: xr.Dataset, baseline: Job, outlasting: list[str]) -> Answer:
    result = with_delays(with_parts(result))
    names = result["strategy"].values.tolist()
    cases = result["cases"].values
    stochastic = baseline.task.method.stochastic
    order = 1 + np.argsort(cases[1:].mean(axis=1), kind="stable")
    chances = chances_of_fewest(cases)
    ranked = []
    for k in order:
        averted = cases[0] - cases[k]
        if not stochastic:
            averted[abs(averted) < _SOLVERS_ERROR * cases[0]] = 0
        entry = {"name": names[k], "cases": estimate(cases[k], stochastic=stochastic)}
        entry |= {"averted": ratio(averted), "chance_best": chances[k]}
        for key, (per, _) in COSTS.items():
            extra = extra_cost(result, key, k)
            entry |= {key: float(extra.mean()), per: Interval()}
            if is_paid(result, key, k):
                entry[per] = ratio(averted, extra)
        entry |= response_numbers(result, k)
        ranked.append(entry | delay_numbers(result, k) | group_numbers(result, k))
    base = estimate(cases[0], stochastic=stochastic)
    averted_by = {each["name"]: str(each["averted"]) for each in ranked}
    unranked, noticed = open_ended(result, baseline, outlasting)
    verdict, on_verdict = judge(result, averted_by, unranked, stochastic)
    noticed += on_verdict
    result.attrs["notices"] = "\n".join([*result.attrs["notices"].splitlines(), *noticed])

    rows = [
        [
            each["name"],
            str(each["cases"]),
            str(each["averted"]),
            percent(each["averted"].value / (base.mean or math.nan)),
        ]
        for each in ranked
    ]
    rows.append([BASELINE, str(base), NONE, NONE])
    caption = "In brackets, 95% intervals from paired runs." if stochastic else ""
    tables = [Table("Cases averted", ["Strategy", "Cases", "Averted", "Share"], rows, caption)]
    if baseline.task.method.draws:
        tables.append(chance_table({names[k]: chances[k] for k in (*order, 0)}))
        likeliest = int(chances.argmax())
        verdict += (
            f' Over the uncertain parameters, "{names[likeliest]}" is best in '
            f"{percent(chances[likeliest])} of the runs."
        )
    tables += _outcomes(result, baseline, [*order, 0])
    charts = [_bars("averted", "Cases averted", ranked, caption), _curves(result, baseline)]
    if "mean_response" in result:
        tables.append(response_table(result, [*order, 0]))
        charts += response_charts(result)
    for key, (per, words) in COSTS.items():
        paid = (each for each in ranked if not math.isnan(each[per].value))
        if paying := sorted(paid, key=lambda each: -each[per].value):
            rows = [[each["name"], number(each[key]), str(each[per])] for each in paying]
            cost = key.replace("_", "-").capitalize()
            cost = f"Extra {LABELS[key].lower()}" if key in LABELS else cost
            heads = ["Strategy", cost, f"Averted {words}"]
            tables.append(Table(f"Cases averted {words}", heads, rows))
            charts.append(_bars(per, f"Cases averted {words}", paying, caption))
    if "local_arrival" in result:
        tables.append(delay_table(result, order.tolist(), caption))
    if "group_cases" in result:
        tables.append(group_table(result, order.tolist(), caption))
        charts.append(group_chart(result))
    plain = {"cases": base.numbers(), **delay_numbers(result, 0), **group_numbers(result, 0)}
    plain |= response_numbers(result, 0) | {"chance_best": chances[0]}
    listed = [{key: _for_summary(key, value) for key, value in each.items()} for each in ranked]
    return make_answer(
        result,
        verdict,
        {"baseline": plain, "strategies": listed, "runs": base.runs},
        tables=tables,
        charts=charts,
        lead=f"{counted(base.runs, 'run')} of each strategy, among {result.attrs['population']:,}.",
    )


def chance_table(chances: dict[str, float]) -> Table:
    rows = [[name, percent(chance)] for name, chance in chances.items()]
    return Table("The chance of being best", ["Strategy", "Chance"], rows, CHANCE_BEST)


def _outcomes(result: xr.Dataset, baseline: Job, order: list[int]) -> list[Table]:
    """Where cases may end in more than one way, as in death, their number does not tell all."""
    model = baseline.scenario.model
    names = [
        name
        for name in result["compartment"].values.tolist()
        if name not in (*model.infected, *model.reservoirs)
    ]
    if len(set(names) & set(model.compartments)) <= 2 or len(names) > _MOST_OUTCOMES:
        return []
    stochastic = baseline.task.method.stochastic
    rows = [
        [
            str(final["strategy"].item()),
            *(str(estimate(each, stochastic=stochastic)) for each in final.values.T),
        ]
        for final in result["final"].fillna(0).sel(compartment=names).isel(strategy=order)
    ]
    return [
        Table("At the end", ["Strategy", *names], rows, "± is one standard error." * stochastic)
    ]


def _for_summary(key: str, value: Any) -> Any:
    if isinstance(value, Interval):
        return value._asdict()
    return value.numbers() if key == "cases" else value


def _bars(key: str, title: str, entries: list[dict[str, Any]], caption: str) -> Chart:
    values, low, high = zip(*(each[key] for each in entries), strict=True)
    bars = Bars([each["name"] for each in entries], values, low, high)
    return Chart(
        key, title, title, "", caption=caption.replace("In brackets,", "The lines are"), bars=bars
    )


def _curves(result: xr.Dataset, baseline: Job) -> Chart:
    infected = (
        result["mean_counts"].sel(compartment=list(baseline.model.infected)).sum("compartment")
    )
    time = result["time"].values
    series = [Series(str(each["strategy"].item()), time, each.values) for each in infected]
    across = f"Time ({result.attrs['time_unit']}s)"
    ends = time[0], active_until(time, infected.values)
    return Chart(
        "curves",
        "The infected",
        across,
        "Infected",
        series,
        "Means over all runs.",
        x_range=ends,
        y_range=(0, None),
    )
