"""Exact events at rates that change: by thinning (Lewis & Shedler, 1979).

A run is cut into epochs. One ends at an intervention, or where a bound on the rates would grow
loose. Within it events are proposed at the bounds, and each is accepted with the chance
rate / bound. Epochs are laid out without regard to the end of the run, so a longer run begins with
the same events.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import by_reference, inlined, seldom
from epispace.engines.common.interventions.schedule import Schedule
from epispace.engines.common.problem import Problem
from epispace.engines.common.random import uniform
from epispace.engines.common.rates import RATE, Rates, fail, rate_in_time, rates_for, upper_bound
from epispace.model.faults import MAX_RATE

_LOOSE = 3.0  # a bound may be this many times the rate's mean
_FINEST = 2.0**-5  # of the time so far: no epoch is cut shorter, unless its bound is infinite
_FIRST, _GROWTH = 64.0, 3.0
_PATIENCE = 2000  # rejections that cut an epoch short
_WORTH = 20  # how many of them an event makes good
_REJECTED, _CULPRIT, _LENGTH, _LONGEST, _BEGINS, _ENDS = range(6)


@by_reference
class Thinning(NamedTuple):
    rates: Rates
    until: float
    bounds: Floats  # per transition, in this epoch
    epoch: Floats  # rejections so far, the last one's transition, its length and limit, its span


def thinning_for(problem: Problem, schedule: Schedule) -> Thinning:
    rates = rates_for(problem.tables, schedule)
    return Thinning(rates, float(problem.times[-1]), np.zeros(len(rates.scale)), np.zeros(6))


@inlined
def forget_epochs(thinning: Thinning) -> None:
    thinning.epoch[_REJECTED] = 0
    thinning.epoch[_LONGEST] = np.inf


@inlined
def is_wasteful(thinning: Thinning) -> bool:
    """Whether the epoch should end now, because its bounds waste too many draws."""
    return thinning.epoch[_REJECTED] > _PATIENCE


@inlined
def give_up_epoch(thinning: Thinning, transition: int) -> None:
    """So that the next is far shorter."""
    thinning.epoch[_REJECTED] = _PATIENCE + 1
    thinning.epoch[_CULPRIT] = transition


@seldom
def begin_epoch(thinning: Thinning, now: float, latest: float) -> float:
    """Work out the bounds from ``now``, and say until when they hold: ``latest`` at most.

    Those of the rates that depend on counts or attributes are left to the caller.
    """
    rates, epoch = thinning.rates, thinning.epoch
    epoch[_LONGEST] = epoch[_LENGTH] / 16 if is_wasteful(thinning) else 2 * epoch[_LONGEST]
    epoch[_REJECTED] = 0
    horizon = now + epoch[_LONGEST]
    if horizon == now < thinning.until:
        fail(rates, int(epoch[_CULPRIT]), now)
    horizon = min(horizon, latest)
    for k in range(len(thinning.bounds)):
        if rates.varies[k]:
            horizon = min(horizon, now + _natural_length(rates, k, now))
        while rates.varies[k] and _is_loose(rates, k, now, horizon):
            horizon = now + (horizon - now) / 2
    for k in range(len(thinning.bounds)):
        if rates.depends[k]:
            continue
        thinning.bounds[k] = upper_bound(rates, k, RATE, now, horizon) * rates.scale[k]
        if not 0 <= thinning.bounds[k] <= MAX_RATE:
            fail(rates, k, now)
    epoch[_BEGINS] = now
    return shorten(thinning, horizon)


@inlined
def shorten(thinning: Thinning, horizon: float) -> float:
    """End the epoch then. Gives that time, or the end of the run."""
    thinning.epoch[_ENDS] = horizon
    thinning.epoch[_LENGTH] = horizon - thinning.epoch[_BEGINS]
    return min(horizon, thinning.until)


@inlined
def epoch_span(thinning: Thinning) -> tuple[float, float]:
    return thinning.epoch[_BEGINS], thinning.epoch[_ENDS]


@inlined
def _natural_length(rates: Rates, transition: int, now: float) -> float:
    """A few times the time so far; or early on, a time in which the rate acts a few times."""
    length = _FIRST
    while length > max(_GROWTH * now, 1e-9):
        if upper_bound(rates, transition, RATE, now, now + length) * length <= _GROWTH:
            return length
        length /= 2
    return max(_GROWTH * now, length)


@seldom
def _is_loose(rates: Rates, transition: int, now: float, horizon: float) -> bool:
    bound = upper_bound(rates, transition, RATE, now, horizon)
    share = (horizon - now) / max(now, 1.0)
    if not bound <= MAX_RATE:
        return share > 1e-12 and not rates.depends[transition]
    mean = 0.0
    for k in range(16):
        time = now + (horizon - now) * ((k + 0.5) * 0.6180339887 % 1)  # in step with no period
        mean += upper_bound(rates, transition, RATE, time, time) / 16
    return share > _FINEST and bound > _LOOSE * mean


@inlined
def true_rate(thinning: Thinning, transition: int, now: float) -> float:
    rate = rate_in_time(thinning.rates, transition, now)
    if not -1e-12 * thinning.bounds[transition] <= rate <= MAX_RATE:
        fail(thinning.rates, transition, now)
    return rate


@inlined
def accepts(thinning: Thinning, transition: int, now: float, stream: Array) -> bool:
    if not thinning.rates.varies[transition]:
        return True
    proposed = uniform(stream) * thinning.bounds[transition]
    is_accepted = proposed < true_rate(thinning, transition, now)
    note_verdict(thinning, transition, is_accepted)
    return is_accepted


@inlined
def note_verdict(thinning: Thinning, transition: int, is_accepted: bool) -> None:
    change = -_WORTH if is_accepted else 1
    thinning.epoch[_REJECTED] = max(thinning.epoch[_REJECTED] + change, 0.0)
    thinning.epoch[_CULPRIT] = transition
