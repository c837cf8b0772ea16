"""Writes a program for the `machine`. What seldom changes is seldom worked out."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace._memory import require_memory
from epispace.engines.common.formulas.programs import input_data
from epispace.engines.common.random import new_stream
from epispace.engines.particles import machine as codes
from epispace.engines.particles.binomials import new_sampler
from epispace.engines.particles.machine import BEGIN, LOOK, RESERVED, SETUP, Machine
from epispace.model.formulas.expression import Expression, Step, folded
from epispace.model.formulas.operations import Op
from epispace.model.formulas.series import Series

FIXED, HELD, CHANGING = range(3)  # for given parameters; from knot to knot; with the state


@dataclass(frozen=True)
class Value:
    """One number, or rows with a number for each lane."""

    at: int
    size: int
    lasts: int
    program: "Program" = field(compare=False, repr=False)

    def rows(self, first: int, count: int = 1) -> "Value":
        lanes = self.program.lanes
        return replace(self, at=self.at + first * lanes, size=count * lanes)

    def __add__(self, other: "Operand") -> "Value":
        return self if other == 0 else self.program.apply(Op.ADD, self, other)

    def __sub__(self, other: "Operand") -> "Value":
        return self if other == 0 else self.program.apply(Op.SUBTRACT, self, other)

    def __rsub__(self, other: float) -> "Value":
        return self.program.apply(Op.SUBTRACT, other, self)

    def __mul__(self, other: "Operand") -> "Value":
        return self if other == 1 else self.program.apply(Op.MULTIPLY, self, other)

    def __truediv__(self, other: "Operand") -> "Value":
        return self if other == 1 else self.program.apply(Op.DIVIDE, self, other)

    def __ge__(self, other: "Operand") -> "Value":
        return self.program.apply(Op.AT_LEAST, self, other)

    def __lt__(self, other: "Operand") -> "Value":
        return self.program.apply(Op.LESS, self, other)

    __radd__, __rmul__ = __add__, __mul__
    __array_ufunc__ = None  # so that NumPy's numbers leave their products to these


Operand = Value | float


class Program:
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self._part = BEGIN
        self._operations: list[list[list[int]]] = [[] for _ in range(LOOK + 1)]
        self._size = RESERVED
        self._given: list[tuple[int, Any]] = []
        self._entries: list[Ints] = [np.empty((0, 2), np.int64)]
        self._weights: list[Floats] = [np.empty(0)]
        self._inputs: dict[Series, int] = {}
        self._known: dict[Hashable, Value] = {}
        self._most_drawn = 0

    def begin(self, part: int) -> None:
        self._part = part
        self._forget()

    def room(self, size: int, lasts: int = CHANGING) -> Value:
        self._size += size
        return Value(self._size - size, size, lasts, self)

    def reserved(self, at: int, lasts: int) -> Value:
        return Value(at, 1, lasts, self)

    def constant(self, given: Any) -> Value:
        """A number, or one for each row."""
        if isinstance(given, Value):
            return given
        values = np.atleast_1d(np.asarray(given, float))
        if (key := values.tobytes()) not in self._known:
            values = values.repeat(self.lanes) if len(values) > 1 else values
            self._known[key] = self.room(len(values), FIXED)
            self._given.append((self._known[key].at, values))
        return self._known[key]

    def apply(self, operation: Op | int, *operands: Operand, detail: int | None = None) -> Value:
        """Element by element. ``detail`` stands after the operands."""
        values = list(map(self.constant, operands))
        size = max(each.size for each in values)
        code = operation.value if isinstance(operation, Op) else operation
        details = [] if detail is None else [detail]
        return self._made(code, size, [self.spread(each, size) for each in values], details)

    def larger(self, one: Operand, other: Operand) -> Value:
        return self.apply(codes.LARGER, one, other)

    def spread(self, value: Operand, size: int) -> Value:
        value = self.constant(value)
        return (
            value if value.size == size else self._made(codes.SPREAD, size, [value], [value.size])
        )

    def formula(self, formula: Expression, values: Mapping[Any, Operand]) -> Value:
        def combine(step: Step, operands: list[Value]) -> Value:
            if isinstance(step, Op):
                return self.apply(step, *operands)
            if isinstance(step, Series):
                length = sum(len(input_data(each)) for each in self._inputs)
                return self.apply(
                    codes.LOOK_UP, *operands, detail=self._inputs.setdefault(step, length)
                )
            return self.constant(step if isinstance(step, float) else values[step])

        return folded(formula.steps, combine)

    def product(self, matrix: Any, value: Value) -> Value:
        """A matrix times the rows of a value."""
        matrix = sparse.coo_array(matrix)
        matrix.eliminate_zeros()
        rows, columns = matrix.shape
        value = self.spread(value, columns * self.lanes)
        if matrix.nnz == rows and (matrix.data == 1).all():
            shift = matrix.col - matrix.row
            if len(set(matrix.row)) == rows and (shift == shift[0]).all():
                return value.rows(int(shift[0]), rows)
        key = value, rows, matrix.row.tobytes(), matrix.col.tobytes(), matrix.data.tobytes()
        if key not in self._known:
            out = self.room(rows * self.lanes, value.lasts)
            part = self._part_for(value.lasts)
            self._emit(part, codes.SPREAD, out, self.constant(0).at, 1)
            self._emit(part, codes.LINEAR, out, value.at, *self._stored(matrix))
            self._known[key] = out
        return self._known[key]

    def random(self, code: int, size: int, *operands: Operand, detail: int = 0) -> Value:
        out = self.room(size)
        self.draw_into(out, code, *operands, detail=detail)
        return out

    def draw_into(self, out: Value, code: int, *operands: Operand, detail: int = 0) -> None:
        self._most_drawn = max(self._most_drawn, out.size)
        places = [self.spread(each, out.size).at for each in operands]
        self._emit(self._part, code, out, *places, detail)

    def tiers(self, ends: Ints) -> int:
        """For `TAKE`: where the tier of each row ends."""
        rows = np.arange(len(ends))
        return self._stored(sparse.coo_array((np.ones(len(ends)), (ends, rows))))[0]

    def assign(self, target: Value, value: Operand) -> None:
        value = self.constant(value)
        self._emit(self._part, codes.SPREAD, target, value.at, value.size)
        self._forget()

    def add_product(self, target: Value, matrix: Any, value: Value) -> None:
        value = self.spread(value, matrix.shape[1] * self.lanes)
        self._emit(self._part, codes.LINEAR, target, value.at, *self._stored(matrix))
        self._forget()

    def held(self, value: Value) -> Value:
        """What it is at the knot, until the next."""
        if value.lasts < CHANGING:
            return value
        out = self.room(value.size, HELD)
        self.assign(out, value)
        return out

    def hurry(self, rates: Value) -> None:
        """Steps must be short beside the largest of these."""
        self._emit(self._part, codes.FASTEST, rates)

    @contextmanager
    def only_if(self, test: Value) -> Iterator[None]:
        """What is written within is skipped if the test fails in every lane."""
        operations, known = self._operations[self._part], dict(self._known)
        self._emit(self._part, codes.SKIP, test, test.at)
        skip, before = operations[-1], len(operations)
        yield
        skip[3] = len(operations) - before
        self._known = {key: each for key, each in self._known.items() if known.get(key) is each}

    def machine(self) -> Machine:
        require_memory(8 * self._size, "the particle filter's work", "Use fewer groups or places.")
        memory = np.zeros(self._size)
        for at, values in self._given:
            memory[at : at + len(values)] = values
        return Machine(
            np.array([each for part in self._operations for each in part], np.int64),
            np.cumsum([0, *map(len, self._operations)]),
            memory,
            self.lanes,
            np.concatenate(self._entries),
            np.concatenate(self._weights),
            np.concatenate([np.empty(0), *map(input_data, self._inputs)]),
            new_stream(),
            new_sampler(max(self._most_drawn, self.lanes)),
        )

    def _made(self, code: int, size: int, operands: list[Value], details: list[int]) -> Value:
        if (key := (code, size, *operands, *details)) not in self._known:
            out = self._known[key] = self.room(size, max(each.lasts for each in operands))
            self._emit(self._part_for(out.lasts), code, out, *(v.at for v in operands), *details)
        return self._known[key]

    def _part_for(self, lasts: int) -> int:
        return (SETUP, BEGIN, self._part)[lasts]

    def _emit(self, part: int, code: int, out: Value, *operands: int) -> None:
        self._operations[part].append([code, out.at, *(*operands, 0, 0, 0)[:3], out.size])

    def _stored(self, matrix: Any) -> tuple[int, int]:
        matrix = sparse.coo_array(matrix)
        kept = matrix.data != 0
        first = sum(map(len, self._weights))
        self._entries.append(np.stack([matrix.row, matrix.col], axis=1)[kept].astype(np.int64))
        self._weights.append(matrix.data[kept].astype(float))
        return first, first + int(kept.sum())

    def _forget(self) -> None:
        self._known = {key: each for key, each in self._known.items() if each.lasts < CHANGING}
