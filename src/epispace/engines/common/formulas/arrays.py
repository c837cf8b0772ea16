"""Rates over many places or states at once, for the equations."""

from typing import Any

import numpy as np

from epispace._arrays import Array, Floats
from epispace.engines.common.start import Start
from epispace.model.faults import MAX_RATE
from epispace.model.formulas.expression import TIME, Count, Values
from epispace.model.formulas.rewriting import with_ramps
from epispace.model.tables import NOBODY, Tables

# The band within which a test of counts turns: a stiff solver can follow a far narrower one.
STIFF_RAMP, EXPLICIT_RAMP = 1e-4, 1e-3
_SOLVER_ERROR = 1e-6  # of a rate's largest so far: how far below zero that may take it


def with_smooth_tests(tables: Tables, width: float) -> Tables:
    return tables.mapped(lambda formula: with_ramps(formula, width)) if tables.counts else tables


def seen(tables: Tables, totals: Array, local: Array, shared: Array | None = None) -> Values:
    """The counts that formulas name, from arrays whose first axis is the compartment.

    ``shared`` stands for ``local`` in the sums over a place's groups, where that is varied apart.
    """
    found = {}
    for count, row in zip(tables.counts, tables.counted, strict=True):
        value = (totals if count.is_total else local)[row > 0].sum(axis=0)
        if tables.groups > 1 and not (count.is_total or count.is_own):
            value = value if shared is None else shared[row > 0].sum(axis=0)
            value = value.reshape(-1, tables.groups).sum(axis=1).repeat(tables.groups)
        # A complex step from an empty compartment must be one into the positive counts.
        found[count] = value + abs(value.imag) if np.iscomplexobj(value) else value
    return found


def diffusivities_at(tables: Tables, totals: Floats, local: Floats) -> Floats:
    """Per compartment, in one state and at time 0."""
    values = {**tables.parameters, **seen(tables, totals, local), TIME: 0.0}
    found = tables.diffusion.copy()
    for name, formula in tables.movement.uneven.items():
        found[tables.owner == tables.names.index(name)] = formula(values)
    return found


class RateField:
    """Each transition's rate: a number, or an array if it depends on something local.

    A solver also tries states that it then drops. So an unusable rate counts as 0 here, and `check`
    is for the states that are kept.
    """

    def __init__(self, tables: Tables, start: Start | None = None) -> None:
        self.tables = tables
        self.is_suspect = False
        self._start = start
        self._fixed: Values = {**tables.parameters, **(start.attributes if start else {})}
        self._dependent = np.flatnonzero(tables.depends).tolist()
        self._largest = np.zeros(len(tables.source))
        self._unchanging = {
            k: tables.hazards[k](self._fixed)
            for k in self._dependent
            if not (
                tables.varies[k] or any(isinstance(v, Count) for v in tables.hazards[k].variables)
            )
        }

    @property
    def changes(self) -> bool:
        """Whether some rate that depends names the time or a count."""
        return len(self._unchanging) < len(self._dependent)

    def __call__(
        self, time: float, totals: Array, local: Array, shared: Array | None = None
    ) -> Any:
        factors = self.tables.rates(time)
        if not self._dependent:
            return factors
        values = {**self._fixed, **seen(self.tables, totals, local, shared), TIME: time}
        rates = list(factors)
        for k in self._dependent:
            rate = self._unchanging[k] if k in self._unchanging else self.tables.hazards[k](values)
            if not (np.real(rate).min() >= 0 and (top := np.real(rate).max()) <= MAX_RATE):
                self.is_suspect = True
                rate = np.where((np.real(rate) >= 0) & np.isfinite(rate), rate, 0.0)
                top = np.real(rate).max()
            self._largest[k] = max(self._largest[k], top)
            rates[k] = rate * factors[k]
        return rates

    def check(
        self, time: float, totals: Array, local: Array, present: Floats | None = None
    ) -> None:
        """Raise if a rate is unusable where somebody could take it.

        ``present`` is who is there, as [compartment, ...], if that is not ``local``.
        """
        tables = self.tables
        self.is_suspect = False
        present = local if present is None else present
        values = {**self._fixed, **seen(tables, totals, local), TIME: time}
        for k in self._dependent:
            rate = tables.hazards[k](values)
            is_bad = ~((rate >= -_SOLVER_ERROR * self._largest[k]) & np.isfinite(rate))
            if (acting := tables.acting[k]) != NOBODY:
                is_bad = is_bad & (present[acting] > 0)
            if (catalyst := tables.catalyst[k]) != NOBODY:
                is_bad = is_bad & (local[catalyst : catalyst + tables.stages[catalyst]].sum(0) > 0)
            if np.any(is_bad):
                at = int(np.argmax(is_bad))
                there = {name: np.ravel(v)[min(at, np.size(v) - 1)] for name, v in values.items()}
                who = self._start.name_of(at) if self._start and np.size(rate) > 1 else ""
                tables.refuse(k, time, there, totals[:, at] if totals.ndim > 1 else totals, who)
