"""Timers, epochs and interventions in a run among individuals."""

import numpy as np

from epispace import _agenda as queue
from epispace._arrays import Floats
from epispace._compiling import as_index, inlined, seldom
from epispace.engines.common import thinning as plan
from epispace.engines.common.interventions import actions as acts
from epispace.engines.common.problem import Problem
from epispace.engines.common.random import below
from epispace.engines.common.start import Start
from epispace.engines.common.tally import Tally, log_event, note_change, slot_of
from epispace.engines.individuals.people_state import HORIZON, Extras, Run, touch
from epispace.engines.individuals.rules import fill_rules, roles_for
from epispace.model.tables import NOBODY


def extras_for(
    start: Start, problem: Problem, runs: int, mean_contacts: float, places: int
) -> Extras | None:
    tables, actions = problem.tables, start.actions
    if not start.needs_schedule(tables):
        return None
    traits = start.traits or (np.empty(0), np.empty(0))
    pools = [np.empty(0, np.int32) if each.pool is None else each.pool for each in actions]
    chooses = any(each.kind == acts.CUT and not each.is_general for each in actions)
    is_own = (tables.source == start.background) & (tables.catalyst == NOBODY)
    is_own[[each.transition for each in actions if each.kind == acts.MOVE]] = False
    return Extras(
        schedule=plan.schedule_for(problem, actions, runs),
        roles=roles_for(tables, mean_contacts),
        restless=bool(is_own.any() or start.background in tables.catalyst),
        counts=np.zeros(start.compartments),
        timer=np.empty(start.size),
        timed_by=np.empty(start.size, np.int32),
        susceptibility=traits[0],
        infectiousness=traits[1],
        most_susceptible=float(traits[0].max(initial=0)),
        most_infectious=float(traits[1].max(initial=0)),
        first_in_pool=np.cumsum([0, *map(len, pools)]),
        pool=np.concatenate([np.empty(0, np.int32), *pools]),
        applies=np.zeros(start.compartments, np.uint64),
        marks=np.zeros(start.size * chooses, np.uint64),
        place_marks=np.zeros(places, np.uint64),
    )


@inlined
def change(run: Run, tally: Tally, row: int, person: int, transition: int, now: float) -> None:
    _count(run, run.extras, person, run.rules.target[transition], now)
    run.state[person] = run.rules.target[transition]
    run.clocks[person].changes += 1
    note_change(tally, row, slot_of(tally, now), transition, person, run.state[person])
    if len(run.person_cases):
        run.person_cases[person] += run.makes_case[transition]


@inlined
def _count(run: Run, extras: Extras | None, person: int, target: int, now: float) -> None:
    if extras is not None:
        extras.counts[run.state[person]] -= 1
        extras.counts[target] += 1
        extras.timer[person], extras.timed_by[person] = plan.first_timer(
            extras.schedule, target, now, run.stream
        )


@inlined
def set_out(run: Run, extras: Extras | None, row: int, totals: Floats) -> None:
    if extras is not None:
        plan.rewind(extras.schedule, row)
        plan.begin_epoch(extras.schedule, 0.0)
        extras.marks[:] = 0
        extras.place_marks[:] = 0
        extras.applies[:] = 0
        for compartment in range(len(totals)):
            extras.counts[compartment] = totals[compartment]
        for person in run.touched[: run.touched_count[0]]:
            _count(run, extras, as_index(person), as_index(run.state[person]), 0.0)


@inlined
def is_interrupted(extras: Extras | None) -> bool:
    if extras is None:
        return False
    return plan.any_reached(extras.schedule, extras.counts) or plan.has_failed(extras.schedule)


@inlined
def begin_epoch(run: Run, extras: Extras | None, tally: Tally, row: int, now: float) -> bool:
    """Carry out what is due, and void every offer: contact has no memory. False after a fault."""
    if extras is None:
        return True
    while True:
        k, what = plan.next_turn(extras.schedule, row, now, extras.counts)
        if k == NOBODY:
            break
        _carry_out(run, extras, tally, row, k, what, now)
    run.limits[HORIZON] = plan.begin_epoch(extras.schedule, now)
    fill_rules(run.rules, extras.roles, extras.schedule.bounds)
    queue.clear(run.agenda)
    for person in run.touched[: run.touched_count[0]]:
        run.clocks[person].due = np.inf
    return not plan.has_failed(extras.schedule)


@seldom
def _carry_out(
    run: Run, extras: Extras, tally: Tally, row: int, k: int, what: int, now: float
) -> None:
    action, bit = extras.schedule.actions[k], np.uint64(1) << np.uint64(k)
    moves, nobody = action.kind == acts.MOVE, as_index(NOBODY)
    if action.kind == acts.CUT and not action.is_general:
        for compartment in range(len(extras.applies)):
            if action.compartment in (nobody, compartment):
                extras.applies[compartment] ^= bit
    if what == acts.ENDS or action.kind == acts.SET:
        return
    marks = extras.place_marks if action.on_places else extras.marks
    pool = extras.pool[extras.first_in_pool[k] : extras.first_in_pool[k + 1]]
    size = len(pool) or (len(marks) if action.on_places else len(run.state))
    eligible = size
    if moves:
        plan.begin_epoch(extras.schedule, now)  # so that their timers use what has just been set
        for position in range(size):
            eligible -= run.state[pool[position] if len(pool) else position] != action.compartment
    wanted = int(acts.batch_size(action, float(eligible), whole=True))
    extras.schedule.log[row, k, acts.REACH] += wanted
    for position in range(size * (moves or not action.is_general)):
        chosen = as_index(pool[position] if len(pool) else position)
        if not wanted:
            break
        if moves and run.state[chosen] != action.compartment:
            continue
        if action.ranked or below(run.stream, eligible) < wanted:
            wanted -= 1
            if moves:
                touch(run, chosen)
                change(run, tally, row, chosen, action.transition, now)
                log_event(tally, row, now, action.transition, chosen, nobody, nobody)
            else:
                marks[chosen] |= bit
        eligible -= 1
