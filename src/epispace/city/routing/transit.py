"""The earliest arrival by transit, by scanning connections in order of time (Dibbelt et al., 2018).

A connection is one vehicle's hop from a stop to the next. The day repeats.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, kernel, unsigned
from epispace.city.routing.threads import on_threads
from epispace.readers.times import DAY

NEVER = 2**30
MOST_RIDES = 8
_NEAREST = 24  # stops that are tried at each end
_PART = 4000
_CONNECTION = np.dtype(
    [
        *((name, "i4") for name in ("departure", "arrival", "start", "end", "vehicle")),
        *((name, "i2") for name in ("boards", "alights")),
    ],
    align=True,
)
# `ready` is when one can board, and then `on` and `off` are the ends of the ride before, if any.
_STOP = np.dtype(
    [(name, "i4") for name in ("ready", "on", "off", "on_foot", "arrival", "walk_on")], align=True
)
_VEHICLE = np.dtype([(name, "i4") for name in ("query", "on", "walked")], align=True)


@by_reference
class Connections(NamedTuple):
    hops: Array  # by departure; a vehicle is a run on one of three days
    runs: int
    change: int  # seconds
    first_path: Ints  # for each stop, the walks to others, and to itself
    path_end: Ints
    path_seconds: Ints


class Walks(NamedTuple):
    """For each traveller, some stops and the seconds on foot; `NEVER` fills a row."""

    stop: Ints
    seconds: Ints


class Journeys(NamedTuple):
    departure: Ints  # as late as catches the first vehicle
    arrival: Ints  # `NEVER` if there is no journey


class Rides(NamedTuple):
    trip: Ints
    run: Ints
    start: Ints
    end: Ints


class Transit(NamedTuple):
    connections: Connections
    stops: KDTree
    pace: float  # metres of straight line a second
    farthest: float  # metres to a stop
    longest: int  # seconds from the wish to leave to the arrival


def connections_of(
    calls: pl.DataFrame, stops: Floats, *, change: int, reach: float, pace: float
) -> Connections:
    """Between two rides one may walk to a stop within ``reach`` metres."""
    hops = calls.select(
        "departure",
        "boards",
        arrival=pl.col("arrival").shift(-1),
        start="stop",
        end=pl.col("stop").shift(-1),
        vehicle="run",
        alights=pl.col("alights").shift(-1),
    ).filter(calls["run"] == calls["run"].shift(-1))
    runs = int(calls["run"].to_numpy().max(initial=0)) + 1
    days = [
        hops.with_columns(
            pl.col("departure", "arrival").cast(pl.Int64) + (day - 1) * DAY,
            pl.col("vehicle") + day * runs,
        )
        for day in range(3)
    ]
    hops = pl.concat(days).filter(pl.col("departure").is_between(0, 1.25 * DAY))
    hops = hops.sort("departure", "arrival", maintain_order=True)
    packed = np.zeros(hops.height, _CONNECTION)
    for name in hops.columns:
        packed[name] = hops[name].to_numpy()
    near = (
        KDTree(stops).query_pairs(reach, output_type="ndarray") if reach else np.zeros((0, 2), int)
    )
    own = np.arange(len(stops))
    start, end = np.r_[own, near[:, 0], near[:, 1]], np.r_[own, near[:, 1], near[:, 0]]
    order = np.lexsort((end, start))
    seconds = np.ceil(np.hypot(*(stops[start] - stops[end]).T) / pace)
    first = np.searchsorted(start[order], np.arange(len(stops) + 1))
    paths = (np.array(each, np.int32) for each in (first, end[order], seconds[order]))
    return Connections(packed, runs, change, *paths)


def by_transit(
    transit: Transit, origin: Floats, destination: Floats, departure: Ints, threads: int
) -> tuple[Journeys, Rides]:
    """Between points on the map."""

    def walks(points: Floats) -> Walks:
        far, stop = transit.stops.query(points, _NEAREST, distance_upper_bound=transit.farthest)
        seconds = np.minimum(np.ceil(far / transit.pace), NEVER)
        return Walks(stop.astype(np.int32), seconds.astype(np.int32))

    def answer(first: int) -> tuple[Journeys, Rides]:
        own = slice(first, first + _PART)
        ends = walks(origin[own]), walks(destination[own])
        found, rides = between_stops(transit.connections, *ends, departure[own], transit.longest)
        return found, rides._replace(trip=rides.trip + first)

    parts = on_threads(answer, range(0, max(len(departure), 1), _PART), threads)
    journeys, rides = (
        map(np.concatenate, zip(*each, strict=True)) for each in zip(*parts, strict=True)
    )
    return Journeys(*journeys), Rides(*rides)


def between_stops(
    connections: Connections, access: Walks, egress: Walks, departure: Ints, longest: int
) -> tuple[Journeys, Rides]:
    midnight, time = np.divmod(departure.astype(np.int64), DAY)
    midnight *= DAY
    found = Journeys(time.copy(), np.full(len(time), NEVER))
    legs = np.full((len(time), MOST_RIDES, 2), -1, np.int32)
    stops = np.zeros(len(connections.first_path) - 1, _STOP)
    vehicles = np.full(3 * connections.runs, -1, _VEHICLE)
    hops = connections.hops
    first = np.searchsorted(hops["departure"], time)
    _scan(connections, access, egress, first, longest, stops, vehicles, found, legs)
    trip, _ = np.nonzero(legs[..., 0] >= 0)
    on, off = (hops[each] for each in legs[legs[..., 0] >= 0].T)
    times = on["departure"] + midnight[trip], off["arrival"] + midnight[trip]
    arrival = np.where(found.arrival < NEVER, found.arrival + midnight, NEVER)
    rides = Rides(trip, on["vehicle"] % connections.runs, *times)
    return Journeys(found.departure + midnight, arrival), rides


@kernel
def _scan(
    connections: Connections,
    access: Walks,
    egress: Walks,
    first: Ints,
    longest: int,
    stops: Array,
    vehicles: Array,
    found: Journeys,
    legs: Ints,
) -> None:
    hops = connections.hops
    for query in range(len(first)):
        if access.seconds[query, 0] == NEVER or egress.seconds[query, 0] == NEVER:
            continue
        time = found.departure[query]
        _begin(access, egress, query, time, stops)
        best = time + longest + 1
        last_on = last_off = walked = as_index(-1)
        for number in range(first[query], len(hops)):
            hop = hops[unsigned(number)]
            if hop.departure >= best:
                break
            stop, vehicle = stops[unsigned(hop.start)], vehicles[unsigned(hop.vehicle)]
            if hop.boards and stop.ready <= hop.departure:
                # Of the ways onto one vehicle, the shortest walk is better than any change.
                walk = stop.on_foot - time if stop.on_foot <= hop.departure else NEVER
                if vehicle.query != query or walk < vehicle.walked:
                    vehicle.query = query
                    vehicle.on = number
                    vehicle.walked = walk
            if vehicle.query != query or not hop.alights:
                continue
            reached = stops[unsigned(hop.end)]
            if hop.arrival < reached.arrival:
                reached.arrival = hop.arrival
                if hop.arrival + reached.walk_on < best:
                    best = hop.arrival + reached.walk_on
                    last_on = as_index(vehicle.on)
                    last_off = number
                _walk_from(connections, stops, as_index(vehicle.on), number)
        for leg in range(MOST_RIDES if last_on >= 0 else 0):
            legs[query, leg, 0] = last_on
            legs[query, leg, 1] = last_off
            stop = stops[hops[last_on].start]
            if stop.on_foot <= hops[last_on].departure:
                walked = stop.on_foot - time
                found.departure[query] = hops[last_on].departure - walked
                found.arrival[query] = best
                break
            last_on = as_index(stop.on)
            last_off = as_index(stop.off)
        if walked < 0:
            for leg in range(MOST_RIDES):
                legs[query, leg, 0] = -1


@inlined
def _begin(access: Walks, egress: Walks, query: int, time: int, stops: Array) -> None:
    for k in range(len(stops)):
        stop = stops[k]
        stop.ready = stop.on_foot = stop.arrival = stop.walk_on = NEVER
    for k in range(access.stop.shape[1]):
        if access.seconds[query, k] < NEVER:
            stop = stops[access.stop[query, k]]
            stop.ready = stop.on_foot = time + access.seconds[query, k]
    for k in range(egress.stop.shape[1]):
        if egress.seconds[query, k] < NEVER:
            stops[egress.stop[query, k]].walk_on = egress.seconds[query, k]


@inlined
def _walk_from(connections: Connections, stops: Array, on: int, off: int) -> None:
    hop = connections.hops[off]
    for path in range(connections.first_path[hop.end], connections.first_path[hop.end + 1]):
        ready = hop.arrival + connections.change + connections.path_seconds[path]
        stop = stops[connections.path_end[path]]
        if ready < stop.ready:
            stop.ready = ready
            stop.on = on
            stop.off = off
