"""The contacts of an index case. Nothing is kept for this: the log or the visits are read again."""

from typing import NamedTuple

from epispace._compiling import as_index, inlined, seldom
from epispace.engines.individuals.timeline import first_above
from epispace.engines.individuals.tracing.history import Marks, Meeting, time_not_cut, was_any_cut
from epispace.engines.individuals.tracing.quarantine import layer_of
from epispace.engines.individuals.tracing.state import Tracing
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Links, Rooms
from epispace.spaces.individuals.encounters import overlapping
from epispace.spaces.individuals.seating import first_ending_after

_ROUNDING = 1e-12  # of the time so far: so short a meeting is none


class Search(NamedTuple):
    service: int
    case: int
    since: float
    now: float
    may_be_cut: bool  # whoever the other is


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
    may_be_cut = was_any_cut(tracing, since) or tracing.people[index].free_from > since
    search = Search(k, index, since, now, may_be_cut)
    met = _along_links(tracing, links, marks, search) + _in_rooms(tracing, rooms, marks, search)
    slack = _ROUNDING * (now + tracing.begins) if service.lookback else 0.0
    least = max(service.min_contact - slack, slack)
    count = 0
    for person in tracing.found[:met]:
        tracing.found[count] = person
        count += max(tracing.together[0, person], tracing.together[1, person]) >= least
        tracing.together[0, person] = tracing.together[1, person] = 0.0
    return count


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
    together = tracing.together
    if time > 0:
        if together[0, person] == 0 and together[1, person] == 0:
            tracing.found[count] = person
            count += 1
        together[direction, person] += time
    return count


@inlined
def _time_met(
    tracing: Tracing, marks: Marks, search: Search, meeting: Meeting, start: float, end: float
) -> float:
    start, end = max(start, search.since), min(end, search.now)
    if search.may_be_cut or tracing.people[meeting.other].free_from > start:
        return time_not_cut(tracing, marks, meeting, start, end)
    return end - start


@inlined
def _cycles(tracing: Tracing, search: Search, period: float, repeats: bool) -> tuple[int, int]:
    """Those of a repeating log that the lookback touches, as a range."""
    if not repeats:
        return 0, 1
    first = int((search.since + tracing.begins) / period)
    return first, int((search.now + tracing.begins) / period) + 1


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
                time = _on_link(tracing, links, marks, search, meeting, link)
            count = _add_time(tracing, other, int(is_inward), time, count)
    return count


@inlined
def _on_link(
    tracing: Tracing, links: Links, marks: Marks, search: Search, meeting: Meeting, link: int
) -> float:
    timeline = links.timeline
    first, end = timeline.first[timeline.pair[link]], timeline.first[timeline.pair[link] + 1]
    total = 0.0
    first_cycle, last_cycle = _cycles(tracing, search, timeline.period, timeline.repeats)
    for cycle in range(first_cycle, last_cycle):
        shift = cycle * timeline.period - tracing.begins
        for window in range(first_above(timeline.end, first, end - 1, search.since - shift), end):
            opens, closes = timeline.start[window] + shift, timeline.end[window] + shift
            if opens >= search.now:
                break
            before = timeline.exposure[window - 1] if window > first else 0.0
            if timeline.exposure[window] > before:
                total += max(_time_met(tracing, marks, search, meeting, opens, closes), 0.0)
    return total


@inlined
def _in_rooms(tracing: Tracing, rooms: Rooms | None, marks: Marks, search: Search) -> int:
    if rooms is None:
        return 0
    count = 0
    first, end = rooms.first[search.case], rooms.first[search.case + 1]
    period = rooms.period / rooms.unit
    first_cycle, last_cycle = _cycles(tracing, search, period, rooms.repeats)
    for cycle in range(first_cycle, last_cycle):
        shift = cycle * period - tracing.begins
        since, now = (search.since - shift) * rooms.unit, (search.now - shift) * rooms.unit
        for stay in rooms.stays[first_ending_after(rooms.stays, first, end, since) : end]:
            if stay.start >= now:
                break
            room = rooms.rooms[stay.room]
            layer = layer_of(tracing, room.place)
            if room.weight == 0 or not _is_traced(tracing, search, layer):
                continue
            opens, closes = max(stay.start, since), min(stay.end, now)
            present = overlapping(rooms, room, opens, closes, tracing.overlapping)
            for entry in tracing.overlapping[:present]:
                seated = rooms.seated[entry]
                if seated.person == search.case:
                    continue
                other = as_index(seated.person)
                meeting = Meeting(search.case, other, as_index(room.place), layer)
                met = max(seated.start, opens) / rooms.unit + shift
                parted = min(seated.end, closes) / rooms.unit + shift
                time = _time_met(tracing, marks, search, meeting, met, parted)
                count = _add_time(tracing, other, as_index(0), time, count)
    return count
