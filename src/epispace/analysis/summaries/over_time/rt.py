"""Rt over time: where the runs can tell it, its errors, and when it falls below 1."""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.analysis.summaries.over_time.generations import Generations, Sums
from epispace.analysis.summaries.over_time.person_time import Quadrature
from epispace.analysis.summaries.over_time.pooled import Pooled, jackknife
from epispace.running.results.pathways import Undefined

# Infectiousness, in whole cases of all the runs. By chance, Rt near 1 is off by 1 / its root.
_ENOUGH, _LEAST = 100, 10
_DEAD = 1e-6  # of the cases so far: with fewer infected, equations hold mostly the solver's error
_ACCURACY = 0.01


class Fall(NamedTuple):
    """From above 1 to below it."""

    time: float
    period: int  # the first below 1


class Rt(NamedTuple):
    starts: Floats  # of each period
    ends: Floats
    values: Floats
    errors: Floats
    falls: list[Fall]
    was_above_one: bool  # by more than chance
    too_coarse: int  # the periods that are NaN because of `run.every`
    is_of_one_kind: bool


def rt_of(pool: Pooled) -> Rt:
    if pool.pathways.why_not:
        raise Undefined(pool.pathways.why_not)
    generations = Generations(pool.pathways)
    sums, spent, flows, errors = _by_interval(pool)
    edges = pool.edges
    whole, lasts = generations.observed(_joined(sums, edges))
    if pool.stochastic:
        closing = _windows(whole, lasts, pool.time[edges])
        whole, edges = np.add.reduceat(whole, closing[:-1]), edges[closing]
        is_told = whole >= _LEAST
    else:
        is_told = whole * lasts / np.diff(pool.time[edges]) > _DEAD * _cases_so_far(pool)[edges[1:]]
    sums = _joined(sums, edges)
    allowed = np.maximum(_ACCURACY, pool.stochastic / np.sqrt(np.maximum(whole, _LEAST)))
    is_rough = generations.uncertainty(sums, np.add.reduceat(errors, edges[:-1])) > allowed
    is_lost = is_rough & is_told
    is_told &= ~is_rough
    # The infectious may rise from none as a high power of time, which no spacing resolves.
    is_onset = (is_told.cumsum() == 0) & (pool.time[edges[1:]] - pool.time[0] < lasts.max() / 2)
    too_coarse = int((is_lost & ~is_onset).sum())
    values, error = np.full((2, len(whole)), np.nan)
    sums = Sums(*(each[is_told] for each in sums))
    values[is_told] = generations.number(sums)
    if np.isnan(values).all():
        raise Undefined(
            "the recorded times are too far apart to tell it. Lower `run.every`"
            if too_coarse or (is_rough.any() and sums.flows.size == 0 and flows.sum() > _ENOUGH)
            else "too few are infectious at any time to tell it"
        )
    is_of_one_kind = generations.is_of_one_kind
    if not pool.stochastic:
        error = 0 * values
    elif len(pool.runs) > 1:
        spent, flows = (np.add.reduceat(e, edges[:-1], axis=1)[:, is_told] for e in (spent, flows))
        without_each = [
            generations.number(sums._replace(spent=sums.spent - own, flows=sums.flows - made))
            for own, made in zip(spent, flows, strict=True)
        ]
        error[is_told] = jackknife(np.array(without_each), spent.sum(axis=2))
    starts, ends = pool.time[edges[:-1]], pool.time[edges[1:]]
    crossing = _falls((starts + ends) / 2, values, whole, stochastic=pool.stochastic)
    return Rt(starts, ends, values, error + 0 * values, *crossing, too_coarse, is_of_one_kind)


def _by_interval(pool: Pooled) -> tuple[Sums, Floats, Floats, Floats]:
    """The sums of all runs; each batch's person-time and flows; and the error of the person-time.

    Where people leave at a constant rate, the person-time is also those who left over that rate,
    however far apart the times are. That is exact in equations, and noisier in stochastic runs.
    """
    links = pool.pathways.links
    counts = pool.counts[..., pool.columns("compartment", pool.pathways.carriers)]
    flows = np.diff(pool.flows[..., pool.columns("transition", [e.flow for e in links])], axis=1)
    span = np.diff(pool.time)
    quadrature = Quadrature(pool.time, counts.sum(axis=0))
    spent, errors = quadrature(counts), quadrature.error
    for carrier in range(counts.shape[2]):
        exits = [k for k, each in enumerate(links) if each.leaves and each.driver == carrier]
        clocks = [k for k in exits if links[k].is_clock]
        # One exit of several, such as death, may be too rare to count by.
        if not clocks or (pool.stochastic and clocks != exits):
            continue
        rate = sum(links[k].rate or 0.0 for k in clocks)
        left, off = rate * spent[..., carrier].sum(axis=0).clip(0), rate * errors[:, carrier]
        is_better = (rate * span > 0.5) | (off > np.maximum(_ACCURACY * left, left**0.5 / 2 + 1))
        is_better |= pool.pathways.has_steps or not pool.stochastic
        spent[:, is_better, carrier] = flows[:, is_better][..., clocks].sum(axis=2) / rate
        errors[is_better, carrier] = 0
    areas = np.outer(span, [each.rate or 0.0 for each in links])
    if varying := [k for k, each in enumerate(links) if each.rate is None]:
        so_far = pool.result.get("pathway_rates")
        if so_far is None or so_far.size != len(pool.time) * len(varying):
            raise Undefined("`pathway_rates` was cut out of the result")
        areas[:, varying] = np.diff(so_far.transpose("time", ...).values, axis=0)
    return Sums(span, spent.sum(axis=0).clip(0), flows.sum(axis=0), areas), spent, flows, errors


def _joined(sums: Sums, edges: Ints) -> Sums:
    return Sums(*(np.add.reduceat(each, edges[:-1]) for each in sums))


def _cases_so_far(pool: Pooled) -> Floats:
    """With those who were infected as the curves begin."""
    hosts = [pool.pathways.carriers[k] for k in pool.pathways.hosts]
    first = pool.counts[0, 0, pool.columns("compartment", hosts)].sum()
    return first + pool.flows[0][:, pool.columns("transition", pool.pathways.makes_case)].sum(
        axis=1
    )


def _windows(whole: Floats, lasts: Floats, time: Floats) -> Ints:
    """Join periods until they hold enough infectiousness, or are as long as a case lasts."""
    edges = [0]
    held = 0.0
    longest = math.inf
    for k, (more, stay) in enumerate(zip(whole.tolist(), lasts.tolist(), strict=True), 1):
        held += more
        longest = stay or longest
        if held >= _ENOUGH or time[k] - time[edges[-1]] >= longest * (1 - 1e-9) or k == len(whole):
            edges.append(k)
            held = 0.0
    return np.array(edges)


def _falls(
    time: Floats, values: Floats, whole: Floats, *, stochastic: bool
) -> tuple[list[Fall], bool]:
    """Each time that Rt falls from above 1 to below it, and whether it was ever above.

    The infections beyond one for each whole case add up to a curve that peaks there. In stochastic
    runs that curve must rise, and then fall, by over three times what chance would give.
    """
    whole = np.where(np.isnan(values), 0.0, whole)
    excess = np.append(0, np.nan_to_num((values - 1) * whole).cumsum())
    seen = np.append(0, whole.cumsum())

    def is_clear(high: int, low: int) -> bool:
        between = abs(seen[high] - seen[low])
        return bool(
            excess[high] - excess[low] > (3 * between**0.5 if stochastic else 1e-5 * between)
        )

    falls = []
    lowest, top = 0, None
    for k in range(1, len(excess)):
        if top is None:
            lowest = k if excess[k] <= excess[lowest] else lowest
            top = k if is_clear(k, lowest) else None
        elif excess[k] > excess[top]:
            top = k
        elif is_clear(top, k):
            before, after = values[top - 1 : top + 1]
            share = (before - 1) / (before - after)
            falls.append(Fall(float(time[top - 1] + share * (time[top] - time[top - 1])), top))
            lowest, top = k, None
    return falls, bool(falls) or top is not None
