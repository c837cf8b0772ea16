"""Finds fonts for the scripts that Matplotlib's own lacks, such as Chinese, Hindi or Thai."""

import functools
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# Boxes for every character, and fonts whose codes are not Unicode's.
_NOT_LETTERS = ("Last Resort", "LastResort", ".LastResort", "STIXNonUnicode", "cm")


def add_fonts(figure: Figure) -> None:
    """Let each text fall back on those fonts of this machine that have its characters."""
    for text in figure.findobj(Text):
        if families := {_family_with(each) for each in _unusual(text.get_text())}:
            text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, families))])
            text.set_fontweight("normal")  # few such fonts have a bold, and Matplotlib would say so


def can_draw(text: str) -> bool:
    return all(_family_with(each) for each in _unusual(text))


def needs_browser(figure: Figure) -> bool:
    """Whether some text needs another font, or is written from right to left."""
    characters = "".join(text.get_text() for text in figure.findobj(Text))
    directions = set(map(unicodedata.bidirectional, characters))
    return bool(_unusual(characters) or directions & {"R", "AL"})


@contextmanager
def missing_glyphs_allowed() -> Iterator[None]:
    """For text that Matplotlib only measures, and a browser draws."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def _unusual(text: str) -> set[str]:
    if text.isascii():
        return set()
    usual = _characters(font_manager.findfont(font_manager.FontProperties()))
    return {each for each in text if not each.isascii() and ord(each) not in usual}


@functools.cache
def _family_with(character: str) -> str | None:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name))
    for font in fonts:
        is_plain = font.style == "normal" and font.weight in (400, "normal", "regular")
        is_usable = is_plain and not font.name.startswith(_NOT_LETTERS)
        if is_usable and ord(character) in _characters(font.fname):
            return font.name
    return None


@functools.cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # removed since Matplotlib listed it
        return frozenset()
