"""Individuals as groups, with the contact matrix that is measured among them."""

import copy
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints, sorted_order
from epispace._memory import require_memory
from epispace.errors import EpispaceError, is_number, listing, suggestion
from epispace.readers.table import as_text
from epispace.spaces.geometry import Links, Rooms, Sites, lattice_links
from epispace.spaces.individuals.layers import UNKNOWN
from epispace.spaces.places.groups import Groups, measured_groups
from epispace.spaces.space import Space

By = str | Sequence[str]
Bands = Sequence[float]

_MOST_NUMBERS = 150  # distinct values of a column; enough for single years of age


class _Sorting(NamedTuple):
    """What groups remember as their ``by``, to be made again in another unit of time."""

    by: Any
    bands: Any


def as_groups(
    space: Space, by: By | None, bands: Bands | None, traits: tuple[Floats, Floats] | None = None
) -> Groups:
    """``traits`` are each person's susceptibility and infectiousness.

    Each group's means of them then weigh the matrix, which keeps its mean contacts all the same.
    """
    if isinstance(by, _Sorting):
        by, bands = by.by, by.bands
    name, people, said = _with_labels(space, by, bands)

    def contact(membership: Ints, count: int) -> Floats | dict[str, Floats]:
        totals = _contact_totals(space, membership, count)
        if traits is not None:
            totals *= trait_factors(membership, traits)
        if totals.any():  # as it is already, but for traits and the open edges of a lattice
            totals *= space.size * space.mean_contacts / totals.sum()
        return dict(zip(space._layers, totals, strict=True)) if space._layers else totals[0]

    labelled = copy.copy(space)
    vars(labelled).update(_people=people, _attributes=people)
    groups = measured_groups(labelled, name, contact)
    vars(groups).update(_finer=space, _by=_Sorting(by, bands))
    groups.assumptions += said
    return groups


def trait_factors(membership: Ints, traits: tuple[Floats, Floats]) -> Floats:
    """[i, j]: the mean susceptibility of i times the mean infectiousness of j."""
    sizes = np.bincount(membership)
    susceptibility, infectiousness = (np.bincount(membership, each) / sizes for each in traits)
    return np.outer(susceptibility, infectiousness)


def _with_labels(space: Space, by: Any, bands: Any) -> tuple[str, pl.DataFrame, tuple[str, ...]]:
    """The column that names each person's group, the people with it, and what that assumes."""
    people = space._attributes
    assert people is not None
    columns = _columns(by, people, space.kind)
    labels = [people[each] for each in columns]
    said: tuple[str, ...] = ()
    if bands is not None:
        numeric = [k for k, each in enumerate(labels) if each.dtype.is_numeric()]
        if not numeric:
            raise EpispaceError(
                f"`bands` divides numbers, but {listing(columns)} holds none. Leave it out."
            )
        numbers = labels[numeric[0]].cast(pl.Float64).fill_nan(None)
        labels[numeric[0]] = band = _bands_of(numbers, bands)
        means = pl.DataFrame([numbers, band]).select(pl.first().mean().over(pl.last()))
        people = people.with_columns(means.to_series())
        said = (f"Each band's {numbers.name} is the mean of its members.",)
    for each in labels:
        if each.dtype.is_numeric() and each.n_unique() > _MOST_NUMBERS:
            raise EpispaceError(
                f"{each.name} has {each.n_unique():,} different numbers, which are too many for "
                "groups. Give `bands`, the lowest value of each, like [0, 18, 65]; or name a "
                "column of labels."
            )
    if len(labels) == 1 and bands is None:
        return columns[0], people, said
    name = listing(each.name for each in labels)
    if len(labels) == 1:
        return name, people.with_columns(labels[0]), said
    joined = pl.concat_str([as_text(each).fill_null(UNKNOWN) for each in labels], separator=", ")
    return name, people.with_columns(joined.alias(name)), said


def _columns(by: Any, people: pl.DataFrame, kind: str) -> list[str]:
    columns = list(by) if isinstance(by, list | tuple) else [by]
    if by is None or not columns:
        raise EpispaceError('groups need `by`, a column of the people. Give one, like "age".')
    for name in columns:
        if not isinstance(name, str) or name not in people.columns:
            raise EpispaceError(
                f'`by` is "{name}", but the attributes of this {kind} space are '
                f"{listing(people.columns)}."
                + (suggestion(str(name), people.columns) or " Give a `people` table that has it.")
            )
    return list(dict.fromkeys(columns))


def _bands_of(numbers: pl.Series, bands: Any) -> pl.Series:
    """Labels such as 0-17 and 65+, in the order of the bands."""
    lowest = list(bands) if isinstance(bands, list | tuple | range | np.ndarray) else []
    if not (lowest and all(map(is_number, lowest)) and (np.diff(lowest) > 0).all()):
        raise EpispaceError(
            f"`bands` is {bands!r}. Give the lowest value of each band in order, like [0, 18, 65]."
        )
    values = numbers.to_numpy()
    if (values < lowest[0]).any():
        raise EpispaceError(
            f"`bands` begins at {lowest[0]:g}, but the lowest {numbers.name} is "
            f"{np.nanmin(values):g}. Begin there, or lower."
        )
    is_whole = not (np.mod(lowest, 1).any() or (values % 1 > 0).any())
    names = [
        f"{low:.12g}-{high - 1:.12g}" if is_whole else f"{low:.12g} to {high:.12g}"
        for low, high in itertools.pairwise(lowest)
    ]
    names += [f"{lowest[-1]:.12g}+", UNKNOWN]
    band = np.where(np.isnan(values), len(lowest), np.searchsorted(lowest, values, "right") - 1)
    return pl.Series(f"bands of {numbers.name}", names, pl.Enum(names)).gather(band)


def _contact_totals(space: Space, membership: Ints, count: int) -> Floats:
    """[layer, i, j]: the weight of j's members on all of i's, averaged over time."""
    shape = max(len(space._layers), 1), count, count
    require_memory(
        40 * np.prod(shape, dtype=float),
        f"the contact matrix of {count:,} groups",
        "Use an attribute with fewer values.",
    )
    geometry = space._geometry
    if isinstance(geometry, Rooms):
        return _in_rooms(geometry, membership, shape)
    links = lattice_links(geometry) if isinstance(geometry, Sites) else geometry
    assert isinstance(links, Links)
    layer = links.layer if len(links.layer) else 0
    entry = np.ravel_multi_index(
        (layer, membership[links.neighbour], membership[links.owner]), shape
    )
    return np.bincount(entry, links.weights, np.prod(shape)).reshape(shape).astype(float)


def _in_rooms(rooms: Rooms, membership: Ints, shape: tuple[int, int, int]) -> Floats:
    """A stay meets a group for as long as its members spend in that room meanwhile.

    That is a difference of running sums over arrivals and departures, so no pair is listed.
    """
    stays = rooms.stays
    group = np.repeat(membership, np.diff(rooms.first))
    room = rooms.rooms[stays["room"]]
    layer = rooms.layer[room["place"]] if len(rooms.layer) else 0
    row = np.ravel_multi_index((layer, group), shape[:2])
    times = np.concatenate([stays["start"], stays["end"]])
    order = sorted_order(np.tile(stays["room"], 2), times)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    arrival, departure = position.reshape(2, -1)
    gaps = np.diff(times[order])  # from one room to the next, nobody is present
    change = np.where(order < len(stays), 1, -1).astype(np.int8)
    whose = np.tile(group, 2)[order]
    totals = np.zeros(shape)
    for met in range(shape[2]):
        present = np.cumsum(change * (whose == met))[:-1]
        seconds = np.zeros(len(stays))
        for counted, is_theirs in ((present, group != met), ((present - 1).clip(0), group == met)):
            spent = np.append(0.0, np.cumsum(counted * gaps))  # a member does not meet themself
            seconds[is_theirs] = spent[departure[is_theirs]] - spent[arrival[is_theirs]]
        sums = np.bincount(row, seconds * room["weight"], shape[0] * shape[1])
        totals[:, :, met] = sums.reshape(shape[:2])
    return totals / rooms.period
