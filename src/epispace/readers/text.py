"""From bytes in any encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import re
import unicodedata
from pathlib import Path

from epispace.errors import EpispaceError
from epispace.readers.files import how_to_set

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_OTHER_ENCODING = how_to_set("encoding", '"cp1250"')


def normalised(path: Path, content: bytes, encoding: str | None = None) -> tuple[bytes, list[str]]:
    """The text, and a note if the encoding was assumed."""
    notes: list[str] = []
    if encoding or not content.isascii() or b"\0" in content:
        text = _decoded(path, content, encoding, notes)
        # So that one name is one id, however it was typed or pasted.
        content = _INVISIBLE.sub("", unicodedata.normalize("NFC", text)).encode(errors="replace")
    content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        raise EpispaceError(f"{path}: this is not a text file. Save it as UTF-8 text, or as xlsx.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, notes


def _decoded(path: Path, content: bytes, told: str | None, notes: list[str]) -> str:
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
        raise EpispaceError(
            f"{path}, line {line}: it is not {encoding}. Save it as UTF-8, or {_OTHER_ENCODING}."
        )
    if encoding:
        return "\0?"
    if not content.decode(errors="ignore").isascii():
        raise EpispaceError(
            f"{path}, line {line}: it is partly UTF-8 and partly not. Save it all as UTF-8, or "
            f"{_OTHER_ENCODING}."
        )
    # Bytes that the code page lacks stay apart, so that two ids never become one.
    text = content.decode("cp1252", errors="backslashreplace")
    if sample := re.search(r"[^\s,;\"]{0,20}[^\x00-\x7f][^\s,;\"]{0,20}", text):
        notes.append(
            f'It is not UTF-8, and was read as Windows-1252. If "{sample[0]}" is misspelt, '
            f"{_OTHER_ENCODING}."
        )
    return text
