"""The activities, and the rides in transit vehicles, that a simulation's events record."""

from collections import Counter
from pathlib import Path

import polars as pl

from epispace.readers.matsim.elements import Attributes, BadElement, needed, number, walk
from epispace.readers.matsim.stays import Stay, activity, is_stage
from epispace.readers.roads.tally import Tally

_EVENT = "event"


class _Events:
    def __init__(self) -> None:
        self.stays: list[Stay] = []
        self.counts: Counter[str] = Counter()
        self.drivers: set[str] = set()
        self.current: dict[str, Stay | None] = {}  # None for one who is on the way
        self._vehicles: set[str] = set()

    def opens(self, tag: str, given: Attributes) -> None:
        if tag != _EVENT:
            return
        kind = given.get("type", "")
        self.counts[kind] += 1
        if kind == "TransitDriverStarts":
            self.drivers.add(needed(tag, given, "driverId"))
            self._vehicles.add(needed(tag, given, "vehicleId"))
        elif kind in ("actstart", "actend"):
            self._activity(given, begins=kind == "actstart")
        elif kind in ("PersonEntersVehicle", "PersonLeavesVehicle"):
            self._ride(given, begins=kind == "PersonEntersVehicle")
        elif kind == "stuckAndAbort" and given.get("person") in self.current:
            self._leave(given["person"], _time(given))

    def _activity(self, given: Attributes, *, begins: bool) -> None:
        person, kind = needed(_EVENT, given, "person"), needed(_EVENT, given, "actType")
        time = _time(given)
        if is_stage(kind):
            self.counts["stages"] += begins
        elif begins:
            self._enter(activity(person, kind, _EVENT, given, time, None))
        elif person not in self.current:
            self.stays.append(activity(person, kind, _EVENT, given, 0, time))
            self.current[person] = None
        else:
            self.counts["unpaired"] += self.current[person] is None
            self._leave(person, time)

    def _ride(self, given: Attributes, *, begins: bool) -> None:
        person, vehicle = needed(_EVENT, given, "person"), given.get("vehicle")
        if vehicle not in self._vehicles or person in self.drivers:
            return
        time = _time(given)
        if begins:
            self.counts["rides"] += 1
            self._enter(Stay(person, "transit", None, None, vehicle, None, None, time, None))
        else:
            self.counts["unpaired"] += self.current.get(person) is None
            self._leave(person, time)

    def _enter(self, stay: Stay) -> None:
        self._leave(stay.person, stay.start)
        self.current[stay.person] = stay

    def _leave(self, person: str, time: float) -> None:
        if stay := self.current.get(person):
            if time < stay.start:
                raise BadElement(
                    f'"{person}" leaves at {time:g} s, but came at {stay.start:g} s. Sort the '
                    "events by time."
                )
            self.stays.append(stay._replace(end=time))
        self.current[person] = None


def read_events(path: Path, tally: Tally) -> tuple[list[Stay], pl.DataFrame]:
    """The stays, and the people."""
    events = _Events()
    walk(path, events.opens)
    stays = events.stays + [stay for stay in events.current.values() if stay]
    counts = events.counts
    own = sum(counts[key] for key in ("stages", "unpaired", "rides"))
    tally.counts |= {
        "events": counts.total() - own,
        "activities": len(stays) - counts["rides"],
        "legs": counts["departure"],
    }
    tally.notes.append("Those who stay in one place all day have no events, and are not included.")
    tally.count("rides", counts["rides"], "ride", "Took {} in transit as visits to the vehicle.")
    tally.count("drivers", len(events.drivers), "driver", "Left out {} of transit vehicles.")
    tally.count("stages", counts["stages"], "stage", 'Passed over {} of a trip ("… interaction").')
    tally.count("ends_without_start", counts["unpaired"], "end", "Passed over {} without a start.")
    rule = "MATSim broke off {}, after which the traveller is nowhere."
    tally.count("stuck", counts["stuckAndAbort"], "trip", rule)
    return stays, pl.DataFrame({"id": list(events.current)}, {"id": pl.String})


def _time(given: Attributes) -> float:
    return number(_EVENT, given, "time", least=0)
