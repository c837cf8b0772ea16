"""The outcomes of each group and of each place, over the runs of a result."""

import numpy as np
import xarray as xr

from epispace._arrays import Array, Floats

MIDDLE = 0.05, 0.95  # of the runs, as the outer bands of curves


def _place_dims(result: xr.Dataset) -> list[str]:
    """``place``, or the axes of a grid; none for groups alone."""
    return [str(dim) for dim in result["local_size"].dims if dim != "group"]


def by_group(result: xr.Dataset) -> xr.Dataset | None:
    """Variables along ``group``, summed over the places."""
    if "local_size" not in result.coords or "group" not in result["local_size"].dims:
        return None
    found = _outcomes(result, ["group"], result.get("group_counts"))
    return _along("group", found, result["group"].values)


def by_place(result: xr.Dataset) -> xr.Dataset | None:
    """Variables along ``place``, summed over the groups. A grid's are numbered from 0."""
    if "local_size" not in result.coords or not (dims := _place_dims(result)):
        return None
    sizes = result["patch_size"].variable.transpose(*dims)
    found = {
        name: result[name].variable.set_dims(dict(sizes.sizes)).values.ravel()
        for name in ("x", "y")
        if name in result.coords
    }
    found |= _outcomes(result, dims, result.get("place_counts"))
    if "local_arrival" in result:
        arrival = _flat(result["local_arrival"], ["run"], dims)
        found["reached"] = np.isfinite(arrival).mean(axis=0)
        names = "arrival", "arrival_low", "arrival_high"
        found |= dict(zip(names, _quantiles(arrival, (0.5, *MIDDLE)), strict=True))
    labels = result["place"].values if dims == ["place"] else np.arange(sizes.size)
    return _along("place", found, labels).isel(place=np.isfinite(sizes.values.ravel()))


def infected_curves(result: xr.Dataset, counts: xr.DataArray) -> xr.DataArray:
    return counts.sel(compartment=str(result.attrs["infected"]).split()).sum("compartment")


def _outcomes(result: xr.Dataset, dims: list[str], counts: xr.DataArray | None) -> dict[str, Array]:
    size = _flat(result["local_size"], [], dims)
    found: dict[str, Array] = {
        "size": size.astype(np.int64) if (size == size.round()).all() else size
    }
    if "local_cases" in result:
        cases = _flat(result["local_cases"], ["run"], dims)
        found["cases"] = cases.mean(axis=0)
        found["cases_low"], found["cases_high"] = _quantiles(cases, MIDDLE)
        found["attack_rate"] = found["cases"] / np.where(size > 0, size, np.nan)
    if counts is None:
        return found
    if result.attrs["infected"]:
        infected = _flat(infected_curves(result, counts), ["time"], dims)
        peak_time = result["time"].values[infected.argmax(axis=0)]
        found["peak_time"] = np.where(infected.max(axis=0) > 0, peak_time, np.nan)
    final = _flat(counts.isel(time=-1), ["compartment"], dims)
    names = [f"final_{name}" for name in result["compartment"].values]
    return found | dict(zip(names, final, strict=True))


def _flat(values: xr.DataArray, first: list[str], dims: list[str]) -> Floats:
    """With ``dims`` as one last axis, and summed over any other."""
    array = values.variable.transpose(*first, *dims, ...).values
    array = array.sum(axis=tuple(range(len(first) + len(dims), array.ndim)))
    return array.reshape(*array.shape[: len(first)], -1)


def _quantiles(values: Floats, levels: tuple[float, ...]) -> Floats:
    """Of each column, without its NaN. NumPy's `nanquantile` loops over the columns in Python."""
    ordered = np.sort(values, axis=0)
    at = np.outer(levels, np.maximum(np.isfinite(values).sum(axis=0) - 1, 0))
    below, above = (
        np.take_along_axis(ordered, rows.astype(int), 0) for rows in (np.floor(at), np.ceil(at))
    )
    return below + (above - below) * (at % 1)


def _along(dim: str, found: dict[str, Array], labels: Array) -> xr.Dataset:
    return xr.Dataset({name: (dim, values) for name, values in found.items()}, {dim: labels})
