"""A parsed formula, and the things that it can name."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from epispace.model.formulas.operations import SHARP, Op, applied
from epispace.model.formulas.series import Series

TIME = "t"
POPULATION = "N"
RESERVED = frozenset({TIME, "pi"})


@dataclass(frozen=True)
class Count:
    """The number in a compartment, or for None the number of people."""

    compartment: str | None
    is_total: bool = False  # of the whole space, and not of one's own place
    is_own: bool = False  # of one's own group there

    def __str__(self) -> str:
        name = self.compartment or POPULATION
        if self.is_own:
            return f"own({name})"
        return f"total({name})" if self.is_total else name


@dataclass(frozen=True)
class Attribute:
    """A column of people or places. With a ``text``, whether it holds that."""

    column: str
    text: str | None = None

    def __str__(self) -> str:
        return self.column if self.text is None else f"({self.column} == '{self.text}')"


Variable = Count | Attribute
Step = float | str | Variable | dt.datetime | Series | Op
"""A `str` is a parameter or the time. A `Series` turns the time before it into an input's value."""

Steps = tuple[Step, ...]
Values = Mapping[Any, Any]
"""Numbers or arrays, for the parameters and the time by name, and for each `Variable`."""

Folded = TypeVar("Folded")


@dataclass(frozen=True)
class Expression:
    """In postfix order: numbers and names push a value, operations combine values."""

    text: str
    steps: Steps

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameters that it uses, and ``t`` if it varies in time."""
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, Variable)))

    @property
    def is_constant(self) -> bool:
        """Whether the parameters alone decide it."""
        return not (self.variables or TIME in self.names)

    @cached_property
    def may_jump(self) -> bool:
        return any(step in SHARP or isinstance(step, Series) for step in self.steps)

    def __call__(self, values: Values) -> Any:
        """Its value, which is NaN or infinite where it is undefined."""
        if len(self.steps) == 1 and isinstance(name := self.steps[0], str):
            return values[name]
        return self._worked_out(values) if self.names or self.variables else self._number

    @cached_property
    def _number(self) -> Any:
        return self._worked_out({})

    def _worked_out(self, values: Values) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, float):
                    stack.append(step)
                elif isinstance(step, Op):
                    stack[-step.arity :] = [applied(step, *stack[-step.arity :])]
                elif isinstance(step, Series):
                    stack[-1] = step(stack[-1])
                else:
                    stack.append(values[step])
        return stack[0]

    def replaced(self, replacement: Callable[[Step], Sequence[Step]]) -> "Expression":
        return Expression(self.text, tuple(new for step in self.steps for new in replacement(step)))

    def then(self, *steps: Step) -> "Expression":
        return Expression(self.text, (*self.steps, *steps))


def arity_of(step: Step) -> int:
    return step.arity if isinstance(step, Op) else int(isinstance(step, Series))


def folded(steps: Steps, combine: Callable[[Step, list[Folded]], Folded]) -> Folded:
    """Works from the leaves up, without recursion: a long sum is a deep tree."""
    stack: list[Folded] = []
    for step in steps:
        first = len(stack) - arity_of(step)
        stack[first:] = [combine(step, stack[first:])]
    return stack[0]
