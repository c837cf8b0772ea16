"""Quarantine, by thinning: contacts are offered as if there were none, and refused when due.

None is ever ended early, so a contact that is known to be cut altogether is not offered at all.
Whoever refuses the only offer that they had need draw again from that meeting alone.
"""

import numpy as np

from epispace._arrays import Array
from epispace._compiling import as_index, inlined, prefetch, unsigned
from epispace.engines.common.random import uniform
from epispace.engines.common.tally import Tally
from epispace.engines.individuals.tracing.history import cuts_layer, quarantine_cause, remember
from epispace.engines.individuals.tracing.ledger import QUARANTINED, note_activity
from epispace.engines.individuals.tracing.state import Tracing
from epispace.model.tables import NOBODY


@inlined
def layer_of(tracing: Tracing, where: int) -> int:
    """Of a link or a place."""
    return as_index(tracing.layer[where] if len(tracing.layer) else NOBODY)


@inlined
def begin_quarantine(
    tracing: Tracing, tally: Tally, k: int, person: int, compartment: int, now: float
) -> None:
    end = now + tracing.services[k].quarantine
    if len(tracing.past) and tracing.services[k].keep == 0:
        past = tracing.past[person]
        past.stopped_until = max(past.stopped_until, end)
        if tracing.quarantined_until[person, k] < now:
            ended = tracing.quarantined_from[person, k], tracing.quarantined_until[person, k]
            remember(tracing, person, quarantine_cause(k), ended, now)
            tracing.quarantined_from[person, k] = now
    was_free = _free_from(tracing, person)
    tracing.quarantined_until[person, k] = end
    if end > was_free:
        _count_days(tracing, tally, compartment, (max(was_free, now), end), as_index(1))


@inlined
def _free_from(tracing: Tracing, person: int) -> float:
    """When the last of their quarantines ends."""
    end = -np.inf
    for k in range(len(tracing.services)):
        end = max(end, tracing.quarantined_until[unsigned(person), k])
    return end


@inlined
def note_move(
    tracing: Tracing, tally: Tally, person: int, source: int, target: int, now: float
) -> None:
    """What is left of a quarantine is counted again, for the new compartment."""
    if len(tracing.past):
        past = tracing.past[person]
        if tracing.is_isolated[source]:
            remember(tracing, person, source, (past.entered, now), now)
            past.stopped_until = max(past.stopped_until, now)
        past.entered = now
    is_alike = tracing.infected[source] == tracing.infected[target]
    if is_alike and tracing.is_counted[source] == tracing.is_counted[target]:
        return
    end = _free_from(tracing, person)
    if end > now:
        _count_days(tracing, tally, source, (now, end), as_index(-1))
        _count_days(tracing, tally, target, (now, end), as_index(1))


@inlined
def _count_days(
    tracing: Tracing, tally: Tally, compartment: int, span: tuple[float, float], sign: int
) -> None:
    if tracing.is_counted[compartment]:
        ledger, row = tracing.ledger, tracing.progress[0].row
        note_activity(ledger, tally, row, QUARANTINED, span[0], sign)
        note_activity(ledger, tally, row, QUARANTINED, span[1], -sign)
        time = sign * max(min(span[1], ledger.until) - span[0], 0.0)
        ledger.totals[row].quarantine += time
        ledger.totals[row].needless += time * (not tracing.infected[compartment])


@inlined
def fetch_quarantine(tracing: Tracing | None, person: int) -> None:
    if tracing is not None:
        prefetch(tracing.quarantined_until, person * len(tracing.services))


@inlined
def fetch_offer(tracing: Tracing | None, person: int) -> None:
    if tracing is not None:
        prefetch(tracing.offers, person)
        if tracing.stops_people:
            fetch_quarantine(tracing, as_index(person))


@inlined
def earliest_contact(
    tracing: Tracing | None, one: int, other: int, where: int, now: float
) -> float:
    """From ``now`` on, as far as the quarantines that have begun can tell."""
    if tracing is None:
        return now
    if not tracing.stops_people:
        return now
    return _cut_between(tracing, one, other, where, now)[1]


@inlined
def is_prevented(
    tracing: Tracing, one: int, other: int, where: int, now: float, stream: Array
) -> bool:
    share = _cut_between(tracing, one, other, where, now)[0]
    return share < 1 and uniform(stream) >= share


@inlined
def _cut_between(
    tracing: Tracing, one: int, other: int, where: int, now: float
) -> tuple[float, float]:
    """The share of their contact that is left, and until when none is."""
    share = 1.0
    stopped_until = now
    for k in range(len(tracing.services)):
        service = tracing.services[k]
        end = max(tracing.quarantined_until[one, k], tracing.quarantined_until[other, k])
        if end > now and cuts_layer(tracing, service.action, layer_of(tracing, where)):
            share *= service.keep
            if service.keep == 0:
                stopped_until = max(stopped_until, end)
    return share, stopped_until
