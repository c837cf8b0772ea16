"""From bytes in any encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from epispace.errors import EpispaceError, listing
from epispace.readers.encodings import code_pages
from epispace.readers.options import how_to_set

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_JUDGED = 2**24  # bytes
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


class Text(NamedTuple):
    content: bytes
    notes: list[str]
    notices: list[str]


def normalised(
    path: Path, content: bytes, encoding: str | None = None, *, has_options: bool = True
) -> Text:
    """A file that ``has_options`` can be told its encoding."""
    said = Text(b"", [], [])
    if encoding or not content.isascii() or b"\0" in content:
        text = _decoded(path, content, encoding, has_options, said)
        # So that one name is one id, however it was typed or pasted.
        content = _INVISIBLE.sub("", unicodedata.normalize("NFC", text)).encode(errors="replace")
    content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        raise EpispaceError(f"{path}: this is not a text file. Save it as UTF-8 text, or as xlsx.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return said._replace(content=content)


def _decoded(path: Path, content: bytes, told: str | None, has_options: bool, said: Text) -> str:
    def cure(example: str = "NAME") -> str:
        return "save it as UTF-8" + f", or {how_to_set('encoding', repr(example))}" * has_options

    encoding = told or next((e for mark, e in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content[:64].count(0) > len(content[:64]) // 4:
        is_big = content[:64:2].count(0) > content[1:64:2].count(0)
        encoding = "utf-16-be" if is_big else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    except (LookupError, ValueError):
        raise EpispaceError(
            f'{path}: there is no encoding "{encoding}". Give one such as "cp1250" or "shift_jis".'
        ) from None
    if encoding and b"\0" not in content[:64]:
        raise EpispaceError(f"{path}, line {line}: it is not {encoding}. To mend that, {cure()}.")
    if encoding:
        return "\0?"
    if _is_partly_unicode(content):
        raise EpispaceError(
            f"{path}, line {line}: it is partly UTF-8 and partly not. To mend that, "
            f"{cure('cp1252')}."
        )
    pages = code_pages(content)
    # Bytes that the code page lacks stay apart, so that two ids never become one.
    text = content.decode(pages.names[0], errors="backslashreplace")
    word = re.search(r"[^\s,;\"]{0,20}[^\x00-\x7f][^\s,;\"]{0,20}", text)
    rival = cure(*pages.names[1:2])
    check = f' If "{word[0]}" is misspelt, {rival}.' if word else ""
    name = "Windows-1252" if pages.names[0] == "cp1252" else pages.names[0]
    if pages.is_sure:
        said.notes.append(f"It is not UTF-8, and was read as {name}.{check}")
    else:
        rivals = f"{listing(pages.names[1:4], 'or')} would fit too" if pages.names[1:] else ""
        said.notes.append(f"It is not UTF-8, and was read as {name}.")
        said.notices.append(
            f"Its encoding is uncertain: it was read as {name}, but {rivals or 'that fits poorly'}."
            f"{check}"
        )
    return text


def _is_partly_unicode(content: bytes) -> bool:
    """Other encodings give valid UTF-8 by chance, but seldom for most of their words."""
    words = set(re.findall(rb"[A-Za-z]?[\x80-\xff][A-Za-z\x80-\xff]*", content[:_JUDGED]))
    valid = [word for word in words if "\ufffd" not in word.decode(errors="replace")]
    has_latin_accents = any(re.search(rb"[A-Za-z]\xc3|\xc3.[A-Za-z]", word) for word in valid)
    return has_latin_accents or 2 * len(valid) >= len(words) > 0
