"""Finds every feature of the rates that vary in time, however short, so that none is stepped over.

Time is cut at *knots*. Between two of them, interval arithmetic shows that no rate strays from the
range between its values at the ends, which no sampling could. They are found from time 0 onwards,
so they do not depend on the end of the run.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace._compiling import inlined, kernel, seldom
from epispace.engines.common.formulas.intervals import extent
from epispace.engines.common.formulas.programs import Programs, programs_for
from epispace.engines.common.interventions.actions import Action
from epispace.errors import EpispaceError
from epispace.model.faults import MAX_RATE
from epispace.model.formulas.expression import Expression
from epispace.model.formulas.series import Series
from epispace.model.tables import Tables

_STRAY = 0.005  # by what share a rate may leave that range
_SMOOTH = 1e-4  # the relative error of Simpson's rule between knots
_FAINT = 0.01  # a rate below this share of its largest so far is judged as if it were that
_FINEST = 1e-10  # of the time so far; it ends the search around a jump
_MOST_KNOTS = 2**24
_MOST_UNRESOLVED = 2**16  # finest pieces in a row: a jump takes one or two, and `t < t` no end
_MOST_COMBINED = 4  # actions that set parameters, of which every combination is looked at

_Key = tuple[tuple[Expression, ...], tuple[Any, ...], tuple[tuple[float, ...], ...]]


class Varying(NamedTuple):
    """The rates that vary, under each set of parameters that may be in force.

    Where one depends on counts or attributes too, each sample of those makes a regime of its own.
    """

    programs: Programs
    values: Floats  # [regime, parameter]


def combined_regimes(tables: Tables, actions: Sequence[Action]) -> list[Tables]:
    """The model as it is given, and under the actions that set parameters, alone and together."""
    changes = tuple(action.parameters for action in actions if action.parameters)
    if len(changes) <= _MOST_COMBINED:
        sizes = range(1, len(changes) + 1)
        groups = [group for size in sizes for group in itertools.combinations(changes, size)]
    else:
        groups = [group for k in range(len(changes)) for group in (changes[k : k + 1], changes[:k])]
    merged = ({name: value for each in group for name, value in each.items()} for group in groups)
    return [tables, *map(tables.with_parameters, merged)]


def smooth_knots(regimes: Sequence[Tables], until: float) -> Floats:
    """From 0 to ``until`` or past it. Between them Simpson's rule integrates each rate."""
    return _found(_key(regimes), until)


def turning_points(tables: Tables, until: float, begin: float, end: float) -> Floats:
    """The rates' crests, troughs and jumps between two times, for a solver to land on."""
    if not tables.varies_in_time:
        return np.empty(0)
    times = smooth_knots([tables], until)
    times = np.concatenate([[begin], times[(times > begin) & (times < end)], [end]])
    is_turn, has_changed = np.zeros((2, len(times)), bool)
    tables.rates_over(times)  # raises if one is unusable
    varying = np.flatnonzero(tables.varies).tolist()
    for rate in np.vstack([tables.sampled(k, times) for k in varying]):
        changes = np.diff(rate)
        has_changed[1:] |= abs(changes) > 1e-6 * rate[1:]
        moving = np.flatnonzero(abs(changes) > 1e-12 * rate[1:])
        is_rising = changes[moving] > 0
        is_turn[moving[:-1][is_rising[1:] != is_rising[:-1]] + 1] = True
    if not tables.jumps_in_time:
        return times[is_turn]
    is_after_jump = np.append(False, np.diff(times) <= _FINEST * times[:-1]) & has_changed
    corners = _corners_of_inputs(tables, begin, end)
    corners = np.union1d(corners, _apart_from(corners, times[:-1][is_after_jump[:-1]]))
    return np.union1d(corners, _apart_from(corners, times[is_turn]))


def before_jump(landing: float) -> float:
    """The last time at which to look at the rates on the way there: what follows is the next's."""
    return landing * (1 - 2 * _FINEST)


def _apart_from(others: Floats, times: Floats) -> Floats:
    low, high = (np.searchsorted(others, times * (1 + side * 1e-8)) for side in (-1, 1))
    return times[low == high]


def _corners_of_inputs(tables: Tables, begin: float, end: float) -> Floats:
    inputs = {step for each in tables.hazards for step in each.steps if isinstance(step, Series)}
    found = [each.corners(begin + tables.begins, end + tables.begins) for each in inputs]
    return np.unique(np.concatenate([np.empty(0), *found])) - tables.begins


def varying_rates(regimes: Sequence[Tables]) -> Varying:
    return _varying(_key(regimes))


def _key(regimes: Sequence[Tables]) -> _Key:
    tables = regimes[0]
    formulas = tuple(itertools.compress(tables.hazards, tables.varies))
    named = tuple(dict.fromkeys(variable for each in formulas for variable in each.variables))
    samples = dict.fromkeys(tuple(each[name] for name in named) for each in tables.samples)
    values = tuple((*each.parameters.values(), *sample) for each in regimes for sample in samples)
    return formulas, (*tables.parameters, *named), values


def _varying(key: _Key) -> Varying:
    formulas, names, values = key
    return Varying(programs_for(formulas, names), np.array(values, float))


@functools.lru_cache(maxsize=4)
def _found(key: _Key, until: float) -> Floats:
    largest = np.zeros((len(key[2]), len(key[0])))
    knots = np.empty(_MOST_KNOTS)  # memory that is never touched costs nothing
    count = _walk(_varying(key), until, largest, knots)
    if knots[count - 1] < until:
        raise EpispaceError(
            f"the rates change too often for this method to follow: {count:,} pieces reach only "
            f"t = {knots[count - 1]:.6g}. Give the mean of a fast rhythm in its place, lower "
            '`run.until`, or use the "exact" method.'
        )
    return knots[:count].copy()


@kernel
def _walk(varying: Varying, until: float, largest: Floats, knots: Floats) -> int:
    """Each piece is twice as long as the last, or is halved until it is plain. Gives the count."""
    knots[0] = now = 0.0
    length = 1.0
    count, unresolved = 1, 0
    while now < until and count < len(knots) and unresolved < _MOST_UNRESOLVED:
        is_plain = True
        for regime in range(len(largest)):
            values = varying.values[regime]
            for formula in range(largest.shape[1]):
                first = value_at(varying.programs, formula, values, now)
                if not abs(first) <= MAX_RATE:  # whoever uses these parameters here will say so
                    continue
                largest[regime, formula] = max(largest[regime, formula], abs(first))
                faint = _FAINT * largest[regime, formula]
                piece = now, length, faint
                is_plain = is_plain and _is_plain(varying.programs, formula, values, piece)
        if is_plain or length <= _FINEST * max(now, 1e-6):
            now += length
            knots[count] = now
            count += 1
            unresolved = 0 if is_plain else unresolved + 1
            length *= 2
        else:
            length /= 2
    return count


@inlined
def value_at(programs: Programs, formula: int, values: Floats, time: float) -> float:
    return extent(programs, formula, values, time, time)[1]


@seldom
def _is_plain(
    programs: Programs, formula: int, values: Floats, piece: tuple[float, float, float]
) -> bool:
    """Whether a rate only rises or only falls, and so smoothly that Simpson's rule holds."""
    now, length, faint = piece
    first = before = value_at(programs, formula, values, now)
    last = value_at(programs, formula, values, now + length)
    size = max(abs(first), abs(last), faint, 1e-250)
    fourth_difference = first
    travelled = stray = 0.0
    for quarter, weight in enumerate((-4.0, 6.0, -4.0, 1.0)):
        begin, end = now + quarter * length / 4, now + (quarter + 1) * length / 4
        after = value_at(programs, formula, values, end)
        low, high = extent(programs, formula, values, begin, end)
        stray = max(stray, min(before, after) - low, high - max(before, after))
        travelled += abs(after - before)
        fourth_difference += weight * after
        before = after
    stray = max(stray, travelled - abs(last - first))
    is_smooth = abs(fourth_difference) <= 12 * _SMOOTH * size
    return is_smooth and stray <= _STRAY * size and size <= MAX_RATE
