"""Interventions as the engines take them: by number, with whom they may reach worked out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.model.tables import NOBODY, Tables

MOVE, CUT, SET, TRACE, TEST = range(5)
CONTACT, TRAVEL_OUT, TRAVEL_IN = range(3)  # what a cut takes away
MOST_ACTIONS = 64  # each has a bit in a word
ACTIVITIES = ("tests", "positives", "traced", "quarantined", "waiting")  # of tests and traces


class Level(NamedTuple):
    """Is reached when weights · counts ≥ level. Both are negative for a fall."""

    weights: Floats
    level: float


class Service(NamedTuple):
    """What a test or a trace has besides its `Action`, whose cut is that of its quarantine."""

    name: str
    on: tuple[int, ...]  # the transitions that set it off
    after: tuple[str, ...]  # and the other services
    skip: tuple[int, ...]  # compartments
    delay: tuple[int, float, float]  # its form and arguments, as a duration has them
    day: float  # in model time
    per_day: float
    max_wait: float
    quarantine: float
    moves: tuple[int, ...]  # transitions
    lookback: float = 0.0  # 0 where contacts have no times
    min_contact: float = 0.0
    met_in: tuple[int, ...] | None = None  # layers; None for all
    alike: Ints | None = None  # per person: the next who shares their attribute, in a circle
    every: float = 0.0  # between rounds of screening
    screens_daily: bool = False  # as many as its capacity allows
    positive: tuple[float, ...] = ()  # per compartment: the chance of that result


class Action(NamedTuple):
    """A cut covers closing and isolating too."""

    kind: int
    at: float
    until: float
    lasts: float
    begins: Level | None
    ends: Level | None
    rounds: int = 1  # of a move, spread over its period
    transition: int = NOBODY  # whose flow counts those who are moved
    compartment: int = NOBODY  # who is moved or isolated
    stages: int = 1  # of that compartment, if they are hidden. Each has its own transition
    keep: float = 1.0  # the share of contact that a cut leaves
    number: float = -1.0  # how many to choose; negative where the fraction holds
    fraction: float = 1.0
    pool: Ints | None = None  # who may be chosen; None for anybody
    ranked: bool = False  # whether to take the pool in its order, and not at random
    on_places: bool = False
    parameters: Mapping[str, float] | None = None
    layers: tuple[int, ...] | None = None  # of contact, that a cut reaches; None for all
    takes: int = CONTACT
    per_round: float = np.inf  # the most that a move with a daily capacity takes at once
    interval: float = 0.0  # between its rounds; 0 without a capacity
    tier_ends: Ints | None = None  # per position in a ranked pool: where its equals end
    service: Service | None = None  # of a test or a trace

    @property
    def transitions(self) -> tuple[int, ...]:
        """Those whose flows count the people whom it moves."""
        if self.service:
            return self.service.moves
        return () if self.transition == NOBODY else (self.transition,)

    @property
    def is_targeted_cut(self) -> bool:
        """Whether it cuts some people, places or layers. One that reaches all changes the rates."""
        reaches_all = self.pool is None and self.number < 0 and self.fraction == 1
        is_of_all_contact = self.layers is None and self.takes == CONTACT
        return self.kind == CUT and not (reaches_all and is_of_all_contact)

    @property
    def is_drawn(self) -> bool:
        """Whether chance decides which of its pool it reaches."""
        return not self.ranked and (self.number >= 0 or self.fraction < 1)

    def scale(self, tables: Tables) -> Floats:
        """Per transition: what a cut that reaches all leaves of its rate."""
        is_cut = (tables.catalyst != NOBODY) & (self.kind == CUT and not self.is_targeted_cut)
        if self.compartment != NOBODY:
            is_own = np.isin(tables.source, range(self.compartment, self.compartment + self.stages))
            is_cut &= is_own | (tables.catalyst == self.compartment)
        return np.where(is_cut, self.keep, 1.0)


def regimes(tables: Tables, actions: Sequence[Action]) -> list[Tables]:
    """The model as it is given, and under each action that sets parameters."""
    changes = [action.parameters for action in actions if action.parameters]
    return [tables, *map(tables.with_parameters, changes)]
