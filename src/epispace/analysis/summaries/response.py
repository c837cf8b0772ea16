"""What the tests and traces of an ensemble cost."""

import xarray as xr

from epispace.analysis.answer import Export, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import NONE, number
from epispace.analysis.summaries.curves import active_until
from epispace.analysis.summaries.outcomes import Outcomes

LABELS = {
    "tests": "Tests",
    "positives": "Positives",
    "false_positives": "False positives",
    "traced": "Contacts traced",
    "quarantine_days": "Days in quarantine",
    "needless_days": "Needless days",
    "backlog": "Largest backlog",
    "dropped": "Dropped",
}
GLOSSARY = "A day in quarantine is needless if the person was not infected on it."
_PANELS = {
    "tests": "Tests so far",
    "positives": "Positives so far",
    "traced": "Contacts traced so far",
    "quarantined": "In quarantine",
    "waiting": "Waiting in a queue",
}


def response_tables(outcomes: Outcomes) -> list[Table]:
    rows = [
        [LABELS[name], str(each), number(each.sd) if each.runs > 1 else NONE]
        for name, each in outcomes.response.items()
    ]
    table = Table("Testing and tracing", ["", "Mean", "Standard deviation"], rows, GLOSSARY)
    return [table] if rows else []


def response_exports(result: xr.Dataset) -> dict[str, Export]:
    if "mean_response" not in result:
        return {}
    return {"response": result["mean_response"].to_dataset("activity")}


def response_charts(result: xr.Dataset) -> list[Chart]:
    if "mean_response" not in result:
        return []
    means = result["mean_response"].transpose("activity", "time")
    shown = result["time"].values <= active_until(result["time"].values, means.values)
    time = result["time"].values[shown]
    series = [
        Series("", time, each.values[shown], colour=0, panel=_PANELS[str(each["activity"].item())])
        for each in means
        if each.any()
    ]
    across = f"Time ({result.attrs['time_unit']}s)"
    caption = "Means over all runs." if result.sizes["run"] > 1 else ""
    chart = Chart("response", "Testing and tracing", across, "People", series, caption)
    return [chart._replace(y_range=(0, None))] if series else []
