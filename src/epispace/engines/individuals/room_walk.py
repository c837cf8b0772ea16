"""Transmissions among those who share a room, without ever listing the pairs.

During each of a person's stays, the room's seats lie end to end, each as long as the stay. One
exponential draw at the largest hazard skips over seats and over whole stays. Where it lands on an
occupant is their first contact, so the rest of that seat is drawn from where that occupant leaves.
The cost follows the stays and the contacts made, and is never more than that of the pairs.

A large town waits on memory. So the landings are gathered, and their occupants fetched together.
"""

from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array
from epispace._compiling import as_index, inlined, is_raised, prefetch, seldom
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

_FETCHED = 8  # stays whose rooms are fetched together
_KEPT = 16  # landings
_LANDING = np.dtype(
    [
        *((name, "f8") for name in ("at", "closes", "shift", "weight")),
        *((name, "i8") for name in ("seat", "place", "taken")),
    ]
)
_CACHED = 30_000  # stays: so few lie in the cache, and nothing is gained by fetching


class Walker(NamedTuple):
    person: int
    now: float
    bound: float
    tells: bool


class Landing(NamedTuple):
    """Of a draw on a seat. Its times are those of the visits."""

    seat: int
    place: int
    at: float
    closes: float
    shift: float
    weight: float


def new_landings(rooms: Rooms | None) -> Array:
    """Room for those that are kept, in cache lines of its own; none unless the town is large."""
    kept = _KEPT if rooms and len(rooms.seated) > _CACHED else 0
    return np.zeros(kept + 4, _LANDING)[2:-2]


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
    is_large = len(run.landings) > 0
    for ahead in range(first, min(last, first + _FETCHED) if is_large else first):
        prefetch(rooms.rooms, rooms.stays[ahead].room)
    # Whoever asks needs only the first contact, so each shortens the rest of the walk.
    most_landed = len(run.landings) if tells else 0
    landed = 0
    draw = exponential(run.stream)
    while True:
        if stay == last:
            cycle = cycle + 1
            stay = first
            shift = cycle * rooms.period - run.begins * rooms.unit
            if not rooms.repeats or is_raised(run.stop):
                break
        here = rooms.stays[stay]
        limit = until if tells else min(until, run.clocks[person].due)
        opens = max(here.start, now * rooms.unit - shift)
        closes = min(here.end, limit * rooms.unit - shift)
        if here.start >= closes:
            break
        room = rooms.rooms[here.room]
        stay = stay + 1
        if room.seats < 2 or opens >= closes:
            continue
        pace = bound * room.weight / rooms.unit
        each = pace * (closes - opens)
        seat = as_index(room.first_seat)
        end = seat + room.seats
        while draw < each * (end - seat):
            skipped = min(np.floor(draw / each), end - seat - 1) if draw >= each else 0.0
            seat = seat + int(skipped)
            at = min(opens + max(draw - skipped * each, 0.0) / pace, closes)
            landing = Landing(seat, as_index(room.place), at, closes, shift, room.weight)
            if most_landed:
                prefetch(rooms.seats, seat)
                _keep(run.landings[landed], landing)
                landed += 1
                if landed == most_landed:
                    _visit_kept(run, rooms, landed, Walker(person, now, bound, tells))
                    landed = 0
            else:
                taken = _occupant(rooms, seat, at)
                _visit(run, rooms, landing, taken, Walker(person, now, bound, tells))
            seat = seat + 1
            draw = exponential(run.stream)
        draw -= each * (end - seat)
    if landed:
        _visit_kept(run, rooms, landed, Walker(person, now, bound, tells))


@inlined
def _keep(kept: Any, landing: Landing) -> None:
    kept.seat, kept.place, kept.at, kept.closes, kept.shift, kept.weight = landing


@inlined
def _occupant(rooms: Rooms, seat: int, at: float) -> int:
    """Or else the next to come."""
    return first_ending_after(rooms.seated, rooms.seats[seat], rooms.seats[seat + 1], at)


@seldom
def _visit_kept(run: Run, rooms: Rooms, landed: int, walker: Walker) -> None:
    for kept in run.landings[:landed]:
        prefetch(rooms.seated, (rooms.seats[kept.seat] + rooms.seats[kept.seat + 1]) >> 1)
    for kept in run.landings[:landed]:
        kept.taken = _occupant(rooms, kept.seat, kept.at)
        if kept.taken < rooms.seats[kept.seat + 1]:
            other = rooms.seated[kept.taken].person
            prefetch(run.state, other)
            prefetch(run.clocks, other)
            fetch_offer(run.tracing, other)
    for kept in run.landings[:landed]:
        landing = Landing(kept.seat, kept.place, kept.at, kept.closes, kept.shift, kept.weight)
        _visit(run, rooms, landing, kept.taken, walker)


@inlined
def _visit(run: Run, rooms: Rooms, landing: Landing, taken: int, walker: Walker) -> None:
    """Meet those who have the seat from the landing to the end of the stay."""
    person, now, bound, tells = walker
    last = rooms.seats[landing.seat + 1]
    at = landing.at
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
            at += exponential(run.stream) * (rooms.unit / (bound * landing.weight))
        if at >= landing.closes:
            return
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
