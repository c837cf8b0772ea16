"""A scenario as nested tables: read from TOML, and changed by dotted keys."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError, listing, suggestion
from epispace.model.inputs import Input, with_source
from epispace.model.uncertain import KINDS
from epispace.readers.files import is_file, path_of, read_bytes, with_path
from epispace.readers.table import Remarks
from epispace.readers.text import normalised
from epispace.spaces.tables import with_tables

Sections = dict[str, Any]

SECTIONS = (
    "model",
    "parameters",
    "inputs",
    "space",
    "initial",
    "run",
    "compare",
    "interventions",
    "strategies",
)


_WHOLE = ("initial", "interventions", "strategies")  # can be set at once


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
    return with_tables(
        space, lambda table: with_path(table, folder / path_of(table)) if is_file(table) else table
    )


def inputs_from(folder: Path, inputs: Any) -> Any:
    """An [inputs] section whose paths lead from ``folder``."""
    if not isinstance(inputs, Mapping):
        return inputs
    return {
        name: each if isinstance(each, Input) else with_paths_from(folder, with_source(each))
        for name, each in inputs.items()
    }


def full_key(key: str, sections: Sections) -> list[str]:
    """The path of a dotted key. A bare name is a parameter."""
    parts = str(key).split(".")
    if (len(parts) > 1 and parts[0] in SECTIONS) or key in _WHOLE:
        return parts
    parameters = sections.get("parameters", {})
    is_parameter = isinstance(parameters, Mapping) and parts[0] in parameters
    if is_parameter and (parts[1:] in ([], ["r0"]) or parts[1] in KINDS):
        return ["parameters", *parts]
    known = [
        name if section == "parameters" else f"{section}.{name}"
        for section, table in sections.items()
        if isinstance(table, Mapping)
        for name in table
    ]
    if key == "r0" and isinstance(parameters, Mapping):
        known += [f"{name}.r0" for name, each in parameters.items() if isinstance(each, Mapping)]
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
    if isinstance(table, Input):
        table = table.given
    if isinstance(table, list | tuple):
        places = [str(k + 1) for k in range(len(table))]
        if path[0] not in places:
            names = [each.get("name") if isinstance(each, Mapping) else None for each in table]
            hint = f" That one is {names.index(path[0]) + 1}." if path[0] in names else ""
            raise EpispaceError(
                f'"{key}" cannot be set: in place of "{path[0]}" it needs a position in a list of '
                f"{len(table)}, counted from 1.{hint}"
            )
        return [
            _with(e, path[1:], value, key) if p == path[0] else e
            for p, e in zip(places, table, strict=True)
        ]
    if key.startswith("inputs.") and len(path) == key.count(".") - 1 and table != {}:
        table = with_source(table)
    elif (
        is_file(table) and not isinstance(table, Mapping) and key.startswith(("space.", "inputs."))
    ):
        table = {"path": table}
    elif path[0] in ("r0", *KINDS) and _is_of_parameter(key, path):
        table = table if isinstance(table, Mapping) and path[0] in table else {}
    elif key.startswith("initial.") and not isinstance(table, Mapping) and len(path) == 1:
        table = {"count": table} if path == ["where"] else {}  # I = 1 is I = {count = 1}
    if not isinstance(table, Mapping):
        raise EpispaceError(f'"{key}" cannot be set, because {table!r} is not a table.')
    return {**table, path[0]: _with(table.get(path[0], {}), path[1:], value, key)}


def _is_of_parameter(key: str, rest: list[str]) -> bool:
    """Whether the ``rest`` of a key's path follows a parameter's name."""
    before = key.split(".")[: -len(rest)]
    if len(before) == 2:
        return before[0] == "parameters"
    return len(before) == 1 and before[0] not in SECTIONS
