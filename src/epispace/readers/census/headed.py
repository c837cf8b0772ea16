"""A census table, which always has a header, since its columns are matched by name."""

from collections.abc import Mapping
from typing import Any

from epispace.errors import EpispaceError
from epispace.readers.columns import Roles, read_columns
from epispace.readers.files import is_file
from epispace.readers.table import Table

PARTS = ("sample_geog", "puma")  # names for the part of the sample that a zone draws on


def read_headed(source: Any, roles: Roles, what: str) -> tuple[Table, dict[str, str]]:
    table, found = read_columns(source, roles, None, what=what)
    if not table.has_header and is_file(source) and table.reading.header is None:
        # Words above words do not look like a header.
        options = source if isinstance(source, Mapping) else {"path": source}
        table, found = read_columns({**options, "header": True}, roles, None, what=what)
    if not table.has_header:
        raise EpispaceError(f"{table.name}: its columns have no names. Give it a header.")
    return table, found
