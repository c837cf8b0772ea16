"""Keeps a folder to one thread of one process at a time."""

import errno
import itertools
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from epispace.errors import EpispaceError
from epispace.storage.files import writing

LOCK = ".epispace.lock"
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}
_holders: dict[tuple[int, str], int] = {}  # the thread, by process and folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder, or be refused at once. The thread that holds it may enter again.

    The lock is the operating system's, so it ends with the process. Its file is removed afterwards,
    and so are the folders that were made for it, if they are still empty.
    """
    process, thread = os.getpid(), threading.get_ident()
    path = Path(os.path.realpath(folder))
    key = process, str(path)
    if _holders.get(key) == thread:
        yield
        return
    if _holders.setdefault(key, thread) != thread:
        raise _in_use(folder)
    with ExitStack() as undo:
        try:
            with writing(folder):
                _acquire(path, folder, undo)
            yield
        finally:
            if os.getpid() != process:  # a forked child leaves the folder to its parent
                undo.pop_all()
            try:
                undo.close()
            finally:
                del _holders[key]


def _acquire(path: Path, folder: Path, undo: ExitStack) -> None:
    import filelock

    made = list(itertools.takewhile(lambda each: not each.exists(), (path, *path.parents)))
    undo.callback(_remove_empty, made)
    path.mkdir(parents=True, exist_ok=True)
    # A soft lock is a file that a killed process leaves behind.
    lock = filelock.FileLock(path / LOCK, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _in_use(folder) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    else:
        undo.callback(lock.release)
    undo.callback(_remove_file, path / LOCK)  # while it is held, so that it is nobody else's


def _remove_file(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _remove_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


def _in_use(folder: Path) -> EpispaceError:
    return EpispaceError(
        f"{folder}: this folder is in use by another epispace command or call, which has locked "
        "it. Wait for that to end, or choose another folder."
    )
