"""What a run among individuals reads and changes, and how somebody is offered an event.

A part that is None is compiled away, so a run pays only for what it uses.
"""

from typing import NamedTuple

import numpy as np

from epispace import _agenda as queue
from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom, unsigned
from epispace.engines.common.durations import Durations
from epispace.engines.common.formulas.feedback import Feedback
from epispace.engines.common.interventions.cuts import contact_left
from epispace.engines.common.interventions.schedule import Schedule
from epispace.engines.common.thinning import Thinning
from epispace.engines.individuals.ascent import Ascent
from epispace.engines.individuals.personal import own_share
from epispace.engines.individuals.rules import Roles, Rules
from epispace.engines.individuals.tracing.state import Tracing
from epispace.engines.individuals.variation import (
    INFECTIOUSNESS,
    SUSCEPTIBILITY,
    Traits,
    Variation,
    draw_infectiousness,
)
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Links, Rooms

CLOCK = np.dtype(
    [
        ("due", "f8"),  # the time of the next event
        ("exit", "f8"),  # the time of the next spontaneous change
        ("changes", "i4"),  # how often the person has changed
        ("by", "i4"),  # who offered the next event, or NOBODY for the exit
        ("by_changes", "i4"),  # their number of changes then
        ("place", "i4"),  # where it would happen, or along which link
    ]
)
HORIZON, LATEST_EXIT = range(2)


def new_clocks(count: int) -> Array:
    """Aligned, so that none lies across two cache lines."""
    room = np.empty(count * CLOCK.itemsize + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][: count * CLOCK.itemsize].view(CLOCK)


@by_reference
class Modifiers(NamedTuple):
    """Whatever goes beyond constant rates among equal people."""

    schedule: Schedule
    thinning: Thinning
    durations: Durations
    roles: Roles
    background_acts: bool  # whether those who are not placed may act from the start
    is_steady: bool  # whether the whole run is one epoch
    is_timed: Bools  # per compartment: whether it has a drawn duration
    totals: Floats  # per compartment
    timer: Floats  # per person: when their drawn duration ends, if their compartment has one
    timed_by: Ints  # its transition
    traits: Traits
    feedback: Feedback | None  # these two are None if the model has only fixed formulas
    variation: Variation | None
    cuts_on: Array  # per compartment: a bit for each cut that is on and can reach its members
    cuts: Array  # per person: a bit for each cut that chose them; empty if none chooses
    place_cuts: Array
    layer: Ints  # per link, or per place
    layer_cuts: Array  # per layer: a bit for each cut that reaches it; empty if all cuts reach all


@by_reference
class Run(NamedTuple):
    """Only the touched have a valid clock."""

    links: Links | None
    rooms: Rooms | None
    modifiers: Modifiers | None
    tracing: Tracing | None
    rules: Rules
    interruptible: bool  # whether a catalyst can change before its exit, and so void its offers
    limits: Floats  # the end of the epoch, and the latest exit of any catalyst so far
    begins: float  # the time in the log or the visits at which the run starts
    state: Array
    clocks: Array
    landings: Array  # that a walk through rooms keeps
    is_touched: Array
    touched: Ints
    touched_count: Ints
    agenda: queue.Agenda
    ascent: Ascent
    stream: Array
    stop: Array
    makes_case: Bools  # per transition
    place_cases: Ints  # summed over runs; empty if not wanted
    person_cases: Ints


@inlined
def factor(
    modifiers: Modifiers | None, state: Array, person: int, by: int, place: int, link: int
) -> float:
    """What attributes and cuts make of the hazard that ``by`` puts on ``person``.

    They meet at a place, or else along a link.
    """
    if modifiers is None:
        return 1.0
    found = 1.0
    if len(modifiers.traits.susceptibility):
        found = modifiers.traits.susceptibility[person] * modifiers.traits.infectiousness[by]
    group = as_index(state[person]), as_index(state[by])
    found *= own_share(modifiers.feedback, modifiers.thinning, modifiers.roles, group, person)
    if len(modifiers.cuts):
        cuts = modifiers.cuts[person] & modifiers.cuts_on[state[person]]
        cuts |= modifiers.cuts[by] & modifiers.cuts_on[state[by]]
        if place != NOBODY:
            cuts |= modifiers.place_cuts[place] & modifiers.cuts_on[0]
        if len(modifiers.layer_cuts):
            cuts &= modifiers.layer_cuts[modifiers.layer[link if place == NOBODY else place]]
        found *= contact_left(modifiers.schedule, cuts)
    return found


@inlined
def largest_factor(modifiers: Modifiers | None, person: int, as_catalyst: bool) -> float:
    if modifiers is None:
        return 1.0
    traits = modifiers.traits
    if not len(traits.susceptibility):
        return 1.0
    if as_catalyst:
        return traits.infectiousness[person] * traits.most[SUSCEPTIBILITY]
    return traits.susceptibility[person] * traits.most[INFECTIOUSNESS]


@inlined
def touch(run: Run, person: int) -> None:
    if not run.is_touched[unsigned(person)]:
        run.is_touched[unsigned(person)] = 1
        run.touched[unsigned(run.touched_count[0])] = person
        run.touched_count[0] += 1
        reset_clock(run, run.modifiers, person)


@inlined
def reset_clock(run: Run, modifiers: Modifiers | None, person: int) -> None:
    clock = run.clocks[unsigned(person)]
    clock.due = np.inf
    clock.exit = np.inf
    clock.changes = 0
    if modifiers is not None:
        draw_infectiousness(modifiers.variation, modifiers.traits, person)


@inlined
def offer(run: Run, person: int, time: float, by: int, place: int) -> None:
    """Make this the person's next event, if it comes before the one that they have."""
    touch(run, person)
    clock = run.clocks[unsigned(person)]
    if time < clock.due and time <= run.limits[HORIZON]:
        if queue.is_full(run.agenda):
            _drop_overtaken(run.agenda, run.clocks, run.touched[: run.touched_count[0]])
        clock.due, clock.by, clock.place = time, by, place
        if run.interruptible and by != NOBODY:
            clock.by_changes = run.clocks[by].changes
        queue.push(run.agenda, time, person)


@inlined
def offer_contact(
    run: Run, person: int, time: float, by: int, place: int, meeting: tuple[float, float]
) -> None:
    """``meeting`` has the hazard, or 0 if the person asked; and when the two part."""
    _note_offer(run, run.tracing, person, meeting)
    offer(run, person, time, by, place)


@inlined
def _note_offer(
    run: Run, tracing: Tracing | None, person: int, meeting: tuple[float, float]
) -> None:
    if tracing is not None:
        is_first = not run.is_touched[person] or run.clocks[person].due == np.inf
        tracing.offers[person].hazard = meeting[0] * is_first
        tracing.offers[person].parting = meeting[1]


@seldom
def _drop_overtaken(agenda: queue.Agenda, clocks: Array, touched: Ints) -> None:
    queue.clear(agenda)
    for person in touched:
        if clocks[person].due < np.inf:
            queue.push(agenda, clocks[person].due, person)
