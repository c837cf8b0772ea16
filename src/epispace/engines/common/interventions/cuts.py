"""Cuts that reach only some people or places. Each of those has a word, with a bit for each cut."""

import numpy as np

from epispace._arrays import Array, Ints
from epispace._compiling import as_index, inlined, seldom
from epispace.engines.common.interventions.mechanism import Order
from epispace.engines.common.interventions.schedule import ON, ActionRecord, Schedule
from epispace.engines.common.random import Word, below
from epispace.model.tables import NOBODY


@inlined
def candidate(pool: Ints, position: int) -> int:
    return as_index(pool[position]) if len(pool) else position


@seldom
def mark_chosen(marks: Array, action: ActionRecord, order: Order, stream: Array) -> None:
    """In the pool's order if it is ranked, or else by selection sampling (Knuth's algorithm S)."""
    wanted = int(order.number)
    position = as_index(0)
    while wanted > 0 and action["is_targeted_cut"]:
        if action["ranked"] or below(stream, action["candidates"] - position) < wanted:
            marks[candidate(order.pool, position)] |= np.uint64(1) << np.uint64(order.action)
            wanted -= 1
        position += 1


@inlined
def cuts_in_force(schedule: Schedule, compartment: int) -> Word:
    """The targeted cuts that are on and reach a compartment; for NOBODY, those that reach all."""
    cuts = np.uint64(0)
    for k in range(len(schedule.actions)):
        action = schedule.actions[k]
        is_on = action["is_targeted_cut"] and action["phase"] == ON
        if is_on and (action["compartment"] == NOBODY or action["compartment"] == compartment):
            cuts |= np.uint64(1) << np.uint64(k)
    return cuts


@inlined
def contact_left(schedule: Schedule, cuts: Word) -> float:
    """The share of a contact that these cuts leave."""
    share = 1.0
    k = 0
    while cuts:
        if cuts & np.uint64(1):
            share *= schedule.actions[k]["keep"]
        cuts >>= np.uint64(1)
        k += 1
    return share
