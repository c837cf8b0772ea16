"""The most infected at once, and when: followed as a run goes, not read off its recorded times."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace._compiling import inlined
from epispace.engines.common.problem import Arrays
from epispace.model.tables import Tables

LEVEL, HEIGHT, TIME = range(3)


class Peaks(NamedTuple):
    rise: Floats  # per transition: what it adds to the number infected
    found: Floats  # [run, that number now, or its largest, or when that was first reached]


def new_peaks(tables: Tables, totals: Floats, runs: int) -> Peaks:
    first = float(totals @ tables.infected)
    return Peaks(tables.rise, np.array([[first, first, 0.0]]).repeat(runs, axis=0))


def peak_arrays(peaks: Peaks, tables: Tables, kind: type = np.int64) -> Arrays:
    if not tables.infected.any():
        return {}
    return {"peak": peaks.found[:, HEIGHT].astype(kind), "peak_time": peaks.found[:, TIME].copy()}


@inlined
def note_level(peaks: Peaks, row: int, level: float, time: float) -> bool:
    """Tells whether it is the highest so far."""
    peaks.found[row, LEVEL] = level
    is_highest = level > peaks.found[row, HEIGHT]
    if is_highest:
        peaks.found[row, HEIGHT] = level
        peaks.found[row, TIME] = time
    return is_highest


@inlined
def note_amount(peaks: Peaks, row: int, level: float, time: float, error: float) -> None:
    """For real numbers: a level that is higher only by their relative ``error`` is no new peak."""
    if level > peaks.found[row, HEIGHT] * (1 + error):
        note_level(peaks, row, level, time)


@inlined
def note_flow(peaks: Peaks, row: int, transition: int, count: float, time: float) -> bool:
    return note_level(peaks, row, peaks.found[row, LEVEL] + peaks.rise[transition] * count, time)


@inlined
def prevalence(infected: Floats, totals: Floats) -> float:
    """``infected`` is 1 for each compartment that counts."""
    level = 0.0
    for compartment in range(len(totals)):
        level += infected[compartment] * totals[compartment]
    return level
