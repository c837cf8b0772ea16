"""A priority queue of (time, person): a heap with four children to a node, in two arrays."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined


class Agenda(NamedTuple):
    """The three places after the last entry hold infinity, so that families are always whole."""

    time: Floats
    person: Ints
    length: Ints


def new_agenda(capacity: int) -> Agenda:
    return Agenda(np.empty(capacity + 4), np.empty(capacity + 4, np.int32), np.zeros(1, np.int64))


@inlined
def is_full(agenda: Agenda) -> bool:
    return agenda.length[0] + 4 >= len(agenda.time)


@inlined
def clear(agenda: Agenda) -> None:
    agenda.length[0] = 0
    for place in range(4):
        agenda.time[place] = np.inf


@inlined
def push(agenda: Agenda, time: float, person: int) -> None:
    place = agenda.length[0]
    agenda.length[0] = place + 1
    agenda.time[place + 4] = np.inf
    _rise(agenda, np.uint64(place), time, person)


@inlined
def pop(agenda: Agenda) -> tuple[float, int]:
    """The earliest entry. The hole sinks to a leaf without branching, and the last fills it."""
    times, people = agenda.time, agenda.person
    earliest = times[0], people[0]
    length = agenda.length[0] - 1
    agenda.length[0] = length
    last_time = times[length]
    last_person = people[length]
    times[length] = np.inf
    if length:
        one, two = np.uint64(1), np.uint64(2)
        hole = np.uint64(0)
        child = one
        while child < np.uint64(length):
            a = times[child]
            b = times[child + one]
            c = times[child + two]
            d = times[child + two + one]
            left, right = child + np.uint64(b < a), child + two + np.uint64(d < c)
            best = left + (right - left) * np.uint64(min(c, d) < min(a, b))
            times[hole], people[hole] = times[best], people[best]
            hole = best
            child = (best << two) + one
        _rise(agenda, hole, last_time, last_person)
    return earliest


@inlined
def remove(agenda: Agenda, place: int) -> None:
    """Take out the entry at any place in the heap."""
    _rise(agenda, np.uint64(place), -np.inf, agenda.person[place])
    pop(agenda)


@inlined
def _rise(agenda: Agenda, place: np.uint64, time: float, person: int) -> None:
    while place:
        parent = (place - np.uint64(1)) >> np.uint64(2)
        if agenda.time[parent] <= time:
            break
        agenda.time[place], agenda.person[place] = agenda.time[parent], agenda.person[parent]
        place = parent
    agenda.time[place], agenda.person[place] = time, person
