"""Plans or events as a table of visits, with their people and places."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from epispace.errors import EpispaceError, counted
from epispace.readers import formats
from epispace.readers.attributes import attribute
from epispace.readers.files import path_of
from epispace.readers.matsim.events import read_events
from epispace.readers.matsim.plans import read_plans
from epispace.readers.matsim.stays import SCHEMA
from epispace.readers.options import OPTIONS, reading_of
from epispace.readers.roads.tally import Tally
from epispace.readers.table import Table
from epispace.readers.where.rows import keep_wanted_rows

_DAY = 86_400.0
_LARGEST_HOME = 20  # people
_IS_HOME = pl.col("type").str.contains(r"(?i)^(h|home.*)$")


class Day(NamedTuple):
    visits: Table  # person, place, kind, and start and end in seconds
    people: pl.DataFrame
    places: pl.DataFrame  # id, kind, x and y
    counts: Mapping[str, float]


def read_day(source: Any, found: str, period: float | None) -> Day:
    """``found`` is the file's format, and ``period`` the seconds after which the day repeats."""
    path = path_of(source)
    reading = reading_of(source)
    reading.refuse([key for key in OPTIONS if key != "where"], f"{path} is {found}")
    tally = Tally(path.name)
    listed, people = (read_plans if found == formats.MATSIM_PLANS else read_events)(path, tally)
    if not listed:
        raise EpispaceError(f"{path.name}: it has no activities. Check that it is the right file.")
    stays = _within_day(_placed(pl.DataFrame(listed, SCHEMA, orient="row"), tally), period, tally)
    _notice_crowded_homes(stays, tally)
    places = stays.group_by(id="place").agg(
        pl.col("type").mode().sort().first().alias("kind"), pl.col("x", "y").drop_nulls().first()
    )
    visits = stays.select("person", "place", "start", "end", kind="type")
    table = Table(
        path.name, visits, True, notes=tally.notes, notices=tally.notices, reading=reading
    )
    keep_wanted_rows(table, {})
    places = places.join(table.frame, left_on="id", right_on="place", how="semi").sort("id")
    # A separator marks the cells as text from a file, whose numbers are then found.
    described = Table(
        path.name, people, True, separator=",", notes=tally.notes, notices=tally.notices
    )
    people = people.with_columns(
        attribute(described, name).alias(name) for name in people.columns[1:]
    )
    return Day(
        table, people, places.drop(name for name in "xy" if not places[name].count()), tally.counts
    )


def _placed(stays: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    """With the id of each ``place``."""
    kinds = stays["type"].str.replace(r"_\d{3,}(\.\d+)?$", "")
    rule = "Dropped the typical duration from the type of {}, as in work_28800."
    tally.count("types_shortened", (kinds != stays["type"]).sum(), "stay", rule)
    # Some of a person's events or activities at one place may lack its coordinates.
    own = pl.col("x", "y").drop_nulls().first().over("person", "type", "link")
    stays = stays.with_columns(type=kinds)
    known = stays.select(own)
    stays = stays.with_columns(stays[name].fill_null(known[name]) for name in "xy")
    at_point = pl.format("{}@{},{}", "type", "x", "y").str.replace_all(r"\.0(,|$)", "$1")
    place = pl.coalesce(
        "vehicle:" + pl.col("vehicle"),
        "facility",
        pl.when(_IS_HOME).then(at_point),
        pl.format("{}@{}", "type", "link"),
        at_point,
    )
    stays = stays.with_columns(place=place)
    if (nowhere := stays.filter(pl.col("place").is_null())).height:
        raise EpispaceError(
            f'{tally.name}: the activity "{nowhere["type"][0]}" of "{nowhere["person"][0]}" has no '
            "place. Give it a facility, a link, or x and y."
        )
    tally.notes.append(
        "A place is a facility, whose kind is its commonest activity; or else a link or a point, "
        "together with the activity's type. All who are at home on one link share a place, unless "
        "facilities or coordinates tell them apart."
    )
    return stays


def _within_day(stays: pl.DataFrame, period: float | None, tally: Tally) -> pl.DataFrame:
    latest = float(stays.select(pl.max_horizontal("start", "end").max()).item())
    end = max(_DAY, min(latest, period or latest))
    tally.notes.append(
        "First activities begin at 00:00, and last ones end at "
        f"{end // 3600:.0f}:{end % 3600 // 60:02.0f}."
    )
    cut = stays.select((pl.max_horizontal("start", "end") > end).sum()).item()
    tally.count(
        "cut_short", cut, "stay", "The day repeats then, which cuts short or leaves out {}."
    )
    return stays.with_columns(pl.col("start", "end").fill_null(end).clip(upper_bound=end))


def _notice_crowded_homes(stays: pl.DataFrame, tally: Tally) -> None:
    homes = stays.filter(_IS_HOME).group_by("place").agg(pl.col("person").n_unique())
    crowded = homes.filter(pl.col("person") > _LARGEST_HOME).sort("person", "place")
    if crowded.height:
        place, people = crowded.row(-1)
        tally.notices.append(
            f"Over {_LARGEST_HOME} people live together in {counted(crowded.height, 'home')}, such "
            f'as {people:,} in "{place}", which overstates contact. Give each household its own '
            "facility or coordinates, or set a `capacity`."
        )
