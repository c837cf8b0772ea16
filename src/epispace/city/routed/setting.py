"""Everything about a town that no round of traffic changes."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from epispace._arrays import Floats
from epispace.city.days.days import Days
from epispace.city.places.destinations import users_of
from epispace.city.places.homes import housed
from epispace.city.places.sites import on_the_plane, sites_of
from epispace.city.population.residents import Residents
from epispace.city.roads.buses import made_up_buses
from epispace.city.roads.grid import grid_over
from epispace.city.roads.ground import Ground, ground_of
from epispace.city.roads.streets import streets_of
from epispace.city.routing.transit import Transit, connections_of
from epispace.city.settings import Settings
from epispace.errors import EpispaceError, counted
from epispace.readers.roads.plane import is_stray, plane_around
from epispace.readers.roads.road_map import RoadMap
from epispace.readers.table import NO_REMARKS, Remarks
from epispace.readers.transit.timetable import Timetable
from epispace.readers.travel.land_use import LandUse

_DETOUR = 1.3  # of a walk to a stop, over the straight line
_BEYOND = 10_000  # metres
_CHANGE = 60  # seconds between two rides, at least
_BETWEEN_STOPS = 300  # metres that one walks to change


class Setting(NamedTuple):
    residents: Residents
    days: Days
    ground: Ground
    places: pl.DataFrame  # as `Sites`; household k lives in row k
    timetable: Timetable | None  # whose stops have `x` and `y`
    transit: Transit | None
    remarks: Remarks


def setting_of(
    residents: Residents,
    days: Days,
    roads: RoadMap | None,
    timetable: Timetable | None,
    land_use: LandUse | None,
    settings: Settings,
    random: np.random.Generator,
) -> Setting:
    near = None
    if roads is None:
        roads, near = _made_up_roads(residents.people.height, timetable, land_use, settings)
    ground = ground_of(roads, streets_of(roads, settings))
    households = residents.households
    sites = sites_of(ground, land_use, users_of(days, households.height), near, settings, random)
    is_home = sites.frame["kind"] == "home"
    zone = households["zone"] if residents.fit is not None else None
    homes, of_homes = housed(households, zone, sites.frame.filter(is_home), random)
    places = pl.concat([homes, sites.frame.filter(~is_home)])
    points = homes.select("x", "y").to_numpy()
    if timetable is not None:
        timetable = _placed(timetable, ground)
    elif headway := settings["bus_headway"]:
        timetable = made_up_buses(ground, points, 60 * max(headway, 1))
    transit = None if timetable is None else _transit(timetable, settings)
    parts = residents, days, roads, ground.streets, ground, sites, timetable
    remarks = NO_REMARKS.joined(*(part.remarks for part in parts if part is not None), of_homes)
    return Setting(residents, days, ground, places, timetable, transit, remarks)


def _made_up_roads(
    size: int, timetable: Timetable | None, land_use: LandUse | None, settings: Settings
) -> tuple[RoadMap, Floats | None]:
    """Over the places and the stops that are given; with those points."""
    if land_use is not None and land_use.points is None:
        raise EpispaceError(
            f"{land_use.table.name}: its places lie at nodes or in zones, which only roads can "
            "have. Add `--roads`, or give the places `lon` and `lat`."
        )
    stops = None if timetable is None else timetable.stops.select("lon", "lat").to_numpy()
    if land_use is not None and land_use.points is not None:
        plane = plane_around(*land_use.points.T) if land_use.are_degrees else None
        if plane is None and not land_use.table.reading.length_unit:
            land_use.table.notes.append("`x` and `y` are taken as metres (`length_unit`).")
        points = on_the_plane(land_use, land_use.points, plane, 1.0)
        return grid_over(points, plane), points
    if stops is not None and timetable is not None:
        served = stops[timetable.calls["stop"].unique().sort().to_numpy()]
        served = served[~is_stray(served)]
        plane = plane_around(*served.T)
        points = np.column_stack(plane(*served.T))
        return grid_over(points, plane), points
    side = 1000 * np.sqrt(size / settings["density"])
    return grid_over(np.array([[250, 250], [max(side - 250, 250)] * 2]), None), None


def _placed(timetable: Timetable, ground: Ground) -> Timetable:
    roads = ground.roads
    if roads.projection is None:
        raise EpispaceError(
            f"{timetable.name}: its stops have longitudes and latitudes, but {roads.name} does not "
            "say where on Earth it lies. Give the roads a `crs`, or land use `lon` and `lat`; or "
            "leave out `--transit`."
        )
    x, y = roads.projection(*timetable.stops.select("lon", "lat").to_numpy().T)
    _, far = ground.nearest(np.nan_to_num(np.column_stack([x, y]), nan=1e9, posinf=1e9, neginf=1e9))
    if far.min() > 2000:
        raise EpispaceError(
            f"{timetable.name}: its nearest stop is {far.min() / 1000:,.0f} km from any road, so "
            "nobody could use it. Give files of the same town, or leave one out."
        )
    remarks = timetable.remarks
    if len(away := np.flatnonzero(far > _BEYOND)):
        words = (
            f"{timetable.name}: {counted(len(away), 'stop')} of {len(far):,}, such as "
            f'"{timetable.stops["id"][int(away[0])]}", lie over {_BEYOND / 1000:g} km from any '
            "road. Vehicles pass them, but nobody of the town is near."
        )
        remarks = remarks.joined(Remarks((), (words,)))
    return timetable._replace(stops=timetable.stops.with_columns(x=x, y=y), remarks=remarks)


def _transit(timetable: Timetable, settings: Settings) -> Transit:
    stops = np.nan_to_num(timetable.stops.select("x", "y").to_numpy(), nan=1e9)
    pace = settings["walk_speed"] / 3.6 / _DETOUR
    connections = connections_of(
        timetable.calls, stops, change=_CHANGE, reach=_BETWEEN_STOPS, pace=pace
    )
    # A stop that nothing serves must not crowd out those near it.
    is_served = np.bincount(timetable.calls["stop"].to_numpy(), minlength=len(stops)) > 0
    tree = KDTree(np.where(is_served[:, None], stops, 1e9))
    farthest = 60 * settings["stop_walk"] * pace
    return Transit(connections, tree, pace, farthest, int(60 * settings["longest_ride"]))
