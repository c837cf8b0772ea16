"""What a scenario adds to a model's formulas: dates, attributes, and the size of a place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epispace._arrays import Floats
from epispace.model.formulas.expression import Attribute, Count, Expression, Values, Variable
from epispace.model.formulas.operations import Op
from epispace.model.formulas.rewriting import averaged, with_counts_scaled
from epispace.model.transitions import Transition

_MOST_SAMPLES = 64  # of people or places


@dataclass(frozen=True, eq=False)
class Surroundings:
    space: Any = None  # only to tell whether they are still the scenario's
    attributes: Mapping[Attribute, Floats] = field(default_factory=dict)  # per person or place
    sizes: Floats | None = None  # how many each of those is, if the space has none of its own
    local_scale: float = 1.0  # turns this space's own count into that of a finer space's place
    population: float = 100.0
    extent: float = 1.0  # the population over the mean count, or density, of one's own place

    @property
    def is_averaged(self) -> bool:
        return self.sizes is not None

    def adapted(self, formula: Expression, parameters: Values) -> Expression:
        """So that a formula means in a coarser space what it did in the finer one."""
        if self.sizes is not None:
            formula = averaged(formula, self.attributes, self.sizes, parameters)
        return with_counts_scaled(formula, self.local_scale)

    def of_transition(self, transition: Transition, parameters: Values) -> Transition:
        if not transition.arrives_everywhere:
            return transition.mapped(lambda formula: self.adapted(formula, parameters))
        by_place = self if self.sizes is None else replace(self, sizes=1.0 * (self.sizes > 0))
        transition = transition.mapped(lambda formula: by_place.adapted(formula, parameters))
        return replace(transition, rate=transition.rate.then(self.local_scale, Op.DIVIDE))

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
