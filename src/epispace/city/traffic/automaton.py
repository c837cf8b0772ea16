"""Nagel & Schreckenberg's (1992) automaton on a network, a second at a time.

In each second, all at once: speed up by one cell, to the limit; slow to the gap ahead; by chance,
slow by one; move. Lane changes come first, by the symmetric rule of Rickert et al. (1996).
"""

from epispace._arrays import Ints
from epispace._compiling import as_index, inlined, kernel, seldom, unsigned
from epispace.city.roads.graph import group_on
from epispace.city.roads.streets import SPEED_BITS
from epispace.city.traffic.junctions import arrive, leave, request, serve_junctions
from epispace.city.traffic.state import (
    NOBODY,
    SPEED_MASK,
    WHEEL,
    Traffic,
    dawdled,
    draw_of,
    insert_car,
    remove_car,
    schedule,
    stirred,
)

_FAR = 2**30


@kernel
def begin(traffic: Traffic, firsts: Ints) -> None:
    for trip in firsts:
        schedule(traffic, trip, as_index(traffic.trips[trip].since))


@kernel
def advance(traffic: Traffic, until: int) -> None:
    clock = traffic.clock[0]
    while clock.now < until and clock.unfinished:
        if traffic.due[clock.now % WHEEL] != NOBODY:
            _release(traffic)
        if clock.busy_lanes or clock.busy_driveways:
            _change_lanes(traffic)
            _move(traffic)
            _ask_to_enter(traffic)
            serve_junctions(traffic)
        clock.now += 1


@seldom
def _release(traffic: Traffic) -> None:
    """The trips that are due join the queue for their link."""
    clock = traffic.clock[0]
    behind = as_index(traffic.due[clock.now % WHEEL])
    traffic.due[clock.now % WHEEL] = NOBODY
    while behind != NOBODY:
        trip = behind
        own = traffic.trips[trip]
        behind = as_index(own.behind)
        if own.since > clock.now:
            schedule(traffic, trip, as_index(own.since))
            continue
        if own.departure < 0:
            own.departure = clock.now
        own.behind = NOBODY
        own.next_group = group_on(traffic.graph, traffic.links, own.leg, as_index(own.legs_left))
        driveway = traffic.driveways[own.next_group]
        if driveway.last == NOBODY:
            traffic.busy_driveways[clock.busy_driveways] = own.next_group
            clock.busy_driveways += 1
        if driveway.first == NOBODY:
            driveway.first = trip
        else:
            traffic.trips[driveway.last].behind = trip
        driveway.last = trip


@inlined
def _ask_to_enter(traffic: Traffic) -> None:
    clock = traffic.clock[0]
    kept = 0
    for k in range(clock.busy_driveways):
        group = as_index(traffic.busy_driveways[k])
        driveway = traffic.driveways[group]
        if driveway.first == NOBODY:
            driveway.last = NOBODY
            continue
        traffic.busy_driveways[kept] = group
        kept += 1
        still = as_index(0)
        node = as_index(traffic.graph.start[traffic.graph.group_link[group]])
        request(traffic, node, as_index(NOBODY), group, still, still, as_index(driveway.waited))
    clock.busy_driveways = kept


@seldom
def _move(traffic: Traffic) -> None:
    """Every car but those that could reach a junction, which ask to cross it."""
    clock, motion = traffic.clock[0], traffic.motion
    dawdle = clock.dawdle
    word = clock.random
    kept = moved = 0
    for k in range(clock.busy_lanes):
        number = as_index(traffic.busy_lanes[unsigned(k)])
        lane = traffic.lanes[unsigned(number)]
        if lane.cars == 0:
            lane.is_listed = 0
            lane.room = lane.cells
            continue
        traffic.busy_lanes[unsigned(kept)] = number
        kept += 1
        moved += lane.cars
        first, top, slowing = lane.first, as_index(lane.top), as_index(lane.slowing)
        leader = as_index(motion[unsigned(first)])
        ahead = leader >> SPEED_BITS
        for car in range(first + 1, first + lane.cars):
            cell = as_index(motion[unsigned(car)]) >> SPEED_BITS
            speed = min((motion[unsigned(car)] & SPEED_MASK) + 1, top, ahead - cell - 1)
            word = stirred(word)
            speed = dawdled(speed, draw_of(word), top, slowing, dawdle)
            motion[unsigned(car)] = (cell + speed) << SPEED_BITS | speed
            ahead = cell
        lane.room = ahead
        word = stirred(word)
        cell = leader >> SPEED_BITS
        speed = min((leader & SPEED_MASK) + 1, top)
        if cell + speed >= lane.cells:
            group = as_index(traffic.trips[traffic.driver[first]].next_group)
            if group != NOBODY:
                waited = as_index(lane.waited)
                request(traffic, as_index(lane.node), number, group, speed, draw_of(word), waited)
                continue
        speed = dawdled(speed, draw_of(word), top, slowing, dawdle)
        motion[unsigned(first)] = (cell + speed) << SPEED_BITS | speed
        if cell + speed >= lane.cells:
            arrive(traffic, leave(traffic, number), clock.now)
    clock.busy_lanes = kept
    clock.car_seconds += moved
    clock.random = word


@seldom
def _change_lanes(traffic: Traffic) -> None:
    """Outwards in even seconds and inwards in odd ones, so that no two cars want one cell."""
    clock = traffic.clock[0]
    side = 1 - 2 * (clock.now & 1)
    for k in range(clock.busy_lanes):
        number = as_index(traffic.busy_lanes[unsigned(k)])
        lane = traffic.lanes[unsigned(number)]
        if (lane.cars > 1) & (unsigned(lane.index + side) < unsigned(lane.lanes)):
            # Among three lanes or more, neighbours take turns, so that no car moves twice.
            has_turn = lane.lanes == 2 or (lane.index + (clock.now >> 1)) & 1
            if has_turn:
                _overtake(traffic, number, number + side)


@inlined
def _overtake(traffic: Traffic, number: int, beside: int) -> None:
    """A car that is held up moves over, if it has more room there and no car is close behind."""
    lane, other, motion = traffic.lanes[number], traffic.lanes[beside], traffic.motion
    rank = as_index(1)
    passed = as_index(0)  # cars of the other lane that are level with this one, or ahead
    while rank < lane.cars:
        own = as_index(motion[unsigned(lane.first + rank)])
        cell = own >> SPEED_BITS
        ahead = motion[unsigned(lane.first + rank - 1)] >> SPEED_BITS
        if ahead - cell - 1 < min((own & SPEED_MASK) + 1, lane.top):
            while passed < other.cars and motion[other.first + passed] >> SPEED_BITS >= cell:
                passed += 1
            before = motion[other.first + passed - 1] >> SPEED_BITS if passed else _FAR
            behind = motion[other.first + passed] >> SPEED_BITS if passed < other.cars else -_FAR
            trip = as_index(traffic.driver[lane.first + rank])
            if before > ahead and cell - behind > lane.top and _serves(traffic, beside, trip):
                remove_car(traffic, number, rank)
                insert_car(traffic, beside, passed, own, trip)
                traffic.clock[0].lane_changes += 1
                continue
        rank += 1


@inlined
def _serves(traffic: Traffic, lane: int, trip: int) -> bool:
    group = traffic.trips[trip].group
    return traffic.groups.first[group] <= lane < traffic.groups.last[group]
