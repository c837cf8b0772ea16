"""Where individuals start: groups drawn afresh for each run, without replacement."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace.engines.compiling import seldom
from epispace.engines.random import below


class Group(NamedTuple):
    compartment: int
    number: float  # whole, unless the method is deterministic
    pool: Ints | None  # those who may be chosen; None for anybody


class Placing(NamedTuple):
    """A `Start` as arrays. A group with an empty stretch of ``pool`` draws from everybody."""

    background: int
    compartment: Ints
    number: Ints
    first: Ints
    pool: Ints


@dataclass(frozen=True, eq=False)
class Start:
    """The groups, in the order in which they are drawn. Everybody else is in ``background``."""

    size: int
    compartments: int
    background: int
    groups: tuple[Group, ...]

    @cached_property
    def totals(self) -> Floats:
        totals = np.zeros(self.compartments)
        for group in self.groups:
            totals[group.compartment] += group.number
        totals[self.background] += max(self.size - totals.sum(), 0)
        return totals

    @property
    def is_uniform(self) -> bool:
        return all(group.pool is None for group in self.groups)

    def chances(self) -> Floats:
        """[compartment, individual]: the chance of starting there."""
        chances, free = np.zeros((self.compartments, self.size)), np.ones(self.size)
        for group in self.groups:
            pool = slice(None) if group.pool is None else group.pool
            taken = free[pool] * min(group.number / free[pool].sum(), 1)
            chances[group.compartment, pool] += taken
            free[pool] -= taken
        chances[self.background] += free
        return chances

    @cached_property
    def placing(self) -> Placing:
        pools = [np.empty(0, np.int32) if g.pool is None else g.pool for g in self.groups]
        return Placing(
            self.background,
            np.array([group.compartment for group in self.groups], np.int64),
            np.array([group.number for group in self.groups], np.int64),
            np.cumsum([0, *map(len, pools)]),
            np.concatenate([np.empty(0, np.int32), *pools]),
        )


@seldom
def place(placing: Placing, state: Array, taken: Array, placed: Ints, stream: Array) -> int:
    """Draw the groups: set ``state``, mark ``taken``, list them in ``placed``, and count them.

    A small group costs its own size, by rejection. A large one costs its pool's size, by
    selection sampling (Knuth's algorithm S).
    """
    total = 0
    for group in range(len(placing.number)):
        pool = placing.pool[placing.first[group] : placing.first[group + 1]]
        size, wanted = len(pool) or len(state), placing.number[group]
        sparse, free, position = 2 * (wanted + total) <= size, 0, -1
        if not sparse:
            for k in range(size):
                free += not taken[pool[k] if len(pool) else k]
        while wanted > 0 and (sparse or free > 0):
            position = below(stream, size) if sparse else position + 1
            person = pool[position] if len(pool) else position
            if taken[person]:
                continue
            if sparse or below(stream, free) < wanted:
                state[person], taken[person] = placing.compartment[group], 1
                placed[total] = person
                total, wanted = total + 1, wanted - 1
            free -= 1
    return total
