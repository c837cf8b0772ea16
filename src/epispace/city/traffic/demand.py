"""From rows of trips to single cars between nodes."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.city.roads.graph import largest_part
from epispace.city.roads.streets import Streets
from epispace.city.routing.routes import Routes
from epispace.city.settings import Settings
from epispace.city.traffic.driving import CarTrips, separate_trips
from epispace.city.traffic.route_text import given_routes
from epispace.errors import EpispaceError, counted
from epispace.readers.roads.road_map import RoadMap
from epispace.readers.travel.trips import TripRows
from epispace.readers.values import alike, positions


class Demand(NamedTuple):
    row: Ints  # that each trip came from
    trips: CarTrips
    given: Routes | None


def demand_of(
    rows: TripRows, roads: RoadMap, streets: Streets, settings: Settings, seed: int
) -> Demand:
    random = np.random.default_rng(seed)
    row = _whole_trips(rows, random)
    if _are_zones(rows, roads):
        origin, destination = (
            _nodes_in(zones.gather(row), roads, streets, random)
            for zones in (rows.origin, rows.destination)
        )
    else:
        origin, destination = (
            positions(end, roads.nodes["id"])[row] for end in (rows.origin, rows.destination)
        )
    departure = np.zeros(len(row)) if rows.time is None else rows.time[row]
    if rows.time is None or "spread" in settings.changes:
        departure += 60 * settings["spread"] * random.random(len(row))
    if rows.time is None:
        rows.table.notes.append("It has no times, so trips set out at random from time 0.")
    given = None if rows.route is None else given_routes(rows, rows.route, row, roads, streets)
    return Demand(row, separate_trips(origin, destination, departure.astype(np.int32)), given)


def _whole_trips(rows: TripRows, random: np.random.Generator) -> Ints:
    """Systematic rounding keeps the total, and each row's mean."""
    total = rows.cars.sum()
    check_limit("cells", total, f"{rows.table.name}: it has {{}} trips", "Check its counts")
    require_memory(800 * total, f"{total:,.0f} trips", "Drive fewer at once.")
    count = rows.cars
    if fractions := int(np.count_nonzero(count % 1)):
        count = np.diff(np.floor(np.r_[0, np.cumsum(count)] + random.random()))
        rows.table.notes.append(
            f"Rounded {counted(fractions, 'count')} up or down at random, keeping the total."
        )
    if not count.any():
        raise EpispaceError(f"{rows.table.name}: its counts come to no trip. Check them.")
    return np.repeat(np.arange(len(count)), count.astype(np.int64))


def _are_zones(rows: TripRows, roads: RoadMap) -> bool:
    """Where every end is both a node and a zone, the header decides."""
    ends = rows.origin, rows.destination
    zones = roads.nodes["zone"].drop_nulls().unique()
    no_node = [positions(end, roads.nodes["id"]) < 0 for end in ends]
    no_zone = [positions(end, zones) < 0 if len(zones) else np.ones(len(end), bool) for end in ends]
    are_nodes, are_zones = not np.any(no_node), not np.any(no_zone)
    is_named_zone = bool(re.search("(?i)zone|taz", rows.origin.name))
    if are_zones and rows.route is None and (is_named_zone or not are_nodes):
        rows.table.notes.append(
            "Its ends are zones: a trip takes the zone's centroid, or else a node of it at random."
        )
        return True
    if are_nodes:
        why = ""
        if is_named_zone and len(zones) and not are_zones:
            strays = pl.concat(alike(*map(pl.Series.filter, ends, no_zone))).unique().sort()
            rows.table.notices.append(
                f"Its header speaks of zones, but {counted(len(strays), 'id')}, such as "
                f'"{strays[0]}", are no zone of {roads.name}. All are nodes, so every end is read '
                "as a node. If zones are meant, correct those."
            )
        if are_zones and rows.route is None:
            why = "; for zones, name the columns `origin_zone` and `destination_zone`"
        rows.table.notes.append(f"Its ends are nodes{why}.")
        return False
    what, unknown = ("zone", no_zone) if np.sum(no_zone) < np.sum(no_node) else ("node", no_node)
    if not np.any(unknown):
        what, unknown = "node", no_node
    for end, is_unknown in zip(ends, unknown, strict=True):
        rows.table.refuse_rows(
            is_unknown,
            lambda row, end=end: (  # type: ignore[misc]
                f'{end.name} is "{end[row]}", which is no {what} of {roads.name}. Correct it, or '
                "remove the row. Only a point at which a link ends is a node."
            ),
        )
    raise AssertionError


def _nodes_in(
    zones: pl.Series, roads: RoadMap, streets: Streets, random: np.random.Generator
) -> Ints:
    """Centroids come first, and then nodes of the main network."""
    rank = 2 * roads.nodes["is_centroid"].cast(pl.Int8) + pl.Series(largest_part(streets.graph))
    nodes = roads.nodes.select("zone", rank=rank).with_row_index("node").drop_nulls()
    nodes = nodes.filter(pl.col("rank") == pl.col("rank").max().over("zone"))
    nodes = nodes.sort("zone", maintain_order=True)
    sizes = nodes.group_by("zone", maintain_order=True).len()
    count = sizes["len"].to_numpy().astype(np.int64)
    zone = positions(zones, sizes["zone"])
    chosen = (np.cumsum(count) - count)[zone] + random.integers(count[zone])
    return nodes["node"].to_numpy()[chosen].astype(np.int32)
