"""The speed and direction of a real front, from where and when first cases were seen."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from epispace._arrays import Floats
from epispace._version import __version__
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Dots, Series
from epispace.analysis.estimates import number, with_error
from epispace.analysis.fronts.first_cases import read_first_cases
from epispace.analysis.stored import make_answer
from epispace.errors import EpispaceError
from epispace.model.units import SECONDS
from epispace.readers.columns import Columns
from epispace.readers.files import is_file, path_of
from epispace.storage.results import FORMAT

_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


def arrivals(
    source: Any, *, columns: Columns | None = None, time_unit: str | None = None
) -> Answer:
    """Fit a front to a table of places and the times or dates of their first cases.

    Args:
        source: A path or a table, with ``x`` and ``y`` in km or ``lon`` and ``lat``, and ``time``.
        columns: Which column is which, where the header does not tell.
        time_unit: The unit of numeric times; otherwise taken from a header such as "month".

    Returns:
        An answer with the ``speed`` in km per ``time_unit`` and ``speed_per_year``, the
        ``direction`` in degrees clockwise from north, their errors, and ``r_squared``.
    """
    x, y, times, unit, table = read_first_cases(source, columns, time_unit)
    noticed = list(table.remarks.notices)
    places = np.stack([x, y], axis=1)
    if (
        len(times) < 6
        or np.ptp(times) == 0
        or np.linalg.matrix_rank(places - places.mean(axis=0)) < 2
    ):
        raise EpispaceError(
            f"{table.name}: a front needs six places or more, not on one line, with different "
            "times."
        )

    slowness, fitted = _plane(places, times)
    origin, round_fitted = _circle(places, times, slowness)
    is_round = np.var(times - round_fitted) < np.var(times - fitted) / 4 and len(times) >= 12
    direction = math.degrees(math.atan2(*slowness)) % 360

    def measures(kept: Any) -> list[float]:
        if is_round:
            return [1 / _circle(places[kept], times[kept], slowness)[0][2], 0]
        found = _plane(places[kept], times[kept])[0]
        return [1 / math.hypot(*found), (math.degrees(math.atan2(*found)) - direction + 180) % 360]

    speed = measures(slice(None))[0]
    error, direction_error = _block_jackknife(places, measures)
    fitted = round_fitted if is_round else fitted
    r_squared = 1 - np.var(times - fitted) / np.var(times)
    yearly = SECONDS["year"] / SECONDS[unit] if unit else math.nan
    pace = (
        f"{with_error(speed * yearly, error * yearly)} km a year"
        if unit
        else f"{with_error(speed, error)} km per unit of time"
    )
    verdict = f"The front moves {_COMPASS[round(direction / 45) % 8]} at {pace}."
    if 2 * direction_error > 45:  # the interval takes in other points of the compass
        verdict = f"The front moves at {pace}, but its direction is uncertain."
    if is_round:
        verdict = f"The front spreads outward from one place at {pace}."
        direction = math.nan
        direction_error = math.nan
    if r_squared < 0.3 or error > speed / 2:
        noticed.append("A steady front explains little of these times, so the speed means little.")
        verdict = f"These times show no steady front; a fitted one would move at {pace}."
    along = np.hypot(*(places - origin[:2]).T) if is_round else places @ slowness * speed
    assumed = [
        *table.remarks.assumptions,
        f"The front is {'a circle' if is_round else 'straight'}, at one speed.",
        "Errors come from leaving out blocks of neighbouring places, which allows for their "
        "likeness.",
    ]
    attrs = {
        "kind": "arrivals",
        "name": path_of(source).name if is_file(source) else "",
        "version": __version__,
        "format": FORMAT,
    }
    data = xr.Dataset(
        {
            name: ("place", column)
            for name, column in {"east": x, "north": y, "arrival": times, "fitted": fitted}.items()
        },
        {"place": np.arange(len(x))},
        attrs | {"assumptions": "\n".join(assumed), "notices": "\n".join(noticed)},
    )
    when = f"First case ({unit}s)" if unit else "First case"
    order = np.argsort(along)
    numbers: dict[str, Any] = {
        "speed": speed,
        "error": error,
        "time_unit": unit,
        "speed_per_year": speed * yearly,
        "direction": direction,
    }
    rows = [
        [f"Speed, km per {unit or 'unit of time'}", with_error(speed, error)],
        ["Direction, degrees clockwise from north", with_error(direction, direction_error)],
        ["R²", number(r_squared, 2)],
    ]
    return make_answer(
        data,
        verdict,
        numbers
        | {
            "direction_error": direction_error,
            "r_squared": r_squared,
            "places": len(x),
            "origin": origin[:2] if is_round else None,
        },
        tables=[Table("The fit", ["", "Value"], rows)],
        charts=[
            Chart(
                "map",
                "Arrival times",
                "km east",
                "km north",
                dots=Dots("east", "north", "arrival", when),
            ),
            Chart(
                "fit",
                "Along the way of the front",
                "km",
                when,
                [
                    Series("places", along, times, "o", colour=1),
                    Series("fit", along[order], fitted[order], colour=0),
                ],
            ),
        ],
    )


def _plane(places: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The gradient of time, and the fitted times."""
    centred = places - places.mean(axis=0)
    slowness = np.linalg.lstsq(centred, times - times.mean())[0]
    return slowness, times.mean() + centred @ slowness


def _circle(places: Floats, times: Floats, slowness: Floats) -> tuple[Floats, Floats]:
    """(x, y, time per km, first time) of a front from one point among the places, and the fitted
    times.
    """

    def fitted(p: Floats) -> Floats:
        return p[3] + p[2] * np.hypot(*(places - p[:2]).T)

    low, high = places.min(axis=0), places.max(axis=0)
    bounds = (
        [*(low - 0.2 * (high - low)), 0, -np.inf],
        [*(high + 0.2 * (high - low)), np.inf, np.inf],
    )
    guess = [
        *places[times.argmin()],
        max(math.hypot(*slowness), np.ptp(times) / math.hypot(*(high - low))),
        times.min(),
    ]
    best = least_squares(lambda p: fitted(p) - times, guess, bounds=bounds, x_scale="jac").x
    return best, fitted(best)


def _block_jackknife(places: Floats, measures: Callable[[Any], list[float]]) -> Floats:
    """Standard errors from leaving out each of up to 16 compact blocks of equal size."""
    side = int(np.clip(math.sqrt(len(places) / 2), 2, 4))
    block = np.empty(len(places), int)
    for k, strip in enumerate(np.array_split(np.argsort(places[:, 0]), side)):
        block[strip[np.argsort(places[strip, 1])]] = k * side + np.arange(len(strip)) * side // len(
            strip
        )
    samples = np.array([measures(block != k) for k in np.unique(block)])
    return samples.std(axis=0) * math.sqrt(len(samples) - 1)
