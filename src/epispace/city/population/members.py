"""Made-up people, to stand in for a sample or for the members of its households."""

from collections.abc import Collection

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.city.settings import Settings
from epispace.city.synthetic import draw_households
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.census.bands import band_of
from epispace.readers.census.sample import SIZES, Sample, column_named, counts_in
from epispace.readers.table import Remarks, as_text

_STAND_INS = 20_000  # people in a made-up sample
_VARIETY = 5000  # households, at least, that get members of their own
_LARGEST = 1000
_SHARE = 0.75  # of adults with a job, or a car; only a start, since the totals settle it
_CHILDREN = ("noc", "n_children", "num_children", "children", "kids", "has_children")
_ADULTS = ("adults", "n_adults", "num_adults")
_WORKERS = ("workers", "n_workers", "num_workers")


def made_up_sample(
    wanted: Collection[str], settings: Settings, random: np.random.Generator
) -> Sample:
    """Households with a size, and with those of the other columns that are ``wanted``."""
    household, age = draw_households(_STAND_INS, settings["household"], random)
    age = np.where(age >= 85, 84 + random.geometric(0.2, len(age)), age)  # some for any band
    adults = np.bincount(household, age >= 18).astype(int)
    of_working_age = np.bincount(household, (age >= 18) & (age < 70)).astype(int)
    sizes = np.bincount(household)
    offered = {
        "adults": adults,
        "children": sizes - adults,
        "workers": random.binomial(of_working_age, _SHARE),
        "cars": random.binomial(adults + 1, _SHARE * adults / (adults + 1)),
    }
    columns = {name: each for name, each in offered.items() if column_named([name], wanted)}
    note = (
        f"There is no sample, so one of {_STAND_INS:,} people is made up: an adult, mostly a "
        "partner of like age, and then mostly children. It knows size, adults, children, workers "
        "and cars, and each person's age and sex. Only the totals are real: how these go "
        "together is not."
    )
    return Sample(
        "the made-up sample",
        pl.DataFrame({"id": np.arange(len(sizes)), "size": sizes, **columns}),
        np.ones(len(sizes)),
        _people(household, age, random),
        Remarks((note,)),
    )


def with_members(sample: Sample, settings: Settings, random: np.random.Generator) -> Sample:
    """A sample that lists no people, with some. A small one is repeated, so that they vary."""
    columns = sample.households.columns
    if column_named(("age", "agep"), columns) and not column_named((*SIZES, *_CHILDREN), columns):
        return _living_alone(sample)
    roles = {"size": SIZES, "children": _CHILDREN, "adults": _ADULTS, "workers": _WORKERS}
    stated = {role: _stated(sample, names) for role, names in roles.items()}
    rows = np.repeat(np.arange(len(sample.weights)), -(-_VARIETY // len(sample.weights)))
    size, children, adults, workers = (counts[rows] for _, counts in stated.values())
    if column := stated["children"][0]:
        is_open = _is_open(sample.households[column])[rows]
        children = children + is_open * random.poisson(0.8, len(rows))
    unsized = int(np.isnan(stated["size"][1]).sum())
    if unsized:
        young = np.nan_to_num(children)
        mean_young = float(np.average(young, weights=sample.weights[rows]))
        more = max(settings["household"] - 1 - mean_young, 0)
        drawn = np.fmax(1 + random.poisson(more, len(rows)), workers)
        drawn = np.where(np.isnan(adults), drawn, np.maximum(adults, 1))
        size = np.where(np.isnan(size), drawn + young, size)
    adults = np.where(np.isnan(adults), np.fmax(workers, 2), adults)
    children = np.where(np.isnan(children), size - adults, children).clip(0, size - 1)
    household, age = _ages(size.astype(int), children.astype(int), random)
    remarks = _told(sample, [column for column, _ in stated.values() if column], unsized, settings)
    return Sample(
        sample.name,
        sample.households[rows].with_columns(id=np.arange(len(rows))),
        sample.weights[rows],
        _people(household, age, random),
        sample.remarks.joined(remarks),
    )


def _living_alone(sample: Sample) -> Sample:
    """Rows with an age, and nothing that speaks of others, are people."""
    households = sample.households
    people = households.select("id", pl.col("id").alias("household"), pl.exclude("id", "household"))
    notice = (
        f"{sample.name}: Its rows have an age, and no size or shared id, so each is taken for one "
        "person who lives alone. To join them, add a column `household_id`; or if they are "
        "households, add a column `size`."
    )
    return sample._replace(people=people, remarks=sample.remarks.joined(Remarks((), (notice,))))


def _stated(sample: Sample, names: Collection[str]) -> tuple[str | None, Floats]:
    """The column that gives such a count, and the counts; NaN where there is none."""
    column = column_named(names, sample.households.columns)
    if column is None or np.isnan(counts := counts_in(sample.households[column])).all():
        return None, np.full(len(sample.weights), np.nan)
    if len(bad := np.flatnonzero((counts < 0) | (counts > _LARGEST) | (counts % 1 > 0))):
        raise EpispaceError(
            f"{sample.name}: {column} is {counts[bad[0]]:g} in a household, but as a number of "
            f"people it must be whole, from 0 to {_LARGEST:,}. Correct it, or rename the column."
        )
    return column, np.maximum(counts, 1) if names is SIZES else counts


def _is_open(column: pl.Series) -> Floats:
    """1 where a cell is like "yes" or "2+"."""
    texts = as_text(column)
    bands = {text: band_of(text) for text in texts.drop_nulls().unique()}
    open_ended = [text for text, band in bands.items() if band and band.high == np.inf]
    return texts.is_in(open_ended).fill_null(False).cast(pl.Float64).to_numpy()


def _ages(size: Ints, children: Ints, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Adults of like age come first, and then the children."""
    household = np.repeat(np.arange(len(size)), size)
    rank = np.arange(len(household)) - (np.cumsum(size) - size)[household]
    parent = random.integers(24, 56, len(size))
    head = np.where(children > 0, parent, random.integers(18, 88, len(size)))[household]
    adult = np.maximum(head + random.integers(-4, 5, len(head)) * (rank > 0), 18)
    child = random.integers(0, np.clip(head - 17, 1, 18))
    return household, np.where(rank < (size - children)[household], adult, child)


def _people(household: Ints, age: Ints, random: np.random.Generator) -> pl.DataFrame:
    sex = pl.Series(["female", "male"]).gather(random.integers(2, size=len(age)))
    return pl.DataFrame({"id": np.arange(len(age)), "household": household, "age": age, "sex": sex})


def _told(sample: Sample, columns: list[str], unsized: int, settings: Settings) -> Remarks:
    suiting = f", to suit {listing(columns)}" if columns else ""
    note = (
        f"{sample.name}: It lists no people, so each household's members, with their age and sex, "
        f'are made up{suiting}. A size like "4+" counts as 4.'
    )
    if not unsized:
        return Remarks((note,))
    notice = (
        f"{sample.name}: It gives no size for {counted(unsized, 'household')}, so the number of "
        f"people is made up, at about {settings['household']:g} to a household in the sample. Give "
        "`people`, or a column `size`."
    )
    return Remarks((note,), (notice,))
