"""Transmissions among those who share a room, without ever listing the pairs.

During each of a person's stays, the room's seats lie end to end, each as long as the stay. One
exponential draw at the largest hazard skips over seats and over whole stays. Where it lands on an
occupant is their first contact, so the walk goes on from where that occupant leaves. The cost
follows the stays and the contacts made, and is never more than that of the pairs.
"""

import numpy as np

from epispace._compiling import as_index, inlined, is_raised, prefetch
from epispace.engines.common.random import exponential, uniform
from epispace.engines.individuals.people_state import (
    LATEST_EXIT,
    Run,
    factor,
    largest_factor,
    offer_contact,
)
from epispace.engines.individuals.tracing.quarantine import earliest_contact
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Rooms
from epispace.spaces.individuals.seating import first_ending_after

_FETCHED = 8  # stays whose rooms are fetched together, since a large town waits on memory


@inlined
def walk_rooms(
    run: Run, rooms: Rooms | None, person: int, now: float, until: float, tells: bool
) -> None:
    """Offer others what the person passes on before ``until``; or else find what they catch."""
    if rooms is None:
        return
    own = run.state[person]
    first = rooms.first[person]
    last = rooms.first[person + 1]
    bound = run.rules.reach[own] if tells else run.rules.exposed[own]
    bound *= largest_factor(run.modifiers, person, tells)
    if not tells:
        until = min(until, run.limits[LATEST_EXIT])
    if first == last or bound == 0:
        return
    cycle = np.floor((now + run.begins) * rooms.unit / rooms.period) if rooms.repeats else 0.0
    shift = cycle * rooms.period - run.begins * rooms.unit
    stay = first_ending_after(rooms.stays, first, last, now * rooms.unit - shift)
    for ahead in range(first, min(last, first + _FETCHED)):
        prefetch(rooms.rooms, rooms.stays[ahead].room)
    draw = exponential(run.stream)
    while True:
        if stay == last:
            cycle = cycle + 1
            stay = first
            shift = cycle * rooms.period - run.begins * rooms.unit
            if not rooms.repeats or is_raised(run.stop):
                return
        here = rooms.stays[stay]
        limit = until if tells else min(until, run.clocks[person].due)
        opens = max(here.start, now * rooms.unit - shift)
        closes = min(here.end, limit * rooms.unit - shift)
        if here.start >= closes:
            return
        room = rooms.rooms[here.room]
        stay = stay + 1
        prefetch(rooms.seats, room.first_seat)
        pace = bound * room.weight / rooms.unit
        seat = as_index(room.first_seat)
        end = room.first_seat + room.seats
        at = opens
        while seat < end and room.seats > 1 and opens < closes:
            each = pace * (closes - opens)
            left = pace * (closes - at)
            if draw >= left + each * (end - seat - 1):
                draw -= left + each * (end - seat - 1)
                break
            if draw >= left:
                skipped = min(np.floor((draw - left) / each), end - seat - 2)
                draw = max(draw - left - skipped * each, 0.0)
                seat = seat + 1 + int(skipped)
                at = opens
            at = min(at + draw / pace, closes)
            taken = first_ending_after(rooms.seated, rooms.seats[seat], rooms.seats[seat + 1], at)
            if taken == rooms.seats[seat + 1]:
                at = closes
            elif rooms.seated[taken].start > at:
                at = rooms.seated[taken].start
            else:
                other = as_index(rooms.seated[taken].person)
                prefetch(run.clocks, other)
                parting = min(rooms.seated[taken].end, closes)
                if other != person:
                    target, by = (other, person) if tells else (person, other)
                    times = max((shift + at) / rooms.unit, now), (shift + parting) / rooms.unit
                    _meet(run, target, by, times, bound, room.weight, as_index(room.place), tells)
                at = parting
            if at >= closes:
                seat = seat + 1
                at = opens
            draw = exponential(run.stream)


@inlined
def _meet(
    run: Run,
    person: int,
    by: int,
    times: tuple[float, float],
    bound: float,
    weight: float,
    place: int,
    tells: bool,
) -> None:
    """A contact was made at the rate ``bound``. If the true hazard misses it, another may do."""
    hazard = run.rules.hazard[run.state[person], run.state[by]]
    hazard *= factor(run.modifiers, run.state, person, by, place, as_index(NOBODY))
    if hazard > 0:
        time, parting = times
        opens = earliest_contact(run.tracing, person, by, place, time)
        if opens > time or (hazard < bound and uniform(run.stream) * bound >= hazard):
            time = opens + exponential(run.stream) / (hazard * weight)
        if time <= parting and time < run.clocks[by].exit:
            offer_contact(run, person, time, by, place, (hazard * weight * tells, parting))


@inlined
def look_ahead(run: Run, rooms: Rooms | None) -> None:
    if rooms is None:
        return
    if run.agenda.length[0] > 4:
        stay = rooms.first[run.agenda.person[0]]
        prefetch(rooms.stays, stay)
        prefetch(rooms.stays, stay + 3)
        for ahead in range(5):
            prefetch(rooms.first, run.agenda.person[ahead])
            prefetch(run.clocks, run.agenda.person[ahead])
