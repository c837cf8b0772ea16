"""A level's match, as a result holds it."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from epispace._arrays import Floats

_NORMAL_95 = 1.6449  # the ends of a 90% interval
_WIDEST = 100  # of an error whose exponential is still a number


class Fitted(NamedTuple):
    name: str  # of the free parameter
    value: float  # or the nearest, if none matches
    is_found: bool
    shares: Floats  # in the error of its logarithm; the last is that of no run
    slopes: dict[str, float]  # by measure
    quantity: float
    quantity_error: float
    tried: tuple[float, float]

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.shares))

    @property
    def is_vague(self) -> bool:
        """Whether values far apart all match, as far as the runs can tell."""
        return self.is_found and not math.isfinite(self.error)

    @property
    def interval(self) -> tuple[float, float]:
        reach = math.exp(_NORMAL_95 * self.error) if self.error < _WIDEST else math.nan
        return self.value / reach, self.value * reach

    def drift(self, slope: float) -> Floats | None:
        """The shares in the error of a measure with this slope. None if the match is exact."""
        if not self.error:
            return None
        return slope * self.shares if math.isfinite(self.error) else np.full(1, math.nan)


def fitted_at(level: xr.Dataset) -> Fitted | None:
    if "matched" not in level:
        return None
    slopes = dict(zip(level["measure"].values.tolist(), level["slope"].values, strict=True))
    return Fitted(
        level.attrs["free"],
        float(level["matched"]),
        bool(level["is_matched"]),
        np.append(level["match_share"].values, level["match_error"].values),
        slopes,
        float(level["quantity"]),
        float(level["quantity_error"]),
        (float(level["lowest_tried"]), float(level["highest_tried"])),
    )
