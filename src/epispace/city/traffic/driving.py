"""Drives trips along their routes, and measures the links."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._memory import require_memory
from epispace.city.roads.streets import Streets
from epispace.city.roads.turning import filled_in
from epispace.city.routing.link_times import LinkTimes, link_times, measured_means
from epispace.city.routing.routes import Routes
from epispace.city.traffic import state
from epispace.city.traffic.automaton import advance, begin
from epispace.city.traffic.state import NOBODY, Traffic

_TURN = 300  # seconds of traffic, after which Python can see Ctrl-C
_MEASURES = ("crossed", "crossing_time", "set_out", "waiting_time")
_LONGER = "Raise `interval`, or drive fewer hours at once."


class CarTrips(NamedTuple):
    """Nodes, and seconds. A trip from a node to itself is not driven."""

    origin: Ints
    destination: Ints
    earliest: Ints
    then: Ints  # the same traveller's next trip that is driven, or NOBODY
    lag: Ints  # the least time from their last arrival by car to this departure

    @property
    def is_driven(self) -> Bools:
        return self.origin != self.destination


def separate_trips(origin: Ints, destination: Ints, departure: Ints) -> CarTrips:
    count = len(origin)
    return CarTrips(origin, destination, departure, np.full(count, NOBODY), np.zeros(count, int))


class Driven(NamedTuple):
    departure: Ints  # as planned, for a trip without links
    arrival: Ints
    times: LinkTimes
    entries: Ints  # by period and link
    seconds_on: Floats  # of those cars, in all
    set_out: Ints  # trips that began there
    seconds_waited: Floats  # by those, to get onto it
    car_seconds: int
    lane_changes: int
    gridlocks: int


def drive(
    streets: Streets,
    trips: CarTrips,
    routes: Routes,
    *,
    period: int,
    patience: int,
    seed: np.random.SeedSequence,
    watch: Callable[[int], None] = lambda arrived: None,
) -> Driven:
    """Until the last car has arrived."""
    traffic = new_traffic(streets, trips, routes, period, patience, seed)
    clock = traffic.clock[0]
    total = int(clock["unfinished"])
    while clock["unfinished"]:
        until = int(clock["now"]) + _TURN
        traffic = with_periods(traffic, until // period + 1)
        advance(traffic, until)
        watch(total - int(clock["unfinished"]))
    traffic = with_periods(traffic, int(clock["now"]) // period + 2)
    used = slice(int(clock["now"]) // period + 2)  # with an empty one, in which queues drain
    crossed, crossing_time, set_out, waiting_time = (getattr(traffic, n)[used] for n in _MEASURES)
    graph = streets.graph
    free_time = streets.free_time[graph.group_link]
    crossing = measured_means(crossing_time, crossed, free_time)
    crossing = filled_in(crossing, crossed, streets.groups, free_time)
    waiting = measured_means(waiting_time, set_out, 0)
    waiting = filled_in(waiting, set_out, streets.groups, 0 * free_time)

    def by_link(table: Array) -> Array:
        sums = [np.bincount(graph.group_link, row, len(graph.end)) for row in table]
        return np.array(sums, table.dtype)

    has_links = routes.length > 0
    return Driven(
        np.where(has_links, traffic.trips["departure"], trips.earliest),
        np.where(has_links, traffic.trips["arrival"], trips.earliest),
        link_times(graph, crossing, waiting, period),
        by_link(crossed),
        by_link(crossing_time),
        by_link(set_out),
        by_link(waiting_time),
        *(int(clock[name]) for name in ("car_seconds", "lane_changes", "gridlocks")),
    )


def new_traffic(
    streets: Streets,
    trips: CarTrips,
    routes: Routes,
    period: int,
    patience: int,
    seed: np.random.SeedSequence,
) -> Traffic:
    groups, lanes = len(streets.graph.group_link), len(streets.lanes)
    nodes = len(streets.graph.is_closed)
    has_links = routes.length > 0
    clock = np.zeros(1, state.CLOCK)
    clock["unfinished"] = has_links.sum()
    clock["period"] = period
    clock["patience"] = patience
    clock["cycle"] = streets.cycle
    clock["dawdle"] = int(streets.dawdle * 2**32)
    clock["random"] = seed.generate_state(1, np.uint64)
    own = np.zeros(len(has_links), state.TRIP)
    own["leg"] = routes.first
    own["legs_left"] = routes.length - 1
    own["since"] = trips.earliest
    own["departure"] = own["arrival"] = -1
    driveways = np.zeros(groups, state.DRIVEWAY)
    driveways["first"] = driveways["last"] = NOBODY
    cells = int(streets.lanes["cells"].sum())

    def numbers(*shape: int) -> Array:
        return np.full(shape, NOBODY, np.int32)

    traffic = Traffic(
        clock=clock,
        lanes=streets.lanes.copy(),
        motion=np.zeros(cells, np.int32),
        driver=np.zeros(cells, np.int32),
        busy_lanes=numbers(lanes),
        first_lane=streets.first_lane,
        graph=streets.graph,
        groups=streets.groups,
        free_time=streets.free_time,
        trips=own,
        links=routes.links,
        then=trips.then.astype(np.int32),
        lag=trips.lag.astype(np.int32),
        due=numbers(state.WHEEL),
        driveways=driveways,
        busy_driveways=numbers(groups),
        requests=np.zeros(lanes + groups, state.REQUEST),
        first_request=numbers(nodes),
        junctions=numbers(nodes),
        paths=numbers(lanes, 2),
        crossed=np.zeros((1, groups), np.int32),
        crossing_time=np.zeros((1, groups), np.float32),
        set_out=np.zeros((1, groups), np.int32),
        waiting_time=np.zeros((1, groups), np.float32),
    )
    is_first = has_links.copy()
    is_first[trips.then[trips.then != NOBODY]] = False
    begin(traffic, np.flatnonzero(is_first)[::-1].copy())  # the wheel gives them back reversed
    return traffic


def with_periods(traffic: Traffic, periods: int) -> Traffic:
    held, links = traffic.crossed.shape
    if periods <= held:
        return traffic
    more = max(periods - held, held // 2)
    require_memory(48 * (held + more) * links, f"the times of {links:,} links", _LONGER)
    grown: dict[str, Any] = {
        name: np.pad(getattr(traffic, name), ((0, more), (0, 0))) for name in _MEASURES
    }
    return traffic._replace(**grown)
