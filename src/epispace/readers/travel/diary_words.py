"""The purposes and modes of a travel survey, from its own words."""

import re

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.errors import EpispaceError, counted, listing, shortened
from epispace.readers.options import how_to_set
from epispace.readers.table import Table
from epispace.readers.values import UNKNOWN, folded

PURPOSES = ("home", "work", "school", "shop")
HOME, WORK, SCHOOL, SHOP = range(4)
MODES = ("walk", "car", "transit", "passenger")
WALK, CAR, TRANSIT, PASSENGER = range(4)
BLANK = -1

_MOST_PURPOSES = 100
_LEAD = r"(?:(?:go|going|return|returning|back|travel|trip|to|at|attend|home based|hb) )*"
# A whole cell must match, so that "escort to school" and "a friend's home" keep their own text.
_PURPOSES = (
    r"h|home|own home|residence|work(ing)? (from|at) home|(regular )?home activities",
    r"w|hbw|work(ing|place)?|(usual|main|regular) work(place)?|job|commut(e|ing)|employment",
    r"school|education(al)?|study(ing)?|univ(ersity)?|college|kindergarten|nursery|pre ?school"
    r"|day ?care|child ?care|(primary|secondary|high) school|hbsch",
    r"shops?|((non )?food |grocery )?shopping|groceries|errands?|shopping errands|buy goods|hbshop",
)
_BICYCLE = r"bicycle|e?bike|biking|cycle|cycling"
# The first with a word in the cell wins: a bus passenger goes by transit.
_MODES = (
    (
        TRANSIT,
        r"transit|pt|public|(mini|school|trolley)?bus|coach|train|rail(way)?|tram|streetcar|metro"
        r"|subway|underground|tube|lrt|ferry|park and ride",
    ),
    (PASSENGER, r"passenger|taxi|(mini)?cab|uber|lyft|lift|ride|rideshare|ridehail|tnc"),
    (
        CAR,
        r"car|auto(mobile)?|driv(e|er|ing)|drivealone|carpool|van|suv|truck|lorry|pickup|sov"
        r"|hov ?\d?|motor ?(cycle|bike)|moped|private vehicle",
    ),
    (WALK, rf"walk(ing|ed)?|foot|pedestrian|wheelchair|{_BICYCLE}"),
)
_NO_TRIP = ("no trip", "no trips", "no travel", "stayed home", "stayed at home", "did not travel")


def read_purposes(table: Table, columns: list[str]) -> tuple[list[Ints], tuple[str, ...]]:
    """Each column as places in one list of purposes, which begins with the usual ones."""
    texts = [_words(table, column, "home, work, school and shop") for column in columns]
    names = {text: _purpose(text) for each in texts for text in each.drop_nulls().unique().sort()}
    others = sorted(set(names.values()) - set(PURPOSES) | {"other"})
    if len(others) > _MOST_PURPOSES:
        raise EpispaceError(
            f"{table.name}: {columns[0]} has {len(names):,} different purposes, such as "
            f'"{shortened(others[0])}". Group them into {_MOST_PURPOSES} at most.'
        )
    purposes = (*PURPOSES, *others)
    if taken := [f'"{text}" as {name}' for text, name in names.items() if text != name]:
        table.notes.append(f"Took the purposes {listing(taken)}.")
    codes = {text: purposes.index(name) for text, name in names.items()}
    return [_coded(each, codes) for each in texts], purposes


def read_modes(table: Table, column: str) -> Ints:
    texts = _words(table, column, "walk, car and transit")
    codes = {text: _mode(text) for text in texts.drop_nulls().unique().sort()}
    modes = _coded(texts, codes)
    table.refuse_rows(
        (modes == BLANK) & texts.is_not_null().to_numpy(),
        lambda row: (
            f'{column} is "{shortened(texts[row])}", which is no known mode. Write walk, bicycle, '
            "car, passenger or transit. Or, for the mode of the day's other trips, "
            f"{how_to_set('missing', repr(shortened(str(table.frame[row, column]))))}."
        ),
    )
    names = ("walk", "car", "transit", "car (not driving)")
    if taken := [f'"{text}" as {names[k]}' for text, k in codes.items() if text != names[k]]:
        table.notes.append(f"Took the modes {listing(taken)}.")
    by_bicycle = texts.str.contains(rf"\b({_BICYCLE})\b").fill_null(False).to_numpy()
    if count := int((by_bicycle & (modes == WALK)).sum()):
        table.notes.append(f"There is no cycling, so walking stands for {counted(count, 'ride')}.")
    return modes


def _words(table: Table, column: str, usual: str) -> pl.Series:
    texts = folded(table.frame[column]).str.strip_chars()
    is_blank = ~table.has_value(column) | texts.is_in([*UNKNOWN, *_NO_TRIP]).fill_null(True)
    texts = texts.scatter(is_blank.arg_true(), None)
    table.refuse_rows(
        texts.str.contains(r"^[-+\d.,]+$").fill_null(False),
        lambda row: (
            f'{column} is "{texts[row]}", a code whose meaning differs between surveys. Replace '
            f"the codes by words from the survey's code book, such as {usual}."
        ),
    )
    return texts


def _spaced(text: str) -> str:
    return re.sub(r"^\d+ ", "", re.sub(r"[\W_]+", " ", text).strip())  # as in "01. Home"


def _purpose(text: str) -> str:
    spaced = _spaced(re.sub(r"\(.*\)", "", text))
    for name, form in zip(PURPOSES, _PURPOSES, strict=True):
        if re.fullmatch(rf"{_LEAD}(?:{form})(?: trip)?", spaced):
            return name
    return text


def _mode(text: str) -> int:
    spaced = re.sub(r"\b(bike|bicycle|cycle) ride\b", r"\1", _spaced(text))
    return next((mode for mode, form in _MODES if re.search(rf"\b({form})\b", spaced)), BLANK)


def _coded(texts: pl.Series, codes: dict[str, int]) -> Ints:
    if not codes:
        return np.full(len(texts), BLANK, np.int8)
    return texts.replace_strict(codes, default=BLANK, return_dtype=pl.Int8).to_numpy().copy()
