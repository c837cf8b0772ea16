"""Text in CSV that a spreadsheet would run, or a reader pass over, has an apostrophe before it."""

import re

import polars as pl

from epispace.readers.table import MISSING

_EMPTY = "|".join(map(re.escape, MISSING))
# A formula; a comment; or a word that stands for an empty cell or a table's last line.
_RISKY = (
    r"[=@+#%\s]|-(?:[^0-9.]|.*[^0-9.eE+-]|.*[0-9.][-+])"
    rf"|(?:{_EMPTY}|(?i:(?:grand )?totals?|sum):?)$"
)
# Text that already looks escaped gets one more, so that taking one off always restores it.
_UNSAFE = f"(?s)('*(?:{_RISKY}))"


def escaped(texts: pl.Series) -> pl.Series:
    return texts.str.replace(f"^{_UNSAFE}", "'$1")


def unescaped(texts: pl.Series) -> pl.Series:
    if not texts.str.starts_with("'").any():
        return texts
    return texts.str.replace(f"^'{_UNSAFE}", "$1")
