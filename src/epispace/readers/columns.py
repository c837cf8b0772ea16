"""Finds which column plays which role: by its usual names, or as the user says."""

from collections.abc import Mapping, Sequence
from typing import Any

from epispace.errors import EpispaceError, listing, one_of, suggestion
from epispace.readers.table import Table, plain_name, read_table

Columns = Sequence[str] | Mapping[str, str | int]
"""A name for every column in order; or, for some names, a header or a position counted from 1."""

Roles = Mapping[str, Sequence[str]]
"""The usual names of each role, the likeliest first."""

SKIP = ("", "_")


def read_columns(
    source: Any,
    roles: Roles,
    columns: Columns | None,
    *,
    what: str,
    option: str = "columns",
    also: Sequence[str] = (),
) -> tuple[Table, dict[str, str]]:
    """The table, and the column found for each name in ``roles`` or ``columns``.

    The names in ``also`` only help to recognise a header.
    """
    if isinstance(columns, Mapping):
        spoken = list(columns.values())
    elif isinstance(columns, list | tuple | None):
        spoken = list(columns or ())
    else:
        raise EpispaceError(
            f"`{option}` is {columns!r}, but it must be a list of names, like "
            f'["{next(iter(roles))}", ...], or map each name to a header or a position.'
        )
    usual = [
        name for names in (*roles.values(), spoken, also) for name in names if isinstance(name, str)
    ]
    table = read_table(source, what=what, usual_names=usual)
    found = {} if columns is None else _as_told(table, columns, option)
    if table.has_header and not isinstance(columns, list | tuple):
        for role, names in roles.items():
            free = [name for name in table.frame.columns[::-1] if name not in found.values()]
            by_plain = {plain_name(name): name for name in free}
            match = next((by_plain[p] for p in map(plain_name, names) if p in by_plain), None)
            if match:
                found.setdefault(role, match)
    return table, found


def check_roles(found: Mapping[str, str], roles: Roles) -> None:
    for role in found:
        one_of("a name in `columns`", role, [*roles, "_"])


def note_columns(table: Table, found: Mapping[str, str]) -> None:
    """Tell the user how the columns were understood."""
    role_of = {column: role for role, column in found.items()}
    used = [
        f"{name} as {role_of[name]}"
        if table.has_header and name != role_of[name]
        else role_of[name]
        for name in table.frame.columns
        if name in role_of
    ]
    unused = [name for name in table.frame.columns if name not in role_of]
    left = f"; not used: {listing(unused)}" if unused else ""
    table.notes.append(f"Took the columns {listing(used)}{left}.")


def _as_told(table: Table, columns: Columns, option: str) -> dict[str, str]:
    present = table.frame.columns
    if not isinstance(columns, Mapping):
        names = [str(name) for name in columns if name not in SKIP]
        if len(columns) != len(present) or len(set(names)) < len(names):
            raise EpispaceError(
                f"`{option}` lists {listing(columns)}, but {table.name} has {len(present)} "
                'columns. Give each a name of its own, or "_" to leave it out.'
            )
        return {str(n): column for n, column in zip(columns, present, strict=True) if n not in SKIP}
    found = {}
    for name, column in columns.items():
        if isinstance(column, int) and 1 <= column <= len(present):
            column = present[column - 1]
        if column not in present:
            raise EpispaceError(
                f'`{option}` gives "{column}" for `{name}`, but the columns of {table.name} are '
                f"{listing(present)}.{suggestion(str(column), present)}"
            )
        found[str(name)] = str(column)
    if len(set(found.values())) < len(found):
        raise EpispaceError(f"`{option}` gives one column two names. Give each its own column.")
    return found
