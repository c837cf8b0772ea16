"""A forecast as the hubverse's model output: a row for each quantile of each target."""

from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from epispace.storage.results import calendar_of


def hubverse_table(result: xr.Dataset) -> pl.DataFrame:
    values = result["forecast"].transpose("strategy", "target", "quantile").values
    strategy, target, level = np.indices(values.shape).reshape(3, -1)
    calendar = calendar_of(result)

    def dates(times: Any) -> Any:
        if calendar.start is None:
            return times
        return [calendar.spell(each) for each in times]

    def of_target(name: str) -> Any:
        return result[name].values[target].tolist()

    columns = {
        "reference_date": dates([result.attrs["origin"]]) * len(target),
        "target": of_target("target_column"),
        "horizon": of_target("target_step"),
        "location": [each or "all" for each in of_target("target_place")],
        "target_end_date": np.array(dates(result["target_at"].values))[target].tolist(),
    }
    if any(groups := of_target("target_group")):
        columns["age_group"] = [each or "all" for each in groups]
    if len(values) > 1:
        columns["scenario_id"] = result["strategy"].values[strategy].tolist()
    columns["output_type"] = ["quantile"] * len(target)
    columns["output_type_id"] = result["quantile"].values[level].tolist()
    return pl.DataFrame(columns | {"value": values.ravel()})
