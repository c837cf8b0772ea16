"""Carries out the tests and traces that are due.

A trace takes an index case, finds their contacts, and after each one's delay puts them in its
queue. A test puts whoever comes in its queue, and has its delay afterwards.
"""

import numpy as np

from epispace._compiling import as_index, inlined, is_raised, prefetch, seldom
from epispace.engines.common.interventions.schedule import SAME_TIME
from epispace.engines.common.random import below, exponential, uniform
from epispace.engines.common.tally import Tally, log_event, slot_after
from epispace.engines.individuals.epochs import change
from epispace.engines.individuals.people_state import HORIZON, Modifiers, Run, touch
from epispace.engines.individuals.tracing import delays, queues
from epispace.engines.individuals.tracing.contacts import find_contacts
from epispace.engines.individuals.tracing.history import Marks
from epispace.engines.individuals.tracing.ledger import (
    POSITIVES,
    TESTS,
    TRACED,
    WAITING,
    note_activity,
)
from epispace.engines.individuals.tracing.quarantine import begin_quarantine
from epispace.engines.individuals.tracing.queues import has_come
from epispace.engines.individuals.tracing.state import (
    FALSE_POSITIVE,
    IDLE,
    NEGATIVE,
    POSITIVE,
    Tracing,
    forget_run,
)
from epispace.model.tables import NOBODY


@inlined
def set_out(tracing: Tracing | None, row: int) -> None:
    if tracing is not None:
        forget_run(tracing, row)


@inlined
def end_run(tracing: Tracing | None, row: int) -> bool:
    """False if the runs must be made again with more room."""
    if tracing is None:
        return True
    for k in range(len(tracing.services)):
        waiting = tracing.services[k].tail - tracing.services[k].head
        tracing.ledger.totals[row].unfinished += waiting + tracing.delays[k]
    return not tracing.progress[0].is_full


@inlined
def comes_next(run: Run, tracing: Tracing | None) -> bool:
    """At one moment, transitions and the schedule come first."""
    if tracing is None:
        return False
    return tracing.progress[0].due * (1 + SAME_TIME) < min(run.agenda.time[0], run.limits[HORIZON])


@inlined
def take_turn(run: Run, tracing: Tracing | None, tally: Tally, now: float) -> tuple[float, int]:
    """Do what is next due, up to the first move. Gives its time, and who was moved or NOBODY."""
    if tracing is None:
        return now, as_index(NOBODY)
    now = max(now, tracing.progress[0].due)
    return now, _take_turn(run, tracing, tally, now)


@seldom
def _take_turn(run: Run, tracing: Tracing, tally: Tally, now: float) -> int:
    progress = tracing.progress[0]
    k = progress.serving
    if k == NOBODY:
        k = as_index(0)
        while k + 1 < len(tracing.services) and not has_come(tracing.services[k].due, now):
            k += 1
    service = tracing.services[k]
    moved = _serve(run, tracing, tally, k, now)
    if moved != NOBODY:
        progress.serving = k
        return moved
    progress.serving = NOBODY
    service.due = min(delays.next_end(tracing, k), service.next_round)
    if service.head < service.tail:
        service.due = min(
            service.due, queues.next_day(tracing, service), queues.gives_up(tracing, k)
        )
    progress.due = np.inf
    waiting = 0
    for each in tracing.services:
        progress.due = min(progress.due, each.due)
        waiting += each.tail - each.head
    if not has_come(progress.due, now):
        totals = tracing.ledger.totals[progress.row]
        totals.backlog = max(totals.backlog, waiting)
    return moved


@inlined
def _serve(run: Run, tracing: Tracing, tally: Tally, k: int, now: float) -> int:
    service = tracing.services[k]
    queues.open_day(tracing, service, now)
    moved = as_index(NOBODY)
    while moved == NOBODY and not is_raised(run.stop):
        acts_on = as_index(NOBODY)
        if service.newcomers:
            service.newcomers -= 1
            if queues.is_on(tracing, service):
                _take(run, tracing, tally, k, tracing.newcomers[k, service.newcomers], now)
        elif has_come(delays.next_end(tracing, k), now):
            acts_on = _end_delay(run, tracing, tally, k, delays.take_next(tracing, k), now)
        elif has_come(service.next_round, now):
            _screen(run, tracing, tally, k, now)
        elif service.head < service.tail and service.capacity > 0:
            acts_on = _call_next(run, tracing, tally, k, now)
        elif has_come(queues.gives_up(tracing, k), now):
            _drop_next(tracing, tally, k, now)
        else:
            break
        if acts_on != NOBODY:
            moved = _act(run, tracing, tally, k, acts_on, now)
    return moved


@inlined
def _is_drawn(run: Run, fraction: float) -> bool:
    return fraction == 1 or uniform(run.stream) < fraction


@inlined
def _may_be_tested(tracing: Tracing, k: int, person: int, now: float) -> bool:
    return tracing.status[k, person] == IDLE and has_come(tracing.quarantined_until[person, k], now)


@inlined
def _join(run: Run, tracing: Tracing, tally: Tally, k: int, person: int, now: float) -> None:
    queues.join(tracing, k, person, now, run.stream)
    note_activity(tracing.ledger, tally, tracing.progress[0].row, WAITING, now, 1)


@inlined
def _take(run: Run, tracing: Tracing, tally: Tally, k: int, newcomer: int, now: float) -> None:
    service = tracing.services[k]
    person = as_index(newcomer)
    if not service.traces:
        is_eligible = tracing.reaches[k, person] and _may_be_tested(tracing, k, person, now)
        if is_eligible and _is_drawn(run, service.fraction):
            _join(run, tracing, tally, k, person, now)
        return
    modifiers: Modifiers = run.modifiers  # type: ignore[assignment]
    marks = Marks(run.state, modifiers.cuts, modifiers.place_cuts)
    count = find_contacts(tracing, run.links, run.rooms, marks, (k, person, now))
    # The number who are missed before each one who is reached is geometric.
    missed = -1 / np.log1p(-service.fraction) if service.fraction < 1 else 0.0
    position = np.floor(exponential(run.stream) * missed)
    while position < count:
        contact = as_index(tracing.found[int(position)])
        if service.reaches_all or tracing.reaches[k, contact]:
            delays.begin(tracing, k, contact, now, run.stream)
        position += 1 + np.floor(exponential(run.stream) * missed)


@inlined
def _end_delay(run: Run, tracing: Tracing, tally: Tally, k: int, person: int, now: float) -> int:
    """Gives the person if they have tested positive."""
    prefetch(run.state, person)
    status = tracing.status[k, person]
    if tracing.services[k].traces:
        if status == IDLE:
            _join(run, tracing, tally, k, person, now)
        return NOBODY
    tracing.status[k, person] = IDLE
    if status == NEGATIVE:
        return NOBODY
    row = tracing.progress[0].row
    note_activity(tracing.ledger, tally, row, POSITIVES, now, 1)
    tracing.ledger.totals[row].false_positives += status == FALSE_POSITIVE
    return person


@seldom
def _screen(run: Run, tracing: Tracing, tally: Tally, k: int, now: float) -> None:
    """A set number are drawn by shuffling the candidates, as far as it takes to find them."""
    service = tracing.services[k]
    service.rounds += 1
    wanted = service.number if service.number >= 0 else np.inf
    if service.screens_daily:
        wanted = service.capacity
        service.next_round = queues.next_day(tracing, service)
    else:
        began = tracing.schedule.actions[service.action].began
        service.next_round = began + service.rounds * service.every
    candidates = tracing.candidates[k]
    for position in range(service.candidates):
        if not wanted:
            break
        if wanted < np.inf:
            other = position + below(run.stream, service.candidates - position)
            candidates[position], candidates[other] = candidates[other], candidates[position]
        person = as_index(candidates[position])
        if tracing.skips[k, run.state[person]] or not _may_be_tested(tracing, k, person, now):
            continue
        if _is_drawn(run, service.fraction):
            _join(run, tracing, tally, k, person, now)
            wanted -= 1


@inlined
def _call_next(run: Run, tracing: Tracing, tally: Tally, k: int, now: float) -> int:
    """Gives the person if they are a contact who has been reached."""
    service = tracing.services[k]
    row = tracing.progress[0].row
    person = as_index(queues.next_in_queue(tracing, k))
    compartment = run.state[person]
    note_activity(tracing.ledger, tally, row, WAITING, now, -1)
    if tracing.skips[k, compartment]:
        return NOBODY
    service.capacity -= 1
    tracing.schedule.log[row, service.action].reach += 1
    note_activity(tracing.ledger, tally, row, TRACED if service.traces else TESTS, now, 1)
    if service.traces:
        return person
    result = NEGATIVE
    if uniform(run.stream) < tracing.positive[k, compartment]:
        result = POSITIVE if tracing.infected[compartment] else FALSE_POSITIVE
    if result != NEGATIVE or service.delay_first or service.delay_second:
        tracing.status[k, person] = result
        delays.begin(tracing, k, person, now, run.stream)
    return NOBODY


@inlined
def _drop_next(tracing: Tracing, tally: Tally, k: int, now: float) -> None:
    row = tracing.progress[0].row
    queues.next_in_queue(tracing, k)
    note_activity(tracing.ledger, tally, row, WAITING, now, -1)
    tracing.ledger.totals[row].dropped += 1


@inlined
def _act(run: Run, tracing: Tracing, tally: Tally, k: int, person: int, now: float) -> int:
    """On a contact, or on somebody who has tested positive. Gives them if they are moved."""
    service = tracing.services[k]
    compartment = run.state[person]
    if service.quarantine:
        begin_quarantine(tracing, tally, k, person, as_index(compartment), now)
    if service.sets_off:
        queues.set_off(tracing, service.sets_off, person, now)
    transition = tracing.moves[k, compartment]
    if transition == NOBODY:
        return NOBODY
    row = tracing.progress[0].row
    nobody = as_index(NOBODY)
    tracing.ledger.totals[row].moved += 1
    touch(run, person)
    run.clocks[person].due = np.inf
    change(run, tally, row, slot_after(tally, now), person, transition, now)
    log_event(tally, row, now, transition, person, nobody, nobody)
    return person
