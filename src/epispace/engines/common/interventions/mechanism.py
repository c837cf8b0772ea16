"""Carries out whatever is due. Every engine calls this loop, built on its own `Effects`."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from epispace._arrays import Floats, Ints
from epispace._compiling import seldom
from epispace.engines.common.interventions.actions import CUT, MOVE
from epispace.engines.common.interventions.schedule import (
    BEGINS,
    ENDS,
    ActionRecord,
    Schedule,
    next_turn,
    put_in_force,
    quota,
)
from epispace.model.tables import NOBODY

State = TypeVar("State")


class Order(NamedTuple):
    """One round of an action: take ``number`` of the ``eligible`` in its pool."""

    action: int  # its place in the schedule
    pool: Ints  # empty for everybody
    number: float
    eligible: float
    now: float
    tier_ends: Ints  # per position in a ranked pool: where those of the same rank end


class Effects(NamedTuple, Generic[State]):
    """What actions do to one engine's state. Each is also given the action's record."""

    whole: bool  # whether individuals are indivisible
    eligible: Callable[[State, ActionRecord, Ints], float]  # how many of the pool a move could take
    move: Callable[[State, ActionRecord, Order], None]  # also updates the totals
    cut: Callable[
        [State, ActionRecord, Order], float
    ]  # notes whom it chose, and gives how many it reaches


def intervening(effects: Effects[State]) -> Callable[[Schedule, State, float, Floats], None]:
    """The helper ``intervene(schedule, state, now, totals)``.

    Afterwards the schedule holds the parameters and the scale in force, from which the engine
    works out its rates again.
    """
    whole, eligible_to_move, move, cut = effects

    @seldom
    def intervene(schedule: Schedule, state: State, now: float, totals: Floats) -> None:
        while True:
            k, what = next_turn(schedule, now, totals)
            if k == NOBODY:
                return
            put_in_force(schedule)
            action = schedule.actions[k]
            entry = schedule.log[action["row"], k]
            if what == ENDS:
                entry["end"] = now
                continue
            if what == BEGINS:
                entry["start"] = now
            pool = schedule.pool[action["first_in_pool"] : action["end_of_pool"]]
            eligible = float(action["candidates"])
            if action["kind"] == MOVE:
                eligible = eligible_to_move(state, action, pool)
            tier_ends = schedule.tier_ends[action["first_in_pool"] : action["end_of_pool"]]
            order = Order(k, pool, quota(action, eligible, whole), eligible, now, tier_ends)
            if action["kind"] == MOVE:
                move(state, action, order)
                entry["reach"] += order.number
            elif action["kind"] == CUT:
                entry["reach"] = cut(state, action, order)

    return intervene
