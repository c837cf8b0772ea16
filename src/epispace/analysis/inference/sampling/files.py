"""A posterior as files: for ArviZ, as a table, and as a scenario whose runs draw from it."""

import io

import numpy as np
import polars as pl
import xarray as xr

from epispace._arrays import Floats
from epispace.errors import listing
from epispace.model.posteriors import POSTERIOR, ReadFile
from epispace.running.writing.files import scenario_text
from epispace.scenario.spec import ScenarioSpec

_TABLE = "posterior.csv"
_ALIKE = 0.4  # correlation
_ENSEMBLE = 1000  # runs of a scenario that makes only one


def posterior_scenario(
    fitted: ScenarioSpec, names: list[str], draws: Floats
) -> tuple[str, list[str]]:
    """Its text; and a notice if it leaves out a value on which those that it draws depend."""
    changes, held = {}, []
    for name, column in zip(names, draws.T, strict=True):
        if (bare := name.removeprefix("parameters.")) in fitted.model.parameters:
            file = ReadFile(_TABLE)
            file.draws, file.digest = column, ""
            changes[bare] = {POSTERIOR: file}
        elif not name.startswith(("reporting", "dispersion", "noise.", "drift.")):
            held.append(name)
    drawn = fitted.replace(changes)
    drawn = drawn.with_options(runs=_ENSEMBLE) if changes and drawn.options.runs == 1 else drawn
    heading = f"Fitted by epispace. Each run takes its parameters from one row of {_TABLE}."
    heading += f"\nHeld at the median: {', '.join(held)}." * bool(held)
    is_drawn = [name.removeprefix("parameters.") in changes for name in names]
    with np.errstate(all="ignore"):
        alike = abs(np.atleast_2d(np.corrcoef(draws.T)))[:, is_drawn]
    noticed = []
    if tied := [name for name in held if (alike[names.index(name)] > _ALIKE).any()]:
        noticed.append(
            f"posterior.toml holds {listing(tied)} at the median, though the parameters trade off "
            "against that, so its runs spread too widely. `forecast` draws them all together."
        )
    return scenario_text(drawn, "\n".join([heading, *noticed])), noticed


def _draws(result: xr.Dataset) -> tuple[Floats, int]:
    """[draw, unknown], of equal weight; and the number of chains."""
    values = result["posterior"].transpose("sample", "parameter").values
    if "chain" in result:
        return values, len(np.unique(result["chain"]))
    marks = (np.arange(10 * len(values)) + 0.5) / (10 * len(values))
    rows = np.searchsorted(np.cumsum(result["weight"].values), marks)
    return values[rows.clip(max=len(values) - 1)], 1


def posterior_table(result: xr.Dataset) -> pl.DataFrame:
    values, chains = _draws(result)
    names = [str(name).removeprefix("parameters.") for name in result["parameter"].values]
    chain, draw = np.divmod(np.arange(len(values)), len(values) // chains)
    return pl.DataFrame({"chain": chain, "draw": draw} | dict(zip(names, values.T, strict=True)))


def arviz_bytes(result: xr.Dataset) -> bytes:
    values, chains = _draws(result)
    values = values.reshape(chains, -1, values.shape[1])
    dims = "chain", "draw"
    coords = dict(zip(dims, map(np.arange, values.shape), strict=False))
    taken = {name: f"{name}_" for name in dims}
    names = [taken.get(n, n).replace("/", "_") for n in result["parameter"].values.tolist()]
    attrs = {"inference_library": "epispace", "inference_library_version": result.attrs["version"]}
    columns = {name: (dims, values[..., k]) for k, name in enumerate(names)}
    groups = {"posterior": xr.Dataset(columns, coords, attrs)}
    groups["observed_data"] = xr.Dataset({"counts": result["observed"].variable})
    if "sample_log_likelihood" in result:
        levels = result["sample_log_likelihood"].values.reshape(chains, -1)
        groups["sample_stats"] = xr.Dataset({"total_log_likelihood": (dims, levels)}, coords)
    buffer = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()
