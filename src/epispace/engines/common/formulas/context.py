"""What formulas see besides the time and the parameters: counts, and somebody's attributes."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import by_reference, inlined, seldom
from epispace.engines.common.formulas.points import value_of
from epispace.engines.common.rates import FORMULAS, Rates, fail, has_failed
from epispace.engines.common.start import Start
from epispace.model.formulas.expression import Attribute, Values
from epispace.model.tables import Tables


@by_reference
class Context(NamedTuple):
    """Variables are in the order of `Tables.variables`."""

    values: Floats  # per variable
    counted: Floats  # [count, compartment]
    totals: int  # how many of the counts are of the whole space
    shared: int  # with those of a whole place, if that has several groups
    groups: int
    table: Floats  # [person or place, attribute]
    columns: Ints  # per attribute among the variables: its place in that table
    is_personal: Bools  # per transition: whether its rate names an attribute
    at_fault: Floats  # the values when a formula failed, and then whose it was


def context_for(tables: Tables, start: Start) -> Context:
    named = [any(isinstance(v, Attribute) for v in each.variables) for each in tables.hazards]
    return Context(
        values=np.zeros(len(tables.variables) + 16)[8:-8],  # in cache lines of its own
        counted=tables.counted,
        totals=sum(each.is_total for each in tables.counts),
        shared=sum(v.is_total or (tables.groups > 1 and not v.is_own) for v in tables.counts),
        groups=tables.groups,
        table=start.attribute_table,
        columns=np.array([list(start.attributes).index(a) for a in tables.attributes], np.int64),
        is_personal=np.array(named),
        at_fault=np.full(len(tables.variables) + 1, -1.0),
    )


def seen_at_fault(context: Context | None, tables: Tables, start: Start) -> tuple[Values, str]:
    """For `check_fault`."""
    if context is None:
        return {}, ""
    *values, unit = context.at_fault.tolist()
    return dict(zip(tables.variables, values, strict=True)), start.name_of(int(unit))


@inlined
def see_counts(context: Context, counts: Array, begin: int, end: int) -> None:
    for variable in range(begin, end):
        total = 0.0
        for compartment in range(len(counts)):
            total += context.counted[variable, compartment] * counts[compartment]
        context.values[variable] = total


@inlined
def see_everybody(context: Context, totals: Floats) -> None:
    """Where there is one place, or none, every count is a total."""
    see_counts(context, totals, 0, len(context.counted))


@inlined
def see_attributes(context: Context, unit: int) -> None:
    for k in range(len(context.columns)):
        context.values[len(context.counted) + k] = context.table[unit, context.columns[k]]


@inlined
def see_place(context: Context, place: int, counts: Array) -> None:
    """Where a place has several groups this is a cell, and `see_siblings` has seen the rest."""
    see_counts(context, counts, context.shared, len(context.counted))
    see_attributes(context, place)


@inlined
def siblings(context: Context, cell: int) -> tuple[int, int]:
    """The range of cells whose counts this one's formulas see."""
    if context.shared == context.totals:
        return cell, cell + 1
    first = cell - cell % context.groups
    return first, first + context.groups


@inlined
def see_siblings(context: Context, cell: int, counts: Array) -> None:
    """``counts`` are [cell, compartment]."""
    first, end = siblings(context, cell)
    for variable in range(context.totals, context.shared):
        total = 0.0
        for each in range(first, end):
            for compartment in range(counts.shape[1]):
                total += context.counted[variable, compartment] * counts[each, compartment]
        context.values[variable] = total


@inlined
def worked_out(context: Context, rates: Rates, transition: int, which: int, now: float) -> float:
    """One of a transition's formulas, with what was last seen. Without cuts."""
    formula = FORMULAS * transition + which
    return value_of(rates.programs, formula, rates.values, context.values, now)


@seldom
def fail_with(context: Context, rates: Rates, transition: int, now: float, unit: int) -> None:
    """``unit`` is the person or the place, or NOBODY."""
    if not has_failed(rates):
        for variable in range(len(context.values)):
            context.at_fault[variable] = context.values[variable]
        context.at_fault[len(context.values)] = unit
    fail(rates, transition, now)
