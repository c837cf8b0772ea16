"""Exact runs of any model on a network, a contact log or visits, event by event.

Each person has one next event: the earliest of their own exit, drawn on entering a compartment,
and the transmissions offered by those whom they meet. A new catalyst offers a time to those whom
it can change before its own exit; somebody newly exposed asks. If the catalyst has changed when its
offer falls due, the person asks again from that moment, which is exact because contact has no
memory. (After Kiss, Miller & Simon, 2017, appendix A, for any model.)

An event costs O(degree + log active people), however large the rates and however long the log.
A run costs what its outbreak touches, not the population.
"""

import numpy as np

from epispace import _agenda as queue
from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, is_raised, kernel, seldom
from epispace._memory import require_memory
from epispace.engines.common.formulas.context import seen_at_fault
from epispace.engines.common.interventions.schedule import logged
from epispace.engines.common.problem import Arrays, Batch, Output, Problem
from epispace.engines.common.random import exponential, new_stream, start_stream
from epispace.engines.common.rates import check_fault
from epispace.engines.common.start import Placing, Start, place
from epispace.engines.common.tally import (
    Tally,
    log_event,
    note_change,
    note_start,
    slot_of,
    tallied,
)
from epispace.engines.individuals import epochs, link_walk, room_walk
from epispace.engines.individuals.ascent import find_peak, new_ascent, note_early_exit
from epispace.engines.individuals.people_state import (
    HORIZON,
    LATEST_EXIT,
    Modifiers,
    Run,
    new_clocks,
    offer,
    reset_clock,
)
from epispace.engines.individuals.personal import branch_taken, own_share, thinned
from epispace.engines.individuals.rules import choose, rules_for
from epispace.engines.individuals.tracing import services
from epispace.engines.individuals.tracing.ledger import costs_of
from epispace.engines.individuals.tracing.quarantine import (
    earliest_contact,
    is_prevented,
)
from epispace.engines.individuals.tracing.state import BYTES_OF_ROOM, Tracing, tracing_for
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Links, Mixing, Rooms, one_room

_SPARE_ROOM = 2**16  # for the delays of a trace, besides one for each person


def run_people(geometry: Links | Rooms, start: Start, problem: Problem, batch: Batch) -> Arrays:
    room = start.size + _SPARE_ROOM
    while (arrays := _run_within(room, geometry, start, problem, batch)) is None:
        room *= 4
        require_memory(
            BYTES_OF_ROOM * room * len(start.actions),
            f"over {room // 4:,} contacts who are yet to be reached",
            "Shorten the `delay` or the `lookback`, or trace fewer.",
        )
    return arrays


def _run_within(
    room: int, geometry: Links | Rooms, start: Start, problem: Problem, batch: Batch
) -> Arrays | None:
    """None if tracing needs more ``room``."""
    tables = problem.tables
    rules = rules_for(tables, geometry.mean_contacts)
    rooms = geometry if isinstance(geometry, Rooms) else None
    places = rooms.places if rooms else 0
    by_place = Output.SITES in problem.record
    modifiers = epochs.modifiers_for(start, problem, batch.runs, geometry)
    tracing = None
    if modifiers and start.has_services:
        tracing = tracing_for(start, problem, modifiers.schedule, geometry, room)
    # Those who can be changed without notice: by a contact, a test or a trace.
    movable = [k for each in start.actions if each.service for k in each.transitions]
    changeable = [*tables.source[tables.catalyst != NOBODY], *tables.source[movable]]
    run = Run(
        links=geometry if isinstance(geometry, Links) else None,
        rooms=rooms,
        modifiers=modifiers,
        tracing=tracing,
        rules=rules,
        interruptible=bool(np.isin(changeable, tables.catalyst).any()),
        limits=np.zeros(18)[8:-8],  # in a cache line of its own
        begins=tables.begins,
        state=np.full(start.size, start.background, np.int8),
        clocks=new_clocks(start.size),
        landings=room_walk.new_landings(rooms),
        is_touched=np.zeros(start.size, np.uint8),
        touched=np.empty(start.size, np.int32),
        touched_count=np.zeros(1, np.int64),
        agenda=queue.new_agenda(2 * start.size),
        ascent=new_ascent(tables, start.size),
        stream=new_stream(),
        stop=batch.stop,
        makes_case=tables.makes_case,
        place_cases=np.zeros(places if by_place else 0, np.int64),
        person_cases=np.zeros(start.size if by_place else 0, np.int64),
    )

    def fill(tally: Tally) -> None:
        run.place_cases[:] = run.person_cases[:] = 0
        if tracing:
            tracing.ledger.changes[:] = tracing.ledger.totals[:] = 0
        _run_batch(run, start.placing, start.totals, tally, problem.key, batch.first)

    arrays = tallied(fill, start, problem, batch, with_places=True)
    if tracing:
        if tracing.progress["is_full"][0]:
            return None
        arrays |= costs_of(tracing.ledger, tracing.day)
    if "event_place" in arrays and not rooms:
        arrays |= _event_layers(arrays.pop("event_place"), geometry.layer)
    if modifiers:
        seen = seen_at_fault(modifiers.feedback and modifiers.feedback.context, tables, start)
        check_fault(modifiers.thinning.rates, tables, modifiers.totals, seen)
        arrays |= logged(modifiers.schedule, problem)
    if by_place:
        arrays |= {"sum_place_cases": run.place_cases, "sum_person_cases": run.person_cases}
    return arrays


def _event_layers(links: Ints, layer: Ints) -> Arrays:
    return {"event_layer": np.where(links == NOBODY, NOBODY, layer[links])} if len(layer) else {}


def run_in_one_room(mixing: Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    """A well-mixed population whose members differ."""
    arrays = run_people(one_room(mixing), start, problem, batch)
    arrays.pop("event_place", None)
    return arrays


@kernel
def _run_batch(
    run: Run, placing: Placing, totals: Floats, tally: Tally, key: Array, first: int
) -> None:
    until = tally.times[len(tally.times) - 1]
    for row in range(len(tally.flows)):
        start_stream(run.stream, key, first + row)
        run.limits[HORIZON] = until
        run.limits[LATEST_EXIT] = 0.0
        epochs.draw_traits(run.modifiers, key, first + row)
        _set_out(run, run.modifiers, placing)
        services.set_out(run.tracing, row)
        epochs.set_out(run, run.modifiers, row, totals)
        note_start(tally, row, run.state)
        now = 0.0
        while now < until:
            if is_raised(run.stop) or not epochs.begin_epoch(run, run.modifiers, tally, now):
                return
            now = _run_epoch(run, tally, row, now)
        find_peak(run.ascent, tally.peaks.found[row])
        for person in run.touched[: run.touched_count[0]]:
            run.state[person] = placing.background
            run.is_touched[person] = 0
        if not services.end_run(run.tracing, row):
            return


@inlined
def _run_epoch(run: Run, tally: Tally, row: int, begins: float) -> float:
    """Gives the time at which it ends."""
    started = 0
    starters = run.touched_count[0]
    now = begins
    while not is_raised(run.stop):
        if started < starters:
            person = as_index(run.touched[started])
            must_ask = False
            entered = not epochs.is_idle(run.modifiers, run.rules, run.state[person])
            started += 1
        elif services.comes_next(run, run.tracing):
            now, person = services.take_turn(run, run.tracing, tally, now)
            if person == NOBODY:
                continue
            entered = must_ask = True
            if epochs.is_interrupted(run.modifiers, now):
                return now
        elif not run.agenda.length[0]:
            break
        else:
            now, person = queue.pop(run.agenda)
            link_walk.look_ahead(run, run.links)
            room_walk.look_ahead(run, run.rooms)
            epochs.look_ahead(run, run.modifiers)
            if now != run.clocks[person].due:
                continue
            is_refused = _is_refused(run, run.tracing, person, now)
            if is_refused and _offer_again(run, run.tracing, person, now):
                continue
            must_ask = True
            entered = _fire(run, run.modifiers, tally, row, person, now, is_refused)
            if epochs.is_interrupted(run.modifiers, now):
                return now
        if entered:
            _enter(run, run.modifiers, tally, row, person, now)
        if must_ask and run.rules.exposed[run.state[person]]:
            link_walk.ask_neighbours(run, run.links, person, now)
            room_walk.walk_rooms(run, run.rooms, person, now, run.limits[HORIZON], False)
    return run.limits[HORIZON]


@seldom
def _set_out(run: Run, modifiers: Modifiers | None, placing: Placing) -> None:
    """Place everybody, and list as touched those who may act from the start."""
    count = place(placing, run.state, run.is_touched, run.touched, run.stream)
    rules = run.rules
    background = placing.background
    background_acts = rules.reach[background] > 0 or rules.hazard[background, rules.alone] > 0
    if modifiers is not None:
        background_acts = modifiers.background_acts
    if background_acts:
        count = len(run.state)
        for person in range(count):
            run.touched[person] = person
            run.is_touched[person] = 1
    for person in run.touched[:count]:
        reset_clock(run, modifiers, as_index(person))
    run.touched_count[0] = count
    queue.clear(run.agenda)


@inlined
def _is_withdrawn(run: Run, person: int) -> bool:
    """Whether the one who offered the person's next event has changed since."""
    clock = run.clocks[person]
    by = as_index(clock.by)
    return run.interruptible and by != NOBODY and run.clocks[by].changes != clock.by_changes


@inlined
def _is_refused(run: Run, tracing: Tracing | None, person: int, now: float) -> bool:
    """Whether a quarantine prevents the person's due change."""
    if tracing is None:
        return False
    clock = run.clocks[person]
    by, where = as_index(clock.by), as_index(clock.place)
    return by != NOBODY and is_prevented(tracing, person, by, where, now, run.stream)


@inlined
def _offer_again(run: Run, tracing: Tracing | None, person: int, now: float) -> bool:
    """From the rest of the same meeting. False if there were other offers, and they must ask."""
    if tracing is None:
        return False
    hazard, parting = tracing.offers[person].hazard, tracing.offers[person].parting
    if not hazard or _is_withdrawn(run, person):
        return False
    clock = run.clocks[person]
    by, where, nobody = as_index(clock.by), as_index(clock.place), as_index(NOBODY)
    opens = earliest_contact(tracing, person, by, where, now)
    time = link_walk.next_contact(run, run.links, where, opens, hazard)
    clock.due = np.inf
    offer(run, person, clock.exit, nobody, nobody)
    if time < parting:
        offer(run, person, time, by, where)
    return True


@inlined
def _fire(
    run: Run,
    modifiers: Modifiers | None,
    tally: Tally,
    row: int,
    person: int,
    now: float,
    is_refused: bool,
) -> bool:
    """Make the person's due change, if it still stands. Tells whether they need a new exit."""
    clock = run.clocks[person]
    by = as_index(run.clocks[person].by)
    nobody = as_index(NOBODY)
    clock.due = np.inf
    transition = nobody
    is_void = is_refused or _is_withdrawn(run, person)
    if modifiers is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if (
            by == NOBODY
            and modifiers.is_timed[run.state[person]]
            and now == modifiers.timer[person]
        ):
            ring = as_index(modifiers.timed_by[person]), person, now
            transition = branch_taken(
                modifiers.feedback, modifiers.thinning, modifiers.durations, ring, run.stream
            )
    if not is_void and transition == NOBODY:
        catalyst = run.rules.alone if by == NOBODY else run.state[by]
        transition = choose(run.rules, run.state[person], catalyst, run.stream)
        if modifiers is not None:
            proposal = transition, person, now
            transition = thinned(
                modifiers.feedback, modifiers.thinning, modifiers.roles, proposal, run.stream
            )
            is_void = transition == NOBODY
    if is_void:
        if by != NOBODY:
            offer(run, person, clock.exit, nobody, nobody)
        return by == NOBODY
    epochs.change(run, tally, row, slot_of(tally, now), person, transition, now)
    log_event(tally, row, now, transition, person, by, as_index(clock.place))
    if len(run.place_cases) and by != NOBODY:
        run.place_cases[clock.place] += run.makes_case[transition]
    return True


@inlined
def _enter(
    run: Run, modifiers: Modifiers | None, tally: Tally, row: int, person: int, now: float
) -> None:
    """Draw the exit from the person's compartment, and what they pass on before it."""
    rules = run.rules
    compartment = run.state[person]
    nobody = as_index(NOBODY)
    leaves = np.inf
    rate = rules.hazard[compartment, rules.alone]
    horizon = run.limits[HORIZON]
    if modifiers is not None:
        group = as_index(compartment), rules.alone
        rate *= own_share(modifiers.feedback, modifiers.thinning, modifiers.roles, group, person)
    if rate > 0:
        leaves = now + exponential(run.stream) / rate
    only = rules.leading[compartment, rules.alone]
    is_sure = not rules.exposed[compartment] and rules.following[only] == NOBODY
    if modifiers is not None:
        if modifiers.is_timed[compartment] and modifiers.timer[person] <= leaves:
            leaves = modifiers.timer[person]
            only = as_index(modifiers.timed_by[person])
            is_sure = not rules.exposed[compartment] and modifiers.durations.branches[only] == 1
        is_sure = is_sure and modifiers.is_steady and not modifiers.is_timed[rules.target[only]]
    run.clocks[person].exit = leaves
    if leaves <= horizon:
        if is_sure and not run.makes_case[only] and rules.inert[rules.target[only]]:
            # Nothing can prevent this exit and nothing follows from it, so it skips the agenda.
            note_change(tally, row, slot_of(tally, leaves), only, person, rules.target[only])
            log_event(tally, row, leaves, only, person, nobody, nobody)
            note_early_exit(run.ascent, only, leaves)
        else:
            offer(run, person, leaves, nobody, nobody)
    if rules.reach[compartment] > 0:
        run.limits[LATEST_EXIT] = max(run.limits[LATEST_EXIT], leaves)
        link_walk.tell_neighbours(run, run.links, person, now, min(leaves, horizon))
        room_walk.walk_rooms(run, run.rooms, person, now, min(leaves, horizon), True)
