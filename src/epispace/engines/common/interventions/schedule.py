"""When each action of a run begins and ends, on how many it acts, and what is then in force.

An action is WAITING for its time, WATCHING for its level, ON, and then DONE. Helpers here call
each other by name and read records by key, so that they also run `interpreted`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import by_reference, inlined, seldom
from epispace.engines.common.interventions.actions import MOVE, Action
from epispace.engines.common.problem import Arrays, Problem
from epispace.model.tables import NOBODY

WAITING, WATCHING, ON, DONE = range(4)
NOTHING, BEGINS, GOES_ON, ENDS = range(4)
SAME_TIME = 1e-12  # times that differ by this share differ only by rounding, as 3 × 0.1 and 0.3 do

_GIVEN = {
    "f8": ("at", "until", "lasts", "keep", "number", "fraction", "per_round", "interval"),
    "i8": (
        "kind",
        "rounds",
        "transition",
        "compartment",
        "stages",
        "ranked",
        "on_places",
        "is_targeted_cut",
    ),
}
_DERIVED = {"i8": ("waits_for_level", "first_in_pool", "end_of_pool", "candidates")}
_CHANGING = {
    "f8": ("due", "began", "length", "quota", "sent"),
    "i8": ("phase", "round", "row", "has_reached_level"),
}
_ACTION = np.dtype(
    [
        (name, kind)
        for part in (_GIVEN, _DERIVED, _CHANGING)
        for kind, names in part.items()
        for name in names
    ]
)
ActionRecord = Any  # one of a schedule's actions, with those fields
_LOGGED = np.dtype([("start", "f8"), ("end", "f8"), ("reach", "f8")])


@by_reference
class Schedule(NamedTuple):
    slack: float  # with fixed steps: an action that is due so soon after one is due at it
    actions: Array
    levels: Floats  # [action, phase, weights and then the level]: what ends the phase early
    pool: Ints  # the actions' pools, end to end. An empty one stands for everybody
    tier_ends: Ints  # per position in its pool: where those of the same rank end
    given: Floats  # the parameters without interventions
    settings: Floats  # [action, parameter]: NaN where it sets none
    scales: Floats  # [action, transition]
    values: Floats  # the parameters in force
    scale: Floats  # per transition: the share of its rate that is in force
    log: Array  # [run, action]
    appointment: Floats  # a time at which the engine must stop for reasons of its own


def schedule_for(
    problem: Problem,
    actions: Sequence[Action],
    runs: int,
    *,
    units: int,
    places: int | None = None,
    step: float | None = None,
) -> Schedule:
    """``units`` is the number of people or cells, and ``places`` that of places if they differ.

    With a fixed ``step``, the engine asks only at its multiples.
    """
    tables = problem.tables
    pools = [np.empty(0, np.int32) if each.pool is None else each.pool for each in actions]
    settings = np.full((len(actions), len(tables.parameters)), np.nan)
    scales = np.ones((len(actions), len(tables.source)))
    for k, action in enumerate(actions):
        settings[k] = [(action.parameters or {}).get(name, np.nan) for name in tables.parameters]
        scales[k] = action.scale(tables)
    given = np.array(list(tables.parameters.values()), float)
    return Schedule(
        slack=1e-6 * step if step else 0.0,
        actions=_records(actions, pools, units, places or units),
        levels=_levels(actions, tables.compartments),
        pool=np.concatenate([np.empty(0, np.int32), *pools]),
        tier_ends=np.concatenate([np.empty(0, np.int32), *map(_tier_ends, actions, pools)]),
        given=given,
        settings=settings,
        scales=scales,
        values=given.copy(),
        scale=np.ones(len(tables.source)),
        log=np.zeros((runs, len(actions)), _LOGGED),
        appointment=np.full(1, np.inf),
    )


def _tier_ends(action: Action, pool: Ints) -> Ints:
    if action.tier_ends is not None:
        return action.tier_ends
    return np.arange(1, len(pool) + 1, dtype=np.int32)


def _records(actions: Sequence[Action], pools: list[Ints], units: int, places: int) -> Array:
    records = np.zeros(len(actions), _ACTION)
    for name in (*_GIVEN["f8"], *_GIVEN["i8"]):
        records[name] = [getattr(action, name) for action in actions]
    lengths = np.array([len(pool) for pool in pools], np.int64)
    everybody = np.where(records["on_places"], places, units)
    records["waits_for_level"] = [action.begins is not None for action in actions]
    records["end_of_pool"] = np.cumsum(lengths)
    records["first_in_pool"] = records["end_of_pool"] - lengths
    records["candidates"] = np.where(lengths, lengths, everybody)
    return records


def _levels(actions: Sequence[Action], compartments: int) -> Floats:
    levels = np.zeros((len(actions), DONE + 1, compartments + 1))
    levels[:, :, -1] = np.inf
    for row, action in zip(levels, actions, strict=True):
        for phase, level in ((WATCHING, action.begins), (ON, action.ends)):
            if level:
                row[phase] = *level.weights, level.level
    return levels


def logged(schedule: Schedule | None, problem: Problem) -> Arrays:
    """When each action began and ended in each run, and how many it reached."""
    if schedule is None or not len(schedule.actions):
        return {}
    log = schedule.log
    is_still_on = np.isnan(log["end"]) & ~np.isnan(log["start"])
    return {
        "intervention_start": log["start"].copy(),
        "intervention_end": np.where(is_still_on, problem.times[-1], log["end"]),
        "intervention_reach": log["reach"].copy(),
    }


@seldom
def rewind(schedule: Schedule, row: int) -> None:
    """Before the run that is logged in ``row``."""
    for k in range(len(schedule.actions)):
        action = schedule.actions[k]
        action["phase"] = WAITING
        action["due"] = action["at"]
        action["row"] = row
        entry = schedule.log[row, k]
        entry["start"] = np.nan
        entry["end"] = np.nan
        entry["reach"] = 0.0
    put_in_force(schedule)


@seldom
def put_in_force(schedule: Schedule) -> None:
    """Cuts multiply. Of two actions that set one parameter, the later in the list holds."""
    for parameter in range(len(schedule.values)):
        schedule.values[parameter] = schedule.given[parameter]
    for transition in range(len(schedule.scale)):
        schedule.scale[transition] = 1.0
    for k in range(len(schedule.actions)):
        if schedule.actions[k]["phase"] != ON:
            continue
        for parameter in range(len(schedule.values)):
            if not np.isnan(schedule.settings[k, parameter]):
                schedule.values[parameter] = schedule.settings[k, parameter]
        for transition in range(len(schedule.scale)):
            schedule.scale[transition] *= schedule.scales[k, transition]


@inlined
def has_set_parameters(schedule: Schedule) -> bool:
    differs = False
    for parameter in range(len(schedule.values)):
        differs |= schedule.values[parameter] != schedule.given[parameter]
    return differs


@inlined
def excess(level: Floats, totals: Floats) -> float:
    """How far the totals of the compartments are past a level; negative until it is reached."""
    weighted = 0.0
    for compartment in range(len(level) - 1):
        weighted += level[compartment] * totals[compartment]
    return weighted - level[len(level) - 1]


@inlined
def _is_reached(schedule: Schedule, k: int, totals: Floats) -> bool:
    level = schedule.levels[k, schedule.actions[k]["phase"]]
    return level[len(level) - 1] < np.inf and excess(level, totals) >= 0


@inlined
def is_triggered(schedule: Schedule, totals: Floats) -> bool:
    for k in range(len(schedule.actions)):  # noqa: SIM110 - Numba compiles no generator here
        if _is_reached(schedule, k, totals):
            return True
    return False


@inlined
def is_watching(schedule: Schedule) -> bool:
    """Whether some action has a level to reach."""
    for k in range(len(schedule.actions)):
        level = schedule.levels[k, schedule.actions[k]["phase"]]
        if level[len(level) - 1] < np.inf:
            return True
    return False


@inlined
def next_due(schedule: Schedule) -> float:
    """The next time at which something happens, unless a level is reached before."""
    earliest = schedule.appointment[0]
    for k in range(len(schedule.actions)):
        earliest = min(earliest, schedule.actions[k]["due"])
    return earliest


@inlined
def _just_after(schedule: Schedule, now: float) -> float:
    return now * (1 + SAME_TIME) + schedule.slack


@inlined
def is_due(schedule: Schedule, now: float, totals: Floats) -> bool:
    return next_due(schedule) <= _just_after(schedule, now) or is_triggered(schedule, totals)


@seldom
def next_turn(schedule: Schedule, now: float, totals: Floats) -> tuple[int, int]:
    """The first action that does something now, and what it does; or NOBODY."""
    _note_levels(schedule, now, totals)
    for k in range(len(schedule.actions)):
        action = schedule.actions[k]
        if action["has_reached_level"] or action["due"] <= _just_after(schedule, now):
            what = _turn(action, now)
            if what != NOTHING:
                return k, what
    return NOBODY, NOTHING


@inlined
def _note_levels(schedule: Schedule, now: float, totals: Floats) -> None:
    """Before any action's turn, since one that moves people could hide a level from the next."""
    for k in range(len(schedule.actions)):
        action = schedule.actions[k]
        is_waiting = action["phase"] == WAITING and action["waits_for_level"]
        if is_waiting and action["due"] <= _just_after(schedule, now):
            action["phase"] = WATCHING
            action["due"] = action["until"]
        if _is_reached(schedule, k, totals):
            action["has_reached_level"] = True


@inlined
def _turn(action: ActionRecord, now: float) -> int:
    """Take an action, which is due or has reached its level, to its next phase."""
    is_reached = action["has_reached_level"]
    action["has_reached_level"] = False
    if action["phase"] == WATCHING and not is_reached:
        action["phase"] = DONE
        action["due"] = np.inf
        return NOTHING
    begins = action["phase"] != ON
    if begins:
        # With fixed steps a dated action begins late, and that must not put off its end too.
        began = now if action["waits_for_level"] else action["at"]
        action["phase"] = ON
        action["began"] = began
        action["round"] = 0
        action["sent"] = 0.0
        action["length"] = min(action["until"] - began, action["lasts"])
        action["due"] = min(action["until"], began + action["lasts"])
    elif is_reached or action["kind"] != MOVE or _has_had_last_round(action):
        action["phase"] = DONE
        action["due"] = np.inf
        return ENDS
    if action["kind"] == MOVE:
        action["round"] += 1
        action["due"] = now
        if action["interval"]:
            so_long = min(action["round"] * action["interval"], action["length"])
            action["due"] = action["began"] + so_long
        elif action["length"] < np.inf:
            action["due"] = action["began"] + action["round"] / action["rounds"] * action["length"]
    return BEGINS if begins else GOES_ON


@inlined
def _has_had_last_round(action: ActionRecord) -> bool:
    if not action["interval"]:
        return action["round"] == action["rounds"]
    is_over = action["round"] * action["interval"] >= action["length"] * (1 - SAME_TIME)
    return is_over or action["sent"] >= action["quota"] * (1 - SAME_TIME)


@inlined
def quota(action: ActionRecord, eligible: float, whole: bool) -> float:
    """How many to move or choose now. A fraction is of those eligible when the action began."""
    if action["round"] <= 1:
        is_by_number = action["number"] >= 0
        action["quota"] = action["number"] if is_by_number else action["fraction"] * eligible
    if action["interval"]:
        return _daily_quota(action, eligible, whole)
    so_far = action["quota"] * max(action["round"], 1) / action["rounds"]
    if whole:
        so_far = np.floor(so_far + 0.5)
    wanted = so_far - action["sent"]
    action["sent"] = so_far
    return min(wanted, eligible)


@inlined
def _daily_quota(action: ActionRecord, eligible: float, whole: bool) -> float:
    """Capacity that a day leaves unused is lost. Without a total, it serves whoever comes."""
    if action["number"] < 0 and action["fraction"] == 1:
        action["quota"] = np.inf
    capacity = action["per_round"]
    if whole:
        action["quota"] = np.floor(action["quota"] + 0.5)
        before = np.floor(capacity * (action["round"] - 1) + 0.5)
        capacity = np.floor(capacity * action["round"] + 0.5) - before
    wanted = min(capacity, action["quota"] - action["sent"], eligible)
    action["sent"] += wanted
    return wanted
