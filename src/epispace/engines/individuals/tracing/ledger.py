"""What tests and traces cost, written down as a run goes."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import by_reference, inlined
from epispace.engines.common.interventions.actions import ACTIVITIES
from epispace.engines.common.interventions.schedule import SAME_TIME
from epispace.engines.common.problem import Arrays
from epispace.engines.common.tally import Tally, slot_after

TESTS, POSITIVES, TRACED, QUARANTINED, WAITING = range(len(ACTIVITIES))
_COUNTED = ("false_positives", "backlog", "dropped", "moved", "unfinished")
_TOTALS = np.dtype([("quarantine", "f8"), ("needless", "f8"), *((name, "i8") for name in _COUNTED)])


@by_reference
class Ledger(NamedTuple):
    until: float
    changes: Ints  # [run, slot, activity]
    totals: Array  # per run. A quarantine is entered in full as it begins


def new_ledger(times: Floats, runs: int) -> Ledger:
    changes = np.zeros((runs, len(times), len(ACTIVITIES)), np.int64)
    return Ledger(float(times[-1]), changes, np.zeros(runs, _TOTALS))


@inlined
def note_activity(
    ledger: Ledger, tally: Tally, row: int, activity: int, time: float, change: int
) -> None:
    if time * (1 + SAME_TIME) < ledger.until:
        ledger.changes[row, slot_after(tally, time), activity] += change


def costs_of(ledger: Ledger, day: float) -> Arrays:
    response = ledger.changes.cumsum(axis=1)
    totals = ledger.totals
    days = np.maximum(totals["quarantine"], 0) / day
    needless = totals["needless"] / day
    return {
        "response": response,
        "sum_response": response.sum(axis=0),
        **{ACTIVITIES[k]: response[:, -1, k].copy() for k in (TESTS, POSITIVES, TRACED)},
        **{name: totals[name].copy() for name in _COUNTED},
        "quarantine_days": days,
        # What was entered and taken back again leaves a rounding error.
        "needless_days": np.where(needless < 1e-10 * days, 0.0, np.minimum(needless, days)),
    }
