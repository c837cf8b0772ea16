"""Who goes to which place: the chance is its room, times exp(-minutes of driving / reach)."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import kernel


class Offer(NamedTuple):
    """The places that serve one purpose, in the order of their district."""

    places: Ints
    district: Ints
    capacity: Floats


def offer_of(places: Ints, district: Ints, capacity: Floats) -> Offer:
    order = places[np.argsort(district[places], kind="stable")]
    return Offer(order, district[order], capacity[order])


def closeness(minutes: Floats, reach: float) -> Floats:
    return np.exp(-np.minimum(minutes / reach, 500))


def visited(offer: Offer, origin: Ints, near: Floats, random: np.random.Generator) -> Ints:
    """For short visits, which use up no room. ``origin`` has districts."""
    filled = np.r_[0, np.cumsum(offer.capacity)]
    bounds = filled[np.searchsorted(offer.district, np.arange(len(near) + 1))]
    chance = np.cumsum(near * np.diff(bounds), axis=1)
    rows = (chance / chance[:, -1:] + np.arange(len(near))[:, None]).ravel()
    district = np.searchsorted(rows, origin + random.random(len(origin)), "right") % len(near)
    marks = bounds[district] + random.random(len(origin)) * np.diff(bounds)[district]
    return offer.places[(np.searchsorted(filled, marks, "right") - 1).clip(max=len(filled) - 2)]


def taken(
    offer: Offer, room: Floats, origin: Ints, near: Floats, random: np.random.Generator
) -> Ints:
    """For jobs and school places. People choose in random order, and each uses up one."""
    order = random.permutation(len(origin))
    first = np.searchsorted(offer.district, np.arange(len(near) + 1))
    in_district = np.bincount(offer.district, room, len(near)).astype(float)
    chosen = np.empty(len(origin), np.int64)
    draws = random.random((len(origin), 2))
    _take(
        first,
        room.astype(np.int64),
        in_district,
        near,
        origin[order].astype(np.int64),
        draws,
        chosen,
    )
    return offer.places[chosen[np.argsort(order)]]


@kernel
def _take(
    first: Ints,
    room: Ints,
    in_district: Floats,
    near: Floats,
    origin: Ints,
    draws: Floats,
    chosen: Ints,
) -> None:
    for person in range(len(origin)):
        row = origin[person]
        total = 0.0
        for other in range(len(in_district)):
            total += near[row, other] * in_district[other]
        mark = draws[person, 0] * total
        district = 0
        for other in range(len(in_district)):
            if in_district[other] > 0:
                district = other
                mark -= near[row, other] * in_district[other]
                if mark < 0:
                    break
        mark = draws[person, 1] * in_district[district]
        place = first[district]
        while mark >= room[place]:
            mark -= room[place]
            place += 1
        chosen[person] = place
        room[place] -= 1
        in_district[district] -= 1
