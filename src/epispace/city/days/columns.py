"""Finds ages, work, study and counts among the columns of a census sample or a survey."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import listing, shortened
from epispace.readers.matrices.ages import end_of_band, lowest_age
from epispace.readers.table import Remarks, as_text, plain_name
from epispace.readers.values import UNKNOWN

# Names are without case or punctuation, the likeliest first.
AGES = ("age", "agep", "ageyears", "rage", "personage", "alter", "edad")
BANDS = ("agegroup", "ageband", "agecat", "agecategory", "ageclass", "agerange", "agebin")
CARS = (
    *("cars", "veh", "vehicles", "autos", "ncars", "numcars", "nvehicles", "numvehicles"),
    *("numberofcars", "numberofvehicles", "hhvehcnt", "hhcars", "hhvehicles", "autoownership"),
)
WORKERS = (
    *("workers", "nworkers", "numworkers", "numberofworkers", "hhworkers", "hworkers"),
    *("wrkcount", "wif"),
)
_WORKS = ("employed", "isemployed", "worker", "isworker", "works", "working", "hasjob")
_STUDIES = ("student", "isstudent", "pupil", "ispupil", "inschool", "enrolled", "studies")
_JOBS = ("job", "occupation")  # where any other word names a trade
_STATUSES = (
    *("role", "employment", "employmentstatus", "workstatus", "economicactivity"),
    *("economicstatus", "labourstatus", "laborstatus", "persontype"),
)
# Published codes, of the US census's microdata and of ActivitySim: those for yes, and for no.
_WORK_CODES = {"esr": ((1, 2, 4, 5), (0, 3, 6)), "pemploy": ((1, 2), (3, 4))}
_STUDY_CODES = {"sch": ((2, 3), (0, 1)), "pstudent": ((1, 2), (3,))}
ROLE_COLUMNS = (*_WORKS, *_WORK_CODES, *_STATUSES, *_JOBS, *_STUDIES, *_STUDY_CODES)

_YES = r"y|yes|t|true"
_NO = r"n|no|f|false|none"
_IDLE = (
    r"\b(un|non|not |no |never )[- ]?(employ|work|job|in )|retire|pension|inactive|jobless|seek"
    r"|looking|home ?maker|house ?(wife|husband)|^(at )?home( duties)?$|carer|sick|disab|child$"
    r"|infant|pre-?school|under \d|^other$"
)
_LEARNS = r"student|pupil|^(at |in )?(school|education|university|college)$|school ?child|study"
_EARNS = r"work|employ|(full|part)[- ]?time|^[fp]t$|^active$|job"
_NUMBER_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_AGE_WORDS = {"child": (0, 18), "adult": (18, 65), "senior": (65, 90), "elderly": (65, 90)}
_OLDEST = 120


class Columns:
    """A table of people or of households. What it does not tell is NaN."""

    def __init__(self, frame: pl.DataFrame, name: str) -> None:
        self._frame = frame
        self._name = name
        self._taken: list[str] = []
        self._notices: list[str] = []

    @property
    def remarks(self) -> Remarks:
        taken = [f"Of {self._name}, took {listing(self._taken)}."] if self._taken else []
        return Remarks(tuple(taken), tuple(self._notices))

    def ages(self, random: np.random.Generator) -> Floats:
        """A number if there is one, and else a draw within the band."""
        age = self._unknown()
        cure = 'Give years, or bands like "20 to 34".'
        for cells in self._numbers_first((*AGES, *BANDS)):
            if not np.isnan(age).any():
                break
            low = self._read(cells, lambda text: _band(text)[0], cure)
            if low is None or np.isnan(low).all():
                continue
            width = _by_value(cells, lambda text: _band(text)[1]) - low
            is_exact = np.nanmax(width) == 1
            if is_exact and np.nanmax(low) < (18 if plain_name(cells.name) in AGES else 30):
                self._pass_over(cells, f"its numbers end at {np.nanmax(low):g}, like codes", cure)
                continue
            drawn = low if is_exact else np.floor(low + width * random.random(len(low)))
            self._fill(age, drawn, cells, "age" if is_exact else "age (drawn within the band)")
        return age

    def count(self, names: Sequence[str], what: str) -> Floats:
        found = self._unknown()
        for cells in self._numbers_first(names):
            if np.isnan(found).any():
                values = self._read(cells, _count, 'Give numbers, or words like "two or more".')
                self._fill(found, values, cells, f"the number of {what}")
        return found

    def works(self) -> Floats:
        """1 for those with a job, and 0 for those without."""
        found = self._unknown()
        cure = 'Give yes and no, or words like "employed", "student" and "retired".'
        for cells in self._named((*_WORKS, *_WORK_CODES, *_STATUSES, *_JOBS)):
            if np.isnan(found).any():
                self._fill(found, self._read(cells, _work_reader(cells), cure), cells, "who works")
        return found

    def studies(self) -> Floats:
        found = self._unknown()
        for cells in self._named((*_STUDIES, *_STUDY_CODES)):
            if np.isnan(found).any():
                values = self._read(cells, _study_reader(cells), "Give yes and no.")
                self._fill(found, values, cells, "who studies")
        for cells in self._named((*_WORKS, *_STATUSES, *_JOBS)):
            values = _by_value(cells, lambda text: 1 if re.search(_LEARNS, text) else np.nan)
            self._fill(found, values, cells, "who studies")
        return found

    def _unknown(self) -> Floats:
        return np.full(self._frame.height, np.nan, np.float32)

    def _named(self, names: Sequence[str]) -> Iterator[pl.Series]:
        for name in names:
            yield from (cells for cells in self._frame if plain_name(cells.name) == name)

    def _numbers_first(self, names: Sequence[str]) -> list[pl.Series]:
        def has_words(cells: pl.Series) -> bool:
            texts = as_text(cells.drop_nulls().head(1000))
            return 2 * texts.cast(pl.Float64, strict=False).null_count() > len(texts)

        return sorted(self._named(names), key=has_words)

    def _read(self, cells: pl.Series, read: Callable[[str], float], cure: str) -> Floats | None:
        """``read`` gives infinity for what it cannot understand."""
        values = _by_value(cells, read)
        if not (is_odd := np.isinf(values)).any():
            return values
        example = shortened(str(cells[int(is_odd.argmax())]))
        if is_odd.sum() > 0.1 * (~np.isnan(values)).sum():
            self._pass_over(cells, f'"{example}" is not understood', cure)
            return None
        self._notices.append(
            f'In `{cells.name}` of {self._name}, "{example}" is not understood, and is taken as '
            f"blank ({is_odd.sum():,} such in all). {cure}"
        )
        return np.where(is_odd, np.nan, values)

    def _pass_over(self, cells: pl.Series, cause: str, cure: str) -> None:
        self._notices.append(f"`{cells.name}` of {self._name} is not used, as {cause}. {cure}")

    def _fill(self, found: Floats, values: Floats | None, cells: pl.Series, what: str) -> None:
        if values is not None and (is_new := np.isnan(found) & ~np.isnan(values)).any():
            rest = "" if np.isnan(found).all() else " where that is still unknown"
            found[is_new] = values[is_new]
            self._taken.append(f"`{cells.name}` for {what}{rest}")


def _by_value(cells: pl.Series, read: Callable[[str], float]) -> Floats:
    """Reads each distinct value once."""
    cells = cells if cells.dtype.is_integer() else as_text(cells)
    distinct = cells.drop_nulls().unique()
    if distinct.is_empty():
        return np.full(len(cells), np.nan, np.float32)
    values = pl.Series([float(read(_tidied(each))) for each in distinct], dtype=pl.Float32)
    return cells.replace_strict(distinct, values, default=np.nan).to_numpy()


def _tidied(value: Any) -> str:
    text = re.sub(r"[\s_]+", " ", str(value).lower()).strip()
    text = re.sub(r"^0*(\d+)(\.0*)?$", r"\1", text)
    is_blank = (text in UNKNOWN and text != "none") or re.fullmatch(r"-\d+(\.0*)?", text)
    return "" if is_blank else text  # surveys mark a refusal by a negative number


def _band(text: str) -> tuple[float, float]:
    """The first age in it, and the first after it."""
    if text in _AGE_WORDS:
        return _AGE_WORDS[text]
    text = re.sub(r"^(\d+)(?: years)? (?:and|or) (?:under|younger|less|below)$", r"<=\1", text)
    if over := re.fullmatch(r"(?:above|over|older than|more than|>|gt) ?(\d+)(?: years)?", text):
        text = f"{int(over[1]) + 1}+"
    low = lowest_age(text)
    if low is None:
        return (np.inf, np.inf) if text else (np.nan, np.nan)
    if low > _OLDEST:  # such as 999, for no answer
        return np.nan, np.nan
    low = np.floor(low)
    end = end_of_band(text) or low + 1
    return low, min(max(85, low + 10), _OLDEST + 1) if end > 100 and end > low + 1 else end


def _count(text: str) -> float:
    """The least that it allows: 2 for "two or more"."""
    if not text:
        return np.nan
    if re.match(rf"({_NO})\b", text):
        return 0
    if re.fullmatch(_YES, text):
        return 1
    for number, word in enumerate(_NUMBER_WORDS):
        text = re.sub(rf"\b{word}\b", str(number), text)
    found = re.fullmatch(r"(more than |over |> ?)?(?:>= ?|at least )?(\d+)(?![.,]?\d).*", text)
    if not found:
        return np.inf
    return int(found[2]) + bool(found[1]) if int(found[2]) < 50 else np.nan


def _truth(text: str, codes: tuple[Sequence[int], Sequence[int]] | None) -> float:
    if not text:
        return np.nan
    if text.isdecimal():
        yes, no = codes or ((), ())
        return 1 if int(text) in yes else 0 if int(text) in no else np.inf
    return 1 if re.fullmatch(_YES, text) else 0 if re.fullmatch(_NO, text) else np.inf


def _work_reader(cells: pl.Series) -> Callable[[str], float]:
    name = plain_name(cells.name)
    codes = ((1,), (0, 2)) if name in _WORKS else _WORK_CODES.get(name)

    def read(text: str) -> float:
        if not np.isinf(truth := _truth(text, codes)) or text.isdecimal():
            return truth
        if re.search(_IDLE, text) or re.search(_LEARNS, text):
            return 0
        return 1 if name in _JOBS or re.search(_EARNS, text) else np.inf

    return read


def _study_reader(cells: pl.Series) -> Callable[[str], float]:
    codes = _STUDY_CODES.get(plain_name(cells.name), ((1,), (0, 2)))

    def read(text: str) -> float:
        if re.match(r"(no|not|non)\b", text):
            return 0
        return 1 if re.search(rf"{_LEARNS}|(full|part).?time", text) else _truth(text, codes)

    return read
