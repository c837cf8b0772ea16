"""The contacts of an index case. Nothing is kept for this: the log or the visits are read again."""

from typing import NamedTuple

import numpy as np

from epispace._compiling import as_index, inlined, prefetch, seldom, unsigned
from epispace.engines.individuals.timeline import first_above
from epispace.engines.individuals.tracing.history import (
    Marks,
    Meeting,
    may_all_be_cut,
    may_have_been_stopped,
    time_not_cut,
)
from epispace.engines.individuals.tracing.quarantine import layer_of
from epispace.engines.individuals.tracing.state import Tracing
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Links, Rooms, Timeline
from epispace.spaces.individuals.encounters import overlapping
from epispace.spaces.individuals.seating import first_ending_after

_FETCHED = 8  # stays
_ROUNDING = 1e-12  # of the time so far: so short a meeting is none


class Search(NamedTuple):
    service: int
    case: int
    since: float
    now: float
    may_be_cut: bool  # whoever the other is


class Window(NamedTuple):
    """A lookback as it falls on the log, in the log's unit of time."""

    since: float
    now: float
    first: float  # the repeat of the log in which it begins
    repeats: float  # how often the log starts again within it
    period: float
    unit: float


@seldom
def find_contacts(
    tracing: Tracing,
    links: Links | None,
    rooms: Rooms | None,
    marks: Marks,
    case: tuple[int, int, float],
) -> int:
    """List them in ``tracing.found``, and count them. ``case`` has the service, who, and when."""
    k, index, now = case
    service = tracing.services[k]
    if service.is_by_attribute:
        return _find_alike(tracing, k, index)
    since = max(now - service.lookback, -tracing.begins)
    may_be_cut = may_all_be_cut(tracing, marks, index, since, now)
    search = Search(k, index, since, now, may_be_cut)
    met = _along_links(tracing, links, marks, search) + _in_rooms(tracing, rooms, marks, search)
    slack = _ROUNDING * (now + tracing.begins) if service.lookback else 0.0
    least = max(service.min_contact - slack, slack)
    least *= _unit_of(rooms)
    count = 0
    for place in range(unsigned(met)):
        person = tracing.found[unsigned(count)] = tracing.found[place]
        tracing.is_found[unsigned(person >> 3)] = 0
        count += max(tracing.together[place, 0], tracing.together[place, 1]) >= least
    return count


@inlined
def _unit_of(rooms: Rooms | None) -> float:
    if rooms is None:
        return 1.0
    return rooms.unit


@inlined
def _find_alike(tracing: Tracing, k: int, index: int) -> int:
    count = 0
    person = tracing.alike[k, index]
    while person != index:
        tracing.found[count] = person
        count += 1
        person = tracing.alike[k, person]
    return count


@inlined
def _is_traced(tracing: Tracing, search: Search, layer: int) -> bool:
    return layer == NOBODY or tracing.layers_traced[search.service, layer]


@inlined
def _add_time(tracing: Tracing, person: int, direction: int, time: float, count: int) -> int:
    """Gives the number of people met so far."""
    if time <= 0:
        return count
    byte, bit = unsigned(person >> 3), 1 << (person & 7)
    if tracing.is_found[byte] & bit:
        tracing.together[unsigned(tracing.found_at[unsigned(person)]), unsigned(direction)] += time
        return count
    tracing.is_found[byte] |= bit
    tracing.found_at[unsigned(person)] = count
    place = unsigned(count)
    tracing.found[place] = person
    tracing.together[place, 0] = time * (1 - direction)
    tracing.together[place, 1] = time * direction
    return count + 1


@inlined
def _window(tracing: Tracing, search: Search, period: float, repeats: bool, unit: float) -> Window:
    """``unit`` is that of the log's times, for each of the model's."""
    since, now = (search.since + tracing.begins) * unit, (search.now + tracing.begins) * unit
    first, last = (np.floor(since / period), np.floor(now / period)) if repeats else (0.0, 0.0)
    return Window(since - first * period, now - last * period, first, last - first, period, unit)


@inlined
def _within(window: Window, start: float, end: float) -> float:
    """How much of a stretch of the log, in all its repeats, the window holds."""
    since, now = min(max(window.since, start), end), min(max(window.now, start), end)
    return now - since + window.repeats * (end - start)


@inlined
def _may_be_cut(tracing: Tracing, marks: Marks, search: Search, other: int) -> bool:
    return search.may_be_cut or may_have_been_stopped(tracing, marks, other, search.since)


@seldom
def _within_and_not_cut(
    tracing: Tracing,
    marks: Marks,
    search: Search,
    window: Window,
    meeting: Meeting,
    stretch: tuple[float, float],
) -> float:
    total = 0.0
    for repeat in range(int(window.repeats) + 1):
        shift = (window.first + repeat) * window.period
        start = max((stretch[0] + shift) / window.unit - tracing.begins, search.since)
        end = min((stretch[1] + shift) / window.unit - tracing.begins, search.now)
        total += time_not_cut(tracing, marks, meeting, start, end)
    return total * window.unit


@inlined
def _along_links(tracing: Tracing, links: Links | None, marks: Marks, search: Search) -> int:
    if links is None:
        return 0
    count = 0
    for link in range(links.first[search.case], links.first[search.case + 1]):
        other = as_index(links.neighbour[link])
        layer = layer_of(tracing, link)
        is_inward = len(links.weight) > 0 and links.weight[link] == 0
        if is_inward and (not len(links.reverse) or links.weight[links.reverse[link]] == 0):
            continue
        if other != search.case and _is_traced(tracing, search, layer):
            meeting = Meeting(search.case, other, as_index(NOBODY), layer)
            time = 1.0
            if links.timeline.period:
                time = _on_link(tracing, links.timeline, marks, search, meeting, link)
            count = _add_time(tracing, other, int(is_inward), time, count)
    return count


@inlined
def _on_link(
    tracing: Tracing, timeline: Timeline, marks: Marks, search: Search, meeting: Meeting, link: int
) -> float:
    window = _window(tracing, search, timeline.period, timeline.repeats, 1.0)
    first, end = timeline.first[timeline.pair[link]], timeline.first[timeline.pair[link] + 1]
    may_be_cut = _may_be_cut(tracing, marks, search, meeting.other)
    total = 0.0
    skipped = first if window.repeats else first_above(timeline.end, first, end - 1, window.since)
    for k in range(skipped, end):
        stretch = timeline.start[k], timeline.end[k]
        if not window.repeats and stretch[0] >= window.now:
            break
        time = _within(window, stretch[0], stretch[1])
        if time > 0 and timeline.exposure[k] > (timeline.exposure[k - 1] if k > first else 0.0):
            if may_be_cut:
                time = _within_and_not_cut(tracing, marks, search, window, meeting, stretch)
            total += time
    return total


@inlined
def _fetch_rooms(tracing: Tracing, rooms: Rooms, first: int, end: int) -> None:
    """Each step waits on memory, so it is taken for several stays at once."""
    for stay in rooms.stays[first:end]:
        prefetch(rooms.rooms, stay.room)
    for stay in rooms.stays[first:end]:
        room = rooms.rooms[stay.room]
        prefetch(tracing.layer, room.place)
        prefetch(rooms.seats, room.first_seat)
        prefetch(rooms.seats, room.first_seat + room.seats)
    for stay in rooms.stays[first:end]:
        prefetch(rooms.seated, rooms.seats[rooms.rooms[stay.room].first_seat])


@inlined
def _in_rooms(tracing: Tracing, rooms: Rooms | None, marks: Marks, search: Search) -> int:
    if rooms is None:
        return 0
    window = _window(tracing, search, rooms.period, rooms.repeats, rooms.unit)
    first, end = rooms.first[search.case], rooms.first[search.case + 1]
    if not window.repeats:
        first = first_ending_after(rooms.stays, first, end, window.since)
    _fetch_rooms(tracing, rooms, first, min(end, first + _FETCHED))
    count = 0
    for stay in rooms.stays[first:end]:
        opens, closes = stay.start, stay.end
        if not window.repeats:
            opens, closes = max(opens, window.since), min(closes, window.now)
            if opens >= closes:
                break
        room = rooms.rooms[stay.room]
        layer = layer_of(tracing, room.place)
        is_searched = room.weight > 0 and _is_traced(tracing, search, layer)
        if not is_searched or _within(window, opens, closes) <= 0:
            continue
        present = overlapping(rooms, room, opens, closes, tracing.overlapping)
        for entry in tracing.overlapping[:present]:
            seated = rooms.seated[entry]
            other = as_index(seated.person)
            stretch = max(seated.start, opens), min(seated.end, closes)
            time = _within(window, stretch[0], stretch[1]) * (other != search.case)
            if _may_be_cut(tracing, marks, search, other):
                meeting = Meeting(search.case, other, as_index(room.place), layer)
                if time > 0:
                    time = _within_and_not_cut(tracing, marks, search, window, meeting, stretch)
            count = _add_time(tracing, other, as_index(0), time, count)
    return count
