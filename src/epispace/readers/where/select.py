"""The rows for which an SQL condition holds."""

import itertools
import re
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace._limits import check_limit
from epispace.errors import EpispaceError, listing, suggestion
from epispace.readers.where.operands import Operands
from epispace.readers.where.syntax import rewritten

_FUNCTIONS = (
    *("abs", "ceil", "floor", "round", "sqrt", "pow", "power", "exp", "ln", "sin", "cos", "mod"),
    *("least", "greatest", "min", "max", "avg", "median", "coalesce", "cast"),
    *("lower", "upper", "length", "left", "right", "substr", "starts_with", "ends_with"),
)
_WORDS = ("and", "or", "not", "in", "between", "like", "when", "then", "else", "select")
_MOST_TERMS = 400  # Polars recurses on a chain of them, and its stack is finite
_EXAMPLE = """Write an SQL condition, like "age < 12" or "group = 'staff'"."""


def select(attributes: pl.DataFrame, where: Any) -> Ints:
    """The rows for which the condition holds."""
    if not isinstance(where, str):
        raise EpispaceError(f"`where` is {where!r}, which is not text. {_EXAMPLE}")
    check_limit("expression_length", len(where), "`where` has {} characters", "Shorten it")
    bare = re.sub(r"'[^']*'", "", where)
    depth = max(itertools.accumulate((c == "(") - (c == ")") for c in f" {bare}"))
    check_limit("expression_depth", depth, "`where` is nested {} deep", "Simplify it")
    if (
        terms := len(re.findall(r"(?i)[-+*/%|&^<>=~!]+|::|\b(?:and|or|not|is)\b", bare))
    ) > _MOST_TERMS:
        raise EpispaceError(
            f"`where` has {terms:,} operators, but the most is {_MOST_TERMS}. List values with IN "
            "(1, 2, 3), or mark them in a column."
        )
    # A subquery could open files through SQL's table functions.
    if re.search(r"\bselect\b|;", bare, re.IGNORECASE):
        raise EpispaceError(f'`where = "{where}"` holds a query, not just a condition. {_EXAMPLE}')
    for name in re.findall(r"(\w+)[\"`]?\s*\(", _without_columns(bare, attributes)):
        if name.lower() not in _FUNCTIONS + _WORDS:
            raise EpispaceError(
                f'`where = "{where}"` calls "{name}", but the functions are {listing(_FUNCTIONS)}.'
            )
    try:
        floats = [c for c in attributes if c.dtype.is_float() and c.name.lower() in where.lower()]
        attributes = attributes.with_columns(each.fill_nan(None) for each in floats)  # NaN is empty
        operands = Operands(attributes, where)
        condition = pl.sql_expr(f"({rewritten(where, operands)})")  # or a last word is an alias
        for name in condition.meta.root_names():
            if name not in attributes.columns and name not in operands.added:
                cure = suggestion(name, attributes.columns) or " Put text in 'single quotes'."
                raise EpispaceError(
                    f'`where = "{where}"` uses "{name}", but the attributes are '
                    f"{listing(attributes.columns)}.{cure}"
                )
        matches = attributes.with_columns(**operands.added).with_columns(condition.alias("\0"))[
            "\0"
        ]
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, UnicodeError) as error:
        cause = str(error).strip().partition("\n")[0]
        if re.search("`bit(or|and)`", cause):
            cause = "each side of AND and OR must be a whole condition; for a choice, use IN"
        raise EpispaceError(f'`where = "{where}"` cannot be used ({cause}). {_EXAMPLE}') from None
    if matches.dtype != pl.Boolean:
        raise EpispaceError(f'`where = "{where}"` is neither true nor false. {_EXAMPLE}')
    return np.flatnonzero(matches.fill_null(False).to_numpy()).astype(np.int32)


def _without_columns(condition: str, attributes: pl.DataFrame) -> str:
    """A header such as "Age (years)" calls no function."""
    for name in attributes.columns:
        condition = condition.replace(f'"{name}"', "0") if "(" in name else condition
    return condition
