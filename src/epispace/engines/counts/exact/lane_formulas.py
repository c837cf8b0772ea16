"""Rates that name the counts, for runs side by side: each operation is one loop over the lanes.

What the parameters settle is worked out beforehand, so ``beta / (1 + k * I / N)`` takes four loops.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined, seldom
from epispace.engines.common.formulas.points import applied
from epispace.engines.common.formulas.programs import ADD, DIVIDE, MULTIPLY, SUBTRACT
from epispace.model.faults import MAX_RATE, ROUNDING
from epispace.model.formulas import operations
from epispace.model.formulas.expression import Count, Expression, Step, folded
from epispace.model.formulas.operations import Op
from epispace.model.tables import NOBODY, Tables


class LaneFormulas(NamedTuple):
    code: Ints  # rows of an operation, its result and its three operands, as rows of the lanes
    rates: Ints  # rows of a transition, the row of its formula, and the row that it is put in
    fault: Floats  # the transition whose rate failed, or NOBODY; and the lane


class Row(int):
    """A row of the lanes, as opposed to a number."""


class Assembler:
    """Turns formulas into code, and adds the rows that it needs to ``column``."""

    def __init__(self, tables: Tables, totals: Floats, column: list[float]) -> None:
        self._tables = tables
        self._totals = totals
        self._column = column
        self._made: dict[tuple[int, ...], Row] = {}

    def row(self, formula: Expression) -> Row:
        with np.errstate(all="ignore"):
            return self._as_row(folded(formula.steps, self._combined))

    def new_row(self, value: float = 0.0) -> Row:
        self._column.append(value)
        return Row(len(self._column) - 1)

    def finished(self, rates: list[tuple[int, int, int]]) -> LaneFormulas:
        code = [(key[0], result, *key[1:]) for key, result in self._made.items()]
        return LaneFormulas(
            np.array(code, np.int64).reshape(-1, 5),
            np.array(rates, np.int64).reshape(-1, 3),
            np.array([NOBODY, 0.0]),
        )

    def _as_row(self, value: float) -> Row:
        return value if isinstance(value, Row) else self.new_row(value)

    def _combined(self, step: Step, parts: list[float]) -> float:
        if isinstance(step, Count):
            return self._count(step)
        if not isinstance(step, Op):
            return step if isinstance(step, float) else self._tables.parameters[str(step)]
        if not any(isinstance(each, Row) for each in parts):
            return float(operations.applied(step, *parts))
        rows = [self._as_row(each) for each in parts]
        key = step.value, *(rows * 3)[:3]
        if key not in self._made:
            self._made[key] = self.new_row()
        return self._made[key]

    def _count(self, count: Count) -> float:
        tables = self._tables
        if count.compartment:
            return Row(tables.names.index(count.compartment))
        if tables.keeps_population:
            return float(self._totals @ tables.people)
        first, *others = map(Row, np.flatnonzero(tables.people))
        total: float = first
        for other in others:
            total = self._combined(Op.ADD, [total, other])
        return total


@inlined
def run_code(code: Ints, x: Floats, active: int) -> None:
    for step in range(len(code)):
        operation = code[step, 0]
        out, a, b = x[code[step, 1]], x[code[step, 2]], x[code[step, 3]]
        if operation == MULTIPLY:
            for lane in range(active):
                out[lane] = a[lane] * b[lane]
        elif operation == DIVIDE:
            for lane in range(active):
                out[lane] = a[lane] / b[lane]
        elif operation == ADD:
            for lane in range(active):
                out[lane] = a[lane] + b[lane]
        elif operation == SUBTRACT:
            for lane in range(active):
                out[lane] = a[lane] - b[lane]
        else:
            _run_other(operation, out[:active], a, b, x[code[step, 4]])


@seldom
def _run_other(operation: int, out: Floats, a: Floats, b: Floats, c: Floats) -> None:
    for lane in range(len(out)):
        out[lane] = applied(operation, a[lane], b[lane], c[lane])


@inlined
def is_usable(rate: float) -> bool:
    return (rate >= -ROUNDING) & (rate <= MAX_RATE)
