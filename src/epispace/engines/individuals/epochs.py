"""Timers, epochs and interventions in a run among individuals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epispace import _agenda as queue
from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, prefetch, seldom
from epispace.engines.common import thinning
from epispace.engines.common.durations import durations_for, first_timer, update_durations
from epispace.engines.common.formulas import feedback
from epispace.engines.common.interventions.actions import Action
from epispace.engines.common.interventions.cuts import candidate, cuts_in_force, mark_chosen
from epispace.engines.common.interventions.mechanism import Effects, Order, intervening
from epispace.engines.common.interventions.schedule import (
    ActionRecord,
    has_set_parameters,
    is_triggered,
    next_due,
    rewind,
    schedule_for,
)
from epispace.engines.common.problem import Problem
from epispace.engines.common.random import below
from epispace.engines.common.rates import has_failed
from epispace.engines.common.start import Start
from epispace.engines.common.tally import Tally, log_event, note_change, slot_after
from epispace.engines.individuals.ascent import note_step
from epispace.engines.individuals.people_state import HORIZON, Modifiers, Run, touch
from epispace.engines.individuals.personal import fit_to_person
from epispace.engines.individuals.rules import Rules, fill_rules, roles_for
from epispace.engines.individuals.tracing.queues import fetch_standing, note_phases, note_transition
from epispace.engines.individuals.tracing.state import Tracing
from epispace.engines.individuals.variation import draw_people, traits_for, variation_for
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Links, Rooms

# What it costs to begin an epoch, in proposals: those who do nothing are soon passed over.
_LEAST_COST, _IDLE_PER_PROPOSAL = 16, 50


def modifiers_for(
    start: Start, problem: Problem, runs: int, geometry: Links | Rooms
) -> Modifiers | None:
    tables = problem.tables
    if start.is_homogeneous(tables):
        return None
    places = geometry.places if isinstance(geometry, Rooms) else 0
    is_spontaneous = (tables.source == start.background) & (tables.catalyst == NOBODY)
    is_spontaneous[[k for each in start.actions for k in each.transitions]] = False
    schedule = schedule_for(problem, start.actions, runs, units=start.size, places=places)
    timed = tables.source[[bool(each.duration) for each in tables.transitions]]
    return Modifiers(
        schedule=schedule,
        thinning=thinning.thinning_for(problem, schedule),
        durations=durations_for(tables),
        roles=roles_for(tables, geometry.mean_contacts),
        background_acts=bool(is_spontaneous.any() or start.background in tables.catalyst),
        is_steady=not (start.actions or tables.varies_in_time or tables.counts),
        is_timed=np.isin(np.arange(start.compartments), timed),
        totals=np.zeros(start.compartments),
        timer=np.empty(start.size),
        timed_by=np.empty(start.size, np.int32),
        traits=traits_for(tables, start),
        feedback=feedback.feedback_for(tables, start),
        variation=None if tables.has_fixed_formulas else variation_for(tables),
        cuts_on=np.zeros(start.compartments, np.uint64),
        cuts=np.zeros(start.size if start.has_targeted_cuts else 0, np.uint64),
        place_cuts=np.zeros(places, np.uint64),
        layer=geometry.layer,
        layer_cuts=_layer_cuts(start.actions, geometry.layer),
    )


def _layer_cuts(actions: Sequence[Action], layer: Ints) -> Array:
    if all(action.layers is None for action in actions):
        return np.empty(0, np.uint64)
    words = [
        sum(1 << k for k, a in enumerate(actions) if a.layers is None or each in a.layers)
        for each in range(layer.max(initial=-1) + 1)
    ]
    return np.array(words, np.uint64)


@inlined
def change(
    run: Run, tally: Tally, row: int, slot: int, person: int, transition: int, now: float
) -> None:
    _note_counts(run.modifiers, transition)
    target = run.rules.target[transition]
    note_transition(
        run.tracing, tally, person, (transition, as_index(run.state[person]), target), now
    )
    _begin_stay(run, run.modifiers, person, target, now)
    run.state[person] = target
    run.clocks[person].changes += 1
    note_change(tally, row, slot, transition, person, run.state[person])
    note_step(run.ascent, transition, now)
    if len(run.person_cases) and run.makes_case[transition]:
        run.person_cases[person] += 1


@inlined
def _note_counts(modifiers: Modifiers | None, transition: int) -> None:
    if modifiers is not None:
        feedback.note_change(modifiers.feedback, transition, as_index(1))


@inlined
def _begin_stay(
    run: Run, modifiers: Modifiers | None, person: int, target: int, now: float
) -> None:
    if modifiers is not None:
        modifiers.totals[run.state[person]] -= 1
        modifiers.totals[target] += 1
        if modifiers.is_timed[target]:
            entry = target, person, now
            fit_to_person(modifiers.feedback, modifiers.thinning, modifiers.durations, entry)
            time, transition = first_timer(modifiers.durations, target, now, run.stream)
            modifiers.timer[person] = time
            modifiers.timed_by[person] = transition


@inlined
def look_ahead(run: Run, modifiers: Modifiers | None) -> None:
    """A large population waits on memory, so fetch what the next event will need."""
    if modifiers is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if run.agenda.length[0]:
            person = as_index(run.agenda.person[0])
            prefetch(modifiers.timer, person)
            prefetch(modifiers.timed_by, person)
            fetch_standing(run.tracing, person)
            _fetch_contact(run, run.tracing, person)


@inlined
def _fetch_contact(run: Run, tracing: Tracing | None, person: int) -> None:
    if tracing is not None:
        fetch_standing(tracing, as_index(run.clocks[person].by))


@inlined
def draw_traits(modifiers: Modifiers | None, key: Array, run: int) -> None:
    if modifiers is not None:
        draw_people(modifiers.variation, modifiers.traits, key, run)


@inlined
def set_out(run: Run, modifiers: Modifiers | None, row: int, totals: Floats) -> None:
    if modifiers is not None:
        rewind(modifiers.schedule, row)
        thinning.forget_epochs(modifiers.thinning)
        modifiers.cuts[:] = 0
        modifiers.place_cuts[:] = 0
        for compartment in range(len(totals)):
            modifiers.totals[compartment] = totals[compartment]
        feedback.set_out(modifiers.feedback, totals)
        _start_first_timers(run, modifiers)


@seldom
def _start_first_timers(run: Run, modifiers: Modifiers) -> None:
    """At time 0 everybody has just entered their compartment, under the parameters in force."""
    update_durations(modifiers.durations, modifiers.thinning.rates, 0.0)
    for person in run.touched[: run.touched_count[0]]:
        _begin_stay(run, modifiers, as_index(person), as_index(run.state[person]), 0.0)


@inlined
def is_idle(modifiers: Modifiers | None, rules: Rules, compartment: int) -> bool:
    """Whether its members, such as the recovered, have nothing to draw in a new epoch."""
    if modifiers is None:
        return False
    return rules.inert[compartment] and not modifiers.is_timed[compartment]


@inlined
def is_interrupted(modifiers: Modifiers | None, now: float) -> bool:
    if modifiers is None:
        return False
    return (
        feedback.needs_new_bounds(modifiers.feedback, modifiers.thinning, modifiers.totals, now)
        or thinning.is_wasteful(modifiers.thinning)
        or is_triggered(modifiers.schedule, modifiers.totals)
        or has_failed(modifiers.thinning.rates)
    )


@inlined
def begin_epoch(run: Run, modifiers: Modifiers | None, tally: Tally, now: float) -> bool:
    """Carry out what is due, and void every offer: contact has no memory. False after a fault."""
    if modifiers is None:
        return True
    schedule = modifiers.schedule
    _intervene(schedule, People(run, tally), now, modifiers.totals)
    note_phases(run.tracing, now)
    if now == 0 and has_set_parameters(schedule):
        _start_first_timers(run, modifiers)
    for compartment in range(len(modifiers.cuts_on)):
        modifiers.cuts_on[compartment] = cuts_in_force(schedule, compartment)
    update_durations(modifiers.durations, modifiers.thinning.rates, now)
    cost = _LEAST_COST + run.agenda.length[0] + run.touched_count[0] / _IDLE_PER_PROPOSAL
    run.limits[HORIZON] = feedback.begin_bounds(
        modifiers.feedback, modifiers.thinning, modifiers.totals, (now, next_due(schedule)), cost
    )
    fill_rules(run.rules, modifiers.roles, modifiers.thinning.bounds)
    for person in run.agenda.person[: run.agenda.length[0]]:
        run.clocks[person].due = np.inf
    queue.clear(run.agenda)
    return not has_failed(modifiers.thinning.rates)


class People(NamedTuple):
    """What interventions act on."""

    run: Run
    tally: Tally


@inlined
def _eligible(people: People, action: ActionRecord, pool: Ints) -> float:
    eligible = 0
    for position in range(action["candidates"]):
        eligible += people.run.state[candidate(pool, position)] == action["compartment"]
    return float(eligible)


@inlined
def _move(people: People, action: ActionRecord, order: Order) -> None:
    """In the pool's order if it is ranked, or else by selection sampling."""
    run, tally = people
    modifiers: Modifiers = run.modifiers  # type: ignore[assignment]
    # Their timers use whatever has just been set.
    update_durations(modifiers.durations, modifiers.thinning.rates, order.now)
    row, transition = action["row"], action["transition"]
    slot = slot_after(tally, order.now)
    wanted, eligible = int(order.number), int(order.eligible)
    nobody = as_index(NOBODY)
    for position in range(action["candidates"]):
        if not wanted:
            break
        person = candidate(order.pool, position)
        if run.state[person] != action["compartment"]:
            continue
        if action["ranked"] or below(run.stream, eligible) < wanted:
            wanted -= 1
            touch(run, person)
            change(run, tally, row, slot, person, transition, order.now)
            log_event(tally, row, order.now, transition, person, nobody, nobody)
        eligible -= 1


@inlined
def _cut(people: People, action: ActionRecord, order: Order) -> float:
    modifiers: Modifiers = people.run.modifiers  # type: ignore[assignment]
    marks = modifiers.place_cuts if action["on_places"] else modifiers.cuts
    mark_chosen(marks, action, order, people.run.stream)
    return order.number


_intervene = intervening(Effects(True, _eligible, _move, _cut))
