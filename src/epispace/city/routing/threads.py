"""Spreads parts of a job over threads. No part's answer depends on which thread takes it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Part = TypeVar("Part")
Found = TypeVar("Found")


def on_threads(work: Callable[[Part], Found], parts: Sequence[Part], threads: int) -> list[Found]:
    """Parts must be short, since Ctrl-C waits for those under way."""
    if threads == 1 or len(parts) < 2:
        return [work(part) for part in parts]
    pool = ThreadPoolExecutor(threads, thread_name_prefix="epispace")
    try:
        return list(pool.map(work, parts))
    finally:
        pool.shutdown(cancel_futures=True)
