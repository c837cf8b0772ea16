"""The model's formulas inside a kernel, under the parameters and cuts that are in force."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.formulas.intervals import extent
from epispace.engines.common.formulas.points import value_of
from epispace.engines.common.formulas.programs import Programs, programs_for
from epispace.engines.common.interventions.schedule import Schedule
from epispace.errors import EpispaceError
from epispace.model.faults import MAX_RATE
from epispace.model.formulas.expression import Expression, Values
from epispace.model.tables import NOBODY, Tables

# A transition's formulas, of which two are its duration's. Not literals, which compile apart.
FORMULAS = 4
RATE, FIRST_ARGUMENT, SECOND_ARGUMENT, BRANCH_SHARE = map(as_index, range(FORMULAS))
_TIME, _CULPRIT = range(2)


@by_reference
class Rates(NamedTuple):
    programs: Programs  # those of each transition, then each compartment's diffusivity
    varies: Bools  # per transition: whether its rate depends on t
    depends: Bools  # and whether on counts or attributes, so that it needs a `Context`
    values: Floats  # the schedule's own arrays, so that they follow the interventions
    scale: Floats
    fault: Floats  # when a formula first gave no rate, and whose it was; NOBODY until then


def rates_for(tables: Tables, schedule: Schedule) -> Rates:
    formulas: list[Expression] = []
    for each, hazard in zip(tables.transitions, tables.hazards, strict=True):
        arguments = (each.duration.arguments if each.duration else ()) + (each.rate,) * 2
        formulas += hazard, *arguments[:2], each.share
    diffusivities = tables.movement.diffusion_formulas(len(tables.names))
    formulas += [diffusivities[owner] for owner in tables.owner]
    return Rates(
        programs=programs_for(formulas, list(tables.parameters), tables.variables),
        varies=tables.varies,
        depends=tables.depends,
        values=schedule.values,
        scale=schedule.scale,
        fault=np.array([0.0, NOBODY]),
    )


def check_fault(
    rates: Rates | None, tables: Tables, totals: Floats, seen: tuple[Values, str] = ({}, "")
) -> None:
    """An engine stops at a fault, so ``totals`` are of that moment. ``seen`` is from a context."""
    if rates is None or rates.fault[_CULPRIT] == NOBODY:
        return
    time = float(rates.fault[_TIME])
    culprit = int(rates.fault[_CULPRIT])
    if culprit >= len(tables.transitions):
        raise EpispaceError(
            f"at t = {time + tables.begins:.6g} the interventions in force make a diffusivity "
            "negative or undefined. Change the values or the formula."
        )
    in_force = dict(zip(tables.parameters, rates.values.tolist(), strict=True))
    tables.refuse(culprit, time, {**in_force, **seen[0]}, totals, seen[1])


@inlined
def fail(rates: Rates, culprit: int, now: float) -> None:
    if not has_failed(rates):
        rates.fault[_TIME] = now
        rates.fault[_CULPRIT] = culprit


@inlined
def has_failed(rates: Rates) -> bool:
    return rates.fault[_CULPRIT] != NOBODY


@inlined
def upper_bound(rates: Rates, transition: int, which: int, early: float, late: float) -> float:
    """On one of a transition's formulas over a time; at one moment, its value. Without cuts."""
    return extent(rates.programs, FORMULAS * transition + which, rates.values, early, late)[1]


@inlined
def rate_at(rates: Rates, transition: int, now: float) -> float:
    return upper_bound(rates, transition, RATE, now, now) * rates.scale[transition]


@inlined
def rate_in_time(rates: Rates, transition: int, now: float) -> float:
    """Of one that depends on nothing else. It is `rate_at`, without the cost of bounds."""
    formula, values = FORMULAS * transition + RATE, rates.values
    return value_of(rates.programs, formula, values, values, now) * rates.scale[transition]


@seldom
def find_diffusivities(rates: Rates, now: float, out: Floats) -> None:
    transitions = len(rates.scale)
    for compartment in range(len(out)):
        out[compartment] = upper_bound(rates, transitions, compartment, now, now)
        if not 0 <= out[compartment] <= MAX_RATE:
            fail(rates, transitions, now)
