"""Answers that carry their own words, tables and charts, so that a saved one reads the same."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from epispace._version import __version__
from epispace.analysis.answer import Answer, Table, plain
from epispace.analysis.charts import Bars, Chart, Dots, Image, Lines, Series
from epispace.storage.results import FORMAT

_MOST_CSV_ROWS = 200_000


def origin(kind: str, assumed: Iterable[str], noticed: Iterable[str]) -> dict[str, Any]:
    """The attributes of a result that comes from no scenario."""
    words = {"assumptions": "\n".join(assumed), "notices": "\n".join(noticed)}
    return {"kind": kind, "version": __version__, "format": FORMAT, **words}


def make_answer(
    data: xr.Dataset,
    verdict: str,
    numbers: Mapping[str, Any],
    *,
    tables: Sequence[Table] = (),
    charts: Sequence[Chart] = (),
    lead: str = "",
) -> Answer:
    words = {"verdict": verdict, "numbers": numbers, "tables": tables, "lead": lead}
    stored = {**words, "charts": [_as_dict(chart) for chart in charts]}
    return stored_answer(data.assign_attrs(answer=json.dumps(plain(stored))))


def stored_answer(data: xr.Dataset) -> Answer:
    stored = json.loads(data.attrs["answer"])
    by_dims = defaultdict(list)
    for name, variable in data.data_vars.items():
        if variable.dims and variable.size <= _MOST_CSV_ROWS:
            by_dims[variable.dims].append(name)
    return Answer(
        stored["verdict"],
        data,
        stored["numbers"],
        [Table(*table) for table in stored["tables"]],
        stored["lead"],
        {"by_" + "_".join(map(str, dims)): data[names] for dims, names in by_dims.items()},
        {"fitted.toml": data.attrs["fitted"].encode()} if "fitted" in data.attrs else {},
    )


def stored_charts(data: xr.Dataset) -> list[Chart]:
    return [
        Chart(**chart)._replace(
            series=[Series(**each) for each in chart["series"]],
            dots=chart["dots"] and Dots(*chart["dots"]),
            lines=chart.get("lines") and Lines(*chart["lines"]),
            bars=chart["bars"] and Bars(*chart["bars"]),
            image=chart["image"] and Image(**chart["image"]),
        )
        for chart in json.loads(data.attrs["answer"])["charts"]
    ]


def _as_dict(chart: Chart) -> dict[str, Any]:
    series = [each._replace(x=_short(each.x), y=_short(each.y))._asdict() for each in chart.series]
    return {**chart._asdict(), "series": series, "image": chart.image and chart.image._asdict()}


def _short(values: Any) -> list[float]:
    """As many digits as a figure can show."""
    return [float(f"{value:.7g}") for value in np.asarray(values, float)]
