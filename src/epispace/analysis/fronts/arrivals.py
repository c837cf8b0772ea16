"""The speed and direction of a real front, from where and when first cases were seen."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
import xarray as xr
from scipy.optimize import least_squares

from epispace._arrays import Floats
from epispace._version import __version__
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Dots, Series
from epispace.analysis.estimates import number, with_error
from epispace.analysis.stored import make_answer
from epispace.errors import EpispaceError, counted, listing
from epispace.model.units import SECONDS, unit_name
from epispace.readers.columns import Columns, check_roles, read_columns
from epispace.readers.files import is_file, path_of
from epispace.readers.options import KILOMETRES, how_to_set
from epispace.readers.table import Table as Rows
from epispace.readers.table import plain_name, words_of
from epispace.readers.times import Form, form_of
from epispace.readers.times import times as read_times
from epispace.spaces.places.kernels import flat_map
from epispace.spaces.places.maps import POSITION_ROLES, notice_repeated_places, read_positions
from epispace.spaces.places.patch_map import LONGEST_KM
from epispace.storage.results import FORMAT

_UNITS = [
    name + plural for name in ("day", "week", "month", "year", "hour") for plural in ("", "s")
]
ARRIVAL_ROLES = {
    **POSITION_ROLES,
    "time": ("time", "arrival", "first_case", "date", "onset", "t", *_UNITS),
}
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
    table, found = read_columns(
        source, ARRIVAL_ROLES, columns, what="source", takes=["length_unit"]
    )
    check_roles(found, ARRIVAL_ROLES)
    found |= _dates_before_numbers(table, found, columns)
    if "time" not in found:
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) is "
            'the time of the first case. Name it, like `columns = {time = "first_report"}`.'
        )
    noticed = []
    if unreached := table.keep(table.has_value(found["time"])):
        noticed.append(f"Left out {counted(unreached, 'place')} without a time.")
    if table.frame.is_empty():
        raise EpispaceError(f"{table.name}: no place has a time. Check `columns`.")
    x, y, degrees = read_positions(table, found, None)
    notice_repeated_places(table, x, y, list(found.values()), "each row counts as a first case")
    if degrees:
        x, y = flat_map(
            x, y, (float(np.angle(np.exp(1j * np.radians(x)).sum(), deg=True)), float(y.mean()))
        )
    elif not table.reading.length_unit:
        x, y = _in_km(table, found, x, y)
    times, unit = _times(table, found["time"], time_unit)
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
    noticed[:0] = table.remarks.notices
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


def _dates_before_numbers(
    table: Rows, found: dict[str, str], columns: Columns | None
) -> dict[str, str]:
    """Beside dates, a "day" or a "month" may be only a part of them."""
    if columns is not None and "time" in columns:
        return {}
    dated = [c.name for c in table.frame if form_of(c) in (Form.DATE, Form.MOMENT)]
    chosen = found.get("time")
    if chosen is None or plain_name(chosen) in _UNITS:
        parts = [name for name in table.frame.columns if plain_name(name) in _UNITS]
        if len(dated) == 1:
            return {"time": dated[0]}
        if len(parts) > 1 and _are_out_of_step(table, parts):
            raise EpispaceError(
                f"{table.name}: {listing(parts, 'or')} could each be the time, or be parts of a "
                f'date. Give a column of dates, or set `columns = {{time = "{chosen}"}}`.'
            )
    return {}


def _are_out_of_step(table: Rows, columns: list[str]) -> bool:
    """Whether they put the rows in different orders."""
    numbers = table.frame.select(columns).cast(pl.Float64, strict=False).drop_nulls().sort(columns)
    return not all(column.is_sorted() for column in numbers)


def _in_km(table: Rows, found: dict[str, str], x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Plane coordinates for which no `length_unit` is given."""
    unit = words_of(found["x"])[-1:]
    largest = max(abs(x).max(), abs(y).max())
    if unit and unit[0] in KILOMETRES:
        table.notes.append(f"By the header they are in {unit[0]}, east and north.")
        return x * KILOMETRES[unit[0]], y * KILOMETRES[unit[0]]
    if largest <= LONGEST_KM:
        table.notes.append("They are taken to be km, east and north (`length_unit` changes that).")
        return x, y
    setting = how_to_set("length_unit", '"m"')
    table.notices.append(
        f"The coordinates of its {len(x):,} places reach {largest:,.0f}, which is too large for "
        f'km, so they are taken as metres. To settle it, {setting} (or "ft").'
    )
    return x / 1000, y / 1000


def _times(table: Rows, column: str, time_unit: str | None) -> tuple[Floats, str | None]:
    [times], are_dates = read_times(table, [column])
    if are_dates:
        unit = unit_name("time_unit", time_unit or "day")
        table.notes.append(f"Times are {unit}s since the first date.")
        return (times - times.min()) / SECONDS[unit], unit
    named = time_unit or (plain_name(column) if plain_name(column) in _UNITS else None)
    table.notes.append(
        f"{column} is in {unit_name('time_unit', named)}s."
        if named
        else f"{column} has no stated unit (`time_unit` gives one)."
    )
    return times, named and unit_name("time_unit", named)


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
