"""Adds up the rows that share a time, and refuses to count a case twice."""

import itertools
import math
import re

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace._memory import require_memory
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.cases.case_table import CaseTable
from epispace.readers.options import how_to_keep
from epispace.readers.table import as_text

ALL = ("total", "all", "all ages", "overall", "any", "world", "gesamt", "alle")
_MOST_LEVELS = 5  # as countries, continents and the world are three


def added_up(cases: CaseTable, column: str, count: Floats, *, carry: bool) -> tuple[Floats, Floats]:
    """With ``carry``, a group without a row at some time keeps its last value, as a total does."""
    time, which = np.unique(cases.clock.times, return_inverse=True)
    is_known = ~np.isnan(count)
    if len(time) == len(count):
        return time, count[np.argsort(which)]
    group = _group_numbers(cases)
    require_memory(30 * len(time) * (group.max() + 1), f"adding up {column}", "Choose fewer rows.")
    grid = np.zeros((group.max() + 1, len(time)))
    is_listed = np.zeros(grid.shape, bool)
    np.add.at(grid, (group[is_known], which[is_known]), count[is_known])
    is_listed[group[is_known], which[is_known]] = True
    if not set(cases.groups) <= set(cases.by.values()) or not cases.by:  # else they tile a group
        _refuse_a_total_among_its_parts(cases, grid, group)
    _refuse_overlapping_bands(cases)
    has_any = is_listed.any(axis=0)
    if carry:
        latest = np.maximum.accumulate(is_listed * np.arange(len(time)), axis=1)
        grid = np.take_along_axis(grid, latest, axis=1)
    elif short := int((has_any & ~is_listed.all(axis=0)).sum()):
        cases.table.notices.append(
            f"At {counted(short, 'time')} of {len(time):,}, some {listing(cases.groups)} has no "
            f"{column}, and is taken to add 0. If it did not report, keep the complete times with "
            "`where`."
        )
    return time, np.where(has_any, grid.sum(axis=0), np.nan)


def group_labels(cases: CaseTable) -> pl.Series:
    cells = [as_text(cases.table.frame[name]) for name in cases.groups]
    if not cells:
        return pl.repeat("", cases.table.frame.height, eager=True)
    return pl.select(pl.concat_str(cells, separator=", ", ignore_nulls=True)).to_series()


def _group_numbers(cases: CaseTable) -> Ints:
    return group_labels(cases).rank("dense").to_numpy().astype(int) - 1


def _refuse_a_total_among_its_parts(cases: CaseTable, grid: Floats, group: Ints) -> None:
    """A total is larger than every part, and a whole fraction of the sum at nearly all times."""
    if len(grid) < 2:
        return
    labels = group_labels(cases)
    is_total = labels.str.to_lowercase().is_in(ALL).to_numpy()
    whole, sizes = grid.sum(axis=0), grid.sum(axis=1)
    second, largest = np.argsort(sizes)[-2:]
    if len(grid) > 2 and sizes[second] < 0.97 * sizes[largest]:
        levels = np.clip(
            round(sizes.sum() / max(sizes[largest], 1)), 2, min(_MOST_LEVELS, len(grid) - 1)
        )
        fits = (abs(levels * grid[largest] - whole) <= 0.01 * whole)[whole > 20]
        is_total = is_total | ((group == largest) & (fits.sum() >= max(0.9 * len(fits), 3)))
    if is_total.any():
        row = int(is_total.argmax())
        column = cases.groups[0]
        raise EpispaceError(
            f'{cases.table.name}: "{labels[row]}" seems to be the total of the other series, so '
            "adding them would count each case twice. To take it alone, "
            f"{how_to_keep(cases.table.reading, column, '=', cases.table.frame[row, column])}."
        )


def _refuse_overlapping_bands(cases: CaseTable) -> None:
    """Such as the ages 0-59 beside 0-4."""
    for column in cases.groups:
        bands = []
        for label in as_text(cases.table.frame[column]).drop_nulls().unique():
            if ends := re.fullmatch(r"\D{0,4}(\d{1,3}) ?(?:\+|[-_–] ?(\d{1,3}))", label):
                bands.append((int(ends[1]), float(ends[2] or math.inf), label))
        for one, other in itertools.pairwise(sorted(bands)):
            if other[0] < one[1]:
                raise EpispaceError(
                    f'{cases.table.name}: in {column}, "{one[2]}" overlaps "{other[2]}", so adding '
                    "them would count cases twice. List bands that do not overlap with `where`: "
                    f"{column} IN ('{one[2]}', …)."
                )
