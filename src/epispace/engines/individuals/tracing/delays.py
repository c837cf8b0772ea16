"""Those whose delay is running: a heap where it is drawn, and a ring where all wait alike."""

import numpy as np

from epispace import _agenda as heap
from epispace._arrays import Array
from epispace._compiling import as_index, inlined, prefetch
from epispace.engines.common.durations import FIXED, draw
from epispace.engines.individuals.tracing.quarantine import fetch_quarantine
from epispace.engines.individuals.tracing.state import Tracing

_AHEAD = 6


@inlined
def _heap(tracing: Tracing, k: int) -> heap.Agenda:
    return heap.Agenda(tracing.delay_ends[k], tracing.delayed[k], tracing.delays[k : k + 1])


@inlined
def _in_ring(tracing: Tracing, k: int, position: int) -> int:
    place = tracing.services[k].first_delay + position
    return place - tracing.delayed.shape[1] * (place >= tracing.delayed.shape[1])


@inlined
def begin(tracing: Tracing, k: int, person: int, now: float, stream: Array) -> None:
    service = tracing.services[k]
    if heap.is_full(_heap(tracing, k)):
        tracing.progress[0].is_full = True
    elif service.delay_form == FIXED:
        place = _in_ring(tracing, k, tracing.delays[k])
        tracing.delay_ends[k, place] = now + service.delay_first
        tracing.delayed[k, place] = person
        tracing.delays[k] += 1
    else:
        delay = draw(service.delay_form, service.delay_first, service.delay_second, stream)
        heap.push(_heap(tracing, k), now + delay, person)


@inlined
def next_end(tracing: Tracing, k: int) -> float:
    return tracing.delay_ends[k, tracing.services[k].first_delay] if tracing.delays[k] else np.inf


@inlined
def take_next(tracing: Tracing, k: int) -> int:
    """A large population waits on memory, so this also fetches the records of one to come."""
    service = tracing.services[k]
    if service.delay_form == FIXED:
        person = tracing.delayed[k, service.first_delay]
        tracing.delays[k] -= 1
        service.first_delay = _in_ring(tracing, k, as_index(1)) if tracing.delays[k] else 0
        ahead = _in_ring(tracing, k, min(_AHEAD, tracing.delays[k] - 1))
    else:
        person = heap.pop(_heap(tracing, k))[1]
        ahead = as_index(0)
    if tracing.delays[k]:
        coming = as_index(tracing.delayed[k, ahead])
        prefetch(tracing.status[k], coming)
        fetch_quarantine(tracing, coming)
    return as_index(person)
