"""The time that each strategy buys: less travel may avert no case, and still hold infection off."""

from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.analysis.answer import Table
from epispace.analysis.decisions.intervals import Interval, ratio
from epispace.analysis.estimates import NONE, number


def with_delays(result: xr.Dataset) -> xr.Dataset:
    """With ``place_reached`` and ``place_delay``, for named places."""
    if "local_arrival" not in result or "place" not in result["local_arrival"].dims:
        return result
    arrival = result["local_arrival"]
    return result.assign(
        place_reached=arrival.notnull().mean("run"),
        place_delay=(arrival - arrival.isel(strategy=0, drop=True)).mean("run"),
    )


def delay_numbers(result: xr.Dataset, strategy: int) -> dict[str, Any]:
    if "local_arrival" not in result:
        return {}
    arrival = result["local_arrival"].values.reshape(*result["cases"].shape, -1)
    found: dict[str, Any] = {"places_reached": np.isfinite(arrival[strategy]).sum(axis=1).mean()}
    if strategy:
        found["delay"] = _delay(arrival[0], arrival[strategy], result["time"].values[0])
    return found


def delay_table(result: xr.Dataset, order: list[int], caption: str) -> Table:
    rows = []
    for k in (*order, 0):
        found = delay_numbers(result, k)
        name = str(result["strategy"].values[k])
        rows.append([name, number(found["places_reached"]), str(found.get("delay", NONE))])
    return Table(
        "Arrival of infection",
        ["Strategy", "Places reached", f"Delay ({result.attrs['time_unit']}s)"],
        rows,
        "The delay is the mean over the places that are reached both with the strategy and "
        f"without, but for those of the first cases. {caption}".strip(),
    )


def _delay(without: Floats, managed: Floats, start: float) -> Interval:
    """From the arrivals as [run, place]."""
    counts = (without > start) & np.isfinite(managed)
    return ratio(np.where(counts, managed - without, 0).sum(axis=1), counts.sum(axis=1))
