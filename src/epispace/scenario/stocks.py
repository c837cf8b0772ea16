"""What reservoirs hold at the start. It is not drawn from the population."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epispace._arrays import Floats
from epispace.errors import EpispaceError, is_number, located
from epispace.spaces import axes
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure


def stocks_of(given: Mapping[int, Any], names: Sequence[str], space: Space, whole: bool) -> Floats:
    """[compartment, place]."""
    capacity = Structure(space).capacity
    stocks = np.zeros((len(names), 1 if capacity is None else len(capacity)))
    for k, value in given.items():
        place = f"[initial] {names[k]}"
        with located(place):
            stocks[k] = _amounts({"count": value} if is_number(value) else value, space, whole)
            if whole and (stocks[k] % 1).any():
                raise EpispaceError("this method counts whole units of a reservoir. Round it.")
    return stocks


def _amounts(given: Any, space: Space, whole: bool) -> Floats:
    """A count is shared evenly among the places that hold people, or among those that match."""
    structure = Structure(space)
    shape = tuple(len(axis) for axis in structure.axes.values())
    if shape and not isinstance(given, Mapping | str):
        return axes.field("it", given, shape).ravel() * structure.cell_area
    is_count = isinstance(given, Mapping) and given.keys() <= {"count", "where"}
    if not (is_count and is_number(count := given.get("count")) and count >= 0):
        raise EpispaceError(
            "it is a reservoir, and no part of the population. Give an amount, 0 or more; or "
            "`count` and `where`."
        )
    capacity = np.ones(1) if structure.capacity is None else structure.capacity
    is_chosen = capacity > 0
    if "where" in given:
        is_chosen &= np.isin(np.arange(len(capacity)), structure.select(given["where"]))
    if not is_chosen.any():
        raise EpispaceError(f'"{given["where"]}" matches no place with people. Widen it.')
    if not whole or count % 1:
        return count * is_chosen / is_chosen.sum()
    return np.diff(np.round(count * np.cumsum(is_chosen) / is_chosen.sum()), prepend=0)
