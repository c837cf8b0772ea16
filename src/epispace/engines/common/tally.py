"""What exact runs write down, and how that becomes counts, flows, fields and events."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import by_reference, inlined, kernel
from epispace._memory import require_memory
from epispace.engines.common.interventions.schedule import SAME_TIME
from epispace.engines.common.peaks import Peaks, new_peaks, peak_arrays
from epispace.engines.common.problem import Arrays, Batch, Output, Problem, check_stop
from epispace.engines.common.start import Start

UNCHANGED = -1
EVENT = np.dtype(
    [
        ("run", "i8"),
        ("time", "f8"),
        *((name, "i4") for name in ("transition", "person", "by", "place")),
    ]
)


@by_reference
class Tally(NamedTuple):
    """Slot k holds what happens after ``times[k - 1]`` and up to ``times[k]``."""

    times: Floats
    pace: float  # time × pace is never past the time's slot
    flows: Ints  # [run, slot, transition]
    states: Array  # [run, slot, person]: the new compartment, or UNCHANGED; empty if not wanted
    events: Array  # empty if not wanted
    logged: Ints  # how many events there were, which may be more than fit
    peaks: Peaks


def tallied(
    fill: Callable[[Tally], None],
    start: Start,
    problem: Problem,
    batch: Batch,
    *,
    with_places: bool = False,
) -> Arrays:
    """Let a kernel ``fill`` a tally, and turn that into results."""
    times = problem.times
    change = problem.tables.change
    pace = float(np.min(np.arange(1, len(times)) / times[1:])) * (1 - 1e-9)
    people = start.size if Output.FIELDS in problem.record else 0
    room = 1 << 18 if Output.EVENTS in problem.record else 0
    while True:
        tally = Tally(
            times,
            pace,
            np.zeros((batch.runs, len(times), len(change)), np.int64),
            np.full((batch.runs, len(times), people), UNCHANGED, np.int8),
            np.empty(room, EVENT),
            np.zeros(1, np.int64),
            new_peaks(problem.tables, start.totals, batch.runs),
        )
        fill(tally)
        check_stop(batch)
        if tally.logged[0] <= room:
            break
        room = int(tally.logged[0])  # the same runs again, now that their size is known
        require_memory(
            3 * room * EVENT.itemsize, f"{room:,} events", 'Take "events" out of record.'
        )
    counts = np.empty((batch.runs, len(times), start.compartments), np.int64)
    source, target = problem.tables.source, problem.tables.target
    _accumulate(tally.flows, source, target, start.totals.astype(np.int64), counts)
    arrays: Arrays = {"counts": counts, "flows": tally.flows}
    arrays |= peak_arrays(tally.peaks, problem.tables)
    if people:
        arrays["fields"] = _fields(tally.states, start.compartments)
    if room:
        events = tally.events[: tally.logged[0]]
        order = np.lexsort((events["time"], events["run"]))
        arrays |= {f"event_{name}": events[name][order] for name in EVENT.names or ()}
        arrays["event_run"] += batch.first
        if not with_places:
            del arrays["event_place"]
    return arrays


@inlined
def slot_of(tally: Tally, time: float) -> int:
    slot = max(int(time * tally.pace), 1)
    while tally.times[slot] < time:
        slot += 1
    return slot


@inlined
def slot_after(tally: Tally, time: float) -> int:
    """For an intervention: the state at its very moment is recorded before it acts."""
    slot = slot_of(tally, time)
    return slot + (tally.times[slot] <= time * (1 + SAME_TIME) and slot + 1 < len(tally.times))


@inlined
def log_event(
    tally: Tally, row: int, time: float, transition: int, person: int, by: int, place: int
) -> None:
    if len(tally.events):
        if tally.logged[0] < len(tally.events):
            event = tally.events[tally.logged[0]]
            event.run, event.time, event.transition = row, time, transition
            event.person, event.by, event.place = person, by, place
        tally.logged[0] += 1


@inlined
def note_start(tally: Tally, row: int, state: Array) -> None:
    for person in range(tally.states.shape[2]):
        tally.states[row, 0, person] = state[person]


@inlined
def note_change(tally: Tally, row: int, slot: int, transition: int, person: int, to: int) -> None:
    tally.flows[row, slot, transition] += 1
    if tally.states.shape[2]:
        tally.states[row, slot, person] = to


@kernel
def _accumulate(flows: Ints, source: Ints, target: Ints, totals: Ints, counts: Ints) -> None:
    """Make the flows cumulative, and derive the counts from them."""
    for row in range(len(flows)):
        for slot in range(flows.shape[1]):
            for compartment in range(len(totals)):
                counts[row, slot, compartment] = totals[compartment]
            for transition in range(len(source) if slot else 0):
                flow = flows[row, slot, transition] + flows[row, slot - 1, transition]
                flows[row, slot, transition] = flow
                if source[transition] >= 0:
                    counts[row, slot, source[transition]] -= flow
                if target[transition] >= 0:
                    counts[row, slot, target[transition]] += flow


def _fields(states: Array, compartments: int) -> Array:
    """[run, time, compartment, person]: 1 where the person is in the compartment."""
    for slot in range(1, states.shape[1]):
        np.copyto(states[:, slot], states[:, slot - 1], where=states[:, slot] == UNCHANGED)
    return (states[:, :, None] == np.arange(compartments, dtype=np.int8)[:, None]).view(np.int8)
