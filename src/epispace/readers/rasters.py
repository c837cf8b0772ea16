"""Rasters: ESRI ASCII grids, and GeoTIFF through Rasterio."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.errors import EpispaceError, suggestion
from epispace.readers import formats
from epispace.readers.opening import File

_HEADER = (
    "ncols",
    "nrows",
    "xllcorner",
    "yllcorner",
    "xllcenter",
    "yllcenter",
    "cellsize",
    "dx",
    "dy",
    "nodata_value",
)


class Raster(NamedTuple):
    values: Floats  # [x, y], both ascending; NaN where there are no data
    x: Floats  # of the cells' centres
    y: Floats
    steps: tuple[float, float]
    degrees: bool | None  # None if the file does not say
    km_per_unit: float | None
    to_degrees: Callable[[Floats, Floats], tuple[Floats, Floats]] | None = None  # if projected
    about: str = ""  # what the file says of its values


def read_raster(file: File) -> Raster:
    if file.format == formats.GEOTIFF:
        file.refuse("encoding")
        raster = _geotiff(file.path, file.content)
    else:
        raster = _ascii_grid(file.path, file.text.content.decode())
    for cell in file.reading.missing or ():
        try:
            raster.values[np.isclose(raster.values, float(cell), rtol=1e-6, atol=0)] = np.nan
        except ValueError:
            raise EpispaceError(
                f'{file.path}: `missing` is "{cell}", but a raster holds numbers. Give one.'
            ) from None
    return raster


def _words(path: Path, text: str) -> list[str]:
    """Those from the header on. A spreadsheet may have put its own separators between them."""
    require_memory(40 * len(text), f"{path}: reading {len(text):,} bytes", "Save it as GeoTIFF.")
    begins = re.search(r'(?im)^\s*"?n(cols|rows)"?[ \t]*(,?)', text)
    assert begins is not None
    text = text[begins.start() :].replace(",", " " if begins[2] else ".")
    return text.replace(";", " ").replace('"', " ").split()


def _ascii_grid(path: Path, text: str) -> Raster:
    words = _words(path, text)
    header = {}
    try:
        while words and words[0][0].isalpha() and words[0].lower() not in ("nan", "inf"):
            key = words[0].lower()
            if key not in _HEADER:
                raise ValueError(
                    f'the header has the unknown key "{words[0]}".{suggestion(key, _HEADER)}'
                )
            header[key] = float(words[1])
            words = words[2:]
        shape = int(header["nrows"]), int(header["ncols"])
        steps = (header.get("dx") or header["cellsize"], header.get("dy") or header["cellsize"])
        if not np.isfinite([value for key, value in header.items() if key != "nodata_value"]).all():
            raise ValueError("its header has a number that is not finite")
        check_limit("cells", len(words), f"{path}: it has {{}} cells", "Crop or coarsen it")
        values = np.array(words, float)
        if values.size != shape[0] * shape[1] or not values.size or not min(steps) > 0:
            raise ValueError(
                f"it has {values.size:,} values for {shape[0]} × {shape[1]} cells of size "
                f"{steps[0]:g}"
            )
        x, y = (
            (
                header[f"{axis}llcenter"]
                if f"{axis}llcenter" in header
                else header[f"{axis}llcorner"] + step / 2
            )
            + step * np.arange(count)
            for axis, step, count in zip("xy", steps, shape[::-1], strict=True)
        )
    except EpispaceError:
        raise
    except (KeyError, IndexError, ValueError, OverflowError) as error:
        cause = f"the header lacks {error}" if isinstance(error, KeyError) else error
        raise EpispaceError(
            f"{path}: this is not a whole ESRI ASCII grid ({cause}). Export it again."
        ) from None
    values[np.isclose(values, header.get("nodata_value", -9999), rtol=1e-6, atol=0)] = np.nan
    return Raster(values.reshape(shape)[::-1].T, x, y, steps, None, None)


def _geotiff(path: Path, content: bytes) -> Raster:
    try:
        import rasterio
    except ImportError:
        raise EpispaceError(
            f'{path}: GeoTIFF needs Rasterio. In the epispace checkout, run: pip install ".[geo]"'
        ) from None
    try:
        with warnings.catch_warnings(), rasterio.MemoryFile(content) as file:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with file.open(driver="GTiff") as source:
                cells = source.width * source.height
                check_limit("cells", cells, f"{path}: it has {{}} cells", "Crop or coarsen it")
                require_memory(100 * cells, f"{path}: its {cells:,} cells", "Crop or coarsen it.")
                bands, crs, at = source.count, source.crs, source.transform
                about = f"{source.descriptions[0] or ''} {source.units[0] or ''}"
                values = source.read(1, masked=True).astype(float).filled(np.nan).T
                values = values * source.scales[0] + source.offsets[0]
    except rasterio.errors.RasterioError as error:
        raise EpispaceError(
            f"{path}: the GeoTIFF cannot be read ({error}). Export it again."
        ) from None
    if bands != 1 or at.b or at.d:
        raise EpispaceError(
            f"{path}: it is rotated, or has several bands. Export one band, north up."
        )
    x = at.c + at.a * (np.arange(values.shape[0]) + 0.5)
    y = at.f + at.e * (np.arange(values.shape[1]) + 0.5)
    values = values[np.argsort(x)][:, np.argsort(y)]
    km = crs.linear_units_factor[1] / 1000 if crs and crs.is_projected else None
    return Raster(
        values,
        np.sort(x),
        np.sort(y),
        (abs(at.a), abs(at.e)),
        crs.is_geographic if crs else None,
        km,
        partial(_to_degrees, crs) if km else None,
        about,
    )


def _to_degrees(crs: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """NaN for a point that lies off the globe."""
    from rasterio.warp import transform

    try:
        lon, lat = np.array(transform(crs, "EPSG:4326", x, y))
    except Exception:  # GDAL's own errors are private; one bad point spoils the whole call
        if len(x) == 1:
            return np.array([np.nan]), np.array([np.nan])
        halves = zip(np.array_split(x, 2), np.array_split(y, 2), strict=True)
        lon, lat = np.concatenate([_to_degrees(crs, *half) for half in halves], axis=1)
    is_off = ~np.isfinite(lon + lat)
    return np.where(is_off, np.nan, lon), np.where(is_off, np.nan, lat)
