"""What tests and traces read and change. Each of them is a *service*, with a queue of its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import by_reference, interpreted, seldom
from epispace.engines.common.durations import natural
from epispace.engines.common.interventions.actions import CUT, TRACE, Action, Service
from epispace.engines.common.interventions.schedule import Schedule
from epispace.engines.common.problem import Problem
from epispace.engines.common.start import Start
from epispace.engines.individuals.tracing.ledger import Ledger, new_ledger
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Links, Rooms
from epispace.spaces.individuals.encounters import room_for_stays

_GIVEN = ("per_day", "max_wait", "quarantine", "lookback", "min_contact", "every")
_SERVICE = np.dtype(
    [
        *((name, "f8") for name in (*_GIVEN, "keep", "fraction", "number")),
        ("delay_form", "i8"),
        ("delay_first", "f8"),
        ("delay_second", "f8"),
        ("action", "i8"),  # its place in the schedule
        ("traces", "i8"),
        ("reaches_all", "i8"),
        ("is_by_attribute", "i8"),
        ("screens_daily", "i8"),
        ("sets_off", "u8"),  # a bit for each service that follows it
        # The rest change.
        ("due", "f8"),
        ("next_round", "f8"),
        ("rounds", "i8"),
        ("candidates", "i8"),
        ("newcomers", "i8"),
        ("first_delay", "i8"),  # where the next to end lies
        ("head", "i8"),  # how many have left its queue
        ("tail", "i8"),  # and joined it
        ("last_joined", "f8"),
        ("first_of_last", "i8"),  # where those begin who joined then
        ("day", "f8"),
        ("capacity", "f8"),  # that is left on that day
    ],
    align=True,
)
ServiceRecord = Any
IDLE, QUEUED, NEGATIVE, POSITIVE, FALSE_POSITIVE = range(5)  # the last three await that result
_PAST = np.dtype(
    [
        ("stopped_until", "f8"),  # the end of their last isolation or quarantine that cut all
        ("entered", "f8"),  # their compartment
        ("last_spell", "i8"),
    ]
)
_OFFER = np.dtype(
    [
        ("hazard", "f8"),  # of the contact that is offered to them; 0 unless it is the only one
        ("parting", "f8"),  # when that meeting ends
    ]
)
_SPELL = np.dtype(
    [("start", "f8"), ("end", "f8"), ("noted", "f8"), ("cause", "i8"), ("previous", "i8")]
)
BYTES_OF_ROOM = _SPELL.itemsize + 12  # and a delay
_PROGRESS = np.dtype(
    [
        ("due", "f8"),  # of any service
        ("serving", "i8"),  # the one that was broken off to move somebody, or NOBODY
        ("spells", "i8"),
        ("row", "i8"),
        ("is_full", "i8"),  # whether delays or spells found no room, so that the runs are void
    ]
)


@by_reference
class Tracing(NamedTuple):
    schedule: Schedule
    ledger: Ledger
    progress: Array
    day: float  # in model time
    begins: float  # the time at which the run starts, which the engine calls 0
    services: Array
    set_off_by: Array  # per transition: a bit for each service
    infected: Bools  # per compartment
    is_counted: Bools  # per compartment: whether days in quarantine are
    skips: Bools  # [service, compartment]
    positive: Floats  # [service, compartment]: the chance of that result
    moves: Ints  # [service, compartment]: the transition, or NOBODY
    reaches: Bools  # [service, person]
    alike: Ints  # [service, person]
    status: Array  # [service, person]
    came: Floats  # [person, service]: when they last set it off
    quarantined_until: Floats  # [person, service]
    offers: Array  # per person
    newcomers: Ints  # [service, place in line]: who has just set it off
    queue: Ints  # [service, place in a ring]
    joined: Floats  # when each of those did
    candidates: Ints  # [service, place in a shuffle]: for screening
    delay_ends: Floats  # [service, place in a heap or a ring]
    delayed: Ints
    delays: Ints  # per service: how many there are
    layer: Ints  # per link, or per place; empty where there are none
    layers_cut: Array  # per layer: a bit for each action that cuts it
    layers_traced: Bools  # [service, layer]
    full_cuts: Ints  # the actions that stop contact altogether
    is_isolated: Bools  # per compartment: whether one of those is for its members
    stops_people: bool  # whether any isolation or quarantine does
    past: Array  # per person; empty, like the next, unless a lookback can meet such a stop
    quarantined_from: Floats  # [person, service]
    memory: float  # the longest lookback
    spells: Array  # a ring of the quarantines and isolations that ended within that time
    found: Ints  # the contacts of an index case
    together: Floats  # [place in that list, direction]: their time with the index case
    is_found: Array  # a bit for each person, so that it stays in the cache
    found_at: Ints  # per person: their place in that list
    overlapping: Array  # room for the stays of one room


def tracing_for(
    start: Start, problem: Problem, schedule: Schedule, geometry: Links | Rooms, room: int
) -> Tracing:
    """``room`` is for the delays of each service, and for the spells."""
    tables = problem.tables
    actions = start.actions
    given = [(action, action.service) for action in actions if action.service]
    size, count = start.size, len(given)
    layers = range(geometry.layer.max(initial=-1) + 1)
    compartments = range(start.compartments)
    full_cuts = [k for k, each in enumerate(actions) if each.kind == CUT and each.keep == 0]
    moves = np.full((count, start.compartments), NOBODY)
    reaches = np.zeros((count, size), bool)
    alike = np.empty((count, size), np.int32)
    for k, (action, service) in enumerate(given):
        moves[k, tables.source[list(service.moves)]] = service.moves
        reaches[k, slice(None) if action.pool is None else action.pool] = True
        if service.alike is not None:
            alike[k] = service.alike
    services = [service for _, service in given]
    skips = np.array([np.isin(compartments, each.skip) for each in services])
    stops_people = any(map(_stops_people, actions))
    memory = max(each.lookback for each in services)
    remembered = size if stops_people and memory else 0
    return Tracing(
        schedule=schedule,
        ledger=new_ledger(problem.times, len(schedule.log)),
        progress=np.zeros(5, _PROGRESS)[2:3],  # in a cache line of its own
        day=services[0].day,
        begins=tables.begins,
        services=_records(actions),
        set_off_by=_words([[t in s.on for s in services] for t in range(len(tables.source))]),
        infected=tables.infected,
        is_counted=np.logical_not(skips[[each.quarantine > 0 for each in services]].all(axis=0)),
        skips=skips,
        positive=np.array([each.positive or [0.0] * len(compartments) for each in services]),
        moves=moves,
        reaches=reaches,
        alike=alike,
        status=np.empty((count, size), np.uint8),
        came=np.empty((size, count)),
        quarantined_until=np.empty((size, count)),
        offers=np.empty(size, _OFFER),
        newcomers=np.empty((count, size), np.int32),
        queue=np.empty((count, size), np.int32),
        joined=np.empty((count, size)),
        candidates=np.empty((count, size), np.int32),
        delay_ends=np.empty((count, room + 8)),
        delayed=np.empty((count, room + 8), np.int32),
        delays=np.zeros(count + 16, np.int64)[8:-8],
        layer=geometry.layer,
        layers_cut=_words([[_has(a.layers, each) for a in actions] for each in layers]),
        layers_traced=np.array([[_has(s.met_in, each) for each in layers] for s in services], bool),
        full_cuts=np.array(full_cuts, np.int64),
        is_isolated=np.isin(compartments, [actions[k].compartment for k in full_cuts]),
        stops_people=stops_people,
        past=np.empty(remembered, _PAST),
        quarantined_from=np.empty((remembered, count)),
        memory=memory,
        spells=np.empty(room, _SPELL),
        found=np.empty(size, np.int32),
        together=np.empty((size, 2)),
        is_found=np.zeros(size // 8 + 1, np.uint8),
        found_at=np.empty(size, np.int32),
        overlapping=room_for_stays(geometry) if isinstance(geometry, Rooms) else _words([]),
    )


def _stops_people(action: Action) -> bool:
    if action.service:
        return action.keep == 0 and action.service.quarantine > 0
    return action.keep == 0 and action.compartment != NOBODY


def _has(layers: tuple[int, ...] | None, layer: int) -> bool:
    return layers is None or layer in layers


def _words(rows: list[list[bool]]) -> Array:
    return np.array([sum(bit << k for k, bit in enumerate(row)) for row in rows], np.uint64)


def _records(actions: Sequence[Action]) -> Array:
    given: list[tuple[int, Service]] = [(k, a.service) for k, a in enumerate(actions) if a.service]
    records = np.zeros(len(given), _SERVICE)
    for record, (k, service) in zip(records, given, strict=True):
        for name in _GIVEN:
            record[name] = getattr(service, name)
        for name in ("keep", "fraction", "number"):
            record[name] = getattr(actions[k], name)
        form, first, second = service.delay
        record["delay_form"] = form
        with np.errstate(all="ignore"):
            arguments = interpreted(natural)(form, np.float64(first), np.float64(second))
        record["delay_first"], record["delay_second"] = arguments
        record["action"] = k
        record["traces"] = actions[k].kind == TRACE
        record["reaches_all"] = actions[k].pool is None
        record["is_by_attribute"] = service.alike is not None
        record["screens_daily"] = service.screens_daily
        record["sets_off"] = _words([[service.name in other.after for _, other in given]])[0]
    return records


@seldom
def forget_run(tracing: Tracing, row: int) -> None:
    progress = tracing.progress[0]
    progress.due = np.inf
    progress.serving = NOBODY
    progress.spells = 0
    progress.row = row
    tracing.status[:] = IDLE
    tracing.came[:] = tracing.quarantined_until[:] = -np.inf
    tracing.quarantined_from[:] = -np.inf
    for past in tracing.past:
        past.stopped_until = past.entered = -np.inf
        past.last_spell = NOBODY
    for k in range(len(tracing.services)):
        service = tracing.services[k]
        service.due = service.next_round = np.inf
        service.last_joined = service.day = -np.inf
        service.rounds = service.candidates = service.newcomers = service.head = service.tail = 0
        service.first_delay = tracing.delays[k] = 0
        tracing.delay_ends[k, :4] = np.inf
        for person in range(len(tracing.offers) if service.every or service.screens_daily else 0):
            tracing.candidates[k, service.candidates] = person
            service.candidates += tracing.reaches[k, person]
