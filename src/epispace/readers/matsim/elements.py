"""Streams the elements of an XML file. No DTD is fetched, and no entity is expanded."""

import math
from collections.abc import Callable
from pathlib import Path
from xml.parsers import expat

from epispace.errors import EpispaceError, shortened
from epispace.readers.files import read_pieces

Attributes = dict[str, str]


class BadElement(Exception):
    """The cause and the cure. The file and the line are added to them."""


def walk(
    path: Path,
    opens: Callable[[str, Attributes], None],
    closes: Callable[[str, str], None] | None = None,
) -> None:
    """``closes`` is given the element's name, and its text if it has no children."""
    parser = expat.ParserCreate()
    parser.EntityDeclHandler = _refuse_entities
    parser.StartElementHandler = opens
    if closes:
        texts: list[str] = []

        def close(tag: str) -> None:
            closes(tag, "".join(texts).strip())
            texts.clear()

        parser.buffer_text = True
        parser.CharacterDataHandler = texts.append
        parser.EndElementHandler = close
    try:
        for piece in read_pieces(path):
            parser.Parse(piece, False)
        parser.Parse(b"", True)
    except BadElement as error:
        raise EpispaceError(f"{path.name}, line {parser.CurrentLineNumber}: {error}") from None
    except EpispaceError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:  # the last two: its encoding
        cause = str(error).partition(": line")[0]
        raise EpispaceError(
            f"{path.name}, line {parser.CurrentLineNumber}: the XML is damaged or cut short "
            f"({cause}). Write it again."
        ) from None


def needed(tag: str, attributes: Attributes, key: str) -> str:
    if not (text := attributes.get(key)):
        raise BadElement(f"this <{tag}> has no `{key}`. Add it.")
    return text


def number(tag: str, attributes: Attributes, key: str, least: float = -math.inf) -> float:
    text = needed(tag, attributes, key)
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (value >= least and abs(value) < 1e15):
        wanted = "a number" + f", {least:g} or more" * math.isfinite(least)
        raise BadElement(f'`{key}` is "{shortened(text)}", but it must be {wanted}. Correct it.')
    return value


def _refuse_entities(*_: object) -> None:
    raise BadElement(
        "it declares XML entities, which could unpack to any size or name other files. Export it "
        "again without them."
    )
