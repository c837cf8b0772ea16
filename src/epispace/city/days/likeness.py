"""The attributes that residents and surveyed people both have, as codes that can be compared."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.city.days.columns import AGES, BANDS, CARS, ROLE_COLUMNS, WORKERS
from epispace.city.days.people import ADULT, People
from epispace.readers.table import plain_name
from epispace.readers.values import UNKNOWN, folded

_SAME = {
    **dict.fromkeys(("inc", "hhincome", "householdincome", "hhinc", "hincp", "fincp"), "income"),
    "gender": "sex",
}
_SPOKEN_FOR = {*AGES, *BANDS, *CARS, *WORKERS, *ROLE_COLUMNS, "id", "zone", "sampleid"}
_MOST_VALUES = 20
_AGE_CLASSES = (5, 12, ADULT, 35, 65)


class Trait(NamedTuple):
    """Codes from 0; -1 is unknown, and like nothing."""

    name: str
    wanted: Ints  # of the residents, or their households
    offered: Ints  # of the survey's


class Likeness(NamedTuple):
    """The most important first."""

    of_households: list[Trait]
    of_people: list[Trait]
    unlike: list[str]  # columns that both have, but with other values


def compare(town: People, survey: People) -> Likeness:
    shared, unlike = _common(town.shared, survey.shared)
    own, unlike_own = _common(town.own, survey.own)
    cars = []
    if (survey.cars >= 0).any():
        cars = [Trait("cars", np.minimum(town.cars, 2), np.minimum(survey.cars, 2))]
    children, adult, ages = [], [], []
    if (survey.age >= 0).any():
        children = [Trait("number of children", _children(town), _children(survey))]
        adult = [Trait("being adult", *(_classes(each.age, (ADULT,)) for each in (town, survey)))]
        ages = [Trait("age", *(_classes(each.age, _AGE_CLASSES) for each in (town, survey)))]

    def by_person(traits: list[Trait]) -> list[Trait]:
        return [Trait(name, a[town.household], b[survey.household]) for name, a, b in traits]

    return Likeness(
        [*children, *cars, *shared],
        [*adult, *by_person(cars), *ages, *own, *by_person(shared)],
        [*unlike, *unlike_own],
    )


def _children(people: People) -> Ints:
    count = np.bincount(people.household, (people.age >= 0) & (people.age < ADULT))
    return np.minimum(count, 20).astype(np.int8)


def _classes(age: Ints, edges: tuple[int, ...]) -> Ints:
    return np.where(age < 0, -1, np.digitize(age, edges)).astype(np.int8)


def _common(town: pl.DataFrame, survey: pl.DataFrame) -> tuple[list[Trait], list[str]]:
    traits: dict[str, Trait] = {}
    unlike = {}
    for wanted in town:
        name = _name(wanted)
        for offered in survey:
            if name == _name(offered) and name not in traits and name not in _SPOKEN_FOR:
                if codes := _codes(name, wanted, offered):
                    traits[name] = Trait(f"`{wanted.name}`", *codes)
                else:
                    unlike[name] = f"`{wanted.name}`"
    ordered = sorted(traits, key=lambda name: name != "income")
    return [traits[name] for name in ordered], [unlike[k] for k in unlike if k not in traits]


def _name(cells: pl.Series) -> str:
    return _SAME.get(plain_name(cells.name), plain_name(cells.name))


def _codes(name: str, wanted: pl.Series, offered: pl.Series) -> tuple[Ints, Ints] | None:
    """None unless most residents have a value that the survey has too."""
    if name == "income":
        amounts = [each.cast(pl.Float64, strict=False).fill_nan(None) for each in (wanted, offered)]
        if all(each.n_unique() > _MOST_VALUES for each in amounts):
            return _thirds(amounts[0].to_numpy()), _thirds(amounts[1].to_numpy())
    values = _texts(name, offered.drop_nulls().unique()).unique().sort()
    values = values.filter(~values.is_in([word for word in UNKNOWN if word != "none"]))
    if not 0 < len(values) <= _MOST_VALUES or wanted.null_count() == len(wanted):
        return None
    code_of = {value: code for code, value in enumerate(values)}

    def coded(cells: pl.Series) -> Ints:
        cells = cells if cells.dtype.is_integer() else cells.cast(pl.String)
        distinct = cells.drop_nulls().unique()
        codes = pl.Series([code_of.get(text, -1) for text in _texts(name, distinct)], dtype=pl.Int8)
        return cells.replace_strict(distinct, codes, default=-1).to_numpy()

    codes = coded(wanted)
    return (codes, coded(offered)) if 2 * (codes >= 0).sum() > wanted.count() else None


def _texts(name: str, cells: pl.Series) -> pl.Series:
    texts = folded(cells).str.replace(r"\.0+$", "").replace({"true": "yes", "false": "no"})
    sexes = {"m": "male", "man": "male", "f": "female", "woman": "female"}
    return texts.replace(sexes) if name == "sex" else texts


def _thirds(amounts: Floats) -> Ints:
    """Each side is cut at its own thirds, since currencies and years differ."""
    third = np.digitize(amounts, np.nanquantile(amounts, [1 / 3, 2 / 3]))
    return np.where(np.isnan(amounts), -1, third).astype(np.int8)
