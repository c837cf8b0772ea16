"""Interventions as the engines take them, and the phases that each goes through in a run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import inlined
from epispace.model.tables import NOBODY, Tables

MOVE, CUT, SET = range(3)
WAITING, WATCHING, ON, DONE = range(4)
NOTHING, BEGINS, GOES_ON, ENDS = range(4)
START, END, REACH = range(3)  # what is logged of each action in each run
MOST_ACTIONS = 64  # each has a bit in a word


class Level(NamedTuple):
    """Is reached when weights · counts ≥ level. Both are negative for a fall."""

    weights: Floats
    level: float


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
    keep: float = 1.0  # the share of contact that a cut leaves
    number: float = -1.0  # how many to choose; negative where the fraction holds
    fraction: float = 1.0
    pool: Ints | None = None  # who may be chosen; None for anybody
    ranked: bool = False  # whether to take the pool in its order, and not at random
    on_places: bool = False
    parameters: Mapping[str, float] | None = None

    @property
    def is_general(self) -> bool:
        """Whether it reaches everybody, so that a cut is a change of rates."""
        return self.pool is None and self.number < 0 and self.fraction == 1

    def scale(self, tables: Tables) -> Floats:
        """Per transition: what a general cut leaves of its rate."""
        is_cut = (tables.catalyst != NOBODY) & (self.kind == CUT and self.is_general)
        if self.compartment != NOBODY:
            is_cut &= (tables.source == self.compartment) | (tables.catalyst == self.compartment)
        return np.where(is_cut, self.keep, 1.0)


_FLOATS = ("at", "until", "lasts", "keep", "number", "fraction")
_INTS = ("kind", "rounds", "transition", "compartment", "ranked", "on_places", "is_general")
ACTION = np.dtype(
    [(name, "f8") for name in (*_FLOATS, "due", "began", "length", "quota", "sent")]
    + [(name, "i8") for name in (*_INTS, "waits_for_level", "phase", "round")]
)


def as_records(actions: Sequence[Action]) -> Array:
    records = np.zeros(len(actions), ACTION)
    for name in (*_FLOATS, *_INTS):
        records[name] = [getattr(action, name) for action in actions]
    records["waits_for_level"] = [action.begins is not None for action in actions]
    records["due"] = records["at"]
    return records


def levels_of(actions: Sequence[Action], compartments: int) -> Floats:
    """[action, phase, compartment and then the level]: what ends each phase early."""
    levels = np.zeros((len(actions), DONE + 1, compartments + 1))
    levels[:, :, -1] = np.inf
    for row, action in zip(levels, actions, strict=True):
        for phase, level in ((WATCHING, action.begins), (ON, action.ends)):
            if level:
                row[phase] = *level.weights, level.level
    return levels


@inlined
def is_reached(level: Floats, counts: Floats) -> bool:
    total = 0.0
    for compartment in range(len(level) - 1):
        total += level[compartment] * counts[compartment]
    return total >= level[len(level) - 1]


@inlined
def turn(action: Any, now: float, reached: bool) -> int:
    """Take an action, which is due or has ``reached`` its level, to its next phase."""
    if action["phase"] == WAITING and action["waits_for_level"]:
        action["phase"], action["due"] = WATCHING, action["until"]
        return NOTHING
    if action["phase"] == WATCHING and not reached:
        action["phase"], action["due"] = DONE, np.inf
        return NOTHING
    begins = action["phase"] != ON
    if begins:
        action["phase"], action["began"], action["round"], action["sent"] = ON, now, 0, 0.0
        action["length"] = min(action["until"] - now, action["lasts"])
        action["due"] = min(action["until"], now + action["lasts"])
    elif reached or action["kind"] != MOVE or action["round"] == action["rounds"]:
        action["phase"], action["due"] = DONE, np.inf
        return ENDS
    if action["kind"] == MOVE:
        action["round"] += 1
        share = action["round"] / action["rounds"]
        action["due"] = (
            action["began"] + share * action["length"] if action["length"] < np.inf else now
        )
    return BEGINS if begins else GOES_ON


@inlined
def batch_size(action: Any, eligible: float, whole: bool) -> float:
    """How many to move or choose now. A fraction is of those eligible when the action began."""
    if action["round"] <= 1:
        action["quota"] = (
            action["number"] if action["number"] >= 0 else action["fraction"] * eligible
        )
    so_far = action["quota"] * max(action["round"], 1) / action["rounds"]
    so_far = np.floor(so_far + 0.5) if whole else so_far
    size, action["sent"] = so_far - action["sent"], so_far
    return min(size, eligible)
