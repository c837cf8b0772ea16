"""Finds which column plays which role: by its usual names, or as the user says."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from epispace.errors import EpispaceError, listing, one_of, suggestion
from epispace.readers.options import SPECIAL
from epispace.readers.sources import read_table
from epispace.readers.table import Table, plain_name
from epispace.readers.where.rows import keep_wanted_rows

Columns = Sequence[str] | Mapping[str, str | int]
"""A name for every column in order; or, for some names, a header or a position counted from 1."""

Roles = Mapping[str, Sequence[str]]
"""The usual names of each role, the likeliest first."""

SKIP = ("", "_")


class UnknownColumns(EpispaceError):
    """Neither the header nor `columns` shows which column is which."""


def read_columns(
    source: Any,
    roles: Roles,
    columns: Columns | None,
    *,
    what: str,
    option: str = "columns",
    takes: Collection[str] = (),
) -> tuple[Table, dict[str, str]]:
    """The rows that are wanted, and the column found for each name in ``roles`` or ``columns``.

    ``takes`` has the special options of a file that the caller honours.
    """
    usual = [*(name for names in roles.values() for name in names), *names_in(columns, option)]
    table = read_table(source, what=what, usual_names=usual)
    refuse_special_options(table, takes)
    found = find_columns(table, roles, columns, option)
    keep_wanted_rows(table, found)
    return table, found


def names_in(columns: Columns | None, option: str = "columns") -> list[str]:
    """The words in it, by which a header can be recognised."""
    if not isinstance(columns, Mapping | list | tuple | None):
        raise EpispaceError(
            f"`{option}` is {columns!r}, but it must be a list of names, one for each column, or "
            "map each name to a header or a position."
        )
    spoken = columns.values() if isinstance(columns, Mapping) else columns or ()
    return [name for name in spoken if isinstance(name, str)]


def refuse_special_options(table: Table, takes: Collection[str]) -> None:
    for key, suits in SPECIAL.items():
        if key not in takes:
            table.reading.refuse([key], f"{table.name} is not read as {suits}")


def find_columns(
    table: Table, roles: Roles, columns: Columns | None, option: str = "columns"
) -> dict[str, str]:
    found = {} if columns is None else _as_told(table, columns, option)
    if table.has_header and not isinstance(columns, list | tuple):
        for role, names in roles.items():
            free = [name for name in table.frame.columns[::-1] if name not in found.values()]
            by_plain = {plain_name(name): name for name in free}
            match = next((by_plain[p] for p in map(plain_name, names) if p in by_plain), None)
            if match:
                found.setdefault(role, match)
    return found


def spelt_as(name: str, present: Collection[str]) -> str:
    """``name`` as the header spells it, if it differs only in case or punctuation."""
    alike = [each for each in present if plain_name(each) == plain_name(name)]
    return alike[0] if name not in present and len(alike) == 1 and plain_name(name) else name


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
        column = spelt_as(str(column), present)
        if column not in present:
            raise EpispaceError(
                f'`{option}` gives "{column}" for `{name}`, but the columns of {table.name} are '
                f"{listing(present)}.{suggestion(str(column), present)}"
            )
        found[str(name)] = str(column)
    if len(set(found.values())) < len(found):
        raise EpispaceError(f"`{option}` gives one column two names. Give each its own column.")
    return found
