"""A routed town's tables."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.city.days.days import CAR, MODES, ROLES, WORK, WORKER
from epispace.city.journeys.timing import Outcome, Plans
from epispace.city.journeys.visits import stays_of, weights_of
from epispace.city.routed.setting import Setting

_JOBS = {"school": "teacher", "shop": "cashier"}  # of workers, by their place


class RoutedTables(NamedTuple):
    """Times are in seconds from midnight, and coordinates in km."""

    people: pl.DataFrame
    places: pl.DataFrame
    visits: pl.DataFrame
    households: pl.DataFrame
    trips: pl.DataFrame


def tables_of(
    setting: Setting, plans: Plans, outcome: Outcome, home: Ints, close_contacts: float
) -> tuple[RoutedTables, int]:
    """Only places that somebody goes to are kept. With how many people's days were cut short."""
    stays, overrun = stays_of(plans, outcome, home, setting.places.height)
    places = _with_vehicles(setting)
    is_kept = np.bincount(stays.place, minlength=places.height) > 0
    is_kept[plans.destination] = is_kept[home] = True
    number = (np.cumsum(is_kept) - 1).astype(np.int32)
    stays = stays._replace(place=number[stays.place])
    places = places.filter(is_kept).with_columns((pl.col("x", "y") / 1000).round(3))
    places = places.with_columns(weight=weights_of(stays, places.height, close_contacts))
    places = places.drop(column.name for column in places if not column.count())
    trips = {
        "person": plans.trips.person,
        "origin": number[plans.origin],
        "destination": number[plans.destination],
        "purpose": pl.Series(setting.days.purposes).gather(plans.trips.purpose),
        "mode": pl.Series(MODES).gather(outcome.mode),
        "wished": pl.Series(MODES).gather(plans.trips.mode),
        "own_car": plans.legs.is_own_car & (outcome.mode == CAR),
        "departure": outcome.departure,
        "arrival": outcome.arrival,
    }
    tables = RoutedTables(
        _people(setting, plans, home),
        places.with_row_index("id"),
        pl.DataFrame(stays._asdict()),
        setting.residents.households,
        pl.DataFrame(trips).filter(plans.origin != plans.destination),
    )
    return tables, overrun


def _with_vehicles(setting: Setting) -> pl.DataFrame:
    """A vehicle lies at its first stop."""
    places = setting.places.select("kind", "x", "y", "name")
    if (timetable := setting.timetable) is None:
        return places
    first_stop = np.zeros(timetable.runs.height, np.int64)
    first = timetable.calls.unique("run", keep="first")
    first_stop[first["run"].to_numpy()] = first["stop"].to_numpy()
    vehicles = timetable.stops[first_stop].select(
        pl.lit("transit").alias("kind"),
        "x",
        "y",
        name=timetable.runs["id"].cast(pl.String),
        route=timetable.runs["route"].cast(pl.String),
    )
    return pl.concat([places, vehicles], how="diagonal_relaxed")


def _people(setting: Setting, plans: Plans, home: Ints) -> pl.DataFrame:
    """Our columns, then the sample's. One whose name is taken gains ``_sample``."""
    days, residents = setting.days, setting.residents
    job = pl.Series("job", ROLES).gather(days.role)
    goes = np.flatnonzero((plans.trips.purpose == WORK) & (days.role[plans.trips.person] == WORKER))
    kinds = setting.places["kind"].gather(plans.destination[goes])
    job = job.scatter(plans.trips.person[goes], kinds.replace_strict(_JOBS, default="worker"))
    ours = {"id": np.arange(len(home)), "age": days.age, "job": job, "household": home}
    people = pl.DataFrame({**ours, "home": home, "has_car": days.has_car})
    if residents.fit is not None:
        people = people.with_columns(residents.households["zone"].gather(home))
    for column in residents.people.drop("id", "household"):
        name = column.name
        if name in people.columns and column.equals(people[name]):
            continue
        while name.lower() in map(str.lower, people.columns):
            name += "_sample"
        people = people.with_columns(column.alias(name))
    return people
