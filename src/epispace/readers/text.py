"""From a path to text: unpacks gzip and zip, and finds the encoding."""

import codecs
import gzip
import io
import unicodedata
import zipfile
import zlib
from pathlib import Path

from epispace.errors import EpispaceError, listing, suggestion

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked. Its first bytes, not its name, tell how it is packed."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        beside = [each.name for each in path.parent.glob("*")]
        cure = suggestion(path.name, beside) or " Check the path."
        raise EpispaceError(f"{path}: there is no such file.{cure}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise EpispaceError(f"{path}: cannot read it ({cause}). Name a readable file.") from None
    try:
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content)
        if content.startswith(b"PK\x03\x04"):
            return _only_member(path, content)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise EpispaceError(
            f"{path}: the archive cannot be unpacked ({error}). Download or pack it again."
        ) from None
    return content


def _only_member(path: Path, content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            raise EpispaceError(f"{path}: this is an Excel workbook. Save the sheet as CSV.")
        names = [
            name
            for name in archive.namelist()
            if not name.endswith("/")
            and not Path(name).name.lower().startswith((".", "readme", "licen"))
        ]
        if len(names) != 1:
            raise EpispaceError(
                f"{path}: the archive must hold one table, but it holds {listing(names[:8])}. "
                "Unpack it and name the file that you want."
            )
        return archive.read(names[0])


def decode(path: Path, content: bytes) -> tuple[str, list[str]]:
    """The text, with every line ended by a line feed, and a note if the encoding was assumed."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content[:64].count(0) > len(content[:64]) // 4:
        encoding = (
            "utf-16-be" if content[:64:2].count(0) > content[1:64:2].count(0) else "utf-16-le"
        )
    notes = []
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if not encoding and len(content.decode(errors="ignore").encode()) > len(
            content.decode("ascii", "ignore")
        ):
            line = content.count(b"\n", 0, error.start) + 1
            raise EpispaceError(
                f"{path}, line {line}: it mixes UTF-8 with another encoding. Save it all as UTF-8."
            ) from None
        text = "\0" if encoding else content.decode("cp1252", errors="replace")
        notes.append("It is not UTF-8, and was read as Windows-1252.")
    if "\0" in text:
        raise EpispaceError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)  # so that one accented name is one id
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a"), notes
