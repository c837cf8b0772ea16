"""What the cuts in force leave of a `Force`, and of migration."""

from typing import Any

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, kernel, seldom
from epispace.engines.common.columns import Columns
from epispace.engines.common.interventions.cuts import contact_left
from epispace.engines.common.interventions.schedule import ON, Schedule
from epispace.engines.common.strata.exposure import count_met, expose, sum_rows
from epispace.engines.common.strata.force import (
    AS_CATALYST,
    AS_SOURCE,
    EITHER,
    ENTERING,
    LEAVING,
    ROLES,
    Force,
)


@seldom
def note_cuts(force: Force, chosen: Array, schedule: Schedule) -> None:
    """``chosen`` has for each cell a bit for each cut that chose it."""
    in_force = np.uint64(0)
    for k in range(len(schedule.actions)):
        in_force |= np.uint64(schedule.actions[k]["phase"] == ON) << np.uint64(k)
    for cell in range(len(force.shares)):
        for k in range(len(force.masks)):
            force.shares[cell, k] = contact_left(schedule, chosen[cell] & in_force & force.masks[k])


@seldom
def restrict_hops(force: Force, links: Columns, free: Floats, total: Floats) -> None:
    """Of migration between places, whose rates are ``free`` without restrictions."""
    groups = force.met.shape[1]
    for cell in range(len(total) * (len(free) > 0)):
        total[cell] = 0.0
        for k in range(links.first[cell], links.first[cell + 1]):
            there = as_index(links.row[k])
            left = travel_left(force, cell, LEAVING) * travel_left(force, there, ENTERING)
            links.value[k] = free[k] * (1.0 if there // groups == cell // groups else left)
            total[cell] += links.value[k]


@seldom
def take_up(force: Force) -> None:
    """From the shares: the classes, their matrices, and who commutes. `count_met` must follow."""
    _sort_into_classes(force.shares, force.class_of, force.members)
    layers, groups = force.matrices.shape[:2]
    for channel in range(len(force.catalysts)):
        for one in range(force.members[0]):
            for other in range(force.members[0]):
                mixing = force.mixing[channel, one, other]
                mixing[:] = 0.0
                cells = force.members[one + 1], force.members[other + 1]
                for layer in range(layers):
                    left = _left_between(force.shares, cells, (channel * layers + layer) * ROLES)
                    for met in range(groups):
                        for group in range(groups):
                            contacts = force.matrices[layer, met, group]
                            mixing[met, group] += left * (
                                1 / layers if force.is_reservoir[channel] else contacts
                            )
    if force.commutes:
        home, leaving, entering = force.travel[0], force.travel[1], force.travel[2]
        for place in range(len(home)):
            for group in range(groups):
                cell = place * groups + group
                leaving[place, group] = force.away[group] * travel_left(force, cell, LEAVING)
                entering[place, group] = travel_left(force, cell, ENTERING)
        everywhere = as_index(0), len(home)
        sum_rows(force.first[1], force.other, force.weight, everywhere, entering, home)
        for place in range(len(home)):
            for group in range(groups):
                home[place, group] = max(1 - leaving[place, group] * home[place, group], 0.0)


@inlined
def travel_left(force: Force, cell: int, way: int) -> float:
    return force.shares[cell, force.shares.shape[1] + way] if len(force.shares) else 1.0


@inlined
def _sort_into_classes(shares: Floats, class_of: Ints, members: Ints) -> None:
    members[0] = 1
    for cell in range(len(shares)):
        found = members[0]
        for each in range(members[0]):
            is_same = True
            for k in range(shares.shape[1] + LEAVING):
                is_same &= shares[cell, k] == shares[members[each + 1], k]
            if is_same:
                found = each
                break
        if found == members[0]:
            members[0] += 1
            members[found + 1] = cell
        class_of[cell] = found


@inlined
def _left_between(shares: Floats, cells: tuple[int, int], at: int) -> float:
    """Two cells keep the smaller of their shares of contact. Isolation multiplies that."""
    if not len(shares):
        return 1.0
    meeting, met = cells
    either = min(shares[meeting, at + EITHER], shares[met, at + EITHER])
    return either * shares[meeting, at + AS_SOURCE] * shares[met, at + AS_CATALYST]


def exposure_to(force: Force, people: Floats, catalysts: Floats, channel: int) -> Floats:
    """Without cuts. Each is per cell. It is linear in the catalysts, which may be negative."""
    people, catalysts = (
        np.array(each, float).reshape(force.met.shape) for each in (people, catalysts)
    )
    _expose_once(tuple(force), people, catalysts, channel)
    return force.exposure[:, channel].copy()


@kernel
def _expose_once(parts: tuple[Any, ...], people: Floats, catalysts: Floats, channel: int) -> None:
    force = Force(*parts)
    take_up(force)
    for step, amounts in enumerate((people, catalysts)):
        for place in range(len(amounts)):
            for group in range(amounts.shape[1]):
                force.work[0, place, group] = amounts[place, group]
        if step:
            expose(force, channel)
        else:
            count_met(force)
