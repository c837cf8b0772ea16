"""Keeps a `Force` up to date as individuals change one by one. Only the sites of one place do."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.strata.exposure import bring_home, count_met, mix, visit
from epispace.engines.counts.census import Census
from epispace.engines.counts.stratified import Stratified


@by_reference
class Spreading(NamedTuple):
    stratified: Stratified
    sources: Ints  # how many catalysts make up each of those present: with none, no residue stays
    reached: Ints  # the places whose exposure the latest change has changed
    is_reached: Array


def spreading_for(stratified: Stratified) -> Spreading:
    force = stratified.force
    places = len(force.met)
    sources = np.zeros(force.present.shape, np.int64)
    return Spreading(stratified, sources, np.zeros(places, np.int64), np.zeros(places, bool))


@seldom
def gather_afresh(spreading: Spreading, census: Census) -> None:
    force, people = spreading.stratified.force, spreading.stratified.amounts
    for cell in range(len(people)):
        people[cell] = 0.0
        for compartment in range(len(census.people)):
            people[cell] += census.counts[cell, compartment] * census.people[compartment]
    count_met(force)
    everywhere = as_index(0), len(force.met)
    for channel in range(len(force.catalysts)):
        force.present[channel] = 0.0
        spreading.sources[channel] = 0
        for cell in range(len(people)):
            if census.counts[cell, force.catalysts[channel]]:
                _add(spreading, channel, cell, census.counts[cell, force.catalysts[channel]])
        mix(force, channel, everywhere)
        bring_home(force, channel, everywhere)


@seldom
def spread(spreading: Spreading, cell: int, compartment: int, by: int, recount: bool) -> int:
    """A cell's count has changed. Gives how many places that has `reached`."""
    force = spreading.stratified.force
    groups = force.met.shape[1]
    place, group = cell // groups, cell % groups
    begin, end = force.first[1, place] - force.commutes, force.first[1, place + 1]
    for k in range(begin, end if recount else begin):
        site, weight = visit(force, k, place, group)
        force.met[site, group] += by * weight
    reached = as_index(0)
    for channel in range(len(force.catalysts)):
        if force.catalysts[channel] == compartment:
            _add(spreading, channel, cell, by)
        elif not recount:
            continue
        for k in range(begin, end):
            site = visit(force, k, place, group)[0]
            mix(force, channel, (site, site + 1))
        reached = reached or _list_reached(spreading, place)
        for other in spreading.reached[:reached]:
            bring_home(force, channel, (other, other + 1))
    return reached


@seldom
def _add(spreading: Spreading, channel: int, cell: int, number: int) -> None:
    force = spreading.stratified.force
    groups = force.met.shape[1]
    place, group = cell // groups, cell % groups
    present = force.present[channel, force.class_of[cell]]
    sources = spreading.sources[channel, force.class_of[cell]]
    if force.commutes and force.is_reservoir[channel]:
        present[place, group] += number
        return
    for k in range(force.first[1, place] - force.commutes, force.first[1, place + 1]):
        site, weight = visit(force, k, place, group)
        sources[site, group] += number * (weight > 0)
        present[site, group] += number * weight
        if not sources[site, group]:
            present[site, group] = 0.0


@inlined
def _list_reached(spreading: Spreading, place: int) -> int:
    """Its sites; and with commuting, the homes of all who visit them."""
    force = spreading.stratified.force
    count = as_index(0)
    for k in range(force.first[1, place] - force.commutes, force.first[1, place + 1]):
        site = visit(force, k, place, as_index(0))[0]
        count = _note_reached(spreading, site, count)
        for link in range(force.first[0, site], force.first[0, site + force.commutes]):
            count = _note_reached(spreading, as_index(force.other[link]), count)
    for each in spreading.reached[:count]:
        spreading.is_reached[each] = False
    return count


@inlined
def _note_reached(spreading: Spreading, place: int, count: int) -> int:
    if spreading.is_reached[place]:
        return count
    spreading.is_reached[place] = True
    spreading.reached[count] = place
    return count + 1
