"""What the commands with several files and threads do alike."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from epispace._quotas import usable_cores
from epispace.errors import EpispaceError, whole_number
from epispace.readers.files import is_file, path_of


def checked_threads(threads: int | None) -> int:
    return (
        usable_cores() if threads is None else whole_number("threads", threads, least=1, most=1024)
    )


@contextmanager
def reading(files: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except EpispaceError as error:
        error.args = (readdressed(str(error), files),)
        raise


def readdressed(message: str, files: Mapping[str, Any]) -> str:
    """Advice to use `--read` gains the key of the file that the message is about."""
    place = message.partition(": ")[0]
    named = (key for key, each in files.items() if is_file(each) and path_of(each).name in place)
    key = next(named, None)
    return re.sub(r'(`--read "?)', rf"\1{key}.", message) if key else message
