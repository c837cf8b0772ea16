"""Keeps BLAS on one thread while large equations are solved.

A step's products are bound by memory, so more threads gain little. On a busy machine they spin
while they wait for each other, and a solution takes many times as long.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_THREADED = 5000  # equations; BLAS keeps fewer on one thread by itself

_lock = threading.Lock()
_limit = ExitStack()  # the setting is the whole process's, so the last solver to end restores it
_solvers = 0


@contextmanager
def on_one_thread(equations: int) -> Iterator[None]:
    global _solvers
    if equations < _THREADED:
        yield
        return
    with _lock:
        if not _solvers:
            _limit.enter_context(_pools().limit(limits=1, user_api="blas"))
        _solvers += 1
    try:
        yield
    finally:
        with _lock:
            _solvers -= 1
            if not _solvers:
                _limit.close()


@functools.cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
