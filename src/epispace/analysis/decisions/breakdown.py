"""Whom each strategy spares: its cases, and those that it averts, in each group and place."""

from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis.answer import Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.decisions.intervals import Interval, ratio
from epispace.analysis.estimates import number
from epispace.analysis.summaries.breakdown import MOST_GROUPS, spread_rows

_ENDS = "averted", "averted_low", "averted_high"


def with_parts(result: xr.Dataset) -> xr.Dataset:
    """With ``group_cases``, ``group_averted`` and its interval; and the same for named places."""
    local = result.get("local_cases")
    if local is None or local.isnull().any():  # runs that an earlier version stored have none
        return result
    for dim in (dim for dim in ("group", "place") if dim in local.dims):
        cases = local.sum([d for d in local.dims[2:] if d != dim]).transpose(..., "run").values
        averted = np.array([[ratio(runs) for runs in cases[0] - own] for own in cases])
        found = {"cases": cases.mean(axis=-1)}
        found |= dict(zip(_ENDS, np.moveaxis(averted, -1, 0), strict=True))
        result = result.assign({f"{dim}_{k}": (("strategy", dim), v) for k, v in found.items()})
    return result


def group_numbers(result: xr.Dataset, strategy: int) -> dict[str, Any]:
    if "group_cases" not in result:
        return {}
    here = result.isel(strategy=strategy)
    columns = {
        "name": [str(name) for name in result["group"].values],
        "size": _sizes(result).values,
        "cases": here["group_cases"].values,
    }
    if strategy:
        columns["averted"] = [each._asdict() for each in _averted(here)]
    if "group_counts" in here:
        final = here["group_counts"].isel(time=-1).fillna(0).transpose("group", ...).values
        columns["final"] = [dict(zip(here["compartment"].values, f, strict=True)) for f in final]
    rows = zip(*columns.values(), strict=True)
    return {"groups": [dict(zip(columns, row, strict=True)) for row in rows]}


def group_table(result: xr.Dataset, order: list[int], caption: str) -> Table:
    count = result.sizes["group"]
    shown = result.isel(group=spread_rows(count, MOST_GROUPS))
    columns = [shown["group"].values, map(number, shown["group_cases"].values[0])]
    columns += [_averted(shown.isel(strategy=k)) for k in order]
    if count > MOST_GROUPS:
        caption += f" {MOST_GROUPS} of {count:,} groups; by_strategy_group.csv has them all."
    return Table(
        "Cases averted in each group",
        ["Group", "Baseline cases", *result["strategy"].values[order].tolist()],
        [[str(cell) for cell in row] for row in zip(*columns, strict=True)],
        caption.strip(),
    )


def group_chart(result: xr.Dataset) -> Chart:
    sizes = _sizes(result)
    rates = 100 * result["group_cases"] / sizes.where(sizes > 0)
    at = np.arange(result.sizes["group"])
    return Chart(
        "groups",
        "Attack rate by group",
        "Group",
        "Attack rate (%)",
        [Series(str(each["strategy"].item()), at, each.values, "o-") for each in rates],
        "Mean cases over each group's size at the start.",
        y_range=(0, None),
        x_names=[str(name) for name in result["group"].values],
    )


def _sizes(result: xr.Dataset) -> xr.DataArray:
    sizes = result["local_size"]
    return sizes.sum([dim for dim in sizes.dims if dim != "group"])


def _averted(here: xr.Dataset) -> list[Interval]:
    ends = np.column_stack([here[f"group_{key}"].values for key in _ENDS])
    return [Interval(*row) for row in ends.tolist()]
