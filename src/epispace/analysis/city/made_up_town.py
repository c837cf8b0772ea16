"""A synthetic town as tables, with a picture of its map and its day."""

from collections.abc import Mapping

import numpy as np
import polars as pl
import xarray as xr

from epispace.analysis.answer import Answer, Table, with_files
from epispace.analysis.charts import Chart, Series
from epispace.analysis.stored import make_answer, origin
from epispace.city.synthetic import KINDS
from epispace.errors import counted
from epispace.spaces.individuals.generated.town import town_tables

_MOST_DRAWN = 1000  # places of one kind
SPACE = """[space]
kind = "visits"
source = "visits.csv"
people = "people.csv"
places = "places.csv"
repeat_every = "1 day"
"""
_SCENARIO = f"""# A synthetic town, made by epispace. These are not real people.
# `epispace network` takes this as it is. To run on it, add [model], [initial] and [run].

{SPACE}""".encode()


def made_up_town(
    size: int, seed: int, places: int | None, plan: Mapping[str, float] | None
) -> Answer:
    tables, assumed = town_tables(size, seed, places, plan)
    counts = {name: frame.height for name, frame in tables._asdict().items()}
    answer = make_answer(
        xr.Dataset(counts, attrs=origin("town", assumed, []) | {"seed": int(seed)}),
        f"A synthetic town of {counted(counts['people'], 'person', 'people')} and "
        f"{counted(counts['places'], 'place')}, with {counted(counts['visits'], 'visit')} a day.",
        {**counts, "synthetic": True},
        tables=[tally("People", tables.people["job"]), tally("Places", tables.places["kind"])],
        charts=[
            map_chart(tables.places),
            day_chart(tables.visits, tables.places, tables.people.height),
        ],
    )
    return with_files(answer, tables._asdict(), {"town.toml": _SCENARIO})


def tally(title: str, column: pl.Series) -> Table:
    rows = [[name, f"{n:,}"] for name, n in column.value_counts().sort(column.name).iter_rows()]
    return Table(title, [column.name.capitalize(), "Count"], rows)


def map_chart(places: pl.DataFrame) -> Chart:
    series = []
    for kind, style in (("home", "."), ("workplace", "."), ("shop", "."), ("school", "s")):
        some = places.filter(kind=kind)
        some = some.gather_every(1 + some.height // _MOST_DRAWN)
        colour = 7 if kind == "home" else KINDS.index(kind)
        series.append(Series(kind, some["x"], some["y"], style, colour=colour))
    if (others := places.filter(~pl.col("kind").is_in(KINDS))).height:
        others = others.gather_every(1 + others.height // _MOST_DRAWN)
        series.append(Series("other", others["x"], others["y"], "^", colour=len(KINDS)))
    caption = f"Up to {_MOST_DRAWN:,} places of each kind."
    return Chart("map", "The map", "x (km)", "y (km)", series, caption, same_scale=True)


def day_chart(visits: pl.DataFrame, places: pl.DataFrame, people: int) -> Chart:
    hours = np.arange(0, 24, 0.25)
    series = []
    usual = places["kind"].replace_strict(KINDS, KINDS, default="other")
    kinds = usual.gather(visits["place"])
    for colour, kind in enumerate([*KINDS, *["other"] * (usual == "other").any()]):
        here = visits.filter(kinds == kind)
        came, went = (
            here[key].sort().search_sorted(pl.Series(hours * 3600).cast(pl.Int32), "right")
            for key in ("start", "end")
        )
        series.append(Series(kind, hours, (came - went) / people, colour=colour or 7))
    caption = "The rest are on their way, alone."
    return Chart(
        "day", "Where people are", "Hour", "Share of people", series, caption, x_range=(0, 24)
    )
