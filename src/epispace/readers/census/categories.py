"""Which category of the totals each value of a sample falls in."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError
from epispace.readers.census.bands import Band, band_of
from epispace.readers.values import UNKNOWN, folded

EVERYBODY = ("all", "total", "all ages", "any")
_SEXES = {"m": "male", "men": "male", "males": "male"}
_SEXES |= {"f": "female", "women": "female", "females": "female"}
_NO_VALUE = set(UNKNOWN) - {"none", "nobody"}


def categorised(values: pl.Series, categories: Sequence[str]) -> tuple[Ints, list[float]]:
    """Each value's place among ``categories``, or -1; and the ends that two bands share.

    Values match as text, and failing that by the band that they lie in. A shared end belongs to
    the higher band.
    """
    keys = folded(pl.Series(categories, dtype=pl.String)).to_list()
    if len(keys) == 1 and keys[0] in EVERYBODY:
        return np.zeros(len(values), int), []
    by_text = {_SEXES.get(key, key): k for k, key in enumerate(keys)}
    by_text |= {key: k for k, key in enumerate(keys)}
    by_text.setdefault("", next((k for k, key in enumerate(keys) if key in _NO_VALUE), -1))
    texts = folded(values.fill_nan(None) if values.dtype.is_float() else values)
    texts = texts.str.strip_chars().fill_null("")
    seen = texts.unique().sort()
    codes = np.array([by_text.get(text, by_text.get(_SEXES.get(text, text), -1)) for text in seen])
    unmatched = {int(k): band_of(seen[int(k)]) for k in np.flatnonzero(codes < 0)}
    spans = {k: span for k, span in unmatched.items() if span}
    bands = {k: band for k, label in enumerate(categories) if (band := band_of(label))}
    shared: list[float] = []
    if spans and bands:
        order = sorted(bands, key=lambda k: (bands[k].low, not bands[k].has_low, bands[k].high))
        shared = _shared_ends([(categories[k], bands[k]) for k in order])
        ordered = [bands[k] for k in order]
        low, high = np.array([_ends(span) for span in spans.values()]).T
        first = _band_at(ordered, np.where(low == -np.inf, 0, low))
        is_inside = (first >= 0) & (high <= np.array([_reach(band) for band in ordered])[first])
        codes[list(spans)] = np.where(is_inside, np.array(order)[first], -1)
    return texts.replace_strict(seen, pl.Series(codes), return_dtype=pl.Int64).to_numpy(), shared


def _ends(band: Band) -> tuple[float, float]:
    """The least and the greatest number in it."""
    return (
        band.low if band.has_low else float(np.nextafter(band.low, np.inf)),
        band.high if band.has_high else float(np.nextafter(band.high, -np.inf)),
    )


def _reach(band: Band) -> float:
    """Somebody aged 17.5 is in "0-17"."""
    if band.has_high and band.high.is_integer():
        return float(np.nextafter(band.high + 1, -np.inf))
    return _ends(band)[1]


def _band_at(bands: Sequence[Band], numbers: Floats) -> Ints:
    return np.searchsorted([_ends(band)[0] for band in bands], numbers, "right") - 1


def _shared_ends(bands: Sequence[tuple[str, Band]]) -> list[float]:
    shared = []
    for (one, lower), (other, upper) in pairwise(bands):
        if _ends(lower)[1] < _ends(upper)[0]:
            continue
        if lower.high > upper.low or lower.low == upper.low:
            raise EpispaceError(
                f'the categories "{one}" and "{other}" overlap, so some would be counted twice. '
                "Remove one, or correct their ends."
            )
        shared.append(upper.low)
    return shared
