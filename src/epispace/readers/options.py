"""The options that go with a file, and how a message tells a user to set one."""

import dataclasses
import json
import numbers
import re
from collections.abc import Collection, Mapping
from typing import Any

from epispace.errors import EpispaceError, one_of

KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "ft": 3.048e-4}
_LENGTH_NAMES = {"kilometre": "km", "kilometer": "km", "metre": "m", "meter": "m"}
_LENGTH_NAMES |= {"mile": "mi", "foot": "ft", "feet": "ft"}
_CHOICES: dict[str, Collection[str]] = {
    "decimal": ".,",
    "date_order": ("dmy", "mdy"),
    "separator": "\t;,| ",
    "values": ("count", "density"),
    "length_unit": KILOMETRES,
    "weeks": ("iso", "mmwr"),
    "gaps": ("unknown", "zero", "included"),
}
_QUOTED_WORD = r"""["'][-\w]+["']"""
_SWITCHES = ("header", "add_up")
# The options that only some files can honour, and what those are.
SPECIAL = {
    "values": "a raster",
    "length_unit": "a map or a table of places",
    **dict.fromkeys(("weeks", "gaps", "add_up"), "case counts"),
}


@dataclasses.dataclass(frozen=True)
class Reading:
    """What a file cannot always tell about itself. None means that it should be worked out."""

    encoding: str | None = None
    separator: str | None = None
    header: bool | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None  # of a workbook; or the file in a zip archive
    where: str | None = None  # which rows to keep
    missing: tuple[str, ...] | None = None  # ids that mean nobody, or cells that mean no value
    values: str | None = None  # of a raster
    length_unit: str | None = None
    weeks: str | None = None
    gaps: str | None = None  # what became of the cases between rows that are far apart
    add_up: bool | None = None  # the counts of rows that share a time

    def refuse(self, keys: Collection[str], what: str) -> None:
        """Refuse those of ``keys`` that are set. ``what`` says why, like "a.tif is a raster"."""
        for key in keys:
            if getattr(self, key) is not None:
                raise EpispaceError(f"{what}, so `{key}` has no meaning. Remove it.")


OPTIONS = tuple(vars(Reading()))


def reading_of(source: Any) -> Reading:
    given = source if isinstance(source, Mapping) else {}
    return Reading(
        **{
            one_of("an option for reading a file", key, OPTIONS): _checked(key, value)
            for key, value in given.items()
            if key != "path"
        }
    )


def how_to_set(key: str, value: str) -> str:
    """``value`` is as in TOML."""
    setting = f"{key}={value[1:-1] if re.fullmatch(_QUOTED_WORD, value) else value}"
    if value.startswith("["):
        cells = value[1:-1].replace('", "', ",").replace(", ", ",").replace('"', "")
        setting = f"{key}={cells}" if re.fullmatch(r"[-\w,.…]*", cells) else f'"{key}={cells}"'
    if key == "where" and value.startswith('"'):  # a shell would take its spaces and marks
        setting = f'"where={value[1:]}'
    return f"give the file as `{{path = …, {key} = {value}}}`, or use `--read {setting}`"


def for_table(key: str, message: str) -> str:
    """A message about the table under a dotted key, which `--read` does not reach."""
    return re.sub(r'`--read ("?)', lambda found: f"`--set {found[1]}{key}.", message)


def how_to_keep(reading: Reading, column: str, relation: str, value: Any) -> str:
    """The `where` that also keeps only the rows whose column has that relation to a value."""
    name = column if column.isascii() and column.isidentifier() else f'"{column}"'
    text = str(value)
    if not text.replace(".", "", 1).isdecimal():
        text = "'{}'".format(text.replace("'", "''"))
    given = reading.where or ""
    given = f"({given})" if re.search(r"(?i)\bor\b", given) else given
    condition = f"{given} AND " * bool(given) + f"{name} {relation} {text}"
    return how_to_set("where", json.dumps(condition, ensure_ascii=False))


def _checked(key: str, value: Any) -> Any:
    if value is None:
        return None
    if key == "missing":
        if isinstance(value, str):  # as on a command line
            value = [cell.strip().strip("'\"") for cell in value.split(",")]
        cells = value if isinstance(value, list | tuple | set) else [value]
        if not all(isinstance(cell, str | numbers.Real) for cell in cells):
            raise EpispaceError(f'`missing` is {value!r}, but it must be like [-1, "unknown"].')
        return tuple(str(cell).strip() for cell in cells)
    if key in _SWITCHES and isinstance(value, bool):
        return value
    if key in _SWITCHES or not isinstance(value, str):
        wanted = "true or false" if key in _SWITCHES else "text"
        raise EpispaceError(f"`{key}` is {value!r}, but it must be {wanted}.")
    if key == "length_unit":
        value = _LENGTH_NAMES.get(value.lower().removesuffix("s"), value)
    return one_of(key, value.lower(), _CHOICES[key]) if key in _CHOICES else value
