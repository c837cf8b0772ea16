"""A scenario as nested tables: read from TOML, and changed by dotted keys."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError, listing, suggestion
from epispace.readers.text import decode, read_bytes

Sections = dict[str, Any]

SECTIONS = ("model", "parameters", "space", "initial", "run", "compare")
_PATHS = ("source", "people")


def read_sections(path: Path, changes: Mapping[str, Any]) -> Sections:
    try:
        sections = tomllib.loads(decode(path, read_bytes(path))[0])
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise EpispaceError(
            f"{path}: this is not valid TOML: {error}. Text needs quotation marks, and a "
            "Windows path needs 'single' ones."
        ) from None
    return changed(sections, changes) if changes else sections


def with_paths_from(folder: Path, space: Mapping[str, Any]) -> dict[str, Any]:
    """A [space] section whose paths lead from ``folder``."""
    return {
        key: folder / Path(value).expanduser()
        if key in _PATHS and isinstance(value, str)
        else value
        for key, value in space.items()
    }


def full_key(key: str, sections: Sections) -> list[str]:
    """The path of a dotted key. A bare name is a parameter."""
    parts = str(key).split(".")
    if len(parts) > 1 and parts[0] in SECTIONS:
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
        f'"{key}" is no parameter, nor a key like run.runs under {listing(SECTIONS, "or")}.'
        + (f' Did you mean "{same_end[0]}"?' if same_end else suggestion(key, known))
    )


def changed(sections: Sections, changes: Mapping[str, Any]) -> Sections:
    """A copy with the changes made. Tables that do not change are shared with the original."""
    result = dict(sections)
    for key, value in changes.items():
        *path, last = full_key(key, sections)
        table = result
        for depth, name in enumerate(path):
            inner = table.get(name, {})
            if not isinstance(inner, Mapping):
                if (path[0], depth) != ("initial", 1):
                    raise EpispaceError(f'"{key}" cannot be set, because {name} is not a table.')
                inner = {"count": inner} if last == "where" else {}  # I = 1 is I = {count = 1}
            table[name] = dict(inner)
            table = table[name]
        table[last] = value
    return result
