"""Who shares a room with whom: a person at a time, so that the pairs are never held together."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, kernel, unsigned
from epispace.spaces.contact_log import Windows
from epispace.spaces.geometry import Rooms
from epispace.spaces.seating import first_ending_after
from epispace.spaces.timed import Window, covered

_AT_A_TIME = 20_000  # people; between batches, Python can notice Ctrl-C


class Partners(NamedTuple):
    """What is wanted of each person's partners. Unwanted arrays are empty."""

    degree: Ints
    first: Ints  # where each person's partners go in the next two
    partner: Ints
    exposure: Floats
    root: Ints  # a forest over everybody, whose trees are the components


def count_partners(rooms: Rooms, window: Window, root: Ints | None = None) -> Ints:
    """Everybody's degree. With ``root``, components are joined in it too."""
    people, none = len(rooms.first) - 1, np.empty(0, np.int32)
    order, degree = np.empty(people, np.int64), np.empty(people, np.int64)
    _crowdest_room(rooms, order)
    order = np.argsort(order)  # those of one room meet the same people, who then stay in the cache
    wanted = Partners(
        np.empty_like(degree), degree[:0], none, np.empty(0), none if root is None else root
    )
    _scan_all(rooms, order, window, wanted)
    degree[order] = wanted.degree
    return degree


def list_partners(rooms: Rooms, window: Window, people: Ints, degree: Ints) -> Partners:
    """Of some ``people``, whose ``degree`` is known."""
    first = np.concatenate([[0], np.cumsum(degree)])
    wanted = Partners(
        degree.copy(),
        first,
        np.empty(first[-1], np.int32),
        np.empty(first[-1]),
        np.empty(0, np.int32),
    )
    _scan_all(rooms, people.astype(np.int64), window, wanted)
    return wanted


def list_meetings(rooms: Rooms, count: int) -> Windows:
    """Each two stays that overlap, of which there are ``count``."""
    found = Windows(*(np.empty(count, kind) for kind in (np.int32, np.int32, float, float, float)))
    length = _list_meetings(rooms, found)
    return found.at(slice(length))


def _scan_all(rooms: Rooms, people: Ints, window: Window, wanted: Partners) -> None:
    size = len(rooms.first) - 1
    scratch = (
        np.zeros(size),
        np.zeros(size * bool(len(wanted.first))),
        np.empty(size + 1, np.uint32),
    )
    for first in range(0, len(people), _AT_A_TIME):
        _scan(rooms, people, first, min(first + _AT_A_TIME, len(people)), window, *scratch, wanted)


@kernel
def _crowdest_room(rooms: Rooms, found: Ints) -> None:
    for person in range(len(found)):
        most, found[person] = 0, 0
        for stay in rooms.stays[rooms.first[person] : rooms.first[person + 1]]:
            if rooms.rooms[stay.room].seats > most:
                most, found[person] = rooms.rooms[stay.room].seats, stay.room


@kernel
def _scan(
    rooms: Rooms,
    people: Ints,
    first: int,
    last: int,
    window: Window,
    together: Floats,
    exposure: Floats,
    seen: Array,
    wanted: Partners,
) -> None:
    is_whole = window.cycles + (window.start == 0 and window.end >= rooms.period) == 1
    is_whole &= window.cycles == 0 or window.start == window.end
    for k in range(first, last):
        person, count = people[k], unsigned(0)
        for stay in rooms.stays[rooms.first[person] : rooms.first[person + 1]]:
            room, opens, closes = rooms.rooms[stay.room], stay.start, stay.end
            if room.weight == 0 or not covered(window, opens, closes):
                continue
            for seat in range(unsigned(room.first_seat), unsigned(room.first_seat + room.seats)):
                end = rooms.seats[seat + unsigned(1)]
                for entry in range(
                    unsigned(first_ending_after(rooms.seated, rooms.seats[seat], end, opens)),
                    unsigned(end),
                ):
                    other = rooms.seated[entry]
                    if other.start >= closes:
                        break
                    begins, ends, who = (
                        max(other.start, opens),
                        min(other.end, closes),
                        unsigned(other.person),
                    )
                    shared = ends - begins if is_whole else covered(window, begins, ends)
                    seen[count] = who
                    count += unsigned(together[who] == 0 and shared > 0)
                    together[who] += shared
                    if len(exposure):
                        exposure[who] += shared * room.weight
        together[person], degree = 0.0, 0
        for who in seen[:count]:
            is_partner = together[who] >= window.least
            if is_partner and len(exposure):
                wanted.partner[wanted.first[k] + degree] = who
                wanted.exposure[wanted.first[k] + degree] = exposure[who]
            if len(wanted.root) and is_partner and who < person:
                wanted.root[_root(wanted.root, person)] = _root(wanted.root, as_index(who))
            degree += is_partner
            together[who] = 0
            if len(exposure):
                exposure[who] = 0
        wanted.degree[k] = degree


@inlined
def _root(parent: Ints, person: int) -> int:
    while parent[person] != person:
        parent[person] = parent[parent[person]]
        person = as_index(parent[person])
    return person


@kernel
def _list_meetings(rooms: Rooms, found: Windows) -> int:
    count = 0
    for person in range(len(rooms.first) - 1):
        for stay in rooms.stays[rooms.first[person] : rooms.first[person + 1]]:
            room = rooms.rooms[stay.room]
            for seat in range(room.first_seat, room.first_seat + room.seats * (room.weight > 0)):
                end = rooms.seats[seat + 1]
                for other in rooms.seated[
                    first_ending_after(rooms.seated, rooms.seats[seat], end, stay.start) : end
                ]:
                    if other.start >= stay.end:
                        break
                    if other.person > person:
                        found.one[count], found.other[count] = person, other.person
                        found.start[count], found.end[count] = (
                            max(other.start, stay.start),
                            min(other.end, stay.end),
                        )
                        found.weight[count], count = room.weight, count + 1
    return count
