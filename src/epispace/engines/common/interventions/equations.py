"""The mechanism among equations, whose solver must start again wherever they jump.

An action takes its expected share of each place, where a stochastic engine would draw.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import interpreted
from epispace.engines.common.gathering import gathered
from epispace.engines.common.interventions.mechanism import Effects, Order, intervening
from epispace.engines.common.interventions.schedule import (
    ON,
    SAME_TIME,
    ActionRecord,
    Schedule,
    logged,
    next_due,
    rewind,
    schedule_for,
)
from epispace.engines.common.peaks import Peaks, new_peaks, note_level, peak_arrays
from epispace.engines.common.problem import Arrays, Problem
from epispace.engines.common.start import Start
from epispace.engines.common.strata.breakdown import Breakdown, LocalRecord, note_whole_cases
from epispace.engines.common.strata.transfers import Ledger, shortfall_arrays, transfer_shares
from epispace.model.tables import NOBODY, Tables

# Totals are sums of real numbers, so the schedule takes a level as reached a hair before the
# solver does. Then whatever stops the solver also acts.
_ROUNDING = 1e-12
_FAINTEST = 1e-250  # individuals; not far below, numbers underflow


class Move(NamedTuple):
    source: int
    target: int
    share: Floats  # per place: of those in the source


class Cut(NamedTuple):
    keep: float
    chosen: Floats  # per place: the chance that the cut reaches it
    action: int  # its place among the start's actions


class Stretch(NamedTuple):
    """A part of a run in which no intervention begins or ends."""

    begin: float
    times: Floats  # at which the state is wanted; the last is its end
    amounts: Floats  # [compartment, place] at its beginning
    tables: Tables  # with the parameters and the scale in force
    levels: Floats  # rows of weights and a level: reaching one ends it early
    peaks: Peaks  # of the run, for the solver to add to
    trend: Floats  # where the solver keeps the latest change in the number infected
    is_uneven: bool = False  # whether some cut of this run reaches only some places
    has_sequel: bool = False  # whether an action is yet to begin or end, even after the run
    cuts: tuple[Cut, ...] = ()  # the targeted ones in force
    moves: tuple[Move, ...] = ()  # made since the last stretch

    @property
    def contact_left(self) -> Floats | None:
        """Per place: the share of its contact that targeted cuts leave."""
        shares = [1 - (1 - cut.keep) * cut.chosen for cut in self.cuts]
        return np.prod(shares, axis=0) if shares else None

    @property
    def longest_step(self) -> float:
        """Short enough to follow a remainder in cut places, which large numbers elsewhere hide."""
        if not self.is_uneven:
            return np.inf
        tables = self.tables
        is_alone = (tables.catalyst == NOBODY) & (tables.source != NOBODY)
        rates = tables.rates_over(np.array([self.begin]))[0, is_alone]
        leaving = np.bincount(tables.source[is_alone], rates, tables.compartments)
        leaving = leaving[tables.infected & (leaving > 0)]
        return 0.2 / leaving.min() if len(leaving) else np.inf

    @property
    def may_return(self) -> bool:
        """Whether infection that dwindles in this stretch could grow again."""
        tables = self.tables
        if self.has_sequel or len(self.levels) or tables.varies_in_time or tables.counts:
            return True
        return not (tables.infected.any() and tables.infection_ends(tables.rates() > 0))


class Block(NamedTuple):
    """The states of a whole stretch, each along the first axis."""

    times: Floats
    amounts: Floats
    flows: Floats


States = Iterator[tuple[float, Floats, Floats]]
Solver = Callable[[Stretch], States | Block]
"""Gives (time, amounts, flows since it began) at each time, or last where a level is reached.

With a `Breakdown`, the flows of its rows follow those of the transitions.
"""


def solved(
    solve: Solver,
    amounts: Floats,
    scale: float,
    start: Start,
    problem: Problem,
    breakdown: Breakdown | None = None,
    ledger: Ledger | None = None,
) -> Arrays:
    """The one run from ``amounts``, whose sums ``scale`` turns into individuals."""
    transitions = len(problem.tables.source)
    flows = np.zeros(transitions + (0 if breakdown is None else breakdown.flows.size))
    totals = amounts.sum(axis=1) * scale
    peaks = new_peaks(problem.tables, totals, 1)
    no_levels = np.empty((0, len(amounts) + 1))
    whole_run = Stretch(
        begin=0.0,
        times=problem.times[1:],
        amounts=amounts,
        tables=problem.tables,
        levels=no_levels,
        peaks=peaks,
        trend=np.zeros(1),
        is_uneven=start.has_targeted_cuts,
    )
    means = _Means(problem.tables, scale, amounts, flows, totals, breakdown, ledger)
    schedule = None
    later: Iterator[tuple[Floats, Floats]] | Block
    if start.actions or ledger:
        schedule = schedule_for(problem, start.actions, 1, units=amounts.shape[1])
        later = _with_interventions(solve, schedule, means, whole_run)
    else:
        later = solve(whole_run)  # type: ignore[assignment]
    local = LocalRecord(problem, breakdown, amounts)
    if isinstance(later, Block) and not problem.records_states:
        states = np.concatenate([amounts[None], later.amounts])
        so_far = local.take(states, np.concatenate([flows[None], later.flows]))
        arrays = {"counts": states.sum(axis=2)[None] * scale, "flows": so_far[None] * scale}
    else:
        path = itertools.chain([(amounts, flows)], (each[-2:] for each in _one_by_one(later)))
        if breakdown is not None:
            path = ((state, local.take(state[None], so_far[None])[0]) for state, so_far in path)  # type: ignore[assignment]
        arrays = gathered(path, problem, scale)
    arrays |= {"lost_at": np.array([means.lost_at]), "trend": whole_run.trend} | local.arrays()
    if ledger:
        arrays |= shortfall_arrays(ledger)
    return arrays | peak_arrays(peaks, problem.tables, float) | logged(schedule, problem)


def _one_by_one(states: Any) -> Iterator[Any]:
    return zip(*states, strict=True) if isinstance(states, Block) else states


@dataclass
class _Means:
    tables: Tables
    scale: float
    amounts: Floats
    flows: Floats
    totals: Floats  # in individuals
    breakdown: Breakdown | None
    ledger: Ledger | None
    chosen: dict[int, Floats] = field(default_factory=dict)  # by targeted cut
    moves: list[Move] = field(default_factory=list)
    lost_at: float = np.nan  # when an action first found the infection too faint to follow


def _with_interventions(
    solve: Solver, schedule: Schedule, means: _Means, whole_run: Stretch
) -> Iterator[tuple[Floats, Floats]]:
    times = whole_run.times
    eased = schedule.levels.copy()
    eased[:, :, -1] *= 1 - _ROUNDING * np.sign(eased[:, :, -1])
    interpreted(rewind)(schedule, 0)
    now, slot = 0.0, 0
    _transfer(schedule, means, now, whole_run.peaks)
    was_infected = False
    while slot < len(times):
        means.amounts = means.amounts.copy()
        means.flows = means.flows.copy()
        # Only a move empties a compartment. If the solver has, that is its error.
        least = np.where(means.totals > 0, np.finfo(float).tiny, 0)
        means.totals = np.maximum(means.amounts.sum(axis=1) * means.scale, least)
        means.moves = []
        if was_infected and means.totals @ means.tables.infected < _FAINTEST:
            means.lost_at = np.fmin(means.lost_at, now)
        _intervene(schedule._replace(levels=eased), means, now, means.totals)
        level = means.totals @ means.tables.infected
        was_infected = level > 0
        interpreted(note_level)(whole_run.peaks, 0, level, now)
        stretch = _next_stretch(schedule, means, whole_run._replace(begin=now, times=times[slot:]))
        if stretch.times[-1] <= now * (1 + SAME_TIME):  # too short for a solver
            states = iter([(time, means.amounts, 0 * means.flows) for time in stretch.times])
        else:
            states = _one_by_one(solve(stretch))
        flows_before = means.flows
        for now, amounts, flows in states:
            means.amounts = amounts
            means.flows = flows_before + flows
            if schedule.appointment[0] <= now * (1 + SAME_TIME):
                _transfer(schedule, means, now, whole_run.peaks)
            if now >= times[slot]:
                slot += 1
                yield means.amounts, means.flows


def _transfer(schedule: Schedule, means: _Means, now: float, peaks: Peaks) -> None:
    if means.ledger:
        means.amounts = means.amounts.copy()
        transfer_shares(means.ledger, schedule, means.amounts, float(now))
        level = means.amounts[means.tables.infected].sum()
        interpreted(note_level)(peaks, 0, level, now)
        if means.breakdown:
            note_whole_cases(means.breakdown, means.amounts, now)


def _next_stretch(schedule: Schedule, means: _Means, rest: Stretch) -> Stretch:
    """The first of the ``rest`` of the run."""
    times = rest.times
    due = interpreted(next_due)(schedule)
    end = min(due, times[-1])
    wanted = times[: np.searchsorted(times, end * (1 + SAME_TIME), "right")]
    if not len(wanted) or wanted[-1] < end * (1 - SAME_TIME):
        wanted = np.append(wanted, end)
    actions = schedule.actions
    levels = schedule.levels[np.arange(len(actions)), actions["phase"]]
    # A solution only approaches 0, so the solver would find its own error there.
    can_be_crossed = (levels[:, -1] < np.inf) & (levels[:, -1] != 0)
    parameters = dict(zip(means.tables.parameters, schedule.values.tolist(), strict=True))
    return rest._replace(
        times=wanted,
        amounts=means.amounts,
        tables=replace(means.tables, parameters=parameters, scale=schedule.scale.copy()),
        levels=levels[can_be_crossed],
        has_sequel=due < np.inf,
        cuts=tuple(
            Cut(actions[k]["keep"], chosen, k)
            for k, chosen in means.chosen.items()
            if actions[k]["phase"] == ON
        ),
        moves=tuple(means.moves),
    )


def _stages(action: ActionRecord) -> slice:
    return slice(action["compartment"], action["compartment"] + action["stages"])


def _eligible(means: _Means, action: ActionRecord, pool: Ints) -> float:
    present = means.amounts[_stages(action)].clip(0).sum(axis=0)
    return float((present[pool] if len(pool) else present).sum()) * means.scale


def _taken(present: Floats, action: ActionRecord, order: Order, number: float) -> Floats:
    """From each place: rank by rank if the pool is ranked, and in proportion among equals."""
    places = order.pool if len(order.pool) else slice(None)
    eligible = present[places].clip(0)
    taken = np.zeros_like(present)
    if action["ranked"]:
        in_tier = np.bincount(order.tier_ends, eligible)
        from_tier = np.clip(number - (np.cumsum(in_tier) - in_tier), 0, in_tier)
        taken[places] = eligible * (from_tier / np.maximum(in_tier, 1e-300))[order.tier_ends]
    elif number > 0:
        taken[places] = eligible * min(number / eligible.sum(), 1)
    return taken


def _move(means: _Means, action: ActionRecord, order: Order) -> None:
    """Each stage gives its share."""
    stages = _stages(action)
    present = means.amounts[stages].sum(axis=0)
    wanted = _taken(present, action, order, order.number / means.scale)
    share = wanted / np.maximum(present, 1e-300)
    target = means.tables.target[action["transition"]]
    for transition, source in enumerate(range(stages.start, stages.stop), action["transition"]):
        taken = wanted if action["stages"] == 1 else share * means.amounts[source]
        means.moves.append(Move(source, target, share))
        means.amounts[source] -= taken
        means.totals[source] = means.amounts[source].sum() * means.scale
        if target != NOBODY:
            means.amounts[target] += taken
            means.totals[target] += taken.sum() * means.scale
        means.flows[transition] += taken.sum()
        if means.breakdown and (row := means.breakdown.row_of[transition]) != NOBODY:
            means.flows[len(means.tables.source) :].reshape(-1, len(taken))[row] += taken


def _cut(means: _Means, action: ActionRecord, order: Order) -> float:
    chosen = _taken(np.ones(means.amounts.shape[1]), action, order, order.number)
    if action["is_targeted_cut"]:
        means.chosen[order.action] = chosen
    if action["on_places"]:
        return order.number
    return float(chosen @ means.amounts[means.tables.people].sum(axis=0)) * means.scale


_intervene = interpreted(intervening(Effects(False, _eligible, _move, _cut)))
