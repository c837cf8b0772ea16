"""What a scenario adds to a model's formulas: dates, attributes, and the size of a place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.model.formulas.expression import Attribute, Count, Expression, Values, Variable
from epispace.model.formulas.operations import Op
from epispace.model.formulas.rewriting import (
    averaged,
    overall_mean,
    with_counts_scaled,
    with_own_counts,
)
from epispace.model.transitions import Transition

_MOST_SAMPLES = 64  # of people or places
SHARE = Attribute("the group's share of its place")
Derived = dict[Attribute, Floats]


@dataclass(frozen=True, eq=False)
class Surroundings:
    space: Any = None  # only to tell whether they are still the scenario's
    attributes: Mapping[Attribute, Floats] = field(default_factory=dict)  # per person or place
    sizes: Floats | None = None  # how many each of those is, if the space has none of its own
    local_scale: float = 1.0  # turns this space's own count into that of a finer space's place
    population: float = 100.0
    extent: float = 1.0  # the population over the mean count, or density, of one's own place
    groups: int = 1  # in each place
    origin_groups: int = 1  # the same in the space that the formulas speak of
    of_groups: frozenset[Attribute] = frozenset()  # those that differ within a place
    shares: Floats | None = None  # per cell: of the people of its place
    membership: Ints | None = None  # per person or place that is averaged: its group here
    migrates: bool = False
    has_map: bool = True  # on which to diffuse

    @property
    def is_averaged(self) -> bool:
        return self.sizes is not None

    def adapted(self, formula: Expression, parameters: Values, derived: Derived) -> Expression:
        """So that a formula means in a coarser space what it did in the finer one."""
        if self.sizes is not None:
            mean = overall_mean if self.membership is None else partial(self._by_group, derived)
            formula = averaged(formula, self.attributes, self.sizes, parameters, mean)
        has_groups = min(self.groups, self.origin_groups) > 1
        formula = with_own_counts(formula, self._own_scale, has_groups=has_groups)
        return with_counts_scaled(formula, self.local_scale)

    def of_transition(
        self, transition: Transition, parameters: Values, derived: Derived
    ) -> Transition:
        """The attributes that it needs and the space lacks are added to ``derived``."""
        if not transition.arrives_everywhere:
            return transition.mapped(lambda formula: self.adapted(formula, parameters, derived))
        is_for_each_group = self.origin_groups > 1 and any(
            each.is_own if isinstance(each, Count) else each in self.of_groups
            for each in transition.hazard.variables
        )
        by_place = self if self.sizes is None else replace(self, sizes=1.0 * (self.sizes > 0))
        transition = transition.mapped(lambda each: by_place.adapted(each, parameters, derived))
        scale = self.local_scale * (self._own_scale if is_for_each_group else 1)
        rate = transition.rate.then(scale, Op.DIVIDE)
        if self.groups > 1 and self.shares is not None and not is_for_each_group:
            derived[SHARE] = self.shares
            rate = rate.then(SHARE, Op.MULTIPLY)
        return replace(transition, rate=rate)

    @property
    def _own_scale(self) -> float:
        return self.groups / self.origin_groups if self.origin_groups > 1 else 1.0

    def _by_group(self, derived: Derived, values: Floats, weights: Floats) -> Attribute:
        assert self.membership is not None
        sums = np.bincount(self.membership, np.where(weights > 0, values, 0) * weights, self.groups)
        sizes = np.bincount(self.membership, weights, self.groups)
        means = np.full(self.groups, overall_mean(values, weights))
        attribute = Attribute(f"the group's mean ({len(derived) + 1})")
        derived[attribute] = np.divide(sums, sizes, means, where=sizes > 0)
        return attribute

    def samples(self, variables: Sequence[Variable], compartments: Sequence[str]) -> list[Values]:
        """Likely values, from which steps and limits are planned. The first is like a start."""
        counts = [each for each in variables if isinstance(each, Count)]
        states = []
        for others in (1 / max(self.population, 100), 1 / len(compartments))[: 1 + bool(counts)]:
            shares = dict.fromkeys(compartments, others) | {None: 1.0}
            shares[compartments[0]] = max(1 - others * (len(compartments) - 1), others)
            states.append(
                {
                    each: shares[each.compartment]
                    * self.population
                    / (1 if each.is_total else self.extent)
                    / (self.groups if each.is_own else 1)
                    for each in counts
                }
            )
        named = [each for each in variables if isinstance(each, Attribute)]
        rows = [dict(zip(named, row, strict=True)) for row in self._rows(named).tolist()]
        return [{**state, **row} for state in states for row in rows]

    def _rows(self, named: Sequence[Attribute]) -> Floats:
        """Of attributes: a middling one first, and then the extremes and some between."""
        if not (named and self.attributes):
            return np.ones((1, len(named)))
        columns = [self.attributes[each] for each in named]
        some = np.linspace(0, len(columns[0]) - 1, min(len(columns[0]), 50 * _MOST_SAMPLES))
        rows = np.unique(np.stack([each[some.astype(int)] for each in columns], axis=1), axis=0)
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_SAMPLES)).astype(int)]
        middling = np.argsort(columns[0][some.astype(int)])[len(some) // 2]
        extremes = [int(find(each)) for each in columns for find in (np.argmin, np.argmax)]
        chosen = np.array([int(some[middling]), *extremes])
        return np.vstack([np.stack([each[chosen] for each in columns], axis=1), rows])
