"""What runs among patches write down as they go, and how that becomes results."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.gathering import gathered
from epispace.engines.common.peaks import Peaks, new_peaks, peak_arrays
from epispace.engines.common.problem import Arrays, Batch, Output, Problem
from epispace.engines.common.start import Start
from epispace.engines.common.strata.breakdown import (
    BY_GROUP,
    BY_PLACE,
    Breakdown,
    curve_lengths,
    local_outcomes,
)

NEW = 0  # the phase of a run that has not begun; an engine may have more
_PROGRESS = np.dtype([(name, "i8") for name in ("phase", "run", "row", "slot", "last_slot")])


@by_reference
class Course(NamedTuple):
    """And how far the present run is."""

    progress: Array
    times: Floats
    counts: Array  # [run, time, compartment]
    flows: Array
    groups: int
    by_group: Array  # [time, compartment, group], summed over the runs; empty unless wanted
    by_place: Array
    peaks: Peaks
    infected: Floats
    key: Array
    stop: Array


class State(NamedTuple):
    """The arrays in which an engine shows the state that it has last recorded."""

    counts: Array  # [cell, compartment]
    flows: Array
    breakdown: Breakdown


def new_course(problem: Problem, start: Start, batch: Batch, cells: int, kind: type) -> Course:
    tables, times = problem.tables, problem.times
    lengths = curve_lengths(problem, cells)
    curve = len(times), tables.compartments
    return Course(
        progress=np.zeros(5, _PROGRESS)[2:3],
        times=times,
        counts=np.zeros((batch.runs, *curve), kind),
        flows=np.zeros((batch.runs, len(times), len(tables.source)), kind),
        groups=tables.groups,
        by_group=np.zeros((*curve, lengths.get(BY_GROUP, 0))),
        by_place=np.zeros((*curve, lengths.get(BY_PLACE, 0))),
        peaks=new_peaks(tables, start.totals, batch.runs),
        infected=tables.infected.astype(float),
        key=problem.key,
        stop=batch.stop,
    )


def follow_run(
    advance: Callable[[], None], course: Course, state: State, problem: Problem, run: int, row: int
) -> Arrays:
    """Let an engine ``advance`` to the end, stopping wherever the state in space is wanted."""
    course.progress[0] = NEW, run, row, 0, len(course.times) - 1
    first = state.counts.T.copy() if Output.LOCAL_CASES in problem.record else state.counts.T
    local_flows = []

    def path() -> Iterator[tuple[Array, Array]]:
        for slot in range(len(course.times)):
            course.progress["last_slot"] = slot
            advance()
            if Output.LOCAL_FLOWS in problem.record:
                local_flows.append(state.breakdown.flows.copy())
            yield state.counts.T, state.flows

    found = {}
    if problem.records_states:
        found = gathered(path(), problem)
    else:
        advance()
    if local_flows:
        found["local_flows"] = np.array(local_flows)[None]
    return found | local_outcomes(state.breakdown, problem, first)


def course_arrays(course: Course, problem: Problem) -> Arrays:
    curves = {BY_GROUP: course.by_group, BY_PLACE: course.by_place}
    return (
        {"counts": course.counts, "flows": course.flows}
        | {name: sums for name, sums in curves.items() if sums.size}
        | peak_arrays(course.peaks, problem.tables, course.counts.dtype.type)
    )


@inlined
def record(course: Course, counts: Array, flows: Array) -> float:
    """Fill the next slot. Gives the number infected."""
    progress = course.progress[0]
    row, slot = as_index(progress.row), progress.slot
    level = 0.0
    for compartment in range(counts.shape[1]):
        total = counts[0, compartment]
        for cell in range(1, len(counts)):
            total += counts[cell, compartment]
        course.counts[row, slot, compartment] = total
        level += course.infected[compartment] * total
    for transition in range(len(flows)):
        course.flows[row, slot, transition] = flows[transition]
    if course.by_group.size or course.by_place.size:
        _add_to_curves(course, counts, slot)
    progress.slot += 1
    return level


@seldom
def _add_to_curves(course: Course, counts: Array, slot: int) -> None:
    """In multiples of 1 / 1024, which add up without rounding, and so in any order."""
    by_group, by_place = course.by_group[slot], course.by_place[slot]
    for place in range(len(counts) // course.groups):
        for group in range(course.groups):
            for compartment in range(counts.shape[1]):
                count = np.rint(counts[place * course.groups + group, compartment] * 1024.0) / 1024
                if by_group.size:
                    by_group[compartment, group] += count
                if by_place.size:
                    by_place[compartment, place] += count
