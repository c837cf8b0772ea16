"""Where a network's coordinates lie: on the globe, on a named plane, or on a plane of their own."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats
from epispace.errors import EpispaceError
from epispace.readers.options import KILOMETRES, how_to_set

METRES = {unit: 1000 * km for unit, km in KILOMETRES.items()}
UNIT_NAMES = {"m": "metres", "km": "km", "ft": "feet", "mi": "miles"}
STRAY_KM = 300
_EQUATOR = 6_378_137.0  # the radius of WGS 84, in metres
_ECCENTRICITY_SQUARED = 0.00669438
_OF_DEGREES = (4326, 4269, 4267, 4258, 4283, 4167, 4490, 4612, 4674, 6668, 7844)
_WEB_MERCATOR = (3857, 900913)


@dataclass(frozen=True)
class LocalPlane:
    """Metres east and north of a point. It is true to 1% within 40 km of it, up to latitude 55°."""

    lon: float
    lat: float

    def __call__(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        centre = np.radians(self.lat)
        squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(centre) ** 2
        parallel = _EQUATOR * np.cos(centre) / np.sqrt(squeeze)
        meridian = _EQUATOR * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
        east = (np.asarray(lon) - self.lon + 180) % 360 - 180
        return parallel * np.radians(east), meridian * np.radians(np.asarray(lat) - self.lat)


@dataclass(frozen=True)
class NamedPlane:
    """The plane of an EPSG code, in metres."""

    name: str
    code: int
    metres_per_unit: float

    def __call__(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        problem = f"{self.name}: placing longitudes and latitudes on its plane (EPSG:{self.code})"
        try:
            from rasterio import Env
            from rasterio.warp import transform
        except ImportError:
            raise EpispaceError(
                f'{problem} needs Rasterio. In the epispace checkout, run: pip install ".[geo]"'
            ) from None
        try:
            with Env():  # or GDAL prints its errors
                x, y = transform("EPSG:4326", f"EPSG:{self.code}", lon, lat)
        except Exception as error:  # GDAL's own errors are private
            raise EpispaceError(
                f"{problem} failed ({error}). Check the code, and that the points lie there."
            ) from None
        return self.metres_per_unit * np.array(x), self.metres_per_unit * np.array(y)


class Coordinates(NamedTuple):
    """What is known of them before the lengths of the links are looked at."""

    globe: LocalPlane | None  # if they are degrees
    code: int | None  # EPSG, if they are on a named plane
    scale: float | None  # metres per unit, if that is certain
    note: str


def plane_around(lon: Floats, lat: Floats) -> LocalPlane:
    """A network may straddle 180°."""
    east = (lon - lon[0] + 180) % 360 - 180
    return LocalPlane(float(lon[0] + (east.min() + east.max()) / 2), float(np.median(lat)))


def is_stray(degrees: Floats) -> Bools:
    """Which of a town's points cannot be right, such as one at (0, 0)."""
    middle = degrees[np.hypot(*(degrees - np.median(degrees, axis=0)).T).argmin()]
    return np.hypot(*LocalPlane(*middle)(*degrees.T)) > 1000 * STRAY_KM


def coordinates_of(
    name: str, x: Floats, y: Floats, steps: Floats, crs: str | None, told: str | None
) -> Coordinates:
    """``steps`` are the straight lines of the links, and ``told`` is the user's `length_unit`."""
    code = _code_of(crs)
    fit_degrees = bool(abs(x).max() <= 360 and abs(y).max() <= 90)
    if code in _OF_DEGREES and fit_degrees and told:
        raise EpispaceError(
            f"{name}: its coordinates are degrees ({crs}), so `length_unit` has no meaning. "
            "Remove it."
        )
    if code in _OF_DEGREES and not fit_degrees and not told:
        raise EpispaceError(
            f"{name}: its crs ({crs}) is in degrees, but its coordinates reach "
            f"({abs(x).max():,.6g}, {abs(y).max():,.6g}). Correct the crs, or put the longitude in "
            f"x. If they lie on a plane, {how_to_set('length_unit', repr('m'))}."
        )
    plane = None if code in _OF_DEGREES else code
    if told:
        return Coordinates(None, plane, METRES[told], f"Coordinates are in {UNIT_NAMES[told]}.")
    if code in _OF_DEGREES or (fit_degrees and _look_like_degrees(x, y, steps)):
        verb = "are" if code in _OF_DEGREES else "look like"
        note = f"Coordinates {verb} degrees, and were projected to a local plane."
        return Coordinates(plane_around(x, y), None, 1.0, note)
    if code in _WEB_MERCATOR:
        scale = float(1 / np.cosh(np.median(y) / _EQUATOR))
        note = f"Coordinates are Web Mercator, whose unit here is {scale:.3g} m on the ground."
        return Coordinates(None, _WEB_MERCATOR[0], scale, note)
    unknown = (
        f'Its crs, "{crs[:40]}", is no EPSG code, and is not used.' if crs and not code else ""
    )
    return Coordinates(None, plane, None, unknown)


def _code_of(crs: str | None) -> int | None:
    if crs and re.fullmatch(r"(?i)wgs[ _]?(19)?84|(ogc:)?crs:?84", crs):
        return 4326
    found = re.fullmatch(r"(?i)(?:(?:\+init=)?epsg[: ]*)?(\d{4,6})(?:\.0+)?", crs or "")
    return int(found[1]) if found else None


def _look_like_degrees(x: Floats, y: Floats, steps: Floats) -> bool:
    """A sketch has small numbers too, but it has long steps or lies around its origin."""
    if not steps.any():
        return False
    step = np.median(steps[steps > 0])
    is_far_out = np.hypot(x, y).min() > max(np.ptp(x), np.ptp(y), 1)
    return bool(step < (0.3 if is_far_out else 0.02))
