"""Dated transfers: so many are moved from one place to another, or are born or die.

The schedule keeps the time of the next as its appointment, so every engine stops there. They come
before the state of their moment is recorded, and interventions after; yet a restriction that begins
at their moment holds for them, and one that ends then does not.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import by_reference, inlined, kernel, seldom
from epispace.engines.common.interventions.actions import CONTACT, TRAVEL_IN
from epispace.engines.common.interventions.cuts import contact_left
from epispace.engines.common.interventions.schedule import ON, WAITING, Schedule
from epispace.engines.common.problem import Arrays
from epispace.engines.common.random import Word
from epispace.engines.common.start import Start
from epispace.model.tables import Tables
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.strata import ANY_GROUP, OUTSIDE, Transfers

ROUNDING = 1e-9  # times that differ by this share are one moment
_NONE = Transfers(np.empty(0), *(np.empty(0, np.int64) for _ in range(4)))  # type: ignore[arg-type]


@by_reference
class Ledger(NamedTuple):
    """The transfers, and how far a run has got with them."""

    time: Floats
    origin: Ints
    destination: Ints
    number: Ints
    group: Ints
    groups: int
    newborn: int  # their compartment
    people: Bools
    restricted: Array  # [out or in, cell]: a bit for each restriction that names it
    done: Ints
    short: Floats  # how many transfers found too few, and by how many in all


def ledger_for(tables: Tables, cells: Cells, start: Start) -> Ledger:
    restricted = np.zeros((2, len(cells.sizes)), np.uint64)
    for k, action in enumerate(start.actions):
        if action.takes != CONTACT:
            pool = slice(None) if action.pool is None else action.pool
            restricted[int(action.takes == TRAVEL_IN), pool] |= np.uint64(1 << k)
    transfers = start.transfers or _NONE
    return Ledger(
        time=np.require(transfers.time, float, ["C", "W"]),
        origin=np.require(transfers.origin, np.int64, ["C", "W"]),
        destination=np.require(transfers.destination, np.int64, ["C", "W"]),
        number=np.require(transfers.number, np.int64, ["C", "W"]),
        group=np.require(transfers.group, np.int64, ["C", "W"]),
        groups=cells.groups,
        newborn=newborn_compartment(tables),
        people=tables.people,
        restricted=restricted,
        done=np.zeros(1, np.int64),
        short=np.zeros(2),
    )


def shortfall_arrays(ledger: Ledger) -> Arrays:
    short, missing = ledger.short.copy()[:, None]
    return {"transfers_short": short, "transfers_missing": missing}


def newborn_compartment(tables: Tables) -> int:
    return int(np.argmax(tables.people * (2 - tables.infected)))


@inlined
def rewind_ledger(ledger: Ledger, schedule: Schedule) -> None:
    ledger.done[0] = 0
    ledger.short[:] = 0.0
    schedule.appointment[0] = ledger.time[0] if len(ledger.time) else np.inf


@inlined
def is_transfer_due(ledger: Ledger, schedule: Schedule, now: float) -> bool:
    """If not, the next becomes the schedule's appointment."""
    done = ledger.done[0]
    schedule.appointment[0] = ledger.time[done] if done < len(ledger.time) else np.inf
    return schedule.appointment[0] <= now * (1 + 1e-12) + schedule.slack


@seldom
def restrictions_at(schedule: Schedule, time: float) -> Word:
    """A bit for each action that holds just after this time, as far as dates decide."""
    found = np.uint64(0)
    for k in range(len(schedule.actions)):
        action = schedule.actions[k]
        is_due = action["due"] <= time * (1 + ROUNDING)
        begins = action["phase"] == WAITING and is_due and not action["waits_for_level"]
        found |= np.uint64(begins or (action["phase"] == ON and not is_due)) << np.uint64(k)
    return found


@inlined
def groups_taken(ledger: Ledger, row: int) -> tuple[int, int]:
    """The newborn of no stated group are of the first."""
    group = ledger.group[row]
    if group != ANY_GROUP:
        return group, group + 1
    return 0, 1 if ledger.origin[row] == OUTSIDE else ledger.groups


@inlined
def chance_to_go(ledger: Ledger, schedule: Schedule, row: int) -> float:
    origin, destination = ledger.origin[row], ledger.destination[row]
    if origin == OUTSIDE or destination == OUTSIDE or not len(schedule.actions):
        return 1.0
    in_force = restrictions_at(schedule, ledger.time[row])
    begin, end = groups_taken(ledger, row)
    chance = 0.0
    for group in range(begin, end):
        cuts = ledger.restricted[0, origin * ledger.groups + group]
        cuts |= ledger.restricted[1, destination * ledger.groups + group]
        chance += contact_left(schedule, cuts & in_force)
    return chance / (end - begin)


@inlined
def note_shortfall(ledger: Ledger, wanted: float, present: float) -> None:
    if wanted > present + 1e-6 * wanted:
        ledger.short[0] += 1
        ledger.short[1] += wanted - present


@kernel
def transfer_shares(ledger: Ledger, schedule: Schedule, amounts: Floats, now: float) -> None:
    """For equations: each compartment gives its share. ``amounts`` are [compartment, cell]."""
    while is_transfer_due(ledger, schedule, now):
        row = ledger.done[0]
        ledger.done[0] += 1
        origin, destination = ledger.origin[row], ledger.destination[row]
        begin, end = groups_taken(ledger, row)
        if origin == OUTSIDE:
            amounts[ledger.newborn, destination * ledger.groups + begin] += ledger.number[row]
            continue
        present = 0.0
        for compartment in range(len(amounts)):
            for group in range(begin, end):
                there = amounts[compartment, origin * ledger.groups + group]
                present += there * ledger.people[compartment]
        chance = chance_to_go(ledger, schedule, row)
        if chance > 0:
            note_shortfall(ledger, float(ledger.number[row]), present)
        share = chance * min(ledger.number[row] / max(present, 1e-300), 1.0)
        for compartment in range(len(amounts)):
            for group in range(begin, end if ledger.people[compartment] else begin):
                moved = share * amounts[compartment, origin * ledger.groups + group]
                amounts[compartment, origin * ledger.groups + group] -= moved
                if destination != OUTSIDE:
                    amounts[compartment, destination * ledger.groups + group] += moved
