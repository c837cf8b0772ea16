"""What exact runs need beyond constant rates: rates in time, drawn durations and interventions.

A run is cut into epochs. One ends at an intervention, or where a bound on the rates would grow
loose. Within it events are proposed at the bounds, and each is accepted with the chance
rate / bound (Lewis & Shedler, 1979), which is exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import as_index, inlined, seldom
from epispace.engines.common.durations import draw, natural
from epispace.engines.common.formulas import Programs, extent, programs_for
from epispace.engines.common.interventions import actions as acts
from epispace.engines.common.problem import Arrays, Problem
from epispace.engines.common.random import uniform
from epispace.errors import EpispaceError
from epispace.model.expressions import TIME
from epispace.model.tables import MAX_RATE, NOBODY, Tables

_LOOSE = 3.0  # a bound may be this many times the rate's mean
_FINEST = 2.0**-8  # of the run: no epoch is cut shorter, unless its bound is infinite
_PATIENCE, _WORTH = 2000, 20  # rejections that cut an epoch short; how many an event makes good
FAULT_TIME, FAULT_TRANSITION = range(2)
_REJECTED, _CULPRIT, _LENGTH, _LONGEST = range(4)


class Schedule(NamedTuple):
    origin: float
    until: float
    programs: Programs  # three for each transition: its rate, and its duration's arguments
    varies: Bools  # per transition
    form: Ints  # per transition: that of its duration, or NOBODY
    source: Ints
    given: Floats  # the parameters without interventions
    given_scale: Floats
    actions: Array
    levels: Floats
    settings: Floats  # [action, parameter]: NaN where it sets none
    scales: Floats  # [action, transition]
    # These change from epoch to epoch.
    values: Floats
    scale: Floats
    bounds: Floats
    durations: Floats  # [transition, argument]
    pace: Floats  # rejections so far, the last one's transition, and the epoch's length and limit
    log: Floats  # [run, action, what]
    fault: Floats  # where a rate was no rate; its transition is NOBODY until then


def schedule_for(problem: Problem, actions: Sequence[acts.Action], runs: int) -> Schedule:
    tables, names = problem.tables, list(problem.tables.parameters)
    count = len(tables.source)
    formulas = [(*each.formulas, each.rate, each.rate)[:3] for each in tables.transitions]
    settings = [[(a.parameters or {}).get(name, np.nan) for name in names] for a in actions]
    log = np.full((runs, len(actions), 3), np.nan)
    log[..., acts.REACH] = 0
    return Schedule(
        origin=float(tables.origin),
        until=float(problem.times[-1]),
        programs=programs_for([each for three in formulas for each in three], names),
        varies=np.array([TIME in each.rate.names for each in tables.transitions]),
        form=np.array([t.duration.form if t.duration else NOBODY for t in tables.transitions]),
        source=tables.source,
        given=np.array(list(tables.parameters.values()), float),
        given_scale=np.ones(count) * tables.scale,
        actions=acts.as_records(actions),
        levels=acts.levels_of(actions, tables.compartments),
        settings=np.array(settings, float).reshape(len(actions), len(names)),
        scales=np.array([action.scale(tables) for action in actions]).reshape(-1, count),
        values=np.zeros(len(names)),
        scale=np.ones(count),
        bounds=np.zeros(count),
        durations=np.zeros((count, 2)),
        pace=np.zeros(4),
        log=log,
        fault=np.array([0.0, NOBODY]),
    )


def logged(log: Floats, until: float) -> Arrays:
    """When each action began and ended in each run, and how many it reached."""
    start, end, reach = log.transpose(2, 0, 1)
    end = np.where(np.isnan(end) & ~np.isnan(start), until, end)
    found = {"intervention_start": start, "intervention_end": end, "intervention_reach": reach}
    return found if log.shape[1] else {}


def check_fault(schedule: Schedule, tables: Tables) -> None:
    if schedule.fault[FAULT_TRANSITION] != NOBODY:
        transition = tables.transitions[int(schedule.fault[FAULT_TRANSITION])]
        raise EpispaceError(
            f'transition "{transition.text}": near t = {schedule.fault[FAULT_TIME]:.6g} its rate '
            "or duration is negative, undefined or far too steep. Change the values or the formula."
        )


@inlined
def has_failed(schedule: Schedule) -> bool:
    return schedule.fault[FAULT_TRANSITION] != NOBODY


@seldom
def rewind(schedule: Schedule, row: int) -> None:
    schedule.pace[_REJECTED], schedule.pace[_LONGEST] = 0, np.inf
    for k in range(len(schedule.actions)):
        schedule.actions[k].phase, schedule.actions[k].due = acts.WAITING, schedule.actions[k].at
        schedule.log[row, k, acts.REACH] = 0


@inlined
def any_reached(schedule: Schedule, counts: Floats) -> bool:
    """Whether the epoch must end now: at a level, or because its bounds waste too many draws."""
    if schedule.pace[_REJECTED] > _PATIENCE:
        return True
    for k in range(len(schedule.actions)):
        if acts.is_reached(schedule.levels[k, schedule.actions[k].phase], counts):
            return True
    return False


@seldom
def next_turn(schedule: Schedule, row: int, now: float, counts: Floats) -> tuple[int, int]:
    """The first action that does something now, and what it does; or NOBODY."""
    k = 0
    while k < len(schedule.actions):
        action = schedule.actions[k]
        reached = acts.is_reached(schedule.levels[k, action.phase], counts)
        if not reached and action.due > now:
            k += 1
            continue
        what = acts.turn(action, now, reached)
        if what == acts.BEGINS or what == acts.ENDS:
            schedule.log[row, k, acts.START if what == acts.BEGINS else acts.END] = now
        if what != acts.NOTHING:
            return k, what
    return NOBODY, acts.NOTHING


@seldom
def begin_epoch(schedule: Schedule, now: float) -> float:
    """Work out the bounds and the durations from ``now``, and say how long they hold."""
    pace = schedule.pace
    pace[_LONGEST] = pace[_LENGTH] / 16 if pace[_REJECTED] > _PATIENCE else 2 * pace[_LONGEST]
    horizon, pace[_REJECTED] = min(schedule.until, now + pace[_LONGEST]), 0
    if horizon == now < schedule.until:
        _fail(schedule, int(pace[_CULPRIT]), now)
    for p in range(len(schedule.values)):
        schedule.values[p] = schedule.given[p]
    for t in range(len(schedule.scale)):
        schedule.scale[t] = schedule.given_scale[t]
    for k in range(len(schedule.actions)):
        horizon = min(horizon, schedule.actions[k].due)
        if schedule.actions[k].phase == acts.ON:
            for p in range(len(schedule.values)):
                if not np.isnan(schedule.settings[k, p]):
                    schedule.values[p] = schedule.settings[k, p]
            for t in range(len(schedule.scale)):
                schedule.scale[t] *= schedule.scales[k, t]
    for t in range(len(schedule.scale)):
        while schedule.varies[t] and _is_loose(schedule, t, now, horizon):
            horizon = now + (horizon - now) / 2
    for t in range(len(schedule.scale)):
        schedule.bounds[t] = _most(schedule, 3 * t, now, horizon) * schedule.scale[t]
        is_sound = 0 <= schedule.bounds[t] <= MAX_RATE
        if schedule.form[t] != NOBODY:
            first, second = natural(
                schedule.form[t],
                _most(schedule, 3 * t + 1, now, now),
                _most(schedule, 3 * t + 2, now, now),
            )
            schedule.durations[t, 0], schedule.durations[t, 1] = first, second
            is_sound = np.isfinite(first + second) and (first > 0 or second > 0) and second >= 0
        if not is_sound:
            _fail(schedule, t, now)
    pace[_LENGTH] = horizon - now
    return horizon


@seldom
def _is_loose(schedule: Schedule, transition: int, now: float, horizon: float) -> bool:
    bound, share, mean = (
        _most(schedule, 3 * transition, now, horizon),
        (horizon - now) / schedule.until,
        0.0,
    )
    if not bound <= MAX_RATE:
        return share > 1e-12
    for k in range(16):
        time = now + (horizon - now) * ((k + 0.5) * 0.6180339887 % 1)  # in step with no period
        mean += _most(schedule, 3 * transition, time, time) / 16
    return share > _FINEST and bound > _LOOSE * mean


@inlined
def _most(schedule: Schedule, formula: int, early: float, late: float) -> float:
    origin = schedule.origin
    return extent(schedule.programs, formula, schedule.values, origin + early, origin + late)[1]


@inlined
def _fail(schedule: Schedule, transition: int, now: float) -> None:
    schedule.fault[FAULT_TIME], schedule.fault[FAULT_TRANSITION] = schedule.origin + now, transition


@inlined
def rate_at(schedule: Schedule, transition: int, now: float) -> float:
    if not schedule.varies[transition]:
        return schedule.bounds[transition]
    rate = _most(schedule, 3 * transition, now, now) * schedule.scale[transition]
    if not rate >= -1e-12 * schedule.bounds[transition]:
        _fail(schedule, transition, now)
    return rate


@inlined
def accepts(schedule: Schedule, transition: int, now: float, stream: Array) -> bool:
    if not schedule.varies[transition]:
        return True
    is_accepted = uniform(stream) * schedule.bounds[transition] < rate_at(schedule, transition, now)
    note_verdict(schedule, transition, is_accepted)
    return is_accepted


@inlined
def note_verdict(schedule: Schedule, transition: int, is_accepted: bool) -> None:
    schedule.pace[_REJECTED] = max(schedule.pace[_REJECTED] + 1 - (_WORTH + 1) * is_accepted, 0.0)
    schedule.pace[_CULPRIT] = transition


@inlined
def first_timer(
    schedule: Schedule, compartment: int, now: float, stream: Array
) -> tuple[float, int]:
    """The clocks of a stay compete: when the first of them rings, and its transition."""
    earliest, winner = np.inf, as_index(NOBODY)
    for t in range(len(schedule.form)):
        if schedule.form[t] != NOBODY and schedule.source[t] == compartment:
            time = now + draw(
                schedule.form[t], schedule.durations[t, 0], schedule.durations[t, 1], stream
            )
            if time < earliest:
                earliest, winner = time, t
    return earliest, winner
