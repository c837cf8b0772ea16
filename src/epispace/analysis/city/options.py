"""What the commands with several files and threads do alike."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from epispace._quotas import usable_cores
from epispace.errors import EpispaceError, whole_number
from epispace.readers.files import is_file, path_of
from epispace.readers.options import for_table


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
    """Advice to use `--read` becomes advice to use `--set KEY.`, for the file that it names."""
    place = message.partition(": ")[0]
    given = {key: source for key, source in files.items() if source is not None}
    named = (key for key, each in given.items() if is_file(each) and path_of(each).name in place)
    return for_table(next(named, next(iter(given))), message)
