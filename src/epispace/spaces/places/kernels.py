"""How far contact reaches."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.errors import EpispaceError, is_number, listing, marked, one_of, suggestion

EARTH_RADIUS = 6371.0088  # km, the mean
_NEEDS = {
    "local": (),
    "neighbours": (),
    "exponential": ("range",),
    "gaussian": ("range",),
    "power": ("range", "exponent"),
    "gravity": ("range", "exponent"),
    "kendall": ("range",),
}

Contact = str | Mapping[str, Any]


class Kernel(NamedTuple):
    name: str
    range: float = 0.0
    exponent: float = 0.0
    own: float | None = None  # the share of contact at one's own place; None leaves it to distance

    @property
    def is_heavy(self) -> bool:
        """Whether its tail is a power of distance."""
        return self.name in ("power", "gravity")

    @property
    def by_distance(self) -> bool:
        return self.is_heavy or self.name in ("exponential", "gaussian")

    def __call__(self, distance: Floats) -> Floats:
        """The weight before it is scaled to sum to 1. Gravity also multiplies it by size."""
        scaled = distance / self.range
        if self.is_heavy:
            return (1 + scaled) ** -self.exponent
        return np.exp(-scaled if self.name == "exponential" else -0.5 * scaled**2)

    def steepness(self, distance: Floats) -> Floats:
        """|d ln K / d distance|."""
        if self.is_heavy:
            return self.exponent / (self.range + distance)
        return (
            1 + 0 * distance if self.name == "exponential" else 1 + distance / self.range
        ) / self.range

    def transform(self, squared: Any, axes: int) -> Any:
        """In a continuum: the factor by which it scales a wave of that squared wavenumber."""
        scaled = np.asarray(squared, float) * self.range**2
        if self.is_heavy:
            smoothed = self._heavy_transform(np.sqrt(scaled), axes)
        elif self.name == "exponential":
            smoothed = (1 + scaled) ** (-(axes + 1) / 2)
        else:
            smoothed = np.exp(-scaled / 2) if self.name == "gaussian" else 1 - scaled
        return (self.own or 0) + (1 - (self.own or 0)) * smoothed

    def _heavy_transform(self, scaled: Floats, axes: int) -> Floats:
        """A power of 1 + x is a gamma mixture of exponentials, whose transforms are known."""
        if self.exponent <= axes:
            return (scaled == 0).astype(float)
        rates = np.geomspace(1e-12, 20 * self.exponent + 50, 3000)
        logarithm = (self.exponent - axes) * np.log(rates) - rates
        shares = np.exp(logarithm - logarithm.max())
        return (1 + (scaled[..., None] / rates) ** 2) ** (-(axes + 1) / 2) @ shares / shares.sum()

    def cutoff(self, least: float) -> float:
        """Where it has fallen to ``least``. A heavy tail is never cut."""
        if self.is_heavy:
            return math.inf
        factors = -math.log(least)
        return self.range * (factors if self.name == "exponential" else math.sqrt(2 * factors))

    def written(self) -> dict[str, Any]:
        own = {} if self.own is None else {"own": self.own}
        return {
            "kernel": self.name,
            **{key: getattr(self, key) for key in _NEEDS[self.name]},
            **own,
        }

    def __str__(self) -> str:
        settings = [
            f"{key} {value:.6g}" for key, value in self.written().items() if key != "kernel"
        ]
        kernel = f"the {self.name} kernel"
        return f"{kernel}, with {listing(settings)}" if settings else kernel


def parse_kernel(contact: Any, allowed: tuple[str, ...]) -> Kernel:
    given: Any = {"kernel": contact} if isinstance(contact, str) else contact
    if not isinstance(given, Mapping) or "kernel" not in given:
        raise EpispaceError(
            f'`contact` is {contact!r}. Write it like {{kernel = "exponential", range = 2}}.'
        )
    name = one_of("the kernel here", given["kernel"], allowed)
    keys = [*_NEEDS[name], *(() if name in ("local", "kendall") else ("own",))]
    for key in given:
        if key != "kernel" and key not in keys:
            raise EpispaceError(
                f'`contact` has "{key}", but the {name} kernel takes '
                f"{listing(map(marked, keys))}.{suggestion(key, keys)}"
            )
    for key in _NEEDS[name]:
        if not (is_number(given.get(key)) and given[key] > 0):
            raise EpispaceError(
                f"the {name} kernel needs `{key}`, a number above zero. Give it in `contact`."
            )
    if "own" in given and not (is_number(given["own"]) and 0 <= given["own"] <= 1):
        raise EpispaceError(f"`contact` has `own` = {given['own']!r}. Give a share from 0 to 1.")
    return Kernel(name, **{key: float(given[key]) for key in keys if key in given})


def positions(x: Floats, y: Floats, degrees: bool) -> Floats:
    """[place, 3], in which `distances` are measured."""
    if not degrees:
        return np.stack([x, y, 0 * x], axis=-1)
    lon, lat = np.radians(x), np.radians(y)
    return EARTH_RADIUS * np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
    )


def positions_of(xy: Floats, degrees: bool) -> Floats:
    return positions(xy[..., 0], xy[..., 1], degrees)


def distances(one: Floats, other: Floats, degrees: bool) -> Floats:
    """Straight, or along a great circle in km."""
    chord = np.sqrt(sum((one[..., k] - other[..., k]) ** 2 for k in range(2 + degrees)))
    if not degrees:
        return chord
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))


def flat_map(x: Floats, y: Floats, centre: tuple[float, float]) -> tuple[Floats, Floats]:
    """Degrees as km east and north, with true distances and bearings from ``centre``."""
    lon = np.radians(x - centre[0])
    lat = np.radians(y)
    middle = math.radians(centre[1])
    north = math.cos(middle) * np.sin(lat) - math.sin(middle) * np.cos(lat) * np.cos(lon)
    bearing = np.arctan2(np.sin(lon) * np.cos(lat), north)
    far = distances(positions(x, y, True), positions_of(np.array(centre), True), True)
    return far * np.sin(bearing), far * np.cos(bearing)
