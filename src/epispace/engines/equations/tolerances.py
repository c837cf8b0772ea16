"""Absolute tolerances that follow the infection down, since an epidemic can regrow from any trace.

Below its absolute tolerance a solver loses a number. So each compartment that infection can come
back from has one in proportion to its own size, and the solver starts again when that has changed
by many powers of ten.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.engines.common.interventions.equations import Stretch
from epispace.model.tables import NOBODY, Tables

_SMALLEST = 1e-290


class Accuracy(NamedTuple):
    rtol: float
    atol: float  # at most
    by_entry: Callable[[Floats], Floats] | None = None  # from a tolerance for each compartment
    longest: float = np.inf  # of a step


class Tolerances:
    """For a state that begins with the amounts, as [compartment, place]."""

    def __init__(self, accuracy: Accuracy, stretch: Stretch) -> None:
        self._may_return = stretch.may_return
        self._accuracy = accuracy
        self._shape = stretch.amounts.shape
        self._seeds = np.flatnonzero(stretch.tables.seeds)
        # Among places, the faint edge of a front would make a wide margin costly.
        self._margin = accuracy.rtol * (1e-8 if self._shape[1] == 1 else 1e-2)
        self._in_force = np.full(len(self._seeds), accuracy.atol)
        self._feeds = _feeds(stretch.tables, self._seeds) if self._may_return else None

    def fitted_to(self, state: Floats, slope: Floats, time: float) -> Floats:
        sizes = self._fed_sizes(state)
        wanted = self._margin * np.where(sizes > 0, sizes, sizes.max(initial=0) or np.inf)
        # What is about to be filled from next to nothing would need steps too short for the clock.
        inflow = self._sizes(slope) * time
        wanted = np.where(sizes < 1e-6 * inflow, 1e-12 * inflow, wanted)
        self._in_force = wanted.clip(_SMALLEST, self._accuracy.atol)
        by_compartment = np.full(self._shape[0], self._accuracy.atol)
        by_compartment[self._seeds] = self._in_force
        if self._accuracy.by_entry:
            return self._accuracy.by_entry(by_compartment)
        rest = np.full(len(state) - np.prod(self._shape), self._accuracy.atol)
        return np.concatenate([by_compartment.repeat(self._shape[1]), rest])

    def are_stale(self, state: Floats) -> bool:
        accuracy = self._accuracy
        if not self._may_return and (
            self._shape[1] == 1 or self._in_force.min(initial=np.inf) >= accuracy.atol
        ):
            return False
        for size, atol in zip(
            self._fed_sizes(state).tolist(), self._in_force.tolist(), strict=True
        ):
            is_too_loose = atol > _SMALLEST and 0 < 10 * accuracy.rtol * size < atol
            is_too_tight = (
                self._shape[1] > 1 and min(self._margin * size, accuracy.atol) > 100 * atol
            )
            if (is_too_loose and self._may_return) or is_too_tight:
                return True
        return False

    def _fed_sizes(self, state: Floats) -> Floats:
        """The end of a chain fills as a high power of time, from too little to follow."""
        sizes = self._sizes(state)
        return sizes if self._feeds is None else (self._feeds * sizes).max(axis=1)

    def _sizes(self, state: Floats) -> Floats:
        compartments, places = self._shape
        if places == 1:
            return state[self._seeds]
        return state[: compartments * places].reshape(self._shape).max(axis=1)[self._seeds]


def _feeds(tables: Tables, seeds: Ints) -> Floats | None:
    """[to, from]: about what share of one will be in the other, by steady rates. None if none."""
    is_alone = (tables.catalyst == NOBODY) & (tables.source != NOBODY)
    rates = tables.mean_rates() * is_alone
    leaving = np.bincount(tables.source[is_alone], rates[is_alone], tables.compartments)
    is_steady = ~(tables.varies | tables.depends) & (rates > 0)
    links = is_steady & np.isin(tables.source, seeds) & np.isin(tables.target, seeds)
    if not links.any():
        return None
    from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

    source, target = tables.source[links], tables.target[links]
    shares = rates[links] / np.maximum(leaving[source], leaving[target])
    steps = np.full((tables.compartments,) * 2, np.inf)
    np.minimum.at(steps, (target, source), -np.log(shares))
    graph = csgraph_from_dense(steps[np.ix_(seeds, seeds)], null_value=np.inf)
    return np.exp(-dijkstra(graph))
