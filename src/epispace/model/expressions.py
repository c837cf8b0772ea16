"""Arithmetic on numbers, parameters and the time. Parsed here; it never reaches ``eval``."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from epispace._limits import check_limit
from epispace.errors import EpispaceError, listing, suggestion

NAME = r"[^\W\d]\w*"
TIME = "t"

_FUNCTIONS: dict[str, np.ufunc] = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
}
_SUMS = {"+": np.add, "-": np.subtract}
_PRODUCTS = {"*": np.multiply, "/": np.divide}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|\S")

RESERVED = frozenset({TIME, "pi"})

Step = float | str | np.ufunc


@dataclass(frozen=True)
class Expression:
    """A formula in postfix order: numbers and names push a value, functions combine values."""

    text: str
    steps: tuple[Step, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that it uses, and ``t`` if it varies in time."""
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Its value, which is NaN or infinite where it is undefined."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, np.ufunc):
                    stack[-step.nin :] = [step(*stack[-step.nin :])]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]


def parse_expression(text: str) -> Expression:
    check_limit("expression_length", len(text), "the rate has {} characters", "Shorten it")
    parser = _Parser(text.strip())
    try:
        parser.sum()
    except RecursionError:
        raise EpispaceError("the rate is nested deeper than Python can go. Simplify it.") from None
    if parser.tokens:
        parser.refuse("an operator (+ - * / ^)")
    return Expression(parser.text, tuple(parser.steps))


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.findall(text)[::-1]
        self.steps: list[Step] = []
        self.depth = 0

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def refuse(self, wanted: str) -> NoReturn:
        found = f'has "{self.tokens[-1]}"' if self.tokens else "ends"
        raise EpispaceError(f'the rate "{self.text}" {found} where it needs {wanted}.')

    def chain(self, operators: Mapping[str, np.ufunc], operand: Callable[[], None]) -> None:
        operand()
        while sign := self.take(*operators):
            operand()
            self.steps.append(operators[sign])

    def sum(self) -> None:
        self.chain(_SUMS, lambda: self.chain(_PRODUCTS, self.signed))

    def signed(self) -> None:
        self.depth += 1
        check_limit("expression_depth", self.depth, "the rate is nested {} deep", "Simplify it")
        if sign := self.take("-", "+"):
            self.signed()
            self.steps += [np.negative] if sign == "-" else []
        else:
            self.atom()
            if self.take("^", "**"):
                self.signed()
                self.steps.append(np.power)
        self.depth -= 1

    def atom(self) -> None:
        if self.take("("):
            self.sum()
            self.close()
        elif self.tokens and re.fullmatch(_NUMBER, self.tokens[-1]):
            self.steps.append(float(self.tokens.pop()))
        elif self.tokens and re.fullmatch(NAME, self.tokens[-1]):
            name = self.tokens.pop()
            if self.take("("):
                self.call(name)
            else:
                self.steps.append(np.pi if name == "pi" else name)
        else:
            self.refuse("a number or a name")

    def call(self, name: str) -> None:
        if name not in _FUNCTIONS:
            raise EpispaceError(
                f'the rate calls "{name}", but the functions are {listing(_FUNCTIONS)}.'
                + (suggestion(name, _FUNCTIONS) or " To multiply, write *.")
            )
        function = _FUNCTIONS[name]
        self.sum()
        if function.nin == 1:
            self.steps.append(function)
        elif self.tokens[-1:] != [","]:
            self.refuse(f"a comma and a second value for {name}")
        while function.nin == 2 and self.take(","):
            self.sum()
            self.steps.append(function)
        self.close()

    def close(self) -> None:
        if not self.take(")"):
            self.refuse('")"')
