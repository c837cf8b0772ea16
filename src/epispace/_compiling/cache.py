"""Numba's cache of compiled code, made safe against damaged files and full disks.

Numba loads whatever it finds, and damaged machine code ends the process. So each file ends with a
checksum, and one that fails it counts as missing: the kernel is compiled, and the file replaced.
"""

import functools
import hashlib
import logging
import pickle
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_CHECKSUM = hashlib.sha256().digest_size


class CheckedCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _say_once(error.strerror or str(error), Path(self.cache_path).parent)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Code is stored with its key: after a race or a full disk, the index can name other code."""

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (key, code))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[1] if stored and stored[0] == key else None

    def _dump(self, value: Any) -> bytes:
        content = super()._dump(value)
        return content + hashlib.sha256(content).digest()  # unpickling stops before it

    def _load_index(self) -> Any:
        heading = pickle.dumps(self._version, protocol=-1)
        if not _intact(self._index_path, heading):
            return {}
        try:
            return super()._load_index()
        except (OSError, ImportError, AttributeError):  # it names types that have since moved
            return {}

    def _load_data(self, name: str) -> Any:
        content = _intact(self._data_path(name))
        return pickle.loads(content) if content else None


def _intact(path: str, heading: bytes = b"") -> bytes | None:
    """What follows the heading in a file, if it agrees with its checksum."""
    try:
        whole = Path(path).read_bytes() if Path(path).is_file() else b""
    except OSError:
        return None
    content = whole[len(heading) : -_CHECKSUM]
    return content if whole == heading + content + hashlib.sha256(content).digest() else None


@functools.cache
def _say_once(cause: str, folder: Path) -> None:
    logging.getLogger("epispace").warning(
        f"{folder}: compiled code cannot be stored there ({cause}), so it will be compiled again "
        "next time. Make room, or set NUMBA_CACHE_DIR to another folder."
    )
