"""Where individuals start: groups drawn afresh for each run, without replacement."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import seldom
from epispace.engines.common.interventions.actions import Action
from epispace.engines.common.random import below
from epispace.model.formulas.expression import Attribute
from epispace.model.tables import Tables
from epispace.spaces.places.strata import Transfers

_FEW_CELLS = 10_000  # whose mean start is kept for the next point of a sweep


class Group(NamedTuple):
    compartment: int
    number: float  # whole, unless the method is deterministic
    pool: Ints | None  # those who may be chosen; None for anybody
    amounts: Floats | None = None  # how many in each cell, where that is given


class Placing(NamedTuple):
    """A `Start` as arrays. A group with an empty stretch of ``pool`` draws from everybody."""

    background: int
    compartment: Ints
    number: Ints
    first: Ints
    pool: Ints


class Earlier(NamedTuple):
    """Where the runs of an earlier result ended. If it has one run, all go on from that."""

    states: Array  # [run, compartment, place]; or, among individuals, [run, person]
    cases: Floats | None  # per run, as are the next two
    peak: Floats | None
    peak_time: Floats | None
    local_cases: Floats | None = None  # [run, cell]
    local_arrival: Floats | None = None  # [run, place]


@dataclass(frozen=True, eq=False)
class Start:
    """The groups, in the order in which they are drawn. Everybody else is in ``background``."""

    size: int
    compartments: int
    background: int
    groups: tuple[Group, ...]
    capacity: Floats | None = None  # how many each cell holds, where that is not one
    noise: tuple[float, ...] = ()  # per compartment
    actions: tuple[Action, ...] = ()  # the interventions, which may name many people
    traits: tuple[Floats, Floats] | None = None  # each person's susceptibility and infectiousness
    stocks: Floats | None = None  # [compartment, place]: what reservoirs hold
    is_given: bool = False  # whether the stocks hold the people too, so that nobody is placed
    attributes: Mapping[Attribute, Floats] = field(default_factory=dict)  # those that formulas name
    unit: str = ""  # what messages call one of its people or places
    table: Any = None  # and a frame of their ids, or of their coordinates
    earlier: Earlier | None = None  # if each run goes on from its own state, this is their mean
    transfers: Transfers | None = None  # in model time

    def is_homogeneous(self, tables: Tables) -> bool:
        """Whether a run has only constant rates among equal people, which the fast paths need."""
        has_extras = self.actions or self.traits or tables.varies_in_time or tables.has_durations
        return not has_extras and tables.has_fixed_formulas

    @cached_property
    def attribute_table(self) -> Floats:
        """[person or place, attribute]."""
        columns = list(self.attributes.values())
        return np.stack(columns, axis=1) if columns else np.empty((0, 0))

    @cached_property
    def attribute_ranges(self) -> Floats:
        """[attribute, lowest or highest]."""
        return np.reshape([(each.min(), each.max()) for each in self.attributes.values()], (-1, 2))

    def name_of(self, unit: int) -> str:
        """Words such as ` for the person "7"`, or none."""
        if unit < 0 or not self.unit:
            return ""
        row = self.table.row(unit, named=True)
        group = f' for the group "{row.pop("group")}"' if "group" in row else ""
        if "id" in row:
            return f'{group} {"in" if group else "for"} the {self.unit} "{row["id"]}"'
        where = ", ".join(f"{axis} = {value:g}" for axis, value in row.items())
        return group + f" at {where}" * bool(where)

    @property
    def has_targeted_cuts(self) -> bool:
        return any(action.is_targeted_cut for action in self.actions)

    @property
    def has_services(self) -> bool:
        """Whether there are tests or traces."""
        return any(action.service for action in self.actions)

    @cached_property
    def totals(self) -> Floats:
        totals = np.zeros(self.compartments)
        for group in self.groups:
            totals[group.compartment] += group.number
        totals[self.background] += 0 if self.is_given else max(self.size - totals.sum(), 0)
        return totals if self.stocks is None else totals + self.stocks.sum(axis=1)

    @property
    def is_uniform(self) -> bool:
        return all(group.pool is None for group in self.groups) and not (
            self.is_given or self.attributes
        )

    def expected(self, key: Array | None = None) -> Floats:
        """[compartment, place]: the mean start. With a ``key``, its noise is drawn too."""
        is_small = self.capacity is not None and len(self.capacity) <= _FEW_CELLS
        amounts = self._mean.copy() if is_small else self._filled(_share_out, float)
        if key is not None and any(self.noise):
            random = _generator(key, 0)
            for values, noise in zip(amounts, self.noise, strict=True):
                rough = values * (1 + noise * random.uniform(-1, 1, len(values)))
                values[:] = rough * values.sum() / max(rough.sum(), 1e-300)
        return amounts

    @cached_property
    def _mean(self) -> Floats:
        return self._filled(_share_out, float)

    def drawn(self, key: Array, run: int) -> Ints:
        """[compartment, patch]: individuals drawn without replacement."""
        if self.capacity is None:
            return self.totals.astype(np.int64)[:, None]
        return self._filled(partial(draw_from, _generator(key, run)), np.int64)

    def _filled(self, take: Callable[[Array, Any], Array], kind: type) -> Array:
        if self.is_given and self.stocks is not None:
            return self.stocks.astype(kind)
        free: Array = (np.ones(self.size) if self.capacity is None else self.capacity).astype(kind)
        amounts: Array = np.zeros((self.compartments, len(free)), kind)
        for group in self.groups:
            pool = slice(None) if group.pool is None else group.pool
            taken = (
                take(free[pool], group.number)
                if group.amounts is None
                else group.amounts[pool].astype(kind)
            )
            amounts[group.compartment, pool] += taken
            free[pool] = np.maximum(free[pool] - taken, 0)
        amounts[self.background] += free * (free > 1e-13 * amounts.sum(axis=0))
        return amounts if self.stocks is None else amounts + self.stocks.astype(kind)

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


def _generator(key: Array, run: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([*key.tolist(), run]))


def _share_out(free: Floats, number: float) -> Floats:
    return free * min(number / max(free.sum(), 1e-300), 1)


def draw_from(random: np.random.Generator, free: Ints, number: float) -> Ints:
    """Each is taken by chance, and the surplus or shortfall is then drawn one by one.

    Nobody is treated differently, so this is exact, at a cost that does not grow with the counts.
    """
    taken = random.binomial(free, min(number / free.sum(), 1)) if number > 100 else 0 * free
    missing = int(number) - int(taken.sum())
    ends = np.cumsum(free - taken if missing > 0 else taken)
    missing = min(missing, int(ends[-1]))
    chosen: Any = (
        np.searchsorted(ends, random.choice(ends[-1], abs(missing), replace=False), "right")
        if missing
        else []
    )
    return taken + np.sign(missing) * np.bincount(chosen, minlength=len(free))


@seldom
def place(placing: Placing, state: Array, taken: Array, placed: Ints, stream: Array) -> int:
    """Draw the groups: set ``state``, mark ``taken``, list them in ``placed``, and count them.

    A small group costs its own size, by rejection. A large one costs its pool's size, by
    selection sampling (Knuth's algorithm S).
    """
    total = 0
    for group in range(len(placing.number)):
        pool = placing.pool[placing.first[group] : placing.first[group + 1]]
        size = len(pool) or len(state)
        wanted = placing.number[group]
        sparse = 2 * (wanted + total) <= size
        free = 0
        position = -1
        if not sparse:
            for k in range(size):
                free += not taken[pool[k] if len(pool) else k]
        while wanted > 0 and (sparse or free > 0):
            position = below(stream, size) if sparse else position + 1
            person = pool[position] if len(pool) else position
            if taken[person]:
                continue
            if sparse or below(stream, free) < wanted:
                state[person] = placing.compartment[group]
                taken[person] = 1
                placed[total] = person
                total = total + 1
                wanted = wanted - 1
            free -= 1
    return total
