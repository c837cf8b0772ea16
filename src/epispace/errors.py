"""The error for bad input, and help in wording messages."""

import difflib
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class EpispaceError(ValueError):
    """Bad input. The message names the place, the cause and the cure."""


@contextmanager
def located(place: str | None) -> Iterator[None]:
    """Put ``place`` in front of any `EpispaceError` raised inside."""
    try:
        yield
    except EpispaceError as error:
        if place and not str(error).startswith(place):
            error.args = (f"{place}: {error}",)
        raise


def suggestion(name: str, known: Iterable[str]) -> str:
    """The words ` Did you mean "x"?` for the nearest known name, or nothing if none is near."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    lower = str(name).lower()
    near = difflib.get_close_matches(lower, by_lower, n=1) or [
        candidate for candidate in by_lower if lower.startswith(candidate)
    ]
    return f' Did you mean "{by_lower[near[0]]}"?' if near else ""


def marked(what: str) -> str:
    """A key in backticks. A phrase, or a place such as ``[run] until``, stays as it is."""
    return f"`{what}`" if all(part.isidentifier() for part in what.split(".")) else what


def one_of(what: str, value: Any, choices: Iterable[str]) -> str:
    """``value``, checked to be among ``choices``."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise EpispaceError(
            f'{marked(what)} is "{value}", but it must be '
            f"{listing(known, 'or')}.{suggestion(value, known)}"
        )
    return value


def is_number(value: Any) -> bool:
    """Whether ``value`` is a finite number. True and False are not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return bool(abs(value) < 1e300)  # type: ignore[operator]


def whole_number(what: str, value: Any, *, least: int, most: int = 2**53) -> int:
    """``value`` as an int, checked to be whole and in range."""
    if not is_number(value) or value != int(value) or value < least:
        raise EpispaceError(
            f"{marked(what)} is {value!r}, but it must be a whole number, {least} or more."
        )
    if value > most:
        raise EpispaceError(f"{marked(what)} is {value!r}, but it can be {most:,} at most.")
    return int(value)


def listing(items: Iterable[Any], word: str = "and") -> str:
    """Items joined as in a sentence: "a, b and c"."""
    *first, last = [str(item) for item in items] or ["none"]
    return f"{', '.join(first)} {word} {last}" if first else last


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: "1 row", "1,200 rows"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def shortened(text: str) -> str:
    """A user's text, cut to fit in a message."""
    return text if len(text) <= 200 else f"{text[:200]}…"
