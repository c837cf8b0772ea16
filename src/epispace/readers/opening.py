"""A file that is read once, however often it is looked at; and files that belong together."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError, listing
from epispace.readers import formats
from epispace.readers.files import (
    is_file,
    members_of,
    path_of,
    read_bytes,
    read_member,
    read_pieces,
)
from epispace.readers.options import reading_of
from epispace.readers.text import Text, normalised
from epispace.readers.workbooks import sheet_text


class File(dict[str, Any]):
    """It is the mapping of a path and options, so it can stand wherever a file is named."""

    def __init__(self, source: Any, content: bytes | None = None) -> None:
        super().__init__(source if isinstance(source, Mapping) else {"path": source})
        self.path = path_of(source)
        self.reading = reading_of(source)
        self.content = read_bytes(self.path, self.reading.sheet) if content is None else content
        self._binary = formats.binary_format(self.path, self.content)
        self.format = self._binary or formats.text_format(self.path, self.text.content)

    @cached_property
    def text(self) -> Text:
        if self._binary != formats.WORKBOOK:
            return normalised(self.path, self.content, self.reading.encoding)
        self.refuse("encoding", "separator")
        sheet = sheet_text(self.path, self.content, self.reading.sheet)
        return sheet._replace(content=normalised(self.path, sheet.content).content)

    def refuse(self, *keys: str) -> None:
        """Refuse options that this format has no use for."""
        self.reading.refuse(keys, f"{self.path} is {self.format}")


def opened(source: Any) -> File:
    return source if isinstance(source, File) else File(source)


class Bundle:
    """The tables of one format in a folder or a zip archive. One of them stands for its folder."""

    def __init__(self, source: Any) -> None:
        path = path_of(source)
        self._options = dict(source) if isinstance(source, Mapping) else {}
        self._members = members_of(path)
        self._named = None if self._members or path.is_dir() else path.name
        self.path = path.absolute().parent if self._named else path
        self._members = self._members or members_of(self.path)
        self.name = self.path.resolve().name

    def file(self, *names: str) -> File | None:
        """The one that has any of these names, in any case or subfolder."""
        found = [m for m in self._members if Path(m).name.lower().removesuffix(".gz") in names]
        found = [self._named] if self._named in found else found
        if len(found) > 1:
            raise EpispaceError(f"{self.path}: it holds {listing(found[:4])}. Keep one of them.")
        if not found:
            return None
        content = read_member(self.path, found[0])
        return File(self._options | {"path": self.path / found[0]}, content)


def transport_format_of(source: Any) -> str | None:
    """The format of roads, a timetable, plans or events, told without reading much."""
    if not is_file(source) or isinstance(source, File):
        return None
    path = path_of(source)
    if members := members_of(path):
        return formats.bundle_format(members)
    if not path.is_file():  # a pipe can be read only once
        return None
    return formats.transport_format(next(read_pieces(path, 2**13), b""))
