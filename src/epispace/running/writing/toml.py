"""TOML as people write it: a section for each part, small tables inline, and long lists wrapped."""

import datetime as dt
import json
import os
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epispace.errors import EpispaceError
from epispace.model.dates import as_moment, spell_moment
from epispace.scenario.sections import Sections

_WIDTH = 100
_INDENT = "    "


def as_toml(sections: Sections, heading: str) -> str:
    """Empty sections are left out, but for [initial], which a scenario needs."""
    tables = {name: each for name, each in sections.items() if not isinstance(each, str)}
    above = {name: each for name, each in sections.items() if isinstance(each, str)}
    blocks = [comment(heading), "".join(_assignment(*each) for each in above.items())]
    for name, section in tables.items():
        if name == "interventions":
            blocks += [_block(f"[[{name}]]", each) for each in section]
        elif name == "strategies":
            blocks += _strategies(section)
        elif section or name == "initial":
            blocks += _section([name], section)
    return "\n".join(filter(None, blocks))


def comment(text: str) -> str:
    lines = (
        "".join(c if c.isprintable() else " " for c in line) for line in text.strip().splitlines()
    )
    return "".join(f"# {line}".rstrip() + "\n" for line in lines)


def spell_number(value: float) -> str:
    """With every digit that it needs, and no more."""
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def _section(path: list[str], table: Mapping[str, Any]) -> Iterator[str]:
    """A table that is too long for a line gets a section of its own."""
    apart = {
        key: each
        for key, each in table.items()
        if isinstance(each, Mapping) and len(f"{key} = {_inline(each)}") > _WIDTH
    }
    yield _block(f"[{'.'.join(map(_key, path))}]", {k: table[k] for k in table if k not in apart})
    for key, each in apart.items():
        yield from _section([*path, key], each)


def _strategies(strategies: Mapping[str, Any]) -> Iterator[str]:
    if not all(strategies.values()):  # an empty one has no header, and their order matters
        yield _block("[strategies]", strategies)
        return
    for name, interventions in strategies.items():
        yield from (_block(f"[[strategies.{_key(name)}]]", each) for each in interventions)


def _block(header: str, table: Mapping[str, Any]) -> str:
    lines = (_assignment(key, value) for key, value in table.items() if value is not None)
    return f"{header}\n{''.join(lines)}"


def _assignment(key: str, value: Any) -> str:
    start = f"{_key(key)} = "
    return f"{start}{_wrapped(value, '', len(start))}\n"


def _wrapped(value: Any, indent: str, taken: int) -> str:
    line = _inline(value)
    if taken + len(line) <= _WIDTH or not line.startswith("[") or line == "[]":
        return line
    inner = indent + _INDENT
    if re.fullmatch(r"[-+.,\de ]*", line[1:-1]):
        rows = textwrap.wrap(line[1:-1] + ",", _WIDTH - len(inner), break_on_hyphens=False)
    else:
        rows = [f"{_wrapped(each, inner, len(inner) + 1)}," for each in value]
    return "[\n" + "".join(f"{inner}{row}\n" for row in rows) + f"{indent}]"


def _inline(value: Any) -> str:
    if isinstance(value, dt.date | np.datetime64) and (moment := as_moment(value)):
        return spell_moment(moment)
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return str(value)
    if isinstance(value, float):
        return spell_number(value)
    if isinstance(value, str | os.PathLike):
        return _text(os.fspath(value))
    if isinstance(value, Mapping):
        pairs = (f"{_key(k)} = {_inline(each)}" for k, each in value.items() if each is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple | range | set):
        return f"[{', '.join(map(_inline, sorted(value) if isinstance(value, set) else value))}]"
    if hasattr(value, "__float__"):
        return spell_number(float(value))
    raise EpispaceError(f"a scenario file cannot hold {value!r}. Give a number, text or a list.")


def _key(key: Any) -> str:
    return str(key) if re.fullmatch(r"[-\w]+", str(key), re.ASCII) else _text(str(key))


def _text(text: str) -> str:
    """Reading a file drops invisible marks and joins accents, so those are spelt as escapes."""
    is_stable = unicodedata.is_normalized("NFC", text)
    if is_stable and text.isprintable() and "'" not in text and re.search(r'["\\]', text):
        return f"'{text}'"
    if re.search("[\ud800-\udfff]", text):
        raise EpispaceError(f"a scenario file cannot hold {text!a}, which is not UTF-8. Rename it.")
    return "".join(
        c if c.isprintable() and (is_stable or c.isascii()) else f"\\U{ord(c):08x}"
        for c in json.dumps(text, ensure_ascii=False)
    )
