"""Refuses work that cannot fit, before it starts."""

import contextlib
from pathlib import Path

import psutil

from epispace.errors import EpispaceError

_SMALL = 64 * 2**20  # not worth asking the system about
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Bytes that this process can still take, within its container's and its own limits."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            free.append(int(Path(path).read_text()) - used.rss)
    for name, taken in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) > 0:
            free.append(limit - getattr(used, taken))
    return max(min(free), 0)


def require_memory(size: float, what: str, cure: str) -> None:
    if size > _SMALL and size > 0.8 * (free := available_memory()):
        raise EpispaceError(
            f"{what} would need {spell_bytes(size)} of memory, and {spell_bytes(free)} is free. "
            + cure
        )


def spell_bytes(size: float) -> str:
    if size >= 1e12:
        return f"{size / 1e12:,.1f} TB"
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:,.1f} MB"
