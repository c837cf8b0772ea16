"""A file as the user names it, and its bytes, unpacked."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.errors import EpispaceError, listing, one_of, suggestion
from epispace.readers.formats import bundle_format, not_a_table, refuse_archive
from epispace.readers.options import how_to_set

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
}
_BAD_ARCHIVE = zlib.error, lzma.LZMAError, zipfile.BadZipFile
_CHUNK = 2**25
_COPIES = 5  # reading a table takes about this many times its text
_SMALLER = "Use a part of it"


def is_file(source: Any) -> bool:
    """A path, or a mapping with a ``path`` and options."""
    return isinstance(
        source.get("path") if isinstance(source, Mapping) else source, str | os.PathLike
    )


def path_of(source: Any) -> Path:
    return Path(os.path.expanduser(source["path"] if isinstance(source, Mapping) else source))  # noqa: PTH111 - leaves an unknown ~name alone


def with_path(source: Any, path: Any) -> Any:
    return {**source, "path": path} if isinstance(source, Mapping) else path


def read_bytes(path: Path, member: str | None = None) -> bytes:
    """The file's content, unpacked. Its first bytes, not its name, tell how it is packed."""
    if os.path.isdir(path) and (found := bundle_format(members_of(path))):  # noqa: PTH112 - it never raises
        raise not_a_table(path, found)
    with _opening(path):
        check_size(path, path.stat().st_size)
        with path.open("rb") as stream:
            content = stream.read() if path.is_file() else _read_all(path, stream)
    with _unpacking(path):
        if content.startswith(b"PK\x03\x04"):
            content = _from_archive(path, content, member)
        for mark, opener in _OPENERS.items():
            if content.startswith(mark):
                return _read_all(path, opener(io.BytesIO(content)))
    return content


def read_pieces(path: Path, size: int = 2**20) -> Generator[bytes]:
    """The content of a plain or compressed file, unpacked, without holding it all."""
    with _opening(path), path.open("rb") as packed, _unpacking(path):
        head = packed.peek(8)
        opener = next((each for mark, each in _OPENERS.items() if head.startswith(mark)), None)
        stream = opener(packed) if opener else packed
        total = 0
        while piece := stream.read(size):
            total += len(piece)
            check_limit("unpacked_bytes", total, f"{path}: it holds at least {{}} bytes", _SMALLER)
            yield piece


def members_of(path: Path) -> list[str]:
    """The files in a folder or a zip archive, without hidden ones. Other paths have none."""
    with _opening(path):
        if path.is_dir():
            names = [each.name for each in path.iterdir() if each.is_file()]
        elif path.is_file() and next(read_pieces(path, 4), b"") == b"PK\x03\x04":
            with _unpacking(path), zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if not name.endswith("/")]
        else:
            path.stat()
            names = []
    return sorted(name for name in names if not Path(name).name.startswith("."))


def read_member(path: Path, member: str) -> bytes:
    """One of the `members_of` a folder or an archive."""
    if path.is_dir():
        return read_bytes(path / member)
    with _unpacking(path), zipfile.ZipFile(path) as archive:
        check_size(path, archive.getinfo(member).file_size)
        return _read_all(path, archive.open(member))


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        cure = suggestion(path.name, [each.name for each in path.parent.glob("*")])
        raise EpispaceError(f"{path}: there is no such file.{cure or ' Check the path.'}") from None
    except EpispaceError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise EpispaceError(f"{path}: cannot read it ({cause}). Name a readable file.") from None


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except EpispaceError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, *_BAD_ARCHIVE) as error:
        raise EpispaceError(
            f"{path}: the archive cannot be unpacked ({error}). Download or pack it again."
        ) from None


def check_size(path: Path, size: float, least: str = "") -> None:
    check_limit("unpacked_bytes", size, f"{path}: it holds {least}{{}} bytes", _SMALLER)
    require_memory(_COPIES * size, f"{path}: reading {least}{size:,.0f} bytes", f"{_SMALLER}.")


def _read_all(path: Path, stream: IO[bytes]) -> bytes:
    """In pieces, since a small archive can hold any amount."""
    whole = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        check_size(path, whole.tell() + len(chunk), "at least ")
        if len(chunk) == _CHUNK and not chunk.strip(chunk[:1]):
            raise EpispaceError(
                f"{path}: it unpacks to over {len(chunk):,} copies of one byte, so it is no table. "
                "Check that it is the right file."
            )
        whole.write(chunk)
    return whole.getvalue()


def _from_archive(path: Path, content: bytes, member: str | None) -> bytes:
    """A workbook stays as it is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            check_size(path, sum(each.file_size for each in archive.infolist()))
            return content
        if member is None:
            refuse_archive(path, archive.namelist())
        names = [
            name
            for name in archive.namelist()
            if not name.endswith("/")
            and not Path(name).name.lower().startswith((".", "readme", "licen", "thumbs.db"))
        ]
        if member is not None:
            names = [one_of(f"{path}: `sheet`", member, names)]
        if len(names) != 1:
            cure = f"To choose one, {how_to_set('sheet', repr(names[0]))}." if names else "Add one."
            raise EpispaceError(
                f"{path}: the archive must hold one table, but it holds {listing(names[:8])}. "
                f"{cure}"
            )
        check_size(path, archive.getinfo(names[0]).file_size)
        return _read_all(path, archive.open(names[0]))
