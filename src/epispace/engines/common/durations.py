"""Drawn durations inside kernels. The forms are numbered as in `model.durations.FORMS`."""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.formulas.context import Context, fail_with, worked_out
from epispace.engines.common.random import exponential, normal, uniform
from epispace.engines.common.rates import (
    BRANCH_SHARE,
    FIRST_ARGUMENT,
    SECOND_ARGUMENT,
    Rates,
    fail,
    upper_bound,
)
from epispace.model.tables import NOBODY, Tables

FIXED = 0
_GAMMA_MOMENTS, _GAMMA, _LOGNORMAL_MOMENTS, _LOGNORMAL, _WEIBULL_MOMENTS, _WEIBULL = range(1, 7)


@by_reference
class Durations(NamedTuple):
    """Per transition."""

    form: Ints  # NOBODY where it has a rate, or is a later branch of one clock
    is_fixed: Bools  # whether the parameters settle its arguments
    branches: Ints
    source: Ints
    arguments: Floats  # [transition, 2], as `draw` takes them


def durations_for(tables: Tables) -> Durations:
    timed = [None if each.branch else each.duration for each in tables.transitions]
    return Durations(
        form=np.array([each.form if each else NOBODY for each in timed]),
        is_fixed=np.array([not t or all(f.is_constant for f in t.arguments) for t in timed]),
        branches=np.array([len(each.shares) + 1 for each in tables.transitions]),
        source=tables.source,
        arguments=np.zeros((len(timed), 2)),
    )


@seldom
def update_durations(durations: Durations, rates: Rates, now: float) -> None:
    """Work out their arguments from the parameters in force."""
    for k in range(len(durations.form)):
        if durations.form[k] == NOBODY or not durations.is_fixed[k]:
            continue
        first = upper_bound(rates, k, FIRST_ARGUMENT, now, now)
        second = upper_bound(rates, k, SECOND_ARGUMENT, now, now)
        first, second = natural(durations.form[k], first, second)
        durations.arguments[k, 0], durations.arguments[k, 1] = first, second
        if not (np.isfinite(first + second) and (first > 0 or second > 0) and second >= 0):
            fail(rates, k, now)


@seldom
def fit_durations(
    durations: Durations, rates: Rates, context: Context, entry: tuple[int, int, float]
) -> None:
    """Work out the others, for an ``entry``: a compartment, who enters it or where, and when."""
    compartment, unit, now = entry
    for k in range(len(durations.form)):
        if durations.is_fixed[k] or durations.source[k] != compartment:
            continue
        form = durations.form[k]
        first = worked_out(context, rates, k, FIRST_ARGUMENT, now)
        second = first if form == FIXED else worked_out(context, rates, k, SECOND_ARGUMENT, now)
        if np.isfinite(first + second) and (first > 0 or form == _LOGNORMAL) and second > 0:
            durations.arguments[k, 0], durations.arguments[k, 1] = natural(form, first, second)
        else:
            fail_with(context, rates, k, now, unit)
            durations.arguments[k, 0] = durations.arguments[k, 1] = 1.0


@seldom
def choose_branch(
    durations: Durations,
    rates: Rates,
    context: Context,
    ring: tuple[int, int, float],
    stream: Array,
) -> int:
    """``ring`` has the transition whose clock rang, whose it is or where, and when."""
    first, unit, now = ring
    chosen = first
    left = uniform(stream) if durations.branches[first] > 1 else 0.0
    for k in range(first, first + durations.branches[first]):
        share = worked_out(context, rates, k, BRANCH_SHARE, now)
        if not share >= 0:
            fail_with(context, rates, k, now, unit)
        if left >= 0 and share > 0:
            chosen = k
        left -= share
    return chosen


@inlined
def first_timer(
    durations: Durations, compartment: int, now: float, stream: Array
) -> tuple[float, int]:
    """The clocks of a stay compete: when the first of them rings, and its transition."""
    earliest = np.inf
    winner = as_index(NOBODY)
    for k in range(len(durations.form)):
        if durations.form[k] != NOBODY and durations.source[k] == compartment:
            first, second = durations.arguments[k, 0], durations.arguments[k, 1]
            time = now + draw(durations.form[k], first, second, stream)
            if time < earliest:
                earliest, winner = time, k
    return earliest, winner


@seldom
def natural(form: int, first: float, second: float) -> tuple[float, float]:
    """From a mean and a standard deviation to the arguments that `draw` takes."""
    spread = (second / first) ** 2
    if form == _GAMMA_MOMENTS:
        return 1 / spread, first * spread
    if form == _LOGNORMAL_MOMENTS:
        return math.log(first) - math.log1p(spread) / 2, math.sqrt(math.log1p(spread))
    if form != _WEIBULL_MOMENTS:
        return first, second
    low, high = 1e-9, 20.0  # around 1 / shape, with which the spread grows
    for _ in range(60):
        middle = math.sqrt(low * high)
        if math.lgamma(1 + 2 * middle) - 2 * math.lgamma(1 + middle) < math.log1p(spread):
            low = middle
        else:
            high = middle
    return 1 / low, first / math.exp(math.lgamma(1 + low))


@seldom
def draw(form: int, first: float, second: float, stream: Array) -> float:
    if form == FIXED:
        return first
    if form <= _GAMMA:
        return second * gamma(first, stream)
    if form <= _LOGNORMAL:
        return np.exp(first + second * normal(stream))
    return second * exponential(stream) ** (1 / first)


@inlined
def gamma(shape: float, stream: Array) -> float:
    """Marsaglia & Tsang (2000)."""
    boost = uniform(stream) ** (1 / shape) if shape < 1 else 1.0
    centre = shape + (shape < 1) - 1 / 3
    if centre > 1e12:  # the test below would be lost in rounding
        return shape + math.sqrt(shape) * normal(stream)
    while True:
        x = normal(stream)
        cube = (1 + x / math.sqrt(9 * centre)) ** 3
        if cube > 0 and -exponential(stream) < x * x / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube * boost
