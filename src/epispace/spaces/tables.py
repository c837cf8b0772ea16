"""Which of a space's arguments are tables, and so may name files."""

from collections.abc import Callable, Mapping
from typing import Any

from epispace.readers.columns import Columns
from epispace.spaces.space import TABLES, Space

Change = Callable[[Any], Any]

FLOW_MODELS = ("gravity", "radiation")


def is_one_table(value: Any) -> bool:
    """Whether a mapping is a table with its options, and no collection of tables."""
    return isinstance(value, Mapping) and "path" in value


def is_flow_model(value: Any) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("model"), str)


def without_columns(
    source: Any, synonyms: Mapping[str, str] | None = None
) -> tuple[Any, Columns | None]:
    """A table that has no argument for its columns takes them among its options."""
    if not is_one_table(source) or "columns" not in source:
        return source, None
    columns, role = source["columns"], synonyms or {}
    if isinstance(columns, Mapping):
        columns = {role.get(name, name): column for name, column in columns.items()}
    elif isinstance(columns, list | tuple):
        columns = [role.get(str(name), name) for name in columns]
    return {key: value for key, value in source.items() if key != "columns"}, columns


def with_tables(section: Mapping[str, Any], change: Change, kind: Any = None) -> dict[str, Any]:
    """A [space] section in which each table, however deep, has been through ``change``."""
    kind = section.get("kind", kind)

    def table(value: Any) -> Any:
        return value if isinstance(value, int | None) else change(value)

    def travel(value: Any) -> Any:
        is_model = is_flow_model(value) or (isinstance(value, str) and value in FLOW_MODELS)
        return value if is_model else table(value)

    found = {key: table(value) if key in TABLES else value for key, value in section.items()}
    if kind not in ("groups", "patches"):
        return found
    found |= {key: travel(found[key]) for key in ("migration", "transfers") if key in found}
    contact, groups = found.get("contact"), found.get("groups")
    if kind == "groups" and isinstance(contact, Mapping) and not is_one_table(contact):
        found["contact"] = {name: table(layer) for name, layer in contact.items()}
    elif kind == "groups" and contact is not None:
        found["contact"] = table(contact)
    elif isinstance(contact, Mapping) and "flows" in contact:
        found["contact"] = {**contact, "flows": travel(contact["flows"])}
    if isinstance(groups, Space):
        groups = {key: value for key, value in groups._given.items() if value is not None}
    if isinstance(groups, Mapping):
        found["groups"] = with_tables(groups, change, "groups")
    return found
