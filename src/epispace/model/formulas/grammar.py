"""From text to a formula. It is parsed here, and can only ever do arithmetic."""

import re
from collections.abc import Callable, Mapping
from typing import NoReturn

import numpy as np

from epispace._limits import check_limit
from epispace.errors import EpispaceError, listing, shortened, suggestion
from epispace.model.dates import as_moment
from epispace.model.formulas.expression import Attribute, Count, Expression, Step
from epispace.model.formulas.operations import TESTS, Op

NAME = r"[^\W\d]\w*"
DATE = r"(?<![\w.])[12]\d\d\d-[01]\d-[0-3]\d(?![\w.])"

_FUNCTIONS = {
    each.name.lower(): each
    for each in (Op.SIN, Op.COS, Op.EXP, Op.LOG, Op.SQRT, Op.MIN, Op.MAX, Op.FLOOR, Op.ABS)
}
_OTHER_CALLS = {
    **dict.fromkeys(
        ("fixed", "gamma", "lognormal", "weibull"),
        ' For a duration, put "after" first; to multiply, write *.',
    ),
    "tanh": " tanh(x) is 1 - 2 / (1 + exp(2 * x)).",
    "ln": ' Did you mean "log"?',
}
_COUNTS = ("total", "count", "own")
_SUMS = {"+": Op.ADD, "-": Op.SUBTRACT}
_PRODUCTS = {"*": Op.MULTIPLY, "/": Op.DIVIDE, "%": Op.MODULO}
_COMPARISONS = {
    "<": Op.LESS,
    "<=": Op.AT_MOST,
    ">": Op.GREATER,
    ">=": Op.AT_LEAST,
    "==": Op.EQUAL,
    "!=": Op.UNEQUAL,
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TEXT = r"""'[^']*'|"[^"]*\""""
_TOKEN = rf"{_TEXT}|{_NUMBER}|{NAME}|\*\*|[<>=!]=|&&|\|\||\S"
_YEAR = r"(?:19|20)\d\d"
_LIKE_A_DATE = (
    rf"(?<![\w.])(?:{_YEAR}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2{_YEAR}"
    rf"|t *[<>=]=? *{_YEAR}[01]\d[0-3]\d)(?![\w.])"
)
_INSTEAD = {
    "=": "To compare, write ==.",
    "&": "Write `and`.",
    "&&": "Write `and`.",
    "|": "Write `or`.",
    "||": "Write `or`.",
    "if": "Write if(test, a, b).",
    "?": "Write if(test, a, b).",
    "[": "An input or an attribute needs only its name.",
}


def parse_expression(text: str, what: str = "the rate") -> Expression:
    check_limit("expression_length", len(text), f"{what} has {{}} characters", "Shorten it")
    parser = _Parser(text.strip(), what)
    try:
        parser.formula()
    except RecursionError:
        raise EpispaceError(f"{what} is nested deeper than Python can go. Simplify it.") from None
    if parser.tokens:
        parser.refuse("an operator (+ - * / ^)")
    if re.search("[<>=]", text) and (cure := date_as_arithmetic(text)):
        raise EpispaceError(f"in {what}, {cure}")
    return Expression(parser.text, tuple(parser.steps))


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str, what: str) -> None:
        self.text = text
        self.what = what
        # Without a comparison, 2020-03-01 has always been a subtraction.
        token = f"{DATE}|{_TOKEN}" if re.search("[<>=]", text) else _TOKEN
        self.tokens: list[str] = re.findall(token, text)[::-1]
        self.steps: list[Step] = []
        self.depth = 0

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def take_like(self, pattern: str) -> str | None:
        return self.tokens.pop() if self.tokens and re.fullmatch(pattern, self.tokens[-1]) else None

    def refuse(self, wanted: str) -> NoReturn:
        found = f'has "{self.tokens[-1]}"' if self.tokens else "ends"
        cure = _INSTEAD.get(self.tokens[-1], "") if self.tokens else ""
        if self.tokens and re.fullmatch(_TEXT, self.tokens[-1]):
            cure = "Write a date like '2020-03-01', and a test of text like job == 'nurse'."
        raise EpispaceError(
            f'{self.what} "{shortened(self.text)}" {found} where it needs {wanted}. {cure}'.strip()
        )

    def formula(self) -> None:
        self.joined("or", Op.OR, lambda: self.joined("and", Op.AND, self.comparison))

    def joined(self, word: str, operation: Op, operand: Callable[[], None]) -> None:
        operand()
        while self.take(word):
            self.make_test()
            operand()
            self.make_test()
            self.steps.append(operation)

    def make_test(self) -> None:
        """Any number but 0 counts as true."""
        if self.steps[-1] not in TESTS:
            self.steps += [0.0, Op.UNEQUAL]

    def comparison(self) -> None:
        if self.text_test():
            return
        self.sum()
        if sign := self.take(*_COMPARISONS):
            self.sum()
            self.steps.append(_COMPARISONS[sign])
            if self.tokens and self.tokens[-1] in _COMPARISONS:
                self.refuse("`and` between two comparisons")

    def text_test(self) -> bool:
        """Such as job == 'nurse'."""
        text, sign, name = ["", "", "", *self.tokens[-3:]][-3:]
        is_text = re.fullmatch(_TEXT, text) and not re.fullmatch(DATE, text[1:-1])
        if not (is_text and sign in ("==", "!=") and re.fullmatch(NAME, name)):
            return False
        del self.tokens[-3:]
        self.steps += [Attribute(name, text[1:-1]), 1.0, _COMPARISONS[sign]]
        return True

    def chain(self, operators: Mapping[str, Op], operand: Callable[[], None]) -> None:
        operand()
        while sign := self.take(*operators):
            operand()
            self.steps.append(operators[sign])

    def sum(self) -> None:
        self.chain(_SUMS, lambda: self.chain(_PRODUCTS, self.signed))

    def signed(self) -> None:
        self.depth += 1
        found = f"{self.what} is nested {{}} deep"
        check_limit("expression_depth", self.depth, found, "Simplify it")
        if sign := self.take("-", "+"):
            self.signed()
            self.steps += [Op.NEGATIVE] if sign == "-" else []
        else:
            self.atom()
            if self.take("^", "**"):
                self.signed()
                self.steps.append(Op.POWER)
        self.depth -= 1

    def atom(self) -> None:
        if self.take("("):
            self.formula()
            self.close()
        elif number := self.take_like(_NUMBER):
            self.steps.append(float(number))
        elif date := self.take_like(rf"""['"]?{DATE}['"]?"""):
            moment = as_moment(date.strip("'\""))
            assert moment is not None
            self.steps.append(moment)
        elif name := self.take_like(NAME):
            if self.take("("):
                self.call(name)
            else:
                self.steps.append(np.pi if name == "pi" else name)
        else:
            self.refuse("a number or a name")

    def call(self, name: str) -> None:
        if name == "if":
            self.choice()
        elif name in _COUNTS:
            if not (compartment := self.take_like(NAME)) or self.tokens[-1:] != [")"]:
                self.refuse(f"one compartment or N alone in {name}(…)")
            self.steps.append(Count(compartment, name == "total", is_own=name == "own"))
        elif name in _FUNCTIONS:
            self.function(name)
        else:
            known = [*_FUNCTIONS, "if", *_COUNTS]
            raise EpispaceError(
                f'{self.what} calls "{name}", but the functions are {listing(known)}.'
                + (_OTHER_CALLS.get(name) or suggestion(name, known) or " To multiply, write *.")
            )
        self.close()

    def choice(self) -> None:
        self.formula()
        self.make_test()
        for _ in range(2):
            if not self.take(","):
                self.refuse("a comma, as in if(test, a, b)")
            self.formula()
        self.steps.append(Op.IF)

    def function(self, name: str) -> None:
        operation = _FUNCTIONS[name]
        self.formula()
        if operation.arity == 1:
            self.steps.append(operation)
        elif self.tokens[-1:] != [","]:
            self.refuse(f"a comma and a second value for {name}")
        while operation.arity == 2 and self.take(","):
            self.formula()
            self.steps.append(operation)

    def close(self) -> None:
        if not self.take(")"):
            self.refuse('")"')


def date_as_arithmetic(text: str) -> str | None:
    """The cure, if the text holds what looks like a date and is not read as one."""
    proper = rf"""['"]{DATE}['"]""" + (f"|{DATE}" if re.search("[<>=]", text) else "")
    if not (found := re.search(_LIKE_A_DATE, re.sub(proper, "0", text))):
        return None
    return (
        f"{found[0].strip('t<>= ')} is arithmetic here. Write a date like '2020-03-01', with its "
        "quotes; or put spaces around the signs."
    )


def split_outside_brackets(text: str, mark: str) -> list[str]:
    parts = [""]
    depth = 0
    for piece in re.findall(rf"{_TEXT}|.", text, re.DOTALL):
        depth += (piece == "(") - (piece == ")")
        if piece == mark and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return parts
