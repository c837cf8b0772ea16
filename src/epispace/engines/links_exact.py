"""Exact runs of any model on a network or a contact log, event by event.

Each person has one next event: the earliest of their own exit, drawn on entering a compartment,
and the transmissions offered by their neighbours. A new catalyst offers a time to those whom it
can change before its own exit; somebody newly exposed asks their neighbours. If the catalyst has
changed when its offer falls due, the person asks again from that moment, which is exact because
contact has no memory. (After Kiss, Miller & Simon, 2017, appendix A, for any model.)

An event costs O(degree + log active people), however large the rates and however long the log.
A run costs what its outbreak touches, not the population.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Ints
from epispace._compiling import as_index, inlined, is_raised, kernel, prefetch, seldom
from epispace.engines import agenda as queue
from epispace.engines.placing import Placing, Start, place
from epispace.engines.problem import Arrays, Batch, Problem
from epispace.engines.random import exponential, new_stream, start_stream
from epispace.engines.rules import Rules, choose, rules_for
from epispace.engines.tally import Tally, log_event, note_change, note_start, slot_of, tallied
from epispace.engines.timeline import after_exposure, longest_open
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Links

CLOCK = np.dtype(
    [
        ("due", "f8"),  # the time of the next event
        ("exit", "f8"),  # the time of the next spontaneous change
        ("changes", "i8"),  # how often the person has changed
        ("by", "i4"),  # who offered the next event, or NOBODY for the exit
        ("by_changes", "i4"),  # their number of changes then, in its low 31 bits
    ]
)
_LOW_BITS = 2**31 - 1


class Run(NamedTuple):
    """Everything that one run reads and changes. Only the touched have a valid clock."""

    links: Links
    rules: Rules
    interruptible: bool  # whether contact can change a catalyst, and so void its offers
    until: float
    state: Array
    clocks: Array
    is_touched: Array
    touched: Ints
    touched_count: Ints
    agenda: queue.Agenda
    stream: Array


def run_links(links: Links, start: Start, problem: Problem, batch: Batch) -> Arrays:
    rules = rules_for(problem.tables, links.mean_contacts)
    run = Run(
        links=links,
        rules=rules,
        interruptible=bool((rules.exposed & (rules.reach > 0)).any()),
        until=float(problem.times[-1]),
        state=np.full(links.size, start.background, np.int8),
        clocks=np.empty(links.size, CLOCK),
        is_touched=np.zeros(links.size, np.uint8),
        touched=np.empty(links.size, np.int32),
        touched_count=np.zeros(1, np.int64),
        agenda=queue.new_agenda(2 * links.size),
        stream=new_stream(),
    )

    def fill(tally: Tally) -> None:
        _run_batch(run, start.placing, tally, problem.key, batch.first, batch.stop)

    return tallied(fill, start, problem, batch)


@kernel
def _run_batch(
    run: Run, placing: Placing, tally: Tally, key: Array, first: int, stop: Array
) -> None:
    for row in range(len(tally.flows)):
        start_stream(run.stream, key, first + row)
        starters = _set_out(run, placing)
        note_start(tally, row, run.state)
        started = 0
        while started < starters or run.agenda.length[0]:
            if is_raised(stop):
                return
            if started < starters:
                now, person, must_ask, entered = 0.0, run.touched[started], False, True
                started += 1
            else:
                now, person = queue.pop(run.agenda)
                _look_ahead(run)
                if now != run.clocks[person].due:
                    continue
                must_ask, entered = True, _fire(run, tally, row, person, now)
            if entered:
                _enter(run, tally, row, person, now)
            if must_ask and run.rules.exposed[run.state[person]]:
                _ask_neighbours(run, person, now)
        for person in run.touched[: run.touched_count[0]]:
            run.state[person], run.is_touched[person] = placing.background, 0


@seldom
def _set_out(run: Run, placing: Placing) -> int:
    """Place everybody, and list as touched those who may act from the start."""
    count = place(placing, run.state, run.is_touched, run.touched, run.stream)
    rules, background = run.rules, placing.background
    if rules.reach[background] > 0 or rules.hazard[background, rules.alone] > 0:
        count = len(run.state)
        for person in range(count):
            run.touched[person], run.is_touched[person] = person, 1
    for person in run.touched[:count]:
        _wind(run, person)
    run.touched_count[0] = count
    queue.clear(run.agenda)
    return count


@inlined
def _look_ahead(run: Run) -> None:
    """A large network waits on memory, so fetch what the next few events will need."""
    if run.agenda.length[0] > 4:
        link = run.links.first[run.agenda.person[0]]
        prefetch(run.links.neighbour, link)
        prefetch(run.links.neighbour, link + 12)
        prefetch(run.links.weight, link)
        for ahead in range(5):
            prefetch(run.links.first, run.agenda.person[ahead])
            prefetch(run.clocks, run.agenda.person[ahead])


@inlined
def _wind(run: Run, person: int) -> None:
    clock = run.clocks[person]
    clock.due, clock.exit, clock.changes = np.inf, np.inf, 0


@inlined
def _fire(run: Run, tally: Tally, row: int, person: int, now: float) -> bool:
    """Make the person's due change, unless the catalyst that offered it has changed since."""
    clock, by = run.clocks[person], run.clocks[person].by
    clock.due = np.inf
    may_be_void = run.interruptible and by != NOBODY
    if may_be_void and run.clocks[by].changes & _LOW_BITS != clock.by_changes:
        _offer(run, person, clock.exit, as_index(NOBODY))
        return False
    catalyst = run.rules.alone if by == NOBODY else run.state[by]
    transition = choose(run.rules, run.state[person], catalyst, run.stream)
    run.state[person] = run.rules.target[transition]
    clock.changes += 1
    note_change(tally, row, slot_of(tally, now), transition, person, run.state[person])
    log_event(tally, row, now, transition, person, by)
    return True


@inlined
def _enter(run: Run, tally: Tally, row: int, person: int, now: float) -> None:
    """Draw the exit from the person's new compartment, and what they pass on before it."""
    rules, compartment = run.rules, run.state[person]
    leaves, rate = np.inf, rules.hazard[compartment, rules.alone]
    if rate > 0:
        leaves = now + exponential(run.stream) / rate
    run.clocks[person].exit = leaves
    if leaves <= run.until:
        only = rules.leading[compartment, rules.alone]
        to = rules.target[only]
        if rules.inert[to] and rules.following[only] == NOBODY and not rules.exposed[compartment]:
            # Nothing can prevent this exit and nothing follows from it, so it skips the agenda.
            note_change(tally, row, slot_of(tally, leaves), only, person, to)
            log_event(tally, row, leaves, only, person, as_index(NOBODY))
        else:
            _offer(run, person, leaves, as_index(NOBODY))
    if rules.reach[compartment] > 0:
        _tell_neighbours(run, person, now, min(leaves, run.until))


@inlined
def _tell_neighbours(run: Run, person: int, now: float, until: float) -> None:
    """Offer transmissions. One draw skips all the links up to the next that could transmit.

    The links' greatest possible exposures lie end to end. An exponential draw at the largest
    hazard lands in one of them, and how far in is that link's own draw.
    """
    links, catalyst = run.links, run.state[person]
    reach = run.rules.reach[catalyst]
    budget = reach * longest_open(links.timeline, now, until)
    link, last = links.first[person], links.first[person + 1]
    while link < last and budget > 0:
        draw = exponential(run.stream)
        if len(links.weight):
            while link < last and draw >= budget * links.weight[link]:
                draw -= budget * links.weight[link]
                link += 1
        else:
            skipped = np.floor(min(draw / budget, last - link))
            draw, link = max(draw - skipped * budget, 0.0), link + int(skipped)
        if link < last:
            other = links.neighbour[link]
            hazard = run.rules.hazard[run.state[other], catalyst]
            if hazard > 0:
                time = _arrival(links, link, now, draw / hazard)
                if time < until:
                    _offer(run, as_index(other), time, as_index(person))
            link += 1


@inlined
def _ask_neighbours(run: Run, person: int, now: float) -> None:
    links, earliest, by = run.links, np.inf, as_index(NOBODY)
    for link in range(links.first[person], links.first[person + 1]):
        other = links.neighbour[link]
        hazard = run.rules.hazard[run.state[person], run.state[other]]
        if hazard > 0 and run.clocks[other].exit > now:
            time = _arrival(links, link, now, exponential(run.stream) / hazard)
            if time < min(earliest, run.clocks[other].exit):
                earliest, by = time, as_index(other)
    _offer(run, person, earliest, by)


@inlined
def _arrival(links: Links, link: int, now: float, exposure: float) -> float:
    if links.timeline.period:
        return after_exposure(links.timeline, link, now, exposure)
    return now + (exposure / links.weight[link] if len(links.weight) else exposure)


@inlined
def _offer(run: Run, person: int, time: float, by: int) -> None:
    """Make this the person's next event, if it comes before the one that they have."""
    if not run.is_touched[person]:
        run.is_touched[person], run.touched[run.touched_count[0]] = 1, person
        run.touched_count[0] += 1
        _wind(run, person)
    clock = run.clocks[person]
    if time < clock.due and time <= run.until:
        if queue.is_full(run.agenda):
            _drop_overtaken(run.agenda, run.clocks, run.touched[: run.touched_count[0]])
        clock.due, clock.by = time, by
        if by != NOBODY:
            clock.by_changes = run.clocks[by].changes & _LOW_BITS
        queue.push(run.agenda, time, person)


@seldom
def _drop_overtaken(agenda: queue.Agenda, clocks: Array, touched: Ints) -> None:
    queue.clear(agenda)
    for person in touched:
        if clocks[person].due < np.inf:
            queue.push(agenda, clocks[person].due, person)
