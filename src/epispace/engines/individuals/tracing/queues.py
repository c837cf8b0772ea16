"""Who waits for a service: its newcomers, and its queue."""

import numpy as np

from epispace._arrays import Array
from epispace._compiling import inlined, prefetch, seldom
from epispace.engines.common.interventions.schedule import ON, SAME_TIME
from epispace.engines.common.random import Word, below
from epispace.engines.common.tally import Tally
from epispace.engines.individuals.tracing.quarantine import fetch_quarantine, note_move
from epispace.engines.individuals.tracing.state import IDLE, QUEUED, ServiceRecord, Tracing


@inlined
def has_come(time: float, now: float) -> bool:
    return time <= now * (1 + SAME_TIME)


@inlined
def note_transition(
    tracing: Tracing | None, tally: Tally, person: int, change: tuple[int, int, int], now: float
) -> None:
    """``change`` has the transition, its source and its target."""
    if tracing is not None:
        transition, source, target = change
        note_move(tracing, tally, person, source, target, now)
        if tracing.set_off_by[transition]:
            set_off(tracing, tracing.set_off_by[transition], person, now)


@inlined
def fetch_standing(tracing: Tracing | None, person: int) -> None:
    if tracing is not None:
        fetch_quarantine(tracing, person)
        prefetch(tracing.came, person * len(tracing.services))


@seldom
def set_off(tracing: Tracing, services: Word, person: int, now: float) -> None:
    """They take the person once the other interventions of this moment have had their turn."""
    for k in range(len(tracing.services)):
        if services >> np.uint64(k) & np.uint64(1) and not has_come(now, tracing.came[person, k]):
            tracing.came[person, k] = now
            service = tracing.services[k]
            tracing.newcomers[k, service.newcomers] = person
            service.newcomers += 1
            service.due = min(service.due, now)
            tracing.progress[0].due = min(tracing.progress[0].due, now)


@inlined
def is_on(tracing: Tracing, service: ServiceRecord) -> bool:
    return tracing.schedule.actions[service.action].phase == ON


@inlined
def note_phases(tracing: Tracing | None, now: float) -> None:
    """After the schedule's turn: screening begins and ends with its action."""
    if tracing is not None:
        for service in tracing.services:
            if not is_on(tracing, service):
                service.next_round = np.inf
            elif (service.every or service.screens_daily) and not service.rounds:
                service.next_round = service.due = tracing.progress[0].due = now


@inlined
def _in_ring(tracing: Tracing, position: int) -> int:
    return position if position < len(tracing.offers) else position % len(tracing.offers)


@inlined
def join(tracing: Tracing, k: int, person: int, now: float, stream: Array) -> None:
    """At a random place among those of this moment, by Fisher and Yates's shuffle."""
    service = tracing.services[k]
    queue = tracing.queue[k]
    tracing.status[k, person] = QUEUED
    if service.head == service.tail:
        service.head = service.tail = service.first_of_last = 0
    if not has_come(now, service.last_joined):
        service.last_joined = now
        service.first_of_last = service.tail
    place = service.tail
    if service.per_day < np.inf:
        first = max(service.first_of_last, service.head)
        place = first + below(stream, service.tail - first + 1)
        queue[_in_ring(tracing, service.tail)] = queue[_in_ring(tracing, place)]
    queue[_in_ring(tracing, place)] = person
    tracing.joined[k, _in_ring(tracing, service.tail)] = now
    service.tail += 1


@inlined
def next_in_queue(tracing: Tracing, k: int) -> int:
    service = tracing.services[k]
    person = tracing.queue[k, _in_ring(tracing, service.head)]
    service.head += 1
    tracing.status[k, person] = IDLE
    return person


@inlined
def gives_up(tracing: Tracing, k: int) -> float:
    """When the first in the queue would be dropped."""
    service = tracing.services[k]
    if service.head == service.tail:
        return np.inf
    return tracing.joined[k, _in_ring(tracing, service.head)] + service.max_wait


@inlined
def open_day(tracing: Tracing, service: ServiceRecord, now: float) -> None:
    """Parts of a capacity that is not whole add up over the days."""
    day = np.floor((now + tracing.begins) / tracing.day * (1 + SAME_TIME))
    if day > service.day:
        service.day = day
        service.capacity = service.per_day
        if service.per_day < 2.0**40:
            daily = service.per_day * (1 + 1e-15)  # so that 100 × 0.29 is 29
            service.capacity = np.floor(daily * (day + 1)) - np.floor(daily * day)


@inlined
def next_day(tracing: Tracing, service: ServiceRecord) -> float:
    return (service.day + 1) * tracing.day - tracing.begins
