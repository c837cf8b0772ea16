"""Spaces as the engines see them: numbers and arrays, in model time."""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import by_reference
from epispace._memory import require_memory

BYTES_TO_LINK = 50  # at the peak, for each neighbour of each site of a lattice
_LINKING = threading.Lock()


class Mixing(NamedTuple):
    """Everybody meets everybody else with one weight."""

    size: float
    weight: float
    excluded: int  # the number of contacts is the population less this: 1 leaves out oneself


@by_reference
class Timeline(NamedTuple):
    """When each pair meets: disjoint windows in order of time, repeated every ``period``."""

    pair: Ints  # per link
    first: Ints  # per pair: where its windows begin
    start: Floats
    end: Floats
    exposure: Floats  # weight × time, summed over the pair's windows up to this one's end
    period: float  # 0 where links are always open
    repeats: bool


ALWAYS = Timeline(
    np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0), 0.0, False
)


EMPTY: Ints = np.empty(0, np.int32)


@by_reference
class Links(NamedTuple):
    """Who can meet whom, as compressed rows. Each pair appears from both ends.

    It does so once for each of its layers and, if links are directed, for each direction. A link's
    weight is that of its owner on the neighbour, so a one-way link has 0 at its far end.
    """

    first: Ints  # per person: where their links begin
    neighbour: Ints
    weight: Floats  # averaged over time; empty where every weight is 1
    mean_contacts: float
    timeline: Timeline = ALWAYS
    reverse: Ints = EMPTY  # per link: the same from its other end; empty where contact is mutual
    layer: Ints = EMPTY  # per link; empty where there are none

    @property
    def size(self) -> int:
        return len(self.first) - 1

    @property
    def owner(self) -> Ints:
        """Per link: the person whose link it is."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.first))

    @property
    def weights(self) -> Floats:
        return self.weight if len(self.weight) else np.ones(len(self.neighbour))

    @property
    def inward(self) -> Floats:
        """Per link: the weight of the neighbour on its owner."""
        return self.weights[self.reverse] if len(self.reverse) else self.weights

    @property
    def strength(self) -> Floats:
        """Per person: the total weight of their links; if directed, the mean of in and out."""
        weights = (self.weights + self.inward) / 2 if len(self.reverse) else self.weights
        return np.bincount(self.owner, weights, self.size).astype(float)

    def by_pair(self, values: Floats) -> sparse.csr_array:
        """A value for each link, summed for each pair. Every pair has its entries, even if 0."""
        is_repeated = bool(len(self.layer) or len(self.reverse))
        shape = self.size, self.size
        rows = sparse.csr_array((values, self.neighbour, self.first), shape, copy=is_repeated)
        if is_repeated:
            rows.sum_duplicates()
        return rows

    @property
    def degrees(self) -> Ints:
        """Per person: their number of partners, in any layer or direction."""
        if not (len(self.layer) or len(self.reverse)):
            return np.diff(self.first)
        return np.diff(self.by_pair(np.ones(len(self.neighbour), bool)).indptr).astype(np.int64)


STAY = np.dtype([("start", "f8"), ("end", "f8"), ("room", "i8")])
SEATED = np.dtype([("start", "f8"), ("end", "f8"), ("person", "i8")])
ROOM = np.dtype([("weight", "f8"), ("first_seat", "i8"), ("seats", "i4"), ("place", "i4")])


@by_reference
class Rooms(NamedTuple):
    """Visits, listed twice: by person and by seat, each in order of time. Times are in seconds.

    A room has as many seats as it ever holds people, and a seat has one occupant at a time.
    """

    first: Ints  # per person: where their stays begin
    stays: Array
    rooms: Array
    seats: Ints  # per seat: where its occupants begin
    seated: Array
    places: int
    mean_contacts: float
    period: float
    repeats: bool
    unit: float  # seconds in the model's unit of time
    layer: Ints = EMPTY  # per place; empty where there are none


class Sites(NamedTuple):
    """A lattice. Sites are numbered as in a flattened array."""

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]


def link_pairs(
    size: int, one: Ints, other: Ints, weight: Floats, layer: Ints = EMPTY, directed: bool = False
) -> tuple[Links, Ints]:
    """Links from pairs that are distinct within each layer, and the pair that each came from.

    If they are ``directed``, ``one`` acts on ``other``.
    """
    count = len(one)
    ends, columns = np.concatenate([other, one]), np.concatenate([one, other])
    blocks = 1  # of columns, which keep a pair's layers and directions apart
    if len(layer) or directed:
        block = np.tile(layer, 2).astype(np.int64) if len(layer) else np.zeros(2 * count, np.int64)
        if directed:
            block = 2 * block + (np.arange(2 * count) >= count)
        blocks = int(block.max(initial=0)) + 1
        columns = columns + block * size
    numbers = np.tile(np.arange(count, dtype=np.int32), 2)
    rows = sparse.csr_array((numbers, (ends, columns)), (size, blocks * size))  # sorts by counting
    pair = rows.data
    neighbour = rows.indices % size if blocks > 1 else rows.indices
    links = Links(
        rows.indptr.astype(np.int64),
        neighbour.astype(np.int32),
        np.empty(0) if (weight == 1).all() else weight[pair],
        (1 if directed else 2) * float(weight.sum()) / size,
        layer=layer[pair] if len(layer) else EMPTY,
    )
    if directed:
        is_outward = rows.indices // size % 2
        position = np.empty((2, count), np.int32)
        position[is_outward, pair] = np.arange(2 * count)
        reverse = position[1 - is_outward, pair]
        links = links._replace(weight=weight[pair] * is_outward, reverse=reverse)
    return links, pair


@lru_cache(maxsize=1)
def one_room(mixing: Mixing) -> Rooms:
    """A well-mixed space as individuals who all stay in one room for ever."""
    size, for_ever = int(mixing.size), 1e200
    stays = np.zeros(size, STAY)
    seated = np.zeros(size, SEATED)
    stays["end"] = seated["end"] = for_ever
    seated["person"] = np.arange(size)
    return Rooms(
        first=np.arange(size + 1),
        stays=stays,
        rooms=np.array([(mixing.weight, 0, size, 0)], ROOM),
        seats=np.arange(size + 1),
        seated=seated,
        places=1,
        mean_contacts=float(mixing.weight * (size - mixing.excluded)),
        period=for_ever,
        repeats=False,
        unit=1.0,
    )


def lattice_links(sites: Sites) -> Links:
    """A lattice as a network. On a periodic axis of two sites, they are neighbours twice over."""
    with _LINKING:  # or each thread would build its own
        return _lattice_links(sites)


@lru_cache(maxsize=1)
def _lattice_links(sites: Sites) -> Links:
    size = math.prod(sites.shape)
    require_memory(
        BYTES_TO_LINK * 2 * len(sites.shape) * size,
        f"the links among {size:,} sites",
        "Use a smaller lattice.",
    )
    numbers = np.arange(np.prod(sites.shape)).reshape(sites.shape)
    ones = []
    others = []
    weights = []
    for axis, (length, periodic) in enumerate(zip(sites.shape, sites.periodic, strict=True)):
        starts = np.arange(length if periodic and length > 2 else length - 1)
        ones.append(numbers.take(starts, axis).ravel())
        others.append(numbers.take(starts + 1, axis, mode="wrap").ravel())
        weights.append(np.full(len(ones[-1]), 2.0 if periodic and length == 2 else 1.0))
    one, other, weight = map(np.concatenate, (ones, others, weights))
    links = link_pairs(numbers.size, one, other, weight)[0]
    return links._replace(mean_contacts=2.0 * len(sites.shape))
