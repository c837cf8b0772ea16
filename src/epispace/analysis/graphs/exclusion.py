"""What holds at every instant: the exclusion constraints of Toroczkai & Guclu (2007)."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import sorted_order
from epispace.spaces.individuals.contact_log import Windows
from epispace.spaces.individuals.contacts import Contacts, meetings_of
from epispace.spaces.individuals.timed import Timed
from epispace.spaces.individuals.visits import Visits
from epispace.spaces.structure import Structure


class Exclusion(NamedTuple):
    most_partners: int  # of one person at one time
    outside_cliques: float  # the share of people's time in contact


def exclusion(space: Timed) -> Exclusion:
    if isinstance(space, Visits):  # a room is a clique, with a seat for each of its largest crowd
        rooms = Structure(space).geometry.rooms
        return Exclusion(int(rooms["seats"][rooms["weight"] > 0].max(initial=1)) - 1, 0.0)
    assert isinstance(space, Contacts)
    return _of_windows(meetings_of(space), space.size)


def _of_windows(windows: Windows, size: int) -> Exclusion:
    """A person is in a clique while all of their circle, themself included, have that circle.

    A circle is known by the sum of its members' random keys.
    """
    if not len(windows.one):
        return Exclusion(0, 0.0)
    keys = np.random.default_rng(0).integers(2**63, size=size)
    person, partner = (
        np.tile(np.concatenate(ends), 2)
        for ends in ((windows.one, windows.other), (windows.other, windows.one))
    )
    time = np.concatenate([windows.end, windows.end, windows.start, windows.start])
    order = sorted_order(person, time)
    person = person[order]
    time = time[order]
    change = np.where(order < len(order) / 2, -1, 1)
    degree = np.cumsum(change)
    circle = np.cumsum(change * keys[partner[order]]) + keys[person]
    held = np.flatnonzero((degree[:-1] > 0) & (time[1:] > time[:-1]))

    moments = np.concatenate([time[held + 1], time[held]])
    order = np.lexsort((moments, np.tile(circle[held], 2)))
    sharing = np.cumsum(np.where(order < len(held), -1, 1))[:-1]
    spent = sharing * np.diff(moments[order])
    is_open = sharing != np.tile(degree[held], 2)[order][:-1] + 1
    return Exclusion(int(degree[held].max()), float(spent[is_open].sum() / spent.sum()))
