"""Transmissions among those who share a room, without ever listing the pairs.

During each of a person's stays, the room's seats lie end to end, each as long as the stay. One
exponential draw at the largest hazard skips over seats and over whole stays. Where it lands on an
occupant is their first contact, so the rest of that seat is drawn from where that occupant leaves.
The cost follows the stays and the contacts made, and is never more than that of the pairs.

A large town waits on memory. So the landings are gathered, and their occupants fetched together.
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
from epispace.engines.individuals.tracing.quarantine import earliest_contact, fetch_offer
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
    landed = 0
    is_over = False
    opens = closes = pace = each = 0.0
    seat = end = as_index(0)
    room = rooms.rooms[0]
    while not is_over:
        if draw < each * (end - seat):
            skipped = min(np.floor(draw / each), end - seat - 1)
            seat = seat + int(skipped)
            prefetch(rooms.seats, seat)
            landing = run.landings[landed]
            landing.seat, landing.place = seat, room.place
            landing.at = min(opens + max(draw - skipped * each, 0.0) / pace, closes)
            landing.closes, landing.shift, landing.weight = closes, shift, room.weight
            landed += 1
            seat = seat + 1
            draw = exponential(run.stream)
        else:
            draw -= each * (end - seat)
            if stay == last:
                cycle = cycle + 1
                stay = first
                shift = cycle * rooms.period - run.begins * rooms.unit
                is_over = not rooms.repeats or is_raised(run.stop)
            here = rooms.stays[stay]
            stay = stay + 1
            limit = until if tells else min(until, run.clocks[person].due)
            opens = max(here.start, now * rooms.unit - shift)
            closes = min(here.end, limit * rooms.unit - shift)
            is_over = is_over or here.start >= closes
            room = rooms.rooms[here.room]
            pace = bound * room.weight / rooms.unit
            each = pace * max(closes - opens, 0.0) * (room.seats > 1)
            seat = as_index(room.first_seat)
            end = seat + room.seats
        # Whoever asks needs only the first contact, so each shortens the rest of the walk.
        if landed and (is_over or not tells or landed == len(run.landings)):
            _visit_seats(run, rooms, landed, person, now, bound, tells)
            landed = 0


@inlined
def _visit_seats(
    run: Run, rooms: Rooms, landed: int, person: int, now: float, bound: float, tells: bool
) -> None:
    for landing in run.landings[:landed]:
        prefetch(rooms.seated, (rooms.seats[landing.seat] + rooms.seats[landing.seat + 1]) >> 1)
    for landing in run.landings[:landed]:
        last = rooms.seats[landing.seat + 1]
        landing.taken = first_ending_after(
            rooms.seated, rooms.seats[landing.seat], last, landing.at
        )
        if landing.taken < last:
            other = rooms.seated[landing.taken].person
            prefetch(run.state, other)
            prefetch(run.clocks, other)
            fetch_offer(run.tracing, other)
    for landing in run.landings[:landed]:
        last = rooms.seats[landing.seat + 1]
        at, taken = landing.at, landing.taken
        while taken < last:
            seated = rooms.seated[taken]
            if seated.start > at:
                at = seated.start
            else:
                parting = min(seated.end, landing.closes)
                if seated.person != person:
                    other = as_index(seated.person)
                    target, by = (other, person) if tells else (person, other)
                    met = max((landing.shift + at) / rooms.unit, now)
                    times = met, (landing.shift + parting) / rooms.unit
                    _meet(run, target, by, times, bound, landing.weight, landing.place, tells)
                at = parting
            if at < landing.closes:
                at += exponential(run.stream) * rooms.unit / (bound * landing.weight)
            if at >= landing.closes:
                break
            taken = first_ending_after(rooms.seated, taken, last, at)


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
