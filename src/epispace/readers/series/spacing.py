"""How the rows of a series lie in time: evenly or not, with gaps, or twice."""

from typing import Any

import numpy as np

from epispace._arrays import Floats
from epispace.readers.options import how_to_keep
from epispace.readers.table import Table, as_text
from epispace.readers.times import DAY
from epispace.readers.values import is_numeric

_CALENDAR_DAYS = (28, 29, 30, 31, 365, 366)
WIDER = 1.4  # than the usual spacing, which months keep to
FILL = 'or set `gaps = "fill"` to let the rows around it decide'


def refuse_repeats(table: Table, used: tuple[str, str], moments: Floats, order: Any) -> None:
    before = np.full(len(order), -1)
    before[order[1:]] = np.where(np.diff(moments[order]) == 0, order[:-1], -1)

    def problem(row: int) -> str:
        other = int(before[row])
        cure = "Keep one row for each time."
        for cells in table.frame.drop(used):
            is_label = not is_numeric(table, cells.name) or 2 * cells.n_unique() <= len(cells)
            if is_label and cells[other] is not None and cells[other] != cells[row]:
                keep = how_to_keep(table.reading, cells.name, "=", cells[other])
                cure = f"To keep the rows of one {cells.name}, {keep}."
                break
        spelt = as_text(table.frame[used[0]])[row]
        return f"{used[0]} is {spelt}, as on {table.place_of(other)}. {cure}"

    table.refuse_rows(before >= 0, problem)


def spacing_of(intervals: Floats, day: float) -> float:
    """That of a regular series, even with gaps; 0 for a list of times of change."""
    if not len(intervals):
        return 0.0
    usual = float(np.sort(intervals)[(len(intervals) - 1) // 2])
    is_usual = abs(intervals / usual - 1) < 0.11
    is_customary = usual in (day, 7 * day) or (day == DAY and round(usual / DAY) in _CALENDAR_DAYS)
    least = 0.5 if is_customary and len(intervals) > 2 else 0.8 if len(intervals) > 4 else 1
    if is_usual.mean() < least or (len(intervals) == 1 and not is_customary):
        return 0.0
    return float(intervals[is_usual].max())


def refuse_gaps(table: Table, when: str, is_wide: Any, order: Any) -> None:
    before = np.full(len(order), -1)
    before[order[1:]] = np.where(is_wide, order[:-1], -1)
    spelt = as_text(table.frame[when])
    table.refuse_rows(
        before >= 0,
        lambda row: (
            f"{when} jumps from {spelt[int(before[row])]} to {spelt[row]}, which leaves a gap. Add "
            f"the missing rows, {FILL}."
        ),
    )
