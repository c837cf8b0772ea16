"""Everybody's trips of one day, before places are chosen."""

from typing import NamedTuple

from epispace._arrays import Bools, Ints
from epispace.readers.table import Remarks

ROLES = ("none", "pupil", "worker")
NO_JOB, PUPIL, WORKER = range(3)
MODES = ("walk", "car", "transit")
WALK, CAR, TRANSIT = range(3)
USUAL_PURPOSES = ("home", "work", "school", "shop")
HOME, WORK, SCHOOL, SHOP = range(4)


class Trips(NamedTuple):
    """By person, and in order. A day begins and ends at home, and no trip goes from home to home.

    A person's last departure is less than 24 hours after their first, which is in the first day.
    """

    person: Ints
    purpose: Ints  # at its end: a place in `Days.purposes`
    mode: Ints  # as wished; the router may find that it cannot be had
    departure: Ints  # in seconds from midnight
    stay: Ints  # seconds at its end, as surveyed; 0 after the last


class Days(NamedTuple):
    age: Ints  # in years, of each person
    role: Ints
    has_car: Bools  # one that nobody else drives
    trips: Trips
    purposes: tuple[str, ...]  # the usual ones, and then the survey's others, in lower case
    counts: dict[str, int]  # people, by where their day came from
    remarks: Remarks
