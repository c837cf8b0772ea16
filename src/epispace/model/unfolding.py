"""A model in the terms of a method that has no timers, or that moves people between places.

A drawn duration becomes a chain of hidden stages with the same mean and, as nearly as their number
allows, the same sd. With sd < mean that is a mixture of two Erlang distributions (Tijms, 1994), and
otherwise two stages of which the second is slow and seldom reached (Marie, 1980). Clocks that
compete have a stage for each combination of theirs.

A diffusivity that is not constant becomes a *hop*: a transition that changes nothing, so that it
is planned, bounded and checked like any rate. Engines move people by it.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.model.formulas.expression import Expression
from epispace.model.formulas.operations import Op
from epispace.model.tables import NOBODY, Tables
from epispace.model.transitions import Transition

_MOST_TOGETHER = 100  # of the durations that compete in one compartment


class Chain(NamedTuple):
    """Per stage, for a mean of 1: the rate of passing to the next, and that of ending."""

    onward: Floats
    ending: Floats

    @property
    def spread(self) -> float:
        """sd / mean."""
        generator = np.diag(self.onward + self.ending) - np.diag(self.onward[:-1], 1)
        means = np.linalg.solve(generator, np.ones(len(generator)))
        return math.sqrt(2 * np.linalg.solve(generator, means)[0] / means[0] ** 2 - 1)


class Unfolded(NamedTuple):
    tables: Tables
    origin: Ints  # per transition: the model's own whose flow it adds to, or NOBODY
    chains: dict[int, Chain]  # by the first transition of each line with a duration

    @property
    def first_stages(self) -> Ints:
        return np.searchsorted(self.tables.owner, np.arange(len(self.tables.names)))


def chain_for(squared_spread: float, most: int) -> Chain:
    if abs(squared_spread - 1) < 1e-9 or most < 2:
        return Chain(np.zeros(1), np.ones(1))
    if squared_spread > 1:
        slow = 1 / squared_spread
        return Chain(np.array([slow, 0.0]), np.array([2 - slow, slow]))
    spread = max(squared_spread, 1 / most)
    count = math.ceil(1 / spread - 1e-9)
    root = math.sqrt(max(count * (1 + spread) - count**2 * spread, 0.0))
    skips = (count * spread - root) / (1 + spread)
    skips = skips if skips > 1e-9 else 0.0  # the chance of leaving out the last stage
    ends = np.zeros(count)
    ends[-2:] = skips, 1.0
    return Chain((count - skips) * (1 - ends), (count - skips) * ends)


def unfolded(tables: Tables, *, stages: bool, hops: bool) -> Unfolded:
    chains = _chains(tables) if stages else {}
    clocks = [[k for k in chains if tables.source[k] == c] for c in range(tables.compartments)]
    shapes = [[len(chains[k].onward) for k in each] for each in clocks]
    sizes = [math.prod(shape) for shape in shapes]
    first = [*itertools.accumulate(sizes[:-1], initial=0), NOBODY]  # the last is at NOBODY
    rows: list[tuple[int, Transition, int, int, int, int]] = []

    def add_clock(k: int, each: Transition) -> None:
        assert each.duration is not None
        source = tables.source[k]
        shape = shapes[source]
        axis = clocks[source].index(k - each.branch)
        chain = chains[k - each.branch]
        mean = each.duration.mean_formula(tables.typical)

        def timed(rate: float) -> Transition:
            formula = Expression(mean.text, (rate, *mean.steps, Op.DIVIDE))
            return replace(each, rate=formula, duration=None, stage_of=each.duration)

        for stage, phases in enumerate(np.ndindex(*shape), first[source]):
            if ending := float(chain.ending[phases[axis]]):
                rows.append((k, timed(ending), stage, first[tables.target[k]], NOBODY, NOBODY))
            if (onward := float(chain.onward[phases[axis]])) and not each.branch:
                following = stage + math.prod(shape[axis + 1 :])
                passing = replace(timed(onward), shares=())
                rows.append((NOBODY, passing, stage, following, NOBODY, NOBODY))

    for k, each in enumerate(tables.transitions):
        roles = [first[role[k]] for role in (tables.source, tables.target, tables.catalyst)]
        parent, acting = first[tables.parent[k]], tables.acting[k]
        if each.duration and stages:
            add_clock(k, each)
            continue
        for stage in range(1 if acting == NOBODY else sizes[acting]):
            source = roles[0] + stage * (roles[0] != NOBODY)
            rows.append((k, each, source, roles[1], roles[2], parent + stage * (parent != NOBODY)))
    for name, formula in tables.movement.uneven.items() if hops else ():
        hop = Transition(f"the diffusion of {name}", name, (name,), formula, name, name)
        c = tables.names.index(name)
        rows += [(NOBODY, hop, s, s, NOBODY, NOBODY) for s in range(first[c], first[c] + sizes[c])]

    origins, transitions, *columns = zip(*rows, strict=True)
    origin = np.array(origins)
    source, target, catalyst, parent = map(np.array, columns)
    owner = np.repeat(np.arange(tables.compartments), sizes)
    found = replace(
        tables,
        source=source,
        target=target,
        catalyst=catalyst,
        parent=parent,
        owner=owner,
        infected=tables.infected[owner],
        people=tables.people[owner],
        transitions=transitions,
        scale=np.append(np.ones(len(tables.source)) * tables.scale, 1.0)[origin],
    )
    return Unfolded(found, origin, chains)


def _chains(tables: Tables) -> dict[int, Chain]:
    chains = {}
    for k, each in enumerate(tables.transitions):
        if each.duration and not each.branch:
            is_usable = each.duration.is_usable(tables.typical)
            spread = each.duration.spread(tables.typical) if is_usable else 1.0
            chains[k] = chain_for(spread, tables.most_stages)
    for source in set(tables.source[list(chains)]):
        clocks = [k for k in chains if tables.source[k] == source]
        while math.prod(len(chains[k].onward) for k in clocks) > _MOST_TOGETHER:
            longest = max(clocks, key=lambda k: len(chains[k].onward))
            chains[longest] = chain_for(0.0, len(chains[longest].onward) - 1)
    return chains
