"""Long stretches of a log in which nobody meets."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.errors import counted
from epispace.model.units import SECONDS, spell_seconds
from epispace.readers.gaps import Gap, long_gap
from epispace.readers.options import how_to_keep
from epispace.readers.table import Table
from epispace.readers.times import spell_date
from epispace.spaces.individuals.intervals import Origin

_FEW = 0.01  # of the rows
_SAMPLE = 20_000


class Lull(NamedTuple):
    """Few rows begin before the log's main part."""

    ends: float  # in seconds from time 0
    rows: int  # those that come later


def opening_lull(table: Table, start: Floats, end: Floats, origin: Origin) -> Lull | None:
    """Gives the table a notice of a long gap, or of a row that never ends."""
    first = start.min()
    if gap := long_gap(start, end):
        table.notices.append(_describe(table, gap, origin))
        if gap.after > gap.before:
            return Lull(gap.ends - first, gap.after)
    elif (beyond := end.max() - start.max()) > max(10 * SECONDS["year"], 10 * np.ptp(start)):
        table.notices.append(
            f"The log ends {spell_seconds(beyond)} after its last row begins, which thins out the "
            "mean contacts. If that end stands for one that is not known, give the day on which "
            "the records stop."
        )
    sample = start[:: 1 + len(start) // _SAMPLE]
    begins = float(np.quantile(sample, _FEW, method="lower"))
    return Lull(begins - first, int((start >= begins).sum())) if begins > first else None


def _describe(table: Table, gap: Gap, origin: Origin) -> str:
    def spelt(seconds: float) -> str:
        if origin.unit is None:
            return spell_date(origin.first + seconds)
        return f"{origin.first + seconds / origin.unit:.15g}"

    is_early = gap.before <= gap.after
    cut = spelt(gap.ends) if origin.unit else spelt(gap.ends)[:10]
    cause = "A clock that was never set, or a mistyped year, would do that"
    return (
        f"There is a gap of {spell_seconds(gap.ends - gap.begins)}, from {spelt(gap.begins)} to "
        f"{spelt(gap.ends)}, with {counted(gap.before, 'row')} before it and {gap.after:,} after. "
        f"{cause}. It counts as time without contact. To keep the "
        f"{'later' if is_early else 'earlier'} rows, "
        f"{how_to_keep(table.reading, origin.column, '>=' if is_early else '<', cut)}."
    )
