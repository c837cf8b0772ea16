"""Where every car is, and what has been measured so far."""

from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, by_reference, inlined, unsigned
from epispace.city.roads.graph import Graph
from epispace.city.roads.streets import SPEED_BITS
from epispace.city.roads.turning import LaneGroups

NOBODY = -1
WHEEL = 2**17  # seconds; a trip that is due later goes round again
SPEED_MASK = 2**SPEED_BITS - 1
TRIP = np.dtype(
    [
        ("leg", "i8"),  # where the link that it is on, or waits for, stands among the routes' links
        ("legs_left", "i4"),  # after that one
        ("group", "i4"),  # the lanes that it may use there
        ("next_group", "i4"),  # those on the link that it will enter next
        ("since", "i4"),  # when it came there, or is due to
        ("behind", "i4"),  # the next in its queue, while off the road
        ("departure", "i4"),  # negative until it has set out
        ("arrival", "i4"),
    ],
    align=True,
)
DRIVEWAY = np.dtype([("first", "i4"), ("last", "i4"), ("waited", "i4")], align=True)
# A car that could reach a junction in this second. Off the road, its lane is NOBODY.
REQUEST = np.dtype(
    [
        ("lane", "i4"),
        ("group", "i4"),  # that it wants
        ("speed", "i4"),
        ("draw", "u4"),
        ("priority", "i4"),
        ("next", "i4"),
    ],
    align=True,
)
CLOCK = np.dtype(
    [
        (name, "i8")
        for name in (
            *("now", "unfinished", "busy_lanes", "busy_driveways", "requests", "junctions"),
            *("car_seconds", "lane_changes", "gridlocks", "period", "patience", "cycle", "dawdle"),
        )
    ]
    + [("random", "u8")],
    align=True,
)


@by_reference
class Traffic(NamedTuple):
    """A lane's cars stand together in ``motion`` and ``driver``, the first car first.

    Only lanes with cars are looked at, so empty road costs nothing.
    """

    clock: Array  # one record
    lanes: Array
    motion: Ints  # a car's cell and, in the low bits, its speed
    driver: Ints  # its trip
    busy_lanes: Ints
    first_lane: Ints
    graph: Graph
    groups: LaneGroups
    free_time: Floats
    trips: Array
    links: Ints  # of the routes
    then: Ints  # the same traveller's next trip
    lag: Ints  # the least time between their last arrival and this trip
    due: Ints  # for each second of the wheel, a trip that then wants a link
    driveways: Array  # for each group of lanes, the cars that wait off the road to enter it
    busy_driveways: Ints
    requests: Array
    first_request: Ints  # at each node
    junctions: Ints  # those with requests
    paths: Ints  # the two ends of each that has been granted at a junction
    # By period and group of lanes:
    crossed: Ints
    crossing_time: Floats
    set_out: Ints
    waiting_time: Floats


@inlined
def stirred(word: Any) -> Any:
    """The next state of Knuth's 64-bit congruential generator. Only its high half is used."""
    return word * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inlined
def draw_of(word: Any) -> int:
    return as_index(word >> np.uint64(32))


@inlined
def dawdled(speed: int, draw: int, top: int, slowing: int, dawdle: int) -> int:
    chance = slowing if speed == top else dawdle
    return speed - ((draw < chance) & (speed > 0))


@inlined
def insert_car(traffic: Traffic, number: int, rank: int, motion: int, trip: int) -> None:
    lane = traffic.lanes[number]
    at = lane.first + rank
    for k in range(lane.first + lane.cars, at, -1):
        traffic.motion[unsigned(k)] = traffic.motion[unsigned(k - 1)]
        traffic.driver[unsigned(k)] = traffic.driver[unsigned(k - 1)]
    traffic.motion[unsigned(at)] = motion
    traffic.driver[unsigned(at)] = trip
    lane.cars += 1
    if not lane.is_listed:
        lane.is_listed = 1
        clock = traffic.clock[0]
        traffic.busy_lanes[clock.busy_lanes] = number
        clock.busy_lanes += 1


@inlined
def remove_car(traffic: Traffic, number: int, rank: int) -> None:
    lane = traffic.lanes[number]
    lane.cars -= 1
    for k in range(lane.first + rank, lane.first + lane.cars):
        traffic.motion[unsigned(k)] = traffic.motion[unsigned(k + 1)]
        traffic.driver[unsigned(k)] = traffic.driver[unsigned(k + 1)]


@inlined
def schedule(traffic: Traffic, trip: int, time: int) -> None:
    traffic.trips[trip].since = time
    traffic.trips[trip].behind = traffic.due[time % WHEEL]
    traffic.due[time % WHEEL] = trip
