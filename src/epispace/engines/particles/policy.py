"""Interventions among particles. Each begins and ends at a knot, in each particle at its own."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Floats
from epispace.engines.common.interventions.actions import MOVE, Action, Level
from epispace.engines.particles import machine as codes
from epispace.engines.particles.program import HELD, Program, Value
from epispace.engines.particles.state import State
from epispace.errors import EpispaceError
from epispace.model.formulas.operations import Op

_NEVER = 1e300
_HAIR = 1e-9  # of a span: an action that is due so soon after a knot is due at it
_MOST_REGIMES = 64


class Phase(NamedTuple):
    began: Value
    is_on: Value


def has_trigger(action: Action) -> bool:
    return bool(action.begins or action.ends)


def rows_needed(actions: Sequence[Action]) -> int:
    """Of each particle's state."""
    return sum(3 * has_trigger(each) + 3 * (each.kind == MOVE) for each in actions)


def times_of(actions: Sequence[Action], until: float) -> Floats:
    """At which those without a trigger do something."""
    times = []
    for each in actions:
        end = each.until if each.begins else min(each.until, each.at + each.lasts)
        times += [each.at, end]
        if each.kind == MOVE and not each.begins:
            apart = each.interval or (end - each.at) / each.rounds
            times += np.arange(each.at, min(end, until), min(apart, until)).tolist()
    return np.array([time for time in times if time < until])


def sets_in_force(actions: Sequence[Action]) -> list[tuple[int, ...]]:
    """The targeted cuts that may be on together."""
    cuts = {k: each for k, each in enumerate(actions) if each.is_targeted_cut}
    waiting = [k for k, each in cuts.items() if has_trigger(each)]
    periods = {k: (e.at, min(e.until, e.at + e.lasts)) for k, e in cuts.items() if k not in waiting}
    timed = {
        tuple(k for k, (at, end) in periods.items() if at <= time < end)
        for time in (-1.0, *itertools.chain(*periods.values()))
    }
    if len(timed) << len(waiting) > _MOST_REGIMES:
        raise EpispaceError(
            f"the interventions cut contact in over {_MOST_REGIMES} combinations, which is more "
            "than a particle filter takes. Use fewer triggers, or fewer different dates."
        )
    either = [c for n in range(len(waiting) + 1) for c in itertools.combinations(waiting, n)]
    return [(*one, *other) for one in sorted(timed) for other in either]


def phase_of(program: Program, state: State, action: Action) -> Phase:
    now = _now(program)
    lasts, until = min(action.lasts, _NEVER), min(action.until, _NEVER)
    if not has_trigger(action):
        is_on = (now >= action.at) * (now < min(until, action.at + lasts))
        return Phase(program.constant(action.at), is_on)
    has_begun, began, is_over = (state.new_row() for _ in range(3))
    begins = (1 - has_begun) * (now >= action.at) * (now < until)
    if action.begins:
        begins = begins * _is_reached(program, state, action.begins)
    start = program.reserved(codes.NOW, HELD) if action.begins else action.at
    if action.ends:
        ends = has_begun * _is_reached(program, state, action.ends)
        program.assign(is_over, program.larger(is_over, ends))
    program.assign(began, began + begins * start)
    program.assign(has_begun, has_begun + begins)
    is_on = has_begun * (1 - is_over) * (now < until) * (now < began + lasts)
    return Phase(began, program.held(is_on))


def _now(program: Program) -> Value:
    now, span = (program.reserved(at, HELD) for at in (codes.NOW, codes.SPAN))
    return now * (1 + 1e-12) + span * _HAIR


def _is_reached(program: Program, state: State, level: Level) -> Value:
    weights = level.weights.repeat(state.cells)[None]
    return program.product(weights, state.amounts) >= level.level


def move(program: Program, state: State, action: Action, phase: Phase, change: Any) -> None:
    """``change`` is [row of the state, stage and cell]: what one who is moved does to it."""
    done, quota, sent = (state.new_row() for _ in range(3))
    rounds = program.held(_rounds_by_now(program, action, phase))
    is_due = program.held(phase.is_on * (done < rounds))
    pool = np.arange(state.cells) if action.pool is None else action.pool.astype(np.int64)
    order = (pool[:, None] + state.cells * np.arange(action.stages)).ravel()
    ends = np.full(len(pool), len(pool))
    if action.ranked:
        ends = np.arange(1, len(pool) + 1) if action.tier_ends is None else action.tier_ends
    chosen = sparse.eye_array(action.stages * state.cells, format="csr")[order]

    def rounded(amount: Value) -> Value:
        return program.apply(Op.FLOOR, amount + 0.5) if state.whole else amount

    with program.only_if(is_due):
        source = state.amounts.rows(action.compartment * state.cells, chosen.shape[1])
        present = program.larger(program.product(chosen, source), 0)
        eligible = program.product(np.ones((1, len(order))), present)
        wish = action.number if action.number >= 0 else eligible * action.fraction
        if action.interval and action.number < 0 and action.fraction == 1:
            wish = _NEVER
        program.assign(quota, program.apply(Op.IF, done < 1, wish, quota))
        if action.interval:
            capacity = rounded(rounds * action.per_round) - rounded(done * action.per_round)
            wanted = program.apply(Op.MIN, capacity, rounded(quota) - sent)
            wanted = program.apply(Op.MIN, wanted, eligible) * is_due
        else:
            wanted = (rounded(quota * rounds / action.rounds) - sent) * is_due
        taken = program.random(
            codes.TAKE if state.whole else codes.SHARE_OUT,
            present.size,
            present,
            wanted,
            detail=program.tiers((ends * action.stages).repeat(action.stages)),
        )
        program.assign(sent, sent + wanted)
        program.assign(done, program.apply(Op.IF, is_due, rounds, done))
        program.add_product(state.counted, change @ chosen.T, taken)


def _rounds_by_now(program: Program, action: Action, phase: Phase) -> Value:
    elapsed = _now(program) - phase.began
    if action.interval:
        return program.apply(Op.FLOOR, elapsed / action.interval) + 1
    if min(action.until, action.lasts) == math.inf:
        return program.constant(action.rounds)
    length = program.apply(Op.MIN, action.until - phase.began, action.lasts)
    so_far = program.apply(Op.FLOOR, elapsed / length * action.rounds) + 1
    return program.apply(Op.MIN, so_far, action.rounds)
