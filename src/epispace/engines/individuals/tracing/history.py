"""How much of a meeting took place, given the cuts and quarantines that were then in force.

A cut is on once, and the schedule's log says when. A person's latest quarantine and present stay
are in their records. Earlier ones are *spells*, in a ring that need hold only one lookback's worth.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array
from epispace._compiling import as_index, inlined, seldom
from epispace.engines.individuals.tracing.state import Tracing
from epispace.model.tables import NOBODY

Gap = tuple[float, float]  # seen from some time: until when contact is stopped, and when it next is


class Marks(NamedTuple):
    """Whom the cuts can reach."""

    state: Array
    people: Array  # a bit for each cut that chose them; empty if none chooses
    places: Array


class Meeting(NamedTuple):
    one: int
    other: int
    place: int  # or NOBODY
    layer: int  # or NOBODY


@inlined
def quarantine_cause(service: int) -> int:
    """A spell's cause is otherwise a compartment."""
    return -1 - service


@inlined
def remember(tracing: Tracing, person: int, cause: int, span: Gap, now: float) -> None:
    start, end = span
    if end <= now - tracing.memory:
        return
    progress = tracing.progress[0]
    spell = tracing.spells[progress.spells % len(tracing.spells)]
    if progress.spells >= len(tracing.spells) and spell.end > now - tracing.memory:
        progress.is_full = True
    spell.start, spell.end = start, end
    spell.noted = now
    spell.cause = cause
    spell.previous = tracing.past[person].last_spell
    tracing.past[person].last_spell = progress.spells
    progress.spells += 1


@inlined
def cuts_layer(tracing: Tracing, action: int, layer: int) -> bool:
    return layer == NOBODY or _has_bit(tracing.layers_cut[layer], action)


@inlined
def _has_bit(word: np.uint64, bit: int) -> bool:
    return bool(word >> np.uint64(bit) & np.uint64(1))


@inlined
def may_all_be_cut(tracing: Tracing, marks: Marks, person: int, since: float, now: float) -> bool:
    """Whether any of the person's meetings in that time may have been, whoever the other was."""
    for k in tracing.full_cuts:
        entry = tracing.schedule.log[tracing.progress[0].row, k]
        is_for_all = tracing.schedule.actions[k].compartment == NOBODY
        if is_for_all and entry.start < now and not entry.end <= since:
            return True
    if not may_have_been_stopped(tracing, marks, person, since):
        return False
    nobody = as_index(NOBODY)
    alone = Meeting(person, person, nobody, nobody)
    return time_not_cut(tracing, marks, alone, since, now) < now - since


@inlined
def may_have_been_stopped(tracing: Tracing, marks: Marks, person: int, since: float) -> bool:
    """By an isolation or a quarantine of their own."""
    return len(tracing.past) > 0 and (
        tracing.past[person].stopped_until > since or tracing.is_isolated[marks.state[person]]
    )


@seldom
def time_not_cut(
    tracing: Tracing, marks: Marks, meeting: Meeting, start: float, end: float
) -> float:
    total = 0.0
    while start < end:
        gap = start, end
        for person in (meeting.one, meeting.other):
            gap = _with_cuts(tracing, marks, meeting, person, start, gap)
            gap = _with_quarantines(tracing, meeting.layer, person, start, gap)
        if gap[0] > start:
            start = gap[0]
        else:
            total += gap[1] - start
            start = gap[1]
    return total


@inlined
def _with_span(gap: Gap, time: float, start: float, end: float) -> Gap:
    if end <= max(time, start):
        return gap
    if start <= time:
        return max(gap[0], end), gap[1]
    return gap[0], min(gap[1], start)


@inlined
def _with_spells(
    tracing: Tracing, person: int, cause: int, within: Gap, time: float, gap: Gap
) -> Gap:
    oldest = max(tracing.progress[0].spells - len(tracing.spells), 0)
    number = tracing.past[person].last_spell
    while number >= oldest:
        spell = tracing.spells[number % len(tracing.spells)]
        if spell.noted <= time:  # it had ended by then, as had all before it
            break
        if spell.cause == cause:
            gap = _with_span(gap, time, max(spell.start, within[0]), min(spell.end, within[1]))
        number = spell.previous
    return gap


@inlined
def _with_cuts(
    tracing: Tracing, marks: Marks, meeting: Meeting, person: int, time: float, gap: Gap
) -> Gap:
    for k in tracing.full_cuts:
        action = tracing.schedule.actions[k]
        entry = tracing.schedule.log[tracing.progress[0].row, k]
        if np.isnan(entry.start) or entry.end <= time or not cuts_layer(tracing, k, meeting.layer):
            continue
        if action.on_places and meeting.place == NOBODY:
            continue
        if action.is_targeted_cut:
            word = marks.places[meeting.place] if action.on_places else marks.people[person]
            if not _has_bit(word, k):
                continue
        period = entry.start, np.inf if np.isnan(entry.end) else entry.end
        if action.compartment == NOBODY:
            gap = _with_span(gap, time, period[0], period[1])
            continue
        if marks.state[person] == action.compartment:
            gap = _with_span(gap, time, max(period[0], tracing.past[person].entered), period[1])
        gap = _with_spells(tracing, person, action.compartment, period, time, gap)
    return gap


@inlined
def _with_quarantines(tracing: Tracing, layer: int, person: int, time: float, gap: Gap) -> Gap:
    if not len(tracing.past) or tracing.past[person].stopped_until <= time:
        return gap
    for k in range(len(tracing.services)):
        service = tracing.services[k]
        if service.keep == 0 and cuts_layer(tracing, service.action, layer):
            start, end = tracing.quarantined_from[person, k], tracing.quarantined_until[person, k]
            gap = _with_span(gap, time, start, end)
            gap = _with_spells(tracing, person, quarantine_cause(k), (-np.inf, np.inf), time, gap)
    return gap
