"""Ages and bands of age, in their usual spellings."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from epispace._arrays import Floats

_NUMBER = r"\d{1,3}(?:\.\d+)?"
_WORDS = r"^(?:age[ds]?|y|x|a)[ _.]*(?=[\d<>\[(_])|[ _]*(?:years?|yrs?|y)(?: old)?(?![a-z])"
_FROM_ZERO = rf"(?:<=?|≤|under|below|less than|_?lt)[ _]*{_NUMBER}"
_FROM_AN_AGE = (
    rf"({_NUMBER})",
    rf"\[? ?({_NUMBER})[ _]*(?:[-‐‑–—−_,; ]|to|\.\.)[ _]*(?:{_NUMBER}|inf|∞|\+)? ?[)\]\[]?",
    rf"({_NUMBER})[ _]*(?:\+|plus|(?:and|or|&)[ _](?:over|older|above|more|up))",
    rf"(?:>=|≥|_?ge)[ _]*({_NUMBER})",
)
_MANGLED_BY_R = r"x\.?(\d{1,3})\.(?:\d{1,3}|inf)?\.?"  # 0-4 as X0.4, and [0,5) as X.0.5.


def lowest_age(label: Any) -> float | None:
    text = str(label).strip().lower()
    if found := re.fullmatch(_MANGLED_BY_R, text):
        return float(found[1])
    text = re.sub(_WORDS, "", text).strip()
    if re.fullmatch(_FROM_ZERO, text):
        return 0.0
    matches = (re.fullmatch(form, text) for form in _FROM_AN_AGE)
    return next((float(found[1]) for found in matches if found), None)


def lowest_ages(labels: Iterable[Any]) -> Floats | None:
    """None unless each label is an age or a band, and no two begin alike."""
    ages = [lowest_age(label) for label in labels]
    return None if None in ages or len(set(ages)) < len(ages) else np.array(ages, float)


def end_of_band(label: Any) -> float | None:
    """The first age after it: 5 for "0-4", "[0,5)" and "<5". None for one age alone."""
    text = re.sub(_WORDS, "", str(label).strip().lower()).strip()
    if re.fullmatch(_NUMBER, text):
        return None
    is_mangled = re.fullmatch(r"x?\.?\d+\.(\d+|inf)?\.?", text)
    numbers = [float(each) for each in re.findall(r"\d+" if is_mangled else _NUMBER, text)]
    if re.fullmatch(_FROM_ZERO, text):
        return numbers[0] + text.startswith(("<=", "≤"))
    return numbers[1] + (text[-1] not in ")[.") if len(numbers) > 1 else np.inf


def ends_at(label: Any, age: float) -> bool:
    """Whether the next band may begin at that age: at 5 after "0-4", "0-5" or a bare "0"."""
    return end_of_band(label) in (None, age, age + 1)


def are_adjoining(labels: Sequence[Any], ages: Floats) -> bool:
    order = np.argsort(ages)
    return all(ends_at(labels[young], ages[old]) for young, old in pairwise(order))


def band_labels(lowest: Sequence[float]) -> list[str]:
    """Like "0-4", "5" and "75+"."""
    closed = [
        f"{low:g}" if high - low <= 1 else f"{low:g}-{high - 1:g}" for low, high in pairwise(lowest)
    ]
    return [*closed, f"{lowest[-1]:g}+"]
