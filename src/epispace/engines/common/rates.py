"""The model's formulas inside a kernel, under the parameters and cuts that are in force."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats
from epispace._compiling import as_index, inlined, seldom
from epispace.engines.common.formulas import Programs, extent, programs_for
from epispace.engines.common.interventions.schedule import Schedule
from epispace.errors import EpispaceError
from epispace.model.tables import MAX_RATE, NOBODY, Tables

# A transition's formulas, of which two are its duration's. Not literals, which compile apart.
RATE, FIRST_ARGUMENT, SECOND_ARGUMENT = map(as_index, range(3))
_TIME, _CULPRIT = range(2)


class Rates(NamedTuple):
    programs: Programs  # three for each transition, then each compartment's diffusivity
    varies: Bools  # per transition: whether its rate depends on t
    values: Floats  # the schedule's own arrays, so that they follow the interventions
    scale: Floats
    fault: Floats  # when a formula gave no rate, and whose it was; NOBODY until then


def rates_for(tables: Tables, schedule: Schedule) -> Rates:
    formulas = [f for each in tables.transitions for f in (*each.formulas, *[each.rate] * 2)[:3]]
    formulas += tables.movement.diffusion_formulas(tables.compartments)
    return Rates(
        programs=programs_for(formulas, list(tables.parameters)),
        varies=tables.varies,
        values=schedule.values,
        scale=schedule.scale,
        fault=np.array([0.0, NOBODY]),
    )


def check_fault(rates: Rates | None, tables: Tables) -> None:
    if rates is None or rates.fault[_CULPRIT] == NOBODY:
        return
    time = rates.fault[_TIME]
    culprit = int(rates.fault[_CULPRIT])
    if culprit >= len(tables.transitions):
        raise EpispaceError(
            f"at t = {time:.6g} the interventions in force make a diffusivity negative or "
            "undefined. Change the values or the formula."
        )
    raise EpispaceError(
        f'transition "{tables.transitions[culprit].text}": near t = {time:.6g} its rate or '
        "duration is negative, undefined or far too steep. Change the values or the formula."
    )


@inlined
def fail(rates: Rates, culprit: int, now: float) -> None:
    rates.fault[_TIME] = now
    rates.fault[_CULPRIT] = culprit


@inlined
def has_failed(rates: Rates) -> bool:
    return rates.fault[_CULPRIT] != NOBODY


@inlined
def upper_bound(rates: Rates, transition: int, which: int, early: float, late: float) -> float:
    """On one of a transition's formulas over a time; at one moment, its value. Without cuts."""
    return extent(rates.programs, 3 * transition + which, rates.values, early, late)[1]


@inlined
def rate_at(rates: Rates, transition: int, now: float) -> float:
    return upper_bound(rates, transition, RATE, now, now) * rates.scale[transition]


@seldom
def find_diffusivities(rates: Rates, now: float, out: Floats) -> None:
    transitions = len(rates.scale)
    for compartment in range(len(out)):
        out[compartment] = upper_bound(rates, transitions, compartment, now, now)
        if not 0 <= out[compartment] <= MAX_RATE:
            fail(rates, transitions, now)
