"""Mean curves and quantile bands, whether a result kept every curve or only summaries."""

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.running.results.outcomes import RESPONSE_COSTS
from epispace.running.results.summaries import QUANTILES
from epispace.storage.results import calendar_of


def curves(result: xr.Dataset) -> xr.Dataset:
    """``mean_counts(time, compartment)`` and ``bands(quantile, time, compartment)``."""
    if "bands" in result:
        return result[["mean_counts", "bands"]]
    counts = result["counts"].transpose("time", "compartment", "run")
    bands = [np.quantile(now, QUANTILES, axis=1, method="inverted_cdf") for now in counts.values]
    return xr.Dataset(
        {
            "mean_counts": counts.mean("run"),
            "bands": (("quantile", "time", "compartment"), np.stack(bands, axis=1).astype(float)),
        },
        {"quantile": list(QUANTILES)},
    )


def curve_table(result: xr.Dataset) -> xr.Dataset:
    """The same, with a variable for each quantile: the columns of a CSV file."""
    found = curves(result)
    bands = {f"q{100 * q:02.0f}": found["bands"].sel(quantile=q, drop=True) for q in QUANTILES}
    return xr.Dataset({"mean": found["mean_counts"], **bands})


def run_table(result: xr.Dataset) -> xr.Dataset:
    """A row for each run."""
    outcomes = {name: result[name] for name in ("cases", "peak", "peak_time") if name in result}
    if "start" in result.attrs and "peak_time" in result:
        times = result["peak_time"]
        outcomes["peak_date"] = times.copy(data=calendar_of(result).dates(times.values))
    final = {
        f"final_{name}": result["final"].sel(compartment=name, drop=True)
        for name in result["compartment"].values
    }
    costs = {name: result[name] for name in RESPONSE_COSTS if name in result.data_vars}
    drawn = {
        f"drawn_{name}": result["drawn"].sel(uncertain=name, drop=True)
        for name in (result["uncertain"].values if "drawn" in result.data_vars else ())
    }
    return xr.Dataset(outcomes | final | costs | drawn)


def active_until(time: Floats, values: Floats) -> float:
    """Soon after the curves (time last) settle; or the last time, if that is not much later."""
    values = np.nan_to_num(values.reshape(-1, len(time)))
    spread = np.ptp(values, axis=1, keepdims=True)
    moving = np.flatnonzero((abs(values - values[:, -1:]) > 0.002 * spread).any(axis=0))
    since = time - time[0]
    end = 1.15 * since[min(moving[-1] + 1, len(time) - 1)] if len(moving) else since[-1]
    return float(time[0] + end if end < 0.8 * since[-1] else time[-1])
