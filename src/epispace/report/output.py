"""The output folder: the page, the summary, the tables and the result."""

import json
import os
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from epispace._forking import require_polars
from epispace.analysis.answer import Answer, exhibits_of
from epispace.analysis.summaries.summarize import summarize
from epispace.readers.escapes import escaped
from epispace.report.page import render_page
from epispace.storage.folder import locked_folder
from epispace.storage.results import netcdf_bytes


def write_report(result: xr.Dataset | Answer, folder: str | os.PathLike[str]) -> Path:
    """Write ``report.html``, ``summary.json``, CSV tables and ``result.nc``.

    The folder must be new, empty, or one that epispace wrote. Returns the page's path.
    """
    require_polars()
    with locked_folder(folder) as target:
        answer = summarize(result)
        target.publish(_files(answer), answer.data.attrs["kind"])
    return target.path / "report.html"


def _files(answer: Answer) -> dict[str, bytes]:
    tables, files = dict(exhibits_of(answer).exports), dict(exhibits_of(answer).files)
    if "posterior_scenario" in answer.data.attrs:
        from epispace.analysis.inference.sampling.files import arviz_bytes, posterior_table

        tables["posterior"] = posterior_table(answer.data)
        files["posterior.nc"] = arviz_bytes(answer.data)
        files["posterior.toml"] = answer.data.attrs["posterior_scenario"].encode()
    if answer.data.attrs["kind"] == "forecast":
        from epispace.analysis.forecasting.hubverse import hubverse_table

        tables["hubverse"] = hubverse_table(answer.data)
    files = {f"{name}.csv": _csv(table) for name, table in tables.items()} | files
    files["result.nc"] = netcdf_bytes(answer.data)
    files["summary.json"] = json.dumps(answer.summary, indent=2).encode() + b"\n"
    files["report.html"] = render_page(answer).encode()
    return files


def _csv(table: xr.Dataset | pl.DataFrame) -> bytes:
    frame = _tidy(table) if isinstance(table, xr.Dataset) else table
    frame = frame.with_columns(escaped(each) for each in frame if each.dtype == pl.String)
    frame.columns = escaped(pl.Series(frame.columns, dtype=pl.String)).to_list()
    frame = frame.with_columns(_dates(each) for each in frame if each.dtype == pl.Datetime("ms"))
    return frame.fill_nan(None).write_csv().encode()


def _dates(moments: pl.Series) -> pl.Series:
    """Without the time of day, if none has one."""
    has_clock = (moments != moments.dt.truncate("1d")).any()
    return moments.dt.strftime("%Y-%m-%d %H:%M:%S" if has_clock else "%Y-%m-%d")


def _tidy(table: xr.Dataset) -> pl.DataFrame:
    """A row for each combination of coordinates, less those that are only padding."""
    dims = max((variable.dims for variable in table.data_vars.values()), key=len)
    sizes = {dim: table.sizes[dim] for dim in dims}
    columns = {}
    names = list(dims)
    if "time" in dims and "date" in table.coords and "date" not in dims:
        names.insert(names.index("time") + 1, "date")
    for name in (*names, *table.data_vars):
        values = table[name].variable.set_dims(sizes).values.ravel()
        if values.dtype.kind == "M":
            values = values.astype("datetime64[ms]")
        columns[str(name)] = values.astype(np.str_) if values.dtype == object else values
    frame = pl.DataFrame(columns, nan_to_null=True)
    return frame.filter(pl.any_horizontal(pl.col(str(n)).is_not_null() for n in table.data_vars))
