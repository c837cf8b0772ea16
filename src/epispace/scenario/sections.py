"""A scenario as nested tables: read from TOML, and changed by dotted keys."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError, listing, suggestion
from epispace.readers.files import is_file, path_of, read_bytes, with_path
from epispace.readers.table import Remarks
from epispace.readers.text import normalised
from epispace.spaces.space import TABLES

Sections = dict[str, Any]

SECTIONS = (
    "model",
    "parameters",
    "space",
    "initial",
    "run",
    "compare",
    "interventions",
    "strategies",
)


def read_sections(path: Path, changes: Mapping[str, Any]) -> tuple[Sections, Remarks]:
    """The sections, and what was assumed about the file's encoding."""
    text = normalised(path, read_bytes(path), has_options=False)
    said = Remarks(*(tuple(f"{path.name}: {line}" for line in each) for each in text[1:]))
    try:
        sections = tomllib.loads(text.content.decode())
    except (ValueError, RecursionError) as error:
        raise EpispaceError(
            f"{path}: this is not valid TOML: {error}. Text needs quotation marks, and a "
            "Windows path needs 'single' ones."
        ) from None
    return changed(sections, changes), said


def with_paths_from(folder: Path, space: Mapping[str, Any]) -> dict[str, Any]:
    """A [space] section whose paths lead from ``folder``."""
    return {
        key: with_path(value, folder / path_of(value))
        if key in TABLES and is_file(value)
        else value
        for key, value in space.items()
    }


def full_key(key: str, sections: Sections) -> list[str]:
    """The path of a dotted key. A bare name is a parameter."""
    parts = str(key).split(".")
    if (len(parts) > 1 and parts[0] in SECTIONS) or key in ("interventions", "strategies"):
        return parts
    parameters = sections.get("parameters", {})
    if len(parts) == 1 and isinstance(parameters, Mapping) and key in parameters:
        return ["parameters", key]
    known = [
        name if section == "parameters" else f"{section}.{name}"
        for section, table in sections.items()
        if isinstance(table, Mapping)
        for name in table
    ]
    same_end = [name for name in known if name.endswith(f".{parts[-1]}")]
    raise EpispaceError(
        f'"{key}" is no parameter, nor a key like `run.runs` under {listing(SECTIONS, "or")}.'
        + (f' Did you mean "{same_end[0]}"?' if same_end else suggestion(key, known))
    )


def changed(sections: Sections, changes: Mapping[str, Any]) -> Sections:
    """A copy with the changes made. Tables that do not change are shared with the original."""
    for key, value in changes.items():
        sections = _with(sections, full_key(key, sections), value, key)
    return sections


def _with(table: Any, path: list[str], value: Any, key: str) -> Any:
    """An entry of a list is named by its position, from 1."""
    if not path:
        return value
    if isinstance(table, list | tuple):
        places = [str(k + 1) for k in range(len(table))]
        if path[0] not in places:
            raise EpispaceError(
                f'"{key}" cannot be set: in place of "{path[0]}" it needs a position in a list of '
                f"{len(table)}, counted from 1."
            )
        return [
            _with(e, path[1:], value, key) if p == path[0] else e
            for p, e in zip(places, table, strict=True)
        ]
    if is_file(table) and not isinstance(table, Mapping) and key.startswith("space."):
        table = {"path": table}
    elif key.startswith("initial.") and not isinstance(table, Mapping) and len(path) == 1:
        table = {"count": table} if path == ["where"] else {}  # I = 1 is I = {count = 1}
    if not isinstance(table, Mapping):
        raise EpispaceError(f'"{key}" cannot be set, because {table!r} is not a table.')
    return {**table, path[0]: _with(table.get(path[0], {}), path[1:], value, key)}
