"""From visits to rooms: puts each person in one place at a time, and gives each stay a seat."""

from typing import NamedTuple

import numpy as np

from epispace import _agenda as queue
from epispace._arrays import Array, Floats, Ints, sorted_order
from epispace._compiling import inlined, kernel
from epispace.spaces.geometry import ROOM, SEATED, STAY, Rooms


class Stays(NamedTuple):
    """Times are in seconds."""

    person: Ints
    place: Ints
    start: Floats
    end: Floats

    def at(self, rows: Array | slice) -> "Stays":
        return Stays._make(each[rows] for each in self)


class Seating(NamedTuple):
    rooms: Rooms  # its period, mean contacts and unit are still to be set
    person_exposure: Floats  # weight × seconds, summed over everybody met
    place_exposure: Floats
    meetings: int  # pairs of stays that overlap


def one_place_at_a_time(visits: Stays) -> tuple[Stays, int, int]:
    """Stays by person and time; how many visits joined one at the same place, or cut into another.

    The visit that began last holds, and one that it interrupts goes on afterwards. Of two that
    begin together, the shorter comes first.
    """
    visits = visits.at(sorted_order(visits.person, visits.start))
    follows = (visits.person[1:] == visits.person[:-1]) & (visits.start[1:] <= visits.end[:-1])
    overlaps = follows & (visits.start[1:] < visits.end[:-1])
    if not (overlaps | (follows & (visits.place[1:] == visits.place[:-1]))).any():
        return visits, 0, 0
    if (follows & (visits.start[1:] == visits.start[:-1])).any():
        visits = visits.at(np.lexsort((visits.place, -visits.end, visits.start, visits.person)))
    stays = Stays._make(np.empty(2 * len(each), each.dtype) for each in visits)
    count, joined, cut_in = _resolve(visits, stays, np.empty(len(visits.person), np.int64))
    return stays.at(slice(count)), joined, cut_in


@kernel
def _resolve(visits: Stays, stays: Stays, open_visits: Ints) -> tuple[int, int, int]:
    count = joined = cut_in = depth = 0
    for k in range(len(visits.person)):
        person = visits.person[k]
        now = visits.start[k]
        if depth:
            is_same = visits.place[open_visits[depth - 1]] == visits.place[k]
            joined = joined + is_same
            cut_in = cut_in + (not is_same)
        elif count and stays.person[count - 1] == person and stays.end[count - 1] == now:
            joined += stays.place[count - 1] == visits.place[k]
        open_visits[depth] = k
        depth = depth + 1
        goes_on = k + 1 < len(visits.person) and visits.person[k + 1] == person
        following = visits.start[k + 1] if goes_on else np.inf
        while depth:
            top = open_visits[depth - 1]
            until = min(visits.end[top], following)
            if until > now:
                is_same = (
                    count and stays.person[count - 1] == person and stays.end[count - 1] == now
                )
                if not (is_same and stays.place[count - 1] == visits.place[top]):
                    stays.person[count] = person
                    stays.place[count] = visits.place[top]
                    stays.start[count] = now
                    count = count + 1
                stays.end[count - 1] = now = until
            if visits.end[top] > following:
                break
            depth -= 1
    return count, joined, cut_in


def seat(stays: Stays, people: int, weights: Floats, capacities: Ints) -> Seating:
    """Each arrival takes the lowest free seat. The first K seats are a room, and so on."""
    order = sorted_order(stays.place, stays.start)
    by_place = stays.at(order)
    places = len(weights)
    first = np.searchsorted(by_place.place, np.arange(places + 1))
    most = int(np.diff(first).max())
    seats = np.zeros(places, np.int64)
    taken = np.empty(len(order), np.int64)
    met = np.empty(len(order))
    scratch = queue.new_agenda(most), queue.new_agenda(most), np.zeros((most, 3))
    meetings = _take_seats(by_place, first, capacities, *scratch, seats, taken, met)

    room_counts = -(-seats // capacities)
    first_room, first_seat = (np.cumsum(each) - each for each in (room_counts, seats))
    rooms = np.zeros(room_counts.sum(), ROOM)
    place = rooms["place"] = np.repeat(np.arange(places), room_counts)
    before = (np.arange(len(rooms)) - first_room[place]) * capacities[place]
    rooms["weight"] = weights[place]
    rooms["first_seat"] = first_seat[place] + before
    rooms["seats"] = np.minimum(seats[place] - before, capacities[place])

    own = np.empty(len(order), STAY)
    own["start"], own["end"] = stays.start, stays.end
    own["room"][order] = first_room[by_place.place] + taken // capacities[by_place.place]
    taken += first_seat[by_place.place]
    seat_begins = np.concatenate([[0], np.cumsum(np.bincount(taken, minlength=seats.sum()))])
    seated = np.empty(len(order), SEATED)
    _list_by_seat(by_place, taken, seat_begins.copy(), seated)
    met *= weights[by_place.place]
    return Seating(
        Rooms(
            np.searchsorted(stays.person, np.arange(people + 1)),
            own,
            rooms,
            seat_begins,
            seated,
            places,
            0.0,
            0.0,
            False,
            1.0,
        ),
        np.bincount(by_place.person, met, people).astype(float),
        np.bincount(by_place.place, met, places).astype(float),
        meetings,
    )


@kernel
def _take_seats(
    stays: Stays,
    first: Ints,
    capacities: Ints,
    leaving: queue.Agenda,
    free: queue.Agenda,
    rooms: Floats,
    seats: Ints,
    taken: Ints,
    met: Floats,
) -> int:
    """``rooms`` holds how many are in each, since when, and their time spent there up to then."""
    meetings = 0
    for place in range(len(seats)):
        queue.clear(leaving)
        queue.clear(free)
        for k in range(first[place], first[place + 1] + 1):
            now = stays.start[k] if k < first[place + 1] else np.inf
            while leaving.length[0] and leaving.time[0] <= now:
                end, gone = queue.pop(leaving)
                spent = _pass_time(rooms[taken[gone] // capacities[place]], end, -1)
                met[gone] = max(spent - met[gone] - (end - stays.start[gone]), 0.0)
                queue.push(free, float(taken[gone]), taken[gone])
            if k < first[place + 1]:
                taken[k] = queue.pop(free)[1] if free.length[0] else seats[place]
                seats[place] = max(seats[place], taken[k] + 1)
                room = rooms[taken[k] // capacities[place]]
                meetings += int(room[0])
                met[k] = _pass_time(room, now, 1)
                queue.push(leaving, stays.end[k], k)
    return meetings


@inlined
def _pass_time(room: Floats, now: float, change: int) -> float:
    spent = room[2] + room[0] * (now - room[1]) if room[0] else 0.0
    room[0] = room[0] + change
    room[1] = now
    room[2] = spent
    return spent


@kernel
def _list_by_seat(stays: Stays, seat: Ints, next_free: Ints, seated: Array) -> None:
    for k in range(len(seat)):
        entry = seated[next_free[seat[k]]]
        entry.start = stays.start[k]
        entry.end = stays.end[k]
        entry.person = stays.person[k]
        next_free[seat[k]] += 1


@inlined
def first_ending_after(entries: Array, first: int, last: int, time: float) -> int:
    """Among disjoint entries in order of time; ``last`` if there is none."""
    count = last - first
    while count > 1:
        half = count >> 1
        first += half * (entries[first + half - 1].end <= time)
        count -= half
    return first + (count > 0 and entries[first].end <= time)
