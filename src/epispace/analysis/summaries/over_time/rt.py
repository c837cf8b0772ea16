"""Rt over time: where the runs can tell it, its errors, and when it falls below 1."""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace.analysis.summaries.over_time.falls import Fall, find_falls
from epispace.analysis.summaries.over_time.generations import Generations, Sums
from epispace.analysis.summaries.over_time.person_time import Quadrature
from epispace.analysis.summaries.over_time.pooled import Pooled, jackknife
from epispace.model.tables import NOBODY
from epispace.model.units import SECONDS
from epispace.running.results.pathways import Link, Undefined

# Infectiousness, in whole cases of all the runs. By chance, Rt near 1 is off by 1 / its root.
_ENOUGH, _LEAST = 100, 10
_DEAD = 1e-12  # of the cases so far: a period with fewer is lost in the rounding of the flows
_ACCURACY = 0.01
_PRECISE = 0.25  # the largest error in a table, as a share of Rt or of 1
_COARSE = "the recorded times are too far apart to tell it. Lower `run.every`"
_FEW = "too few are infectious at any time to tell it"


class Rt(NamedTuple):
    starts: Floats  # of each period
    ends: Floats
    values: Floats
    errors: Floats
    is_precise: Bools  # enough to stand alone in a table
    falls: list[Fall]
    was_above_one: bool  # by more than chance
    too_coarse: int  # the periods that are NaN because of `run.every`
    too_faint: int  # and those in which equations hold too little infection, which then returns
    is_of_one_kind: bool
    days: int = 0  # in each period, where contacts follow the clock


def rt_of(pool: Pooled) -> Rt:
    if pool.pathways.why_not:
        raise Undefined(pool.pathways.why_not)
    if pool.pathways.is_by_group:
        return _by_group(pool)
    generations = Generations(pool.pathways)
    sums, spent, flows, errors = _by_interval(pool)
    edges = pool.edges
    whole, lasts = generations.observed(_joined(sums, edges))
    days, is_short = 0, False
    if _follows_clock(pool):
        days, edges, is_short = _whole_days(pool, lasts)
    elif pool.stochastic:
        edges = edges[_windows(whole, lasts, pool.time[edges])]
    sums = _joined(sums, edges)
    whole = generations.observed(sums, steadied=False)[0]
    is_faint = whole < (_LEAST if pool.stochastic else _DEAD * _cases_so_far(pool)[edges[1:]])
    is_told = ~is_faint & (whole > 0)
    is_told[-1] &= not is_short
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
        is_coarse = is_rough.any() and sums.flows.size == 0 and flows.sum() > _ENOUGH
        raise Undefined(_COARSE if too_coarse or is_coarse else _FEW)
    is_of_one_kind = generations.is_of_one_kind
    if not pool.stochastic:
        found = _of_equations(pool, edges, values, whole, too_coarse, is_faint)
        return found._replace(is_of_one_kind=is_of_one_kind, days=days)
    if len(pool.runs) > 1:
        spent, flows = (np.add.reduceat(e, edges[:-1], axis=1)[:, is_told] for e in (spent, flows))
        without_each = [
            generations.number(sums._replace(spent=sums.spent - own, flows=sums.flows - made))
            for own, made in zip(spent, flows, strict=True)
        ]
        error[is_told] = jackknife(np.array(without_each), spent.sum(axis=2))
    time, error, size = pool.time[edges], error + 0 * values, np.maximum(values, 1)
    # Infections come by chance; so do exits, where they are counted. Runs may differ by more.
    is_counted = any(each.leaves and each.scaled_with != NOBODY for each in pool.pathways.links)
    chance = whole * (1 + (is_counted or pool.pathways.has_steps))
    variances = np.fmax(chance, (error * whole / size) ** 2)
    is_precise = np.isfinite(values) & (np.sqrt(variances) <= _PRECISE * whole)
    crossing = find_falls(time, values, whole, variances, _switches(pool))
    return Rt(
        time[:-1],
        time[1:],
        values,
        error,
        is_precise,
        *crossing,
        too_coarse,
        0,
        is_of_one_kind,
        days,
    )


def _of_equations(
    pool: Pooled, edges: Ints, values: Floats, weights: Floats, too_coarse: int, is_faint: Bools
) -> Rt:
    time, is_told = pool.time[edges], np.isfinite(values)
    is_between = (is_told.cumsum() > 0) & (is_told[::-1].cumsum()[::-1] > 0)
    crossing = find_falls(time, values, weights, None, _switches(pool))
    too_faint = int((is_faint & is_between).sum())
    return Rt(
        time[:-1], time[1:], values, 0 * values, is_told, *crossing, too_coarse, too_faint, False
    )


def _by_group(pool: Pooled) -> Rt:
    """It was worked out with the result, while the model was at hand."""
    edges = pool.edges
    span = np.diff(pool.time[edges])
    area, unknown = np.diff(_integrals(pool, 2)[edges], axis=0).T
    present = pool.counts[0][:, pool.columns("compartment", pool.pathways.carriers)].sum(axis=1)
    is_faint = present[edges[1:]] <= _DEAD * _cases_so_far(pool)[edges[1:]]
    is_lost = (unknown > 0) & ~is_faint
    if (is_faint | is_lost).all():
        raise Undefined(_COARSE if is_lost.any() else _FEW)
    values = np.where(is_faint | is_lost, np.nan, area / span)
    return _of_equations(pool, edges, values, span, int(is_lost.sum()), is_faint)


def _integrals(pool: Pooled, columns: int) -> Floats:
    so_far = pool.result.get("pathway_rates")
    if so_far is None or so_far.size != len(pool.time) * columns:
        raise Undefined("`pathway_rates` was cut out of the result")
    return so_far.transpose("time", ...).values


def _switches(pool: Pooled) -> Floats:
    """The times at which an intervention begins or ends in every run."""
    found: list[float] = []
    for name in ("intervention_start", "intervention_end"):
        if name in pool.result and "run" in pool.result[name].dims:
            times = pool.result[name].transpose("run", ...).values
            found += times[0][(times == times[0]).all(axis=0)].ravel().tolist()
    return np.unique(found)


def _flow(pool: Pooled, link: Link, counts: Floats) -> Floats:
    """[batch, time]: so far."""
    if link.balance is None:
        return pool.flows[..., pool.columns("transition", [link.flow])[0]]
    flows = pool.flows[..., pool.columns("transition", list(link.balance))]
    return flows @ np.array(list(link.balance.values())) - counts[..., link.driver]


def _by_interval(pool: Pooled) -> tuple[Sums, Floats, Floats, Floats]:
    """The sums of all runs; each batch's person-time and flows; and the error of the person-time.

    Where people leave at a constant rate, the person-time is also those who left over that rate,
    however far apart the times are. That is exact in equations, and noisier in stochastic runs.
    """
    links = pool.pathways.links
    counts = pool.counts[..., pool.columns("compartment", pool.pathways.carriers)]
    flows = np.diff(np.stack([_flow(pool, each, counts) for each in links], axis=2), axis=1)
    span = np.diff(pool.time)
    quadrature = Quadrature(pool.time, counts.sum(axis=0))
    spent, errors = quadrature(counts), quadrature.error
    # Counts that are taken at the same hour each day show nothing of how they rise and fall in it.
    is_aliased = _follows_clock(pool) & (span > _day(pool) / 4 * (1 + 1e-9))
    for k in {each.flow: k for k, each in enumerate(links) if each.infects}.values():
        if links[k].target != NOBODY:
            errors[:, links[k].target] += is_aliased * flows[..., k].sum(axis=0) * span / 2
    for carrier in range(counts.shape[2]):
        exits = [k for k, each in enumerate(links) if each.leaves and each.driver == carrier]
        clocks = [k for k in exits if links[k].is_clock]
        # One exit of several, such as death, may be too rare to count by.
        if not clocks or (pool.stochastic and clocks != exits):
            continue
        rate = sum(links[k].rate or 0.0 for k in clocks)
        left, off = rate * spent[..., carrier].sum(axis=0).clip(0), rate * errors[:, carrier]
        is_better = (rate * span > 0.5) | (off > np.maximum(_ACCURACY * left, left**0.5 / 2 + 1))
        is_better |= is_aliased | (pool.pathways.has_steps or not pool.stochastic)
        spent[:, is_better, carrier] = flows[:, is_better][..., clocks].sum(axis=2) / rate
        errors[is_better, carrier] = 0
    areas = np.outer(span, [each.rate or 0.0 for each in links])
    if varying := [k for k, each in enumerate(links) if each.rate is None]:
        areas[:, varying] = np.diff(_integrals(pool, len(varying)), axis=0)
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


def _follows_clock(pool: Pooled) -> bool:
    return pool.result.attrs["space"] in ("contacts", "visits", "town")


def _day(pool: Pooled) -> float:
    return SECONDS["day"] / SECONDS[pool.result.attrs["time_unit"]]


def _whole_days(pool: Pooled, lasts: Floats) -> tuple[int, Ints, bool]:
    """Periods that nights and weekends do not sway, about as long as a case lasts.

    Gives their days, their edges, and whether the last is cut short.
    """
    day = _day(pool)
    days = max(round(lasts[(lasts > 0).argmax()] / day), 1)
    days = days if days < 3 else 7 * max(round(days / 7), 1)
    time, last = pool.time, len(pool.time) - 1
    wanted = np.arange(time[0], time[-1] + (time[1] - time[0]) / 2, days * day)
    edges = np.unique(np.rint(np.interp(wanted, time, np.arange(last + 1))).astype(np.int64))
    if len(edges) == 1:
        return 0, np.array([0, last]), False
    return days, np.union1d(edges, [last]), bool(edges[-1] < last)
