"""How large an input may be. The environment, and never a scenario, can change that."""

import os

from epispace.errors import EpispaceError

# Each limit's value unless EPISPACE_MAX_<NAME> is set, and what it counts.
LIMITS = {
    "unpacked_bytes": (4e9, "bytes in one input file, unpacked"),
    "expression_length": (10_000, "characters in a formula or a `where` condition"),
    "expression_depth": (50, "levels of nesting in one"),
    "compartments": (1000, "compartments in a model"),
    "cells": (1e9, "cells of a grid or a raster, or people to generate"),
    "pairs": (2e8, "pairs or contacts that are held at once"),
    "output_bytes": (32e9, "bytes in one result"),
    "events": (1e13, "events or steps that one run could take"),
    "cases": (1e11, "cases that one exact run, well mixed or in patches, could make"),
}


def limit(name: str) -> float:
    given = os.environ.get(_variable(name))
    try:
        value = float(given or LIMITS[name][0])
    except ValueError:
        value = 0
    if not value >= 1:
        raise EpispaceError(f'`{_variable(name)}` is "{given}". Set it to a number, like 1e9.')
    return value


def check_limit(name: str, amount: float, found: str, cure: str) -> None:
    """``found`` words the amount, which stands in for its ``{}``."""
    if not amount <= limit(name):
        before, _, after = found.rpartition("{}")
        raise EpispaceError(
            f"{before}{_spell(amount)}{after}, but the limit is {_spell(limit(name))}. {cure}, or "
            f"raise the environment variable `{_variable(name)}`."
        )


def limits_table() -> str:
    """In Markdown, as the manual shows it."""
    rows = [
        f"| `{_variable(name)}` | {_spell(n)} | {what} |\n" for name, (n, what) in LIMITS.items()
    ]
    return "| Variable | Limit | On |\n| --- | --- | --- |\n" + "".join(rows)


def _variable(name: str) -> str:
    return f"EPISPACE_MAX_{name.upper()}"


def _spell(amount: float) -> str:
    return f"{amount:,.0f}" if amount < 1e12 else f"{amount:.2g}"
