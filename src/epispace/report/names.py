"""Users' names as a figure can show them: whatever their characters, and however long."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

_UNSEEN = ("Cc", "Cs", "Zl", "Zp")  # control codes, halves of characters, and breaks
_NOT_XML = "\ufffe\uffff"


def visible(text: str) -> str:
    """With characters that have no shape written as Python writes them, like ``\\x1b``."""
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in _UNSEEN or each in _NOT_XML else each
        for each in text
    )


def width_of(label: str) -> int:
    """Of its longest line, in Latin letters."""
    return max(sum(map(_width, line)) for line in label.split("\n"))


def fitted(name: Any, width: int, lines: int) -> str:
    """The name in some lines. One that is too long loses its middle, since names differ at ends."""
    text = visible(str(name))
    keep = min(len(text), width * lines)
    while len(wrapped := _wrapped(_elided(text, keep), width)) > lines:
        keep -= 1
    return "\n".join(wrapped)


def all_fitted(names: Iterable[Any], width: int, lines: int) -> list[str]:
    """Different names that would look the same are numbered by their place."""
    texts = [str(name) for name in names]
    labels = {text: fitted(text, width, lines) for text in texts}
    times = Counter(labels.values())
    return [
        labels[text] if times[labels[text]] == 1 else f"{labels[text]} ({k})"
        for k, text in enumerate(texts, 1)
    ]


def _elided(text: str, keep: int) -> str:
    if keep >= len(text):
        return text
    return f"{text[: (keep + 1) // 2]}…{text[len(text) - keep // 2 :]}"


def _wrapped(text: str, width: int) -> list[str]:
    """Broken between words if it has any. `textwrap` does not know that some letters are wide."""
    lines = [""]
    for each in text:
        if width_of(lines[-1] + each) <= width:
            lines[-1] += each
            continue
        line = lines[-1] + each
        cut = max(line.rfind(" "), line.rfind("_", 1, -1)) + 1 or len(line) - 1
        lines[-1:] = [line[:cut].rstrip(" "), line[cut:]]
    return [line for line in lines if line] or [""]


def _width(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1
