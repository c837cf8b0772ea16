"""Trips routed and driven on a road network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Bools
from epispace.analysis.answer import Answer, with_tables
from epispace.analysis.city import congestion
from epispace.analysis.city.options import checked_threads, readdressed, reading
from epispace.analysis.stored import make_answer, origin
from epispace.city.roads.streets import streets_of
from epispace.city.routing.routes import sums_along
from epispace.city.settings import TRAFFIC, Settings
from epispace.city.traffic.demand import Demand, demand_of
from epispace.city.traffic.driving import Driven
from epispace.city.traffic.feedback import Feedback
from epispace.city.traffic.route_text import spelt_routes
from epispace.errors import counted, whole_number
from epispace.readers.columns import Columns
from epispace.readers.roads.read import read_roads
from epispace.readers.roads.road_map import RoadMap
from epispace.readers.travel.trips import TripRows, read_trips
from epispace.running.workers.progress import status_line


def traffic(
    roads: Any,
    trips: Any,
    *,
    plan: Mapping[str, float] | None = None,
    columns: Columns | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Answer:
    """Route trips, drive them through Nagel & Schreckenberg's automaton, and repeat until settled.

    Args:
        roads: OpenStreetMap, GMNS or MATSim roads; or ``{"nodes": table, "links": table}``.
        trips: A table of ``origin`` and ``destination`` (nodes or zones), and optionally ``time``,
            ``count`` and ``route``.
        plan: Assumptions to change, like ``{"dawdle": 0.1}``.
        columns: Which column of ``trips`` is which, where the header does not tell.
        threads: For routing. They change no number.
        progress: Say on the error stream what is under way.

    Returns:
        An answer with ``trips``, ``arrived``, ``mean_minutes``, ``gap`` and ``iterations``. Its
        ``data`` has each trip and each link.
    """
    settings = Settings(TRAFFIC, plan)
    seed = whole_number("seed", seed, least=0)
    threads = checked_threads(threads)
    files = {"roads": roads, "trips": trips}
    with reading(files):
        road_map = read_roads(roads)
        rows = read_trips(trips, columns)
    streets = streets_of(road_map, settings)
    demand = demand_of(rows, road_map, streets, settings, seed)
    with status_line(shown=progress) as say:
        feedback = Feedback(streets, demand.trips, settings, seed, threads, say, demand.given)
        settings.refuse_unread()
        driven = feedback.settle()

    is_driven = feedback.routes.length > 0
    has_no_way = demand.trips.is_driven & ~is_driven
    in_place = int((~is_driven & ~has_no_way).sum())
    mean_minutes = feedback.rounds[-1].mean_seconds / 60
    numbers = {
        "trips": len(is_driven),
        "arrived": int((~has_no_way).sum()),
        "driven": int(is_driven.sum()),
        "no_route": int(has_no_way.sum()),
        "mean_minutes": mean_minutes,
        "car_seconds": driven.car_seconds,
        "lane_changes": driven.lane_changes,
        **congestion.traffic_numbers(feedback, driven),
    }
    remarks = road_map.remarks.joined(streets.remarks, rows.table.remarks)
    assumed = [*remarks.assumptions, f"The plan: {settings.described()}."]
    noticed = [readdressed(each, files) for each in remarks.notices]
    noticed += _unrouted(rows, demand, has_no_way)
    if in_place:
        noticed.append(
            f"For {counted(in_place, 'trip')} the origin is the destination. They count as "
            "arrived, are not driven, and are left out of the mean time."
        )
    noticed += congestion.traffic_notices(feedback, driven)
    each_trip = _trip_table(road_map, feedback, driven, has_no_way)
    links = congestion.link_table(road_map, feedback, driven)
    data = congestion.as_dataset(each_trip.drop("route"), "trip")
    data = data.merge(congestion.as_dataset(links, "link"))
    hours = int(driven.departure.min() // 3600), int(driven.arrival.max() // 3600) + 1
    ends = [("set out", driven.departure[is_driven]), ("arrive", driven.arrival[is_driven])]
    took = f", in {mean_minutes:.1f} minutes on average" if is_driven.any() else ""
    answer = make_answer(
        data.assign_attrs(origin("traffic", assumed, noticed), seed=seed),
        f"{numbers['arrived']:,} of {counted(len(is_driven), 'trip')} arrived{took}."
        + f" {congestion.settling(feedback)}" * bool(is_driven.any()),
        numbers,
        tables=[congestion.rounds_table(feedback)],
        charts=[
            congestion.congestion_chart(),
            congestion.hourly_chart("Trips by hour", ends, hours),
            congestion.gap_chart(feedback),
        ],
    )
    tables = {"trips": each_trip, "links": links}
    return with_tables(answer, tables | {"link_times": congestion.period_table(links, driven)})


def _unrouted(rows: TripRows, demand: Demand, has_no_way: Bools) -> list[str]:
    if not has_no_way.any():
        return []
    row = int(demand.row[has_no_way.argmax()])
    return [
        f"{rows.table.name}: no road leads to the destination of "
        f"{counted(int(has_no_way.sum()), 'trip')}, such as {rows.table.place_of(row)}, from "
        f'"{rows.origin[row]}" to "{rows.destination[row]}". They did not arrive. Check that the '
        "roads are connected, and which are one-way."
    ]


def _trip_table(
    roads: RoadMap, feedback: Feedback, driven: Driven, has_no_way: Bools
) -> pl.DataFrame:
    """It can be read again as trips, on the same routes."""
    trips, routes, ids = feedback.trips, feedback.routes, roads.nodes["id"]
    arrival = np.where(has_no_way, np.nan, driven.arrival)
    return pl.DataFrame(
        {
            "origin": ids.gather(trips.origin),
            "destination": ids.gather(trips.destination),
            "departure": driven.departure,
            "arrival": pl.Series(arrival, nan_to_null=True).cast(pl.Int64),
            "minutes": ((arrival - driven.departure) / 60).round(3),
            "km": (sums_along(routes, feedback.streets.length) / 1000).round(3),
            "route": spelt_routes(routes, trips.origin, roads, feedback.streets),
        }
    )
