"""Categories that stand for numbers, such as "0-17", "65+" and "two or more"."""

import math
import re
from typing import NamedTuple

_COUNTING = "zero one two three four five six seven eight nine ten"
_WORDS = {word: str(k) for k, word in enumerate(_COUNTING.split())} | {"none": "0"}
_ANSWERS = {"no": "0", "false": "0", "yes": "1+", "true": "1+"}
_UNITS = r"\b(aged?|years?|yrs?|old|persons?|people|cars?|vehicles?|workers?|child(ren)?)\b|[$£€]"
_N = r"(-?\d+(?:\.\d+)?)"
_TO = r"(?:[-‐‑–—−]|to|\.\.| )"
_BELOW = r"(?:<|under|below|less than|fewer than|lt)"
_ABOVE = r"(?:>|over|above|more than|gt)"


class Band(NamedTuple):
    low: float
    high: float
    has_low: bool = True  # whether that end is inside it
    has_high: bool = True


def band_of(label: str) -> Band | None:
    """None if the label is no number and no band."""
    text = _tidied(label)
    if found := re.fullmatch(_N, text):
        return Band(float(found[1]), float(found[1]))
    if found := re.fullmatch(rf"([\[(]) ?{_N} ?[,;] ?(?:{_N}|inf) ?([\])])", text):
        band = Band(float(found[2]), float(found[3] or "inf"), found[1] == "[", found[4] == "]")
        return band if band.low <= band.high else None
    if found := re.fullmatch(rf"({_ABOVE})? ?{_N} ?{_TO} ?({_BELOW})? ?{_N}", text):
        band = Band(float(found[2]), float(found[4]), not found[1], not found[3])
        return band if band.low <= band.high else None
    from_a_number = rf"{_N} ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))"
    if found := re.fullmatch(rf"{from_a_number}|(?:>=|≥|ge|at least) ?{_N}", text):
        return Band(float(found[1] or found[2]), math.inf)
    to_a_number = rf"{_N} (?:and|or|&) (?:under|younger|below|less|fewer)"
    if found := re.fullmatch(rf"{to_a_number}|(?:<=|≤|le|up to|at most) ?{_N}", text):
        return Band(-math.inf, float(found[1] or found[2]))
    if found := re.fullmatch(rf"{_ABOVE} ?{_N}", text):
        return Band(float(found[1]), math.inf, has_low=False)
    if found := re.fullmatch(rf"{_BELOW} ?{_N}", text):
        return Band(-math.inf, float(found[1]), has_high=False)
    return None


def least_count(label: str) -> float | None:
    """The smallest whole number, from 0, that a label allows."""
    if (band := band_of(label)) is None:
        return None
    return 0 if band.low == -math.inf else band.low + (not band.has_low)


def _tidied(label: str) -> str:
    """In digits, and without units."""
    text = " ".join(re.sub(_UNITS, " ", label.lower().replace("_", " ")).split())
    text = re.sub(r"[a-z]+", lambda word: _WORDS.get(word[0], word[0]), _ANSWERS.get(text, text))
    if not text.startswith(("[", "(")):
        text = re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", text)
    return re.sub(r"(?<![\d.])(\d+)k\b", r"\g<1>000", text)
