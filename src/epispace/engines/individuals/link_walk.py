"""Transmissions along the links of a network or a contact log."""

import numpy as np

from epispace._compiling import as_index, inlined, prefetch, unsigned
from epispace.engines.common.random import exponential
from epispace.engines.individuals.people_state import Run, factor, largest_factor, offer_contact
from epispace.engines.individuals.timeline import after_exposure, longest_open
from epispace.engines.individuals.tracing.quarantine import earliest_contact
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Links


@inlined
def tell_neighbours(run: Run, links: Links | None, person: int, now: float, until: float) -> None:
    """Offer transmissions. One draw skips all the links up to the next that could transmit.

    The links' greatest possible exposures lie end to end. An exponential draw at the largest
    hazard lands in one of them, and how far in is that link's own draw.
    """
    if links is None:
        return
    catalyst = run.state[unsigned(person)]
    nowhere = as_index(NOBODY)
    reach = run.rules.reach[unsigned(catalyst)]
    reach *= largest_factor(run.modifiers, person, as_catalyst=True)
    budget = reach * longest_open(links.timeline, now + run.begins, until + run.begins)
    link, last = links.first[unsigned(person)], links.first[unsigned(person + 1)]
    while link < last and budget > 0:
        draw = exponential(run.stream)
        if len(links.weight):
            while link < last and draw >= budget * links.weight[link]:
                draw -= budget * links.weight[link]
                link += 1
        else:
            skipped = np.floor(min(draw / budget, last - link))
            draw = max(draw - skipped * budget, 0.0)
            link = link + int(skipped)
        if link < last:
            other = as_index(links.neighbour[unsigned(link)])
            prefetch(run.clocks, other)
            hazard = run.rules.hazard[unsigned(run.state[unsigned(other)]), unsigned(catalyst)]
            hazard *= factor(run.modifiers, run.state, other, person, nowhere, link)
            if hazard > 0:
                opens = earliest_contact(run.tracing, person, other, link, now)
                time = _arrival(links, link, opens, draw / hazard, run.begins)
                if time < until:
                    offer_contact(run, other, time, person, link, (hazard, until))
            link += 1


@inlined
def ask_neighbours(run: Run, links: Links | None, person: int, now: float) -> None:
    if links is None:
        return
    earliest = np.inf
    by = along = as_index(NOBODY)
    nowhere = as_index(NOBODY)
    for link in range(links.first[person], links.first[person + 1]):
        other = as_index(links.neighbour[link])
        hazard = run.rules.hazard[run.state[person], run.state[other]]
        hazard *= factor(run.modifiers, run.state, person, other, nowhere, link)
        if hazard > 0 and run.clocks[other].exit > now:
            inward = as_index(links.reverse[link]) if len(links.reverse) else link
            if len(links.reverse) and links.weight[inward] == 0:
                continue
            opens = earliest_contact(run.tracing, person, other, link, now)
            time = _arrival(links, inward, opens, exponential(run.stream) / hazard, run.begins)
            if time < min(earliest, run.clocks[other].exit):
                earliest, by, along = time, other, as_index(link)
    offer_contact(run, person, earliest, by, along, (0.0, now))


@inlined
def next_contact(run: Run, links: Links | None, link: int, now: float, hazard: float) -> float:
    """Along a link; or, if there are no links, in a room."""
    exposure = exponential(run.stream) / hazard
    if links is None:
        return now + exposure
    return _arrival(links, link, now, exposure, run.begins)


@inlined
def look_ahead(run: Run, links: Links | None) -> None:
    """A large network waits on memory, so fetch what the next few events will need."""
    if links is None:
        return
    if run.agenda.length[0] > 4:
        link = links.first[unsigned(run.agenda.person[0])]
        prefetch(links.neighbour, link)
        prefetch(links.neighbour, link + 12)
        prefetch(links.weight, link)
        for ahead in range(5):
            prefetch(links.first, run.agenda.person[ahead])
            prefetch(run.clocks, run.agenda.person[ahead])


@inlined
def _arrival(links: Links, link: int, now: float, exposure: float, begins: float) -> float:
    if links.timeline.period:
        return max(after_exposure(links.timeline, link, now + begins, exposure) - begins, now)
    return now + (exposure / links.weight[link] if len(links.weight) else exposure)
