"""Who shares a room with whom: a person at a time, so that the pairs are never held together."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, kernel, unsigned
from epispace.spaces.geometry import Rooms
from epispace.spaces.individuals.contact_log import Windows
from epispace.spaces.individuals.seating import first_ending_after
from epispace.spaces.individuals.timed import Window, covered

_AT_A_TIME = 2e7  # people × crowd; between batches, Python can notice Ctrl-C
_FEW = 32  # stays to a seat

Check = Callable[[int], object]  # sees the sum of the degrees so far, and may raise


class Partners(NamedTuple):
    """What is wanted of each person's partners. Unwanted arrays are empty."""

    degree: Ints
    first: Ints  # where each person's partners go in the next two
    partner: Ints
    exposure: Floats
    root: Ints  # a forest over everybody, whose trees are the components


def count_partners(
    rooms: Rooms, window: Window, root: Ints | None = None, check: Check = bool
) -> Ints:
    """Everybody's degree. With ``root``, components are joined in it too."""
    people = len(rooms.first) - 1
    none = np.empty(0, np.int32)
    order, degree = np.empty(people, np.int64), np.empty(people, np.int64)
    _crowdest_room(rooms, order)
    order = np.argsort(order)  # those of one room meet the same people, who then stay in the cache
    wanted = Partners(
        np.empty_like(degree), degree[:0], none, np.empty(0), none if root is None else root
    )
    _scan_all(rooms, order, window, wanted, check)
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
    columns = [np.empty(count, kind) for kind in (np.int32, np.int32, float, float, float)]
    found = Windows._make([*columns, np.empty(count if len(rooms.layer) else 0, np.int32)])
    length = _list_meetings(rooms, room_for_stays(rooms), found)
    return found.at(slice(length))


def room_for_stays(rooms: Rooms) -> Array:
    return np.empty(len(rooms.seated) + 1, np.uint64)


def _scan_all(
    rooms: Rooms, people: Ints, window: Window, wanted: Partners, check: Check = bool
) -> None:
    size = len(rooms.first) - 1
    scratch = (
        np.zeros(size),
        np.zeros(size if len(wanted.first) else 0),
        np.empty(size + 1, np.uint32),
        room_for_stays(rooms),
    )
    batch = 1 + int(_AT_A_TIME / rooms.rooms["seats"].max())
    found = 0
    for first in range(0, len(people), batch):
        last = min(first + batch, len(people))
        _scan(rooms, people, first, last, window, *scratch, wanted)
        check(found := found + int(wanted.degree[first:last].sum()))


@kernel
def _crowdest_room(rooms: Rooms, found: Ints) -> None:
    for person in range(len(found)):
        most, found[person] = 0, 0
        for stay in rooms.stays[rooms.first[person] : rooms.first[person + 1]]:
            if rooms.rooms[stay.room].seats > most:
                most = rooms.rooms[stay.room].seats
                found[person] = stay.room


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
    met: Array,
    wanted: Partners,
) -> None:
    is_whole = window.cycles + (window.start == 0 and window.end >= rooms.period) == 1
    is_whole &= window.cycles == 0 or window.start == window.end
    for k in range(first, last):
        person = people[k]
        count = unsigned(0)
        for stay in rooms.stays[rooms.first[person] : rooms.first[person + 1]]:
            room = rooms.rooms[stay.room]
            opens = stay.start
            closes = stay.end
            if room.weight == 0 or not covered(window, opens, closes):
                continue
            for entry in met[: overlapping(rooms, room, opens, closes, met)]:
                other = rooms.seated[entry]
                begins = max(other.start, opens)
                ends = min(other.end, closes)
                who = unsigned(other.person)
                shared = ends - begins if is_whole else covered(window, begins, ends)
                seen[count] = who
                count += unsigned((together[who] == 0) & (shared > 0))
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


@inlined
def overlapping(rooms: Rooms, room: Any, opens: float, closes: float, met: Array) -> int:
    """List the room's stays that overlap a time. If seats have few, reading all beats a search."""
    first, last = rooms.seats[room.first_seat], rooms.seats[room.first_seat + room.seats]
    count = unsigned(0)
    if last - first <= _FEW * room.seats:
        for entry in range(unsigned(first), unsigned(last)):
            other = rooms.seated[entry]
            met[count] = entry
            count += unsigned((other.start < closes) & (other.end > opens))
        return as_index(count)
    for seat in range(room.first_seat, room.first_seat + room.seats):
        last = rooms.seats[seat + 1]
        for entry in range(first_ending_after(rooms.seated, rooms.seats[seat], last, opens), last):
            if rooms.seated[entry].start >= closes:
                break
            met[count] = entry
            count = count + unsigned(1)
    return as_index(count)


@kernel
def _list_meetings(rooms: Rooms, met: Array, found: Windows) -> int:
    count = 0
    for person in range(len(rooms.first) - 1):
        for stay in rooms.stays[rooms.first[person] : rooms.first[person + 1]]:
            room = rooms.rooms[stay.room]
            for entry in met[: overlapping(rooms, room, stay.start, stay.end, met)]:
                other = rooms.seated[entry]
                if other.person > person and room.weight > 0:
                    found.one[count] = person
                    found.other[count] = other.person
                    found.start[count] = max(other.start, stay.start)
                    found.end[count] = min(other.end, stay.end)
                    found.weight[count] = room.weight
                    if len(found.layer):
                        found.layer[count] = rooms.layer[room.place]
                    count = count + 1
    return count
