"""The units of a network's lengths and coordinates, judged against each other."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.errors import EpispaceError
from epispace.readers.roads.plane import METRES, UNIT_NAMES, Coordinates

# The typical link over its straight line. Miles and km cannot both fit.
_FITS = (0.9, 1.44)
_FITS_CLOSELY = (0.98, 1.1)
_PLAUSIBLE = (5.0, 100_000.0)  # metres, of the typical link
_FEW_LINKS = 10
_MOST_KM = 50  # with nothing else to go by, a typical length above this is in metres


class Units(NamedTuple):
    length: float  # metres for each unit of `length`
    scale: float  # and of the coordinates
    note: str
    notice: str = ""


class _Evidence(NamedTuple):
    typical: float  # length, as written
    ratio: float  # of a length to its straight line; NaN if they do not go together
    links: int

    def fits(self, unit: str, scale: float, within: tuple[float, float] = _FITS) -> bool:
        return within[0] <= self.ratio * METRES[unit] / scale <= within[1]

    def is_plausible(self, unit: str) -> bool:
        return _PLAUSIBLE[0] <= self.typical * METRES[unit] <= _PLAUSIBLE[1]


def settle_units(
    name: str,
    lengths: Floats,
    steps: Floats,
    at: Coordinates,
    stated: str | None,
    short: str | None,
) -> Units:
    """``stated`` is the unit that the file gives for lengths, and ``short`` its other one.

    ``steps`` are the straight lines, in the coordinates' unit. A length may be NaN.
    """
    scales = _possible_scales(at, short)
    is_given = lengths > 0
    if not is_given.any():
        return Units(1.0, scales[0], _of_coordinates(at, scales[0]))
    seen = _evidence(lengths[is_given], steps[is_given])
    if stated:
        return _checked(name, seen, at, stated, scales)
    pairs = [(unit, scale) for scale in scales for unit in UNIT_NAMES]
    pairs.sort(key=lambda pair: (pair[0] in ("ft", "mi")) + (pair[1] not in (1, 1000)))
    for unit, scale in pairs:
        is_mixed = at.scale is None and (unit in ("m", "km")) != (scale in (1, 1000))
        if seen.fits(unit, scale) and seen.is_plausible(unit) and not is_mixed:
            note = f"Lengths name no unit; by the straight lines, they are {UNIT_NAMES[unit]}."
            return Units(METRES[unit], scale, f"{note} {_of_coordinates(at, scale)}")
    unit = "km" if seen.typical < _MOST_KM else "m"
    note = (
        f"Lengths name no unit, and do not follow the coordinates. The typical one is "
        f"{seen.typical:,.6g}, so they were taken as {UNIT_NAMES[unit]} (`long_length` in "
        "config.csv settles that)."
    )
    return Units(METRES[unit], scales[0], note)


def _checked(
    name: str, seen: _Evidence, at: Coordinates, stated: str, scales: list[float]
) -> Units:
    as_stated = f"Lengths are in {UNIT_NAMES[stated]}."
    is_plausible = seen.is_plausible(stated)
    for scale in scales if is_plausible else scales[:1]:
        if seen.fits(stated, scale):
            return Units(METRES[stated], scale, f"{as_stated} {_of_coordinates(at, scale)}")
    scale = scales[0]
    times = seen.ratio * METRES[stated] / scale
    problem = f"the typical link would be {seen.typical:,.6g} {UNIT_NAMES[stated]} long"
    problem += "" if np.isnan(times) else f", {times:,.4g} times its straight line"
    problem = f"Its lengths are said to be in {UNIT_NAMES[stated]}, but {problem}."
    is_real = at.scale is not None or at.code is not None
    for unit in filter(seen.is_plausible, UNIT_NAMES):
        is_clear = seen.links >= _FEW_LINKS or seen.fits(unit, scale, _FITS_CLOSELY)
        if seen.fits(unit, scale) and (not is_plausible or (is_real and is_clear)):
            note = f"Lengths were read as {UNIT_NAMES[unit]}. {_of_coordinates(at, scale)}"
            cure = f"They were read as {UNIT_NAMES[unit]}, which fit. Correct the stated unit."
            return Units(METRES[unit], scale, note, f"{problem} {cure}")
    if is_real and not is_plausible and not np.isnan(times):
        raise EpispaceError(
            f"{name}: the units contradict the coordinates. {problem} No other unit fits either. "
            "Correct the lengths or their unit, or give the coordinates' unit as `length_unit`."
        )
    is_doubtful = not is_plausible or (is_real and not (np.isnan(times) or 1 <= times <= 2))
    notice = f"{problem} They were read as stated. Check the units." if is_doubtful else ""
    note = f"{as_stated} They do not follow the coordinates, which were taken as a sketch."
    return Units(METRES[stated], scale, note, notice)


def _evidence(lengths: Floats, steps: Floats) -> _Evidence:
    ratios = lengths[steps > 0] / steps[steps > 0]
    ratio = float(np.median(ratios)) if len(ratios) else np.nan
    agreeing = int(((ratios > 0.75 * ratio) & (ratios < 1.5 * ratio)).sum())
    go_together = agreeing >= 0.7 * len(lengths)
    return _Evidence(float(np.median(lengths)), ratio if go_together else np.nan, len(lengths))


def _possible_scales(at: Coordinates, short: str | None) -> list[float]:
    """The likeliest first. Named planes are in metres or feet."""
    if at.scale is not None:
        return [at.scale]
    units = ("m", "ft") if at.code else tuple(UNIT_NAMES)
    return [METRES[unit] for unit in sorted(units, key=lambda unit: unit != short)]


def _of_coordinates(at: Coordinates, scale: float) -> str:
    if at.scale is not None:
        return ""
    unit = next(unit for unit, metres in METRES.items() if metres == scale)
    return f"Coordinates were taken as {UNIT_NAMES[unit]}."
