"""Writes files so that they appear whole or not at all."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epispace.errors import EpispaceError

PARTIAL = ".epispace-partial-"


class StorageError(EpispaceError):
    """The disk refused a write. The input was fine, and the same call may work later."""


@contextmanager
def writing(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"{place}: cannot write there ({error.strerror or error}). Make room or choose another "
            "place, and run the same command again; what was stored so far is kept."
        ) from None


def write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{PARTIAL}{uuid.uuid4().hex}")
    try:
        with writing(path):
            partial.write_bytes(content)
            partial.replace(path)
    finally:
        if partial.exists():
            partial.unlink()
