"""The changes that a binomial step has drawn. They wait until every patch has drawn.

With them comes what makes the default step of second order. A plain step acts as if nobody came or
went until its end. On average they do so halfway through, so those who leave count for half of
their last step, and those who came make up half a step in their first. This keeps every steady
state and threshold of the rate equations where it is, whatever the step.
"""

from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom, unsigned
from epispace.engines.common.strata.breakdown import is_awaited, is_wanted, note_entry
from epispace.engines.counts.census import Census
from epispace.model.tables import NOBODY

_MOVE = np.dtype(
    [
        ("number", "i8"),
        *((name, "u4") for name in ("kind", "patch", "destination")),
        *((name, "i4") for name in ("source", "target")),
    ],
    align=True,
)
_BEGIN, _END, _LAST_BEGIN, _LAST_END = range(4)
CAME, WENT, GOING = range(3)  # in the last step, in the last step, and in this one
_MOST_MADE_UP = 8.0  # half steps, where a step is far shorter than the last


@by_reference
class Moves(NamedTuple):
    """A move's kind is its transition; or, past those, a hop to another patch."""

    log: Array  # this step's and the last one's, in its two halves by turns
    extents: Ints
    drawn: Ints  # per kind
    made: Ints
    due: Ints
    ends: Floats  # when the step does


def new_moves(most: int, transitions: int) -> Moves:
    def apart(length: int) -> Ints:
        return np.zeros(length + 16, np.int64)[8:-8]  # in cache lines of its own

    kinds = transitions + 1
    log = np.empty(2 * most + 4, _MOVE)
    return Moves(log, apart(4), apart(kinds), apart(kinds), apart(kinds), np.zeros(17)[8:-8])


Turnover = Floats
"""[patch, compartment, CAME or WENT or GOING]. None for the plain chain-binomial rule."""


@inlined
def forget(moves: Moves) -> None:
    moves.extents[:] = 0
    moves.drawn[:] = 0
    moves.made[:] = 0


@inlined
def note(
    moves: Moves, kind: int, leaves: tuple[int, int], enters: tuple[int, int], number: int
) -> None:
    """``leaves`` and ``enters`` are each a patch and a compartment."""
    move = moves.log[unsigned(moves.extents[_END])]
    move.number, move.kind = number, kind
    move.patch, move.source = leaves
    move.destination, move.target = enters
    moves.extents[_END] += number > 0
    moves.drawn[unsigned(kind)] += number


@inlined
def note_all(
    moves: Moves, kind: int, ends: tuple[int, int], patches: Array, chosen: Array, numbers: Floats
) -> None:
    """`note` for one transition, whose source and target are ``ends``, at chosen positions."""
    log, end, total = moves.log, unsigned(moves.extents[_END]), as_index(0)
    for k in chosen:
        move, number = log[end], as_index(numbers[k])
        move.number, move.kind = number, kind
        move.patch = move.destination = patches[k]
        move.source, move.target = ends
        end += unsigned(number > 0)
        total += number
    moves.extents[_END] = end
    moves.drawn[kind] += total


@inlined
def made_up(length: float, last_length: float) -> float:
    """The weight of the last step's comings and goings in this one."""
    return min(last_length / length, _MOST_MADE_UP) / 2


@inlined
def present(
    turnover: Turnover | None, counts: Ints, at: tuple[int, int], weight: float, has_drawn: bool
) -> float:
    """How many act during this step. Where its exits are yet to be drawn, the last step's count."""
    count = float(counts[at])
    if turnover is None:
        return count
    cell = turnover[at]
    gone = cell[GOING] / 2 if has_drawn else weight * cell[WENT]
    return max(count + weight * min(cell[CAME], count) - gone, 0.0)


@inlined
def hazard_made_up(share: float, hazard: float) -> float:
    """What to add to all members' hazard × step, if a share came in a step with this one.

    It is -ln(1 - share × (e^x - (e^x - 1) / x)) as a series, and at most share × x.
    """
    x = min(hazard, 0.5)
    extra = share * x * (1 / 2 + x * (1 / 3 + x / 8))
    return extra * (1 + extra * (1 / 2 + extra / 3))


@inlined
def close_draws(moves: Moves, turnover: Turnover | None) -> None:
    """Every patch has drawn, so the last step's turnover has been made up."""
    if turnover is not None:
        for move in moves.log[moves.extents[_LAST_BEGIN] : moves.extents[_LAST_END]]:
            if move.source != NOBODY:
                turnover[move.patch, unsigned(move.source), WENT] = 0.0
            if move.target != NOBODY:
                turnover[move.destination, unsigned(move.target), CAME] = 0.0
        moves.extents[_LAST_END] = moves.extents[_LAST_BEGIN]


@inlined
def make_rest(moves: Moves, census: Census, turnover: Turnover | None, marks: Array) -> None:
    """End the step. A patch that changed is marked, and so is live in the next."""
    extents = moves.extents
    if is_wanted(census.breakdown):
        _note_rest(moves, census)
    for move in moves.log[extents[_BEGIN] : extents[_END]]:
        _make(move, move.number, census, turnover)
        marks[move.patch] = marks[move.destination] = 1
    for kind in range(len(census.flows)):
        census.flows[kind] += moves.drawn[kind] - moves.made[kind]
    if turnover is not None:
        extents[_LAST_BEGIN], extents[_LAST_END] = extents[_BEGIN], extents[_END]
        extents[_BEGIN] = len(moves.log) // 2 - extents[_BEGIN]
    extents[_END] = extents[_BEGIN]


@inlined
def clear_sums(moves: Moves) -> None:
    for kind in range(len(moves.drawn)):
        moves.drawn[kind] = moves.made[kind] = 0


@seldom
def make_part(
    moves: Moves, census: Census, turnover: Turnover, rise: Floats, part: float, dither: float
) -> None:
    """For a time within the step: that part of each kind's moves, rounded by ``dither``."""
    due = moves.due
    room = 0.0
    for kind in range(len(due)):
        due[kind] = min(int(part * moves.drawn[kind] + dither), moves.drawn[kind])
        room += rise[kind] * moves.drawn[kind] if kind < len(rise) else 0.0
    # Rounding must not lift the number infected above what it is at both ends of the step.
    room = max(room, 0.0)
    for kind in range(len(rise)):
        room -= rise[kind] * due[kind]
    for kind in range(len(due)):
        due[kind] = max(due[kind] - moves.made[kind], 0)
        if kind < len(rise) and rise[kind] > 0 > room:
            held_back = min(due[kind], int(-room))
            due[kind] -= held_back
            room += held_back
        moves.made[kind] += due[kind]
        if kind < len(rise):
            census.flows[kind] += due[kind]
    for move in moves.log[moves.extents[_BEGIN] : moves.extents[_END]]:
        number = min(move.number, due[move.kind])
        due[move.kind] -= number
        move.number -= number
        _make(move, number, census, turnover)
        _note(move, number, census, moves.ends[0])


@seldom
def _note_rest(moves: Moves, census: Census) -> None:
    log = moves.log[moves.extents[_BEGIN] : moves.extents[_END]]
    row_of, flows = census.breakdown.row_of, census.breakdown.flows
    if is_awaited(census.breakdown):
        for move in log:
            _note(move, move.number, census, moves.ends[0])
        return
    for move in log:
        if move.kind < len(row_of) and row_of[move.kind] != NOBODY:
            flows[unsigned(row_of[move.kind]), move.destination] += move.number


@inlined
def _note(move: Any, number: int, census: Census, now: float) -> None:
    entry = as_index(move.destination), as_index(move.target)
    note_entry(census.breakdown, as_index(move.kind), entry, number, now)


@inlined
def _make(move: Any, number: int, census: Census, turnover: Turnover | None) -> None:
    if move.source != NOBODY:
        source = unsigned(move.source)
        census.counts[move.patch, source] -= number
        if turnover is not None:
            turnover[move.patch, source, WENT] += number
            turnover[move.patch, source, GOING] = 0.0
    if move.target != NOBODY:
        target = unsigned(move.target)
        census.counts[move.destination, target] += number
        if turnover is not None:
            turnover[move.destination, target, CAME] += number
