"""Writes files so that they appear whole or not at all."""

import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epispace.errors import EpispaceError

_PARTIAL = ".epispace-partial-"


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
    partial = partial_in(path.parent)
    try:
        with writing(path):
            partial.write_bytes(content)
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def partial_in(folder: Path) -> Path:
    """A new name for what is still being written."""
    return folder / f"{_PARTIAL}{uuid.uuid4().hex}"


def is_partial(path: Path) -> bool:
    return bool(re.fullmatch(re.escape(_PARTIAL) + "[0-9a-f]{32}", path.name))


def remove_partials(folder: Path) -> None:
    """Clear a locked folder of what killed writers left."""
    for path in filter(is_partial, folder.glob(f"{_PARTIAL}*")):
        with suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
