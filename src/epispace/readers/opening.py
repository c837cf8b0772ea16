"""A file that is read once, however often it is looked at."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from epispace.readers import formats
from epispace.readers.files import path_of, read_bytes
from epispace.readers.options import reading_of
from epispace.readers.text import Text, normalised
from epispace.readers.workbooks import sheet_text


class File(dict[str, Any]):
    """It is the mapping of a path and options, so it can stand wherever a file is named."""

    def __init__(self, source: Any) -> None:
        super().__init__(source if isinstance(source, Mapping) else {"path": source})
        self.path = path_of(source)
        self.reading = reading_of(source)
        self.content = read_bytes(self.path, self.reading.sheet)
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
