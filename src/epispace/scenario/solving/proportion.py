"""Whether flows are in proportion to the infected while those are few, as R₀ presumes."""

from typing import Any

import numpy as np

from epispace._arrays import Array
from epispace.engines.common.formulas.arrays import seen
from epispace.errors import EpispaceError
from epispace.model.formulas.expression import TIME
from epispace.model.tables import NOBODY, Tables
from epispace.scenario.solving.susceptible import Outset

_FEW, _FEWER = 1e-30, 1e-60
_SAME = 1e-3
_NEGLIGIBLE = 1e-20  # of a slope, such as that of a square


def rate_at(tables: Tables, outset: Outset, transition: int, state: Array) -> Any:
    """At time 0, for each place or person. ``state`` is [compartment, place]."""
    counts = seen(tables, state.sum(axis=1), state)
    return tables.hazards[transition](
        {**tables.parameters, **outset.start.attributes, **counts, TIME: 0.0}
    )


def check_proportion(tables: Tables, outset: Outset) -> None:
    """Refuse a rate such as ``I^0.97``, whose slope would be that of the step that finds it."""
    if not tables.counts:
        return
    change = tables.change[:, outset.carries]
    slopes = np.zeros((2, len(change)))
    for k in np.flatnonzero(change.any(axis=1)).tolist():
        if not tables.transitions[k].duration:
            slopes[:, k] = [_slope(tables, outset, k, step) for step in (_FEW, _FEWER)]
    few, fewer = slopes
    if (is_steep := fewer > (1 + _SAME) * few + _NEGLIGIBLE).any():
        raise _refusal(tables, int(is_steep.argmax()), "has no finite slope")
    leaving = [(each, _NEGLIGIBLE) for each in (change < 0).T]
    for among, negligible in ((tables.makes_case, 0.0), *leaving):
        if fewer[among].sum() < (1 - _SAME) * few[among].sum() - negligible:
            raise _refusal(tables, int(((few - fewer) * among).argmax()), "has a slope of 0")


def _slope(tables: Tables, outset: Outset, k: int, step: float) -> float:
    """Of a flow, summed over the carriers. A jump counts as a slope over the step."""

    def flow(state: Array) -> Any:
        acting, met = tables.acting[k], tables.catalyst[k]
        found = rate_at(tables, outset, k, state) * (1 if acting == NOBODY else state[acting])
        exposure = max(outset.free.sum(), 1) if tables.per_contact else 1
        return found * (1 if met == NOBODY else state[met] / exposure)

    total = 0.0
    with np.errstate(all="ignore"):
        before = flow(outset.free)
        for c in np.flatnonzero(outset.carries):
            after = flow(outset.free + 1j * step * (np.arange(tables.compartments) == c)[:, None])
            jump = np.real(after) - before
            jump = np.where(jump > 1e-9 * (1 + abs(before)), jump, 0)
            total += float(np.nansum(abs(np.imag(after)) + jump)) / step
    return total


def _refusal(tables: Tables, k: int, fault: str) -> EpispaceError:
    return EpispaceError(
        f"{tables.transitions[k].place}: its flow {fault} where nobody is infected, so R₀ and the "
        "growth rate would depend on how few the first cases are. Make it proportional to the "
        "infected while they are few, as `I * (1 + I)^(p - 1)` is in place of `I^p`."
    )
