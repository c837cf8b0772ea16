"""Groups and travel among whole individuals."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.interventions.actions import CONTACT
from epispace.engines.common.interventions.schedule import Schedule
from epispace.engines.common.problem import Arrays
from epispace.engines.common.random import below, uniform
from epispace.engines.common.start import Start
from epispace.engines.common.strata import cutting
from epispace.engines.common.strata.breakdown import note_entry
from epispace.engines.common.strata.force import Force, channels_of, force_for, needs_force
from epispace.engines.common.strata.transfers import (
    Ledger,
    chance_to_go,
    groups_taken,
    ledger_for,
    note_shortfall,
    shortfall_arrays,
)
from epispace.engines.counts.census import Census
from epispace.engines.counts.coupling import Contact, Hops
from epispace.engines.counts.samplers import hypergeometric
from epispace.model.tables import Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.strata import OUTSIDE

_ONE_BY_ONE = 8  # a transfer of so many at most


@by_reference
class Stratified(NamedTuple):
    force: Force
    amounts: Floats  # per cell: what it is to sum
    channel: Ints  # per transition
    ledger: Ledger
    free_hops: Floats  # the rates of migration without restrictions; empty if there are none
    taken: Ints  # [group, compartment]: by the latest transfer


def stratified_for(
    tables: Tables, geometry: Cells | Mixing, start: Start, hops: Hops
) -> Stratified | None:
    if not (isinstance(geometry, Cells) and needs_force(geometry, start.actions)):
        return None
    channels, channel_of = channels_of(tables, start.actions, whole=True)
    is_restricted = geometry.migrates and any(each.takes != CONTACT for each in start.actions)
    force = force_for(tables, geometry, channels, start.actions)
    return Stratified(
        force=force,
        amounts=force.work[0].reshape(-1),
        channel=channel_of,
        ledger=ledger_for(tables, geometry, start),
        free_hops=hops.links.value.copy() if is_restricted else np.empty(0),
        taken=np.zeros((geometry.groups, tables.compartments), np.int64),
    )


def through_force(contact: Contact, stratified: Stratified) -> Contact:
    force = stratified.force
    return contact._replace(
        catalysts=force.catalysts, channel=stratified.channel, exposure=force.exposure
    )


def shortfall(stratified: Stratified | None) -> Arrays:
    """Of the run that has just ended."""
    if stratified is None or not len(stratified.ledger.time):
        return {}
    return shortfall_arrays(stratified.ledger)


@seldom
def take_up_cuts(stratified: Stratified, hops: Hops, cuts: Array, schedule: Schedule) -> None:
    force = stratified.force
    cutting.note_cuts(force, cuts, schedule)
    cutting.take_up(force)
    cutting.restrict_hops(force, hops.links, stratified.free_hops, hops.total)


@seldom
def make_transfer(stratified: Stratified, census: Census, schedule: Schedule) -> tuple[int, int]:
    """The next one. Gives the first cells of its two places; `taken` has who moved."""
    ledger, taken = stratified.ledger, stratified.taken
    row = ledger.done[0]
    ledger.done[0] += 1
    origin, destination = ledger.origin[row], ledger.destination[row]
    leaves, enters = origin * ledger.groups, destination * ledger.groups
    begin, end = groups_taken(ledger, row)
    taken[:] = 0
    chance = chance_to_go(ledger, schedule, row)
    if origin == OUTSIDE:
        taken[begin, ledger.newborn] = ledger.number[row]
    elif chance == 1 or uniform(census.stream) < chance:
        there = census.counts[leaves + begin : leaves + end]
        _draw(ledger, ledger.number[row], there, taken[begin:end], census.stream)
    for group in range(begin, end):
        for compartment in range(taken.shape[1]):
            number = taken[group, compartment]
            if origin != OUTSIDE:
                census.counts[leaves + group, compartment] -= number
                census.totals[compartment] -= number
            if destination != OUTSIDE:
                census.counts[enters + group, compartment] += number
                census.totals[compartment] += number
                entry = enters + group, compartment
                note_entry(census.breakdown, len(census.flows), entry, number, ledger.time[row])
    return leaves, enters


@inlined
def _draw(ledger: Ledger, wanted: int, there: Ints, taken: Ints, stream: Array) -> None:
    """Without replacement, from [group, compartment]."""
    present = as_index(0)
    for group in range(len(there)):
        for compartment in range(there.shape[1]):
            present += there[group, compartment] * ledger.people[compartment]
    note_shortfall(ledger, float(wanted), float(present))
    wanted = min(wanted, present)
    for group in range(len(there)):
        for compartment in range(there.shape[1]):
            these = there[group, compartment] * ledger.people[compartment]
            drawn = as_index(0)
            if these == present:
                drawn = wanted
            elif wanted > _ONE_BY_ONE:
                drawn = hypergeometric(stream, these, present - these, wanted)
            elif these:
                for before in range(wanted):
                    drawn += below(stream, present - before) < these - drawn
            taken[group, compartment] = drawn
            wanted -= drawn
            present -= these
