"""Which code page a text is in, when it is not Unicode."""

import re
from typing import NamedTuple

_WESTERN = "cp1252"
_LATIN = (_WESTERN, "cp1250", "cp1254", "cp1257", "mac_roman", "cp850")
_ALPHABETS = ("cp1251", "cp1253", "cp1256", "cp1255", "koi8_r", "cp874")
_ASIAN = ("cp932", "gb18030", "cp949", "big5", "euc_jp")
_BY_USE = (*_LATIN, *_ALPHABETS[:1], *_ASIAN, *_ALPHABETS[1:])
# French, German, Spanish and Catalan, Portuguese, Italian, Nordic, Dutch
_WESTERN_LETTERS = (
    *("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñüàèòïçºª", "áâãàçéêíóôõúüºª", "àèéìíòóù"),
    *("åäöæøéü", "éèëïöü"),
)
_SAMPLE = 2**16  # bytes
# In the units of charset-normalizer, how much worse than the best a reading may be.
_NOISIER, _LESS_COHERENT = 0.04, 0.1


class CodePages(NamedTuple):
    """The plausible ones, the likeliest first."""

    names: list[str]
    is_sure: bool


def code_pages(content: bytes) -> CodePages:
    """Tables hold few words, so the library's ranking is joined with the shapes of the words."""
    sample = _with_accents(content)
    western = sample.decode(_WESTERN, errors="replace")
    words = [word for word in re.findall(r"[^\0-@\[-`{-\x7f]+", western) if not word.isascii()]
    accented = sum(not letter.isascii() for word in words for letter in word if len(word) > 2)
    is_latin = 5 * accented <= 3 * sum(len(word) for word in words if len(word) > 2)
    inside = re.findall(r"(?<=\w)[^\w\0-\x7f’´–—·\xa0](?=\w)|[^\W\0-\x7f]|\ufffd", western.lower())
    if is_latin and any(set(inside) <= set(f"{letters}µ²") for letters in _WESTERN_LETTERS):
        return CodePages([_WESTERN], is_sure=True)

    from charset_normalizer import from_bytes

    tried = [name for name in _BY_USE if name in _ASIAN or (name in _LATIN) == is_latin]
    if 2 * len(re.findall("[\uff61-\uff9f]", sample.decode("cp932", "ignore"))) > accented:
        tried.remove("cp932")  # its half-width letters are what other text looks like in it
    matches = list(from_bytes(sample, cp_isolation=tried, threshold=0.3, enable_fallback=False))
    least = min((each.chaos for each in matches), default=0)
    matches = [each for each in matches if each.chaos < least + _NOISIER]
    most = max((each.coherence for each in matches), default=0)
    kept = [
        each
        for each in matches
        if each.coherence > most - _LESS_COHERENT or _WESTERN in each.could_be_from_charset
    ]
    names = [name for name in tried if any(name in each.could_be_from_charset for each in kept)]
    return CodePages(names or [_WESTERN], is_sure=len(kept) == 1)


def _with_accents(content: bytes) -> bytes:
    """The distinct lines that are not ASCII, without their numbers."""
    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start()) + 1 if first else 0
    lines = content[start : start + 16 * _SAMPLE].splitlines()
    words = (re.sub(rb"(?<![\x80-\xff])[\0-@]+", b" ", line) for line in lines)
    sample = b"\n".join(dict.fromkeys(line for line in words if not line.isascii()))
    return sample if len(sample) <= _SAMPLE else sample[: max(sample.rfind(b" ", 0, _SAMPLE), 1)]
