"""What each strategy costs."""

import json
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.analysis.answer import Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.decisions.intervals import ratio
from epispace.analysis.estimates import number
from epispace.analysis.summaries.curves import active_until
from epispace.analysis.summaries.response import GLOSSARY, LABELS
from epispace.engines.common.problem import Arrays
from epispace.model.units import SECONDS
from epispace.running.planning.jobs import Job
from epispace.running.results.outcomes import RESPONSE_COSTS
from epispace.scenario.interventions import read_interventions, read_strategies

COSTS = {
    "doses": ("per_dose", "per dose"),
    "place_days": ("per_place_day", "per closed place-day"),
    "tests": ("per_test", "per test"),
    "traced": ("per_traced", "per contact traced"),
    "quarantine_days": ("per_quarantine_day", "per day in quarantine"),
    "needless_days": ("per_needless_day", "per needless day"),
}
_OF_SERVICES = ("tests", "traced", "quarantine_days", "needless_days")


def costs_of(job: Job, arrays: Arrays, has_services: bool) -> dict[str, Floats]:
    """For each run. A dose is one individual moved."""
    none = np.zeros(job.runs)
    found = {"doses": none + arrays.get("moved", 0), "place_days": none.copy()}
    given = {each.name: each for each in job.scenario.checked_interventions}
    days = SECONDS[job.model.time_unit] / SECONDS["day"]
    for k, name in enumerate(job.interventions):
        start, end, reach = (
            arrays[f"intervention_{key}"][:, k] for key in ("start", "end", "reach")
        )
        if given[name].moves:
            found["doses"] += reach
        elif given[name].on_places:
            found["place_days"] += reach * np.nan_to_num(end - start) * days
    return found | {key: none + arrays.get(key, 0) for key in RESPONSE_COSTS if has_services}


def extra_cost(result: xr.Dataset, key: str, strategy: int) -> Floats:
    """In each run, beyond the baseline's. A solver's error in a shared cost is no cost."""
    if key not in result:
        return np.zeros(result.sizes["run"])
    own, shared = result[key].values[[strategy, 0]]
    return np.where(np.isclose(own, shared, rtol=1e-6, atol=0), 0.0, own - shared)


def is_paid(result: xr.Dataset, key: str, strategy: int) -> bool:
    """Whether it costs more than the baseline, and not by chance alone.

    Cases averted, over a difference that may be 0, could be any number.
    """
    extra = extra_cost(result, key, strategy)
    return bool(extra.mean() > 0 and (extra.min() >= 0 or ratio(extra).low > 0))


def is_spared(result: xr.Dataset, key: str, strategy: int) -> bool:
    """Whether it changes a cost that the baseline has too, and is not shown to raise it."""
    return bool(extra_cost(result, key, strategy).any()) and not is_paid(result, key, strategy)


def open_ended(
    result: xr.Dataset, baseline: Job, outlasting: Sequence[str]
) -> tuple[dict[str, set[str]], list[str]]:
    """For each cost, the strategies in which `until` sets it; and notices of that.

    The tests or traces of the ``outlasting`` go on after the infection, which has its own notice.
    """
    model = baseline.scenario.model
    until = baseline.task.problem.times[-1]
    shared = list(baseline.scenario.interventions)
    given = json.loads(result.attrs["scenario"])["strategies"]
    found = defaultdict(set, {key: set(outlasting) for key in _OF_SERVICES})
    noticed = []
    for name, own in read_strategies(given, shared, model).items():
        for each in read_interventions(own, model)[len(shared) :]:
            at, end, lasts = each.period(model.calendar)
            if not at < until < min(end, at + lasts) or isinstance(each.until, dict):
                continue
            if each.on_places:
                found["place_days"].add(name)
                noticed.append(
                    f'"{name}" keeps places closed to the end of the runs, so its place-days grow '
                    "with `run.until`, and the verdict does not rank it by them. End the closure "
                    "with `lasts` or `until`, within the runs."
                )
            elif each.is_service and each.on is None:
                for key in _OF_SERVICES if each.specificity < 1 else ["tests"]:
                    found[key].add(name)
                what = "tests and false positives" if each.specificity < 1 else "tests"
                noticed.append(
                    f'"{name}" screens to the end of the runs, so its {what} grow with '
                    "`run.until`, and the verdict does not rank it by what they cost. End the "
                    "screening with `lasts` or `until`, within the runs."
                )
    return found, list(dict.fromkeys(noticed))


def response_numbers(result: xr.Dataset, strategy: int) -> dict[str, dict[str, float]]:
    """In all, and not beyond the baseline's."""
    means = {key: float(result[key][strategy].mean()) for key in RESPONSE_COSTS if key in result}
    return {"response": means} if means else {}


def response_table(result: xr.Dataset, order: list[int]) -> Table:
    keys = [key for key in RESPONSE_COSTS if key != "positives" and result[key].any()]
    rows = [
        [str(result["strategy"][k].item()), *(number(float(result[key][k].mean())) for key in keys)]
        for k in order
    ]
    heads = ["Strategy", *(LABELS[key] for key in keys)]
    return Table("Testing and tracing", heads, rows, f"Means, in all. {GLOSSARY}")


def response_charts(result: xr.Dataset) -> list[Chart]:
    time = result["time"].values
    charts = []
    for activity, title in (
        ("quarantined", "People in quarantine"),
        ("waiting", "People in a queue"),
    ):
        means = result["mean_response"].sel(activity=activity).fillna(0)
        series = [
            Series(str(each["strategy"].item()), time, each.values, colour=k)
            for k, each in enumerate(means)
            if each.any()
        ]
        across = f"Time ({result.attrs['time_unit']}s)"
        chart = Chart(activity, title, across, title, series, "Means over all runs.")
        ends = time[0], active_until(time, means.values)
        charts += [chart._replace(x_range=ends, y_range=(0, None))] if series else []
    return charts
