"""Where a raster's cells lie on the ground, and how large they are there."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats
from epispace.errors import EpispaceError
from epispace.readers.rasters import Raster
from epispace.spaces.places.kernels import EARTH_RADIUS, positions

_TRUE_ENOUGH = 0.01  # a national grid or a UTM zone is within this of the ground
_PROBES = 400  # cells at which a projection's scale is measured
_NUDGE = 0.05  # of a cell


class Ground(NamedTuple):
    scales: tuple[float, float]  # km for one of the file's units along x and y, about the middle
    areas: Floats | float  # of each cell, in km²
    lon_lat: tuple[Floats, Floats] | None = None  # of each cell, where no one scale holds
    note: str = ""


def areas_on_the_globe(raster: Raster) -> Floats:
    """Of the cells of a raster in degrees, in km²."""
    width, height = np.radians(raster.steps)
    edges = (np.radians(raster.y) + side * height / 2 for side in (-1, 1))
    south, north = (np.sin(each.clip(-np.pi / 2, np.pi / 2)) for each in edges)
    return np.tile(EARTH_RADIUS**2 * width * (north - south), len(raster.x))


def ground_of(name: str, raster: Raster, present: Bools) -> Ground:
    """For a projected raster."""
    assert raster.km_per_unit and raster.to_degrees
    nominal = raster.km_per_unit
    area = raster.steps[0] * raster.steps[1]
    x, y = (each.ravel() for each in np.meshgrid(raster.x, raster.y, indexing="ij"))
    cells = np.flatnonzero(present)
    if not len(cells):
        return Ground((nominal, nominal), area * nominal**2)
    ends = [cells[pick(each[cells])] for each in (x, y) for pick in (np.argmin, np.argmax)]
    probes = np.append(cells[:: 1 + len(cells) // _PROBES], ends)
    east, north = _sides(raster, x[probes], y[probes])
    lengths = np.linalg.norm([east, north], axis=-1)  # [axis, probe]
    if np.isnan(lengths).all():
        raise _off_the_globe(name, len(cells))
    is_square = (abs((east * north).sum(axis=-1)) < 2 * _TRUE_ENOUGH * lengths.prod(axis=0)).all()
    if is_square and (abs(lengths / nominal - 1) < _TRUE_ENOUGH).all():
        return Ground((nominal, nominal), area * nominal**2)
    middle = np.nanmedian(lengths, axis=1)
    scales = float(middle[0]), float(middle[1])
    size = " × ".join(
        f"{scale * step:.3g}" for scale, step in zip(scales, raster.steps, strict=True)
    )
    if is_square and (abs(lengths / middle[:, None] - 1) < _TRUE_ENOUGH).all():
        note = f"Its projection is not true to scale: on the ground a cell is {size} km."
        return Ground(scales, area * scales[0] * scales[1], note=note)
    areas, lon, lat = np.zeros((3, len(x)))
    areas[cells] = area * np.linalg.norm(np.cross(*_sides(raster, x[cells], y[cells])), axis=-1)
    lon[cells], lat[cells] = raster.to_degrees(x[cells], y[cells])
    if (is_off := np.isnan(lon + areas) & (raster.values.ravel() > 0)).any():
        raise _off_the_globe(name, int(is_off.sum()))
    note = (
        f"Its projection's scale varies, so distances are measured on the globe. A typical cell "
        f"is {size} km, and x and y have that scale."
    )
    return Ground(scales, np.nan_to_num(areas), (lon, lat), note)


def goes_round(raster: Raster, degrees: bool) -> bool:
    """Whether its last column of cells lies next to its first."""
    if len(raster.x) < 3:
        return False
    if degrees:
        return abs(len(raster.x) * raster.steps[0] - 360) < raster.steps[0] / 2
    if raster.to_degrees is None:
        return False
    for y in raster.y[[0, -1]]:
        lon, _ = raster.to_degrees(raster.x[:2], np.array([y, y]))
        step = (lon[1] - lon[0]) % 360
        if not abs(len(raster.x) * step - 360) < step / 2:
            return False
    return True


def _sides(raster: Raster, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """What one unit along each axis is on the ground, as vectors in km."""

    def along(dx: float, dy: float) -> Floats:
        assert raster.to_degrees
        ahead, behind = (
            positions(*raster.to_degrees(x + side * dx, y + side * dy), True) for side in (1, -1)
        )
        return (ahead - behind) / (2 * (dx + dy))

    return along(_NUDGE * raster.steps[0], 0), along(0, _NUDGE * raster.steps[1])


def _off_the_globe(name: str, cells: int) -> EpispaceError:
    return EpispaceError(
        f"{name}: by its projection, {cells:,} of its inhabited cells lie off the globe. Correct "
        "the projection, or export it in degrees."
    )
