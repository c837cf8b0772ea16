"""Refuses work that cannot fit, before it starts."""

import math
from typing import NamedTuple

import psutil

from epispace._quotas import memory_left
from epispace.errors import EpispaceError

SMALL = 32 * 2**20  # not worth asking the system about
_USABLE = 0.8  # the rest is for what estimates miss, and for libraries that are yet to be loaded


class Memory(NamedTuple):
    """Bytes. An array takes addresses at once, and memory only where it is written to."""

    resident: float
    addresses: float


def free_memory() -> Memory:
    """What this process can still take, within the machine, its quotas and its `ulimit`."""
    process = psutil.Process()
    used = process.memory_info()
    addresses = [math.inf]
    for name, taken in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) > 0:
            addresses.append(limit - getattr(used, taken, 0))
    resident = min([psutil.virtual_memory().available, *memory_left()])
    return Memory(max(resident, 0), max(min(addresses), 0))


def shortage(need: Memory, free: Memory, what: str, cure: str) -> EpispaceError | None:
    """The refusal, if ``need`` does not fit."""
    short = [
        (size, left)
        for size, left in zip(need, free, strict=True)
        if size > max(SMALL, _USABLE * left)
    ]
    if not short:
        return None
    size, left = min(short, key=lambda each: each[1])
    return EpispaceError(
        f"{what} would need {spell_bytes(size)} of memory, and {spell_bytes(_USABLE * left)} can "
        f"be spared. {cure}"
    )


def require_memory(size: float, what: str, cure: str) -> None:
    if size > SMALL and (error := shortage(Memory(size, size), free_memory(), what, cure)):
        raise error


def spell_bytes(size: float) -> str:
    if size >= 1e12:
        return f"{size / 1e12:,.1f} TB"
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:,.1f} MB"
