"""A run's results by group and by place, as JSON, tables to read, and CSV tables."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epispace._arrays import Ints
from epispace.analysis.answer import Export, Table
from epispace.analysis.estimates import NONE, number, percent
from epispace.analysis.summaries.parts import by_group, by_place
from epispace.storage.results import calendar_of

MOST_GROUPS, MOST_PLACES = 20, 10  # rows of a table to read
_MOST_LISTED = 1000  # patches of a grid, in JSON
_MOST_CSV_ROWS = 200_000  # of curves
_ENDS = "", "_low", "_high"


class Breakdown(NamedTuple):
    numbers: dict[str, Any]
    tables: list[Table]
    exports: dict[str, Export]


def breakdown_of(result: xr.Dataset) -> Breakdown:
    found = Breakdown({}, [], {})
    for dim, parts in (("group", by_group(result)), ("place", by_place(result))):
        if parts is None:
            continue
        count = parts.sizes[dim]
        is_named = dim in result.dims
        if is_named or count <= _MOST_LISTED:
            found.numbers[f"{dim}s"] = _entries(parts, dim)
        if "cases" in parts and (is_named or count <= MOST_PLACES):
            found.tables.append(_table(result, parts, dim))
        found.exports[f"{dim}s"] = _with_dates(parts, result)
        counts = result.get(f"{dim}_counts")
        if is_named and counts is not None and counts.size <= _MOST_CSV_ROWS:
            found.exports[f"{dim}_curves"] = xr.Dataset({"mean": counts})
    if "local_cases" in result and result["local_size"].dims == ("place", "group"):
        cells = {"size": result["local_size"], "cases": result["local_cases"].mean("run")}
        found.exports["groups_by_place"] = xr.Dataset(cells)
    return found


def spread_rows(count: int, most: int) -> Ints:
    """Evenly through their order, which among ages says more than the largest would."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def most_cases(places: xr.Dataset, most: int) -> Ints:
    return np.argsort(-places["cases"].values, kind="stable")[:most]


def _rows(parts: xr.Dataset, dim: str) -> list[dict[str, Any]]:
    columns = {str(name): each.values.tolist() for name, each in parts.data_vars.items()}
    columns["name"] = [str(name) for name in parts[dim].values]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _entries(parts: xr.Dataset, dim: str) -> list[dict[str, Any]]:
    plain = "name", "x", "y", "size", "cases", "attack_rate", "peak_time", "reached"
    finals = [str(name) for name in parts if str(name).startswith("final_")]
    entries = []
    for row in _rows(parts, dim):
        entry = {key: row[key] for key in plain if key in row}
        if "cases" in row:
            entry["cases_interval"] = _ends(row, "cases")
        if "arrival" in row:
            entry["arrival"] = {"median": row["arrival"], **_ends(row, "arrival")}
        if finals:
            entry["final"] = {name.removeprefix("final_"): row[name] for name in finals}
        entries.append(entry)
    return entries


def _ends(row: dict[str, Any], key: str) -> dict[str, float]:
    return {end: row[f"{key}_{end}"] for end in ("low", "high")}


def _with_dates(parts: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    calendar = calendar_of(result)
    dates = {
        date: parts[time].copy(data=calendar.dates(parts[time].values))
        for time, date in (("peak_time", "peak_date"), ("arrival", "arrival_date"))
        if calendar.start and time in parts
    }
    return parts.assign(dates)


def _table(result: xr.Dataset, parts: xr.Dataset, dim: str) -> Table:
    count = parts.sizes[dim]
    if dim == "group":
        shown, which = spread_rows(count, MOST_GROUPS), ""
    else:
        shown, which = most_cases(parts, MOST_PLACES), ", those with most cases"
    rows = [_cells(row, result) for row in _rows(parts.isel({dim: shown}), dim)]
    many = result.sizes["run"] > 1
    caption = []
    if len(shown) < count:
        caption.append(f"{len(shown)} of {count:,} {dim}s{which}; {dim}s.csv has them all.")
    if many:
        caption.append("Means over all runs; in brackets, the middle 90% of runs.")
    if many and "arrival" in parts:
        caption.append("The arrival is the median of the runs that reached the place.")
    if (parts["attack_rate"] > 1 + 1e-6).any():
        caption.append("An attack rate is cases over the size at the start, so it can pass 100%.")
    if many and "peak_time" in parts:
        caption.append("The peak is that of the mean curve.")
    heads = [dim.capitalize(), *list(rows[0])[1:]]
    return Table(f"By {dim}", heads, [list(row.values()) for row in rows], " ".join(caption))


def _cells(row: dict[str, Any], result: xr.Dataset) -> dict[str, str]:
    calendar = calendar_of(result)
    span = float(result["time"][-1] - result["time"][0])
    decimals = max(3 - math.floor(math.log10(span or 1)), 0)

    def when(time: float) -> str:
        if math.isnan(time):
            return NONE
        return calendar.spell_day(time) if calendar.start else f"{time:,.{decimals}f}"

    cells = {"": row["name"], "Size": number(row["size"]), "Cases": number(row["cases"])}
    rates = (_rate(row[f"cases{end}"] / (row["size"] or math.nan)) for end in _ENDS)
    cells["Attack rate"] = _with_range(*rates)
    if "arrival" in row:
        if result.sizes["run"] > 1:
            cells["Reached in"] = percent(row["reached"])
        cells["Arrival"] = _with_range(*(when(row[f"arrival{end}"]) for end in _ENDS))
    if "peak_time" in row:
        cells["Peak at"] = when(row["peak_time"])
    return cells


def _rate(share: float) -> str:
    return f"{100 * share:.1f}%" if share < 1 else percent(share)


def _with_range(value: str, low: str, high: str) -> str:
    return value if low == high == value else f"{value} ({low} to {high})"
