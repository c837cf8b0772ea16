"""Choosing individuals by an SQL condition on their attributes."""

import re
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.errors import EpispaceError, listing, suggestion

_EXAMPLE = """Write an SQL condition, like "age < 12" or "group = 'staff'"."""


def select(attributes: pl.DataFrame, where: Any) -> Ints:
    """The rows for which the condition holds."""
    if not isinstance(where, str):
        raise EpispaceError(f"where is {where!r}, which is not text. {_EXAMPLE}")
    # A subquery could open files through SQL's table functions.
    if re.search(r"\bselect\b|;", re.sub(r"'[^']*'", "", where), re.IGNORECASE):
        raise EpispaceError(f'where = "{where}" holds a query, not just a condition. {_EXAMPLE}')
    try:
        condition = pl.sql_expr(where)
        for name in condition.meta.root_names():
            if name not in attributes.columns:
                cure = suggestion(name, attributes.columns) or " Put text in 'single quotes'."
                raise EpispaceError(
                    f'where = "{where}" uses "{name}", but the attributes are '
                    f"{listing(attributes.columns)}.{cure}"
                )
        matches = attributes.with_columns(condition.alias("\0"))["\0"]
    except pl.exceptions.PolarsError as error:
        cause = str(error).strip().splitlines()[0]
        raise EpispaceError(f'where = "{where}" cannot be used ({cause}). {_EXAMPLE}') from None
    if matches.dtype != pl.Boolean:
        raise EpispaceError(f'where = "{where}" is neither true nor false. {_EXAMPLE}')
    return np.flatnonzero(matches.fill_null(False).to_numpy()).astype(np.int32)
