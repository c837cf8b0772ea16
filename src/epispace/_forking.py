"""Turns the hangs of a forked process into an error.

A fork copies the parent's memory but only one of its threads. Whatever waits for another of them,
or for a lock that another held, then waits for ever.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING, Any

from epispace.errors import EpispaceError

if TYPE_CHECKING:
    from concurrent.futures import Future

_PATIENCE = 3.0  # seconds, for what takes a millisecond if it can be done at all
# Code that runs under a lock of the whole process: imports, cached properties, compiling, drawing.
_LOCKING = {"importlib", "functools", "numba", "llvmlite", "matplotlib"}
# Where Polars hands work to its threads. Nearly every operation on a table starts with `lazy`.
_THREADED = {
    "LazyFrame": ("collect",),
    "DataFrame": ("lazy", "is_duplicated", "n_unique", "to_numpy", "write_csv", "write_parquet"),
    "Series": ("filter", "n_unique", "search_sorted", "sort", "unique", "value_counts"),
}
# These need no threads for plain values, which is all that a grid of patches takes.
_SOMETIMES_THREADED = {"DataFrame": ("with_columns",), "Series": ("gather",)}
_POLARS = "after its parent had used Polars, which handles epispace's tables"

_is_forked = False
_locks_held = False  # by other threads, at the moment of this process's latest fork
_locks_lost = False
_polars_probe: "Future[Any] | None" = None


class ProcessLock:
    """A lock that is free in a forked child, for work that can simply be done again there."""

    def __init__(self) -> None:
        self._by_process: dict[int, threading.Lock] = {}

    def __enter__(self) -> None:
        self._by_process.setdefault(os.getpid(), threading.Lock()).acquire()

    def __exit__(self, *_: object) -> None:
        self._by_process[os.getpid()].release()


def require_locks() -> None:
    """Refuse if this process was forked while a thread of ours held a library's lock."""
    if _locks_lost:
        raise _use_spawn("while another thread was in the middle of epispace's work")


def require_polars() -> None:
    """Refuse if Polars started its threads, which it does only once, before the fork."""
    require_locks()
    if _polars_is_lost():
        raise _use_spawn(_POLARS)


def require_answer(ask: Callable[[], object], what: str) -> None:
    """Refuse if ``what``, which ``ask`` puts a question to, was left behind in the parent."""
    if _may_be_forked() and not _tried(ask).done():
        raise _use_spawn(f"after its parent had started {what}")


def _polars_is_lost() -> bool:
    global _polars_probe
    if not _may_be_forked():
        return False
    if _polars_probe is None:
        import polars as pl

        _polars_probe = _tried(lambda: pl.Series([2, 1]).sort())
    return not _polars_probe.done()


def _guard_polars() -> None:
    """Tables are used all over epispace, so a forked process is checked on its way into Polars.

    No other process is touched, and nor are calls that do not come from epispace.
    """
    for methods in (_THREADED, _SOMETIMES_THREADED):
        for kind, names in methods.items():
            owner = getattr(sys.modules.get("polars"), kind, None)
            for name in names:
                method = getattr(owner, name, None)
                if method and not hasattr(method, "checks_fork"):
                    setattr(owner, name, _guarded(method, may_work=methods is not _THREADED))


def _guarded(method: Callable[..., Any], *, may_work: bool) -> Callable[..., Any]:
    @functools.wraps(method)
    def checked(*arguments: Any, **options: Any) -> Any:
        call = functools.partial(method, *arguments, **options)
        if "epispace" not in _packages(sys._getframe()) or not _polars_is_lost():  # noqa: SLF001
            return call()
        if may_work and (attempt := _tried(call)).done():
            return attempt.result()
        raise _use_spawn(_POLARS)

    vars(checked)["checks_fork"] = True
    return checked


def _packages(frame: FrameType | None) -> set[str]:
    """Whose code a thread is in the middle of, this module's apart."""
    modules = set()
    while frame:
        modules.add(str(frame.f_globals.get("__name__")))
        frame = frame.f_back
    return {module.partition(".")[0] for module in modules - {__name__}}


def _may_be_forked() -> bool:
    """This module may have been imported only after the fork."""
    processes = sys.modules.get("multiprocessing")
    if _is_forked or processes is None or processes.parent_process() is None:
        return _is_forked
    return processes.get_start_method(allow_none=True) != "spawn"


def _tried(action: Callable[[], Any]) -> "Future[Any]":
    """Not done if the action hangs. An executor's thread would be waited for at exit."""
    from concurrent.futures import Future

    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(action())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(_PATIENCE)
    return outcome


def _use_spawn(when: str) -> EpispaceError:
    return EpispaceError(
        f"this process was forked {when}, so it would hang. Start workers with spawn: "
        '`multiprocessing.get_context("spawn")`. Or use none, since epispace runs on every core.'
    )


def _before_fork() -> None:
    global _locks_held
    frames = sys._current_frames()  # noqa: SLF001 - documented
    others = [_packages(top) for thread, top in frames.items() if thread != threading.get_ident()]
    _locks_held = any("epispace" in each and each & _LOCKING for each in others)


def _in_child() -> None:
    global _is_forked, _locks_lost, _polars_probe
    _is_forked = True
    _locks_lost |= _locks_held
    _polars_probe = None
    _guard_polars()


if _may_be_forked():
    _guard_polars()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
