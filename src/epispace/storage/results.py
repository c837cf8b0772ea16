"""Results to and from netCDF."""

import io
import os
from pathlib import Path
from typing import Protocol

import xarray as xr

from epispace.errors import EpispaceError
from epispace.model.dates import Calendar, as_moment
from epispace.storage.files import write_whole

FORMAT = 1


class _Answer(Protocol):
    @property
    def data(self) -> xr.Dataset: ...


def save(result: xr.Dataset | _Answer, path: str | os.PathLike[str]) -> None:
    """Write a result, or an answer's data, as a netCDF file, which `load` reads back whole."""
    data = result if isinstance(result, xr.Dataset) else getattr(result, "data", None)
    if not isinstance(data, xr.Dataset):
        raise EpispaceError(
            f"`save` was given a {type(result).__name__}. Give a result or an answer."
        )
    write_whole(Path(path), netcdf_bytes(data))


def netcdf_bytes(result: xr.Dataset) -> bytes:
    # Built in memory: HDF5 cannot recover from a disk that fills under it.
    packed = {"zlib": True, "complevel": 1, "shuffle": True}
    encoding = {
        name: packed
        for name, variable in result.data_vars.items()
        if variable.size > 1000 and variable.dtype.kind in "iuf"
    }
    buffer = io.BytesIO()
    try:
        result.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    except ValueError as error:  # such as a "/" in a name, or a NUL in text
        raise EpispaceError(
            f"netCDF cannot hold this result ({error}). Use plainer names."
        ) from None
    return buffer.getvalue()


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result: a netCDF file, or a folder that holds ``result.nc``."""
    file = Path(path) / "result.nc" if Path(path).is_dir() else Path(path)
    if not file.exists():
        raise EpispaceError(f"{file}: there is no such file. Check the path, or finish the run.")
    try:
        result = xr.load_dataset(
            file, engine="h5netcdf", decode_times=False, decode_timedelta=False
        )
    except (OSError, ValueError) as error:
        raise EpispaceError(f"{file}: this is not a whole netCDF file ({error}).") from None
    if "format" not in result.attrs:
        raise EpispaceError(f"{file}: epispace did not write this. Open it with xarray instead.")
    if result.attrs["format"] > FORMAT:
        raise EpispaceError(
            f"{file}: it has format {result.attrs['format']}, and this epispace reads up to "
            f"{FORMAT}. Upgrade epispace."
        )
    result.attrs = {k: v.item() if hasattr(v, "item") else v for k, v in result.attrs.items()}
    return with_dates(result.drop_encoding())


def calendar_of(result: xr.Dataset) -> Calendar:
    return Calendar(result.attrs.get("time_unit", "day"), as_moment(result.attrs.get("start")))


def with_dates(result: xr.Dataset) -> xr.Dataset:
    """With the coordinate ``date`` along ``time``, if time 0 has one."""
    is_taken = "date" in result.variables and result["date"].dims != ("time",)
    if "start" not in result.attrs or "time" not in result.dims or is_taken:
        return result
    dates = calendar_of(result).dates(result["time"].values)
    return result.assign_coords(date=("time", dates))


def kind_of(file: Path) -> str:
    """The kind of a saved result, without reading its arrays; empty if it cannot be told."""
    try:
        with xr.open_dataset(file, engine="h5netcdf", decode_cf=False) as result:
            return str(result.attrs.get("kind", ""))
    except (OSError, ValueError):
        return ""
