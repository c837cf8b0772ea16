"""Who crosses each junction in one second.

The car that has waited longest goes first, and then the fastest. A car goes if its light is green,
a lane ahead has room, and its path neither crosses nor joins one that is already taken. Otherwise
it stops at the line, and so queues spill back.
"""

import math

from epispace._compiling import as_index, inlined, seldom, unsigned
from epispace.city.roads.graph import group_on
from epispace.city.roads.streets import NO_SIGNAL, SPEED_BITS
from epispace.city.traffic.state import (
    NOBODY,
    SPEED_MASK,
    Traffic,
    dawdled,
    draw_of,
    insert_car,
    remove_car,
    schedule,
    stirred,
)


@inlined
def request(
    traffic: Traffic, node: int, lane: int, group: int, speed: int, draw: int, waited: int
) -> None:
    clock, requests = traffic.clock[0], traffic.requests
    number = clock.requests
    clock.requests += 1
    own = requests[number]
    own.lane = lane
    own.group = group
    own.speed = speed
    own.draw = draw
    own.priority = waited << SPEED_BITS | speed
    other = traffic.first_request[node]
    if other == NOBODY:
        traffic.junctions[clock.junctions] = node
        clock.junctions += 1
    before = NOBODY
    while other != NOBODY and requests[other].priority >= own.priority:
        before = other
        other = requests[other].next
    own.next = other
    if before == NOBODY:
        traffic.first_request[node] = number
    else:
        requests[before].next = number


@seldom
def serve_junctions(traffic: Traffic) -> None:
    clock = traffic.clock[0]
    green = 2 * (clock.now % clock.cycle) // clock.cycle
    for k in range(clock.junctions):
        node = traffic.junctions[k]
        number = as_index(traffic.first_request[node])
        traffic.first_request[node] = NOBODY
        paths = as_index(0)
        while number != NOBODY:
            own = traffic.requests[number]
            if own.lane == NOBODY:
                _let_in(traffic, as_index(own.group))
            else:
                paths = _cross(traffic, number, green, paths)
            number = as_index(own.next)
    clock.junctions = 0
    clock.requests = 0


@inlined
def _cross(traffic: Traffic, number: int, green: int, paths: int) -> int:
    """Moves a lane's first car. Gives the number of paths now taken."""
    clock, own = traffic.clock[0], traffic.requests[number]
    lane = traffic.lanes[own.lane]
    cell = traffic.motion[lane.first] >> SPEED_BITS
    to_line = lane.cells - 1 - cell
    chosen = _lane_for(traffic, as_index(own.group), as_index(lane.index), own.speed - to_line)
    ahead = traffic.lanes[chosen]
    room = as_index(ahead.room)
    has_green = (lane.phase == NO_SIGNAL) | (lane.phase == green)
    if not has_green or _is_taken(traffic, paths, lane.exit, ahead.entrance):
        room = 0
    speed = dawdled(min(own.speed, to_line + room), own.draw, lane.top, lane.slowing, clock.dawdle)
    if speed <= to_line:
        traffic.motion[lane.first] = (cell + speed) << SPEED_BITS | speed
        if to_line == 0:
            lane.waited += 1
            lane.blocked += has_green and ahead.room == 0
            if lane.blocked >= clock.patience:
                _lift(traffic, as_index(own.lane))
        return paths
    trip = leave(traffic, as_index(own.lane))
    _step_on(traffic, trip)
    _enter(traffic, trip, chosen, (speed - to_line - 1) << SPEED_BITS | speed)
    traffic.paths[paths, 0] = lane.exit
    traffic.paths[paths, 1] = ahead.entrance
    return paths + 1


@inlined
def _lane_for(traffic: Traffic, group: int, index: int, needed: int) -> int:
    """The lane that continues the car's own, unless it would have to brake and another is freer."""
    first, last = traffic.groups.first[group], traffic.groups.last[group]
    straight_on = traffic.first_lane[traffic.graph.group_link[group]] + index
    chosen = as_index(max(min(straight_on, last - 1), first))
    if traffic.lanes[chosen].room < needed:
        for other in range(first, last):
            if traffic.lanes[other].room > traffic.lanes[chosen].room:
                chosen = as_index(other)
    return chosen


@inlined
def _is_taken(traffic: Traffic, paths: int, one_end: int, other_end: int) -> bool:
    """Chords of a circle cross if just one end of the second lies between those of the first."""
    low, high = min(one_end, other_end), max(one_end, other_end)
    is_taken = False
    for k in range(paths):
        is_taken |= (low < traffic.paths[k, 0] < high) != (low < traffic.paths[k, 1] < high)
    return is_taken


@inlined
def _let_in(traffic: Traffic, group: int) -> None:
    """From off the road, and from rest, into the first cell of each lane that has it free."""
    clock, driveway = traffic.clock[0], traffic.driveways[group]
    driveway.waited += 1
    for number in range(traffic.groups.first[group], traffic.groups.last[group]):
        trip = as_index(driveway.first)
        lane = traffic.lanes[number]
        if trip == NOBODY or lane.room == 0:
            continue
        own = traffic.trips[trip]
        clock.random = stirred(clock.random)
        if not dawdled(1, draw_of(clock.random), lane.top, lane.slowing, clock.dawdle):
            continue
        driveway.first = own.behind
        driveway.waited = 0
        if own.since == own.departure:
            period = own.since // clock.period
            traffic.set_out[period, group] += 1
            traffic.waiting_time[period, group] += clock.now - own.since
        _enter(traffic, trip, as_index(number), as_index(1))


@inlined
def _enter(traffic: Traffic, trip: int, number: int, motion: int) -> None:
    own, lane = traffic.trips[trip], traffic.lanes[number]
    own.since = traffic.clock[0].now
    own.group = own.next_group
    own.next_group = NOBODY
    if own.legs_left:
        own.next_group = group_on(traffic.graph, traffic.links, own.leg + 1, own.legs_left - 1)
    insert_car(traffic, number, as_index(lane.cars), motion, trip)
    lane.room = 0  # one car a second


@inlined
def _step_on(traffic: Traffic, trip: int) -> None:
    traffic.trips[trip].leg += 1
    traffic.trips[trip].legs_left -= 1


@inlined
def leave(traffic: Traffic, number: int) -> int:
    """Takes the first car off a lane, notes its time there, and gives its trip."""
    clock, lane = traffic.clock[0], traffic.lanes[number]
    trip = as_index(traffic.driver[lane.first])
    since, group = traffic.trips[trip].since, unsigned(traffic.trips[trip].group)
    period = unsigned(since) // unsigned(clock.period)
    traffic.crossed[period, group] += 1
    traffic.crossing_time[period, group] += clock.now - since
    lane.waited = 0
    lane.blocked = 0
    remove_car(traffic, number, as_index(0))
    return trip


@inlined
def arrive(traffic: Traffic, trip: int, time: int) -> None:
    traffic.trips[trip].arrival = time
    traffic.clock[0].unfinished -= 1
    following = as_index(traffic.then[trip])
    if following != NOBODY:
        ready = time + max(traffic.lag[following], 1)
        schedule(traffic, following, max(as_index(traffic.trips[following].since), ready))


@seldom
def _lift(traffic: Traffic, number: int) -> None:
    """Gridlock: the car leaves the road, and passes the full links ahead at their free speed."""
    clock = traffic.clock[0]
    clock.gridlocks += 1
    trip = leave(traffic, number)
    own = traffic.trips[trip]
    time = clock.now
    while own.legs_left:
        _step_on(traffic, trip)
        link = as_index(traffic.links[own.leg])
        roomiest = _lane_for(traffic, link, as_index(0), as_index(SPEED_MASK))
        if time > clock.now and traffic.lanes[roomiest].room:
            schedule(traffic, trip, time)
            return
        time += math.ceil(traffic.free_time[link])
    arrive(traffic, trip, time)
